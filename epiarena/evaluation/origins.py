"""Where a backtest stands to look ahead."""

import pandas as pd

from epiarena.data.panel import DateLike, Panel
from epiarena.errors import EpiarenaError

DEFAULT_ORIGINS = 12
SPREAD_ORIGINS = 16
# Enough for every built-in model to start.
LEARNING_DAYS = 56


def rolling_origins(
    panel: Panel,
    horizon: int,
    *,
    count: int | None = None,
    step: int | None = None,
    first: DateLike | None = None,
) -> pd.DatetimeIndex:
    """`count` origins, `step` dates apart, from `first` or else as late as the data allow.

    With none of the three, they are spread over the data, as the commands' are. Otherwise the
    step defaults to half the horizon, in whole weeks; and without a count, origins run from `first`
    to the end of the data, or number up to twelve and leave a third of the data to learn from.
    """
    for name, value in (("horizon", horizon), ("count", count), ("step", step)):
        if value is not None and value < 1:
            raise EpiarenaError(f"The {name} is {value}. Give 1 or more.")
    if count is None and step is None and first is None:
        origins = spread_origins(panel, horizon)
        if origins.empty:
            raise EpiarenaError(
                f"{len(panel)} {panel.unit}s are too few to backtest. Give more data."
            )
        return origins
    week = panel.steps(7)
    step = step or max(week, horizon // 2 // week * week)
    last = len(panel) - 1 - horizon
    if first is not None:
        start = _position(panel, first)
        count = count or max(1, (last - start) // step + 1)
        # An origin needs something after it to be scored on, though not the whole horizon.
        room = (len(panel) - 2 - start) // step + 1
    else:
        room = max(0, last // step + 1)
        count = count or max(1, min(DEFAULT_ORIGINS, (last - len(panel) // 3) // step + 1))
        start = last - (count - 1) * step
    if count > room:
        raise EpiarenaError(
            f"The data have {len(panel)} {panel.unit}s, to {panel.dates[-1]:%Y-%m-%d}: room for "
            f"{room} origins {step} apart with horizon {horizon}, not {count}. "
            "Ask for fewer origins, a shorter step or a shorter horizon."
        )
    return panel.dates[start::step][:count]


def _position(panel: Panel, date: DateLike) -> int:
    position = int(panel.dates.get_indexer([pd.Timestamp(date)])[0])
    if position < 0:
        raise EpiarenaError(
            f"The first origin {date} is not a date of the data. Choose one of its {panel.unit}s, "
            f"{panel.dates[0]:%Y-%m-%d} to {panel.dates[-1]:%Y-%m-%d}."
        )
    return position


def sensible_horizon(panel: Panel) -> int:
    """Four weeks, or less where that would leave too little to learn from and to test on."""
    week = panel.steps(7)
    return next(
        (w * week for w in (4, 2, 1) if len(panel) >= 5 * w * week), max(1, len(panel) // 4)
    )


def spread_origins(panel: Panel, horizon: int) -> pd.DatetimeIndex:
    """Origins spread over the data, so that no one stretch decides. There may be none."""
    week, lead = panel.steps(7), panel.steps(LEARNING_DAYS)
    first = max(len(panel) // 4, min(lead, len(panel) * 2 // 3), _first_released(panel))
    # In short data, a late origin is scored on what follows it, if not the whole horizon.
    last = max(len(panel) - 1 - horizon, min(first + 2 * week, len(panel) - 2))
    step = max(1, -(-(last - first) // (week * (SPREAD_ORIGINS - 1)))) * week
    return panel.dates[list(range(last, first - 1, -step))[::-1]]


def _first_released(panel: Panel) -> int:
    """The position of the first origin that can see any version of the data."""
    if not panel.versions:
        return 0
    return int(
        panel.dates.searchsorted(panel.versions[0][0] - pd.Timedelta(days=panel.release_lag - 1))
    )

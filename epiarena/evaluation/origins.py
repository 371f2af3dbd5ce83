"""Where a backtest stands to look ahead."""

import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.types import DateLike
from epiarena.errors import EpiarenaError
from epiarena.forecasters.reporting.nowcast import unsettled

DEFAULT_ORIGINS = 12
SPREAD_ORIGINS = 16
# Enough for every built-in model to start.
LEARNING_STRIDES = 8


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
    step defaults to half the horizon, on daily data in whole weeks; and without a count, origins
    run from `first` to the end of the data, or number up to twelve and leave a third to learn from.
    """
    for name, value in (("horizon", horizon), ("count", count), ("step", step)):
        if value is not None and value < 1:
            raise EpiarenaError(f"The {name} is {value}. Give 1 or more.")
    if count is None and step is None and first is None:
        origins = spread_origins(panel, horizon)
        if origins.empty:
            raise EpiarenaError(
                f"{len(panel)} {panel.calendar.unit}s are too few to backtest. Give more data."
            )
        return origins
    stride = panel.calendar.stride
    step = step or max(stride, horizon // 2 // stride * stride)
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
        start = max(start - _unsettled(panel), min(start, _first_released(panel)))
    if count > room:
        raise EpiarenaError(
            f"The data have {len(panel)} {panel.calendar.unit}s, to {panel.dates[-1]:%Y-%m-%d}: "
            f"room for {room} origins {step} apart with horizon {horizon}, not {count}. "
            "Ask for fewer origins, a shorter step or a shorter horizon."
        )
    return panel.dates[start::step][:count]


def _position(panel: Panel, date: DateLike) -> int:
    position = int(panel.dates.get_indexer([pd.Timestamp(date)])[0])
    if position < 0:
        raise EpiarenaError(
            f"The first origin {date} is not a date of the data. Choose one of its "
            f"{panel.calendar.unit}s, {panel.dates[0]:%Y-%m-%d} to {panel.dates[-1]:%Y-%m-%d}."
        )
    return position


def sensible_horizon(panel: Panel) -> int:
    """The calendar's default, or less where that would leave too little to learn and test on."""
    stride, usual = panel.calendar.stride, panel.calendar.horizon
    choices = (usual, 2 * stride, stride)
    return next((steps for steps in choices if len(panel) >= 5 * steps), max(1, len(panel) // 4))


def spread_origins(panel: Panel, horizon: int) -> pd.DatetimeIndex:
    """Origins spread over the data, so that no one stretch decides. There may be none."""
    stride, lead = panel.calendar.stride, LEARNING_STRIDES * panel.calendar.stride
    first = max(len(panel) // 4, min(lead, len(panel) * 2 // 3), _first_released(panel))
    # In short data, a late origin is scored on what follows it, if not the whole horizon.
    unscored = max(panel.incomplete, _unsettled(panel))
    last = max(len(panel) - 1 - horizon - unscored, min(first + 2 * stride, len(panel) - 2))
    step = max(1, -(-(last - first) // (stride * (SPREAD_ORIGINS - 1)))) * stride
    # A step of a whole or half year would only ever test the same seasons.
    if stride == 1 and step % (panel.calendar.year // 2) == 0:
        step += 1
    return panel.dates[list(range(last, first - 1, -step))[::-1]]


def _unsettled(panel: Panel) -> int:
    """How many last dates have nothing to score, as every series is still being reported."""
    names = [name for name in panel.series if panel.kind(name) != "covariate"]
    return min((unsettled(panel, name) for name in names), default=0)


def _first_released(panel: Panel) -> int:
    """The position of the first origin that can see any version of the data."""
    if not panel.versions:
        return 0
    first = panel.versions.releases[0] - pd.Timedelta(days=panel.versions.lag - 1)
    return int(panel.dates.searchsorted(first))

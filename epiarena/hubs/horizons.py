"""Which dates a hub's horizons stand for."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epiarena.data.calendar import MONTHLY
from epiarena.hubs.config import DATE_COLUMNS, TaskGroup
from epiarena.hubs.rounds import Asked, Rounds


def with_dates(table: pd.DataFrame, rounds: Rounds) -> pd.DataFrame:
    """Forecasts without a date are for the one that ends nearest to the round plus the horizon."""
    if table["_date"].notna().all():
        return table
    steps = table["_horizon"].fillna(0).to_numpy() + 1 - _usual_first_horizon(rounds)
    implied = rounds.calendar.shift(rounds.origins(table["_round"]), steps)
    return table.assign(
        _date=table["_date"].astype(implied.dtype).fillna(implied.to_series(table.index))
    )


def horizons(
    groups: Sequence[TaskGroup], example: pd.DataFrame | None, rounds: Rounds
) -> tuple[int, Asked]:
    """The horizon of the first date that ends on or after a round, and the dates asked about."""
    calendar = rounds.calendar
    allowed, required = (
        sorted({int(float(value)) for own in ids for value in own.get("horizon") or ()})
        for ids in ([group.allowed for group in groups], [group.required for group in groups])
    )
    if example is None or example.empty:
        zero, filed = _first_horizon(groups, rounds), []
    else:
        steps = pd.Series(calendar.offsets(rounds.origins(example["_round"]), example["_date"]))
        gaps = example["_horizon"].to_numpy() - steps
        zero = int(gaps.mode()[0]) + 1 if gaps.notna().any() else _first_horizon(groups, rounds)
        # A date that is a year from its round is a mistyped one, and sets no horizon.
        is_sound = (steps.abs() < calendar.year) & (gaps.isna() | (gaps == zero - 1))
        filed = sorted(steps[is_sound].unique().tolist())
    steps_asked = [horizon - zero + 1 for horizon in allowed] or filed or [1, calendar.horizon]
    # Hubs keep negative horizons for dates that have been reported, if not in full.
    unseen = [
        step for step in filed or steps_asked if step + zero - 1 >= 0 or not _numbered(groups)
    ]
    first_required = required[0] - zero + 1 if required else None
    return zero, Asked(steps_asked[0], steps_asked[-1], min(unseen, default=1), first_required)


def _numbered(groups: Sequence[TaskGroup]) -> bool:
    return any("horizon" in group.allowed for group in groups)


def _first_horizon(groups: Sequence[TaskGroup], rounds: Rounds) -> int:
    """With no forecast to show it: from the first and last dates in tasks.json, if they agree."""
    for group in groups:
        dates = next((own for name in DATE_COLUMNS if (own := group.allowed.get(name))), None)
        if dates and group.rounds and (allowed := group.allowed.get("horizon")):
            origins = rounds.origins([min(group.rounds), max(group.rounds)])
            steps = rounds.calendar.offsets(origins, [min(dates), max(dates)])
            zeros = np.sort(np.array(allowed, dtype=float))[[0, -1]] - steps + 1
            if zeros[0] == zeros[1]:
                return int(zeros[0])
    return _usual_first_horizon(rounds)


def _usual_first_horizon(rounds: Rounds) -> int:
    """The week that holds the round is 0, or 1 if the round falls early in it."""
    return int(rounds.calendar != MONTHLY and 2 * rounds.lag < rounds.calendar.period)

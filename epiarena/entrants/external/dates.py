"""The date that each row forecasts, and its origin: the last date that the model saw.

An origin that is too early makes a forecast look further ahead than it did, and holds its rivals
to older data. So where a file does not state its origin, it gets the latest that it can have had.
"""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import pandas as pd

from epiarena.data.calendar import MONTHLY, WEEKLY, Calendar
from epiarena.data.panel import Panel
from epiarena.data.tables import as_dates, numbers_in
from epiarena.data.types import Array
from epiarena.entrants.external.columns import Columns, words_of
from epiarena.errors import EpiarenaError

ORIGINS = ("origin", "cutoff")
ROUNDS = ("reference_date", "origin_date", "forecast_date")
DATES = ("date", "target_end_date", "target_date", "ds", "time_period", "timestamp")
HORIZONS = ("horizon", "h", "step")
ADD_ORIGIN = "a column 'origin' with the last date that the model saw"


def on_calendar(table: pd.DataFrame, columns: Sequence[str], calendar: Calendar) -> pd.DataFrame:
    """Others may date a month by any of its days. Here it is dated by its first."""
    if calendar != MONTHLY:
        return table
    return table.assign(**{name: _month_of(table[name]) for name in columns})


def dated(
    columns: Columns, panel: Panel, origin: dt.date | None, filed_on: str | None
) -> pd.DataFrame:
    """Each row's `date` and `origin`, and the `round` that it was made for.

    `origin` is the user's option, and `filed_on` the date in the name of a round's file.
    """
    calendar, index = panel.calendar, columns.table.index
    stated, rounds = columns.take(*ORIGINS), columns.take(*ROUNDS)
    dates, horizons = columns.take(*DATES), columns.take(*HORIZONS)
    if origin:
        if stated is not None or (rounds is not None and rounds.nunique() > 1) or filed_on:
            raise EpiarenaError("It has origins or rounds of its own. Remove the option 'origin'.")
        stated = pd.Series(origin.isoformat(), index, name="origin")
    if rounds is None and filed_on:
        rounds = pd.Series(filed_on, index, name="file's date")

    if dates is not None:
        dates = _periods(dates, panel)
    elif horizons is not None and (start := rounds if stated is None else stated) is not None:
        dates = pd.Series(calendar.shift(_periods(start, panel), _steps(horizons)), index)
    else:
        raise EpiarenaError("It has no column 'date'. Add the dates forecast, as YYYY-MM-DD.")

    if stated is not None:
        origins = _periods(stated, panel)
        if len(known := index[dates <= origins]):
            raise EpiarenaError(
                f"On line {known[0] + 2}, the date is not after the origin. The origin is the "
                "last date that the model saw."
            )
    elif rounds is not None:
        origins = _from_rounds(rounds, dates, panel, columns.notes)
    elif horizons is not None:
        origins = _from_horizons(_steps(horizons), dates, calendar)
        columns.notes.append(f"Each origin is taken as the date less the '{horizons.name}'.")
    else:
        # The rows of one long forecast look just like a run of short ones.
        origins = pd.Series(calendar.shift(dates, -1), index)
        columns.notes.append(
            f"It gives no origin, so each row is scored as a forecast 1 {calendar.unit} ahead. "
            f"If it looked further, add {ADD_ORIGIN}."
        )
    if (dates <= origins).any():
        columns.notes.append("Its rows for the origin or earlier dates are not scored.")
    made = as_dates(rounds) if stated is None and rounds is not None else origins
    return pd.DataFrame({"origin": origins, "date": dates, "round": made})


def _from_rounds(rounds: pd.Series, dates: pd.Series, panel: Panel, notes: list[str]) -> pd.Series:
    """The day, week or month that holds the round, or the one before if the round forecasts it."""
    calendar, days = panel.calendar, as_dates(rounds)
    current = _holding(days, panel)
    is_unseen = (dates == current).groupby(days).transform("any")
    if words_of(str(rounds.name)) == ["origin", "date"]:
        # Some hubs date a round by its last observation, and ask for that date again.
        is_unseen &= (days != current) & (days != current.map(calendar.last_day))
    if is_unseen.any():
        notes.append(
            f"A round that forecasts the {calendar.unit} of its {rounds.name} is taken to have "
            f"seen the {calendar.unit} before, which is its origin."
        )
    if not is_unseen.all():
        notes.append(
            f"{'Any other' if is_unseen.any() else 'Each'} round is taken to have seen the "
            f"{calendar.unit} of its {rounds.name}, which is its origin. If it saw less, add "
            f"{ADD_ORIGIN}."
        )
    return pd.Series(calendar.shift(current, -is_unseen.to_numpy(dtype=int)), dates.index)


def _from_horizons(steps: Array, dates: pd.Series, calendar: Calendar) -> pd.Series:
    distinct = np.unique(steps)
    # Horizons of 7 and 14 on weekly data may well be days.
    if len(distinct) and (distinct[0] > 1 or (np.diff(distinct) > 1).any()):
        raise EpiarenaError(
            f"Its horizons ({', '.join(map(str, distinct[:4]))}) do not run 1, 2, 3, so they may "
            f"not be {calendar.unit}s. Add {ADD_ORIGIN}."
        )
    return pd.Series(calendar.shift(dates, -steps), dates.index)


def _steps(horizons: pd.Series) -> Array:
    steps = numbers_in(horizons)
    if (is_bad := (steps % 1 != 0) | (np.abs(steps) > 1000)).any():
        raise EpiarenaError(
            f"'{horizons[is_bad].iloc[0]}' in column '{horizons.name}' is no number of steps. "
            "Give whole numbers."
        )
    return steps.astype(int)


def _periods(column: pd.Series, panel: Panel) -> pd.Series:
    """Dates, or weeks as CHAP writes them: "2024-01-01/2024-01-07" and "2024-W01"."""
    text = column.astype(str).str.strip()
    if len(text) and panel.calendar == WEEKLY:
        if text.str.fullmatch(r"[\d-]{10}/[\d-]{10}").all():
            return _holding(as_dates(text.str[:10]), panel)
        if text.str.fullmatch(r"\d{4}-?W\d\d?").all():
            weeks = text.str.replace("-", "") + " 1"
            mondays = pd.to_datetime(weeks, format="%GW%V %u", errors="coerce")
            if mondays.notna().all():
                return _holding(mondays, panel)
    dates = as_dates(column)
    return _month_of(dates) if panel.calendar == MONTHLY else dates


def _holding(days: pd.Series, panel: Panel) -> pd.Series:
    """The data's date for the day, week or month that holds each day."""
    calendar, first = panel.calendar, panel.dates[0]
    if calendar == MONTHLY:
        return _month_of(days)
    return pd.Series(calendar.shift(first, -calendar.offsets(days, first)), days.index)


def _month_of(days: pd.Series) -> pd.Series:
    return days.dt.to_period("M").dt.start_time.dt.as_unit("us")

"""When a hub's rounds fall, the origin of each, and the dates that its horizons stand for."""

import datetime as dt
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epiarena.data.calendar import MONTHLY, Calendar
from epiarena.data.panel import Panel
from epiarena.errors import EpiarenaError
from epiarena.hubs.config import DATE_COLUMNS, HubForm, TaskGroup, allowed_horizons, task_columns

Span = tuple[dt.date, dt.date]


@dataclass(frozen=True)
class Rounds:
    """A round's origin is `behind` steps before the last day, week or month that ended before it.

    That is -1 in a hub that dates a round by its last observation.
    """

    calendar: Calendar
    lag: int
    """Days from the end of that last date to the round."""
    behind: int = 0

    @classmethod
    def of(cls, form: HubForm, calendar: Calendar) -> "Rounds":
        return cls(calendar, form.round_lag, form.behind)

    def after(self, origins: Any) -> pd.DatetimeIndex:
        dates = self.calendar.shift(origins, self.behind)
        ends = pd.DatetimeIndex([self.calendar.last_day(date) for date in dates])
        rounds = (ends + pd.Timedelta(days=self.lag)).as_unit("us")
        if self.calendar != MONTHLY:
            return rounds
        # A round on the 31st stays within a shorter month.
        latest = ends + pd.offsets.MonthEnd(1)
        return rounds.where(rounds <= latest, latest)

    def origins(self, rounds: Any) -> pd.DatetimeIndex:
        dates = pd.DatetimeIndex(rounds)
        if self.calendar == MONTHLY:
            return MONTHLY.shift(dates.to_period("M").start_time, -1 - self.behind)
        return self.calendar.shift(dates - pd.Timedelta(days=self.lag), -self.behind)


@dataclass(frozen=True)
class Asked:
    """Dates that a hub asks about, in steps from the last date that ended before the round."""

    first: int
    last: int
    first_unseen: int
    """The first that the teams, to judge by their horizons, had no report of."""
    first_required: int | None = None


def rounds_of(panel: Panel, dates: Sequence[dt.date]) -> Rounds:
    """As the newest of these rounds; with none, on the date after each origin."""
    calendar = panel.calendar
    newest = pd.Timestamp(max(dates)) if dates else panel.future_dates(1)[0]
    near = calendar.shift(panel.dates[0], panel.positions(newest) - np.arange(2))
    ended = max(end for end in map(calendar.last_day, near) if end < newest)
    return Rounds(calendar, (newest - ended).days)


def without_stray(listed: Sequence[dt.date], calendar: Calendar) -> Sequence[dt.date]:
    """A last round off the weekday of the two before it is a holiday or a typing error."""
    days = [date.weekday() for date in listed[-3:]]
    is_stray = calendar.period == 7 and len(days) == 3 and days[0] == days[1] != days[2]
    return listed[:-1] if is_stray else listed


def grace(rounds: Rounds, asked: Asked, deadline: int | None, columns: Collection[str]) -> int:
    """Days from a round's date to the first release that it may not see."""
    period = rounds.calendar.period
    # A window that stays open while the answers come in is not what teams kept to.
    if deadline is not None and deadline < max(period, 7):
        return max(deadline + 1, 0)
    # A round that is dated by its last observation must wait for that to be released.
    is_dated_by_origin = "origin_date" in columns and asked.first > 1 and rounds.lag == period
    return period if is_dated_by_origin and rounds.calendar != MONTHLY else 0


def settled(
    rounds: Rounds,
    panel: Panel,
    targets: Sequence[str],
    dates: Sequence[dt.date],
    asked: Asked,
    days: int,
    deadline: int | None,
) -> Rounds:
    """The rounds with their origin on the newest date that had usually been reported.

    Versions show which that is. Without them it is the date before the first one forecast.
    """
    calendar, step = panel.calendar, asked.first_unseen - 1
    if panel.versions:
        reported = np.any(
            [[~np.isnan(state).all(axis=0) for state in panel.versions.series[t]] for t in targets],
            axis=0,
        )
        newest = np.where(reported, np.arange(len(panel)), -1).max(axis=1)
        releases = panel.versions.releases
        cutoffs = pd.DatetimeIndex(dates) + pd.Timedelta(days=days)
        seen = releases.searchsorted(cutoffs) - 1
        is_fresh = (seen >= 0) & ((cutoffs - releases[seen]).days <= max(calendar.period, 7))
        steps = newest[seen] - panel.positions(rounds.origins(dates))
        if len(steps := steps[is_fresh & (newest[seen] >= 0)]):
            step = max(int(np.ceil(np.median(steps))), asked.first - 1)
    # No origin ends after the round is due, or leaves out a date that the hub requires.
    wait = days - 1 if days else min(deadline or 0, 0)
    due = rounds.after(panel.dates[:1])[0] + pd.Timedelta(days=wait)
    near = np.arange(-8, 9)
    ends = pd.DatetimeIndex(calendar.shift(panel.dates[0], near).map(calendar.last_day))
    ended = int(near[ends <= due].max(initial=near[0]))
    required = asked.last if asked.first_required is None else asked.first_required
    return replace(rounds, behind=-min(step, ended, required - 1))


def round_origins(
    panel: Panel,
    rounds: Rounds,
    filed: Sequence[dt.date],
    listed: Sequence[dt.date],
    span: Span | None,
    days: int = 0,
) -> pd.DatetimeIndex:
    """Of the rounds in `span`, or of the coming one: the first that may see all of the data.

    `listed` has the rounds in the hub's configuration. Without any, they are regular.
    """
    ready = rounds.after(panel.dates[-1:])[0]
    if panel.versions:
        released = panel.versions.releases[-1] + pd.Timedelta(days=1 - days)
        ready = max(ready, released)
    planned = pd.DatetimeIndex(sorted(listed)) if listed else _regular(panel, rounds, filed, ready)
    planned = planned[_on_calendar(panel, rounds, planned)]
    coming = planned[planned >= ready][:1]
    # A round after a break, with nothing reported since, has nothing to start from.
    wait = panel.calendar.offsets(ready, coming)
    fresh = coming[wait <= panel.calendar.horizon]
    if span is None and len(fresh):
        return rounds.origins(fresh)

    open_ = planned[planned < ready].union(fresh)
    if filed:  # between rounds that teams filed for, one that nobody did was called off
        open_ = open_[(open_.date < min(filed)) | (open_.date > max(filed))]
    known = pd.DatetimeIndex(sorted(set(filed))).union(open_)
    end = max([ready, *fresh])
    known = known[rounds.origins(known).isin(panel.extended(end).dates)]
    chosen = known[(known.date >= span[0]) & (known.date <= span[1])] if span else known[:0]
    if len(chosen):
        return rounds.origins(chosen).unique()
    ends = f"the target data end on {panel.dates[-1]:%Y-%m-%d}"
    if known.empty:
        raise EpiarenaError(f"None of the hub's rounds has data: {ends}. Bring them up to date.")
    choice = f"--from and --to between {known[0]:%Y-%m-%d} and {known[-1]:%Y-%m-%d}"
    if span:
        raise EpiarenaError(f"The hub has no round between those dates. Choose {choice}.")
    state = f"next round is on {coming[0]:%Y-%m-%d}" if len(coming) else "rounds are over"
    raise EpiarenaError(
        f"The hub's {state}, and {ends}. Bring the hub up to date, or replay rounds with {choice}."
    )


def _on_calendar(panel: Panel, rounds: Rounds, dates: pd.DatetimeIndex) -> Any:
    origins = rounds.origins(dates)
    return panel.calendar.shift(panel.dates[0], panel.positions(origins)) == origins


def _regular(
    panel: Panel, rounds: Rounds, filed: Sequence[dt.date], ready: pd.Timestamp
) -> pd.DatetimeIndex:
    """Rounds on the newest one's weekday, from that one or the start of the data, past `ready`."""
    stride = panel.calendar.stride
    newest = rounds.origins([max(filed)])[0] if filed else panel.dates[-1]
    first = int(panel.positions(newest)[0]) % stride
    stop = int(panel.positions(rounds.origins([ready]))[0]) + 2 * stride + 1
    regular = rounds.after(panel.calendar.shift(panel.dates[0], np.arange(first, stop, stride)))
    return regular[regular.date >= min(max(filed), ready.date())] if filed else regular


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
    allowed = [int(float(horizon)) for horizon in allowed_horizons(groups)]
    required = [int(float(h)) for group in groups for h in group.required.get("horizon", ())]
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
    is_numbered = "horizon" in task_columns(groups)
    unseen = [step for step in filed or steps_asked if step + zero - 1 >= 0 or not is_numbered]
    first_required = min(required) - zero + 1 if required else None
    return zero, Asked(steps_asked[0], steps_asked[-1], min(unseen, default=1), first_required)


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

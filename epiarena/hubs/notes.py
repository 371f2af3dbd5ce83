"""What a hub's run says about what it assumed and left out."""

import datetime as dt
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

import pandas as pd

from epiarena.data.panel import Panel
from epiarena.evaluation.backtest import Entry
from epiarena.forecasters.forecast import SHOWN_LEVELS
from epiarena.hubs.config import DATE_COLUMNS, HubForm, TaskGroup
from epiarena.hubs.rounds import Rounds
from epiarena.hubs.tasks import groups_of, targets_of
from epiarena.reports.common.text import listed


def on_lineup(unscored: Sequence[str], left_out: Sequence[str], form: HubForm) -> Iterator[str]:
    if unscored:
        total = "are totals of" if unscored[1:] else "is the total of the"
        yield f"{listed(unscored)} {total} other locations: forecast, not scored."
    if left_out:
        yield (
            f"Left out for want of populations: {', '.join(left_out)}. Add "
            f"auxiliary-data/locations.csv, with the columns {', '.join(form.strata)} and "
            "population."
        )


def on_data(
    panel: Panel, rounds: Rounds, origins: pd.DatetimeIndex, sources: Sequence[Path]
) -> Iterator[str]:
    if sources:
        yield f"Observations are from {listed([path.name for path in sources])}."
    if not panel.versions and origins[0] < panel.dates[-1]:
        yield (
            "Warning: the target data have no versions, so this replay flatters our models. They "
            "see revised values, where the teams saw first reports. The round of "
            f"{rounds.after(origins)[0]:%Y-%m-%d} is taken to have had data to "
            f"{panel.calendar.last_day(origins[0]):%Y-%m-%d}; if it had less, give --incomplete."
        )
    if panel.versions and (early := sum(not panel.versions.seen_at(date) for date in origins)):
        yield (
            f"The first version of the data is from {panel.versions.releases[0]:%Y-%m-%d}, so our "
            f"models have nothing to go on in {early} of the rounds."
        )


def on_deadline(
    panel: Panel,
    origins: pd.DatetimeIndex,
    played: pd.DatetimeIndex,
    deadline: int | None,
    is_coming: bool,
) -> Iterator[str]:
    due = played + pd.Timedelta(days=deadline or 0)
    if is_coming:
        # A window of a week or more is there for late entries, and is not the real deadline.
        is_firm = deadline is not None and deadline < 7
        closing = f" Submissions close on {due[0]:%Y-%m-%d}." if is_firm else ""
        yield f"The next round after the hub's data is {played[0]:%Y-%m-%d}.{closing}"
    elif (versions := panel.versions) and deadline is not None:
        in_time = versions.releases.searchsorted(due, side="right")
        if late := int(sum([*map(versions.seen_at, origins)] > in_time)):
            yield (
                f"In {late} of {len(origins)} rounds, our models see a version of the data from "
                "after the deadline in tasks.json, though before the round's date. Unless the "
                "deadline was extended, the teams did not have it."
            )


def on_horizons(
    groups: Sequence[TaskGroup], rounds: Rounds, origin: pd.Timestamp, first: int
) -> Iterator[str]:
    if not any(name in group.allowed for group in groups for name in DATE_COLUMNS):
        end = rounds.calendar.last_day(rounds.calendar.shift(origin, [1])[0])
        yield (
            "The hub's forecasts have horizons and no dates. In the round of "
            f"{rounds.after([origin])[0]:%Y-%m-%d}, horizon {first} is taken to end on "
            f"{end:%Y-%m-%d}."
        )


def on_tasks(form: HubForm, targets: Sequence[str], were_chosen: bool) -> Iterator[str]:
    groups = form.config.groups
    if not were_chosen and (others := [name for name in targets_of(groups) if name not in targets]):
        yield f"Not forecast, with no observations on this calendar: {', '.join(others)}."
    allowed = {
        h for t in targets for g in groups_of(groups, t) for h in g.allowed.get("horizon") or ()
    }
    if past := sorted((h for h in allowed if float(h) < form.first_horizon), key=float):
        yield f"Optional horizons up to the origin are not forecast: {', '.join(past)}."


def on_rounds(
    filed: Sequence[dt.date], planned: Sequence[dt.date], rounds: Rounds, origins: pd.DatetimeIndex
) -> Iterator[str]:
    if skipped := [str(date) for date in filed if rounds.origins([date])[0] not in origins]:
        yield f"Rounds left out, on another weekday or outside the data: {listed(skipped)}."
    unlisted = [str(date) for date in rounds.after(origins).date if date not in planned]
    if planned and unlisted:
        yield f"No files are written for rounds that tasks.json lacks: {listed(unlisted)}."


def on_rivals(
    form: HubForm,
    teams: Collection[str],
    rivals: Mapping[str, Entry],
    scored: Mapping[str, Sequence[float]],
) -> Iterator[str]:
    if unmatched := [name for name in teams if name not in rivals]:
        ids = form.task_ids[next(iter(scored))]
        keys = targets_of(form.config.groups)[next(iter(scored))].keys
        groups = "".join(f", for {name} {ids[name]}," for name in ids if name not in keys)
        counts = " or ".join(map(str, sorted({len(own) for own in scored.values()})))
        yield (
            f"Left out, with no forecast of these targets and locations{groups} at all {counts} "
            f"levels: {', '.join(unmatched)}."
        )
    if rivals:
        yield "Our forecasts were made in hindsight; the hub's were made in real time."
    if rivals and any(not set(SHOWN_LEVELS) <= set(own) for own in scored.values()):
        yield (
            "WIS is at the hub's own levels. They lack some of the median and the 50% and 95% "
            "intervals, which are estimated from the teams' other quantiles."
        )

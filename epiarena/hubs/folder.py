"""Reading a hub's folder for some of its rounds, and saying what was assumed and left out."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from epiarena.data.panel import Panel
from epiarena.errors import EpiarenaError
from epiarena.hubs.config import (
    DATE_COLUMNS,
    HubConfig,
    HubForm,
    TaskGroup,
    groups_of,
    inferred_groups,
    read_config,
    rows_of,
    targets_of,
    task_columns,
)
from epiarena.hubs.faults import checked, on_faults, sound
from epiarena.hubs.rounds import (
    Rounds,
    Span,
    grace,
    horizons,
    round_origins,
    rounds_of,
    settled,
    with_dates,
    without_stray,
)
from epiarena.hubs.stale import on_later_rounds, on_stale_data
from epiarena.hubs.target_data import hub_panel, observed, other_panels, read_time_series
from epiarena.hubs.teams import Teams, baselines, filed_forecasts, read_teams
from epiarena.reports.common.text import listed


@dataclass(frozen=True, eq=False)
class Hub:
    """A hub's folder, read for some of its rounds."""

    panel: Panel
    targets: tuple[str, ...]
    origins: pd.DatetimeIndex
    horizon: int
    form: HubForm
    teams: Teams
    """Those that filed for these rounds."""
    baselines: list[str]
    lag: int
    """An origin sees the releases made fewer than this many days after it."""
    others: tuple[Panel, ...] = ()
    """A panel for each series of the target data that is not in `panel`."""
    notes: tuple[str, ...] = ()


def read_hub(
    folder: Path,
    span: Span | None,
    chosen: Sequence[str],
    levels: Sequence[float],
    target_data: Sequence[Path],
) -> Hub:
    """With no `span`, for the next round. `levels` are for a hub that shows none of its own."""
    config = read_config(folder)
    series, sources = read_time_series(folder, config, target_data)
    files, misnamed = filed_forecasts(folder, config)
    filed, planned = sorted({date for _, date, _ in files}), sorted(config.round_dates().values())
    teams, unread = read_teams(files, config, span)
    likely = baselines({name for name, _, _ in files}, f"{config.name} {folder.resolve().name}")
    example = _example(sound(teams), likely)
    if config.groups:  # the next round is one of those after the data
        relevant = _groups_within(config, span or (series["date"].max().date(), dt.date.max))
    else:
        relevant = inferred_groups(example, series, chosen, levels)
    config = config.model_copy(update={"groups": relevant})

    data = observed(series, config, example, chosen)
    asked_for = targets_of(config.groups)
    units = {name: own.units for name, own in asked_for.items()}
    panel = hub_panel(folder, data.series, data.strata, units)
    targets = tuple(chosen or data.task_ids)
    if (unit := asked_for[targets[0]].time_unit or panel.calendar.unit) != panel.calendar.unit:
        raise EpiarenaError(
            f"The hub asks for '{targets[0]}' by {unit}, and its target data are "
            f"{panel.calendar.name}. Give data by {unit} with --target-data."
        )

    dates = planned or filed
    first, last = span or (dt.date.min, dt.date.max)
    typical = without_stray([date for date in planned if first <= date <= last], panel.calendar)
    rounds = rounds_of(panel, typical or [date for date in dates if date <= last] or dates)
    teams = {name: with_dates(table, rounds) for name, table in teams.items()}
    judged = checked(teams, likely, data, config, rounds)
    teams = sound(judged)
    if (example := _example(teams, likely)) is not None:
        rows_asked = (rows_of(example, data.task_ids[target]) for target in targets)
        example = pd.concat(rows_asked, ignore_index=True)
    groups = [group for target in targets for group in groups_of(config.groups, target)]
    zero, asked = horizons(groups, example, rounds)
    days = grace(rounds, asked, config.deadline, groups[0].allowed)
    rounds = settled(rounds, panel, targets, dates, asked, days, config.deadline)
    origins = round_origins(panel, rounds, filed, planned, span, days)
    played = rounds.after(origins)
    # Months differ in length. The shortest wait never shows a round a later release.
    lag = int((played - origins).days.min()) + days
    if panel.versions:
        panel = replace(panel, versions=replace(panel.versions, lag=lag))

    # A hub may have taken an earlier season out of tasks.json. Its rounds can still be scored.
    open_groups = [group for group in config.groups if any(map(group.is_open, played.date))]
    open_groups = open_groups or groups
    if not (targets := tuple(name for name in targets if groups_of(open_groups, name))):
        raise EpiarenaError(
            f"tasks.json asks for none of these targets on {played[-1]:%Y-%m-%d}. Choose other "
            "rounds with --from and --to, or other targets with --target."
        )
    form = HubForm(
        round_lag=rounds.lag,
        behind=rounds.behind,
        first_horizon=zero - rounds.behind,
        by_last_day=bool(series["date"].dt.is_month_end.all()),
        config=config.model_copy(update={"groups": tuple(open_groups)}),
        strata=data.strata,
        task_ids=data.task_ids,
    )
    in_span = [date for date in filed if span and span[0] <= date <= span[1]]
    rows = {name: own[own["_round"].isin(pd.to_datetime(in_span))] for name, own in teams.items()}
    teams = {name: own for name, own in rows.items() if len(own)}
    others, unusable = other_panels(folder, data, units)
    hub = Hub(panel, targets, origins, asked.last + rounds.behind, form, teams, likely, lag, others)
    replayed = pd.DatetimeIndex(in_span)
    notes = (
        *_on_data(hub, played, sources, span is None),
        *_on_tasks(hub, groups, played, bool(chosen)),
        *_on_rounds(in_span, planned, rounds, origins),
        *(misnamed if span else ()),
        *unread,
        *unusable,
        *on_faults(judged, replayed[rounds.origins(replayed).isin(origins)]),
    )
    hub, is_past = replace(hub, notes=notes), origins[-1] < panel.dates[-1]
    hub = _with_rivalled_targets(hub) if is_past and not chosen else hub
    stale = on_stale_data(panel, hub.targets, origins, played, is_coming=not (span and is_past))
    later = () if span else on_later_rounds(played[0], filed)
    return replace(hub, notes=(*hub.notes, *stale, *later))


def _example(teams: Teams, likely: Sequence[str]) -> pd.DataFrame | None:
    """The baseline's forecasts show how the hub asks its questions. Without one, every team's."""
    models = [name for name in likely if name in teams] or list(teams)
    return pd.concat([teams[name] for name in models], ignore_index=True) if models else None


def _with_rivalled_targets(hub: Hub) -> Hub:
    rivalled = tuple(
        name
        for name in hub.targets
        if any(len(rows_of(table, hub.form.task_ids[name])) for table in hub.teams.values())
    )
    if rivalled in ((), hub.targets):
        return hub
    idle = ", ".join(name for name in hub.targets if name not in rivalled)
    note = f"Left out, as no team forecast it in these rounds: {idle}. See --target."
    return replace(hub, targets=rivalled, notes=(*hub.notes, note))


def _groups_within(config: HubConfig, span: Span) -> tuple[TaskGroup, ...]:
    if not config.round_dates():
        raise EpiarenaError(
            "The rounds in tasks.json have no dates, so they have no origins. Use "
            "'epiarena forecast' on the hub's target data instead."
        )
    within = [g for g in config.groups if any(span[0] <= d <= span[1] for d in g.rounds or ())]
    return tuple(within) or config.groups


def _on_data(
    hub: Hub, played: pd.DatetimeIndex, sources: Sequence[Path], is_coming: bool
) -> Iterator[str]:
    panel, origins, deadline = hub.panel, hub.origins, hub.form.config.deadline
    if sources:
        yield f"Observations are from {listed([path.name for path in sources])}."
    if not panel.versions and origins[0] < panel.dates[-1]:
        yield (
            "Warning: the target data have no versions, so this replay flatters our models. They "
            "see revised values, where the teams saw first reports. The round of "
            f"{played[0]:%Y-%m-%d} is taken to have had data to "
            f"{panel.calendar.last_day(origins[0]):%Y-%m-%d}; if it had less, give --incomplete."
        )
    if panel.versions and (early := sum(not panel.versions.seen_at(date) for date in origins)):
        yield (
            f"The first version of the data is from {panel.versions.releases[0]:%Y-%m-%d}, so our "
            f"models have nothing to go on in {early} of the rounds."
        )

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


def _on_tasks(
    hub: Hub, asked: Sequence[TaskGroup], played: pd.DatetimeIndex, were_chosen: bool
) -> Iterator[str]:
    form, targets, calendar = hub.form, hub.targets, hub.panel.calendar
    if not {*task_columns(asked)} & {*DATE_COLUMNS}:
        end = calendar.last_day(calendar.shift(hub.origins[0], [1])[0])
        yield (
            f"The hub's forecasts have horizons and no dates. In the round of {played[0]:%Y-%m-%d},"
            f" horizon {form.first_horizon} is taken to end on {end:%Y-%m-%d}."
        )
    groups = form.config.groups
    if not were_chosen and (others := [name for name in targets_of(groups) if name not in targets]):
        yield f"Not forecast, with no observations on this calendar: {', '.join(others)}."


def _on_rounds(
    filed: Sequence[dt.date], planned: Sequence[dt.date], rounds: Rounds, origins: pd.DatetimeIndex
) -> Iterator[str]:
    if skipped := [str(date) for date in filed if rounds.origins([date])[0] not in origins]:
        yield f"Rounds left out, on another weekday or outside the data: {listed(skipped)}."
    unlisted = [str(date) for date in rounds.after(origins).date if date not in planned]
    if planned and unlisted:
        yield f"No files are written for rounds that tasks.json lacks: {listed(unlisted)}."

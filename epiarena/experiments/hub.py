"""Replaying a forecast hub's rounds beside its own entrants."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.entrants.external import is_forecast_file
from epiarena.errors import EpiarenaError
from epiarena.evaluation.backtest import Entry
from epiarena.experiments.config import Experiment
from epiarena.experiments.contest import Contest
from epiarena.experiments.lineup import line_up
from epiarena.experiments.panels import narrowed, with_related
from epiarena.forecasters.base import Forecaster, Task
from epiarena.forecasters.forecast import LEVELS, SHOWN_LEVELS
from epiarena.hubs import folder as hubverse
from epiarena.hubs import notes as hub_notes
from epiarena.hubs.config import HubConfig, HubForm, TaskGroup, read_config
from epiarena.hubs.horizons import horizons, with_dates
from epiarena.hubs.rounds import (
    Span,
    grace,
    round_origins,
    rounds_of,
    settled,
    without_stray,
)
from epiarena.hubs.tasks import groups_of, inferred_groups, observed, targets_of
from epiarena.hubs.teams import Teams, baselines, read_teams, rivals_of, rows_of

MODELS = ("ensemble", "pretrained", "pooled-arx", "forest", "seird")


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
    notes: tuple[str, ...]


def hub_contest(
    folder: Path,
    experiment: Experiment,
    first: dt.date | None,
    last: dt.date | None,
    home: Path,
    target_data: Sequence[Path] = (),
) -> Contest:
    """The rounds from `first` to `last`; with neither, the hub's next round."""
    _check(experiment)
    span = (first or dt.date.min, last or dt.date.max) if first or last else None
    hub = _read_hub(folder, experiment, span, target_data)
    panel = narrowed(hub.panel, experiment.data).extended(hub.origins[-1])
    panel = with_related(panel, experiment.data.related, home)

    plan, groups = experiment.backtest, hub.form.config.groups
    scored = {target: plan.levels or _levels(groups_of(groups, target)) for target in hub.targets}
    levels = tuple(sorted({*SHOWN_LEVELS, *(level for own in scored.values() for level in own)}))
    experiment = experiment.changed(
        targets=hub.targets,
        horizon=plan.horizon or hub.horizon,
        levels=None if levels == tuple(LEVELS) else levels,
        models=experiment.models or MODELS,
    )
    task = experiment.task(panel.calendar)
    rivals = rivals_of(hub.teams, panel, hub.origins, hub.form, task, scored)
    notes = [*hub.notes, *hub_notes.on_rivals(hub.form, hub.teams, rivals, scored)]
    if "reference" not in experiment.model_fields_set:
        baseline, doubt = _baseline(hub.baselines, rivals)
        experiment, notes = experiment.changed(reference=baseline), [*notes, *doubt]

    lineup = line_up(experiment, home, rivals)
    left_out = _needing_population(lineup.models, panel, task)
    models = {name: model for name, model in lineup.models.items() if name not in left_out}
    unscored = _unscored(hub.panel, panel)
    notes = [*lineup.notes, *hub_notes.on_lineup(unscored, left_out, hub.form), *notes]
    return Contest(
        experiment,
        replace(panel, notes=(*panel.notes, *notes)),
        hub.origins,
        replace(lineup, models=models),
        kind="hub",
        unscored=unscored,
        about={"hub": hub.form},
        scored_levels={target: own for target, own in scored.items() if own != levels},
        unasked=frozenset(
            (place, target)
            for target in hub.targets
            for place in np.array(panel.locations)[np.isnan(panel[target]).all(axis=1)].tolist()
        ),
    )


def _check(experiment: Experiment) -> None:
    if any(map(is_forecast_file, experiment.models)):
        raise EpiarenaError("A hub's rivals come from its model-output folder. Put the file there.")
    for key in ("origins", "step", "first_origin"):
        if getattr(experiment.backtest, key):
            raise EpiarenaError(
                f"A hub's origins are its rounds. Remove '{key}', and use --from and --to."
            )


def _read_hub(
    folder: Path, experiment: Experiment, span: Span | None, target_data: Sequence[Path]
) -> Hub:
    config = read_config(folder)
    series, sources = hubverse.read_time_series(folder, config, target_data)
    files = list(hubverse.submissions(folder, config))
    filed, planned = sorted({date for _, date, _ in files}), sorted(config.round_dates().values())
    teams = read_teams(files, config, span)
    likely = baselines({name for name, _, _ in files}, f"{config.name} {folder.resolve().name}")
    # The baseline's forecasts show how the hub asks its questions. Without one, every team's do.
    models = [name for name in likely if name in teams] or list(teams)
    example = pd.concat([teams[name] for name in models], ignore_index=True) if models else None
    config = _with_groups(config, example, series, experiment, span)

    data = observed(series, config, example, experiment.targets)
    asked_for = targets_of(config.groups)
    units = {name: own.units for name, own in asked_for.items()}
    panel = hubverse.hub_panel(folder, data.series, data.strata, units)
    targets = experiment.targets or tuple(data.task_ids)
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
    if example is not None:
        example = pd.concat(rows_of(example, data.task_ids[target]) for target in targets)
        example = with_dates(example.reset_index(drop=True), rounds)
    groups = [group for target in targets for group in groups_of(config.groups, target)]
    zero, asked = horizons(groups, example, rounds)
    days = grace(rounds, asked, config.deadline, groups[0].allowed)
    rounds = settled(rounds, panel, targets, dates, asked, days, config.deadline)
    origins = round_origins(panel, rounds, filed, planned, span, days)
    played = rounds.after(origins)
    if panel.versions:
        # Months differ in length. The shortest wait never shows a round a later release.
        lag = int((played - origins).days.min()) + days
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
    notes = [
        *hub_notes.on_data(panel, rounds, origins, sources),
        *hub_notes.on_deadline(panel, origins, played, config.deadline, span is None),
        *hub_notes.on_horizons(groups, rounds, origins[0], form.first_horizon),
        *hub_notes.on_tasks(form, targets, bool(experiment.targets)),
        *hub_notes.on_rounds(in_span, planned, rounds, origins),
    ]
    rows = {name: own[own["_round"].isin(pd.to_datetime(in_span))] for name, own in teams.items()}
    teams = {name: own for name, own in rows.items() if len(own)}
    rivalled = tuple(
        name
        for name in targets
        if any(len(rows_of(t, form.task_ids[name])) for t in teams.values())
    )
    is_past = origins[-1] < panel.dates[-1]
    if is_past and not experiment.targets and rivalled and rivalled != targets:
        idle = ", ".join(name for name in targets if name not in rivalled)
        notes.append(f"Left out, as no team forecast it in these rounds: {idle}. See --target.")
        targets = rivalled
    horizon = asked.last + rounds.behind
    return Hub(panel, targets, origins, horizon, form, teams, likely, tuple(notes))


def _with_groups(
    config: HubConfig,
    example: pd.DataFrame | None,
    series: pd.DataFrame,
    experiment: Experiment,
    span: Span | None,
) -> HubConfig:
    """With the task groups of these rounds or, for the next round, of those after the data."""
    if not config.groups:
        usual = experiment.backtest.levels or LEVELS.tolist()
        groups = inferred_groups(example, series, experiment.targets, usual)
    else:
        first, last = span or (series["date"].max().date(), dt.date.max)
        groups = tuple(g for g in config.groups if any(first <= d <= last for d in g.rounds or ()))
        if not config.round_dates():
            raise EpiarenaError(
                "The rounds in tasks.json have no dates, so they have no origins. Use "
                "'epiarena forecast' on the hub's target data instead."
            )
    return config.model_copy(update={"groups": groups or config.groups})


def _levels(groups: Sequence[TaskGroup]) -> tuple[float, ...]:
    """Those that all of a target's groups ask for, within the range that models forecast."""
    common = set.intersection(*(set(group.levels()) for group in groups))
    if not (levels := sorted(level for level in common if LEVELS[0] <= level <= LEVELS[-1])):
        raise EpiarenaError(
            "These rounds share no quantile level from 0.01 to 0.99. Replay fewer of them, or set "
            "'levels' in a file for --config."
        )
    return tuple(levels)


def _baseline(likely: Sequence[str], rivals: Mapping[str, Entry]) -> tuple[str | None, list[str]]:
    """The hub's baseline, if it is beyond doubt and can be the reference for every target."""
    if not rivals:
        return None, []
    found = [name for name in likely if name in rivals]
    forecast = {name: ~np.isnan(own.values).all(axis=(0, 1, 3, 4)) for name, own in rivals.items()}
    if len(found) != 1:
        doubt = f"is {' or '.join(found)}" if found else "is not among these rounds' forecasts"
    elif (forecast[found[0]] != np.any(list(forecast.values()), axis=0)).any():
        doubt = f"is {found[0]}, which lacks a target"
    else:
        return found[0], []
    return None, [
        f"The hub's baseline {doubt}, so scores are relative to recent-mean. Name another "
        "reference with --reference."
    ]


def _needing_population(models: Mapping[str, Forecaster], panel: Panel, task: Task) -> list[str]:
    if not np.isnan(panel.population).all():
        return []
    return [name for name, model in models.items() if model.needs(panel, task).population]


def _unscored(whole: Panel, chosen: Panel) -> tuple[str, ...]:
    """A total is scored only when it is the one location chosen."""
    totals = hubverse.totals_of_the_rest(whole) if len(chosen.locations) > 1 else []
    return tuple(name for name in totals if name in chosen.locations)

"""Replaying a forecast hub's rounds beside its own entrants."""

import datetime as dt
import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from epiarena.data.joining import join
from epiarena.data.panel import Panel
from epiarena.data.sums import totals_beside_parts
from epiarena.entrants.external import is_forecast_file
from epiarena.errors import EpiarenaError
from epiarena.evaluation.backtest import Backtest, Entry
from epiarena.experiments.config import Experiment
from epiarena.experiments.contest import Contest, as_models_get_it
from epiarena.experiments.covariates import with_files
from epiarena.experiments.lineup import line_up
from epiarena.experiments.panels import narrowed, on_totals, with_related
from epiarena.experiments.results import Run
from epiarena.forecasters.base import Forecaster, Task
from epiarena.forecasters.forecast import LEVELS, SHOWN_LEVELS
from epiarena.hubs.config import TEAM, HubForm, TaskGroup, groups_of, targets_of
from epiarena.hubs.fits import HubFits, simulates
from epiarena.hubs.folder import Hub, read_hub
from epiarena.hubs.losses import hub_losses
from epiarena.hubs.metadata import check_team
from epiarena.hubs.rounds import Rounds
from epiarena.hubs.rules import read_rules
from epiarena.hubs.stale import COMING
from epiarena.hubs.submissions import model_ids
from epiarena.hubs.teams import Filed, filed_forecasts, last_filed, reference_among, rivals_of
from epiarena.storage.manifest import Manifest

MODELS = ("ensemble", "pretrained", "pooled-arx", "seird")

log = logging.getLogger("epiarena")


@dataclass(frozen=True, eq=False)
class HubContest(Contest):
    """It also answers what the hub asks beyond quantiles, and scores the teams' answers."""

    filed: Sequence[Filed] = ()

    def fits(self) -> HubFits:  # type: ignore[override]
        return HubFits(super().fits(), self.about["hub"])

    def save(self, folder: Path, manifest: Manifest, result: Backtest) -> Run:
        form = self.about["hub"]
        rounds = Rounds.of(form, self.panel.calendar)
        ours = {model_id: name for name, model_id in model_ids(result, form).items()}
        last = rounds.after(self.origins).date[-1]
        tables = {
            "losses": hub_losses(replace(result, unscored=self.unscored), form, self.filed),
            "last_round": last_filed(self.filed, ours, form, rounds, last),
        }
        result = replace(result, hub_tables={**result.hub_tables, **tables})
        return super().save(folder, manifest, result)


def hub_contest(
    folder: Path,
    experiment: Experiment,
    first: dt.date | None,
    last: dt.date | None,
    home: Path,
    target_data: Sequence[Path] = (),
    team: str = TEAM,
    rules: Path | None = None,
) -> Contest:
    """The rounds from `first` to `last`; with neither, the hub's next round."""
    _check(experiment)
    span = (first or dt.date.min, last or dt.date.max) if first or last else None
    usual = experiment.backtest.levels or LEVELS.tolist()
    hub = read_hub(folder, span, experiment.targets, usual, target_data)
    check_team(team, hub.form.config)
    own_rules = read_rules(rules, hub.form.derived)
    for note in hub.notes:
        if note.startswith(COMING):  # before any fit, and to a Python caller too
            log.warning("%s", note.removeprefix("Warning: "))
    panel = narrowed(hub.panel, experiment.data).extended(hub.origins[-1])
    given = experiment.data.covariates
    panel = _with_unasked(panel, hub)
    hub_series = tuple(panel.series)
    panel = with_files(panel, given, home, hub.lag)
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
    notes = [*hub.notes, *_on_rivals(hub.form, hub.teams, rivals, scored)]
    if "reference" not in experiment.model_fields_set:
        baseline, doubt = reference_among(hub.baselines, rivals)
        experiment, notes = experiment.changed(reference=baseline), [*notes, *doubt]

    lineup = line_up(experiment, home, rivals)
    left_out = _needing_population(lineup.models, panel, task)
    models = {name: model for name, model in lineup.models.items() if name not in left_out}
    panel, tested = as_models_get_it(panel, experiment, models, own=hub_series)
    unscored = totals_beside_parts(hub.panel, panel.locations, hub.targets)
    notes = [*lineup.notes, *_on_lineup(unscored, left_out, hub.form), *notes]
    # Arrow keeps what it took to read the files, which the fits have better use for.
    pa.default_memory_pool().release_unused()
    counts = [name for name in hub.targets if panel.measure(name) == "count"]
    form = hub.form.model_copy(
        update={
            "team": team,
            "rules": own_rules,
            "counts": (*counts, *(rule.target for rule in own_rules if rule.of in counts)),
            "simulating": tuple(name for name, model in models.items() if simulates(model)),
        }
    )
    return HubContest(
        experiment,
        replace(panel, notes=(*panel.notes, *notes)),
        hub.origins,
        replace(lineup, models=models),
        kind="hub",
        filed=filed_forecasts(folder, form.config)[0],
        unscored=unscored,
        about={"hub": form},
        scored_levels={target: own for target, own in scored.items() if own != levels},
        tested=tested if given else (),
        unasked=frozenset(
            (place, target)
            for target in hub.targets
            for place in np.array(panel.locations)[np.isnan(panel[target]).all(axis=1)].tolist()
        ),
    )


def _with_unasked(panel: Panel, hub: Hub) -> Panel:
    """Series that the hub publishes and asks no forecast of are there for models to use."""
    for other in hub.others:
        try:
            panel = join(panel, other, lag=hub.lag)
        except EpiarenaError as error:
            panel = replace(panel, notes=(*panel.notes, f"'{other.name}' is left out. {error}"))
    return panel


def _check(experiment: Experiment) -> None:
    if any(map(is_forecast_file, experiment.models)):
        raise EpiarenaError("A hub's rivals come from its model-output folder. Put the file there.")
    for key in ("origins", "step", "first_origin"):
        if getattr(experiment.backtest, key):
            raise EpiarenaError(
                f"A hub's origins are its rounds. Remove '{key}', and use --from and --to."
            )


def _levels(groups: Sequence[TaskGroup]) -> tuple[float, ...]:
    """Those that all of a target's groups ask for, within the range that models forecast."""
    common = set.intersection(*(set(group.levels()) for group in groups))
    if not (levels := sorted(level for level in common if LEVELS[0] <= level <= LEVELS[-1])):
        raise EpiarenaError(
            "These rounds share no quantile level from 0.01 to 0.99. Replay fewer of them, or set "
            "'levels' in a file for --config."
        )
    return tuple(levels)


def _needing_population(models: Mapping[str, Forecaster], panel: Panel, task: Task) -> list[str]:
    if not np.isnan(panel.population).all():
        return []
    return [name for name, model in models.items() if model.needs(panel, task).population]


def _on_lineup(unscored: Sequence[str], left_out: Sequence[str], form: HubForm) -> Iterator[str]:
    yield from on_totals(unscored)
    if left_out:
        yield (
            f"Left out for want of populations: {', '.join(left_out)}. Add "
            f"auxiliary-data/locations.csv, with the columns {', '.join(form.strata)} and "
            "population."
        )


def _on_rivals(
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

"""An experiment with its data, origins and models all settled, and its backtest."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.sums import totals_beside_parts
from epiarena.entrants.definitions import model_definitions
from epiarena.entrants.external import read_rivals, rivals_from
from epiarena.errors import EpiarenaError
from epiarena.evaluation.asking import Asking
from epiarena.evaluation.backtest import Backtest, Backtesting, backend_for, check_size
from epiarena.evaluation.covariate_tests import WithAndWithout
from epiarena.evaluation.execution.backends import Backend
from epiarena.evaluation.execution.cluster import check_workers
from epiarena.evaluation.execution.queue import Queued, work_through
from epiarena.evaluation.origins import rolling_origins, sensible_horizon, spread_origins
from epiarena.evaluation.scores import check_reference
from epiarena.evaluation.scoring.registry import check_ranking
from epiarena.experiments.asked import limits_in, rivals_answers, with_limits
from epiarena.experiments.config import Experiment
from epiarena.experiments.covariates import chosen, needed_by, to_test, with_covariates
from epiarena.experiments.cycle import Progress
from epiarena.experiments.lineup import Lineup, line_up
from epiarena.experiments.panels import (
    on_totals,
    with_every_release,
    with_related,
    without_population_note,
)
from epiarena.experiments.results import Run
from epiarena.forecasters.base import Forecaster
from epiarena.forecasters.combination import Combination
from epiarena.storage.backtests import save_backtest
from epiarena.storage.checkpoints import Checkpoints
from epiarena.storage.forecaster import FORECASTER, save_forecaster
from epiarena.storage.manifest import Command, Manifest, new_manifest, settings

MOST_UNASKED_VALUES = 10_000_000
"""Past this, the paths that questions imply are kept for the last origin only."""


@dataclass(frozen=True, eq=False)
class Contest:
    """A backtest that is ready to run."""

    experiment: Experiment
    panel: Panel
    origins: pd.DatetimeIndex
    lineup: Lineup
    kind: Command = "run"
    """The command that asked for it."""
    unscored: tuple[str, ...] = ()
    about: Mapping[str, Any] = field(default_factory=dict)
    """Further fields of the `Manifest`."""
    scored_levels: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    unasked: frozenset[tuple[str, str]] = frozenset()
    """Locations and targets that do not go together. To have no forecast of one is no failure."""
    filed_quantiles: tuple[pd.DataFrame, ...] = ()
    """Of the files of forecasts that have levels of their own."""
    tested: tuple[str, ...] = ()
    """The series that every model is fitted without as well, to see whether they help."""
    limits: tuple[Panel, ...] = ()
    """Columns that questions name and models do not get."""

    @property
    def name(self) -> str:
        return self.experiment.name

    @property
    def _last_paths_only(self) -> bool:
        """A forecast keeps only the paths that it issues, as does a large run that just asks."""
        task, lineup = self.experiment.task(self.panel.calendar), self.lineup
        sets = len(lineup.models) * len(self.origins) * len(self.panel.locations)
        is_large = sets * len(task.targets) * task.horizon * task.paths > MOST_UNASKED_VALUES
        filed = any(own.paths is not None for own in lineup.rivals.values())
        return self.kind == "forecast" or (
            is_large and not (self.experiment.backtest.paths or filed)
        )

    @cached_property
    def asking(self) -> Asking | None:
        if not (questions := self.experiment.questions()):
            return None
        task = self.experiment.task(self.panel.calendar)
        asking = Asking(with_limits(self.panel, self.limits), task, questions)
        asking.check(self.origins[-1])
        rivals = rivals_answers(asking, self.lineup.rivals, self.origins, self.lineup.reference)
        return replace(asking, rivals=rivals)

    def manifest(self) -> Manifest:
        experiment, panel, lineup = self.experiment, self.panel, self.lineup
        task = experiment.task(panel.calendar)
        for target in task.targets:
            panel.counts(target)
        _ = self.asking  # which refuses a question that the data cannot support
        check_reference(lineup.reference, [*lineup.models, *lineup.rivals])
        sampled = [name for name, own in lineup.rivals.items() if own.paths is not None]
        check_ranking(
            experiment.rank_by,
            paths=task.paths > 0 and not self._last_paths_only,
            reference_paths=lineup.reference in [*lineup.models, *sampled],
        )
        with_paths = len(lineup.models) + len(sampled)
        check_size(panel, task, with_paths, 1 if self._last_paths_only else len(self.origins))
        if task.device == "cuda":
            from epiarena.ml.neural.device import resolve_device

            if scheduler := experiment.backtest.scheduler:
                check_workers(scheduler, partial(resolve_device, task.device))
            else:
                resolve_device(task.device)

        configuration = experiment.model_dump(mode="json") | {"reference": lineup.reference}
        return new_manifest(self.kind, experiment.name, configuration, panel).changed(
            models=settings(lineup.models),
            definitions=model_definitions(lineup.models),
            **self.about,
        )

    def do(self, folder: Path, manifest: Manifest, jobs: int, progress: Progress | None) -> Run:
        fits, checkpoints = self.fits(), Checkpoints(folder, manifest.versions)
        with self.workers(folder, jobs) as backend:
            work_through([Queued(fits, checkpoints)], backend, fits.left, progress)
        finished = self.save(folder, manifest.changed(reused=checkpoints.reused), fits.result())
        checkpoints.prune()
        return finished

    def fits(self) -> Backtesting | WithAndWithout:
        experiment, lineup = self.experiment, self.lineup
        fits = Backtesting(
            self.panel,
            lineup.models,
            experiment.task(self.panel.calendar),
            self.origins,
            experiment.backtest.window,
            lineup.refit_every,
            last_paths_only=self._last_paths_only,
            asking=self.asking,
        )
        if self.tested and self.origins[0] < self.panel.dates[-1]:  # or nothing can be scored
            return WithAndWithout(fits, self.tested, lineup.refit_every)
        return fits

    @contextmanager
    def workers(self, folder: Path, jobs: int) -> Iterator[Backend]:
        """A user who interrupts them is told that their work is in `folder`."""
        plan = self.experiment.backtest
        try:
            with backend_for(jobs, plan.time_limit, plan.scheduler) as backend:
                yield backend
        except KeyboardInterrupt:
            logging.getLogger("epiarena").warning(
                "Stopped. The finished fits are saved in %s; the same command resumes.", folder
            )
            raise

    def save(self, folder: Path, manifest: Manifest, result: Backtest) -> Run:
        entries = {**result.entries, **self.lineup.rivals}
        pairs = zip(result.failures["location"], result.failures["target"], strict=True)
        failures = result.failures.loc[[pair not in self.unasked for pair in pairs]]
        result = replace(
            result,
            entries=entries,
            failures=failures.reset_index(drop=True),
            unscored=self.unscored,
            scored_levels=self.scored_levels,
        )
        if self.filed_quantiles:
            tables = [own for own in (result.own_quantiles, *self.filed_quantiles) if len(own)]
            result = replace(result, own_quantiles=pd.concat(tables, ignore_index=True))
        manifest = save_backtest(folder, manifest, result)
        if manifest.reloadable:
            configuration = self.experiment.model_dump(mode="json")
            for name, pinned in self.lineup.pinned.items():
                configuration["options"].setdefault(name, {}).update(pinned)
            save_forecaster(folder / FORECASTER, configuration, result, manifest.forecast_models)
        return Run(folder, manifest, result)


def contest_for(
    experiment: Experiment,
    panel: Panel,
    home: Path,
    objects: Mapping[str, Any] | None = None,
    kind: Command = "run",
) -> Contest:
    """Every default filled in. Files of forecasts made elsewhere bring their own origins."""
    if not experiment.models:
        raise EpiarenaError(f"{experiment.name} has no models. List some under 'models'.")
    plan, calendar, ahead = experiment.backtest, panel.calendar, kind == "forecast"
    data = experiment.data
    may_lead = ahead and not (data.end or data.incomplete)
    panel = with_covariates(panel, data.covariates, experiment.targets, home, may_lead)
    panel = with_related(panel, data.related, home)
    files = read_rivals(experiment.models, home, panel, experiment.targets, experiment.options)
    filed = pd.concat([own.rows[["origin", "date"]] for own in files.values()]) if files else None
    horizon = calendar.horizon if ahead else sensible_horizon(panel)
    if filed is not None and len(filed):
        horizon = max(1, int(calendar.offsets(filed["origin"], filed["date"]).max()))
    horizon = plan.horizon or horizon

    planned = plan.origins or plan.step or plan.first_origin
    if not planned and filed is not None and filed["origin"].isin(panel.dates[:-1]).any():
        origins = panel.dates[:-1].intersection(filed["origin"].unique()).sort_values()
    elif not planned and ahead:  # data too short to backtest can still be forecast
        origins = spread_origins(panel, horizon)
    else:
        origins = rolling_origins(
            panel, horizon, count=plan.origins, step=plan.step, first=plan.first_origin
        )
    if ahead:
        origins = origins.union(panel.dates[-1:])
        panel = with_every_release(panel)
    resolved = experiment.changed(horizon=horizon)
    rivals = rivals_from(files, panel, origins, resolved.task(calendar))
    lineup = line_up(resolved, home, {name: own.entry for name, own in rivals.items()}, objects)
    panel, tested = as_models_get_it(panel, resolved, lineup.models)
    notes = (*panel.notes, *(own.note for own in rivals.values()), *lineup.notes)
    panel = replace(panel, notes=notes)
    if not any(map(_may_use_population, lineup.models.values())):
        panel = without_population_note(panel)
    about = {"source": str((home / file).resolve())} if (file := experiment.data.file) else {}
    kept = tuple(own.own_quantiles for own in rivals.values() if len(own.own_quantiles))
    limits = limits_in(home / file, resolved, panel) if file and kind == "run" else ()
    return Contest(
        resolved,
        panel,
        origins,
        lineup,
        kind,
        about=about,
        filed_quantiles=kept,
        tested=tested,
        limits=limits,
    )


def without_scoring_totals(contest: Contest, whole: Panel) -> Contest:
    """A total is scored only without its parts. `whole` has the locations not chosen too."""
    panel = contest.panel
    totals = totals_beside_parts(whole, panel.locations, contest.experiment.targets)
    parts = ~np.isin(panel.locations, totals)
    if any(np.isnan(own.values[:, parts]).all() for own in contest.lineup.rivals.values()):
        return contest  # A file that forecasts only the total could not be scored at all.
    panel = replace(panel, notes=(*panel.notes, *on_totals(totals)))
    return replace(contest, panel=panel, unscored=totals)


def as_models_get_it(
    panel: Panel, experiment: Experiment, models: Mapping[str, Forecaster], own: Sequence[str] = ()
) -> tuple[Panel, tuple[str, ...]]:
    """The panel with the series that were chosen, and those of them whose use is to be tested."""
    given, task = experiment.data.covariates, experiment.task(panel.calendar)
    if given is None and not to_test(panel, given, task.targets):
        return panel, ()
    needed = needed_by(models.values(), panel, task)
    panel = chosen(panel, given, task.targets, needed, own)
    return panel, to_test(panel, given, needed)


def _may_use_population(model: Forecaster) -> bool:
    """Compartment models do, and nothing shows that a user's own does not."""
    if isinstance(model, Combination):
        return any(map(_may_use_population, model.parts.values()))
    return model.family in ("compartment", "custom")

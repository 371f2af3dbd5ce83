"""The rolling-origin evaluator. It owns the cut: a model only ever gets a copy that ends there."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.types import Array, DateLike
from epiarena.errors import EpiarenaError
from epiarena.evaluation.execution.backends import Backend, Saved, local_backend
from epiarena.evaluation.execution.cluster import cluster_backend
from epiarena.evaluation.execution.jobs import Job, Outcome
from epiarena.evaluation.execution.schedule import Scheduled, schedule
from epiarena.forecasters.base import Forecaster, Task
from epiarena.forecasters.combination import Combination, FromMembers
from epiarena.forecasters.forecast import (
    LEVELS,
    STANDARD_LEVELS,
    Forecast,
)
from epiarena.forecasters.reporting.adjustments import ADJUSTMENT_COLUMNS, adjustments
from epiarena.forecasters.reporting.nowcast import unsettled
from epiarena.forecasters.tuning import Losses, Trial, Tuned, last_review

FAILURE_COLUMNS = ["model", "location", "origin", "reason", "target"]
PARAMETER_COLUMNS = ["model", "location", "origin", "parameter", "value"]

OWN_QUANTILE_COLUMNS = [
    *("model", "location", "target", "origin"),
    *("date", "horizon", "quantile", "value"),
]
MOST_PATH_VALUES = 100_000_000
"""Paths are held in memory, at 8 bytes a value."""

Fit = tuple[Scheduled, tuple[pd.Timestamp, ...]]
"""A model, and the origins that share one fit of it."""


@dataclass(frozen=True, eq=False)
class Entry:
    """One model's forecasts in a backtest."""

    family: str
    values: Array
    """Indexed by origin, location, target, horizon and level; NaN where there is no forecast."""
    seconds: float = float("nan")
    refit_every: int = 1
    paths: Array | None = None
    """Indexed by the backtest's `path_origins`, location, target, horizon and path."""


@dataclass(frozen=True, eq=False)
class Backtest:
    """Forecasts from rolling origins, with the observations that score them."""

    truth: Panel
    origins: pd.DatetimeIndex
    targets: tuple[str, ...]
    horizon: int
    entries: Mapping[str, Entry]
    failures: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=FAILURE_COLUMNS))
    parameters: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=PARAMETER_COLUMNS)
    )
    unscored: tuple[str, ...] = ()
    """Locations that are forecast but not scored, such as the total of the others."""
    levels: tuple[float, ...] = tuple(LEVELS.tolist())
    adjustments: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=ADJUSTMENT_COLUMNS)
    )
    """What the reporting layer changed or doubted: all of it at the last origin."""
    scored_levels: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """By target, the levels that WIS is taken over, where a hub asks for only some of `levels`."""
    path_origins: pd.DatetimeIndex = field(default_factory=lambda: pd.DatetimeIndex([]))
    own_quantiles: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=OWN_QUANTILE_COLUMNS)
    )
    """The forecasts of models that chose their own levels, at those levels."""
    unsettled: Mapping[str, int] = field(default_factory=dict)
    """By target, how many last dates are incomplete in the newest version, and so not scored."""

    @property
    def paths(self) -> dict[str, Array]:
        """By model, for those that have them."""
        return {name: own.paths for name, own in self.entries.items() if own.paths is not None}

    @property
    def path_count(self) -> int:
        return max((paths.shape[-1] for paths in self.paths.values()), default=0)

    def scored(self, target: str) -> Array | slice:
        """An index of the levels that WIS is taken over."""
        own = self.scored_levels.get(target)
        return np.isin(self.levels, own) if own else slice(None)

    def observed(self, target: str) -> Array:
        """Observations by origin, location and horizon; NaN where there is nothing to score."""
        truth = self.truth
        positions = truth.positions(self.origins)[:, None] + np.arange(1, self.horizon + 1)
        inside = (positions >= 0) & (positions < len(truth) - self.unsettled.get(target, 0))
        values = truth.without_incomplete().counts(target)[:, np.where(inside, positions, 0)]
        scored = ~np.isin(truth.locations, self.unscored)[:, None, None]
        return np.where(inside & scored, values, np.nan).swapaxes(0, 1)

    def quantiles(self, model: str, target: str) -> Array:
        """A model's forecasts by origin, location, horizon and level."""
        return self.entries[model].values[:, :, self.targets.index(target)]


def backtest(
    panel: Panel,
    models: Mapping[str, Forecaster],
    task: Task,
    origins: Sequence[DateLike] | pd.DatetimeIndex,
    *,
    window: int | None = None,
    refit_every: Mapping[str, int] | None = None,
    jobs: int = 1,
    time_limit: float | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
    _saved: Saved | None = None,
    _backend: Backend | None = None,
    _last_paths_only: bool = False,
) -> Backtest:
    """Forecast from each origin with each model.

    `window` keeps only that many dates before an origin. A model named in `refit_every` is fitted
    at every k-th origin and applied to newer data in between. `progress` is told the number of
    fits done and their total. A fit that takes over `time_limit` seconds is a failure. With one
    job and no limit, models run in this process; with a `scheduler`, on that Dask cluster.
    """
    _check_settings(models, window, refit_every or {})
    dates = _checked_origins(panel, task, origins)
    path_origins = dates[-1:] if _last_paths_only else dates
    path_origins = path_origins if task.paths else dates[:0]
    check_size(panel, task, len(models), len(path_origins))
    named, distinct = schedule(models, refit_every or {}, dates, panel)
    fits = [(one, own) for one in distinct for own in one.fits(dates)]
    # A model that is only a member of another needs no paths.
    results = {
        one: _Results(panel, task, dates, path_origins if one in named.values() else dates[:0])
        for one in distinct
    }
    done = 0

    def job_for(fit: Fit) -> Job:
        scheduled, own = fit
        model = scheduled.model
        if isinstance(model, Combination):
            seen = [*model.earlier_origins(panel, own[0]), own[0]]
            made = {
                name: {date: results[member].standard[date] for date in seen}
                for name, member in scheduled.members.items()
            }
            model = FromMembers(model, made)
        elif isinstance(model, Tuned):
            review = last_review(panel, own[0])
            model = model.chosen([results[trial].losses[review] for trial in scheduled.trials])
        paths = task.paths if results[scheduled].path_origins.isin(own).any() else 0
        histories = tuple(panel.until(date, window) for date in own)
        return Job(model, replace(task.at_standard_levels(), paths=paths), histories)

    def record(fit: Fit, outcome: Outcome) -> None:
        nonlocal done
        if isinstance(fit[0].model, Trial):
            results[fit[0]].add_trial(outcome)
        else:
            results[fit[0]].add(outcome)
        done += 1
        if progress:
            progress(done, len(fits))

    where = nullcontext(_backend) if _backend else backend_for(jobs, time_limit, scheduler)
    with where as backend:
        for depth in sorted({one.depth() for one in distinct}):
            stage = ((fit, job_for(fit)) for fit in fits if fit[0].depth() == depth)
            _work_through(stage, backend, _saved, record)

    for date in dates:
        for target, reason in panel.read_with_hindsight(date).items():
            for own in results.values() if target in task.targets else ():
                own.withdraw(date, task.targets.index(target), target, reason)

    newest_first = (panel.until(date, window) for date in dates[::-1])
    changes = adjustments(next(newest_first), task, newest_first)
    entries, failures, parameters, own_quantiles = {}, [], [], []
    for name, one in named.items():
        # A combination costs what its members do, though the backtest pays for them only once.
        seconds = sum(results[part].seconds for part in one.within())
        seconds += sum(results[part].earlier_seconds for part in one.within() if _looks_back(one))
        own = results[one]
        entries[name] = Entry(one.model.family, own.values, seconds, one.refit_every, own.paths)
        failures += [(name, *row) for row in own.failures]
        parameters += [(name, *row) for row in _estimates(one, results)]
        own_quantiles += [(name, *row) for row in own.own_quantiles]
    return Backtest(
        panel,
        dates,
        tuple(task.targets),
        task.horizon,
        entries,
        _sorted_table(failures, FAILURE_COLUMNS),
        _sorted_table(parameters, PARAMETER_COLUMNS),
        levels=tuple(task.levels),
        adjustments=pd.DataFrame(changes, columns=ADJUSTMENT_COLUMNS),
        path_origins=path_origins,
        own_quantiles=_sorted_table(own_quantiles, OWN_QUANTILE_COLUMNS),
        unsettled={name: count for name in task.targets if (count := unsettled(panel, name))},
    )


def check_size(panel: Panel, task: Task, models: int, origins: int) -> None:
    """Refuse paths that would not fit in memory. `origins` counts those that get paths."""
    each = models * origins * len(panel.locations) * len(task.targets) * task.horizon
    if each * task.paths > MOST_PATH_VALUES:
        most = MOST_PATH_VALUES // each
        raise EpiarenaError(
            f"{task.paths:,} paths would come to {each * task.paths:,} values, and the limit is "
            f"{MOST_PATH_VALUES:,} (models: {models}, origins: {origins}, locations: "
            f"{len(panel.locations):,}, targets: {len(task.targets)}, horizon: {task.horizon}). "
            f"Ask for {f'at most {most:,} paths, or for ' * bool(most)}fewer models, origins or "
            "locations."
        )


def backend_for(
    jobs: int, time_limit: float | None, scheduler: str | None
) -> AbstractContextManager[Backend]:
    """Workers are slow to start, so several backtests may share these."""
    return cluster_backend(scheduler, time_limit) if scheduler else local_backend(jobs, time_limit)


def _work_through(
    stage: Iterable[tuple[Fit, Job]],
    backend: Backend,
    saved: Saved | None,
    record: Callable[[Fit, Outcome], None],
) -> None:
    running: dict[Job, Fit] = {}

    def unsaved() -> Iterator[Job]:
        for fit, job in stage:
            if saved and (outcome := saved.load(job)):
                record(fit, outcome)
            else:
                running[job] = fit
                yield job

    for job, outcome in backend(unsaved()):
        if saved:
            saved.save(job, outcome)
        record(running.pop(job), outcome)


def _check_settings(
    models: Mapping[str, Forecaster], window: int | None, refit_every: Mapping[str, int]
) -> None:
    if not isinstance(models, Mapping) or not all(
        isinstance(model, Forecaster) for model in models.values()
    ):
        raise EpiarenaError('Give the models by label, as in {"sir": epiarena.model("sir")}.')
    if (window is not None and window < 1) or any(every < 1 for every in refit_every.values()):
        raise EpiarenaError("The window or a refit_every is below 1. Give 1 or more.")


def _checked_origins(
    panel: Panel, task: Task, origins: Sequence[DateLike] | pd.DatetimeIndex
) -> pd.DatetimeIndex:
    for target in task.targets:
        panel.counts(target)
    dates = pd.DatetimeIndex(origins).as_unit("us").unique().sort_values()
    if dates.empty or not dates.isin(panel.dates).all():
        raise EpiarenaError(
            f"Origins must be dates of the data, {panel.dates[0]:%Y-%m-%d} to "
            f"{panel.dates[-1]:%Y-%m-%d}. rolling_origins gives suitable ones."
        )
    return dates


class _Results:
    """What one model's jobs gave."""

    def __init__(
        self, panel: Panel, task: Task, origins: pd.DatetimeIndex, path_origins: pd.DatetimeIndex
    ) -> None:
        self.panel, self.levels = panel, tuple(task.levels)
        self.origins, self.path_origins = origins, path_origins
        shape = (len(panel.locations), len(task.targets), task.horizon)
        self.values = np.full((len(origins), *shape, len(task.levels)), np.nan)
        self.paths = None
        if len(path_origins):
            self.paths = np.full((len(path_origins), *shape, task.paths), np.nan)
        self.standard: dict[pd.Timestamp, Array] = {}
        """Quantiles for combinations, also from the further origins that they learn from."""
        self.losses: dict[pd.Timestamp, Losses] = {}
        """What a tuning trial found, by the date of its review."""
        self.seconds, self.earlier_seconds = 0.0, 0.0
        self.failures: list[tuple[object, ...]] = []
        self.parameters: list[tuple[object, ...]] = []
        self.own_quantiles: list[tuple[object, ...]] = []

    def add(self, outcome: Outcome) -> None:
        first = outcome.forecasts[0]
        if first.origin not in self.origins:
            self.standard[first.origin] = first.completed(STANDARD_LEVELS, self.panel)
            self.earlier_seconds += outcome.seconds
            return
        self.seconds += outcome.seconds
        for location, estimates in outcome.parameters.items():
            self.parameters += [(location, first.origin, *pair) for pair in estimates.items()]
        for forecast in outcome.forecasts:
            self._keep(forecast)

    def add_trial(self, outcome: Outcome) -> None:
        self.losses[outcome.forecasts[0].origin] = outcome.parameters
        self.seconds += outcome.seconds

    def withdraw(self, origin: pd.Timestamp, column: int, target: str, reason: str) -> None:
        """Put a failure in place of every forecast of a target from an origin."""
        self.values[self.origins.get_loc(origin), :, column] = np.nan
        if self.paths is not None and origin in self.path_origins:
            self.paths[self.path_origins.get_loc(origin), :, column] = np.nan
        self.own_quantiles = [row for row in self.own_quantiles if row[1:3] != (target, origin)]
        self.failures = [row for row in self.failures if (row[1], row[3]) != (origin, target)]
        self.failures += [(place, origin, reason, target) for place in self.panel.locations]

    def _keep(self, forecast: Forecast) -> None:
        origin, values = forecast.origin, self.values[self.origins.get_loc(forecast.origin)]
        # A bound comes from the history, like all else in a forecast.
        seen = self.panel if forecast.levels == STANDARD_LEVELS else self.panel.until(origin)
        values[...] = forecast.completed(self.levels, seen)
        is_standard = self.levels == STANDARD_LEVELS
        self.standard[origin] = values if is_standard else forecast.completed(STANDARD_LEVELS, seen)
        if self.paths is not None and forecast.paths is not None and origin in self.path_origins:
            self.paths[self.path_origins.get_loc(origin)] = forecast.paths
        if forecast.levels != STANDARD_LEVELS:
            self.own_quantiles += forecast.to_frame().itertuples(index=False, name=None)
        for (location, target), reason in forecast.failures.items():
            self.failures.append((location, origin, reason, target))


def _looks_back(scheduled: Scheduled) -> bool:
    models = (part.model for part in scheduled.within())
    return any(isinstance(model, Combination) and model.lookback for model in models)


def _estimates(
    scheduled: Scheduled, results: Mapping[Scheduled, _Results]
) -> Iterator[tuple[object, ...]]:
    """A model's parameters, then its members' under their names: "seird.R"."""
    yield from results[scheduled].parameters
    for name, member in scheduled.members.items():
        for location, origin, parameter, value in _estimates(member, results):
            yield location, origin, f"{name}.{parameter}", value


def _sorted_table(rows: list[tuple[object, ...]], columns: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=columns).sort_values(columns, ignore_index=True)

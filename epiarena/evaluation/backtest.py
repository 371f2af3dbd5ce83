"""The rolling-origin evaluator. It owns the cut: a model only ever gets a copy that ends there."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.types import Array, DateLike
from epiarena.errors import EpiarenaError
from epiarena.evaluation.archived import Archived, no_forecasts
from epiarena.evaluation.asking import Asking
from epiarena.evaluation.execution.backends import Backend, local_backend
from epiarena.evaluation.execution.cluster import cluster_backend
from epiarena.evaluation.execution.jobs import Job, Outcome
from epiarena.evaluation.execution.queue import Queued, work_through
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
from epiarena.questions.sheets import Sheet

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
    covariates: tuple[str, ...] = ()
    """The series that models were also fitted without."""
    without_covariates: Mapping[str, Array] = field(default_factory=dict)
    """By model, the values of those fits. They are no entries, and are never ranked."""
    sheets: tuple[Sheet, ...] = ()
    """The answers to the questions that were asked, from every origin."""
    archived: Archived | None = None
    """What the run learnt from an archive, if it had one."""
    hub_tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """By name, a hub's answers beyond quantiles, their losses, and what was left out."""

    @property
    def earlier(self) -> pd.DataFrame:
        """The forecasts that were issued before this one, from the archive."""
        return self.archived.earlier if self.archived else no_forecasts()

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
) -> Backtest:
    """Forecast from each origin with each model.

    `window` keeps only that many dates before an origin. A model named in `refit_every` is fitted
    at every k-th origin and applied to newer data in between. `progress` is told the number of
    fits done and their total. A fit that takes over `time_limit` seconds is a failure. With one
    job and no limit, models run in this process; with a `scheduler`, on that Dask cluster.
    """
    fits = Backtesting(panel, models, task, origins, window, refit_every or {})
    with backend_for(jobs, time_limit, scheduler) as backend:
        work_through([Queued(fits)], backend, fits.left, progress)
    return fits.result()


class Backtesting:
    """A backtest under way. It hands out jobs, and gathers their outcomes in any order."""

    def __init__(
        self,
        panel: Panel,
        models: Mapping[str, Forecaster],
        task: Task,
        origins: Sequence[DateLike] | pd.DatetimeIndex,
        window: int | None,
        refit_every: Mapping[str, int],
        last_paths_only: bool = False,
        asking: Asking | None = None,
    ) -> None:
        _check_settings(models, window, refit_every)
        self.panel, self.task, self.window = panel, task, window
        self.asking = asking
        self.origins = dates = _checked_origins(panel, task, origins)
        path_origins = dates[-1:] if last_paths_only else dates
        self.path_origins = path_origins if task.paths else dates[:0]
        check_size(panel, task, len(models), len(self.path_origins))
        self.named, self.distinct = schedule(models, refit_every, dates, panel)
        fits = [(one, own) for one in self.distinct for own in one.fits(dates)]
        self.left = len(fits)
        self._ready: deque[Fit] = deque()
        self._lacks: dict[Fit, int] = {}
        self._awaited: dict[tuple[Scheduled, pd.Timestamp], list[Fit]] = defaultdict(list)
        for fit in fits:
            needs = self._needs(fit)
            self._lacks[fit] = len(needs)
            if not needs:
                self._ready.append(fit)
            for need in needs:
                self._awaited[need].append(fit)

    @cached_property
    def _results(self) -> dict[Scheduled, "_Results"]:
        """Made at the first job, so that a backtest takes little memory until its turn."""
        dates, named = self.origins, self.named.values()
        # A model that is only a member of another needs no paths.
        return {
            one: _Results(self.panel, self.task, dates, self.path_origins, self.asking)
            if one in named
            else _Results(self.panel, self.task, dates, dates[:0])
            for one in self.distinct
        }

    def _needs(self, fit: Fit) -> set[tuple[Scheduled, pd.Timestamp]]:
        """The members or trials that a fit waits for, each with an origin."""
        scheduled, (origin, *_) = fit
        if isinstance(scheduled.model, Combination):
            return set(product(scheduled.members.values(), self._seen_by(scheduled.model, origin)))
        return {(trial, last_review(self.panel, origin)) for trial in scheduled.trials}

    def _seen_by(self, model: Combination, origin: pd.Timestamp) -> list[pd.Timestamp]:
        return [*model.earlier_origins(self.panel, origin), origin]

    def take(self) -> tuple[Fit, Job] | None:
        if not self._ready:
            return None
        scheduled, own = fit = self._ready.popleft()
        model, task, results = scheduled.model, self.task, self._results
        if isinstance(model, Combination):
            seen = self._seen_by(model, own[0])
            made = {
                name: {date: results[member].standard[date] for date in seen}
                for name, member in scheduled.members.items()
            }
            model = FromMembers(model, made)
        elif isinstance(model, Tuned):
            review = last_review(self.panel, own[0])
            model = model.chosen([results[trial].losses[review] for trial in scheduled.trials])
        paths = task.paths if results[scheduled].path_origins.isin(own).any() else 0
        if not paths and (asking := results[scheduled].asking) and self.origins.isin(own).any():
            paths = asking.passing_paths
        histories = tuple(self.panel.until(date, self.window) for date in own)
        return fit, Job(model, replace(task.at_standard_levels(), paths=paths), histories)

    def record(self, fit: Fit, outcome: Outcome) -> None:
        scheduled, own = fit
        if isinstance(scheduled.model, Trial):
            self._results[scheduled].add_trial(outcome)
        else:
            self._results[scheduled].add(outcome)
        self.left -= 1
        for date in own:
            for waiting in self._awaited.pop((scheduled, date), ()):
                self._lacks[waiting] -= 1
                if not self._lacks[waiting]:
                    self._ready.append(waiting)

    def result(self) -> Backtest:
        """Once every fit has its outcome."""
        panel, task, dates, results = self.panel, self.task, self.origins, self._results
        for date in dates:
            for target, reason in panel.read_with_hindsight(date).items():
                for own in results.values() if target in task.targets else ():
                    own.withdraw(date, task.targets.index(target), target, reason)

        newest_first = (panel.until(date, self.window) for date in dates[::-1])
        changes = adjustments(next(newest_first), task, newest_first)
        entries, failures, parameters, own_quantiles = {}, [], [], []
        for name, one in self.named.items():
            # A combination costs what its members do, though they are fitted only once.
            seconds = sum(results[part].seconds for part in one.within())
            seconds += sum(
                results[part].earlier_seconds for part in one.within() if _looks_back(one)
            )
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
            path_origins=self.path_origins,
            own_quantiles=_sorted_table(own_quantiles, OWN_QUANTILE_COLUMNS),
            unsettled={name: count for name in task.targets if (count := unsettled(panel, name))},
            sheets=self._sheets(),
        )

    def _sheets(self) -> tuple[Sheet, ...]:
        answers = {name: self._results[one].answers for name, one in self.named.items()}
        return self.asking.sheets(answers) if self.asking else ()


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
        self,
        panel: Panel,
        task: Task,
        origins: pd.DatetimeIndex,
        path_origins: pd.DatetimeIndex,
        asking: Asking | None = None,
    ) -> None:
        self.panel, self.levels = panel, tuple(task.levels)
        self.origins, self.path_origins = origins, path_origins
        shape = (len(panel.locations), len(task.targets), task.horizon)
        self.values = np.full((len(origins), *shape, len(task.levels)), np.nan)
        self.paths = None
        if len(path_origins):
            self.paths = np.full((len(path_origins), *shape, task.paths), np.nan)
        self.asking = asking
        self.answers: dict[pd.Timestamp, list[list[Array]]] = {}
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
        for given in self.answers[origin][column] if origin in self.answers else ():
            given[...] = np.nan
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
        if self.asking and forecast.paths is not None:
            self.answers[origin] = self.asking.answer(origin, forecast.paths)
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

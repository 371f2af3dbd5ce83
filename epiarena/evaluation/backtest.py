"""The rolling-origin evaluator. It owns the cut: a model only ever gets a copy that ends there."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import joblib
import numpy as np
import pandas as pd

from epiarena.data.panel import Array, DateLike, Panel
from epiarena.errors import EpiarenaError
from epiarena.evaluation.jobs import Job, Outcome, run_job
from epiarena.forecasters.base import Forecaster, Task
from epiarena.forecasters.forecast import LEVELS

FAILURE_COLUMNS = ["model", "location", "origin", "reason", "target"]
PARAMETER_COLUMNS = ["model", "location", "origin", "parameter", "value"]


@dataclass(frozen=True, eq=False)
class Entry:
    """One model's forecasts in a backtest."""

    family: str
    values: Array
    """Indexed by origin, location, target, horizon and level; NaN where there is no forecast."""
    seconds: float = float("nan")
    refit_every: int = 1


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

    def observed(self, target: str) -> Array:
        """Observations by origin, location and horizon; NaN where there is nothing to score."""
        truth = self.truth
        first = (self.origins - truth.dates[0]).days.to_numpy() // truth.period
        positions = first[:, None] + np.arange(1, self.horizon + 1)
        inside = (positions >= 0) & (positions < len(truth))
        values = truth.counts(target)[:, np.where(inside, positions, 0)]
        return np.where(inside, values, np.nan).swapaxes(0, 1)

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
    progress: Callable[[int, int], None] | None = None,
) -> Backtest:
    """Forecast from each origin with each model.

    `window` keeps only that many dates before an origin. A model named in `refit_every` is fitted
    at every k-th origin and applied to newer data in between. `progress` is told the number of
    fits done and their total.
    """
    dates = _checked_origins(panel, task, origins)
    every = {name: (refit_every or {}).get(name, 1) for name in models}
    starts = [(name, at) for name in models for at in range(0, len(dates), every[name])]

    def planned() -> Iterator[Job]:
        for name, at in starts:
            histories = tuple(panel.until(date, window) for date in dates[at : at + every[name]])
            yield Job(name, models[name], task, at, histories)

    shape = (len(dates), len(panel.locations), len(task.targets), task.horizon, len(LEVELS))
    collected = _Collected(dates, {name: np.full(shape, np.nan) for name in models})
    parallel = joblib.Parallel(n_jobs=jobs, return_as="generator_unordered", batch_size=1)
    for done, outcome in enumerate(parallel(joblib.delayed(run_job)(j) for j in planned()), 1):
        collected.add(outcome)
        if progress:
            progress(done, len(starts))

    entries = {
        name: Entry(model.family, collected.values[name], collected.seconds[name], every[name])
        for name, model in models.items()
    }
    return Backtest(
        panel,
        dates,
        tuple(task.targets),
        task.horizon,
        entries,
        _sorted_table(collected.failures, FAILURE_COLUMNS),
        _sorted_table(collected.parameters, PARAMETER_COLUMNS),
    )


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


@dataclass
class _Collected:
    origins: pd.DatetimeIndex
    values: dict[str, Array]
    seconds: dict[str, float] = field(default_factory=dict)
    failures: list[tuple[object, ...]] = field(default_factory=list)
    parameters: list[tuple[object, ...]] = field(default_factory=list)

    def add(self, outcome: Outcome) -> None:
        name, first = outcome.name, outcome.first
        self.values[name][first : first + len(outcome.values)] = outcome.values
        self.seconds[name] = self.seconds.get(name, 0.0) + outcome.seconds
        origins = list(self.origins[first : first + len(outcome.values)])
        for offset, location, target, reason in outcome.failures:
            self.failures.append((name, location, origins[offset], reason, target))
        for location, estimates in outcome.parameters.items():
            self.parameters += [(name, location, origins[0], *pair) for pair in estimates.items()]


def _sorted_table(rows: list[tuple[object, ...]], columns: list[str]) -> pd.DataFrame:
    # Jobs finish in any order; the tables must not show it.
    return pd.DataFrame(rows, columns=columns).sort_values(columns, ignore_index=True)

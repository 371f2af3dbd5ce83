"""What the pooled models share, and those that are regressions."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.adapters.pooled import PooledForecaster
from epiarena.forecasters.base import ReportingSteps, Task
from epiarena.forecasters.reporting.noise import HEAVY_TAILED
from epiarena.forecasters.transforms import ceiling
from epiarena.ml.growth import GROWTH, carried_on
from epiarena.ml.pooled import POOLED
from epiarena.ml.pooled.features import Features, features
from epiarena.ml.pooled.learning import GrowthModel, Lessons, View, train


class Pooled(PooledForecaster):
    """A model of growth from one week to the next. On monthly data, read month for week."""

    def _reporting_steps(self) -> ReportingSteps:
        return ReportingSteps(scatter=True, related=True, reads=("cases",))

    @abstractmethod
    def train(self, lessons: Lessons) -> GrowthModel:
        """Learn the growth to each week ahead."""

    def learn(self, history: Panel, task: Task) -> GrowthModel:
        # One week more than asked, for a last report that is late.
        weeks = min(-(-task.horizon // history.calendar.stride) + 1, GROWTH.most_weeks)
        table = features(history, task.targets[0])
        related = [
            features(panel, name, deseasonalise=table.usual.has_season).like(table)
            for panel in history.related
            for name in panel.series
        ]
        seasonal = any(
            len(panel) >= panel.calendar.steps(POOLED.season_days)
            for panel in (history, *history.related)
        )
        lessons = Lessons(table, related, weeks, seasonal, task.seed)
        return self.train(lessons)

    def project(self, history: Panel, task: Task, learned: GrowthModel) -> Array:
        table = features(history, task.targets[0], task.horizon + history.calendar.stride)
        recent = history.calendar.steps(POOLED.recent_days)
        return _quantiles(table, learned, task.horizon, recent)


class PooledRegression(Pooled):
    """Any scikit-learn regressor that gives points; its held-out errors give the intervals."""

    per_week: ClassVar[bool] = False
    """Whether each week ahead gets its own regressor. Such a one must take sample weights."""
    views: ClassVar[tuple[View, ...]] = (
        View(("state",), mirrored=1.0),
        View(("state", "level")),
        View(("state", "level", "season")),
    )

    @abstractmethod
    def regressor(self, seed: int) -> Any:
        """A new, unfitted regressor."""

    def train(self, lessons: Lessons) -> GrowthModel:
        views = [
            View(tuple(g for g in view.groups if lessons.seasonal or g != "season"), view.mirrored)
            for view in self.views
        ]
        return train(lessons, views, partial(self.regressor, lessons.seed), per_week=self.per_week)


@dataclass(frozen=True)
class PooledARX(PooledRegression):
    """A ridge regression for each week ahead."""

    penalty: Annotated[float, Field(gt=0)] = 3.0

    family: ClassVar[str] = "statistical"
    per_week: ClassVar[bool] = True
    views: ClassVar[tuple[View, ...]] = (View((), mirrored=1.0), View(("level", "season")))

    def regressor(self, seed: int) -> Any:
        from sklearn.linear_model import Ridge

        return Ridge(alpha=self.penalty)


@dataclass(frozen=True)
class Boosting(PooledRegression):
    """Gradient-boosted trees."""

    trees: Annotated[int, Field(ge=1, le=10_000)] = 40
    learning_rate: Annotated[float, Field(gt=0, le=1)] = 0.12
    leaves: Annotated[int, Field(ge=2, le=1024)] = 15

    family: ClassVar[str] = "trees"

    def regressor(self, seed: int) -> Any:
        from sklearn.ensemble import HistGradientBoostingRegressor

        return HistGradientBoostingRegressor(
            max_iter=self.trees,
            learning_rate=self.learning_rate,
            max_leaf_nodes=self.leaves,
            min_samples_leaf=40,
            max_features=0.4,
            max_bins=63,
            early_stopping=False,
            random_state=seed,
        )


@dataclass(frozen=True)
class Regressor(PooledRegression):
    """A user's own regressor."""

    estimator: Any

    # One set of inputs, since the regressor may be slow.
    views: ClassVar[tuple[View, ...]] = (View(("state", "level", "season")),)

    def regressor(self, seed: int) -> Any:
        from sklearn.base import clone

        fresh = clone(self.estimator)
        unseeded = [
            k for k, v in fresh.get_params().items() if k.endswith("random_state") and v is None
        ]
        return fresh.set_params(**dict.fromkeys(unseeded, seed))


def _quantiles(table: Features, model: GrowthModel, horizon: int, recent: int) -> Array:
    """From growth by week to quantiles by location, horizon and level."""
    series, offset = table.series, POOLED.growth.offset
    growth, sizes = model.predict(table, (np.arange(len(series.ends)), series.ends))
    growth = np.minimum(growth, series.most_growth(table.logs, growth.shape[1]))
    sizes = np.minimum(sizes, POOLED.widest * np.sqrt(np.arange(1, sizes.shape[1] + 1)))
    usual = table.usual.logs[:, table.logs.shape[1] + series.width // 2 :][:, :horizon, None]
    ahead = np.empty((len(growth), horizon, len(HEAVY_TAILED)))
    for row, end in enumerate(series.ends):
        middle, size = _at_weeks(growth[row], sizes[row], series.weeks_ahead(row, horizon))
        logs = np.nan_to_num(table.logs[row], nan=np.log(offset))
        size = size * (1 + POOLED.novelty * _above_record(logs[: end + 1], recent))
        change = _damped(middle, POOLED.damping)[:, None]
        change = change + _damped(size[:, None] * HEAVY_TAILED, POOLED.tail_damping)
        ahead[row] = np.minimum(logs[end] + change, np.log(ceiling(np.exp(logs), offset=0)))
    return np.maximum(np.exp(ahead + usual) - offset, 0) / series.width


def _above_record(logs: Array, recent: int) -> float:
    """From 0 at 60% of the highest count before the recent dates, to 1 at 165% of it."""
    return float(np.clip(logs[-1] - logs[:-recent].max(initial=0) + 0.5, 0, 1))


def _damped(growth: Array, power: float) -> Array:
    """A rise that is linear in counts to this power, not exponential. A fall is left alone."""
    return np.where(growth > 0, np.log1p(power * np.abs(growth)) / power, growth)


def _at_weeks(growth: Array, sizes: Array, weeks: Array) -> tuple[Array, Array]:
    known, path = np.arange(len(growth) + 1), np.append(0.0, growth)
    further, wider = carried_on(np.maximum(weeks - len(growth), 0), len(growth))
    size = np.interp(weeks, known, np.append(sizes[0] / 2, np.maximum.accumulate(sizes)))
    return np.interp(weeks, known, path) + (path[-1] - path[-2]) * further, size * wider

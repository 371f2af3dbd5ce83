"""What the pooled models share, and those that are regressions."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, ClassVar

from pydantic import Field

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.adapters.pooled import PooledForecaster
from epiarena.forecasters.base import (
    ReportingSteps,
    Task,
)
from epiarena.ml.pooled.features import features
from epiarena.ml.pooled.learning import Growth, Lessons, View, train
from epiarena.ml.pooled.projection import project

MOST_WEEKS = 8
SEASON_DAYS = 546


class Pooled(PooledForecaster):
    """A model of growth from one week to the next. On monthly data, read month for week."""

    def _reporting_steps(self) -> ReportingSteps:
        return ReportingSteps(scatter=True, related=True)

    @abstractmethod
    def train(self, lessons: Lessons) -> Growth:
        """Learn the growth to each week ahead."""

    def learn(self, history: Panel, task: Task) -> "_Learned":
        week = history.calendar.stride
        # One week more than asked, for a last report that is late.
        weeks = min(-(-task.horizon // week) + 1, MOST_WEEKS)
        table = features(history, task.targets[0])
        related = [
            features(panel, name, deseasonalise=table.has_season).like(table)
            for panel in history.related
            for name in panel.series
        ]
        seasonal = any(
            len(panel) >= panel.calendar.steps(SEASON_DAYS) for panel in (history, *history.related)
        )
        lessons = Lessons(table, related, weeks, week, seasonal, task.seed)
        return _Learned(self.train(lessons), table.slopes)

    def project(self, history: Panel, task: Task, learned: "_Learned") -> Array:
        (target,) = task.targets
        table = features(history, target, task.horizon + history.calendar.stride)
        return project(history, target, table, learned.growth, task.horizon)


@dataclass(frozen=True, eq=False)
class _Learned:
    growth: Growth
    parameters: Mapping[str, float]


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

    def train(self, lessons: Lessons) -> Growth:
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

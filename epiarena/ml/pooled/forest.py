"""Forecasting from analogues: what followed the weeks that a forest finds most like this one.

It works on the fourth root of counts, relative to each location's own highs. So it errs
differently from the models of log growth, which is what an ensemble needs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from epiarena.data.types import Array
from epiarena.forecasters.transforms import fill_gaps, lagged, trailing_mean
from epiarena.ml.pooled import POOLED
from epiarena.ml.pooled.features import OWN_COLUMNS, Features
from epiarena.ml.pooled.forecasters import Pooled
from epiarena.ml.pooled.learning import At, GrowthModel, Lessons, whole_examples


@dataclass(frozen=True)
class Forest(Pooled):
    """Extremely randomised trees."""

    trees: Annotated[int, Field(ge=1, le=10_000)] | None = None
    """By default, more for a short history, where they cost little."""
    leaf: Annotated[int, Field(ge=2, le=10_000)] = 8
    """The fewest weeks in a leaf."""

    family: ClassVar[str] = "trees"

    def train(self, lessons: Lessons) -> GrowthModel:
        table, seasonal = lessons.table, lessons.seasonal
        rng = np.random.default_rng(lessons.seed)
        at, growth = whole_examples(table, lessons.weeks, rng)
        parts = [_rows(table, at, growth, seasonal)]
        parts += [_rows(*own, seasonal) for own in lessons.related_examples(growth.shape[1], rng)]
        inputs, changes = map(np.concatenate, zip(*parts, strict=True))
        # Neighbouring days are nearly the same example.
        leaf = self.leaf * (1 if table.series.week == 1 else 3)
        count = self.trees or int(np.clip(POOLED.forest_work // len(inputs), *POOLED.forest_trees))
        trees = _grown(inputs, changes, count, leaf, lessons.seed)
        return _Analogues(trees, _leaves(trees, inputs), changes, _highs(table), seasonal)


def _grown(inputs: Array, changes: Array, count: int, leaf: int, seed: int) -> list[Any]:
    """One by one: on a short history, scikit-learn's forest spends most of its time on checks."""
    from sklearn import config_context
    from sklearn.tree import ExtraTreeRegressor

    inputs, state = np.asfortranarray(inputs, np.float32), np.random.RandomState(seed)
    trees = [
        ExtraTreeRegressor(min_samples_leaf=leaf, max_features=0.4, random_state=state)
        for _ in range(count)
    ]
    with config_context(skip_parameter_validation=True):
        return [tree.fit(inputs, changes, check_input=False) for tree in trees]


def _leaves(trees: Sequence[Any], inputs: Array) -> Array:
    """By row and tree."""
    inputs = np.ascontiguousarray(inputs, np.float32)
    return np.column_stack([tree.tree_.apply(inputs) for tree in trees])


@dataclass(frozen=True, eq=False)
class _Analogues:
    trees: Sequence[Any]
    leaves: Array
    changes: Array
    highs: Array
    seasonal: bool

    def predict(self, table: Features, at: At) -> tuple[Array, Array]:
        inputs, roots = _inputs(table, self.highs, self.seasonal)
        growth, sizes = [], []
        for root, leaves in zip(roots[at], _leaves(self.trees, inputs[at]), strict=True):
            alike = self.leaves == leaves
            weights = (alike / alike.sum(axis=0)).mean(axis=1)
            changes, weights = self.changes[weights > 0], weights[weights > 0]
            middle = np.maximum(root + weights @ changes, root / 2)
            growth.append(np.log(middle / root) / POOLED.forest_power)
            deviation = weights @ np.abs(changes - weights @ changes)
            sizes.append(deviation / np.maximum(middle, root) / POOLED.forest_power)
        rows, weeks = self.changes.shape
        prior = POOLED.prior_error * np.sqrt(np.arange(1, weeks + 1) / rows)
        errors = np.hypot(POOLED.forest_widening * np.array(sizes), prior)
        return np.array(growth), np.maximum(errors, POOLED.least_error)


def _roots(table: Features) -> Array:
    return np.exp(POOLED.forest_power * fill_gaps(table.logs))


def _highs(table: Features) -> Array:
    return np.quantile(_roots(table), 0.95, axis=1, keepdims=True)


def _rows(table: Features, at: At, growth: Array, seasonal: bool) -> tuple[Array, Array]:
    """Inputs, and the changes in the scaled roots that followed."""
    inputs, roots = _inputs(table, _highs(table), seasonal)
    return inputs[at], roots[at][:, None] * np.expm1(POOLED.forest_power * growth)


def _inputs(table: Features, highs: Array, seasonal: bool) -> tuple[Array, Array]:
    """Inputs by location and date, and the scaled roots that they describe."""
    roots = _roots(table) / highs
    own = roots - roots.mean(axis=1, keepdims=True)
    week, common = table.series.week, np.broadcast_to(own.mean(axis=0), own.shape)
    size = np.broadcast_to(np.log(highs), own.shape)
    columns = [
        size,
        own - common - trailing_mean(own - common, 4 * week),
        trailing_mean(own, 3 * week),
    ]
    for level in (own, common):
        earlier = (lagged(table.series.known(level), weeks * week) for weeks in (1, 2, 3))
        one, two, three = (np.where(np.isnan(then), level, then) for then in earlier)
        columns += [level, level - one, level - three, level - 2 * one + two]
    others = [table.growth[..., OWN_COLUMNS:] * roots[..., None], *[table.season] * seasonal]
    return np.concatenate([np.stack(columns, axis=-1), *others], axis=-1), roots

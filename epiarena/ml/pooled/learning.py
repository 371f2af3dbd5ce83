"""Training any scikit-learn regressor to give the growth to each of the weeks ahead."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np
from scipy.optimize import nnls

from epiarena.data.types import Array
from epiarena.errors import CannotForecast
from epiarena.ml.growth import drawn_by_weight
from epiarena.ml.pooled import POOLED
from epiarena.ml.pooled.features import Features

At: TypeAlias = tuple[Array, Array]
"""The locations and dates of some rows."""


class GrowthModel(Protocol):
    def predict(self, table: Features, at: At) -> tuple[Array, Array]:
        """Growth and its mean absolute error, by row and week ahead."""


@dataclass(frozen=True, eq=False)
class Lessons:
    """What a model is to learn: the growth over so many `weeks`."""

    table: Features
    related: Sequence[Features]
    weeks: int
    seasonal: bool
    """Whether the time of year has come round often enough to be an input."""
    seed: int

    def related_examples(
        self, weeks: int, rng: np.random.Generator
    ) -> Iterator[tuple[Features, At, Array]]:
        """Each related table with examples whose outcomes are all known."""
        for table in self.related:
            with suppress(CannotForecast):
                most = POOLED.most_rows // len(self.related)
                at, growth = whole_examples(table, weeks, rng, most)
                if growth.shape[1] == weeks:
                    yield table, at, growth


@dataclass(frozen=True)
class View:
    """One choice of inputs. A model averages several, since a history can seldom tell the best."""

    groups: tuple[str, ...]
    mirrored: float = 0.0
    """The weight of a copy of each row with growth and decline exchanged."""

    def inputs(self, table: Features, at: At, sign: int = 1) -> Array:
        others = [getattr(table, group)[at] for group in self.groups]
        return np.column_stack([sign * table.growth[at], *others])


@dataclass(frozen=True, eq=False)
class Learner:
    """A regressor for each week ahead, or one for all that takes the week as an input."""

    view: View
    regressors: Sequence[Any]
    per_week: bool

    def predict(self, table: Features, at: At, weeks: int) -> Array:
        inputs = self.view.inputs(table, at)
        if self.per_week:
            paces = np.column_stack([regressor.predict(inputs) for regressor in self.regressors])
        else:
            paces = self.regressors[0].predict(_by_week(inputs, weeks)).reshape(-1, weeks)
        return paces * _reach(weeks)


@dataclass(frozen=True, eq=False)
class Spread:
    """The mean absolute error at one horizon, as a sum of inputs with which errors grow."""

    slopes: Array
    belief: float
    prior: float

    @classmethod
    def fit(cls, inputs: Array, errors: Array, weights: Array, weeks: int) -> "Spread":
        root = np.sqrt(weights)
        slopes, _ = nnls(inputs * root[:, None], np.abs(errors) * root)
        belief = len(errors) / (len(errors) + POOLED.prior_rows)
        return cls(slopes, belief, POOLED.prior_error * np.sqrt(weeks))

    def size(self, inputs: Array) -> Array:
        size = self.belief * (inputs @ self.slopes) + (1 - self.belief) * self.prior
        return np.maximum(size, POOLED.least_error)


@dataclass(frozen=True, eq=False)
class Bagged:
    learners: Sequence[Learner]
    spreads: Sequence[Spread]

    def predict(self, table: Features, at: At) -> tuple[Array, Array]:
        weeks = len(self.spreads)
        growth = np.array([learner.predict(table, at, weeks) for learner in self.learners])
        usual = np.column_stack([spread.size(table.error_inputs[at]) for spread in self.spreads])
        # Learners disagree most where the history has no precedent.
        return growth.mean(axis=0), np.hypot(usual, growth.std(axis=0) / 2)


def train(
    lessons: Lessons, views: Sequence[View], regressor: Callable[[], Any], *, per_week: bool
) -> Bagged:
    """Each fold of dates is held out in turn. The folds' learners are averaged, as in bagging."""
    table, rng = lessons.table, np.random.default_rng(lessons.seed)
    at, outcomes = examples(table, lessons.weeks, rng)
    weeks, weights = outcomes.shape[1], table.weights[at]
    dates = np.unique(at[1], return_inverse=True)[1]
    longest = (dates.max() + 1) // (2 * POOLED.folds)
    block = max(1, min(POOLED.block_weeks * table.series.week, longest))
    folds = (dates.max() - dates) // block % POOLED.folds
    paces = np.clip(outcomes / _reach(weeks), -POOLED.wildest, POOLED.wildest)

    related = list(lessons.related_examples(weeks, rng))

    learners, held_out = [], np.zeros(outcomes.shape)
    for fold in np.unique(folds):
        out = folds == fold
        rows = (at[0][~out], at[1][~out])
        sources = [(table, rows, paces[~out], weights[~out])]
        for other, where, growth in related:
            # However much there is of them, together they weigh as the target's own rows do.
            share = weights[~out].sum() / other.weights[where].sum() / len(related)
            pace = np.clip(growth / _reach(weeks), -POOLED.wildest, POOLED.wildest)
            sources.append((other, where, pace, share * other.weights[where]))
        for view in views:
            signs = {1: 1.0, -1: view.mirrored} if view.mirrored else {1: 1.0}
            parts = [
                (view.inputs(source, where, sign), sign * pace, share * weight)
                for sign, share in signs.items()
                for source, where, pace, weight in sources
            ]
            x, y, w = map(np.concatenate, zip(*parts, strict=True))
            if per_week:
                fitted = [_fit(regressor(), x, column, w) for column in y.T]
            else:
                # Drawn by their weights, which some regressors refuse or are slow with.
                w = w.repeat(weeks) * ~np.isnan(y.ravel())
                drawn = drawn_by_weight(w, min(int(np.count_nonzero(w)), POOLED.most_draws), rng)
                fitted = [regressor().fit(_by_week(x, weeks)[drawn], y.ravel()[drawn])]
            learners.append(Learner(view, fitted, per_week))
            held_out[out] += learners[-1].predict(table, (at[0][out], at[1][out]), weeks)

    errors, inputs = paces * _reach(weeks) - held_out / len(views), table.error_inputs[at]
    spreads = [
        Spread.fit(inputs[known], errors[known, ahead], weights[known], ahead + 1)
        for ahead, known in enumerate(~np.isnan(errors.T))
    ]
    return Bagged(learners, spreads)


def examples(
    table: Features, weeks: int, rng: np.random.Generator, most: int = POOLED.most_rows
) -> tuple[At, Array]:
    """Locations and dates to learn from, and the growth that followed; NaN where not yet known."""
    rows, ends = table.series.starts(table.logs)
    # Before its first count, a location has no epidemic to learn from.
    begun = np.nancumsum(table.series.counts, axis=1) > 0
    usable = np.flatnonzero((begun[rows, ends] | ~begun.any()) & (ends >= table.series.week))
    if len(usable) > most:
        usable = rng.choice(usable, most, replace=False)
    at = (rows[usable], ends[usable])
    outcomes = table.series.growth_after(table.logs, *at, weeks)
    dates = np.array([len(set(at[1][known])) for known in ~np.isnan(outcomes.T)])
    learnable = int(np.cumprod(dates >= POOLED.fewest_rows).sum())
    if not learnable:
        raise CannotForecast(
            "Too few weeks in a row have been observed to learn from. Start from a later origin."
        )
    return at, outcomes[:, :learnable]


def whole_examples(
    table: Features, weeks: int, rng: np.random.Generator, most: int = POOLED.most_rows
) -> tuple[At, Array]:
    """Those whose outcomes are all known."""
    at, growth = examples(table, weeks, rng, most)
    whole = ~np.isnan(growth).any(axis=1)
    if not whole.any():
        raise CannotForecast("No run of weeks is free of gaps to learn from. Give more data.")
    return (at[0][whole], at[1][whole]), growth[whole]


def _fit(regressor: Any, inputs: Array, outcomes: Array, weights: Array) -> Any:
    known = ~np.isnan(outcomes)
    if not known.any():
        return regressor.fit(inputs, np.zeros(len(inputs)))
    inputs, outcomes, weights = inputs[known], outcomes[known], weights[known]
    regressor.fit(inputs, outcomes, sample_weight=weights / weights.mean())
    # One reweighting moves the fit from the mean toward the median, away from artefacts.
    weights = weights / np.maximum(np.abs(outcomes - regressor.predict(inputs)), POOLED.small_error)
    return regressor.fit(inputs, outcomes, sample_weight=weights / weights.mean())


def _reach(weeks: int) -> Array:
    """About how growth adds up over weeks. Divided by it, all weeks have like outcomes."""
    return np.arange(1, weeks + 1) ** 0.75


def _by_week(inputs: Array, weeks: int) -> Array:
    return np.column_stack([inputs.repeat(weeks, axis=0), np.tile(np.arange(weeks), len(inputs))])

"""How far a course lies from the data, by a loss or a likelihood, and a fit that minimises it."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy
from scipy.special import gammaln, xlog1py, xlogy

from epiarena.data.types import Array
from epiarena.mechanistic.definition import Recipe
from epiarena.mechanistic.optimisers import UNDEFINED, LeastSquares, gauss_newton
from epiarena.mechanistic.paper.course import Course
from epiarena.mechanistic.paper.settings import PAPER

NUDGE = 1e-6
# A nudge that moves a series by less than this share of it has only changed the rounding.
ROUNDING = 1e-11


def nudges_for(variables: Array) -> Array:
    """Toward the middle, so that none crosses a bound."""
    return np.where(variables > 0.5, -NUDGE, NUDGE)


def with_nudges(variables: Array) -> Array:
    """A row of the variables, then a row with each nudged in turn."""
    return np.vstack([variables, variables + np.diag(nudges_for(variables))])


def bisquare(errors: Array, observed: Array) -> Array:
    """Twice Tukey's loss, over the series' norm. The cutoff follows each row's own errors."""
    cutoff = PAPER.bisquare_cutoff * np.abs(errors).mean(axis=-1, keepdims=True) + 1e-100
    capped = np.clip(errors, -cutoff, cutoff)
    share = (capped / cutoff) ** 2
    # 1 - (1 - share)³ factored, so that small errors lose no digits.
    return capped * np.sqrt((1 - share + share**2 / 3) / max(np.linalg.norm(observed), 1e-9))


@dataclass(frozen=True)
class NegativeBinomial:
    """The variance is mean + `dispersion` × mean²."""

    dispersion: float = 0.05
    name = "negative-binomial"

    def residuals(self, expected: Array, observed: Array) -> Array:
        """Signed roots of the deviance, so that least squares on them is maximum likelihood."""
        mean, size = np.hypot(expected, PAPER.stray), 1 / self.dispersion
        excess = observed - mean
        half = xlog1py(observed, excess / mean) - xlog1py(observed + size, excess / (mean + size))
        return -np.sign(excess) * np.sqrt(2 * np.maximum(half, 0))

    def log_likelihood(self, expected: Array, observed: Array) -> float:
        mean, size = np.hypot(expected, PAPER.stray), 1 / self.dispersion
        ways = gammaln(observed + size) - gammaln(size) - gammaln(observed + 1)
        chance = xlogy(observed, mean / (mean + size)) - size * np.log1p(mean / size)
        return float(np.sum(ways + chance))

    def refitted(self, expected: Array, observed: Array, leverage: Array) -> "NegativeBinomial":
        """With Cox and Reid's correction, since a fitted course lies too near its own data."""

        def cost(log_dispersion: float) -> float:
            trial = NegativeBinomial(np.exp(log_dispersion))
            correction = leverage @ np.log1p(trial.dispersion * np.maximum(expected, 0)) / 2
            return -trial.log_likelihood(expected, observed) - correction

        found = scipy.optimize.minimize_scalar(
            cost, bounds=np.log(PAPER.dispersions), options={"xatol": 0.01}
        )
        return NegativeBinomial(float(np.exp(found.x)))


@dataclass(frozen=True)
class Normal:
    """Errors of one size on every date, as least squares assumes."""

    sd: float
    least: float
    name = "least-squares"

    def residuals(self, expected: Array, observed: Array) -> Array:
        return (expected - observed) / self.sd

    def log_likelihood(self, expected: Array, observed: Array) -> float:
        squares = self.residuals(expected, observed) ** 2
        return float(-np.sum(squares + np.log(2 * np.pi * self.sd**2)) / 2)

    def refitted(self, expected: Array, observed: Array, leverage: Array) -> "Normal":
        variance = np.sum((expected - observed) ** 2) / max(len(observed) - leverage.sum(), 1)
        return Normal(max(float(np.sqrt(variance)), self.least), self.least)


Noise: TypeAlias = NegativeBinomial | Normal


def normal_for(observed: Array, counted: bool) -> Normal:
    """A first guess. Below one person, a density is no match for a count's probability."""
    size = max(float(np.sqrt(np.mean(observed**2))), 1e-9)
    least = 1.0 if counted else 1e-4 * size
    return Normal(max(size / 5, least), least)


def persistence(residuals: Array) -> float:
    """The correlation of neighbouring errors about zero, or 0 if it is negative."""
    squares = max(float(residuals @ residuals), 1e-100)
    return max(float(residuals[1:] @ residuals[:-1]) / squares, 0.0)


def run_length(residuals: Array) -> float:
    """How many of these errors say as much as one independent error would."""
    correlation = persistence(residuals)
    return min((1 + correlation) / max(1 - correlation, 1e-9), len(residuals))


@dataclass(frozen=True, eq=False)
class FittedSeries:
    """One series in the loss."""

    name: str
    column: str
    opening: float | None
    """The running total on day 0, if totals are fitted."""
    present: Array
    observed: Array
    weight: float


class Objective:
    """`columns` maps each of the data's series to fit to the model's series for it.

    With `noises`, one for each term, the loss is their deviance. Otherwise it is the recipe's.
    """

    def __init__(self, course: Course, columns: Mapping[str, str], recipe: Recipe) -> None:
        self.course, self.columns = course, columns
        self.loss_name: str = recipe.loss or "least-squares"
        self.noises: tuple[Noise, ...] = ()
        history = course.history
        self.days = course.end_of(history.dates[-1])
        self.terms = []
        for name, column in columns.items():
            on_totals = recipe.on == "totals" and history.kind(name) == "new"
            values = history.total(name) if on_totals else history.counts(name)
            values = course.aligned(values, history, len(course.dates(self.days)))
            present = np.flatnonzero(~np.isnan(values))
            if len(present):
                weight = recipe.series.get(column, min(recipe.series.values(), default=0.0))
                # With no weights given, each series counts alike whatever its size.
                weight = weight or 1 / max(np.mean(values[present] ** 2), 1e-9)
                opening = course.opening(name) if on_totals else None
                self.terms.append(
                    FittedSeries(name, column, opening, present, values[present], weight**0.5)
                )
        bounds = np.zeros(len(course.start)), np.ones(len(course.start))
        self.problem = LeastSquares(self._residuals, course.start, *bounds, precision=1e-6)
        self.count = sum(len(term.present) for term in self.terms)

    def with_noises(self, noises: Sequence[Noise]) -> "Objective":
        changed = copy(self)
        changed.noises = tuple(noises)
        changed.loss_name = ", ".join(dict.fromkeys(noise.name for noise in noises))
        changed.problem = replace(self.problem, function=changed._residuals)
        return changed

    def expected(self, variables: Array) -> list[Array]:
        daily = self.course.solve(variables, self.days)
        return [
            self.course.reported(daily, term.column, term.opening)[:, term.present]
            for term in self.terms
        ]

    def errors(self, variables: Array) -> list[Array]:
        pairs = zip(self.terms, self.expected(variables), strict=True)
        return [expected - term.observed for term, expected in pairs]

    def _residuals(self, variables: Array) -> Array:
        if self.noises:
            parts = zip(self.noises, self.expected(variables), self.terms, strict=True)
            return np.hstack([noise.residuals(mean, term.observed) for noise, mean, term in parts])
        pairs = zip(self.terms, self.errors(variables), strict=True)
        if self.loss_name == "bisquare":
            return np.hstack([term.weight * bisquare(own, term.observed) for term, own in pairs])
        return np.hstack([term.weight * own for term, own in pairs])

    def by_series(self, residuals: Array) -> list[Array]:
        return np.split(residuals, np.cumsum([len(term.present) for term in self.terms])[:-1])

    @cached_property
    def free(self) -> Array:
        """Which variables the fitted series depend on. The others keep the model's values."""
        moves = np.zeros(len(self.course.start), dtype=bool)
        for point in (self.course.start, np.full(len(moves), 0.4)):
            for values in self.expected(with_nudges(point)):
                change = np.abs(values[1:] - values[0])
                moves |= (change > ROUNDING * np.abs(values[0]).max()).any(axis=1)
        return moves

    def searched(self) -> LeastSquares:
        """The problem to give an optimiser."""
        if self.free.all():
            return self.problem
        return self.problem.varying(self.free, self.course.start)

    def fit_at(self, found: Array, evaluations: int) -> "CourseFit":
        """The fit at a solution of `searched`."""
        variables = self.course.start.copy()
        variables[self.free] = found
        return CourseFit(self, variables, self.problem.loss(variables), evaluations)


@dataclass(frozen=True, eq=False)
class CourseFit:
    objective: Objective
    variables: Array
    loss: float
    evaluations: int = 0

    @property
    def course(self) -> Course:
        return self.objective.course

    @property
    def is_defined(self) -> bool:
        return self.loss < UNDEFINED**2

    @property
    def parameters(self) -> dict[str, float]:
        values = self.course.values(self.variables).tolist()
        return dict(zip(self.course.names, values, strict=True))

    @cached_property
    def expected(self) -> list[Array]:
        """Each term's series, on the dates that were reported."""
        return [values[0] for values in self.objective.expected(self.variables[None])]

    def nudged(self, days: int) -> Array:
        """The solver's output for this fit, then with each variable nudged in turn."""
        return self.course.solve(with_nudges(self.variables), days)


def maximised(fit: CourseFit) -> CourseFit:
    """From `fit`, estimate each series' noise and the course in turn until both settle."""
    before = -np.inf
    for _ in range(PAPER.most_rounds if fit.is_defined else 0):
        objective, free = fit.objective, fit.objective.free
        slopes = objective.problem.linearised(fit.variables)[1][:, free]
        leverage = objective.by_series(np.sum(np.linalg.qr(slopes)[0] ** 2, axis=1))
        parts = zip(objective.noises, fit.expected, objective.terms, leverage, strict=True)
        objective = objective.with_noises(
            [noise.refitted(mean, term.observed, own) for noise, mean, term, own in parts]
        )
        found = fit.variables[free]
        if free.any():
            found = gauss_newton(objective.searched(), found)
        fit = objective.fit_at(found, fit.evaluations)
        if abs(before - (before := log_likelihood(fit))) < PAPER.settled:
            break
    return fit


def log_likelihood(fit: CourseFit) -> float:
    if not fit.is_defined:
        return -np.inf
    parts = zip(fit.objective.noises, fit.expected, fit.objective.terms, strict=True)
    return sum(noise.log_likelihood(mean, term.observed) for noise, mean, term in parts)


def inflation(fit: CourseFit) -> float:
    """The factor by which the likelihood overstates the evidence, as errors come in runs."""
    series = fit.objective.by_series(fit.objective.problem.residuals(fit.variables[None])[0])
    # Runs of errors far smaller than the noise allows, as from rounding, are no sign of misfit.
    factors = [run_length(own) * min(np.mean(own**2), 1) for own in series]
    return max(float(np.average(factors, weights=[len(own) for own in series])), 1.0)


def best_supported_first(fits: Sequence[CourseFit]) -> list[CourseFit]:
    """By the Bayesian information criterion, with each run of errors as one observation."""
    factor = inflation(max(fits, key=log_likelihood))
    # With few observations the price of a parameter would fall below even Akaike's.
    price = max(np.log(fits[0].objective.count / factor), 2.0)

    def criterion(fit: CourseFit) -> float:
        # One first case on day 0 is the simplest start: nothing about it is left to estimate.
        seeds = [fit.parameters[name] for name in fit.course.seed_names]
        simplest = fit.course.seeding == "by day 0" and seeds[0] < 1.001
        estimated = fit.objective.free.sum() - simplest
        return -2 * log_likelihood(fit) / factor + price * estimated

    return sorted(fits, key=criterion)

"""How much occasions move one series: a regression whose errors follow the series' own dynamics.

An occasion counts only as far as its other spells predict each one that is left out. So a single
odd week teaches nothing, however odd it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

from epiarena.data.calendar import YEAR_DAYS
from epiarena.data.types import Array
from epiarena.forecasters.reporting.occasions import Occasion
from epiarena.forecasters.transforms import lagged


@dataclass(frozen=True)
class RecurrenceSettings:
    # The dates of past growth that predict the next, by period.
    lags: tuple[int, int] = (7, 3)
    # Waves a year that belong to the season. They are left for the models.
    harmonics: int = 3
    # The standard deviations, in logs, that an occasion's effects may have, and a step's share.
    sizes: tuple[float, ...] = (0.03, 0.1, 0.3)
    step_share: float = 0.5
    # The log likelihood that left-out spells must gain for half of an effect to be kept.
    doubt: float = 2.0
    searched_doubt: float = 4.0
    # The degrees of freedom of the errors, and the dates over which their size is taken.
    tails: float = 4.0
    scatter_dates: int = 41
    passes: int = 3


SETTINGS = RecurrenceSettings()


@dataclass(frozen=True, eq=False)
class Growth:
    """The change in logs from each date to the next, pooled over places."""

    values: Array
    precision: Array
    """How much counting allows it to be trusted; 0 where it is unknown."""
    first: int
    period: int

    @property
    def days(self) -> Array:
        return self.first + self.period * np.arange(len(self.values))

    def without(self, effect: Array) -> "Growth":
        return Growth(self.values - effect, self.precision, self.first, self.period)


@dataclass(frozen=True, eq=False)
class Errors:
    """What an autoregression with a smooth season fails to predict, in standard deviations."""

    values: Array
    memory: Array
    weights: Array

    @classmethod
    def of(cls, growth: Growth, robust: bool = True) -> "Errors":
        known, lags = growth.precision > 0, SETTINGS.lags[growth.period > 1]
        values = np.where(known, growth.values, 0.0)
        columns = [lagged(values, lag, 0.0) for lag in range(1, lags + 1)]
        if known.sum() * growth.period > 1.5 * YEAR_DAYS:
            turns = np.outer(np.arange(SETTINGS.harmonics) + 1, 2 * np.pi * growth.days / YEAR_DAYS)
            columns += [*np.sin(turns), *np.cos(turns)]
        inputs = np.column_stack(columns)
        usable = known & lagged(known, 1, False)
        weights: Array = usable * _weights(values, usable, growth.precision)
        for _ in range(2):
            scaled = inputs * weights[:, None]
            ridge = np.eye(inputs.shape[1])
            fitted = np.linalg.solve(scaled.T @ scaled + ridge, scaled.T @ (values * weights))
            errors = values - inputs @ fitted
            weights = usable * _weights(errors, usable, growth.precision)
        if not robust:
            weights = usable / _scatter(errors, usable, growth.precision)
        return cls(errors * weights, fitted[:lags], weights)

    def surprises(self, effects: Array) -> Array:
        """What effects on growth, which are by date first, would add to these errors."""
        found = effects.copy()
        for lag, share in enumerate(self.memory, start=1):
            found[lag:] -= share * effects[:-lag]
        return (found.T * self.weights).T


def _weights(errors: Array, usable: Array, precision: Array) -> Array:
    """One over each error's standard deviation, and less for an outlier, as Student's t has it."""
    scatter = _scatter(errors, usable, precision)
    return np.sqrt((SETTINGS.tails + 1) / (SETTINGS.tails + (errors / scatter) ** 2)) / scatter


def _scatter(errors: Array, usable: Array, precision: Array) -> Array:
    counting = 1 / np.maximum(precision, 1e-9)
    # Where few cases were counted the errors are larger, but shared shocks are never absent.
    shape = np.sqrt(counting + np.median(counting[usable]))
    sizes, counts = (
        uniform_filter1d(own, SETTINGS.scatter_dates)
        for own in (usable * np.abs(errors) / shape, usable.astype(float))
    )
    return np.maximum(1.25 * shape * sizes / np.maximum(counts, 1e-9), 1e-3)


def effects_of(occasions: Sequence[Occasion], growth: Growth) -> dict[str, Array]:
    """By the name of each occasion that has earned it, the size of each of its shapes."""
    count, days = len(growth.values), growth.days
    inputs = {one: one.growth(growth.first, count, growth.period) for one in occasions}
    spells = {one: one.spells(days) for one in occasions}
    sizes: dict[Occasion, Array] = {}
    for turn in range(SETTINGS.passes):
        explained = sum((inputs[one] @ own for one, own in sizes.items()), np.zeros(count))
        rest = growth.without(explained)
        # Until they are explained, the largest effects would pass for outliers.
        errors = Errors.of(rest, robust=turn > 0)
        left = errors.values
        surprises = {one: errors.surprises(own) for one, own in inputs.items()}
        if not turn:
            # What holidays share comes first. Then the clearest, lest a neighbour take its part.
            gains = {one: _fitted(one, surprises[one], spells[one], left)[1] for one in inputs}
            order = sorted(inputs, key=lambda one: (one.is_searched, -gains[one]))
            inputs = {one: inputs[one] for one in order if gains[one] > 0 or not one.is_searched}
        for one in inputs:
            if one in sizes:
                left = left + surprises[one] @ sizes.pop(one)
            own, gain = _fitted(one, surprises[one], spells[one], left)
            doubt = SETTINGS.searched_doubt if one.is_searched else SETTINGS.doubt
            if gain > doubt / 2:
                sizes[one] = own * expit(gain - doubt)
                left = left - surprises[one] @ sizes[one]
        if not sizes:
            break
    return {one.name: own for one, own in sizes.items()}


def gain_of(occasion: Occasion, growth: Growth, errors: Errors) -> float:
    inputs = errors.surprises(occasion.growth(growth.first, len(growth.values), growth.period))
    return _fitted(occasion, inputs, occasion.spells(growth.days), errors.values)[1]


def _fitted(occasion: Occasion, inputs: Array, spells: Array, errors: Array) -> tuple[Array, float]:
    """A ridge regression's coefficients, and the log likelihood that it gains out of sample."""
    rows = np.flatnonzero(inputs.any(axis=1))
    cuts = np.flatnonzero(np.diff(spells[rows])) + 1
    if not len(cuts):
        return np.zeros(inputs.shape[1]), 0.0
    inputs, errors = inputs[rows], errors[rows]
    parts = [slice(*ends) for ends in zip((0, *cuts), (*cuts, None), strict=True)]
    squares = np.array([inputs[part].T @ inputs[part] for part in parts])
    products = np.array([errors[part] @ inputs[part] for part in parts])[..., None]
    shares = np.where(occasion.shapes.lasting, SETTINGS.step_share, 1.0)
    ridges = np.array([np.diag((size * shares) ** -2.0) for size in SETTINGS.sizes])
    whole, total = ridges + squares.sum(axis=0), products.sum(axis=0)
    others = np.linalg.solve(whole[:, None] - squares, (total - products)[None])
    gains = np.sum(others * (2 * products - squares @ others), axis=(1, 2, 3))
    best = gains.argmax()
    # An occasion that is unlike itself from year to year needs more evidence.
    variance = max((errors @ errors - gains[best]) / len(rows), 1.0)
    # Two spells that agree are one coincidence, though each predicts the other.
    gain = gains[best] / variance / 2 * (1 - 1 / len(parts))
    return np.linalg.solve(whole[best], total)[:, 0], float(gain)

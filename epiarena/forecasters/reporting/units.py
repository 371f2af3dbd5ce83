"""Rates, percents and proportions as numbers that behave like counts, and the way back.

Models only ever see the result, which is the same whatever unit a rate is given in.
"""

from dataclasses import dataclass

import numpy as np

from epiarena.data.panel import Panel
from epiarena.data.types import Array


@dataclass(frozen=True)
class UnitSettings:
    # However smooth a series is, its mean stands for no more cases than this.
    most_cases: int = 1000
    # A share is stretched toward a point just past its bound, so that the bound stays finite.
    past_bound: float = 1.01
    # Rounding leaves no trace of the unit for an optimiser or a network to magnify.
    decimals: int = 7


SETTINGS = UnitSettings()


@dataclass(frozen=True)
class Scale:
    """Each location has its own, so that no place's size moves another's forecast."""

    sizes: tuple[float, ...] = (1.0,)
    """By location, the value that plays the part of one case; 0 if every value has been 0."""
    bound: float = np.inf

    @classmethod
    def of(cls, history: Panel, name: str) -> "Scale":
        if history.measure(name) == "count":
            return cls()
        bound = history.upper_bound(name)
        sizes = [_one_case(row[None]) for row in _unbounded(history.counts(name), bound)]
        # A place that has had only zeros borrows the least that a case comes to elsewhere.
        least = min(filter(None, sizes), default=0.0)
        return cls(tuple(size or least for size in sizes), bound)

    def per_case(self, like: Array) -> Array:
        """The sizes, never 0, to divide an array by whose first axis is the location."""
        return self._along(like) if any(self.sizes) else np.ones(1)

    def to_cases(self, values: Array) -> Array:
        if self == Scale():
            return values
        return np.round(_unbounded(values, self.bound) / self.per_case(values), SETTINGS.decimals)

    def from_cases(self, cases: Array) -> Array:
        values, limit = cases * self._along(cases), SETTINGS.past_bound * self.bound
        return values if np.isinf(limit) else -limit * np.expm1(-values / limit)

    def _along(self, like: Array) -> Array:
        return np.reshape(self.sizes, (-1, *[1] * (like.ndim - 1)))


def one_case(panel: Panel, name: str) -> float:
    """One size for all locations, never 0, for scores that add over them."""
    if panel.measure(name) == "count":
        return 1.0
    return _one_case(_unbounded(panel.counts(name), panel.upper_bound(name))) or 1.0


def _unbounded(values: Array, bound: float) -> Array:
    """A share as the hazard that would give it: the same when small, and without limit."""
    limit = SETTINGS.past_bound * bound
    return values if np.isinf(limit) else -limit * np.log1p(-np.minimum(values, bound) / limit)


def _one_case(values: Array) -> float:
    """The size of a case at which counting alone would explain the series' roughness."""
    positive = values[values > 0]
    if not positive.size:
        return 0.0
    # The root of a Poisson count has variance 1/4, and its second difference six times that.
    squares = np.diff(np.sqrt(values), n=2, axis=1) ** 2
    rough = np.nansum(squares) / max(np.sum(~np.isnan(squares)), 1) * 4 / 6
    return float(max(min(rough, positive.min()), positive.mean() / SETTINGS.most_cases))

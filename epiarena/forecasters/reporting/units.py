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
    case: float = 1.0
    """The value that plays the part of one case; 0 for a series that has only been 0."""
    bound: float = np.inf

    @classmethod
    def of(cls, history: Panel, name: str) -> "Scale":
        if history.measure(name) == "count":
            return cls()
        bound = history.upper_bound(name)
        return cls(_one_case(_unbounded(history.counts(name), bound)), bound)

    def to_cases(self, values: Array) -> Array:
        if self == Scale():
            return values
        return np.round(_unbounded(values, self.bound) / (self.case or 1.0), SETTINGS.decimals)

    def from_cases(self, cases: Array) -> Array:
        values, limit = cases * self.case, SETTINGS.past_bound * self.bound
        return values if np.isinf(limit) else -limit * np.expm1(-values / limit)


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

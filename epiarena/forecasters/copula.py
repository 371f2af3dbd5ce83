"""How errors go together over dates and places."""

from dataclasses import dataclass

import numpy as np

from epiarena.data.calendar import Calendar
from epiarena.data.types import Array


@dataclass(frozen=True, eq=False)
class Copula:
    dates: Array
    series: int

    @classmethod
    def of(cls, values: Array, calendar: Calendar, horizon: int) -> "Copula":
        steps = np.arange(1, horizon + 1)
        walk = np.sqrt(np.minimum.outer(steps, steps) / np.maximum.outer(steps, steps))
        return cls(np.linalg.cholesky(walk), len(values))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Normal scores by series, horizon and path."""
        return self.dates @ rng.standard_normal((self.series, len(self.dates), count))

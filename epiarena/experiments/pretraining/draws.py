"""Random settings and paths for a batch of simulated panels.

Time runs in half weeks. A path is indexed by time, panel and location; a setting lacks the time.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from epiarena.data.calendar import YEAR_DAYS
from epiarena.data.types import Array

TICK_DAYS = 3.5
WEEK, YEAR = 2, YEAR_DAYS / TICK_DAYS


@dataclass(frozen=True, eq=False)
class Draws:
    rng: np.random.Generator
    ticks: int
    panels: int
    locations: int

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.ticks, self.panels, self.locations

    @property
    def time(self) -> Array:
        return np.arange(self.ticks)[:, None, None]

    def uniform(self, low: float, high: float) -> Array:
        """One value for each panel."""
        return self.rng.uniform(low, high, (self.panels, 1))

    def log_uniform(self, low: float, high: float) -> Array:
        return np.exp(self.uniform(np.log(low), np.log(high)))

    def chance(self, probability: float) -> Array:
        return self.uniform(0, 1) < probability

    def local(self, sd: Array | float) -> Array:
        """A normal departure for each location."""
        return sd * self.rng.standard_normal(self.shape[1:])

    def varied(self, sd: Array | float) -> Array:
        """A factor about 1 for each location."""
        return np.exp(self.local(sd))

    @cached_property
    def linkage(self) -> Array:
        """The share of the variance in transmission that a panel's locations have in common."""
        return self.uniform(0.05, 0.9)

    @cached_property
    def time_of_year(self) -> Array:
        return (self.time / YEAR + self.uniform(0, 1)) % 1

    def span_of_year(self, start: Array | float, weeks: Array | float) -> Array:
        return (self.time_of_year - start) % 1 < weeks * WEEK / YEAR

    @cached_property
    def school_holidays(self) -> Array:
        """Less their mean. The year starts with the holiday on which reporting dips too."""
        spring = self.span_of_year(self.uniform(0.2, 0.35), self.uniform(0, 2.5))
        summer = self.span_of_year(self.uniform(0.45, 0.6), self.uniform(5, 12))
        closed = self.span_of_year(0, self.uniform(1, 3)) | spring | summer
        return closed - 0.23

    def shutdown(self) -> tuple[Array, Array]:
        """How far society has shut down, from 0 to 1, and the years since it opened again."""
        start, length = self.uniform(0, self.ticks), YEAR * self.uniform(0.5, 2.2)
        start = np.where(self.chance(min(0.035 * self.ticks / YEAR, 0.35)), start, 9 * self.ticks)
        shut = expit((self.time - start) / (WEEK * self.uniform(0.7, 3)))
        opened = expit((self.time - start - length) / (WEEK * self.uniform(2, 12)))
        return shut * (1 - opened), (self.time - start - length) / YEAR

    def season(self) -> Array:
        """A yearly wave of amplitude about 1, a little earlier or later in each location."""
        late = self.uniform(0, 1) + self.local(self.uniform(0, 0.05))
        angle = 2 * np.pi * (self.time_of_year - late).astype(np.float32)
        return np.cos(angle) + self.uniform(0, 0.7) ** 2 * np.cos(2 * angle + self.uniform(0, 7))

    def noise(self, shared: Array | float, length: int | None = None) -> Array:
        """Of variance 1, with this share of it common to a panel's locations."""
        length = length or self.ticks
        own = self.rng.standard_normal((length, *self.shape[1:]), dtype=np.float32)
        common = self.rng.standard_normal((length, self.panels, 1))
        return np.sqrt(shared) * common + np.sqrt(1 - shared) * own

    def wander(self, weeks: Array, smooth: Array | float = 0.0) -> Array:
        """A path of variance about 1 that forgets in so many weeks, and bends over `smooth`."""
        kept = np.exp(-1 / (WEEK * weeks))
        shocks = self.noise(self.linkage) * np.sqrt((1 + kept) / (1 - kept))
        shocks[0] *= np.sqrt((1 - kept) / (1 + kept))
        return faded(faded(shocks, weeks), smooth) * np.sqrt(1 + smooth / weeks)

    def events(self, yearly: Array | float) -> Array:
        """Jumps of mean size 1: some strike one location, and some all, a few weeks apart."""
        rng, rate = self.rng, yearly / YEAR
        common = rng.random((self.ticks, self.panels, 1)) < rate * self.linkage
        delays = np.abs(self.local(WEEK * self.uniform(0.3, 4))).astype(int)
        struck = np.take_along_axis(common, np.maximum(self.time - delays, 0), axis=0)
        struck |= rng.random(self.shape, dtype=np.float32) < rate * (1 - self.linkage)
        sizes = np.zeros(self.shape)
        sizes[struck] = rng.gamma(6, 1 / 6, struck.sum())
        return sizes


def faded(path: Array, weeks: Array | float) -> Array:
    """Exponentially smoothed, with a mean delay of so many weeks."""
    share, smoothed = 1 / (1 + WEEK * weeks), np.array(path, dtype=float)
    for tick in range(1, len(path)):
        smoothed[tick] = smoothed[tick - 1] + share * (smoothed[tick] - smoothed[tick - 1])
    return smoothed

"""The dates up to an origin as they may end up, once their reports are revised."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.paths import in_order_of
from epiarena.forecasters.reporting.nowcast import revision_errors, revision_scatter
from epiarena.forecasters.reporting.signals import Signal

CLOSEST = 0.5
"""The most that a revision and the next date's value are taken to be correlated."""
FREEDOM, FURTHEST = 3, 5.0
"""Most revisions are small and a few huge, so they follow Student's t, up to so many scales."""


@dataclass(frozen=True, eq=False)
class Past:
    """Both arrays are by location and date."""

    values: Array
    errors: Array
    """The scale of the error in each value's log."""
    cushion: float
    """What is added before a log is taken."""
    bound: float

    @classmethod
    def of(cls, history: Panel, target: str, as_reported: bool) -> "Past":
        values = history.counts(target)
        errors = np.zeros(values.shape)
        if completed := Signal(history, target, as_reported=as_reported, is_target=True).nowcast:
            values, errors = completed.values, completed.date_errors
        elif not as_reported:
            errors = revision_errors(history, target)
        if (usual := revision_scatter(history, target)) is not None:
            # The standard deviation is ruled by the huge ones.
            errors = errors * np.minimum(usual / np.fmax(errors[:, -1], 1e-9), 1)[:, None]
        cushion = float(history.measure(target) == "count")
        return cls(values, np.nan_to_num(errors), cushion, history.upper_bound(target))

    def at(self, steps: Array, scores: Array) -> Array:
        """By location, step and normal score. The origin is step 0."""
        positions = self.values.shape[1] - 1 + steps
        values = np.where(positions >= 0, self.values[:, positions.clip(0)], np.nan)[..., None]
        scores = stdtrit(FREEDOM, ndtr(scores)).clip(-FURTHEST, FURTHEST)
        factors = np.exp(self.errors[:, positions.clip(0), None] * scores)
        drawn = np.clip((values + self.cushion) * factors - self.cushion, 0, self.bound)
        return np.rint(drawn) if self.cushion else drawn

    def before(self, paths: Array, dates: int, rng: np.random.Generator) -> Array:
        """So many last dates, drawn for each path, and then the paths.

        A revision passes whole into a forecast, so they correlate as the ratio of their spreads.
        """
        count, first = paths.shape[-1], np.nan_to_num(paths[:, 0])
        even = ndtri((np.arange(count) + 0.5) / count)
        ranks = in_order_of(first + 1e-9 * rng.random(first.shape), even)
        low, high = np.quantile(first, [0.16, 0.84], axis=1) + max(self.cushion, 1e-9)
        spread = np.maximum(np.log(high / low) / 2, 1e-9)
        link = np.minimum(self.errors[:, -1] / spread, CLOSEST)[:, None]
        mixed = link * ranks + np.sqrt(1 - link**2) * rng.standard_normal(first.shape)
        drawn = self.at(np.arange(1 - dates, 1), in_order_of(mixed, even)[:, None])
        return np.concatenate([drawn, paths], axis=1)

"""Quantiles for a model that gives only points, from its own errors in the history."""

from dataclasses import dataclass

import numpy as np

from epiarena.data.calendar import Calendar
from epiarena.data.types import Array
from epiarena.forecasters.forecast import LEVELS, NORMAL_SCORES
from epiarena.forecasters.transforms import values_at


@dataclass(frozen=True)
class IntervalSettings:
    fewest_errors: int = 5
    error_memory_days: int = 182
    error_memory_dates: int = 24
    # With too few errors to go by, the root of the first value is taken to be out by this share.
    prior_error: float = 0.1


SETTINGS = IntervalSettings()


def remembered(calendar: Calendar) -> int:
    """How many past dates give errors: half a year's, and of months enough for a quantile."""
    return max(calendar.steps(SETTINGS.error_memory_days), SETTINGS.error_memory_dates)


def outcomes_after(values: Array, origins: Array, horizon: int) -> Array:
    """What followed each origin (a position on the last axis), by horizon; NaN past the end."""
    return values_at(values, origins[:, None] + np.arange(1, horizon + 1))


def quantiles_from_errors(points: Array, past_points: Array, outcomes: Array) -> Array:
    """Quantiles centred on `points`, as wide as past errors were on the square-root scale.

    `past_points` and `outcomes` have a row per past origin and a column per horizon.
    """
    errors = np.sort(np.abs(np.sqrt(outcomes) - np.sqrt(np.maximum(past_points, 0))), axis=0)
    counts = np.sum(~np.isnan(errors), axis=0)
    spread = np.empty((len(points), len(LEVELS)))
    known, known_at = SETTINGS.prior_error * np.sqrt(max(points[0], 0)) * np.abs(NORMAL_SCORES), 0
    for step, count in enumerate(counts):
        if count >= SETTINGS.fewest_errors:
            ranks = np.abs(2 * LEVELS - 1) * (count + 1)
            known = np.interp(ranks, np.arange(count + 1), np.append(0.0, errors[:count, step]))
            known_at = step
        # Past the horizons that the history can check, errors grow like a random walk's.
        spread[step] = known * np.sqrt((step + 1) / (known_at + 1))
    roots = np.sqrt(np.maximum(points, 0))[:, None] + np.sign(NORMAL_SCORES) * spread
    return np.maximum(roots, 0) ** 2

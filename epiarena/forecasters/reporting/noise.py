"""What reporting adds to a forecast's spread. Quantiles run along the last axis."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from epiarena.data.types import Array
from epiarena.forecasters.forecast import LEVELS, STANDARD_LEVELS, extrapolated, normal_scores
from epiarena.forecasters.reporting.weekdays import centred_mean

# The standard deviation of the square root of a Poisson count.
COUNTING_NOISE = 0.5
# A median of zero stands for a mean of at least this, so that its 95% interval reaches a case.
LEAST_MEAN = 0.05


@dataclass(frozen=True)
class ScatterSettings:
    scatter_days: int = 42
    # Scatter is measured about a trend and a pattern fitted to the same days, which understates it.
    unseen: float = 1.4


SETTINGS = ScatterSettings()


def heavy_tailed(levels: tuple[float, ...] | Array) -> Array:
    """Quantiles of Student's t with 4 degrees of freedom, whose mean absolute value is 1."""
    return stdtrit(4, np.clip(levels, 1e-6, 1 - 1e-6))


HEAVY_TAILED = heavy_tailed(LEVELS)


def with_counting_noise(quantiles: Array, levels: tuple[float, ...] = STANDARD_LEVELS) -> Array:
    """No forecast of a count is surer than Poisson noise about its median allows."""
    scores = normal_scores(levels)
    root = np.sqrt(np.maximum(extrapolated(quantiles, levels, [0.5]), 0))
    chance = np.maximum(root + COUNTING_NOISE * scores, 0) ** 2
    # The normal curve would put part of a case at levels where Poisson's law has none.
    has_none = np.asarray(levels) <= np.exp(-np.maximum(root**2, LEAST_MEAN))
    chance = np.where(has_none & (np.asarray(levels) != 0.5), 0.0, chance)
    return np.where(scores > 0, np.maximum(quantiles, chance), np.minimum(quantiles, chance))


def daily_scatter(values: Array) -> Array:
    """By location, the mean distance in logs of recent days from their week's mean."""
    if values.shape[1] < 7:
        return np.zeros(len(values))
    errors = np.abs(np.log1p(values) - np.log1p(np.maximum(centred_mean(values), 0)))
    errors = errors[:, 3:-3][:, -SETTINGS.scatter_days :]
    return (
        SETTINGS.unseen
        * np.nansum(errors, axis=1)
        / np.maximum(np.sum(~np.isnan(errors), axis=1), 1)
    )


def widened(quantiles: Array, errors: Array, levels: tuple[float, ...] = STANDARD_LEVELS) -> Array:
    """With an independent error added, whose quantiles in logs are `errors`."""
    logs = np.log1p(quantiles)
    centre = extrapolated(logs, levels, [0.5])
    # Upward it is added to the fourth root, since in logs a heavy tail would explode.
    errors = np.where(errors > 0, 4 * np.log1p(np.abs(errors) / 4), errors)
    offsets = np.sign(normal_scores(levels)) * np.hypot(logs - centre, errors)
    return np.maximum(np.expm1(centre + offsets), 0)

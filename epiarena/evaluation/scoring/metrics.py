"""Formulas of observations and forecasts, in numpy alone. Undefined is NaN, never 0.

Point metrics reduce the last axis and pass over pairs in which either side is NaN. Path scores take
observations by location and date, and paths by location, date and path. They pass over the dates
that were not observed.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from epiarena.data.types import Array

ALL_PAIRS = 128
"""Up to this many paths, the energy score takes every pair of them."""
LEAST_PARTNERS = 16


def ratio(numerator: Array, denominator: Array) -> Array:
    """A quotient that is NaN where the denominator is zero."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(denominator == 0, np.nan, numerator / denominator)


def mean(values: Array, axis: int | tuple[int, ...] = -1) -> Array:
    """The mean of the values that are not NaN; NaN, without a warning, if there are none."""
    present = ~np.isnan(values)
    return ratio(np.sum(values, axis=axis, where=present), np.sum(present, axis=axis))


def median(values: Array) -> Array:
    """As `mean`, along the last axis. On small tables it is much faster than `np.nanmedian`."""
    count = np.sum(~np.isnan(values), axis=-1, keepdims=True)
    middle = np.concatenate([(count - 1) // 2, count // 2], axis=-1)
    return np.take_along_axis(np.sort(values), middle, axis=-1).mean(axis=-1)


def geometric_mean(ratios: Array) -> Array:
    # One location with no error at all would make any model look perfect, so it is passed over.
    logs = mean(np.log(np.where(ratios > 0, ratios, np.nan)))
    return np.where(np.isnan(logs) & (ratios == 0).any(axis=-1), 0.0, np.exp(logs))


def _paired(observed: Array, predicted: Array) -> tuple[Array, Array]:
    missing = np.isnan(observed) | np.isnan(predicted)
    return np.where(missing, np.nan, observed), np.where(missing, np.nan, predicted)


def rmse(observed: Array, predicted: Array) -> Array:
    return np.sqrt(mean((observed - predicted) ** 2))


def mape(observed: Array, predicted: Array) -> Array:
    """In percent, over the observations that are not zero."""
    return 100 * mean(np.abs(ratio(observed - predicted, observed)))


def nmse(observed: Array, predicted: Array) -> Array:
    observed, predicted = _paired(observed, predicted)
    return ratio(mean((observed - predicted) ** 2), mean(observed) * mean(predicted))


def nmse_sum(observed: Array, predicted: Array) -> Array:
    """The form with sums in place of means, which shrinks as the series grows longer."""
    return ratio(nmse(observed, predicted), np.sum(~np.isnan(observed - predicted), axis=-1))


def r2(observed: Array, predicted: Array) -> Array:
    observed, predicted = _paired(observed, predicted)
    # Rounding can leave a constant series a tiny variance, so test the range instead.
    varies = np.fmax.reduce(observed, axis=-1) > np.fmin.reduce(observed, axis=-1)
    variance = mean((observed - mean(observed)[..., None]) ** 2)
    return 1 - ratio(mean((observed - predicted) ** 2), np.where(varies, variance, 0.0))


def wis(observed: Array, quantiles: Array, levels: Array) -> Array:
    """The weighted interval score of each forecast: twice its mean pinball loss."""
    error = observed[..., None] - quantiles
    return 2 * (error @ levels - np.minimum(error, 0).sum(axis=-1)) / len(levels)


def wis_parts(
    observed: Array, quantiles: Array, levels: Array, centre: Array
) -> tuple[Array, Array, Array]:
    """Spread, overprediction and underprediction, which sum to the WIS. `centre` is the median."""
    total = wis(observed, quantiles, levels)
    # The spread is what the forecast would score if the outcome fell on its median.
    spread = np.minimum(wis(centre, quantiles, levels), total)
    miss = total - spread
    return spread, miss * (observed < centre), miss * (observed > centre)


def covered(observed: Array, lower: Array, upper: Array) -> Array:
    """1 where the interval holds the observation, 0 where it does not."""
    return np.where(np.isnan(observed + lower), np.nan, (lower <= observed) & (observed <= upper))


def covered_by_paths(observed: Array, paths: Array) -> Array:
    """As `covered`, for the central 90% of the paths, which are the last axis."""
    return covered(observed, *np.quantile(paths, [0.05, 0.95], axis=-1))


def total_covered_by_paths(observed: Array, paths: Array) -> Array:
    """The same for the total over the observed dates, if there are two or more."""
    seen = ~np.isnan(observed)
    total = np.where(seen.sum(axis=1) > 1, np.nansum(observed, axis=1), np.nan)
    return covered_by_paths(total, np.sum(paths, axis=1, where=seen[..., None]))


def energy(observed: Array, paths: Array) -> Array:
    """The mean distance from a path to what happened, less half that between two paths."""
    seen, count = ~np.isnan(observed), paths.shape[-1]
    errors = np.where(seen[..., None], paths - observed[..., None], 0)
    # The paths are shuffled into a ring, and each is paired with the next few. Every pair is then
    # as likely as any other, even if neighbouring paths are alike or are copies.
    partners = min(count - 1, max(LEAST_PARTNERS, ALL_PAIRS**2 // count))
    order = np.random.default_rng(0).permutation(count)
    ring = np.take(errors, np.append(order, order[:partners]), axis=-1)
    apart = sum(
        _mean_length(ring[..., :count] - ring[..., step : step + count])
        for step in range(1, partners + 1)
    )
    # The score is that of the paths as given, so a pair may also be one path twice.
    between = apart / max(partners, 1) * (count - 1) / count
    return np.where(seen.any(axis=1), _mean_length(errors) - between / 2, np.nan)


def _mean_length(vectors: Array) -> Array:
    return np.sqrt(np.einsum("ldp,ldp->lp", vectors, vectors)).mean(axis=1)


def variogram(observed: Array, paths: Array) -> Array:
    """Of order 0.5: over ordered pairs of dates, the squared error in the root of their gap."""

    def roots(values: Array, lag: int) -> Array:
        return np.sqrt(np.abs(values[:, lag:] - values[:, :-lag]))

    total = np.zeros(len(observed))
    for lag in range(1, observed.shape[1]):
        happened, expected = roots(observed, lag), roots(paths, lag).mean(axis=2)
        total += 2 * np.sum((expected - happened) ** 2, axis=1, where=~np.isnan(happened))
    return np.where(np.sum(~np.isnan(observed), axis=1) > 1, total, np.nan)

"""Sample paths that agree with a forecast's quantiles. Paths and levels run along the last axis."""

import numpy as np
from scipy.special import ndtri

from epiarena.data.types import Array
from epiarena.forecasters.forecast import extrapolated


def resampled(paths: Array, count: int, seed: int) -> Array:
    """So many of the paths, whole. None is taken twice until all are taken."""
    own = paths.shape[-1]
    if own == count:
        return paths
    # At random, since a model may have listed its paths from low to high.
    chosen = np.resize(np.random.default_rng(seed).permutation(own), count)
    return paths[..., np.sort(chosen)]


def in_order_of(ranking: Array, ascending: Array) -> Array:
    """The values, placed so that each path has the rank that it has in `ranking`."""
    placed = np.empty(ranking.shape)
    np.put_along_axis(placed, np.argsort(ranking, axis=-1), ascending, axis=-1)
    return placed


def from_quantiles(
    quantiles: Array, levels: tuple[float, ...], ranking: Array, rng: np.random.Generator
) -> Array:
    """Each of N paths takes its value from another Nth of the distribution, so few still fit it."""
    count = ranking.shape[-1]
    chances = (np.arange(count) + rng.random(count)) / count
    return in_order_of(ranking, extrapolated(quantiles, levels, chances))


def widened_paths(
    paths: Array, before: Array, after: Array, levels: tuple[float, ...], rng: np.random.Generator
) -> Array:
    """Paths with the quantiles `before` get independent noise, until theirs are `after`."""
    if np.allclose(before, after, equal_nan=True):
        return paths
    chances = (np.arange(paths.shape[-1]) + 0.5) / paths.shape[-1]
    ascending = np.sort(paths, axis=-1) + extrapolated(after - before, levels, chances)
    # Noise far below any real difference orders the paths that are equal.
    scores = in_order_of(paths + 1e-9 * rng.random(paths.shape), ndtri(chances))
    old, new = (np.ptp(np.sqrt(own), axis=-1, keepdims=True) for own in (before, after))
    added = np.sqrt(np.maximum(new**2 - old**2, 0))
    ranking = np.maximum(old, 1e-9) * scores + added * rng.standard_normal(paths.shape)
    return in_order_of(ranking, ascending)


def are_independent(paths: Array) -> bool:
    """Whether nothing but chance links the locations' paths. They start with the location."""
    totals = _totals(paths)
    totals = totals[np.ptp(totals, axis=1) > 0]
    (places, count), pairs = totals.shape, len(totals) * (len(totals) - 1) / 2
    if not pairs:
        return False
    scores = (totals - totals.mean(axis=1, keepdims=True)) / totals.std(axis=1, keepdims=True)
    mean_correlation = (np.mean(scores.sum(axis=0) ** 2) - places) / (2 * pairs)
    return bool(abs(mean_correlation) < 4 / np.sqrt(count * pairs))


def paired_as(paths: Array, ranking: Array) -> Array:
    """Each location's paths, whole, numbered so that they rank as its paths in `ranking` do."""
    order = in_order_of(ranking.sum(axis=(1, 2)), np.argsort(_totals(paths), axis=-1))
    return np.take_along_axis(paths, order.astype(int)[:, None, None], axis=-1)


def _totals(paths: Array) -> Array:
    return np.nansum(np.sqrt(paths), axis=(1, 2))

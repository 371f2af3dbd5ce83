"""Whether a difference in scores could be chance.

First Student's t for the mean of a series by origin, whose neighbours are alike. On it rest the
interval of a relative score, the paired tests, and the set of models that cannot be told from the
best. Losses are indexed by model and origin unless a function says otherwise.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.fft import dct
from scipy.linalg import toeplitz
from scipy.special import exprel, stdtr, stdtrit

from epiarena.data.types import Array
from epiarena.evaluation.scoring import metrics

LEAST_ORIGINS = 6
LEAST_STRETCHES = 3
"""Of origins that forecast no date in common."""
ROTATIONS = 5000


def overlap_of(origins: Array, horizon: int) -> int:
    """The most origins that forecast the same date. They are calendar positions, in order."""
    ends = origins.searchsorted(origins + horizon)
    return int(np.max(ends - np.arange(len(origins)), initial=1))


def enough(origins: int, overlap: int) -> bool:
    """Whether there are enough origins for an interval or a test."""
    return origins >= max(LEAST_ORIGINS, LEAST_STRETCHES * overlap)


def components(series: Array, overlap: int) -> Array:
    """Along the last axis: the mean, then cosine components that each have the mean's variance.

    Slow cosines are nearly independent however persistent a series is, so they stand in for the
    independent observations that Student's t needs.
    """
    return series @ _cosines(series.shape[-1], overlap)


def p_values(parts: Array) -> Array:
    """Two-sided, for a mean of zero, from `components`."""
    mean, error = np.abs(parts[..., 0]), _standard_error(parts)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(mean == 0, 1.0, 2 * stdtr(parts.shape[-1] - 1, -mean / error))


def margin(parts: Array) -> Array:
    """Half the width of the mean's 95% interval, from `components`."""
    return stdtrit(parts.shape[-1] - 1, 0.975) * _standard_error(parts)


def _standard_error(parts: Array) -> Array:
    return np.sqrt(np.mean(parts[..., 1:] ** 2, axis=-1))


@lru_cache(maxsize=8)
def _cosines(origins: int, overlap: int) -> Array:
    # A season is too short to estimate persistence from, so a high value is assumed: 0.54 with no
    # overlap, since a model misreads a wave for weeks running, and 0.63 with an overlap of four.
    # It is set by the simulation in benchmarks/, to keep false findings under 8%.
    persistence = (overlap + 6) / (overlap + 12)
    # Overlap smooths away the fast cosines, which would then understate the variance.
    count = 2 * origins // max(4, overlap)
    cosines = dct(np.eye(origins), norm="ortho")[:, : count + 1]
    variances = np.sum(cosines * (toeplitz(persistence ** np.arange(origins)) @ cosines), axis=0)
    return cosines * np.sqrt(variances[0] / variances / origins)


def log_ratios(own: Array, reference: Array) -> Array:
    """Differences by origin, scaled so that their mean is the log of the relative score.

    Losses are indexed by origin and group, and the score is a geometric mean over groups. As in
    that mean, a group where either side has no loss at all is passed over.
    """
    ours, theirs = own.mean(axis=0), reference.mean(axis=0)
    kept = (ours > 0) & (theirs > 0)
    # The logarithmic mean of a and b, (a - b) / log(a / b), in a form that allows a = b.
    scale = theirs[kept] * exprel(np.log(ours[kept]) - np.log(theirs[kept]))
    return metrics.mean(difference(own, reference)[:, kept] / scale)


def difference(own: Array, rival: Array) -> Array:
    """Zero where only rounding tells two routes to the same forecast apart."""
    return np.where(np.isclose(own, rival, rtol=1e-9, atol=0), 0.0, own - rival)


def relative_interval(own: Array, reference: Array, overlap: int) -> tuple[float, float]:
    """95% bounds on the score of `log_ratios`. They leave out 1 just when the test rejects."""
    if not enough(len(own), overlap) or not np.isfinite(own + reference).all():
        return np.nan, np.nan
    parts = components(log_ratios(own, reference), overlap)
    with np.errstate(over="ignore"):
        low, high = np.exp(parts[0] + np.array([-1, 1]) * margin(parts))
    return float(low), float(high)


def paired_tests(losses: Array, overlap: int, yardsticks: Sequence[int]) -> tuple[Array, Array]:
    """Two-sided p-values by model and rival: alone, and adjusted within the pair's family.

    The pairs with each of `yardsticks` are a family of their own, and the rest are one more.
    """
    alone, adjusted = np.full((2, len(losses), len(losses)), np.nan)
    if len(losses) < 2 or not enough(losses.shape[1], overlap):
        return alone, adjusted
    first, second, parts = _pairs(losses, overlap)
    families = np.full(len(parts), -1)
    for model in reversed(yardsticks):
        families[(first == model) | (second == model)] = model
    alone[first, second] = p_values(parts)
    for family in np.unique(families):
        own = families == family
        adjusted[first[own], second[own]] = step_down(parts[own])
    return np.fmin(alone, alone.T), np.fmin(adjusted, adjusted.T)


def step_down(parts: Array) -> Array:
    """Westfall and Young's max-t: each test is held against the largest of those no stronger."""
    observed, rotated = _rotated(parts)
    order = np.argsort(observed, kind="stable")
    exceeded = np.mean(np.maximum.accumulate(rotated[order]) >= observed[order, None], axis=1)
    adjusted = np.empty(len(parts))
    adjusted[order] = np.maximum.accumulate(exceeded[::-1])[::-1]
    # Sampling must not bring an adjusted p-value below the test's own, which is exact.
    return np.maximum(adjusted, p_values(parts))


def tied_with_best(losses: Array, ranks: Array, overlap: int, level: float) -> Array:
    """Hansen, Lunde and Nason's model confidence set, and every model ranked above a member."""
    kept = np.ones(len(losses), dtype=bool)
    if len(losses) < 2 or not enough(losses.shape[1], overlap):
        return kept
    first, second, parts = _pairs(losses, overlap)
    observed, rotated = _rotated(parts)
    worse = np.where(parts[:, 0] > 0, first, second)
    while len(pairs := np.flatnonzero(kept[first] & kept[second])):
        clearest = pairs[observed[pairs].argmax()]
        if np.mean(rotated[pairs].max(axis=0) >= observed[clearest]) >= level:
            break
        kept[worse[clearest]] = False
    # An erratic model can outlast a steadier one above it, which must not then look the worse.
    return ranks <= ranks[kept].max()


def _pairs(losses: Array, overlap: int) -> tuple[Array, Array, Array]:
    first, second = np.triu_indices(len(losses), 1)
    with np.errstate(invalid="ignore"):
        gaps = difference(losses[first], losses[second])
        # Scaled so that an exploded forecast cannot overflow. An infinite one shows nothing.
        gaps = np.nan_to_num(gaps / np.abs(gaps).max(axis=1, keepdims=True))
    return first, second, components(gaps, overlap)


def _rotated(parts: Array) -> tuple[Array, Array]:
    """Each pair's statistic, which rises with |t|, and its draws if all means were zero.

    The mean would then be a component like any other, so a random rotation of the components is
    as likely as the data. One rotation for all pairs keeps the correlation between them.
    """
    lengths = np.linalg.norm(parts, axis=1, keepdims=True)
    directions = (parts / np.where(lengths > 0, lengths, 1)).astype(np.float32)
    return np.abs(directions[:, 0]), np.abs(directions @ _directions(parts.shape[1]))


@lru_cache(maxsize=8)
def _directions(size: int) -> Array:
    draws = np.random.default_rng(0).normal(size=(size, ROTATIONS))
    return (draws / np.linalg.norm(draws, axis=0)).astype(np.float32)

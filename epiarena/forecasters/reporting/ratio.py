"""Two noisy readings of one epidemic, whose ratio drifts: how much of a gap is the target's error.

The log of the ratio is a random walk, seen through both series' noise. A Kalman filter follows it.
Arrays are logs by location and date.
"""

from dataclasses import dataclass

import numpy as np

from epiarena.data.types import Array
from epiarena.forecasters.transforms import lagged, mean_or_zero


@dataclass(frozen=True)
class RatioSettings:
    # The drifts to choose from: standard deviations of the log ratio's change in one date.
    drifts: tuple[float, ...] = (0.01, 0.02, 0.035, 0.05, 0.07, 0.1, 0.14, 0.2, 0.3, 0.5)
    # A gap of this many standard deviations is a fault or a new definition, and not noise.
    surprise: float = 4.0
    # The weight, in dates, of all locations' noise in the estimate of each one's own.
    pooled_dates: int = 10
    # A signal counts for nothing until its worth is this many standard errors.
    convincing: float = 2.5
    fewest_dates: int = 16
    # It must match the target better on the same date than when moved by so many dates.
    lead: int = 2


SETTINGS = RatioSettings()


@dataclass(frozen=True, eq=False)
class Ratio:
    gaps: Array
    """How far the target lies above what the signal and the earlier ratios lead one to expect."""
    signal_moves: Array
    """How far the signal lies above its own earlier values, averaged with the same weights."""
    expected: Array
    """What they lead one to expect, even where the target is missing."""
    variances: Array
    """Of the gaps."""
    gains: Array
    """The share of each gap that is taken for a lasting change in the ratio."""
    noise: Array
    """The variance of the target's own error."""

    @property
    def breaks(self) -> Array:
        """Where the ratio starts afresh, since noise cannot explain the gap."""
        return self.gaps**2 > SETTINGS.surprise**2 * self.variances

    @property
    def is_usable(self) -> Array:
        return ~np.isnan(self.gaps) & ~self.breaks

    @property
    def errors(self) -> Array:
        """The target's likeliest error on each date, judged by the dates on both sides."""
        pulls = np.where(self.is_usable, self.gaps / self.variances, 0)
        later = np.zeros(len(pulls))
        for at in reversed(range(pulls.shape[1])):
            pulls[:, at] -= self.gains[:, at] * later * self.is_usable[:, at]
            later = np.where(self.breaks[:, at], 0, later + pulls[:, at])
        return self.noise * pulls

    @property
    def error_variances(self) -> Array:
        """What is left of `noise` once the gap is known."""
        return self.noise * (1 - np.where(self.is_usable, self.noise / self.variances, 0))


def likeliest_ratio(logs: Array, unsettled: Array, shape: Array) -> Ratio:
    """With one drift for all locations, and each one's own noise in proportion to `shape`.

    `logs` holds the target and the signal, and `unsettled` the variances of revisions to come.
    """
    drifts = np.square(SETTINGS.drifts)[:, None, None]
    # What the series share cancels in the ratio, so each one's bends show its own part of the rest.
    bends = np.diff(logs, n=2) / np.sqrt(shape[:, 1:-1])
    bend = bends[0] - bends[1]
    is_wild = np.abs(bend) > 2 * SETTINGS.surprise * _pooled(np.abs(bend))
    bend = np.where(is_wild, np.nan, bend)
    rough = np.maximum(_pooled(bend**2), 1e-12)
    share = np.clip(_pooled(bends[0] * bend) / rough, 0, 1)
    # A second difference has six times the variance of noise, and twice that of a random walk.
    weights = mean_or_zero(np.where(np.isnan(bend), np.nan, 1 / shape[:, 1:-1]))
    drifting = 2 * drifts * weights[:, None]
    noise = np.maximum(rough - drifting, 0) / 6 * shape
    own = share * noise + unsettled[0]
    gaps, moves, expected, variances, gains = _filtered(
        logs, noise + unsettled.sum(axis=0), drifts[..., 0]
    )
    misfit = np.minimum(gaps**2 / variances, SETTINGS.surprise**2) + np.log(variances)
    best = np.argmin(np.nansum(misfit, axis=(1, 2)))
    return Ratio(gaps[best], moves[best], expected[best], variances[best], gains[best], own[best])


def _pooled(terms: Array) -> Array:
    """Each location's mean, drawn toward that of all."""
    counts, weight = np.sum(~np.isnan(terms), axis=1), SETTINGS.pooled_dates
    overall = mean_or_zero(terms.ravel())
    return ((np.nansum(terms, axis=1) + weight * overall) / (counts + weight))[:, None]


def _filtered(logs: Array, noise: Array, drifts: Array) -> Array:
    """The first five fields of a `Ratio`, each by drift, location and date."""
    found = np.empty((5, *noise.shape))
    ratio, signal = np.full((2, *noise.shape[:2]), np.nan)
    doubt = np.zeros(noise.shape[:2])
    for at in range(noise.shape[2]):
        seen, own = logs[0, :, at] - logs[1, :, at], noise[..., at]
        gap, variance = seen - ratio, doubt + drifts + own
        is_missing = np.isnan(seen)
        is_fresh = ~is_missing & ~(gap**2 <= SETTINGS.surprise**2 * variance)
        gain = np.where(is_missing, 0, 1 - own / variance)
        move = logs[1, :, at] - signal
        found[..., at] = gap, move, logs[1, :, at] + ratio, variance, gain
        ratio = np.where(is_fresh, seen, ratio + gain * np.nan_to_num(gap))
        signal = np.where(is_fresh, logs[1, :, at], signal + gain * np.nan_to_num(move))
        doubt = np.where(is_fresh, own, (1 - gain) * (doubt + drifts))
    return found


def in_step(logs: Array, shape: Array) -> bool:
    """Whether the signal tells of the target's own dates, as cases do not of deaths."""
    lead = SETTINGS.lead
    target, signal = (logs - lagged(logs, lead, np.nan)) / np.sqrt(shape)
    pairs = (
        (target, signal),
        (target, lagged(signal, lead, np.nan)),
        (lagged(target, lead, np.nan), signal),
    )
    products = np.array([ours * theirs for ours, theirs in pairs])
    same, *moved = np.nansum(products[:, ~np.isnan(products).any(axis=0)], axis=1)
    return bool(same > max(*moved, 0))


def worth(ratio: Ratio, target: Array, shape: Array) -> float:
    """From 0 to 1: the share of the signal's past corrections that the next date bore out.

    The target's own past is in the regression too, so a signal gets no credit for what mere
    smoothing would give.
    """
    weight = ratio.noise / ratio.variances
    growth = target - lagged(target, 1, np.nan)
    columns = [
        weight * ratio.signal_moves,
        weight * (ratio.gaps + ratio.signal_moves),
        growth,
        lagged(growth, 1, np.nan),
        lagged(growth, 2, np.nan),
    ]
    scale = np.sqrt(shape[:, :-1])
    inputs = np.stack(columns, axis=-1)[:, :-1] / scale[..., None]
    outcome = growth[:, 1:] / scale
    known = ratio.is_usable[:, :-1] & ratio.is_usable[:, 1:] & ~np.isnan(inputs).any(axis=-1)
    if known.any(axis=0).sum() < SETTINGS.fewest_dates:
        return 0.0
    inputs, outcome = np.where(known[..., None], inputs, 0), np.where(known, outcome, 0)
    influence = inputs @ np.linalg.pinv(np.einsum("ldi,ldj->ij", inputs, inputs), rcond=1e-10)
    slopes = np.einsum("ldi,ld->i", influence, outcome)
    # Locations share their surprises, so the evidence is counted in dates.
    variance = np.sum(np.sum(influence[..., 0] * (outcome - inputs @ slopes), axis=0) ** 2)
    if slopes[0] <= 1e-6:
        return 0.0
    return float(min(slopes[0], 1) * max(1 - SETTINGS.convincing**2 * variance / slopes[0] ** 2, 0))

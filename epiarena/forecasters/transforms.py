"""Arithmetic on series that the models share. It only ever sees a history already cut."""

from typing import Literal, TypeAlias

import numpy as np
from scipy.special import boxcox1p, inv_boxcox1p

from epiarena.data.types import Array

Transform: TypeAlias = Literal["log", "fourth-root", "sqrt", "none"]
POWERS = {"log": 0.0, "fourth-root": 0.25, "sqrt": 0.5, "none": 1.0}
MOST_GROWTH = 50


def fill_gaps(values: Array) -> Array:
    """Interpolate NaN along the last axis and hold the ends. A row of NaN becomes zeros."""
    filled = np.array(values, dtype=float)
    for row in filled.reshape(-1, filled.shape[-1]):
        missing = np.isnan(row)
        if missing.all():
            row[:] = 0.0
        elif missing.any():
            row[missing] = np.interp(
                np.flatnonzero(missing), np.flatnonzero(~missing), row[~missing]
            )
    return filled


def long_gaps(values: Array, longest: int) -> Array:
    """Where over `longest` values in a row are missing between two others, along the last axis.

    What happened there is unknown. A line drawn across would pass for a time of no growth.
    """
    missing, positions = np.isnan(values), np.arange(values.shape[-1])
    before = np.maximum.accumulate(np.where(missing, -np.inf, positions), axis=-1)
    after = np.minimum.accumulate(np.where(missing, np.inf, positions)[..., ::-1], axis=-1)
    lengths = after[..., ::-1] - before - 1
    return (lengths > longest) & np.isfinite(lengths)


def trailing_mean(values: Array, width: int) -> Array:
    """The mean of the observed values among the last `width`; NaN if there are none."""

    def window_sums(terms: Array) -> Array:
        sums = np.cumsum(terms, axis=-1)
        sums[..., width:] = sums[..., width:] - sums[..., :-width]
        return sums

    observed = ~np.isnan(values)
    counts = window_sums(observed.astype(float))
    sums = window_sums(np.where(observed, values, 0.0))
    return np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=counts > 0)


def carry_forward(values: Array) -> Array:
    """Replace NaN along the last axis by the last value before it."""
    positions = np.where(np.isnan(values), 0, np.arange(values.shape[-1]))
    return np.take_along_axis(values, np.maximum.accumulate(positions, axis=-1), axis=-1)


def lagged(values: Array, steps: int, before: float | None = None) -> Array:
    """Shifted later along the last axis. It starts with `before`, or else with its first value."""
    earlier = np.arange(values.shape[-1]) - steps
    held = values[..., np.maximum(earlier, 0)]
    return held if before is None else np.where(earlier < 0, before, held)


def values_at(values: Array, positions: Array) -> Array:
    """Along the last axis; NaN at a position before the first value or past the last."""
    inside = (positions >= 0) & (positions < values.shape[-1])
    return np.where(inside, values[..., np.where(inside, positions, 0)], np.nan)


def mean_or_zero(values: Array, axis: int = -1) -> Array:
    """Of the values that are not NaN; zero if there are none."""
    return np.nansum(values, axis=axis) / np.maximum(np.sum(~np.isnan(values), axis=axis), 1)


def last_observed(values: Array) -> Array:
    """The position of the last value that is not NaN, along the last axis."""
    return values.shape[-1] - 1 - np.argmax(~np.isnan(values[..., ::-1]), axis=-1)


def ceiling(counts: Array, offset: float = 1.0) -> float:
    """What no forecast may exceed. The offset leaves a series of zeros room to grow."""
    return MOST_GROWTH * (np.nanmax(counts, initial=0) + offset)


def stabilise(counts: Array, transform: Transform) -> Array:
    """Box-Cox of one plus the count, which keeps zero at zero."""
    return boxcox1p(counts, POWERS[transform])


def restore(values: Array, transform: Transform, highest: float) -> Array:
    """Back to counts, from zero to `highest`. Quantiles need no bias correction."""
    power = POWERS[transform]
    return inv_boxcox1p(np.clip(values, 0.0, boxcox1p(highest, power)), power)

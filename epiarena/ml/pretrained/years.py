"""The long history as the network reads it: each earlier year around the same date.

A year is a row of logs, less the present level: the steps before that date, then the `STEPS`.
"""

import numpy as np

from epiarena.data.types import Array
from epiarena.forecasters.transforms import trailing_mean

# The steps that are forecast. Those between them are interpolated.
STEPS = np.array([*range(1, 11), 12, 14, 17, 20, 23, 26, 30, 34, 39, 44, 48, 52])
# Each mean of the steps before a date: where it ends, and how many steps it has.
_BEHIND = [(0, 1), (-1, 1), (-2, 1), (-3, 1), (-4, 2), (-6, 3), (-9, 4), (-13, 6), (-19, 8)]
_BEHIND += [(-27, 13), (-40, 13)]
_AHEAD = [(step, 1) if step <= 10 else (step + 1, 3) for step in STEPS.tolist()]
BEHIND = len(_BEHIND)
IN_A_YEAR = BEHIND + len(STEPS)
# The present, the usual year, and so many single years.
YEARS = 7
ROWS = 2 + YEARS
# Each is given for the location, and for all locations together.
YEAR_INPUTS = ROWS * 2 * IN_A_YEAR


def usual(values: Array, year: float, ahead: int) -> Array:
    """The mean of earlier years at each step's time of year, and at so many more steps."""
    length, known = values.shape[-1] + ahead, ~np.isnan(values)
    totals, years = np.zeros((2, *values.shape[:-1], length))
    values = np.where(known, values, 0)
    for lag in np.round(np.arange(year, length, year)).astype(int):
        totals[..., lag : lag + values.shape[-1]] += values[..., : length - lag]
        years[..., lag : lag + values.shape[-1]] += known[..., : length - lag]
    return totals / np.where(years, years, np.nan)


def past_years(logs: Array, levels: Array, year: float, at: tuple[Array, Array, Array]) -> Array:
    """By example and input; NaN where unknown.

    `logs` are by panel, location and step, and their last location is all together. `at` has each
    example's panel, location and end, and `levels` its two present levels.
    """
    panels, locations, ends = at
    offsets, widths = np.array(_BEHIND + _AHEAD).T
    spans, span_of = np.unique(widths, return_inverse=True)
    lags = np.round(year * np.arange(YEARS + 1)).astype(int)
    typical = usual(logs, year, 0)

    # One missing step comes first, for the positions that have no value.
    means = np.full((2, *logs.shape[:2], logs.shape[2] + 1, len(spans)), np.nan, np.float32)
    # The mean of a year and all before it. Read a year back, it is what is usual now.
    years = np.maximum(np.arange(logs.shape[2]) // year, 0)
    with_own = np.where(np.isnan(typical), logs, (years * typical + logs) / (years + 1))
    for kind, values in enumerate((logs, np.where(np.isnan(logs), typical, with_own))):
        for column, span in enumerate(spans.tolist()):
            means[kind, :, :, 1:, column] = values if span == 1 else trailing_mean(values, span)

    moves = offsets - np.insert(lags, 1, lags[1])[:, None]
    # The usual year repeats, and a mean that would reach one step past the present stops at it.
    moves[1] -= np.round(year * np.ceil(np.maximum(moves[1] - 1, 0) / year)).astype(int)
    moves[1:][moves[1:] == 1] = 0
    positions = np.where(moves <= 0, np.maximum(ends[:, None, None] + moves + 1, 0), 0)
    strides = np.array(means.strides) // means.itemsize
    kinds = (np.arange(ROWS) == 1)[:, None]
    within = (positions * strides[3] + span_of + kinds * strides[0])[:, :, None]
    rows = np.stack([locations, np.full_like(locations, logs.shape[1] - 1)], axis=1)
    starts = panels[:, None] * strides[1] + rows * strides[2]
    found = means.ravel()[within + starts[:, None, :, None]]
    return (found - levels[:, None, :, None].astype(np.float32)).reshape(len(ends), YEAR_INPUTS)

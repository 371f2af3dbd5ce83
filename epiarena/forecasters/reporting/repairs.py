"""Undoing what reporting does to a flow: missed reports, batches, dumps and a short last date.

A report is doubted only where the series' own trend and scatter make it implausible. Arrays are
indexed by location and date, and hold counts or values scaled to behave like them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epiarena.data.calendar import DAILY, Calendar
from epiarena.data.types import Array
from epiarena.forecasters.reporting.batches import spread_batches
from epiarena.forecasters.transforms import fill_gaps


@dataclass(frozen=True)
class RepairSettings:
    # A dump is this many times the counts around it, and a short count is under this share.
    dump_ratio: float = 2.5
    shortfall: float = 0.5
    # It must also lie this many of the series' standard deviations away.
    surprise: float = 3.0
    # Added to counts before they are compared, since small ones differ by large factors.
    cushion: float = 5.0
    # The scatter, in logs, of a series that has not yet shown its own, and its weight in dates.
    usual_scatter: float = 0.3
    usual_dates: int = 3
    steep_fall: float = 0.7
    # Until a series is this long, it has not shown how fast it can rise.
    fewest_dates: int = 8


SETTINGS = RepairSettings()


@dataclass(frozen=True, eq=False)
class Repaired:
    values: Array
    """As they occurred; NaN where a report was set aside."""
    changed: dict[str, Array]
    """Which values changed, for each of the `adjustments.REASONS` that apply here."""


def repair(reported: Array, calendar: Calendar) -> Repaired:
    # The last date is on trial, and would otherwise vouch for itself.
    scatter = _scatter(reported[:, :-1])
    spread = spread_batches(reported, scatter, calendar)
    changed = {"missed": np.isnan(spread) & ~np.isnan(reported)}
    changed["batch"] = np.abs(spread - reported) > 0
    if calendar == DAILY:
        changed["dump"] = _daily_dumps(spread)
    else:
        changed["dump"] = _dumps(spread, scatter)
        changed["short"] = _short_last_date(np.where(changed["dump"], np.nan, spread), scatter)
    return Repaired(
        np.where(changed["dump"] | changed.get("short", False), np.nan, spread), changed
    )


def _scatter(values: Array) -> Array:
    """By location: how far a log count lies from the mean of its neighbours', at a robust guess."""
    logs = np.log(np.where(values > 0, values, np.nan) + SETTINGS.cushion)
    bends = np.sort(np.abs(np.diff(logs, n=2, axis=1)) / 2, axis=1)
    count = np.sum(~np.isnan(bends), axis=1)
    if not count.any():
        return np.full(len(values), SETTINGS.usual_scatter)
    own = np.nan_to_num(bends[np.arange(len(bends)), (0.68 * count).astype(int)])
    return (count * own + SETTINGS.usual_dates * SETTINGS.usual_scatter) / (
        count + SETTINGS.usual_dates
    )


def _daily_dumps(values: Array) -> Array:
    around = sliding_window_view(np.pad(fill_gaps(values), ((0, 0), (7, 7))), 15, axis=1)
    # The highest is the day itself, and the next may be a second dump.
    high = np.sort(around, axis=-1)[..., -3]
    return values > SETTINGS.dump_ratio * (high + SETTINGS.cushion)


def _dumps(values: Array, scatter: Array) -> Array:
    """From one week to the next a real epidemic can grow as much as a dump does."""
    dumps = np.zeros(values.shape, dtype=bool)
    ratio = np.maximum(SETTINGS.dump_ratio, np.exp(SETTINGS.surprise * scatter))[:, None]
    dumps[:, 1:-1] = values[:, 1:-1] > ratio * (
        np.maximum(values[:, :-2], values[:, 2:]) + SETTINGS.cushion
    )
    if values.shape[1] < SETTINGS.fewest_dates:
        return dumps
    # With no later date to tell, the last is a dump only if a busy series leaps to a record, by far
    # more than it has ever risen, while most other locations do not.
    rises = np.diff(np.log(values + SETTINGS.cushion), axis=1)
    steepest = np.fmax.reduce(rises[:, :-1], axis=1, initial=0)
    leaps = rises[:, -1] > steepest + np.log(ratio[:, 0])
    leaps &= values[:, -1] > SETTINGS.dump_ratio * np.fmax.reduce(values[:, :-1], axis=1)
    leaps &= np.fmin.reduce(values[:, -4:-1], axis=1) >= SETTINGS.cushion
    dumps[:, -1] = leaps & (leaps.sum() <= max(1, len(values) // 4))
    return dumps


def _short_last_date(values: Array, scatter: Array) -> Array:
    short = np.zeros(values.shape, dtype=bool)
    if values.shape[1] >= 3:
        earlier, before, last = values[:, -3:].T
        # A fall may go on at its pace, and a rise may have been a backlog.
        expected = np.minimum(earlier, before * np.minimum(1, (before + 1) / (earlier + 1)))
        share = np.minimum(SETTINGS.shortfall, np.exp(-1.5 * SETTINGS.surprise * scatter))
        short[:, -1] = last + 2 * np.sqrt(expected) < share * expected
    return short


def look_incomplete(values: Array, calendar: Calendar) -> Array:
    """The last dates, where they fall ever further below a steady trend, as late reports do.

    A real turn can look the same, so this only ever leads to a warning.
    """
    found = np.zeros(values.shape, dtype=bool)
    span, most = (14, 10) if calendar == DAILY else (6, 3)
    logs = np.log(values + SETTINGS.cushion)
    for count in range(min(most, values.shape[1] - span), 0, -1):
        steps, steady = np.arange(span + count) - (span - 1) / 2, logs[:, -span - count : -count]
        slopes = steady @ steps[:span] / (steps[:span] @ steps[:span])
        gaps = logs[:, -span - count :] - steady.mean(axis=1, keepdims=True)
        gaps -= slopes[:, None] * steps
        scatter = np.sqrt(np.sum(gaps[:, :span] ** 2, axis=1) / (span - 2))
        late = gaps[:, span:]
        falls = (late[:, 0] < -SETTINGS.surprise * scatter) & (np.diff(late, axis=1) < 0).all(
            axis=1
        )
        falls &= late[:, -1] < np.minimum(
            np.log(SETTINGS.shortfall), -2 * SETTINGS.surprise * scatter
        )
        # At a real peak the fall sets in gently, however far it is below the trend.
        last_step = logs[:, -1] - logs[:, -2] - np.minimum(slopes, 0)
        falls &= last_step < np.minimum(
            np.log(SETTINGS.steep_fall), -2 * SETTINGS.surprise * scatter
        )
        # An outbreak that was already ending needs no other explanation.
        falls &= (slopes * calendar.stride > np.log(SETTINGS.shortfall)) & (steady.min(axis=1) > 3)
        found[falls, -count:] = True
    return found

"""Undoing what reporting does to a flow: missed reports, batches, dumps and a short last date.

A report is doubted only where the series' own trend and scatter make it implausible, and is kept
if there is evidence that it is real. Arrays are indexed by location and date, and hold counts or
values scaled to behave like them.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epiarena.data.calendar import DAILY, Calendar
from epiarena.data.types import Array
from epiarena.forecasters.reporting.batches import spread_batches
from epiarena.forecasters.reporting.evidence import SETTINGS as EVIDENCE
from epiarena.forecasters.reporting.evidence import Evidence, scatter_of
from epiarena.forecasters.transforms import fill_gaps


@dataclass(frozen=True)
class RepairSettings:
    # A dump is this many times the counts around it, and a short count is under this share.
    dump_ratio: float = 2.5
    shortfall: float = 0.5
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
    believed: Array
    """Reports that look like artefacts, but were kept on the evidence that they are real."""
    yearly: Array
    """Those of them that recur each year."""

    @classmethod
    def untouched(cls, values: Array) -> "Repaired":
        nothing = np.zeros(values.shape, dtype=bool)
        return cls(values, {}, nothing, nothing)


def repair(reported: Array, calendar: Calendar, others: Iterable[Array] = ()) -> Repaired:
    """`others` are the other series of the same places. They are read only if there is a doubt."""
    scatter = scatter_of(reported)
    spread = spread_batches(reported, scatter, calendar)
    missed = np.isnan(spread) & ~np.isnan(reported)
    if calendar == DAILY:
        high = _daily_dumps(spread)
        low = zeros = np.zeros(reported.shape, dtype=bool)
    else:
        high = _dumps(spread, scatter)
        low = _short_last_date(np.where(high, np.nan, spread), scatter)
        zeros = missed & (reported == 0)

    values = np.where(zeros, reported, spread)
    believed, yearly = _real(Evidence(values, calendar), high, low, zeros, others)
    changed = {
        "missed": missed & ~believed,
        "batch": np.abs(spread - reported) > 0,
        "dump": high & ~believed,
        "short": low & ~believed,
    }
    return Repaired(
        np.where((high | low | zeros) & ~believed, np.nan, values), changed, believed, yearly
    )


def _real(
    evidence: Evidence, high: Array, low: Array, zeros: Array, others: Iterable[Array]
) -> tuple[Array, Array]:
    """The suspect reports that are real, and those of them that recur each year."""
    suspect = high | low | zeros
    if not suspect.any():
        return suspect, suspect
    suspect &= evidence.leaps != 0
    yearly = evidence.recurs(suspect)
    # A short date lies below even the pace of the fall before it, so that fall cannot vouch for it.
    real = yearly | evidence.goes_on(suspect & high)
    # Late reports lower every place and series at once, so these can vouch only for a rise.
    if (rises := high & suspect & ~real).any():
        real |= evidence.shows_in_other_places(rises)
        real |= evidence.shows_in_other_series(rises, others)
    return real, yearly


def _daily_dumps(values: Array) -> Array:
    around = sliding_window_view(np.pad(fill_gaps(values), ((0, 0), (7, 7))), 15, axis=1)
    # The highest is the day itself, and the next may be a second dump.
    high = np.sort(around, axis=-1)[..., -3]
    return values > SETTINGS.dump_ratio * (high + EVIDENCE.cushion)


def _dumps(values: Array, scatter: Array) -> Array:
    """From one week to the next a real epidemic can grow as much as a dump does."""
    dumps = np.zeros(values.shape, dtype=bool)
    ratio = np.maximum(SETTINGS.dump_ratio, np.exp(EVIDENCE.surprise * scatter))[:, None]
    dumps[:, 1:-1] = values[:, 1:-1] > ratio * (
        np.maximum(values[:, :-2], values[:, 2:]) + EVIDENCE.cushion
    )
    if values.shape[1] < SETTINGS.fewest_dates:
        return dumps
    # With no later date to tell, the last is a dump only if a busy series leaps to a record, by far
    # more than it has ever risen.
    rises = np.diff(np.log(values + EVIDENCE.cushion), axis=1)
    steepest = np.fmax.reduce(rises[:, :-1], axis=1, initial=0)
    leaps = rises[:, -1] > steepest + np.log(ratio[:, 0])
    leaps &= values[:, -1] > SETTINGS.dump_ratio * np.fmax.reduce(values[:, :-1], axis=1)
    leaps &= np.fmin.reduce(values[:, -4:-1], axis=1) >= EVIDENCE.cushion
    dumps[:, -1] = leaps
    return dumps


def _short_last_date(values: Array, scatter: Array) -> Array:
    short = np.zeros(values.shape, dtype=bool)
    if values.shape[1] >= 3:
        earlier, before, last = values[:, -3:].T
        # A fall may go on at its pace, and a rise may have been a backlog.
        expected = np.minimum(earlier, before * np.minimum(1, (before + 1) / (earlier + 1)))
        share = np.minimum(SETTINGS.shortfall, np.exp(-1.5 * EVIDENCE.surprise * scatter))
        short[:, -1] = last + 2 * np.sqrt(expected) < share * expected
    return short


def look_incomplete(values: Array, calendar: Calendar) -> Array:
    """The last dates, where they fall ever further below a steady trend, as late reports do.

    A real turn can look the same, so this only leads to a warning and to wider intervals.
    """
    found = np.zeros(values.shape, dtype=bool)
    span, most = (14, 10) if calendar == DAILY else (6, 3)
    logs = np.log(values + EVIDENCE.cushion)
    for count in range(min(most, values.shape[1] - span), 0, -1):
        steps, steady = np.arange(span + count) - (span - 1) / 2, logs[:, -span - count : -count]
        slopes = steady @ steps[:span] / (steps[:span] @ steps[:span])
        gaps = logs[:, -span - count :] - steady.mean(axis=1, keepdims=True)
        gaps -= slopes[:, None] * steps
        scatter = np.sqrt(np.sum(gaps[:, :span] ** 2, axis=1) / (span - 2))
        late = gaps[:, span:]
        falls = (late[:, 0] < -EVIDENCE.surprise * scatter) & (np.diff(late, axis=1) < 0).all(
            axis=1
        )
        falls &= late[:, -1] < np.minimum(
            np.log(SETTINGS.shortfall), -2 * EVIDENCE.surprise * scatter
        )
        # At a real peak the fall sets in gently, however far it is below the trend.
        last_step = logs[:, -1] - logs[:, -2] - np.minimum(slopes, 0)
        falls &= last_step < np.minimum(
            np.log(SETTINGS.steep_fall), -2 * EVIDENCE.surprise * scatter
        )
        # An outbreak that was already ending needs no other explanation.
        falls &= (slopes * calendar.stride > np.log(SETTINGS.shortfall)) & (steady.min(axis=1) > 3)
        found[falls, -count:] = True
    return found

"""The case for "this is real", which a repair has to beat.

A report's *leap* is its change, in logs, from the level before it. An artefact leaps alone. A real
event leaves a like leap somewhere else: on the next date, in other years, places or series.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import bdtrc

from epiarena.data.calendar import DAILY, MONTHLY, YEAR_DAYS, Calendar
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.reporting.units import Scale
from epiarena.forecasters.transforms import fill_gaps


@dataclass(frozen=True)
class EvidenceSettings:
    # Added to counts before they are compared, since small ones differ by large factors.
    cushion: float = 5.0
    # A change is beyond a series' scatter when it is this many standard deviations.
    surprise: float = 3.0
    # The scatter, in logs, of a series that has not yet shown its own, and its weight in dates.
    usual_scatter: float = 0.3
    usual_dates: int = 3
    # The share of a leap that must show on the next date, or in another year, place or series.
    neighbour: float = 1 / 4
    echo: float = 1 / 2
    # The share of other years, or of other places, that settles it. Some diseases skip years.
    enough: float = 1 / 3
    # Fewer places will do, if so many leap together by no more than this chance.
    coincidence: float = 0.001
    # How far a yearly event may move, and how many dates another series may lead and lag by.
    drift_days: int = 14
    lead: int = 1
    lag: int = 2
    # A rate that moves with a count to within this much, in logs, was worked out from it.
    rounding: float = 0.02


SETTINGS = EvidenceSettings()


def scatter_of(values: Array) -> Array:
    """By location: how far a log count lies from the mean of its neighbours', at a robust guess."""
    # The last date is on trial, and would otherwise vouch for itself.
    logs = np.log(np.where(values > 0, values, np.nan)[:, :-1] + SETTINGS.cushion)
    bends = np.sort(np.abs(np.diff(logs, n=2, axis=1)) / 2, axis=1)
    count = np.sum(~np.isnan(bends), axis=1)
    if not count.any():
        return np.full(len(values), SETTINGS.usual_scatter)
    own = np.nan_to_num(bends[np.arange(len(bends)), (0.68 * count).astype(int)])
    return (count * own + SETTINGS.usual_dates * SETTINGS.usual_scatter) / (
        count + SETTINGS.usual_dates
    )


def other_series(history: Panel, name: str) -> Iterator[Array]:
    """Those that may vouch for a series, in cases. Its own copy, such as its rate, may not."""
    own = history.counts(name)
    for other in history.series:
        if other == name or history.kind(other) == "covariate":
            continue
        values = history.counts(other)
        if history.measure(name) == history.measure(other) == "count":
            # One that comes from a running total has no first value.
            is_copy = np.array_equal(own[:, 1:], values[:, 1:], equal_nan=True)
        else:
            steps = np.diff(
                np.log(np.where(own > 0, own, np.nan) / np.where(values > 0, values, np.nan))
            )
            steps = np.abs(steps[~np.isnan(steps)])
            is_copy = len(steps) > 0 and bool(np.median(steps) < SETTINGS.rounding)
        if not is_copy:
            yield Scale.of(history, other).to_cases(values)


@dataclass(frozen=True, eq=False)
class Evidence:
    """Each test takes a mask of suspect reports, and returns the mask of those that it clears."""

    values: Array
    """Counts by location and date."""
    calendar: Calendar

    @cached_property
    def _logs(self) -> Array:
        return np.log(self.values + SETTINGS.cushion)

    @cached_property
    def _width(self) -> int:
        return max(self.calendar.stride, 3)

    @cached_property
    def _levels(self) -> Array:
        """The median of the dates before each date. It runs on past the last."""
        padded = np.pad(fill_gaps(self._logs), ((0, 0), (self._width, 0)), mode="edge")
        return np.sort(sliding_window_view(padded, self._width, axis=1))[..., self._width // 2]

    @cached_property
    def leaps(self) -> Array:
        return self._logs - self._levels[:, :-1]

    @cached_property
    def _noise(self) -> Array:
        return SETTINGS.surprise * scatter_of(self.values)

    @cached_property
    def clear_leaps(self) -> Array:
        """Zero where a leap is within the series' scatter."""
        return np.where(np.abs(self.leaps) <= self._noise[:, None], 0.0, self.leaps)

    def goes_on(self, suspect: Array) -> Array:
        """The date before had begun the move, or the date after is still part of it."""
        rows, at = np.nonzero(suspect)
        last, leaps = self.values.shape[1] - 1, self.leaps[rows, at]
        before = self.leaps[rows, np.maximum(at - 1, 0)] / leaps
        # A return to normal after a lull is no tail, so it must stand out from both sides.
        later = at + 2 + self._width
        sides = self._levels[rows, [at, np.where(later <= last + 1, later, at)]]
        after = np.min((self._logs[rows, np.minimum(at + 1, last)] - sides) / leaps, axis=0)
        share = np.fmax(before * (at > 0), after * (at < last))
        beyond_noise = share * np.abs(leaps) > self._noise[rows]
        return _among(suspect, beyond_noise & (share >= SETTINGS.neighbour))

    def recurs(self, suspect: Array) -> Array:
        """The place has a like leap at this time of other years."""
        rows, at = np.nonzero(suspect)
        calendar, length = self.calendar, self.values.shape[1]
        year = calendar.year if calendar == MONTHLY else YEAR_DAYS / calendar.period
        years = np.arange(1, length / year + 1)
        drift = calendar.steps(SETTINGS.drift_days)
        shifts = np.rint(year * np.r_[-years, years]).astype(int)[:, None]
        dates = at[:, None, None] + shifts + np.arange(-drift, drift + 1)
        shares = _taken(self.clear_leaps, rows, dates) / self.leaps[rows, at, None, None]
        echoes = np.any(shares >= SETTINGS.echo, axis=2).sum(axis=1)
        witnesses = np.sum(~np.isnan(shares[..., drift]), axis=1)
        return _among(suspect, echoes >= np.maximum(SETTINGS.enough * witnesses, 1))

    def shows_in_other_places(self, suspect: Array) -> Array:
        """They rise on the same date: a good share of them, or more than chance would have it."""
        rows, at = np.nonzero(suspect)
        least = SETTINGS.echo * self.leaps[rows, at]
        others = self.clear_leaps[:, at]
        others[rows, np.arange(len(rows))] = np.nan
        echoes, witnesses = np.sum(others >= least, axis=0), np.sum(~np.isnan(others), axis=0)
        ever = np.sort(self.clear_leaps[~np.isnan(self.clear_leaps)])
        rate = 1 - np.searchsorted(ever, least) / max(len(ever), 1)
        # One other place may be the total that holds this one.
        unlikely = (echoes > 1) & (bdtrc(echoes - 1, witnesses, rate) < SETTINGS.coincidence)
        return _among(suspect, unlikely | (echoes >= np.maximum(SETTINGS.enough * witnesses, 1)))

    def shows_in_other_series(self, suspect: Array, others: Iterable[Array]) -> Array:
        """Deaths or admissions, say, rise in the same place at about the same time."""
        rows, at = np.nonzero(suspect)
        dates = at[:, None] + np.arange(-SETTINGS.lead, SETTINGS.lag + 1)
        found = np.zeros(len(rows), dtype=bool)
        # Series that leap for one and the same day share a backlog: illness is not so punctual.
        is_over = (self.calendar == DAILY) & (at < self.values.shape[1] - 1)
        counts = ~(is_over[:, None] & (dates == at[:, None]))
        for values in others:
            # In smaller counts the cushion hides more of a leap.
            least = SETTINGS.neighbour * self.leaps[rows, at, None]
            leaps = _taken(Evidence(values, self.calendar).clear_leaps, rows, dates)
            found |= np.any(counts & (leaps >= least), axis=1)
        return _among(suspect, found)


def _taken(values: Array, rows: Array, dates: Array) -> Array:
    """Each row's values on its own dates, and NaN for a date outside the history."""
    inside = (dates >= 0) & (dates < values.shape[1])
    rows = rows.reshape(-1, *[1] * (dates.ndim - 1))
    return np.where(inside, values[rows, dates * inside], np.nan)


def _among(suspect: Array, chosen: Array) -> Array:
    mask = np.zeros(suspect.shape, dtype=bool)
    mask[suspect] = chosen
    return mask

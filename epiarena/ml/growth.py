"""From counts to weekly growth and back, for the pooled, neural and pretrained families.

Growth is a change in log counts, which puts large and small places on one scale. On monthly data,
read month for week. No date's value is smoothed with a later one, unless gaps are `filled`.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.base import longest_gap
from epiarena.forecasters.forecast import MEDIAN
from epiarena.forecasters.season import season_of
from epiarena.forecasters.transforms import (
    ceiling,
    fill_gaps,
    lagged,
    last_observed,
    long_gaps,
    trailing_mean,
)


@dataclass(frozen=True)
class GrowthSettings:
    # Growth that is read or predicted for one week stays within this.
    steepest: float = 1.0
    # Growth over the last few days turns sooner than growth over the whole week.
    fresh_days: int = 3
    most_weeks: int = 8
    # Past the weeks that were learned, each week keeps this share of the last one's growth.
    fade: float = 0.6

    # The families differ in the rest.
    # Whether logs are of a week's total or of its mean, and what is added first.
    summed: bool = False
    offset: float = 1.0
    # Whether gaps are interpolated, and the first value is held before the history starts.
    filled: bool = False
    # Two limits on a rebound: a weekly rise in daily counts, and what has followed earlier falls.
    fastest_rise: float = np.inf
    needs_precedent: bool = False


GROWTH = GrowthSettings()


@dataclass(frozen=True, eq=False)
class Weekly:
    """One series in every location, read a week at a time."""

    counts: Array
    """By location and date."""
    week: int
    """Dates in a week."""
    width: int
    """Dates averaged into a week's value. A level needs no averaging, which would delay it."""
    settings: GrowthSettings
    longest_gap: int

    @classmethod
    def of(cls, history: Panel, name: str, settings: GrowthSettings = GROWTH) -> "Weekly":
        week = history.calendar.stride
        width = week if history.kind(name) == "new" else 1
        return cls(history.counts(name), week, width, settings, longest_gap(history.calendar))

    @cached_property
    def unknown(self) -> Array:
        """The dates in long gaps. Whatever is `filled` in there is no evidence of growth."""
        return long_gaps(self.counts, self.longest_gap)

    def known(self, values: Array) -> Array:
        return np.where(self.unknown, np.nan, values)

    @cached_property
    def ends(self) -> Array:
        """The position of each location's latest value."""
        return last_observed(self.counts)

    @property
    def reporting(self) -> Array:
        """The rows that have any value."""
        return np.flatnonzero(~np.isnan(self.counts).all(axis=1))

    def means(self, dates: int | None = None) -> Array:
        """Of the week, or of so many dates, that ends at each date."""
        return np.maximum(trailing_mean(self.counts, dates or self.width), 0)

    def logs(self, dates: int | None = None) -> Array:
        read = replace(self, counts=fill_gaps(self.counts)) if self.settings.filled else self
        days = self.width if self.settings.summed else 1
        return np.log(days * read.means(dates) + self.settings.offset)

    def growth(self, logs: Array) -> Array:
        """Over the week to each date."""
        before = lagged(logs, self.week, None if self.settings.filled else np.nan)
        return np.clip(logs - before, -self.settings.steepest, self.settings.steepest)

    def starts(self, logs: Array) -> tuple[Array, Array]:
        """The rows and positions from which a week's growth is known."""
        rows, ends = np.nonzero(~np.isnan(logs[:, : -self.week] + logs[:, self.week :]))
        return rows, ends

    def growth_after(self, logs: Array, rows: Array, ends: Array, weeks: int) -> Array:
        """Since each of those positions, by week ahead; NaN if missing or past the last date."""
        at, last = ends[:, None] + self.week * np.arange(1, weeks + 1), logs.shape[1] - 1
        later = np.where(at <= last, logs[rows[:, None], np.minimum(at, last)], np.nan)
        return later - logs[rows, ends, None]

    def most_growth(self, logs: Array, weeks: int) -> Array:
        """The limit on a rebound from the latest value, by location and week ahead."""
        ahead = np.arange(1, weeks + 1)
        pace = self.settings.fastest_rise if self.width > 1 else np.inf
        limits = np.tile(pace * ahead, (len(logs), 1))
        if self.settings.needs_precedent:
            fell = logs < lagged(logs, self.week)
            rises = ((logs[:, n:] - logs[:, :-n])[fell[:, :-n]] for n in self.week * ahead)
            largest = [np.fmax.reduce(rise, initial=0) for rise in rises]
            falling = fell[np.arange(len(logs)), self.ends]
            limits[falling] = np.minimum(limits[falling], largest)
        return limits

    def weeks_ahead(self, row: int, horizon: int) -> Array:
        """From the latest value to each date forecast, so a gap at the end is forecast through."""
        dates = self.counts.shape[1] - self.ends[row] + np.arange(horizon)
        # A week's mean belongs to the middle of that week.
        return (dates + (self.width - 1) / 2) / self.week

    def on_dates(self, row: int, growth: Array, horizon: int, usual: Array | None = None) -> Array:
        """Counts by date and column, from growth by week ahead and column.

        The columns are the quantile levels, then any paths. `usual` is a row of `Usual.logs`.
        """
        end, weeks = self.ends[row], self.weeks_ahead(row, horizon)
        whole, part = weeks.astype(int), weeks[:, None] % 1
        growth = np.pad(continued(growth, whole[-1] + 1), ((1, 0), (0, 0)))
        if usual is not None:
            at = np.minimum(end + self.week * np.arange(len(growth)), len(usual) - 1)
            growth += usual[at, None] - usual[end]
        growth = (1 - part) * growth[whole] + part * growth[whole + 1]
        # Within the first week, errors grow like a random walk's and not in a straight line.
        median = growth[:, [MEDIAN]]
        growth = median + (growth - median) / np.sqrt(np.minimum(weeks, 1))[:, None]
        counts = self.counts[row, : end + 1]
        logs = np.log1p(np.nanmean(counts[-self.width :])) + growth
        return np.expm1(np.clip(logs, 0, np.log1p(ceiling(counts))))


@dataclass(frozen=True, eq=False)
class Usual:
    """What the time of year adds to a series' logs. A model forecasts the rest."""

    logs: Array
    """By location, on the history's dates and those ahead."""
    has_season: bool

    @classmethod
    def of(
        cls, history: Panel, name: str, logs: Array, ahead: int, seasonal: bool = True
    ) -> "Usual":
        season = seasonal * season_of(logs, history.dates, history.calendar, ahead, history.related)
        return cls(season, bool(season.any()))


def carried_on(beyond: Array, learned: int) -> tuple[Array, Array]:
    """So many weeks past those learned: the multiples of the last week's growth and spread."""
    fade = GROWTH.fade
    return fade * (1 - fade**beyond) / (1 - fade), np.sqrt(1 + beyond / learned)


def continued(growth: Array, weeks: int) -> Array:
    """Growth by week ahead and level, carried on to at least so many weeks."""
    median = growth[:, MEDIAN]
    further, wider = carried_on(np.arange(1, weeks - len(growth) + 1)[:, None], len(growth))
    centre = median[-1] + np.diff(median, prepend=0)[-1] * further
    return np.vstack([growth, centre + (growth[-1] - median[-1]) * wider])


def drawn_by_weight(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Rows in proportion to their weights, with less chance in it than independent draws have."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (np.arange(count) + rng.random(count)) / count * edges[-1])

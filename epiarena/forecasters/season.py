"""The usual course of a year, estimated from the years before the origin."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epiarena.data.calendar import YEAR_DAYS, Calendar
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.base import longest_gap
from epiarena.forecasters.transforms import carry_forward, fill_gaps, long_gaps, mean_or_zero


@dataclass(frozen=True)
class SeasonSettings:
    fewest_years: int = 3
    # Enough to draw school terms on weekly data. Months can hold five.
    most_harmonics: int = 12
    # The least share of a year that must have been reported.
    least_seen: float = 0.2


SEASON = SeasonSettings()


def seasonal_profile(logs: Array, dates: pd.DatetimeIndex, calendar: Calendar, ahead: int) -> Array:
    """What the time of year adds to `logs`, by location, on their dates and `ahead` more.

    Each year's growth gives its own harmonics. Their mean over all locations is kept as far as the
    years agree on it, and so is each location's departure from that mean. With too few years, or
    no season, the profile is zero.
    """
    year, rows = calendar.year, len(logs)
    years = (logs.shape[1] - 1) // year
    if years < SEASON.fewest_years:
        return np.zeros((rows, len(dates) + ahead))
    days = calendar.dates(dates[0], len(dates) + ahead).to_julian_date().to_numpy()
    harmonics = np.arange(1, min(SEASON.most_harmonics, (year - 1) // 2) + 1)
    waves = np.exp(2j * np.pi * days[:, None] / YEAR_DAYS * harmonics)

    logs = logs[:, -years * year - 1 :]
    growth = np.diff(logs, axis=1).reshape(rows, years, year)
    turns = np.diff(waves[: len(dates)], axis=0)[-years * year :].reshape(years, year, -1)
    by_year = np.einsum("lyt,ytk->lyk", _completed(logs, growth, calendar), turns.conj())
    by_year *= 2 / np.sum(np.abs(turns) ** 2, axis=1)
    # A year that never changes says nothing of the season, nor does one that is mostly missing.
    # Where only the season is ever reported, that much is a whole year.
    seen = np.mean(~np.isnan(growth), axis=-1, keepdims=True)
    counted = seen > max(seen.max() / 2, SEASON.least_seen)
    counted &= np.nansum(np.abs(growth), axis=-1, keepdims=True) > 0
    common = np.sum(by_year * counted, axis=0) / np.maximum(counted.sum(axis=0), 1)
    shared = _agreed(common[None], counted.any(axis=0)[None])
    return ((shared + _agreed(by_year - common, counted)) @ waves.T).real


def _completed(logs: Array, growth: Array, calendar: Calendar) -> Array:
    """`growth` without gaps. A long one goes as other years did, and ends where reports resume."""
    if not np.isnan(logs).any():
        return growth
    outside = np.isnan(carry_forward(logs) + carry_forward(logs[:, ::-1])[:, ::-1])
    unknown = outside | long_gaps(logs, longest_gap(calendar))
    usual = np.tile(mean_or_zero(growth, axis=1), growth.shape[1])
    course = np.cumsum(usual * (unknown[:, 1:] | unknown[:, :-1]), axis=1)
    course = np.pad(course, ((0, 0), (1, 0)))
    return np.diff(course + fill_gaps(logs - course), axis=1).reshape(growth.shape)


def season_of(
    logs: Array, dates: pd.DatetimeIndex, calendar: Calendar, ahead: int, related: Sequence[Panel]
) -> Array:
    """The profile of a series' own years, or with too few, that of the related panels.

    A borrowed season is kept as far as the growth so far has followed it.
    """
    own = seasonal_profile(logs, dates, calendar, ahead)
    if own.any() or not related:
        return own
    every = dates.append(calendar.shift(dates[-1], np.arange(1, ahead + 1)))
    borrowed = np.mean([_usual_on(every, panel) for panel in related], axis=0)
    stride = calendar.stride
    growth, usual = np.diff(logs[:, ::-stride]), np.diff(borrowed[: len(dates)][::-stride])
    known = ~np.isnan(growth)
    slope = np.nansum(growth * usual) / max(np.sum(known * usual**2), 1e-9)
    return own + np.clip(slope, 0, 1) * borrowed


def _usual_on(dates: pd.DatetimeIndex, panel: Panel) -> Array:
    """The mean profile of a panel of one series."""
    logs = np.log1p(panel.counts(*panel.series))
    year = panel.calendar.year
    profile = seasonal_profile(logs, panel.dates, panel.calendar, 0).mean(axis=0)[-year:]
    days = panel.dates.day_of_year[-year:]
    return np.interp(dates.day_of_year, days, profile, period=YEAR_DAYS)


def _agreed(by_year: Array, counted: Array) -> Array:
    """The mean over years, shrunk by the share of its size that chance would explain."""
    years = counted.sum(axis=1)
    mean = np.sum(by_year * counted, axis=1) / np.maximum(years, 1)
    squares = np.sum(np.abs(by_year - mean[:, None]) ** 2 * counted, axis=1)
    # Two degrees of freedom fewer, since a few years can agree by luck.
    chance = squares / np.maximum(years - 2, 1) / np.maximum(years, 1)
    enough = years >= SEASON.fewest_years
    real = np.sum((np.abs(mean) ** 2 - chance) * enough, axis=0) / max(enough.sum(), 1)
    real = np.maximum(real, 0)
    return enough * mean * real / np.maximum(real + chance, 1e-300)

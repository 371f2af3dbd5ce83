"""The pattern of a daily series over the week. Arrays are indexed by location and date."""

from dataclasses import dataclass

import numpy as np

from epiarena.data.types import Array
from epiarena.forecasters.transforms import fill_gaps, trailing_mean


@dataclass(frozen=True)
class WeekdaySettings:
    # Habits change, so each run of this many weeks has its own pattern.
    weeks: int = 6
    schedule_weeks: int = 5
    # The 10% point of the F distribution, for seven weekdays over six weeks.
    significant: float = 1.95
    # Five a weekday, below which that test does not hold.
    fewest_cases: int = 35


SETTINGS = WeekdaySettings()


def centred_mean(values: Array) -> Array:
    """The mean of the week around each day; for the three days at either end, of the nearest."""
    return np.pad(trailing_mean(fill_gaps(values), 7)[:, 6:], ((0, 0), (3, 3)), mode="edge")


def weekday_factors(values: Array, ahead: int = 0) -> Array:
    """Each day's usual ratio to its week's mean, for the dates of `values` and `ahead` more.

    Factors shrink toward 1 as far as their differences could be chance.
    """
    rows, length = values.shape
    if length < 20:
        return np.ones((rows, length + ahead))
    trend = centred_mean(values)
    ratios = np.divide(values, trend, out=np.full(values.shape, np.nan), where=trend > 1e-9)[
        :, 3:-3
    ]
    padding = -ratios.shape[1] % (7 * SETTINGS.weeks)

    def by_week(days: Array) -> Array:
        padded = np.pad(days, ((0, 0), (padding, 0)), constant_values=np.nan)
        return padded.reshape(rows, -1, SETTINGS.weeks, 7)

    ratios, cases = by_week(ratios), np.nansum(by_week(values[:, 3:-3]), axis=(2, 3))

    counts = np.sum(~np.isnan(ratios), axis=2)
    means = np.nansum(ratios, axis=2) / np.maximum(counts, 1)
    squares = np.nansum((ratios - means[:, :, None]) ** 2, axis=(2, 3))
    total = np.maximum(counts.sum(axis=-1), 8)
    chance, spread = squares / (total - 7) / (total / 7), means.var(axis=-1, ddof=1)
    real = (counts.min(axis=-1) >= 2) & (spread > SETTINGS.significant * chance + 1e-18)
    real &= cases >= SETTINGS.fewest_cases
    kept = 1 - np.divide(chance, spread, out=np.ones(spread.shape), where=real)
    factors = (
        1 + (means / np.maximum(means.mean(axis=-1, keepdims=True), 1e-9) - 1) * kept[..., None]
    )

    days = np.arange(length + ahead) - 3 + padding
    return factors[:, np.clip(days // (7 * SETTINGS.weeks), 0, factors.shape[1] - 1), days % 7]


def without_weekdays(values: Array, factors: Array) -> Array:
    """A low day is made up from the week's mean, since dividing would magnify its noise."""
    if (factors == 1).all():
        return values
    divisors = np.maximum(factors, 1)
    return (values + (divisors - factors) * np.maximum(centred_mean(values), 0)) / divisors


def schedule(reported: Array, occurred: Array, ahead: int) -> Array:
    """Reported over occurred on each day ahead: 0 where closed, 3 after a closed weekend."""
    days = 7 * SETTINGS.schedule_weeks
    if reported.shape[1] < days:
        return np.ones((len(reported), ahead))
    reported, occurred = reported[:, -days:], occurred[:, -days:]
    ratios = np.divide(reported, occurred, out=np.ones(reported.shape), where=occurred > 0)
    # The median ignores a holiday and keeps a habit.
    usual = np.median(ratios.reshape(len(ratios), -1, 7), axis=1)
    mean = usual.mean(axis=1, keepdims=True)
    usual = np.divide(usual, mean, out=np.ones(usual.shape), where=mean >= 0.5)
    return usual[:, np.arange(ahead) % 7]

"""Is it growing? The week or month at the end of the forecast, against the latest one seen."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epiarena.data.types import Array
from epiarena.errors import EpiarenaError
from epiarena.questions.base import Known, Posed, Question

CATEGORIES = ("large_decrease", "decrease", "stable", "increase", "large_increase")


@dataclass(frozen=True)
class TrendSettings:
    # The ratios at which "stable" ends and "large" begins, for a change over so many days. For
    # other spans their logs grow with the root of the time, as a random walk's steps do.
    stable: float = 1.1
    large: float = 1.5
    days: int = 28
    # For counts, the same in standard deviations of the difference of two Poisson counts.
    stable_noise: float = 1.0
    large_noise: float = 3.0
    # The level to compare with may be this many weeks or months older than the last complete date.
    oldest: int = 2


TREND = TrendSettings()


@dataclass(frozen=True)
class Trend(Question):
    def pose(self, known: Known) -> tuple[Posed, ...]:
        history, ahead = known.history, known.horizon
        stride, rows = history.calendar.stride, np.arange(len(history.locations))[:, None]
        latest = _latest_stride(known)
        # Months differ in length, which is no trend.
        days = history.calendar.lengths(history.dates.append(known.dates))
        weights = history.period / days if history.is_additive(known.target) else days * 0 + 1
        stop = len(history) + ahead

        def level(past: Array) -> Array:
            found = np.mean(past[rows, latest] * weights[latest], axis=1)
            return np.where(latest[:, 0] < 0, np.nan, found)

        def change(past: Array, paths: Array) -> Array:
            # A week that ends less than seven days ahead begins in the past.
            seen = past[:, stop - stride :].sum(axis=1, keepdims=True)
            forecast = paths[:, max(ahead - stride, 0) : ahead].sum(axis=1)
            return ((seen + forecast) * weights[stop - 1] / stride - level(past)[:, None]).round(9)

        limits = _limits(known, level(known.past), ahead)

        def category(past: Array, paths: Array) -> Array:
            return category_of(change(past, paths), limits)

        def rising(past: Array, paths: Array) -> Array:
            by = change(past, paths)
            return np.where(np.isnan(by), np.nan, by > 0)

        return Posed("trend", "category", category, CATEGORIES), Posed("rising", "event", rising)


def category_of(change: Array, limits: Array) -> Array:
    """Positions in `CATEGORIES`. The last axis holds the paths' changes, and the four limits.

    The limits rise. A change that equals one belongs to the category further from stable.
    """
    falls = np.sum(change[..., None] <= limits[..., None, :2], axis=-1) * (change < 0)
    rises = np.sum(change[..., None] >= limits[..., None, 2:], axis=-1) * (change > 0)
    unknown = np.isnan(change + limits.sum(axis=-1, keepdims=True))
    return np.where(unknown, np.nan, 2 - falls + rises)


def _latest_stride(known: Known) -> Array:
    """By location, the positions of the latest whole week or month; -1 if there is none lately."""
    history, stride = known.history, known.history.calendar.stride
    recent = known.past[:, -(TREND.oldest + 1) * stride - history.incomplete :]
    recent = np.pad(recent, ((0, 0), (stride, 0)), constant_values=np.nan)
    whole = ~np.isnan(sliding_window_view(recent, stride, axis=1)).any(axis=-1)[:, ::-1]
    if not whole.any():
        raise EpiarenaError(
            f"'{known.target}' has gaps in its latest dates, so there is no level to compare with. "
            "Fill them in, or ask for total or above=NUMBER."
        )
    first = len(history) - stride - whole.argmax(axis=1)
    return np.where(whole.any(axis=1)[:, None], first[:, None] + np.arange(stride), -1)


def _limits(known: Known, level: Array, ahead: int) -> Array:
    history, target = known.history, known.target
    ratios = np.array([TREND.stable, TREND.large]) ** np.sqrt(ahead * history.period / TREND.days)
    rises, falls = level[:, None] * (ratios - 1), level[:, None] * (1 - 1 / ratios)
    if history.measure(target) == "count":
        counted = history.calendar.stride if history.is_additive(target) else 1
        noise = np.sqrt(2 * (level[:, None] * counted + 1)) / counted
        least = noise * [TREND.stable_noise, TREND.large_noise]
        rises, falls = np.maximum(rises, least), np.maximum(falls, least)
    return np.hstack([-falls[:, ::-1], rises])

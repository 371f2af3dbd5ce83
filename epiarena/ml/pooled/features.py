"""What a pooled model reads at each location and date."""

from dataclasses import dataclass, replace

import numpy as np

from epiarena.data.calendar import YEAR_DAYS
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.covariates import leading_series
from epiarena.forecasters.transforms import carry_forward, lagged, trailing_mean
from epiarena.ml.growth import GROWTH, Usual, Weekly
from epiarena.ml.pooled import POOLED

# The first columns of `Features.growth` come from the target's own weekly counts alone.
OWN_COLUMNS = 12


@dataclass(frozen=True, eq=False)
class Features:
    """Arrays by location and date; the groups of inputs have a last axis of columns."""

    series: Weekly
    logs: Array
    """The log count of the week to each date, less `usual`; NaN where it was not reported."""
    usual: Usual
    growth: Array
    """Inputs that would change sign if growth and decline changed places."""
    state: Array
    """How noisy the series is."""
    level: Array
    season: Array
    error_inputs: Array
    """Positive inputs with which errors grow."""
    weights: Array

    def like(self, other: "Features") -> "Features":
        """A related series with the target's columns. Those that it lacks take their mean there."""

        def matched(own: Array, wanted: Array) -> Array:
            lacking = wanted[..., own.shape[-1] :].mean(axis=(0, 1))
            return np.dstack([own, np.broadcast_to(lacking, (*own.shape[:2], len(lacking)))])

        growth, level = matched(self.growth, other.growth), matched(self.level, other.level)
        return replace(self, growth=growth, level=level)


def features(history: Panel, target: str, ahead: int = 0, deseasonalise: bool = True) -> Features:
    series = Weekly.of(history, target, POOLED.growth)
    week, logs, missing = series.week, series.logs(), np.isnan(series.counts)
    counting, importance = np.exp(-logs / 2), np.exp(POOLED.weight_power * logs)
    usual = Usual.of(history, target, np.where(missing, np.nan, logs), ahead, deseasonalise)
    logs = logs - usual.logs[:, : len(history)]
    changes = _changes(series, logs)
    bends = np.abs(changes[0] - changes[1])

    def mean(values: Array, dates: int) -> Array:
        """Trailing, and held over a long gap."""
        return carry_forward(trailing_mean(series.known(values), dates))

    rough = mean(bends, 8 * week)
    noisy = rough**2 / (rough**2 + POOLED.rough**2)
    # The root keeps a national total, or one large place, from being the whole of the mean.
    shares = np.where(missing, 1e-9, 1 / counting)

    def common(values: Array) -> Array:
        return np.broadcast_to(np.average(values, axis=0, weights=shares), values.shape)

    shared = [common(change) for change in changes[:3]]
    growth = [*changes, *shared, *(noisy * x for x in (*changes[:3], shared[0]))]
    surprise = changes[0] - (changes[1] + shared[0]) / 2
    growth.append(surprise - np.clip(surprise, -POOLED.surprise, POOLED.surprise))
    growth += _latest_days(series)
    if name := leading_series(history, target):
        cases = Weekly.of(history, name, POOLED.growth)
        leading = cases.logs()
        led = _changes(cases, leading)
        # Deaths that are low for the cases before them tend to catch up.
        ratio = lagged(leading, week) - logs
        unusual = np.clip(ratio - mean(ratio, 6 * week), -GROWTH.steepest, GROWTH.steepest)
        growth += [*led[:3], common(led[0]), unusual, noisy * unusual, *_latest_days(cases)]

    high = logs - np.log(mean(np.exp(logs), history.calendar.year))
    level = [high, common(high), logs - mean(logs, 12 * week)]
    # Growth lasts less long once counts are high.
    for rise, height in (((changes[0] + changes[1]) / 2, high), (shared[0], common(high))):
        level.append(np.maximum(rise, 0) * np.clip(height, -2, 2))
    # An endemic disease returns to its long-run level.
    long_run = mean(logs, POOLED.long_run_years * history.calendar.year)
    departure = usual.has_season * (logs - long_run)
    level += [departure, common(departure)]
    if (history.population > 0).all():
        rate = logs - np.log(history.population)[:, None]
        level += [rate, rate - common(rate)]
    angle = 2 * np.pi * history.dates.day_of_year.to_numpy() / YEAR_DAYS
    season = [np.broadcast_to(wave(angle), logs.shape) for wave in (np.sin, np.cos)]
    error_inputs = [np.ones(logs.shape), counting, rough, bends, np.maximum(shared[0], 0)]
    return Features(
        series,
        np.where(missing, np.nan, logs),
        usual,
        growth=np.stack(growth, axis=-1),
        state=np.stack([counting, rough], axis=-1),
        level=np.stack(level, axis=-1),
        season=np.stack(season, axis=-1),
        error_inputs=np.stack(error_inputs, axis=-1),
        weights=importance / (1 + (rough / POOLED.rough) ** 2 / 2),
    )


def _changes(series: Weekly, logs: Array) -> list[Array]:
    """Zero where unknown: the season is taken out first, so that stands for the usual growth."""
    growth = np.nan_to_num(series.growth(series.known(logs)))
    return [lagged(growth, lag * series.week) for lag in range(POOLED.lags)]


def _latest_days(series: Weekly) -> list[Array]:
    """On daily data, the last few days against the same weekdays before."""
    if series.week == 1:
        return []
    means = np.nan_to_num(carry_forward(series.means(POOLED.growth.fresh_days)))
    return _changes(series, np.log(series.week * means + POOLED.growth.offset))[:1]

"""How unusual each place's forecast is against that place's own past."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epiarena.data.calendar import YEAR_DAYS
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.evaluation.backtest import Backtest
from epiarena.forecasters.forecast import level_index
from epiarena.reports.forecast.adjustments import all_as_used

MOST_YEARS = 5
RECENT_STRIDES = 4
"""The weeks or months that make the recent level."""
FEW = 5
"""A place that expects fewer cases than this in a week or month comes after the others."""
LEAST_SPREAD = 0.25
"""In logs. A few past values can agree by chance, which must not make any change look large."""
UNIT_OF_RATES = 0.05
"""A rate has no single case, so this share of the typical place's level stands in for one."""


@dataclass(frozen=True, eq=False)
class Standing:
    """Each array is by location. Levels are means per date, and NaN where unknown."""

    expected: Array
    """The median forecast, over the dates forecast."""
    usual: Array
    seasonal: Array
    """Whether `usual` is from earlier years at this time, and not the recent level."""
    excess: Array
    """How far `expected` is above `usual`, in standard deviations of that place's logs."""
    few: Array
    order: Array
    """The positions of the locations that have a forecast, the most unusual first."""


def standing(result: Backtest, model: str, target: str, chance: Array | None = None) -> Standing:
    """`chance` is that of passing a limit, by location. Where given, it leads the order."""
    truth, stride = result.truth, result.truth.calendar.stride
    origin = int(truth.positions(result.origins[-1])[0])
    used = all_as_used(result, target)[:, : origin + 1]
    medians = result.quantiles(model, target)[-1, ..., level_index(0.5, result.levels)]
    ahead = origin + np.arange(1, result.horizon + 1)
    recent = at(used, origin - np.arange(RECENT_STRIDES * stride).reshape(-1, stride))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a place with no values gets NaN
        expected = np.nanmean(medians, axis=1)
        years = np.nanmean(at(used, years_before(truth, ahead)), axis=2)
        seasonal = np.isfinite(years).any(axis=1)
        unit = _unit(truth, target, expected)
        by_years = _excess(expected, years, unit)
        usual, excess = np.where(seasonal, by_years, _excess(expected, np.nanmean(recent, 2), unit))
    few = (truth.measure(target) == "count") & (expected < FEW * unit)
    # NaN sorts last.
    order = np.lexsort((-excess, np.zeros(len(few)) if chance is None else -chance, few))
    return Standing(expected, usual, seasonal, excess, few, order[np.isfinite(expected[order])])


def years_before(truth: Panel, positions: Array) -> Array:
    """By year back, the positions of the same time of year. Daily dates keep their weekday."""
    stride, years = truth.calendar.stride, range(1, MOST_YEARS + 1)
    back = [stride * round(truth.calendar.steps(year * YEAR_DAYS) / stride) for year in years]
    return positions - np.array(back)[:, None]


def at(values: Array, positions: Array) -> Array:
    """Each location's values at these positions, and NaN at those outside the data."""
    inside = (positions >= 0) & (positions < values.shape[1])
    return np.where(inside, values[:, np.where(inside, positions, 0)], np.nan)


def _unit(truth: Panel, target: str, expected: Array) -> float:
    """The level per date that amounts to one case in a week or month."""
    if truth.measure(target) == "count":
        return 1 / truth.calendar.stride if truth.is_additive(target) else 1.0
    positive = pd.Series(expected[expected > 0])
    return UNIT_OF_RATES * float(positive.median()) if len(positive) else 1.0


def _excess(expected: Array, past: Array, unit: float) -> Array:
    """The usual level and the excess over it. `past` is by location and period."""
    usual = np.nanmedian(past, axis=1)
    now, then = np.maximum(expected, 0) / unit + 1, np.maximum(usual, 0) / unit + 1
    own = np.nanvar(np.log1p(np.maximum(past, 0) / unit), axis=1)
    # The log of a Poisson count has a variance of about 1 / count, so 0 to 2 is no great leap.
    variance = np.maximum(own, LEAST_SPREAD**2) + 1 / now + 1 / then
    return np.stack([usual, np.log(now / then) / np.sqrt(variance)])

"""The simple rules that any model has to beat."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from epiarena.data.calendar import YEAR_DAYS, Calendar
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.adapters.local import LocalForecaster
from epiarena.forecasters.base import Needs, ReportingSteps, Task, longest_gap
from epiarena.forecasters.intervals import outcomes_after, quantiles_from_errors, remembered
from epiarena.forecasters.transforms import (
    carry_forward,
    fill_gaps,
    long_gaps,
    mean_or_zero,
    trailing_mean,
)


@dataclass(frozen=True)
class BaselineSettings:
    # The share of a week's growth, or a month's, that the next one keeps. Ties go to the first.
    dampings: tuple[float, ...] = (0.5, 0.0, 0.25, 0.7, 0.85)
    # Added to a week's count before ratios are taken, so that chance does not pass for growth.
    cushion: float = 5.0
    # Climatology never forecasts more than this many times the highest week or month so far.
    record_ratio: float = 2.0


SETTINGS = BaselineSettings()


class _Baseline(LocalForecaster):
    family: ClassVar[str] = "baseline"
    cleaned: ClassVar[bool] = False
    """Whether it is a rule about repaired counts, and not about the reports themselves."""

    def _reporting_steps(self) -> ReportingSteps:
        return ReportingSteps(cleaned=self.cleaned)

    @abstractmethod
    def points(self, values: Array, origins: Array, horizon: int, calendar: Calendar) -> Array:
        """The rule applied at each origin (a position in `values`), by horizon."""

    def project(self, history: Panel, task: Task, estimate: None) -> Mapping[str, Array]:
        (target,) = task.targets
        values = history.counts(target)[0]
        origins = np.arange(len(values))[-remembered(history.calendar) - task.horizon :]
        points = self.points(values, origins, task.horizon, history.calendar)
        outcomes = outcomes_after(values, origins, task.horizon)
        return {target: quantiles_from_errors(points[-1], points, outcomes)}


@dataclass(frozen=True)
class Naive(_Baseline):
    """The last observed value."""

    def points(self, values: Array, origins: Array, horizon: int, calendar: Calendar) -> Array:
        return np.repeat(carry_forward(values)[origins, None], horizon, axis=1)


@dataclass(frozen=True)
class RecentMean(_Baseline):
    """The mean of the last 7 days, or on weekly and monthly data the last value."""

    def points(self, values: Array, origins: Array, horizon: int, calendar: Calendar) -> Array:
        return np.repeat(_levels(values, calendar)[origins, None], horizon, axis=1)


@dataclass(frozen=True)
class SeasonalNaive(_Baseline):
    """The same weekday last week, or else the same week or month last year."""

    def needs(self, history: Panel, task: Task) -> Needs:
        return Needs(history=history.calendar.season)

    def points(self, values: Array, origins: Array, horizon: int, calendar: Calendar) -> Array:
        season = calendar.season
        # A gap takes the value of the season before, or failing that the date before.
        padded = np.concatenate([values, np.full(-len(values) % season, np.nan)])
        by_season = carry_forward(padded.reshape(-1, season).T).T.ravel()
        known = np.concatenate([np.full(season, np.nan), carry_forward(by_season)])
        return known[origins[:, None] + 1 + np.arange(horizon) % season]


@dataclass(frozen=True)
class WeekdayMean(RecentMean):
    """The mean of the last 7 days, shared among the weekdays as it usually is."""

    cleaned: ClassVar[bool] = True


@dataclass(frozen=True)
class DampedTrend(_Baseline):
    """The last week's growth carries on, and fades at the pace that would have done best so far."""

    cleaned: ClassVar[bool] = True

    def points(self, values: Array, origins: Array, horizon: int, calendar: Calendar) -> Array:
        stride, cushion = calendar.stride, SETTINGS.cushion / calendar.stride
        levels = _levels(values, calendar)
        known = np.where(long_gaps(values, longest_gap(calendar)), np.nan, levels)
        now, before = levels[origins], known[np.maximum(origins - stride, 0)]
        growth = np.clip(np.nan_to_num(np.log((now + cushion) / (before + cushion))), -1, 1)
        # A week's mean stands for its middle day.
        strides = (np.arange(1, horizon + 1) + (stride - 1) / 2) / stride
        reaches = [kept * (1 - kept**strides) / (1 - kept) for kept in SETTINGS.dampings]
        paths = now[:, None] * np.exp(growth[:, None] * np.array(reaches)[:, None])
        errors = np.abs(np.sqrt(paths) - np.sqrt(outcomes_after(values, origins, horizon)))
        return paths[np.nansum(errors, axis=(1, 2)).argmin()]


@dataclass(frozen=True)
class Climatology(_Baseline):
    """The same time of year in past years, scaled to the latest week or month."""

    cleaned: ClassVar[bool] = True

    def needs(self, history: Panel, task: Task) -> Needs:
        return Needs(history=history.calendar.year + 2 * history.calendar.stride)

    def points(self, values: Array, origins: Array, horizon: int, calendar: Calendar) -> Array:
        cushion, levels = SETTINGS.cushion / calendar.stride, _levels(values, calendar)
        # Each date of a past year is the mean of the three weeks around it; a month stands alone.
        reach = calendar.steps(21) // 2
        padded = np.pad(fill_gaps(values), (0, reach), constant_values=np.nan)
        unknown = np.isnan(levels) | long_gaps(values, longest_gap(calendar))
        smooth = np.where(unknown, np.nan, trailing_mean(padded, 2 * reach + 1)[reach:])
        years = range(1, len(values) // calendar.year + 2)
        ahead = np.append(-(calendar.stride // 2), np.arange(1, horizon + 1))
        dates = (
            origins[:, None, None] + ahead[:, None] - [calendar.steps(YEAR_DAYS * n) for n in years]
        )
        known = (dates >= 0) & (dates <= origins[:, None, None])
        logs = np.log(np.where(known, smooth[dates * known], np.nan) + cushion)
        usual = mean_or_zero(logs[:, 1:] - logs[:, :1])
        scaled = np.maximum((levels[origins, None] + cushion) * np.exp(usual) - cushion, 0)
        # A year in which the disease first arrived rose from nothing, as no later one can.
        return np.minimum(scaled, SETTINGS.record_ratio * np.fmax.accumulate(levels)[origins, None])


def _levels(values: Array, calendar: Calendar) -> Array:
    """The mean of the stride up to each date, or failing that of the last with a report."""
    return np.maximum(carry_forward(trailing_mean(values, calendar.stride)), 0)

"""The other series that may drive a target, and the lags at which each is tried.

There are three kinds: weather, calendars announced in advance, and second measures of the disease.
`gate.py` judges them, and `reporting/driven.py` brings those that pass to a model.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Literal

import numpy as np

from epiarena.data.calendar import MONTHLY
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import CannotForecast
from epiarena.forecasters.season import seasonal_profile
from epiarena.forecasters.transforms import (
    carry_forward,
    last_observed,
    mean_or_zero,
    trailing_mean,
    values_at,
)


@dataclass(frozen=True)
class CovariateSettings:
    lag_weeks: tuple[int, ...] = (1, 2, 3, 4, 6, 8, 12)
    lag_months: tuple[int, ...] = (1, 2, 3)
    # Each lag is tried on one date, as a week's mean, and as a mean over this long.
    span_weeks: int = 4
    span_months: int = 3
    # In standard deviations, so that one cloudburst does not decide a slope or a forecast.
    wildest_weather: float = 4.0

    # For second measures, in weeks or months. Their ratio to the target drifts, so each counts by
    # how far it stands from its recent mean.
    leads: int = 3
    recent: int = 8


COVARIATES = CovariateSettings()
STAGES = {
    "cases": 1,
    "admissions": 2,
    "active": 2,
    "beds": 3,
    "icu": 3,
    "deaths": 4,
    "recoveries": 4,
    "beds_capacity": 4,
    "icu_capacity": 4,
}
"""The course of an illness. A later stage cannot lead, though one wave may suggest that it does."""


@dataclass(frozen=True)
class Driver:
    """A series' mean over `span` dates, `lag` dates before the target."""

    name: str
    kind: Literal["weather", "announced", "measure"]
    lag: int
    span: int

    @property
    def label(self) -> str:
        return f"{self.name}.lag{self.lag}" + f"to{self.lag + self.span - 1}" * (self.span > 1)


def second_signals(history: Panel, target: str) -> list[str]:
    """The other measures of the disease, such as emergency visits beside admissions."""
    return [name for name in history.series if name != target and history.kind(name) != "covariate"]


def leading_series(history: Panel, target: str) -> str | None:
    """Cases, if the target is something else: they lead deaths and beds."""
    cases = history.with_role("cases")
    return None if cases == target else cases


def known_values(history: Panel, name: str) -> Array:
    """By location and date, to the origin or as far as they are announced."""
    values = history.known_ahead.get(name, history.series.get(name))
    if values is None:
        raise CannotForecast(f"It was fitted with '{name}', which the data now lack. Fit it again.")
    return values


def drivers_to_try(history: Panel, target: str, read: Collection[str] = ()) -> list[list[Driver]]:
    """The alternatives for each series, but for the measures that a model has already `read`."""
    stride, monthly = history.calendar.stride, history.calendar == MONTHLY
    lags = COVARIATES.lag_months if monthly else COVARIATES.lag_weeks
    longest = COVARIATES.span_months if monthly else COVARIATES.span_weeks
    spans = sorted({1, stride, longest * stride})
    delayed = [(lag * stride, span) for lag, span in product(lags, spans)]
    # A measure with no role, such as wastewater, may lead anything.
    stage = STAGES.get(history.role(target), STAGES["admissions"])
    found = {
        name: [Driver(name, "measure", stride, COVARIATES.leads * stride)]
        for name in second_signals(history, target)
        if name not in read and STAGES.get(history.role(name), 0) < stage
    }
    for name in history.series:
        if history.kind(name) == "covariate":
            found[name] = [Driver(name, "weather", *own) for own in delayed]
    # Without a lag, one that is not announced would explain the past and be unknown for the future.
    for name in history.known_ahead:
        found[name] = [Driver(name, "announced", *own) for own in [(0, 1), *delayed]]
    return [
        [driver for driver in own if driver.lag <= len(history) // 4]
        for name, own in found.items()
        if name != target and not np.isnan(known_values(history, name)[:, : len(history)]).all()
    ]


def usual_end(values: Array) -> int:
    """The position of the latest value at the middle one of the places that have any."""
    ends = last_observed(values)[~np.isnan(values).all(axis=1)]
    return int(np.median(ends)) if ends.size else 0


@dataclass(frozen=True, eq=False)
class Unusual:
    """A series' departures from what is usual for the place and season, in standard deviations."""

    values: Array
    """By location, for as long as they are known. That may be before the origin, or after it."""

    @classmethod
    def of(cls, history: Panel, driver: Driver) -> "Unusual":
        known, length = known_values(history, driver.name), len(history)
        known = np.where(np.isfinite(known), known, np.nan)
        if driver.kind == "measure":
            known = np.log1p(np.where(known < 0, np.nan, known))
        values = values_at(known, np.arange(max(length, known.shape[1])))
        ahead = values.shape[1] - length
        values -= seasonal_profile(values[:, :length], history.dates, history.calendar, ahead)
        if driver.kind == "measure":
            values -= trailing_mean(values, COVARIATES.recent * history.calendar.stride)
        else:
            values -= mean_or_zero(values[:, :length])[:, None]
        size = np.sqrt(mean_or_zero(values[:, :length].ravel() ** 2))
        varies = size > 1e-9 * np.abs(np.nan_to_num(known)).max()
        values = values[:, : usual_end(values) + 1] / (size if varies else np.inf)
        if driver.kind == "weather":
            values = values.clip(-COVARIATES.wildest_weather, COVARIATES.wildest_weather)
        # A place that has stopped reporting it is taken to be as usual.
        lately = trailing_mean(values, COVARIATES.recent * history.calendar.stride)
        return cls(np.where(np.isnan(lately), 0.0, carry_forward(values)))

    @property
    def end(self) -> int:
        return self.values.shape[1] - 1

    @cached_property
    def _totals(self) -> Array:
        return np.cumsum(np.pad(self.values, ((0, 0), (1, 0))), axis=1)

    def total(self, rows: Array, after: Array, to: Array) -> Array:
        """By row and date, from `after` but without it. Nothing is added past either end."""
        totals = self._totals[rows]
        return totals[:, to.clip(-1, self.end) + 1] - totals[:, after.clip(-1, self.end) + 1]

    def mean(self, rows: Array, dates: Array, span: int) -> Array:
        """By row, over the `span` that ends at each date. Its first and last values are held."""
        dates = dates.clip(0, self.end)
        return self.total(rows, dates - span, dates) / np.minimum(span, dates + 1)

    def column(self, driver: Driver, length: int) -> Array:
        """As a regression's input, by location, for `length` dates.

        Past its last value an announced series is held. Weather fades as fast as it has before.
        """
        values, kept = self.values, 1.0
        if driver.kind == "weather":
            kept = max(np.sum(values[:, 1:] * values[:, :-1]), 0) / max(np.sum(values**2), 1e-9)
        later = values[:, -1:] * kept ** np.arange(1, length - self.end)
        rows, dates = np.arange(len(values)), np.arange(length) - driver.lag
        return Unusual(np.hstack([values, later])).mean(rows, dates, driver.span)

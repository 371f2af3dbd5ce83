"""Covariates, such as rainfall some weeks earlier: the lags to try, and what they add to logs.

Every model gets its candidates from `lags_to_try`. The statistical ones judge them by their own
likelihoods; the rest use `covariate_effect`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from epiarena.data.calendar import DAILY, MONTHLY, Calendar
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import CannotForecast
from epiarena.forecasters.season import seasonal_profile
from epiarena.forecasters.transforms import carry_forward, lagged, trailing_mean


@dataclass(frozen=True)
class Lags:
    weeks: tuple[int, ...]
    days: tuple[int, ...] = ()
    """Tried as well on daily data."""
    months: tuple[int, ...] = ()
    """For monthly data. Without them, each week of lag becomes a month."""

    def in_dates(self, calendar: Calendar) -> list[int]:
        if calendar == MONTHLY:
            return list(self.months or self.weeks)
        return [
            *(self.days if calendar == DAILY else ()),
            *(n * calendar.stride for n in self.weeks),
        ]


@dataclass(frozen=True)
class CovariateSettings:
    lags: Lags = Lags(weeks=(1, 2, 3, 4, 6, 8, 12), months=(1, 2, 3))
    # Each lag is also tried as a mean over this long.
    span_weeks: int = 4
    span_months: int = 3
    blocks: int = 4
    fewest_steps: int = 24
    # A gain must be this many standard errors. Many lags are tried, so one will gain by luck.
    convincing: float = 2.0


COVARIATES = CovariateSettings()


def lags_to_try(history: Panel, target: str, lags: Lags) -> dict[str, list[int]]:
    """For each covariate of the target, in dates."""
    names = [name for name in history.series if history.kind(name) == "covariate"]
    # Without a lag, one that is not announced would explain the past and be unknown for the future.
    return {
        name: [0] * (name in history.known_ahead) + lags.in_dates(history.calendar)
        for name in [*names, *history.known_ahead]
        if name != target and known_values(history, name).size
    }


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


def covariate_effect(
    history: Panel, target: str, logs: Array, ahead: int
) -> tuple[Array, dict[str, float]]:
    """What they add to `logs`, which are free of the season, and each one's slope.

    A covariate gets the lag that best lowers held-out errors. Its slope is for one standard
    deviation, under a name such as "rain.lag4".
    """
    stride, length = history.calendar.stride, len(history)
    total, slopes = np.zeros((len(logs), length + ahead)), {}
    for name, lags in lags_to_try(history, target, COVARIATES.lags).items():
        if name not in history.series or length < COVARIATES.fewest_steps * stride:
            continue
        left, needed, kept = logs - total[:, :length], COVARIATES.convincing, None
        for label, values in _candidates(history, name, lags, ahead):
            gain, slope = _tried(left, values[:, :length], stride)
            if gain > needed:
                needed, kept = gain, (label, slope, values)
        if kept:
            label, slopes[kept[0]], values = kept
            total = total + slopes[label] * values
    return total, slopes


def _candidates(
    history: Panel, name: str, lags: list[int], ahead: int
) -> Iterator[tuple[str, Array]]:
    """Departures from what is usual for the time of year, held where they are not yet known."""
    calendar, length = history.calendar, len(history) + ahead
    known = known_values(history, name)[:, :length]
    values = np.pad(known, ((0, 0), (0, length - known.shape[1])), constant_values=np.nan)
    values = values - seasonal_profile(history[name], history.dates, calendar, ahead)
    values = values - trailing_mean(values, length)[:, [len(history) - 1]]
    values = np.nan_to_num(carry_forward(values))
    if not (size := values[:, : len(history)].std()) > 1e-9:
        return
    spans = (1, COVARIATES.span_months if calendar == MONTHLY else COVARIATES.span_weeks)
    means = [trailing_mean(values / size, span * calendar.stride) for span in spans]
    for lag, mean in product(lags, means):
        yield f"{name}.lag{lag // calendar.stride}", lagged(mean, lag)


def _tried(logs: Array, values: Array, stride: int) -> tuple[float, float]:
    """The held-out gain in standard errors, and the slope. Both are of each step's growth."""
    growth, change = (np.diff(own[:, ::-stride]) for own in (logs, values))
    known = ~np.isnan(growth)
    products, squares = (np.where(known, change * own, 0).sum(axis=0) for own in (growth, change))
    blocks = np.arange(len(products)) * COVARIATES.blocks // len(products)
    others = [own.sum() - np.bincount(blocks, own)[blocks] for own in (products, squares)]
    slopes = others[0] / np.maximum(others[1], 1e-9)
    # Locations share their weather, so the evidence is counted in dates.
    gains = 2 * slopes * products - slopes**2 * squares
    score = gains.sum() / max(np.sqrt(len(gains)) * gains.std(), 1e-12)
    return float(score), float(products.sum() / max(squares.sum(), 1e-9))

"""How forecast errors go together over dates and places, from the history up to an origin.

The errors are those of a small regression, replayed over that history. A model's own would need
it to be fitted again at many earlier origins, and would make its paths depend on which were run.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from epiarena.data.calendar import Calendar
from epiarena.data.types import Array
from epiarena.forecasters.intervals import outcomes_after
from epiarena.forecasters.transforms import carry_forward, trailing_mean


@dataclass(frozen=True)
class CopulaSettings:
    origins: int = 104
    """The most past origins to take errors from, a week or a month apart."""
    years: int = 5
    """The most past years that tell the regression of the season."""
    usual_between_places: float = 0.3
    """The correlation of two places' errors, until their own show another."""
    usual_noise: float = 0.2
    """The variance that passes with its date, beside a random walk's 1 for each week or month."""
    doubt: float = 4.0
    """How many independent errors count as much as those two defaults."""


SETTINGS = CopulaSettings()


@dataclass(frozen=True, eq=False)
class Copula:
    """A normal copula whose correlation is that of the dates times that of the series."""

    dates: Array
    """A square root of the dates' correlation matrix."""
    shared: Array
    """Each series' loadings on the factors that series share. The rest of it is its own."""

    @classmethod
    def of(cls, series: Sequence[Array], calendar: Calendar, horizon: int) -> "Copula":
        """`series` has each target's values, by location and date up to the origin."""
        errors = np.stack([_past_errors(values, calendar, horizon) for values in series], axis=1)
        scores = _normal_scores(np.concatenate(errors))
        dates = np.linalg.cholesky(_over_dates(scores, calendar))
        return cls(dates, _over_series(scores, calendar))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Normal scores by series (each location's targets in turn), horizon and path."""
        (series, factors), horizon = self.shared.shape, len(self.dates)
        scores = rng.standard_normal((series, horizon * count))
        scores *= np.sqrt(np.maximum(1 - np.sum(self.shared**2, axis=1, keepdims=True), 0))
        scores += self.shared @ rng.standard_normal((factors, horizon * count))
        return self.dates @ scores.reshape(series, horizon, count)


def _past_errors(values: Array, calendar: Calendar, horizon: int) -> Array:
    """By location, past origin and horizon; NaN where there is nothing to learn."""
    stride = calendar.stride
    origins = np.arange(values.shape[1] - 1 - stride, 2 * stride - 1, -stride)[: SETTINGS.origins]
    roots = np.sqrt(np.sqrt(values + 1))
    level = carry_forward(trailing_mean(roots, stride))
    now = level[:, origins]
    earlier = [level[:, np.maximum(origins - back * stride, 0)] for back in (1, 2, 4)]
    earlier.append(trailing_mean(roots, calendar.year)[:, origins])
    inputs = np.nan_to_num(np.stack(earlier, axis=-1) - now[..., None])
    season = _usual_change(level, origins, calendar.year, horizon)

    errors = outcomes_after(roots, origins, horizon) - now[..., None]
    # While a series stays at zero, any forecast is right.
    errors[(errors == 0) & (now == 1)[..., None]] = np.nan
    for step in range(horizon):
        known = ~np.isnan(errors[..., step])
        rows = np.concatenate([inputs, season[..., step, None]], axis=-1)[known]
        if len(rows) > 4 * rows.shape[1]:
            errors[known, step] -= rows @ np.linalg.lstsq(rows, errors[known, step])[0]
    return errors


def _usual_change(level: Array, origins: Array, year: int, horizon: int) -> Array:
    """The mean change from the same time in earlier years, shrunk toward none."""
    total, years = np.zeros((2, len(level), len(origins), horizon))
    for back in year * (math.ceil(horizon / year) + np.arange(SETTINGS.years)):
        then = np.maximum(origins - back, 0)
        change = outcomes_after(level, then, horizon) - level[:, then, None]
        known = ~np.isnan(change) & (origins >= back)[:, None]
        total += np.where(known, change, 0)
        years += known
    return total / (years + 1)


def _normal_scores(errors: Array) -> Array:
    """From the ranks of their sizes over the origins, so that no one outbreak decides."""
    counts = np.sum(~np.isnan(errors), axis=1, keepdims=True)
    ranks = np.argsort(np.argsort(np.abs(errors), axis=1), axis=1)
    return np.sign(errors) * ndtri(0.5 + (ranks + 0.5) / np.maximum(counts, ranks + 1) / 2)


def _over_dates(scores: Array, calendar: Calendar) -> Array:
    series, _, horizon = scores.shape
    strides = np.arange(1, horizon + 1) / calendar.stride
    walk = np.minimum.outer(strides, strides) + SETTINGS.usual_noise * np.eye(horizon)
    rows = scores.reshape(-1, horizon)
    rows = rows[~np.isnan(rows).any(axis=1)]
    # Places err together, and a longer horizon has more correlations to estimate.
    doubt = SETTINGS.doubt * max(horizon, np.sqrt(series))
    return _correlation(rows.T @ rows + doubt * _correlation(walk))


def _over_series(scores: Array, calendar: Calendar) -> Array:
    """Each past error is a factor, and one more carries the default."""
    series, _, horizon = scores.shape
    rows = np.nan_to_num(scores[..., sorted({0, (horizon - 1) // 2, horizon - 1})])
    rows = rows.reshape(series, rows.size // series)
    rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-9)
    # Forecasts that overlap share their errors.
    overlap = np.sqrt(max(horizon / calendar.stride, 1))
    seen = np.sum(np.nan_to_num(scores[..., :1]) != 0, axis=1) / overlap
    belief = seen / (seen + SETTINGS.doubt)
    usual = np.sqrt((1 - belief) * SETTINGS.usual_between_places)
    # The same correlations, from no more factors than there are series.
    return np.transpose(np.linalg.qr(np.hstack([np.sqrt(belief) * rows, usual]).T, mode="r"))


def _correlation(covariance: Array) -> Array:
    sds = np.sqrt(np.diag(covariance))
    return covariance / np.outer(sds, sds)

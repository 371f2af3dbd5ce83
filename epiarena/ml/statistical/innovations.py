"""The compiled inner loop of an ARMA likelihood.

It follows Ansley (1979): filtered by its autoregression, the series has a banded covariance
matrix, whose Cholesky factor gives the exact innovations in linear time. Polynomials start at
their constant term of 1, and the noise has unit variance.
"""

import numpy as np

from epiarena.data.types import Array
from epiarena.forecasters.compiling import compiled


@compiled
def scaled_errors(free: Array, bound: float, sizes: Array, season: int, rows: Array) -> Array:
    """Errors of the first row given the rest. Their least squares are maximum likelihood."""
    split = sizes[0] + sizes[1]
    ar = _seasonal_product(
        stable_polynomial(free[: sizes[0]], bound),
        stable_polynomial(free[split : split + sizes[2]], bound),
        season,
    )
    ma = _seasonal_product(
        stable_polynomial(free[sizes[0] : split], bound),
        stable_polynomial(free[split + sizes[2] :], bound),
        season,
    )
    white, scale = whiten(ar, ma, rows)
    _project_out_inputs(white)
    errors = white[0]
    for t in range(len(errors)):
        # Too near a unit root to compute, a large error turns the search back.
        errors[t] = errors[t] * scale if np.isfinite(scale) else 1e50
    return errors


@compiled
def sums_of_squares(starts: Array, bound: float, sizes: Array, season: int, rows: Array) -> Array:
    """Of the scaled errors, for each row of `starts`."""
    found = np.zeros(len(starts))
    for at in range(len(starts)):
        errors = scaled_errors(starts[at], bound, sizes, season, rows)
        found[at] = _dot(errors, errors)
    return found


@compiled
def stable_polynomial(free: Array, bound: float) -> Array:
    """The one with partial autocorrelations `bound * sin(free)`, by Durbin and Levinson."""
    terms = np.zeros(len(free) + 1)
    terms[0] = 1.0
    for size in range(1, len(terms)):
        partial = bound * np.sin(free[size - 1])
        for at in range(size // 2 + 1):
            low, high = terms[at], terms[size - at]
            terms[at], terms[size - at] = low - partial * high, high - partial * low
    return terms


@compiled
def whiten(ar: Array, ma: Array, rows: Array) -> tuple[Array, float]:
    """Standardised innovations of each row, and the geometric mean of their scales."""
    p, count = len(ar) - 1, rows.shape[1]
    factor = _banded_factor(ar, ma, count)
    white = np.zeros(rows.shape)
    log_variance = 0.0
    for t in range(count):
        log_variance += np.log(factor[t, 0])
        for row in range(len(rows)):
            error = rows[row, t]
            if t >= p:
                for lag in range(1, p + 1):
                    error += ar[lag] * rows[row, t - lag]
            for lag in range(1, min(t + 1, factor.shape[1])):
                error -= factor[t, lag] * white[row, t - lag]
            white[row, t] = error
    for t in range(count):
        scale = 1 / np.sqrt(factor[t, 0])
        for row in range(len(rows)):
            white[row, t] *= scale
    return white, np.exp(log_variance / (2 * count))


@compiled
def autocovariances(ar: Array, ma: Array, count: int) -> Array:
    """At the first `count` lags."""
    p, q = len(ar) - 1, len(ma) - 1
    # Durbin and Levinson backwards: row k predicts the pure autoregression from k values.
    shorter = np.zeros((p + 1, p + 1))
    pure = np.zeros(count + q)
    pure[0] = 1.0
    for at in range(p + 1):
        shorter[p, at] = ar[at]
    for k in range(p, 0, -1):
        last = shorter[k, k]
        pure[0] /= 1 - last * last
        for at in range(k):
            shorter[k - 1, at] = (shorter[k, at] - last * shorter[k, k - at]) / (1 - last * last)
    for lag in range(1, len(pure)):
        k = min(lag, p)
        for at in range(1, k + 1):
            pure[lag] -= shorter[k, at] * pure[lag - at]
    moving, found = _overlaps(ma, ma, q + 1), np.zeros(count)
    for lag in range(count):
        for shift in range(-q, q + 1):
            found[lag] += moving[abs(shift)] * pure[abs(lag + shift)]
    return found


@compiled
def _banded_factor(ar: Array, ma: Array, count: int) -> Array:
    """L and D of the covariance L D Lᵀ, by date and lag. D stands in place of L's ones."""
    p, q = len(ar) - 1, len(ma) - 1
    width = max(p, q + 1)
    response = np.zeros(q + 1)
    for lag in range(q + 1):
        response[lag] = ma[lag]
        for at in range(1, min(lag, p) + 1):
            response[lag] -= ar[at] * response[lag - at]
    # The first p values cannot be filtered, so a pair has two, one or none of them.
    raw = autocovariances(ar, ma, width)
    mixed, filtered = _overlaps(ma, response, width), _overlaps(ma, ma, width)
    factor, unscaled = np.zeros((count, width)), np.zeros(width)
    for t in range(count):
        reach = min(t, width - 1 if t < p else q)
        for lag in range(reach, -1, -1):
            value = raw[lag] if t < p else mixed[lag] if t - lag < p else filtered[lag]
            for further in range(lag + 1, reach + 1):
                value -= unscaled[further] * factor[t - lag, further - lag]
            unscaled[lag] = value
            factor[t, lag] = value / factor[t - lag, 0] if lag else value
    return factor


@compiled
def _overlaps(first: Array, second: Array, count: int) -> Array:
    found = np.zeros(count)
    for lag in range(count):
        for at in range(lag, len(first)):
            found[lag] += first[at] * second[at - lag]
    return found


@compiled
def _seasonal_product(plain: Array, seasonal: Array, season: int) -> Array:
    terms = np.zeros(len(plain) + season * (len(seasonal) - 1))
    for cycle in range(len(seasonal)):
        for lag in range(len(plain)):
            terms[cycle * season + lag] += seasonal[cycle] * plain[lag]
    return terms


@compiled
def _project_out_inputs(rows: Array) -> None:
    """Leave in the first row its errors of least squares on the others, by Gram and Schmidt."""
    sizes = np.zeros(len(rows))
    for row in range(1, len(rows)):
        sizes[row] = _dot(rows[row], rows[row])
    for row in range(len(rows) - 1, 0, -1):
        size = _dot(rows[row], rows[row])
        if size > 1e-24 * sizes[row]:  # Otherwise the later rows already explain this one.
            for earlier in range(row):
                slope = _dot(rows[earlier], rows[row]) / size
                for t in range(rows.shape[1]):
                    rows[earlier, t] -= slope * rows[row, t]


@compiled
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for at in range(len(first)):
        total += first[at] * second[at]
    return total

"""Seasonal ARIMA arithmetic on plain arrays: the exact likelihood and exact forecasts."""

from dataclasses import dataclass
from functools import cache, reduce
from itertools import product
from types import ModuleType
from typing import NamedTuple

import numpy as np
import scipy

from epiarena.data.types import Array

# Partial autocorrelations stay inside this, so that every fit is stationary and invertible.
BOUND = 0.99
# Further searches: at most so many, from starts this far apart in some partial autocorrelation,
# and none from a start whose deviance is this much above the best so far.
MORE_STARTS, APART, HOPELESS = 3, 0.5, 20.0


class Order(NamedTuple):
    p: int
    d: int
    q: int
    seasonal_p: int = 0
    seasonal_d: int = 0
    seasonal_q: int = 0
    season: int = 0

    @property
    def sizes(self) -> dict[str, int]:
        """How many coefficients each polynomial has."""
        return {
            "ar": self.p,
            "ma": self.q,
            "seasonal_ar": self.seasonal_p,
            "seasonal_ma": self.seasonal_q,
        }

    @property
    def differencing(self) -> Array:
        seasonal = [_polynomial([-1.0], self.season)] * self.seasonal_d if self.season else []
        return reduce(np.convolve, [_polynomial([-1.0])] * self.d + seasonal, np.ones(1))

    def difference(self, values: Array) -> Array:
        """Differences along the first axis."""
        values = np.diff(values, self.d, axis=0)
        for _ in range(self.seasonal_d):
            values = values[self.season :] - values[: -self.season]
        return values


@dataclass(frozen=True, eq=False)
class Process:
    """An ARIMA process. Coefficients follow `Order.sizes` and have statsmodels' signs."""

    order: Order
    coefficients: tuple[Array, ...]

    @property
    def ar(self) -> Array:
        plain, _, seasonal, _ = self.coefficients
        return np.convolve(_polynomial(-plain), _polynomial(-seasonal, self.order.season))

    @property
    def ma(self) -> Array:
        _, plain, _, seasonal = self.coefficients
        return np.convolve(_polynomial(plain), _polynomial(seasonal, self.order.season))

    def whiten(self, differences: Array) -> tuple[Array, float]:
        """Standardised innovations of each column, and the geometric mean of their scales."""
        white, scale = _kernels().whiten(self.ar, self.ma, _rows(differences))
        return white.T, scale

    def forecast(self, values: Array, steps: int) -> tuple[Array, Array]:
        """The mean of the next values, and their variance per unit of innovation variance."""
        differences, polynomial = self.order.difference(values), self.order.differencing
        seen = len(differences)
        covariances = _kernels().autocovariances(self.ar, self.ma, seen + steps)
        root = scipy.linalg.cholesky(scipy.linalg.toeplitz(covariances), lower=True)
        errors = differences
        if seen:
            errors = scipy.linalg.solve_triangular(root[:seen, :seen], differences, lower=True)
        changes = np.convolve(polynomial, values)[: len(values)]
        changes = np.append(changes, root[seen:, :seen] @ errors)
        weights = unfiltered(polynomial, root[seen:, seen:])
        return unfiltered(polynomial, changes)[-steps:], np.sum(weights**2, axis=1)


@dataclass(frozen=True, eq=False)
class Regression:
    """A fitted process with the slopes of its inputs."""

    process: Process
    slopes: Array
    variance: float
    aicc: float


def unfiltered(polynomial: Array, values: Array) -> Array:
    """The series that a lag polynomial turns into `values`, along the first axis."""
    # scipy.signal's lfilter does the same, but takes longer to import than a backtest to fit.
    bands = np.repeat(polynomial[:, None], len(values), axis=1)
    return scipy.linalg.lapack.dtbtrs(bands, values, uplo="L")[0]


def aicc(squares: float, count: int, size: int) -> float:
    """AICc from a sum of `count` squared errors, for `size` coefficients and a variance."""
    size += 1
    if count <= size + 1:
        return np.inf
    # The floor makes exact fits tie, so that the smallest of them wins.
    deviance = count * (np.log(2 * np.pi * max(squares / count, 1e-12)) + 1)
    return float(deviance + 2 * size * count / (count - size - 1))


def maximum_likelihood(values: Array, inputs: Array, order: Order) -> Regression:
    """Regression with ARIMA errors. Slopes and variance are concentrated out of the search."""
    columns = order.difference(np.column_stack([values, inputs]))
    free = _start(order)
    free = _search(order, columns) if free.size and np.any(columns[:, 0]) else np.zeros(free.size)
    process = _constrained(order, free)
    white, scale = process.whiten(columns)
    slopes = np.linalg.lstsq(white[:, 1:], white[:, 0])[0] if inputs.size else np.empty(0)
    errors = white[:, 0] - white[:, 1:] @ slopes
    squares, count = float(errors @ errors), len(errors)
    score = aicc(squares * scale**2, count, free.size + slopes.size)
    return Regression(process, slopes, squares / count, score)


def _search(order: Order, columns: Array) -> Array:
    """A moving average gives the likelihood several peaks, so a grid of starts is screened."""
    errors = _kernels().scaled_errors
    given = (BOUND, np.array([*order.sizes.values()]), order.season, _rows(columns))

    def climbed(start: Array) -> tuple[float, Array]:
        # Full output keeps it from warning.
        free, _, found, *_ = scipy.optimize.leastsq(
            errors,
            start,
            given,
            ftol=1e-4,
            factor=1,
            maxfev=25 * (start.size + 1),
            full_output=True,
        )
        return float(found["fvec"] @ found["fvec"]), free

    least, best = climbed(_start(order))
    starts = np.tile(best, (len(grid := _grid(order)), 1))
    starts[:, : order.p + order.q] = grid
    squares = _kernels().sums_of_squares(starts, *given)
    tried = [best]
    for at in np.argsort(squares):
        if len(tried) > MORE_STARTS or squares[at] > least * np.exp(HOPELESS / len(columns)):
            break
        if all(np.abs(np.sin(starts[at]) - np.sin(other)).max() > APART for other in tried):
            found, free = climbed(starts[at])
            tried.append(starts[at])
            if found < least:
                least, best = found, free
    return best


@cache
def _grid(order: Order) -> Array:
    """Starts for the plain polynomials: every mix of their first two partial autocorrelations."""
    if not order.q:
        return np.empty((0, order.p))
    firsts = (-0.95, -0.7, -0.3, 0.3, 0.7, 0.95)
    by_lag = [firsts, (-0.7, 0.0, 0.7), *[(0.0,)] * max(order.p, order.q)]
    return np.arcsin(np.array([*product(*by_lag[: order.p], *by_lag[: order.q])]) / BOUND)


def _kernels() -> ModuleType:
    from epiarena.ml.statistical import innovations  # numba is slow to load

    return innovations


def _rows(columns: Array) -> Array:
    """Always of one type and layout, so that the kernels compile once."""
    return np.array(columns.T, dtype=float, order="C")


def _start(order: Order) -> Array:
    """Where epidemics tend to end up: a persistent growth rate seen through noise."""
    trend = order.p > 0 and order.q > 1
    leading = [[0.9], [0.9, -0.5], [0.7], [0.5]] if trend else [[0.3], [0.5], [0.7], [0.5]]
    partials = [
        value
        for first, size in zip(leading, order.sizes.values(), strict=True)
        for value in (first + [0.0] * size)[:size]
    ]
    return np.arcsin(np.array(partials) / BOUND)


def _constrained(order: Order, free: Array) -> Process:
    groups = []
    for sign, size in zip((-1, 1, -1, 1), order.sizes.values(), strict=True):
        groups.append(sign * _kernels().stable_polynomial(free[:size], BOUND)[1:])
        free = free[size:]
    return Process(order, tuple(groups))


def _polynomial(coefficients: Array | list[float], spacing: int = 1) -> Array:
    terms = np.zeros(len(coefficients) * spacing + 1)
    terms[0] = 1.0
    if len(coefficients):
        terms[spacing::spacing] = coefficients
    return terms

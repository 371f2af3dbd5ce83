"""ARIMA on the series alone; SARIMAX and ARX, which add inputs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epiarena.data.calendar import Calendar
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError
from epiarena.ml.statistical import LINEAR
from epiarena.ml.statistical.arma import (
    BOUND,
    Order,
    Process,
    Regression,
    maximum_likelihood,
    unfiltered,
)
from epiarena.ml.statistical.base import (
    Input,
    Statistical,
    joined,
    known_steps,
    least_squares_aicc,
    select,
)

NO_SEASON = (0, 0, 0, 0)


@dataclass(frozen=True)
class ARIMA(Statistical):
    """ARIMA with no inputs."""

    exogenous: ClassVar[bool] = False

    order: tuple[int, int, int] | None = None
    """(p, d, q); chosen by AICc if not given."""

    def __post_init__(self) -> None:
        if self.order is not None:
            _check("order", self.order, {"p": (0, 28), "d": (0, 2), "q": (0, 28)})
        super().__post_init__()

    def _seasonal(self) -> tuple[int, int, int, int] | None:
        return NO_SEASON

    def _fewest(self) -> int:
        order = Order(*(self.order or (0, 0, 0)), *(self._seasonal() or NO_SEASON))
        reach = order.season * (order.seasonal_d + max(order.seasonal_p, order.seasonal_q))
        return LINEAR.fewest_dates + order.d + sum(order.sizes.values()) + reach

    def _joined(self, values: Array, counts: Array, calendar: Calendar) -> Array:
        order = Order(*(self.order or (0, 1, 0)), *(self._seasonal() or NO_SEASON))
        steps = known_steps(counts, calendar, order.season or calendar.stride)
        return joined(values, steps, differenced=order.d > 0)

    def _regress(
        self, values: Array, inputs: Mapping[Input, Array], calendar: Calendar
    ) -> tuple[list[Input], Regression]:
        seasonal = self._seasonal() or NO_SEASON
        pilot = Order(*(self.order or (1, 1, 2)), *seasonal)
        # Without differences the series needs a mean.
        design = np.ones((len(values), int(pilot.d + pilot.seasonal_d == 0)))
        chosen = [Input("constant")] * design.shape[1]
        if inputs:
            added = _useful_inputs(values, design, inputs, pilot)
            chosen, design = chosen + added, np.hstack([design, *(inputs[t] for t in added)])
        orders = [self.order] if self.order else LINEAR.orders
        best = _best(values, design, (Order(*order, *seasonal) for order in orders))
        season = calendar.season
        if self._seasonal() is None and season <= min(LINEAR.longest_season, len(values) // 4):
            p, d, q = best.process.order[:3]
            cyclic = (Order(p, d, q, *part, season) for part in LINEAR.seasonal_orders)
            best = min(best, _best(values, design, cyclic), key=lambda fit: fit.aicc)
        return chosen, best


@dataclass(frozen=True)
class SARIMAX(ARIMA):
    """Regression on calendar terms, lagged cases and covariates, with seasonal ARIMA errors."""

    exogenous: ClassVar[bool] = True

    seasonal_order: tuple[int, int, int, int] | None = None
    """(P, D, Q, season); if not given, chosen by AICc, but absent on weekly data."""

    def __post_init__(self) -> None:
        if self.seasonal_order is not None and tuple(self.seasonal_order) != NO_SEASON:
            limits = {"P": (0, 2), "D": (0, 1), "Q": (0, 2), "season": (2, 53)}
            _check("seasonal order", self.seasonal_order, limits)
        super().__post_init__()

    def _seasonal(self) -> tuple[int, int, int, int] | None:
        return self.seasonal_order


def _best(values: Array, design: Array, orders: Iterable[Order]) -> Regression:
    fits = (maximum_likelihood(values, design, order) for order in orders)
    return min(fits, key=lambda fit: fit.aicc)


def _useful_inputs(
    values: Array, given: Array, inputs: Mapping[Input, Array], order: Order
) -> list[Input]:
    """Select on whitened data: with autocorrelated errors, any trending input looks useful."""
    annual = [columns for term, columns in inputs.items() if term.source == "annual"]
    process = maximum_likelihood(values, np.hstack([given, *annual]), order).process
    blocks = [values[:, None], given, *inputs.values()]
    white, _ = process.whiten(order.difference(np.hstack(blocks)))
    outcome, given, *rest = np.hsplit(white, np.cumsum([b.shape[1] for b in blocks[:-1]]))
    return [list(inputs)[index] for index in select(outcome[:, 0], given, rest)]


def _check(name: str, order: tuple[int, ...], limits: Mapping[str, tuple[int, int]]) -> None:
    if len(order) != len(limits) or not all(
        isinstance(value, int | np.integer) and low <= value <= high
        for value, (low, high) in zip(order, limits.values(), strict=True)
    ):
        ranges = ", ".join(f"{part} {low} to {high}" for part, (low, high) in limits.items())
        raise EpiarenaError(f"The {name} is {tuple(order)}. Give whole numbers: {ranges}.")


@dataclass(frozen=True)
class ARX(Statistical):
    """Each change regressed on earlier changes and on changes in the inputs, by least squares."""

    lags: int | None = None
    """How many earlier changes to regress on; chosen by AICc if not given."""
    window: int = field(default=210, kw_only=True)
    """Longer than ARIMA's, because there are more coefficients to estimate."""

    def __post_init__(self) -> None:
        if self.lags is not None and not 0 <= self.lags <= 60:
            raise EpiarenaError(f"The number of lags is {self.lags}. Choose 0 to 60.")
        super().__post_init__()

    def _fewest(self) -> int:
        return LINEAR.fewest_dates + 2 * (self.lags or 0)

    def _regress(
        self, values: Array, inputs: Mapping[Input, Array], calendar: Calendar
    ) -> tuple[list[Input], Regression]:
        usual = min(dict(LINEAR.most_lags)[calendar], len(values) // 5)
        most = usual if self.lags is None else self.lags
        changes = np.diff(values)
        # Every choice is judged on the same dates: those that the longest lag leaves.
        earlier, outcome = sliding_window_view(changes, most + 1)[:, -2::-1], changes[most:]
        blocks = [np.diff(columns, axis=0)[most:] for columns in inputs.values()]
        chosen = select(outcome, earlier, blocks)
        design = np.hstack([earlier[:, :0], *(blocks[index] for index in chosen)])

        def score(lags: int) -> float:
            return least_squares_aicc(outcome, np.hstack([earlier[:, :lags], design]))

        lags = min(range(most + 1), key=score) if self.lags is None else self.lags
        earlier = earlier[:, :lags]
        ar = _stationary(np.linalg.lstsq(np.hstack([earlier, design]), outcome)[0][:lags])
        slopes = np.linalg.lstsq(design, outcome - earlier @ ar)[0]
        errors = outcome - earlier @ ar - design @ slopes
        variance = errors @ errors / (len(errors) - lags - len(slopes))
        process = Process(Order(lags, 1, 0), (ar, *[np.empty(0)] * 3))
        regression = Regression(process, slopes, variance, score(lags))
        return [list(inputs)[index] for index in chosen], regression

    def _response(self, process: Process, effect: Array) -> Array:
        # Unlike in SARIMAX, an input's effect feeds back through the lags.
        return unfiltered(process.ar, effect - effect[0])


def _stationary(ar: Array) -> Array:
    """Pull the roots inside the unit circle, so that growth cannot feed on itself."""
    largest = np.abs(np.roots(np.append(1.0, -ar))).max(initial=BOUND)
    return ar * (BOUND / largest) ** np.arange(1, len(ar) + 1)

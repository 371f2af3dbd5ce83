"""`seaihcrd-fir`: the daily SEAIHCRD model, with its two rates forecast by FIR filters.

The model's inverse gives the states and rates behind the reports. Each rate is then a linear
function of its own last values: the paper's equations 21 to 24.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import ClassVar, Literal, get_args

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import CannotForecast, EpiarenaError
from epiarena.forecasters.adapters.local import LocalForecaster
from epiarena.forecasters.base import Needs, ReportingSteps, Task
from epiarena.forecasters.forecast import Forecast
from epiarena.forecasters.intervals import outcomes_after, quantiles_from_errors, remembered
from epiarena.forecasters.transforms import carry_forward, fill_gaps, trailing_mean
from epiarena.mechanistic.definition import Parameter, load_definition
from epiarena.mechanistic.observation import by_period, still_reported, target_series
from epiarena.mechanistic.paths import drawn_like, with_paths
from epiarena.mechanistic.solver.system import System, system_of

Estimator = Literal["least-squares", "ridge", "lasso", "pls"]


@dataclass(frozen=True)
class FilterSettings:
    lag: int = 3
    """A week's mean describes its middle day, so the model starts so many days back."""
    lead_in: int = 56
    """Days tracked before any that are used, so that the guessed first state is forgotten."""
    most_beta: float = 3.0
    rate_share: float = 1e-3
    """The share of the people that the sum of a rate is taken for."""
    pls_components: int = 2
    least_spread: float = 1e-9
    """A rate that varies by less than this is constant but for rounding."""


FILTERS = FilterSettings()


@cache
def daily_system() -> System:
    """The paper's equations 13 to 20, with beta a parameter instead of a function of R0."""
    model = load_definition("seaihcrd")
    update = {
        "step": "daily",
        "curves": {},
        "parameters": model.parameters | {"beta": Parameter(value=0.0)},
        "define": {name: text for name, text in model.define.items() if name != "beta"},
    }
    return system_of(model.model_copy(update=update))


def simulate(states: Array, beta: Array, gamma: Array, population: float) -> Array:
    """The solver's output from each state, for rates by run and day."""
    system = daily_system()
    by_day = np.tile(system.vector(population), (*beta.shape, 1))
    by_day[..., system.slots["beta"]] = beta
    by_day[..., system.slots["gamma"]] = gamma
    return system.solve(states, by_day, beta.shape[1])


def steady_beta(states: Array, gamma: Array, population: float) -> Array:
    """The beta at which the effective R is 1, for gamma by run and day."""
    p = _values()
    a_i, a_r = p["alpha"] * p["pAI"], p["alpha1"] * (1 - p["pAI"])
    symptomatic = p["delta"] + (1 - p["delta"]) * a_i / (a_i + a_r)
    removal = p["psi"] * p["pIH"] + gamma * (1 - p["pIH"])
    return removal * population / (p["eta"] * symptomatic * states[:, :1])


def _values() -> dict[str, float]:
    return {name: spec.value for name, spec in daily_system().definition.parameters.items()}


@dataclass(frozen=True, eq=False)
class Recovered:
    states: Array
    """The compartments at the start of each day."""
    beta: Array
    """For each day but the last, whose infections are not yet cases."""
    gamma: Array


def recover(
    cases: Array, recoveries: Array | None, population: float, gamma_range: float
) -> Recovered:
    """Solve each day's step for the exposed and for gamma; beta follows from the next day's.

    Cases must be positive. The first day is taken as steady, and intensive care as unlimited.
    """
    p = _values()
    a_i, a_r = p["alpha"] * p["pAI"], p["alpha1"] * (1 - p["pAI"])
    h_c, h_r = p["sigma"] * p["pHC"], p["chi"] * (1 - p["pHC"])
    c_d, c_r = p["phi"] * p["pCD"], p["mu"] * (1 - p["pCD"])
    i_h, at_home, delta, gamma = p["psi"] * p["pIH"], 1 - p["pIH"], p["delta"], p["gamma"]

    a = cases[0] / (a_i + delta * (a_i + a_r) / (1 - delta))
    i = cases[0] / (i_h + gamma * at_home)
    h = i_h * i / (h_c + h_r)
    c = h_c * h / (c_d + c_r)
    r = d = 0.0
    states, gammas = np.empty((len(cases), 8)), np.empty(len(cases))
    for day, reported in enumerate(cases):
        e = max(reported - a_i * a, 0.0) / delta
        discharged = h_r * h + c_r * c
        if recoveries is not None:
            implied = (recoveries[day] - discharged) / (at_home * i)
            gamma = min(max(implied, p["gamma"] / gamma_range), p["gamma"] * gamma_range)
        states[day, 1:], gammas[day] = (e, a, i, h, c, r, d), gamma
        a, i, h, c, r, d = (
            a + (1 - delta) * e - (a_i + a_r) * a,
            i + delta * e + a_i * a - (i_h + gamma * at_home) * i,
            h + i_h * i - (h_c + h_r) * h,
            c + h_c * h - (c_d + c_r) * c,
            r + a_r * a + gamma * at_home * i + discharged,
            d + c_d * c,
        )
    # Reinfections can take the count of cases past the population.
    states[:, 0] = np.maximum(population - states[:, 1:].sum(axis=1), 0.1 * population)
    contacts = p["eta"] * states[:-1, 0] * states[:-1, 3] / population
    return Recovered(states, np.minimum(states[1:, 1] / contacts, FILTERS.most_beta), gammas[:-1])


@dataclass(frozen=True, eq=False)
class RateFilter:
    intercept: float
    weights: Array
    """The weight of the value one day back, two days back, and so on."""

    def extend(self, values: Array, ends: Array, days: int, lowest: float, highest: float) -> Array:
        """For each of `ends`, the `days` values that would follow `values[:end]`.

        Nothing makes a fitted filter stable, so each value is kept within the bounds.
        """
        order = len(self.weights)
        path = np.empty((len(ends), order + days))
        path[:, :order] = values[ends[:, None] + np.arange(-order, 0)]
        for day in range(days):
            value = self.intercept + path[:, day : day + order] @ self.weights[::-1]
            path[:, order + day] = np.clip(value, lowest, highest)
        return path[:, order:]


def fit_filter(values: Array, order: int, estimator: Estimator, penalty: float) -> RateFilter:
    """Fit on the standardised rate, so that a penalty means the same for any rate and length."""
    from sklearn.cross_decomposition import PLSRegression
    from sklearn.linear_model import Lasso, LinearRegression, Ridge

    mean, spread = values.mean(), values.std()
    rows = sliding_window_view((values - mean) / max(spread, FILTERS.least_spread), order + 1)
    lags, outcomes = rows[:, -2::-1], rows[:, -1]
    rank = int(np.linalg.matrix_rank(lags - lags.mean(axis=0), tol=1e-6))
    if spread < FILTERS.least_spread or not rank or outcomes.std() < FILTERS.least_spread:
        return RateFilter(float(values[order:].mean()), np.zeros(order))
    regression = {
        "least-squares": LinearRegression(),
        "ridge": Ridge(alpha=penalty * len(rows)),
        "lasso": Lasso(alpha=penalty, max_iter=100_000),
        "pls": PLSRegression(min(FILTERS.pls_components, rank), scale=False),
    }[estimator]
    weights = regression.fit(lags, outcomes).coef_.ravel()
    offset = outcomes.mean() - lags.mean(axis=0) @ weights
    return RateFilter(float(spread * offset + mean * (1 - weights.sum())), weights)


@dataclass(frozen=True, eq=False)
class FIRFit:
    filters: Mapping[str, RateFilter]

    @property
    def parameters(self) -> dict[str, float]:
        return {
            f"{rate}.a{lag}": float(value)
            for rate, found in self.filters.items()
            for lag, value in enumerate([found.intercept, *found.weights])
        }


@dataclass(frozen=True)
class FIR(LocalForecaster):
    """Recover beta(t) and gamma(t) from the reports, forecast each from its past, and step on."""

    order: int = 3
    """How many past days each filter uses."""
    estimator: Estimator = "least-squares"
    penalty: float = 0.03
    """The strength of ridge and lasso, on the standardised rate."""
    window: int = 42
    """How many days of each rate the filters are fitted to."""
    damping: float = 0.07
    """The share by which R falls back toward 1 on each day ahead. The paper has none."""
    gamma_range: float = 1.25
    """Gamma stays within this factor of the paper's, as recoveries come in batches or never."""

    family: ClassVar[str] = "compartment"

    def _reporting_steps(self) -> ReportingSteps:
        return ReportingSteps(reads=("cases",))

    def __post_init__(self) -> None:
        if self.estimator not in get_args(Estimator):
            choices = ", ".join(get_args(Estimator))
            raise EpiarenaError(f"Unknown estimator '{self.estimator}'. Choose from {choices}.")
        if not (self.order >= 1 and self._least_days <= self.window <= 730 and self.penalty > 0):
            raise EpiarenaError(
                "The FIR filters need an order of 1 or more, a window from 2 × order + 14 to "
                "730 days, and a positive penalty."
            )
        if not (0 <= self.damping <= 1 and 1 <= self.gamma_range <= 10):
            raise EpiarenaError("Choose a damping from 0 to 1 and a gamma_range from 1 to 10.")

    @property
    def _least_days(self) -> int:
        return 2 * self.order + 14

    def needs(self, history: Panel, task: Task) -> Needs:
        return Needs(population=True, history=-(-self._least_days // history.period))

    def estimate(self, history: Panel, task: Task) -> FIRFit:
        past, _ = self._recovered(history, task.targets[0])
        return FIRFit(
            {
                name: fit_filter(rate[-self.window :], self.order, self.estimator, self.penalty)
                for name, rate in (("beta", past.beta), ("gamma", past.gamma))
            }
        )

    def project(
        self, history: Panel, task: Task, estimate: FIRFit
    ) -> Mapping[str, Array] | Forecast:
        """The filters' path, with the spread of the errors that they make from earlier dates."""
        (target,) = task.targets
        past, column = self._recovered(history, target)
        period, is_level = history.period, history.kind(target) == "level"
        usable = (len(past.beta) - self.order) // period + 1
        back = np.arange(min(usable, remembered(history.calendar)))[::-1]
        ends, origins = len(past.beta) - period * back, len(history) - 1 - back

        days = 1 + FILTERS.lag + task.horizon * period
        beta = self._extend(estimate.filters["beta"], past.beta, ends, days)
        gamma = self._extend(estimate.filters["gamma"], past.gamma, ends, days)
        states, population = past.states[ends], float(history.population[0])
        kept = (1 - self.damping) ** np.arange(days)
        beta = kept * beta + (1 - kept) * steady_beta(states, gamma, population)
        daily = simulate(states, beta, gamma, population)
        own = daily[:, 1:, daily_system().columns[column]]

        # The model's shares are fixed, so each series is scaled to its latest reports.
        values = history.counts(target)[0]
        if is_level:
            seen, modelled = fill_gaps(values)[origins], own[:, FILTERS.lag]
        else:
            seen, modelled = _smoothed(history, target)[-1 - period * back], own[:, 0]
        scale = np.divide(seen, modelled, out=np.zeros(len(seen)), where=modelled > 0)
        points = by_period(own[:, 1 + FILTERS.lag :], period, is_level) * scale[:, None]
        outcomes = outcomes_after(values, origins, task.horizon)
        quantiles = quantiles_from_errors(points[-1], points, outcomes)
        if not task.paths:
            return {target: quantiles}
        # An error is taken to have lasted, on the dates that are missing or yet to come.
        errors = carry_forward(np.sqrt(outcomes) - np.sqrt(np.maximum(points, 0)))
        return with_paths(history, task, [quantiles], [drawn_like(errors, history, (task.paths,))])

    def _extend(self, fitted: RateFilter, rate: Array, ends: Array, days: int) -> Array:
        recent = rate[-self.window :]
        return fitted.extend(rate, ends, days, recent.min(), recent.max())

    def _recovered(self, history: Panel, target: str) -> tuple[Recovered, str]:
        """The recovered states and rates, and the model's series for the target."""
        column = target_series(daily_system().definition, history, target)
        driver = target if column == "cases" else _reported(history, "cases")
        if driver is None:
            if history.kind(target) == "level":
                raise CannotForecast(
                    f"It recovers its rates from new cases, and '{target}' is a level. "
                    "Add a series of cases that is still reported."
                )
            # Any flow rises and falls as the cases did some days before, so it can stand in.
            driver, column = target, "cases"
        days = max(self.window, remembered(history.calendar) * history.period) + FILTERS.lead_in
        cases = _smoothed(history, driver)[-days:]
        outcome = _reported(history, "recoveries") if history.role(driver) == "cases" else None
        recoveries = _smoothed(history, outcome)[-days:] if outcome else None
        if history.measure(driver) != "count":
            # A rate says nothing of how many are infected, so it is kept clear of immunity.
            scale = FILTERS.rate_share * history.population[0] / max(cases.sum(), 1)
            cases, recoveries = scale * cases, None
        # With nobody infectious, beta would be undefined.
        cases = np.maximum(cases, 1e-4 * cases.mean() + 1e-9)
        return recover(cases, recoveries, float(history.population[0]), self.gamma_range), column


def _reported(history: Panel, role: str) -> str | None:
    name = history.with_role(role)
    return name if name and history.kind(name) == "new" and still_reported(history, name) else None


def _smoothed(history: Panel, name: str) -> Array:
    """For each day, the daily mean over the week that ends on it."""
    daily = np.repeat(fill_gaps(history.counts(name)[0]) / history.period, history.period)
    return np.maximum(trailing_mean(daily, 7), 0)

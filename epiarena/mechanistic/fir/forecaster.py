"""`seaihcrd-fir`: the daily SEAIHCRD model, with its two rates forecast by FIR filters."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, get_args

import numpy as np

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import CannotForecast, EpiarenaError
from epiarena.forecasters.adapters.local import LocalForecaster
from epiarena.forecasters.base import Needs, Task
from epiarena.forecasters.intervals import outcomes_after, quantiles_from_errors, remembered
from epiarena.forecasters.transforms import fill_gaps, trailing_mean
from epiarena.mechanistic.fir.filter import Estimator, Filter, fit_filter
from epiarena.mechanistic.fir.rates import Track, daily_system, recover, simulate, steady_beta
from epiarena.mechanistic.observation import by_period, still_reported, target_series

# A week's mean describes its middle day, so the model starts this many days before the origin.
LAG = 3
# Days tracked before any that are used, so that the guessed first state is forgotten.
LEAD_IN = 56
RATE_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class FIRFit:
    filters: Mapping[str, Filter]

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
        track, _ = self._track(history, task.targets[0])
        return FIRFit(
            {
                name: fit_filter(rate[-self.window :], self.order, self.estimator, self.penalty)
                for name, rate in (("beta", track.beta), ("gamma", track.gamma))
            }
        )

    def project(self, history: Panel, task: Task, estimate: FIRFit) -> Mapping[str, Array]:
        """The filters' path, with the spread of the errors that they make from earlier dates."""
        (target,) = task.targets
        track, column = self._track(history, target)
        period, is_level = history.period, history.kind(target) == "level"
        usable = (len(track.beta) - self.order) // period + 1
        back = np.arange(min(usable, remembered(history.calendar)))[::-1]
        ends, origins = len(track.beta) - period * back, len(history) - 1 - back

        days = 1 + LAG + task.horizon * period
        beta = self._extend(estimate.filters["beta"], track.beta, ends, days)
        gamma = self._extend(estimate.filters["gamma"], track.gamma, ends, days)
        states, population = track.states[ends], float(history.population[0])
        kept = (1 - self.damping) ** np.arange(days)
        beta = kept * beta + (1 - kept) * steady_beta(states, gamma, population)
        daily = simulate(states, beta, gamma, population)
        own = daily[:, 1:, daily_system().columns[column]]

        # The model's shares are fixed, so each series is scaled to its latest reports.
        values = history.counts(target)[0]
        if is_level:
            seen, modelled = fill_gaps(values)[origins], own[:, LAG]
        else:
            seen, modelled = _smoothed(history, target)[-1 - period * back], own[:, 0]
        scale = np.divide(seen, modelled, out=np.zeros(len(seen)), where=modelled > 0)
        points = by_period(own[:, 1 + LAG :], period, is_level) * scale[:, None]
        outcomes = outcomes_after(values, origins, task.horizon)
        return {target: quantiles_from_errors(points[-1], points, outcomes)}

    def _extend(self, fitted: Filter, rate: Array, ends: Array, days: int) -> Array:
        recent = rate[-self.window :]
        return fitted.extend(rate, ends, days, recent.min(), recent.max())

    def _track(self, history: Panel, target: str) -> tuple[Track, str]:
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
        days = max(self.window, remembered(history.calendar) * history.period) + LEAD_IN
        cases = _smoothed(history, driver)[-days:]
        recovered = _reported(history, "recoveries") if history.role(driver) == "cases" else None
        recoveries = _smoothed(history, recovered)[-days:] if recovered else None
        if history.measure(driver) != "count":
            # A rate says nothing of how many are infected, so it is kept clear of immunity.
            scale = RATE_SHARE * history.population[0] / max(cases.sum(), 1)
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

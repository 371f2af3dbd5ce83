"""The adaptive calibration: filter the whole history, with transmission free to change."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epiarena.data.calendar import YEAR_DAYS
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import CannotForecast, EpiarenaError
from epiarena.forecasters.base import Task
from epiarena.mechanistic.adaptive.projection import (
    Continuation,
    Origins,
    best_continuation,
    best_stretches,
    project,
    quantiles,
    trial_of,
)
from epiarena.mechanistic.adaptive.reports import Framing, Reports, read_reports
from epiarena.mechanistic.adaptive.response import (
    AT_ONE,
    TINY,
    Response,
    daily_response,
    nonlinear_factors,
)
from epiarena.mechanistic.adaptive.settings import ADAPTIVE
from epiarena.mechanistic.adaptive.tracking import (
    Z_95,
    SharedParameters,
    Track,
    most_probable,
    track,
)
from epiarena.mechanistic.definition import Definition
from epiarena.mechanistic.solver.system import system_of

# A rate says nothing of how many are infected, so it is given a population too large to run out.
UNLIMITED = 1e12


@dataclass(frozen=True)
class Adaptive:
    """What an option leaves open is estimated from the history, for all locations together."""

    window: int | None = None
    """The days that the filter sees. The season is learned from all of them."""
    volatility: float | None = None
    """The standard deviation of a week's change in log R."""
    damping: float | None = None
    """The share by which log R falls back toward 0 on each day ahead."""
    forcing: float = 0.0
    """The amplitude of a yearly cosine in log transmission, in place of a learned season."""
    peak_day: int = 15
    """The day of the year on which that cosine is highest."""

    def __post_init__(self) -> None:
        steady = self.volatility is not None and self.volatility <= 0
        short = self.window is not None and self.window < 14
        if steady or short or not 0 <= (self.damping or 0) <= 1:
            raise EpiarenaError(
                "The adaptive calibration needs a window of 14 days or more, a positive "
                "volatility and a damping from 0 to 1."
            )
        if not (0 <= self.forcing <= 2 and 1 <= self.peak_day <= 366):
            raise EpiarenaError("Give a forcing from 0 to 2, and a peak_day from 1 to 366.")

    def least_history(self, history: Panel) -> int:
        return max(3, history.calendar.steps(10))

    def estimate(self, definition: Definition, history: Panel, task: Task) -> "AdaptiveFit":
        framing = Framing.of(definition, history, task.targets)
        setup = Setup(self, definition, history, task, framing)
        setup.require_response()
        fixed = {"volatility": self.volatility} if self.volatility else {}
        respond = setup.response
        found = most_probable(definition, respond, setup.reports, setup.season({}), fixed)
        tracked = setup.track(found)
        steps = -(-(setup.reports.gap + task.horizon) // framing.dates)
        trial = trial_of(tracked, setup.population, setup.targets, steps)
        continuation = best_continuation(trial, self._fixed_damping())
        stretches = best_stretches(trial, continuation)
        if self.volatility:
            stretches = np.full(stretches.shape, ADAPTIVE.stretch.centre)
        return AdaptiveFit(setup, found, tracked, continuation, stretches)

    def project(
        self, definition: Definition, history: Panel, task: Task, fit: "AdaptiveFit"
    ) -> Mapping[str, Array]:
        """For a history of one location."""
        return dict(zip(task.targets, fit.continued(history).quantiles()[0], strict=True))

    def _fixed_damping(self) -> dict[str, float]:
        if self.damping is None:
            return {}
        rate = -float(np.log(max(1 - self.damping, 1e-9)))
        return {"damping_above": rate, "damping_below": rate}


@dataclass(frozen=True, eq=False)
class Setup:
    """A model with the history that it is to follow."""

    options: Adaptive
    definition: Definition
    history: Panel
    task: Task
    framing: Framing

    @property
    def days(self) -> int:
        """In a step of the filter."""
        return self.framing.dates * self.history.period

    @property
    def targets(self) -> list[int]:
        return [list(self.framing.series).index(target) for target in self.task.targets]

    @cached_property
    def population(self) -> Array:
        known = np.nan_to_num(self.history.population, nan=UNLIMITED)
        is_count = self.history.measure(next(iter(self.framing.series))) == "count"
        return known if is_count else np.full(len(known), UNLIMITED)

    @cached_property
    def reports(self) -> Reports:
        task, window = self.task, self.options.window
        whole = read_reports(
            self.definition, self.history, task.targets, self.framing, task.horizon
        )
        steps = max(round(window / self.days), 3) if window else len(self.history)
        return whole.part(np.arange(len(whole.counts)), steps)

    @property
    def end(self) -> float:
        """The model's time at the end of the last step."""
        return float((len(self.history) - self.reports.gap) * self.history.period)

    def daily(self, rates: Mapping[str, float]) -> Response:
        system = system_of(self.definition)
        parameters = system.vector(float(np.median(self.population)), rates)
        return daily_response(system, parameters, self.end, list(self.framing.series.values()))

    def response(self, rates: Mapping[str, float]) -> Response:
        return self.daily(rates).over(self.days)

    def require_response(self) -> None:
        response = self.response({})
        reported = response.reports[AT_ONE] @ response.steady
        for target, at in zip(self.task.targets, self.targets, strict=True):
            if not reported[at] > TINY:
                raise CannotForecast(
                    f"Infections in {self.definition.name} never lead to {target}. Check that "
                    "series, and that the rates on the way to it are above zero."
                )

    def season(self, rates: Mapping[str, float]) -> Array:
        """The seasonal part of log R, by location and step."""
        options, reports, history = self.options, self.reports, self.history
        if not options.forcing:
            return self.response(rates).transmission_for(reports.profile)
        steps = np.arange(reports.profile.shape[1]) - reports.counts.shape[1] + 0.5
        last = history.calendar.last_day(history.dates[-1 - reports.gap])
        days = last.day_of_year - options.peak_day + np.append(steps * self.days, 0)
        wave = options.forcing * np.cos(2 * np.pi * days / YEAR_DAYS)
        # From its value at the origin, so that R returns to 1 plus the season's change since.
        return np.tile(wave[:-1] - wave[-1], (len(reports.counts), 1))

    def track(self, found: SharedParameters) -> Track:
        response = self.response(found.rates)
        return track(response, found.dynamics, self.reports, self.season(found.rates))


@dataclass(frozen=True, eq=False)
class AdaptiveFit:
    setup: Setup
    found: SharedParameters
    track: Track
    continuation: Continuation
    stretches: Array

    def continued(self, history: Panel) -> "AdaptiveFit":
        """With the same estimates, and the state filtered through a newer history."""
        if history is self.setup.history:
            return self
        setup = replace(self.setup, history=history)
        return replace(self, setup=setup, track=setup.track(self.found))

    @cached_property
    def origins(self) -> Origins:
        locations, length = self.track.means.shape[:2]
        rows, last = np.arange(locations), np.full(locations, length - 1)
        return Origins.of(self.track, self.setup.population, rows, last)

    @property
    def parameters(self) -> Mapping[str, float]:
        """Of the first location."""
        return self.estimates(0)

    def estimates(self, row: int) -> dict[str, float]:
        track, origins, last = self.track, self.origins, self.track.means.shape[1] - 1
        log_r = origins.log_r[row] + track.season[row, last]
        reach = Z_95 * np.sqrt(track.covariances[row, last, track.size, track.size])
        ends = np.exp(log_r + reach * np.array([0, -1, 1]))
        found = dict(zip(("R", "R.low", "R.high"), ends, strict=True))
        found |= {**self.found.rates, **self.found.interval_ends}
        for at, name in enumerate(self.setup.framing.series):
            if not np.isnan(track.reports.counts[row, :, at]).all():
                found[f"{name}.reporting_ratio"] = origins.ratios[row, at]
                found[f"{name}.noise"] = np.sqrt(track.noise[row, -1, at])
        if self._pools[row] < np.inf:
            found["susceptible_pool"] = self._pools[row]
        return {name: float(value) for name, value in found.items()}

    @cached_property
    def _pools(self) -> Array:
        """The population, in reported cases, that the turns so far imply. Infinite without one."""
        most = self.origins.immune(self.continuation.waning)[1]
        feedback = self.continuation.fall(1.0, self.origins.population, most)
        return np.where(
            feedback * most > ADAPTIVE.visible_turn, 1 / np.maximum(feedback, 1e-300), np.inf
        )

    def quantiles(self) -> Array:
        """By location, target, horizon and level."""
        setup, track, dates = self.setup, self.track, self.setup.framing.dates
        period, gap, origins = setup.history.period, setup.reports.gap, self.origins
        rows, last, length = origins.rows, origins.steps, track.means.shape[1]
        # Each date's place among the steps ahead, whose middles are 0, 1, 2 and so on.
        places = (np.arange(gap + setup.task.horizon) + 0.5) / dates - 0.5
        steps = int(np.ceil(places[-1])) + 1

        daily, system = setup.daily(self.found.rates), system_of(setup.definition)
        season = _between(track.season[:, length:], places)
        expected, log_r = project(
            daily.over(period), origins, self.continuation, season, track.response.steady
        )
        parameters = np.array([system.vector(size, self.found.rates) for size in setup.population])
        columns = [system.columns[name] for name in setup.framing.series.values()]
        expected *= nonlinear_factors(
            system, parameters, daily, columns, origins.infected, log_r, period, setup.end
        )
        sds = np.sqrt(track.variances_ahead(rows, last, steps))[..., setup.targets]
        sds *= self.stretches[np.minimum(np.arange(steps), len(self.stretches) - 1)]
        # Counting noise is that of a step's total. The reporting layer adds the days' own.
        summed = np.where(daily.is_level[setup.targets], 1, dates)
        made = quantiles(summed * expected[..., setup.targets], _between(sds, places))
        return (made / summed[:, None]).swapaxes(1, 2)[:, :, gap:]


def _between(values: Array, places: Array) -> Array:
    """Interpolated along the second axis, and held at its ends."""
    places = np.clip(places, 0, values.shape[1] - 1)
    below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
    share = (places - below).reshape(-1, *[1] * (values.ndim - 2))
    return values[:, below] + share * (values[:, above] - values[:, below])

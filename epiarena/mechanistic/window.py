"""A model over a recent window, with transmission free to change: what `adaptive` fits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm
from scipy.special import expit, logit

from epiarena.data.panel import Array, Panel
from epiarena.errors import CannotForecast
from epiarena.mechanistic.observation import Observed, by_period
from epiarena.mechanistic.reproduction import linearise, susceptibility
from epiarena.mechanistic.system import TRANSMISSION, System

# Days simulated before the window, so that the state at its start is fitted too.
LEAD_IN = 14
KNOT_DAYS = 7
RATIO_KNOT_DAYS = 14
SIZE_SD, FIRST_LOG_R_SD, RATIO_SD, RATE_SD = 4.0, 0.5, 4.0, 0.5
RATIO_STEP_SD = 0.1
# Reports are scaled up rather than have a window infect more than this share of the people.
MOST_INFECTED = 0.3


def hat_basis(length: int, knots: Array) -> Array:
    """Weights, by knot and position, that join knot values by straight lines."""
    return np.stack([np.interp(np.arange(length), knots, row) for row in np.eye(len(knots))])


@dataclass(frozen=True, eq=False)
class Runs:
    """The model through the window, for each row of variables."""

    daily: Array
    """The solver's output."""
    parameters: Array
    """The parameter vector on the last day."""


class Window:
    """The layout of the variables, their priors, and the map from them to expected reports.

    The variables are the log size of the starting state, log R at weekly knots, the model's own
    fitted rates (as logits between their bounds), and each series' log reporting ratio at knots.
    """

    def __init__(
        self,
        system: System,
        history: Panel,
        series: Sequence[Observed],
        step_sd: float,
        held: Mapping[str, float] | None,
    ) -> None:
        self.system, self.series, self.period = system, series, history.period
        self.length = len(series[0].values)
        self.days = LEAD_IN + self.length * self.period
        self.end = float(len(history) * self.period)
        self.weekdays = history.dates.day_of_week.to_numpy()[-self.length :]
        self.nominal = system.vector(float(history.population[0]), held)
        self.linear = linearise(system, self.nominal, self.end)
        self.r0 = float(self.linear.r0)
        if not 0 < self.r0 < 1e9:
            raise CannotForecast(
                f"{system.definition.name} has R0 = {self.r0:.3g} at its starting values. "
                "Check that the infected both infect and stop being infectious."
            )

        specs = system.definition.parameters
        # A share that only scales a series is left to the reporting ratio.
        in_flows = system.definition.mentioned(*(flow.rate for flow in system.definition.flows))
        self.rates = [] if held else system.definition.fitted(in_flows)
        self.positions = [system.slots[name] for name in self.rates]
        self.lower = np.array([specs[name].min for name in self.rates])
        self.span = np.array([specs[name].max for name in self.rates]) - self.lower
        self.r_basis = hat_basis(self.days, np.arange(self.days - KNOT_DAYS, -1, -KNOT_DAYS)[::-1])
        spacing = history.steps(RATIO_KNOT_DAYS)
        self.ratio_basis = hat_basis(self.length, np.arange(self.length - 1, -1, -spacing)[::-1])
        self.knots = slice(1, 1 + len(self.r_basis))
        self.dynamic = self.knots.stop + len(self.rates)
        self.steady = self._steady_state()
        self._set_priors(step_sd)

    def _steady_state(self) -> Array:
        """The compartments after a long spell at R = 1, for one infection a day."""
        new, moves = self.linear.new_infections / self.r0, self.linear.transitions
        infected = expm(60 * (new - moves)) @ new.sum(axis=1)
        state = np.zeros(self.system.size)
        state[self.system.infected] = np.maximum(infected, 0) / (new @ infected).sum()
        return state

    def _set_priors(self, step_sd: float) -> None:
        """A start that matches the data's levels; penalties on steps and on distance from it."""
        unit = self.system.solve(self._state(np.ones(1)), self._at_r0_one(), 1, self.end)[0, 1]
        implied = [
            (np.nanmean(s.values) + s.noise.unit / self.length)
            / max(unit[self.system.columns[s.column]] * (1 if s.is_level else self.period), 1e-12)
            for s in self.series
        ]
        size = min(implied[0], MOST_INFECTED * self.nominal[-2] / self.days)
        self.log_ratios = np.log(np.array(implied) / size)
        place = (self.nominal[self.positions] - self.lower) / self.span
        ratios = len(self.ratio_basis)
        self.start = np.concatenate(
            [
                [np.log(size)],
                np.zeros(len(self.r_basis)),
                logit(np.clip(place, 0.02, 0.98)),
                np.zeros(ratios * (len(self.series) - 1)),
            ]
        )
        each = np.eye(len(self.start))
        knots = each[self.knots]
        rows = [each[:1] / SIZE_SD, knots[:1] / FIRST_LOG_R_SD, np.diff(knots, axis=0) / step_sd]
        rows.append(each[self.knots.stop : self.dynamic] / RATE_SD)
        for block in each[self.dynamic :].reshape(-1, ratios, len(each)):
            rows += [block[:1] / RATIO_SD, np.diff(block, axis=0) / RATIO_STEP_SD]
        self.penalty = np.vstack(rows)

    def _at_r0_one(self) -> Array:
        parameters = self.nominal[None].copy()
        parameters[:, TRANSMISSION] = 1 / self.r0
        return parameters

    def _state(self, sizes: Array) -> Array:
        population, people = self.nominal[-2], self.steady @ self.system.people
        states = np.minimum(sizes, 0.5 * population / people)[:, None] * self.steady
        states[:, 0] = population - states @ self.system.people
        return states

    def parameters(self, variables: Array) -> Array:
        """The model's parameter vector for each row of variables."""
        parameters = np.repeat(self.nominal[None], len(variables), axis=0)
        logits = variables[:, self.knots.stop : self.dynamic]
        parameters[:, self.positions] = self.lower + self.span * expit(logits)
        return parameters

    def run(self, variables: Array) -> Runs:
        parameters = self.parameters(variables)
        r0 = np.full(len(variables), self.r0)
        if self.rates:
            moved = (parameters != parameters[0]).any(axis=1)
            moved[0] = True
            r0[moved] = linearise(self.system, parameters[moved], self.end).r0
            r0[~moved] = r0[0]
        by_day = np.repeat(parameters[:, None], self.days, axis=1)
        log_r = np.minimum(variables[:, self.knots] @ self.r_basis, 4.0)
        by_day[..., TRANSMISSION] = np.exp(log_r) / r0[:, None]
        initial = self._state(np.exp(np.clip(variables[:, 0], -50, 50)))
        daily = self.system.solve(initial, by_day, self.days, self.end - self.days, 1e-4)
        return Runs(daily, by_day[:, -1])

    def log_r_now(self, variables: Array, runs: Runs) -> Array:
        """The log of the effective reproduction number at the origin."""
        states = runs.daily[:, -1, : self.system.size]
        linear = linearise(self.system, runs.parameters, self.end)
        share = susceptibility(self.system, linear, states, runs.parameters, self.end)
        return np.minimum(variables[:, self.knots.stop - 1], 4.0) + np.log(np.maximum(share, 1e-6))

    def ratios(self, variables: Array, position: int) -> Array:
        """Reports over the model's own series, by row and date. The first series sets the scale."""
        log_ratio = np.full((len(variables), self.length), self.log_ratios[position])
        if position:
            first = self.dynamic + (position - 1) * len(self.ratio_basis)
            log_ratio += variables[:, first : first + len(self.ratio_basis)] @ self.ratio_basis
        return np.exp(np.minimum(log_ratio, 50))

    def expected(self, variables: Array, daily: Array, position: int) -> Array:
        """What one series should report on each date of the window."""
        series = self.series[position]
        own = daily[:, 1 + LEAD_IN :, self.system.columns[series.column]]
        reported = by_period(own, self.period, series.is_level) * self.ratios(variables, position)
        return np.maximum(reported, 0) * series.weekday[self.weekdays]

    def misfits(self, variables: Array) -> list[Array]:
        """Each series' errors in units of its noise, by row and observed date."""
        # Rows that differ from the first only in a reporting ratio need no solve of their own.
        distinct = (variables[:, : self.dynamic] != variables[0, : self.dynamic]).any(axis=1)
        distinct[0] = True
        daily = self.run(variables[distinct]).daily[np.where(distinct, distinct.cumsum() - 1, 0)]
        errors = []
        for position, series in enumerate(self.series):
            expected = series.noise.standardise(self.expected(variables, daily, position))
            errors.append((expected - series.scores)[:, series.present])
        return errors

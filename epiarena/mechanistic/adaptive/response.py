"""What a model does in one step of time, for each value of R.

While few are infected, the next step's infected and reports are linear in the present ones. The
model's own solver tabulates those maps once, and the filter then needs no solver. A forecast is
then corrected for what the full equations add.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epiarena.data.types import Array
from epiarena.errors import CannotForecast
from epiarena.mechanistic.adaptive.settings import ADAPTIVE
from epiarena.mechanistic.observation import by_period
from epiarena.mechanistic.solver.reproduction import linearise, susceptibility
from epiarena.mechanistic.solver.system import TRANSMISSION, System

LOG_R = np.linspace(-3.0, 3.0, 121)
AT_ONE = len(LOG_R) // 2
SEED = 1e-3
SETTLING_DAYS = 60
TINY = 1e-12
# For the full equations: the least share of people at risk, and the solver's tolerance.
LEAST_SHARE, TOLERANCE = 1e-6, 1e-4


@dataclass(frozen=True, eq=False)
class Response:
    compartments: Array
    """The positions of the infected compartments that lead to an infection or a report."""
    moves: Array
    """By log R, the matrix that takes those compartments one step on."""
    reports: Array
    """By log R, the matrix from them to each series in that step. New infections come last."""
    is_level: Array
    steady: Array
    """The compartments after a long spell at R = 1, for one report of the first series a step."""
    days: int = 1

    def over(self, days: int) -> "Response":
        """From a step of one day to a longer one. Flows add up, and levels take the last day."""
        moves, reports = self.moves, self.reports
        for _ in range(days - 1):
            reports = self.reports @ moves + ~self.is_level[:, None] * reports
            moves = self.moves @ moves
        steady = self.steady / max(reports[AT_ONE, 0] @ self.steady, TINY)
        return replace(self, moves=moves, reports=reports, steady=steady, days=days)

    def step(self, infected: Array, log_r: Array) -> tuple[Array, Array]:
        """For each row, the compartments after a step and the reports during it."""
        place = np.interp(log_r, LOG_R, np.arange(len(LOG_R)))
        below = np.minimum(place.astype(int), len(LOG_R) - 2)
        share = (place - below)[:, None]
        table = np.concatenate([self.moves, self.reports], axis=1)
        low, high = (np.einsum("rij,rj->ri", table[at], infected) for at in (below, below + 1))
        both = low + share * (high - low)
        return both[:, : len(self.steady)], both[:, len(self.steady) :]

    def transmission_for(self, profile: Array) -> Array:
        """The path of log R that adds `profile` to the logs of the first series, by location.

        Reports follow transmission late and smoothly, so this undoes their response to one step
        of higher R.
        """
        if not profile.any():
            return profile
        length, bump = 2 * profile.shape[1], LOG_R[AT_ONE + 1]
        infected, logs = np.tile(self.steady, (2, 1)), []
        for log_r in np.eye(1, min(length, 2 + 2 * SETTLING_DAYS // self.days))[0] * bump:
            infected, reports = self.step(infected, np.array([log_r, 0.0]))
            logs.append(np.log(reports[0, 0] / reports[1, 0]) / bump)
        gains = np.fft.rfft(np.diff(logs, prepend=0.0), length)
        growth = np.fft.rfft(np.diff(profile, prepend=profile[:, :1]), length)
        # What the model smooths away entirely cannot be put back.
        inverse = gains.conj() / (np.abs(gains) ** 2 + 0.01 * np.abs(gains[0]) ** 2)
        return np.fft.irfft(growth * inverse, length)[:, : profile.shape[1]]


def daily_response(
    system: System, parameters: Array, time: float, series: Sequence[str]
) -> Response:
    """From a day's solution with a few people in each infected compartment in turn."""
    definition, linear = system.definition, linearise(system, parameters, time)
    if not 0 < linear.r0 < 1e9:
        raise CannotForecast(
            f"{definition.name} has R0 = {linear.r0:.3g} at its starting values. "
            "Check that the infected both infect and stop being infectious."
        )
    seeds = np.vstack([np.zeros(system.size), SEED * np.eye(system.size)[system.infected]])
    states = np.tile(system.disease_free(parameters) + seeds, (len(LOG_R), 1))
    vectors = np.tile(parameters, (len(states), 1))
    vectors[:, TRANSMISSION] = np.repeat(np.exp(LOG_R) / linear.r0, len(seeds))
    ends = system.solve(states, vectors, 1, time)[:, 1].reshape(len(LOG_R), len(seeds), -1)
    slopes = np.maximum((ends[:, 1:] - ends[:, :1]) / SEED, 0).swapaxes(1, 2)
    moves = slopes[:, system.infected]
    reports = slopes[:, [system.columns[name] for name in (*series, "infections")]]

    settled = np.linalg.matrix_power(moves[AT_ONE], SETTLING_DAYS)
    steady = np.maximum(settled @ linear.new_infections.sum(axis=1), TINY)
    seen = reports[AT_ONE] / np.maximum(reports[AT_ONE].max(axis=1, keepdims=True), TINY)
    matters = (seen > 1e-6).any(axis=0)
    for _ in system.infected:
        matters |= (moves[AT_ONE][matters] > 1e-9).any(axis=0)
    is_level = [definition.series[name].level is not None for name in series]
    return Response(
        np.array(system.infected)[matters],
        np.ascontiguousarray(moves[:, matters][:, :, matters]),
        np.ascontiguousarray(reports[:, :, matters]),
        np.array([*is_level, False]),
        steady[matters],
    ).over(1)


def nonlinear_factors(
    system: System,
    parameters: Array,
    daily: Response,
    columns: list[int],
    infected: Array,
    log_r: Array,
    period: int,
    origin: float,
) -> Array:
    """The full model's reports over the linear one's, by location, date and series.

    Both follow `log_r`, which has a value for each date, and they are matched at the origin.
    The full one adds saturation, full hospitals and rates that follow time. Immunity is left to
    the projection, which also lets it wane, so here the uninfected are replaced each day.
    """
    lead_in = ADAPTIVE.lead_in
    path = np.hstack([np.zeros((len(log_r), lead_in)), np.repeat(log_r, period, axis=1)])
    states = system.disease_free(parameters)
    infecting = daily.step(infected, path[:, 0])[1][:, -1] * 2 * lead_in
    people = np.maximum(infected @ system.people[daily.compartments], infecting)
    scale = np.minimum(1, ADAPTIVE.most_infected * parameters[:, -2] / people)
    infected = infected * scale[:, None]
    states[:, daily.compartments] += infected

    past = _solve(system, states, parameters, path[:, :lead_in], origin - lead_in)
    ahead = _solve(system, past[:, -1, : system.size], parameters, path[:, lead_in:], origin)
    linear = []
    for day in path.T:
        infected, reports = daily.step(infected, day)
        infected = np.minimum(infected, 1e200)
        linear.append(reports[:, :-1])
    full = np.concatenate([past[:, -1:], ahead], axis=1)[..., columns]
    both = np.stack([full, np.stack(linear[lead_in - 1 :], axis=1)]) + TINY
    both = both[:, :, 1:] / both[:, :, :1]
    dated = [
        by_period(both[..., at], period, is_level)
        for at, is_level in enumerate(daily.is_level[:-1])
    ]
    return np.stack([own[0] / own[1] for own in dated], axis=-1)


def _solve(system: System, states: Array, parameters: Array, log_r: Array, start: float) -> Array:
    """Each day's end, with transmission set so that the effective R starts as `log_r` has it."""
    linear, free = linearise(system, parameters, start), system.disease_free(parameters)
    is_infected = np.isin(np.arange(system.size), system.infected)
    states, parameters, days = np.where(is_infected, states, free), parameters.copy(), []
    share = np.maximum(susceptibility(system, linear, states, parameters, start), LEAST_SHARE)
    transmission = np.exp(np.clip(log_r, -3, 3)) / (linear.r0 * share)[:, None]
    for day in range(log_r.shape[1]):
        parameters[:, TRANSMISSION] = transmission[:, day]
        days.append(system.solve(states, parameters, 1, start + day, TOLERANCE)[:, 1])
        states = np.where(is_infected, days[-1][:, : system.size], free)
    return np.stack(days, axis=1)

"""The state of the epidemic at each step of the history, and the parameters that explain it best.

Those are the sizes of noise and change, and the model's own rates, by marginal likelihood.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import scipy
from scipy.special import expit, logit

from epiarena.data.types import Array
from epiarena.mechanistic.adaptive.reports import Reports
from epiarena.mechanistic.adaptive.response import AT_ONE, TINY, Response
from epiarena.mechanistic.adaptive.settings import ADAPTIVE
from epiarena.mechanistic.definition import Definition

NUDGE = 0.02
Z_95 = 1.96


@dataclass(frozen=True, eq=False)
class Dynamics:
    """Standard deviations are in logs, and those of changes are for a week."""

    volatility: float
    """Of log R."""
    pull: float
    """The daily rate at which log R returns to 0."""
    chance: float
    """Of the number infected, when it is one: chains of infection die out or take off."""
    imports: float
    """Cases that come from outside each week, as a share of the usual number."""
    roughness: float
    """The factor from a series' own recent roughness to its reporting noise."""
    noise: Array
    """Of each series' reports, beside that."""
    drift: Array
    """Of the share of each series that is reported."""


@dataclass(frozen=True, eq=False)
class Track:
    """Arrays are indexed by location and step. States are those at the end of a step."""

    response: Response
    dynamics: Dynamics
    reports: Reports
    season: Array
    """The seasonal part of log R. It runs on past the last step."""
    imports: Array
    noise: Array
    likelihoods: Array
    means: Array
    covariances: Array

    @property
    def size(self) -> int:
        return len(self.response.steady)

    def variances_ahead(self, rows: Array, origins: Array, steps: int) -> Array:
        """Of each series' log mean in the steps after these, by row, step and series."""
        ahead = origins[:, None] + np.arange(1, steps + 1)
        noise = np.repeat(self.noise[rows, origins + 1, None], steps, axis=1)
        return _run_filter(
            *_system(self.response, self.dynamics, noise.shape[-1]),
            np.full(noise.shape, np.nan),
            noise,
            self.season[rows[:, None], ahead],
            np.repeat(self.imports[rows, origins, None], steps, axis=1),
            np.zeros(len(rows), dtype=np.int64),
            self.means[rows, origins],
            self.covariances[rows, origins],
        )[-1]


def _run_filter(*arguments: Any) -> tuple[Array, Array, Array, Array]:
    from epiarena.mechanistic.adaptive.kalman import run_filter  # numba is slow to load

    return run_filter(*arguments)


def track(response: Response, dynamics: Dynamics, reports: Reports, season: Array) -> Track:
    weeks = response.days / 7
    imports = weeks * dynamics.imports * reports.usual + ADAPTIVE.least_imports
    noise = dynamics.noise**2 + dynamics.roughness**2 * reports.roughness
    likelihoods, means, covariances, _ = _run_filter(
        *_system(response, dynamics, noise.shape[-1]),
        reports.counts,
        noise,
        np.ascontiguousarray(season),
        imports,
        reports.first,
        *_start(response, reports),
    )
    return Track(
        response, dynamics, reports, season, imports, noise, likelihoods, means, covariances
    )


def _system(
    response: Response, dynamics: Dynamics, series: int
) -> tuple[Array, Array, Array, Array, float, float]:
    size, weeks = len(response.steady), response.days / 7
    sds = np.concatenate([np.zeros(size), [dynamics.volatility, 0.0], dynamics.drift[1:]])
    # The first series is the unit of the rest, so its drift moves the epidemic and their ratios.
    unit = dynamics.drift[0] * np.repeat([1, 0, -1], [size, 2, series - 1])
    shocks = weeks * (np.diag(sds**2) + np.outer(unit, unit))
    kept, chance = float(np.exp(-dynamics.pull * response.days)), weeks * dynamics.chance**2
    return response.moves, response.reports, response.steady, shocks, kept, float(chance)


def _start(response: Response, reports: Reports) -> tuple[Array, Array]:
    """A vague state at about the level of each location's first reports."""
    counts, size = reports.counts, len(response.steady)
    rows, series = np.arange(len(counts)), counts.shape[-1]
    own = np.maximum(response.reports[AT_ONE, :series] @ response.steady, TINY)
    seen = ~np.isnan(counts)
    implied = (np.nansum(counts, axis=1) + 1) / np.maximum(seen.sum(axis=1), 1) / own
    scale = implied[rows, np.argmax(seen.any(axis=1), axis=1), None]
    ratios = np.where(seen.any(axis=1), implied / scale, 1.0)
    opening = (counts[rows, reports.first] + 0.5) / own / ratios
    level = opening[rows, np.argmax(~np.isnan(opening), axis=1), None]
    infected = np.where(np.isnan(level), scale, level) * response.steady
    means = np.log(np.hstack([infected, np.ones((len(rows), 1)), ratios]))
    sds = np.repeat(
        [ADAPTIVE.shape_sd, ADAPTIVE.log_r_sd, 0.0, ADAPTIVE.ratio_sd], [size, 1, 1, series - 1]
    )
    covariance = np.diag(sds**2)
    covariance[:size, :size] += ADAPTIVE.size_sd**2
    return means, np.tile(covariance, (len(rows), 1, 1))


@dataclass(frozen=True, eq=False)
class SharedParameters:
    """One estimate for all locations."""

    dynamics: Dynamics
    rates: Mapping[str, float]
    interval_ends: Mapping[str, float]
    """Of the rates, at 95%."""


def most_probable(
    definition: Definition,
    respond: Callable[[Mapping[str, float]], Response],
    reports: Reports,
    season: Array,
    fixed: Mapping[str, Any],
) -> SharedParameters:
    """`respond` gives the model's response for some rates."""
    # A share that only scales a series is left to the reporting ratio.
    names = definition.fitted(definition.mentioned(*(flow.rate for flow in definition.flows)))
    series = reports.counts.shape[-1]
    single = ("volatility", "pull", "chance", "imports", "roughness")
    priors = [getattr(ADAPTIVE, name) for name in single]
    priors += [ADAPTIVE.noise] * series + [ADAPTIVE.drift] * series
    medians, sds = np.transpose([(prior.centre, prior.sd) for prior in priors])
    rows, steps = _sample(reports, len(respond({}).steady) + 1 + series)
    season = season[rows, max(reports.counts.shape[1] - steps, 0) :]
    reports = reports.part(rows, steps)

    # The variables are distances from the priors' centres, in their standard deviations.
    def dynamics(variables: Array) -> Dynamics:
        values = medians * np.exp(sds * variables[: len(sds)])
        shared = dict(zip(single, values.tolist(), strict=False))
        noise, drift = values[len(single) :].reshape(2, series)
        return replace(Dynamics(**shared, noise=noise, drift=drift), **fixed)

    @lru_cache(maxsize=len(names) + 2)
    def response(shifts: tuple[float, ...]) -> Response:
        return respond(_rates(definition, names, np.array(shifts)))

    def likelihoods(variables: Array) -> Array:
        own = response(tuple(variables[len(sds) :]))
        return np.nan_to_num(track(own, dynamics(variables), reports, season).likelihoods.ravel())

    best, information = _maximise(likelihoods, len(sds) + len(names))
    shifts, reach = best[len(sds) :], Z_95 * np.sqrt(np.diag(np.linalg.inv(information)))
    ends = {
        f"{name}.{end}": value
        for end, sign in (("low", -1), ("high", 1))
        for name, value in _rates(definition, names, shifts + sign * reach[len(sds) :]).items()
    }
    return SharedParameters(dynamics(best), _rates(definition, names, shifts), ends)


def _rates(definition: Definition, names: list[str], shifts: Array) -> dict[str, float]:
    rates = {}
    for name, shift in zip(names, shifts, strict=True):
        spec = definition.parameters[name]
        place = (spec.value - spec.min) / (spec.max - spec.min)
        # A value on its bound has no logit. One that is only near it must stay where it is.
        place = place if 0 < place < 1 else min(max(place, 0.02), 0.98)
        place = float(expit(logit(place) + ADAPTIVE.rate_sd * shift))
        rates[name] = spec.min + (spec.max - spec.min) * place
    return rates


def _sample(reports: Reports, states: int) -> tuple[Array, int]:
    """Locations of every size, though more of the large, and how many of their last steps."""
    share = min(1, ADAPTIVE.usual_states / states) ** 2
    budget = int(max(ADAPTIVE.budget * share, 2 * ADAPTIVE.fewest_searched))
    locations, length = reports.counts.shape[:2]
    steps = min(length, max(budget // locations, ADAPTIVE.fewest_searched))
    by_size = np.argsort(-np.nansum(reports.counts[..., 0], axis=1), kind="stable")
    count = min(locations, max(budget // steps, 1))
    places = np.linspace(0, 1, count, endpoint=False) ** 1.5 * (locations - count)
    return by_size[np.arange(count) + places.astype(int)], steps


def _maximise(likelihoods: Callable[[Array], Array], size: int) -> tuple[Array, Array]:
    """The posterior mode under standard normal priors, and the information there.

    The outer product of the observations' scores stands in for the Hessian (Berndt, Hall, Hall and
    Hausman, 1974), so a few iterations do.
    """

    @lru_cache(maxsize=2)
    def terms(point: tuple[float, ...]) -> Array:
        return likelihoods(np.array(point))

    @lru_cache(maxsize=2)
    def scores(point: tuple[float, ...]) -> Array:
        nudged = [likelihoods(row) for row in np.array(point) + NUDGE * np.eye(size)]
        return (np.array(nudged) - terms(point)) / NUDGE

    def information(point: Array) -> Array:
        return scores(tuple(point)) @ scores(tuple(point)).T + np.eye(size)

    found = scipy.optimize.minimize(
        lambda point: point @ point / 2 - terms(tuple(point)).sum(),
        np.zeros(size),
        jac=lambda point: point - scores(tuple(point)).sum(axis=1),
        hess=information,
        method="dogleg",
        options={
            "maxiter": ADAPTIVE.iterations,
            "initial_trust_radius": 2.0,
            "max_trust_radius": 4.0,
        },
    )
    return found.x, information(found.x)

"""The daily form of SEAIHCRD, and its inverse: the states and rates that give reported counts."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from epiarena.data.types import Array
from epiarena.mechanistic.definition import Parameter, load_definition
from epiarena.mechanistic.solver.system import System, system_of

MOST_BETA = 3.0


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
class Track:
    states: Array
    """The compartments at the start of each day."""
    beta: Array
    """For each day but the last, whose infections are not yet cases."""
    gamma: Array


def recover(cases: Array, recoveries: Array | None, population: float, gamma_range: float) -> Track:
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
    return Track(states, np.minimum(states[1:, 1] / contacts, MOST_BETA), gammas[:-1])

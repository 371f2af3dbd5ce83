"""Recurring epidemics from the compartment engine, with chance added between its steps."""

from pathlib import Path

import numpy as np

from epiarena.data.types import Array
from epiarena.experiments.pretraining.draws import TICK_DAYS, YEAR, Draws
from epiarena.mechanistic.definition import load_definition
from epiarena.mechanistic.solver.system import TRANSMISSION, system_of

MODEL = Path(__file__).with_name("seirs.toml")
TOLERANCE = 1e-2


def seirs(draws: Draws) -> Array:
    """Childhood diseases that births sustain, and others whose immunity wanes or is escaped."""
    rng, childhood = draws.rng, draws.chance(0.4)
    days = np.where(childhood, draws.uniform(8, 22), draws.log_uniform(3, 22))
    generation = days / TICK_DAYS
    r0 = np.where(childhood, draws.uniform(5, 18), 1 + draws.log_uniform(0.2, 3))
    r0 = r0 * draws.varied(0.05)
    years = np.where(childhood, draws.uniform(30, 75), draws.log_uniform(0.4, 7))
    people = draws.log_uniform(3e4, 1e7) * draws.varied(draws.uniform(0.2, 1.4))

    # A slow disease needs a larger change in R for the same change in growth.
    reach = np.sqrt(days / 10)
    forcing = reach * draws.uniform(0.02, 0.3) * draws.season()
    closures = draws.chance(0.6) * reach * draws.uniform(0, 0.45)
    forcing = forcing - closures * draws.school_holidays
    forcing += reach * draws.log_uniform(0.02, 0.18) * draws.wander(draws.log_uniform(1, 25))
    escapes = np.minimum(draws.events(~childhood * draws.uniform(0, 1)) * 0.1, 0.5)

    endemic = people * np.maximum(1 - 1 / r0, 0.05) / (years * YEAR)
    imports = endemic * draws.log_uniform(3e-4, 0.05)
    travel, caution = draws.log_uniform(1e-3, 0.1), draws.chance(0.4) * draws.uniform(0, 0.3)
    dispersion = draws.log_uniform(1, 6) / generation
    susceptible = people * np.minimum(draws.varied(0.02) * draws.uniform(0.9, 1.1) / r0, 0.95)
    infected = endemic * generation * draws.log_uniform(0.1, 1) / 2
    states = np.stack([susceptible, infected, infected, people - susceptible - 2 * infected], -1)

    system = system_of(load_definition(MODEL))
    parameters = np.tile(system.vector(1.0), (*people.shape, 1))
    latent = generation * draws.uniform(0.35, 0.65)
    given = {"R0": r0, "latent": latent, "infectious": generation - latent}
    for name, values in (given | {"renewal": 1 / (years * YEAR)}).items():
        parameters[..., system.slots[name]] = values
    parameters[..., -2] = people

    cases, seen = np.empty(draws.shape), np.ones(people.shape)
    for tick in range(draws.ticks):
        parameters[..., TRANSMISSION] = np.exp(forcing[tick] - caution * np.log1p(seen / 3))
        rows = [values.reshape(people.size, -1) for values in (np.maximum(states, 0), parameters)]
        solved = system.solve(rows[0], rows[1], 1, tolerance=TOLERANCE)[:, 1]
        states = solved[:, : system.size].reshape(states.shape)
        cases[tick] = solved[:, system.columns["cases"]].reshape(people.shape)
        seen += (cases[tick] / endemic - seen) / 6

        ill = states[..., 1] + states[..., 2] + 1e-9
        states[..., 1:3] *= (rng.gamma(ill / dispersion, dispersion) / ill)[..., None]
        elsewhere = people * cases[tick].sum(-1, keepdims=True) / people.sum(-1, keepdims=True)
        states[..., 1] += rng.poisson(imports + travel * np.maximum(elsewhere, 0))
        states[..., 0] += escapes[tick] * states[..., 3]
        states[..., 3] = people - states[..., :3].sum(axis=-1)
    return np.maximum(cases, 0) * np.where(childhood, 1, 0.1) * draws.log_uniform(0.02, 1)

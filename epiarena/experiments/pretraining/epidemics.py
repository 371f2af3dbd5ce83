"""The families of simulated epidemics. Each gives infections by tick, panel and location.

They are renewal processes, a compartment model, and curves for what no one mechanism would give.
"""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from epiarena.data.types import Array
from epiarena.experiments.pretraining import PRETRAINING
from epiarena.experiments.pretraining.draws import TICK_DAYS, WEEK, YEAR, Draws, faded
from epiarena.mechanistic.definition import load_definition
from epiarena.mechanistic.solver.system import TRANSMISSION, system_of

MODEL = Path(__file__).with_name("seirs.toml")


def new_outbreaks(draws: Draws) -> Array:
    """They spread from place to place, until control and immunity turn them and they die down."""
    sizes = draws.varied(draws.uniform(0.3, 1.6))
    turn = draws.log_uniform(40, 2e5) * sizes
    rise = draws.log_uniform(0.15, 1.3) * draws.varied(0.2)
    fall = draws.log_uniform(0.06, 0.45) * draws.varied(0.25)
    sharpness, shared = draws.uniform(0.4, 1.3), draws.uniform(0, 1)
    wander = draws.log_uniform(0.03, 0.25) * draws.wander(draws.log_uniform(1.5, 15), 0.5)
    # Some are followed by a second wave, as control is relaxed.
    relaxing = draws.chance(0.3) * draws.log_uniform(0.003, 0.05)
    # Awareness and control also build with time, whatever the counts.
    awareness = draws.chance(0.5) * draws.time / (WEEK * draws.log_uniform(12, 60))
    total = np.zeros(sizes.shape)

    def growth(tick: int, last: Array) -> Array:
        total[:] = total * (1 - relaxing) + last
        overall = total.sum(-1, keepdims=True) / turn.sum(-1, keepdims=True)
        progress = shared * overall + (1 - shared) * total / turn
        return (
            (rise + fall) * np.exp(-(progress**sharpness) - awareness[tick] ** 2)
            - fall
            + wander[tick]
        )

    arrival = np.abs(draws.local(WEEK * draws.log_uniform(0.5, 10)))
    seeds = (np.abs(draws.time - arrival - 2) < 3) * draws.log_uniform(0.5, 8)
    imports = seeds + sizes * draws.log_uniform(0.002, 0.3)
    return _renewed(draws, growth, imports, sizes, 0 * sizes) * draws.log_uniform(0.1, 1)


def recurring_waves(draws: Draws) -> Array:
    """Variants and changing habits drive growth, and high counts hold it back."""
    usual = draws.log_uniform(10, 3e5) * draws.varied(draws.uniform(0.3, 1.5))
    memory = draws.log_uniform(2, 20)
    drive = draws.log_uniform(0.04, 0.25) * draws.wander(memory, draws.uniform(0, 3))
    drive += draws.chance(0.5) * draws.uniform(0, 0.15) * draws.season()
    lasting = draws.uniform(3, 12)
    variants = faded(draws.events(draws.uniform(0, 2)), lasting) * (1 + WEEK * lasting)
    drive += faded(variants, draws.uniform(0.5, 3)) * draws.uniform(0.2, 0.9)
    controls = faded(draws.events(draws.uniform(0, 1)), lasting) * (1 + WEEK * lasting)
    drive -= controls * draws.uniform(0, 0.3)
    response, power = draws.log_uniform(0.015, 0.25), draws.uniform(0.1, 1)
    share = 1 / (1 + WEEK * draws.log_uniform(2, 30))
    # A new disease starts from almost nothing, and meets no immunity or control at first.
    is_new = draws.chance(0.3)
    start = usual * np.where(is_new, 1e-4, draws.log_uniform(0.003, 1)) * draws.varied(0.5)
    first_wave = np.exp(-((draws.time / (WEEK * draws.uniform(4, 9))) ** 2))
    drive += is_new * draws.uniform(0.5, 1.3) * first_wave
    # What is tolerated changes over the years, so a record is no sure sign of a peak.
    tolerated = np.exp(draws.uniform(0, 1.2) * draws.wander(draws.uniform(30, 120), 4.0))
    felt = start / usual

    def growth(tick: int, last: Array) -> Array:
        felt[:] += share * (last / (usual * tolerated[tick]) - felt)
        return drive[tick] - response * (felt**power - 1) / power

    imports = np.broadcast_to(usual * draws.log_uniform(1e-4, 0.01), draws.shape)
    return _renewed(draws, growth, imports, usual, start) * draws.log_uniform(0.05, 1)


def _renewed(
    draws: Draws, growth: Callable[[int, Array], Array], imports: Array, sizes: Array, start: Array
) -> Array:
    """Infections. `growth` gives the weekly rate, from the tick and the last tick's infections."""
    rng, lags = draws.rng, np.arange(PRETRAINING.longest_generation, 0, -1)[:, None, None]
    mean = draws.log_uniform(3, 16) / TICK_DAYS
    weights = lags**3 * np.exp(-4 * lags / mean)
    weights = weights / weights.sum(axis=0)
    travel, dispersion = draws.log_uniform(1e-3, 0.1), draws.log_uniform(1, 8)
    shares = sizes / sizes.sum(-1, keepdims=True)
    infections = np.tile(start, (PRETRAINING.longest_generation + draws.ticks, 1, 1))
    for tick in range(draws.ticks):
        past = infections[tick : tick + PRETRAINING.longest_generation]
        rate = np.clip(growth(tick, past[-1]), -0.7, 1.6) / WEEK
        # The R at which infections would grow at this rate (Wallinga and Lipsitch, 2007).
        own = np.sum(weights * past, axis=0) / np.sum(weights * np.exp(-rate * lags), axis=0)
        expected = own + travel * (shares * own.sum(-1, keepdims=True) - own) + imports[tick]
        drawn = rng.gamma(np.minimum(expected, PRETRAINING.most_cases) / dispersion, dispersion)
        infections[tick + PRETRAINING.longest_generation] = drawn
    return infections[PRETRAINING.longest_generation :]


def seirs(draws: Draws) -> Array:
    """Childhood diseases that births sustain, and others whose immunity wanes or is escaped.

    They come from the compartment engine, with chance added between its steps.
    """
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
    forcing -= reach * draws.uniform(0.1, 0.7) * draws.shutdown()[0]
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
        solved = system.solve(rows[0], rows[1], 1, tolerance=PRETRAINING.solver_tolerance)[:, 1]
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


def yearly_waves(draws: Draws) -> Array:
    """One or two waves a year over a low background, each of uncertain date and size."""
    peak, scatter = draws.uniform(0, YEAR), WEEK * draws.uniform(1, 6)
    later = WEEK * np.where(draws.chance(0.75), draws.uniform(4, 14), draws.uniform(14, 30))
    pace = draws.log_uniform(0.15, 0.6) / WEEK
    second = draws.chance(0.65) * draws.uniform(0.1, 0.9)
    waves = _waves(draws, peak, scatter, pace) + second * _waves(draws, peak + later, scatter, pace)
    background = draws.log_uniform(0.004, 0.3) * np.exp(0.4 * draws.wander(draws.uniform(5, 40)))
    logs = draws.log_uniform(0.04, 0.35) * draws.wander(draws.log_uniform(2, 12), 0.7)
    logs -= draws.chance(0.3) * draws.uniform(0, 0.3) * draws.school_holidays
    return (waves + background) * np.exp(logs + _disturbances(draws)) * _sizes(draws, 5, 2e4)


def _waves(draws: Draws, peak: Array, scatter: Array, pace: Array) -> Array:
    years = int(draws.ticks / YEAR) + 4

    def yearly() -> Array:
        return draws.noise(0.4 + 0.6 * draws.linkage, years)

    dates = peak + YEAR * (np.arange(years)[:, None, None] - 2) + scatter * yearly()
    heights = np.exp(draws.uniform(0.2, 1.1) * yearly())
    rises = pace * np.exp(0.25 * yearly())
    falls = pace * draws.uniform(0.5, 1.2) * np.exp(0.25 * yearly())
    before, total = ((draws.time - peak) // YEAR + 2).astype(int), np.zeros(draws.shape)
    for year in (before, before + 1):
        date, height, rise, fall = (
            np.take_along_axis(values, year, axis=0) for values in (dates, heights, rises, falls)
        )
        since = draws.time - date
        total += height / (np.exp(-rise * since) + np.exp(fall * since))
    return total


def endemic(draws: Draws) -> Array:
    """A level that follows the season, and wanders over weeks and over years."""
    logs = draws.chance(0.8) * draws.uniform(0.1, 1.4) * draws.season()
    logs -= draws.chance(0.3) * draws.uniform(0, 0.7) * draws.school_holidays
    memory, smooth = draws.log_uniform(3, 50), draws.chance(0.7) * draws.log_uniform(0.5, 8)
    logs += draws.log_uniform(0.08, 1.1) * draws.wander(memory, smooth)
    logs += draws.uniform(0, 0.6) * draws.wander(draws.uniform(50, 300))
    return np.exp(logs + _disturbances(draws)) * _sizes(draws, 0.5, 2e3)


def regular_seasons(draws: Draws) -> Array:
    """Much the same course each year, of any shape, as weather and habits drive it."""
    early = draws.log_uniform(0.002, 0.06) * draws.wander(draws.uniform(15, 60), 4.0)
    # Places far apart can have their seasons at quite different times.
    apart = np.where(draws.chance(0.15), 0.3, draws.log_uniform(0.004, 0.05))
    angle = (2 * np.pi * (draws.time_of_year + early + draws.local(apart))).astype(np.float32)
    waves = np.zeros(draws.shape)
    for chance, lowest in ((1, 1), (0.5, 0.1), (0.25, 0.1)):
        height = draws.chance(chance) * draws.log_uniform(lowest, 1) * draws.varied(0.25)
        height = height * np.exp(
            draws.log_uniform(0.05, 0.9) * draws.wander(draws.uniform(20, 50), 5)
        )
        turn = angle - draws.uniform(0, 2 * np.pi)
        skewed = turn + draws.uniform(-0.3, 0.6) * np.cos(turn)
        waves += height * np.exp(draws.log_uniform(0.7, 18) * (np.cos(skewed) - 1))
    logs = np.log(waves + draws.log_uniform(0.004, 1.5) * draws.varied(0.4))
    logs -= draws.chance(0.25) * draws.uniform(0, 0.4) * faded(draws.school_holidays, 1.0)
    logs += draws.log_uniform(0.03, 0.4) * draws.wander(
        draws.log_uniform(1, 12), draws.uniform(0, 1)
    )
    logs += draws.log_uniform(0.05, 0.7) * draws.wander(draws.uniform(30, 300), 3.0)
    return np.exp(logs + _disturbances(draws)) * _sizes(draws, 1.5, 5e3)


def _disturbances(draws: Draws) -> Array:
    """In logs, what no season foretells: a trend, local outbreaks, and a shutdown."""
    trend = draws.chance(0.4) * (draws.uniform(-0.12, 0.16) + draws.local(0.03))
    logs = trend * (draws.time - draws.ticks / 2) / YEAR
    lasting = draws.log_uniform(0.3, 2)
    outbreaks = faded(draws.events(draws.log_uniform(0.3, 4)), lasting) * (1 + WEEK * lasting)
    logs = logs + draws.chance(0.25) * draws.log_uniform(0.2, 1) * faded(outbreaks, lasting / 2)
    shut, since = draws.shutdown()
    rebound = np.exp(-(((since - draws.uniform(0.2, 1)) / draws.uniform(0.2, 0.6)) ** 2))
    depth = draws.log_uniform(0.4, 5) * draws.varied(0.2)
    return logs + np.sqrt(depth) * draws.uniform(0, 0.6) * rebound - depth * shut


def _sizes(draws: Draws, low: float, high: float) -> Array:
    return draws.log_uniform(low, high) * draws.varied(draws.uniform(0.2, 1.3))

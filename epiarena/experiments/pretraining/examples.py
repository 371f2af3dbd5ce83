"""From simulated infections to what a health agency would publish, and on to examples."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from epiarena.data.calendar import DAILY, MONTHLY, WEEKLY, Calendar
from epiarena.data.types import Array
from epiarena.experiments.pretraining import PRETRAINING
from epiarena.experiments.pretraining.draws import WEEK, YEAR, Draws, faded
from epiarena.experiments.pretraining.epidemics import (
    endemic,
    new_outbreaks,
    recurring_waves,
    seirs,
    yearly_waves,
)
from epiarena.ml.pretrained.inputs import Histories, Stepped


@dataclass(frozen=True)
class EpidemicFamily:
    simulate: Callable[[Draws], Array]
    share: float
    years: tuple[float, ...]
    calendars: tuple[float, float, float]
    """The chances of daily, weekly and monthly data."""
    led: float
    """The chance that the target is an outcome, with cases as its leading series."""


FAMILIES = {
    "new outbreaks": EpidemicFamily(new_outbreaks, 0.2, (0.8, 1.3), (0.3, 0.65, 0.05), 0.25),
    "recurring waves": EpidemicFamily(recurring_waves, 0.27, (1.2, 2, 4), (0.4, 0.52, 0.08), 0.45),
    "compartments": EpidemicFamily(seirs, 0.23, (3, 6, 14), (0.1, 0.7, 0.2), 0.1),
    "yearly waves": EpidemicFamily(yearly_waves, 0.17, (2, 4, 10), (0.15, 0.7, 0.15), 0.15),
    "endemic": EpidemicFamily(endemic, 0.13, (2, 6, 14), (0.1, 0.55, 0.35), 0.1),
}


def simulate(
    family: EpidemicFamily, rng: np.random.Generator, ticks: int = PRETRAINING.batch_ticks
) -> Histories:
    calendar: Calendar = (DAILY, WEEKLY, MONTHLY)[rng.choice(3, p=family.calendars)]
    length = int(YEAR * rng.choice(family.years) * (1.5 if calendar == MONTHLY else 1))
    locations = int(rng.choice(PRETRAINING.locations))
    draws = Draws(rng, length, max(ticks // (length * locations), 1), locations)
    infections = family.simulate(draws)
    series = [reported(draws, infections, calendar)]
    if rng.random() < family.led:
        series.insert(0, reported(draws, outcomes_of(draws, infections), calendar))

    # Most records begin once there are cases to record, and some much later.
    totals = np.nancumsum(np.nansum(series[-1].counts, axis=1), axis=-1)
    steps = np.arange(totals.shape[-1])
    late = draws.chance(0.4) * draws.uniform(0, 0.8) * len(steps)
    unrecorded = (totals < draws.chance(0.85) * draws.log_uniform(0.5, 100)) | (steps < late)
    for own in series:
        for values in (own.counts, own.latest):
            if values is not None:
                np.copyto(values, np.nan, where=unrecorded[:, None])
    leading: Stepped | None = series[1] if len(series) > 1 else None
    return Histories(series[0], YEAR / ticks_in_step(calendar), leading)


def examples(histories: Histories, rng: np.random.Generator) -> tuple[Array, Array]:
    """Inputs and outcomes, drawn by their importance."""
    steps = histories.target.counts.shape[-1]
    apart = PRETRAINING.ends_apart if histories.year > MONTHLY.year + 1 else 1
    ends = np.sort(rng.choice(steps - 1, (steps - 1) // apart, replace=False))
    weights = histories.importance(ends).ravel()
    chosen = np.flatnonzero(
        rng.random(len(weights)) < PRETRAINING.examples * weights / (weights.sum() + 1e-9)
    )
    inputs, outcomes = histories.inputs(ends), histories.outcomes(ends)
    return (
        inputs.reshape(len(weights), -1)[chosen].astype(np.float16),
        outcomes.reshape(len(weights), -1)[chosen].astype(np.float32),
    )


def mixed_examples(batches: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """From so many batches, with each family in its share."""
    families = list(FAMILIES.values())
    edges = np.cumsum([family.share for family in families])
    chosen = np.searchsorted(edges, (np.arange(batches) + rng.random()) / batches * edges[-1])
    made = [examples(simulate(families[at], rng), rng) for at in chosen]
    inputs, outcomes = zip(*made, strict=True)
    return np.concatenate(inputs), np.concatenate(outcomes)


def ticks_in_step(calendar: Calendar) -> float:
    return YEAR / MONTHLY.year if calendar == MONTHLY else WEEK


def outcomes_of(draws: Draws, infections: Array) -> Array:
    """Deaths or admissions: a drifting share of the infections, some weeks later."""
    delay = draws.chance(0.9) * draws.uniform(0.2, 1.8)
    drift = draws.uniform(0.1, 0.7) * draws.wander(draws.uniform(10, 80), 2.0)
    share = draws.log_uniform(0.004, 0.3) * draws.varied(0.4) * np.exp(drift)
    return faded(faded(infections * share, delay), delay)


def reported(draws: Draws, infections: Array, calendar: Calendar) -> Stepped:
    """Counts with delays, drifting ascertainment, holidays, noise, backlogs and gaps."""
    rng = draws.rng
    drift = draws.log_uniform(0.02, 0.3) * draws.wander(draws.log_uniform(1.5, 40))
    drift += np.cumsum(draws.events(0.15) * rng.choice([-0.4, 0.4], draws.shape), axis=0)
    holiday = draws.chance(0.4) * draws.uniform(-0.5, 0.2) * draws.span_of_year(0, 1.5)
    expected = faded(infections, draws.uniform(0, 0.7)) * np.exp(drift + holiday)

    width = ticks_in_step(calendar)
    edges = np.round(np.arange(draws.ticks // width + 1) * width).astype(int)
    means = np.add.reduceat(expected[: edges[-1]], edges[:-1]) / np.diff(edges)[:, None, None]
    means = _with_backlogs(draws, width * means * np.exp(_errors(draws, len(means))))
    # Cases come in clusters, such as households.
    cluster = 0.01 + draws.chance(0.5) * draws.log_uniform(0.2, 5)
    counts = rng.poisson(rng.gamma(np.minimum(means, PRETRAINING.most_cases) / cluster, cluster))
    gaps = rng.random(counts.shape) < draws.chance(0.15) * draws.uniform(0, 0.06)

    def published(values: Array) -> Array:
        return np.where(gaps, np.nan, values).transpose(1, 2, 0).copy()

    if calendar != DAILY:
        return Stepped(published(counts))
    halves = np.log(expected[: edges[-1]] + 1e-9)
    unevenness = draws.log_uniform(0.03, 0.5)
    odds = halves[1::2] - halves[::2] + draws.local(unevenness / 2)
    late = rng.binomial(counts, expit(odds + unevenness * draws.noise(0.2, len(counts))))
    return Stepped(published(counts), published(2 * late))


def _errors(draws: Draws, steps: int) -> Array:
    """In logs, with heavy tails."""
    size = draws.log_uniform(0.02, 0.45) * draws.varied(0.35)
    tails = np.exp(draws.uniform(0.1, 0.6) * draws.noise(0.2, steps))
    return np.clip(size * tails * draws.noise(draws.uniform(0, 0.4), steps), -3, 2)


def _with_backlogs(draws: Draws, means: Array) -> Array:
    """Some steps' reports come with the next step's, and old cases are now and then dumped."""
    rate = draws.chance(0.5) * draws.log_uniform(0.003, 0.08) * draws.varied(0.7)
    luck = draws.rng.random(means.shape)
    held = means * np.minimum(1.3 * np.maximum(1 - luck / (rate + 1e-12), 0), 1)
    dumped = means * (luck > 1 - rate / 5) * draws.uniform(0.5, 3)
    return means - held + dumped + np.concatenate([0 * held[:1], held[:-1]])

"""Simulated panels of each family, and the examples that they give."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from epiarena.data.calendar import DAILY, MONTHLY, WEEKLY, Calendar
from epiarena.data.types import Array
from epiarena.experiments.pretraining import PRETRAINING
from epiarena.experiments.pretraining.draws import YEAR, Draws, faded
from epiarena.experiments.pretraining.epidemics import (
    endemic,
    new_outbreaks,
    recurring_waves,
    regular_seasons,
    seirs,
    yearly_waves,
)
from epiarena.experiments.pretraining.publishing import (
    another_measure,
    first_reports,
    outcomes_of,
    reported,
    ticks_in_step,
    unreported,
)
from epiarena.ml.pretrained.inputs import Histories, Stepped, without_years


@dataclass(frozen=True)
class EpidemicFamily:
    simulate: Callable[[Draws], Array]
    share: float
    years: tuple[float, ...]
    calendars: tuple[float, float, float]
    """The chances of daily, weekly and monthly data."""
    paired: float
    """The chance that a second series is reported."""
    pairings: tuple[float, float, float] = (0.25, 0.1, 0.65)
    """The chances of each of the `PAIRINGS`."""


FAMILIES = {
    "new outbreaks": EpidemicFamily(
        new_outbreaks, 0.15, (0.8, 1.3), (0.3, 0.65, 0.05), 0.35, (0.6, 0.3, 0.1)
    ),
    "recurring waves": EpidemicFamily(
        recurring_waves, 0.27, (1.2, 2, 2, 4, 7), (0.35, 0.58, 0.07), 0.65, (0.55, 0.22, 0.23)
    ),
    "compartments": EpidemicFamily(seirs, 0.2, (3, 6, 14), (0.08, 0.68, 0.24), 0.2),
    "yearly waves": EpidemicFamily(yearly_waves, 0.15, (2.5, 5, 11), (0.1, 0.7, 0.2), 0.3),
    "regular seasons": EpidemicFamily(regular_seasons, 0.14, (3, 7, 14), (0.05, 0.6, 0.35), 0.1),
    "endemic": EpidemicFamily(endemic, 0.09, (2, 6, 14), (0.1, 0.55, 0.35), 0.1),
}


def simulate(family: EpidemicFamily, rng: np.random.Generator, ticks: int) -> Histories:
    calendar: Calendar = (DAILY, WEEKLY, MONTHLY)[rng.choice(3, p=family.calendars)]
    length = int(YEAR * rng.choice(family.years) * (1.5 if calendar == MONTHLY else 1))
    locations = int(rng.choice(PRETRAINING.locations))
    draws = Draws(rng, length, max(ticks // (length * locations), 1), locations)
    infections, year = family.simulate(draws), YEAR / ticks_in_step(calendar)
    measures, leads = [infections], False
    if rng.random() < family.paired:
        pairing = PAIRINGS[rng.choice(len(PAIRINGS), p=family.pairings)]
        measures, leads = pairing(draws, infections), pairing is _after_cases
    series = [reported(draws, own, calendar) for own in measures]

    # Most records begin once there are cases to record, and some much later.
    largest = np.fmax.reduce([own.counts for own in series])
    totals = np.nancumsum(np.nansum(largest, axis=1), axis=-1)
    steps = np.arange(totals.shape[-1])
    late = draws.chance(0.4) * draws.uniform(0, 0.8) * len(steps)
    unrecorded = (totals < draws.chance(0.85) * draws.log_uniform(0.5, 100)) | (steps < late)
    missing = [unrecorded[:, None] | unreported(draws, largest, year)]
    # A second series may start later, and some places may lack it.
    absent = rng.random(draws.shape[1:]) < draws.chance(0.3) * draws.uniform(0, 0.3)
    is_early = steps < draws.chance(0.3) * draws.uniform(0, 0.7) * len(steps)
    missing.append(missing[0] | absent[..., None] | is_early[:, None])
    for own, gaps in zip(series, missing, strict=False):
        for values in (own.counts, own.latest):
            if values is not None:
                np.copyto(values, np.nan, where=gaps)
    second: Stepped | None = series[1] if len(series) > 1 else None
    return Histories(series[0], year, second, leads=leads)


def _after_cases(draws: Draws, infections: Array) -> list[Array]:
    return [outcomes_of(draws, infections), infections]


def _before_outcomes(draws: Draws, infections: Array) -> list[Array]:
    return [infections, outcomes_of(draws, infections)]


def _beside_another(draws: Draws, infections: Array) -> list[Array]:
    later = faded(infections, draws.chance(0.7) * draws.uniform(0, 1.2))
    return [later, another_measure(draws, infections)]


# Each gives the target, and then the second series.
PAIRINGS = (_after_cases, _before_outcomes, _beside_another)


def examples(histories: Histories, rng: np.random.Generator) -> tuple[Array, Array]:
    """Inputs and outcomes, drawn by their importance."""
    counts, seen = histories.target.counts, histories
    steps, is_weekly = counts.shape[-1], histories.year > MONTHLY.year + 1
    if is_weekly and histories.target.latest is None and rng.random() < PRETRAINING.revised:
        # So far apart that the recent steps of one end hold no other's first report.
        ends = np.arange(
            rng.integers(1, PRETRAINING.revised_apart), steps, PRETRAINING.revised_apart
        )
        first, doubt = first_reports(Draws(rng, steps, *counts.shape[:2]), counts, ends)
        seen = replace(histories, target=Stepped(first), doubt=doubt)
    else:
        count = (steps - 1) // (PRETRAINING.ends_apart if is_weekly else 1)
        ends = np.sort(rng.choice(steps - 1, count, replace=False))
    weights = seen.importance(ends)
    chosen = rng.random(weights.shape) < PRETRAINING.examples * weights / (weights.sum() + 1e-9)
    outcomes = histories.outcomes(ends) + (histories.levels(ends) - seen.levels(ends))[..., None]
    inputs = seen.inputs(ends, chosen)
    blind = rng.random(len(inputs)) < PRETRAINING.without_years
    inputs[blind] = without_years(inputs[blind])
    return inputs.astype(np.float16), outcomes[chosen].astype(np.float32)


def mixed_examples(batches: int, ticks: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """From so many batches, with each family in its share."""
    families = list(FAMILIES.values())
    edges = np.cumsum([family.share for family in families])
    chosen = np.searchsorted(edges, (np.arange(batches) + rng.random()) / batches * edges[-1])
    made = [examples(simulate(families[at], rng, ticks), rng) for at in chosen]
    inputs, outcomes = zip(*made, strict=True)
    return np.concatenate(inputs), np.concatenate(outcomes)

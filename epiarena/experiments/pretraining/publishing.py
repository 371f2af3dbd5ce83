"""From simulated infections to what a health agency would publish."""

import numpy as np
from scipy.special import expit

from epiarena.data.calendar import DAILY, MONTHLY, Calendar
from epiarena.data.types import Array
from epiarena.experiments.pretraining import PRETRAINING
from epiarena.experiments.pretraining.draws import WEEK, YEAR, Draws, faded
from epiarena.ml.pretrained.inputs import Stepped


def ticks_in_step(calendar: Calendar) -> float:
    return YEAR / MONTHLY.year if calendar == MONTHLY else WEEK


def outcomes_of(draws: Draws, infections: Array) -> Array:
    """Deaths or admissions: a drifting share of the infections, some weeks later."""
    delay = draws.chance(0.9) * draws.uniform(0.2, 1.8)
    drift = draws.uniform(0.1, 0.7) * draws.wander(draws.uniform(10, 80), 2.0)
    # A variant or a vaccine can change the share within weeks.
    changes = draws.events(draws.uniform(0, 1.2)) * draws.uniform(-1.2, 0.2)
    drift += draws.chance(0.6) * faded(np.cumsum(changes, axis=0), draws.uniform(1, 6)).clip(-3)
    share = draws.log_uniform(0.004, 0.3) * draws.varied(0.4) * np.exp(drift)
    return faded(faded(infections * share, delay), delay)


def another_measure(draws: Draws, infections: Array) -> Array:
    """Such as visits or wastewater: its own delay, share and background. Some tell nothing."""
    drift = draws.log_uniform(0.05, 0.6) * draws.wander(draws.log_uniform(6, 80), 2.0)
    relative = infections / (infections.mean(axis=0) + 1e-9)
    relative = np.where(draws.chance(0.12), np.roll(relative, 1, axis=1), relative)
    relative = relative ** draws.uniform(0.75, 1.15) + draws.chance(0.5) * draws.log_uniform(
        0.01, 0.5
    )
    size = draws.log_uniform(0.3, 30) * (infections.mean(axis=0) + 1) * draws.varied(0.4)
    return faded(relative * size * np.exp(drift), draws.chance(0.4) * draws.uniform(0, 1.5))


def reported(draws: Draws, infections: Array, calendar: Calendar) -> Stepped:
    """Counts with delays, drifting ascertainment, holidays, noise, backlogs and gaps."""
    rng = draws.rng
    drift = draws.log_uniform(0.02, 0.3) * draws.wander(draws.log_uniform(1.5, 40))
    drift += np.cumsum(draws.events(0.15) * rng.choice([-0.4, 0.4], draws.shape), axis=0)
    expected = faded(infections, draws.uniform(0, 0.7)) * np.exp(drift + _holidays(draws))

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


def _holidays(draws: Draws) -> Array:
    """In logs. Reports dip, or a share rises, and some of what was missed comes afterwards."""
    strength = draws.chance(0.55) * draws.uniform(-0.7, 0.25)
    year = (draws.time // YEAR).astype(int) + np.zeros((1, draws.panels, 1), int)
    total = np.zeros(year.shape)
    for chance, start in ((1, 0.0), (0.4, draws.uniform(0, 1)), (0.3, draws.uniform(0, 1))):
        # Some move from year to year, as Easter does.
        moves = draws.rng.uniform(-0.04, 0.04, (year.max() + 1, draws.panels, 1))
        start = start + draws.chance(0.4 * (chance < 1)) * np.take_along_axis(moves, year, axis=0)
        weeks, size = draws.uniform(0.8, 2), draws.chance(chance) * draws.uniform(chance, 1)
        after = draws.span_of_year(start + weeks * WEEK / YEAR, draws.uniform(1, 2))
        total += size * (draws.span_of_year(start, weeks) - draws.uniform(0, 0.8) ** 2 * after)
    return strength * draws.varied(0.25) * total


def unreported(draws: Draws, counts: Array, year: float) -> Array:
    """By panel, location and step: the low season in some panels, and long breaks in others."""
    steps = np.arange(counts.shape[-1])
    logs, turns = np.log1p(np.nansum(counts, axis=1)), np.exp(2j * np.pi * steps / year)
    peak = (logs - logs.mean(axis=-1, keepdims=True)) @ turns
    is_far = np.abs(np.angle(turns / (peak[:, None] + 1e-9))) > np.pi * draws.uniform(0.45, 0.7)
    off_season = is_far & draws.chance(0.08 * (len(steps) > 2.5 * year))
    start = draws.rng.uniform(0, len(steps), (*counts.shape[:2], 1))
    length = (draws.chance(0.1) * year * draws.log_uniform(0.05, 1))[..., None]
    return off_season[:, None] | ((steps > start) & (steps < start + length))


def first_reports(draws: Draws, counts: Array, ends: Array) -> tuple[Array, Array]:
    """The counts with errors at each end that later releases would mend, and those errors' size."""
    size = draws.log_uniform(0.01, 0.15) * draws.varied(0.7)
    errors = size * draws.noise(draws.uniform(0, 0.3), len(ends))
    # More often short than over, and at times far short.
    errors -= size * draws.uniform(0, 0.7) * draws.rng.exponential(size=errors.shape) ** 1.5
    errors, first = errors.transpose(1, 2, 0), counts.copy()
    first[..., ends] *= np.exp(errors)
    first[..., np.maximum(ends - 1, 0)] *= np.exp(errors / 4)
    return np.round(first), 1.3 * size * draws.varied(0.35)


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

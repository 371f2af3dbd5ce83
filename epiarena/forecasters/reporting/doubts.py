"""A last report in doubt has two readings. The median takes one, and the intervals hold both."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from epiarena.data.calendar import Calendar
from epiarena.data.types import Array
from epiarena.forecasters.forecast import extrapolated
from epiarena.forecasters.paths import in_order_of
from epiarena.forecasters.reporting.repairs import Repaired
from epiarena.forecasters.transforms import carry_forward, trailing_mean


@dataclass(frozen=True)
class DoubtSettings:
    # The chance of the reading that the model did not take: the 90% interval just reaches it.
    chance: float = 0.1
    # That of a rise with evidence for it, which the 50% interval reaches. Models that average over
    # a week of days are slow to follow one.
    believed_chance: float = 0.5
    # The standard deviation, in logs, of later reports about a reading.
    spread: float = 0.4
    # Zeros are a habit, and in no doubt, if reports also paused in this many weeks or months.
    habit_strides: int = 5


SETTINGS = DoubtSettings()


def readings(reported: Array, repaired: Repaired, falling: Array, calendar: Calendar) -> Array:
    """By location, the lowest and highest level that the series may be at; NaN if in no doubt.

    `falling` marks the last dates that look incomplete.
    """
    found = np.full((len(reported), 2), np.nan)
    if reported.shape[1] < 3:
        return found
    nothing = np.zeros(reported.shape, dtype=bool)
    dump, short, missed, batch = (
        repaired.changed.get(reason, nothing) for reason in ("dump", "short", "missed", "batch")
    )
    recent = SETTINGS.habit_strides * calendar.stride
    paused = missed[:, -1] & (reported[:, -1] == 0) & ~batch[:, -recent:].any(axis=1)
    in_doubt = (dump | short | repaired.believed | falling)[:, -1] | paused
    if not in_doubt.any():
        return found

    trusted = np.where(falling, np.nan, repaired.values)[:, :-1]
    if_artefact = carry_forward(trailing_mean(trusted, calendar.stride))[:, -1]
    # A rise that has lasted for two dates may last for a third.
    growth = (reported[:, -2:] + 1) / (reported[:, -3:-1] + 1)
    if_real = reported[:, -1] * np.fmax(growth.min(axis=1), 1)
    # A yearly peak or dip passes, so its level says nothing of the dates to come.
    if_real = np.where(repaired.yearly[:, -1], if_artefact, if_real)
    both = np.stack([np.fmin(if_artefact, if_real), np.fmax(if_artefact, if_real)], axis=1)
    return np.where(in_doubt[:, None], both, found)


def surging(repaired: Repaired) -> Array:
    """The locations whose last report is a rise that was believed, and not as a yearly peak."""
    rose = np.any(np.diff(repaired.values[:, -2:]) > 0, axis=1)
    return rose & (repaired.believed & ~repaired.yearly)[:, -1]


def holding(quantiles: Array, levels: tuple[float, ...], both: Array, surges: Array) -> Array:
    """Quantiles whose tails reach `both` readings, which are by location and horizon."""
    chances = np.asarray(levels)
    is_likely = surges[:, None, None] & (chances > 0.5)
    tails = np.minimum(chances, 1 - chances) / np.where(
        is_likely, SETTINGS.believed_chance, SETTINGS.chance
    )
    # A model's outermost levels reach the readings, however few it gives.
    tails[..., [0, -1]] = np.minimum(tails[..., [0, -1]], 0.5)
    reach = np.exp(-SETTINGS.spread * ndtri(np.clip(tails, 1e-3, 0.5)))
    low, high = both[..., :1] / reach, both[..., 1:] * reach
    outer = tails <= 0.5 + 1e-9
    # A comparison with NaN is false, which leaves a failure or a sure report as it is.
    quantiles = np.where(outer & (chances < 0.5) & (low < quantiles), low, quantiles)
    return np.where(outer & (chances > 0.5) & (high > quantiles), high, quantiles)


def paths_holding(
    paths: Array, before: Array, after: Array, levels: tuple[float, ...], rng: np.random.Generator
) -> Array:
    """The outermost paths move as the quantiles did, and whole: a reading holds on every date."""
    rows = np.any(np.abs(after - before) > 0, axis=(1, 2))
    if not rows.any():
        return paths
    own, count = paths[rows], paths.shape[-1]
    chances = (np.arange(count) + 0.5) / count
    ascending = np.sort(own) + extrapolated((after - before)[rows], levels, chances)
    overall = in_order_of(own.sum(axis=1) + 1e-9 * rng.random(count), chances)[:, None]
    outer = np.minimum(overall, 1 - overall) < SETTINGS.believed_chance / 2
    ranking = np.where(outer, overall - 0.5, 0.1 * (in_order_of(own, chances) - 0.5))
    moved = paths.copy()
    moved[rows] = in_order_of(ranking, np.sort(ascending))
    return moved

"""How often the tests find a difference that is not there, and one that is.

Six models have equal expected loss, so every finding is false. Each rate is the worst over the 6 to
12 `worlds`. The plain loss is the absolute error, with and without waves. "A pair" is the share of
contests in which two given models differ, "reference" that in which any differs from the reference,
and "untied" that in which any is not tied with the best. Power is the range, over the worlds, of
how often a 40% lower log loss is found. It takes about five minutes on one core.

A report's claims rest on the log loss, and on the plain loss's "untied".
"""

from collections.abc import Iterator

import numpy as np

from benchmarks.contests import SHAPES, World
from epiarena.data.types import Array
from epiarena.evaluation import significance
from epiarena.evaluation.scoring.registry import LOG_LOSS, LOSSES
from epiarena.evaluation.significance import paired_tests, tied_with_best

CONTESTS = 2000
MODELS = 6
GAIN = 0.4


def pair_differs(losses: Array, overlap: int, ratio: float = 1.0) -> Array:
    """For each other shape, how often it is told from the steady model, given `ratio` its loss."""
    gaps = ratio * losses[:, 1 : len(SHAPES)] - losses[:, :1]
    return np.mean(
        significance.p_values(significance.components(gaps, overlap)) < LOG_LOSS.level, axis=0
    )


def any_differs_from_reference(losses: Array, overlap: int) -> float:
    against = [paired_tests(contest, overlap, [0])[1][0, 1:].min() for contest in losses]
    return float(np.mean(np.array(against) < LOG_LOSS.level))


def any_untied(losses: Array, overlap: int, level: float) -> float:
    ranks = losses.sum(axis=2).argsort().argsort()
    sets = [tied_with_best(*contest, overlap, level) for contest in zip(losses, ranks, strict=True)]
    return 1 - float(np.mean(np.all(sets, axis=1)))


def worlds(origins: int) -> list[World]:
    overlaps = [overlap for overlap in (1, 2, 4, 8) if significance.enough(origins, overlap)]
    return [
        World(origins, places, overlap, persistence)
        for overlap in overlaps
        for places, persistence in ((1, 0.0), (1, 0.7), (10, 0.7))
    ]


def _rates(world: World) -> list[float]:
    losses, overlap = world.losses(CONTESTS, MODELS), world.overlap
    log, plain = losses["log"], (losses["wave"], losses["flat"])
    return [
        pair_differs(log, overlap).max(),
        any_differs_from_reference(log, overlap),
        any_untied(log, overlap, LOG_LOSS.level),
        max(pair_differs(own, overlap).max() for own in plain),
        max(any_untied(own, overlap, LOSSES["wis"].level) for own in plain),
        pair_differs(losses["squared"], overlap).max(),
        pair_differs(log, overlap, 1 - GAIN).mean(),
    ]


def findings(repeats: int) -> Iterator[list[str]]:
    """The worst rates of false findings over the worlds, then the range of power. Not timed."""
    for origins in (8, 16, 26, 50):
        *false, power = np.array([_rates(world) for world in worlds(origins)]).T
        worst = [f"{rates.max():.1%}" for rates in false]
        yield [str(origins), *worst, f"{power.min():.0%} to {power.max():.0%}"]

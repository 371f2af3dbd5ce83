"""The negative-binomial likelihood of a sum of log-linear parts, and its maximum."""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaln

from epiarena.data.types import Array
from epiarena.ml.endemic_epidemic import HHH4

PARTS = ("endemic", "own", "others", "dispersion")
ENDEMIC, OWN, OTHERS, DISPERSION = range(4)


@dataclass(frozen=True, eq=False)
class Problem:
    """Observations run along the last axis. The variance is mean + dispersion × mean²."""

    counts: Array
    offsets: Array
    """What each of the three rates multiplies."""
    design: Array
    """A row for each coefficient."""
    parts: Array
    """The index in `PARTS` that each coefficient belongs to."""
    precision: float
    """Of a normal prior about 0 on every coefficient; 0 for plain maximum likelihood."""


@dataclass(frozen=True, eq=False)
class Point:
    coefficients: Array
    means: Array
    """The three parts of each observation's mean."""
    dispersion: Array
    objective: float
    """The log likelihood and log prior, less the terms that no coefficient changes."""


def rates(coefficients: Array, parts: Array, design: Array) -> Array:
    """The three rates and the dispersion, for each column of the design."""
    by_part = coefficients * (parts == np.arange(len(PARTS))[:, None])
    return np.exp(np.clip(by_part @ design, -HHH4.log_limit, HHH4.log_limit))


def evaluate(problem: Problem, coefficients: Array) -> Point:
    found, counts = rates(coefficients, problem.parts, problem.design), problem.counts
    means, dispersion = found[:DISPERSION] * problem.offsets, found[DISPERSION]
    size, excess = 1 / dispersion, dispersion * means.sum(axis=0)
    terms = gammaln(counts + size) - gammaln(size) + counts * np.log(excess)
    terms -= (counts + size) * np.log1p(excess)
    prior = problem.precision * coefficients @ coefficients / 2
    return Point(coefficients, means, dispersion, float(terms.sum() - prior))


def score_and_information(problem: Problem, at: Point) -> tuple[Array, Array]:
    """The objective's gradient, and its expected curvature."""
    counts, mean, size = problem.counts, at.means.sum(axis=0), 1 / at.dispersion
    excess = at.dispersion * mean
    deviation = np.sqrt(mean * (1 + excess))
    by_mean = (counts - mean) / deviation**2 * at.means
    by_dispersion = size * (digamma(size) - digamma(counts + size) + np.log1p(excess))
    by_dispersion += (counts - mean) / (1 + excess)
    slopes = np.vstack([by_mean, by_dispersion])
    score = (problem.design @ slopes.T)[np.arange(len(problem.parts)), problem.parts]

    # The dispersion's own curvature is that of a normal variance: it only sets the step's length.
    weights = np.vstack([at.means / deviation, excess / (1 + excess) / np.sqrt(2)])
    weighted = problem.design * weights[problem.parts]
    apart = problem.parts == DISPERSION
    information = (weighted @ weighted.T) * (apart == apart[:, None])
    prior = problem.precision * np.eye(len(score))
    return score - prior @ at.coefficients, information + prior


def maximise(problem: Problem, start: Array, steps: int = 100, tolerance: float = 0.05) -> Point:
    """Fisher scoring, until a step gains less than `tolerance` in log likelihood."""
    best = evaluate(problem, start)
    for _ in range(steps):
        score, information = score_and_information(problem, best)
        step = np.linalg.solve(information, score)
        step *= HHH4.longest_step / max(np.abs(step).max(), HHH4.longest_step)
        tried = (evaluate(problem, best.coefficients + step / 2**n) for n in range(HHH4.halvings))
        before, best = best, next((at for at in tried if at.objective > best.objective), best)
        if best.objective - before.objective < tolerance:
            break
    return best

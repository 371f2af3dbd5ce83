"""The model's terms, its negative-binomial likelihood, and the maximum of that.

No term needs a value from after the origin.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
import scipy
from scipy.special import digamma, gammaln

from epiarena.data.calendar import YEAR_DAYS
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.transforms import carry_forward, trailing_mean
from epiarena.ml.endemic_epidemic import HHH4

PARTS = ("endemic", "own", "others", "dispersion")
ENDEMIC, OWN, OTHERS, DISPERSION = range(4)


@dataclass(frozen=True)
class Predictor:
    part: int
    source: Literal["constant", "size", "trend", "sin", "cos"] = "constant"
    order: int = 0
    """Cycles a year."""

    @property
    def name(self) -> str:
        return f"{PARTS[self.part]}.{self.source}{self.order or ''}"


@dataclass(frozen=True, eq=False)
class Basis:
    """What the terms take from the fitted history. A newer history keeps it."""

    dates: pd.DatetimeIndex
    sizes: Array
    """Each place's mean count. It stands in for a population, and for the share reported."""


def is_seasonal(history: Panel) -> bool:
    return len(history) >= HHH4.season_years * history.calendar.year


def basis_of(history: Panel, target: str) -> Basis:
    counts = history.counts(target)
    # Half a case more, so that a place with none still has a size.
    sizes = (np.nansum(counts, axis=1) + 0.5) / np.maximum(np.sum(~np.isnan(counts), axis=1), 1)
    return Basis(history.dates, sizes)


def design(terms: Sequence[Predictor], basis: Basis, history: Panel, steps: Array) -> Array:
    """By term, place and step. Steps count from the history's first date, and may pass its last."""
    shape = (len(history.locations), len(steps))
    return np.stack([np.broadcast_to(_values(t, basis, history, steps), shape) for t in terms])


def _values(term: Predictor, basis: Basis, history: Panel, steps: Array) -> Array:
    if term.source == "constant":
        return np.ones(1)
    if term.source == "size":
        return np.log(basis.sizes / basis.sizes.mean())[:, None]
    if term.source == "trend":
        # It stops at the last date fitted: carried on, a trend in a log rate compounds twice over.
        return np.minimum(steps - history.positions(basis.dates[-1]), 0) / len(basis.dates)
    return (np.sin if term.source == "sin" else np.cos)(term.order * _angles(history, steps))


def _angles(history: Panel, steps: Array) -> Array:
    dates = history.calendar.shift(history.dates[0], steps)
    return 2 * np.pi * (dates - pd.Timestamp("2000-01-01")).days.to_numpy() / YEAR_DAYS


def levels(counts: Array, decay: float, gap: int) -> Array:
    """Each date's count and those before, with geometric weights (Bracher and Held's lags).

    A gap takes the count before it. After `gap` dates of silence the level is NaN.
    """
    held = carry_forward(counts)
    first = held[np.arange(len(held)), np.argmax(~np.isnan(held), axis=1), None]
    changes = np.nan_to_num(held - first)
    smooth = scipy.signal.lfilter([1 - decay], [1, -decay], changes, axis=1) + first
    return np.where(np.isnan(trailing_mean(counts, gap)), np.nan, np.maximum(smooth, 0))


def offsets(level: Array, sizes: Array) -> Array:
    """What each rate multiplies: the place's size, its own level, and the others' at its size.

    The data give no map, so every place is every other's neighbour.
    """
    own, size = np.nan_to_num(level), np.broadcast_to(sizes[:, None], level.shape)
    reporting = np.where(np.isnan(level), 0.0, size)
    others, their_size = own.sum(axis=0) - own, reporting.sum(axis=0) - reporting
    return np.stack([size, own, size * others / np.maximum(their_size, 1e-12)])


@dataclass(frozen=True, eq=False)
class Likelihood:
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
class Evaluated:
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


def evaluate(likelihood: Likelihood, coefficients: Array) -> Evaluated:
    found, counts = rates(coefficients, likelihood.parts, likelihood.design), likelihood.counts
    means, dispersion = found[:DISPERSION] * likelihood.offsets, found[DISPERSION]
    size, excess = 1 / dispersion, dispersion * means.sum(axis=0)
    terms = gammaln(counts + size) - gammaln(size) + counts * np.log(excess)
    terms -= (counts + size) * np.log1p(excess)
    prior = likelihood.precision * coefficients @ coefficients / 2
    return Evaluated(coefficients, means, dispersion, float(terms.sum() - prior))


def score_and_information(likelihood: Likelihood, at: Evaluated) -> tuple[Array, Array]:
    """The objective's gradient, and its expected curvature."""
    counts, mean, size = likelihood.counts, at.means.sum(axis=0), 1 / at.dispersion
    excess = at.dispersion * mean
    deviation = np.sqrt(mean * (1 + excess))
    by_mean = (counts - mean) / deviation**2 * at.means
    by_dispersion = size * (digamma(size) - digamma(counts + size) + np.log1p(excess))
    by_dispersion += (counts - mean) / (1 + excess)
    slopes = np.vstack([by_mean, by_dispersion])
    score = (likelihood.design @ slopes.T)[np.arange(len(likelihood.parts)), likelihood.parts]

    # The dispersion's own curvature is that of a normal variance: it only sets the step's length.
    weights = np.vstack([at.means / deviation, excess / (1 + excess) / np.sqrt(2)])
    weighted = likelihood.design * weights[likelihood.parts]
    apart = likelihood.parts == DISPERSION
    information = (weighted @ weighted.T) * (apart == apart[:, None])
    prior = likelihood.precision * np.eye(len(score))
    return score - prior @ at.coefficients, information + prior


def maximise(
    likelihood: Likelihood, start: Array, steps: int = 100, tolerance: float = 0.05
) -> Evaluated:
    """Fisher scoring, until a step gains less than `tolerance` in log likelihood."""
    best = evaluate(likelihood, start)
    for _ in range(steps):
        score, information = score_and_information(likelihood, best)
        step = np.linalg.solve(information, score)
        step *= HHH4.longest_step / max(np.abs(step).max(), HHH4.longest_step)
        tried = (
            evaluate(likelihood, best.coefficients + step / 2**n) for n in range(HHH4.halvings)
        )
        before, best = best, next((at for at in tried if at.objective > best.objective), best)
        if best.objective - before.objective < tolerance:
            break
    return best

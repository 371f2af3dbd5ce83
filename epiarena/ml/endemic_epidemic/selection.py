"""Choosing the lags and the terms by BIC, in one pass forward."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

import numpy as np

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import CannotForecast
from epiarena.forecasters.base import longest_gap
from epiarena.ml.endemic_epidemic import HHH4
from epiarena.ml.endemic_epidemic.model import (
    DISPERSION,
    ENDEMIC,
    OTHERS,
    OWN,
    Basis,
    Evaluated,
    Likelihood,
    Predictor,
    basis_of,
    design,
    is_seasonal,
    levels,
    maximise,
    offsets,
    score_and_information,
)

BIC = attrgetter("bic")


@dataclass(frozen=True, eq=False)
class Selected:
    basis: Basis
    terms: Sequence[Predictor]
    decay: float
    coefficients: Array
    covariance: Array

    @property
    def parameters(self) -> Mapping[str, float]:
        names = [term.name for term in self.terms]
        return dict(zip(names, self.coefficients, strict=True)) | {"lag_decay": self.decay}


@dataclass(frozen=True, eq=False)
class _Sample:
    """The counts that every candidate is fitted to: those with a recent count before them."""

    history: Panel
    basis: Basis
    used: Array
    counts: Array
    offsets: Mapping[float, Array]
    rows: dict[Predictor, Array] = field(default_factory=dict)

    def likelihood(self, terms: Sequence[Predictor], decay: float) -> Likelihood:
        steps = np.arange(1, len(self.history))
        for term in set(terms) - self.rows.keys():
            self.rows[term] = design([term], self.basis, self.history, steps)[0][self.used]
        parts = np.array([term.part for term in terms])
        present = self.offsets[decay] * np.isin([ENDEMIC, OWN, OTHERS], parts)[:, None]
        rows = np.stack([self.rows[term] for term in terms])
        return Likelihood(self.counts, present, rows, parts, HHH4.precision)


@dataclass(frozen=True, eq=False)
class _Candidate:
    terms: tuple[Predictor, ...]
    decay: float
    point: Evaluated
    bic: float


def select(history: Panel, target: str, harmonics: int | None, coupling: bool) -> Selected:
    """`harmonics` fixes the season of the endemic and own parts; None chooses each."""
    sample = _sample(history, target)
    terms = [Predictor(ENDEMIC), Predictor(OWN), Predictor(DISPERSION)]
    terms += [term for part in (ENDEMIC, OWN) for term in _season(part, harmonics or 0)]
    best = _fitted(sample, terms, 0.0, None)
    best = _with_best_decay(sample, best)
    for choices in _choices(history, harmonics is None, coupling):
        best = _with_best(sample, best, choices)
    best = _with_best_decay(sample, best)
    likelihood = sample.likelihood(best.terms, best.decay)
    covariance = np.linalg.inv(score_and_information(likelihood, best.point)[1])
    return Selected(sample.basis, best.terms, best.decay, best.point.coefficients, covariance)


def _sample(history: Panel, target: str) -> _Sample:
    counts, basis = history.counts(target), basis_of(history, target)
    gap = longest_gap(history.calendar)
    before = {decay: levels(counts, decay, gap)[:, :-1] for decay in HHH4.decays}
    used = ~np.isnan(counts[:, 1:] + before[0.0])
    if used.sum() < HHH4.fewest_pairs:
        raise CannotForecast(
            f"It needs {HHH4.fewest_pairs} reports of {target} that closely follow another, and "
            f"its window has {used.sum()}. Use a longer window or a later origin."
        )
    by_decay = {decay: offsets(level, basis.sizes)[:, used] for decay, level in before.items()}
    return _Sample(history, basis, used, counts[:, 1:][used], by_decay)


def _season(part: int, harmonics: int) -> list[Predictor]:
    return [
        term
        for order in range(1, harmonics + 1)
        for term in (Predictor(part, "sin", order), Predictor(part, "cos", order))
    ]


def _choices(history: Panel, season: bool, coupling: bool) -> list[list[list[Predictor]]]:
    """Groups of alternatives, in the order tried. At most one of each group is added."""
    calendar, groups = history.calendar, []
    if len(history.locations) > 1:
        groups += [[[Predictor(part, "size")]] for part in (DISPERSION, OWN, ENDEMIC)]
        groups += [[[Predictor(OTHERS)], [Predictor(OTHERS), Predictor(OTHERS, "size")]]] * coupling
    if season and is_seasonal(history):
        orders = range(1, min(HHH4.most_harmonics, (calendar.year - 1) // 2) + 1)
        # The two parts compete for the first turn, or one would take the other's season.
        groups += [[_season(part, order) for order in orders for part in (OWN, ENDEMIC)]] * 2
    groups += [[[Predictor(part, "trend")]] for part in (OWN, ENDEMIC)]
    return groups


def _fitted(
    sample: _Sample,
    terms: Sequence[Predictor],
    decay: float,
    near: _Candidate | None,
    steps: int = 100,
) -> _Candidate:
    known = {Predictor(OTHERS): HHH4.first_coupling}
    if near:
        known |= dict(zip(near.terms, near.point.coefficients, strict=True))
    start = np.array([known.get(term, 0.0) for term in terms])
    point = maximise(sample.likelihood(terms, decay), start, steps)
    bic = len(terms) * np.log(len(sample.counts)) - 2 * point.objective
    return _Candidate(tuple(terms), decay, point, bic)


def _with_best(sample: _Sample, best: _Candidate, choices: list[list[Predictor]]) -> _Candidate:
    """The fit in hand, or it with whichever alternative lowers BIC most."""
    fresh = [added for added in choices if not set(added) & set(best.terms)]
    leaders = [best]
    for part in sorted({added[0].part for added in fresh}):
        own = [[*best.terms, *added] for added in fresh if added[0].part == part]
        leader = _leader(sample, own, best)
        # Ranked from far off, spare terms look useful: they speed the first step.
        leaders.append(_leader(sample, own, leader) if leader.bic < best.bic else leader)
    return min(leaders, key=BIC)


def _leader(sample: _Sample, choices: list[list[Predictor]], near: _Candidate) -> _Candidate:
    """One step from `near` ranks the alternatives, and only the first is fitted in full."""
    first = min((_fitted(sample, terms, near.decay, near, 1) for terms in choices), key=BIC)
    return _fitted(sample, first.terms, first.decay, first)


def _with_best_decay(sample: _Sample, best: _Candidate) -> _Candidate:
    """Longer lags while they help, or else shorter ones."""
    at = HHH4.decays.index(best.decay)
    for path in (HHH4.decays[at + 1 :], HHH4.decays[:at][::-1]):
        for decay in path:
            tried = _fitted(sample, best.terms, decay, best)
            if tried.bic >= best.bic:
                break
            best = tried
        if best.decay != HHH4.decays[at]:
            break
    return best

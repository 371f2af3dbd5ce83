"""Proper scores of the answers to questions, beside a reference's."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from epiarena.data.types import Array
from epiarena.evaluation import significance
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scoring import metrics
from epiarena.forecasters.forecast import LEVELS, level_index
from epiarena.questions.above import AS_NOW, FIRST, PAST_FREQUENCY
from epiarena.questions.base import Form
from epiarena.questions.peak import SEASONAL
from epiarena.questions.sheets import Sheet

METRIC_OF = {"event": "brier", "category": "rps", "amount": "wis"}
RULES = {PAST_FREQUENCY: "past_frequency_score", AS_NOW: "as_now_score"}
COLUMNS = [
    *("model", "target", "question", "part", "metric", "rank", "tied_with_best", "n", "origins"),
    *("score", "reference", "reference_score", "relative_score", "coverage_90", *RULES.values()),
    *("hits", "misses", "false_alarms", "onsets", "onsets_warned", "lead_time"),
]
ALERT = 0.5
"""A chance of this much or more is an alert."""
LEAST_ANSWERED = 0.9
"""To be ranked, a model answers this share of what the most complete one did."""


def losses(form: Form, answers: Array, happened: Array) -> Array:
    """The Brier score, ranked probability score or WIS of each answer. NaN if either is unknown."""
    if form == "amount":
        return metrics.wis(happened, answers, LEVELS)
    if form == "event":
        return (answers[:, 0] - happened) ** 2
    reached = np.arange(answers.shape[1]) >= happened[:, None]
    return np.where(np.isnan(happened), np.nan, ((answers.cumsum(1) - reached) ** 2).sum(axis=1))


@dataclass(frozen=True, eq=False)
class Asked:
    """One question about one target, at every origin. Arrays are by origin and location."""

    result: Backtest
    sheets: Sequence[Sheet]

    @property
    def first(self) -> Sheet:
        return self.sheets[0]

    @cached_property
    def models(self) -> list[str]:
        return list(dict.fromkeys(name for sheet in self.sheets for name in sheet.answers))

    @cached_property
    def happened(self) -> Array:
        unscored = np.isin(self.result.truth.locations, self.result.unscored)
        return np.where(unscored, np.nan, [sheet.happened for sheet in self.sheets])

    def given(self, name: str, rule: bool = False) -> list[Array]:
        """By origin, the answers of a model or of a rule that needs none."""
        found = []
        for sheet in self.sheets:
            width = len(LEVELS) if sheet.form == "amount" else len(sheet.outcomes) or 1
            none = np.full((len(sheet.happened), width), np.nan)
            found.append((sheet.references if rule else sheet.answers).get(name, none))
        return found

    def losses(self, name: str, rule: bool = False) -> Array:
        pairs = zip(self.given(name, rule), self.happened, strict=True)
        return np.array([losses(self.first.form, *pair) for pair in pairs])

    def reliability(self, model: str) -> tuple[Array, Array]:
        """Every chance that was stated and scored, and whether the thing came about.

        A quantile states the chance of an outcome below it; one that equals it counts as half.
        """
        stated, came = [], []
        for given, happened in zip(self.given(model), self.happened, strict=True):
            kept = ~np.isnan(given[:, 0] + happened)
            given, outcome = given[kept], happened[kept, None]
            if self.first.form == "amount":
                outcome = (outcome < given) + (outcome == given) / 2
                given = np.broadcast_to(LEVELS, given.shape)
            elif self.first.form == "category":
                outcome = outcome == np.arange(given.shape[1])
            stated.append(given.ravel())
            came.append(outcome.ravel())
        return np.concatenate(stated), np.concatenate(came).astype(float)


def asked_in(result: Backtest) -> dict[tuple[str, str], Asked]:
    """By target and label, in the order of asking."""
    groups = defaultdict(list)
    for sheet in result.sheets:
        groups[sheet.target, sheet.label].append(sheet)
    return {key: Asked(result, sheets) for key, sheets in groups.items()}


def answer_scores(result: Backtest, reference: str) -> pd.DataFrame:
    """A row for each model, target and question. Lower scores are better."""
    asked, rows = asked_in(result), []
    for (target, label), one in asked.items():
        rows += list(_rows(one, reference, asked.get((target, FIRST + label))))
    return pd.DataFrame(rows, columns=COLUMNS)


def _rows(asked: Asked, reference: str, timing: Asked | None) -> Iterator[dict[str, Any]]:
    sheet, theirs = asked.first, asked.losses(reference)
    rules = {RULES[name]: asked.losses(name, True) for name in RULES if name in sheet.references}
    # The scores in a row are all of the same cases.
    others = [own for own in (theirs, *rules.values()) if not np.isnan(own).all()]
    lacking = np.isnan(others).any(axis=0) if others else False
    by_model = {name: np.where(lacking, np.nan, asked.losses(name)) for name in asked.models}
    ranks = _ranks(asked, by_model)
    for name, own in by_model.items():
        cases = ~np.isnan(own)
        score, reference_score = metrics.mean(own[cases]), metrics.mean(theirs[cases])
        row = {
            "model": name,
            "target": sheet.target,
            "question": sheet.question,
            "part": sheet.part,
            "metric": METRIC_OF[sheet.form],
            "n": int(cases.sum()),
            "origins": int(cases.any(axis=1).sum()),
            "score": float(score),
            "reference": reference,
            "reference_score": float(reference_score),
            "relative_score": float(metrics.ratio(score, reference_score)),
        }
        row["rank"], row["tied_with_best"] = ranks.get(name, (np.nan, False))
        row |= {column: float(metrics.mean(rule[cases])) for column, rule in rules.items()}
        if sheet.form == "amount":
            ends = (np.array(asked.given(name))[..., level_index(q)] for q in (0.05, 0.95))
            row["coverage_90"] = float(metrics.mean(metrics.covered(asked.happened, *ends)[cases]))
        if timing:
            row |= _alerts(asked, timing, name, cases)
        yield row


def _ranks(asked: Asked, by_model: dict[str, Array]) -> dict[str, tuple[int, bool]]:
    """On the cases that all ranked models answered; and whether chance could explain the gap."""
    counts = {name: np.sum(~np.isnan(own)) for name, own in by_model.items()}
    ranked = [name for name in by_model if counts[name] >= LEAST_ANSWERED * max(counts.values())]
    stacked = np.array([by_model[name] for name in ranked])
    shared = ~np.isnan(stacked).any(axis=0)
    if not shared.any():
        return {}
    scored, truth = shared.any(axis=1), asked.result.truth
    totals = np.sum(stacked, axis=2, where=shared)[:, scored]
    ranks = pd.Series(totals.sum(axis=1)).rank(method="min").to_numpy().astype(int)
    # All the origins of a season forecast one peak.
    reach = truth.calendar.year if asked.first.question in SEASONAL else asked.result.horizon
    positions = truth.positions([sheet.origin for sheet in asked.sheets])[scored]
    tied = significance.tied_with_best(
        totals, ranks, significance.overlap_of(positions, reach), 0.05
    )
    return dict(zip(ranked, zip(ranks.tolist(), tied.tolist(), strict=True), strict=True))


def _alerts(asked: Asked, timing: Asked, model: str, cases: Array) -> dict[str, float]:
    """An onset is a passing of the limit where it was not passed at the origin."""
    alert, passed = np.array(asked.given(model))[..., 0] >= ALERT, asked.happened == 1
    onset = cases & passed & (np.array(asked.given(AS_NOW, rule=True))[..., 0] == 0)
    return {
        "hits": int(np.sum(cases & alert & passed)),
        "misses": int(np.sum(cases & ~alert & passed)),
        "false_alarms": int(np.sum(cases & alert & ~passed)),
        "onsets": int(onset.sum()),
        "onsets_warned": int(np.sum(onset & alert)),
        "lead_time": float(metrics.mean(timing.happened[onset & alert] + 1)),
    }

"""Which model answers each question best."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from epiarena.evaluation.answer_scores import ALERT, answer_scores
from epiarena.evaluation.backtest import Backtest
from epiarena.questions.above import FIRST
from epiarena.reports.common.table import TextTable
from epiarena.reports.common.text import counted, listed, number, ratio_text

METRIC_NAMES = {"brier": "Brier", "rps": "RPS", "wis": "WIS"}


@dataclass(frozen=True)
class BestAnswers:
    title: str
    table: TextTable
    notes: list[str]


def best_answers(result: Backtest, reference: str) -> dict[str, BestAnswers]:
    """By target, where any answer could be scored."""
    found = {}
    for target, rows in answer_scores(result, reference).groupby("target", sort=False):
        lines, notes, unscored = [], [], []
        for (question, part), own in rows.groupby(["question", "part"], sort=False):
            label, ranked = f"{question} {part}".strip(), own.dropna(subset="rank")
            if ranked.empty:
                unscored.append(label)
            elif not question.startswith(FIRST):
                best = ranked.sort_values("rank", kind="stable").iloc[0]
                lines.append(_line(label, best, ranked))
                if pd.notna(best["hits"]):
                    notes.append(_alerts(label, best, result.truth.calendar.unit))
        if lines:
            notes.append(
                f"Lower scores are better. Relative is the score over that of {reference}. A lead "
                "is clear if chance is unlikely to explain it. answer_scores.csv has every model."
            )
            if unscored:
                notes.append(
                    f"Not scored, as the data do not show the outcome: {listed(unscored)}."
                )
            headings = ["Question", "Best", "Metric", "Score", "Relative", "Cases", "Clear lead"]
            title = f"Which model answers best, for {target}?"
            found[str(target)] = BestAnswers(title, TextTable(headings, lines, (0, 1, 2)), notes)
    return found


def _line(label: str, best: Any, ranked: pd.DataFrame) -> list[str]:
    is_clear = ranked["tied_with_best"].sum() == 1
    return [
        label,
        listed(list(ranked.loc[ranked["rank"] == 1, "model"]), most=2),
        METRIC_NAMES[best["metric"]],
        number(best["score"]),
        ratio_text(best["relative_score"], 2),
        f"{best['n']:,}",
        "-" if len(ranked) == 1 else "yes" if is_clear else "no",
    ]


def _alerts(label: str, best: Any, unit: str) -> str:
    hits, passed = int(best["hits"]), int(best["hits"] + best["misses"])
    text = (
        f"{label}: with an alert at a chance of {ALERT:.0%} or more, {best['model']} caught "
        f"{hits:,} of the {counted(passed, 'case')} in which the limit was passed, with "
        f"{counted(int(best['false_alarms']), 'false alarm')}."
    )
    if onsets := int(best["onsets"]):
        warned = int(best["onsets_warned"])
        lead = f", on average {best['lead_time']:.1f} {unit}s ahead" if warned else ""
        text += f" Of the {onsets:,} not over it already, it caught {warned:,}{lead}."
    return (
        f"{text} The past frequency scores {number(best['past_frequency_score'])}, and "
        f'"as it is now" {number(best["as_now_score"])}.'
    )

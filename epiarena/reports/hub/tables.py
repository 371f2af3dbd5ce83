"""A hub's tables, for the terminal and the page: other scores, and what is left out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from epiarena.evaluation.backtest import Backtest
from epiarena.reports.common.table import TextTable
from epiarena.reports.common.text import DASH, counted, listed, ratio_text, share

LEAST_MADE = 0.75
MEANINGS = (
    "RPS is the ranked probability score of categories or dates. The energy and variogram scores "
    "judge samples as whole paths, on the log scale. Lower is better, but a cover should be near "
    "90%. Relative scores are on the forecasts that the model and the reference both made."
)


@dataclass(frozen=True)
class Scored:
    heading: str
    table: TextTable


def score_tables(
    scores: pd.DataFrame, most: int | None = None, ours: Sequence[str] = ()
) -> list[Scored]:
    """One for each target, with a row for each model: all, or the `most` best and `ours`."""
    tables = []
    for target, own in scores.groupby("target", sort=False):
        measures = sorted(own["measure"].unique(), key=lambda name: "cover" in name)
        first = own[own["measure"] == measures[0]]
        # A model that missed many forecasts may have missed the hard ones.
        first = first.sort_values("made", key=lambda made: made < LEAST_MADE, kind="stable")
        cells = own.set_index(["model", "measure"]).to_dict("index")
        reference, rows = first["reference"].iloc[0], []
        for at, (model, count, made) in enumerate(first[["model", "n", "made"]].to_numpy()):
            if most is None or at < most or model in (*ours, reference):
                shown = [
                    text for name in measures for text in _cells(name, cells.get((model, name)))
                ]
                rows.append([model, *shown, f"{count:,}", share(made)])
        headings = [text for name in measures for text in _headings(name)]
        kind = "Samples of " if "energy" in measures else ""
        table = TextTable(["Model", *headings, "Scored", "Made"], rows)
        tables.append(Scored(f"{kind}{target}, relative to {reference}", table))
    return tables


def _headings(measure: str) -> list[str]:
    if "cover" in measure:
        return ["Total's cover"]
    return [f"Mean {measure}", f"Rel. {measure}"]


def _cells(measure: str, row: dict[Any, Any] | None) -> list[str]:
    if row is None:
        return [DASH] * len(_headings(measure))
    if "cover" in measure:
        return [share(row["score"])]
    return [ratio_text(row["score"]), ratio_text(row["relative"])]


def left_out_sentences(result: Backtest) -> list[str]:
    """One for each target and reason, however many rounds, models and locations there are."""
    if (table := result.hub_tables.get("left_out")) is None:
        return []
    sentences, rounds = [], len(result.origins)
    for (target, reason), own in table.groupby(["target", "reason"], sort=False):
        parts = [what for what in own["what"].unique() if what != "all"]
        what = f"{listed(parts)} of {target}" if parts else target
        models = [name for name in own["model"].unique() if name]
        whose = f" for {listed(models)}" if models else ""
        count = own["round"].nunique()
        when = f" in {counted(count, 'round')}" if count < rounds else ""
        sentences.append(f"Left out{whose}{when}: {what}, as {reason}.")
    return sentences

"""A result in a notebook's cell: its answer and main tables, in the notebook's own style."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from epiarena.evaluation.across_tasks import Standings
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scores import Scores
from epiarena.reports.common.rendering import TEMPLATES
from epiarena.reports.common.table import TextTable
from epiarena.reports.common.text import counted, quantity
from epiarena.reports.forecast import summary
from epiarena.reports.forecast.adjustments import latest_warnings
from epiarena.reports.leaderboard.tables import TERMINAL, board_table, path_scores, shown
from epiarena.reports.leaderboard.text import footnotes, path_notes, setting
from epiarena.reports.leaderboard.verdict import verdict
from epiarena.reports.study import answer as study_answer
from epiarena.reports.study import tables as study_tables
from epiarena.reports.suite import answer as suite_answer
from epiarena.reports.suite.page import leaderboard_notes, leaderboard_table

MOST_FITS = 6


@dataclass(frozen=True)
class Section:
    heading: str
    answer: Sequence[str]
    table: TextTable | None = None
    notes: Sequence[str] = ()


Sections: TypeAlias = Iterator[Section]


def cell_html(name: str, folder: Path, sections: Iterable[Section], notes: Sequence[str]) -> str:
    template = TEMPLATES.get_template("notebook.html")
    return template.render(name=name, folder=folder, sections=list(sections), notes=notes)


def backtest_sections(result: Backtest, scores: Scores, issued_by: Sequence[str]) -> Sections:
    if issued_by:
        yield from _issued(result, scores, summary.forecast_table(result, issued_by))
    if not scores.leaderboard["n"].any():
        yield Section("", ["No forecast can be scored yet, so no model is ranked."])
    else:
        yield from _ranked(result, scores)
    yield from _failures(result.failures)


def _issued(result: Backtest, scores: Scores, table: pd.DataFrame) -> Sections:
    places = summary.largest(table, summary.LOCATIONS_SHOWN)
    hidden = table["location"].nunique() - len(places)
    notes = [f"`forecast` has {counted(hidden, 'more location')}."] * bool(hidden)
    few = summary.thinned(table[table["location"].isin(places)], result)
    for (model, target), rows in few.groupby(["model", "target"], sort=False):
        heading = f"Forecast by {model}: {quantity(result.truth, target)}"
        # A hub's coming round has one origin, however long the data are.
        said = [summary.track_record(scores, model, target)] if len(result.origins) > 1 else []
        yield Section(heading, said, summary.forecast_text(rows, result.truth), notes)
    yield Section("", [f"Warning: {warning}" for warning in latest_warnings(result)])


def _ranked(result: Backtest, scores: Scores) -> Sections:
    columns = shown([name for name in TERMINAL if name != "relative_mae_interval"], scores)
    for target, board in scores.leaderboard.groupby("target", sort=False):
        said = verdict(scores, str(target), result.truth.calendar.unit)
        table, notes = board_table(board, columns), [setting(result), *footnotes(board, scores)]
        yield Section(f"Backtest of {target}", [*said.answer, *said.remarks], table, notes)
        drawn, path_columns = path_scores(board, brief=True)
        if len(drawn):
            table = board_table(drawn, path_columns)
            yield Section(f"Paths of {target}", [], table, path_notes(board))


def suite_sections(standings: Standings, on_families: Sequence[str]) -> Sections:
    said = [*suite_answer.answer(standings), *suite_answer.cautions(standings)]
    yield Section("", said, leaderboard_table(standings), leaderboard_notes(standings))
    if on_families:
        yield Section("", list(on_families))


def study_sections(manifest: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> Sections:
    fits = study_tables.by_fit(tables, manifest["data"])
    for fit in fits[:MOST_FITS]:
        yield Section(
            f"{fit.model}, {fit.location}",
            study_answer.answer(fit.found, fit.compared, fit.status, fit.levels),
            study_tables.estimate_table(fit),
            study_tables.cautions(fit.found),
        )
    if len(fits) > MOST_FITS:
        yield Section("", [f"`summary` has {counted(len(fits) - MOST_FITS, 'more fit')}."])
    yield from _failures(tables["failures"])


def _failures(failures: pd.DataFrame) -> Sections:
    if len(failures):
        yield Section("", [f"Failures: {len(failures):,}, each in failures.csv."])

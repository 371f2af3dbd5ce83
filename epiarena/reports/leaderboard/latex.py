"""The leaderboard as LaTeX, for a paper."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scores import Scores
from epiarena.evaluation.scoring.registry import METRICS
from epiarena.reports.common.paper import TableChoices, document, floating, slug
from epiarena.reports.common.table import TextTable
from epiarena.reports.leaderboard.tables import INTERVALS, board_table, in_context
from epiarena.reports.leaderboard.text import FEWER, footnotes, is_hub, path_notes, setting

DEFAULT = (
    *("family", "wis", "relative_wis", "relative_wis_interval"),
    *("log_wis", "relative_log_wis", "relative_log_wis_interval"),
    *("mae", "coverage_50", "coverage_95"),
)
OTHERS = (
    *("rank", "model", "family", "log_rank", "n", "n_paths"),
    *("made", "skipped_wis", "failed", "seconds"),
)
"""The columns that can be chosen besides the metrics and their intervals."""


def leaderboard_latex(
    name: str, result: Backtest, scores: Scores, choices: TableChoices | None = None
) -> str:
    """A table for each target."""
    choices, whole = choices or TableChoices(), scores.leaderboard
    known = [c for c in (*OTHERS, *METRICS, *INTERVALS) if INTERVALS.get(c, c) in whole]
    columns = choices.columns_from(known, in_context([*DEFAULT, scores.rank_by], scores))
    several, labels = len(result.targets) > 1, _labels(choices.label_or(name), result.targets)
    tables = []
    for target, board in whole.groupby("target", sort=False):
        subject = f"Forecasts of {target}."
        caption = f"{subject} {setting(result)}"
        if choices.caption:
            caption = f"{choices.caption} {subject}" if several else choices.caption
        table = precise_table(board, columns)
        notes = _notes(board, columns, table, scores)
        notes += ["The data are simulated."] * result.truth.simulated
        tables.append(floating(table, caption, labels[str(target)], notes))
    return document(tables)


def precise_table(board: pd.DataFrame, columns: Sequence[str]) -> TextTable:
    """With three digits of log WIS, since two seldom tell models apart."""
    table = board_table(board, columns)
    if "log_wis" not in columns:
        return table
    at, rows = columns.index("log_wis"), [list(row) for row in table.rows]
    for row, value in zip(rows, board["log_wis"], strict=True):
        if value < 1:
            row[at] = f"{value:#.3g}" + FEWER * row[at].endswith(FEWER)
    return replace(table, rows=rows)


def _labels(label: str, targets: Sequence[str]) -> dict[str, str]:
    if len(targets) == 1:
        return {targets[0]: label}
    ends = [slug(target) for target in targets]
    if len(set(filter(None, ends))) < len(ends):
        ends = [str(number) for number in range(1, len(ends) + 1)]
    return {target: f"{label}-{end}" for target, end in zip(targets, ends, strict=True)}


def _notes(
    board: pd.DataFrame, columns: Sequence[str], table: TextTable, scores: Scores
) -> list[str]:
    marked = any(text.endswith(FEWER) for row in table.rows for text in row)
    notes = footnotes(board, scores, for_paper=True)
    notes = [note for note in notes if marked or not note.startswith(FEWER)]
    if any(column in METRICS and METRICS[column].form == "paths" for column in columns):
        notes += path_notes(board)
    if is_hub(board) and (board["family"] != "hub").any():
        notes.append("The hub's teams forecast in real time; the others were run in hindsight.")
    return notes

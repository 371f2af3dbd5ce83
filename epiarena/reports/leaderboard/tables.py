"""The leaderboard for the terminal and as Markdown, and the cells of its other forms."""

from collections.abc import Iterator, Sequence

import pandas as pd
from rich.cells import cell_len
from rich.console import RenderableType

from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scores import Scores
from epiarena.evaluation.scoring.registry import LOSSES, METRICS, RELATIVE
from epiarena.reports.common.table import TextTable, markdown, plain
from epiarena.reports.common.text import DASH
from epiarena.reports.leaderboard.text import (
    FEWER,
    TIED,
    cell,
    failures,
    footnotes,
    interval,
    is_hub,
    on_fewer,
    path_notes,
    setting,
)
from epiarena.reports.leaderboard.verdict import verdict

NAMES = ("model", "family")
INTERVALS = {f"{name}_interval": name for name in RELATIVE}
LEADING = (
    *("relative_wis", "relative_wis_interval", "relative_log_wis", "relative_log_wis_interval"),
    "relative_mae",
)
TERMINAL = (*LEADING, "relative_mae_interval", "rmse", "mape", "r2", "coverage_95", "failed")
FULL = (*LEADING, "rmse", "mape", "nmse", "r2", "coverage_50", "coverage_95", "failed", "seconds")
PATHS = (
    *("relative_energy", "relative_energy_interval", "relative_variogram"),
    *("relative_variogram_interval", "energy", "variogram"),
    *("coverage_90_horizon", "coverage_90_places", "n_paths"),
)
HEADINGS = {"rank": "#", "n": "Forecasts", "n_paths": "Sets", "skipped_wis": "Skipped WIS"}
WIDTH = 80
DISPENSABLE = ("failed", "r2", "mape", "rmse", "relative_mae", "family", "made")
"""The order in which columns give way to long names in the terminal."""


def heading(column: str) -> str:
    if column in METRICS:
        return METRICS[column].label
    if column in INTERVALS:
        return "95% interval"
    return HEADINGS.get(column, column.replace("_", " ").capitalize())


def shown(metrics: Sequence[str], scores: Scores) -> list[str]:
    """The columns of a table, which always include the one it is ranked by."""
    kept = [scores.rank_by if m == "mape" and scores.rank_by not in metrics else m for m in metrics]
    return in_context(["rank", *NAMES, *kept], scores)


def in_context(columns: Sequence[str], scores: Scores) -> list[str]:
    """With a hub's rank on the log scale, and the share of forecasts made where models differ."""
    board, columns = scores.leaderboard, list(columns)
    if is_hub(board):
        columns.insert(columns.index("relative_log_wis"), "log_rank")
    if on_fewer_anywhere(scores):
        columns.insert(columns.index("family") + 1, "made")
    return columns


def on_fewer_anywhere(scores: Scores) -> bool:
    return any(on_fewer(board).any() for _, board in scores.leaderboard.groupby("target"))


def is_absolute(column: str) -> bool:
    """Whether a score of single forecasts depends on how hard those forecasts were."""
    return column in METRICS and column not in RELATIVE and METRICS[column].form != "paths"


def rows(board: pd.DataFrame, columns: Sequence[str]) -> list[list[str]]:
    marks = (
        board.groupby("target")["n"].transform("max").gt(board["n"]).map({True: FEWER, False: ""})
    )
    return [
        [_entry(row, column, mark) for column in columns]
        for (_, row), mark in zip(board.iterrows(), marks, strict=True)
    ]


def board_table(board: pd.DataFrame, columns: Sequence[str]) -> TextTable:
    words = [at for at, column in enumerate(columns) if column in NAMES]
    return TextTable([heading(column) for column in columns], rows(board, columns), words)


def path_scores(board: pd.DataFrame, brief: bool = False) -> tuple[pd.DataFrame, list[str]]:
    """The rows that have path scores, and the columns that have a value. Often there are none."""
    if "n_paths" not in board:
        return board.iloc[:0], []
    own = board[board["n_paths"] > 0]
    columns = [column for column in PATHS if own[INTERVALS.get(column, column)].notna().any()]
    if brief and "relative_energy" in columns:
        spare = ("energy", "variogram", "relative_variogram_interval")
        columns = [column for column in columns if column not in spare]
    return own, ["model", *columns]


def _entry(row: pd.Series, column: str, mark: str) -> str:
    if is_absolute(column) and pd.notna(row[column]):
        return cell(column, row[column]) + mark
    if score := INTERVALS.get(column):
        return interval(row[f"{score}_low"], row[f"{score}_high"])
    if column in ("failed", "refit_every") and row["family"] == "hub":  # not run here
        return DASH
    if column == "rank":
        return (TIED if row["tied_with_best"] else "") + cell(column, row[column])
    return row[column] if column in NAMES else cell(column, row[column])


def _terminal_columns(scores: Scores) -> list[str]:
    """As many columns as fit, the same for every target."""
    # There is room for one interval, which is that of the loss that is tested.
    tested = LOSSES[scores.rank_by]
    bounded = next((name for name in RELATIVE if LOSSES[name] == tested), RELATIVE[0])
    columns = shown([name for name in TERMINAL if INTERVALS.get(name, bounded) == bounded], scores)
    widths = {
        column: max(map(cell_len, [*heading(column).split(" ", 1), *entries]))
        for column, *entries in zip(columns, *rows(scores.leaderboard, columns), strict=True)
    }
    for column in DISPENSABLE:
        if column != scores.rank_by and sum(widths.values()) + len(widths) - 1 > WIDTH:
            widths.pop(column, None)
    return list(widths)


def leaderboard_terminal(result: Backtest, scores: Scores) -> Iterator[RenderableType]:
    yield plain(setting(result))
    columns = _terminal_columns(scores)
    for target, board in scores.leaderboard.groupby("target", sort=False):
        yield plain(f"\n{target}", "bold")
        said = verdict(scores, str(target), result.truth.calendar.unit)
        yield plain("\n".join(said.answer) + "\n")
        if said.remarks:
            yield plain(" ".join(said.remarks) + "\n")
        yield board_table(board, columns).terminal()
        notes = footnotes(board, scores) + ([] if "failed" in columns else failures(board))
        notes += [" ".join(said.splits)] if said.splits else []
        yield plain("\n".join(notes), "dim")
        drawn, path_columns = path_scores(board, brief=True)
        if len(drawn):
            yield plain(f"\nPaths of {target}", "bold")
            yield board_table(drawn, path_columns).terminal()
            yield plain("\n".join(path_notes(board)), "dim")


def leaderboard_markdown(name: str, result: Backtest, scores: Scores) -> str:
    columns = shown((*FULL, "refit_every"), scores)
    lines = [f"# {markdown(name)}", "", markdown(setting(result))]
    for target, board in scores.leaderboard.groupby("target", sort=False):
        lines += ["", f"## {markdown(str(target))}", ""]
        said = verdict(scores, str(target), result.truth.calendar.unit)
        for sentences in filter(None, [said.answer, said.remarks]):
            lines += [markdown(" ".join(sentences)), ""]
        lines += board_table(board, columns).markdown()
        for note in filter(None, [*footnotes(board, scores), " ".join(said.splits)]):
            lines += ["", markdown(note)]
        drawn, path_columns = path_scores(board)
        if len(drawn):
            lines += ["", "### Paths", "", *board_table(drawn, path_columns).markdown()]
            lines += ["", markdown(" ".join(path_notes(board)))]
    return "\n".join(lines) + "\n"

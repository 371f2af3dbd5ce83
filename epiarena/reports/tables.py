"""The leaderboard for the terminal and as Markdown."""

import re
from collections.abc import Iterable, Iterator, Sequence

import pandas as pd
from rich import box
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.glossary import METRICS
from epiarena.evaluation.scoring import Scores
from epiarena.reports.text import cell, footnotes, setting

NAMES = ("model", "family")
TERMINAL = ("relative_wis", "relative_mae", "rmse", "mape", "r2", "coverage_95")
FULL = (*TERMINAL[:4], "nmse", "r2", "coverage_50", "coverage_95", "failed", "seconds")


def heading(column: str) -> str:
    if column in METRICS:
        return METRICS[column].label
    return "#" if column == "rank" else column.replace("_", " ").capitalize()


def shown(metrics: Sequence[str], scores: Scores) -> list[str]:
    """The columns of a table, which always include the one it is ranked by."""
    kept = [scores.rank_by if m == "mape" and scores.rank_by not in metrics else m for m in metrics]
    return ["rank", *NAMES, *kept]


def rows(board: pd.DataFrame, columns: Sequence[str]) -> list[list[str]]:
    return [
        [row[column] if column in NAMES else cell(column, row[column]) for column in columns]
        for _, row in board.iterrows()
    ]


def plain(text: str, style: str = "") -> Text:
    """Users' text for the terminal: no markup, and no control characters."""
    return Text(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text), style)


def terminal_table(
    headings: Sequence[str], body: Iterable[Sequence[str]], left: Sequence[int]
) -> Table:
    """`left` gives the positions of the columns of words; the others hold numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0)
    for at, text in enumerate(headings):
        if at in left:
            table.add_column(plain(text), overflow="fold")
        else:
            table.add_column(plain(text.replace(" ", "\n", 1)), justify="right", no_wrap=True)
    for row in body:
        table.add_row(*map(plain, row))
    return table


def leaderboard_terminal(result: Backtest, scores: Scores) -> Iterator[RenderableType]:
    yield plain(setting(result))
    columns = shown((*TERMINAL, "failed"), scores)
    for target, board in scores.leaderboard.groupby("target", sort=False):
        yield plain(f"\n{target}", "bold")
        yield terminal_table([heading(c) for c in columns], rows(board, columns), left=(1, 2))
        yield plain("\n".join(footnotes(board, scores)), "dim")


def markdown(text: str) -> str:
    return re.sub(r"([\\`*\[\]<>|&~$]|\b_|_\b)", r"\\\1", " ".join(text.split()))


def leaderboard_markdown(name: str, result: Backtest, scores: Scores) -> str:
    columns = shown((*FULL, "refit_every"), scores)
    lines = [f"# {markdown(name)}", "", markdown(setting(result))]
    for target, board in scores.leaderboard.groupby("target", sort=False):
        rule = ["---" if column in NAMES else "--:" for column in columns]
        table = [[heading(column) for column in columns], rule, *rows(board, columns)]
        lines += ["", f"## {markdown(str(target))}", ""]
        lines += [f"| {' | '.join(map(markdown, row))} |" for row in table]
        lines += ["", *map(markdown, footnotes(board, scores))]
    return "\n".join(lines) + "\n"

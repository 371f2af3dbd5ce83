"""report.html."""

from collections.abc import Mapping
from typing import Any

import jinja2

from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.glossary import METRICS
from epiarena.evaluation.scoring import Scores
from epiarena.reports.tables import FULL, heading, rows, shown
from epiarena.reports.text import footnotes, setting

TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("epiarena.reports"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def report_html(manifest: Mapping[str, Any], result: Backtest, scores: Scores) -> str:
    columns = shown(FULL, scores)
    boards = {
        target: (rows(board, columns), footnotes(board, scores))
        for target, board in scores.leaderboard.groupby("target", sort=False)
    }
    return TEMPLATES.get_template("report.html").render(
        manifest=manifest,
        setting=setting(result),
        headings=[heading(column) for column in columns],
        boards=boards,
        metrics=[METRICS[column] for column in columns if column in METRICS],
    )

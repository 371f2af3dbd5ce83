"""The tables, figure and page that are made from a suite's tasks."""

from collections.abc import Mapping
from pathlib import Path

from epiarena.evaluation.across_tasks import Standings
from epiarena.experiments.publishing.figure_files import write_figures
from epiarena.experiments.runs import Run
from epiarena.reports.suite.page import suite_html, suite_markdown
from epiarena.storage.atomic import write_csv, write_text
from epiarena.storage.suites import SuiteManifest


def write_suite_outputs(
    folder: Path, record: SuiteManifest, runs: Mapping[str, Run], standings: Standings
) -> None:
    from epiarena.reports.suite.figure import models_by_tasks

    results = {task: run.backtest for task, run in runs.items()}
    write_csv(folder / "suite.csv", standings.by_task)
    write_csv(folder / "leaderboard.csv", standings.leaderboard)
    write_text(folder / "leaderboard.md", suite_markdown(record.name, standings, results))
    figures = [models_by_tasks(standings)] if standings.ratios.size else []
    write_figures(folder, figures)
    links = {
        t: (run.folder / "report.html").relative_to(folder).as_posix() for t, run in runs.items()
    }
    page = suite_html(record.model_dump(), standings, results, links, figures)
    write_text(folder / "report.html", page)

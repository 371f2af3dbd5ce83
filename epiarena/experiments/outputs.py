"""The tables, figures and pages that are made from saved results."""

import re
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from epiarena.evaluation.strata import duels_table, strata_table
from epiarena.experiments.results import FitRun, Result, Run, SuiteRun
from epiarena.hubs.submissions import contents, submission_files
from epiarena.questions.channel import channel_table
from epiarena.reports.common.drawing import Drawn, pdf, styled
from epiarena.reports.common.paper import TableChoices
from epiarena.reports.common.table import markdown
from epiarena.reports.forecast.summary import with_keys
from epiarena.reports.hub.page import check_html
from epiarena.reports.leaderboard.page import report_html
from epiarena.reports.leaderboard.tables import leaderboard_markdown
from epiarena.reports.study.page import fit_report
from epiarena.reports.suite.page import suite_html, suite_markdown
from epiarena.storage.atomic import replacing, write_csv, write_text
from epiarena.storage.claims import held

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURES = "figures"


@dataclass(frozen=True)
class ForPaper:
    """What `report` can be asked for besides the usual files."""

    table: TableChoices = field(default_factory=TableChoices)
    pdf: bool = False


def write_outputs(result: Result, paper: ForPaper | None = None) -> None:
    paper = paper or ForPaper()
    match result:
        case Run():
            _write_backtest(result, paper)
        case FitRun():
            _write_study(result, paper)
        case SuiteRun():
            _write_suite(result, paper)


def _write_backtest(run: Run, paper: ForPaper, figures: bool = True) -> None:
    _write_tables(run)
    write_text(run.folder / "leaderboard.tex", run.latex(**asdict(paper.table)))
    write_text(run.folder / "methods.md", _methods_markdown(run.methods))
    write_submissions(run)
    if run.record.forecast_models:
        _write_forecast(run, paper.pdf)
    drawn = _draw_figures(run, paper.pdf) if figures else {}
    if run.record.hub and not run.leaderboard["n"].any():
        page = check_html(run.manifest, run.backtest, contents(run.backtest, run.record.hub))
    else:
        page = report_html(run.manifest, run.backtest, run.scores, drawn, run.hub_scores)
    write_text(run.folder / "report.html", page)


def _methods_markdown(text: str) -> str:
    return "".join(f"{markdown(line)}\n" for line in text.splitlines())


def write_submissions(run: Run) -> None:
    if run.record.hub:
        for path, content in submission_files(run.backtest, run.record.hub, run.folder):
            with replacing(path) as scratch:
                scratch.write_bytes(content)


def _write_tables(run: Run) -> None:
    folder, result, scores = run.folder, run.backtest, run.scores
    write_csv(folder / "leaderboard.csv", scores.leaderboard)
    write_csv(folder / "scores.csv", with_keys(scores.by_location, result.truth))
    write_csv(folder / "scores_by_horizon.csv", scores.by_horizon)
    write_csv(folder / "scores_by_origin.csv", scores.by_origin)
    write_csv(folder / "scores_by_phase.csv", scores.by_phase)
    write_csv(folder / "comparisons.csv", scores.comparisons)
    if result.covariates:
        write_csv(folder / "covariate_tests.csv", run.covariate_tests)
    if result.sheets:
        write_csv(folder / "answers.csv", run.answers)
        write_csv(folder / "answer_scores.csv", run.answer_scores)
        if len(lines := channel_table(result.sheets, result.truth, result.horizon)):
            write_csv(folder / "channel.csv", lines)
    if len(run.hub_scores):
        write_csv(folder / "hub_scores.csv", run.hub_scores)
    if (left_out := result.hub_tables.get("left_out")) is not None and len(left_out):
        write_csv(folder / "left_out.csv", left_out)
    name = run.record.name
    write_text(folder / "leaderboard.md", leaderboard_markdown(name, result, scores))


def _write_forecast(run: Run, as_pdf: bool) -> None:
    from epiarena.reports.forecast.figure import forecast_chart

    if len(table := run.forecast):
        write_csv(run.folder / "forecast.csv", table)
        with styled(), replacing(run.folder / "forecast.png") as scratch:
            chart = forecast_chart(table, run.backtest)
            chart.savefig(scratch, format="png", dpi=130)
        _write_pdf(run.folder / "forecast.pdf", chart, as_pdf)


def _write_pdf(path: Path, figure: "Figure", asked: bool) -> None:
    """One that is there already is drawn again, so that it cannot fall behind the tables."""
    if asked or path.exists():
        with replacing(path) as scratch:
            scratch.write_bytes(pdf(figure))


def _draw_figures(run: Run, as_pdf: bool) -> dict[str, list[Drawn]]:
    from epiarena.reports.leaderboard.figures import backtest_figures

    figures = backtest_figures(run.backtest, run.scores)
    named = [replace(f, name=f"{target}-{f.name}") for target, own in figures.items() for f in own]
    write_figures(run.folder, named, as_pdf)
    return figures


def _write_study(run: FitRun, paper: ForPaper) -> None:
    page, figures = fit_report(run.manifest, run.tables)
    write_text(run.folder / "report.html", page)
    write_figures(run.folder, figures, paper.pdf)


def _write_suite(suite: SuiteRun, paper: ForPaper) -> None:
    from epiarena.reports.suite.figure import models_by_tasks

    folder, record, runs = suite.folder, suite.record, suite.runs
    standings, results, breakdown = suite.standings, suite.backtests, suite.breakdown
    write_csv(folder / "suite.csv", standings.by_task)
    write_csv(folder / "leaderboard.csv", standings.leaderboard)
    write_csv(folder / "strata.csv", strata_table(breakdown.strata, standings))
    write_csv(folder / "families.csv", duels_table(breakdown.duels))
    write_text(
        folder / "leaderboard.md",
        suite_markdown(record.name, standings, results, breakdown, record.notes),
    )
    figures = [models_by_tasks(standings)] if standings.ratios.size else []
    write_figures(folder, figures, paper.pdf)
    write_text(folder / "leaderboard.tex", suite.latex(**asdict(paper.table)))
    write_text(folder / "methods.md", _methods_markdown(suite.methods))
    links = {
        t: (run.folder / "report.html").relative_to(folder).as_posix() for t, run in runs.items()
    }
    paragraph = suite.methods.partition("\n")[0]  # the page has its own list of tasks
    page = suite_html(record.model_dump(), standings, results, breakdown, links, figures, paragraph)
    write_text(folder / "report.html", page)
    for run in runs.values():
        with held(run.folder):
            # Figures are slow, so a task has them only once `epiarena report` has drawn them.
            _write_backtest(run, ForPaper(), figures=any((run.folder / FIGURES).glob("*.svg")))


def write_figures(folder: Path, figures: Iterable[Drawn], as_pdf: bool = False) -> None:
    """Save figures/NAME.svg and figures/NAME.png in a run's folder, and their captions."""
    taken: set[str] = set()
    captions = []
    for figure in figures:
        stem = _unused(_safe(figure.name), taken)
        taken.add(stem)
        write_text(folder / FIGURES / f"{stem}.svg", figure.svg)
        with replacing(folder / FIGURES / f"{stem}.png") as scratch:
            scratch.write_bytes(figure.png)
        if figure.figure:
            _write_pdf(folder / FIGURES / f"{stem}.pdf", figure.figure, as_pdf)
        captions.append(f"- `{stem}`: {markdown(figure.title)}. {markdown(figure.caption)}\n")
    if captions:
        write_text(folder / FIGURES / "captions.md", "".join(captions))


def _safe(name: str) -> str:
    # Lower case, as some file systems ignore case. No dots or spaces, which LaTeX trips over.
    stem = re.sub(r"\W+", "-", name.casefold()).strip("-")
    return (stem if len(stem) <= 52 else f"{stem[:25]}-{stem[-26:]}") or "figure"


def _unused(stem: str, taken: set[str]) -> str:
    choices = [stem, *(f"{stem}-{count}" for count in range(2, len(taken) + 2))]
    return next(choice for choice in choices if choice not in taken)

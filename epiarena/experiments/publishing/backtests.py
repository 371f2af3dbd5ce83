"""The tables, figures and page that are made from a backtest's forecasts."""

from dataclasses import replace

from epiarena.experiments.publishing.figure_files import write_figures
from epiarena.experiments.runs import Run
from epiarena.hubs.submissions import submission_files
from epiarena.reports.common.drawing import Drawn, styled
from epiarena.reports.forecast.summary import with_keys
from epiarena.reports.leaderboard.page import report_html
from epiarena.reports.leaderboard.tables import leaderboard_latex, leaderboard_markdown
from epiarena.storage.atomic import replacing, write_csv, write_text


def write_outputs(run: Run, figures: bool = True) -> None:
    _write_tables(run)
    write_submissions(run)
    if run.record.forecast_models:
        _write_forecast(run)
    drawn = _write_figures(run) if figures else {}
    page = report_html(run.manifest, run.backtest, run.scores, drawn)
    write_text(run.folder / "report.html", page)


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
    name = run.record.name
    write_text(folder / "leaderboard.md", leaderboard_markdown(name, result, scores))
    write_text(folder / "leaderboard.tex", leaderboard_latex(result, scores))


def _write_forecast(run: Run) -> None:
    from epiarena.reports.forecast.figure import forecast_chart

    if len(table := run.forecast):
        write_csv(run.folder / "forecast.csv", table)
        with styled(), replacing(run.folder / "forecast.png") as scratch:
            forecast_chart(table, run.backtest).savefig(scratch, format="png", dpi=130)


def _write_figures(run: Run) -> dict[str, list[Drawn]]:
    from epiarena.reports.leaderboard.figures import backtest_figures

    figures = backtest_figures(run.backtest, run.scores)
    named = [replace(f, name=f"{target}-{f.name}") for target, own in figures.items() for f in own]
    write_figures(run.folder, named)
    return figures

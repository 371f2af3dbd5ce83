"""Printing."""

import io
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich import progress
from rich.console import Console, RenderableType

from epiarena.reports.common.table import plain

if TYPE_CHECKING:
    import pandas as pd

    from epiarena.data.reader import Reading
    from epiarena.experiments.results import FitRun, Result, Run, SuiteRun

console = Console(highlight=False, markup=False, emoji=False)
errors = Console(stderr=True, highlight=False, markup=False, emoji=False, soft_wrap=True)


def escape_what_cannot_be_printed() -> None:
    """A pipe on Windows takes only its code page, which may lack the letters of a place's name."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


class Bar:
    """The `Watcher` of every command. Its bar shows on a terminal, and not in a pipe or a log."""

    def __init__(self) -> None:
        self.shown = progress.Progress(
            progress.TextColumn("{task.description}"),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            console=errors,
            transient=True,
            # Jupyter sets FORCE_COLOR, which makes rich take a pipe for a terminal.
            disable=not (errors.is_terminal and errors.file.isatty()),
        )
        self._task = self.shown.add_task("Starting", total=None)

    def __call__(self, done: int, total: int) -> None:
        doing = "Fitting" if done < total else "Writing results"
        self.shown.update(self._task, description=doing, completed=done, total=total)

    def read(self, inferred: Sequence[str]) -> None:
        self._above(map(plain, [*inferred, ""]))

    def task(self, heading: str, notes: Sequence[str]) -> None:
        self._above([plain(heading), *(plain(f"  {note}", "dim") for note in notes)])

    def saved(self, result: "Result") -> None:
        from epiarena.experiments.results import Run

        self._end()
        # A forecast that could not be made ends in an error, which says why.
        if not (
            isinstance(result, Run) and result.record.forecast_models and result.forecast.empty
        ):
            show_results(result)

    def _above(self, parts: Iterable[RenderableType]) -> None:
        self._end()
        _print(parts)
        self.shown.start()

    def _end(self) -> None:
        if not self.shown.disable:  # or rich would print an empty line
            self.shown.stop()


@contextmanager
def progress_bar() -> Iterator[Bar]:
    bar = Bar()
    with bar.shown:
        yield bar


def _show_adjustments(run: "Run") -> None:
    from epiarena.reports.forecast import adjustments

    _show_notes(adjustments.backtest_notes(run.backtest))
    # Unwrapped, so that an option and its value can be copied in one piece.
    for note in adjustments.nowcast_notes(run.backtest) + adjustments.holiday_notes(run.backtest):
        console.print(plain(f"\n{note}"), soft_wrap=True)
    for warning in adjustments.latest_warnings(run.backtest):
        console.print(plain(f"\nWarning: {warning}", "yellow"), soft_wrap=True)


def _show_backtest(run: "Run") -> None:
    from epiarena.reports.forecast.summary import answers_terminal, forecast_terminal
    from epiarena.reports.leaderboard.covariates import covariate_sentences
    from epiarena.reports.leaderboard.questions import best_answers
    from epiarena.reports.leaderboard.tables import leaderboard_terminal

    if run.record.forecast_models:
        _print(answers_terminal(run.backtest, run.record.forecast_models))
    archived = run.backtest.archived
    if archived and archived.backtest_skipped:
        console.print("The archive has a track record, so only the newest origin was fitted.")
    elif run.record.hub and not run.leaderboard["n"].any():
        console.print("No forecast can be scored yet, so no model is ranked.")
    else:
        _print(leaderboard_terminal(run.backtest, run.scores))
    _print(plain(f"\n{sentence}") for sentence in covariate_sentences(run.backtest).values())
    for best in best_answers(run.backtest, run.scores.reference).values():
        _print([plain(f"\n{best.title}", "bold"), best.table.terminal()])
        _show_notes(best.notes)
    if run.record.forecast_models:
        _print(forecast_terminal(run.forecast, run.backtest, run.scores))
    if run.record.hub:
        _show_hub(run)
    if archived:
        _show_archived(run, archived.issue)
    _show_notes(run.record.data.notes)
    _show_adjustments(run)
    _show_failures(run.backtest.failures)


def _show_hub(run: "Run") -> None:
    from epiarena.reports.hub import flags, tables

    models = flags.filing_models(run.manifest)
    for scored in tables.score_tables(run.hub_scores, most=5, ours=models):
        _print([plain(f"\n{scored.heading}", "bold"), scored.table.terminal()])
    said = tables.left_out_sentences(run.backtest)
    if not run.leaderboard["n"].any():
        said = [*flags.flag_sentences(run.backtest, flags.flags(run.backtest, models)), *said]
    _print(map(plain, ["", *said, ""] if said else []))


def _show_archived(run: "Run", issue: str) -> None:
    from epiarena.reports.forecast.weekly import changes, hub_record

    console.print(plain("\nSince the last forecast", "bold"))
    said = changes(run.backtest, run.record.forecast_models)
    said += hub_record(run.backtest) if run.record.hub else []
    _print(plain(line, "yellow" if line.startswith("Warning") else "") for line in said)
    console.print(plain(f"This forecast is kept in {issue}\n"), soft_wrap=True)


def _show_study(run: "FitRun") -> None:
    from epiarena.reports.study.tables import fit_terminal

    _print(fit_terminal(run.manifest, run.tables))
    _show_notes(run.record.data.notes)
    _show_failures(run.tables["failures"])


def _print(parts: Iterable[RenderableType]) -> None:
    for part in parts:
        console.print(part, soft_wrap=_has_option(part))


def _has_option(part: RenderableType) -> bool:
    """Such a line is not wrapped, so that the option can be copied in one piece."""
    return "--covariates " in str(part)


def _show_notes(notes: Iterable[str]) -> None:
    _print(plain(note, "yellow" if note.startswith("Warning") else "dim") for note in notes)


def _show_failures(failures: "pd.DataFrame") -> None:
    if len(failures):
        console.print(f"\nFailures: {len(failures):,}, each in failures.csv. Most often:")
        for name, rows in failures.groupby("model"):
            console.print(plain(f"  {name}: {rows['reason'].mode()[0][:300]}"))


def _show_suite(suite: "SuiteRun") -> None:
    from epiarena.reports.suite.page import suite_terminal

    _print(["", *suite_terminal(suite.standings, suite.backtests, suite.breakdown), ""])
    _print(map(plain, suite.record.notes))


def show_results(result: "Result") -> None:
    from epiarena.experiments.results import FitRun, Run, SuiteRun

    match result:
        case Run():
            _show_backtest(result)
        case FitRun():
            _show_study(result)
        case SuiteRun():
            _show_suite(result)
    runs = result.runs.values() if isinstance(result, SuiteRun) else [result]
    if reused := sum(run.record.reused for run in runs):
        console.print(f"Reused {reused:,} fits saved by an earlier run.")


def show_files(result: "Result", paper: bool = False) -> None:
    from epiarena.storage.submissions import EARLIER_SUBMISSIONS

    names = ["forecast.csv", "forecast.png", "paths.parquet", "suite.csv"]
    names += ["answers.csv", "answer_scores.csv", "channel.csv"]
    names += ["covariate_tests.csv", "track_record.csv", "report.html"]
    names += ["leaderboard.tex", "methods.md", "figures"] * paper
    if hub := getattr(result.record, "hub", None):
        names += ["hub_scores.csv", hub.output_folder, "model-metadata"]
    console.print()
    for path in (result.folder / name for name in names):
        if path.is_file() or any(path.glob("*")):
            console.print(plain(f"Wrote {path}"), soft_wrap=True)
    if (earlier := result.folder / EARLIER_SUBMISSIONS).is_dir():
        console.print(plain(f"Submissions that were replaced are in {earlier}"), soft_wrap=True)


def show_reading(reading: "Reading", csv: bool) -> None:
    from epiarena.storage.atomic import csv_text

    for line in dict.fromkeys([*reading.inferred, *reading.panel.notes]):
        (errors if csv else console).print(plain(line), soft_wrap=_has_option(line))
    if csv:
        sys.stdout.buffer.write(csv_text(reading.panel.to_frame().dropna()).encode())

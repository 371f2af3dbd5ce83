"""Finished work, as the Python API returns it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from epiarena.errors import EpiarenaError, suggest
from epiarena.evaluation.across_tasks import Standings, rank_tasks
from epiarena.evaluation.answer_scores import answer_scores
from epiarena.evaluation.asking import Asking
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.covariate_tests import covariate_tests
from epiarena.evaluation.scores import Scores, score
from epiarena.experiments.config import Experiment
from epiarena.hubs.losses import hub_scores
from epiarena.questions.sheets import answers_table
from epiarena.reports import notebook
from epiarena.reports.common.paper import TableChoices
from epiarena.reports.forecast.summary import forecast_table
from epiarena.reports.leaderboard.latex import leaderboard_latex
from epiarena.reports.leaderboard.methods import methods
from epiarena.reports.suite.breakdown import Breakdown
from epiarena.reports.suite.paper import suite_latex, suite_methods
from epiarena.storage.backtests import read_backtest
from epiarena.storage.forecast_table import forecasts_table, paths_table
from epiarena.storage.manifest import Manifest, SuiteManifest
from epiarena.storage.run_folder import is_suite, read_finished, read_suite_manifest, task_folder
from epiarena.storage.studies import read_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class _RunFolder:
    folder: Path
    record: Manifest

    @cached_property
    def manifest(self) -> dict[str, Any]:
        """The content of manifest.json."""
        return self.record.plain()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.record.name!r} in {self.folder})"


@dataclass(frozen=True, eq=False, repr=False)
class Run(_RunFolder):
    """A finished backtest and the folder that holds it."""

    backtest: Backtest

    @cached_property
    def scores(self) -> Scores:
        chosen = self.record.configuration
        return score(
            self.backtest,
            reference=chosen["reference"],
            rank_by=chosen["rank_by"],
            # These formats were ranked on shared forecasts, and open with the scores that they had.
            _shared_only=self.record.format_version <= 2,
        )

    @property
    def leaderboard(self) -> pd.DataFrame:
        return self.scores.leaderboard

    @cached_property
    def covariate_tests(self) -> pd.DataFrame:
        """Each model with and without the other series. Empty if they were not tested."""
        return covariate_tests(self.backtest)

    @cached_property
    def answers(self) -> pd.DataFrame:
        """The answers to the questions asked. Of a forecast, only those that it issues."""
        result = self.backtest
        first = result.origins[-1 if self.record.forecast_models else 0]
        return answers_table(
            (s for s in result.sheets if s.origin >= first), result.truth.locations
        )

    @cached_property
    def answer_scores(self) -> pd.DataFrame:
        """Each model's score on each question, beside the reference's."""
        return answer_scores(self.backtest, self.record.configuration["reference"])

    def ask(self, *questions: str) -> "Run":
        """A copy whose `answers` are to these questions, from the saved paths. It is not saved."""
        result, remedy = self.backtest, "Run it again with ask=, or --ask."
        if not result.paths:
            raise EpiarenaError(f"This run has no paths to ask. {remedy}")
        if self.record.data.versions > 1 and not result.truth.versions:
            raise EpiarenaError(f"The folder lacks the data as they stood at each origin. {remedy}")
        experiment = Experiment.model_validate(self.record.configuration).changed(ask=questions)
        task, origins = experiment.task(result.truth.calendar), result.path_origins
        asking = Asking(result.truth, task, experiment.questions())
        asking.check(origins[-1])
        answers = {
            name: {date: asking.answer(date, own) for date, own in zip(origins, paths, strict=True)}
            for name, paths in result.paths.items()
        }
        return replace(self, backtest=replace(result, sheets=asking.sheets(answers)))

    @cached_property
    def hub_scores(self) -> pd.DataFrame:
        """Of a hub's categories, peaks and samples, as in hub_scores.csv. Empty for other runs."""
        return hub_scores(self.backtest, self.scores.reference)

    def latex(self, columns: Sequence[str] = (), *, caption: str = "", label: str = "") -> str:
        """The leaderboard as a LaTeX table for each target, with these columns."""
        choices = TableChoices(columns, caption, label)
        return leaderboard_latex(self.record.name, self.backtest, self.scores, choices)

    @property
    def methods(self) -> str:
        """A paragraph that describes the run, for a paper."""
        return methods(self.manifest, self.backtest, self.scores)

    @property
    def forecast(self) -> pd.DataFrame:
        """Medians and intervals from the last origin."""
        models = self.record.forecast_models or self.backtest.entries
        return forecast_table(self.backtest, list(models))

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """Every quantile of every forecast, as in forecasts.parquet."""
        return forecasts_table(self.backtest)

    @cached_property
    def paths(self) -> pd.DataFrame:
        """The sample paths, as in paths.parquet."""
        if not self.backtest.paths:
            raise EpiarenaError("This run has no paths. Run it with paths=1000, or --paths 1000.")
        return paths_table(self.backtest)

    def plot(
        self, *, target: str | None = None, location: str | None = None, model: str | None = None
    ) -> "Figure":
        """The forecast that was issued; or else past forecasts over what then happened.

        Those are by default the best model's, of the first target in the largest location.
        """
        from epiarena.reports.plots import backtest_plot

        return backtest_plot(self.backtest, self.scores, self._issued_by, target, location, model)

    @property
    def _issued_by(self) -> Sequence[str]:
        """The models whose forecast past the end of the data is what the run is for."""
        if self.record.hub and not self.leaderboard["n"].any():
            reference = self.scores.reference
            return [name for name in self.record.models if name != reference] or [reference]
        return self.record.forecast_models

    def _repr_html_(self) -> str:
        sections = notebook.backtest_sections(self.backtest, self.scores, self._issued_by)
        return notebook.cell_html(self.record.name, self.folder, sections, self.record.data.notes)


@dataclass(frozen=True, eq=False, repr=False)
class FitRun(_RunFolder):
    """A finished study and the folder that holds it."""

    tables: dict[str, pd.DataFrame]
    """By the names of their files: summary, parameters, scenarios, optimisers, failures, curves."""

    @property
    def summary(self) -> pd.DataFrame:
        """Values are text, since they mix numbers, dates and words."""
        return self.tables["summary"]

    @property
    def forecasts(self) -> pd.DataFrame:
        """The fitted curves and their projections, as in curves.parquet."""
        return self.tables["curves"]

    def plot(
        self, *, target: str | None = None, location: str | None = None, model: str | None = None
    ) -> "Figure":
        """A curve over its observations: by default, the first fit's first fitted series."""
        from epiarena.reports.plots import study_plot

        return study_plot(self.manifest, self.tables, target, location, model)

    def _repr_html_(self) -> str:
        sections = notebook.study_sections(self.manifest, self.tables)
        return notebook.cell_html(self.record.name, self.folder, sections, self.record.data.notes)


@dataclass(frozen=True, eq=False, repr=False)
class SuiteRun:
    """A finished suite and the folder that holds it."""

    folder: Path
    record: SuiteManifest
    runs: dict[str, Run]

    @property
    def backtests(self) -> dict[str, Backtest]:
        return {task: run.backtest for task, run in self.runs.items()}

    @cached_property
    def standings(self) -> Standings:
        record = self.record
        sources = {
            task: record.sources.get(task) or run.record.source or task
            for task, run in self.runs.items()
        }
        return rank_tasks(
            self.backtests,
            record.reference,
            record.baselines,
            sources,
            record.unavailable,
            # Earlier formats open with the scores that they had.
            pairwise=record.format_version > 2,
        )

    @cached_property
    def breakdown(self) -> Breakdown:
        return Breakdown.of(self.standings, self.backtests, self.record.routes)

    @property
    def leaderboard(self) -> pd.DataFrame:
        return self.standings.leaderboard

    def latex(self, columns: Sequence[str] = (), *, caption: str = "", label: str = "") -> str:
        """The leaderboard as a LaTeX table, and tables by task for the absolute scores."""
        scores = {task: run.scores for task, run in self.runs.items()}
        choices = TableChoices(columns, caption, label)
        return suite_latex(self.record.name, self.standings, scores, choices)

    @property
    def methods(self) -> str:
        """A paragraph that describes the suite, for a paper, and then a list of its tasks."""
        manifests = {task: run.manifest for task, run in self.runs.items()}
        return suite_methods(self.record.name, self.standings, manifests, self.backtests)

    @cached_property
    def forecasts(self) -> pd.DataFrame:
        """Each task's `forecasts`, after a column that names it."""
        tables = {task: forecasts_table(own) for task, own in self.backtests.items()}
        return pd.concat(tables, names=["task"]).reset_index("task").reset_index(drop=True)

    def plot(
        self,
        *,
        task: str | None = None,
        target: str | None = None,
        location: str | None = None,
        model: str | None = None,
    ) -> "Figure":
        """Each model's skill on each task; or, given a `task`, that run's plot."""
        from epiarena.reports.plots import suite_plot

        if task in self.runs:
            return self.runs[task].plot(target=target, location=location, model=model)
        if task or target or location or model:
            remedy = suggest(task or "", self.runs)
            raise EpiarenaError(f"Give task= one of the suite's tasks. {remedy}")
        return suite_plot(self.standings)

    def _repr_html_(self) -> str:
        sections = notebook.suite_sections(self.standings, self.breakdown.sentences())
        return notebook.cell_html(self.record.name, self.folder, sections, self.record.notes)

    def __repr__(self) -> str:
        return f"SuiteRun({self.record.name!r} in {self.folder})"


Result: TypeAlias = Run | SuiteRun | FitRun


def open_run(folder: str | Path) -> Result:
    """Read a run, a suite or a study back from its folder, wherever that now is."""
    path = Path(folder)
    if is_suite(path):
        return _open_suite(path)
    record = read_finished(path)
    if record.is_study:
        return FitRun(path, record, read_study(path))
    return Run(path, record, read_backtest(path, record))


def _open_suite(folder: Path) -> SuiteRun:
    record, runs = read_suite_manifest(folder), {}
    for task, created in record.tasks.items():
        run = open_run(task_folder(folder, task))
        if isinstance(run, Run) and run.record.created == created:
            runs[task] = run
    # Tasks from two tries may have different models, or different versions of one.
    if not runs or len(runs) < len(record.tasks):
        raise EpiarenaError(
            f"The last run of the suite in {folder} did not finish. Give the same command again."
        )
    return SuiteRun(folder, record, runs)

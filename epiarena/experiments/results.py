"""Finished work, as the Python API returns it."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from epiarena.errors import EpiarenaError
from epiarena.evaluation.across_tasks import Standings, rank_tasks
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scores import Scores, score
from epiarena.reports.forecast.summary import forecast_table
from epiarena.storage.backtests import read_backtest
from epiarena.storage.manifest import Manifest, SuiteManifest
from epiarena.storage.run_folder import is_suite, read_finished, read_suite_manifest, task_folder
from epiarena.storage.studies import read_study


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
        return score(self.backtest, reference=chosen["reference"], rank_by=chosen["rank_by"])

    @property
    def leaderboard(self) -> pd.DataFrame:
        return self.scores.leaderboard

    @property
    def forecast(self) -> pd.DataFrame:
        """Medians and intervals from the last origin."""
        models = self.record.forecast_models or self.backtest.entries
        return forecast_table(self.backtest, list(models))


@dataclass(frozen=True, eq=False, repr=False)
class FitRun(_RunFolder):
    """A finished study and the folder that holds it."""

    tables: dict[str, pd.DataFrame]
    """By the names of their files: summary, parameters, scenarios, optimisers, failures, curves."""

    @property
    def summary(self) -> pd.DataFrame:
        """Values are text, since they mix numbers, dates and words."""
        return self.tables["summary"]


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
        return rank_tasks(self.backtests, self.record.reference, self.record.baselines)

    @property
    def leaderboard(self) -> pd.DataFrame:
        return self.standings.leaderboard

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

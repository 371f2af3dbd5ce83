"""Finished runs, as the Python API returns them."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scores import Scores, score
from epiarena.reports.forecast.summary import forecast_table
from epiarena.storage.backtests import read_backtest
from epiarena.storage.manifest import Manifest
from epiarena.storage.run_folder import read_finished
from epiarena.storage.studies import read_study


@dataclass(frozen=True, eq=False, repr=False)
class Finished:
    folder: Path
    record: Manifest

    @cached_property
    def manifest(self) -> dict[str, Any]:
        """The content of manifest.json."""
        return self.record.plain()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.record.name!r} in {self.folder})"


@dataclass(frozen=True, eq=False, repr=False)
class Run(Finished):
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
class FitRun(Finished):
    """A finished study and the folder that holds it."""

    tables: dict[str, pd.DataFrame]
    """By the names of their files: summary, parameters, scenarios, optimisers, failures, curves."""

    @property
    def summary(self) -> pd.DataFrame:
        """Values are text, since they mix numbers, dates and words."""
        return self.tables["summary"]


def open_run(folder: str | Path) -> Run | FitRun:
    """Read a run back from its folder, wherever that now is."""
    path = Path(folder)
    record = read_finished(path)
    if record.is_study:
        return FitRun(path, record, read_study(path))
    return Run(path, record, read_backtest(path, record))

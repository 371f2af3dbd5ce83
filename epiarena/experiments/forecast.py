"""`forecast`: past the end of the data; and the model behind it, as MLflow opens it."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.reader import read
from epiarena.entrants.model_files import found_from
from epiarena.errors import CannotForecast, EpiarenaError
from epiarena.evaluation.backtest import backtest
from epiarena.experiments.archiving import issue
from epiarena.experiments.compare import Models, Source, Targets, file_contest
from epiarena.experiments.config import Experiment
from epiarena.experiments.covariates import chosen, with_covariates
from epiarena.experiments.cycle import Progress, Watcher
from epiarena.experiments.lineup import label_of, line_up
from epiarena.experiments.panels import narrowed, with_every_release, with_population
from epiarena.experiments.results import Run
from epiarena.forecasters.base import Task
from epiarena.reports.common.text import listed
from epiarena.reports.forecast.adjustments import history_notes, latest_warnings
from epiarena.reports.forecast.summary import forecast_table
from epiarena.storage.backtests import PATHS
from epiarena.storage.forecast_table import paths_table
from epiarena.storage.forecaster import FORECAST, read_description, read_history, read_related
from epiarena.storage.mlflow.recovery import recover_forecast, stores_in_use

log = logging.getLogger("epiarena")


def forecast(
    source: Source,
    target: Targets = None,
    *,
    models: Models = None,
    out: str | Path | None = None,
    archive: str | Path | None = None,
    jobs: int = 1,
    tracking_uri: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Run:
    """As `compare`, and forecast past the end of the data: see the result's `forecast`.

    With an `archive`, the forecast is kept in that folder, and the earlier ones there are scored.
    """
    contest = file_contest("forecast", source, target, models, settings)
    if isinstance(progress, Watcher):
        progress.read(contest.about["inferred"])
    finished = issue(contest, archive, out, jobs, tracking_uri, progress)
    _require_forecast(finished)
    if not isinstance(progress, Watcher):  # which has shown them with the results
        for warning in (*latest_warnings(finished.backtest), *history_notes(finished.backtest)):
            log.warning("%s", warning)
    return finished


def _require_forecast(finished: Run) -> None:
    if finished.forecast.empty:
        failures, name = finished.backtest.failures, finished.record.forecast_models[0]
        reason = failures[failures["model"] == name].sort_values("origin")["reason"].iloc[-1]
        raise CannotForecast(
            f"{name} could not forecast. {reason.removesuffix(' Start from a later origin.')} "
            "For a short series, try --models ensemble or --models recent-mean."
        )


@dataclass(frozen=True)
class LoggedModel:
    """What `mlflow.pyfunc.load_model` wraps."""

    folder: Path
    stores: tuple[str, ...] = field(default_factory=stores_in_use)
    """Noted on loading, as the caller may turn to another store before it predicts."""

    def predict(self, model_input: pd.DataFrame | None = None, params: Any = None) -> pd.DataFrame:
        """The table of forecast.csv: as it was saved, or from a fit to a newer table.

        With `params={"paths": True}`, it is the table of paths.parquet.
        """
        paths = bool((params or {}).get("paths"))
        if paths and not (self.folder / PATHS).exists():
            raise EpiarenaError("This model has no paths. Forecast again with --paths 1000.")
        if model_input is not None and len(model_input):
            return self._refit(model_input, paths)
        if (file := self.folder / (PATHS if paths else FORECAST)).exists():
            table = pd.read_parquet(file)
            if table.empty:
                raise CannotForecast("The model made no forecast. Its run's failures.csv says why.")
            return table
        if (recovered := recover_forecast(self.folder, self.stores)) is not None:
            return recovered
        log.warning(
            "This model was saved without its forecast, and its run was not found. It is fitted "
            "again with this release's models, so the result may differ from the saved forecast. "
            "That is forecast.csv, in the run folder and among the MLflow run's artifacts. To get "
            "it, call mlflow.set_tracking_uri with the run's store before loading the model, or "
            "copy the file into %s.",
            self.folder,
        )
        return self._refit(None, paths=False)

    def _refit(self, newer: pd.DataFrame | None, paths: bool) -> pd.DataFrame:
        saved = read_description(self.folder)
        experiment = Experiment.model_validate(saved["experiment"])
        if newer is None:
            history = read_history(self.folder, saved)
        else:
            history = _newer_history(newer, experiment, saved)
        history = replace(history, related=read_related(self.folder, saved))
        copies = {name: found_from(self.folder, copy) for name, copy in saved["sources"].items()}
        models = line_up(experiment, self.folder, objects=copies).models
        names = [name if name in models else label_of(name) for name in experiment.models]
        asked, window = {name: models[name] for name in names}, experiment.backtest.window
        task = _task(experiment if paths else experiment.changed(paths=0, ask=()), history)
        result = backtest(history, asked, task, history.dates[-1:], window=window)
        table = paths_table(result) if paths else forecast_table(result, names)
        if table.empty:
            raise CannotForecast(result.failures["reason"].iloc[0])
        return table


def _newer_history(table: pd.DataFrame, experiment: Experiment, saved: Mapping[str, Any]) -> Panel:
    """Files of covariates do not travel with a model, so their series are columns of the table."""
    data, targets = experiment.data, experiment.targets
    used, columns = saved.get("inputs", {}), set(map(str, table.columns))
    if lacking := [name for name in used if name not in columns]:
        log.warning(
            "The model was run with %s, which the table lacks, so this forecast goes without. "
            "Add a column for each.",
            listed(lacking),
        )
    if data.covariates:
        given = [
            f"{name}={kind}" if kind else name for name, kind in used.items() if name in columns
        ]
        data = data.model_copy(update={"covariates": tuple(given)})
    panel = read(table, targets, data).panel
    # A dataset states its countries, which a table cannot.
    panel = replace(panel, countries=saved["history"].get("countries", {}))
    panel = with_population(narrowed(panel, data))
    may_lead = not (data.end or data.incomplete)
    panel = with_covariates(panel, data.covariates, targets, Path(), may_lead)
    return with_every_release(chosen(panel, data.covariates, targets, list(used)))


def _task(experiment: Experiment, history: Panel) -> Task:
    task = experiment.task(history.calendar)
    # A model that was trained on a GPU has to open on a machine with none.
    return replace(task, device="auto") if task.device == "cuda" else task

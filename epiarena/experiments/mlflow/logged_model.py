"""The model behind a forecast, kept as its configuration and its history rather than a pickle.

So it opens in later releases. Their models may differ, which is why its forecast is kept too.
"""

import json
import logging
import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epiarena.data.calendar import calendar_of
from epiarena.data.panel import Panel
from epiarena.data.reader import read
from epiarena.errors import CannotForecast
from epiarena.evaluation.backtest import backtest
from epiarena.experiments.config import Experiment
from epiarena.experiments.lineup import label_of, line_up
from epiarena.experiments.plans.panels import narrowed, with_every_release, with_population
from epiarena.forecasters.base import Task
from epiarena.reports.forecast.summary import forecast_table
from epiarena.storage.atomic import replacing, write_text
from epiarena.storage.manifest import FORMAT_VERSION
from epiarena.storage.mlflow.recovery import recover_forecast, stores_in_use
from epiarena.storage.observations import (
    PanelRecord,
    read_observations,
    write_observations,
)

FOLDER = "forecaster"
FORECAST = "forecast.parquet"
RELATED = "related"
GROUPS = ("series", "totals", "known_ahead")

log = logging.getLogger("epiarena")


def save_forecaster(
    folder: Path, experiment: Experiment, history: Panel, forecast: pd.DataFrame
) -> None:
    """Copies of users' model files go with it."""
    with replacing(folder / FORECAST) as scratch:
        forecast.to_parquet(scratch, index=False)
    sources = {}
    for at, name in enumerate(experiment.models):
        file, colon, attribute = name.rpartition(":") if ".py:" in name else (name, "", "")
        if file.endswith((".toml", ".py")):
            copy = f"{at}/{Path(file).name}"
            with replacing(folder / copy) as scratch:
                shutil.copyfile(file, scratch)
            sources[name] = copy + colon + attribute
    write_observations(folder, history)
    for at, panel in enumerate(history.related):
        write_observations(folder / RELATED / str(at), panel)
    content = {
        "format_version": FORMAT_VERSION,
        "experiment": experiment.model_dump(mode="json"),
        "sources": sources,
        "history": PanelRecord.of(history).model_dump(mode="json"),
        "related": [PanelRecord.of(panel).model_dump(mode="json") for panel in history.related],
    }
    write_text(folder / "forecaster.json", json.dumps(content, indent=2))


def _read_history(folder: Path, saved: Mapping[str, Any]) -> Panel:
    about = saved["history"]
    record = PanelRecord.model_validate(about)
    if saved["format_version"] > 1:
        return read_observations(folder, record)
    # Format 1 has the population, then each group's arrays, in the order of their names.
    with np.load(folder / "history.npz") as file:
        arrays = iter([file[f"arr_{at}"] for at in range(len(file))])
    return record.panel(
        dates=calendar_of(record.period).dates(*about["dates"]),
        population=next(arrays),
        **{group: {name: next(arrays) for name in about[group]} for group in GROUPS},
    )


@dataclass(frozen=True)
class LoggedModel:
    """What `mlflow.pyfunc.load_model` wraps."""

    folder: Path
    stores: tuple[str, ...] = field(default_factory=stores_in_use)
    """Noted on loading, as the caller may turn to another store before it predicts."""

    def predict(self, model_input: pd.DataFrame | None = None, params: Any = None) -> pd.DataFrame:
        """The table of forecast.csv: as it was saved, or from a fit to a newer table."""
        if model_input is not None and len(model_input):
            return self._refit(model_input)
        if (self.folder / FORECAST).exists():
            table = pd.read_parquet(self.folder / FORECAST)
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
        return self._refit(None)

    def _refit(self, newer: pd.DataFrame | None) -> pd.DataFrame:
        saved = json.loads((self.folder / "forecaster.json").read_text(encoding="utf-8"))
        experiment = Experiment.model_validate(saved["experiment"])
        if newer is None:
            history = _read_history(self.folder, saved)
        else:
            history = _newer_history(newer, experiment)
        related = [
            read_observations(self.folder / RELATED / str(at), PanelRecord.model_validate(record))
            for at, record in enumerate(saved.get("related", ()))
        ]
        history = replace(history, related=tuple(related))
        copies = {name: str(self.folder / copy) for name, copy in saved["sources"].items()}
        models = line_up(experiment, self.folder, objects=copies).models
        names = [name if name in models else label_of(name) for name in experiment.models]
        chosen, window = {name: models[name] for name in names}, experiment.backtest.window
        task = _task(experiment, history)
        result = backtest(history, chosen, task, history.dates[-1:], window=window)
        table = forecast_table(result, names)
        if table.empty:
            raise CannotForecast(result.failures["reason"].iloc[0])
        return table


def _newer_history(table: pd.DataFrame, experiment: Experiment) -> Panel:
    reading = read(table, experiment.targets, experiment.data)
    return with_every_release(with_population(narrowed(reading.panel, experiment.data)))


def _task(experiment: Experiment, history: Panel) -> Task:
    task = experiment.task(history.calendar)
    # A model that was trained on a GPU has to open on a machine with none.
    return replace(task, device="auto") if task.device == "cuda" else task

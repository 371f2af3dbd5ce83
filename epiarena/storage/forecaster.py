"""The model behind a forecast, kept as its configuration and its history rather than a pickle.

So it opens in later releases. Their models may differ, which is why its forecast is kept too.
"""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from epiarena.data.calendar import calendar_of
from epiarena.data.panel import Panel
from epiarena.entrants.model_files import CHAP, PROGRAM, file_of, kind_of, with_file
from epiarena.entrants.programs.named import files_of
from epiarena.entrants.programs.own_files import read_files
from epiarena.evaluation.backtest import Backtest
from epiarena.reports.forecast.summary import forecast_table
from epiarena.storage.atomic import replacing, write_parquet, write_text
from epiarena.storage.backtests import PATHS
from epiarena.storage.forecast_table import path_layout
from epiarena.storage.manifest import FORMAT_VERSION
from epiarena.storage.observations import PanelRecord, read_observations, write_observations

FORECASTER = "forecaster"
"""Its folder, within a run's."""
DESCRIPTION, FORECAST, RELATED = "forecaster.json", "forecast.parquet", "related"
GROUPS = ("series", "totals", "known_ahead")


def save_forecaster(
    folder: Path, experiment: Mapping[str, Any], result: Backtest, models: Sequence[str]
) -> None:
    """Copies of users' model files go with it."""
    history = result.truth.until(result.origins[-1])
    write_parquet(folder / FORECAST, forecast_table(result, models))
    if result.paths:
        paths = {name: result.paths[name] for name in models}
        path_layout(result, result.path_count).write(folder / PATHS, paths)
    sources = {}
    for at, name in enumerate(experiment["models"]):
        if file := file_of(name):
            copy = str(at) if kind_of(name) == CHAP else f"{at}/{Path(file).name}"
            for path, own in _made_of(name, Path(file)).items():
                with replacing(folder / str(at) / path) as scratch:
                    scratch.write_bytes(own)
            sources[name] = with_file(name, copy)
    write_observations(folder, history)
    for at, panel in enumerate(history.related):
        write_observations(folder / RELATED / str(at), panel)
    content = {
        "format_version": FORMAT_VERSION,
        "experiment": experiment,
        "sources": sources,
        "history": PanelRecord.of(history).model_dump(mode="json"),
        "related": [PanelRecord.of(panel).model_dump(mode="json") for panel in history.related],
    }
    if experiment["data"].get("covariates") is not None:
        content["inputs"] = _inputs(history, result.targets)
    write_text(folder / DESCRIPTION, json.dumps(content, indent=2))


def _inputs(history: Panel, targets: Sequence[str]) -> dict[str, str | None]:
    """The series besides the targets, each with its kind where the reader needs telling."""
    kinds: dict[str, str | None] = {
        name: history.kinds.get(name) or history.measures.get(name)
        for name in history.series
        if name not in targets
    }
    plain = {name: None if kind == "count" else kind for name, kind in kinds.items()}
    return plain | dict.fromkeys(history.known_ahead, "known-ahead")


def _made_of(name: str, path: Path) -> dict[str, bytes]:
    if kind_of(name) == CHAP:
        return read_files(path, ["."])
    return files_of(path) if kind_of(name) == PROGRAM else {path.name: path.read_bytes()}


def read_history(folder: Path, saved: Mapping[str, Any]) -> Panel:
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


def read_description(folder: Path) -> dict[str, Any]:
    return json.loads((folder / DESCRIPTION).read_text(encoding="utf-8"))


def read_related(folder: Path, saved: Mapping[str, Any]) -> tuple[Panel, ...]:
    return tuple(
        read_observations(folder / RELATED / str(at), PanelRecord.model_validate(record))
        for at, record in enumerate(saved.get("related", ()))
    )

"""Finding the forecast of a model that was saved without one, in its run's forecast.csv.

MLflow tells a model only which folder it is in. A local path or file URI is opened in place,
beside the run's other artifacts. `runs:/` and a server's models are copied to a folder of their
own, so their run has to be looked up. The files read here are those of format version 1.
"""

import filecmp
import json
import logging
import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epiarena.errors import describe
from epiarena.storage.atomic import read_csv
from epiarena.storage.mlflow.client import configure_mlflow, database_path, resolve_uri

FILE = "forecast.csv"
TEXT = ("model", "location", "target")
NUMBERS = ("median", "lower_50", "upper_50", "lower_95", "upper_95")

log = logging.getLogger("epiarena")


def stores_in_use() -> tuple[str, ...]:
    """Where MLflow now looks for runs and registered models, and where epiarena logs them."""
    configure_mlflow()
    import mlflow

    given = (mlflow.get_tracking_uri(), mlflow.get_registry_uri(), None)
    return tuple(dict.fromkeys(map(resolve_uri, given)))


def recover_forecast(folder: Path, stores: Sequence[str]) -> pd.DataFrame | None:
    """The forecast of the forecaster in `folder`, from a run that is shown to be its own."""
    folder = folder.resolve()
    searches: list[Callable[[], pd.DataFrame | None]] = [
        partial(_read, folder / FILE),  # put there by the user
        partial(_beside, folder, folder.parent),
    ]
    model = folder.parent.parent  # MLflow's layout is MODEL/data/forecaster
    if (model / "MLmodel").is_file():
        beside = partial(_beside, folder, model.parent)
        logged = [partial(_in_store, folder, model, uri) for uri in stores]
        # Downloads of several runs can share a folder, so there a store's word comes first.
        searches += [beside, *logged] if model.parent.name == "artifacts" else [*logged, beside]
    for search in searches:
        try:
            if (table := search()) is not None:
                return table
        except Exception as error:  # a damaged file or an unreachable store: try the next place
            log.warning("Could not look for the saved forecast (%s).", describe(error))
    return None


def _read(file: Path) -> pd.DataFrame | None:
    if not file.is_file():
        return None
    text = read_csv(file)
    types = {"date": "datetime64[us]", "horizon": "int64"}
    numbers = {name: text[name].map(float) for name in NUMBERS}
    return text[[*TEXT, *types]].astype(types).assign(**numbers)


def _json(file: Path) -> Any:
    return json.loads(file.read_text(encoding="utf-8"))


def _beside(folder: Path, run: Path) -> pd.DataFrame | None:
    if not all((run / name).is_file() for name in (FILE, "manifest.json")):
        return None
    # A run folder has the forecaster itself. Among a run's artifacts, only the model has it.
    original = run / folder.name
    ours = _same_files(folder, original) if original.is_dir() else _same_inputs(folder, run)
    return _read(run / FILE) if ours else None


def _same_files(folder: Path, other: Path) -> bool:
    copies = [
        copy.partition(":")[0] for copy in _json(folder / "forecaster.json")["sources"].values()
    ]
    names = ["forecaster.json", "history.npz", *copies]
    return filecmp.cmpfiles(folder, other, names, shallow=False)[0] == names


def _same_inputs(folder: Path, run: Path) -> bool:
    """Whether the run had the forecaster's settings and data."""
    saved, manifest = _json(folder / "forecaster.json"), _json(run / "manifest.json")
    # The manifest holds the reference's label, and `report` can change the ranking.
    settings = saved["experiment"] | {
        key: manifest["configuration"][key] for key in ("reference", "rank_by")
    }
    if not _within(settings, manifest["configuration"]):
        return False
    about, observed = saved["history"], pd.read_parquet(run / "observations.parquet")
    if f"{observed['date'].min():%Y-%m-%d}" != about["dates"][0]:
        return False
    with np.load(folder / "history.npz") as history:
        for at, name in enumerate(about["series"], 1):
            rows = observed[observed["series"] == name]
            wide = rows.pivot(index="location", columns="date", values="value")
            values = wide.reindex(about["locations"]).to_numpy(float)
            if not np.array_equal(values, history[f"arr_{at}"], equal_nan=True):
                return False
    return True


def _within(part: Any, whole: Any) -> bool:
    """Equal, but for keys that a later release added when it wrote the manifest again."""
    if isinstance(part, dict) and isinstance(whole, dict):
        return all(_within(value, whole.get(key)) for key, value in part.items())
    return part == whole


def _identity(description: Path) -> str | None:
    """MLflow gives each model that it saves a random identifier, which every copy keeps."""
    found = re.search(r"^model_uuid: '?(\w+)", description.read_text("utf-8"), re.MULTILINE)
    return found[1] if found else None


def _in_store(folder: Path, model: Path, uri: str) -> pd.DataFrame | None:
    from mlflow import MlflowClient
    from mlflow.exceptions import MlflowException

    identity = _identity(model / "MLmodel")
    if not identity or not _exists(uri):
        return None
    client = MlflowClient(uri, uri)
    for run_id in _runs_named(client, _json(folder / "forecaster.json")["experiment"]["name"]):
        with tempfile.TemporaryDirectory() as scratch:
            fetch = partial(client.download_artifacts, run_id, dst_path=scratch)
            try:
                if _identity(Path(fetch("model/MLmodel"))) == identity:
                    return _read(Path(fetch(FILE)))
            except (MlflowException, OSError):  # a run with no model, or whose files are gone
                continue
    return None


def _exists(uri: str) -> bool:
    """MLflow would create a local store that is not there."""
    if database := database_path(uri):
        return database.is_file()
    is_folder = uri.startswith("file:") or (":" not in uri and uri != "databricks")
    if is_folder:
        from mlflow.utils.file_utils import local_file_uri_to_path

        return Path(local_file_uri_to_path(uri)).is_dir()
    return True


def _runs_named(client: Any, name: str) -> Iterator[str]:
    """Parent runs, newest first. Users rename runs and experiments, but not parameters."""
    from mlflow.entities import ViewType

    # A wildcard stands in for each character that a filter would need escaped.
    pattern = re.sub(r"[^A-Za-z0-9-]", "%", name[:200])
    query = f"params.name LIKE '{pattern}%'"
    for experiment in _pages(partial(client.search_experiments, ViewType.ALL)):
        search = partial(client.search_runs, [experiment.experiment_id], query, ViewType.ALL)
        yield from (run.info.run_id for run in _pages(search))


def _pages(search: Callable[..., Any]) -> Iterator[Any]:
    yield from (page := search())
    while page.token:
        yield from (page := search(page_token=page.token))

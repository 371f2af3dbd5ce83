"""A run as MLflow records: a parent for the experiment, a child for each model and target."""

import json
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from epiarena.evaluation.scoring.registry import METRICS, RELATIVE, WIS_PARTS
from epiarena.experiments.mlflow.logged_model import FOLDER
from epiarena.experiments.runs import FitRun, Run
from epiarena.storage.atomic import csv_text
from epiarena.storage.manifest import Manifest
from epiarena.storage.mlflow.background import submit
from epiarena.storage.mlflow.database import ARTIFACTS
from epiarena.storage.mlflow.records import CREATED, Record
from epiarena.storage.studies import KEY

BY_HORIZON = ("relative_wis", "relative_mae", "wis", "mae", "rmse", "mape", "coverage_95")
BOUNDS = tuple(f"{name}_{end}" for name in RELATIVE for end in ("low", "high"))
OVERALL = (
    *METRICS,
    *WIS_PARTS,
    *BOUNDS,
    "rank",
    "tied_with_best",
    "n",
    "left_out",
    "failed",
    "seconds",
)

log = logging.getLogger("epiarena")


def track(folder: Path, record: Record, uri: str | None) -> None:
    """Log a record unless the store has it. A fault costs no results."""
    if fault := submit(uri, record.name, record):
        log.warning(
            "The results are saved, but MLflow could not log them (%s). "
            "To log them later: epiarena report %s",
            fault[:200],
            folder,
        )


def files_in(
    folder: Path, under: str | None = None, skip: str = ""
) -> list[tuple[Path, str | None]]:
    return [
        (path, under)
        for path in sorted(folder.glob("[!.]*"))
        if path.name not in (skip, ARTIFACTS) and not path.name.startswith("mlflow.db")
    ]


def dataset_of(manifest: Manifest) -> dict[str, str]:
    data, source = manifest.data, manifest.configuration["data"]
    profile = {"series": data.series, "period": data.period, "locations": len(data.locations)}
    return {
        "name": data.label[:240],
        "digest": manifest.data_hash[:32],
        "source_type": "local",
        "source": json.dumps({"uri": source.get("file") or data.name}),
        "profile": json.dumps(profile),
    }


def _parent(run: Run | FitRun, children: Sequence[Record]) -> Record:
    manifest, model = run.record, run.folder / FOLDER
    about = {"mlflow.note.content": manifest.configuration.get("description", "")}
    versions, libraries = manifest.versions, ("epiarena", "numpy", "scikit-learn")
    return Record(
        manifest.name,
        shared_tags(manifest) | about | {CREATED: manifest.created},
        flattened(manifest.configuration) | flattened(versions, "version.") | _data(manifest),
        datasets=[dataset_of(manifest)],
        files=files_in(run.folder, skip=FOLDER),
        model=model if model.exists() else None,
        requirements=[f"{name}=={versions[name]}" for name in libraries if name in versions],
        children=children,
    )


def shared_tags(manifest: Manifest) -> dict[str, object]:
    data = manifest.data
    return {
        "dataset": data.name,
        "simulated": str(data.simulated).lower(),
        "data_hash": manifest.data_hash,
        "format_version": manifest.format_version,
    }


def _data(manifest: Manifest) -> dict[str, object]:
    return {"dataset": manifest.data.name, "data_hash": manifest.data_hash}


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, object]:
    flat: dict[str, object] = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            flat |= flattened(value, f"{prefix}{key}.")
        elif value is not None:
            flat[prefix + key] = value
    return flat


def track_backtest(run: Run, uri: str | None) -> None:
    children = [_model_record(run, row) for row in run.leaderboard.to_dict("records")]
    track(run.folder, _parent(run, children), uri)


def _model_record(run: Run, row: Mapping[str, Any]) -> Record:
    name, target, manifest = row["model"], row["target"], run.record
    identity = {"model": name, "family": row["family"], "target": target}

    def own(table: pd.DataFrame) -> pd.DataFrame:
        return table[(table["model"] == name) & (table["target"] == target)]

    metrics = [(key, row[key], 0) for key in OVERALL if pd.notna(row[key])]
    for part in own(run.scores.by_phase).to_dict("records"):
        metrics.append((f"relative_wis_{part['phase']}", part["relative_wis"], 0))
    for step in own(run.scores.by_horizon).to_dict("records"):
        metrics += [(f"{key}_by_horizon", step[key], step["horizon"]) for key in BY_HORIZON]
    plan = {"horizon": manifest.horizon, "seed": manifest.seed}
    options = flattened(manifest.models.get(name, {}), "option.")
    refit = {"refit_every": row["refit_every"]}
    texts = {"scores.csv": csv_text(own(run.scores.by_location))}
    parameters = run.backtest.parameters
    if len(fitted := parameters[parameters["model"] == name]):
        texts["parameters.csv"] = csv_text(fitted)
    return Record(
        f"{name} / {target}",
        shared_tags(manifest) | identity,
        identity | _data(manifest) | plan | refit | options,
        metrics,
        datasets=[dataset_of(manifest)],
        texts=texts,
        failed=not row["n"],
    )


def track_study(run: FitRun, uri: str | None) -> None:
    """A child run for each model and location."""
    fits = run.summary.groupby(KEY, sort=False)
    children = [_fit_record(run, name, location, rows) for (name, location), rows in fits]
    track(run.folder, _parent(run, children), uri)


def _fit_record(run: FitRun, name: str, location: str, rows: pd.DataFrame) -> Record:
    identity = {"model": name, "family": "compartment", "location": location}
    texts = rows.set_index("quantity")["value"]
    # In pandas 2, to_numeric can change the last digit, so it only says which are numbers.
    numbers = texts.where(pd.to_numeric(texts, errors="coerce").notna()).astype(float)
    words = texts[numbers.isna() & (texts != "NaN")].to_dict()
    fitted = run.tables["parameters"]
    own = fitted[(fitted["model"] == name) & (fitted["location"] == location)]
    return Record(
        f"{name} / {location}",
        shared_tags(run.record) | identity,
        identity | words,
        [(key, value, 0) for key, value in numbers.items()],
        datasets=[dataset_of(run.record)],
        texts={"parameters.csv": csv_text(own)},
    )

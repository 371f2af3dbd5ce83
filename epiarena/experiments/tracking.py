"""Logging a run to MLflow: a parent for the experiment, a child for each model and target."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from epiarena.errors import describe
from epiarena.evaluation.glossary import METRICS, WIS_PARTS
from epiarena.experiments.files import csv_text
from epiarena.experiments.folder import Run
from epiarena.experiments.store import Store, open_store, resolve_uri

BY_HORIZON = ("relative_wis", "relative_mae", "wis", "mae", "rmse", "mape", "coverage_95")
BOUNDS = ("relative_wis_low", "relative_wis_high", "relative_mae_low", "relative_mae_high")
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
CREATED = "epiarena.created"

log = logging.getLogger("epiarena")


def track(
    folder: Path, manifest: Mapping[str, Any], uri: str | None, fill: Callable[[Store, str], None]
) -> None:
    """Log the parent run with the folder's files; `fill` adds to it. A fault costs no results."""
    try:
        with open_store(resolve_uri(uri), manifest["name"]) as store:
            query = f"tags.`{CREATED}` = '{manifest['created']}' and status = 'FINISHED'"
            if store.client.search_runs([store.experiment_id], query):
                return
            about = {"mlflow.note.content": manifest["configuration"].get("description", "")}
            tags = shared_tags(manifest) | about | {CREATED: manifest["created"]}
            parent = store.start(manifest["name"], tags)
            versions = flattened(manifest["versions"], "version.")
            store.log(parent, flattened(manifest["configuration"]) | versions | _data(manifest))
            for path in sorted(folder.glob("[!.]*")):
                add = store.client.log_artifacts if path.is_dir() else store.client.log_artifact
                add(parent, str(path), path.name if path.is_dir() else None)
            fill(store, parent)
            store.client.set_terminated(parent)
    except Exception as error:
        log.warning(
            "The results are saved, but MLflow could not log them (%s). "
            "To log them later: epiarena report %s",
            describe(error)[:200],
            folder,
        )


def shared_tags(manifest: Mapping[str, Any]) -> dict[str, object]:
    data = manifest["data"]
    return {
        "dataset": data["name"],
        "simulated": str(data["simulated"]).lower(),
        "data_hash": manifest["data_hash"],
        "format_version": manifest["format_version"],
    }


def _data(manifest: Mapping[str, Any]) -> dict[str, object]:
    return {"dataset": manifest["data"]["name"], "data_hash": manifest["data_hash"]}


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, object]:
    flat: dict[str, object] = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            flat |= flattened(value, f"{prefix}{key}.")
        elif value is not None:
            flat[prefix + key] = value
    return flat


def track_backtest(run: Run, uri: str | None) -> None:
    def children(store: Store, parent: str) -> None:
        for row in run.leaderboard.to_dict("records"):
            _log_child(store, parent, run, row)

    track(run.folder, run.manifest, uri, children)


def _log_child(store: Store, parent: str, run: Run, row: Mapping[str, Any]) -> None:
    name, target, manifest = row["model"], row["target"], run.manifest
    identity = {"model": name, "family": row["family"], "target": target}
    tags = shared_tags(manifest) | identity | {"mlflow.parentRunId": parent}
    child = store.start(f"{name} / {target}", tags)

    def own(table: pd.DataFrame) -> pd.DataFrame:
        return table[(table["model"] == name) & (table["target"] == target)]

    metrics = [(key, row[key], 0) for key in OVERALL if pd.notna(row[key])]
    for part in own(run.scores.by_phase).to_dict("records"):
        metrics.append((f"relative_wis_{part['phase']}", part["relative_wis"], 0))
    for step in own(run.scores.by_horizon).to_dict("records"):
        metrics += [(f"{key}_by_horizon", step[key], step["horizon"]) for key in BY_HORIZON]
    plan = {"horizon": manifest["horizon"], "seed": manifest["seed"]}
    options = flattened(manifest["models"].get(name, {}), "option.")
    refit = {"refit_every": row["refit_every"]}
    store.log(child, identity | _data(manifest) | plan | refit | options, metrics)

    parameters = run.backtest.parameters
    if len(fitted := parameters[parameters["model"] == name]):
        store.client.log_text(child, csv_text(fitted), "parameters.csv")
    store.client.log_text(child, csv_text(own(run.scores.by_location)), "scores.csv")
    store.client.set_terminated(child, "FINISHED" if row["n"] else "FAILED")

"""Logging a suite to MLflow: a parent with every task's files, and a child for each model."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from epiarena.evaluation.across_tasks import Standings
from epiarena.experiments.mlflow.tracking import dataset_of, files_in, flattened, track
from epiarena.experiments.runs import Run
from epiarena.storage.mlflow.records import CREATED, Record
from epiarena.storage.suites import TASKS, SuiteManifest

BY_TASK = ("relative_wis", "relative_log_wis", "coverage_95", "failed", "seconds")


def track_suite(
    folder: Path,
    record: SuiteManifest,
    runs: Mapping[str, Run],
    standings: Standings,
    uri: str | None,
) -> None:
    first = next(iter(runs.values())).record
    tags = {"suite": record.name, "format_version": record.format_version}
    children = []
    for row in standings.leaderboard.to_dict("records"):
        identity = {key: row.pop(key) for key in ("model", "family")}
        name, scores = identity["model"], dict(row)
        for own in standings.by_task[standings.by_task["model"] == name].to_dict("records"):
            scores |= {f"{key}.{own['task']}": own[key] for key in BY_TASK}
        options = flattened(first.models.get(name, {}), "option.")
        metrics = [(key, value, 0) for key, value in scores.items() if pd.notna(value)]
        children.append(
            Record(name, tags | identity, identity | options, metrics, failed=not row["tasks"])
        )
    files = files_in(folder, skip=TASKS)
    for run in runs.values():
        files += files_in(run.folder, f"{TASKS}/{run.folder.name}")
    hashes = {f"data_hash.{task}": run.record.data_hash for task, run in runs.items()}
    plan = {"reference": record.reference, "seed": first.seed, "tasks": ", ".join(runs)}
    parent = Record(
        record.name,
        tags | {"mlflow.note.content": record.description, CREATED: record.created},
        plan | hashes | flattened(first.versions, "version."),
        datasets=[dataset_of(run.record) for run in runs.values()],
        files=files,
        children=children,
    )
    track(folder, parent, uri)

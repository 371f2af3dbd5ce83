"""Results as MLflow records: a parent with the folder's files, and a child for each model."""

import json
import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from epiarena.evaluation.across_tasks import Standings
from epiarena.evaluation.answer_scores import answer_scores
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.covariate_tests import covariate_tests
from epiarena.evaluation.scores import Scores
from epiarena.evaluation.scoring.registry import METRICS, RELATIVE
from epiarena.evaluation.track_record import SCORES, summarised
from epiarena.forecasters.tuning import CHOSEN
from epiarena.storage.atomic import csv_text
from epiarena.storage.forecaster import FORECASTER
from epiarena.storage.manifest import Manifest, SuiteManifest
from epiarena.storage.mlflow.background import submit
from epiarena.storage.mlflow.database import ARTIFACTS
from epiarena.storage.mlflow.writer import CREATED, Record
from epiarena.storage.run_folder import TASKS, task_folder
from epiarena.storage.studies import KEY
from epiarena.storage.submissions import EARLIER_SUBMISSIONS

BY_HORIZON = ("relative_wis", "relative_mae", "wis", "mae", "rmse", "mape", "coverage_95")
BY_TASK = ("relative_wis", "relative_log_wis", "coverage_95", "failed", "seconds")
BOUNDS = tuple(f"{name}_{end}" for name in RELATIVE for end in ("low", "high"))
OF_COVARIATES = ("ratio", "ratio_log_wis", "p_adjusted")
OF_ANSWERS = ("relative_score", "hits", "misses", "false_alarms", "lead_time")
OVERALL = (
    *(f"covariates_{name}" for name in OF_COVARIATES),
    *METRICS,
    *BOUNDS,
    "rank",
    "tied_with_best",
    "n",
    "n_paths",
    "left_out",
    "made",
    "skipped_wis",
    "failed",
    "seconds",
)
PINNED = ("numpy", "scikit-learn")
PEERS = {"statsforecast": "statsforecast", "darts": "darts[torch]"}
FOUNDATION = {"Chronos": "chronos-forecasting", "TimesFM": "timesfm"}
"""By how the name of the model's class begins."""

log = logging.getLogger("epiarena")


def track(folder: Path, record: Record, uri: str | None) -> None:
    """Log a record unless the store has it. A fault costs no results."""
    if fault := submit(uri, record.name, record):
        log.warning(
            "The results are saved, but MLflow could not log them (%s). "
            "To log them later: epiarena report %s",
            fault,  # whole, as MLflow ends with its remedy
            folder,
        )


def _files_in(
    folder: Path, under: str | None = None, skip: str = ""
) -> list[tuple[Path, str | None]]:
    return [
        (path, under)
        for path in sorted(folder.glob("[!.]*"))
        if path.name not in (skip, ARTIFACTS, EARLIER_SUBMISSIONS)
        and not path.name.startswith("mlflow.db")
    ]


def _dataset_of(manifest: Manifest) -> dict[str, str]:
    data, source = manifest.data, manifest.configuration["data"]
    profile = {"series": data.series, "period": data.period, "locations": len(data.locations)}
    return {
        "name": data.label[:240],
        "digest": manifest.data_hash[:32],
        "source_type": "local",
        "source": json.dumps({"uri": source.get("file") or data.name}),
        "profile": json.dumps(profile),
    }


def _parent(folder: Path, manifest: Manifest, children: Sequence[Record]) -> Record:
    model = folder / FORECASTER
    about = {"mlflow.note.content": manifest.configuration.get("description", "")}
    versions = manifest.versions
    return Record(
        manifest.name,
        _shared_tags(manifest) | about | {CREATED: manifest.created},
        _flattened(manifest.configuration) | _flattened(versions, "version.") | _data(manifest),
        datasets=[_dataset_of(manifest)],
        files=_files_in(folder, skip=FORECASTER),
        model=model if model.exists() else None,
        requirements=_requirements(manifest),
        children=children,
    )


def _requirements(manifest: Manifest) -> list[str]:
    versions, settings = manifest.versions, json.dumps(manifest.configuration, default=str)
    pinned = [f"{name}=={versions[name]}" for name in PINNED if name in versions]
    models = json.dumps(manifest.models)
    pinned += [package for kind, package in FOUNDATION.items() if f'"class": "{kind}' in models]
    # A peer may be named as a model, as a member of an ensemble, or by `use`.
    return pinned + [package for library, package in PEERS.items() if f'"{library}:' in settings]


def _shared_tags(manifest: Manifest) -> dict[str, object]:
    data = manifest.data
    return {
        "dataset": data.name,
        "simulated": str(data.simulated).lower(),
        "data_hash": manifest.data_hash,
        "format_version": manifest.format_version,
    }


def _data(manifest: Manifest) -> dict[str, object]:
    return {"dataset": manifest.data.name, "data_hash": manifest.data_hash}


def _flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, object]:
    flat: dict[str, object] = {}
    for key, value in table.items():
        if isinstance(value, Mapping):
            flat |= _flattened(value, f"{prefix}{key}.")
        elif value is not None:
            flat[prefix + key] = value
    return flat


def backtest_record(folder: Path, manifest: Manifest, result: Backtest, scores: Scores) -> Record:
    """A child run for each model and target."""
    tests = covariate_tests(result).set_index(["target", "model"])[list(OF_COVARIATES)]
    board = scores.leaderboard.join(tests.add_prefix("covariates_"), on=["target", "model"])
    rows = board.to_dict("records")
    answered = answer_scores(result, scores.reference)
    children = [_model_record(manifest, result, scores, answered, row) for row in rows]
    return _parent(folder, manifest, children)


def _model_record(
    manifest: Manifest,
    result: Backtest,
    scores: Scores,
    answered: pd.DataFrame,
    row: Mapping[str, Any],
) -> Record:
    name, target = row["model"], row["target"]
    identity = {"model": name, "family": row["family"], "target": target}

    def own(table: pd.DataFrame) -> pd.DataFrame:
        return table[(table["model"] == name) & (table["target"] == target)]

    metrics = [(key, row[key], 0) for key in OVERALL if pd.notna(row.get(key))]
    for part in own(scores.by_phase).to_dict("records"):
        metrics.append((f"relative_wis_{part['phase']}", part["relative_wis"], 0))
    for step in own(scores.by_horizon).to_dict("records"):
        metrics += [(f"{key}_by_horizon", step[key], step["horizon"]) for key in BY_HORIZON]
    metrics += _real_time(own(result.earlier), result)
    metrics += _of_answers(own(answered))
    plan = {"horizon": manifest.horizon, "seed": manifest.seed}
    options = _flattened(manifest.models.get(name, {}), "option.")
    refit = {"refit_every": row["refit_every"]}
    texts = {"scores.csv": csv_text(own(scores.by_location))}
    parameters = result.parameters
    if len(fitted := parameters[parameters["model"] == name]):
        texts["parameters.csv"] = csv_text(fitted)
        options |= _last_choice(fitted)
    is_issued = pd.notna(result.quantiles(name, target)[-1]).any()
    return Record(
        f"{name} / {target}",
        _shared_tags(manifest) | identity,
        identity | _data(manifest) | plan | refit | options,
        metrics,
        datasets=[_dataset_of(manifest)],
        texts=texts,
        # A weekly run may have nothing of its own to score.
        failed=not row["n"] and not (result.archived and is_issued),
    )


def _real_time(earlier: pd.DataFrame, result: Backtest) -> list[tuple[str, float, int]]:
    """The archive's record: overall, and by origin, with a step for each date since the first."""
    rows = earlier[~earlier["hindsight"]].dropna(subset="wis")
    if rows.empty:
        return []
    overall, by_origin = summarised(rows, ["model"]).iloc[0], summarised(rows, ["origin"])
    steps = result.truth.calendar.offsets(rows["origin"].min(), by_origin["origin"])
    metrics = [(f"real_time_{key}", overall[key], 0) for key in ("n", *SCORES)]
    for key in SCORES:
        pairs = zip(by_origin[key], steps, strict=True)
        metrics += [(f"real_time_{key}_by_origin", value, int(step)) for value, step in pairs]
    return metrics


def _of_answers(answered: pd.DataFrame) -> list[tuple[str, float, int]]:
    """Such as answer_above_400_brier. MLflow takes few signs in a name."""
    metrics = []
    for row in answered.to_dict("records"):
        name = "_".join(re.findall(r"[\w.]*\w", f"answer {row['question']} {row['part']}"))
        name = re.sub(r"\.+", ".", name)[:200]
        found = {row["metric"]: row["score"], **{key: row[key] for key in OF_ANSWERS}}
        metrics += [(f"{name}_{key}", own, 0) for key, own in found.items() if pd.notna(own)]
    return metrics


def _last_choice(parameters: pd.DataFrame) -> dict[str, str]:
    """What a tuned model chose at its last origin, as in {"tuned.transform": "log"}."""
    chosen = parameters[parameters["parameter"].str.startswith(CHOSEN)]
    last = chosen[chosen["origin"] == chosen["origin"].max()]
    parts = zip(last["parameter"], last["value"], strict=True)
    pairs = (name.split("=", 1) if "=" in name else (name, f"{value:g}") for name, value in parts)
    return dict(pairs)


def study_record(folder: Path, manifest: Manifest, tables: Mapping[str, pd.DataFrame]) -> Record:
    """A child run for each model and location."""
    children = [
        _fit_record(manifest, name, location, rows, tables["parameters"])
        for (name, location), rows in tables["summary"].groupby(KEY, sort=False)
    ]
    return _parent(folder, manifest, children)


def _fit_record(
    manifest: Manifest, name: str, location: str, rows: pd.DataFrame, fitted: pd.DataFrame
) -> Record:
    identity = {"model": name, "family": "compartment", "location": location}
    texts = rows.set_index("quantity")["value"]
    # In pandas 2, to_numeric can change the last digit, so it only says which are numbers.
    numbers = texts.where(pd.to_numeric(texts, errors="coerce").notna()).astype(float)
    words = texts[numbers.isna() & (texts != "NaN")].to_dict()
    own = fitted[(fitted["model"] == name) & (fitted["location"] == location)]
    return Record(
        f"{name} / {location}",
        _shared_tags(manifest) | identity,
        identity | words,
        [(key, value, 0) for key, value in numbers.items()],
        datasets=[_dataset_of(manifest)],
        texts={"parameters.csv": csv_text(own)},
    )


def suite_record(
    folder: Path, record: SuiteManifest, tasks: Mapping[str, Manifest], standings: Standings
) -> Record:
    """The parent has every task's files."""
    first = next(iter(tasks.values()))
    tags = {"suite": record.name, "format_version": record.format_version}
    children = []
    for row in standings.leaderboard.to_dict("records"):
        identity = {key: row.pop(key) for key in ("model", "family")}
        name, scores = identity["model"], dict(row)
        for own in standings.by_task[standings.by_task["model"] == name].to_dict("records"):
            scores |= {f"{key}.{own['task']}": own[key] for key in BY_TASK}
        options = _flattened(first.models.get(name, {}), "option.")
        metrics = [(key, value, 0) for key, value in scores.items() if pd.notna(value)]
        children.append(
            Record(name, tags | identity, identity | options, metrics, failed=not row["tasks"])
        )
    files = _files_in(folder, skip=TASKS)
    for own_folder in (task_folder(folder, task) for task in tasks):
        files += _files_in(own_folder, f"{TASKS}/{own_folder.name}")
    hashes = {f"data_hash.{task}": own.data_hash for task, own in tasks.items()}
    plan = {"reference": record.reference, "seed": first.seed, "tasks": ", ".join(tasks)}
    return Record(
        record.name,
        tags | {"mlflow.note.content": record.description, CREATED: record.created},
        plan | hashes | _flattened(first.versions, "version."),
        datasets=list(map(_dataset_of, tasks.values())),
        files=files,
        children=children,
    )

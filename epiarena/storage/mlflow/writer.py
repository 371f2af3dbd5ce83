"""What is logged to MLflow, as plain values that another process can take, and writing it."""

import re
import tempfile
import time
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isfinite
from pathlib import Path
from typing import Any

from epiarena.errors import describe
from epiarena.storage.mlflow.client import experiment_named, open_client
from epiarena.storage.mlflow.wheel import requirements, write_wheel

LOADER = Path(__file__).with_name("epiarena_loader.py")
# MLflow copies these from the working folder, and would build the model's environment from them.
UV_FILES = ("uv.lock", "pyproject.toml", ".python-version")
CREATED = "epiarena.created"
"""The tag that tells whether a store already has a run."""


@dataclass(frozen=True)
class Record:
    """One MLflow run."""

    name: str
    tags: Mapping[str, object] = field(default_factory=dict)
    parameters: Mapping[str, object] = field(default_factory=dict)
    metrics: Sequence[tuple[str, float, int]] = ()
    """Key, value and step."""
    datasets: Sequence[Mapping[str, str]] = ()
    files: Sequence[tuple[Path, str | None]] = ()
    """Each file or folder, and the artifact folder that it goes in."""
    texts: Mapping[str, str] = field(default_factory=dict)
    """Further artifacts, by name."""
    model: Path | None = None
    """A saved forecaster, which needs `requirements` beside epiarena's own."""
    requirements: Sequence[str] = ()
    failed: bool = False
    children: Sequence["Record"] = ()


def write(uri: str, experiment: str, record: Record) -> str:
    """Log the record unless the store has it. What went wrong, if anything, is returned."""
    try:
        with open_client(uri) as client:
            experiment_id = experiment_named(client, uri, experiment)
            query = f"tags.`{CREATED}` = '{record.tags.get(CREATED)}' and status = 'FINISHED'"
            if not client.search_runs([experiment_id], query):
                _write_run(client, experiment_id, record)
    except Exception as error:  # MLflow's stores raise many kinds, and the results are safe
        return describe(error)
    return ""


def safe_key(text: str) -> str:
    """MLflow refuses most punctuation in a key, and anything that reads as a path."""
    return re.sub(r"[^\w\-. ]+|\.{2,}|^\.", "_", text)[:240]


def _write_run(client: Any, experiment_id: str, record: Record) -> None:
    tags = {key: str(value)[:5000] for key, value in record.tags.items()}
    run_id = client.create_run(experiment_id, run_name=record.name[:240], tags=tags).info.run_id
    _write_values(client, run_id, record)
    for path, under in record.files:
        if path.is_dir():
            client.log_artifacts(run_id, str(path), f"{under}/{path.name}" if under else path.name)
        else:
            client.log_artifact(run_id, str(path), under)
    for name, text in record.texts.items():
        client.log_text(run_id, text, name)
    if record.model:
        _write_model(client, run_id, record)
    for child in record.children:
        tagged = replace(child, tags={**child.tags, "mlflow.parentRunId": run_id})
        _write_run(client, experiment_id, tagged)
    client.set_terminated(run_id, "FAILED" if record.failed else "FINISHED")


def _write_values(client: Any, run_id: str, record: Record) -> None:
    """An undefined metric is left out, never stored as a number."""
    from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param

    if record.datasets:
        use = [InputTag("mlflow.data.context", "evaluation")]
        client.log_inputs(run_id, [DatasetInput(Dataset(**own), use) for own in record.datasets])
    now = int(time.time() * 1000)
    texts = {safe_key(key): str(value)[:6000] for key, value in record.parameters.items()}
    metrics = [
        Metric(safe_key(key), float(value), now, int(step))
        for key, value, step in record.metrics
        if isfinite(value)
    ]
    client.log_batch(run_id, metrics, [Param(key, text) for key, text in texts.items()])


def _write_model(client: Any, run_id: str, record: Record) -> None:
    from mlflow import pyfunc
    from mlflow.models import ModelSignature
    from mlflow.types import ParamSchema, ParamSpec

    # MLflow drops any parameter that the signature lacks. The input stays free, as files differ.
    signature = ModelSignature(params=ParamSchema([ParamSpec("paths", "boolean", False)]))
    with tempfile.TemporaryDirectory() as scratch, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*An input example was not provided")
        target = str(Path(scratch, "model"))
        pyfunc.save_model(
            target,
            LOADER.stem,
            str(record.model),
            code_paths=[str(LOADER), str(write_wheel(Path(scratch)))],
            # Without a list of requirements, MLflow would start another Python to work one out.
            pip_requirements=requirements(record.requirements),
            signature=signature,
        )
        for name in UV_FILES:
            Path(target, name).unlink(missing_ok=True)
        client.log_artifacts(run_id, target, "model")

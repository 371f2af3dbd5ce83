"""Finished fits, kept in the run folder under a hash of all that could change them.

A file holds a SHA-256 checksum, a line of JSON and the forecasts as raw floats.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from epiarena.evaluation.execution.jobs import Job, Outcome
from epiarena.forecasters.forecast import Forecast
from epiarena.storage.atomic import replacing
from epiarena.storage.fingerprints import Fingerprints, digest

FOLDER = ".checkpoints"
FLOAT = "<f8"
CHECKSUM_BYTES = 32


class Checkpoints:
    def __init__(self, run_folder: Path, versions: Mapping[str, str]) -> None:
        self.folder = run_folder / FOLDER
        self.reused = 0
        self._versions = sorted(item for item in versions.items() if item[0] != "mlflow")
        self._fingerprints = Fingerprints()
        self._running: dict[Job, str] = {}
        self._wanted: set[str] = set()

    def load(self, job: Job) -> Outcome | None:
        key = self._key(job)
        if key is None:
            return None
        self._wanted.add(key)
        outcome = _read(self.folder / key, job)
        if outcome is None:
            self._running[job] = key
        else:
            self.reused += 1
        return outcome

    def save(self, job: Job, outcome: Outcome) -> None:
        key = self._running.pop(job, None)
        if key and outcome.final:
            _write(self.folder / key, outcome)

    def prune(self) -> None:
        """Remove whatever this run had no use for."""
        for path in list(self.folder.glob("*")):
            if path.name not in self._wanted and path.is_file():
                path.unlink()

    def _key(self, job: Job) -> str | None:
        model = self._fingerprints.of(job.model)
        if model is None:
            return None
        data = [(history.fingerprint(), list(history.series)) for history in job.histories]
        return digest(model, job.task, data, self._versions)[:40]


def _checksum(path: Path, parts: Iterable[Any]) -> bytes:
    # With the name, so that a file copied over another counts as damage.
    checksum = hashlib.sha256(path.name.encode())
    for part in parts:
        checksum.update(part)
    return checksum.digest()


def _write(path: Path, outcome: Outcome) -> None:
    forecasts = outcome.forecasts
    each = [
        [own.levels, 0 if own.paths is None else own.paths.shape[-1], list(own.failures.items())]
        for own in forecasts
    ]
    arrays = [array for own in forecasts for array in (own.values, own.paths) if array is not None]
    parts: list[Any] = [json.dumps([each, outcome.parameters, outcome.seconds]).encode() + b"\n"]
    parts += [np.ascontiguousarray(array, FLOAT) for array in arrays]
    with replacing(path) as scratch, scratch.open("wb") as file:
        file.writelines([_checksum(path, parts), *parts])


def _read(path: Path, job: Job) -> Outcome | None:
    try:
        with path.open("rb") as file:
            checksum, about, floats = file.read(CHECKSUM_BYTES), file.readline(), file.read()
    except OSError:
        return None
    if checksum != _checksum(path, [about, floats]):
        return None
    each, parameters, seconds = json.loads(about)
    rest, task, forecasts = np.frombuffer(floats, FLOAT), job.task, []
    for history, (levels, count, failures) in zip(job.histories, each, strict=True):
        shape = (len(history.locations), len(task.targets), task.horizon)
        values, paths, rest = np.split(rest, np.prod(shape) * np.cumsum([len(levels), count]))
        forecast = Forecast.after(
            history,
            task.targets,
            values.reshape(*shape, -1),
            {tuple(key): reason for key, reason in failures},
            levels,
            paths=paths.reshape(*shape, -1) if count else None,
        )
        forecasts.append(forecast)
    return Outcome(tuple(forecasts), parameters, seconds)

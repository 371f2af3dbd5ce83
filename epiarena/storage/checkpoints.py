"""Finished fits, kept in the run folder under a hash of all that could change them.

A file holds a SHA-256 checksum, a line of JSON and the forecasts as raw floats.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from epiarena.evaluation.execution.jobs import Job, Outcome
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
        outcome = _read(self.folder / key)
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


def _checksum(path: Path, body: bytes) -> bytes:
    # With the name, so that a file copied over another counts as damage.
    return hashlib.sha256(path.name.encode() + body).digest()


def _write(path: Path, outcome: Outcome) -> None:
    about = [outcome.values.shape, outcome.failures, outcome.parameters, outcome.seconds]
    body = json.dumps(about).encode() + b"\n" + outcome.values.astype(FLOAT).tobytes()
    with replacing(path) as scratch:
        scratch.write_bytes(_checksum(path, body) + body)


def _read(path: Path) -> Outcome | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    body = content[CHECKSUM_BYTES:]
    if content[:CHECKSUM_BYTES] != _checksum(path, body):
        return None
    about, _, floats = body.partition(b"\n")
    shape, failures, parameters, seconds = json.loads(about)
    values = np.frombuffer(floats, FLOAT).reshape(shape).astype(float)
    return Outcome(values, [tuple(row) for row in failures], parameters, seconds)

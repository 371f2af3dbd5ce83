"""What every outside program shares: its own files, a fresh folder, and how it is run."""

import os
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from epiarena.evaluation.execution.scratch import STDERR, VARIABLE, last_words, scratch_folder
from epiarena.forecasters.base import Forecaster, ReportingSteps

PYTHON = "{python}"
"""The word for the Python that runs epiarena, which is another on each worker of a cluster."""


@dataclass(frozen=True, kw_only=True)
class Outside(Forecaster):
    files: Mapping[str, bytes] = field(repr=False)
    """By relative path. Held whole, so that they count in the fingerprint and travel with a job."""
    declared_family: str = "statistical"

    @property
    def family(self) -> str:  # type: ignore[override]
        return self.declared_family

    def _reporting_steps(self) -> ReportingSteps:
        return ReportingSteps(drivers="untouched")


@dataclass(frozen=True)
class Workspace:
    folder: Path
    """The program's working folder. Its messages are kept in the one above."""

    @property
    def last_words(self) -> str:
        return last_words(self.folder.parent)

    def run(self, words: Sequence[str], what: str = "The program") -> None:
        """No shell is involved. The program joins the worker's process group, and dies with it."""
        words = [sys.executable if word == PYTHON else word for word in words]
        environment = {**os.environ, "PWD": str(self.folder)}
        environment.pop(VARIABLE, None)
        # Files and not pipes, which a child left in the background would hold open.
        with (self.folder.parent / STDERR).open("ab") as stderr, self._stdout.open("wb") as stdout:
            code = subprocess.call(
                words,
                cwd=self.folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=stdout,
                stderr=stderr,
            )
        if code:
            how = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
            # An OSError is never checkpointed: the cause may be a package that is then installed.
            raise OSError(f"{what} {how}.{self.last_words}")

    def printed(self) -> str:
        return self._stdout.read_text(encoding="utf-8", errors="replace").strip()

    @property
    def _stdout(self) -> Path:
        return self.folder.parent / "stdout.txt"


@contextmanager
def workspace(files: Mapping[str, bytes]) -> Iterator[Workspace]:
    """A new folder that holds these files and nothing else."""
    with scratch_folder() as scratch:
        folder = scratch / "work"
        folder.mkdir()
        for name, content in files.items():
            path = folder / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            path.chmod(0o700)  # any of them may be what is run
        yield Workspace(folder)

"""The folder of a backtest or a study: its manifest, and replacing its results whole.

A suite's folder has a manifest of its own, and an ordinary run folder for each task.
"""

import json
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from epiarena.errors import EpiarenaError, describe
from epiarena.storage.atomic import write_text
from epiarena.storage.manifest import FORMAT_VERSION, Manifest, SuiteManifest
from epiarena.storage.submissions import set_aside

MANIFEST, SUITE, TASKS = "manifest.json", "suite.json", "tasks"
PUBLISHED = (
    "report.html",
    "figures/*.svg",
    "figures/*.png",
    "figures/*.pdf",
    "figures/captions.md",
)
"""Patterns for the files that every run makes from its results."""


def folder_name(name: str) -> str:
    return re.sub(r"[^\w.-]+", "-", name).strip(".-")[:100] or "run"


def default_folder(name: str) -> Path:
    return Path("runs") / folder_name(name)


def write_manifest(folder: Path, manifest: Manifest) -> None:
    write_text(folder / MANIFEST, json.dumps(manifest.plain(), indent=2, ensure_ascii=False) + "\n")


def read_manifest(folder: Path) -> Manifest:
    try:
        content = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        newer = content["format_version"] > FORMAT_VERSION
        ours = "epiarena" in content["versions"]
    except (OSError, ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        raise EpiarenaError(
            f"{folder} is not a run folder: it has no readable {MANIFEST} from epiarena. "
            "Check the path."
        )
    if newer:
        raise EpiarenaError(f"{folder} was written by a newer epiarena. Upgrade to open it.")
    with damage_reported(folder):
        return Manifest.model_validate(content)


def read_finished(folder: Path) -> Manifest:
    manifest = read_manifest(folder)
    if not manifest.complete:
        raise EpiarenaError(f"The run in {folder} did not finish. Give the same command again.")
    return manifest


@contextmanager
def damage_reported(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, IndexError) as error:
        raise EpiarenaError(
            f"The run in {folder} is damaged ({describe(error)[:200]}). "
            "Restore its files, or run it again."
        ) from None


@contextmanager
def saving(folder: Path, manifest: Manifest, derived: Iterable[str] = ()) -> Iterator[Path]:
    """A folder to write results in. They then replace the run's, and the `derived` files go.

    So a full disk leaves the earlier results whole, and the manifest says "complete" only once
    every file that it describes is in place.
    """
    aside = folder / ".saving"
    _remove(aside)
    try:
        yield aside
        results = list(aside.iterdir())
        write_manifest(aside, manifest.changed(complete=True))

        if manifest.hub and (folder / MANIFEST).exists():
            set_aside(folder, read_manifest(folder))
        write_manifest(folder, manifest.changed(complete=False))
        patterns = (*PUBLISHED, *derived, ".*.part")
        for stale in [path for pattern in patterns for path in folder.glob(pattern)]:
            _remove(stale)
        for path in [*results, aside / MANIFEST]:
            path.replace(folder / path.name)
    finally:
        _remove(aside)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def is_suite(folder: Path) -> bool:
    return (folder / SUITE).is_file()


def task_folder(folder: Path, task: str) -> Path:
    return folder / TASKS / folder_name(task)


def write_suite_manifest(folder: Path, manifest: SuiteManifest) -> None:
    write_text(folder / SUITE, manifest.model_dump_json(indent=2) + "\n")


def read_suite_manifest(folder: Path) -> SuiteManifest:
    with damage_reported(folder):
        content = json.loads((folder / SUITE).read_text(encoding="utf-8"))
        manifest = SuiteManifest.model_validate(content)
    if manifest.format_version > FORMAT_VERSION:
        raise EpiarenaError(f"{folder} was written by a newer epiarena. Upgrade to open it.")
    return manifest

"""A suite's folder: a manifest of its own, and an ordinary run folder for each task."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from pydantic import BaseModel

from epiarena.errors import EpiarenaError
from epiarena.storage.atomic import write_text
from epiarena.storage.claims import REMEDY, check_unused, held
from epiarena.storage.manifest import FORMAT_VERSION, command_line, timestamp
from epiarena.storage.run_folder import SUITE, damage_reported, folder_name

TASKS = "tasks"


class SuiteManifest(BaseModel, frozen=True):
    """suite.json. Settings, data hashes and versions are in the tasks' own manifests."""

    format_version: int
    name: str
    description: str
    created: str
    command: str | None
    reference: str
    baselines: tuple[str, ...]
    notes: tuple[str, ...] = ()
    tasks: dict[str, str] = {}
    """When each task's run was created. It is empty until the suite has first finished."""


def new_suite_manifest(
    name: str, description: str, reference: str, baselines: Sequence[str]
) -> SuiteManifest:
    return SuiteManifest(
        format_version=FORMAT_VERSION,
        name=name,
        description=description,
        created=timestamp(),
        command=command_line(),
        reference=reference,
        baselines=tuple(baselines),
    )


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


def check_suite_claim(folder: Path, name: str) -> None:
    if not is_suite(folder):
        check_unused(folder, SUITE)
    elif (earlier := read_suite_manifest(folder).name) != name:
        raise EpiarenaError(f"{folder} holds another suite ({earlier}). {REMEDY}")


@contextmanager
def claimed_for_suite(folder: Path, manifest: SuiteManifest) -> Iterator[None]:
    """As `claimed`, for a folder that has passed `check_suite_claim`."""
    with held(folder):
        check_suite_claim(folder, manifest.name)
        if not is_suite(folder):
            write_suite_manifest(folder, manifest)
        yield

"""Whose folder it is: one run's, and one process's at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from filelock import FileLock, Timeout

from epiarena.data.panel import Panel
from epiarena.errors import EpiarenaError
from epiarena.storage.manifest import Manifest, SuiteManifest
from epiarena.storage.observations import OBSERVATIONS
from epiarena.storage.run_folder import (
    MANIFEST,
    SUITE,
    is_suite,
    read_manifest,
    read_suite_manifest,
    write_manifest,
    write_suite_manifest,
)

LOCK = ".lock"
REMEDY = "Give --out a new or empty folder."


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Keep other processes out. The system lets go of the lock even after kill -9."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise EpiarenaError(
            f"Another epiarena is writing to {folder}. Wait for it, or give --out another folder."
        ) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def claimed(
    folder: Path, manifest: Manifest | SuiteManifest, panel: Panel | None = None
) -> Iterator[None]:
    """Hold `folder` for this run, unless it has anything but an earlier try at the same run."""
    # Checked before too, so that not even a lock file is left in a folder that is not ours.
    check_claim(folder, manifest, panel)
    with held(folder):
        check_claim(folder, manifest, panel)
        if isinstance(manifest, SuiteManifest):
            if not is_suite(folder):
                write_suite_manifest(folder, manifest)
        elif not (folder / MANIFEST).exists():
            write_manifest(folder, manifest.changed(complete=False))
        yield


def check_claim(folder: Path, manifest: Manifest | SuiteManifest, panel: Panel | None) -> None:
    if isinstance(manifest, SuiteManifest):
        if not is_suite(folder):
            _check_unused(folder, SUITE)
        elif (earlier := read_suite_manifest(folder).name) != manifest.name:
            raise EpiarenaError(f"{folder} holds another suite ({earlier}). {REMEDY}")
    elif not (folder / MANIFEST).exists():
        _check_unused(folder, MANIFEST)
    elif other := _difference(folder, read_manifest(folder), manifest, panel):
        raise EpiarenaError(f"{folder} holds another run ({other}). {REMEDY}")


def _check_unused(folder: Path, first_file: str) -> None:
    """It may hold only what a process leaves on its way to writing `first_file`."""
    if folder.is_file():
        raise EpiarenaError(f"{folder} is a file. {REMEDY}")
    if folder.is_dir():
        ours = {folder / LOCK, *folder.glob(f".{first_file}.*.part"), folder / first_file}
        if set(folder.iterdir()) - ours:
            raise EpiarenaError(f"{folder} holds other files. {REMEDY}")


def _difference(
    folder: Path, earlier: Manifest, manifest: Manifest, panel: Panel | None
) -> str | None:
    """What makes the earlier run another one. Models, settings and revisions do not."""
    if (earlier.kind, earlier.name) != (manifest.kind, manifest.name):
        return f"{earlier.kind} {earlier.name}"
    targets = earlier.configuration["targets"]
    if set(targets) != set(manifest.configuration["targets"]):
        return f"of {', '.join(targets)}"
    source = earlier.source
    if earlier.data_hash == manifest.data_hash or (source and source == manifest.source):
        return None
    observations = folder / OBSERVATIONS
    if panel is None or not observations.exists():
        # With no counts to compare, only two different sources show that the data differ.
        same = not (source and manifest.source)
    else:
        same = _mostly_agree(observations, panel, targets)
    return None if same else f"on {source or 'other data'}"


def _mostly_agree(observations: Path, panel: Panel, targets: list[str]) -> bool:
    """Whether the panel is a revised or longer copy of the saved counts."""
    try:
        both = pd.read_parquet(observations).merge(
            panel.to_frame(), on=["location", "date", "series"]
        )
    except (OSError, ValueError, KeyError):
        return False
    old, new = both["value_x"], both["value_y"]
    # Unrelated outbreaks agree on their zeros.
    telling = both["series"].isin(targets) & (old + new > 0)
    return bool(telling.any() and (old == new)[telling].mean() > 0.5)

"""From `program:FILE.toml` to a Forecaster, with all that can be checked before a fit."""

import os
import shutil
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path, PurePath
from typing import Any

from pydantic import Field

from epiarena.data.suffixes import has_suffix
from epiarena.data.toml import Table, read_toml, validate
from epiarena.entrants.catalogue import EXPERIMENTS, MODELS
from epiarena.entrants.model_files import PROGRAM
from epiarena.entrants.programs.own_files import read_files
from epiarena.entrants.programs.program import INPUTS, OUTPUT, SETTINGS, Option, Program
from epiarena.entrants.programs.running import PYTHON, workspace
from epiarena.errors import EpiarenaError, check_among

BUILT_IN = EXPERIMENTS / "programs"
FAMILIES = sorted({listed.family for listed in MODELS.values()} | {"foundation", "custom"})


class ProgramFile(Table):
    command: tuple[str, ...] = Field(min_length=1)
    files: tuple[str, ...] = ()
    family: str = "statistical"
    least_history: int = Field(default=1, ge=1)
    check: tuple[str, ...] = ()
    install: str = ""
    options: dict[str, Option] = {}


def program(name: str, options: Mapping[str, Any]) -> Program:
    path = _path_of(name)
    content = read_toml(path)
    about = validate(ProgramFile, content, str(path))
    for key in about.options.keys() & {*SETTINGS, "family", "reporting", "refit_every", "use"}:
        raise EpiarenaError(f"{path}: epiarena has a setting '{key}'. Rename the option.")
    for key in options:
        check_among(key, [*about.options, "family"], f"Options of {name}: unknown key")
    chosen = {**about.options, **options}
    content |= {"family": chosen.pop("family", about.family), "options": chosen}
    about = validate(ProgramFile, content, f"Options of {name}")
    files = _own_files(path, about)
    return Program(
        files=files,
        declared_family=checked_family(about.family, name),
        command=about.command,
        options=about.options,
        least_history=about.least_history,
        version=_version(name, about, files),
    )


def files_of(path: Path) -> dict[str, bytes]:
    """All that a copy of the program needs, by paths from its folder."""
    about = validate(ProgramFile, read_toml(path), str(path))
    return {path.name: path.read_bytes(), **_own_files(path, about)}


def why_missing(name: str) -> str:
    """The remedy, if a built-in program cannot run here. A user's own is never left out."""
    if not name.startswith(PROGRAM) or has_suffix(name, ".toml"):
        return ""
    path = _path_of(name)
    about = validate(ProgramFile, read_toml(path), str(path))
    try:
        _version(name, about, _own_files(path, about))
    except EpiarenaError:
        return about.install
    return ""


def checked_family(family: str, name: str) -> str:
    check_among(family, FAMILIES, f"{name}: unknown family")
    return family


def require_command(word: str, files: Collection[str], name: str, remedy: str = "") -> None:
    is_own = "/" in word and PurePath(word).as_posix() in files
    # Any other relative path would be looked for in the temporary folder.
    is_findable = "/" not in word or PurePath(word).is_absolute()
    if not (word == PYTHON or is_own or (is_findable and shutil.which(word))):
        remedy = remedy or "Install it, or put it on the PATH."
        raise EpiarenaError(f"{name} needs {word}, which is missing. {remedy}")


def _path_of(name: str) -> Path:
    place = name.partition(":")[2]
    if has_suffix(place, ".toml"):
        return Path(place)
    built_in = [path.stem for path in sorted(BUILT_IN.glob("*.toml"))]
    if place not in built_in:
        raise EpiarenaError(
            f"{name} names no program. Give the TOML file that has its command, as in "
            f"program:mine.toml, or a built-in one: {', '.join(built_in)}."
        )
    return BUILT_IN / f"{place}.toml"


def _own_files(path: Path, about: ProgramFile) -> dict[str, bytes]:
    """Those listed, and those that a command names."""
    named = [
        word
        for word in (*about.command, *about.check)
        if word not in (*INPUTS, OUTPUT)
        and not PurePath(word).is_absolute()
        and os.path.isfile(path.parent / word)  # noqa: PTH113 (Path's raises on a long word)
    ]
    files = read_files(path.parent, [*named, *about.files])
    for taken in files.keys() & {*INPUTS, OUTPUT}:
        raise EpiarenaError(f"{path}: epiarena uses the name {taken}. Rename the program's file.")
    return files


def _version(name: str, about: ProgramFile, files: Mapping[str, bytes]) -> str:
    for word in (*about.command[:1], *about.check[:1]):
        require_command(word, files, name, about.install)
    try:
        return _printed(about.check, tuple(files.items())) if about.check else ""
    except OSError as error:
        raise EpiarenaError(f"{name} cannot run here. {about.install} {error}") from None


@cache
def _printed(check: tuple[str, ...], files: tuple[tuple[str, bytes], ...]) -> str:
    """Run once, though a suite names its models for every task."""
    with workspace(dict(files)) as space:
        space.run(check, "Its check")
        return space.printed()

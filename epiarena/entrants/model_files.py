"""The user's file or folder in a model's name."""

from pathlib import Path

from epiarena.data import suffixes
from epiarena.entrants.tuned import TUNED

PROGRAM, CHAP = "program:", "chap:"


def file_of(name: str) -> str | None:
    """As in "mine.toml", "tuned:mine.py:Model", "program:mine.toml" and "chap:folder"."""
    rest = name.removeprefix(TUNED).removeprefix(kind_of(name))
    return rest if kind_of(name) == CHAP else suffixes.file_of(rest)


def kind_of(name: str) -> str:
    """The prefix of a program or a CHAP model, tuned or not. Other models have none."""
    return next((kind for kind in (PROGRAM, CHAP) if name.removeprefix(TUNED).startswith(kind)), "")


def with_file(name: str, path: str | Path) -> str:
    """The same name, for a file that is somewhere else."""
    before = TUNED * name.startswith(TUNED) + kind_of(name)
    return f"{before}{path}{name.removeprefix(f'{before}{file_of(name)}')}"


def found_from(folder: Path, name: str) -> str:
    return with_file(name, folder / (file_of(name) or ""))


def program_label(name: str) -> str | None:
    """A program's name without its path. Other models have none."""
    if not (kind := kind_of(name)):
        return None
    path = Path(name.removeprefix(kind))
    return kind + ((path.name if kind == CHAP else path.stem) or str(path))

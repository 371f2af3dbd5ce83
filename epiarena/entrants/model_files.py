"""The user's file or folder in a model's name. Nothing heavy loads."""

from pathlib import Path

from epiarena.data import suffixes

PROGRAM, CHAP = "program:", "chap:"


def file_of(name: str) -> str | None:
    """As in "mine.toml", "mine.py:Model", "program:mine.toml" and "chap:folder"."""
    rest = name.removeprefix(_prefix(name))
    return rest if name.startswith(CHAP) else suffixes.file_of(rest)


def with_file(name: str, path: str | Path) -> str:
    """The same name, for a file that is somewhere else."""
    prefix = _prefix(name)
    return f"{prefix}{path}{name.removeprefix(f'{prefix}{file_of(name)}')}"


def found_from(folder: Path, name: str) -> str:
    return with_file(name, folder / (file_of(name) or ""))


def program_label(name: str) -> str | None:
    """A program's name without its path. Other models have none."""
    if not (prefix := _prefix(name)):
        return None
    path = Path(name.removeprefix(prefix))
    return prefix + ((path.name if prefix == CHAP else path.stem) or str(path))


def _prefix(name: str) -> str:
    return next((prefix for prefix in (PROGRAM, CHAP) if name.startswith(prefix)), "")

"""The files that a program is made of, read once when the model is named."""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from epiarena.errors import EpiarenaError

MOST_BYTES = 50_000_000
# Environments and results, which are large, and change without changing the model.
NOT_ITS_OWN = {"__pycache__", "venv", "renv", "node_modules", "runs", "mlruns"}


def read_files(home: Path, names: Iterable[str]) -> dict[str, bytes]:
    """By their paths from `home`. A folder stands for all in it that is not hidden."""
    files, size = {}, 0
    for name in names:
        if Path(name).is_absolute() or ".." in Path(name).parts:
            raise EpiarenaError(f"'{name}' is outside the program's folder, {home}. Move it there.")
        for path in _within(home / name) if (home / name).is_dir() else [home / name]:
            try:
                if (size := size + path.stat().st_size) > MOST_BYTES:
                    raise EpiarenaError(
                        f"The program's files in {home} come to over {MOST_BYTES // 10**6} MB, and "
                        "are copied for every fit. Move the large ones, and name them in full."
                    )
                files[path.relative_to(home).as_posix()] = path.read_bytes()
            except OSError as error:
                raise EpiarenaError(
                    f"Cannot read {path}: {error.strerror}. Check the path."
                ) from None
    return dict(sorted(files.items()))


def _within(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = [name for name in folders if name[0] != "." and name not in NOT_ITS_OWN]
        yield from (Path(parent, name) for name in names if name[0] != ".")

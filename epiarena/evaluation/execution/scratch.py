"""Folders for programs that models start. They go, and can be read, even if a worker is killed."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

VARIABLE = "EPIARENA_SCRATCH"
STDERR = "stderr.txt"
TAIL_BYTES = 600


def new_root() -> Path:
    """Where one worker is to keep its folders. It is made only when a model wants one."""
    return Path(tempfile.gettempdir(), f"epiarena-{uuid.uuid4().hex}")


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """An empty folder. A program's messages belong in its file `STDERR`."""
    root = os.environ.get(VARIABLE)
    if root:
        Path(root).mkdir(mode=0o700, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=root, ignore_cleanup_errors=True) as folder:
        yield Path(folder)


def last_words(folder: Path) -> str:
    """The end of a program's messages, to follow the reason for a failure."""
    try:
        with (folder / STDERR).open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - TAIL_BYTES))
            text = file.read().decode(errors="replace")
    except OSError:
        return ""
    words = "".join(letter if letter.isprintable() else " " for letter in text).split()
    return f" Its stderr ends: {' '.join(words)}" if words else ""


def clear(root: Path) -> str:
    """Remove a stopped worker's folders. The last words of any program in them are returned."""
    said = "".join(map(last_words, root.glob("*")))
    shutil.rmtree(root, ignore_errors=True)
    return said

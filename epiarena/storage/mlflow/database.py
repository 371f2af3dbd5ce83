"""The local SQLite store: making one quickly, and finding its artifacts after a move."""

import hashlib
import shutil
import sqlite3
from contextlib import closing, suppress
from importlib import metadata
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

from epiarena.data.cache import cache_folder
from epiarena.storage.atomic import replacing

ARTIFACTS = "mlartifacts"
NO_CACHE = (OSError, sqlite3.Error, metadata.PackageNotFoundError)


def artifact_folder(database: Path) -> Path:
    return database.parent / ARTIFACTS


def copy_blank(database: Path) -> bool:
    """Start from a copy of an empty store, since MLflow builds one by dozens of migrations."""
    with suppress(*NO_CACHE):
        with replacing(database) as scratch:
            shutil.copyfile(_blank(), scratch)
            with closing(sqlite3.connect(scratch)) as connection:
                if connection.execute("PRAGMA quick_check").fetchone() != ("ok",):
                    raise sqlite3.DatabaseError
                connection.execute("SELECT * FROM experiments")
        return True
    return False


def keep_blank(database: Path) -> None:
    """Keep a copy of a store that MLflow has just made."""
    with suppress(*NO_CACHE), replacing(_blank()) as scratch:
        shutil.copyfile(database, scratch)
        with closing(sqlite3.connect(scratch)) as connection, connection:
            # The default experiment names this folder. MLflow makes it again in each copy.
            connection.execute("DELETE FROM experiments")


def _blank() -> Path:
    versions = " ".join(map(metadata.version, ("mlflow", "sqlalchemy")))
    return cache_folder() / "mlflow" / f"{hashlib.sha256(versions.encode()).hexdigest()[:16]}.db"


def follow_move(database: Path) -> None:
    """Point the store at the artifacts beside it, if they were moved or copied here with it.

    MLflow records absolute paths and has no call that changes them. A run whose files are not here
    keeps its path.
    """
    here = artifact_folder(database)
    with closing(sqlite3.connect(database, timeout=30)) as connection, connection:
        experiments = connection.execute(
            "SELECT experiment_id, artifact_location FROM experiments "
            "WHERE artifact_location LIKE 'file:%/' || ? AND artifact_location != ?",
            (ARTIFACTS, here.as_uri()),
        ).fetchall()
        for experiment, location in experiments:
            runs = connection.execute(
                "SELECT run_uuid FROM runs WHERE experiment_id = ?", (experiment,)
            )
            moved = [
                ((here / run / "artifacts").as_uri(), run)
                for (run,) in runs.fetchall()
                if (here / run).is_dir()
            ]
            connection.executemany("UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", moved)
            if moved or not Path(url2pathname(urlsplit(location).path)).exists():
                connection.execute(
                    "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?",
                    (here.as_uri(), experiment),
                )

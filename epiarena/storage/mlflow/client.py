"""Where MLflow runs are kept, and how to reach them safely."""

import logging
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from filelock import FileLock

from epiarena.data.suffixes import has_suffix
from epiarena.errors import EpiarenaError
from epiarena.storage.mlflow.database import (
    artifact_folder,
    copy_blank,
    follow_move,
    keep_blank,
)

SQLITE = "sqlite:///"
DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    # MLflow would otherwise retry an unreachable server for minutes.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
    "MLFLOW_LOGGING_LEVEL": "WARNING",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
}
# Tells the UI that an experiment holds runs to compare, not language-model traces.
EXPERIMENT_TAGS = {"mlflow.experimentKind": "custom_model_development"}


def configure_mlflow() -> None:
    """Set before MLflow is imported. Whatever the user has set stands."""
    for name, value in DEFAULTS.items():
        os.environ.setdefault(name, value)


def resolve_uri(given: str | None) -> str:
    uri = given or os.environ.get("MLFLOW_TRACKING_URI") or f"{SQLITE}mlflow.db"
    address, mark, options = uri.partition("?")
    if has_suffix(address, ".db") and "://" not in uri:
        uri = SQLITE + uri
    # Given an absolute path in SQLite's own form, MLflow would make a folder called "file:".
    if not (database := database_path(uri)) or _is_sqlites_own_form(uri):
        return uri
    path = database.as_posix()
    if {"%", "?"} & set(path):
        from sqlalchemy import URL

        return URL.create("sqlite", database=path).render_as_string() + mark + options
    return SQLITE + path + mark + options


def database_path(uri: str) -> Path | None:
    """The file that SQLAlchemy opens for this address, which may end in options: ?timeout=30."""
    if not uri.startswith(SQLITE):
        return None
    name = uri.removeprefix(SQLITE).partition("?")[0]
    if "%" in name:  # Its versions differ on escapes. It is slow to import, so is seldom asked.
        from sqlalchemy import make_url

        name = make_url(uri).database or ""
    if _is_sqlites_own_form(uri):
        name = name.removeprefix("file:")
    return None if name in ("", ":memory:") else Path(name).resolve()


def _is_sqlites_own_form(uri: str) -> bool:
    """As in sqlite:///file:runs.db?uri=true."""
    return uri.startswith(f"{SQLITE}file:") and "uri=true" in uri.lower()


@contextmanager
def open_client(uri: str) -> Iterator[Any]:
    """SQLite takes one writer, above all while its tables are made, so runs take turns."""
    _check_reachable(uri)
    database = database_path(uri)
    with FileLock(f"{database}.lock") if database else nullcontext():
        yield _client(uri)


def experiment_named(client: Any, uri: str, name: str) -> str:
    """Its id. It is made or restored if need be."""
    found = client.get_experiment_by_name(name[:240])
    if found is None:
        database = database_path(uri)
        artifacts = artifact_folder(database).as_uri() if database else None
        return client.create_experiment(name[:240], artifacts, EXPERIMENT_TAGS)
    if found.lifecycle_stage == "deleted":
        client.restore_experiment(found.experiment_id)
    return found.experiment_id


def _client(uri: str) -> Any:
    configure_mlflow()
    from mlflow import MlflowClient

    logging.getLogger("alembic").setLevel(logging.WARNING)
    database = database_path(uri)
    if not database:
        return MlflowClient(uri, uri)
    is_unmade = not database.exists() and not copy_blank(database)
    client = MlflowClient(uri, uri)
    (keep_blank if is_unmade else follow_move)(database)
    return client


def _check_reachable(uri: str) -> None:
    """One try at connecting, which is quicker than loading MLflow to hear it retry."""
    from urllib.request import getproxies, proxy_bypass

    address = urlsplit(uri)
    if address.scheme not in ("http", "https") or not address.hostname:
        return
    if {address.scheme, "all"} & getproxies().keys() and not proxy_bypass(address.hostname):
        return
    port = address.port or (443 if address.scheme == "https" else 80)
    try:
        socket.create_connection((address.hostname, port), timeout=5).close()
    except OSError:
        raise EpiarenaError(f"nothing answers at {address.hostname}:{port}") from None

"""MLflow's UI, and a link that opens it on the latest run's scores."""

import json
import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from urllib.parse import quote, urlencode

from epiarena.errors import EpiarenaError
from epiarena.storage.mlflow.client import configure_mlflow, database_path, open_client
from epiarena.storage.mlflow.writer import CREATED

COLUMNS = ("relative_wis", "rmse", "mape", "nmse", "r2")
SUITE_COLUMNS = ("relative_wis", "relative_log_wis", "win_rate", "coverage_95")
VIEW = "epiarena"
"""The name of the saved view. A URL can filter and sort, but only a view can choose columns."""


def server_command(uri: str, port: int) -> list[str]:
    """The command that serves MLflow's UI on loopback."""
    database = database_path(uri)
    if database and not database.exists():
        raise EpiarenaError(
            f"There are no runs in {database}. Try 'epiarena run', or give --tracking-uri."
        )
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        raise EpiarenaError(f"Port {port} is in use. Choose another with --port.") from None
    configure_mlflow()
    # Its background job runners are a gigabyte of processes that viewing runs does not use.
    os.environ.setdefault("MLFLOW_SERVER_ENABLE_JOB_EXECUTION", "false")
    server = [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", uri]
    return [*server, "--host", "127.0.0.1", "--port", str(port), "--workers", "1"]


def become(command: list[str]) -> int:
    """Run the command in this process's place, so that whatever stops us stops it."""
    sys.stdout.flush()
    if sys.platform != "win32":
        os.execv(command[0], command)
    # There, exec starts a second process and hands the prompt back, out of reach of Ctrl-C.
    return subprocess.call(command)


def latest_scores(uri: str) -> str:
    """What to add to the UI's address. It is empty if the store is unreadable or has no run."""
    with suppress(Exception), open_client(uri) as client:
        if parent := max(_latest_runs(client), key=lambda run: run.info.start_time, default=None):
            return _link(client, parent)
    return ""


def _latest_runs(client: Any) -> Iterator[Any]:
    ours = f"tags.`{CREATED}` != '' and status = 'FINISHED'"
    for experiment in client.search_experiments():
        yield from client.search_runs([experiment.experiment_id], ours, max_results=1)


def _link(client: Any, parent: Any) -> str:
    experiment, run_id = parent.info.experiment_id, parent.info.run_id
    children = f"tags.`mlflow.parentRunId` = '{run_id}'"
    logged = {key for run in client.search_runs([experiment], children) for key in run.data.metrics}
    # A fit has the same measures for each series, as in "rmse deaths".
    wanted = SUITE_COLUMNS if "suite" in parent.data.tags else COLUMNS
    shown = [name for name in wanted if name in logged]
    shown = shown or sorted(key for key in logged if key.startswith(wanted))
    columns = [f"metrics.`{name}`" for name in shown]
    order = "relative_wis" if parent.data.params.get("rank_by") == "relative_wis" else "rank"
    search = {"searchFilter": children}
    if order in logged:
        search |= {"orderByKey": f"metrics.`{order}`", "orderByAsc": "true"}
    view = search | {
        "orderByAsc": order in logged,
        "selectedColumns": columns,
        "columnOrder": columns,
        "columnWidths": dict.fromkeys(columns, 110),
        "runsExpanded": {run_id: True},
    }
    with suppress(Exception):  # a read-only store still gets the filter and the order
        client.set_experiment_tag(experiment, f"mlflow.sharedViewState.{VIEW}", json.dumps(view))
        search = {"viewStateShareKey": VIEW}
    query = urlencode(search | {"workflowType": "machine_learning"}, quote_via=quote)
    return f"/#/experiments/{experiment}/runs?{query}"

"""A suite on a real Dask scheduler and workers on loopback."""

from pathlib import Path

import pandas as pd

import epiarena as ea
from epiarena.entrants.flat import BASELINES
from tests.evaluation.execution.test_cluster import dask  # noqa: F401

SUITE = """
models = ["naive"]
tasks = [
  { name = "early", dataset = "cholera-1849", horizon = 7, origins = 2, end = 1849-08-01 },
  { name = "late", dataset = "cholera-1849", horizon = 7, origins = 2 },
]
"""


def test_every_task_runs_on_the_cluster_and_scores_as_it_does_here(dask, tracking_uri):  # noqa: F811
    from distributed import Client, get_task_stream

    address, *_ = dask
    Path("two.toml").write_text(SUITE)
    with Client(address, timeout=120) as client, get_task_stream(client) as stream:
        remote = ea.suite("two.toml", scheduler=address, tracking_uri=tracking_uri)
    assert len(stream.data) >= 2 * 2 * len(BASELINES)
    local = ea.suite("two.toml", out=Path("here"), tracking_uri=tracking_uri)
    tables = [suite.standings.by_task.drop(columns="seconds") for suite in (remote, local)]
    pd.testing.assert_frame_equal(*tables)

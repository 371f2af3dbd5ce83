"""MLflow as a way to compare runs, on a real server on loopback."""

import os
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from pathlib import Path

import pandas as pd
import pytest
from mlflow import MlflowClient

import epiarena as ea
from epiarena.experiments.compare import file_contest
from tests.support import ROOT

COUNTS = pd.read_csv(ROOT / "examples/outbreak.csv")
RELOAD = """
import sys, mlflow, pandas
mlflow.set_tracking_uri(sys.argv[1])
model = mlflow.pyfunc.load_model(sys.argv[2])
model.predict(None).to_parquet("same.parquet")
model.predict(pandas.read_csv(sys.argv[3])).to_parquet("newer.parquet")
"""


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    quiet = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    options = f"--host 127.0.0.1 --port {port} --workers 1 --backend-store-uri sqlite:///server.db"
    process = subprocess.Popen(
        [sys.executable, "-m", "mlflow", "server", *options.split()],
        cwd=folder,
        env=os.environ | quiet,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        for _ in range(600):
            try:
                direct.open(f"http://127.0.0.1:{port}/health", timeout=5).close()
                break
            except OSError:
                assert process.poll() is None, "the server stopped"
                time.sleep(0.2)
        yield f"http://127.0.0.1:{port}"
    finally:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def test_a_server_gets_runs_to_compare_and_a_model_that_loads_elsewhere(server):
    Path("mine.toml").write_text((ROOT / "examples/hospital.toml").read_text())
    run = ea.forecast(
        COUNTS[COUNTS["date"] < "2030-08-01"],
        "deaths",
        models=["ensemble", "mine.toml"],
        origins=2,
        horizon=7,
        tracking_uri=server,
    )
    Path("mine.toml").unlink()
    client = MlflowClient(server)
    experiment = [client.get_experiment_by_name(run.manifest["name"]).experiment_id]
    board = run.leaderboard.set_index("model")

    wanted = "tags.target = 'deaths' and tags.dataset = 'data'"
    ranked = client.search_runs(experiment, wanted, order_by=["metrics.relative_wis"])
    assert [child.data.tags["model"] for child in ranked] == list(board.index)
    (own,) = client.search_runs(experiment, "tags.family = 'compartment'")
    assert own.data.metrics["rmse"] == pytest.approx(board.at["mine", "rmse"])
    assert run.manifest["data_hash"].startswith(own.inputs.dataset_inputs[0].dataset.digest)
    steps = client.get_metric_history(own.info.run_id, "mae_by_horizon")
    expected = run.scores.by_horizon.query("model == 'mine'").set_index("horizon")["mae"]
    assert {step.step: step.value for step in steps} == pytest.approx(expected.to_dict())

    parent = own.data.tags["mlflow.parentRunId"]
    page = Path(client.download_artifacts(parent, "report.html", "."))
    assert page.read_bytes() == (run.folder / "report.html").read_bytes()
    assert [file for file in client.list_artifacts(parent, "figures") if file.path.endswith("png")]

    arguments = [server, f"runs:/{parent}/model", ROOT / "examples/outbreak.csv"]
    subprocess.run([sys.executable, "-c", RELOAD, *arguments], check=True)
    pd.testing.assert_frame_equal(pd.read_parquet("same.parquet"), run.forecast, rtol=1e-12)
    assert pd.read_parquet("newer.parquet")["date"].min() == pd.Timestamp("2030-08-16")


def test_the_forecast_itself_sees_a_release_that_came_after_the_last_date():
    dates = pd.date_range("2024-01-01", periods=40)
    table = pd.DataFrame(
        {"date": dates, "as_of": dates + pd.Timedelta(days=2), "cases": 5 + dates.day % 3}
    )
    contest = file_contest("forecast", table, "cases", ["naive"], {})
    earlier, last = (contest.panel.until(origin)["cases"][0] for origin in contest.origins[-2:])
    assert pd.isna(earlier[-2:]).all()
    assert list(last) == list(table["cases"])

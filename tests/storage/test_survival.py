import errno
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from epiarena import EpiarenaError, open_run
from epiarena.evaluation import backtest as evaluator
from epiarena.evaluation.execution.backends import local_backend
from epiarena.experiments.config import Data, Experiment
from epiarena.experiments.contest import contest_for
from epiarena.experiments.cycle import execute, publish, rebuild
from epiarena.forecasters.adapters.local import LocalForecaster
from epiarena.storage import backtests
from epiarena.storage.claims import held
from tests.support import command, panel_of

COUNTS = np.random.default_rng(0).poisson(500, 60)
OUT = Path("out")
EXPERIMENT = """
targets = ["cases"]
models = ["naive", "gated.py:Gated"]
data = { dataset = "simulated", locations = ["Coast"] }
backtest = { horizon = 3, origins = 4, first_origin = 2030-05-04, step = 7 }
"""
GATED = """
import os, time
import numpy as np
from filelock import FileLock
from epiarena.forecasters.adapters.local import LocalForecaster

class Gated(LocalForecaster):
    def project(self, history, task, estimate):
        if os.environ.get("HANG") and str(history.dates[-1].date()) > "2030-05-11":
            with FileLock("worker.lock"):
                open("hanging", "w").close()
                time.sleep(300)
        return {"cases": np.random.default_rng(task.seed).uniform(0, 99, (task.horizon, 23))}
"""


@pytest.fixture
def in_process(monkeypatch):
    """Saves starting a worker for each of many small runs."""
    monkeypatch.setattr(evaluator, "local_backend", lambda *_: local_backend(1, None))


@pytest.fixture
def closed_port(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{reserved.getsockname()[1]}"


def contest(counts=COUNTS, file=None, **changes):
    experiment = Experiment(name="t", targets=["cases"], models=["naive"], data=Data(file=file))
    plan = {"horizon": 3, "origins": 3, "step": 7, "first_origin": "2021-02-01"}
    panel = panel_of(cases=counts, deaths=counts)
    return contest_for(experiment.changed(**plan | changes), panel, Path())


def run(*arguments, **changes):
    return execute(contest(*arguments, **changes), OUT, 1, None)


def forecasts(folder):
    return pd.read_parquet(Path(folder, "forecasts.parquet"))


def start_until_it_hangs(arguments):
    process = subprocess.Popen(
        arguments,
        env=os.environ | {"HANG": "1"},
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A shell's background jobs inherit an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not Path("hanging").exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)
    Path("hanging").unlink()
    return process


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
def test_a_killed_run_resumes_to_identical_forecasts(closed_port):
    from filelock import FileLock

    Path("trial.toml").write_text(EXPERIMENT)
    Path("gated.py").write_text(GATED)
    base = command("run", "trial.toml", "--jobs", 1, "--tracking-uri", closed_port, "--out")

    process = start_until_it_hangs([*base, "broken"])
    process.kill()
    # Both wait on the worker: it holds this lock and the other end of stderr.
    FileLock("worker.lock").acquire(timeout=60).__exit__(None, None, None)
    assert process.communicate(timeout=60)[1] == ""
    assert not Path("broken/forecasts.parquet").exists()

    process = start_until_it_hangs([*base, "broken"])
    os.killpg(process.pid, signal.SIGINT)
    (line,) = process.communicate(timeout=60)[1].splitlines()
    assert "the same command resumes" in line
    assert process.returncode != 0

    for out in ("broken", "whole"):
        subprocess.run([*base, out], check=True, capture_output=True)
    pd.testing.assert_frame_equal(forecasts("broken"), forecasts("whole"), check_exact=True)
    assert forecasts("broken")["model"].nunique() == 3
    assert json.loads(Path("broken/manifest.json").read_text())["reused"] == 4 + 2


def test_only_what_changed_is_fitted_again(in_process):
    def reused(*arguments, **changes):
        return run(*arguments, **changes).manifest["reused"]

    assert reused() == 0
    assert reused(models=["naive", "seasonal-naive"]) == 6
    assert reused() == 6
    assert len(list(OUT.glob(".checkpoints/*"))) == 6
    assert reused(np.append(COUNTS, 5)) == 6
    # Of the origins at 30, 37 and 44, only the first comes before this revision.
    assert reused(COUNTS + (np.arange(60) == 33)) == 2
    for change in ({"seed": 1}, {"horizon": 2}, {"window": 20}, {"device": "cpu"}):
        run()
        assert reused(**change) == 0, change


def test_new_library_versions_are_not_answered_from_saved_work(in_process, monkeypatch):
    run()
    monkeypatch.setattr("epiarena.storage.manifest._version", lambda library: "99")
    assert run().manifest["reused"] == 0


def test_a_combination_is_reused_until_its_members_change(in_process):
    def blend(*members):
        return run(models=["ensemble"], options={"ensemble": {"members": members}})

    first = blend("naive", "recent-mean").backtest.entries["ensemble"].values
    assert blend("naive", "recent-mean").manifest["reused"] == len(list(OUT.glob(".check*/*")))
    other = blend("seasonal-naive", "recent-mean").backtest.entries["ensemble"].values
    assert not np.array_equal(first, other, equal_nan=True)


def test_damaged_checkpoints_are_made_again(in_process):
    whole = forecasts(run().folder)
    cut, flipped, swapped, source, *_ = OUT.glob(".checkpoints/*")
    cut.write_bytes(cut.read_bytes()[:50])
    flipped.write_bytes(flipped.read_bytes()[:-8] + bytes(8))
    shutil.copy(source, swapped)
    assert run().manifest["reused"] == 3
    pd.testing.assert_frame_equal(forecasts(OUT), whole, check_exact=True)


class Unlucky(LocalForecaster):
    def project(self, history, task, estimate):
        if Path("unlucky").exists():
            if len(history) == 31:
                os._exit(1)
            if len(history) == 38:
                raise OSError(errno.ENOSPC, "No space left on device")
        return {"cases": np.ones((3, 23))}


def test_failures_that_may_pass_are_tried_again(monkeypatch):
    monkeypatch.setattr("cloudpickle.cloudpickle._PICKLE_BY_VALUE_MODULES", {__name__})
    chosen = contest()
    chosen = replace(chosen, lineup=replace(chosen.lineup, models={"recent-mean": Unlucky()}))
    Path("unlucky").touch()
    execute(chosen, OUT, 1, None)
    assert len(pd.read_csv(OUT / "failures.csv")) == 2
    Path("unlucky").unlink()
    assert execute(chosen, OUT, 1, None).manifest["reused"] == 1
    assert pd.read_csv(OUT / "failures.csv").empty


def test_a_full_disk_leaves_the_earlier_results_and_the_new_fits(in_process, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    earlier = forecasts(run().folder)
    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(backtests, "write_csv", full)
        run(models=["seasonal-naive"])
    assert "naive" in open_run(OUT).backtest.entries
    pd.testing.assert_frame_equal(forecasts(OUT), earlier)
    assert run(models=["seasonal-naive"]).manifest["reused"] == 6


def test_a_rerun_removes_stale_results_and_keeps_the_users_files(in_process):
    run()
    stale = OUT / "model-output/epiarena-dropped"
    stale.mkdir(parents=True)
    (OUT / "notes.txt").touch()
    run()
    assert not stale.exists()
    assert (OUT / "notes.txt").exists()
    OUT.rename("moved")
    assert execute(contest(), "moved", 1, None).manifest["reused"] == 6


def test_another_runs_folder_is_refused(in_process):
    for name in "abc":
        Path(name).mkdir()
        Path(name, "t.csv").touch()
    with pytest.raises(EpiarenaError, match="holds other files"):
        execute(contest(), "a", 1, None)
    assert list(Path("a").iterdir()) == [Path("a/t.csv")]

    run(file="a/t.csv")
    with pytest.raises(EpiarenaError, match=r"another run \(of cases"):
        run(file="a/t.csv", targets=["deaths"])
    with pytest.raises(EpiarenaError, match=r"another run \(on .*t.csv"):
        run(COUNTS * 2, file="b/t.csv")
    assert run(COUNTS * 2, file="a/t.csv").manifest["reused"] == 0
    assert run(np.append(COUNTS * 2, 1), file="c/t.csv").manifest["reused"] == 6


def test_a_folder_in_use_is_refused():
    with held(OUT), pytest.raises(EpiarenaError, match="Another epiarena is writing"):
        run()


def finished_runs(uri):
    from mlflow import MlflowClient

    client = MlflowClient(uri)
    ids = [client.get_experiment_by_name("t").experiment_id]
    return client.search_runs(ids, "run_name = 't' and status = 'FINISHED'")


def test_report_logs_a_run_whose_server_was_down(in_process, closed_port, tracking_uri, caplog):
    publish(run(), closed_port)
    assert "nothing answers" in caplog.text
    assert "epiarena report out" in caplog.text
    assert (OUT / "report.html").exists()
    for _ in range(2):
        rebuild(OUT, None, tracking_uri)
    assert len(finished_runs(tracking_uri)) == 1


def test_two_runs_share_a_new_database(in_process):
    uri = f"sqlite:///{Path('new/mlflow.db').resolve()}"
    for out in "ab":
        execute(contest(), out, 1, None)
    both = [
        subprocess.Popen(command("report", out, "--tracking-uri", uri), stderr=subprocess.PIPE)
        for out in "ab"
    ]
    assert [process.communicate()[1] for process in both] == [b"", b""]
    assert len(finished_runs(uri)) == 2

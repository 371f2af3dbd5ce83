import ctypes
import os
import signal
import threading
import time
from dataclasses import dataclass

import cloudpickle
import numpy as np
import pytest

from epiarena import Task
from epiarena.evaluation.backtest import backtest
from epiarena.evaluation.execution import worker_process
from epiarena.evaluation.execution.backends import local_backend
from epiarena.evaluation.execution.jobs import Job
from epiarena.forecasters.adapters.local import LocalForecaster
from tests.support import panel_of

PANEL = panel_of(cases=np.arange(30))
TASK = Task("cases", 2)
ORIGINS = PANEL.dates[[19, 20, 21]]


def calling(action):
    """A model that forecasts what `action` returns from the middle origin, and 1 otherwise."""

    @dataclass(frozen=True)
    class Model(LocalForecaster):
        reporting = False

        def project(self, history, task, estimate):
            return {"cases": np.full((2, 23), action() if len(history) == 21 else 1.0)}

    return Model()


def test_a_fault_costs_only_its_own_fit():
    lock = threading.Lock()
    faults = {
        "ZeroDivisionError": lambda: 1 / 0,
        "NaN": lambda: np.nan,
        "time limit of 3 s": lambda: time.sleep(600),
        "exit code 7": lambda: os._exit(7),
        "SIGKILL": lambda: os.kill(os.getpid(), signal.SIGKILL),
        "SIGSEGV": lambda: ctypes.string_at(0),
    }
    models = {name: calling(action) for name, action in faults.items()}
    models["unsendable"] = calling(lambda: lock.locked())
    models["threads"] = calling(lambda: float(os.environ["OPENBLAS_NUM_THREADS"]))
    result = backtest(PANEL, models, TASK, ORIGINS, jobs=2, time_limit=3)

    failures = result.failures.set_index("model")
    assert sorted(failures.index) == sorted([*faults, *["unsendable"] * 3])
    for name in faults:
        assert name in failures.loc[name, "reason"]
        np.testing.assert_array_equal(result.quantiles(name, "cases")[:, 0, 0, 0], [1, np.nan, 1])
    assert (result.quantiles("threads", "cases") == 1).all()


@pytest.mark.parametrize(("limit", "here"), [(None, True), (600, False)])
def test_one_job_stays_in_this_process_unless_there_is_a_limit(limit, here):
    result = backtest(PANEL, {"pid": calling(os.getpid)}, TASK, ORIGINS, time_limit=limit)
    assert result.failures.empty
    assert (result.quantiles("pid", "cases")[1, 0, 0, 0] == os.getpid()) == here


def test_jobs_are_taken_lazily_and_an_idle_workers_death_is_nobodys_fault():
    jobs = iter([Job(calling(os.getpid), TASK, (PANEL.until(ORIGINS[1]),)) for _ in range(3)])
    with local_backend(1, 600) as backend:
        outcomes = backend(jobs)
        pid = int(next(outcomes)[1].forecasts[0].values.max())
        os.kill(pid, signal.SIGKILL)
        (second,) = next(outcomes)[1].forecasts
    assert not second.failures
    assert second.values.max() != pid
    assert len(list(jobs)) == 1


def test_a_busy_orphan_ends_though_its_parents_id_stays():
    """As on Windows, where all that shows of a parent's death is that its pipes close."""
    process, pipe = worker_process.start()
    try:
        assert pipe.recv()[0] == worker_process.READY
        job = Job(calling(lambda: time.sleep(600)), TASK, (PANEL.until(ORIGINS[1]),))
        pipe.send_bytes(cloudpickle.dumps(job))
        assert pipe.recv()[0] == worker_process.BEGUN
        process.lifeline.close()
        process.join(60)
        assert process.exitcode == 1
    finally:
        worker_process.stop(process)

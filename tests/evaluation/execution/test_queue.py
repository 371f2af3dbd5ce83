"""Several backtests in one queue, on a backend that finishes jobs in an order of our choosing."""

import weakref

import numpy as np
import pytest

import epiarena as ea
from epiarena.evaluation.backtest import Backtesting, backtest
from epiarena.evaluation.execution.jobs import run_job
from epiarena.evaluation.execution.queue import Queued, work_through
from tests.support import panel_of

PANEL = panel_of(period=7, cases=np.random.default_rng(0).poisson(200, 40))
TASK, ORIGINS = ea.Task(["cases"], 2, as_reported=True), PANEL.dates[[25, 30, 35]]
MEMBERS = {name: ea.model(name) for name in ("naive", "recent-mean")}
MODELS = {"both": ea.model("ensemble", members=MEMBERS), "naive": MEMBERS["naive"]}


def fits():
    return Backtesting(PANEL, MODELS, TASK, ORIGINS, None, {})


def two_workers(ends, idle=lambda: None):
    """`ends` is the position of the running job that ends next. At -1 the oldest straggles."""

    def backend(jobs):
        running = []
        while True:
            while len(running) < 2 and (job := next(jobs, None)):
                running.append(job)
            if not running:
                return
            if len(running) < 2:
                idle()
            job = running.pop(ends)
            yield job, run_job(job)

    return backend


@pytest.mark.parametrize("ends", [0, -1], ids=["in turn", "straggler"])
def test_no_worker_idles_while_a_backtest_waits_and_the_order_changes_no_forecast(ends):
    waiting, results, alive = [fits() for _ in range(4)], [], weakref.WeakSet()
    total, waiting_when_idle, most_alive = 4 * waiting[0].left, set(), []

    def begun(own):
        alive.add(own)
        most_alive.append(len(alive))
        return Queued(own, None, lambda: results.append(own.result()))

    backend = two_workers(ends, lambda: waiting_when_idle.add(len(waiting)))
    work_through((begun(waiting.pop()) for _ in range(4)), backend, total, None)

    assert waiting_when_idle == {0}
    assert max(most_alive) < 4
    alone = backtest(PANEL, MODELS, TASK, ORIGINS).quantiles("both", "cases")
    assert np.isfinite(alone).all()
    assert [np.array_equal(own.quantiles("both", "cases"), alone) for own in results] == [True] * 4


def test_a_combination_waits_only_for_the_forecasts_that_it_needs():
    own = fits()
    members = list(iter(own.take, None))
    straggler = next(at for at, (fit, _) in enumerate(members) if fit[1] == (ORIGINS[-1],))
    del members[straggler]
    for fit, job in members:
        own.record(fit, run_job(job))
    assert sorted(fit[1][0] for fit, _ in iter(own.take, None)) == list(ORIGINS[:-1])

"""Jobs on a Dask cluster. Each carries its model and its data, so no file system is shared."""

import asyncio
import logging
import multiprocessing
import pickle
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import cloudpickle

from epiarena._version import __version__
from epiarena.errors import EpiarenaError, describe
from epiarena.evaluation.execution.jobs import Job, Outcome, interrupted
from epiarena.evaluation.execution.workers import Workers

CONNECT_SECONDS = 10
WORKER_WAIT_SECONDS = 120
JOBS_PER_THREAD = 2

# On a Dask worker: the process that runs fits for each run and thread.
_PROCESSES: dict[tuple[str, int], Workers] = {}


@contextmanager
def cluster_backend(address: str, time_limit: float | None) -> Iterator[Any]:
    run = uuid.uuid4().hex
    with _connect(address) as client:
        try:
            yield partial(_run, client, run, time_limit)
        finally:
            if client.status == "running":
                with suppress(Exception):  # the cluster may be what failed
                    client.run(_stop_processes, run)


def check_workers(address: str, check: Callable[[], object]) -> None:
    """Call `check` on each worker, and pass on an `EpiarenaError` with the worker's address."""
    with _connect(address) as client, _explained(client):
        _threads(client)
        for worker, answer in client.run(check, on_error="return").items():
            if isinstance(answer, EpiarenaError):
                raise EpiarenaError(f"On the worker at {worker}: {answer}")
            if isinstance(answer, Exception):
                raise answer


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise EpiarenaError(
            "--scheduler needs Dask. Run: pip install 'dask[distributed]'"
        ) from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError):
        raise EpiarenaError(
            f"No Dask scheduler answers at {address}. Start one with 'dask scheduler', "
            "and give the address that it prints."
        ) from None
    logging.getLogger("distributed.client").addFilter(_is_news)
    with client:
        yield client


def _is_news(record: logging.LogRecord) -> bool:
    """Dask logs a traceback when closing a client ends its search for a lost scheduler."""
    return not (record.exc_info and record.exc_info[0] is asyncio.CancelledError)


@contextmanager
def _explained(client: Any) -> Iterator[None]:
    """Any call to Dask can be the one that finds the scheduler gone, each with its own error."""
    from distributed.comm import CommClosedError

    try:
        yield
    except EpiarenaError:
        raise
    except Exception as error:
        if client.status != "running" or isinstance(error, CancelledError | CommClosedError):
            raise EpiarenaError(
                "The connection to the Dask scheduler was lost. Start the scheduler and its "
                "workers again, then give the same command to resume."
            ) from None
        raise EpiarenaError(
            f"The cluster failed ({describe(error)[:200]}). Check that every worker has "
            f"epiarena {__version__} and the model's packages, then give the same command."
        ) from None


def _run(
    client: Any, run: str, time_limit: float | None, jobs: Iterable[Job | None]
) -> Iterator[tuple[Job, Outcome]]:
    from distributed import KilledWorker, wait

    waiting = iter(jobs)
    running: dict[Any, Job] = {}
    while True:
        with _explained(client):
            room = JOBS_PER_THREAD * _threads(client)
        while len(running) < room and (job := next(waiting, None)) is not None:
            try:
                payload = cloudpickle.dumps(job)
            except Exception as error:
                yield job, interrupted(job, f"The model cannot be sent ({describe(error)}).")
                continue
            with _explained(client):
                future = client.submit(_fit, payload, run, time_limit, __version__, pure=False)
            running[future] = job
        if not running:
            return
        finished: Iterable[Any] = ()
        with _explained(client), suppress(TimeoutError):  # to notice workers that join or leave
            finished = wait(list(running), timeout=5, return_when="FIRST_COMPLETED").done
        for future in finished:
            job = running.pop(future)
            with _explained(client):
                try:
                    outcome = future.result()
                except KilledWorker:
                    reason = "Dask's workers died again and again during this fit."
                    outcome = interrupted(job, reason)
            yield job, outcome


def _threads(client: Any) -> int:
    try:
        client.wait_for_workers(1, timeout=WORKER_WAIT_SECONDS)
    except TimeoutError:
        raise EpiarenaError(
            "The cluster has no workers. Start some with 'dask worker ADDRESS', "
            "then give the same command to resume."
        ) from None
    return max(1, sum(client.nthreads().values()))


def _fit(payload: bytes, run: str, time_limit: float | None, version: str) -> Outcome:
    """A fit gets a process of its own, as it does locally: one thread, and safe to kill."""
    if version != __version__:
        raise EpiarenaError(
            f"A worker has epiarena {__version__}. Install {version} there, from the same clone or "
            "wheel as on this machine."
        )
    # Dask starts its workers as daemons, which may not have children. Ours die with their parent.
    multiprocessing.current_process().daemon = False
    process = _PROCESSES.setdefault((run, threading.get_ident()), Workers(1, time_limit))
    ((_, outcome),) = process.run([pickle.loads(payload)])
    return outcome


def _stop_processes(run: str) -> None:
    for key in [key for key in _PROCESSES if key[0] == run]:
        _PROCESSES.pop(key).close()

"""Where jobs run. A backtest knows only this interface, so a cluster can stand behind it too."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Protocol, TypeAlias

import joblib

from epiarena.errors import EpiarenaError
from epiarena.evaluation.execution.jobs import Job, Outcome, run_job
from epiarena.evaluation.execution.workers import Workers

Backend: TypeAlias = Callable[[Iterable[Job | None]], Iterable[tuple[Job, Outcome]]]
"""Gives each job back with its outcome, in any order, and takes a job only when it has room.

None in place of a job means that there is none until one that is running has been given back.
"""


class Saved(Protocol):
    """Outcomes kept from earlier runs."""

    def load(self, job: Job) -> Outcome | None: ...

    def save(self, job: Job, outcome: Outcome) -> None:
        """Keep the outcome of a job that `load` did not have."""


def in_process(jobs: Iterable[Job | None]) -> Iterator[tuple[Job, Outcome]]:
    return ((job, run_job(job)) for job in jobs if job)


@contextmanager
def local_backend(count: int, time_limit: float | None) -> Iterator[Backend]:
    """`count` workers, or one for each core if it is -1. Only a worker can be stopped on time."""
    if count == 0:
        raise EpiarenaError("jobs is 0. Give 1 or more, or -1 for every core.")
    if time_limit is not None and not time_limit > 0:
        raise EpiarenaError(f"The time limit is {time_limit}. Give a positive number of seconds.")
    if count == 1 and time_limit is None:
        yield in_process
        return
    count = count if count > 0 else max(1, joblib.cpu_count() + 1 + count)
    with closing(Workers(count, time_limit)) as workers:
        yield workers.run

"""Worker processes that hold one job each, so that a hang or a crash costs that job alone."""

import math
import signal
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from multiprocessing.connection import wait
from typing import Any

import cloudpickle

from epiarena.errors import EpiarenaError, describe
from epiarena.evaluation.execution import worker_process
from epiarena.evaluation.execution.jobs import Job, Outcome, interrupted, run_job
from epiarena.evaluation.execution.worker_process import BEGUN, BROKEN, DONE, READY
from epiarena.forecasters import baselines
from epiarena.forecasters.reporting.layer import unwrapped

LOADING_SECONDS = 600.0
"""Allowed for starting a worker and importing a model, apart from the limit on the fit."""
POLL_SECONDS = 0.2
START_SECONDS = 0.5


class Workers:
    """Processes start when first needed and last until `close`."""

    def __init__(self, count: int, time_limit: float | None) -> None:
        self._slots = [_Slot(time_limit or math.inf) for _ in range(count)]
        self._spare_seconds = min(START_SECONDS, time_limit or math.inf)

    def run(self, jobs: Iterable[Job | None]) -> Iterator[tuple[Job, Outcome]]:
        waiting = iter(jobs)
        while True:
            for slot in self._slots:
                while slot.job is None and (job := next(waiting, None)) is not None:
                    if self._is_quicker_here(job):
                        outcome = run_job(job)
                        self._spare_seconds -= outcome.seconds
                        yield job, outcome
                        continue
                    try:
                        payload = cloudpickle.dumps(job)
                    except Exception as error:
                        reason = f"The model cannot be sent to a worker ({describe(error)})."
                        yield job, interrupted(job, reason)
                    else:
                        slot.give(job, payload)
            busy = [slot for slot in self._slots if slot.job is not None]
            if not busy:
                return
            wait([slot.pipe for slot in busy], POLL_SECONDS)
            yield from filter(None, (slot.check() for slot in busy))

    def _is_quicker_here(self, job: Job) -> bool:
        """Our baselines cannot hang, and on a small file all end before a worker could start."""
        is_baseline = type(unwrapped(job.model)).__module__ == baselines.__name__
        is_unstarted = all(slot.process is None for slot in self._slots)
        return is_baseline and is_unstarted and self._spare_seconds > 0

    def close(self) -> None:
        for slot in self._slots:
            slot.stop()


class _Slot:
    """A place for one job, whose process is replaced whenever it is lost."""

    def __init__(self, time_limit: float) -> None:
        self.time_limit = time_limit
        self.process: Any = None
        self.pipe: Any = None
        self.job: Job | None = None
        self.ready = False

    def give(self, job: Job, payload: bytes, retried: bool = False) -> None:
        self.job, self.payload, self.retried = job, payload, retried
        self.begun, self.since = False, time.monotonic()
        if self.process is None:
            self.process, self.pipe = worker_process.start()
        elif self.ready:
            self._send()

    def check(self) -> tuple[Job, Outcome] | None:
        """The job and its outcome, once it has one."""
        job = self.job
        assert job is not None
        # Asked first, so that whatever a worker said before it died is still read.
        alive = self.process.is_alive()
        try:
            outcome = self._read(job)
        except (EOFError, OSError):
            self.process.join(1)  # for its exit code
            outcome, alive = None, False
        if outcome is None:
            outcome = self._overdue(job) if alive else self._died(job)
        if outcome is None:
            return None
        self.job = None
        return job, outcome

    def stop(self) -> str:
        """The last words of any program that was running are returned."""
        said = ""
        if self.process is not None:
            said = worker_process.stop(self.process)
            self.pipe.close()
        self.process, self.ready = None, False
        return said

    def _send(self) -> None:
        with suppress(OSError):  # `check` finds out that it has died
            self.pipe.send_bytes(self.payload)

    def _read(self, job: Job) -> Outcome | None:
        while self.pipe.poll():
            word, content = self.pipe.recv()
            if word == READY:
                self.ready = True
                self._send()
            elif word == BEGUN:
                self.begun, self.since = True, time.monotonic()
            elif word == DONE:
                return content
            elif word == BROKEN:
                return interrupted(job, content)
        return None

    def _overdue(self, job: Job) -> Outcome | None:
        seconds = time.monotonic() - self.since
        if seconds <= (self.time_limit if self.begun else LOADING_SECONDS):
            return None
        said = self.stop()
        if not self.begun:
            return interrupted(job, f"The model did not load in {LOADING_SECONDS:g} s.")
        reason = f"The fit passed the time limit of {self.time_limit:g} s. Raise --time-limit."
        return interrupted(job, reason + said, seconds)

    def _died(self, job: Job) -> Outcome | None:
        how, started = _ending(self.process.exitcode), self.ready
        self.stop()
        if not self.begun and not self.retried:
            # The fit had not begun, so the job may not be to blame.
            self.give(job, self.payload, retried=True)
            return None
        if not started:
            raise EpiarenaError(
                f"A worker process could not start ({how}). Check the free memory, "
                "then give the same command again."
            )
        reason = f"Its worker process died ({how}): the model crashed or ran out of memory."
        return interrupted(job, reason, time.monotonic() - self.since)


def _ending(code: int | None) -> str:
    if code is not None and -code in set(signal.Signals):
        return signal.Signals(-code).name
    return f"exit code {code}"

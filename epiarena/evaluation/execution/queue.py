"""One queue of jobs for any number of backtests, so that no worker waits for a straggler."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Protocol

from epiarena.evaluation.execution.backends import Backend, Saved
from epiarena.evaluation.execution.jobs import Job, Outcome


class Fits(Protocol):
    """The fits of one backtest. Some can begin only when others have ended."""

    @property
    def left(self) -> int:
        """How many have no outcome yet."""

    def take(self) -> tuple[Any, Job] | None:
        """A fit that can begin and its job, if there is one."""

    def record(self, fit: Any, outcome: Outcome) -> None: ...


@dataclass(frozen=True, eq=False)
class Queued:
    fits: Fits
    saved: Saved | None = None
    finish: Callable[[], None] = lambda: None
    """Called when every fit has its outcome. The queue then lets go of the backtest."""


def work_through(
    backtests: Iterable[Queued],
    backend: Backend,
    total: int,
    progress: Callable[[int, int], None] | None,
) -> None:
    """A backtest is drawn only when the earlier ones have nothing for a free worker.

    So each that is open, but for the newest, keeps a worker busy, and few are in memory at once.
    """
    queue = _Queue(iter(backtests), total, progress)
    for job, outcome in backend(queue.jobs()):
        queue.hand_in(job, outcome)


class _Queue:
    def __init__(
        self, later: Iterator[Queued], total: int, progress: Callable[[int, int], None] | None
    ) -> None:
        self.later, self.total, self.progress = later, total, progress
        self.open: list[Queued] = []
        self.running: dict[Job, tuple[Queued, Any]] = {}
        self.done = 0

    def jobs(self) -> Iterator[Job | None]:
        while (job := self._next_job()) or self.open:
            yield job

    def hand_in(self, job: Job, outcome: Outcome) -> None:
        owner, fit = self.running.pop(job)
        if owner.saved:
            owner.saved.save(job, outcome)
        self._record(owner, fit, outcome)

    def _next_job(self) -> Job | None:
        while taken := self._take():
            owner, fit, job = taken
            if not (owner.saved and (outcome := owner.saved.load(job))):
                self.running[job] = owner, fit
                return job
            self._record(owner, fit, outcome)
        return None

    def _take(self) -> tuple[Queued, Any, Job] | None:
        for owner in self.open:
            if taken := owner.fits.take():
                return owner, *taken
        for owner in self.later:
            if taken := owner.fits.take():
                self.open.append(owner)
                return owner, *taken
            owner.finish()  # all its forecasts come from files
        return None

    def _record(self, owner: Queued, fit: Any, outcome: Outcome) -> None:
        owner.fits.record(fit, outcome)
        self.done += 1
        if self.progress:
            self.progress(self.done, self.total)
        if not owner.fits.left:
            self.open.remove(owner)
            owner.finish()

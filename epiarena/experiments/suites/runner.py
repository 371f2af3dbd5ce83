"""Running a suite's tasks, and ranking them as one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from epiarena.errors import EpiarenaError
from epiarena.evaluation.across_tasks import Standings, rank_tasks
from epiarena.evaluation.backtest import Backtest, backend_for
from epiarena.experiments.mlflow.suite_tracking import track_suite
from epiarena.experiments.plans.contest import Contest
from epiarena.experiments.publishing.backtests import write_outputs
from epiarena.experiments.publishing.figure_files import FIGURES
from epiarena.experiments.publishing.suites import write_suite_outputs
from epiarena.experiments.runner import Progress, execute, manifest_for
from epiarena.experiments.runs import Run, open_run
from epiarena.experiments.suites.builtin import SUITES
from epiarena.experiments.suites.config import load_suite, without_missing_peers
from epiarena.experiments.suites.contests import contests_of
from epiarena.experiments.suites.reference import BASELINES, REFERENCE
from epiarena.storage.claims import check_claim, held
from epiarena.storage.run_folder import default_folder
from epiarena.storage.suites import (
    SuiteManifest,
    check_suite_claim,
    claimed_for_suite,
    new_suite_manifest,
    read_suite_manifest,
    task_folder,
    write_suite_manifest,
)


@dataclass(frozen=True, eq=False)
class SuiteRun:
    """A finished suite and the folder that holds it."""

    folder: Path
    record: SuiteManifest
    runs: dict[str, Run]

    @property
    def backtests(self) -> dict[str, Backtest]:
        return {task: run.backtest for task, run in self.runs.items()}

    @cached_property
    def standings(self) -> Standings:
        return rank_tasks(self.backtests, self.record.reference, self.record.baselines)


def run_suite(
    source: str | Path,
    *,
    models: Sequence[str] | None = None,
    out: Path | None = None,
    jobs: int = 1,
    tracking_uri: str | None = None,
    progress: Progress | None = None,
    starting: Callable[[int, int, Contest], None] | None = None,
    **settings: Any,
) -> SuiteRun:
    """`starting` is told each task's number, their total and its contest."""
    suite, home = load_suite(source)
    suite = suite.model_copy(update={k: v for k, v in settings.items() if v is not None})
    notes: tuple[str, ...] = ()
    # A peer that the user asked for must not be dropped.
    if home == SUITES and not models:
        suite, notes = without_missing_peers(suite)
    folder = out or default_folder(suite.name)
    check_suite_claim(folder, suite.name)
    contests = contests_of(suite, home, models)
    for task, contest in contests.items():
        check_claim(task_folder(folder, task), manifest_for(contest), contest.panel)

    record = new_suite_manifest(suite.name, suite.description, REFERENCE, BASELINES)
    record = record.model_copy(update={"notes": notes})
    plan = next(iter(contests.values())).experiment.backtest
    runs = {}
    with (
        backend_for(jobs, plan.time_limit, plan.scheduler) as backend,
        claimed_for_suite(folder, record),
    ):
        for number, (task, contest) in enumerate(contests.items(), 1):
            if starting:
                starting(number, len(contests), contest)
            # No pruning: a quick try of one model must not cost hours of the others' saved fits.
            own = task_folder(folder, task)
            runs[task] = execute(contest, own, jobs, progress, backend=backend, prune=False)
        created = {task: run.record.created for task, run in runs.items()}
        record = record.model_copy(update={"tasks": created})
        write_suite_manifest(folder, record)
    return _published(SuiteRun(folder, record, runs), tracking_uri)


def rebuild_suite(folder: Path, rank_by: str | None, tracking_uri: str | None) -> SuiteRun:
    """Score a saved suite again, and log it if it is not yet in this tracking store."""
    if rank_by not in (None, "relative_wis"):
        raise EpiarenaError(f"{folder} holds a suite, ranked by relative_wis. Leave out --rank-by.")
    record = read_suite_manifest(folder)
    runs = {}
    for task, created in record.tasks.items():
        run = open_run(task_folder(folder, task))
        if isinstance(run, Run) and run.record.created == created:
            runs[task] = run
    # Tasks from two tries may have different models, or different versions of one.
    if not runs or len(runs) < len(record.tasks):
        raise EpiarenaError(
            f"The last run of the suite in {folder} did not finish. Give the same command again."
        )
    return _published(SuiteRun(folder, record, runs), tracking_uri)


def _published(suite: SuiteRun, tracking_uri: str | None) -> SuiteRun:
    with held(suite.folder):
        write_suite_outputs(suite.folder, suite.record, suite.runs, suite.standings)
        for run in suite.runs.values():
            with held(run.folder):
                # Figures are slow, so a task has them only once `epiarena report` has drawn them.
                write_outputs(run, figures=any((run.folder / FIGURES).glob("*.svg")))
        track_suite(suite.folder, suite.record, suite.runs, suite.standings, tracking_uri)
    return suite

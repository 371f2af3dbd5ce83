"""The one life cycle: claim the folder, do the work and save it, publish, and log to MLflow."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Protocol, TypeAlias, TypeVar, runtime_checkable

from epiarena.data.panel import Panel
from epiarena.errors import EpiarenaError
from epiarena.experiments.outputs import ForPaper, write_outputs
from epiarena.experiments.results import FitRun, Result, Run, SuiteRun, open_run
from epiarena.reports.common.paper import TableChoices
from epiarena.storage.claims import claimed, held
from epiarena.storage.mlflow import tracking
from epiarena.storage.mlflow.writer import Record
from epiarena.storage.run_folder import default_folder, write_manifest
from epiarena.storage.submissions import drop_needless_copies, set_aside

Progress: TypeAlias = Callable[[int, int], None]
"""It is told the number of fits done, and their total."""
R_co = TypeVar("R_co", bound=Result, covariant=True)


@runtime_checkable
class Watcher(Protocol):
    """A `Progress` that also hears of each stage, as the command line's does."""

    def __call__(self, done: int, total: int) -> None: ...

    def read(self, inferred: Sequence[str]) -> None:
        """How the user's file was read, before anything is fitted."""

    def task(self, heading: str, notes: Sequence[str]) -> None:
        """A suite's next task begins."""

    def saved(self, result: Result) -> None:
        """The results, before they are drawn and logged, which takes longer."""


class Work(Protocol[R_co]):
    """A backtest, a suite or a study that is ready to run."""

    @property
    def name(self) -> str:
        """Of its folder under runs/, unless the user chooses one."""

    @property
    def panel(self) -> Panel | None:
        """The data, if they can tell a rerun on revised counts from another run."""

    def manifest(self) -> Any:
        """Check all that can be checked before a folder is claimed, and describe the work."""

    def do(self, folder: Path, manifest: Any, jobs: int, progress: Progress | None) -> R_co:
        """Do it, and save its results in a folder that is claimed for it."""


def carry_out(
    work: Work[R_co],
    out: str | Path | None,
    jobs: int,
    tracking_uri: str | None,
    progress: Progress | None,
    written: Callable[[R_co], None] | None = None,
) -> R_co:
    """`written` is called once the result's files are written, while the folder is still held."""
    result = execute(work, out, jobs, progress)
    try:
        if isinstance(progress, Watcher):
            progress.saved(result)
    finally:  # the reader of a pipe may have gone
        publish(result, tracking_uri, None, written)
    return result


def folder_for(work: Work[Result], out: str | Path | None) -> Path:
    return Path(out) if out else default_folder(work.name)


def execute(work: Work[R_co], out: str | Path | None, jobs: int, progress: Progress | None) -> R_co:
    manifest = work.manifest()
    folder = folder_for(work, out)
    with claimed(folder, manifest, work.panel):
        return work.do(folder, manifest, jobs, progress)


def publish(
    result: Result,
    tracking_uri: str | None,
    paper: ForPaper | None = None,
    written: Callable[[Any], None] | None = None,
) -> None:
    """Write what is made from saved results, then log the folder."""
    with held(result.folder):
        if isinstance(result, Run):
            set_aside(result.folder, result.record)
        write_outputs(result, paper)
        if isinstance(result, Run):
            drop_needless_copies(result.folder, result.record)
        if written:
            written(result)
        tracking.track(result.folder, _record(result), tracking_uri)


def _record(result: Result) -> Record:
    folder = result.folder
    match result:
        case Run():
            return tracking.backtest_record(folder, result.record, result.backtest, result.scores)
        case FitRun():
            return tracking.study_record(folder, result.record, result.tables)
        case SuiteRun():
            tasks = {task: run.record for task, run in result.runs.items()}
            return tracking.suite_record(folder, result.record, tasks, result.standings)


def rebuild(
    folder: Path,
    rank_by: str | None = None,
    tracking_uri: str | None = None,
    *,
    columns: Sequence[str] = (),
    caption: str = "",
    label: str = "",
    pdf: bool = False,
) -> Result:
    """Score saved results again, and log them if they are not yet in this tracking store."""
    saved = open_run(folder)
    if columns or caption or label:
        if isinstance(saved, FitRun):
            raise EpiarenaError(
                f"{folder} holds a fit, which has no leaderboard. "
                "Leave out --columns, --caption and --label."
            )
        saved.latex(columns, label=label)  # A table that is refused must change nothing.
    if rank_by:
        saved = _ranked_by(saved, rank_by)
    publish(saved, tracking_uri, ForPaper(TableChoices(columns, caption, label), pdf))
    return saved


def _ranked_by(saved: Result, rank_by: str) -> Result:
    folder = saved.folder
    if isinstance(saved, FitRun):
        raise EpiarenaError(f"{folder} holds a fit, which has no ranking. Leave out --rank-by.")
    if isinstance(saved, SuiteRun):
        if rank_by == "relative_wis":
            return saved
        raise EpiarenaError(f"{folder} holds a suite, ranked by relative_wis. Leave out --rank-by.")
    configuration = saved.record.configuration | {"rank_by": rank_by}
    ranked = replace(saved, record=saved.record.changed(configuration=configuration))
    _ = ranked.scores  # A ranking that is refused must not be saved.
    with held(folder):
        write_manifest(folder, ranked.record)
    return ranked

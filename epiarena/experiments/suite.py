"""`suite`: many tasks, one ranking."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from epiarena.data.datasets import DATASETS
from epiarena.data.datasets.download import DownloadFailed
from epiarena.data.reader.hints import Covariates
from epiarena.data.suffixes import has_suffix
from epiarena.data.toml import Table, read_toml, validate
from epiarena.entrants.catalogue import MODELS
from epiarena.entrants.external import is_forecast_file
from epiarena.entrants.flat import BASELINES, REFERENCE, Flat
from epiarena.entrants.foundation.record import pretraining_notes
from epiarena.entrants.prefixes import how_to_install, is_installed, is_prefixed, prefix_of
from epiarena.entrants.programs.named import why_missing
from epiarena.entrants.tuned import TUNED
from epiarena.errors import EpiarenaError, check_among, suggest
from epiarena.evaluation.backtest import Backtesting
from epiarena.evaluation.covariate_tests import WithAndWithout
from epiarena.evaluation.execution.queue import Queued, work_through
from epiarena.experiments.builtin import SUITES, suites
from epiarena.experiments.compare import DEFAULT_MODELS, file_contest
from epiarena.experiments.config import BacktestTable, Data, Experiment, check_options
from epiarena.experiments.contest import Contest
from epiarena.experiments.cycle import Progress, Watcher, carry_out
from epiarena.experiments.lineup import line_up, located
from epiarena.experiments.results import Run, SuiteRun
from epiarena.forecasters.base import Device
from epiarena.storage.checkpoints import Checkpoints
from epiarena.storage.claims import check_claim, claimed
from epiarena.storage.manifest import SuiteManifest, new_suite_manifest
from epiarena.storage.run_folder import (
    default_folder,
    folder_name,
    task_folder,
    write_suite_manifest,
)

SHARED_BY_TASKS = ("time_limit", "scheduler", "paths")


class TaskTable(Data, BacktestTable):
    """One of [[tasks]]: the keys of an experiment's [data] and [backtest] in one table."""

    name: str = ""
    target: str | None = None
    disease: str | dict[str, Any] = {}
    source: str = ""
    """Who collected the data. Tasks from one source count as one in the tests."""
    route: str = ""
    """How the disease is transmitted, in the suite's own words."""

    @property
    def label(self) -> str:
        return self.name or self.dataset or Path(self.file or "").stem


class Suite(Table):
    name: str
    description: str = ""
    models: tuple[str, ...] = ()
    options: dict[str, dict[str, Any]] = {}
    seed: int = 0
    device: Device = "auto"
    time_limit: float | None = None
    scheduler: str | None = None
    paths: int | None = None
    covariates: Covariates = None
    """For the tasks that have no such key of their own."""
    tasks: tuple[TaskTable, ...] = ()


def suite(
    name: str | Path,
    *,
    models: Sequence[str] | None = None,
    out: str | Path | None = None,
    jobs: int = 1,
    tracking_uri: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> SuiteRun:
    """Run a built-in suite or a suite file, as `epiarena suite` does.

    `settings` are the command's other options, such as `seed=1`.
    """
    chosen, home = load_suite(name, **settings)
    models = models.split(",") if isinstance(models, str) else models and list(map(str, models))
    notes: tuple[str, ...] = ()
    # A peer that the user asked for must not be dropped.
    if home == SUITES and not models:
        chosen, notes = without_missing_peers(chosen)
    record = new_suite_manifest(chosen.name, chosen.description, REFERENCE, BASELINES, notes)
    # Reading every task's data takes a while, so a folder that is not ours is refused first.
    check_claim(Path(out) if out else default_folder(chosen.name), record, None)
    unavailable: dict[str, str] = {}

    def pass_over(task: str, error: DownloadFailed) -> None:
        unavailable[task] = str(error)
        if isinstance(progress, Watcher):
            progress.task(f"Going on without {task}.", [str(error)])
        else:
            logging.getLogger("epiarena").warning("Going on without %s. %s", task, error)

    contests = contests_of(chosen, home, models, pass_over)
    if not contests:
        raise EpiarenaError(f"No task has its data. {next(iter(unavailable.values()))}")
    lineup = next(iter(contests.values())).lineup
    about = {
        "notes": (*notes, *pretraining_notes(lineup.models.values())),
        "sources": {task.label: task.source for task in chosen.tasks if task.source},
        "routes": {task.label: task.route for task in chosen.tasks if task.route},
        "unavailable": unavailable,
    }
    work = _Contests(record.model_copy(update=about), contests)
    return carry_out(work, out, jobs, tracking_uri, progress)


@dataclass(frozen=True, eq=False)
class _Contests:
    """A suite that is ready to run."""

    record: SuiteManifest
    by_task: dict[str, Contest]
    panel = None

    @property
    def name(self) -> str:
        return self.record.name

    def manifest(self) -> SuiteManifest:
        for contest in self.by_task.values():
            contest.manifest()
        return self.record

    def do(
        self, folder: Path, manifest: SuiteManifest, jobs: int, progress: Progress | None
    ) -> SuiteRun:
        for task, contest in self.by_task.items():
            check_claim(task_folder(folder, task), contest.manifest(), contest.panel)
        waiting = {task: contest.fits() for task, contest in self.by_task.items()}
        total = sum(fits.left for fits in waiting.values())
        runs: dict[str, Run] = {}

        def in_turn(claims: ExitStack) -> Iterator[Queued]:
            for number, (task, contest) in enumerate(self.by_task.items(), 1):
                if isinstance(progress, Watcher):
                    _announce(
                        progress, f"Task {number} of {len(self.by_task)}", contest, manifest.notes
                    )
                yield _begun(contest, waiting.pop(task), task_folder(folder, task), claims, runs)

        # The time limit and the scheduler are the same for all tasks.
        workers = next(iter(self.by_task.values())).workers(folder, jobs)
        with ExitStack() as claims, workers as backend:
            work_through(in_turn(claims), backend, total, progress)
        created = {task: runs[task].record.created for task in self.by_task}
        record = manifest.model_copy(update={"tasks": created})
        write_suite_manifest(folder, record)
        return SuiteRun(folder, record, {task: runs[task] for task in self.by_task})


def _begun(
    contest: Contest,
    fits: Backtesting | WithAndWithout,
    folder: Path,
    claims: ExitStack,
    runs: dict[str, Run],
) -> Queued:
    """A task with its folder claimed. At its end it is saved, and joins the `runs`."""
    manifest, claim = contest.manifest(), claims.enter_context(ExitStack())
    claim.enter_context(claimed(folder, manifest, contest.panel))
    # Never pruned: a quick try of one model must not cost hours of the others' saved fits.
    checkpoints = Checkpoints(folder, manifest.versions)

    def finish() -> None:
        with claim:
            record = manifest.changed(reused=checkpoints.reused)
            runs[contest.name] = contest.save(folder, record, fits.result())

    return Queued(fits, checkpoints, finish)


def _announce(watcher: Watcher, count: str, contest: Contest, shared: Sequence[str]) -> None:
    """The `shared` notes are of all tasks, and come once, after the leaderboard."""
    experiment, simulated = contest.experiment, ", simulated" * contest.panel.simulated
    # A misread file would spoil the ranking, so its reading is shown as `compare` shows it.
    reading = contest.about["inferred"] if experiment.data.file else ()
    heading = f"{count}: {experiment.name} ({experiment.targets[0]}{simulated})"
    watcher.task(
        heading, [*reading, *(note for note in contest.lineup.notes if note not in shared)]
    )


def load_suite(source: str | Path, /, **settings: Any) -> tuple[Suite, Path]:
    """A built-in suite by name, or a user's by its path; and the folder for its paths."""
    path = Path(source)
    if not has_suffix(path, ".toml"):
        if str(source) not in suites():
            remedy = suggest(str(source), suites())
            raise EpiarenaError(f"'{source}' is no built-in suite or .toml file. {remedy}")
        path = SUITES / f"{source}.toml"
    content = read_toml(path)
    if "compartments" in content:
        raise EpiarenaError(f"{path} is a model. Try: epiarena suite diseases --models {path}")
    if "data" in content and "tasks" not in content:
        raise EpiarenaError(f"{path} is an experiment, with no [[tasks]]. Try: epiarena run {path}")
    suite = validate(Suite, {"name": path.stem} | content, str(path))
    given = {key: value for key, value in settings.items() if value is not None}
    suite = validate(Suite, dict(suite) | given, "Options")
    if "covariates" in given:  # the option holds for every task
        tasks = [task.model_copy(update={"covariates": suite.covariates}) for task in suite.tasks]
        suite = suite.model_copy(update={"tasks": tuple(tasks)})
    _check_tasks(suite, path)
    if suite.models:
        listed = (*suite.models, *BASELINES)
        check_options(Experiment(name=suite.name, models=listed, options=suite.options), path)
    elif suite.options:
        raise EpiarenaError(f"{path} has [options] but no 'models'. List the models to run.")
    for name in suite.options.keys() & BASELINES:
        raise EpiarenaError(
            f"{path}: the baseline {name} takes no options, as it is the same in every suite. "
            "Give your variant a name of its own."
        )
    return suite, path.parent


def without_missing_peers(suite: Suite) -> tuple[Suite, tuple[str, ...]]:
    """The suite as far as it can run here, and what was left out."""
    plain = {name: name.removeprefix(TUNED) for name in suite.models}
    # A built-in model can run only if its members can.
    plain |= {n: MODELS[n].outside or own for n, own in plain.items() if n in MODELS}
    missing = [name for name, own in plain.items() if is_prefixed(own) and not is_installed(own)]
    notes = []
    for library in dict.fromkeys(prefix_of(plain[name]) for name in missing):
        names = [name for name in missing if prefix_of(plain[name]) == library]
        remedy = how_to_install(plain[names[0]])
        notes.append(f"Left out {' and '.join(names)}: {library} is missing. {remedy}")
    for name in suite.models:
        if reason := why_missing(plain[name]):
            missing.append(name)
            notes.append(f"Left out {name}, which cannot run here. {reason}")
    models = tuple(name for name in suite.models if name not in missing)
    return suite.model_copy(update={"models": models}), tuple(notes)


def _check_tasks(suite: Suite, path: Path) -> None:
    if not suite.tasks:
        raise EpiarenaError(f"{path} has no tasks. Add a [[tasks]] table for each dataset or file.")
    folders = set()
    for number, task in enumerate(suite.tasks, 1):
        if bool(task.file) == bool(task.dataset):
            raise EpiarenaError(
                f"{path}: task {number} needs a 'dataset' or a 'file'. Give exactly one of them."
            )
        for key in task.model_fields_set.intersection(SHARED_BY_TASKS):
            raise EpiarenaError(
                f"{path}: task {number} sets '{key}', which all tasks share. "
                "Move it above the first task."
            )
        # Some file systems ignore case.
        if (folder := folder_name(task.label).casefold()) in folders:
            raise EpiarenaError(
                f"{path}: two tasks are called '{task.label}'. Give each its own 'name'."
            )
        folders.add(folder)


def contests_of(
    suite: Suite,
    home: Path,
    chosen: Sequence[str] | None,
    pass_over: Callable[[str, DownloadFailed], None] | None = None,
) -> dict[str, Contest]:
    """By task. The files of `chosen` models are found from the working folder, others from home.

    With `pass_over`, a failed download costs only its task.
    """
    names = chosen or suite.models or DEFAULT_MODELS["compare"]
    for name in filter(is_forecast_file, names):
        raise EpiarenaError(f"{name} holds one task's forecasts. Give it to compare instead.")
    models: dict[str, Any] = {n: located(n, Path.cwd()) if chosen else n for n in names}
    models |= {name: name for name in BASELINES} | {REFERENCE: Flat()}
    shared = suite.model_dump(exclude={"description", "models", "tasks"})
    shared |= {"reference": REFERENCE}
    # A fault in a model or a shared setting is no task's, and needs no data to find.
    line_up(Experiment(name="").changed(**shared, models=list(models)), home, objects=models)

    contests = {}
    for task in suite.tasks:
        try:
            contests[task.label] = _contest(task, home, models, shared)
        except EpiarenaError as error:
            if pass_over and isinstance(error, DownloadFailed):
                pass_over(task.label, error)
                continue
            hint = " In a suite file, an option such as --date-format is the key date_format."
            raise EpiarenaError(
                f"Task '{task.label}': {error}{hint * ('--' in str(error))}"
            ) from None
    return contests


def _contest(
    task: TaskTable, home: Path, models: dict[str, Any], shared: dict[str, Any]
) -> Contest:
    if task.dataset:
        check_among(task.dataset, DATASETS, "Unknown dataset")
    if task.file and not (home / task.file).exists():
        raise EpiarenaError(
            f"There is no file {home / task.file}. Give its path from the suite file's folder."
        )
    source = task.dataset or (home / str(task.file)).resolve()
    no_settings = {"dataset", "file", "target", "source", "route"}
    own = task.model_dump(exclude_unset=True, exclude=no_settings)
    settings = shared | own | {"name": task.label}
    contest = file_contest("compare", source, task.target, models, settings, home)
    # Fitting twice would double a long run, so it is only for series that were named.
    return contest if contest.experiment.data.covariates else replace(contest, tested=())

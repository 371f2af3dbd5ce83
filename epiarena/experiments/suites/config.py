"""A suite as its TOML file has it."""

from pathlib import Path
from typing import Any

from epiarena.data.toml import Table, read_toml, validate
from epiarena.entrants.peers.libraries import how_to_install, is_installed, is_peer, library_of
from epiarena.errors import EpiarenaError, suggest
from epiarena.experiments.config import Data, Experiment, Plan
from epiarena.experiments.plans.experiment_files import check_options
from epiarena.experiments.suites.builtin import SUITES, suites
from epiarena.experiments.suites.reference import BASELINES
from epiarena.forecasters.base import Device
from epiarena.storage.run_folder import folder_name

SHARED_BY_TASKS = ("time_limit", "scheduler")


class SuiteTask(Data, Plan):
    """The keys of an experiment's [data] and [backtest] in one table."""

    name: str = ""
    target: str | None = None
    disease: str | dict[str, Any] = {}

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
    tasks: tuple[SuiteTask, ...] = ()


def load_suite(source: str | Path) -> tuple[Suite, Path]:
    """A built-in suite by name, or a user's by its path; and the folder for its paths."""
    path = Path(source)
    if path.suffix != ".toml":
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
    missing = [name for name in suite.models if is_peer(name) and not is_installed(name)]
    notes = []
    for library in dict.fromkeys(map(library_of, missing)):
        names = [name for name in missing if library_of(name) == library]
        notes.append(
            f"Left out {' and '.join(names)}: {library} is missing. {how_to_install(names[0])}"
        )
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

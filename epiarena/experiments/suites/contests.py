"""A suite's tasks with their data read and their models made, so that mistakes show up early."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from epiarena.data.datasets import DATASETS
from epiarena.entrants.external import is_forecast_file
from epiarena.errors import EpiarenaError, suggest
from epiarena.experiments.config import Experiment
from epiarena.experiments.file_runs import DEFAULT_MODELS, file_contest
from epiarena.experiments.lineup import line_up, located
from epiarena.experiments.plans.contest import Contest
from epiarena.experiments.suites.config import Suite, SuiteTask
from epiarena.experiments.suites.reference import BASELINES, REFERENCE, Flat


def contests_of(suite: Suite, home: Path, chosen: Sequence[str] | None) -> dict[str, Contest]:
    """By task. The files of `chosen` models are found from the working folder, others from home."""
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
            hint = " In a suite file, an option such as --date-format is the key date_format."
            raise EpiarenaError(
                f"Task '{task.label}': {error}{hint * ('--' in str(error))}"
            ) from None
    return contests


def _contest(
    task: SuiteTask, home: Path, models: dict[str, Any], shared: dict[str, Any]
) -> Contest:
    if task.dataset and task.dataset not in DATASETS:
        raise EpiarenaError(f"Unknown dataset '{task.dataset}'. {suggest(task.dataset, DATASETS)}")
    if task.file and not (home / task.file).exists():
        raise EpiarenaError(
            f"There is no file {home / task.file}. Give its path from the suite file's folder."
        )
    source = task.dataset or (home / str(task.file)).resolve()
    own = task.model_dump(exclude_unset=True, exclude={"dataset", "file", "target"})
    settings = shared | own | {"name": task.label}
    return file_contest("compare", source, task.target, models, settings, home)

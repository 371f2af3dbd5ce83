"""`fit`: each of a study's models at each location."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from epiarena.entrants.definitions import model_definitions
from epiarena.errors import CannotForecast, EpiarenaError, describe, suggest
from epiarena.experiments.compare import Source
from epiarena.experiments.config import FitPlan
from epiarena.experiments.cycle import Progress, carry_out
from epiarena.experiments.results import FitRun
from epiarena.experiments.study.analysis import AS_FITTED, FitCase, Tables, analyse, race
from epiarena.experiments.study.request import Request, plan_label, requested
from epiarena.forecasters.base import Task
from epiarena.mechanistic.optimisers import links, time_limit
from epiarena.storage.manifest import Manifest, new_manifest
from epiarena.storage.run_folder import read_manifest
from epiarena.storage.studies import read_study, save_study

MOST_DAYS_AHEAD = 3650


def fit(
    study: Source,
    target: str | Sequence[str] | None = None,
    *,
    out: str | Path | None = None,
    models: Sequence[str] | None = None,
    locations: Sequence[str] | None = None,
    seed: int | None = None,
    disease: str | None = None,
    jobs: int = 1,
    tracking_uri: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> FitRun:
    """Fit a study, a file of counts or a DataFrame, as `epiarena fit` does.

    `settings` are the command's other options, such as `population=763`, `day0="1978-01-21"`,
    `series={"active": "in_bed"}`, `parameters={"latent_days": 4}` and `scenarios=[...]`.
    """
    settings |= {"locations": locations, "seed": seed, "disease": disease}
    asked = requested(study, target, models, settings)
    return carry_out(_Fits(asked, list(_cases(asked))), out, jobs, tracking_uri, progress)


@dataclass(frozen=True, eq=False)
class _Fits:
    """A study that is ready to run."""

    asked: Request
    cases: list[FitCase]
    panel = None

    @property
    def name(self) -> str:
        return f"{self.asked.experiment.name}-fit"

    def manifest(self) -> Manifest:
        experiment, models = self.asked.experiment, {c.label: c.model for c in self.cases}
        configuration = experiment.model_dump(mode="json")
        manifest = new_manifest("fit", experiment.name, configuration, self.asked.panel)
        return manifest.changed(definitions=model_definitions(models))

    def do(self, folder: Path, manifest: Manifest, jobs: int, progress: Progress | None) -> FitRun:
        seconds = self.asked.experiment.backtest.time_limit
        attempt = joblib.delayed(partial(_attempt, seconds=seconds))
        work = [(analyse, case) for case in self.cases]
        for case in (case for case in self.cases if case.plan.optimisers):
            work += [(partial(race, number=number), case) for number in range(case.plan.seeds)]
        parallel = joblib.Parallel(n_jobs=jobs if len(work) > 1 else 1, return_as="generator")
        parts: dict[str, list[pd.DataFrame]] = {}
        for done, tables in enumerate(parallel(attempt(*job) for job in work), 1):
            for name, table in tables.items():
                parts.setdefault(name, []).append(table)
            if progress:
                progress(done, len(work))
        if "summary" not in parts:
            raise EpiarenaError(parts["failures"][0]["reason"].iloc[0])
        save_study(folder, manifest, {n: pd.concat(p, ignore_index=True) for n, p in parts.items()})
        return FitRun(folder, read_manifest(folder), read_study(folder))


def _cases(asked: Request) -> Iterator[FitCase]:
    """Whatever can be checked before a fit is checked here."""
    experiment, study, panel = asked.experiment, asked.study, asked.panel.without_incomplete()
    end = panel.between(study.start, study.end).dates[-1]
    if study.until and (pd.Timestamp(study.until) - end).days > MOST_DAYS_AHEAD:
        raise EpiarenaError(f"'until' is {study.until}. Project at most ten years ahead.")
    for target in study.targets:
        panel.counts(target)
    for plan in study.fits:
        for chain in plan.optimisers:
            links(chain)
        names = [AS_FITTED, *(scenario.name for scenario in plan.scenarios)]
        if len(set(names)) < len(names):
            raise EpiarenaError("Two scenarios have the same name. Give each its own name.")
        label = plan_label(plan)
        model = asked.models[label]
        for location in panel.locations:
            seed = Task(["any"], 1, experiment.seed).seeded(location).seed
            local = panel.select([location])
            yield FitCase(label, model, plan, study, local, seed, experiment.data.dataset)


def _attempt(work: Callable[[FitCase], Tables], case: FitCase, seconds: float) -> Tables:
    """The work's tables, labelled. A location that cannot be fitted does not stop the others."""
    location = case.panel.locations[0]
    try:
        if np.isnan(case.history.population[0]):
            raise CannotForecast("A fit needs the population. Give it with --population.")
        with threadpool_limits(1), warnings.catch_warnings(), time_limit(seconds):
            warnings.simplefilter("ignore")
            tables = work(case)
    except Exception as error:
        # A mistake in the study file is the same for every location, so it stops them all.
        if isinstance(error, EpiarenaError) and not isinstance(error, CannotForecast):
            raise
        tables = {"failures": pd.DataFrame({"reason": [describe(error)]})}
    if "summary" in tables:
        tables["summary"] = _beside_published(tables["summary"], case.plan, location)
    key = {"model": case.label, "location": location}
    return {name: table.assign(**key)[[*key, *table]] for name, table in tables.items()}


def _beside_published(summary: pd.DataFrame, plan: FitPlan, location: str) -> pd.DataFrame:
    published = {}
    for quantity, value in plan.published.items():
        if quantity not in summary["quantity"].to_numpy():
            raise EpiarenaError(
                f"'{quantity}' is given as published, but is no quantity of this fit. "
                f"{suggest(quantity, summary['quantity'])}"
            )
        own = value.get(location, "") if isinstance(value, dict) else value
        published[quantity] = f"{own:.10g}" if isinstance(own, float) else str(own)
    return summary.assign(published=[published.get(name, "") for name in summary["quantity"]])

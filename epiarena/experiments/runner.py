"""Running an experiment from its configuration to its folder and MLflow."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from epiarena.entrants.definitions import model_definitions
from epiarena.errors import EpiarenaError
from epiarena.evaluation.backtest import backtest
from epiarena.evaluation.execution.backends import Backend
from epiarena.evaluation.execution.cluster import check_workers
from epiarena.evaluation.scores import check_reference
from epiarena.evaluation.scoring.registry import check_metric
from epiarena.experiments.mlflow.logged_model import FOLDER, save_forecaster
from epiarena.experiments.mlflow.tracking import track_backtest, track_study
from epiarena.experiments.plans.contest import Contest, contest_for
from epiarena.experiments.plans.experiment_files import load_experiment
from epiarena.experiments.plans.panels import load_panel
from epiarena.experiments.publishing.backtests import write_outputs
from epiarena.experiments.publishing.studies import write_study_outputs
from epiarena.experiments.runs import FitRun, Run, open_run
from epiarena.storage.backtests import save_backtest
from epiarena.storage.checkpoints import Checkpoints
from epiarena.storage.claims import claimed, held
from epiarena.storage.manifest import Manifest, new_manifest, settings
from epiarena.storage.run_folder import default_folder, write_manifest

Progress = Callable[[int, int], None]


def run(
    experiment: str | Path = "demo",
    *,
    out: str | Path | None = None,
    models: Sequence[str] | None = None,
    locations: Sequence[str] | None = None,
    seed: int | None = None,
    device: str | None = None,
    rank_by: str | None = None,
    time_limit: float | None = None,
    scheduler: str | None = None,
    incomplete: int | None = None,
    as_reported: bool | None = None,
    disease: str | None = None,
    related: Sequence[str] | None = None,
    jobs: int = 1,
    tracking_uri: str | None = None,
    progress: Progress | None = None,
    _scored: Callable[[Run], None] | None = None,
) -> Run:
    """Run a built-in experiment or an experiment file, as `epiarena run` does."""
    chosen = load_experiment(experiment).changed(
        models=models,
        locations=locations,
        seed=seed,
        device=device,
        rank_by=rank_by,
        time_limit=time_limit,
        scheduler=scheduler,
        incomplete=incomplete,
        as_reported=as_reported,
        disease=disease,
        related=related,
    )
    home = Path(experiment).parent
    panel, targets = load_panel(chosen.data, home, chosen.targets)
    contest = contest_for(chosen.changed(targets=targets), panel, home)
    return carry_out(contest, out, jobs, tracking_uri, progress, _scored)


def carry_out(
    contest: Contest,
    out: str | Path | None,
    jobs: int,
    tracking_uri: str | None,
    progress: Progress | None,
    scored: Callable[[Run], None] | None = None,
) -> Run:
    """`scored` is given the run before its report is drawn and it is logged, which take longer."""
    finished = execute(contest, out, jobs, progress)
    try:
        if scored:
            scored(finished)
    finally:  # the reader of a pipe may have gone
        publish(finished, tracking_uri)
    return finished


def manifest_for(contest: Contest) -> Manifest:
    """Check all that can be checked, and describe the run."""
    experiment, panel, lineup = contest.experiment, contest.panel, contest.lineup
    task = experiment.task(panel.calendar)
    for target in task.targets:
        panel.counts(target)
    check_reference(lineup.reference, [*lineup.models, *lineup.rivals])
    if task.device == "cuda":
        from epiarena.ml.neural.device import resolve_device

        if scheduler := experiment.backtest.scheduler:
            check_workers(scheduler, partial(resolve_device, task.device))
        else:
            resolve_device(task.device)

    configuration = experiment.model_dump(mode="json") | {"reference": lineup.reference}
    return new_manifest(contest.kind, experiment.name, configuration, panel).changed(
        models=settings(lineup.models),
        definitions=model_definitions(lineup.models),
        **contest.about,
    )


def execute(
    contest: Contest,
    out: str | Path | None,
    jobs: int,
    progress: Progress | None,
    *,
    backend: Backend | None = None,
    prune: bool = True,
) -> Run:
    """Backtest and save. `prune` removes the checkpoints that the run had no use for."""
    experiment, panel, lineup = contest.experiment, contest.panel, contest.lineup
    task, manifest = experiment.task(panel.calendar), manifest_for(contest)
    folder = Path(out) if out else default_folder(experiment.name)
    with claimed(folder, manifest, panel):
        checkpoints = Checkpoints(folder, manifest.versions)
        try:
            result = backtest(
                panel,
                lineup.models,
                task,
                contest.origins,
                window=experiment.backtest.window,
                refit_every=lineup.refit_every,
                jobs=jobs,
                time_limit=experiment.backtest.time_limit,
                scheduler=experiment.backtest.scheduler,
                progress=progress,
                _saved=checkpoints,
                _backend=backend,
            )
        except KeyboardInterrupt:
            logging.getLogger("epiarena").warning(
                "Stopped. The finished fits are saved in %s; the same command resumes.", folder
            )
            raise
        entries = {**result.entries, **lineup.rivals}
        pairs = zip(result.failures["location"], result.failures["target"], strict=True)
        failures = result.failures.loc[[pair not in contest.unasked for pair in pairs]]
        result = replace(
            result,
            entries=entries,
            failures=failures.reset_index(drop=True),
            unscored=contest.unscored,
            scored_levels=contest.scored_levels,
        )
        manifest = save_backtest(folder, manifest.changed(reused=checkpoints.reused), result)
        finished = Run(folder, manifest, result)
        if manifest.reloadable:
            history = panel.until(contest.origins[-1])
            save_forecaster(folder / FOLDER, experiment, history, finished.forecast)
        if prune:
            checkpoints.prune()
    return finished


def publish(finished: Run | FitRun, tracking_uri: str | None) -> None:
    """Write what is made from a run's results, then log the run."""
    with held(finished.folder):
        if isinstance(finished, FitRun):
            write_study_outputs(finished)
            track_study(finished, tracking_uri)
        else:
            write_outputs(finished)
            track_backtest(finished, tracking_uri)


def rebuild(folder: Path, rank_by: str | None, tracking_uri: str | None) -> Run | FitRun:
    """Score a saved run again, and log it if it is not yet in this tracking store."""
    saved = open_run(folder)
    if rank_by:
        if saved.record.is_study:
            raise EpiarenaError(f"{folder} holds a fit, which has no ranking. Leave out --rank-by.")
        configuration = saved.record.configuration | {"rank_by": check_metric(rank_by)}
        saved = replace(saved, record=saved.record.changed(configuration=configuration))
        with held(folder):
            write_manifest(folder, saved.record)
    publish(saved, tracking_uri)
    return saved

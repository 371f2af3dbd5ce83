"""`compare` and `inspect`: a file, a DataFrame or a dataset, with no configuration."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from epiarena.data.calendar import DAILY
from epiarena.data.reader import Hints, Reading, read
from epiarena.data.toml import validate
from epiarena.entrants.external import is_forecast_file
from epiarena.errors import EpiarenaError, suggest
from epiarena.experiments.asked import limits_in
from epiarena.experiments.config import Experiment
from epiarena.experiments.contest import Contest, contest_for, without_scoring_totals
from epiarena.experiments.covariates import chosen, subjects_of, with_covariates
from epiarena.experiments.cycle import Progress, Watcher, carry_out
from epiarena.experiments.lineup import label_of
from epiarena.experiments.panels import dataset_named, prepared, read_dataset
from epiarena.experiments.results import Run
from epiarena.forecasters.base import Task
from epiarena.storage.manifest import Command

Source: TypeAlias = str | Path | pd.DataFrame
Targets: TypeAlias = str | Sequence[str] | None
Models: TypeAlias = Sequence[Any] | Mapping[str, Any] | None

DEFAULT_MODELS = {
    "compare": (
        *("naive", "recent-mean", "weekday-mean", "damped-trend", "climatology"),
        *("seir", "seird", "arx", "arima", "sarimax"),
        *("pooled-arx", "boosting", "lstm", "seq2seq", "pretrained", "ensemble"),
    ),
    "forecast": ("ensemble",),
}


def inspect(source: Source, target: Targets = None, **hints: Any) -> Reading:
    """How a file, DataFrame or dataset is read: the `panel`, and what was `inferred`."""
    options = validate(Hints, hints, "Options")
    reading, given = _read(source, target, options), options.covariates
    subjects = reading.targets or subjects_of(reading.panel, options)
    panel = with_covariates(reading.panel, given, subjects, Path(), may_lead=True)
    return replace(reading, panel=chosen(panel, given, subjects))


def compare(
    source: Source,
    target: Targets = None,
    *,
    models: Models = None,
    out: str | Path | None = None,
    jobs: int = 1,
    tracking_uri: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Run:
    """Rank models on a file, a DataFrame or a named dataset, as `epiarena compare` does.

    `models` holds names or model objects, or maps your own labels to them. `settings` are the
    command's other options, such as `horizon=14`.
    """
    contest = file_contest("compare", source, target, models, settings)
    if isinstance(progress, Watcher):
        progress.read(contest.about["inferred"])
    return carry_out(contest, out, jobs, tracking_uri, progress)


def _read(source: Source, target: Targets, hints: Hints) -> Reading:
    targets = [target] if isinstance(target, str) else list(target or ())
    if dataset := dataset_named(source):
        return read_dataset(dataset, targets, hints)
    return read(source if isinstance(source, pd.DataFrame) else Path(source), targets, hints)


def file_contest(
    kind: Command,
    source: Source,
    target: Targets,
    models: Models,
    settings: Mapping[str, Any],
    home: Path = Path(),
) -> Contest:
    """Model files are looked for in `home`, then in the working folder."""
    for key in ("file", "dataset", "targets", "study"):
        if key in settings:
            raise EpiarenaError(f"{kind} has no option '{key}'. Give the data, then the target.")
    ahead = kind == "forecast"
    objects = _labelled(models or DEFAULT_MODELS[kind])
    dataset = dataset_named(source)
    file = None if dataset or isinstance(source, pd.DataFrame) else str(source)
    experiment = Experiment(name="data").changed(
        **settings, models=list(objects), file=file, dataset=dataset
    )
    experiment.questions()  # A misspelt one is refused before a long file is read.
    reading = _read(source, target, experiment.data)
    if not target:
        reading = _with_default_target(reading, source, experiment.data)
    panel, targets = prepared(reading, experiment.data), reading.targets
    name = "-".join([panel.name, *targets, *["forecast"] * ahead])
    experiment = experiment.changed(name=settings.get("name", name), targets=targets)

    if ahead and any(map(is_forecast_file, objects)):
        raise EpiarenaError("A file of forecasts cannot forecast. Give it to compare instead.")
    contest = contest_for(experiment, panel, home, objects, kind)
    contest = without_scoring_totals(contest, reading.panel)
    if not dataset:
        table = source if isinstance(source, pd.DataFrame) else Path(source)
        contest = replace(contest, limits=limits_in(table, experiment, contest.panel))
    if not models and not ahead:
        contest = _without_idle_baselines(contest)
    about = {**contest.about, "inferred": list(reading.inferred)}
    if ahead:
        if max(contest.lineup.refit_every.values()) > 1:
            raise EpiarenaError("A forecast needs a fit to the newest data. Remove 'refit_every'.")
        about["forecast_models"] = list(contest.lineup.models)[: len(objects)]
        # An object from the caller's own program cannot be made again from a configuration.
        about["reloadable"] = all(
            isinstance(given, str) and given == name for name, given in objects.items()
        )
    return replace(contest, about=about)


def _without_idle_baselines(contest: Contest) -> Contest:
    """Weekdays need daily data, and climatology a past year at nearly every origin."""
    panel, experiment, lineup = contest.panel, contest.experiment, contest.lineup
    needed = lineup.models["climatology"].needs(panel, Task(experiment.targets, 1)).history
    idle = {
        "weekday-mean": panel.calendar != DAILY,
        "climatology": (panel.positions(contest.origins) >= needed).mean() < 0.8,
    }
    kept = {
        name: model
        for name, model in lineup.models.items()
        if not idle.get(name) or name == lineup.reference
    }
    experiment = experiment.changed(models=[name for name in experiment.models if name in kept])
    return replace(contest, experiment=experiment, lineup=replace(lineup, models=kept))


def _labelled(models: Sequence[Any] | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(models, Mapping):
        return dict(models)
    listed = models.split(",") if isinstance(models, str) else models
    labelled = {m if isinstance(m, str) else label_of(m): m for m in listed}
    if any(m is not labelled[label_of(m)] for m in listed if not isinstance(m, str)):
        raise EpiarenaError(
            "Two models have the same name. Give a dictionary of labels and models."
        )
    return labelled


def _with_default_target(reading: Reading, source: Source, hints: Hints) -> Reading:
    """The one series that is no covariate or named input, or else the one count."""
    panel = reading.panel
    if len(panel.series) == 1:
        return replace(reading, targets=tuple(panel.series))
    candidates = subjects_of(panel, hints)
    counts = [name for name in candidates if panel.measure(name) == "count"]
    if len(found := counts or candidates) != 1:
        remedy = suggest("", candidates or panel.series)
        raise EpiarenaError(f"Say what to forecast with --target. {remedy}")
    # Which of a file's other columns are inputs depends on the target.
    reading = _read(source, found, hints)
    said = f"No --target was given, so it is '{found[0]}'"
    return replace(reading, inferred=(*reading.inferred, said))

"""The `hub` command."""

from pathlib import Path
from typing import Annotated

import typer

from epiarena.cli import options
from epiarena.cli.output import console, progress_bar, show_files
from epiarena.cli.start import load_mlflow_meanwhile
from epiarena.reports.common.table import plain

EXAMPLE = "Example: epiarena hub FluSight-forecast-hub --from 2024-11-23 --to 2025-05-31"

TargetData = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE", help="Observations that the hub keeps elsewhere; may be repeated."
    ),
]
Reference = Annotated[
    str | None,
    typer.Option(metavar="MODEL", help="Score relative to this; by default the hub's baseline."),
]


def hub(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    first: options.From = None,
    last: options.To = None,
    target: options.Targets = None,
    target_data: TargetData = None,
    reference: Reference = None,
    config: options.Config = None,
    out: options.Out = None,
    models: options.Models = None,
    locations: options.Locations = None,
    jobs: options.Jobs = None,
    seed: options.Seed = None,
    device: options.Device = None,
    tracking_uri: options.TrackingUri = None,
    rank_by: options.RankBy = None,
    time_limit: options.TimeLimit = None,
    scheduler: options.Scheduler = None,
    incomplete: options.Incomplete = None,
    as_reported: options.AsReported = False,
    disease: options.Disease = None,
    related: options.Related = None,
) -> None:
    """Replay a hubverse hub's rounds beside its own entrants.

    Without dates, forecast the coming round.
    """
    load_mlflow_meanwhile(context, jobs)
    from epiarena.experiments.config import Experiment
    from epiarena.experiments.hub import hub_contest
    from epiarena.experiments.plans.experiment_files import load_experiment
    from epiarena.experiments.runner import carry_out

    days = [date and date.date() for date in (first, last)]
    name = "-".join(str(part) for part in (folder.resolve().name, *days) if part)
    experiment = load_experiment(config) if config else Experiment(name=name)
    experiment = experiment.changed(
        targets=options.names(target),
        models=options.names(models),
        locations=options.names(locations),
        reference=reference,
        seed=seed,
        device=device,
        rank_by=rank_by,
        time_limit=time_limit,
        scheduler=scheduler,
        incomplete=incomplete,
        as_reported=as_reported or None,
        disease=disease,
        related=options.names(related),
    )
    with progress_bar() as progress:
        home = config.parent if config else Path()
        contest = hub_contest(folder, experiment, days[0], days[1], home, target_data or ())
        finished = carry_out(
            contest, out, jobs or -1, tracking_uri, progress, progress.show_results
        )
    show_files(finished)
    form = finished.record.hub
    for name in (form.output_folder, "model-metadata") if form else ():
        if any((finished.folder / name).glob("*")):
            console.print(plain(f"Wrote {finished.folder / name}"), soft_wrap=True)

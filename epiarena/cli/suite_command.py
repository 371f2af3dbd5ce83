"""The `suite` command, and how a suite is printed."""

from typing import TYPE_CHECKING, Annotated

import typer

from epiarena.cli import options
from epiarena.cli.output import console, progress_bar
from epiarena.cli.start import load_mlflow_meanwhile
from epiarena.reports.common.table import plain

if TYPE_CHECKING:
    from epiarena.experiments.plans.contest import Contest
    from epiarena.experiments.suites.runner import SuiteRun

EXAMPLE = "Example: epiarena suite diseases --models my.toml"


def suite(
    context: typer.Context,
    source: Annotated[str, typer.Argument(metavar="NAME or FILE.toml")],
    out: options.Out = None,
    models: options.Models = None,
    jobs: options.Jobs = None,
    seed: options.Seed = None,
    device: options.Device = None,
    tracking_uri: options.TrackingUri = None,
    time_limit: options.TimeLimit = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Backtest models on many tasks, and rank them as one.

    The reference and the simple baselines always run too.
    """
    load_mlflow_meanwhile(context, jobs)
    from epiarena.experiments.suites.runner import run_suite

    with progress_bar() as progress:
        finished = run_suite(
            source,
            models=options.names(models),
            out=out,
            jobs=jobs or -1,
            tracking_uri=tracking_uri,
            progress=progress,
            starting=_show_task,
            seed=seed,
            device=device,
            time_limit=time_limit,
            scheduler=scheduler,
        )
    console.print()
    show_suite(finished)


def _show_task(number: int, total: int, contest: "Contest") -> None:
    experiment = contest.experiment
    simulated = ", simulated" * contest.panel.simulated
    console.print(
        plain(f"Task {number} of {total}: {experiment.name} ({experiment.targets[0]}{simulated})")
    )
    # A misread file would spoil the ranking, so its reading is shown as `compare` shows it.
    reading = contest.about["inferred"] if experiment.data.file else ()
    for line in (*reading, *contest.lineup.notes):
        console.print(plain(f"  {line}", "dim"))


def show_suite(finished: "SuiteRun") -> None:
    from epiarena.reports.suite.page import suite_terminal

    for part in suite_terminal(finished.standings, finished.backtests):
        console.print(part)
    console.print()
    for note in finished.record.notes:
        console.print(plain(note))
    if reused := sum(run.record.reused for run in finished.runs.values()):
        console.print(f"Reused {reused:,} fits saved by an earlier run.")
    for name in ("suite.csv", "report.html"):
        console.print(plain(f"Wrote {finished.folder / name}"), soft_wrap=True)

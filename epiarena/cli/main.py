"""The epiarena command. Each command imports what it needs, so that --help is instant."""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from epiarena._version import __version__
from epiarena.cli import file_commands, hub_command, options, suite_command
from epiarena.cli.output import console, errors, progress_bar, show_files, show_run
from epiarena.cli.start import load_mlflow_meanwhile, spare_the_collector
from epiarena.errors import EpiarenaError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _version(asked: bool) -> None:
    if asked:
        console.print(f"epiarena {__version__}")
        raise typer.Exit


@app.callback(epilog="Example: epiarena run demo")
def about(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Which model forecasts an outbreak best, and how sure can you be?"""


@app.command(epilog="Example: epiarena run india --models seird,arima,lstm")
def run(
    context: typer.Context,
    experiment: Annotated[str, typer.Argument(metavar="[NAME or FILE.toml]")] = "demo",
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
    """Backtest an experiment's models and rank them."""
    load_mlflow_meanwhile(context, jobs)
    from epiarena.experiments import runner

    with progress_bar() as progress:
        finished = runner.run(
            experiment,
            out=out,
            models=options.names(models),
            locations=options.names(locations),
            seed=seed,
            device=device,
            rank_by=rank_by,
            time_limit=time_limit,
            scheduler=scheduler,
            incomplete=incomplete,
            as_reported=as_reported or None,
            disease=disease,
            related=options.names(related),
            jobs=jobs or -1,
            tracking_uri=tracking_uri,
            progress=progress,
            _scored=progress.show_results,
        )
    show_files(finished)


for command, examples in file_commands.EXAMPLES.items():
    app.command(epilog="\n\n".join(f"Example: epiarena {text}" for text in examples))(command)

app.command(epilog=suite_command.EXAMPLE)(suite_command.suite)
app.command(epilog=hub_command.EXAMPLE)(hub_command.hub)


@app.command(epilog="Example: epiarena report runs/demo --rank-by rmse")
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    rank_by: options.RankBy = None,
    tracking_uri: options.TrackingUri = None,
) -> None:
    """Rebuild the leaderboard and report from the folder of a run or a suite."""
    from epiarena.experiments.runner import rebuild
    from epiarena.experiments.suites.runner import rebuild_suite
    from epiarena.storage.suites import is_suite

    if is_suite(folder):
        suite_command.show_suite(rebuild_suite(folder, rank_by, tracking_uri))
    else:
        show_run(rebuild(folder, rank_by, tracking_uri))


@app.command(epilog="Example: epiarena pretrain weights.npz --seed 1")
def pretrain(
    out: Annotated[Path, typer.Argument(metavar="FILE.npz")],
    rounds: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Fewer rounds, for a quicker trial.")
    ] = None,
    seed: options.Seed = None,
    device: options.Device = None,
    tracking_uri: options.TrackingUri = None,
) -> None:
    """Rebuild the weights of the pretrained model from simulated epidemics."""
    from epiarena.experiments.pretraining.runner import make_weights
    from epiarena.experiments.pretraining.training import Schedule

    schedule = Schedule(rounds) if rounds else Schedule()
    with progress_bar() as progress:
        loss = make_weights(out, schedule, seed or 0, device or "auto", tracking_uri, progress)
    console.print(f"The loss on simulations that were held out is {loss:.4f}.")
    console.print(f'To use the weights, set weights = "{out}" under [options.pretrained].')


@app.command(epilog="Example: epiarena ui --port 5001")
def ui(
    port: Annotated[int, typer.Option(metavar="N", min=1, max=65535, help="Port.")] = 5000,
    tracking_uri: options.TrackingUri = None,
) -> None:
    """Open MLflow's UI on the runs, on this machine only."""
    from epiarena.storage.mlflow.client import resolve_uri
    from epiarena.storage.mlflow.ui import become, latest_scores, server_command

    uri = resolve_uri(tracking_uri)
    if uri.startswith(("http://", "https://")):
        link = uri.rstrip("/") + latest_scores(uri)
        console.print(f"The runs are on a server. Open {link}", soft_wrap=True)
        return
    command = server_command(uri, port)
    address = f"http://127.0.0.1:{port}"
    if view := latest_scores(uri):
        console.print(f"The latest run's models and scores:\n{address}{view}\n", soft_wrap=True)
    console.print(f"Starting MLflow at {address} (Ctrl-C stops it)")
    raise typer.Exit(become(command))


@app.command("list", epilog="Example: epiarena list models")
def list_names(
    what: Annotated[
        str | None, typer.Argument(metavar="[models|datasets|diseases|experiments|suites|metrics]")
    ] = None,
) -> None:
    """List the models, datasets, diseases, experiments, suites and metrics."""
    from epiarena.cli.listing import show_lists

    show_lists(what)


def main() -> None:
    logging.basicConfig(format="Warning: %(message)s", level=logging.WARNING)
    try:
        with spare_the_collector():
            app(prog_name="epiarena")
    except EpiarenaError as error:
        errors.print(f"Error: {error}")
        sys.exit(1)
    except OSError as error:
        where = f" ({error.filename})" if error.filename else ""
        errors.print(
            f"Error: {error.strerror or error}{where}. "
            "Check the path, its permissions and the free space, then give the same command again."
        )
        sys.exit(1)

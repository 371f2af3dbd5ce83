"""The epiarena command. Each command imports what it needs, so that --help is instant."""

import logging
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import epiarena
from epiarena.cli import options
from epiarena.cli.options import taking
from epiarena.cli.output import (
    console,
    errors,
    escape_what_cannot_be_printed,
    progress_bar,
    show_files,
    show_reading,
    show_results,
)
from epiarena.cli.start import load_mlflow_meanwhile, spare_the_collector
from epiarena.errors import EpiarenaError

File = Annotated[Path, typer.Argument(metavar="FILE or DATASET")]
Folder = Annotated[Path, typer.Argument(metavar="DIR")]

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _version(asked: bool) -> None:
    if asked:
        console.print(f"epiarena {epiarena.__version__}")
        raise typer.Exit


@app.callback(epilog="Example: epiarena run demo")
def about(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Which model forecasts an outbreak best, and how sure can you be?"""


def _examples(*lines: str) -> str:
    return "\n\n".join(f"Example: epiarena {line}" for line in lines)


def _carry_out(context: typer.Context, name: str, source: object, given: dict[str, Any]) -> None:
    """Call the package's function of this name, and print what it finds as it goes."""
    with_every_core = {"jobs": -1} | given
    load_mlflow_meanwhile(context, given.get("jobs"))
    with progress_bar() as progress:
        result = getattr(epiarena, name)(source, progress=progress, **with_every_core)
    show_files(result)


@app.command(epilog=_examples("run india --models seird,arima,lstm"))
@taking(*options.ONE_BACKTEST)
def run(
    context: typer.Context,
    experiment: Annotated[str, typer.Argument(metavar="[NAME or FILE.toml]")] = "demo",
    **given: Any,
) -> None:
    """Backtest an experiment's models and rank them."""
    _carry_out(context, "run", experiment, given)


@app.command(epilog=_examples("compare cases.csv --target deaths", "compare cholera-1849"))
@taking(options.TARGET, *options.ORIGINS, *options.ONE_BACKTEST, *options.READING)
def compare(context: typer.Context, file: File, **given: Any) -> None:
    """Rank the models on your file or a dataset, with no configuration."""
    _carry_out(context, "compare", file, given)


@app.command(epilog=_examples("forecast cases.csv --target deaths --horizon 14"))
@taking(options.TARGET, options.ARCHIVE, *options.ORIGINS, *options.ONE_BACKTEST, *options.READING)
def forecast(context: typer.Context, file: File, **given: Any) -> None:
    """Forecast past the end of your file; by default, the ensemble."""
    _carry_out(context, "forecast", file, given)


@app.command(
    epilog=_examples(
        "inspect cases.csv --csv", "inspect cases.csv --where sex=female --sum-over age"
    )
)
@taking(options.TARGET, options.COVARIATES, *options.READING)
def inspect(
    file: File,
    csv: Annotated[bool, typer.Option("--csv", help="Print location,date,series,value.")] = False,
    **given: Any,
) -> None:
    """Show how a file is read, or what a dataset holds."""
    show_reading(epiarena.inspect(file, **given), csv)


@app.command(
    epilog=_examples(
        "fit seiqrdp-india",
        "fit school.csv --models sir --population 763 --series active=in_bed",
        'fit cases.csv --population 2000000 --scenario "2021-03-01: transmission *= 0.7"',
    )
)
@taking(options.TARGET, *options.STUDY, *options.WORK, *options.READING)
def fit(
    context: typer.Context,
    source: Annotated[str, typer.Argument(metavar="NAME or FILE")],
    **given: Any,
) -> None:
    """Fit compartment models and report what they say about the epidemic.

    Give a built-in study, a study's .toml file, or a file of counts.
    """
    _carry_out(context, "fit", source, given)


@app.command(epilog=_examples("suite diseases --models my.toml"))
@taking(*options.BACKTESTS)
def suite(
    context: typer.Context,
    source: Annotated[str, typer.Argument(metavar="NAME or FILE.toml")],
    **given: Any,
) -> None:
    """Backtest models on many tasks, and rank them as one.

    The reference and the simple baselines always run too.
    """
    _carry_out(context, "suite", source, given)


@app.command(epilog=_examples("hub FluSight-forecast-hub --from 2024-11-23 --to 2025-05-31"))
@taking(*options.HUB, *options.ONE_BACKTEST)
def hub(context: typer.Context, folder: Folder, **given: Any) -> None:
    """Replay a hubverse hub's rounds beside its own entrants.

    Without dates, forecast the coming round.
    """
    _carry_out(context, "hub", folder, given)


@app.command(epilog=_examples("report runs/demo --rank-by rmse"))
@taking(options.RANK_BY, *options.PAPER, options.TRACKING_URI)
def report(folder: Folder, **given: Any) -> None:
    """Rebuild the leaderboard and report from the folder of a run or a suite."""
    from epiarena.experiments.cycle import rebuild

    result = rebuild(folder, **given)
    show_results(result)
    show_files(result, paper=any(option.name in given for option in options.PAPER))


@app.command(epilog=_examples("pretrain weights.npz --seed 1"))
@taking(options.SEED, options.DEVICE, options.TRACKING_URI)
def pretrain(
    out: Annotated[Path, typer.Argument(metavar="FILE.npz")],
    rounds: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Fewer rounds, for a quicker trial.")
    ] = None,
    **given: Any,
) -> None:
    """Rebuild the weights of the pretrained model from simulated epidemics."""
    from epiarena.experiments.pretraining.runner import Schedule, make_weights

    schedule = Schedule(rounds) if rounds else Schedule()
    seed, device = given.get("seed", 0), given.get("device", "auto")
    with progress_bar() as progress:
        loss = make_weights(out, schedule, seed, device, given.get("tracking_uri"), progress)
    console.print(f"The loss on simulations that were held out is {loss:.4f}.")
    console.print(f'To use the weights, set weights = "{out}" under [options.pretrained].')


@app.command(epilog=_examples("ui --port 5001"))
@taking(options.TRACKING_URI)
def ui(
    port: Annotated[int, typer.Option(metavar="N", min=1, max=65535, help="Port.")] = 5000,
    **given: Any,
) -> None:
    """Open MLflow's UI on the runs, on this machine only."""
    from epiarena.storage.mlflow.client import resolve_uri
    from epiarena.storage.mlflow.ui import become, latest_scores, server_command

    uri = resolve_uri(given.get("tracking_uri"))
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


@app.command("list", epilog=_examples("list models"))
def list_names(
    what: Annotated[
        str | None, typer.Argument(metavar="[models|datasets|diseases|experiments|suites|metrics]")
    ] = None,
) -> None:
    """List the models, datasets, diseases, experiments, suites and metrics."""
    from epiarena.cli.listing import show_lists

    show_lists(what)


def main() -> None:
    escape_what_cannot_be_printed()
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

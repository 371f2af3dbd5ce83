"""The commands that take a user's file."""

import sys
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from rich.console import Console

from epiarena.cli import options
from epiarena.cli.output import console, errors, progress_bar, show_files, show_run
from epiarena.cli.start import load_mlflow_meanwhile
from epiarena.data.reader import Hints
from epiarena.reports.common.table import plain

if TYPE_CHECKING:
    from epiarena.experiments.runs import Run


def _hints(given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a command's options that say how to read its file."""
    return {
        name: given[name] for name in Hints.model_fields if given.get(name) not in (None, (), [])
    }


def _show(lines: Iterable[str], where: Console = console) -> None:
    for line in lines:
        where.print(plain(line))


def _backtesting(command: Literal["compare", "forecast"], summary: str) -> Callable[..., None]:
    def run(
        context: typer.Context,
        file: options.File,
        target: options.Targets = None,
        out: options.Out = None,
        models: options.Models = None,
        locations: options.Locations = None,
        horizon: options.Horizon = None,
        origins: options.Origins = None,
        step: options.Step = None,
        date: options.Date = None,
        location: options.Location = None,
        population: options.Population = None,
        kind: options.Kind = None,
        date_format: options.DateFormat = None,
        year: options.Year = None,
        decimal: options.Decimal = None,
        encoding: options.Encoding = None,
        sheet: options.Sheet = None,
        where: options.Where = None,
        sum_over: options.SumOver = None,
        count_by: options.CountBy = None,
        reported: options.Reported = None,
        as_of: options.AsOf = None,
        missing: options.Missing = None,
        absent: options.Absent = None,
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
        load_mlflow_meanwhile(context, jobs)
        from epiarena.experiments.file_runs import file_contest, require_forecast
        from epiarena.experiments.runner import carry_out

        plan = {"horizon": horizon, "origins": origins, "step": step, "time_limit": time_limit}
        settings = _hints(context.params) | plan | {"locations": options.names(locations)}
        settings |= {"seed": seed, "device": device, "rank_by": rank_by, "scheduler": scheduler}
        settings |= {
            "incomplete": incomplete,
            "as_reported": as_reported or None,
            "disease": disease,
            "related": options.names(related),
        }
        contest = file_contest(
            command, file, options.names(target), options.names(models), settings
        )
        _show([*contest.about["inferred"], ""])
        with progress_bar() as progress:

            def scored(run: "Run") -> None:
                progress.show_results(require_forecast(run))

            finished = carry_out(contest, out, jobs or -1, tracking_uri, progress, scored)
        show_files(finished)

    run.__name__, run.__doc__ = command, summary
    return run


compare = _backtesting(
    "compare", "Rank the models on your file or a dataset, with no configuration."
)
forecast = _backtesting("forecast", "Forecast past the end of your file; by default, the ensemble.")


def inspect(
    context: typer.Context,
    file: options.File,
    target: options.Targets = None,
    csv: Annotated[bool, typer.Option("--csv", help="Print location,date,series,value.")] = False,
    date: options.Date = None,
    location: options.Location = None,
    population: options.Population = None,
    kind: options.Kind = None,
    date_format: options.DateFormat = None,
    year: options.Year = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    where: options.Where = None,
    sum_over: options.SumOver = None,
    count_by: options.CountBy = None,
    reported: options.Reported = None,
    as_of: options.AsOf = None,
    missing: options.Missing = None,
    absent: options.Absent = None,
) -> None:
    """Show how a file is read, or what a dataset holds."""
    from epiarena.experiments import file_runs
    from epiarena.storage.atomic import csv_text

    reading = file_runs.inspect(file, options.names(target), **_hints(context.params))
    _show(dict.fromkeys([*reading.inferred, *reading.panel.notes]), errors if csv else console)
    if csv:
        sys.stdout.buffer.write(csv_text(reading.panel.to_frame().dropna()).encode())


def fit(
    context: typer.Context,
    source: Annotated[str, typer.Argument(metavar="NAME or FILE")],
    target: options.Targets = None,
    out: options.Out = None,
    models: options.Models = None,
    locations: options.Locations = None,
    series: options.Series = None,
    parameter: options.Parameters = None,
    day0: options.Day0 = None,
    loss: options.Loss = None,
    scenario: options.Scenarios = None,
    date: options.Date = None,
    location: options.Location = None,
    population: options.Population = None,
    kind: options.Kind = None,
    date_format: options.DateFormat = None,
    year: options.Year = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    where: options.Where = None,
    sum_over: options.SumOver = None,
    count_by: options.CountBy = None,
    reported: options.Reported = None,
    as_of: options.AsOf = None,
    missing: options.Missing = None,
    absent: options.Absent = None,
    jobs: options.Jobs = None,
    seed: options.Seed = None,
    tracking_uri: options.TrackingUri = None,
    disease: options.Disease = None,
    time_limit: options.TimeLimit = None,
) -> None:
    """Fit compartment models and report what they say about the epidemic.

    Give a built-in study, a study's .toml file, or a file of counts.
    """
    load_mlflow_meanwhile(context, jobs)
    from epiarena.experiments.studies import runner

    settings = _hints(context.params) | {"day0": day0 and day0.date(), "loss": loss}
    settings |= {"series": options.pairs(series, "--series", "active=in_bed")}
    settings |= {"parameters": options.pairs(parameter, "--parameter", "latent_days=4")}
    with progress_bar() as progress:
        finished = runner.fit(
            source,
            options.names(target),
            out=out,
            models=options.names(models),
            locations=options.names(locations),
            seed=seed,
            jobs=jobs or -1,
            tracking_uri=tracking_uri,
            progress=progress,
            disease=disease,
            scenarios=scenario,
            time_limit=time_limit,
            **settings,
        )
    show_run(finished)


EXAMPLES: dict[Callable[..., None], list[str]] = {
    compare: ["compare cases.csv --target deaths", "compare cholera-1849"],
    forecast: ["forecast cases.csv --target deaths --horizon 14"],
    inspect: ["inspect cases.csv --csv", "inspect cases.csv --where sex=female --sum-over age"],
    fit: [
        "fit seiqrdp-india",
        "fit school.csv --models sir --population 763 --series active=in_bed",
        'fit cases.csv --population 2000000 --scenario "2021-03-01: transmission *= 0.7"',
    ],
}

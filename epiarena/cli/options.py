"""Every option, declared once, and the groups in which commands take them.

To add one, put it in a group. A command hands it on as the keyword of the same name.
"""

import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from epiarena.errors import EpiarenaError


@dataclass(frozen=True)
class Option:
    flag: str
    metavar: str | None
    help: str
    type: Any = str
    parse: Callable[[Any], Any] = lambda given: given
    """From what was typed to what the Python function takes."""
    keyword: str = ""
    """Where that differs from the flag."""
    alias: str = ""
    limits: Mapping[str, Any] = field(default_factory=dict)
    """Further arguments of `typer.Option`."""

    @property
    def name(self) -> str:
        return self.keyword or self.flag.removeprefix("--").replace("-", "_")

    def parameter(self) -> inspect.Parameter:
        flags = filter(None, [self.flag, self.alias])
        shown: dict[str, Any] = {"metavar": self.metavar, "help": self.help, "show_default": False}
        annotation = Annotated[self.type | None, typer.Option(*flags, **shown, **self.limits)]  # type: ignore[name-defined]
        kind = inspect.Parameter.KEYWORD_ONLY
        return inspect.Parameter(self.name, kind, default=None, annotation=annotation)


def taking(*options: Option) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these options. Those that the user gave arrive, parsed, in its `**given`."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def parsed(**arguments: Any) -> None:
            for option in options:
                if (typed := arguments.pop(option.name)) not in (None, [], ()):
                    arguments[option.name] = option.parse(typed)
            command(**arguments)

        own = [p for p in inspect.signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]
        parameters = [*own, *(option.parameter() for option in options)]
        parsed.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        return parsed

    return decorate


def _names(flag: str, text: str) -> Option:
    def parse(typed: str) -> list[str]:
        return [name.strip() for name in typed.split(",") if name.strip()]

    return Option(flag, "A,B", text, parse=parse)


def _date(flag: str, text: str, keyword: str = "") -> Option:
    limits = {"formats": ["%Y-%m-%d"]}
    return Option(flag, "DATE", text, datetime, datetime.date, keyword, limits=limits)


def _repeated(flag: str, metavar: str, text: str, of: Any = str, **more: Any) -> Option:
    return Option(flag, metavar, f"{text}; may be repeated.", list[of], **more)


def _pairs(flag: str, metavar: str, text: str, example: str, keyword: str = "") -> Option:
    def parse(typed: list[str]) -> dict[str, str]:
        found = {}
        for pair in typed:
            name, _, value = map(str.strip, pair.partition("="))
            if not (name and value):
                raise EpiarenaError(f"Cannot read {flag} '{pair}'. Write it as {flag} {example}.")
            found[name] = value
        return found

    return _repeated(flag, metavar, text, parse=parse, keyword=keyword)


TARGET = _names("--target", "What to forecast.")
LOCATIONS = _names("--locations", "Only these locations.")
SEED = Option("--seed", "N", "Seed for everything random.", int)
DEVICE = Option("--device", "auto|cpu|cuda", "Where neural models train.")
TRACKING_URI = Option("--tracking-uri", "URI", "MLflow store; by default ./mlflow.db.")
RANK_BY = Option("--rank-by", "METRIC", "Rank by this; by default relative_wis.")
DISEASE = Option(
    "--disease", "NAME", "Time scales for compartments and Rt; see 'epiarena list diseases'."
)
COVARIATES = _names("--covariates", "Columns or files of other series for models to use, or none.")
ARCHIVE = Option("--archive", "DIR", "Keep each forecast here, and score the earlier ones.", Path)

# `report`, for a paper.
PAPER = (
    _names("--columns", "Of leaderboard.tex, such as wis,relative_wis,coverage_95."),
    Option("--caption", "TEXT", "Of leaderboard.tex."),
    Option("--label", "NAME", "Of leaderboard.tex, such as tab:scores."),
    Option("--pdf", None, "Save the figures as PDF too.", bool),
)

# Every command that fits models.
WORK = (
    Option("--out", "DIR", "Folder for the results; by default under runs/.", Path),
    _names("--models", "Model names or files; see 'epiarena list'."),
    Option(
        "--jobs",
        "N",
        "Worker processes; by default one per core.",
        int,
        alias="--workers",
        limits={"min": 1},
    ),
    SEED,
    TRACKING_URI,
    Option("--time-limit", "SECONDS", "A longer fit counts as failed.", float),
)
# run, compare, forecast, hub and suite.
BACKTESTS = (
    *WORK,
    COVARIATES,
    DEVICE,
    Option("--paths", "N", "Draw N sample paths for each forecast, into paths.parquet.", int),
    Option("--scheduler", "ADDRESS", "Run the fits on this Dask cluster."),
)
# run, compare, forecast and hub. A suite's file sets these for each task.
ONE_BACKTEST = (
    *BACKTESTS,
    LOCATIONS,
    RANK_BY,
    _repeated(
        "--ask", "QUESTION", "total, peak, trend, rt, channel; above=NUMBER, COLUMN or channel"
    ),
    Option("--incomplete", "N", "The last N dates are still being reported.", int),
    Option("--as-reported", None, "Use reports as they are: no repairs or nowcast.", bool),
    DISEASE,
    Option("--country", "CODE", "Whose public holidays apply, such as DE; or each, or none."),
    _names("--related", "Datasets or files of other series for models to learn from."),
)
# compare and forecast.
ORIGINS = (
    Option("--horizon", "N", "Days, weeks or months ahead; by default 4 weeks, or 3 months.", int),
    Option("--origins", "N", "How many origins to backtest from.", int),
    Option("--step", "N", "Days, weeks or months between origins.", int),
)
# Every command that reads a user's file.
READING = (
    Option("--date", "COL", "The column of dates, or two as in YEAR,WEEK."),
    Option("--location", "A,B", "The column of places, several that name a series, or 'columns'."),
    Option("--population", "N|COL", "People in each location."),
    Option(
        "--kind",
        "KIND",
        "What the target's numbers are: new|cumulative|level or rate|percent|proportion.",
    ),
    Option(
        "--date-format",
        "FORMAT",
        "day-first, month-first, iso-week, epi-week, day-number, or as %d.%m.%Y.",
    ),
    Option("--time-zone", "NAME", "Where time stamps in UTC are from, such as Europe/Paris."),
    Option("--year", "N", "The first row's year, if the dates have none.", int),
    Option("--decimal", ".|,", "The decimal mark."),
    Option("--encoding", "NAME", "The file's encoding, such as cp1252."),
    Option("--sheet", "NAME", "The sheet of a workbook, or the file in a zip."),
    _repeated("--where", "COL=VALUE", "Keep these rows, or with != drop them"),
    Option("--parent", "A,B", "Columns of the larger places that each lies in, smallest first."),
    Option("--sum-over", "A,B", "Add up the rows that differ in these columns."),
    _repeated("--total", "COL=VALUE", "In a sum, this row is the total of the others"),
    _repeated("--part", "COL=VALUE", "In a sum, this row is a part, and no total"),
    Option("--count-by", "SPAN", "Each row is a case: count by day, week, epi-week or month."),
    Option("--reported", "COL", "Report dates or delays; each row adds to its date's count."),
    Option("--as-of", "COL", "Report dates or delays; each row replaces its date's count."),
    _repeated("--missing", "MARK", "This marks a missing value"),
    Option("--absent", "missing|zero|later", "What a date with no row is; later: in the next one."),
)
HUB = (
    ARCHIVE,
    _date("--from", "The first round.", "first"),
    _date("--to", "The last round.", "last"),
    TARGET,
    _repeated("--target-data", "FILE", "Observations that the hub keeps elsewhere", Path),
    Option("--reference", "MODEL", "Score relative to this; by default the hub's baseline."),
    Option("--config", "FILE.toml", "An experiment file with models and options.", Path),
    Option("--team", "NAME", "Your team's name in the files; by default epiarena."),
    Option("--rules", "FILE.toml", "How targets such as trends follow from a series.", Path),
)
STUDY = (
    COVARIATES,
    LOCATIONS,
    DISEASE,
    _pairs("--series", "SERIES=COL", "The column that a model's series measures", "active=in_bed"),
    _pairs(
        "--parameter",
        "NAME=VALUE",
        "Fix a parameter, or fit it within LOW:HIGH",
        "latent_days=4",
        "parameters",
    ),
    _date("--day0", "When the epidemic began; by default estimated."),
    Option("--loss", "NAME", "negative-binomial, least-squares or bisquare."),
    _repeated(
        "--scenario", "'DATE: CHANGES'", "Change parameters from a date", keyword="scenarios"
    ),
)

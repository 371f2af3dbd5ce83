"""What a user says about a file where inference is not enough, and refusals that ask for it."""

import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BeforeValidator, field_validator

from epiarena.data.column_kinds import COLUMN_KINDS
from epiarena.data.suffixes import has_suffix
from epiarena.data.toml import Table
from epiarena.errors import EpiarenaError

COUNTING = {"If each row is one case, to count them": {"count_by": "day"}}
TABLES = (".csv", ".tsv", ".txt", ".json", ".parquet", ".xlsx", ".xls", ".ods", ".gz", ".zip")


@dataclass(frozen=True)
class Covariate:
    """A column or a file in --covariates, as in "rain", "terms.csv" or "ndvi=covariate"."""

    name: str
    kind: str | None = None

    @classmethod
    def of(cls, entry: str) -> "Covariate":
        name, _, kind = entry.rpartition("=")
        return cls(name.strip(), kind) if name and kind in COLUMN_KINDS else cls(entry)

    @property
    def is_file(self) -> bool:
        path = Path(self.name)
        return has_suffix(path, *TABLES) or bool(path.suffix and path.is_file())


def as_option(entries: Iterable[str]) -> str:
    return f"--covariates {shlex.quote(','.join(entries))}"


def _entries(given: Any) -> Any:
    if isinstance(given, str):
        given = [entry.strip() for entry in given.split(",") if entry.strip()]
    given = [given] if isinstance(given, Path) else given
    if not isinstance(given, list | tuple):
        return given
    entries = [str(one) if isinstance(one, Path) else one for one in given]
    if "none" in entries and entries[1:]:
        raise ValueError("Give 'none' alone, or names without it")
    return [] if entries == ["none"] else entries


Covariates: TypeAlias = Annotated[tuple[str, ...] | None, BeforeValidator(_entries)]
"""Columns and files. Empty for "none", and None where no choice was made."""


class Hints(Table):
    date: str | None = None
    location: str | None = None
    """A column, or several with commas between that together name a series. Or "columns"."""
    parent: str | None = None
    """The column of the larger place that each lies in. Several go from smallest to largest."""
    population: float | str | None = None
    """A number of people, or the column that holds it."""
    kind: Literal["new", "cumulative", "level", "rate", "percent", "proportion"] | None = None
    """Of the targets; of every series if there are no targets."""
    kinds: dict[str, str] = {}
    """By column, one of the `COLUMN_KINDS`. A column named here is always read."""
    roles: dict[str, str] = {}
    date_format: str | None = None
    """A strptime format, or a name such as "day-first", "iso-week" or "day-number"."""
    time_zone: str | None = None
    """Where the days begin and end, for time stamps in UTC."""
    year: int | None = None
    """Of the first row, for dates that have none."""
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None
    where: tuple[str, ...] = ()
    """The rows to keep, as "COL=VALUE" or "COL!=VALUE", or as a table of columns and values."""
    sum_over: str | None = None
    """Columns, with commas between, whose rows are added up."""
    total: tuple[str, ...] = ()
    """In such a sum, the rows that hold the total of the others, as "COL=VALUE"."""
    part: tuple[str, ...] = ()
    """Those that are added to the others, whatever their names or values suggest."""
    count_by: Literal["day", "week", "epi-week", "month"] | None = None
    """Each row is one case."""
    reported: str | None = None
    """The column of report dates or delays, where each row adds to its date's count."""
    as_of: str | None = None
    """The same, where each row gives its date's count as it then stood."""
    missing: tuple[str, ...] = ()
    """Marks for a missing value."""
    absent: Literal["missing", "zero", "later"] | None = None
    """What a date with no row is. With "later", the next report covers it."""
    covariates: Covariates = None
    """The series that models may use besides the targets."""

    @property
    def covariate_columns(self) -> list[Covariate]:
        return [one for one in map(Covariate.of, self.covariates or ()) if not one.is_file]

    @field_validator("where", "total", "part", "missing", mode="before")
    @classmethod
    def _as_texts(cls, given: Any) -> Any:
        def each(values: Any) -> list[str]:
            return list(map(str, values if isinstance(values, list | tuple) else [values]))

        if isinstance(given, Mapping):
            return [f"{name}={value}" for name, values in given.items() for value in each(values)]
        return [] if given is None else each(given)

    @field_validator("sum_over", "parent", mode="before")
    @classmethod
    def _with_commas(cls, given: Any) -> Any:
        return ",".join(map(str, given)) if isinstance(given, list | tuple) else given


class NeedsChoice(EpiarenaError):
    """A refusal that offers each choice as a whole command, with the options already given.

    `choices` maps each purpose to the hints that serve it. A tuple adds to what was given.
    """

    def __init__(self, problem: object, choices: Mapping[str, Mapping[str, Any]]) -> None:
        super().__init__(str(problem))
        self.choices = choices

    def with_commands(self, path: Path | None, targets: Sequence[str], hints: Hints) -> str:
        given = hints.model_dump(include=set(Hints.model_fields), exclude_defaults=True)
        lines = [str(self)]
        for purpose, changes in self.choices.items():
            options = given | {
                name: (*given.get(name, ()), *value) if isinstance(value, tuple) else value
                for name, value in changes.items()
            }
            command = _command(path, targets, options) if path else _call(targets, options)
            lines += [f"{purpose}:", f"  {command}"]
        return "\n".join([*lines, "compare, forecast and fit take the same options."])


class SeveralRows(NeedsChoice):
    """A choice about the whole file, which leaving out one column would not settle."""


def _command(path: Path, targets: Sequence[str], options: Mapping[str, Any]) -> str:
    parts = ["epiarena", "inspect", str(path), *["--target", ",".join(targets)] * bool(targets)]
    for name, given in options.items():
        if name == "covariates":
            parts += ["--covariates", ",".join(given) or "none"]
        elif given is not None and not isinstance(given, dict):  # Those have no flag.
            for value in given if isinstance(given, tuple) else [given]:
                parts += [f"--{name.replace('_', '-')}", str(value)]
    return shlex.join(parts)


def _call(targets: Sequence[str], options: Mapping[str, Any]) -> str:
    named = (f"{name}={value!r}" for name, value in options.items() if value is not None)
    return f"ea.inspect({', '.join(['frame', *[repr(list(targets))] * bool(targets), *named])})"

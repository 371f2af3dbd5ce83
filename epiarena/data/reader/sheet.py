"""What the stages hand on: rows of text, then named columns of text, and a log."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from epiarena.data.roles import words
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError, suggest

IN_COLUMNS = "columns"
"""What options call the places of a file that has a column for each."""
EVERY_ROW = "rows"
"""What --sum-over calls rows that no column tells apart."""
GUARD = re.compile(r"^'(?='*[=+\-@])")
"""The apostrophe that our own CSV files put before text a spreadsheet would run."""


@dataclass(frozen=True)
class Limits:
    size: int = 200_000_000
    """Of a file in bytes, packed or unpacked."""
    cells: int = 30_000_000
    header_rows: int = 100
    """How far down the header is looked for."""
    edge_lines: int = 200
    """Lines at each end that are read one by one, since titles, headers and notes are there."""
    least_bulk: int = 100_000
    """Characters between those ends, below which reading them in bulk gains nothing."""


LIMITS = Limits()


@dataclass(frozen=True)
class Log:
    """What the stages tell the user."""

    inferred: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def say(self, line: str) -> None:
        """Something that was decided, for `inspect` to show."""
        self.inferred.append(line)

    def note(self, line: str) -> None:
        """A doubt or a fault, which stays with the panel and reaches the report."""
        self.notes.append(line)


@dataclass(frozen=True)
class Rows:
    source: str
    rows: list[list[str]]
    """Trimmed, and none of them empty."""
    lines: list[int]
    delimiter: str = ""
    """Empty unless the rows come from a text file."""
    bulk: pd.DataFrame | None = None
    """Further rows, from the middle of a long file and all of one length, by line number."""

    @property
    def unit(self) -> str:
        return "line" if self.delimiter else "row"


@dataclass(frozen=True, eq=False)
class Sheet:
    source: str
    cells: pd.DataFrame
    """Indexed by line number."""
    unit: str = "line"
    delimiter: str = ""
    wide: bool = False
    headings: Mapping[str, str] = field(default_factory=dict)
    """For a reshaped column, the file's name for it; "" if that is each row's date."""
    stacked: bool = False
    """Whether each row holds one series, and is empty in the others' columns."""
    origins: Mapping[tuple[str, str], str] = field(default_factory=dict)
    """Where the file has a column for each place: its name, by series and location."""
    location: tuple[str, ...] = ()
    """The columns that name a location."""
    parts: tuple[str, ...] = ()
    """The columns to sum over within it."""
    release: str = ""
    """The column that says when each row became known."""
    first_delay: str = ""
    """Where the file has a column for each reporting delay, the first."""
    has_repeats: bool = True
    """Whether rows may share a location, a date, their parts and a release."""
    adds_rows: bool = False
    """Whether such rows are added up."""
    percents: tuple[str, ...] = ()
    """The columns whose values were written with a percent sign."""
    is_line_list: bool = False

    @property
    def names(self) -> list[str]:
        return list(self.cells.columns)

    def __getitem__(self, name: str) -> Array:
        return self.cells[name].to_numpy(dtype=object)

    def where(self, keep: Array) -> Sheet:
        return replace(self, cells=self.cells[keep])

    def without(self, names: Iterable[str]) -> Sheet:
        return replace(self, cells=self.cells.drop(columns=list(names)))

    def with_columns(self, columns: Mapping[str, Any]) -> Sheet:
        return replace(self, cells=self.cells.assign(**columns))

    def mapped(self, name: str, function: Callable[[str], Any], dtype: type = object) -> Array:
        """The function of each cell in a column, called once for cells that are alike."""
        codes, cells = pd.factorize(self[name])
        return np.array([function(cell) for cell in cells], dtype)[codes]

    def filled(self, names: Iterable[str], text: str) -> Sheet:
        """With `text` in the empty cells of these columns."""
        return self.with_columns({name: self.cells[name].replace("", text) for name in names})

    def line(self, row: int) -> str:
        return f"{self.unit} {self.cells.index[row]}"

    def fault(self, row: int, name: str, problem: str) -> EpiarenaError:
        """An error that quotes a cell, says where it is and goes on with `problem`."""
        heading = self.headings.get(name, name) or self["date"][row]
        if self.origins:
            heading = self.origins.get((name, self[IN_COLUMNS][row]), heading)
        place = "the header" if self.wide and name == "date" else self.line(row)
        cell = f"'{self[name][row]:.60}'" if self[name][row] else "an empty cell"
        return EpiarenaError(f"{self.source}, {place}, column '{heading}': {cell} {problem}")

    @contextmanager
    def named_in_errors(self) -> Iterator[None]:
        try:
            yield
        except EpiarenaError as error:
            raise EpiarenaError(f"{self.source}: {error}") from None

    def find(self, wanted: str) -> str | None:
        """The column of this name, ignoring case and spaces."""
        if wanted in self.names:
            return wanted
        found = [name for name in self.names if _plain(name) == _plain(wanted)]
        return found[0] if len(found) == 1 else None

    def column(self, wanted: str) -> str:
        if name := self.find(wanted):
            return name
        raise EpiarenaError(
            f"{self.source} has no column '{wanted}'. {suggest(wanted, self.names)}"
        )


def first_distinct(cells: Array) -> Array:
    """The distinct cells at the top of a column, or of all of it if those are very few."""
    top = pd.unique(cells[:20_000])
    return top if len(top) > 3 else pd.unique(cells)


def _plain(name: str) -> str:
    return words(name).replace(" ", "")


def check_size(source: str, size: int, limit: int, unit: str) -> None:
    if size > limit:
        raise EpiarenaError(
            f"{source} is over the limit of {limit:,} {unit}. "
            "Keep only the rows and columns you need."
        )


def check_cells(source: str, count: int) -> None:
    check_size(source, count, LIMITS.cells, "cells")


def listed(items: Iterable[object], most: int = 3) -> str:
    """The first few, and how many more there are."""
    shown = [str(item) for item in items]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def on_lines(unit: str, lines: Sequence[int]) -> str:
    return f"{unit}{'s' * (len(lines) > 1)} {listed(lines)}"

"""How long a time each row covers. Years, months and weeks in one table are not one series."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from epiarena.data.reader.cells.numbers import number
from epiarena.data.reader.cells.spellings import LONG_PERIOD, as_date, spelling
from epiarena.data.reader.hints import NeedsChoice
from epiarena.data.reader.names import END, PLACE, START, named
from epiarena.data.reader.sheet import Log, Sheet, first_distinct, on_lines
from epiarena.data.roles import words
from epiarena.data.types import Array

# The days from a period's first to its last, or to the first of the next.
LENGTHS = {"day": (0, 1), "week": (5, 8), "month": (27, 31), "year": (364, 366)}
UNITS = {
    "day": r"day|daily",
    "week": r"(iso|epi)? ?week(ly)?",
    "month": r"month(ly)?",
    "year": r"year(ly)?|annual|quarter(ly)?",
}


def of_one_length(sheet: Sheet, log: Log) -> Sheet:
    """Rows of months or years among shorter ones are the user's to choose between."""
    units = _units_by_ends(sheet)
    for name, own in _units_by_label(sheet, units):
        if all(own.values()) and _are_mixed(set(own.values())):
            raise NeedsChoice(
                f"{sheet.source} mixes periods of several lengths, by '{name}' "
                f"({', '.join(own)}). A series has one: days, weeks or months.",
                {
                    f"To read the {unit}s": {"where": (f"{name}={label}",)}
                    for label, unit in own.items()
                    if unit != "year"
                },
            )
    if units is None or not _are_mixed(set(units)):
        return sheet
    if _are_mixed(set(units) - {"year"}):
        raise sheet.fault(
            int(np.argmax(units == "month")),
            named(sheet.names, START)[0],
            "starts a month, among shorter periods. Keep the rows of one length.",
        )
    return _set_aside(sheet, units == "year", log)


def _units_by_label(sheet: Sheet, units: Array | None) -> Iterator[tuple[str, dict[str, str]]]:
    """Columns of a few labels, with each label's unit: by its words, or else by its rows' dates."""
    few = [name for name in sheet.names if 1 < len(first_distinct(sheet[name])) <= 6]
    for name in few:
        yield name, {label: _unit_named(label) for label in pd.unique(sheet[name])}
    if units is not None:
        places = named(few, *PLACE)
        for name in sorted(few, key=lambda name: name in places):
            found = pd.Series(units).groupby(sheet[name]).unique()
            if len(found) == len(set(units)):
                yield name, {str(label): own[0] * (len(own) == 1) for label, own in found.items()}


def _are_mixed(units: set[str]) -> bool:
    """Daily reports that turn weekly are one series, in which a value covers several dates."""
    return len(units) > 1 and units != {"day", "week"}


def _unit_named(label: str) -> str:
    return next((unit for unit, text in UNITS.items() if re.fullmatch(text, words(label))), "")


def _units_by_ends(sheet: Sheet) -> Array | None:
    """Each row's unit, if columns give its first and last day, and all are of some unit."""
    starts, ends = named(sheet.names, START), named(sheet.names, END)
    if not starts or not ends:
        return None
    for order in ("day-first", "month-first"):
        days = (_days(sheet, ends[0], order) - _days(sheet, starts[0], order)).astype(int)
        fits = [(low <= days) & (days <= high) for low, high in LENGTHS.values()]
        if np.any(fits, axis=0).all():
            return np.select(fits, list(LENGTHS), "").astype(object)
    return None


def _days(sheet: Sheet, name: str, order: str) -> Array:
    return sheet.mapped(name, lambda c: as_date(spelling(c), order, "")).astype("datetime64[D]")


def end_if_better(sheet: Sheet, start: str, others: list[str]) -> str:
    """The column of the periods' ends if they are weeks, which are dated by their last day."""
    for end in named(others, END) if named([start], START) else ():
        # So too if periods share a start, as those of a total for the year do.
        if len(pd.unique(sheet[end])) > 2 * len(pd.unique(sheet[start])):
            return end
        for order in ("day-first", "month-first"):
            first, last = _days(sheet, start, order), _days(sheet, end, order)
            is_whole = not (np.isnat(last) & ~np.isnat(first)).any()
            if is_whole and np.mean((last - first).astype(int) == 6) > 0.9:
                return end
    return start


def without_years(sheet: Sheet, date: str, is_dated: Array, log: Log) -> Sheet:
    """Without the rows for a year or a quarter, such as 2031 among 2031-01 and 2031-02."""
    is_long = ~is_dated & sheet.mapped(date, lambda cell: bool(LONG_PERIOD.fullmatch(cell)), bool)
    # A lone year may be a date that was cut short, unless it holds that year's sum.
    if not is_long.any() or (is_long.sum() == 1 and not _sums_its_year(sheet, date, is_long)):
        return sheet
    return _set_aside(sheet, is_long, log)


def _sums_its_year(sheet: Sheet, date: str, is_long: Array) -> bool:
    year = sheet[date][is_long][0][:4]
    parts = ~is_long & sheet.mapped(date, lambda cell: year in cell, bool)
    columns = (sheet.mapped(name, lambda cell: number(cell, "."), float) for name in sheet.names)
    return any(np.nansum(values[parts]) == values[is_long][0] > 0 for values in columns)


def _set_aside(sheet: Sheet, is_long: Array, log: Log) -> Sheet:
    lines = on_lines(sheet.unit, list(sheet.cells.index[is_long]))
    log.note(f"Rows for a whole year or quarter are set aside: {lines}.")
    return sheet.where(~is_long)

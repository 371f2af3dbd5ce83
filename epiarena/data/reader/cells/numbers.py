"""A column of numbers: its decimal mark, percent signs and marks for missing values."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from epiarena.data.reader.hints import NeedsChoice
from epiarena.data.reader.names import DATE, named
from epiarena.data.reader.sheet import Log, Sheet, first_distinct, listed
from epiarena.data.roles import names_a_share
from epiarena.data.types import Array

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "nd", "n.d.", "missing"}
MISSING |= {"-", "--", "–", "—", ".", "..", "...", "…", "?", "\\n"}
OTHER = {".": ",", ",": "."}
MARK_NAMES = {".": "point", ",": "comma"}
LARGEST = 1e15
NINES = [10**digits - 1 for digits in range(1, 10)]


def _pattern(decimal: str) -> re.Pattern[str]:
    group = f"[{OTHER[decimal]}'’ \u00a0\u2009\u202f]"
    western = rf"[1-9]\d{{0,2}}({group}\d{{3}})+"
    indian = rf"[1-9]\d?({group}\d\d)+{group}\d{{3}}"
    fraction = rf"[{decimal}]\d*"
    return re.compile(rf"[-+]?((\d+|{western}|{indian})({fraction})?|{fraction}\d)([eE][-+]?\d+)?")


PATTERNS = {decimal: _pattern(decimal) for decimal in OTHER}


def number(cell: str, decimal: str) -> float | None:
    """NaN for a cell that says it is missing, None for one that is not a number."""
    if len(cell) > 40:
        return None
    if cell.lower() in MISSING:
        return math.nan
    text = cell.replace("−", "-").removeprefix("'")
    if not (text.isdecimal() or _is_stored(text)):
        if not PATTERNS[decimal].fullmatch(text):
            return None
        text = re.sub(rf"[^-+\deE{decimal}]", "", text).replace(",", ".")
    return value if abs(value := float(text)) < LARGEST else None


def _is_stored(cell: str) -> bool:
    """Whether a workbook or DataFrame held it as a number: see `files._text`."""
    return bool(re.fullmatch(r"-?\d+\.\d+e-?\d+", cell))


def is_number(cell: str) -> bool:
    return cell.lower() not in MISSING and any(number(cell, mark) is not None for mark in OTHER)


def is_numeric(cells: Array) -> bool:
    """Whether most of a column's distinct values are numbers."""
    sample = [cell for cell in first_distinct(cells)[:200] if cell.lower() not in MISSING]
    return bool(sample) and sum(map(is_number, sample)) >= len(sample) / 2


def read_numbers(sheet: Sheet, name: str, decimal: str | None, log: Log) -> Array:
    codes, cells = pd.factorize(sheet[name])
    decimal = decimal or _decimal_mark(sheet, name, cells, log)
    values = [number(cell, decimal) for cell in cells]
    if None in values:
        at = values.index(None)
        problem = "is not a number. Replace it with the count, or leave the cell empty."
        if is_number(cells[at]):
            mark = MARK_NAMES[decimal]
            problem = f"is not a number with a decimal {mark}. Correct it, or give --decimal."
        fault = sheet.fault(int(np.argmax(codes == at)), name, problem)
        marks = tuple(cell for cell, value in zip(cells, values, strict=True) if value is None)
        # 12* has a count in it, which must not be thrown away.
        if len(marks) <= 5 and all(re.fullmatch(r"\D+|[<≤]=? ?\d+", mark) for mark in marks):
            purpose = f"To read {listed(map(repr, marks), 5)} as missing"
            raise NeedsChoice(fault, {purpose: {"missing": marks}})
        raise fault
    # A dash is zero in some tables, so the choice is stated.
    if signs := [f"'{cell}'" for cell in cells if cell in MISSING and cell and not cell.isalpha()]:
        log.say(f"In '{name}', {listed(signs)} counts as missing, not as zero")
    numbers = np.array(values, dtype=float)[codes]
    _note_lost_thousands(sheet, name, numbers, log)
    return numbers


def _note_lost_thousands(sheet: Sheet, name: str, values: Array, log: Log) -> None:
    """A few fractions among large counts may be thousands that were once read as decimals."""
    odd = (values % 1 > 0) & (values >= 1)
    if 0 < odd.sum() <= 0.02 * (values > 0).sum() and 1000 * values[odd].max() < 5 * np.nanmax(
        values
    ):
        row = int(np.argmax(odd))
        log.note(
            f"'{name}' has fractions among whole numbers: {odd.sum():,}, first {values[row]:g} on "
            f"{sheet.line(row)}. If that stands for {1000 * values[row]:,.0f}, correct the file."
        )


def without_codes(sheet: Sheet, name: str, values: Array, series: pd.DataFrame, log: Log) -> Array:
    """Nines stand for a missing value where they are out of place: -9, or 9999 among tens."""
    is_nines = np.isin(np.abs(values), NINES)
    coded = is_nines & (values < 0)
    if sheet.release or ((values < 0) & ~is_nines).any():  # Then -9 may be a correction.
        coded &= values <= -999
    if (high := is_nines & (values >= 999)).any():
        own = [series[key].to_numpy() for key in series]
        usual = pd.Series(np.where(high, np.nan, values)).groupby(own).transform("max").to_numpy()
        coded |= high & (values > 5 * usual)
    if not coded.any():
        return values
    marks = listed(f"{code:.0f}" for code in np.unique(values[coded]))
    log.note(
        f"'{name}' has codes for a missing value ({marks}): {coded.sum():,}, first on "
        f"{sheet.line(int(np.argmax(coded)))}. Each counts as missing."
    )
    return np.where(coded, np.nan, values)


def _evidence(cells: Iterable[str]) -> tuple[dict[str, list[str]], list[str]]:
    """The cells that only one decimal mark can read, and those the two read differently."""
    only: dict[str, list[str]] = {".": [], ",": []}
    unsure = []
    for cell in cells:
        if ("." in cell or "," in cell) and cell.lower() not in MISSING:
            point, comma = number(cell, "."), number(cell, ",")
            if (point is None) != (comma is None):
                only["." if comma is None else ","].append(cell)
            elif point != comma:
                unsure.append(cell)
    return only, unsure


def _decimal_mark(sheet: Sheet, name: str, cells: Array, log: Log) -> str:
    only, unsure = _evidence(cells)
    decimal = max(only, key=lambda mark: len(only[mark]))
    if not unsure and decimal == ".":
        return decimal
    example = (unsure or only[decimal])[0]
    # One slip such as 1,23 must not turn a column of thousands into fractions.
    lone = len(only[decimal]) == 1 and decimal in only[decimal][0] and decimal in example
    settled: str | None = None if lone and len(unsure) > 2 else decimal
    if not only[decimal]:
        settled = _from_context(sheet, name, cells, "." if "." in example else ",")
    if settled is None:
        point, comma = (f"{number(example, mark):g}" for mark in ".,")
        row = int(np.argmax(sheet[name] == example))
        raise NeedsChoice(
            sheet.fault(row, name, f"could be {point} or {comma}."),
            {f"If it is {point}": {"decimal": "."}, f"If it is {comma}": {"decimal": ","}},
        )
    log.say(
        f"Numbers in '{name}': '{example}' is {number(example, settled):.15g} "
        f"(--decimal {OTHER[settled]} if not)"
    )
    return settled


def _from_context(sheet: Sheet, name: str, cells: Array, mark: str) -> str | None:
    """The decimal mark of a column in which `mark` always has three digits after it."""
    if name in sheet.percents or names_a_share(name):
        return mark  # A percent does not run to thousands.
    plain = [len(cell) for cell in cells if cell.isdecimal()]
    if mark == sheet.delimiter or max(plain, default=0) == 3:
        return OTHER[mark]  # As in 987 followed by 1.012: the mark starts at a thousand.
    skipped = [name, *named(sheet.names, *DATE)]
    others = (pd.unique(sheet[other])[:1000] for other in sheet.names if other not in skipped)
    only, _ = _evidence(cell for column in others if is_numeric(column) for cell in column)
    shown = [decimal for decimal, found in only.items() if len(found) > 1]
    return shown[0] if len(shown) == 1 else None


def without_percent_signs(sheet: Sheet, names: Sequence[str]) -> Sheet:
    """Only where every value has one: among counts, 12% is a mistake."""
    stripped = {}
    for name in names:
        if not any(cell.endswith("%") for cell in first_distinct(sheet[name])):
            continue
        cells = [cell for cell in pd.unique(sheet[name]) if cell.lower() not in MISSING]
        if cells and all(cell.endswith("%") and is_number(cell[:-1].strip()) for cell in cells):
            stripped[name] = sheet.mapped(name, lambda cell: cell.removesuffix("%").strip())
    return replace(sheet.with_columns(stripped), percents=tuple(stripped))


def without_marks(sheet: Sheet, names: Sequence[str], marks: Sequence[str], log: Log) -> Sheet:
    if not marks:
        return sheet
    texts = {mark.strip().casefold() for mark in marks}
    codes = {number(mark, ".") for mark in texts if is_number(mark)} - {None}
    columns, count = {}, 0
    for name in names:
        marked = sheet.mapped(
            name, lambda c: c.casefold() in texts or number(c, ".") in codes, bool
        )
        columns[name], count = np.where(marked, "NA", sheet[name]), count + marked.sum()
    log.say(f"Missing: {count:,} cells marked {' or '.join(map(repr, marks))}")
    return sheet.with_columns(columns)

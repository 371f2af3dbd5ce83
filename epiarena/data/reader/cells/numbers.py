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
    return np.array(values, dtype=float)[codes]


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
        raise sheet.fault(
            int(np.argmax(sheet[name] == example)),
            name,
            f"could be {number(example, '.'):g} or {number(example, ','):g}. "
            "Give --decimal . for the first or --decimal , for the second.",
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

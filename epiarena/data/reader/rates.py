"""Columns that are not counts: rates, percents and proportions."""

from dataclasses import replace

import numpy as np
import pandas as pd

from epiarena.data.reader.cells import Sheet, first_distinct
from epiarena.data.reader.numbers import MISSING, is_number
from epiarena.data.roles import NOT_COUNTED, are_whole, guess_measure, guess_role
from epiarena.data.types import Array, Measure


def without_percent_signs(sheet: Sheet, names: list[str]) -> Sheet:
    """Only where every value has one: among counts, 12% is a mistake."""
    stripped = {}
    for name in names:
        if not any(cell.endswith("%") for cell in first_distinct(sheet[name])):
            continue
        cells = [cell for cell in pd.unique(sheet[name]) if cell.lower() not in MISSING]
        if cells and all(cell.endswith("%") and is_number(cell[:-1].strip()) for cell in cells):
            stripped[name] = np.array([c.removesuffix("%").strip() for c in sheet[name]], object)
    return replace(sheet, cells=sheet.cells.assign(**stripped), percents=tuple(stripped))


def measure_of(sheet: Sheet, name: str, kind: str | None, values: Array) -> Measure | None:
    """What the given `kind`, the name or the cells' signs say that a column measures."""
    if kind in ("new", "cumulative"):
        return "count"
    if kind in (None, "level"):
        return guess_measure(f"{name} %" if name in sheet.percents else name, values)
    return next((measure for measure in NOT_COUNTED if measure == kind), None)


def can_be_summed(sheet: Sheet, name: str, kind: str | None, values: Array) -> bool:
    """Fractions with no known meaning may well be rates, so they are not summed either."""
    if measure := measure_of(sheet, name, kind, values):
        return measure == "count"
    return bool(kind or are_whole(values) or guess_role(name))

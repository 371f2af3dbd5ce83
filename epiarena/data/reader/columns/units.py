"""Columns that say what the numbers beside them are in: counts, percents or rates."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from epiarena.data.reader.cells.spellings import unaccented
from epiarena.data.reader.hints import SeveralRows
from epiarena.data.reader.names import COUNT, named
from epiarena.data.reader.sheet import Log, Sheet, listed
from epiarena.data.roles import guess_measure
from epiarena.data.types import Array, Measure

UNIT = (
    r"((\w+ )?value |measure(ment)? )?(units?|uom)( (of )?measure(ment)?| name| label)?"
    r"|unidade?|unité|unità|einheit|scale|escala|(data )?value type|measure|metric|statistic"
)
FRACTIONS = np.array([0.5])


def measure_named(unit: str, values: Array = FRACTIONS) -> Measure | None:
    """None for counts, and for what is no unit."""
    return guess_measure(re.sub(r"/ ?(?=10)", " per ", unaccented(unit)), values)


def unit_columns(sheet: Sheet) -> list[str]:
    """A `unit` may as well be a ward, so its cells must name a percent or a rate."""
    labels = {name: pd.unique(sheet[name]) for name in named(sheet.names, UNIT)}
    return [name for name, own in labels.items() if len(own) < 30 and any(map(measure_named, own))]


def stated_kind(sheet: Sheet, name: str, values: Array, log: Log) -> Measure | None:
    """What a column of units says that a series is, if it is no count."""
    if name not in sheet.headings and not named([name], COUNT, r"(\w+ )?value|valor|wert|valeur"):
        return None  # With a column for each series, one unit cannot be that of all.
    known = ~np.isnan(values)
    for column in unit_columns(sheet):
        units = [unit for unit in pd.unique(sheet[column][known]) if unit]
        measures = {measure_named(unit, values[known & (sheet[column] == unit)]) for unit in units}
        if len(units) > 1 and measures != {None}:
            if column in sheet.location:
                return measures.pop() if len(measures) == 1 else None
            if len(measures) > 1 or named([column], ".*(unit|uom).*"):
                raise _mixed(sheet, name, column, units)
        if units and (measure := measures.pop()):
            log.say(f"'{name}' is a {measure}: '{column}' says '{units[0]}' (--kind new if not)")
            return measure
    return None


def check_one_unit(sheet: Sheet, name: str, column: str, labels: Sequence[str]) -> None:
    """Refuse a sum over a column of units."""
    if named([column], UNIT) and len(labels) > 1 and any(map(measure_named, labels)):
        raise _mixed(sheet, name, column, labels)


def _mixed(sheet: Sheet, name: str, column: str, units: Sequence[str]) -> SeveralRows:
    return SeveralRows(
        f"{sheet.source}: '{name}' is in several units, by '{column}' ({listed(units, 8)}). "
        "They cannot be added up, or be one series.",
        {f"To keep '{unit}'": _only(sheet, column, unit) for unit in units[:8]},
    )


def _only(sheet: Sheet, column: str, unit: str) -> dict[str, object]:
    where: dict[str, object] = {"where": (f"{column}={unit}",)}
    if column in sheet.parts:
        where["sum_over"] = ",".join(name for name in sheet.parts if name != column) or None
    return where

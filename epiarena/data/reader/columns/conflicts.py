"""Two values for one place and date: what tells them apart, and the readings that would fit."""

import re
from typing import Any

import numpy as np
import pandas as pd

from epiarena.data.reader.cells.numbers import is_numeric
from epiarena.data.reader.cells.spellings import is_date
from epiarena.data.reader.columns.keys import part_key
from epiarena.data.reader.columns.totals import names_the_whole, whole_by_value
from epiarena.data.reader.columns.units import measure_named
from epiarena.data.reader.dates.parsing import read_dates
from epiarena.data.reader.hints import COUNTING, Hints, NeedsChoice, SeveralRows
from epiarena.data.reader.names import AGES, COUNT, named
from epiarena.data.reader.sheet import EVERY_ROW, Sheet, listed
from epiarena.data.roles import are_whole, guess_role, words
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError

VERSION = (
    r"(.* )?(issued?|version|vintage|revision|released?|edition|snapshot|published|publication"
    r"|updated?|extract(ed)?|download(ed)?|datenstand|stand)( .*)?"
)
STAGES = (r"provisional|preliminary|initial|first|draft", r"revised|updated", r"final|definitive")
Choices = dict[str, dict[str, Any]]


def conflict(
    sheet: Sheet, keys: pd.DataFrame, name: str, values: Array, row: int, can_be_summed: bool
) -> EpiarenaError:
    """The error for two values at one place and date, with the choices that would part them."""
    key, known = keys.iloc[row], ~np.isnan(values)
    other = int(np.argmax((keys == key).all(axis=1).to_numpy() & known))
    place = "" if key["location"] == "all" else f"{key['location']} on "
    clash = (
        f"conflicts with '{sheet[name][other]}' on {sheet.line(other)}, "
        f"also for {place}{key['date']:%Y-%m-%d}."
    )
    rows, keys, values = sheet.where(known), keys[known], values[known]
    cell = keys.groupby(list(keys)).ngroup().to_numpy()
    if not (strata := _strata(rows, cell, name, values)):
        fault = sheet.fault(row, name, f"{clash} Keep one row for each location and date.")
        adding: Choices = {}
        if can_be_summed:
            over = ",".join([*sheet.parts, EVERY_ROW])
            adding["If each row counts other cases, to add them up"] = {"sum_over": over}
        if np.bincount(cell).mean() < 1.5:
            return NeedsChoice(fault, adding) if adding else fault
        return SeveralRows(fault, COUNTING | (adding if _are_tallies(rows, name, values) else {}))
    if name in strata:
        return sheet.fault(row, name, f"{clash} It is a code for groups, not a count.")

    found = {column: _told_apart(rows, cell, strata, column) for column in strata}
    problem = f"{sheet.source} has several rows for {place}{key['date']:%Y-%m-%d}, which differ in"
    same = {"location": ",".join(sheet.location)} if sheet.location else {}
    for column, within in found.items():
        if choices := _of_versions(sheet, column, rows[column], within, keys["date"], values):
            return SeveralRows(
                f"{problem} '{column}' ({listed(pd.unique(rows[column]))}). They look like "
                "reports of one count, made at different times.",
                {purpose: same | hints for purpose, hints in choices.items()},
            )

    about, first, has_totals, are_parts = [], {}, True, can_be_summed
    for column, within in found.items():
        labels = list(pd.unique(rows[column]))
        grid = pd.Series(values).groupby([within, rows[column]]).first().unstack()
        are_parts = are_parts and _are_alike(grid)
        whole = next(filter(names_the_whole, labels), None)
        if whole is not None and (grid[whole] < grid.max(axis=1)).mean() > 0.5 and can_be_summed:
            whole = None
        elif whole is None and can_be_summed:
            whole = whole_by_value(grid)
        first[column] = labels[0] if whole is None else whole
        has_totals = has_totals and whole is not None
        total = "" if whole is None else f"; '{whole}' is the total"
        about.append(f"'{column}' ({listed((label or 'empty' for label in labels), 8)}{total})")
    choices = {
        "To keep only the total" if has_totals else "To keep one of them": same
        | {"where": tuple(f"{column}={label}" for column, label in first.items())},
        "To keep each as a series of its own": {"location": ",".join([*sheet.location, *strata])},
    }
    combinations = np.prod([float(len(set(rows[column]))) for column in strata])
    filled = len(values) / (cell.max() + 1) / combinations
    if are_parts and not has_totals:
        summing = same | {"sum_over": ",".join([*sheet.parts, *strata])}
        choices["To add them up, if they are parts of one whole"] = summing
        if filled < 1 and not (values == 0).any():
            choices["To add them up, if the file also leaves out its zeros"] = summing | {
                "absent": "zero"
            }
    # A table of counts fills its strata; cases fall among them by chance.
    if filled < 0.5 and not _are_tallies(rows, name, values):
        choices |= COUNTING
    return SeveralRows(f"{problem} {' and '.join(about)}.", choices)


def _are_tallies(sheet: Sheet, name: str, values: Array) -> bool:
    """Whether a column counts cases. An age or a weight is seldom 1, and a tally often."""
    mostly_ones = values.min() == 1 and (values == 1).mean() > 0.3 and values.max() > 9
    return bool(guess_role(name) or named(sheet.names, COUNT) or mostly_ones)


def _told_apart(sheet: Sheet, cell: Array, strata: list[str], column: str) -> Array:
    """A number for each set of rows that differ in this column alone."""
    others = sheet.cells[[name for name in strata if name != column]].assign(_cell=cell)
    return others.groupby(list(others)).ngroup().to_numpy()


def _are_alike(grid: pd.DataFrame) -> bool:
    """Cases and deaths are two series, not two parts of one. So are a count and its rate."""
    roles = set(map(guess_role, grid.columns)) - {None}
    counts = {are_whole(grid[label].to_numpy()) for label in grid.columns[:100]}
    return len(roles) < 2 and len(counts) < 2 and not any(map(measure_named, grid.columns))


def _of_versions(
    sheet: Sheet, column: str, labels: Array, within: Array, dates: pd.Series, values: Array
) -> Choices:
    """The readings of a column that says when each row was reported. None if it does not."""
    distinct = list(pd.unique(labels))
    is_named = bool(named([column], VERSION))
    if (released := _as_dates(sheet, column, labels, is_named)) is None:
        stages = {
            label: at
            for at, stage in enumerate(STAGES)
            for label in distinct
            if re.fullmatch(stage, words(label))
        }
        if len(stages) == len(distinct):
            newest = max(stages, key=stages.__getitem__)
        elif is_named and all(re.search(r"\d", label) for label in distinct):
            newest = max(distinct, key=lambda label: [*map(int, re.findall(r"\d+", label))])
        else:
            return {}
        return {"To keep only the newest version": {"where": (f"{column}={newest}",)}}
    if not is_named and (released < dates.to_numpy() - np.timedelta64(7, "D")).mean() > 0.1:
        return {}
    order = np.argsort(released, kind="stable")
    reports = pd.Series(values[order]).groupby(within[order])
    several = reports.size() > 1
    # Additions die away, and a count as it stands stays near its highest.
    held = reports.last()[several].sum() / max(reports.max()[several].sum(), 1e-9)
    choices: Choices = {}
    if held >= 0.6:
        choices["If each replaces the earlier ones"] = {"as_of": column}
    if held < (0.6 if is_named else 0.98):
        choices["If each adds to the earlier ones"] = {"reported": column}
    return choices


def _as_dates(sheet: Sheet, column: str, labels: Array, is_named: bool) -> Array | None:
    cells = pd.unique(labels)[:50]
    has_years = all(re.search(r"\d{4}|\d[-/.]\w+[-/.]\d", cell) for cell in cells)
    if named([column], AGES) or not has_years or not (is_named or all(map(is_date, cells))):
        return None
    alone = Sheet(sheet.source, pd.DataFrame({column: labels}, dtype=object))
    for order in (None, "day-first"):
        try:
            return read_dates(alone, column, np.zeros(len(labels)), Hints(date_format=order))[0]
        except EpiarenaError:
            continue
    return None


def check_no_versions(sheet: Sheet, rows: pd.DataFrame, column: str, name: str) -> None:
    """Refuse a sum over reports that replace each other."""
    rows, part = rows.dropna(), part_key(column)
    if rows.empty:
        return
    within = rows.groupby([key for key in rows if key not in (part, "value")]).ngroup().to_numpy()
    labels, values = rows[part].to_numpy(dtype=object), rows["value"].to_numpy()
    choices = _of_versions(sheet, column, labels, within, rows["date"], values)
    if (
        choices
        and within.max() + 1 < len(rows)
        and not any("reported" in c for c in choices.values())
    ):
        rest = {"sum_over": ",".join(other for other in sheet.parts if other != column) or None}
        raise SeveralRows(
            f"{sheet.source}: '{column}' holds versions of '{name}', so their sum would count "
            "each case several times.",
            {purpose: rest | hints for purpose, hints in choices.items()},
        )


def _strata(sheet: Sheet, cell: Array, name: str, values: Array) -> list[str]:
    """The fewest columns that leave one value in each `cell`, or none if no columns do."""
    most = np.bincount(cell).max()

    def is_label(column: str) -> bool:
        """A code, unlike a count, has few values, and each comes back date after date."""
        recurs = pd.Series(cell).groupby(sheet[column]).nunique()
        if not is_numeric(sheet[column]):
            return bool(recurs.mean() > 1 or cell.max() == 0)
        return not guess_role(column) and len(recurs) <= 2 * most and recurs.median() >= 2

    def split(groups: Array, by: Array) -> Array:
        codes = pd.factorize(by)[0]
        return pd.factorize(groups * (codes.max() + 1) + codes)[0]

    labels = [n for n in sheet.names if n not in sheet.headings and is_label(n)]
    labels.sort(key=lambda column: (column == name, is_numeric(sheet[column])))
    strata = []
    # A few rows entered twice do not hide the strata. They are asked about next.
    slips = (split(cell, values).max() - cell.max()) // 50
    while split(cell, values).max() > cell.max() + slips:
        best = max(labels, key=lambda column: split(cell, sheet[column]).max(), default=None)
        if best is None or split(cell, sheet[best]).max() == cell.max():
            return []
        strata.append(best)
        cell = split(cell, sheet[best])
    return [name for name in sheet.names if name in strata]

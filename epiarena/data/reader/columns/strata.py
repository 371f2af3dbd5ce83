"""Rows that share a place and a date: their counts and populations, merged, summed or refused."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epiarena.data.reader.cells.numbers import is_numeric, number, read_numbers
from epiarena.data.reader.columns.keys import part_key
from epiarena.data.reader.columns.totals import (
    find_totals,
    names_the_whole,
    overlapping,
    without_double_counts,
)
from epiarena.data.reader.hints import COUNTING, Hints, NeedsChoice, SeveralRows
from epiarena.data.reader.names import COUNT, PLACE, POPULATION, named
from epiarena.data.reader.sheet import Log, Sheet, listed
from epiarena.data.roles import guess_role
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError

TIMES = ("date", "as_of")


def distinct(
    sheet: Sheet, keys: pd.DataFrame, name: str, values: Array, can_be_summed: bool
) -> pd.DataFrame:
    """One row for each of the `keys`, with its `value`."""
    rows = keys.assign(value=values)
    if sheet.has_repeats:
        groups = rows.groupby(list(keys), sort=False)["value"]
        differs = ~np.isnan(values) & (values != groups.transform("first").to_numpy())
        if differs.any():
            raise _conflict(sheet, keys, name, values, int(np.argmax(differs)), can_be_summed)
        if can_be_summed and (values == 1).all() and keys.duplicated().mean() > 0.1:
            problem = f"{sheet.source} has several rows for a date, each with 1 in '{name}'."
            raise SeveralRows(problem, COUNTING)
        if sheet.stacked:  # The other series' rows are not this one's.
            groups = rows[sheet[name] != ""].groupby(list(keys), sort=False)["value"]
        return groups.first().reset_index()
    return rows[sheet[name] != ""] if sheet.stacked else rows


def summed(sheet: Sheet, rows: pd.DataFrame, name: str, can_be_summed: bool, log: Log) -> pd.Series:
    """The values by `location`, `date` and, if `rows` has it, `as_of`."""
    for column in _finest_first(sheet, rows):
        part = part_key(column)
        group = [key for key in rows if key not in (part, "value", *TIMES)]
        if _varies(rows, group, part):
            rows = without_double_counts(rows, column, group, can_be_summed, log)
            if not can_be_summed and _varies(rows.dropna(), group, part):
                raise NeedsChoice(
                    f"{sheet.source}: '{name}' is not a count, so it cannot be summed over "
                    f"'{column}'. If it is a count, give --kind new.",
                    {
                        "To keep each as a series of its own": {
                            "location": ",".join([*sheet.location, *sheet.parts]),
                            "sum_over": None,
                        }
                    },
                )
            if bands := overlapping(pd.unique(rows[part])):
                raise NeedsChoice(
                    f"{sheet.source}: in '{column}', '{bands[0]}' includes '{bands[1]}', so their "
                    "sum would count people twice.",
                    {"To leave out the wider one": {"where": (f"{column}!={bands[0]}",)}},
                )
            rows = _added(rows, group, part)
        else:
            rows = rows.drop(columns=part)
    return rows.set_index([key for key in ("location", *TIMES) if key in rows])["value"]


def _varies(rows: pd.DataFrame, group: list[str], part: str) -> bool:
    return bool(rows.groupby(group)[part].nunique().max() > 1)


def _finest_first(sheet: Sheet, rows: pd.DataFrame) -> list[str]:
    """Of a code and a name for the same parts, the one that says "Total" is kept the longer."""
    labels = {column: pd.unique(rows[part_key(column)]) for column in sheet.parts}
    return sorted(labels, key=lambda c: (-len(labels[c]), any(map(names_the_whole, labels[c]))))


def _added(rows: pd.DataFrame, group: list[str], part: str) -> pd.DataFrame:
    """A sum is missing while any part that has begun to report is."""
    times = [key for key in TIMES if key in rows]
    rows = rows.sort_values(times, kind="stable")
    known = rows["value"].notna()
    begins = known & (known.groupby([rows[key] for key in (*group, part)]).cumsum() == 1)
    rows = rows.assign(value=rows["value"].fillna(0), known=known * 1, begins=begins * 1)
    amounts = ["value", "known"]
    if "as_of" in rows:  # A release may hold only the parts that changed.
        rows[amounts] -= rows.groupby([*group, part, "date"])[amounts].shift(fill_value=0)
    sums = rows.groupby([*group, *times])[[*amounts, "begins"]].sum()
    if "as_of" in rows:
        sums[amounts] = sums.groupby([*group, "date"])[amounts].cumsum()
    is_whole = (sums["known"] >= sums.groupby(group)["begins"].cumsum()) & (sums["known"] > 0)
    return sums["value"].where(is_whole).reset_index()


def read_population(
    sheet: Sheet, keys: pd.DataFrame, hints: Hints, log: Log
) -> tuple[float | Mapping[str, float] | None, str | None]:
    """The population, and the column it came from."""
    given = hints.population
    if isinstance(given, str) and not sheet.find(given):
        readings = [number(given.strip().replace("_", ""), mark) for mark in ".,"]
        # People come in whole numbers, so 83.000 is 83,000.
        given = max((value for value in readings if value is not None), default=given)
    if isinstance(given, int | float):
        if not (math.isfinite(given) and given >= 1):
            raise EpiarenaError(f"--population is {hints.population}. Give a number of people.")
        log.say(f"Population: {given:,.0f}{' each' * (keys['location'].nunique() > 1)}")
        return given, None
    name = sheet.column(given) if given else next(iter(named(sheet.names, POPULATION)), None)
    if name is None:
        log.say("Population: not given (--population takes a number or a column)")
        return None, None
    try:
        found = _populations(sheet, keys, read_numbers(sheet, name, hints.decimal, log))
    except EpiarenaError as fault:
        if given:
            raise
        log.say(f"Population: not used. {fault}")
        return None, name
    unknown = [place for place, people in found.items() if math.isnan(people)]
    log.say(f"Population: column '{name}'{f', none for {listed(unknown)}' * bool(unknown)}")
    return found, name


def _populations(sheet: Sheet, keys: pd.DataFrame, values: Array) -> Mapping[str, float]:
    """Each location's earliest figure, which no origin is too early to know."""
    levels = [key for key in keys if key not in TIMES]
    rows = keys.assign(value=np.where(values > 0, values, np.nan)).sort_values("date")
    rows = rows.groupby(levels)["value"].first().reset_index()
    for column in _finest_first(sheet, rows):
        group = [key for key in rows if key not in (part_key(column), "value")]
        # Totals are told by their values on several dates, and these figures hold on all.
        thrice = pd.concat([rows.assign(date=date) for date in range(3)], ignore_index=True)
        kept = without_double_counts(thrice, column, group, True, Log())
        people = kept[kept["date"] == 0].groupby(group)["value"]
        # The same figure beside every age group is the whole's.
        adds_up = (people.nunique() > 1) | bool(named([column], *PLACE))
        rows = people.sum(min_count=1).where(adds_up, people.first()).reset_index()
    return dict(zip(rows["location"], rows["value"], strict=True))


def _conflict(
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
        if np.bincount(cell).mean() < 1.5:
            return fault
        return SeveralRows(fault, COUNTING)
    if name in strata:
        return sheet.fault(row, name, f"{clash} It is a code for groups, not a count.")

    about, first, has_totals = [], {}, True
    for column in strata:
        labels = list(pd.unique(rows[column]))
        others = rows.cells[[c for c in strata if c != column]].assign(_cell=cell)
        within = others.groupby(list(others)).ngroup().to_numpy()
        totals = [label for label in labels if names_the_whole(label)]
        if can_be_summed and not totals:
            totals = list(find_totals(rows[column], within, values).certain)
        first[column], has_totals = (totals or labels)[0], has_totals and bool(totals)
        total = f"; '{totals[0]}' is the total" if totals else ""
        about.append(f"'{column}' ({listed((label or 'empty' for label in labels), 8)}{total})")
    same = {"location": ",".join(sheet.location)} if sheet.location else {}
    choices: dict[str, dict[str, Any]] = {
        "To keep only the total" if has_totals else "To keep one of them": same
        | {"where": tuple(f"{column}={label}" for column, label in first.items())},
        "To keep each as a series of its own": {"location": ",".join([*sheet.location, *strata])},
    }
    combinations = np.prod([float(len(set(rows[column]))) for column in strata])
    filled = len(values) / (cell.max() + 1) / combinations
    # Cases and deaths are two series, not two parts of one.
    are_series = any(len(set(map(guess_role, set(rows[c]))) - {None}) > 1 for c in strata)
    if can_be_summed and not has_totals and not are_series:
        summing = same | {"sum_over": ",".join([*sheet.parts, *strata])}
        choices["To add them up"] = summing
        if filled < 1 and not (values == 0).any():
            choices["To add them up, if the file leaves out its zeros"] = summing | {
                "absent": "zero"
            }
    # A table of counts fills its strata; cases fall among them by chance.
    if filled < 0.5 and not guess_role(name) and not named(sheet.names, COUNT):
        choices |= COUNTING
    problem = f"has several rows for {place}{key['date']:%Y-%m-%d}, which differ in"
    return SeveralRows(f"{sheet.source} {problem} {' and '.join(about)}.", choices)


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
    while split(cell, values).max() > cell.max():
        best = max(labels, key=lambda column: split(cell, sheet[column]).max(), default=None)
        if best is None or split(cell, sheet[best]).max() == cell.max():
            return []
        strata.append(best)
        cell = split(cell, sheet[best])
    return [name for name in sheet.names if name in strata]

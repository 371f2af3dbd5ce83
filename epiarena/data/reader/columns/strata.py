"""Rows that share a place and a date: merged if they agree, and summed if they are parts."""

import numpy as np
import pandas as pd

from epiarena.data.reader.columns.conflicts import check_no_versions, conflict
from epiarena.data.reader.columns.keys import TIMES, part_key
from epiarena.data.reader.columns.totals import Totals, names_the_whole, without_double_counts
from epiarena.data.reader.columns.units import check_one_unit
from epiarena.data.reader.hints import COUNTING, NeedsChoice, SeveralRows
from epiarena.data.reader.sheet import Log, Sheet, listed
from epiarena.data.types import Array


def distinct(
    sheet: Sheet, keys: pd.DataFrame, name: str, values: Array, can_be_summed: bool
) -> pd.DataFrame:
    """One row for each of the `keys`, with its `value`."""
    rows = keys.assign(value=values)
    if sheet.has_repeats and sheet.adds_rows and can_be_summed:
        rows = rows[sheet[name] != ""] if sheet.stacked else rows
        own = [rows[key] for key in keys]
        is_masked = (rows["value"].isna() | (rows["value"] < 0)).groupby(own).any()
        return rows["value"].groupby(own).sum().mask(is_masked).reset_index()
    if sheet.has_repeats:
        groups = rows.groupby(list(keys), sort=False)["value"]
        differs = ~np.isnan(values) & (values != groups.transform("first").to_numpy())
        if differs.any():
            raise conflict(sheet, keys, name, values, int(np.argmax(differs)), can_be_summed)
        if can_be_summed and (values == 1).all() and keys.duplicated().mean() > 0.1:
            problem = f"{sheet.source} has several rows for a date, each with 1 in '{name}'."
            raise SeveralRows(problem, COUNTING)
        if sheet.stacked:  # The other series' rows are not this one's.
            groups = rows[sheet[name] != ""].groupby(list(keys), sort=False)["value"]
        return groups.first().reset_index()
    return rows[sheet[name] != ""] if sheet.stacked else rows


def summed(
    rows: pd.DataFrame, name: str, can_be_summed: bool, totals: Totals, log: Log
) -> pd.Series:
    """The values by `location`, `date` and, if `rows` has it, `as_of`."""
    sheet = totals.sheet
    for column in finest_first(sheet, rows):
        part = part_key(column)
        group = [key for key in rows if key not in (part, "value", *TIMES)]
        if _varies(rows, group, part):
            check_one_unit(sheet, name, column, pd.unique(rows.dropna()[part]))
            check_no_versions(sheet, rows, column, name)
            rows = without_double_counts(rows, column, group, totals, can_be_summed, log)
            if not can_be_summed and _varies(rows.dropna(), group, part):
                raise NeedsChoice(
                    f"{sheet.source}: '{name}' is not a count, so it cannot be summed over "
                    f"'{column}'. If it is a count, give --kind new. If a row is the total, name "
                    f"it with --total {column}=VALUE.",
                    totals.apart(),
                )
            totals.counted.setdefault(column, rows[[*group, part]].drop_duplicates())
            rows = _without_negatives(rows, group, part, name, log)
            rows = _reporting(rows, group, column, name, log)
            sums = _added(rows, group, part)
            if sums["value"].isna().mean() > 0.5 and _varies(rows, group, part):
                rarest = rows.groupby(part)["value"].count().idxmin()
                log.note(
                    f"The sum of '{name}' is missing on most dates, since one of its parts is. "
                    f"'{rarest}' has the fewest values: --where '{column}!={rarest}' leaves it out."
                )
            rows = sums
        else:
            rows = rows.drop(columns=part)
    return rows.set_index([key for key in ("location", *TIMES) if key in rows])["value"]


def _reporting(
    rows: pd.DataFrame, group: list[str], column: str, name: str, log: Log
) -> pd.DataFrame:
    """The parts that ever have a value. A sum holds each from its first row on."""
    part, groups = part_key(column), [rows[key] for key in group]
    known = rows["value"].notna()
    reports = known.groupby([*groups, rows[part]]).transform("any")
    is_silent = ~reports & known.groupby(groups).transform("any")
    if is_silent.any():
        silent = listed(map(repr, pd.unique(rows.loc[is_silent, part])))
        log.note(f"The sum of '{name}' lacks {silent} in '{column}', for want of any value.")
    rows = rows[~is_silent]
    starts = rows.groupby([*group, part])["date"].min()
    if len(late := starts[starts > starts.groupby(group).transform("min")]):
        log.note(
            f"Until it has a row, the sum of '{name}' lacks a part of '{column}': "
            + listed(f"'{key[-1]}' before {date:%Y-%m-%d}" for key, date in late.items())
            + "."
        )
    return rows


def _without_negatives(
    rows: pd.DataFrame, group: list[str], part: str, name: str, log: Log
) -> pd.DataFrame:
    """A negative count is missing, and a sum would hide it."""
    if (negative := rows["value"] < 0).any():
        negative &= rows.groupby(group)[part].transform("nunique") > 1
    if not negative.any():
        return rows
    first = rows[negative].iloc[0]
    log.note(
        f"'{name}' has negative parts: {negative.sum():,}, first {first['value']:,.10g} for "
        f"'{first[part]}' on {first['date']:%Y-%m-%d}. Each is missing, and so is its sum."
    )
    return rows.assign(value=rows["value"].mask(negative))


def _varies(rows: pd.DataFrame, group: list[str], part: str) -> bool:
    return bool(rows.groupby(group)[part].nunique().max() > 1)


def finest_first(sheet: Sheet, rows: pd.DataFrame) -> list[str]:
    """Of a code and a name for the same parts, the one that says "Total" is kept the longer."""
    labels = {column: pd.unique(rows[part_key(column)]) for column in sheet.parts}
    return sorted(labels, key=lambda c: (-len(labels[c]), any(map(names_the_whole, labels[c]))))


def _added(rows: pd.DataFrame, group: list[str], part: str) -> pd.DataFrame:
    """A sum is missing while any part is, from that part's first row on."""
    times = [key for key in TIMES if key in rows]
    rows = rows.sort_values(times, kind="stable")
    known = rows["value"].notna()
    begins = rows.groupby([*group, part]).cumcount() == 0
    rows = rows.assign(value=rows["value"].fillna(0), known=known * 1, begins=begins * 1)
    amounts = ["value", "known"]
    if "as_of" in rows:  # A release may hold only the parts that changed.
        rows[amounts] -= rows.groupby([*group, part, "date"])[amounts].shift(fill_value=0)
    sums = rows.groupby([*group, *times])[[*amounts, "begins"]].sum()
    if "as_of" in rows:
        sums[amounts] = sums.groupby([*group, "date"])[amounts].cumsum()
    is_whole = (sums["known"] >= sums.groupby(group)["begins"].cumsum()) & (sums["known"] > 0)
    return sums["value"].where(is_whole).reset_index()

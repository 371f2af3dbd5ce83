"""Rows that hold the total of others, told by their name or by their values."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.reader.cells.spellings import unaccented
from epiarena.data.reader.columns.keys import part_key
from epiarena.data.reader.names import is_total
from epiarena.data.reader.sheet import Log
from epiarena.data.roles import words
from epiarena.data.types import Array

WHOLE = (
    r"(grand )?(totals?|totale|totaal|sum|summe|gesamt|insgesamt)|overall|national|nationwide"
    r"|nacional|world|global|all|alle|tous|toutes|todos|todas|tutti|ensemble|both|ambos|0+ ?\+"
    r"|(all|both|total|tous|ambos) (ages?|age groups|sexes|sexos|genders|persons|regions|areas)"
)
TOTAL_CODE = r"(?i)0+|9+|_?t|tot"
UNNAMED = "\t"
"""Starts the label of a row with an empty cell. No cell starts so, since cells are trimmed."""


@dataclass(frozen=True)
class TotalSettings:
    tolerance: float = 0.02
    """A total is rounded, or revised apart from its parts, so it need not match their sum."""
    unassigned: float = 0.15
    """How far a total may exceed its parts, by the cases whose region, age or sex is not known."""
    most: float = 0.8
    """The share of dates on which it must match, or be near."""
    nearly_all: float = 0.95
    """The share on which it must be no less than the rest."""
    recent: int = 60
    """The latest dates, on which locations are compared."""


TOTALS = TotalSettings()


class Totals(NamedTuple):
    certain: tuple[str, ...]
    likely: tuple[str, ...]
    """Never below the sum of the rest, and seldom far above it."""
    possible: tuple[str, ...]
    """Near that sum, on either side, or far above it."""


def names_the_whole(label: str) -> bool:
    return bool(re.fullmatch(WHOLE, words(unaccented(label))))


def find_totals(labels: Array, cells: Array, values: Array) -> Totals:
    """The labels whose value is the sum of the others in its cell: one place on one date."""
    rows = pd.DataFrame({"label": labels, "cell": cells, "value": values})
    # Where a part is masked, the rest fall short of their total.
    is_masked = rows["value"].isna() & rows["value"].notna().groupby(labels).transform("any")
    complete = rows[~is_masked.groupby(cells).transform("any")]
    rows = (complete if complete["cell"].nunique() >= 3 else rows).dropna()
    by_cell = rows.groupby("cell")["value"]
    rows = rows.assign(
        size=by_cell.transform("size"),
        rest=by_cell.transform("sum") - rows["value"],
        top=by_cell.transform("max"),
    )
    rows = rows[(rows["size"] > 1) & (rows["top"] > 0)]
    if rows.empty:
        return Totals((), (), ())
    ratio = rows["value"] / rows["rest"]
    matches = (ratio - 1).abs() <= TOTALS.tolerance
    # A nation listed with its regions and their districts is half of the rest.
    for tiers in (2, 3):
        is_top = (rows["value"] == rows["top"]) & (rows["size"] > 2 * tiers)
        matches |= is_top & ((tiers * ratio - 1).abs() <= TOTALS.tolerance / 4)
    shares = rows.assign(
        # Two parts can be near each other, but only a copy is always the same.
        matches=matches & ((rows["size"] > 2) | (ratio == 1)),
        above=ratio >= 1 - TOTALS.tolerance,
        near=(rows["size"] > 2) & ((ratio - 1).abs() <= TOTALS.unassigned),
    ).groupby("label", sort=False)
    mean, dates = shares[["matches", "above", "near", "size"]].mean(), shares.size()
    telling = (dates >= 2) & ((mean["size"] > 2) | (shares["value"].nunique() >= 3))
    certain = telling & (mean["matches"] > TOTALS.most)
    near = (dates >= 3) & (mean["near"] > TOTALS.most) & ~certain
    above = (dates >= 3) & (mean["above"] > TOTALS.nearly_all) & (mean["size"] > 2) & ~certain
    likely = above & (near | mean.index.str.fullmatch(TOTAL_CODE))
    possible = (near | (above & ~mean.index.str.startswith(UNNAMED))) & ~likely
    return Totals(*(tuple(mean.index[found]) for found in (certain, likely, possible)))


def overlapping(labels: Iterable[str]) -> tuple[str, str] | None:
    """An age band that holds another, such as 0-14 and 5-14."""
    bands = {}
    for label in labels:
        if found := re.fullmatch(r"\D*(\d{1,3}) ?(?:(?:[-–]|to) ?\D?(\d{1,3})|\+)\D*", label):
            bands[label] = (int(found[1]), float(found[2] or np.inf))
    for wide, (low, high) in bands.items():
        for narrow, (start, end) in bands.items():
            if (low, high) != (start, end) and low <= start <= end <= high:
                return wide, narrow
    return None


def without_double_counts(
    rows: pd.DataFrame, column: str, group: list[str], by_value: bool, log: Log
) -> pd.DataFrame:
    """Where a group has a row for its whole, only that row; elsewhere, no subtotals."""
    part = part_key(column)
    labels = pd.unique(rows[part])
    wholes = [label for label in labels if names_the_whole(label)]
    subtotals = [label for label in labels if is_total(label) and label not in wholes]
    # A row with no province is the mainland in one country, and the whole in another.
    rows = rows.assign(label=rows[part].where(rows[part] != "", UNNAMED + rows["location"]))
    if by_value:
        latest = rows[~rows[part].isin(subtotals)]
        if "as_of" in rows:
            latest = latest.sort_values("as_of").groupby([*group, part, "date"]).tail(1)
        cells = latest.groupby([*group, "date"]).ngroup().to_numpy()
        found = find_totals(latest["label"].to_numpy(), cells, latest["value"].to_numpy())
        wholes += [*found.certain, *found.likely]
        for label in (*found.likely, *found.possible):
            if not names_the_whole(label):
                log.note(_doubt(column, label, label in found.likely))
    rank = rows["label"].map({label: at for at, label in reversed(list(enumerate(wholes)))})
    groups = rows.groupby(group).ngroup()
    # A whole with no values, as for a series that is given only by part, is no use.
    rank = rank.where(rows["value"].notna().groupby([groups, rows["label"]]).transform("any"))
    best, is_subtotal = rank.groupby(groups).transform("min"), rows[part].isin(subtotals)
    is_spare = is_subtotal & ~is_subtotal.groupby(groups).transform("all")
    for label in pd.unique(rows.loc[rank == best, part]):
        log.say(f"In '{column}', {_shown(label)} is the total, and is used in place of a sum")
    for label in pd.unique(rows.loc[is_spare & best.isna(), part]):
        log.say(f"In '{column}', '{label}' is left out of the sum")
    return rows[(rank == best) | (best.isna() & ~is_spare)].drop(columns="label")


def _shown(label: str) -> str:
    return f"'{label}'" if label and label[0] != UNNAMED else "the empty cell"


def _doubt(column: str, label: str, taken: bool) -> str:
    start = f"In '{column}', {_shown(label)} is as large as all the others together"
    if taken:
        return f"{start}, and was taken for their total. If not, add '{column}' to --location."
    value = label.partition(UNNAMED)[0]
    return f"{start}, and was added to them. If it is their total, give --where '{column}={value}'."


def total_locations(panel: Panel) -> Iterator[str]:
    """Locations that are the sum of others, which whoever adds up forecasts must know."""
    name = next(iter(panel.series))
    values = panel.totals.get(name, panel[name])[:, -TOTALS.recent :]
    keys = pd.DataFrame(panel.keys or {"location": panel.locations})
    rows = keys.loc[keys.index.repeat(values.shape[1])]
    dates = np.tile(np.arange(values.shape[1]), len(keys))
    for key in keys if len(keys) > 2 and panel.is_count(name) else ():
        cells = rows.groupby([dates, *rows.columns.drop(key)]).ngroup().to_numpy()
        for label in find_totals(rows[key].to_numpy(), cells, values.ravel()).certain:
            yield f"'{label}' is the total of the others. It is a series of its own, added to none"

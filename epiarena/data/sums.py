"""Which locations are sums of which: as the user says, or as the values show."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from graphlib import TopologicalSorter

import numpy as np
import pandas as pd

from epiarena.data.evidence import find_sums, resemblance, telling
from epiarena.data.panel import Panel
from epiarena.data.types import Array

Sums = dict[int, list[int]]
"""By the row of each whole, the rows of its parts. A part may be a whole too."""


@dataclass(frozen=True)
class SumSettings:
    tolerance: float = 0.05
    """A total keeps within this share of the sum of its parts."""
    many: int = 10
    """So many places hardly keep that near to another by chance."""
    searched: int = 100
    """The most locations among which subtotals are looked for, since that is slow."""


SUMS = SumSettings()


def adds_over_places(panel: Panel, name: str) -> bool:
    """True of counts and of beds in use, but not of rates, shares or the weather."""
    return panel.is_count(name) and panel.kind(name) != "covariate"


def sums_in(panel: Panel, name: str) -> Sums:
    """Of one series. Each whole comes after its parts."""
    sums = _declared(panel)
    if adds_over_places(panel, name):
        values = panel.counts(name)
        if not (sums or panel.keys) and 2 < len(values) <= SUMS.searched:
            sums = _exact_sums(values)
        inner = {part for parts in sums.values() for part in parts}
        for family in _families(panel):
            rows = [row for row in family if row not in inner]
            if (at := total_among(values[rows])) is not None:
                sums.setdefault(rows[at], rows[:at] + rows[at + 1 :])
    return {row: sums[row] for row in TopologicalSorter(sums).static_order() if row in sums}


def adding_up(panel: Panel, name: str, paths: Array) -> list[int]:
    """The rows whose paths are the sums of their parts' paths. Each comes after its parts."""
    return [
        whole
        for whole, parts in sums_in(panel, name).items()
        if np.allclose(paths[whole], np.nansum(paths[parts], axis=0))
    ]


def totals_beside_parts(
    panel: Panel, chosen: Collection[str], targets: Sequence[str] = ()
) -> tuple[str, ...]:
    """The chosen locations that hold another chosen one, whose errors would be counted twice."""
    counts = [name for name in panel.series if adds_over_places(panel, name)]
    names = [name for name in targets if name in counts] or counts or list(panel.series)[:1]
    is_chosen, holds = np.isin(panel.locations, list(chosen)), np.zeros(len(panel.locations), bool)
    for name in names:
        for whole, parts in sums_in(panel, name).items():
            holds[whole] |= (is_chosen | holds)[parts].any()
    return tuple(panel.locations[row] for row in np.flatnonzero(is_chosen & holds))


def total_among(values: Array) -> int | None:
    """The row that is the sum of the others, or nearly, as if some cases have no known place."""
    if len(values) < 3:
        return None
    known = ~np.isnan(values)
    at = int(np.argmax(np.nansum(values, axis=1) / np.maximum(known.sum(axis=1), 1)))
    own, others = values[at, known[at]], np.delete(values, at, axis=0)[:, known[at]]
    if not np.abs(own - np.nansum(others, axis=0)).sum() < SUMS.tolerance * own.sum():
        return None
    if (np.nansum(others, axis=1) > 0).sum() >= SUMS.many:
        return at
    # Among a few places, one may be about as large as the rest. But it has noise of its own.
    grid = _grid(values)
    found = find_sums(grid, (), subtotals=False)
    if any(one.is_certain for one in found):
        return at
    is_twin = (np.nansum(others, axis=1) > 0).sum() < 2
    return at if not is_twin and resemblance(grid, _label(at)) == "like a total" else None


def _declared(panel: Panel) -> Sums:
    rows, sums = {place: row for row, place in enumerate(panel.locations)}, defaultdict(list)
    for place, parent in panel.parents.items():
        sums[rows[parent]].append(rows[place])
    return dict(sums)


def _families(panel: Panel) -> Iterator[list[int]]:
    """With places and ages, a total is one over the places of an age, or the ages of a place."""
    keys = pd.DataFrame(dict(panel.keys))
    if keys.empty:
        yield list(range(len(panel.locations)))
    for name in keys:
        yield from map(np.ndarray.tolist, keys.groupby([*keys.columns.drop(name)]).indices.values())


def _exact_sums(values: Array) -> Sums:
    """A nation's parts are its regions, if it has any, and not their districts."""
    grid, sums = _grid(values), {}
    outermost: dict[int, set[int]] = {}
    for one in find_sums(grid, ()):
        if one.is_certain:
            whole, leaves = grid.columns.get_loc(one.label), {*grid.columns.get_indexer(one.parts)}
            inner = []
            rest = set(map(int, leaves))
            for row in list(outermost):
                if outermost[row] <= rest:
                    rest -= outermost.pop(row)
                    inner.append(row)
            sums[whole], outermost[whole] = sorted([*inner, *rest]), leaves
    return sums


def _grid(values: Array) -> pd.DataFrame:
    return telling(pd.DataFrame(values.T, columns=[*map(_label, range(len(values)))]))


def _label(row: int) -> str:
    """Not the bare number, since 0 and 9 are taken for the codes of totals."""
    return f"row {row}"

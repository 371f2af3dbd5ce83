"""--parent: the larger place that each location lies in, added as a location if it has no rows."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.reader.columns.keys import as_first_spelt
from epiarena.data.reader.sheet import Log, Sheet, listed
from epiarena.data.spans import Reports
from epiarena.data.sums import adds_over_places, total_among
from epiarena.data.types import Array
from epiarena.data.versions import Revisions
from epiarena.errors import EpiarenaError

Parts = Mapping[str, list[str]]
"""By parent, what lies directly within it. Each parent comes after its parts."""
Rule = Callable[[Array], Array]
"""From the rows of some parts to the row of their parent."""

LEAST_SHARE = 0.8
"""A row with less than this share of its parts' sum is not their parent, but a namesake."""
NAMESAKES = "If two places share a name, give --location both columns, as in region,district."


def read_parents(sheet: Sheet, columns: Sequence[str], places: Array, log: Log) -> dict[str, str]:
    """By location or parent, its own parent. `columns` run from the smallest to the largest."""
    if not columns:
        return {}
    # Spelt as one, since a parent may have rows of its own.
    cells = as_first_spelt(np.concatenate([places, *(sheet[name] for name in columns)]), log)
    parents: dict[str, str] = {}
    for row in pd.DataFrame(cells.reshape(-1, len(places)).T).drop_duplicates().to_numpy():
        for place, parent in pairwise(filter(None, row)):
            if place != parent and parents.setdefault(place, parent) != parent:
                raise EpiarenaError(
                    f"{sheet.source}: '{place}' lies in both '{parents[place]}' and '{parent}'. "
                    f"Give each place one parent, and --parent the smallest first. {NAMESAKES}"
                )
    if not parents:
        raise EpiarenaError(
            f"{sheet.source}: '{columns[0]}' gives no location a parent. Give --parent a column "
            "of larger places, and --location the column of the places within them."
        )
    return parents


def with_parents(
    panel: Panel, parents: Mapping[str, str], targets: Sequence[str], log: Log
) -> Panel:
    if not parents:
        return panel
    # A place may have lost all its rows, as to dates that could not be used.
    known = {*panel.locations, *parents.values()}
    parents = {place: parent for place, parent in parents.items() if place in known}
    parts = _parts(parents)
    added = {parent: own for parent, own in parts.items() if parent not in panel.locations}
    counts = [name for name in targets or panel.series if adds_over_places(panel, name)]
    if added and (not counts or len(counts) < len(targets)):
        name = next(name for name in targets or panel.series if name not in counts)
        raise EpiarenaError(
            f"'{name}' is no count, so it cannot be added up for {listed(added)}. Give each "
            "parent rows of its own, or leave out --parent."
        )
    panel = replace(_with_added(panel, added) if added else panel, parents=parents)
    log.say(f"Parents: {len(parts):,} ({listed(parts)}), of which {len(added):,} added as sums")
    for name in counts[:1]:
        _check(panel, name, parts, added, log)
    return panel


def _parts(parents: Mapping[str, str]) -> Parts:
    parts = defaultdict(list)
    for place, parent in sorted(parents.items()):
        parts[parent].append(place)
    try:
        return {own: parts[own] for own in TopologicalSorter(parts).static_order() if own in parts}
    except CycleError as error:
        raise EpiarenaError(
            f"By --parent, '{error.args[1][0]}' lies within itself. {NAMESAKES}"
        ) from None


def _with_added(panel: Panel, added: Parts) -> Panel:
    locations = (*panel.locations, *added)
    index = {place: row for row, place in enumerate(locations)}
    rows = {index[parent]: [index[part] for part in parts] for parent, parts in added.items()}

    def grown(values: Array, rule: Rule) -> Array:
        values = np.concatenate([values, np.full((len(added), *values.shape[1:]), np.nan)])
        for parent, parts in rows.items():
            values[parent] = rule(values[parts])
        return values

    def rule_of(name: str) -> Rule:
        if name in panel.known_ahead or panel.kind(name) == "covariate":
            return lambda parts: pd.DataFrame(parts).mean().to_numpy()
        return _sum if adds_over_places(panel, name) else lambda parts: parts[0] * np.nan

    def each(group: Mapping[str, Array]) -> dict[str, Array]:
        return {name: grown(values, rule_of(name)) for name, values in group.items()}

    def each_release(group: Mapping[str, Revisions]) -> dict[str, Revisions]:
        return {
            name: Revisions.of_states(grown(state, rule_of(name)) for state in own)
            for name, own in group.items()
        }

    def summed(own: Reports, name: str) -> Reports:
        """Reports add up only if they cover the same dates."""
        spans = np.where(np.isnan(own.values), np.nan, np.maximum(own.covers, 1))
        longest, shortest = grown(spans, np.fmax.reduce), grown(spans, np.fmin.reduce)
        values = np.where(longest > shortest, np.nan, grown(own.values, rule_of(name)))
        return Reports(values, grown(own.covers, np.maximum.reduce))

    if versions := panel.versions:
        series, totals = each_release(versions.series), each_release(versions.totals)
        versions = replace(versions, series=series, totals=totals)
    return replace(
        panel,
        locations=locations,
        series=each(panel.series),
        totals=each(panel.totals),
        known_ahead=each(panel.known_ahead),
        population=grown(panel.population, np.sum),
        keys={name: (*own, *added) for name, own in panel.keys.items()},
        versions=versions,
    ).with_reports({name: summed(own, name) for name, own in panel.reports.items()})


def _sum(parts: Array) -> Array:
    """Missing where a part is. But one that has not begun is no part yet: no origin knows of it."""
    begun = np.logical_or.accumulate(~np.isnan(parts), axis=1)
    return np.where(begun.any(axis=0), np.where(begun, parts, 0).sum(axis=0), np.nan)


def _check(panel: Panel, name: str, parts: Parts, added: Parts, log: Log) -> None:
    values, index = panel.counts(name), {place: row for row, place in enumerate(panel.locations)}
    gaps = []
    for parent, inner in parts.items():
        own, theirs = values[index[parent]], values[[index[part] for part in inner]]
        if parent in added and (at := total_among(theirs)) is not None:
            raise EpiarenaError(
                f"'{inner[at]}' is the total of the other places in '{parent}', so their sum would "
                f"count each case twice. Name it '{parent}', or drop its rows with --where."
            )
        if np.nansum(own) < LEAST_SHARE * np.nansum(theirs[:, ~np.isnan(own)]):
            raise EpiarenaError(
                f"'{parent}' has fewer {name} than the places within it, so it is not their "
                f"parent. {NAMESAKES}"
            )
        if parent in added and (np.isnan(own) & ~np.isnan(theirs).all(axis=0)).any():
            gaps.append(parent)
    if gaps:
        log.note(
            f"The sum for {listed(gaps)} is missing on dates when a part is. If a date with no "
            "row had no cases, give --absent zero."
        )

"""Paths in which places add up. No quantile is changed.

A whole keeps the values that the model gave it, so it scores as it did. They go to the paths in
the order of its parts' sums, and the difference that is left is shared among the parts.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epiarena.data.panel import Panel
from epiarena.data.sums import SUMS, Sums, adds_over_places, sums_in
from epiarena.data.types import Array
from epiarena.forecasters.paths import in_order_of


@dataclass(frozen=True)
class AddingSettings:
    recent: int = 13
    """The weeks or months over which the parts must have made up their whole."""
    rounds: int = 2
    """How often the parts are put in a new order, before their values are changed."""


ADDING = AddingSettings()


def added_up(paths: Array, history: Panel, targets: Sequence[str], seed: int) -> Array:
    """`paths` is indexed by location, target, horizon and path, and is changed in place."""
    for column, name in enumerate(targets):
        if adds_over_places(history, name):
            own = paths[:, column]
            sums = _in_force(history, name, has_paths=~np.isnan(own.sum(axis=(1, 2))))
            whole_numbers, rng = history.measure(name) == "count", np.random.default_rng(seed)
            for step in range(own.shape[1]) if sums else ():
                _reconcile(own[:, step], sums, whole_numbers, rng)
    return paths


def _in_force(history: Panel, name: str, has_paths: Array) -> Sums:
    """The sums whose parts, of those that have a forecast, have lately made up the whole.

    To share a whole among only some of its parts would give them the cases of the others.
    """
    values, kept = history.counts(name), {}
    standing_for: Sums = {}
    for whole, given in sums_in(history, name).items():
        parts = [own for part in given for own in standing_for.get(part, [part]) if has_paths[own]]
        if not has_paths[whole]:
            standing_for[whole] = parts
        elif parts and _make_up(values[whole], values[parts], history.calendar.stride):
            kept[whole] = parts
    return kept


def _make_up(whole: Array, parts: Array, stride: int) -> bool:
    """Dates that lack a part count only if too few have them all."""
    known = ~np.isnan(whole)
    for dates in (known & ~np.isnan(parts).any(axis=0), known):
        recent = np.flatnonzero(dates)[-ADDING.recent * stride :]
        total = whole[recent].sum()
        if len(recent) and abs(total - np.nansum(parts[:, recent])) <= SUMS.tolerance * total:
            return True
    return False


def _reconcile(values: Array, sums: Sums, whole_numbers: bool, rng: np.random.Generator) -> None:
    """One date's values, by location and path."""
    ascending = np.sort(values, axis=-1)
    for _ in range(ADDING.rounds):
        # A whole that is wider than its parts' sum says that they err together more than was
        # drawn. So each takes its own values again, in the order that sharing gave them.
        ranking = values + 1e-3 * rng.random(values.shape)
        _rank_and_share(ranking, sums, False, rng)
        rows = sorted({part for parts in sums.values() for part in parts} - sums.keys())
        values[rows] = in_order_of(ranking[rows], ascending[rows])
    _rank_and_share(values, sums, whole_numbers, rng)


def _rank_and_share(
    values: Array, sums: Sums, whole_numbers: bool, rng: np.random.Generator
) -> None:
    for whole, parts in sums.items():
        ranking = values[parts].sum(axis=0) + 1e-9 * values[whole]
        values[whole] = in_order_of(ranking, np.sort(values[whole]))

    settled: set[int] = set()

    def share(whole: int) -> None:
        # Where sums cross, as places and ages do, a part can follow only one of its wholes.
        if whole in sums and settled.isdisjoint(parts := sums[whole]):
            values[parts] = _shared(values[whole], values[parts], whole_numbers, rng)
            settled.update(parts)
            for part in parts:
                share(part)

    for whole in reversed(sums):
        share(whole)
    for whole, parts in sums.items():
        values[whole] = values[parts].sum(axis=0)


def _shared(whole: Array, parts: Array, whole_numbers: bool, rng: np.random.Generator) -> Array:
    """In proportion to the parts' values on each path, or to their means where all are zero."""
    means = parts.mean(axis=1, keepdims=True)
    weights = np.where(parts.any(axis=0), parts, means if means.any() else 1.0)
    running = np.cumsum(weights, axis=0)
    running = running / running[-1] * whole
    if whole_numbers:
        # Rounding the running sum at random keeps the whole exact and each part's mean.
        running = np.floor(running + rng.uniform(1e-6, 1 - 1e-6, len(whole)))
    return np.diff(running, axis=0, prepend=0)

"""What a metric is given: one model's forecasts beside what happened, and groups of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from epiarena.data.types import Array
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scoring import metrics
from epiarena.forecasters.forecast import level_index
from epiarena.forecasters.reporting.units import one_case

ORIGIN, LOCATION, HORIZON = range(3)
BLOCK = 2**16
"""Values of paths that are worked on at once: few enough to stay in the processor's cache."""

Quantity = Callable[["Cells"], Array]
"""A number for each forecast, such as its error. NaN where there is none."""


@dataclass(frozen=True, eq=False)
class Cells:
    """One model's forecasts of one target.

    Arrays are indexed by origin, location and horizon. An axis that is scored as a whole, as the
    horizon is by the energy score, has length 1.
    """

    result: Backtest
    model: str
    target: str
    observed: Array
    offset: float
    """One case. A rate's own equivalent is in its unit, so the unit cancels out of log scores."""
    in_totals: Array | bool = True
    """The locations that a total over places takes in, at each origin."""
    _known: dict[Callable[["Cells"], Any], Any] = field(default_factory=dict, init=False)

    def each(self, quantity: Callable[["Cells"], Any]) -> Any:
        """A quantity, computed once."""
        if quantity not in self._known:
            self._known[quantity] = quantity(self)
        return self._known[quantity]

    def log(self, values: Array) -> Array:
        return np.log1p(np.maximum(values, 0) / self.offset)

    def quantile(self, level: float) -> Array:
        quantiles = self.result.quantiles(self.model, self.target)
        return quantiles[..., level_index(level, self.result.levels)]

    def quantiles(self) -> tuple[Array, Array]:
        """Those that WIS is taken over, and their levels."""
        scored, levels = self.result.scored(self.target), np.array(self.result.levels)
        return self.result.quantiles(self.model, self.target)[..., scored], levels[scored]

    def covered(self, percent: float) -> Array:
        tail = (1 - percent / 100) / 2
        return metrics.covered(self.observed, self.quantile(tail), self.quantile(1 - tail))

    @cached_property
    def wis(self) -> Array:
        return metrics.wis(self.observed, *self.quantiles())

    def made(self, form: str) -> Array:
        """Where there is a forecast of this form, and something to score it by."""
        return self._has_paths if form == "paths" else ~np.isnan(self.wis)

    @cached_property
    def _has_paths(self) -> Array:
        # Every observed date or none, so that no model is scored on fewer dates than another.
        def whole(observed: Array, paths: Array) -> Array:
            seen = ~np.isnan(observed)
            return seen.any(axis=1) & np.all(np.isfinite(paths).all(axis=2), axis=1, where=seen)

        return self.over_horizon(whole) == 1

    def over_horizon(self, formula: Callable[[Array, Array], Array], log: bool = False) -> Array:
        """A formula of each location's observations by horizon, and paths by horizon and path."""
        values = np.full((*self.observed.shape[:2], 1), np.nan)
        for origin, places, paths in self._blocks():
            sides = self.observed[origin, places], paths
            values[origin, places, 0] = formula(*(map(self.log, sides) if log else sides))
        return values

    def over_places(self, formula: Callable[[Array, Array], Array]) -> Array:
        """A formula of the observed total at each date, and the paths' totals of the same places.

        NaN where fewer than two places are added.
        """
        added = ~np.isnan(self.observed) & self.in_totals
        totals: dict[int, Array] = {}
        for origin, places, paths in self._blocks():
            part = np.sum(paths, axis=0, where=added[origin, places, :, None])
            totals[origin] = totals.get(origin, 0) + part
        observed = np.sum(self.observed, axis=LOCATION, where=added)
        values = np.full(observed.shape, np.nan)
        for origin, total in totals.items():
            values[origin] = formula(observed[origin], total)
        return np.where(added.sum(axis=LOCATION) > 1, values, np.nan)[:, None]

    def _blocks(self) -> Iterator[tuple[int, slice, Array]]:
        """An origin, some locations, and their paths. All at once could be gigabytes."""
        result, paths = self.result, self.result.paths.get(self.model)
        if paths is None:
            return
        own = paths[:, :, result.targets.index(self.target)]
        step = max(1, BLOCK // own[0, 0].size)
        for origin, drawn in zip(result.origins.get_indexer(result.path_origins), own, strict=True):
            for start in range(0, len(drawn), step):
                places = slice(start, start + step)
                yield origin, places, drawn[places].astype(float)


def cells_of(result: Backtest, target: str) -> dict[str, Cells]:
    """By model."""
    observed, offset = result.observed(target), one_case(result.truth, target)
    return {name: Cells(result, name, target, observed, offset) for name in result.entries}


@dataclass(frozen=True, eq=False)
class Groups:
    """The masked forecasts of a model, in a group for each position along `axis`, or all in one.

    Each summary gives a number for each group.
    """

    own: Cells
    reference: Cells
    form: str
    mask: Array
    axis: int | None = None

    def pooled(self, quantity: Quantity) -> Array:
        """Indexed by group and forecast."""
        return _pooled(self._split(self.own.each(quantity), self.mask))

    def mean(self, quantity: Quantity) -> Array:
        return metrics.mean(self.pooled(quantity))

    def count(self) -> Array:
        return np.sum(_pooled(self._split(self.mask, self.mask)) == 1, axis=1)

    def relative(self, quantity: Quantity) -> Array:
        """The mean over the reference's, on the forecasts that both made."""
        return metrics.ratio(*(metrics.mean(_pooled(side)) for side in self._paired(quantity)))

    def relative_by_location(self, quantity: Quantity) -> Array:
        """The same within each location, and then the geometric mean."""
        return metrics.geometric_mean(metrics.ratio(*map(metrics.mean, self._paired(quantity))))

    def median_location(self, formula: Callable[[Array, Array], Array]) -> Array:
        """A formula of observations and medians within each location, and then the median."""
        sides = self.own.observed, self.own.quantile(0.5)
        return metrics.median(formula(*(self._split(side, self.mask) for side in sides)))

    def _paired(self, quantity: Quantity) -> list[Array]:
        both = self.mask & self.reference.made(self.form)
        return [self._split(side.each(quantity), both) for side in (self.own, self.reference)]

    def _split(self, values: Array, keep: Array) -> Array:
        """Indexed by group, location and forecast."""
        if values.shape[LOCATION] == 1:  # a total over places
            keep = keep.max(axis=LOCATION, keepdims=True)
        values = np.where(keep, values, np.nan).swapaxes(ORIGIN, LOCATION)
        locations = len(values)
        if self.axis is None:
            return values.reshape(1, locations, -1)
        if self.axis == LOCATION:
            return values.reshape(locations, 1, -1)
        return np.moveaxis(values, 1 if self.axis == ORIGIN else 2, 0)


def _pooled(values: Array) -> Array:
    return values.reshape(len(values), -1)

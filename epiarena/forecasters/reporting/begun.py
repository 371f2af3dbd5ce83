"""Places and series that only start after the origin. A model must not see that they will."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.forecast import Forecast


@dataclass(frozen=True)
class Begun:
    """What had any value when a model was fitted."""

    locations: tuple[str, ...]
    series: tuple[str, ...]

    @classmethod
    def of(cls, history: Panel, needed: Collection[str]) -> "Begun":
        """The `needed` series, by name or role, stay even if they are empty."""
        seen = {name: ~np.isnan(values).all(axis=1) for name, values in history.series.items()}
        series = [n for n in seen if seen[n].any() or n in needed or history.role(n) in needed]
        rows = np.flatnonzero(np.any(list(seen.values()), axis=0))
        # With no data anywhere, the model gives its own reason.
        return cls(tuple(history.locations[row] for row in rows) or history.locations, (*series,))

    def within(self, history: Panel) -> Panel:
        if history.locations != self.locations:
            history = history.select(self.locations)
        if tuple(history.series) == self.series:
            return history

        def kept(group: Mapping[str, Any]) -> dict[str, Any]:
            return {name: values for name, values in group.items() if name in self.series}

        series, totals, reports = map(kept, (history.series, history.totals, history.reports))
        return replace(history, series=series, totals=totals, reports=reports)

    def rows(self, history: Panel) -> Array:
        return np.flatnonzero(np.isin(history.locations, self.locations))

    def everywhere(self, forecast: Forecast, history: Panel) -> Forecast:
        """For all the history's locations, with a failure at each that had not begun."""
        if history.locations == self.locations:
            return forecast

        def spread(own: Array) -> Array:
            whole = np.full((len(history.locations), *own.shape[1:]), np.nan)
            whole[self.rows(history)] = own
            return whole

        absent = set(history.locations) - set(self.locations)
        reason = "It had no data yet when the model was fitted. Start from a later origin."
        return replace(
            forecast,
            locations=history.locations,
            values=spread(forecast.values),
            paths=None if forecast.paths is None else spread(forecast.paths),
            failures=dict.fromkeys(product(sorted(absent), forecast.targets), reason)
            | dict(forecast.failures),
        )

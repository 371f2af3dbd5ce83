"""A peer's model of one series, on the scale and window of our statistical models."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epiarena.data.calendar import Calendar
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.entrants.peers import PEERS
from epiarena.entrants.peers.libraries import Peer, class_of, quiet
from epiarena.forecasters.adapters.points import SeriesForecaster
from epiarena.forecasters.base import Task, longest_gap
from epiarena.forecasters.forecast import LEVELS, Forecast
from epiarena.forecasters.season import seasonal_profile
from epiarena.forecasters.transforms import fill_gaps, long_gaps, stabilise
from epiarena.ml.statistical.base import Windowed, joined, known_steps

# With any of these arguments, the user has asked for the model's own season.
SEASONAL = frozenset(
    {"season_length", "seasonal_order", "seasonal", "seasonal_periods"}
    | {"season_mode", "seasonality_period", "period", "deseasonalize"}
)


@dataclass(frozen=True, eq=False)
class Given:
    """What a library's model is fitted to."""

    values: Array
    season: int
    """The length of the season that it is to estimate; 1 for none."""
    steps: int
    inputs: Array
    """A column each, with a row for every value and every step ahead."""
    task: Task


@dataclass(frozen=True, kw_only=True)
class LocalPeer(Peer, Windowed):
    """It is fitted afresh at every origin, since few of these models can take newer data."""

    @abstractmethod
    def _forecast(self, given: Given) -> Array:
        """By step: quantiles and then its own paths; or one column, if it gives only points."""

    @abstractmethod
    def _for_season(self, season: int) -> dict[str, Any]:
        """The arguments that give it a season of this length, or with 1, none."""

    def _inputs(self, history: Panel, task: Task) -> Array:
        """A column each, with a row for every date of the history and the horizon."""
        return np.empty((len(history) + task.horizon, 0))

    def _own_paths(self, task: Task) -> int:
        return 0

    def _fewest(self) -> int:
        return PEERS.fewest_dates

    @property
    def family(self) -> str:  # type: ignore[override]
        return "baseline" if self._set_up.is_rule else "statistical"

    def _arguments(self, season: int) -> dict[str, Any]:
        return {**self._set_up.arguments, **self._for_season(season), **self.arguments}

    def build(self, season: int = 1) -> Any:
        return class_of(self.name)(**self._arguments(season))

    def _own_season(self, calendar: Calendar, length: int) -> int:
        longest, fewest = self._set_up.longest_season, self._set_up.fewest_seasons
        if SEASONAL & self.arguments.keys():
            longest, fewest = calendar.season, min(fewest, 2)
        return calendar.season if calendar.season <= min(longest, length // fewest) else 1

    def project(self, history: Panel, task: Task, estimate: None) -> Mapping[str, Array] | Forecast:
        (target,) = task.targets
        counts = history.counts(target)[0]
        stop = int(self._span(history, target, counts).stop)
        first = int(np.argmax(~np.isnan(counts)))
        inputs = self._inputs(history, task)[first:]
        series = _Series(self, history.calendar, history.dates[first], counts[first:], inputs, task)
        found = series.ahead(stop - first, len(counts) - stop + task.horizon)
        if found.shape[1] == 1:
            return series.project(history, task, None)
        values, paths = np.split(found[None, None, -task.horizon :], [len(LEVELS)], axis=-1)
        return Forecast.after(history, task.targets, values, paths=paths if paths.size else None)


@dataclass(frozen=True, eq=False)
class _Series(SeriesForecaster):
    """A peer at one location. Its base class can give intervals from past errors."""

    peer: LocalPeer
    calendar: Calendar
    start: pd.Timestamp
    counts: Array
    inputs: Array
    task: Task

    def ahead(self, length: int, steps: int) -> Array:
        """The peer's `_forecast`, from so many of the counts and back to counts."""
        peer, counts = self.peer, self.counts[:length]
        window = slice(max(length - peer.window, 0), length)
        season = peer._own_season(self.calendar, length - window.start)
        filled = fill_gaps(counts)
        values = stabilise(filled, peer.transform)
        usual = self._yearly(values, season, steps)

        # As for our own models, a long gap is cut out, and the two sides are made to meet.
        cycle = max(season, self.calendar.stride)
        known = known_steps(counts, self.calendar, cycle)[window.start :]
        values = joined((values - usual[:length])[window], known, not peer._set_up.is_rule)
        inputs = np.vstack([joined(self.inputs[window], known, True), self.inputs[length:][:steps]])
        season = min(season, peer._own_season(self.calendar, len(values)))
        if np.ptp(values):
            with quiet():
                found = peer._forecast(Given(values, season, steps, inputs, self.task))
        else:  # Many models fail on a constant, such as the zeros before an outbreak.
            found = np.full((steps, len(LEVELS) + peer._own_paths(self.task)), values[-1])
        return peer._restored(found + usual[length:, None], filled[window])

    def _yearly(self, values: Array, own_season: int, steps: int) -> Array:
        """The season that is taken out before the fit and put back after, as for our networks.

        Few models can hold a season of 52 weeks, and a window has too few years to estimate it.
        """
        peer, calendar = self.peer, self.calendar
        if peer._set_up.is_rule or own_season == calendar.year or SEASONAL & peer.arguments.keys():
            return np.zeros(len(values) + steps)
        unknown = long_gaps(self.counts[: len(values)], longest_gap(calendar))
        dates = calendar.dates(self.start, len(values))
        return seasonal_profile(np.where(unknown, np.nan, values)[None], dates, calendar, steps)[0]

    def forecast(self, values: Array, horizon: int) -> Array:
        """`values` are the first of the counts, but with a line drawn across each gap."""
        try:
            return self.ahead(len(values), horizon)[:, 0]
        except ValueError:  # An earlier origin may be too short for it, and then gives no error.
            return np.full(horizon, np.nan)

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
from epiarena.forecasters.base import Task
from epiarena.forecasters.forecast import LEVELS, Forecast
from epiarena.forecasters.season import seasonal_profile
from epiarena.forecasters.transforms import fill_gaps, stabilise
from epiarena.ml.statistical.base import Windowed

# Models with these words in their names estimate nothing, so they do not count as learned.
RULES = ("Naive", "Average", "RandomWalk")
# ETS cannot hold a season of 52 weeks, and ARIMA's search through a yearly one takes seconds a fit.
# So they get the series less its yearly harmonics, as our networks do. The reporting layer has
# taken out the weekdays. Both libraries have models of these names.
SEARCHES: dict[str, dict[str, Any]] = {
    "AutoETS": {"model": "AZZ"},  # The scale has made errors additive already.
    # Up to our own orders. docs/models.md compares this with the library's full search.
    "AutoARIMA": {"max_p": 2, "max_d": 1, "max_q": 2, "start_p": 1, "start_q": 1, "nmodels": 6}
    | {"allowdrift": False, "approximation": True},
}


@dataclass(frozen=True, kw_only=True)
class LocalPeer(Peer, Windowed):
    """It is fitted afresh at every origin, since few of these models can take newer data."""

    @abstractmethod
    def _set_up(self, season: int, length: int) -> dict[str, Any]:
        """Our arguments for a series of this season and length."""

    @abstractmethod
    def _forecast(self, model: Any, values: Array, steps: int, task: Task) -> Array:
        """By step: quantiles and then its own paths; or one column, if it gives only points."""

    def _own_paths(self, task: Task) -> int:
        return 0

    def _fewest(self) -> int:
        return PEERS.fewest_dates

    @property
    def family(self) -> str:  # type: ignore[override]
        is_rule = any(word in self._model_name for word in RULES)
        return "baseline" if is_rule else "statistical"

    def build(self, season: int = 1, length: int = PEERS.fewest_dates) -> Any:
        ours = self._set_up(season, length) | SEARCHES.get(self._model_name, {})
        return class_of(self.name)(**ours | dict(self.arguments))

    def project(self, history: Panel, task: Task, estimate: None) -> Mapping[str, Array] | Forecast:
        (target,) = task.targets
        counts = history.counts(target)[0]
        span = self._span(history, target, counts)
        first = int(np.argmax(~np.isnan(counts)))
        series = _Series(self, history.calendar, history.dates[first], task)
        steps = len(counts) - int(span.stop) + task.horizon
        found = series.ahead(fill_gaps(counts[first : span.stop]), steps)
        if found.shape[1] == 1:
            return series.project(history, task, None)
        values, paths = np.split(found[None, None, -task.horizon :], [len(LEVELS)], axis=-1)
        return Forecast.after(history, task.targets, values, paths=paths if paths.size else None)


@dataclass(frozen=True)
class _Series(SeriesForecaster):
    """A peer at one location. Its base class can give intervals from past errors."""

    peer: LocalPeer
    calendar: Calendar
    start: pd.Timestamp
    task: Task

    def ahead(self, counts: Array, steps: int) -> Array:
        """The peer's `_forecast`, from counts with no gaps and back to counts."""
        peer, season = self.peer, self.calendar.season
        values, usual = stabilise(counts, peer.transform), np.zeros(len(counts) + steps)
        if peer._model_name in SEARCHES and "season_length" not in peer.arguments:
            dates = self.calendar.dates(self.start, len(values))
            usual, season = seasonal_profile(values[None], dates, self.calendar, steps)[0], 1
        values = (values - usual[:-steps])[-peer.window :]
        if np.ptp(values):
            with quiet():
                found = peer._forecast(peer.build(season, len(values)), values, steps, self.task)
        else:  # Many models fail on a constant, such as the zeros before an outbreak.
            found = np.full((steps, len(LEVELS) + peer._own_paths(self.task)), values[-1])
        return peer._restored(found + usual[-steps:, None], counts[-peer.window :])

    def forecast(self, values: Array, horizon: int) -> Array:
        try:
            return self.ahead(values, horizon)[:, 0]
        except ValueError:  # An earlier origin may be too short for it, and then gives no error.
            return np.full(horizon, np.nan)

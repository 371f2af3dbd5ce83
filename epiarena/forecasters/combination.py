"""Models that are made from other models' forecasts.

A backtest fits each member once and hands its forecasts to every combination that wants them.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epiarena.data.calendar import Calendar
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import CannotForecast
from epiarena.forecasters.base import (
    Fitted,
    Forecaster,
    Needs,
    ReportingSteps,
    Task,
    history_to_predict_from,
    no_forecast,
    refusals,
    require_any,
)
from epiarena.forecasters.forecast import STANDARD_LEVELS, Forecast
from epiarena.forecasters.intervals import outcomes_after
from epiarena.forecasters.reporting.begun import Begun
from epiarena.forecasters.reporting.layer import Wrapper, answering, reported
from epiarena.forecasters.reporting.signals import Prepared
from epiarena.forecasters.returned import checked_fit


@dataclass(frozen=True, eq=False)
class PastForecasts:
    """The members' forecasts from earlier origins, oldest first, and what has followed."""

    origins: pd.DatetimeIndex
    forecasts: Array
    """Indexed by member, origin, location, target, horizon and level."""
    outcomes: Array
    """Indexed by origin, location, target and horizon; NaN for a date that has not yet passed."""


class Combination(Wrapper):
    members: Mapping[str, Forecaster]

    @property
    def parts(self) -> Mapping[str, Forecaster]:
        """The members by name, as they are fitted."""
        return {name: reported(member) for name, member in self.members.items()}

    @property
    def lookback(self) -> int:
        """How many earlier origins it learns from."""
        return 0

    def spacing(self, calendar: Calendar) -> int:
        """The dates between those origins."""
        return calendar.stride

    def needs(self, history: Panel, task: Task) -> Needs:
        """What it takes to forecast. A member sits out until it has the history that it needs."""
        needs = [member.needs(history, task) for member in self.parts.values()]
        return Needs(
            population=sum(own.population for own in needs) > len(needs) / 2,
            history=min(own.history for own in needs),
        )

    @abstractmethod
    def combine(self, history: Panel, task: Task, forecasts: Array, record: PastForecasts) -> Array:
        """Quantiles from the members', which are indexed by member and NaN where one failed."""

    def earlier_origins(self, panel: Panel, origin: pd.Timestamp) -> pd.DatetimeIndex:
        steps = self.spacing(panel.calendar) * np.arange(-self.lookback, 0)
        dates = panel.calendar.shift(origin, steps)
        return dates[dates > panel.dates[0]]

    def forecast(
        self, history: Panel, task: Task, made: Callable[[str, pd.Timestamp], Array]
    ) -> Forecast:
        """`made` gives a member's forecast from an origin, never one later than the history."""
        begun = Begun.of(history, task.targets)
        rows = begun.rows(history)
        own = self._combined(begun.within(history), task, lambda name, at: made(name, at)[rows])
        return begun.everywhere(own, history)

    def _combined(
        self, history: Panel, task: Task, made: Callable[[str, pd.Timestamp], Array]
    ) -> Forecast:
        failures = refusals(self, history, task)
        require_any(failures, history, task)
        origins = self.earlier_origins(history, history.dates[-1])
        dates = [*origins, history.dates[-1]]
        forecasts = np.array([[made(name, date) for date in dates] for name in self.parts])
        # Outcomes come from the history alone, so an error counts only once its date has passed.
        positions = history.dates.get_indexer(origins)
        known = Prepared(history, task, ReportingSteps(cleaned=False), informed=False).panel
        outcomes = [outcomes_after(known.counts(t), positions, task.horizon) for t in task.targets]
        record = PastForecasts(origins, forecasts[:, :-1], np.transpose(outcomes, (2, 1, 0, 3)))
        known = replace(known, related=history.related)
        values = self.combine(known, task, forecasts[:, -1], record)

        observed = np.stack([np.sum(~np.isnan(history.counts(t)), axis=1) for t in task.targets], 1)
        ready = np.array([observed >= m.needs(history, task).history for m in self.parts.values()])
        absent = ready & np.isnan(forecasts[:, -1, :, :, 0, 0])
        for row, column in np.argwhere(absent.sum(axis=0) > ready.sum(axis=0) / 2):
            names = ", ".join(np.array(list(self.parts))[absent[:, row, column]])
            failures.setdefault(
                (history.locations[row], task.targets[column]),
                f"Most of its members have no forecast ({names}). Run them to see why.",
            )
        return answering(Forecast.after(history, task.targets, values, failures), history, task)

    def fit(self, history: Panel, task: Task) -> Fitted:
        fitted = {name: _try_fit(member, history, task) for name, member in self.parts.items()}
        if not any(fitted.values()):
            next(iter(self.parts.values())).fit(history, task)  # raises its reason
        return _CombinedFit(self, history, task, fitted)


@dataclass(frozen=True, eq=False)
class FromMembers(Wrapper):
    """A combination whose members' forecasts are already made: by member, then by origin."""

    model: Combination
    made: Mapping[str, Mapping[pd.Timestamp, Array]]

    def fit(self, history: Panel, task: Task) -> Fitted:
        return _Made(self.model.forecast(history, task, lambda name, at: self.made[name][at]))


@dataclass(frozen=True, eq=False)
class _Made(Fitted):
    forecast: Forecast

    def predict(self, history: Panel | None = None) -> Forecast:
        return self.forecast


def _try_fit(member: Forecaster, history: Panel, task: Task) -> Fitted | None:
    try:
        return checked_fit(member.fit(history, replace(task.at_standard_levels(), paths=0)))
    except CannotForecast:
        return None


@dataclass(frozen=True, eq=False)
class _CombinedFit(Fitted):
    model: Combination
    history: Panel
    task: Task
    members: Mapping[str, Fitted | None]

    def predict(self, history: Panel | None = None) -> Forecast:
        latest = history_to_predict_from(self.history, history)

        def made(name: str, origin: pd.Timestamp) -> Array:
            fitted, newer, seen = self.members[name], history, latest
            if origin < latest.dates[-1]:
                newer, seen = None, latest.until(origin)
                fitted = _try_fit(self.model.parts[name], seen, self.task)
            with suppress(CannotForecast):
                if fitted:
                    return fitted.predict(newer).completed(STANDARD_LEVELS, seen)
            return no_forecast(latest, self.task)

        return self.model.forecast(latest, self.task, made)

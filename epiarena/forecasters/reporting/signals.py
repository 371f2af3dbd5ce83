"""The layer's steps in order: from reports to what a model gets, and back."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from epiarena.data.calendar import DAILY
from epiarena.data.panel import Panel
from epiarena.data.roles import Guessed
from epiarena.data.types import Array
from epiarena.forecasters.base import ReportingSteps, Task
from epiarena.forecasters.forecast import Forecast, normal_scores
from epiarena.forecasters.paths import widened_paths
from epiarena.forecasters.reporting import doubts, noise, weekdays
from epiarena.forecasters.reporting.evidence import other_series
from epiarena.forecasters.reporting.holidays import HolidayEffects, holiday_effects
from epiarena.forecasters.reporting.nowcast import Nowcast, nowcast
from epiarena.forecasters.reporting.related import in_steps_of
from epiarena.forecasters.reporting.repairs import Repaired, look_incomplete, repair
from epiarena.forecasters.reporting.second_signal import informed_nowcast
from epiarena.forecasters.reporting.units import Scale


@dataclass(frozen=True, eq=False)
class Signal:
    """One series on its way to a model, with what it takes to come back."""

    history: Panel
    name: str
    steps: ReportingSteps = field(default_factory=ReportingSteps)
    as_reported: bool = False
    fitted_scale: Scale | None = None
    """The scale that a model was fitted on, which newer data must keep."""
    is_target: bool = False
    """Only a target draws on second signals, which reach a model unmixed."""

    @cached_property
    def nowcast(self) -> Nowcast | None:
        if self.as_reported:
            return None
        if self.is_target:
            return informed_nowcast(self.history, self.name, self._holiday_factors)
        return nowcast(self.history, self.name)

    def _holiday_factors(self, name: str) -> Array:
        steps = ReportingSteps(holidays=self.steps.holidays)
        return Signal(self.history, name, steps).holidays.factors()

    @cached_property
    def scale(self) -> Scale:
        if self.fitted_scale and any(self.fitted_scale.sizes):
            return self.fitted_scale
        return Scale.of(self.history, self.name) if self.steps.cleaned else Scale()

    @cached_property
    def cases(self) -> Array:
        """Complete, and in cases, but not yet repaired."""
        values = self.nowcast.values if self.nowcast else self.history.counts(self.name)
        return self.scale.to_cases(values)

    @cached_property
    def holidays(self) -> HolidayEffects:
        if not (self.steps.cleaned and self.steps.holidays):
            return HolidayEffects(self.history)
        related = (
            Signal(panel, name, as_reported=self.as_reported).holidays
            for panel in self.history.related
            for name in panel.series
            if panel.kind(name) != "covariate"
        )
        return holiday_effects(self.history, self._repaired_at_sight.values, related)

    @cached_property
    def ordinary(self) -> Repaired:
        """Repaired, and as it would have been without holidays."""
        first, holidays = self._repaired_at_sight, self.holidays
        if holidays and not self._has_weekdays:  # a holiday may explain what looked like a fault
            return self._repair(holidays.removed(self.cases))
        return replace(first, values=holidays.removed(first.values))

    @cached_property
    def repaired(self) -> Repaired:
        if self._has_weekdays or not self.holidays:
            return self._repaired_at_sight
        values = self.ordinary.values * self.holidays.factors()
        is_same = np.isclose(values, self.cases, atol=0)
        return replace(self.ordinary, values=np.where(is_same, self.cases, values))

    @cached_property
    def _repaired_at_sight(self) -> Repaired:
        return self._repair(self.cases)

    def _repair(self, cases: Array) -> Repaired:
        # A level or a share can fall or jump by any amount, and holds no backlog.
        if self.as_reported or not (self.steps.cleaned and self.history.is_additive(self.name)):
            return Repaired.untouched(cases)
        return repair(cases, self.history.calendar, other_series(self.history, self.name))

    @cached_property
    def looks_incomplete(self) -> Array:
        """The last dates that fall away as late reports do, where nothing says that they are."""
        history = self.history
        has_delays = history.versions and history.versions.shows_delays
        if has_delays or history.incomplete or not history.is_additive(self.name):
            return np.zeros(self.cases.shape, dtype=bool)
        found = look_incomplete(self.values, history.calendar)
        if history.calendar != DAILY:  # a short date is set aside, but those before it are not
            longer = look_incomplete(self.holidays.removed(self.cases), history.calendar)
            found |= longer & (longer.sum(axis=1, keepdims=True) > 1)
        return found

    @cached_property
    def readings(self) -> Array:
        """By location, the two levels that a last report in doubt may stand for, in its unit."""
        calendar, cases = self.history.calendar, self.cases / self.holidays.factors()
        found = doubts.readings(cases, self.ordinary, self.looks_incomplete, calendar)
        return self.scale.from_cases(found)

    @cached_property
    def values(self) -> Array:
        """Complete, repaired, in cases, and without the calendar's pattern."""
        factors = self._calendar_factors(0)
        if self._has_weekdays:
            return weekdays.without_weekdays(self.ordinary.values, factors)
        return self.ordinary.values / factors

    @property
    def for_model(self) -> Array:
        if self.steps.in_cases:
            return self.values
        return np.minimum(self.scale.from_cases(self.values), self.scale.bound)

    def from_model(self, values: Array) -> Array:
        """A model's quantiles or paths, in cases."""
        return values if self.steps.in_cases else self.scale.to_cases(values)

    @property
    def _has_weekdays(self) -> bool:
        return self.steps.cleaned and self.history.calendar == DAILY

    def _calendar_factors(self, ahead: int) -> Array:
        history, steps = self.history, self.steps
        if self._has_weekdays:
            return weekdays.weekday_factors(self.ordinary.values, ahead)
        lengths = history.calendar.lengths(history.dates.append(history.future_dates(ahead)))
        scaled = steps.cleaned and steps.equal_months and history.is_additive(self.name)
        return (lengths / history.period if scaled else np.ones(len(lengths)))[None]

    def factors_ahead(self, horizon: int) -> Array:
        """What the calendar and the habits of reporting multiply by: by location and horizon."""
        factors = self._calendar_factors(horizon)[:, -horizon:]
        factors = factors * self.holidays.factors(horizon)[:, -horizon:]
        if self._has_weekdays:
            return factors * weekdays.schedule(self.cases, self.repaired.values, horizon)
        return factors

    def rescaled(self, values: Array) -> Array:
        """From a model's quantiles or paths to the reports' unit and calendar, with no noise."""
        return self.scale.from_cases(values * self.factors_ahead(values.shape[1])[..., None])

    def restored(self, quantiles: Array, levels: tuple[float, ...]) -> Array:
        """From a model's quantiles, by location, horizon and level, to those of the reports."""
        history = self.history
        if self._has_weekdays and self.steps.scatter and history.kind(self.name) == "new":
            scatter = noise.daily_scatter(self.values)[:, None, None]
            quantiles = noise.widened(quantiles, scatter * noise.heavy_tailed(levels), levels)
        if self.nowcast:
            errors = self.nowcast.level_errors[:, None, None] * normal_scores(levels)
            unit = Scale() if self.steps.cleaned else Scale.of(history, self.name)
            case = unit.per_case(quantiles)
            quantiles = case * noise.widened(quantiles / case, errors, levels)
        if self.holidays:
            errors = self.holidays.errors(quantiles.shape[1])[..., None] * normal_scores(levels)
            quantiles = noise.widened(quantiles, errors, levels)
        quantiles = self.rescaled(quantiles)
        counted = history.measure(self.name) == "count"
        return noise.with_counting_noise(quantiles, levels) if counted else quantiles

    def with_both_readings(self, quantiles: Array, levels: tuple[float, ...]) -> Array:
        """Restored quantiles, widened where the last report is in doubt."""
        # A baseline takes the report at its word, but shares the doubt.
        judged = self if self.steps.cleaned else Signal(self.history, self.name, is_target=True)
        if self.as_reported or np.isnan(judged.readings).all():
            return quantiles
        both = judged.readings[:, None] * self.factors_ahead(quantiles.shape[1])[..., None]
        return doubts.holding(quantiles, levels, both, doubts.surging(judged.ordinary))


@dataclass(frozen=True, eq=False)
class Prepared:
    """A history on its way to a model."""

    history: Panel
    task: Task
    steps: ReportingSteps
    scales: Mapping[str, Scale] = field(default_factory=dict)
    informed: bool = True
    """Whether second signals steady the targets. Outcomes to score against must not be."""

    @cached_property
    def signals(self) -> dict[str, Signal]:
        history, task = self.history, self.task
        for target in task.targets:
            history.counts(target)
        informed = task.targets if self.informed else ()
        return {
            name: Signal(
                history, name, self.steps, task.as_reported, self.scales.get(name), name in informed
            )
            for name in history.series
            if history.kind(name) != "covariate" or name in task.targets
        }

    @cached_property
    def panel(self) -> Panel:
        history, signals = self.history, self.signals
        totals = {}
        for name in history.totals.keys() & signals.keys():
            if (signal := signals[name]).scale == Scale():
                late = np.nancumsum(signal.cases - history.counts(name), axis=1)
                totals[name] = history.total(name) + late
        measures = {name: history.measure(name) for name in signals}
        if self.steps.in_cases:
            measures |= {name: "rate" for name, own in measures.items() if own != "count"}
        return replace(
            history,
            series={**history.series, **{name: own.for_model for name, own in signals.items()}},
            totals={name: totals[name] for name in history.totals if name in totals},
            measures=measures,
            guessed=Guessed(),
            versions=history.versions if self.steps.versions else None,
            joined=dict.fromkeys(history.joined),
            reports={},
            related=self._related() if self.steps.related else (),
        )

    def continued(self, newer: Panel) -> "Prepared":
        """A newer history, on the scales that the model was fitted on."""
        scales = {name: signal.scale for name, signal in self.signals.items()}
        return replace(self, history=newer, scales=scales)

    def _related(self) -> tuple[Panel, ...]:
        """A panel for each related series, cleaned as the targets are and on their steps."""
        like, found = self.signals[self.task.targets[0]], []
        steps = ReportingSteps(holidays=self.steps.holidays)
        for panel in self.history.related:
            for name in panel.series:
                if panel.kind(name) != "covariate":
                    signal = Signal(panel, name, steps, self.task.as_reported)
                    found += in_steps_of(self.history, like.values, panel, name, signal.values)
        return tuple(found)

    def restored(self, forecast: Forecast) -> Forecast:
        levels, task = forecast.levels, self.task
        rng = np.random.default_rng(task.seeded("noise", len(self.history)).seed)
        values, paths = [], []
        for at, target in enumerate(forecast.targets):
            signal = self.signals[target]
            own = signal.from_model(forecast.values[:, at])
            taken = signal.restored(own, levels)
            values.append(signal.with_both_readings(taken, levels))
            if forecast.paths is not None:
                moved = signal.rescaled(signal.from_model(forecast.paths[:, at]))
                moved = widened_paths(moved, signal.rescaled(own), taken, levels, rng)
                paths.append(doubts.paths_holding(moved, taken, values[-1], levels, rng))
        return Forecast.after(
            self.history,
            forecast.targets,
            np.stack(values, axis=1),
            forecast.failures,
            levels,
            paths=np.stack(paths, axis=1) if paths else None,
        )

"""How the drivers that passed the gate reach a model: as its inputs, or by moving its forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.base import ReportingSteps, Task
from epiarena.forecasters.covariates import Driver, Unusual, second_signals
from epiarena.forecasters.forecast import Forecast
from epiarena.forecasters.gate import Kept, Record, effects, gate

NARROWING = 0.5
"""A model's errors are not the gate's own, so intervals shed only this share of what it gained."""


@dataclass(frozen=True, eq=False)
class Driven:
    """One fit's drivers. Each method takes the cleaned history, which may be a newer one."""

    task: Task
    steps: ReportingSteps
    kept: Mapping[str, Sequence[Kept]]
    """By target."""

    @classmethod
    def of(cls, history: Panel, task: Task, steps: ReportingSteps) -> "Driven":
        kept = {
            target: gate(_record(history, target, steps))
            for target in task.targets
            if steps.drivers != "untouched" and history.kind(target) != "covariate"
        }
        return cls(task, steps, kept)

    @property
    def parameters(self) -> dict[str, float]:
        return {
            f"{target}.{own.driver.label}{suffix}": value
            for target, kept in self.kept.items()
            for own in kept
            for suffix, value in (("", own.slope), (".gain", own.gain))
        }

    def _as_inputs(self, target: str) -> list[Driver]:
        drivers = [own.driver for own in self.kept[target]]
        return [own for own in drivers if self.steps.drivers == "inputs" and own.kind != "measure"]

    def offered(self, history: Panel) -> Panel:
        """For a model that takes inputs, each is known ahead and already lagged. No other stays."""
        if self.steps.drivers != "inputs":
            return history
        length = len(history) + self.task.horizon
        inputs = {
            driver.label: Unusual.of(history, driver).column(driver, length)
            for target in self.kept
            for driver in self._as_inputs(target)
        }
        series = {
            name: values
            for name, values in history.series.items()
            if history.kind(name) != "covariate" or name in self.task.targets
        }
        return replace(history, series=series, known_ahead=inputs)

    def moved(self, forecast: Forecast, history: Panel) -> Forecast:
        """By the drivers that the model did not take, its quantiles and paths alike."""
        for target, kept in self.kept.items():
            used = self._as_inputs(target)
            if rest := [own for own in kept if own.driver not in used]:
                record = _record(history, target, self.steps)
                added, left = effects(record, rest, self.task.horizon, used)
                forecast = _moved(forecast, target, added, np.sqrt(1 - NARROWING * (1 - left)))
        return forecast


def _record(history: Panel, target: str, steps: ReportingSteps) -> Record:
    read = [
        name
        for name in second_signals(history, target)
        if steps.reads == "all" or history.role(name) in steps.reads
    ]
    return Record(history, target, read)


def _moved(forecast: Forecast, target: str, added: Array, spread: Array) -> Forecast:
    at = forecast.targets.index(target)
    median = 1 + forecast.median[:, at, :, None].clip(0)

    def moved(values: Array) -> Array:
        values = values.astype(float)
        narrowed = median * ((1 + values[:, at].clip(0)) / median) ** spread[:, None] - 1
        values[:, at] = narrowed * np.exp(added)[..., None]
        return values

    paths = None if forecast.paths is None else moved(forecast.paths)
    return replace(forecast, values=moved(forecast.values), paths=paths)

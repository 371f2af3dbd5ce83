"""The wrapper that puts any model behind the layer, and gives its forecast the paths asked for."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from epiarena.data.panel import Panel
from epiarena.forecasters.adding_up import added_up
from epiarena.forecasters.base import Fitted, Forecaster, Needs, Task, history_to_predict_from
from epiarena.forecasters.copula import Copula
from epiarena.forecasters.forecast import Forecast
from epiarena.forecasters.paths import from_quantiles, resampled
from epiarena.forecasters.reporting.begun import Begun
from epiarena.forecasters.reporting.driven import Driven
from epiarena.forecasters.reporting.signals import Prepared, Signal
from epiarena.forecasters.returned import checked_fit, checked_forecast


class Wrapper(Forecaster):
    """A model made from other models. Those stand behind the layer, so it does not."""


@dataclass(frozen=True)
class Reporting(Wrapper):
    model: Forecaster
    enabled: bool = True
    """If not, the model gets the reports as they are, and its quantiles are left as they are."""

    @property
    def family(self) -> str:  # type: ignore[override]
        return self.model.family

    def __getattr__(self, name: str) -> Any:
        """The model's options can be read through it."""
        if name == "model" or name.startswith("__"):
            raise AttributeError(name)
        return getattr(self.model, name)

    def needs(self, history: Panel, task: Task) -> Needs:
        return self.model.needs(history, task)

    def fit(self, history: Panel, task: Task) -> Fitted:
        history, steps = history.without_incomplete(), self.model._reporting_steps()
        begun, prepared = Begun(history.locations, tuple(history.series)), None
        if self.enabled:
            needed = getattr(self.needs(history, task), "series", ())
            begun = Begun.of(history, {*task.targets, *needed})
            prepared = Prepared(begun.within(history), task, steps)
        if not self.enabled or self.family == "baseline":
            steps = replace(steps, drivers="untouched")
        cleaned = prepared.panel if prepared else history
        driven = Driven.of(cleaned, task, steps)
        inner = self.model.fit(driven.offered(cleaned), task.at_standard_levels())
        return _ReportingFit(checked_fit(inner), history, task, prepared, begun, driven)


def reported(model: Forecaster) -> Forecaster:
    """The model as it enters a contest: behind the layer, unless it has `reporting = False`."""
    if isinstance(model, Wrapper):
        return model
    return Reporting(model, enabled=getattr(model, "reporting", True) is not False)


def unwrapped(model: Forecaster) -> Forecaster:
    return model.model if isinstance(model, Reporting) else model


def changed_within(model: Forecaster, change: Callable[[Any], Forecaster]) -> Forecaster:
    """The model changed, and behind the layer as it was before."""
    if isinstance(model, Reporting):
        return replace(model, model=change(model.model))
    return change(model)


@dataclass(frozen=True, eq=False)
class _ReportingFit(Fitted):
    inner: Fitted
    history: Panel
    task: Task
    prepared: Prepared | None
    begun: Begun
    driven: Driven

    def predict(self, history: Panel | None = None) -> Forecast:
        whole = history_to_predict_from(self.history, history).without_incomplete()
        latest, prepared = self.begun.within(whole), self.prepared
        if history is None:
            forecast = self.inner.predict()
        else:
            prepared = prepared and prepared.continued(latest)
            cleaned = prepared.panel if prepared else latest
            forecast = self.inner.predict(self.driven.offered(cleaned))
        forecast = checked_forecast(forecast, latest, self.task)
        if prepared:
            forecast = prepared.restored(self.driven.moved(forecast, prepared.panel))
        return self.begun.everywhere(answering(forecast, latest, self.task), whole)

    @property
    def parameters(self) -> Mapping[str, Mapping[str, float]]:
        found, drivers = self.inner.parameters, self.driven.parameters
        return {**found, "": {**drivers, **found.get("", {})}} if drivers else found


def answering(forecast: Forecast, history: Panel, task: Task) -> Forecast:
    """With the task's levels and number of paths: the model's own paths, or else the copula's."""
    paths, seed = forecast.paths, task.seeded("paths", len(history)).seed
    if task.paths and paths is not None:
        paths = resampled(paths, task.paths, seed)
    elif task.paths:
        rng, shape = np.random.default_rng(seed), (*forecast.values.shape[:3], task.paths)
        signals = [Signal(history, name, as_reported=task.as_reported) for name in task.targets]
        cleaned = [signal.values for signal in signals]
        ranking = Copula.of(cleaned, history.calendar, task.horizon).draw(task.paths, rng)
        paths = from_quantiles(forecast.values, forecast.levels, ranking.reshape(shape), rng)
    if paths is not None:
        bounds = np.array([history.upper_bound(name) for name in task.targets])
        counted = np.array([history.measure(name) == "count" for name in task.targets])
        paths = np.clip(paths, 0.0, bounds[:, None, None])
        np.rint(paths, out=paths, where=counted[:, None, None])
        paths = added_up(paths, history, task.targets, seed) if task.paths else paths
    return replace(forecast, paths=paths).at(task.levels)

"""Checks of what a model returns, so that a slip in a user's model is named and never scored."""

from collections.abc import Mapping
from typing import Any

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError
from epiarena.forecasters.base import Fitted, Task
from epiarena.forecasters.forecast import LEVELS, Forecast, numbers, type_name


def checked_fit(fitted: Any) -> Fitted:
    if not hasattr(fitted, "predict") or not hasattr(fitted, "parameters"):
        raise EpiarenaError(f"fit returned {type_name(fitted)}. Return an epiarena.Fitted.")
    return fitted


def checked_parameters(estimates: Any, remedy: str) -> dict[str, float]:
    try:
        return {str(name): float(value) for name, value in estimates.items()}
    except (AttributeError, TypeError, ValueError):
        raise EpiarenaError(f"Its parameters are not numbers by name. Give {remedy}.") from None


def parameters_by_location(fitted: Fitted) -> dict[str, dict[str, float]]:
    found, remedy = fitted.parameters, "{location: {name: number}}"
    groups = found if isinstance(found, Mapping) else {"": None}
    return {str(location): checked_parameters(own, remedy) for location, own in groups.items()}


def checked_forecast(
    forecast: Any, history: Panel, task: Task, method: str = "predict"
) -> Forecast:
    """What a model returned, if it answers the task."""
    remedy = "Return Forecast.after(history, task.targets, values)"
    if not isinstance(forecast, Forecast):
        raise EpiarenaError(f"{method} returned {type_name(forecast)}. {remedy}.")
    asked = (history.locations, tuple(task.targets), history.dates[-1])
    if (forecast.locations, forecast.targets, forecast.origin) != asked:
        raise EpiarenaError(
            "The forecast is for other locations, targets or dates than were asked for. "
            f"{remedy}, with the newer history if predict is given one."
        )
    shape = (len(history.locations), len(task.targets), task.horizon, len(forecast.levels))
    shaped(forecast.values, shape, method, "(locations, targets, task.horizon, levels)")
    return forecast


def checked_quantiles(projected: Any, history: Panel, task: Task) -> dict[str, Array]:
    """What `project` returned for the task's targets. Other series of the data are passed over."""
    remedy = "Return {target: quantiles} for each of task.targets"
    if not hasattr(projected, "keys"):
        raise EpiarenaError(f"project returned {type_name(projected)}. {remedy}.")
    keys, targets = list(projected.keys()), list(task.targets)
    if not set(targets) <= set(keys) <= set(history.series):
        raise EpiarenaError(f"project returned the keys {keys[:8]}. {remedy}: {targets}.")
    shape, axes = (task.horizon, len(LEVELS)), "(task.horizon, len(epiarena.LEVELS))"
    return {target: shaped(projected[target], shape, "project", axes) for target in targets}


def shaped(given: Any, shape: tuple[int, ...], method: str, axes: str) -> Array:
    """Nothing is broadcast: one row for all dates, or one column for all levels, is a slip."""
    remedy = f"Return an array of shape {axes} = {shape}."
    values = numbers(given, f"{method} returned", remedy)
    if values.shape != shape:
        raise EpiarenaError(f"{method} returned shape {values.shape}. {remedy}")
    return values

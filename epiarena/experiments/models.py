"""From a model's name and options to a Forecaster."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any

from epiarena.data.toml import validate
from epiarena.errors import EpiarenaError, suggest
from epiarena.experiments.catalogue import MODELS
from epiarena.forecasters.base import Forecaster
from epiarena.forecasters.combination import Combination
from epiarena.mechanistic.forecaster import CompartmentModel


def model(name: str, /, **options: Any) -> Forecaster:
    """A built-in model by name, or a compartment model by the path of its TOML file.

    The options are those of an experiment file: `model("arima", order=(2, 1, 2))`.
    """
    return configured(name, options, model)


def configured(
    name: str, options: Mapping[str, Any], member_named: Callable[[str], Forecaster]
) -> Forecaster:
    kind: type[Forecaster]
    if name.endswith(".toml"):
        kind, options = CompartmentModel, {"model": name, **options}
    elif name in MODELS:
        module, attribute = MODELS[name].implementation.split(":")
        kind = getattr(import_module(f"epiarena.{module}"), attribute)
        options = _merged(MODELS[name].options, options)
    else:
        raise EpiarenaError(f"Unknown model '{name}'. {suggest(name, MODELS)}")
    if issubclass(kind, Combination) and isinstance(names := options["members"], list | tuple):
        options = {**options, "members": {str(name): member_named(str(name)) for name in names}}
    return validate(kind, options, f"Options of {name}")


def _merged(defaults: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    # Default weights are for the default members.
    merged = dict(options) if "members" in options else {**defaults, **options}
    for key, value in options.items():
        if isinstance(value, Mapping) and key == "calibration" and key in defaults:
            merged[key] = {**defaults[key], **value}
    return merged

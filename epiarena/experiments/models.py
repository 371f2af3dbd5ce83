"""From a model's name and options to a Forecaster."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any

from epiarena.data.toml import validate
from epiarena.errors import EpiarenaError, suggest
from epiarena.experiments.catalogue import MODELS
from epiarena.forecasters.base import Forecaster
from epiarena.mechanistic.forecaster import CompartmentModel


def model(name: str, /, **options: Any) -> Forecaster:
    """A built-in model by name, or a compartment model by the path of its TOML file.

    The options are those of an experiment file: `model("arima", order=(2, 1, 2))`.
    """
    source = f"Options of {name}"
    kind: type[Forecaster]
    if name.endswith(".toml"):
        kind, options = CompartmentModel, {"model": name} | options
    elif name in MODELS:
        module, attribute = MODELS[name].implementation.split(":")
        kind = getattr(import_module(f"epiarena.{module}"), attribute)
        options = _merged(MODELS[name].options, options)
    else:
        raise EpiarenaError(f"Unknown model '{name}'. {suggest(name, MODELS)}")
    return validate(kind, options, source)


def _merged(defaults: Mapping[str, Any], options: Mapping[str, Any]) -> dict[str, Any]:
    merged = {**defaults, **options}
    for key, value in options.items():
        if isinstance(value, Mapping) and isinstance(defaults.get(key), Mapping):
            merged[key] = {**defaults[key], **value}
    return merged

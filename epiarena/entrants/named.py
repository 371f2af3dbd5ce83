"""From a model's name and options to a Forecaster."""

from collections.abc import Callable, Collection, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from epiarena.data.toml import validate
from epiarena.entrants.catalogue import MODELS, Listed
from epiarena.entrants.peers.libraries import is_peer
from epiarena.entrants.user_code import from_object, load_object
from epiarena.errors import EpiarenaError, suggest
from epiarena.forecasters.base import Forecaster
from epiarena.forecasters.combination import Combination
from epiarena.forecasters.reporting.layer import (
    ThroughReporting,
    WithReporting,
)
from epiarena.mechanistic.forecaster import CompartmentModel


def model(name: Any, /, **options: Any) -> Forecaster:
    """A model by name, TOML file, "file.py:Class" or "module:Class"; or a scikit-learn regressor.

    A peer is named as in "statsforecast:AutoETS" or "darts:RNNModel".
    The options are those of an experiment file: `model("arima", order=(2, 1, 2))`.
    """
    return configured(name, options, model)


def configured(
    name: Any,
    options: Mapping[str, Any],
    member_named: Callable[[Any], Forecaster],
    with_options: Collection[str] = (),
) -> Forecaster:
    """`with_options` names the models that an experiment has options for but does not list."""
    if is_peer(name):
        from epiarena.entrants.peers.named import peer

        return peer(name, options)
    if "reporting" in options and _is_users_code(name):
        return _with_own_reporting(name, options, member_named)
    kind: type[Forecaster]
    name = str(name) if isinstance(name, Path) else name
    if not isinstance(name, str):
        return from_object(name, options, type(name).__name__)
    if name.endswith(".toml"):
        kind, options = CompartmentModel, {"model": name, **options}
    elif name in MODELS:
        module, attribute = MODELS[name].implementation.split(":")
        kind = getattr(import_module(f"epiarena.{module}"), attribute)
        options = _merged(MODELS[name], options, set(with_options))
    elif ":" in name:
        return load_object(name, options)
    elif name.endswith(".py"):
        raise EpiarenaError(f"'{name}' does not say which model. Write {name}:ClassName.")
    elif name.startswith("Auto") or name.endswith("Model"):
        raise EpiarenaError(
            f"Unknown model '{name}'. Name its library too, as in statsforecast:AutoETS, "
            f"darts:RNNModel or FILE.py:{name}."
        )
    else:
        raise EpiarenaError(f"Unknown model '{name}'. {suggest(name, MODELS)}")
    if issubclass(kind, Combination) and isinstance(names := options["members"], list | tuple):
        options = {**options, "members": {str(name): member_named(name) for name in names}}
    return validate(kind, options, f"Options of {name}")


def _is_users_code(name: Any) -> bool:
    return not isinstance(name, str | Path) or (
        ":" in str(name) and not str(name).endswith(".toml")
    )


def _with_own_reporting(
    name: Any, options: Mapping[str, Any], member_named: Callable[[Any], Forecaster]
) -> Forecaster:
    """The option `reporting` puts a user's model behind the layer, unless its class has its own."""
    rest = {key: value for key, value in options.items() if key != "reporting"}
    try:
        return (
            load_object(name, options)
            if isinstance(name, str)
            else from_object(name, options, type(name).__name__)
        )
    except EpiarenaError:
        built = configured(name, rest, member_named)
    if not isinstance(options["reporting"], bool):
        raise EpiarenaError(f"'reporting' is {options['reporting']!r}. Give true or false.")
    wanted = options["reporting"] and not isinstance(built, ThroughReporting | Combination)
    return WithReporting(built) if wanted else built


def _merged(listed: Listed, options: Mapping[str, Any], named: set[str]) -> dict[str, Any]:
    # Default weights are for the default members.
    defaults = {} if "members" in options else dict(listed.options)
    if "weights" in options:
        defaults = {key: defaults[key] for key in defaults.keys() - {"warm_up", "checks"}}
        named = named | set(options["weights"] if isinstance(options["weights"], Mapping) else ())
    if "members" in defaults:
        defaults["members"] += tuple(name for name in listed.reserves if name in named)
    merged = {**defaults, **options}
    for key, value in options.items():
        if isinstance(value, Mapping) and key == "calibration" and key in defaults:
            merged[key] = {**defaults[key], **value}
    return merged

"""From a model's name and options to a Forecaster."""

from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from epiarena.data.suffixes import has_suffix
from epiarena.data.toml import validate
from epiarena.entrants.catalogue import MODELS, Listed
from epiarena.entrants.prefixes import PREFIXES, is_prefixed, prefix_of
from epiarena.entrants.tuned import TUNED, is_tuned, tuned
from epiarena.entrants.user_code import from_object, load_object
from epiarena.errors import EpiarenaError, suggest
from epiarena.forecasters.base import Forecaster
from epiarena.forecasters.combination import Combination
from epiarena.forecasters.reporting.layer import Reporting, Wrapper, reported, unwrapped
from epiarena.forecasters.tuning import Tuned
from epiarena.mechanistic.forecaster import CompartmentModel


def model(name: Any, /, **options: Any) -> Forecaster:
    """A model by name, TOML file, "file.py:Class" or "module:Class"; or a scikit-learn regressor.

    A peer is named as in "statsforecast:AutoETS" or "darts:RNNModel".
    With "tuned:" before its name, any model has its options chosen inside each origin.
    The options are those of an experiment file: `model("arima", order=(2, 1, 2))`.
    Any model takes `reporting=False`, which keeps it out of the reporting layer.
    """
    return configured(name, options, model)


def configured(
    name: Any,
    options: Mapping[str, Any],
    member_named: Callable[[Any], Forecaster],
    with_options: Collection[str] = (),
) -> Forecaster:
    """`with_options` names the models that an experiment has options for but does not list."""
    name = str(name) if isinstance(name, Path) else name
    if is_tuned(name):
        inner = name.removeprefix(TUNED)
        return tuned(name, options, lambda own: configured(inner, own, member_named, with_options))
    rest = {key: value for key, value in options.items() if key != "reporting"}
    if _is_users_code(name):
        if "reporting" in options:
            # A user's class may have an option of that name, which is then its own business.
            with suppress(EpiarenaError):
                return _users(name, options)
        built = _users(name, rest)
    else:
        built = reported(_ours(name, rest, member_named, with_options))
    if not isinstance(enabled := options.get("reporting", True), bool):
        raise EpiarenaError(f"'reporting' is {enabled!r}. Give true or false.")
    return _with_reporting(built, enabled) if "reporting" in options else built


def _is_users_code(name: Any) -> bool:
    if not isinstance(name, str):
        return True
    return ":" in name and not has_suffix(name, ".toml") and not is_prefixed(name)


def _users(name: Any, options: Mapping[str, Any]) -> Forecaster:
    if isinstance(name, str):
        return load_object(name, options)
    return from_object(name, options, type(unwrapped(name)).__name__)


def _with_reporting(model: Forecaster, enabled: bool) -> Forecaster:
    if isinstance(model, Combination):
        members = {name: _with_reporting(own, False) for name, own in model.members.items()}
        return model if enabled else replace(model, members=members)  # type: ignore[type-var]
    if isinstance(model, Tuned) and not enabled:
        return model.with_each(lambda own: _with_reporting(own, False))
    if isinstance(bare := unwrapped(model), Wrapper):
        if enabled:
            return model
        raise EpiarenaError('Give it by name instead, as in model("sir", reporting=False).')
    return Reporting(bare, enabled)


def _ours(
    name: str,
    options: Mapping[str, Any],
    member_named: Callable[[Any], Forecaster],
    with_options: Collection[str],
) -> Forecaster:
    if is_prefixed(name):
        module, attribute = PREFIXES[prefix_of(name)].maker.split(":")
        return getattr(import_module(f"epiarena.entrants.{module}"), attribute)(name, options)
    kind: type[Forecaster]
    if has_suffix(name, ".toml"):
        kind, options = CompartmentModel, {"model": name, **options}
    elif name in MODELS:
        module, attribute = MODELS[name].implementation.split(":")
        kind = getattr(import_module(f"epiarena.{module}"), attribute)
        options = _merged(MODELS[name], options, set(with_options))
    elif has_suffix(name, ".py"):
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


def _merged(listed: Listed, options: Mapping[str, Any], named: set[str]) -> dict[str, Any]:
    # Default weights are for the default members.
    defaults = {} if "members" in options else dict(listed.options)
    if "weights" in options:
        defaults = {key: defaults[key] for key in defaults.keys() - {"warm_up"}}
        named = named | set(options["weights"] if isinstance(options["weights"], Mapping) else ())
    if "members" in defaults:
        defaults["members"] += tuple(name for name in listed.reserves if name in named)
    merged = {**defaults, **options}
    for key, value in options.items():
        if isinstance(value, Mapping) and key == "calibration" and key in defaults:
            merged[key] = {**defaults[key], **value}
    return merged

"""Users' own Python models: `file.py:Name`, `package.module:Name`, or an object."""

import dataclasses
import hashlib
import importlib
import inspect
import sys
import traceback
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from epiarena.data.suffixes import has_suffix
from epiarena.errors import EpiarenaError, describe, suggest
from epiarena.forecasters.base import Forecaster
from epiarena.forecasters.reporting.layer import Reporting, changed_within


def load_object(name: str, options: Mapping[str, Any]) -> Forecaster:
    place, _, attribute = name.rpartition(":")
    module = _load_file(Path(place)) if has_suffix(place, ".py") else _load_module(place)
    if not hasattr(module, attribute):
        models = [key for key, value in vars(module).items() if _is_model(value)]
        raise EpiarenaError(f"{place} has no '{attribute}'. {suggest(attribute, models)}")
    return from_object(getattr(module, attribute), options, name)


def from_object(given: Any, options: Mapping[str, Any], name: str) -> Forecaster:
    """A Forecaster or a scikit-learn regressor, either as a class or ready made."""
    if not _is_model(given):
        raise EpiarenaError(
            f"{name} is not a model. Subclass epiarena.SeriesForecaster or epiarena.Forecaster, "
            "or name a scikit-learn regressor."
        )
    try:
        if inspect.isclass(given):
            given = given(**options)
        elif options and isinstance(given, Forecaster):
            given = changed_within(given, partial(dataclasses.replace, **options))
        elif options:
            given = importlib.import_module("sklearn").clone(given).set_params(**options)
    except Exception as error:
        raise EpiarenaError(
            f"Cannot make {name} ({describe(error)}). Check the class and its options."
        ) from None
    if isinstance(given, Forecaster):
        return given
    from sklearn.base import is_classifier

    from epiarena.ml.pooled.forecasters import Regressor

    if is_classifier(given):
        raise EpiarenaError(f"{name} is a classifier. Name a regressor.")
    return Reporting(Regressor(given))


def _is_model(value: Any) -> bool:
    if issubclass(value if inspect.isclass(value) else type(value), Forecaster):
        return True
    # A pipeline's class, unlike the pipeline, does not show whether it can predict.
    return all(hasattr(value, method) for method in ("fit", "predict", "get_params"))


def _load_module(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except (ImportError, ValueError, TypeError) as error:
        raise EpiarenaError(
            f"Cannot import '{name}' ({describe(error)}). Install it, or give FILE.py:Class."
        ) from None


def _load_file(path: Path) -> ModuleType:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise EpiarenaError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    # Named by content, so that an edited file is never answered by its old classes.
    name = "epiarena_user_" + hashlib.sha256(source).hexdigest()[:16]
    if name in sys.modules and Path(sys.modules[name].__file__ or "") == path.resolve():
        return sys.modules[name]
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path.resolve())
    try:
        exec(compile(source, module.__file__, "exec"), module.__dict__)
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == module.__file__]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        raise EpiarenaError(f"{path}, line {line}: {describe(error)}. Correct it.") from None
    # Workers may be on machines that do not have the file.
    cloudpickle.register_pickle_by_value(module)
    return module

"""Hashes of a model's settings and code. When in doubt there is none, and nothing is reused."""

import ast
import dataclasses
import datetime as dt
import enum
import hashlib
import importlib.util
import inspect
import os
import sys
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from epiarena.data.suffixes import has_suffix
from epiarena.evaluation.execution.jobs import run_job
from epiarena.forecasters.base import Forecaster
from epiarena.storage import sources
from epiarena.storage.sources import PACKAGE

# The code that runs any model's fit, and the code that saves it.
AROUND_A_FIT = (Path(inspect.getfile(run_job)), Path(__file__).with_name("checkpoints.py"))
PLAIN = (type(None), bool, int, float, complex, bytes, range, type(...), np.ufunc, np.dtype)
DATES = (dt.date, dt.timedelta)


class Unknowable(Exception):
    """Two values could differ in a way that their hashes would not show."""


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode(errors="backslashreplace")).hexdigest()


class Fingerprints:
    """One for each run: it reads a file once, so an edit midway cannot relabel later fits."""

    def __init__(self) -> None:
        self._module = cache(self._hash_module)
        self._file = cache(_hash_file)
        self._ours = cache(_hash_ours)

    def of(self, value: object) -> str | None:
        try:
            return digest(self._describe(value), *map(self._ours, AROUND_A_FIT))
        except (Unknowable, OSError, RecursionError, SyntaxError, TypeError, ValueError):
            return None

    def _describe(self, value: Any) -> object:
        each = self._describe
        if isinstance(value, enum.Enum):
            return each(type(value)), value.name
        if isinstance(value, PLAIN + DATES):
            return repr(value)
        if isinstance(value, str | Path):
            # A setting that names a file, such as saved weights, stands for what is in it.
            is_file = os.path.isfile(value)  # noqa: PTH113 (Path's raises on a long text)
            if isinstance(value, Path) and value.is_dir():
                raise Unknowable
            return repr(value), is_file and self._file(Path(value))
        if isinstance(value, np.ndarray | np.generic):
            if value.dtype.hasobject:
                return each(value.tolist())
            return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, pd.DataFrame | pd.Series):
            return each([value.to_numpy(), *(axis.to_numpy() for axis in value.axes)])
        if isinstance(value, Mapping):
            return "mapping", [each(item) for item in value.items()]
        if isinstance(value, list | tuple):
            return type(value).__name__, [each(item) for item in value]
        if isinstance(value, set | frozenset):
            return "set", sorted(repr(each(item)) for item in value)
        if isinstance(value, types.CodeType):
            constants = [repr(c) if isinstance(c, str) else each(c) for c in value.co_consts]
            return value.co_code, value.co_names, constants
        if isinstance(value, type):
            # A user's forecaster can call any of our models by name.
            is_users = value.__module__.partition(".")[0] != PACKAGE.name
            anything = is_users and issubclass(value, Forecaster) and self._ours(None)
            return [self._named(base) for base in value.__mro__], anything
        if isinstance(value, types.FunctionType):
            return self._named(value)
        if isinstance(value, partial):
            return each((value.func, value.args, value.keywords))
        return each(type(value)), each(_state(value))

    def _named(self, thing: Any) -> object:
        """A class or function. One made inside a function holds values that no file shows."""
        if "<" in thing.__qualname__:
            raise Unknowable
        return thing.__qualname__, self._module(thing.__module__)

    def _hash_module(self, name: str) -> str:
        top = name.partition(".")[0]
        module = sys.modules.get(name)
        file = getattr(module, "__file__", None)
        if file is None:
            if top in sys.stdlib_module_names:
                return name
            raise Unknowable
        path = Path(file)
        if path.is_relative_to(PACKAGE):
            return digest(name, self._ours(path))
        if library := _library(top, path):
            return digest(name, library, self._file(path))
        imported = sorted(set(_sources(path, set())))
        return digest(self._file(path), imported, list(self._as_loaded(vars(module), name)))

    def _as_loaded(self, names: Mapping[str, Any], module: str) -> Iterator[object]:
        """The code and constants in memory, which an edit since the import has not reached."""
        for name, value in names.items():
            value = getattr(value, "__func__", value) if inspect.isroutine(value) else value
            if isinstance(value, property):
                value = value.fget
            if isinstance(value, types.FunctionType):
                yield name, self._describe(value.__code__), self._loose(value.__defaults__)
            elif isinstance(value, type):
                if value.__module__ == module and value.__qualname__.endswith(name):
                    yield name, list(self._as_loaded(vars(value), module))
            elif not name.startswith(("__", "_abc_")):
                yield name, self._loose(value)

    def _loose(self, value: object) -> object:
        """Data that a module holds. Other objects, such as loggers, are left to its source."""
        containers = (str, Path, Mapping, list, tuple, set, np.ndarray, pd.DataFrame, pd.Series)
        if isinstance(value, (*PLAIN, *DATES, *containers, np.generic)):
            with suppress(Unknowable, RecursionError):
                # Text is not followed to a file here: a log's path would change every hash.
                return repr(value) if isinstance(value, str | Path) else self._describe(value)
        return None


def _state(value: Any) -> dict[str, Any]:
    state = dict(getattr(value, "__dict__", {}))
    if dataclasses.is_dataclass(value):
        return state | {f.name: getattr(value, f.name, None) for f in dataclasses.fields(value)}
    if isinstance(value, BaseModel):
        return state | {"": value.model_fields_set}
    if hasattr(value, "get_params"):
        return state | value.get_params(deep=False)
    if isinstance(value, Forecaster) and not getattr(value, "__slots__", ()):
        return state
    raise Unknowable


def _hash_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _hash_ours(module: Path | None) -> str:
    """What one of epiarena's modules uses or, with none, all that a model could."""
    return sources.installed().hash_of(module and module.relative_to(PACKAGE))


def _library(top: str, path: Path) -> str | None:
    """For installed code, the versions of all that is installed beside it."""
    for folder in path.parents:
        if folder.name in ("site-packages", "dist-packages"):
            return digest(sorted(found.name for found in folder.glob("*.*-info")))
    in_python = path.is_relative_to(Path(os.__file__).parent)
    return top if in_python and top in sys.stdlib_module_names else None


def _sources(path: Path, seen: set[Path]) -> Iterator[str]:
    """Hashes of a user's file and of all that it imports, even inside a function."""
    if path in seen:
        return
    seen.add(path)
    yield digest(path.name, _hash_file(path))
    if not has_suffix(path, ".py"):
        return
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.ImportFrom) and node.level:
            for sibling in path.parents[node.level - 1].rglob("*.py"):
                yield from _sources(sibling, seen)
        elif isinstance(node, ast.ImportFrom):
            yield from _imported(node.module or "", path.parent, seen)
        elif isinstance(node, ast.Import):
            for alias in node.names:
                yield from _imported(alias.name, path.parent, seen)


def _imported(name: str, beside: Path, seen: set[Path]) -> Iterator[str]:
    top = name.partition(".")[0]
    if top == PACKAGE.name:
        yield _hash_ours(None)
    if top == PACKAGE.name or top in sys.stdlib_module_names:
        return
    places = [beside / f"{top}.py", beside / top]
    with suppress(ValueError):  # a module that was loaded from a path has no spec
        if spec := importlib.util.find_spec(top):
            places += map(Path, spec.submodule_search_locations or [spec.origin or top])
    for place in filter(Path.exists, places):
        if library := _library(top, place):
            yield library
        else:
            for file in place.rglob("*.py") if place.is_dir() else [place]:
                yield from _sources(file, seen)

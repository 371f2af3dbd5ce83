"""Reading a TOML file into a validated object, with errors that point at the key."""

import dataclasses
import tomllib
import typing
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from epiarena.errors import EpiarenaError, suggest

MAX_BYTES = 200_000
T = TypeVar("T")


class Table(BaseModel):
    """A TOML table: frozen, and with no keys but the declared ones."""

    model_config = ConfigDict(frozen=True, extra="forbid", protected_namespaces=())


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise EpiarenaError(f"{path} is over the limit of {MAX_BYTES:,} bytes. Shorten it.")
        return tomllib.loads(content.decode("utf-8-sig"))
    except OSError as error:
        raise EpiarenaError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except UnicodeDecodeError:
        raise EpiarenaError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except RecursionError:
        raise EpiarenaError(f"{path} is nested too deeply. Flatten it.") from None
    except ValueError as error:
        raise EpiarenaError(f"{path} is not valid TOML: {error}. Correct that line.") from None


def validate(kind: type[T], content: Any, source: str) -> T:
    """`content` as a `Table` or dataclass. `source` names it in an error."""
    if dataclasses.is_dataclass(kind):
        for key in content:
            if key not in _fields(kind):
                raise EpiarenaError(f"{source}: unknown key '{key}'. {suggest(key, _fields(kind))}")
    try:
        return TypeAdapter(kind).validate_python(content)
    except ValidationError as error:
        # A misspelt key also shows up as a missing one; the misspelling is the cause.
        problem = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        *parents, last = problem["loc"] or ("",)
        parts = (f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in problem["loc"])
        key = "".join(parts).lstrip(".")
        if problem["type"] == "extra_forbidden":
            message = f"unknown key '{key}'. {suggest(str(last), _keys_at(kind, parents))}"
        elif problem["type"] == "missing":
            message = f"the key '{key}' is missing. Add it."
        else:
            reason = problem["msg"].removeprefix("Value error, ").rstrip(".")
            subject = f"'{key}'" if key else "it"
            message = f"{subject} is {problem['input']!r:.60}. {reason}."
        raise EpiarenaError(f"{source}: {message}") from None


def _fields(kind: Any) -> dict[str, Any]:
    if isinstance(kind, type) and issubclass(kind, BaseModel):
        return {field.alias or name: field.annotation for name, field in kind.model_fields.items()}
    if dataclasses.is_dataclass(kind):
        return {field.name: field.type for field in dataclasses.fields(kind) if field.init}
    return {}


def _keys_at(kind: Any, path: list[Any]) -> list[str]:
    for part in path:
        kind = _fields(kind).get(part, kind)
        while not _fields(kind) and (inner := typing.get_args(kind)):
            kind = next((item for item in inner if _fields(item)), inner[-1])
    return list(_fields(kind))

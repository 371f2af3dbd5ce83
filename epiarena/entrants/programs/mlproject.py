"""From `chap:FOLDER` to a Forecaster, by the folder's MLproject file."""

import logging
import re
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, Literal

import yaml
from pydantic import BaseModel, ConfigDict

from epiarena.data.toml import Table, validate
from epiarena.entrants.programs.chap import PLACEHOLDERS, SHELL, Chap
from epiarena.entrants.programs.named import checked_family, require_command
from epiarena.entrants.programs.own_files import read_files
from epiarena.errors import EpiarenaError, check_among, describe

log = logging.getLogger("epiarena")

FILE = "MLproject"
ENVIRONMENTS = ("uv_env", "conda_env", "renv_env", "python_env", "docker_env")
GIVEN = {
    "train": ("train_data", "model", "model_config"),
    "predict": ("model", "historic_data", "future_data", "out_file", "model_config"),
}
SHELL_WORDS = ("cd", "export", "source", "set", "exec", "exit", "if", "for", "while", ".")


class EntryPoint(BaseModel):
    command: str


class EntryPoints(BaseModel):
    train: EntryPoint
    predict: EntryPoint


class Project(BaseModel):
    """The keys that bear on a forecast. CHAP has many more."""

    model_config = ConfigDict(extra="ignore")

    entry_points: EntryPoints
    adapters: dict[str, str] | None = None
    user_options: dict[str, dict[str, Any]] | None = None
    required_covariates: tuple[str, ...] | None = None
    supported_period_type: Literal["any", "day", "week", "month", "year"] = "any"


class OurOptions(Table):
    family: str = "statistical"
    run_with: tuple[str, ...] = ()


def chap(name: str, options: Mapping[str, Any]) -> Chap:
    """The options that are not ours are the model's `user_options`."""
    folder = Path(name.partition(":")[2])
    content = _read(folder / FILE)
    project = validate(Project, content, str(folder / FILE))
    declared = project.user_options or {}
    for key in options:
        check_among(key, [*declared, *OurOptions.model_fields], f"Options of {name}: unknown key")
    ours = {key: value for key, value in options.items() if key not in declared}
    how = validate(OurOptions, ours, f"Options of {name}")
    values = {key: about["default"] for key, about in declared.items() if "default" in about}
    values |= {key: value for key, value in options.items() if key in declared}

    files = read_files(folder, ["."])
    commands = {
        step: _filled(getattr(project.entry_points, step).command, step, folder / FILE)
        for step in GIVEN
    }
    for word in how.run_with[:1] or (SHELL[0], *filter(None, map(_first_word, commands.values()))):
        require_command(word, files, name)
    if not how.run_with and (environment := next(filter(content.get, ENVIRONMENTS), None)):
        _warn_of_environment(name, environment)
    return Chap(
        files=files,
        declared_family=checked_family(how.family, name),
        train=commands["train"],
        predict=commands["predict"],
        run_with=how.run_with,
        adapters=project.adapters or {},
        options=values,
        covariates=project.required_covariates or (),
        period=project.supported_period_type,
    )


def _read(path: Path) -> dict[str, Any]:
    try:
        content = yaml.safe_load(path.read_bytes())
    except OSError as error:
        raise EpiarenaError(
            f"Cannot read {path}: {error.strerror}. Give the folder of a CHAP model."
        ) from None
    except yaml.YAMLError as error:
        raise EpiarenaError(f"{path} is not valid YAML ({describe(error)}). Correct it.") from None
    return content if isinstance(content, dict) else {}


def _filled(command: str, step: str, path: Path) -> str:
    try:
        return command.format(**{key: PLACEHOLDERS[key] for key in GIVEN[step]})
    except (LookupError, ValueError, AttributeError) as error:
        given = ", ".join(f"{{{key}}}" for key in GIVEN[step])
        raise EpiarenaError(
            f"{path}: the {step} command has a placeholder that cannot be filled ({error}). "
            f"Use {given}, and write any other brace twice."
        ) from None


def _first_word(command: str) -> str | None:
    """The program that a command starts with, where that is plain without a shell."""
    found = re.match(r"\s*([\w./+-]+)(\s|$)", command)
    return found[1] if found and found[1] not in SHELL_WORDS else None


@cache
def _warn_of_environment(name: str, key: str) -> None:
    log.warning(
        "%s names a %s, which epiarena does not build. It runs with what is installed here. "
        "To enter an environment of yours, give the option run_with.",
        name,
        key,
    )

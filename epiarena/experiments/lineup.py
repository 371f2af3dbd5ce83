"""What an experiment runs on and with: its panel, its models and its origins."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import pandas as pd

from epiarena.data.datasets import load_dataset
from epiarena.data.panel import Panel
from epiarena.data.reader import Hints, read
from epiarena.data.toml import validate
from epiarena.errors import EpiarenaError
from epiarena.evaluation.backtest import Entry
from epiarena.evaluation.origins import rolling_origins
from epiarena.experiments.config import Data, Experiment, Plan
from epiarena.experiments.models import configured
from epiarena.forecasters.base import Forecaster
from epiarena.mechanistic.forecaster import CompartmentModel


@dataclass(frozen=True)
class Lineup:
    """Each mapping is keyed by the name shown on the leaderboard."""

    models: dict[str, Forecaster]
    refit_every: dict[str, int]
    rivals: dict[str, Entry]
    """Forecasts made elsewhere. They are ranked, and no model ever sees them."""


@dataclass(frozen=True, eq=False)
class Contest:
    """A backtest that is ready to run."""

    experiment: Experiment
    panel: Panel
    origins: pd.DatetimeIndex
    lineup: Lineup
    kind: str = "run"
    """The command that asked for it."""
    unscored: tuple[str, ...] = ()
    about: Mapping[str, Any] = field(default_factory=dict)
    """Further entries for the manifest."""


def load_panel(data: Data, home: Path) -> Panel:
    if data.file and not data.dataset:
        return narrowed(read(home / data.file, (), Hints(population=data.population)).panel, data)
    if data.dataset and not data.file:
        return narrowed(load_dataset(data.dataset), data)
    raise EpiarenaError("[data] needs a 'dataset' or a 'file'. Give exactly one of them.")


def located(source: str, home: Path) -> str:
    """A model's name, or the path of its file: beside the experiment file if it is there."""
    return str(home / source) if source.endswith(".toml") and (home / source).exists() else source


def narrowed(panel: Panel, data: Data) -> Panel:
    if data.locations:
        panel = panel.select(_rejoined(data.locations, panel.locations))
    return panel.between(data.start, data.end)


def _rejoined(pieces: Sequence[str], known: Sequence[str]) -> list[str]:
    """Mend names such as "Korea, South" that a comma-separated option has split."""
    names, rest = [], list(pieces)
    while rest:
        sizes = range(min(len(rest), 4), 1, -1)
        size = next((size for size in sizes if ", ".join(rest[:size]) in known), 1)
        names.append(", ".join(rest[:size]))
        del rest[:size]
    return names


def line_up(
    experiment: Experiment, home: Path, rivals: Mapping[str, Entry] | None = None
) -> Lineup:
    """The experiment's models and its reference. Model files are found from `home`."""
    lineup = Lineup({}, {}, dict(rivals or {}))
    diseases: set[str] = set()

    def build(name: str, within: tuple[str, ...] = ()) -> Forecaster:
        if name in within:
            raise EpiarenaError(f"'{name}' is a member of itself. Take it out of 'members'.")
        options = dict(experiment.options.get(name, {}))
        source = located(str(options.pop("use", name)), home)
        every = {"refit_every": options.pop("refit_every", experiment.backtest.refit_every)}
        lineup.refit_every[name] = validate(Plan, every, f"Options of {name}").refit_every
        built = configured(source, options, lambda member: build(member, (*within, name)))
        if isinstance(built, CompartmentModel):
            own = {k: v for k, v in experiment.disease.items() if k in built.definition.parameters}
            diseases.update(own)
            return replace(built, parameters=own | dict(built.parameters))
        return built

    for name in dict.fromkeys([*experiment.models, experiment.reference]):
        if name in lineup.rivals:
            continue
        label = Path(name).stem if name.endswith(".toml") else name
        if label != name and (label in lineup.models or label in experiment.models):
            label = name
        lineup.models[label] = build(name)
        lineup.refit_every[label] = lineup.refit_every[name]
    for name in experiment.disease.keys() - diseases:
        if any(model.family == "compartment" for model in lineup.models.values()):
            raise EpiarenaError(f"[disease] sets '{name}', which no model has. Check its spelling.")
    return lineup


def contest_for(experiment: Experiment, panel: Panel, home: Path) -> Contest:
    """An experiment on rolling origins, with every default filled in."""
    if not experiment.models:
        raise EpiarenaError(f"{experiment.name} has no models. List some under 'models'.")
    plan = experiment.backtest
    horizon = plan.horizon or panel.steps(28)
    origins = rolling_origins(
        panel, horizon, count=plan.origins, step=plan.step, first=plan.first_origin
    )
    resolved = experiment.changed(horizon=horizon, origins=len(origins))
    return Contest(resolved, panel, origins, line_up(experiment, home))

"""What an experiment runs on and with: its panel, its models and its origins."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from epiarena.data.datasets import load_dataset
from epiarena.data.panel import Panel
from epiarena.data.reader import read_panel
from epiarena.data.toml import validate
from epiarena.errors import EpiarenaError
from epiarena.experiments.config import Data, Experiment, Plan
from epiarena.experiments.models import model
from epiarena.forecasters.base import Forecaster


@dataclass(frozen=True)
class Lineup:
    """Both mappings are keyed by the name shown on the leaderboard."""

    models: dict[str, Forecaster]
    refit_every: dict[str, int]


def load_panel(data: Data, home: Path) -> Panel:
    if data.file and not data.dataset:
        return narrowed(read_panel(home / data.file, data.population), data)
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


def line_up(experiment: Experiment, folder: Path) -> Lineup:
    """The experiment's models and its reference. Model files are found from `folder`."""
    lineup = Lineup({}, {})
    for name in dict.fromkeys([*experiment.models, experiment.reference]):
        options = dict(experiment.options.get(name, {}))
        source = str(options.pop("use", name))
        every = {"refit_every": options.pop("refit_every", experiment.backtest.refit_every)}
        label = Path(name).stem if name.endswith(".toml") else name
        if label != name and (label in lineup.models or label in experiment.models):
            label = name
        lineup.models[label] = model(located(source, folder), **options)
        lineup.refit_every[label] = validate(Plan, every, f"Options of {name}").refit_every
    return lineup

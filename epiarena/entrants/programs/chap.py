"""`chap:FOLDER`: a model in the format of CHAP, the Climate and Health Analytics Platform."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from epiarena.data.panel import Panel
from epiarena.entrants.programs import chap_tables
from epiarena.entrants.programs.output import explained, forecast_from, read_output
from epiarena.entrants.programs.running import Outside, Workspace, workspace
from epiarena.errors import CannotForecast
from epiarena.forecasters.adapters.pooled import PooledForecaster
from epiarena.forecasters.base import Needs, Task, refusals
from epiarena.forecasters.forecast import Forecast

# The only text that is put into a command. No name needs quoting, or is likely to be a model's own.
PLACEHOLDERS = {
    "train_data": "epiarena_train.csv",
    "historic_data": "epiarena_historic.csv",
    "future_data": "epiarena_future.csv",
    "out_file": "epiarena_predictions.csv",
    "model": "epiarena_model",
    "model_config": "epiarena_config.yaml",
}
SHELL = ("sh", "-c")


@dataclass(frozen=True)
class Trained:
    files: Mapping[str, bytes]
    """All that training left, as a model may save more files than the one that it is asked for."""
    locations: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class Chap(Outside, PooledForecaster):
    """CHAP has one target, so each of ours gets its own training and prediction."""

    train: str
    predict: str
    """Shell commands, with the placeholders filled in."""
    run_with: tuple[str, ...] = ()
    """Words that go before the shell, to enter an environment."""
    adapters: Mapping[str, str] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)
    covariates: tuple[str, ...] = ()
    """Those that it requires."""
    period: str = "any"

    def needs(self, history: Panel, task: Task) -> Needs:
        return Needs(population="population" in (*self.covariates, *self.adapters.values()))

    def learn(self, history: Panel, task: Task) -> Trained:
        if self.period not in ("any", history.calendar.unit):
            raise CannotForecast(
                f"It takes {self.period}s, and the data are {history.calendar.name}. Leave it out."
            )
        refused = refusals(self, history, task)
        kept = [place for place in history.locations if (place, *task.targets) not in refused]
        if not kept:
            raise CannotForecast(next(iter(refused.values())))
        table = chap_tables.past(history.select(kept), *task.targets)
        for name in self.covariates:
            if name not in table:
                raise CannotForecast(f"It needs a covariate '{name}'. Add one, or leave it out.")
        with workspace(self.files) as space:
            self._run("train", space, history, task, train_data=table)
            return Trained(_files_in(space.folder), tuple(kept))

    def project(self, history: Panel, task: Task, learned: Trained) -> Forecast:
        (target,) = task.targets
        known = history.select(learned.locations)
        unknown = {
            (place, target): "The place had no usable data when the model was trained."
            for place in history.locations
            if place not in learned.locations
        }
        past, future = chap_tables.past(known, target), chap_tables.future(known, task)
        with workspace(learned.files) as space, explained(space):
            output = space.folder / PLACEHOLDERS["out_file"]
            self._run("predict", space, history, task, historic_data=past, future_data=future)
            table = chap_tables.samples(read_output(output), history, task)
            return forecast_from(table, history, task, unknown, space)

    def _run(
        self, step: str, space: Workspace, history: Panel, task: Task, **tables: pd.DataFrame
    ) -> None:
        for name, table in tables.items():
            adapted = chap_tables.adapted(table, self.adapters, history.calendar)
            adapted.to_csv(space.folder / PLACEHOLDERS[name], lineterminator="\n")
        config = {"user_option_values": dict(self.options), "prediction_length": task.horizon}
        text = yaml.safe_dump(config, default_flow_style=False)
        (space.folder / PLACEHOLDERS["model_config"]).write_text(text, encoding="utf-8")
        space.run([*self.run_with, *SHELL, getattr(self, step)], f"Its {step} command")


def _files_in(folder: Path) -> dict[str, bytes]:
    """Hidden folders apart: a tool such as uv builds its environment in one."""
    paths = [path.relative_to(folder) for path in folder.rglob("*") if path.is_file()]
    shown = [path for path in paths if not any(part[0] == "." for part in path.parts[:-1])]
    return {path.as_posix(): (folder / path).read_bytes() for path in shown}

"""`program:FILE.toml`: one call an origin, with CSV files in and a CSV file out."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.entrants.programs.output import (
    Reasons,
    explained,
    forecast_from,
    read_output,
    require,
)
from epiarena.entrants.programs.running import Outside, workspace
from epiarena.forecasters.base import (
    Fitted,
    Needs,
    Task,
    history_to_predict_from,
    refusals,
    require_any,
)
from epiarena.forecasters.forecast import Forecast

INPUTS = ("history.csv", "wanted.csv", "settings.csv", "places.csv", "known_ahead.csv")
OUTPUT = "forecast.csv"
SETTINGS = ("frequency", "horizon", "seed", "paths", "levels")
Option = str | bool | int | float


@dataclass(frozen=True, kw_only=True)
class Program(Outside):
    command: tuple[str, ...]
    options: Mapping[str, Option] = field(default_factory=dict)
    least_history: int = 1
    version: str = ""
    """What its check printed. No fit made with another is reused."""

    def needs(self, history: Panel, task: Task) -> Needs:
        return Needs(history=self.least_history)

    def fit(self, history: Panel, task: Task) -> Fitted:
        require_any(refusals(self, history, task), history, task)
        return _ProgramFit(self, history, task)


@dataclass(frozen=True, eq=False)
class _ProgramFit(Fitted):
    """A program keeps nothing between calls, so it is fitted anew at every origin."""

    model: Program
    history: Panel
    task: Task

    def predict(self, history: Panel | None = None) -> Forecast:
        history, model, task = history_to_predict_from(self.history, history), self.model, self.task
        refused = refusals(model, history, task)
        require_any(refused, history, task)
        tables = (
            _history(history, task),
            _wanted(history, task, refused),
            _settings(history, task, model.options),
            pd.DataFrame({"location": history.locations, "population": history.population}),
            _known_ahead(history, task),
        )
        with workspace(model.files) as space, explained(space):
            for name, table in zip(INPUTS, tables, strict=True):
                table.to_csv(space.folder / name, index=False, lineterminator="\n")
            space.run(model.command)
            table = _completed(read_output(space.folder / OUTPUT), history, task)
            return forecast_from(table, history, task, refused, space)


def _history(history: Panel, task: Task) -> pd.DataFrame:
    table = history.to_frame()
    is_correction = table["series"].isin(task.targets) & (table["value"] < 0)
    return table.assign(value=table["value"].mask(is_correction))


def _wanted(history: Panel, task: Task, refused: Reasons) -> pd.DataFrame:
    dates = history.future_dates(task.horizon)
    rows = [
        (location, target, date, step)
        for location in history.locations
        for target in task.targets
        if (location, target) not in refused
        for step, date in enumerate(dates, 1)
    ]
    return pd.DataFrame(rows, columns=["location", "target", "date", "horizon"])


def _settings(history: Panel, task: Task, options: Mapping[str, Option]) -> pd.DataFrame:
    seed = task.seeded(Program.__name__, len(history)).seed % 2**31  # R's integers are signed
    levels = " ".join(map(str, task.levels))
    values = (history.calendar.name, task.horizon, seed, task.paths, levels)
    return pd.DataFrame([{**dict(zip(SETTINGS, values, strict=True)), **options}])


def _known_ahead(history: Panel, task: Task) -> pd.DataFrame:
    dates = history.dates.append(history.future_dates(task.horizon))
    rows = [
        (location, date, name, value)
        for name, values in history.known_ahead.items()
        for location, own in zip(history.locations, values, strict=True)
        for date, value in zip(dates, own, strict=False)
        if not np.isnan(value)
    ]
    return pd.DataFrame(rows, columns=["location", "date", "series", "value"])


def _completed(table: pd.DataFrame, history: Panel, task: Task) -> pd.DataFrame:
    """With the columns that go without saying, and horizons in place of dates."""
    for column, choices in (("location", history.locations), ("target", task.targets)):
        if column not in table and len(choices) == 1:
            table = table.assign(**{column: choices[0]})
    if "date" in table:
        dates = history.future_dates(task.horizon).strftime("%Y-%m-%d")
        steps = {date: step for step, date in enumerate(dates, 1)}
        table = table.assign(horizon=table["date"].str[:10].map(steps))
    require(table, ["location", "target", "horizon", "value"])
    return table

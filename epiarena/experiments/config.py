"""An experiment as its TOML file has it."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, field_validator

from epiarena.data.calendar import Calendar
from epiarena.data.reader import Hints
from epiarena.data.toml import Table, validate
from epiarena.entrants.diseases import known_disease
from epiarena.errors import EpiarenaError, suggest
from epiarena.evaluation.scoring.registry import check_metric
from epiarena.experiments.study_config import Study
from epiarena.forecasters.base import MAX_HORIZON, Device, Task
from epiarena.forecasters.forecast import LEVELS, checked_levels

Count = Annotated[int, Field(ge=1, le=1_000_000)]


class Data(Hints):
    dataset: str | None = None
    file: str | None = None
    locations: tuple[str, ...] = ()
    start: dt.date | None = None
    end: dt.date | None = None
    incomplete: int = Field(default=0, ge=0)
    """How many of the latest dates are still being reported."""
    related: tuple[str, ...] = ()
    """Datasets or files for models to learn from."""

    @field_validator("related", mode="before")
    @classmethod
    def _one_or_more(cls, given: Any) -> Any:
        sources = [given] if isinstance(given, str | Path) else given
        is_listed = isinstance(sources, list | tuple)
        return [str(s) if isinstance(s, Path) else s for s in sources] if is_listed else sources


class Plan(Table):
    """Lengths count dates: days, weeks or months, as the data have them."""

    horizon: int | None = Field(default=None, ge=1, le=MAX_HORIZON)
    origins: Count | None = None
    step: Count | None = None
    first_origin: dt.date | None = None
    window: Count | None = None
    refit_every: Count = 1
    scheduler: str | None = None
    time_limit: float = Field(default=1800, gt=0, allow_inf_nan=False)
    """Seconds allowed for one fit."""
    levels: tuple[float, ...] | None = None
    as_reported: bool = False

    @field_validator("levels")
    @classmethod
    def _check_levels(cls, levels: tuple[float, ...] | None) -> tuple[float, ...] | None:
        return None if levels is None else checked_levels(levels)


class Experiment(Table):
    name: str
    description: str = ""
    targets: tuple[str, ...] = ()
    models: tuple[str, ...] = ()
    reference: str = "recent-mean"
    rank_by: str = "relative_wis"
    seed: int = 0
    device: Device = "auto"
    data: Data = Data()
    backtest: Plan = Plan()
    options: dict[str, dict[str, Any]] = {}
    disease: dict[str, Any] = {}
    """A disease's `name`, and parameters for every compartment model that has them."""
    study: Study | None = None

    @field_validator("disease", mode="before")
    @classmethod
    def _check_disease(cls, given: Any) -> Any:
        table = {"name": given} if isinstance(given, str) else given
        if isinstance(table, dict) and isinstance(table.get("name"), str):
            return table | {"name": known_disease(table["name"])}
        return table

    def task(self, calendar: Calendar) -> Task:
        plan = self.backtest
        horizon, levels = plan.horizon or calendar.horizon, plan.levels or LEVELS.tolist()
        return Task(self.targets, horizon, self.seed, self.device, levels, plan.as_reported)

    def changed(self, **changes: Any) -> "Experiment":
        """A copy with these settings, from whichever table holds them. None changes nothing."""
        # Defaults stay unset, so that a choice can still be told from a default.
        content: dict[str, Any] = {"data": {}, "backtest": {}} | self.model_dump(exclude_unset=True)
        homes = dict.fromkeys(Plan.model_fields, "backtest")
        homes |= dict.fromkeys(Data.model_fields, "data") | dict.fromkeys(
            Experiment.model_fields, ""
        )
        for key, value in changes.items():
            if key not in homes:
                raise EpiarenaError(f"Unknown option '{key}'. {suggest(key, homes)}")
            if key == "disease" and isinstance(value, str):
                value = self.disease | {"name": known_disease(value)}
            if value is not None:
                (content[homes[key]] if homes[key] else content)[key] = value
        check_metric(content.get("rank_by", self.rank_by))
        return validate(Experiment, content, "Settings")

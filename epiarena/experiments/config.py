"""An experiment as its TOML file has it, and finding one by its name or path."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from pydantic import Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from epiarena.data.calendar import Calendar
from epiarena.data.diseases import known_disease
from epiarena.data.reader import Hints
from epiarena.data.suffixes import has_suffix
from epiarena.data.toml import Table, read_toml, validate
from epiarena.entrants.catalogue import EXPERIMENTS, MODELS, experiments
from epiarena.errors import EpiarenaError, check_among, suggest
from epiarena.evaluation.scoring.registry import check_metric
from epiarena.forecasters.base import MAX_HORIZON, Device, Task
from epiarena.forecasters.forecast import LEVELS, checked_levels
from epiarena.mechanistic.scenarios import Scenario
from epiarena.questions.base import Question
from epiarena.questions.registry import questions_for

ASKED_PATHS = 1000
"""How many paths a question gets, unless `paths` says otherwise."""

Count = Annotated[int, Field(ge=1, le=1_000_000)]
Value: TypeAlias = float | dt.date | str
Percentages: TypeAlias = tuple[NonNegativeFloat, ...]


class Ages(Table):
    """A value for each age group. Fatality and what comorbidity adds to it are in percent."""

    fatality: Percentages = Field(min_length=1)
    comorbidity: Percentages | None = None
    share: Percentages | dict[str, Percentages] = {}
    """The groups' sizes, in any unit; or those for each location."""

    @model_validator(mode="after")
    def _check_lengths(self) -> "Ages":
        shares = list(self.share.values()) if isinstance(self.share, dict) else [self.share]
        lists = [self.comorbidity or self.fatality, *shares]
        if any(len(values) != len(self.fatality) for values in lists) or not all(map(sum, shares)):
            raise ValueError("Give each list a value for every age group, and some share above 0")
        return self


class FitPlan(Table):
    model: str
    name: str = ""
    population: PositiveFloat | None = None
    parameters: dict[str, Any] = {}
    calibration: dict[str, Any] = {}
    scenarios: tuple[Scenario, ...] = ()
    optimisers: tuple[str, ...] = ()
    """Chains to compare, each from the same `seeds` random starts."""
    seeds: int = Field(default=5, ge=1, le=1000)
    published: dict[str, Value | dict[str, Value]] = {}
    """Values to show beside ours, by quantity; or by quantity and location."""


class Study(Table):
    claim: str = ""
    targets: tuple[str, ...] = ()
    """Series to fit that are not recognised by their names."""
    start: dt.date | None = None
    end: dt.date | None = None
    """The last date fitted. Later data are only shown and compared with."""
    until: dt.date | None = None
    checks: tuple[dt.date, ...] = ()
    """Dates on which to give each series beside what was observed."""
    beds_capacity: PositiveFloat | None = None
    icu_capacity: PositiveFloat | None = None
    ages: Ages | None = None
    fits: tuple[FitPlan, ...] = Field(min_length=1)


class Data(Hints):
    dataset: str | None = None
    file: str | None = None
    locations: tuple[str, ...] = ()
    start: dt.date | None = None
    end: dt.date | None = None
    incomplete: int = Field(default=0, ge=0)
    """How many of the latest dates are still being reported."""
    country: str | None = None
    """Whose public holidays apply: a name or ISO code, "each" location's own, or "none"."""
    related: tuple[str, ...] = ()
    """Datasets or files for models to learn from."""

    @field_validator("related", mode="before")
    @classmethod
    def _one_or_more(cls, given: Any) -> Any:
        sources = [given] if isinstance(given, str | Path) else given
        is_listed = isinstance(sources, list | tuple)
        return [str(s) if isinstance(s, Path) else s for s in sources] if is_listed else sources


class BacktestTable(Table):
    """[backtest]. Lengths count dates: days, weeks or months, as the data have them."""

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
    paths: int = Field(default=0, ge=0)
    """How many sample paths each forecast is to have."""
    ask: tuple[str, ...] = ()
    """Questions, as `--ask` takes them."""

    @field_validator("ask", mode="before")
    @classmethod
    def _one_or_more(cls, given: Any) -> Any:
        return [given] if isinstance(given, str) else given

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
    backtest: BacktestTable = BacktestTable()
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
        paths = plan.paths or ASKED_PATHS * bool(plan.ask)
        return Task(self.targets, horizon, self.seed, self.device, levels, plan.as_reported, paths)

    def questions(self) -> dict[str, Question]:
        return questions_for(self.backtest.ask, self.disease)

    def changed(self, **changes: Any) -> "Experiment":
        """A copy with these settings, from whichever table holds them. None changes nothing."""
        # Defaults stay unset, so that a choice can still be told from a default.
        content: dict[str, Any] = {"data": {}, "backtest": {}} | self.model_dump(exclude_unset=True)
        homes = dict.fromkeys(BacktestTable.model_fields, "backtest")
        homes |= dict.fromkeys(Data.model_fields, "data")
        homes |= dict.fromkeys(Experiment.model_fields, "")
        for key, value in changes.items():
            check_among(key, homes, "Unknown option")
            if key == "disease" and isinstance(value, str):
                value = self.disease | {"name": known_disease(value)}
            if value is not None:
                (content[homes[key]] if homes[key] else content)[key] = value
        check_metric(content.get("rank_by", self.rank_by))
        return validate(Experiment, content, "Settings")


def load_experiment(source: str | Path) -> Experiment:
    """A built-in experiment by name, or a user's by the path of its file."""
    path = Path(source)
    if not has_suffix(path, ".toml"):
        if str(source) not in experiments():
            remedy = suggest(str(source), experiments())
            raise EpiarenaError(f"'{source}' is no built-in experiment or .toml file. {remedy}")
        path = EXPERIMENTS / f"{source}.toml"
    experiment = validate(Experiment, {"name": path.stem} | read_toml(path), str(path))
    check_options(experiment, path)
    return experiment


def check_options(experiment: Experiment, path: Path) -> None:
    used = {*experiment.models, experiment.reference}
    for name, own in experiment.options.items():
        members = own.get("members", [])
        if not isinstance(members, list) or not all(isinstance(m, str) for m in members):
            raise EpiarenaError(
                f"{path}: 'members' of {name} is {members!r:.60}. Give a list of model names."
            )
        used.update(members)
    for name in experiment.models:
        source = str(experiment.options.get(name, {}).get("use", name))
        if source in MODELS:
            used.update(MODELS[source].options.get("members", ()), MODELS[source].reserves)
    for name in experiment.options:
        if name not in used:
            raise EpiarenaError(
                f"{path}: [options.{name}] is for a model that is not in 'models'. "
                f"{suggest(name, experiment.models)}"
            )


def experiment_for(source: str) -> tuple[Experiment, Path]:
    """As `load_experiment`, or a bare one on a file of counts and the folder for its paths."""
    path = Path(source)
    if not path.suffix or has_suffix(path, ".toml"):
        return load_experiment(source), path.parent
    return Experiment(name=path.stem, data=Data(file=source)), Path()

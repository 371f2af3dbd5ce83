"""What a hub asks for, as its hub-config folder says. Task ids' values are kept as text."""

import datetime as dt
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from epiarena.data.suffixes import has_suffix
from epiarena.data.tables import KEY_SEPARATOR
from epiarena.errors import EpiarenaError, describe
from epiarena.hubs.rules import Rule

ROUND_COLUMNS = ("reference_date", "origin_date", "forecast_date", "nowcast_date")
DATE_COLUMNS = ("target_end_date", "target_date", "date", "truth_date")
WHEN = (*ROUND_COLUMNS, *DATE_COLUMNS, "horizon")
OUTPUT_COLUMNS = ("output_type", "output_type_id", "value")
FORMATS = ("csv", "parquet", "arrow")
SUFFIXES = tuple(f".{name}" for name in FORMATS)
UNNAMED = "observation"
TEAM = "epiarena"


class Output(BaseModel, frozen=True):
    """The rules for one output type, such as quantiles."""

    is_required: bool = False
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    whole: bool = False
    minimum: float | None = None
    maximum: float | None = None
    samples: int = 0
    compound: tuple[str, ...] | None = None
    """The task ids that stay the same within one sample."""

    @property
    def ids(self) -> tuple[str, ...]:
        return (*self.required, *self.optional)

    @property
    def bounds(self) -> tuple[float, float]:
        lowest = -np.inf if self.minimum is None else self.minimum
        return lowest, np.inf if self.maximum is None else self.maximum


class Target(BaseModel, frozen=True):
    keys: dict[str, str] = {}
    """The task ids that name it."""
    units: str = ""
    time_unit: str | None = None


class TaskGroup(BaseModel, frozen=True):
    """One of the `model_tasks` in tasks.json."""

    rounds: dict[dt.date, str] | None = None
    """Each round's id, which begins the names of its files. None stands for any round."""
    allowed: dict[str, tuple[str, ...] | None]
    """By task id, in the hub's order. None allows any value, and no values means a blank."""
    required: dict[str, tuple[str, ...]] = {}
    targets: dict[str, Target]
    """Only those that look a number of steps ahead, unlike a season's peak."""
    outputs: dict[str, Output]
    seasonal: dict[str, Target] = {}
    """The others. Runs before these were forecast have none."""

    @property
    def every_target(self) -> dict[str, Target]:
        return self.targets | self.seasonal

    def is_open(self, round_date: dt.date) -> bool:
        return self.rounds is None or round_date in self.rounds

    def admits(self, table: pd.DataFrame) -> pd.Series:
        """Which rows have task ids that this group allows."""
        admitted = pd.Series(True, table.index)
        for name, values in self.allowed.items():
            if values is not None:
                admitted &= table[name].isin(values) if values else table[name].isna()
        return admitted

    def levels(self) -> tuple[float, ...]:
        """Those that every team must give, or if there are none, those that it may."""
        rules = self.outputs.get("quantile", Output())
        return tuple(sorted(round(float(level), 6) for level in rules.required or rules.optional))


class HubConfig(BaseModel, frozen=True):
    name: str = ""
    output_folder: str = "model-output"
    file_format: str = "csv"
    round_column: str | None = None
    date_column: str | None = None
    deadline: int | None = None
    """Days from a round's date to the last day for submissions."""
    numeric_ids: bool = True
    """Whether the column output_type_id holds numbers and not text."""
    numeric_columns: tuple[str, ...] = ("horizon",)
    groups: tuple[TaskGroup, ...] = ()
    metadata_schema: dict[str, Any] = {}

    def round_dates(self) -> dict[str, dt.date]:
        return {name: date for group in self.groups for date, name in (group.rounds or {}).items()}


class HubForm(BaseModel, frozen=True):
    """How a hub dates and numbers its forecasts."""

    round_lag: int
    first_horizon: int
    by_last_day: bool = False
    """Whether it dates a month by its last day."""
    behind: int = 0
    """Steps from an origin to the last date that ends before its round."""
    config: HubConfig = HubConfig()
    """With the groups that are open in the run's rounds. Runs of format 1 have none."""
    strata: tuple[str, ...] = ("location",)
    """The task ids that make up a location of the panel."""
    task_ids: dict[str, dict[str, str]] = {}
    """By target, the values of the other task ids that its series stands for."""
    team: str = TEAM
    rules: tuple[Rule, ...] = ()
    counts: tuple[str, ...] = ()
    """The targets that are filed as whole numbers."""
    simulating: tuple[str, ...] = ()
    """The models whose paths are their own."""

    @property
    def derived(self) -> dict[str, Target]:
        """The targets that are no series of their own."""
        groups, series = self.config.groups, targets_of(self.config.groups)
        every = (pair for group in groups for pair in group.every_target.items())
        return {name: own for name, own in every if name not in series}

    def ids_of(self, target: str) -> dict[str, str]:
        """As in `task_ids`. A derived target has those of its series, but for its name."""
        if target in self.task_ids:
            return self.task_ids[target]
        series = next(
            own.of for own in self.rules if own.target == target and own.of in self.task_ids
        )
        return self.task_ids[series] | self.derived[target].keys

    def step(self, horizon: int | str) -> int:
        """How many dates after the origin a horizon falls."""
        return int(float(horizon)) - self.first_horizon + 1

    @property
    def output_folder(self) -> str:
        """Within the run's folder, wherever the hub's own may lie."""
        return Path(self.config.output_folder).name.strip(".") or "model-output"


def targets_of(groups: Sequence[TaskGroup]) -> dict[str, Target]:
    """Those that are asked for as quantiles, some steps ahead."""
    return {name: own for group in groups if group.levels() for name, own in group.targets.items()}


def groups_of(groups: Sequence[TaskGroup], target: str) -> list[TaskGroup]:
    return [group for group in groups if target in group.targets and group.levels()]


def task_columns(groups: Sequence[TaskGroup]) -> list[str]:
    return list(dict.fromkeys(name for group in groups for name in group.allowed))


def allowed_horizons(groups: Sequence[TaskGroup]) -> list[str]:
    return sorted({h for group in groups for h in group.allowed.get("horizon") or ()}, key=float)


def table_files(folder: Path, pattern: str) -> list[Path]:
    return sorted(path for path in folder.glob(pattern) if has_suffix(path, *SUFFIXES))


def as_text(column: pd.Series) -> pd.Series:
    """Task ids as a CSV file has them: Parquet keeps whole numbers with gaps as decimals."""
    if pd.api.types.is_float_dtype(column) and (column.dropna() % 1 == 0).all():
        column = column.astype("Int64")
    return column.astype(str).where(column.notna(), "NA").replace("", "NA")


def place_labels(table: pd.DataFrame, strata: Sequence[str]) -> pd.Series:
    """What a panel calls each row's location, which may be a place and an age group."""
    labels = table[strata[0]] if strata else pd.Series("all", table.index)
    for name in strata[1:]:
        labels = labels + KEY_SEPARATOR + table[name]
    return labels


def rows_of(table: pd.DataFrame, task_ids: Mapping[str, str]) -> pd.DataFrame:
    """Those that have these values, in whichever of the columns they fill."""
    for name, value in task_ids.items():
        if name in table:
            table = table[
                (table[name] == value) | table[name].isna() | table[name].isin(["", "NA"])
            ]
    return table


def inferred_groups(
    example: pd.DataFrame | None,
    series: pd.DataFrame,
    chosen: Sequence[str],
    usual: Sequence[float],
) -> tuple[TaskGroup, ...]:
    """For a hub without tasks.json: as in `example`, its baseline's forecasts or every team's."""
    columns = ["reference_date", "target", "horizon", "target_end_date", "location"]
    offered = list(series["target"].astype(str).unique()) if "target" in series else []
    filed: dict[str, pd.DataFrame] = {}
    if example is not None:
        columns = [name for name in example if not name.startswith("_")]
        if "target" in example:
            filed = {str(name): rows for name, rows in example.groupby("target")}
    names = [name for name in offered if name in filed] or offered or list(filed) or [UNNAMED]
    groups = []
    for name in dict.fromkeys([*names, *(name for name in chosen if name in offered)]):
        rows = filed.get(name, example)
        allowed: dict[str, tuple[str, ...] | None] = dict.fromkeys(columns)
        levels = list(usual)
        if rows is not None:
            counts = rows["_level"].value_counts()
            levels = sorted(counts.index[counts >= counts.max() / 2])
            for column in set(columns) - {*WHEN, "target", "location"}:
                allowed[column] = tuple(rows[column].dropna().unique())
        keys = {"target": name} if "target" in columns else {}
        quantiles = Output(is_required=True, required=tuple(map(str, levels)), minimum=0)
        targets = {name: Target(keys=keys)}
        groups.append(
            TaskGroup(
                allowed=allowed | {column: (value,) for column, value in keys.items()},
                targets=targets,
                outputs={"quantile": quantiles},
            )
        )
    return tuple(groups)


def read_config(hub: Path) -> HubConfig:
    """Whatever the folder has. A hub without one gets the hubverse defaults and no groups."""
    folder = hub / "hub-config"
    admin, tasks, data, schema = (
        _read_json(folder / f"{name}.json")
        for name in ("admin", "tasks", "target-data", "model-metadata-schema")
    )
    try:
        rounds = tasks["rounds"] if tasks else []
        asked = [(own, task) for own in rounds for task in own["model_tasks"]]
        groups, model_tasks = [_group(*pair) for pair in asked], [task for _, task in asked]
        newest = rounds[-1] if rounds else {}
        formats = newest.get("file_format") or admin.get("file_format") or ["csv"]
        round_column = _round_column(newest) if rounds else None
        due = newest.get("submissions_due", {})
        is_relative = round_column and due.get("relative_to") == round_column
        return HubConfig(
            name=admin.get("name", ""),
            output_folder=admin.get("model_output_dir", "model-output"),
            file_format=next((name for name in FORMATS if name in formats), "csv"),
            round_column=round_column,
            date_column=data.get("date_col"),
            deadline=due["end"] if is_relative else None,
            numeric_ids=_has_numeric_ids(model_tasks, tasks.get("output_type_id_datatype", "auto")),
            numeric_columns=tuple(dict.fromkeys(_numeric_columns(model_tasks))),
            groups=tuple(groups),
            metadata_schema=schema,
        )
    except (LookupError, TypeError, AttributeError, ValueError) as error:
        raise EpiarenaError(
            f"{folder} does not follow the hubverse schema ({describe(error)}). "
            "Restore tasks.json and admin.json from the hub."
        ) from None


def _read_json(path: Path) -> dict[str, Any]:
    if not path.is_file():
        return {}
    try:
        return json.loads(path.read_text(encoding="utf-8-sig"))
    except ValueError as error:
        raise EpiarenaError(f"Cannot read {path} ({describe(error)}). Mend or remove it.") from None


def _listed(values: Mapping[str, Any], *parts: str) -> list[Any]:
    given = (values.get(part) for part in parts or ("required", "optional"))
    lists = (own if isinstance(own, list) else [own] for own in given)
    return [value for own in lists for value in own if value is not None]


def _texts(values: Mapping[str, Any], *parts: str) -> tuple[str, ...]:
    return tuple(map(str, _listed(values, *parts)))


def _round_column(own: Mapping[str, Any]) -> str | None:
    if own.get("round_id_from_variable"):
        return own["round_id"]
    return next((name for name in ROUND_COLUMNS if name in own["model_tasks"][0]["task_ids"]), None)


def _rounds(own: Mapping[str, Any], task: Mapping[str, Any]) -> dict[dt.date, str]:
    column = _round_column(own)
    dates = _texts(task["task_ids"][column]) if column else (own["round_id"],)
    return {
        dt.date.fromisoformat(date): date if own.get("round_id_from_variable") else own["round_id"]
        for date in dates
        if re.fullmatch(r"\d{4}-\d\d-\d\d", date)
    }


def _group(own: Mapping[str, Any], task: Mapping[str, Any]) -> TaskGroup:
    ids = task["task_ids"]
    targets: dict[str, Target] = {}
    seasonal: dict[str, Target] = {}
    for about in task["target_metadata"]:
        # Early schemas allow a key's value to be a list of one.
        named = about.get("target_keys") or {}
        keys = {name: _texts(named, name)[0] for name in named}
        name = keys["target"] if list(keys) == ["target"] else about["target_id"]
        units, unit = about.get("target_units", ""), about.get("time_unit")
        kind = targets if about.get("is_step_ahead", True) else seasonal
        kind[name] = Target(keys=keys, units=units, time_unit=unit)
    group = TaskGroup(
        rounds=_rounds(own, task),
        allowed={name: _texts(values) for name, values in ids.items()},
        required={name: found for name in ids if (found := _texts(ids[name], "required"))},
        targets=targets,
        seasonal=seasonal,
        outputs={name: _output(rules) for name, rules in task["output_type"].items()},
    )
    group.levels()  # a level that is no number is reported with the file's other faults
    return group


def _output(rules: Mapping[str, Any]) -> Output:
    ids = rules.get("output_type_id") or rules.get("type_id") or {}
    sampling, value = rules.get("output_type_id_params", {}), rules.get("value", {})
    # Before version 4 of the schema, a type was required if any of its ids was.
    is_required = rules.get("is_required", sampling.get("is_required", bool(ids.get("required"))))
    return Output(
        is_required=is_required,
        required=tuple(name for name in _texts(ids, "required") if name != "NA"),
        optional=tuple(name for name in _texts(ids, "optional") if name != "NA"),
        whole=value.get("type") == "integer",
        minimum=value.get("minimum"),
        maximum=value.get("maximum"),
        samples=sampling.get("min_samples_per_task", 0),
        compound=sampling.get("compound_taskid_set"),
    )


def _numeric_columns(model_tasks: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    for task in model_tasks:
        for name, values in task["task_ids"].items():
            if any(not isinstance(value, str) for value in _listed(values)):
                yield name


def _has_numeric_ids(model_tasks: Sequence[Mapping[str, Any]], declared: str) -> bool:
    if declared != "auto":
        return declared != "character"
    for task in model_tasks:
        for rules in task["output_type"].values():
            ids = _listed(rules.get("output_type_id") or {})
            is_text = rules.get("output_type_id_params", {}).get("type") == "character"
            if is_text or any(isinstance(name, str) and name != "NA" for name in ids):
                return False
    return True

"""What a hub asks for, and which of its observations answer it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import pandas as pd

from epiarena.errors import EpiarenaError, suggest
from epiarena.hubs.config import (
    DATE_COLUMNS,
    ROUND_COLUMNS,
    HubConfig,
    Output,
    Target,
    TaskGroup,
)
from epiarena.hubs.folder import as_text
from epiarena.hubs.teams import rows_of
from epiarena.reports.common.text import listed

UNNAMED = "observation"
WHEN = (*ROUND_COLUMNS, *DATE_COLUMNS, "horizon")
# How hubs spell the group that holds everyone.
EVERYONE = ("all", "overall", "total", "00+", "0+", "0-130", "all ages")


@dataclass(frozen=True, eq=False)
class Observed:
    """The target data of the targets that the hub asks for."""

    series: pd.DataFrame
    strata: tuple[str, ...]
    task_ids: dict[str, dict[str, str]]
    """By target, as in `HubForm`."""


def targets_of(groups: Sequence[TaskGroup]) -> dict[str, Target]:
    """Those that are asked for as quantiles, some steps ahead."""
    return {name: own for group in groups if group.levels() for name, own in group.targets.items()}


def groups_of(groups: Sequence[TaskGroup], target: str) -> list[TaskGroup]:
    return [group for group in groups if target in group.targets and group.levels()]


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


def observed(
    series: pd.DataFrame, config: HubConfig, example: pd.DataFrame | None, chosen: Sequence[str]
) -> Observed:
    """Targets that are not `chosen` stay, as inputs."""
    asked = targets_of(config.groups)
    if not asked:
        raise EpiarenaError(
            "The hub asks for no quantiles of a target some steps ahead, which is what epiarena "
            "forecasts. Use 'epiarena forecast' on its target data instead."
        )
    for name in chosen:
        if name not in asked:
            raise EpiarenaError(
                f"The hub asks for no quantiles of '{name}'. {suggest(name, asked)}"
            )
    series = _with_targets(series, asked, chosen)
    found = [name for name in series["target"].unique() if name in asked]
    if lacking := [name for name in chosen if name not in found] or ([] if found else [*asked]):
        raise EpiarenaError(
            f"The target data have no observations of {listed(lacking)}, only of "
            f"{listed(list(series['target'].unique()))}. Give a file of them with --target-data."
        )
    # A panel has one calendar.
    unit = asked[(chosen or found)[0]].time_unit
    if any(asked[name].time_unit != unit for name in chosen):
        raise EpiarenaError("Those targets have different time units. Give each a run of its own.")
    found = [name for name in found if asked[name].time_unit == unit]

    groups = [group for name in found for group in groups_of(config.groups, name)]
    taken = {*WHEN, config.round_column, config.date_column, "target"}
    taken |= {key for own in asked.values() for key in own.keys}
    ids = [name for group in groups for name in group.allowed if name not in taken]
    ids = sorted(dict.fromkeys(ids), key=lambda name: name != "location")
    split = [name for name in ids if name in series]
    series = series.assign(**{name: as_text(series[name]) for name in split})
    series = pd.concat([_asked_rows(series, config, name, split) for name in found])
    if series.empty:
        raise EpiarenaError(
            f"No value of {listed(split)} in the target data is one that tasks.json allows. Spell "
            "them as the hub does, leading zeros included."
        )
    strata = tuple(name for name in split if name == "location" or series[name].nunique() > 1)
    task_ids = {}
    for target in series["target"].unique():
        rows = None if example is None else rows_of(example, asked[target].keys)
        task_ids[target] = dict(asked[target].keys)
        for name in (name for name in ids if name not in strata):
            own = groups_of(config.groups, target)
            if value := series[name].iloc[0] if name in split else _whole(name, own, rows):
                task_ids[target][name] = value
    return Observed(series, strata, task_ids)


def _with_targets(
    series: pd.DataFrame, asked: Mapping[str, Target], chosen: Sequence[str]
) -> pd.DataFrame:
    if "target" in series:
        return series.assign(target=series["target"].astype(str))
    if keyed := {name: own for name, own in asked.items() if own.keys and {*own.keys} <= {*series}}:
        return pd.concat(rows_of(series, own.keys).assign(target=n) for n, own in keyed.items())
    if len(names := list(chosen or asked)) > 1:
        raise EpiarenaError(
            "The target data have no column 'target'. Say which one they hold with --target: "
            f"{', '.join(names)}."
        )
    return series.assign(target=names[0])


def _asked_rows(
    series: pd.DataFrame, config: HubConfig, target: str, split: Sequence[str]
) -> pd.DataFrame:
    rows = series[series["target"] == target]
    for name in split:
        allowed = [group.allowed.get(name) for group in groups_of(config.groups, target)]
        if all(allowed):
            rows = rows[rows[name].isin({value for own in allowed for value in own or ()})]
    return rows


def _whole(name: str, groups: Sequence[TaskGroup], example: pd.DataFrame | None) -> str | None:
    """The value of a task id, such as the age group, that data without its column stand for."""
    values = list(
        dict.fromkeys(value for group in groups for value in group.allowed.get(name) or ())
    )
    filed = list(example[name].dropna().unique()) if example is not None and name in example else []
    everyone = [value for value in values if value.lower() in EVERYONE]
    for candidates in (values, everyone, filed):
        if len(candidates) == 1:
            return candidates[0]
    if values or filed:
        raise EpiarenaError(
            f"The hub asks by '{name}' ({listed(values or filed)}), and its target data do not say "
            "which they hold. Add that column, and give the file with --target-data."
        )
    return None

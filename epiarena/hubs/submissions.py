"""Our forecasts as hubverse files, checked as the hub would, and each model's metadata."""

import datetime as dt
import io
import itertools
import json
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epiarena._version import __version__
from epiarena.data.types import Array
from epiarena.evaluation.backtest import Backtest
from epiarena.hubs.config import (
    DATE_COLUMNS,
    OUTPUT_COLUMNS,
    ROUND_COLUMNS,
    HubConfig,
    HubForm,
    Output,
    TaskGroup,
    inferred_groups,
    task_columns,
)
from epiarena.hubs.rounds import Rounds
from epiarena.hubs.teams import at_levels

REFUSED_FOLDER = "not-submittable"
# Evenly spaced quantiles that stand for the whole distribution in a mean or a cdf.
GRID = ((np.arange(1000) + 0.5) / 1000).tolist()
TEAM = "epiarena"
BLANK = "TO BE FILLED IN"
USUAL = ("team_name", "team_abbr", "model_name", "model_abbr", "model_contributors", "methods")
# What only the person who submits can decide starts with the value that most teams give.
TO_CHECK = {"license": "CC-BY-4.0", "designated_model": False, "team_model_designation": "other"}


def submission_files(result: Backtest, hub: HubForm, folder: Path) -> Iterator[tuple[Path, bytes]]:
    """The files to write in `folder`. One that the hub would refuse goes apart, with a warning."""
    hub = hub if hub.config.groups else _with_usual_groups(hub, result)
    rounds = Rounds.of(hub, result.truth.calendar).after(result.origins).date
    ours = {name: entry for name, entry in result.entries.items() if entry.family != "hub"}
    for name, short_name in _short_names(list(ours), hub.config).items():
        model_id, refused = f"{TEAM}-{short_name}", []
        for origin, date, values in zip(result.origins, rounds, ours[name].values, strict=True):
            groups = [group for group in hub.config.groups if group.is_open(date)]
            if not (parts := list(_parts(result, hub, groups, origin, date, values))):
                continue
            table = pd.concat(parts, ignore_index=True)
            fault = next(faults(table, groups), None)
            refused += [f"on {date}, {fault}"] if fault else []
            home = folder / (REFUSED_FOLDER if fault else hub.output_folder) / model_id
            round_id = (groups[0].rounds or {}).get(date, date)
            file = f"{_safe(str(round_id), '-')}-{model_id}.{hub.config.file_format}"
            yield home / file, _content(table, hub.config)
        if refused:
            logging.getLogger("epiarena").warning(
                "The hub would refuse %d of the files of %s: %s. They are in %s.",
                *(len(refused), name, refused[0], folder / REFUSED_FOLDER),
            )
        # The user completes this file, so a later run leaves it alone.
        if not (path := folder / "model-metadata" / f"{model_id}.yml").exists():
            schema = hub.config.metadata_schema
            yield path, _metadata(name, short_name, ours[name].family, schema).encode()


def _with_usual_groups(hub: HubForm, result: Backtest) -> HubForm:
    groups = inferred_groups(None, pd.DataFrame({"target": result.targets}), (), result.levels)
    task_ids = {target: {"target": target} for target in result.targets}
    return hub.model_copy(update={"config": HubConfig(groups=groups), "task_ids": task_ids})


def _safe(name: str, also: str = "") -> str:
    return re.sub(rf"[^A-Za-z0-9_+{also}]", "_", name)


def _short_names(names: Sequence[str], config: HubConfig) -> dict[str, str]:
    """Hubverse allows one hyphen in a model's id, between the team and the model."""
    limit = config.metadata_schema.get("properties", {}).get("model_abbr", {}).get("maxLength", 99)
    short: dict[str, str] = {}
    for number, name in enumerate(names):
        cut, mark = _safe(name)[:limit], f"_{number}"
        short[name] = cut[: limit - len(mark)] + mark if cut in short.values() else cut
    return short


def _parts(
    result: Backtest,
    hub: HubForm,
    groups: Sequence[TaskGroup],
    origin: pd.Timestamp,
    date: dt.date,
    values: Array,
) -> Iterator[pd.DataFrame]:
    """The rows of one round, a task group and an output type at a time."""
    columns = task_columns(groups)
    drawn = 0
    for group in groups:
        targets = [target for target in result.targets if target in group.targets]
        if not targets:
            continue
        tasks = pd.concat(
            [_tasks(result, hub, target, origin, date) for target in targets], ignore_index=True
        ).reindex(columns=columns)
        tasks = tasks.assign(
            **{name: None for name in columns if group.allowed.get(name, ()) == ()}
        )
        own = np.concatenate([values[:, result.targets.index(target)] for target in targets])
        own = own.reshape(len(tasks), -1)
        bounds = np.repeat([*map(result.truth.upper_bound, targets)], len(own) // len(targets))
        kept = group.admits(tasks).to_numpy() & ~np.isnan(own).any(axis=1)
        tasks, own, bounds = tasks[kept].reset_index(drop=True), own[kept], bounds[kept, None]
        for kind, rules in group.outputs.items():
            is_wanted = len(tasks) and (kind == "quantile" or rules.is_required)
            if is_wanted and (made := _output(kind, rules, own, result.levels, bounds)):
                ids, numbers = made
                table = tasks.loc[tasks.index.repeat(len(ids))].assign(
                    output_type=kind, output_type_id=ids * len(tasks), value=numbers.ravel()
                )
                if kind == "sample":
                    first = drawn + len(ids) * _trajectories(tasks, rules)
                    numbered = first[:, None] + np.arange(1, len(ids) + 1)
                    table["output_type_id"], drawn = numbered.ravel().astype(str), numbered.max()
                yield table


def _tasks(
    result: Backtest, hub: HubForm, target: str, origin: pd.Timestamp, date: dt.date
) -> pd.DataFrame:
    """Every task id that a hub might have, by location and then by step."""
    truth, config = result.truth, hub.config
    rows, steps = np.divmod(np.arange(len(truth.locations) * result.horizon), result.horizon)
    dates = truth.calendar.shift(origin, range(1, result.horizon + 1))
    if hub.by_last_day:
        dates = dates.map(truth.calendar.last_day)
    strata = truth.keys or dict.fromkeys(hub.strata, truth.locations)
    return pd.DataFrame(
        dict.fromkeys((*DATE_COLUMNS, config.date_column), dates.strftime("%Y-%m-%d")[steps])
        | dict.fromkeys((*ROUND_COLUMNS, config.round_column), str(date))
        | {"horizon": (steps + hub.first_horizon).astype(str)}
        | {name: np.array(labels)[rows] for name, labels in strata.items()}
        | hub.task_ids[target]
    )


def _output(
    kind: str, rules: Output, quantiles: Array, levels: Sequence[float], bounds: Array
) -> tuple[list[str | None], Array] | None:
    """An output type's ids, and its values by task; None if quantiles do not determine it."""

    def at(wanted: Sequence[float]) -> Array:
        return np.clip(at_levels(quantiles, levels, wanted), 0, bounds)

    ids: list[str | None] = [None]
    if kind in ("quantile", "cdf"):
        try:
            named = sorted((*rules.required, *rules.optional), key=float)
        except ValueError:
            return None
        ids, points = [*named], [round(float(name), 6) for name in named]
        if kind == "quantile":
            values = at(points)
        else:
            values = np.array([row.searchsorted(points, "right") for row in at(GRID)]) / len(GRID)
    elif kind in ("median", "mean"):
        values = at([0.5] if kind == "median" else GRID).mean(axis=1, keepdims=True)
    elif kind == "sample":
        # Quantiles do not say how dates move together, so each trajectory keeps to one quantile.
        count = max(rules.samples, 1)
        ids, values = [None] * count, at(((np.arange(count) + 0.5) / count).tolist())
    else:
        return None
    values = np.round(values) if rules.whole else values
    return ids, np.clip(values, *rules.bounds)


def _trajectories(tasks: pd.DataFrame, rules: Output) -> Array:
    """Numbers the sets of tasks that share their samples."""
    usual = [name for name in tasks if name not in ("horizon", *DATE_COLUMNS)]
    same = [name for name in (usual if rules.compound is None else rules.compound) if name in tasks]
    if not same:
        return np.zeros(len(tasks), dtype=int)
    return tasks.groupby(same, dropna=False).ngroup().to_numpy()


def _content(table: pd.DataFrame, config: HubConfig) -> bytes:
    if config.file_format == "csv":
        text = table.to_csv(index=False, na_rep="NA", lineterminator="\n", float_format="%.8g")
        return text.encode()
    dates = {*ROUND_COLUMNS, *DATE_COLUMNS, config.round_column, config.date_column}
    typed = {name: table[name].astype("string") for name in table if name != "value"}
    for name in typed.keys() & dates:
        typed[name] = pd.to_datetime(table[name]).astype("date32[pyarrow]")
    for name in typed.keys() & set(config.numeric_columns):
        numbers = pd.to_numeric(table[name])
        typed[name] = numbers.astype("Int32") if (numbers.dropna() % 1 == 0).all() else numbers
    if config.numeric_ids:
        typed["output_type_id"] = pd.to_numeric(table["output_type_id"]).astype(float)
    if all(rules.whole for group in config.groups for rules in group.outputs.values()):
        typed["value"] = table["value"].astype("int32")
    content = io.BytesIO()
    if config.file_format == "arrow":
        table.assign(**typed).to_feather(content)
    else:
        table.assign(**typed).to_parquet(content, index=False)
    return content.getvalue()


def faults(table: pd.DataFrame, groups: Sequence[TaskGroup]) -> Iterator[str]:
    """Why a hub would refuse this table, in which all but `value` is text."""
    ids = task_columns(groups)
    if set(table) != {*ids, *OUTPUT_COLUMNS}:
        yield f"its columns are not {', '.join([*ids, *OUTPUT_COLUMNS])}"
        return
    if table.duplicated([*ids, "output_type", "output_type_id"]).any():
        yield "it has a row twice"
    placed = pd.Series(False, table.index)
    for group in groups:
        own = group.admits(table) & table["output_type"].isin(group.outputs)
        placed |= own
        yield from _missing_tasks(table[own], group)
        for name, rules in group.outputs.items():
            yield from _output_faults(table[own], list(group.allowed), name, rules)
    if not placed.all():
        yield f"the hub does not ask for {_named(table[~placed].iloc[0][[*ids, 'output_type']])}"


def _named(ids: pd.Series) -> str:
    return ", ".join(f"{name} {value}" for name, value in ids.dropna().items())


def _missing_tasks(rows: pd.DataFrame, group: TaskGroup) -> Iterator[str]:
    """Required values must all come with each combination of the optional ones that is given."""
    # A date follows from the round and the horizon.
    dates = (*ROUND_COLUMNS, *(DATE_COLUMNS if group.allowed.get("horizon") else ()))
    ids = [name for name, values in group.allowed.items() if values and name not in dates]
    required = {name: group.required[name] for name in ids if name in group.required}
    free = [name for name in ids if name not in required]
    is_optional = bool(free) or not any(rules.is_required for rules in group.outputs.values())
    if not required or (rows.empty and is_optional):
        return
    for _, own in rows.groupby(free) if free else [((), rows)]:
        given = set(own[list(required)].itertuples(index=False, name=None))
        for wanted in itertools.product(*required.values()):
            if wanted not in given:
                named = pd.Series(wanted, list(required))
                yield f"it lacks {_named(pd.concat([named, own[free].iloc[0]]) if free else named)}"
                return


def _output_faults(rows: pd.DataFrame, ids: list[str], name: str, rules: Output) -> Iterator[str]:
    tasks = rows.groupby(ids, dropna=False).ngroup()
    is_own = rows["output_type"] == name
    if rules.is_required and tasks[is_own].nunique() < tasks.nunique():
        yield f"it lacks the output type {name}"
    rows, tasks = rows[is_own], tasks[is_own]
    if rows.empty:
        return
    values, given = rows["value"], rows["output_type_id"]
    lowest, highest = rules.bounds
    if not (np.isfinite(values) & values.between(lowest, highest)).all():
        yield f"a {name} is not between {lowest:g} and {highest:g}"
    if rules.whole and (values % 1 != 0).any():
        yield f"a {name} is not a whole number"
    if (known := (*rules.required, *rules.optional)) and not given.isin(known).all():
        yield f"the hub does not ask for the {name} {given[~given.isin(known)].iloc[0]}"
    if (given.isin(rules.required).groupby(tasks).sum() < len(rules.required)).any():
        yield f"it lacks a required {name}"
    if tasks.value_counts().min() < rules.samples:
        yield f"it has fewer than {rules.samples} samples"
    if name in ("quantile", "cdf"):
        order = pd.to_numeric(given, errors="coerce").sort_values().index
        if (values[order].groupby(tasks[order]).diff() < 0).any():
            yield f"its {name} values decrease"


def _metadata(name: str, short_name: str, family: str, schema: Mapping[str, Any]) -> str:
    """YAML with the fields that the hub's schema requires. JSON values are valid YAML."""
    methods = f"The {name} model of epiarena {__version__}, from its {family} family."
    inputs = "The hub's target data."
    known = {
        "team_name": TEAM,
        "team_abbr": TEAM,
        "model_name": name,
        "model_abbr": short_name,
        "model_version": __version__,
        "model_id": f"{TEAM}-{short_name}",
        "model_contributors": [{"name": BLANK, "affiliation": BLANK}],
        "methods": methods,
        "methods_long": methods,
        "data_inputs": inputs,
        "data_sources": inputs,
        "ensemble_of_models": family == "ensemble",
        "ensemble_of_hub_models": False,
    }
    lines = [f"# Before you submit, replace each '{BLANK}', and check the marked lines."]
    for field in schema.get("required") or USUAL:
        rules = schema.get("properties", {}).get(field, {})
        value = _conforming(known.get(field, TO_CHECK.get(field)), rules)
        is_certain = field in known and not field.startswith("data_")
        lines.append(f"{field}: {json.dumps(value)}{'' if is_certain else '  # check'}")
    return "\n".join(lines) + "\n"


def _conforming(value: Any, rules: Mapping[str, Any]) -> Any:
    """The value, or a blank one, in the shape that a field's schema gives."""
    kind = rules.get("type")
    if "enum" in rules:
        return value if value in rules["enum"] else rules["enum"][0]
    if kind == "object":
        given = value if isinstance(value, dict) else {}
        fields = rules.get("properties", {})
        names = dict.fromkeys(
            [*(name for name in given if name in fields), *rules.get("required", ())]
        )
        return {name: _conforming(given.get(name), fields.get(name, {})) for name in names}
    if kind == "array":
        items = value if isinstance(value, list) else [value]
        return [_conforming(item, rules.get("items", {})) for item in items]
    if kind in ("boolean", "integer", "number"):
        return bool(value) if kind == "boolean" else rules.get("minimum", 0)
    if kind == "string" or value is None:
        return (value if isinstance(value, str) else BLANK)[: rules.get("maxLength")]
    return value

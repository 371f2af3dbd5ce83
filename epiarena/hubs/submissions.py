"""Our forecasts as hubverse files."""

import datetime as dt
import io
import logging
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from epiarena.data.types import Array
from epiarena.evaluation.backtest import Backtest
from epiarena.hubs.answers import ANSWER_COLUMNS, answer_rows
from epiarena.hubs.checks import faults
from epiarena.hubs.config import (
    DATE_COLUMNS,
    ROUND_COLUMNS,
    HubConfig,
    HubForm,
    Output,
    TaskGroup,
    inferred_groups,
    rows_of,
    targets_of,
    task_columns,
)
from epiarena.hubs.metadata import COPULA_PATHS, OWN_PATHS, metadata, safe, short_names
from epiarena.hubs.rounds import Rounds
from epiarena.hubs.teams import at_levels

REFUSED_FOLDER = "not-submittable"
# Evenly spaced quantiles that stand for the whole distribution in a mean or a cdf.
GRID = ((np.arange(1000) + 0.5) / 1000).tolist()


def submission_files(result: Backtest, hub: HubForm, folder: Path) -> Iterator[tuple[Path, bytes]]:
    """The files to write in `folder`. One that the hub would refuse goes apart, with a warning."""
    hub = hub if hub.config.groups else _with_usual_groups(hub, result)
    answers = result.hub_tables.get("answers", pd.DataFrame(columns=ANSWER_COLUMNS))
    for name, model_id in model_ids(result, hub).items():
        short_name, refused = model_id.partition("-")[2], []
        for date, groups, table in _submissions(result, hub, name):
            fault = next(faults(table, groups), None)
            refused += [f"on {date}, {fault}"] if fault else []
            path = _path(hub, model_id, date, groups, fault)
            yield folder / path, _content(table, hub.config)
        if refused:
            logging.getLogger("epiarena").warning(
                "The hub would refuse %d of the files of %s: %s. They are in %s.",
                *(len(refused), name, refused[0], folder / REFUSED_FOLDER),
            )
        # The user completes this file, so a later run leaves it alone.
        if not (path := folder / "model-metadata" / f"{model_id}.yml").exists():
            source = OWN_PATHS if name in hub.simulating else COPULA_PATHS
            paths = source if (answers["model"] == name).any() else None
            yield path, metadata(name, short_name, result.entries[name].family, hub, paths).encode()


def _path(
    hub: HubForm, model_id: str, date: dt.date, groups: Sequence[TaskGroup], fault: str | None
) -> Path:
    round_id = (groups[0].rounds or {}).get(date, date)
    file = f"{safe(str(round_id), '-')}-{model_id}.{hub.config.file_format}"
    return Path(REFUSED_FOLDER if fault else hub.output_folder, model_id, file)


def model_ids(result: Backtest, hub: HubForm) -> dict[str, str]:
    """By our name for each of our models, the hub's."""
    ours = [name for name, entry in result.entries.items() if entry.family != "hub"]
    return {name: f"{hub.team}-{short}" for name, short in short_names(ours, hub.config).items()}


def contents(result: Backtest, hub: HubForm) -> pd.DataFrame:
    """What the last round's files hold, by model, target and output type."""
    hub, rows = hub if hub.config.groups else _with_usual_groups(hub, result), []
    for name, model_id in model_ids(result, hub).items():
        for date, groups, table in _submissions(result, hub, name, len(result.origins) - 1):
            fault = next(faults(table, groups), "")
            about = (name, str(date), _path(hub, model_id, date, groups, fault).as_posix(), fault)
            table = table.reindex(columns=list(dict.fromkeys([*table, "horizon", *hub.strata])))
            for target, named in (targets_of(groups) | hub.derived).items():
                for kind, own in rows_of(table, named.keys).groupby("output_type", sort=False):
                    horizons = ", ".join(sorted(own["horizon"].dropna().unique(), key=float))
                    places = len(own[["output_type", *hub.strata]].drop_duplicates())
                    rows.append((*about, target, kind, horizons, places, len(own)))
    columns = ["model", "round", "file", "fault", "target", "output_type", "horizons"]
    return pd.DataFrame(rows, columns=[*columns, "locations", "rows"])


def _submissions(
    result: Backtest, hub: HubForm, model: str, first: int = 0
) -> Iterator[tuple[dt.date, list[TaskGroup], pd.DataFrame]]:
    """Each round that a model forecast, with the groups that are open and the table to file."""
    rounds = Rounds.of(hub, result.truth.calendar).after(result.origins).date
    answers = result.hub_tables.get("answers", pd.DataFrame(columns=ANSWER_COLUMNS))
    answers = answers[answers["model"] == model]
    for at in range(first, len(rounds)):
        origin, date = result.origins[at], rounds[at]
        groups = [group for group in hub.config.groups if group.is_open(date)]
        own, values = answers[answers["origin"] == origin], result.entries[model].values[at]
        parts, drawn = [], 0
        for group in groups:
            for kind, rules in group.outputs.items():
                if not (rows := list(_rows(result, hub, group, kind, values, own))):
                    continue
                table = pd.concat(
                    [_with_task_ids(part, result, hub, group, origin, date) for part in rows],
                    ignore_index=True,
                ).reindex(columns=[*task_columns(groups), "output_type", "output_type_id", "value"])
                table = table[group.admits(table)]
                if kind == "sample" and len(table):
                    table = _numbered(table, rules, drawn)
                    drawn = table["output_type_id"].astype(int).max()
                parts += [table] if len(table) else []
        if parts:
            yield date, groups, pd.concat(parts, ignore_index=True)


def _with_usual_groups(hub: HubForm, result: Backtest) -> HubForm:
    groups = inferred_groups(None, pd.DataFrame({"target": result.targets}), (), result.levels)
    task_ids = {target: {"target": target} for target in result.targets}
    return hub.model_copy(update={"config": HubConfig(groups=groups), "task_ids": task_ids})


def _rows(
    result: Backtest,
    hub: HubForm,
    group: TaskGroup,
    kind: str,
    values: Array,
    answers: pd.DataFrame,
) -> Iterator[pd.DataFrame]:
    """One output type of each of a group's targets, as `answer_rows` has them."""
    rules, levels = group.outputs[kind], result.levels
    for target in group.every_target:
        own = answers[answers["target"] == target]
        rows = own[own["output_type"] == kind]
        if result.hub_tables:
            is_from_quantiles = kind != "sample"
        else:  # a run that saved no answers is rebuilt as it was written
            is_from_quantiles = kind == "quantile" or rules.is_required
        if target in result.targets and is_from_quantiles:
            quantiles, steps = _with_past(values[:, result.targets.index(target)], own, result)
            made = _output(kind, rules, quantiles, levels, result.truth.upper_bound(target))
            if made is None:
                continue
            rows = answer_rows(result.truth.locations, steps, target, kind, *made)
        if len(rows):
            is_whole = rules.whole or (target in hub.counts and kind not in ("mean", "cdf", "pmf"))
            numbers = rows["value"].round() if is_whole else rows["value"]
            yield rows.assign(value=numbers.clip(*rules.bounds))


def _with_past(quantiles: Array, answers: pd.DataFrame, result: Backtest) -> tuple[Array, Array]:
    """By location, step and level, from the nowcast's first date; and those steps."""
    steps = np.arange(1, result.horizon + 1)
    if (past := answers[answers["output_type"] == "quantile"]).empty:
        return quantiles, steps
    earlier = np.unique(past["step"].astype(int))
    grid = np.full((len(quantiles), len(earlier), quantiles.shape[-1]), np.nan)
    grid[
        pd.Index(result.truth.locations).get_indexer(past["location"]),
        earlier.searchsorted(past["step"]),
        pd.Index(result.levels).get_indexer(past["output_type_id"].astype(str).astype(float)),
    ] = past["value"]
    return np.concatenate([grid, quantiles], axis=1), np.concatenate([earlier, steps])


def _with_task_ids(
    rows: pd.DataFrame,
    result: Backtest,
    hub: HubForm,
    group: TaskGroup,
    origin: pd.Timestamp,
    date: dt.date,
) -> pd.DataFrame:
    """One target's rows, with every task id that a hub might have."""
    truth, config, target = result.truth, hub.config, rows["target"].iloc[0]
    steps, at = np.unique(rows["step"].fillna(0).astype(int), return_inverse=True)
    dates = truth.calendar.shift(origin, steps)
    if hub.by_last_day:
        dates = dates.map(truth.calendar.last_day)
    places = pd.Index(truth.locations).get_indexer(rows["location"])
    strata = truth.keys or dict.fromkeys(hub.strata, truth.locations)
    return pd.DataFrame(
        dict.fromkeys((*DATE_COLUMNS, config.date_column), dates.strftime("%Y-%m-%d")[at])
        | dict.fromkeys((*ROUND_COLUMNS, config.round_column), str(date))
        | {"horizon": (steps + hub.first_horizon - 1).astype(str)[at]}
        | {name: np.array(labels)[places] for name, labels in strata.items()}
        | hub.ids_of(target)
        | {name: None for name, values in group.allowed.items() if values == ()}
        | {name: rows[name].to_numpy() for name in ("output_type", "output_type_id", "value")}
    )


def _output(
    kind: str, rules: Output, quantiles: Array, levels: Sequence[float], bound: float
) -> tuple[Sequence[str | None], Array] | None:
    """An output type's ids, and its values along the last axis; None if quantiles give none."""

    def at(wanted: Sequence[float]) -> Array:
        return np.clip(at_levels(quantiles, levels, wanted), 0, bound)

    if kind in ("quantile", "cdf"):
        try:
            ids = sorted(rules.ids, key=float)
        except ValueError:
            return None
        points = [round(float(name), 6) for name in ids]
        if kind == "quantile":
            return ids, at(points)
        below = np.apply_along_axis(np.searchsorted, -1, at(GRID), points, "right") / len(GRID)
        return ids, np.where(np.isnan(quantiles[..., :1]), np.nan, below)
    if kind in ("median", "mean"):
        return [None], at([0.5] if kind == "median" else GRID).mean(axis=-1, keepdims=True)
    if kind == "sample":
        count = max(rules.samples, 1)
        return [*map(str, range(count))], at(((np.arange(count) + 0.5) / count).tolist())
    return None


def _numbered(samples: pd.DataFrame, rules: Output, drawn: int) -> pd.DataFrame:
    """With ids after `drawn`, which no two sets of tasks share unless they share their samples."""
    ids = [name for name in samples if name not in ("output_type", "output_type_id", "value")]
    usual = [name for name in ids if name not in ("horizon", *DATE_COLUMNS)]
    same = [name for name in (usual if rules.compound is None else rules.compound) if name in ids]
    sets = samples.groupby(same, dropna=False).ngroup() if same else 0
    within = samples["output_type_id"].astype(int) + 1
    return samples.assign(output_type_id=(drawn + sets * within.max() + within).astype(str))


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

"""A hub's observations: finding them, matching them to what it asks, and making them a panel."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.reader.names import named, read_kind
from epiarena.data.roles import Guessed, guess_measure, guess_roles
from epiarena.data.tables import as_dates, numbers_in, read_table, require_columns
from epiarena.errors import EpiarenaError, suggest
from epiarena.hubs.config import (
    DATE_COLUMNS,
    SUFFIXES,
    WHEN,
    HubConfig,
    Target,
    TaskGroup,
    as_text,
    groups_of,
    place_labels,
    rows_of,
    table_files,
    targets_of,
    task_columns,
)
from epiarena.reports.common.text import listed

VALUE_COLUMNS = ("observation", "value")
ORACLE_COLUMN = "oracle_value"
# Such a target tells of dates still to come, so no model may read it.
WHOLE_SEASON = r".*\b(peak|season)\b.*"
# How hubs spell the group that holds everyone.
EVERYONE = ("all", "overall", "total", "00+", "0+", "0-130", "all ages")


def read_time_series(
    hub: Path, config: HubConfig, given: Sequence[Path] = ()
) -> tuple[pd.DataFrame, list[Path]]:
    """The observations, and the files that they came from unless the hubverse names those.

    The table has `date`, `observation`, `as_of` if it is versioned, and the files' other columns.
    """
    folder = hub / "target-data"
    dates = [name for name in (config.date_column, *DATE_COLUMNS, "time") if name]
    for path in given:
        if not path.exists():
            raise EpiarenaError(f"There is no {path}. Give --target-data a file or a folder.")
    sources = given or [_file_or_folder(folder / "time-series")]
    parts, found = {path: part for source in sources for path, part in _parts(source)}, []
    if not (parts or given):
        parts = _other_files(folder, dates)
        # The oracle's answers come last, since they seldom reach back before the first round.
        found = list(parts) or [_file_or_folder(folder / "oracle-output")]
        parts = parts or dict(_parts(found[0]))
    if not parts:
        raise EpiarenaError(
            f"{given[0] if given else hub} has no target-data/time-series, as a .csv, a .parquet "
            "or a folder. Give the top folder of a hubverse hub, and --target-data FILE if it "
            "keeps its observations elsewhere."
        )
    table = pd.concat([_tidy(part, dates, path) for path, part in parts.items()], ignore_index=True)
    if "as_of" in table and table["as_of"].isna().any():
        raise EpiarenaError("Only some of the target data have 'as_of'. Give it to all or to none.")
    # One version says nothing of what was known earlier.
    if "as_of" in table and table["as_of"].nunique() == 1:
        table = table.drop(columns="as_of")
    return table, found


def _file_or_folder(stem: Path) -> Path:
    found = table_files(stem.parent, f"{stem.name}.*")
    files = [path for path in found if path.stem == stem.name and path.is_file()]
    return max(files, key=lambda path: SUFFIXES.index(path.suffix.lower()), default=stem)


def _parts(source: Path) -> Iterator[tuple[Path, pd.DataFrame]]:
    if source.is_file():
        yield source, read_table(source)
    for path in table_files(source, "**/[!.]*"):
        # A partitioned folder keeps columns in its names: as_of=2024-11-20/part-0.parquet.
        folders = (part.partition("=") for part in path.relative_to(source).parts[:-1])
        columns = {key: unquote(value) for key, is_key, value in folders if is_key}
        yield path, read_table(path).assign(**columns)


def _other_files(folder: Path, dates: Sequence[str]) -> dict[Path, pd.DataFrame]:
    """Hubs older than the standard have files of their own, often one for each target."""
    tables = {path: read_table(path) for path in table_files(folder, "*")}
    usable = {
        path: table
        for path, table in tables.items()
        if set(dates) & set(table) and set(VALUE_COLUMNS) & set(table)
    }
    with_target = {path: table for path, table in usable.items() if "target" in table}
    if not with_target and len(usable) > 1:
        raise EpiarenaError(
            f"The files in {folder} do not name their targets. Choose one with --target-data, and "
            f"say which it holds with --target: {', '.join(path.name for path in usable)}."
        )
    return with_target or usable


def _tidy(table: pd.DataFrame, dates: Sequence[str], path: Path) -> pd.DataFrame:
    if ORACLE_COLUMN in table:
        table = _from_oracle(table)
    date, value = (
        next((name for name in names if name in table), names[0])
        for names in (dates, VALUE_COLUMNS)
    )
    require_columns(table, [date, value], path)
    tidy = {"date": as_dates(table[date]), "observation": numbers_in(table[value])}
    versioned = {"as_of": as_dates(table["as_of"])} if "as_of" in table else {}
    return table.drop(columns=[date, value]).assign(**tidy | versioned)


def _from_oracle(table: pd.DataFrame) -> pd.DataFrame:
    """Its `as_of` tells where each final value came from, not what was known earlier."""
    if "output_type" in table:  # the others hold a probability, 0 or 1
        table = table[~table["output_type"].isin(["pmf", "cdf"])]
    table = table.drop(columns=["as_of", "output_type", "output_type_id"], errors="ignore")
    return table.rename(columns={ORACLE_COLUMN: VALUE_COLUMNS[0]})


@dataclass(frozen=True, eq=False)
class Observed:
    """The target data of the targets that the hub asks for."""

    series: pd.DataFrame
    strata: tuple[str, ...]
    task_ids: dict[str, dict[str, str]]
    """By target, as in `HubForm`."""
    others: pd.DataFrame
    """The rows of series that the hub does not ask for in these rounds, or on this calendar."""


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
    ids = [name for name in task_columns(groups) if name not in taken]
    ids = sorted(ids, key=lambda name: name != "location")
    split = [name for name in ids if name in series]
    series = series.assign(**{name: as_text(series[name]) for name in split})
    summaries = named(map(str, series["target"].unique()), WHOLE_SEASON)
    others = series[~series["target"].isin([*found, *summaries])]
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
    for name in (name for name in split if name not in strata):
        # Of a series that is split further, such as by age, the group that the targets are for.
        is_alike = others[name] == series[name].iloc[0]
        others = others[is_alike | ~is_alike.groupby(others["target"]).transform("any")]
    return Observed(series, strata, task_ids, others)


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


def hub_panel(
    hub: Path, series: pd.DataFrame, strata: Sequence[str], units: Mapping[str, str]
) -> Panel:
    """The panel of a table with `target`. `units` has the hub's words for what each measures."""
    key = [column for column in ("as_of", *strata, "date") if column in series]
    if len(clash := series["target"][series["target"].isin(["as_of", "location", *key])]):
        raise EpiarenaError(f"A target cannot be called '{clash.iloc[0]}'. Rename it in the data.")
    series = series[[*key, "target", "observation"]].drop_duplicates()
    if len(repeated := series[series.duplicated([*key, "target"])]):
        target, date = repeated.iloc[0][["target", "date"]]
        raise EpiarenaError(
            f"The target data have two values of '{target}' for "
            f"{place_labels(repeated, strata).iloc[0]} on {date:%Y-%m-%d}. If they are split by "
            "something that is not one of the hub's task ids, keep one group, and give that file "
            "with --target-data."
        )
    # A release that lacks a target leaves it as it was, which a blank in a wide table would not.
    wide = series.assign(observation=series["observation"].fillna(np.inf))
    wide = wide.pivot(index=key, columns="target", values="observation").sort_index()
    wide = wide.groupby([*strata, "date"]).ffill().replace(np.inf, np.nan)
    measures = {name: guess_measure(units.get(name, ""), wide[name].to_numpy()) for name in wide}
    panel = Panel.from_frame(
        wide.reset_index(),
        population=_populations(hub, strata),
        kinds={name: measure for name, measure in measures.items() if measure},
        name=hub.resolve().name,
        location=strata,
    )
    names = _place_names(hub, panel.locations)
    return replace(panel, roles=guess_roles(panel.series), place_names=names)


def other_panels(
    hub: Path, data: Observed, units: Mapping[str, str]
) -> tuple[tuple[Panel, ...], list[str]]:
    """A panel for each series that is not asked for, and a note for each that cannot be read."""
    panels, notes = [], []
    for name, rows in data.others.groupby("target", sort=False):
        try:
            panel = hub_panel(hub, rows, data.strata, units)
        except EpiarenaError as error:
            notes.append(f"'{name}' is left out. {error}")
            continue
        if read_kind(str(name), None, is_revised=True) == "covariate":
            panel = replace(panel, kinds={str(name): "covariate"}, measures={}, guessed=Guessed())
        panels.append(replace(panel, name=str(name)))
    return tuple(panels), notes


def _location_tables(hub: Path) -> Iterator[pd.DataFrame]:
    for folder in ("auxiliary-data", "target-data", "hub-config", "supporting-files"):
        for word in ("locations", "population"):
            yield from map(read_table, table_files(hub / folder, f"*{word}*"))


def _populations(hub: Path, strata: Sequence[str]) -> dict[str, float]:
    for table in _location_tables(hub):
        if {*strata, "population"} <= set(table):
            labels = place_labels(table[list(strata)].astype(str), strata)
            if labels.is_unique:
                return dict(zip(labels, numbers_in(table["population"]), strict=True))
    return {}


def _place_names(hub: Path, locations: tuple[str, ...]) -> dict[str, str]:
    """Hubs agree on `location_name`, but not on what to call the column of codes."""
    for table in _location_tables(hub):
        if "location_name" in table:
            text = table.dropna(subset="location_name").astype(str)
            codes = text[text.isin(locations).sum().idxmax()]
            names = text["location_name"].set_axis(codes)[codes.isin(locations).to_numpy()]
            # Two places of one name, such as Georgia, are told apart only by their codes.
            return names[(names != "") & ~names.duplicated(keep=False)].to_dict()
    return {}

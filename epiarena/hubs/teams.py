"""A hub's teams: their forecasts, which of them is the baseline, and their place in a backtest."""

import datetime as dt
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from epiarena.data.calendar import Calendar
from epiarena.data.panel import Panel
from epiarena.data.tables import read_table, require_columns
from epiarena.data.types import Array
from epiarena.entrants.external import on_calendar
from epiarena.errors import EpiarenaError, describe
from epiarena.evaluation.backtest import Entry
from epiarena.evaluation.external import laid_out
from epiarena.forecasters.base import Task
from epiarena.forecasters.forecast import extrapolated, interpolated
from epiarena.hubs.config import (
    DATE_COLUMNS,
    OUTPUT_COLUMNS,
    HubConfig,
    HubForm,
    as_text,
    place_labels,
    rows_of,
    table_files,
)
from epiarena.hubs.faults import blamed
from epiarena.hubs.rounds import Rounds, Span, with_dates

Teams = dict[str, pd.DataFrame]
"""By model, the rows of `_read_forecasts`, with each one's `_round` and `_file`."""
Filed = tuple[str, dt.date, Path]
"""A file of forecasts: its model, its round and its path."""

# The newest round may hold only those who file early, and the one before may be a holiday.
RECENT_ROUNDS = 3
FURTHEST_HORIZON = 1000


def filed_forecasts(hub: Path, config: HubConfig) -> tuple[list[Filed], list[str]]:
    """Each file of forecasts, and notes on those that belong to no round."""
    rounds, filed, notes = config.round_dates(), [], []
    for path in table_files(hub / config.output_folder, "*/*"):
        model = path.parent.name
        if date := rounds.get(path.stem.removesuffix(f"-{model}")):
            filed.append((model, date, path))
        elif re.match(r"\d{4}-\d\d-\d\d-", path.name):
            try:
                filed.append((model, dt.date.fromisoformat(path.name[:10]), path))
            except ValueError:
                notes.append(_on_file(path, f"{path.name[:10]} is not a date."))
    return filed, notes


def read_teams(
    filed: Sequence[Filed], config: HubConfig, span: Span | None
) -> tuple[Teams, list[str]]:
    """The rounds to replay, and the latest up to then, which show how the hub asks.

    The notes are on the replay's files that cannot be read.
    """
    dates = sorted({date for _, date, _ in filed})
    first, last = span or (dt.date.max, dt.date.max)
    recent = [date for date in dates if date <= last][-RECENT_ROUNDS:] or dates[:RECENT_ROUNDS]
    tables: dict[str, list[pd.DataFrame]] = {}
    notes = []
    for name, date, path in filed:
        is_replayed = first <= date <= last
        if not (is_replayed or date in recent):
            continue
        try:
            table = _read_forecasts(path, config)
        # Parquet can hold types of column that are neither text nor numbers.
        except (EpiarenaError, TypeError, ValueError, NotImplementedError) as error:
            if is_replayed:
                notes.append(_on_file(path, describe(error).replace(str(path), "it")))
            continue
        if len(table):
            table = table.assign(_round=pd.Timestamp(date), _file=_label(path))
            tables.setdefault(name, []).append(table)
    return {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}, notes


def _label(path: Path) -> str:
    return f"{path.parent.name}/{path.name}"


def _on_file(path: Path, fault: str) -> str:
    return f"Warning: set aside all of {_label(path)}: {fault}"


def _read_forecasts(path: Path, config: HubConfig) -> pd.DataFrame:
    """A file's quantile forecasts: task ids as text, and `_date, _horizon, _level, _value, _fault`.

    A hub may leave out the date or the horizon, since each follows from the other.
    """
    table = read_table(path).reset_index(drop=True)
    require_columns(table, OUTPUT_COLUMNS, path)
    date = next((name for name in (config.date_column, *DATE_COLUMNS) if name in table), None)
    when = date or ("horizon" if "horizon" in table else DATE_COLUMNS[0])
    require_columns(table, [when], path)
    # Targets such as the season's peak have no date.
    table = table[(table["output_type"] == "quantile") & _is_given(table[when])]
    ids = [name for name in table if name not in OUTPUT_COLUMNS and not name.startswith("Unnamed")]
    horizons = table["horizon"] if "horizon" in table else pd.Series(np.nan, table.index)
    steps = _numbers(horizons)
    rows = pd.DataFrame({name: as_text(table[name]) for name in ids}).assign(
        _date=_dates(table[date]) if date else pd.NaT,
        _horizon=steps.where((steps % 1 == 0) & (steps.abs() <= FURTHEST_HORIZON)),
        _level=_numbers(table["output_type_id"]).round(6),
        _value=_numbers(table["value"]),
        _fault="",
    )
    for is_bad, fault in (
        (rows["_date"].isna() & bool(date), "dates that are not of the form YYYY-MM-DD"),
        (rows["_horizon"].isna() & _is_given(horizons), "horizons that are no number of steps"),
        (~rows["_level"].between(0, 1), "quantile levels that are not from 0 to 1"),
        (~np.isfinite(rows["_value"]), "values that are missing or are not finite numbers"),
    ):
        rows = blamed(rows, rows.index[is_bad], fault)
    return rows


def read_answers(
    path: Path, form: HubForm, calendar: Calendar, origin: pd.Timestamp
) -> pd.DataFrame | None:
    """A file's samples and derived targets, as `answer_rows` has ours. None if it is unusable."""
    try:
        table = read_table(path).reset_index(drop=True)
        require_columns(table, [*OUTPUT_COLUMNS, *form.strata], path)
    except EpiarenaError:  # `read_teams` says why
        return None
    dates = [name for name in (form.config.date_column, *DATE_COLUMNS) if name in table]
    steps = pd.Series(np.nan, table.index)
    if "horizon" in table:
        steps = _numbers(table["horizon"]) + form.step(0)
    elif dates and len(days := _dates(table[dates[0]]).dropna()):
        steps[days.index] = calendar.offsets(origin, days)
    named = {
        rule.target: form.ids_of(rule.target) for rule in form.rules if rule.of in form.task_ids
    }
    wanted = {
        *form.strata,
        *(key for own in (*named.values(), *form.task_ids.values()) for key in own),
    }
    ids = pd.DataFrame(
        {name: as_text(table[name]) for name in wanted if name in table}, table.index
    )
    parts = []
    for target, own in (form.task_ids | named).items():
        rows = rows_of(ids if target in named else ids[table["output_type"] == "sample"], own)
        given = table.loc[rows.index]
        answers = {
            "target": target,
            "location": place_labels(rows, form.strata),
            "step": steps[rows.index],
            "output_type": given["output_type"].astype(str),
            "output_type_id": given["output_type_id"].astype(str),
            "value": _numbers(given["value"]),
        }
        parts.append(pd.DataFrame(answers))
    return pd.concat(parts, ignore_index=True)


def last_filed(
    filed: Sequence[Filed], names: Mapping[str, str], form: HubForm, rounds: Rounds, date: dt.date
) -> pd.DataFrame:
    """Medians and 95% intervals of the last round before `date` that these models filed for.

    `names` has what we call each of the hub's models.
    """
    ours = [own for own in filed if own[0] in names and own[1] < date]
    last = max((day for _, day, _ in ours), default=date)
    teams, _ = read_teams([own for own in ours if own[1] == last], form.config, (last, last))
    lines, parts = {0.025: "lower_95", 0.5: "median", 0.975: "upper_95"}, []
    keys = ["model", "location", "target", "origin", "date"]
    for name, table in teams.items():
        table = with_dates(table[table["_fault"] == ""], rounds)
        for target, ids in form.task_ids.items() if set(form.strata) <= set(table) else ():
            own = rows_of(table[table["_level"].isin(lines)], ids)
            about = (names[name], place_labels(own, form.strata), target, rounds.origins([last])[0])
            rows = pd.DataFrame(dict(zip(keys, (*about, own["_date"]), strict=True)))
            rows = rows.assign(line=own["_level"].map(lines), value=own["_value"])
            parts.append(on_calendar(rows, ["date"], rounds.calendar))
    if not any(map(len, parts)):
        return pd.DataFrame(columns=[*keys, *lines.values()])
    wide = pd.concat(parts).pivot_table("value", keys, "line").reindex(columns=[*lines.values()])
    # Past horizons are nowcasts.
    return wide.rename_axis(columns=None).reset_index().query("date > origin")


def _is_given(column: pd.Series) -> pd.Series:
    return column.notna() & ~column.isin(["", "NA", "NaN"])


def _numbers(column: pd.Series) -> pd.Series:
    return pd.to_numeric(column, errors="coerce").astype(float)


def _dates(column: pd.Series) -> pd.Series:
    """Missing where a cell holds none. A time of day and its zone are dropped."""
    days = column.astype(str).str.strip().str[:10]
    return pd.to_datetime(days, format="ISO8601", errors="coerce").dt.as_unit("us")


def baselines(models: Collection[str], hub_name: str) -> list[str]:
    """The models most likely to be the hub's own baseline. Teams give theirs that name too."""

    def plain(text: str) -> str:
        return re.sub(r"[^a-z0-9]", "", text.lower())

    def evidence(name: str) -> int:
        team, _, model = map(plain, name.rpartition("-"))
        is_hub = "hub" in team or (len(team) > 3 and team in plain(hub_name))
        has_ensemble = any(re.match(rf"{team}(hub)?ensemble", plain(other)) for other in models)
        return 2 * (model == "baseline") + 2 * is_hub + has_ensemble

    weights = {name: evidence(name) for name in models if "baseline" in name.lower()}
    return [name for name, weight in weights.items() if weight == max(1, *weights.values())]


def at_levels(values: Array, levels: Sequence[float], wanted: Sequence[float]) -> Array:
    """On straight lines between the levels, as saved hub runs have them, and with normal tails."""
    inside = (levels[0] <= np.array(wanted)) & (np.array(wanted) <= levels[-1])
    between, beyond = (way(values, levels, wanted) for way in (interpolated, extrapolated))
    return np.where(inside, between, beyond)


def rivals_of(
    teams: Teams,
    panel: Panel,
    origins: pd.DatetimeIndex,
    form: HubForm,
    task: Task,
    scored: Mapping[str, Sequence[float]],
) -> dict[str, Entry]:
    """Each needs the `scored` levels. Any others of the task, which charts show, are filled in."""
    rounds, rivals = Rounds.of(form, panel.calendar), {}
    for name, table in teams.items():
        if not set(form.strata) <= set(table):
            continue
        parts = []
        for target in task.targets:
            own = rows_of(table, form.task_ids[target])
            tidy = {
                "location": place_labels(own, form.strata),
                "target": target,
                "origin": rounds.origins(own["_round"]),
                "date": own["_date"],
                "quantile": own["_level"],
                "value": own["_value"],
            }
            dated = on_calendar(pd.DataFrame(tidy), ["date"], panel.calendar)
            values = laid_out(dated, panel, origins, [target], task.horizon, scored[target])
            if tuple(scored[target]) != tuple(task.levels):
                values = at_levels(values, scored[target], task.levels)
                values = np.clip(values, 0, panel.upper_bound(target))
            parts.append(values)
        if not np.isnan(values := np.concatenate(parts, axis=2)).all():
            rivals[name] = Entry("hub", values)
    return rivals


def reference_among(
    likely: Sequence[str], rivals: Mapping[str, Entry]
) -> tuple[str | None, list[str]]:
    """The hub's baseline, if it is beyond doubt and can be the reference for every target."""
    if not rivals:
        return None, []
    found = [name for name in likely if name in rivals]
    forecast = {name: ~np.isnan(own.values).all(axis=(0, 1, 3, 4)) for name, own in rivals.items()}
    if len(found) != 1:
        doubt = f"is {' or '.join(found)}" if found else "is not among these rounds' forecasts"
    elif (forecast[found[0]] != np.any(list(forecast.values()), axis=0)).any():
        doubt = f"is {found[0]}, which lacks a target"
    else:
        return found[0], []
    return None, [
        f"The hub's baseline {doubt}, so scores are relative to recent-mean. Name another "
        "reference with --reference."
    ]

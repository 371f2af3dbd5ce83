"""A hub's teams: their forecasts, which of them is the baseline, and their place in a backtest."""

import datetime as dt
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.tables import as_dates, numbers_in, read_table, require_columns
from epiarena.data.types import Array
from epiarena.entrants.external import on_calendar
from epiarena.errors import EpiarenaError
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
from epiarena.hubs.rounds import Rounds, Span

Teams = dict[str, pd.DataFrame]
"""By model, the rows of `_read_forecasts`, with each one's `_round`."""

# The newest round may hold only those who file early, and the one before may be a holiday.
RECENT_ROUNDS = 3


def filed_forecasts(hub: Path, config: HubConfig) -> Iterator[tuple[str, dt.date, Path]]:
    """Each file of forecasts, with its model and its round."""
    rounds = config.round_dates()
    for path in table_files(hub / config.output_folder, "*/*"):
        model = path.parent.name
        if date := rounds.get(path.stem.removesuffix(f"-{model}")):
            yield model, date, path
        elif re.match(r"\d{4}-(0\d|1[0-2])-[0-3]\d-", path.name):
            yield model, as_dates(pd.Series([path.name[:10]], name=path))[0].date(), path


def read_teams(
    filed: Sequence[tuple[str, dt.date, Path]], config: HubConfig, span: Span | None
) -> Teams:
    """The rounds to replay, and the latest up to then, which show how the hub asks."""
    dates = sorted({date for _, date, _ in filed})
    first, last = span or (dt.date.max, dt.date.max)
    recent = [date for date in dates if date <= last][-RECENT_ROUNDS:] or dates[:RECENT_ROUNDS]
    tables: dict[str, list[pd.DataFrame]] = {}
    for name, date, path in filed:
        is_wanted = first <= date <= last or date in recent
        if is_wanted and len(table := _read_forecasts(path, config)):
            tables.setdefault(name, []).append(table.assign(_round=pd.Timestamp(date)))
    return {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}


def _read_forecasts(path: Path, config: HubConfig) -> pd.DataFrame:
    """A file's quantile forecasts: its task ids as text, and `_date, _horizon, _level, _value`.

    A hub may leave out the date or the horizon, since each follows from the other.
    """
    table = read_table(path)
    require_columns(table, OUTPUT_COLUMNS, path)
    date = next((name for name in (config.date_column, *DATE_COLUMNS) if name in table), None)
    when = date or ("horizon" if "horizon" in table else DATE_COLUMNS[0])
    require_columns(table, [when], path)
    # Targets such as the season's peak have no date.
    dated = table[when].notna() & ~table[when].isin(["", "NA"])
    table = table[(table["output_type"] == "quantile") & dated]
    ids = [name for name in table if name not in OUTPUT_COLUMNS and not name.startswith("Unnamed")]
    try:
        return pd.DataFrame({name: as_text(table[name]) for name in ids}).assign(
            _date=as_dates(table[date]) if date else pd.NaT,
            _horizon=numbers_in(table["horizon"]) if "horizon" in table else np.nan,
            _level=numbers_in(table["output_type_id"]).round(6),
            _value=numbers_in(table["value"]),
        )
    except EpiarenaError as error:
        raise EpiarenaError(f"{path}: {error}") from None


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

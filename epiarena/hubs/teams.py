"""A hub's teams: their forecasts, which of them is the baseline, and their place in a backtest."""

import datetime as dt
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.entrants.external import on_calendar
from epiarena.evaluation.backtest import Entry
from epiarena.evaluation.external import laid_out
from epiarena.forecasters.base import Task
from epiarena.forecasters.forecast import extrapolated
from epiarena.hubs import folder as hubverse
from epiarena.hubs.config import HubConfig, HubForm
from epiarena.hubs.rounds import Rounds, Span

Teams = dict[str, pd.DataFrame]
"""By model, the rows of `read_submission`, with each one's `_round`."""

# The newest round may hold only those who file early, and the one before may be a holiday.
RECENT_ROUNDS = 3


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
        if is_wanted and len(table := hubverse.read_submission(path, config)):
            tables.setdefault(name, []).append(table.assign(_round=pd.Timestamp(date)))
    return {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}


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


def rows_of(table: pd.DataFrame, task_ids: Mapping[str, str]) -> pd.DataFrame:
    """Those that have these values, in whichever of the columns they fill."""
    for name, value in task_ids.items():
        if name in table:
            table = table[
                (table[name] == value) | table[name].isna() | table[name].isin(["", "NA"])
            ]
    return table


def rivals_of(
    teams: Teams,
    panel: Panel,
    origins: pd.DatetimeIndex,
    form: HubForm,
    task: Task,
    scored: Mapping[str, Sequence[float]],
) -> dict[str, Entry]:
    """Each needs the `scored` levels. Any others of the task, which charts show, are filled in."""
    rounds, rivals = Rounds(panel.calendar, form.round_lag, form.behind), {}
    for name, table in teams.items():
        if not set(form.strata) <= set(table):
            continue
        parts = []
        for target in task.targets:
            own = rows_of(table, form.task_ids[target])
            tidy = {
                "location": hubverse.place_labels(own, form.strata),
                "target": target,
                "origin": rounds.origins(own["_round"]),
                "date": own["_date"],
                "quantile": own["_level"],
                "value": own["_value"],
            }
            dated = on_calendar(pd.DataFrame(tidy), ["date"], panel.calendar)
            values = laid_out(dated, panel, origins, [target], task.horizon, scored[target])
            if tuple(scored[target]) != tuple(task.levels):
                values = extrapolated(values, scored[target], task.levels)
                values = np.clip(values, 0, panel.upper_bound(target))
            parts.append(values)
        if not np.isnan(values := np.concatenate(parts, axis=2)).all():
            rivals[name] = Entry("hub", values)
    return rivals

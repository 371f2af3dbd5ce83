"""Teams' rows that cannot be scored. They are set aside, and the rest of the replay goes on.

The tables are those of `teams.read_teams`. A row's `_fault` says why it is set aside, or is empty.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from epiarena.entrants.external import on_calendar
from epiarena.hubs.config import HubConfig, groups_of, place_labels, rows_of
from epiarena.hubs.rounds import Rounds
from epiarena.hubs.target_data import Observed
from epiarena.reports.common.text import counted, listed

# Quantiles may fall by this share, as rounding can make them.
ROUNDING = 1e-6


def blamed(table: pd.DataFrame, rows: pd.Index, fault: str) -> pd.DataFrame:
    """The table with this fault on those of the `rows` that have none yet."""
    is_new = table.index.isin(rows) & (table["_fault"] == "")
    return table.assign(_fault=table["_fault"].mask(is_new, fault)) if is_new.any() else table


def sound(teams: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    kept = {name: table[table["_fault"] == ""] for name, table in teams.items()}
    return {name: table for name, table in kept.items() if len(table)}


def checked(
    teams: Mapping[str, pd.DataFrame],
    baselines: Sequence[str],
    data: Observed,
    config: HubConfig,
    rounds: Rounds,
) -> dict[str, pd.DataFrame]:
    """With the faults of each target's forecasts. Every row has a date by now."""
    teams = dict(teams)
    for target, ids in data.task_ids.items():
        rows = {name: _on_steps(rows_of(own, ids), rounds) for name, own in sound(teams).items()}
        gap = _usual_gap(rows, baselines)
        bounds = [group.outputs["quantile"].bounds for group in groups_of(config.groups, target)]
        lowest, highest = np.min(bounds), np.max(bounds)
        for name, own in rows.items():
            for at, fault in _faults(own, data.strata, gap, lowest, highest):
                teams[name] = blamed(teams[name], at, fault)
    return teams


def _on_steps(table: pd.DataFrame, rounds: Rounds) -> pd.DataFrame:
    calendar, origins = rounds.calendar, rounds.origins(table["_round"])
    dates = on_calendar(table, ["_date"], calendar)["_date"]
    steps = calendar.offsets(origins, dates)
    is_between = calendar.shift(origins, steps) != dates.to_numpy()
    gaps = table["_horizon"] - steps
    return table.assign(_origin=origins, _step=steps, _is_between=is_between, _gap=gaps)


def _usual_gap(teams: Mapping[str, pd.DataFrame], baselines: Sequence[str]) -> float:
    """A horizon less its date's step, as most files have it. The baseline settles a tie."""
    votes = pd.Series(dtype=float)
    for name, table in teams.items():
        shares = table[~table["_is_between"]].groupby("_file")["_gap"].value_counts(normalize=True)
        weight = 1.01 if name in baselines else 1
        votes = votes.add(weight * shares.groupby("_gap").sum(), fill_value=0)
    return votes.idxmax() if len(votes) else np.nan


def _faults(
    rows: pd.DataFrame, strata: Sequence[str], gap: float, lowest: float, highest: float
) -> Iterator[tuple[pd.Index, str]]:
    """Each check sees only the rows that passed those before it."""
    places = rows.reindex(columns=list(strata))
    for is_bad, fault in (
        (places.isna().any(axis=1), f"no column for {listed(strata)}"),
        (rows["_is_between"], "dates on another weekday than the data's"),
        ((rows["_gap"] - gap).abs() > 0, "dates that disagree with their horizons"),
        (~rows["_value"].between(lowest, highest), f"values outside {lowest:g} to {highest:g}"),
    ):
        yield is_bad.index[is_bad], fault
        rows = rows[~is_bad.loc[rows.index]]
    if rows.empty:
        return

    rows = rows.sort_values("_level", kind="stable")
    forecast = rows.groupby([place_labels(rows, strata), "_origin", "_step"]).ngroup()
    values = rows["_value"]
    differs = values != values.groupby([forecast, rows["_level"]]).transform("first")
    falls = values.groupby(forecast).diff() < -ROUNDING * values.abs()
    for is_bad, fault in (
        (differs, "forecasts that are given twice with different values"),
        (falls, "quantiles that fall as their level rises"),
    ):
        yield rows.index[forecast.isin(forecast[is_bad])], fault


def on_faults(teams: Mapping[str, pd.DataFrame], rounds: pd.DatetimeIndex) -> Iterator[str]:
    """A note for each team and fault in these rounds, with all the files that have it."""
    for table in teams.values():
        bad = table[(table["_fault"] != "") & table["_round"].isin(rounds)]
        for fault, rows in bad.groupby("_fault", sort=False):
            files = listed(list(rows["_file"].unique()), most=None)
            yield f"Warning: set aside {counted(len(rows), 'row')} of {files}: {fault}."

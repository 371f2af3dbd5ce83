"""A file's forecasts at the levels of a backtest, with its samples as paths."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.entrants.external.reading import Filed
from epiarena.errors import EpiarenaError
from epiarena.evaluation.backtest import OWN_QUANTILE_COLUMNS, Entry, check_size
from epiarena.evaluation.external import cells_of_rows
from epiarena.forecasters.base import Task
from epiarena.forecasters.forecast import extrapolated
from epiarena.forecasters.paths import resampled

SERIES = ["at_origin", "at_location", "at_target"]
CELL = [*SERIES, "at_horizon"]
"""A row's place along each axis of an `Entry`."""


@dataclass(frozen=True, eq=False)
class Rival:
    entry: Entry
    own_quantiles: pd.DataFrame
    """The file's quantiles, if their levels are not the run's."""
    note: str
    """How the file was read and is scored."""


def rivals_from(
    filed: Mapping[str, Filed], panel: Panel, origins: pd.DatetimeIndex, task: Task
) -> dict[str, Rival]:
    return {name: _rival(name, own, panel, origins, task) for name, own in filed.items()}


def _rival(name: str, filed: Filed, panel: Panel, origins: pd.DatetimeIndex, task: Task) -> Rival:
    notes = [f"{name} was made elsewhere, so nothing shows that it saw no later data."]
    notes += [*filed.notes, *_on_other_locations(filed.rows, panel)]
    rows = _inside(name, filed, panel, origins, task)
    shape = (len(origins), len(panel.locations), len(task.targets), task.horizon)
    values = np.full((*shape, len(task.levels)), np.nan)
    for target, own in rows.groupby("target"):
        try:
            table = _quantiles(own, np.array(task.levels), panel.upper_bound(str(target)), notes)
        except EpiarenaError as error:
            raise EpiarenaError(f"{name}: {error}") from None
        values[tuple(table.index.to_frame().to_numpy().T)] = table.to_numpy()

    paths, samples = None, rows[rows["kind"] == "sample"]
    if len(samples) and task.paths:
        check_size(panel, task, 1, len(origins))
        paths = _paths(samples, shape, panel, task, notes)
    elif len(samples):
        notes.append("With --paths, its samples would be scored as paths too.")
    quantiles = rows[rows["kind"] == "quantile"]
    if set(quantiles["level"].unique()) == set(task.levels):
        quantiles = quantiles[:0]
    quantiles = quantiles.assign(
        model=name, horizon=quantiles["at_horizon"] + 1, quantile=quantiles["level"]
    )
    entry = Entry(filed.family, values, paths=paths)
    return Rival(entry, quantiles[OWN_QUANTILE_COLUMNS], " ".join(dict.fromkeys(notes)))


def _on_other_locations(rows: pd.DataFrame, panel: Panel) -> Iterator[str]:
    """Where each side has names that the other lacks, they may be "1" and "01"."""
    named = set(rows["location"].dropna().unique())
    theirs, ours = sorted(named - set(panel.locations)), sorted(set(panel.locations) - named)
    if theirs and ours:
        yield (
            f"It has locations that the data lack ({', '.join(theirs[:3])}), and lacks some of "
            f"theirs ({', '.join(ours[:3])}). Check that the names agree."
        )


def _inside(
    name: str, filed: Filed, panel: Panel, origins: pd.DatetimeIndex, task: Task
) -> pd.DataFrame:
    """The rows that belong to the backtest, each once, with their `CELL`."""
    cells = cells_of_rows(filed.rows, panel, origins, task.targets, task.horizon)
    rows = filed.rows.assign(**dict(zip(CELL, cells, strict=True)))
    rows = rows[(cells >= 0).all(axis=0) & rows["value"].notna()]
    if rows.empty:
        reason = _mismatch(filed.rows, panel, origins, task)
        raise EpiarenaError(f"No forecast in {name} matches this backtest. {reason}")
    key = [*CELL, "kind", "level", "sample"]
    rows = rows.drop_duplicates([*key, "value"])
    if (is_repeated := rows.duplicated(key)).any():
        row = rows[is_repeated].iloc[0]
        raise EpiarenaError(
            f"{name}: There are two forecasts of {row['target']} in {row['location']} on "
            f"{row['date']:%Y-%m-%d} from {row['origin']:%Y-%m-%d}. Keep one of them, or tell "
            f"them apart by a column 'model' or 'sample'. {' '.join(filed.notes)}".strip()
        )
    return rows


def _mismatch(rows: pd.DataFrame, panel: Panel, origins: pd.DatetimeIndex, task: Task) -> str:
    for column, ours in (("target", task.targets), ("location", panel.locations)):
        if not rows[column].isin(ours).any():
            theirs = ", ".join(map(repr, rows[column].unique()[:4]))
            return (
                f"Its {column}s are {theirs}, and the data's are "
                f"{', '.join(map(repr, ours[:4]))}. Use the same names in both."
            )
    first, last = rows["origin"].min(), rows["origin"].max()
    theirs = f"Its origins run from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
    if first >= panel.dates[-1]:
        return f"{theirs}, and the data end on {panel.dates[-1]:%Y-%m-%d}. Give later data."
    for column in ("origin", "date"):
        day, ours = rows[column].iloc[0], panel.dates[0]
        if panel.calendar.shift(ours, panel.calendar.offsets(ours, day))[0] != day:
            return f"Its {column}s are {day:%A}s. Date each week by its {ours:%A}, as the data do."
    if not rows["origin"].isin(origins).any():
        return (
            f"{theirs}, and none is among the backtest's, {origins[0]:%Y-%m-%d} to "
            f"{origins[-1]:%Y-%m-%d}. Give data for those dates, and leave out --origins, --step "
            "and --first-origin."
        )
    return f"It has no value within the horizon of {task.horizon}. Give values, or a longer one."


def _quantiles(rows: pd.DataFrame, levels: Array, bound: float, notes: list[str]) -> pd.DataFrame:
    """One target's forecasts by `CELL` and level: from quantiles, or samples, or else points."""
    kinds = {str(kind): own.set_index(CELL) for kind, own in rows.groupby("kind")}
    centre = next((kinds[kind]["value"] for kind in ("median", "point") if kind in kinds), None)
    if "quantile" in kinds:
        table = kinds["quantile"].set_index("level", append=True)["value"].unstack()
        if 0.5 not in table and centre is not None:
            table = _with_centre(table, centre)
            if "median" not in kinds:
                notes.append("Its mean or point forecast stands for its median.")
        return _at_levels(table, levels, bound, notes)
    if "sample" in kinds:
        samples = kinds["sample"]["value"].clip(0, bound).groupby(CELL)
        notes.append(f"Its quantiles are those of its {_span(samples.size())} samples.")
        return samples.quantile(levels).unstack()
    assert centre is not None
    return _at_levels(centre.to_frame(0.5), levels, bound, notes)


def _with_centre(table: pd.DataFrame, centre: pd.Series) -> pd.DataFrame:
    """The mean of a skewed forecast may lie outside its narrowest interval. A median cannot."""
    below, above = table.loc[:, :0.5].max(axis=1), table.loc[:, 0.5:].min(axis=1)
    table = table.copy()
    table[0.5] = centre.reindex(table.index).clip(below, above)
    return table.sort_index(axis=1)


def _at_levels(table: pd.DataFrame, levels: Array, bound: float, notes: list[str]) -> pd.DataFrame:
    """Levels that a file lacks are filled in just as a model's are, in `Forecast.completed`."""
    whole = table.reindex(columns=levels).dropna()
    if len(whole):
        if lacking := len(table) - len(whole):
            notes.append(f"Forecasts that lack some of its levels are not scored: {lacking:,}.")
        return whole
    given, filled = table.to_numpy(), np.empty((len(table), len(levels)))
    patterns, pattern_of = np.unique(~np.isnan(given), axis=0, return_inverse=True)
    for at, has in enumerate(patterns):
        own, alike = table.columns.to_numpy(dtype=float)[has], pattern_of.ravel() == at
        values = given[alike][:, has]
        if own.tolist() == [0.5]:
            filled[alike] = values
            which = "It has no intervals, so" if alike.all() else "Where it has no intervals,"
            notes.append(f"{which} its WIS is its MAE.")
            continue
        if len(own) == 1:
            raise EpiarenaError(f"A forecast has only the level {own[0]:g}. Add its median.")
        if (np.diff(values) < 0).any():
            notes.append("Some of its quantiles were out of order, and are sorted.")
        filled[alike] = np.clip(extrapolated(np.sort(values), own, levels), 0, bound)
    if len(table.columns) > 1:
        notes.append(
            f"It gives {_span(table.count(axis=1))} quantile levels, from {table.columns[0]:g} to "
            f"{table.columns[-1]:g}. It is scored on the same {len(levels)} as every model, with "
            "the others filled in as a normal distribution's would lie."
        )
    return pd.DataFrame(filled, table.index)


def _paths(
    samples: pd.DataFrame, shape: tuple[int, ...], panel: Panel, task: Task, notes: list[str]
) -> Array | None:
    """An id joins a location's dates. Ids that locations share join them too."""
    paths, counts, unjoined = np.full((*shape, task.paths), np.nan), [], 0
    ids, steps = pd.factorize(samples["sample"])[0], samples["at_horizon"].to_numpy()
    values = samples["value"].to_numpy()
    for series, rows in samples.groupby(SERIES).indices.items():
        (dates, date), (names, path) = (
            np.unique(own[rows], return_inverse=True) for own in (steps, ids)
        )
        if len(rows) < len(dates) * len(names):
            unjoined += 1
            continue
        own = np.empty((len(dates), len(names)))
        own[date, path] = np.clip(values[rows], 0, panel.upper_bound(task.targets[series[2]]))
        paths[series][dates] = resampled(own, task.paths, task.seed)
        counts.append(len(names))
    if unjoined:
        notes.append(f"Forecasts with no paths, as their ids differ between dates: {unjoined:,}.")
    if counts:
        notes.append(f"Its {task.paths:,} paths are drawn from its {_span(counts)} samples.")
    return paths if counts else None


def _span(counts: pd.Series | list[int]) -> str:
    least, most = min(counts), max(counts)
    return f"{most:,}" if least == most else f"{least:,} to {most:,}"

"""From the table that a program wrote to a Forecast. A fault in one series costs only that one."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.entrants.programs.running import Workspace
from epiarena.errors import CannotForecast, describe
from epiarena.forecasters.adapters.gathered import Piece, gathered
from epiarena.forecasters.base import Task
from epiarena.forecasters.forecast import LEVELS, Forecast

Reasons = Mapping[tuple[str, str], str]


class Malformed(Exception):
    """What is wrong with the output, worded to follow "The program's output"."""


@contextmanager
def explained(space: Workspace) -> Iterator[None]:
    try:
        yield
    except Malformed as fault:
        raise CannotForecast(_reason(fault, space)) from None


def read_output(path: Path) -> pd.DataFrame:
    """All as text, since a place may be called "01" or "NA"."""
    if not path.is_file():
        raise Malformed(f"is missing: it wrote no {path.name}")
    try:
        return pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    except ValueError as error:
        raise Malformed(f"is not a CSV table ({describe(error)[:200]})") from None


def require(table: pd.DataFrame, columns: Iterable[str]) -> None:
    for column in columns:
        if column not in table:
            found = ", ".join(table.columns[:10])
            raise Malformed(f"has no column '{column}'. Its columns are: {found:.200}")


def forecast_from(
    table: pd.DataFrame, history: Panel, task: Task, refused: Reasons, space: Workspace
) -> Forecast:
    """`table` has `location, target, horizon, value`, and perhaps `quantile` or `sample`."""
    if "quantile" in table and "sample" in table:
        raise Malformed("has both 'quantile' and 'sample'. Give one of them")
    numeric = [name for name in ("horizon", "quantile", "value") if name in table]
    table = table.assign(**{name: pd.to_numeric(table[name], errors="coerce") for name in numeric})
    wanted = table[table["horizon"].isin(range(1, task.horizon + 1))]
    by_series = dict(iter(wanted.groupby(["location", "target"])))
    pieces, failures = [], dict(refused)
    for (row, location), (column, target) in product(
        enumerate(history.locations), enumerate(task.targets)
    ):
        if (location, target) in refused:
            continue
        try:
            if (location, target) not in by_series:
                raise Malformed("has no row for this place and target on the dates asked for")
            pieces.append(_piece(by_series[location, target], slice(row, row + 1), column, task))
        except Malformed as fault:
            failures[location, target] = _reason(fault, space)
    return gathered(pieces, history, task, failures)


def _reason(fault: Malformed, space: Workspace) -> str:
    return f"The program's output {fault}.{space.last_words}"


def _piece(own: pd.DataFrame, rows: slice, column: int, task: Task) -> Piece:
    form = next((name for name in ("quantile", "sample") if name in own), "point")
    own = own.assign(point=0)
    if not np.isfinite(own["value"]).all():
        raise Malformed("has a value that is not a finite number")
    if form == "quantile":
        if not own["quantile"].between(0, 1).all():
            raise Malformed("has a quantile level that is not a number from 0 to 1")
        own = own.assign(quantile=own["quantile"].round(6))
    if own.duplicated(["horizon", form]).any():
        raise Malformed(f"has more than one row for a date's {form}")
    grid = own.pivot(index="horizon", columns=form, values="value")
    if len(grid) < task.horizon:
        raise Malformed(f"has only {len(grid)} of the {task.horizon} dates asked for")
    values = grid.to_numpy(dtype=float)[None]
    if np.isnan(values).any():
        raise Malformed(f"does not have the same {form}s on every date")
    if form == "quantile":
        return Piece(rows, column, np.sort(values, axis=-1), tuple(grid.columns.astype(float)))
    quantiles = np.moveaxis(np.quantile(values, LEVELS, axis=-1), 0, -1)
    return Piece(rows, column, quantiles, paths=values if form == "sample" and task.paths else None)

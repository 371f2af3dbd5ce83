"""Forecasts made elsewhere, laid out like a backtest's own."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError
from epiarena.forecasters.forecast import LEVELS


def cells_of_rows(
    table: pd.DataFrame,
    panel: Panel,
    origins: pd.DatetimeIndex,
    targets: Sequence[str],
    horizon: int,
) -> Array:
    """Each row's place among the origins, locations, targets and horizons; -1 if it has none."""
    steps = panel.calendar.offsets(table["origin"], table["date"])
    steps[panel.calendar.shift(table["origin"], steps) != table["date"].to_numpy()] = 0
    return np.stack(
        [
            origins.get_indexer(table["origin"]),
            pd.Index(panel.locations).get_indexer(table["location"]),
            pd.Index(targets).get_indexer(table["target"]),
            pd.Index(np.arange(1, horizon + 1)).get_indexer(steps),
        ]
    )


def laid_out(
    table: pd.DataFrame,
    panel: Panel,
    origins: pd.DatetimeIndex,
    targets: Sequence[str],
    horizon: int,
    levels: Sequence[float] | Array = LEVELS,
) -> Array:
    """From `location, target, origin, date, quantile, value` to the values of an `Entry`.

    Rows outside the backtest are passed over, and so is a forecast that lacks a level.
    """
    level = pd.Index(levels).get_indexer(table["quantile"].astype(float).round(6))
    cells = np.vstack([cells_of_rows(table, panel, origins, targets, horizon), level])
    inside = (cells >= 0).all(axis=0)
    given, cells = table["value"].to_numpy(dtype=float)[inside], cells[:, inside]
    values = np.full(
        (len(origins), len(panel.locations), len(targets), horizon, len(levels)), np.nan
    )
    values[tuple(cells)] = given
    if (differs := (values[tuple(cells)] != given) & ~np.isnan(given)).any():
        row = table[inside][differs].iloc[0]
        raise EpiarenaError(
            f"There are two forecasts of {row['target']} in {row['location']} on "
            f"{row['date']:%Y-%m-%d} from {row['origin']:%Y-%m-%d}. Keep one of them."
        )
    values[np.isnan(values).any(axis=-1)] = np.nan
    return values

"""A user's file of forecasts made elsewhere."""

from pathlib import Path

import numpy as np
import pandas as pd

from epiarena.data.tables import as_dates, numbers_in, read_table, require_columns
from epiarena.errors import EpiarenaError


def read_forecast_file(path: Path) -> pd.DataFrame:
    """The columns `origin, date, value`, and any of `model, location, target, quantile`."""
    table = read_table(path)
    table.columns = table.columns.str.strip().str.lower()
    require_columns(table, ["origin", "date", "value"], path)
    try:
        columns = {
            name: table[name].astype(str)
            for name in ("model", "location", "target")
            if name in table
        }
        columns |= {name: as_dates(table[name]) for name in ("origin", "date")}
        columns |= {
            name: numbers_in(table[name]) for name in ("quantile", "value") if name in table
        }
    except EpiarenaError as error:
        raise EpiarenaError(f"{path}: {error}") from None
    tidy = pd.DataFrame(columns)
    if len(known := np.flatnonzero(tidy["date"] <= tidy["origin"])):
        raise EpiarenaError(
            f"{path}, line {known[0] + 2}: the date is not after the origin. The origin is the "
            "last date that the model saw."
        )
    return tidy

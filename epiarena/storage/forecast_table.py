"""forecasts.parquet: between the long table on disk and the dense arrays in memory."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from epiarena.data.types import Array
from epiarena.evaluation.backtest import Backtest
from epiarena.storage.atomic import replacing

SCHEMA = pa.schema(
    {
        "model": pa.string(),
        "location": pa.string(),
        "target": pa.string(),
        "origin": pa.timestamp("us"),
        "date": pa.timestamp("us"),
        "horizon": pa.int32(),
        "quantile": pa.float64(),
        "value": pa.float64(),
    }
)
# Rows go through memory this many at a time; a large run has tens of millions.
CHUNK_ROWS = 500_000


def write_forecasts(path: Path, result: Backtest) -> None:
    origins = result.origins.to_numpy().astype("datetime64[us]")
    calendar, levels = result.truth.calendar, result.levels
    dates = np.stack([calendar.shift(origins, 1 + at) for at in range(result.horizon)], axis=1)
    with (
        replacing(path) as scratch,
        pq.ParquetWriter(scratch, SCHEMA, use_dictionary=SCHEMA.names[:-1]) as writer,
    ):
        for name, entry in result.entries.items():
            made = np.argwhere(~np.isnan(entry.values[..., 0]))
            for cells in np.array_split(made, 1 + len(made) * len(levels) // CHUNK_ROWS):
                origin, location, target, ahead = np.repeat(cells.T, len(levels), axis=1)
                columns = [
                    pa.repeat(name, len(origin)),
                    pa.array(result.truth.locations).take(location),
                    pa.array(result.targets).take(target),
                    origins[origin],
                    dates[origin, ahead],
                    (ahead + 1).astype(np.int32),
                    np.tile(levels, len(cells)),
                    entry.values[tuple(cells.T)].ravel(),
                ]
                writer.write_table(pa.table(columns, schema=SCHEMA))


def read_forecasts(
    path: Path,
    models: Sequence[str],
    origins: pd.DatetimeIndex,
    locations: Sequence[str],
    targets: Sequence[str],
    horizon: int,
    levels: Sequence[float],
) -> Array:
    """Indexed by model, origin, location, target, horizon and level."""
    shape = (len(models), len(origins), len(locations), len(targets), horizon, len(levels))
    values = np.full(shape, np.nan)
    axes = {"model": models, "origin": origins, "location": locations, "target": targets}
    axes |= {"horizon": range(1, horizon + 1), "quantile": levels}
    known = {name: pa.array(list(axis), SCHEMA.field(name).type) for name, axis in axes.items()}
    for batch in pq.ParquetFile(path).iter_batches(CHUNK_ROWS):
        cell = [pc.index_in(batch[name], axis).to_numpy() for name, axis in known.items()]
        values[tuple(cell)] = batch["value"].to_numpy()
    return values

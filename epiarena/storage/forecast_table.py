"""forecasts.parquet and paths.parquet: between long tables on disk and dense arrays in memory."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.evaluation.backtest import Backtest
from epiarena.storage.atomic import replacing

NAMES = ("model", "location", "target")
# Rows go through memory this many at a time; a large run has tens of millions.
CHUNK_ROWS = 500_000


@dataclass(frozen=True, eq=False)
class Layout:
    """The axes of each model's array: origin, location, target, horizon, and level or path."""

    origins: pd.DatetimeIndex
    panel: Panel
    targets: Sequence[str]
    horizon: int
    column: str
    """The last axis: "quantile" or "path"."""
    labels: Array

    def chunks(self, arrays: Mapping[str, Array]) -> Iterator[pa.Table]:
        """The rows that have a value. There is always a chunk, if only an empty one."""
        origins, width = self.origins.to_numpy().astype("datetime64[us]"), len(self.labels)
        shift = self.panel.calendar.shift
        dates = np.stack([shift(origins, 1 + at) for at in range(self.horizon)], axis=1)
        for model, values in enumerate(arrays.values()):
            made = np.argwhere(~np.isnan(values[..., 0])).astype(np.int32)
            for cells in np.array_split(made, 1 + len(made) * width // CHUNK_ROWS):
                origin, location, target, ahead = cells.T
                each_cell = {
                    "model": _named(np.full(len(cells), model, np.int32), list(arrays)),
                    "location": _named(location, self.panel.locations),
                    "target": _named(target, self.targets),
                    "origin": origins[origin],
                    "date": dates[origin, ahead],
                    "horizon": ahead + 1,
                }
                rows = pa.table(each_cell).take(np.arange(len(cells)).repeat(width))
                rows = rows.append_column(self.column, [np.tile(self.labels, len(cells))])
                yield rows.append_column("value", [values[tuple(cells.T)].ravel()])

    def write(self, path: Path, arrays: Mapping[str, Array]) -> None:
        chunks = self.chunks(arrays)
        first = next(chunks)
        # Without Arrow's own schema, the names are read back as plain text.
        options = {"store_schema": False, "use_dictionary": first.column_names[:-1]}
        with replacing(path) as scratch, pq.ParquetWriter(scratch, first.schema, **options) as file:
            file.write_table(first)
            for chunk in chunks:
                file.write_table(chunk)

    def frame(self, arrays: Mapping[str, Array]) -> pd.DataFrame:
        table = pa.concat_tables(self.chunks(arrays))
        plain = [own.with_type(pa.string()) if own.name in NAMES else own for own in table.schema]
        return table.cast(pa.schema(plain)).to_pandas()

    def read(self, path: Path, models: Sequence[str]) -> dict[str, Array]:
        axes = {"model": models, "origin": self.origins, "location": self.panel.locations}
        axes |= {"target": self.targets, "horizon": range(1, self.horizon + 1)}
        axes |= {self.column: self.labels}
        values, file = np.full([len(axis) for axis in axes.values()], np.nan), pq.ParquetFile(path)
        schema = file.schema_arrow
        known = {name: pa.array(list(axis), schema.field(name).type) for name, axis in axes.items()}
        for batch in file.iter_batches(CHUNK_ROWS):
            cell = [pc.index_in(batch[name], axis).to_numpy() for name, axis in known.items()]
            values[tuple(cell)] = batch["value"].to_numpy()
        return dict(zip(models, values, strict=True))


def _named(codes: Array, names: Sequence[str]) -> pa.DictionaryArray:
    return pa.DictionaryArray.from_arrays(codes, pa.array(names, pa.string()))


def quantile_layout(result: Backtest) -> Layout:
    axes = (result.origins, result.truth, result.targets, result.horizon)
    return Layout(*axes, "quantile", np.array(result.levels))


def path_layout(result: Backtest, count: int) -> Layout:
    axes = (result.path_origins, result.truth, result.targets, result.horizon)
    return Layout(*axes, "path", np.arange(1, count + 1, dtype=np.int32))


def forecasts_table(result: Backtest) -> pd.DataFrame:
    """The content of forecasts.parquet."""
    return quantile_layout(result).frame({name: own.values for name, own in result.entries.items()})


def paths_table(result: Backtest) -> pd.DataFrame:
    """The content of paths.parquet. The backtest must have paths."""
    return path_layout(result, result.path_count).frame(result.paths)

"""Tables with a fixed layout, as hubs and files of forecasts have. Nothing is inferred."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from epiarena.data.from_frame import as_numbers
from epiarena.errors import EpiarenaError, describe, suggest


def read_table(path: Path) -> pd.DataFrame:
    try:
        if path.suffix == ".parquet":
            return pd.read_parquet(path, partitioning=None)
        if path.suffix == ".arrow":
            return pd.read_feather(path)
        # As text, so that "01" keeps its zero and Namibia stays "NA".
        return pd.read_csv(path, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    except (ValueError, OSError) as error:
        raise EpiarenaError(f"Cannot read {path} ({describe(error)}). Mend or remove it.") from None


def require_columns(table: pd.DataFrame, columns: Sequence[str], path: Path) -> None:
    for column in columns:
        if column not in table:
            raise EpiarenaError(f"{path} has no column '{column}'. {suggest(column, table)}")


def numbers_in(column: pd.Series) -> np.ndarray:
    return as_numbers(column.mask(column.isin(["", "NA", "NaN"])))

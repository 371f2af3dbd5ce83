"""Files of forecasts made elsewhere, as entries in a backtest."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from epiarena.data.calendar import MONTHLY, Calendar
from epiarena.data.panel import Panel
from epiarena.data.suffixes import has_suffix
from epiarena.entrants.catalogue import MODELS
from epiarena.entrants.forecast_files import read_forecast_file
from epiarena.errors import EpiarenaError
from epiarena.evaluation.backtest import Entry
from epiarena.evaluation.external import laid_out
from epiarena.forecasters.base import Task


def is_forecast_file(name: str) -> bool:
    return has_suffix(name, ".csv", ".parquet")


def rival_label(path: Path) -> str:
    """A file never takes a built-in model's name, or it would stand in for that model."""
    return path.name if path.stem in MODELS else path.stem


def on_calendar(table: pd.DataFrame, columns: Sequence[str], calendar: Calendar) -> pd.DataFrame:
    """Others may date a month by any of its days. Here it is dated by its first."""
    if calendar != MONTHLY:
        return table
    return table.assign(
        **{name: table[name].dt.to_period("M").dt.start_time.dt.as_unit("us") for name in columns}
    )


def read_rivals(names: Iterable[str], home: Path, calendar: Calendar) -> dict[str, pd.DataFrame]:
    """Each model in the files among `names`: by its `model` column, or else the file's name."""
    tables = {}
    for path in (home / name for name in names if is_forecast_file(name)):
        table = on_calendar(read_forecast_file(path), ["origin", "date"], calendar)
        for model, own in table.groupby("model") if "model" in table else [("", table)]:
            label = f"{path.stem}/{model}" if model else rival_label(path)
            if label in tables:
                raise EpiarenaError(f"Two files of forecasts are called '{label}'. Rename one.")
            tables[label] = own
    return tables


def rival_entries(
    tables: Mapping[str, pd.DataFrame],
    panel: Panel,
    origins: pd.DatetimeIndex,
    task: Task,
) -> dict[str, Entry]:
    entries, targets = {}, task.targets
    for name, table in tables.items():
        for column, choices in (("location", panel.locations), ("target", targets)):
            if column not in table:
                if len(choices) > 1:
                    raise EpiarenaError(f"{name} does not say which {column}. Add that column.")
                table = table.assign(**{column: choices[0]})
        if "quantile" not in table:
            table = table.merge(pd.DataFrame({"quantile": task.levels}), how="cross")
        try:
            values = laid_out(table, panel, origins, targets, task.horizon, task.levels)
        except EpiarenaError as error:
            raise EpiarenaError(f"{name}: {error}") from None
        if np.isnan(values).all():
            raise EpiarenaError(
                f"No forecast in {name} matches this backtest. It needs origins among "
                f"{origins[0]:%Y-%m-%d} to {origins[-1]:%Y-%m-%d}, the data's own names such as "
                f"'{panel.locations[0]}' and '{targets[0]}', and either no quantile column or all "
                f"{len(task.levels)} levels: {', '.join(map(str, task.levels))}."
            )
        entries[name] = Entry("external", values)
    return entries


def rival_notes(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    return [
        f"{name} was made elsewhere, so nothing shows that it saw no later data."
        + " It has no intervals, so its WIS is its MAE." * ("quantile" not in table)
        for name, table in tables.items()
    ]

"""From a dataset's definition to its Panel, by way of one tidy table.

The table has `location`, `date`, a column for each series, and perhaps `as_of` and `population`.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from importlib import import_module

import pandas as pd

from epiarena.data.datasets.definition import Dataset, File
from epiarena.data.datasets.download import fetch, r_table
from epiarena.data.panel import Panel
from epiarena.data.reader.cells.files import open_sheet
from epiarena.data.reader.cells.numbers import read_numbers
from epiarena.data.reader.columns.keys import chosen_rows
from epiarena.data.reader.reading import read_counts
from epiarena.data.reader.sheet import Log, Sheet
from epiarena.data.tables import KEYS, as_dates
from epiarena.errors import EpiarenaError, suggest

PERIODS = {"week": "W-SUN", "epi-week": "W-SAT", "month": "MS"}


def load(dataset: Dataset) -> Panel:
    if dataset.code:
        rows = function_named(dataset.code)(dataset)
    else:
        rows = _joined(dataset, [_read(dataset, file) for file in dataset.files.values()])
    rows = _kept(dataset, rows)
    population = _population(dataset, rows)
    rows = rows.drop(columns="population", errors="ignore")
    if dataset.sum_by:
        rows = _summed(dataset, rows, PERIODS[dataset.sum_by])
    panel = Panel.from_frame(rows, population=population, kinds=dataset.kinds, name=dataset.name)
    panel = panel.in_country(dataset.country)
    credit = [f"Source: {dataset.credit}"] if dataset.credit else []
    return replace(panel, notes=(*credit, *dataset.notes), simulated=dataset.simulated)


def function_named(name: str) -> Callable[..., pd.DataFrame]:
    module, _, function = name.partition(".")
    return getattr(import_module(f"{__package__}.{module}"), function)


def _sheet(dataset: Dataset, file: File) -> Sheet:
    names = file.columns if isinstance(file.columns, dict) else {n: n for n in file.columns}
    source = r_table(dataset, file) if file.is_from_r else fetch(dataset, file)
    if isinstance(source, pd.DataFrame) and names and set(names.values()) <= set(source):
        source = source[list(names.values())]  # Hundreds of other columns would take seconds.
    sheet = replace(open_sheet(source, file, Log()), source=file.name)
    sheet = sheet.without(map(sheet.column, file.leave_out))
    if not names:
        return sheet
    cells = sheet.cells[list(map(sheet.column, names.values()))]
    return replace(sheet, cells=cells.set_axis(list(names), axis=1))


def _read(dataset: Dataset, file: File) -> pd.DataFrame:
    """Every kind is given, so the reader guesses none. The dataset has notes of its own."""
    kinds = {theirs: dataset.kinds.get(ours, "new") for ours, theirs in file.series.items()}
    hints = file.model_copy(update={"kinds": kinds})
    counts = read_counts(_sheet(dataset, file), dataset.name, list(kinds), hints, Log())
    found = dict(zip(kinds, counts.targets, strict=True))
    series = {ours: counts.table[found[theirs]] for ours, theirs in file.series.items()}
    rows = pd.DataFrame(series).reset_index()
    rows["date"] += pd.Timedelta(days=file.shift_days)
    # Unless it is asked for, a column called population may be that of a sample.
    if file.population:
        people = counts.population
        rows["population"] = rows["location"].map(people) if isinstance(people, Mapping) else people
    return rows.assign(location=file.place) if file.place else rows


def _joined(dataset: Dataset, tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Files may hold other places, other dates or other series."""
    if len(tables) == 1:
        return tables[0]
    rows = pd.concat(tables, ignore_index=True)
    cells = rows.groupby([key for key in KEYS if key in rows], dropna=False)
    for name, differs in (cells.nunique() > 1).items():
        if differs.any():
            location, date, *_ = differs.idxmax()
            raise EpiarenaError(
                f"{dataset.path.name}: two files differ on '{name}' for {location} on "
                f"{date:%Y-%m-%d}. Leave out one of the rows with 'where'."
            )
    return cells.first().reset_index()


def _kept(dataset: Dataset, rows: pd.DataFrame) -> pd.DataFrame:
    rows = rows.assign(
        location=rows["location"].replace(dataset.rename), date=as_dates(rows["date"])
    )
    if dataset.start:
        rows = rows[rows["date"] >= pd.Timestamp(dataset.start)]
    if dataset.end:
        rows = rows[rows["date"] <= pd.Timestamp(dataset.end)]
    present = set(rows["location"].unique())
    for location in dataset.locations:
        if location not in present:
            raise EpiarenaError(
                f"{dataset.path.name}: the data have no location '{location}'. "
                f"{suggest(location, sorted(present))}"
            )
    return rows[rows["location"].isin(dataset.locations)] if dataset.locations else rows


def _population(dataset: Dataset, rows: pd.DataFrame) -> float | Mapping[str, float] | None:
    if file := dataset.populations:
        sheet, _ = chosen_rows(_sheet(dataset, file), file.where, Log())
        people = read_numbers(sheet, sheet.column(str(file.population)), file.decimal, Log())
        places = pd.Series(sheet[sheet.column(str(file.location))]).replace(dataset.rename)
        if places.duplicated().any():
            raise EpiarenaError(
                f"{file.name} has several populations for {places[places.duplicated()].iloc[0]}. "
                "Choose one row for each location with 'where'."
            )
        return dict(zip(places, people, strict=True))
    if "population" in rows:  # The earliest figure, which no origin is too early to know.
        return rows.sort_values("date").groupby("location")["population"].first().to_dict()
    return dataset.population


def _summed(dataset: Dataset, rows: pd.DataFrame, period: str) -> pd.DataFrame:
    """The sum of the rows that a period has. It is missing if one of their values is."""
    if "as_of" in rows or set(dataset.kinds.values()) - {"new"}:
        raise EpiarenaError(
            f"{dataset.path.name}: only new counts without versions add up. Leave out 'sum_by'."
        )
    periods = rows.groupby(["location", pd.Grouper(key="date", freq=period)])
    is_whole = periods.count().eq(periods.size(), axis=0)
    return periods.sum().where(is_whole).reset_index()

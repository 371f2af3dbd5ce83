"""A Panel on disk: its description as JSON, and its series as a long table."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import BaseModel

from epiarena.data.panel import Panel
from epiarena.data.spans import Reports
from epiarena.data.types import Kind, Measure
from epiarena.storage.atomic import write_parquet

OBSERVATIONS, REPORTS = "observations.parquet", "reports.parquet"


class PanelRecord(BaseModel, frozen=True):
    """All of a panel but its arrays. A field with a default is absent from some stored runs."""

    name: str
    label: str = ""
    simulated: bool
    versions: int = 0
    period: int
    locations: tuple[str, ...]
    population: tuple[float | None, ...] = ()
    series: tuple[str, ...]
    kinds: dict[str, Kind]
    roles: dict[str, str]
    notes: tuple[str, ...] = ()
    measures: dict[str, Measure] = {}
    keys: dict[str, tuple[str, ...]] = {}
    incomplete: int = 0
    place_names: dict[str, str] = {}
    countries: dict[str, str] = {}
    parents: dict[str, str] = {}
    reports: tuple[str, ...] = ()
    """The series that are also kept as they were published."""

    @classmethod
    def of(cls, panel: Panel) -> "PanelRecord":
        return cls(
            **{name: getattr(panel, name) for name in (*_AS_THEY_ARE, "label")},
            versions=len(panel.versions or ()),
            population=tuple(None if np.isnan(size) else size for size in panel.population),
            series=tuple(panel.series),
            reports=tuple(panel.reports),
        )

    def panel(self, **arrays: Any) -> Panel:
        """The panel, given its dates, its series and any other arrays."""
        arrays.setdefault("population", np.array(self.population, dtype=float))
        return Panel(**{name: getattr(self, name) for name in _AS_THEY_ARE}, **arrays)


_AS_THEY_ARE = (
    *("name", "simulated", "period", "locations", "kinds", "roles", "notes"),
    *("measures", "keys", "incomplete", "place_names", "countries", "parents"),
)


def write_observations(folder: Path, panel: Panel) -> None:
    write_parquet(folder / OBSERVATIONS, panel.to_frame())
    if panel.reports:
        tables = [_reports_table(panel, name) for name in panel.reports]
        write_parquet(folder / REPORTS, pd.concat(tables, ignore_index=True))


def _reports_table(panel: Panel, name: str) -> pd.DataFrame:
    reports = panel.reports[name]
    dates = panel.calendar.shift(panel.dates[-1], np.arange(1 - reports.values.shape[1], 1))
    index = pd.MultiIndex.from_product(
        [panel.locations, dates, [name]], names=["location", "date", "series"]
    )
    columns = {"value": reports.values.ravel(), "covers": reports.covers.ravel().astype(int)}
    return pd.DataFrame(columns, index=index).reset_index()


def _read_reports(folder: Path, record: PanelRecord) -> dict[str, Reports]:
    if not record.reports:
        return {}
    shape = (len(record.locations), -1)
    return {
        str(name): Reports(*(own[part].to_numpy().reshape(shape) for part in ("value", "covers")))
        for name, own in pd.read_parquet(folder / REPORTS).groupby("series", sort=False)
    }


def read_observations(folder: Path, record: PanelRecord) -> Panel:
    table = pd.read_parquet(folder / OBSERVATIONS)
    wide = table.pivot(index="location", columns=["series", "date"], values="value")
    wide = wide.loc[list(record.locations)]
    return record.panel(
        dates=pd.DatetimeIndex(table["date"].unique()),
        series={name: wide[name].to_numpy() for name in record.series},
        reports=_read_reports(folder, record),
    )

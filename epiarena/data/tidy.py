"""From a tidy table to a Panel: the calendar, and running totals turned into new counts."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from epiarena.data.panel import Array, Kind, Panel
from epiarena.errors import EpiarenaError, suggest

COLUMN_KINDS = ("new", "cumulative", "level", "covariate", "known-ahead")
MAX_YEARS = 150
MAX_CELLS = 100_000_000


def panel_from_frame(
    frame: pd.DataFrame,
    population: float | Mapping[str, float] | None,
    kinds: Mapping[str, str],
    name: str,
) -> Panel:
    """See `Panel.from_frame`. The table has been `checked`."""
    columns = [column for column in frame.columns if column not in ("date", "location")]
    rows, locations = pd.factorize(frame["location"], sort=True)
    calendar, period = _calendar(pd.DatetimeIndex(frame["date"]), len(locations) * len(columns))
    cells = (rows, calendar.get_indexer(frame["date"]))

    grids = {}
    for column in columns:
        grids[column] = np.full((len(locations), len(calendar)), np.nan)
        grids[column][cells] = as_numbers(frame[column])
    ahead = {c: grids.pop(c) for c in columns if kinds.get(c) == "known-ahead"}
    if not grids or all(np.isnan(grid).all() for grid in grids.values()):
        raise EpiarenaError("The table has no counts. Add a column of numbers beside the dates.")
    # Rows that only announce a covariate are not part of the observed calendar.
    seen = np.any([~np.isnan(grid).all(axis=0) for grid in grids.values()], axis=0)
    stop = int(np.flatnonzero(seen)[-1]) + 1
    series = {column: grid[:, :stop] for column, grid in grids.items()}

    other: tuple[Kind, ...] = ("level", "covariate")
    panel = Panel(
        dates=calendar[:stop],
        locations=tuple(locations),
        series=series,
        population=_populations(population, tuple(locations)),
        period=period,
        kinds={column: kind for column in series for kind in other if kinds.get(column) == kind},
        known_ahead=ahead,
        name=name,
    )
    return with_counts(panel, series, [c for c in series if kinds.get(c) == "cumulative"])


def with_counts(panel: Panel, reported: Mapping[str, Array], cumulative: Iterable[str]) -> Panel:
    """The panel with these values, of which the `cumulative` ones are running totals."""
    totals = {name: reported_totals(reported[name]) for name in cumulative}
    differences = {name: new_counts(total) for name, total in totals.items()}
    return replace(panel, series={**reported, **differences}, totals=totals)


def reported_totals(totals: Array) -> Array:
    """A total that drops to zero has stopped being reported: that is missing, not zero."""
    has_risen = np.fmax.accumulate(totals, axis=1) > 0
    return np.where(has_risen & (totals == 0), np.nan, totals)


def new_counts(totals: Array) -> Array:
    """Differences of a running total; missing on the first date and after a gap.

    Spreading a gap's total over its dates would move later knowledge before an origin.
    """
    first = np.where(totals[:, :1] == 0, 0.0, np.nan)
    return np.concatenate([first, np.diff(totals, axis=1)], axis=1)


def checked(frame: pd.DataFrame, kinds: Mapping[str, str]) -> pd.DataFrame:
    names = [str(column) for column in frame.columns]
    for column in ("date", *kinds):
        if column not in names:
            raise EpiarenaError(f"The table has no column '{column}'. {suggest(column, names)}")
    for kind in kinds.values():
        if kind not in COLUMN_KINDS:
            raise EpiarenaError(f"Unknown kind '{kind}'. {suggest(kind, COLUMN_KINDS)}")
    frame = frame.set_axis(names, axis=1)
    dated = [column for column in ("date", "as_of") if column in names]
    frame = frame.assign(
        **{column: as_dates(frame[column]) for column in dated},
        location=frame["location"].astype(str) if "location" in names else "all",
    )
    repeated = frame[frame.duplicated(["location", *dated])]
    if len(repeated):
        location, date = repeated.iloc[0][["location", "date"]]
        raise EpiarenaError(f"{location} has two rows for {date:%Y-%m-%d}. Keep one of them.")
    return frame


def as_dates(column: pd.Series) -> pd.Series:
    try:
        dates = pd.to_datetime(column, format="ISO8601", errors="coerce")
    except ValueError:
        dates = None
    # Given mixed time zones, pandas 3 raises and pandas 2 returns objects.
    if dates is None or dates.dtype == object:
        raise EpiarenaError(f"'{column.name}' mixes time zones. Write its dates as YYYY-MM-DD.")
    if dates.isna().any():
        bad = column[dates.isna()].iloc[0]
        raise EpiarenaError(f"'{bad}' in column '{column.name}' is not a date. Use YYYY-MM-DD.")
    return dates.dt.tz_localize(None).dt.normalize().dt.as_unit("us")


def as_numbers(column: pd.Series) -> Array:
    numbers = pd.to_numeric(column, errors="coerce").astype(float)
    bad = column[column.notna() & ~np.isfinite(numbers)]
    if len(bad):
        raise EpiarenaError(
            f"'{bad.iloc[0]}' in column '{column.name}' is not a finite number. "
            "Correct it, or drop the column."
        )
    return numbers.to_numpy()


def _calendar(dates: pd.DatetimeIndex, series: int) -> tuple[pd.DatetimeIndex, int]:
    distinct = dates.unique().sort_values()
    if len(distinct) < 2:
        raise EpiarenaError("The table has fewer than two dates. Give a series over time.")
    gaps = np.diff(distinct.to_numpy()).astype("timedelta64[D]").astype(int)
    period = 7 if (gaps % 7 == 0).all() else 1
    if gaps.min() > period or np.median(gaps) > 4 * period:
        raise EpiarenaError(
            f"The dates are typically {np.median(gaps):.0f} days apart, and not on one weekday "
            "each week. Give daily data, or weekly data dated by the same weekday."
        )
    if gaps.sum() > MAX_YEARS * 366 or gaps.sum() // period * series > MAX_CELLS:
        raise EpiarenaError(
            f"The dates run from {distinct[0]:%Y-%m-%d} to {distinct[-1]:%Y-%m-%d}; the limits are "
            f"{MAX_YEARS} years and {MAX_CELLS:,} values. Check for a mistyped year."
        )
    return pd.date_range(distinct[0], distinct[-1], freq=f"{period}D", unit="us"), period


def _populations(given: float | Mapping[str, float] | None, locations: tuple[str, ...]) -> Array:
    if isinstance(given, Mapping):
        values = np.array([given.get(location, np.nan) for location in locations], dtype=float)
    else:
        values = np.full(len(locations), np.nan if given is None else given, dtype=float)
    if (values <= 0).any() or np.isinf(values).any():
        raise EpiarenaError("A population is zero, negative or infinite. Give a number of people.")
    return values

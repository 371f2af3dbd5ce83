"""Tidy tables, in which nothing is inferred: making a Panel's fields of one, and reading one.

`Panel.from_frame` describes the columns. Hubs and files of forecasts have such fixed layouts too.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epiarena.data.calendar import Calendar, infer_calendar
from epiarena.data.column_kinds import COLUMN_KINDS
from epiarena.data.roles import NOT_COUNTED, Guessed, check_bound, guess_measure, names_a_level
from epiarena.data.suffixes import has_suffix
from epiarena.data.types import Array, Measure
from epiarena.data.versions import Revisions, Versions
from epiarena.errors import EpiarenaError, describe, suggest

KEYS = ("location", "date", "as_of")
KEY_SEPARATOR = " / "


@dataclass(frozen=True)
class PanelLimits:
    years: int = 150
    values: int = 100_000_000


PANEL_LIMITS = PanelLimits()


def panel_fields(
    frame: pd.DataFrame,
    population: float | Mapping[str, float] | None,
    kinds: Mapping[str, str],
    location: Sequence[str],
) -> dict[str, Any]:
    frame, keys = _checked(frame, kinds, location)
    columns = [column for column in frame if column not in KEYS]
    rows, labels = pd.factorize(frame["location"], sort=True)
    calendar = infer_calendar(pd.DatetimeIndex(frame["date"]))
    dates = _dates(calendar, frame["date"], len(labels) * len(columns))
    cells = (rows, calendar.offsets(dates[0], frame["date"]))
    given = {column: as_numbers(frame[column]) for column in columns}

    newest = _newest_rows(frame)
    grids = {column: np.full((len(labels), len(dates)), np.nan) for column in columns}
    for column, grid in grids.items():
        grid[cells[0][newest], cells[1][newest]] = given[column][newest]
    ahead = {c: grids.pop(c) for c in columns if kinds.get(c) == "known-ahead"}
    if not grids or all(np.isnan(grid).all() for grid in grids.values()):
        raise EpiarenaError("The table has no counts. Add a column of numbers beside the dates.")
    # Rows that only announce a covariate are not part of the observed calendar.
    seen = np.any([~np.isnan(grid).all(axis=0) for grid in grids.values()], axis=0)
    stop = int(np.flatnonzero(seen)[-1]) + 1
    cumulative = [column for column in grids if kinds.get(column) == "cumulative"]
    counted = _differenced({c: grid[:, :stop] for c, grid in grids.items()}, cumulative)
    versions = None
    if "as_of" in frame:
        codes, releases = pd.factorize(frame["as_of"], sort=True)
        shape = (len(releases), len(labels), stop)
        revised = {c: Revisions.of_rows(shape, codes, *cells, given[c]) for c in grids}
        versions = _versions(pd.DatetimeIndex(releases), revised, cumulative, calendar)
    measures = {c: found for c in grids if (found := _measure(c, kinds.get(c), grids[c]))}
    levels = [c for c in measures if kinds.get(c, "rate") in NOT_COUNTED and names_a_level(c)]
    return counted | {
        "dates": dates[:stop],
        "locations": tuple(labels),
        "keys": {name: tuple(keys.loc[labels, name]) for name in keys},
        "population": _populations(population, tuple(labels)),
        "period": calendar.period,
        "kinds": {c: kinds[c] for c in grids if kinds.get(c) in ("level", "covariate")}
        | dict.fromkeys(levels, "level"),
        "measures": measures,
        "guessed": Guessed({c: c for c in grids if kinds.get(c) in (None, "level")}),
        "known_ahead": ahead,
        "versions": versions,
    }


def _measure(name: str, kind: str | None, values: Array) -> Measure | None:
    for measure in NOT_COUNTED:
        if kind == measure:
            check_bound(name, measure, values)
            return measure
    return guess_measure(name, values) if kind in (None, "level") else None


def _newest_rows(frame: pd.DataFrame) -> Array | slice:
    """The positions of each location and date as last released."""
    if "as_of" not in frame:
        return slice(None)
    rows = frame.reset_index(drop=True).sort_values("as_of", kind="stable")
    return rows.drop_duplicates(["location", "date"], keep="last").index.to_numpy()


def _versions(
    releases: pd.DatetimeIndex,
    reported: Mapping[str, Revisions],
    cumulative: Iterable[str],
    calendar: Calendar,
) -> Versions:
    """Running totals are differenced within each version."""
    totals = {c: Revisions.of_states(map(reported_totals, reported[c])) for c in cumulative}
    differences = {c: Revisions.of_states(map(new_counts, own)) for c, own in totals.items()}
    return Versions(releases, {**reported, **differences}, totals, calendar.release_lag)


def _differenced(
    reported: Mapping[str, Array], cumulative: Iterable[str]
) -> dict[str, dict[str, Array]]:
    totals = {name: reported_totals(reported[name]) for name in cumulative}
    differences = {name: new_counts(total) for name, total in totals.items()}
    return {"series": {**reported, **differences}, "totals": totals}


def reported_totals(totals: Array) -> Array:
    """A total that drops to zero has stopped being reported: that is missing, not zero."""
    has_risen = np.fmax.accumulate(totals, axis=-1) > 0
    return np.where(has_risen & (totals == 0), np.nan, totals)


def new_counts(totals: Array) -> Array:
    """Differences of a running total; missing on the first date and after a gap.

    A gap's total is shared among its dates by `spans`, which keeps it from earlier origins.
    """
    first = np.where(totals[..., :1] == 0, 0.0, np.nan)
    return np.concatenate([first, np.diff(totals, axis=-1)], axis=-1)


def _checked(
    frame: pd.DataFrame, kinds: Mapping[str, str], location: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table with one `location` column, and by location the columns it was joined from."""
    names = [str(column) for column in frame.columns]
    for column in ("date", *location, *kinds):
        if column not in names:
            raise EpiarenaError(f"The table has no column '{column}'. {suggest(column, names)}")
    for kind in kinds.values():
        if kind not in COLUMN_KINDS:
            raise EpiarenaError(f"Unknown kind '{kind}'. {suggest(kind, COLUMN_KINDS)}")
    frame = frame.set_axis(names, axis=1)
    location = list(location) or ["location"] * ("location" in names)
    keys = frame[location].astype(str)
    labels = keys[location[0]] if location else pd.Series("all", frame.index)
    for column in location[1:]:
        labels = labels + KEY_SEPARATOR + keys[column]
    dated = [column for column in ("date", "as_of") if column in names]
    frame = frame.drop(columns=location).assign(
        **{column: as_dates(frame[column]) for column in dated}, location=labels
    )
    if count_repeats(frame[["location", *dated]]):
        repeated = frame[frame.duplicated(["location", *dated])]
        label, date = repeated.iloc[0][["location", "date"]]
        raise EpiarenaError(f"{label} has two rows for {date:%Y-%m-%d}. Keep one of them.")
    if len(location) < 2:
        return frame, pd.DataFrame()
    return frame, keys.groupby(labels.to_numpy()).first()


def count_repeats(rows: pd.DataFrame) -> int:
    """As `rows.duplicated().sum()`, but by sorting, which takes far less time and memory."""
    joint = np.zeros(len(rows), dtype=np.int64)
    for name in rows:
        codes, values = pd.factorize(rows[name], use_na_sentinel=False)
        if joint.max(initial=0) >= 2**31:  # The product must not overflow.
            joint = pd.factorize(joint)[0]
        joint *= len(values)
        joint += codes
    joint.sort()
    return int((joint[1:] == joint[:-1]).sum())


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


def _dates(calendar: Calendar, given: pd.Series, series: int) -> pd.DatetimeIndex:
    first, last = given.min(), given.max()
    count = int(calendar.offsets(first, last)[0]) + 1
    if (last - first).days > PANEL_LIMITS.years * 366 or count * series > PANEL_LIMITS.values:
        raise EpiarenaError(
            f"The dates run from {first:%Y-%m-%d} to {last:%Y-%m-%d}; the limits are "
            f"{PANEL_LIMITS.years} years and {PANEL_LIMITS.values:,} values. "
            "Check for a mistyped year."
        )
    return calendar.dates(first.replace(day=1) if calendar.unit == "month" else first, count)


def _populations(given: float | Mapping[str, float] | None, locations: tuple[str, ...]) -> Array:
    if isinstance(given, Mapping):
        values = np.array([given.get(location, np.nan) for location in locations], dtype=float)
    else:
        values = np.full(len(locations), np.nan if given is None else given, dtype=float)
    if (values <= 0).any() or np.isinf(values).any():
        raise EpiarenaError("A population is zero, negative or infinite. Give a number of people.")
    return values


def read_table(path: Path) -> pd.DataFrame:
    try:
        if has_suffix(path, ".parquet"):
            return pd.read_parquet(path, partitioning=None)
        if has_suffix(path, ".arrow"):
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

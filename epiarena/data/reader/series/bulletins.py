"""Files whose reports cover several dates: bulletins, weekly reports of days, totals that restart.

`data.spans` shares such reports out. Here they are taken from the file, and described.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epiarena.data.calendar import DAILY, YEAR_DAYS, Calendar, infer_calendar
from epiarena.data.panel import Panel
from epiarena.data.reader.dates.parsing import sparse_calendar
from epiarena.data.reader.hints import Hints, NeedsChoice
from epiarena.data.reader.sheet import Log, listed
from epiarena.data.spans import Reports, last_before
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError


@dataclass(frozen=True)
class BulletinSettings:
    longest_wait_days: int = 31
    """Reports that are typically further apart, such as quarterly ones, are not read."""
    dense_dates: int = 5
    """So many dates in a row show the calendar, however sparse the rest are."""
    restart: float = 0.5
    """A total that starts afresh falls below this share of itself."""
    slack_days: int = 14
    """How far from its anniversary it may do so."""


BULLETINS = BulletinSettings()


def with_every_date(
    source: str, rows: pd.DataFrame, kinds: Mapping[str, str], hints: Hints
) -> pd.DataFrame:
    """The rows, and empty ones where too few dates have reports for a calendar to be plain."""
    dates = pd.DatetimeIndex(rows["date"].unique()).sort_values()
    try:
        infer_calendar(dates)
        return rows
    except EpiarenaError as error:
        fault = f"{source}: {error}"
    waits, calendar = np.diff(dates.to_numpy()) / np.timedelta64(1, "D"), sparse_calendar(dates)
    if "as_of" in rows or not len(waits) or np.median(waits) > BULLETINS.longest_wait_days:
        return rows
    steps, run = calendar.offsets(dates[0], dates), BULLETINS.dense_dates - 1
    is_dense = (steps[run:] - steps[:-run] == run).any()
    if not (is_dense or hints.absent == "later" or "cumulative" in kinds.values()):
        if "new" not in kinds.values():
            return rows
        raise NeedsChoice(
            fault,
            {
                "If each report counts what is new since the last": {"absent": "later"},
                "If each is a running total": {"kind": "cumulative"},
            },
        )
    absent = calendar.dates(dates[0], steps[-1] + 1).difference(dates)
    empty = pd.DataFrame({"location": rows["location"].iloc[0], "date": absent})
    return pd.concat([rows, empty], ignore_index=True)


def with_spans(panel: Panel, rows: pd.DataFrame, hints: Hints, log: Log, is_sum: bool) -> Panel:
    """The panel with each report shared among the dates that it covers."""
    for name in filter(panel.is_additive, list(panel.series)):
        if name in panel.totals and not panel.versions:
            panel = _with_restarts(panel, name, _as_published(panel, rows, name), log)
        elif is_sum and not hints.absent and name not in panel.totals and rows[name].isna().any():
            continue  # A part was missing. The next sum does not hold the others' cases.
        reports = _reports(panel, name, hints)
        if reports is None or not reports.may_cover_several():
            continue
        if not panel.versions:
            panel = panel.with_reports({name: reports})
            if lines := list(_described(panel, name)):
                # Its absent rows have turned out to be neither missing nor zeros.
                log.notes[:] = [n for n in log.notes if not n.startswith(f"'{name}' is never 0")]
                log.notes.extend(lines)
        elif (reports.spread(panel.calendar).covers > 1).any():
            log.note(
                f"Some reports of '{name}' cover several {panel.calendar.unit}s. In data with "
                "versions they are not spread, so forecasts of them may be far out. Keep only the "
                "newest version to have them spread."
            )
    for name in panel.totals:
        log.say(_latest_totals(panel, name))
    return panel


def _reports(panel: Panel, name: str, hints: Hints) -> Reports | None:
    values, calendar = panel[name], panel.calendar
    if hints.absent in ("missing", "zero"):
        return None
    if name in panel.totals:
        totals = panel.totals[name]
        last = last_before(~np.isnan(totals))
        gains = np.where(last < 0, values, totals - np.take_along_axis(totals, last, axis=1))
        return Reports.since_the_last(gains, ~np.isnan(totals), calendar)
    if hints.absent == "later":
        # A location's first report covers an unknown time, unless the next date has one too.
        known = ~np.isnan(values)
        first = known & (last_before(known) < 0)
        alone = first & np.roll(known, -1, axis=1)
        reports = Reports.since_the_last(np.where(first, np.nan, values), known, calendar)
        return Reports(np.where(alone, values, reports.values), np.where(alone, 1, reports.covers))
    return Reports(values, np.zeros(values.shape)) if panel.measure(name) == "count" else None


def _as_published(panel: Panel, rows: pd.DataFrame, name: str) -> Array:
    """A panel's own totals are missing where they drop to zero, as they may at a restart."""
    grid, rows = np.full(panel[name].shape, np.nan), rows[rows[name].notna()]
    places = pd.Index(panel.locations).get_indexer(rows["location"].astype(str))
    grid[places, panel.positions(rows["date"])] = rows[name]
    return grid


def _with_restarts(panel: Panel, name: str, totals: Array, log: Log) -> Panel:
    """Totals for the year or the season to date, as one that runs on."""
    known = ~np.isnan(totals)
    last = last_before(known)
    before = np.where(known & (last >= 0), np.take_along_axis(totals, last, axis=1), np.nan)
    starts = _restarts(panel, np.where(np.isnan(before), np.nan, totals), before)
    if not len(starts):
        return panel
    year = np.searchsorted(starts, np.arange(len(panel)), side="right")
    carried = np.where(year[np.maximum(last, 0)] < year, np.nan_to_num(before), 0)
    totals = totals + np.cumsum(carried, axis=1)
    # The first total is a new count too, if the file starts when a year does.
    opens = _from_anniversary(panel.dates[starts[0]], panel.dates[:1])[0] < panel.period / 2
    new = np.diff(totals, axis=1, prepend=0.0 if opens else np.nan)
    days = listed(f"{date:%Y-%m-%d}" for date in panel.dates[starts])
    log.say(f"'{name}' starts afresh each year ({days}), so its first value then is a new count")
    return replace(panel, series={**panel.series, name: new}, totals={**panel.totals, name: totals})


def _restarts(panel: Panel, totals: Array, before: Array) -> Array:
    """Where the sum over all locations collapses: at New Year, or on the same date each year."""
    falls = np.nansum(totals, axis=0) < BULLETINS.restart * np.nansum(before, axis=0)
    found, kept = np.flatnonzero(falls), list[int]()
    for at in found:
        date, others = (
            panel.dates[at],
            panel.dates[found[abs(found - at) > panel.calendar.year / 2]],
        )
        marks = others.append(pd.DatetimeIndex([date.replace(month=1, day=1)]))
        is_yearly = (_from_anniversary(date, marks) <= BULLETINS.slack_days).any()
        if is_yearly and (not kept or at - kept[-1] > panel.calendar.year / 2):
            kept.append(int(at))
    return np.array(kept, dtype=int)


def _from_anniversary(date: pd.Timestamp, others: pd.DatetimeIndex) -> Array:
    days = (others - date).days.to_numpy()
    return np.abs((days + YEAR_DAYS / 2) % YEAR_DAYS - YEAR_DAYS / 2)


def _latest_totals(panel: Panel, name: str) -> str:
    totals = pd.DataFrame(panel.totals[name].T, columns=panel.locations).dropna(axis=1, how="all")
    latest = totals.ffill().iloc[-1].sort_values(ascending=False, kind="stable")
    places = [
        f"{total:,.10g}" + f" in {place}" * (len(panel.locations) > 1)
        for place, total in latest.items()
    ]
    text = f"'{name}' comes to {listed(places) or 'nothing'}"
    if (undated := latest.sum() - np.nansum(panel[name])) >= 1:
        text += f", with {undated:,.0f} on no known date, such as those in a first total"
    return text


def _described(panel: Panel, name: str) -> Iterator[str]:
    calendar, reports = panel.calendar, panel.reports[name]
    covers, unit = reports.spread(calendar).covers, calendar.unit
    rows = np.flatnonzero((covers > 1).any(axis=1))
    if not len(rows):
        return
    where = ""
    if len(panel.locations) > 1:
        where = f" in {listed(panel.locations[row] for row in rows)}"
    several = covers[covers > 1]
    first, last = panel.dates[np.flatnonzero((covers > 1).any(axis=0))[[0, -1]]]
    sizes = " to ".join(map(str, dict.fromkeys([several.min(), several.max()])))
    if habit := _habit(several, calendar):
        what = f"Reports of '{name}'{where} became {habit} on {first:%Y-%m-%d}"
        if all(covers[row][covers[row] > 0][-1] == 1 for row in rows):
            what += f", until {last:%Y-%m-%d}"
    else:
        count = f"{len(several):,} report{'s' * (len(several) > 1)}"
        what = f"'{name}'{where} has {count} of {sizes} {unit}s, first on {first:%Y-%m-%d}"
    undo = "" if reports.covers.any() else f" If each is of one {unit}, give --absent missing."
    yield (
        f"{what}. Each is spread evenly over the {unit}s that it covers, from the day it is "
        f"published. Forecasts are per {unit}, and are scored against these shares.{undo}"
    )
    if corrected := int(((reports.values < 0) & ~(panel[name] < 0)).sum()):
        yield (
            f"'{name}' was corrected downward {corrected:,} time{'s' * (corrected > 1)}. "
            "Each correction is taken off the report after it, or the one before."
        )


def _habit(covers: Array, calendar: Calendar) -> str | None:
    names = {"weekly": [7], "twice weekly": [3, 4]} if calendar == DAILY else {}
    names["fortnightly"] = [14 / calendar.period]  # type: ignore[list-item]
    usual = (name for name, days in names.items() if np.isin(covers, days).mean() >= 0.8)
    return next(usual, None) if len(covers) > 2 else None

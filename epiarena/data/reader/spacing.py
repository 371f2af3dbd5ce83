"""Dates that are valid one by one but do not make a calendar."""

import numpy as np

from epiarena.data.reader.cells import Sheet
from epiarena.data.tables import PANEL_LIMITS
from epiarena.data.types import Array

STRAY_DAYS = 180
# Between months, a gap of half a year is only a few rows.
STRAY_DAYS_MONTHLY = 730


def check_span(sheet: Sheet, name: str, dates: Array) -> None:
    """Point at the row, which `Panel.from_frame` no longer could."""
    days, rows = np.unique(dates.astype(int), return_index=True)
    gaps = np.diff(days)
    if not len(gaps):
        return
    if days[-1] - days[0] > (years := PANEL_LIMITS.years) * 366:
        far = int(np.argmax(np.abs(days - np.median(days))))
        problem = f"makes the dates span over the limit of {years} years. Correct its year."
        raise sheet.fault(rows[far], name, problem)
    if len(days) < 5 or np.median(gaps) > 31:
        return
    stray = STRAY_DAYS if np.median(gaps) <= 7 else STRAY_DAYS_MONTHLY
    for end in (0, -1):
        if gaps[end] > stray:
            problem = f"is {gaps[end]:,} days from any other date. Correct it, or remove the row."
            raise sheet.fault(rows[end], name, problem)


def on_calendar(sheet: Sheet, name: str, dates: Array, notes: list[str]) -> Array:
    """The dates, which if weekly must share a weekday or come from years of 52 weeks."""
    check_span(sheet, name, dates)
    days, rows, codes = np.unique(dates.astype(int), return_index=True, return_inverse=True)
    off = days % 7 != np.bincount(days % 7).argmax()
    if len(days) < 5 or np.median(np.diff(days)) != 7 or not off.any():
        return dates
    # Such a year starts afresh on 1 January, and its last week takes the spare day or two.
    into_year = (dates[rows] - dates[rows].astype("datetime64[Y]")).astype(int)
    if len(set(into_year[into_year < 364] % 7)) == 1 and np.diff(days).min() >= 7:
        notes.append(
            "The file fits 52 weeks into each year. Each is moved to the nearest calendar week, "
            "by three days at most, so a calendar week is missing every five or six years."
        )
        nearest = days[-1] + 7 * np.round((days - days[-1]) / 7).astype(int)
        return nearest.astype("datetime64[D]")[codes]
    problem = "is on another weekday than the other weekly dates. Date every week alike."
    raise sheet.fault(rows[off][0], name, problem)

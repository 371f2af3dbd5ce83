"""What a reader of the report should know about the data: a line per series and fault."""

import re
from collections.abc import Iterator

import numpy as np

from epiarena.data.panel import Panel
from epiarena.data.reader.sheet import listed
from epiarena.data.roles import guess_role, words
from epiarena.data.types import Array

WINDOW = r"\b(7|14|28) ?(d|t|j|days?|tage|jours|d[ií]as)\b"


def data_notes(panel: Panel) -> tuple[str, ...]:
    return tuple(note for name in panel.series for note in _notes(panel, name))


def _notes(panel: Panel, name: str) -> Iterator[str]:
    def at(row: int, column: int) -> str:
        place = f"{panel.locations[row]} " if len(panel.locations) > 1 else ""
        return f"{place}on {panel.dates[column]:%Y-%m-%d}"

    def count(found: Array, noun: str) -> str:
        places = int(found.any(axis=1).sum())
        spread = f" in {places} locations" if places > 1 else ""
        return f"{found.sum():,} {noun}{'s' * int(found.sum() > 1)}{spread}"

    window = re.search(WINDOW, words(name))
    if window and int(window[1]) > panel.calendar.period:
        yield (
            f"By its name, each value of '{name}' spans {window[1]} days, so they overlap. Its "
            "forecasts look better than those of plain counts would, and must not be added up."
        )
    known = ~np.isnan(panel.totals.get(name, panel[name])) | ~np.isnan(panel[name])
    begun = np.logical_or.accumulate(known, axis=1)
    goes_on = np.logical_or.accumulate(known[:, ::-1], axis=1)[:, ::-1]
    if (gaps := begun & goes_on & ~known).any():
        after = " The new count after each gap is unknown too." if name in panel.totals else ""
        if name in panel.reports:
            is_untold = not panel.reports[name].covers.any()
            after = " If the report after each gap covers it, give --absent later." * is_untold
        yield (
            f"'{name}' has gaps: {count(gaps, panel.calendar.unit)}, "
            f"first {at(*np.argwhere(gaps)[0])}. "
            f"They count as missing, not as zero, and are not scored.{after}"
        )
    if panel.kind(name) != "covariate" and (negative := panel[name] < 0).any():
        row, column = divmod(int(np.nanargmin(panel[name])), len(panel))
        size = f"{-panel[name][row, column]:,.10g}"
        what = f"has {count(negative, 'negative count')}, the lowest -{size}"
        if name in panel.totals:
            what = f"is a running total with {count(negative, 'fall')}, the largest by {size}"
        where = ("in " if len(panel.locations) > 1 else "") + at(row, column)
        yield f"'{name}' {what} {where}. Each counts as missing and is not scored."
    yield from _beyond_population(panel, name)
    last = goes_on.sum(axis=1) - 1
    stopped = [row for row in np.argsort(last, kind="stable") if 0 <= last[row] < len(panel) - 1]
    if stopped:
        yield (
            f"'{name}' stops being reported: last seen {listed(at(r, last[r]) for r in stopped)}. "
            "Later dates count as missing, not as zero."
        )
    if never := [panel.locations[row] for row in np.flatnonzero(last < 0)]:
        yield f"'{name}' is never reported for {listed(never)}."


def _beyond_population(panel: Panel, name: str) -> Iterator[str]:
    """People can be ill again and again, so new counts are added up over a year at most."""
    is_people = name in panel.roles or guess_role(name) or len(panel.series) == 1
    is_flow = panel.kind(name) not in ("level", "covariate")
    if not panel.is_count(name) or np.isnan(panel.population).all() or not is_people:
        return
    counts = np.nan_to_num(panel[name]).clip(min=0)
    if is_flow:
        year, counts = 365 // panel.calendar.period, counts.cumsum(axis=1)
        counts[:, year:] -= counts[:, :-year].copy()
    most = counts.max(axis=1)
    if len(over := np.flatnonzero(most > panel.population)):
        row, several = over[0], len(panel.locations) > 1
        where = f" in {listed(panel.locations[at] for at in over)}" * several
        yield (
            f"'{name}' outnumbers the population{where}: {most[row]:,.0f}"
            f"{' within a year' * is_flow}, among {panel.population[row]:,.0f} people. If the "
            "population is in thousands, or is that of a sample, give --population."
        )

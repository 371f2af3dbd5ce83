"""The columns that say when and where, and the rows that are not observations."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from epiarena.data.panel import Array
from epiarena.data.reader.cells import Sheet, listed, on_lines
from epiarena.data.reader.dates import spellings
from epiarena.data.reader.hints import Hints
from epiarena.data.reader.layout import GUARD
from epiarena.data.reader.names import AS_OF, DATE, PLACE, WEEK, YEAR, is_total, named
from epiarena.data.reader.numbers import is_number, is_numeric
from epiarena.data.reader.spellings import is_date
from epiarena.errors import EpiarenaError


def date_column(sheet: Sheet, hints: Hints, said: list[str]) -> tuple[Sheet, str]:
    """Its name, and the sheet, which gains the column if the date was spread over several."""
    if sheet.wide:
        return sheet, "date"
    years, by_name = named(sheet.names, YEAR), named(sheet.names, *DATE)

    def holds_dates(name: str) -> bool:
        cells = [cell for cell in pd.unique(sheet[name][:5000])[:100] if cell]
        if name not in by_name and name != chosen and "%" not in (hints.date_format or ""):
            return sum(map(is_date, cells)) > len(cells) / 2
        spelt = spellings(cells, name, hints.date_format)
        return sum(bool(one and (one.year or one.form != "week")) for one in spelt) > len(cells) / 2

    chosen = sheet.column(hints.date) if hints.date else None
    releases = named(sheet.names, AS_OF)
    ranked = sorted(dict.fromkeys([*by_name, *sheet.names]), key=lambda name: name in releases)
    dated = [name for name in ([chosen] if chosen else ranked) if holds_dates(name)]
    if others := [f"'{name}'" for name in dated[1:] if name not in releases]:
        said.append(f"Other dates, not used: {listed(others)} (--date chooses one)")
    if dated:
        return sheet, dated[0]
    weeks = named([chosen] if chosen else sheet.names, WEEK)
    month_day = named(sheet.names, "month")[:1] + named(sheet.names, "day")[:1]
    if years and (weeks or len(month_day) == 2):
        parts = [years[0], *(month_day if len(month_day) == 2 and not chosen else weeks[:1])]
        joined = [
            "-".join(filter(None, row)) for row in zip(*(sheet[p] for p in parts), strict=True)
        ]
        name = " + ".join(parts)
        cells = sheet.cells.drop(columns=parts).assign(**{name: np.array(joined, dtype=object)})
        return replace(sheet, cells=cells), name
    if fallback := chosen or next(iter(by_name), None):
        return sheet, fallback
    raise EpiarenaError(
        f"{sheet.source} has no column of dates among {listed(sheet.names, 8)}. "
        "Name it with --date, and its spelling with --date-format."
    )


def dated_rows(sheet: Sheet, date: str, hints: Hints, said: list[str]) -> Sheet:
    """The sheet without its totals and notes. A row with a mistyped date stays, to be refused."""
    codes, cells = pd.factorize(sheet[date])
    keep = np.array([one is not None for one in spellings(cells, date, hints.date_format)])[codes]
    if keep.all() or not keep.any() or sheet.wide:
        return sheet
    first, last = np.flatnonzero(keep)[[0, -1]]
    texts, skipped = sheet.cells.to_numpy(dtype=object), []
    for at in np.flatnonzero(~keep):
        row, cell = [text for text in texts[at] if text], cells[codes[at]]
        has_counts = any(is_number(text) for text in row)
        is_sum = is_total(cell) or (not cell and (any(map(is_total, row)) or at == last + 1))
        is_note = not has_counts and not first < at < last
        is_footnote = at > last and bool(re.match(r"(?i)\*|(source|note)s?\b", row[0]))
        if is_sum or is_note or is_footnote or row[0].startswith("#"):
            skipped.append(sheet.cells.index[at])
        else:
            keep[at] = True
    if skipped:
        said.append(f"Not data (no date): {on_lines(sheet.unit, skipped)}")
    return sheet.where(keep)


def location_columns(sheet: Sheet, dates: list[str], hints: Hints) -> tuple[str | None, list[str]]:
    """The location column if there is one, and those of smaller places to sum within it."""

    def distinct(*names: str) -> int:
        return len(sheet.cells) - int(sheet.cells.duplicated([*dates, *names]).sum())

    free = [name for name in sheet.names if name not in (*dates, *sheet.headings)]
    places = [name for name in named(free, *PLACE) if sheet[name].any()]
    filled = [name for name in places if (sheet[name] != "").mean() > 0.9] or places
    if hints.location:
        location = sheet.column(hints.location)
    elif filled:
        # Johns Hopkins' wide files mean countries; a long file means its finest places.
        finest = [name for name in filled if distinct(name) == distinct(*places)]
        location = (filled if sheet.wide else finest or filled)[0]
    else:
        texts = [n for n in free if not is_numeric(sheet[n]) and (sheet[n] != "").mean() > 0.9]
        texts = [name for name in texts if not is_date(sheet[name][0])]
        best = max(texts, key=distinct, default=None)
        return (best if best and (sheet.wide or distinct(best) > 1.2 * distinct()) else None), []
    parts = [name for name in places if name != location]
    return location, [name for name in parts if distinct(location, name) > distinct(location)]


def read_places(sheet: Sheet, name: str | None, said: list[str]) -> Array:
    """Each row's location. Codes stay text, and spellings that differ only in case are one."""
    if name is None:
        return np.full(len(sheet.cells), "all", dtype=object)
    codes, cells = pd.factorize(sheet[name])
    if "" in cells:
        raise sheet.fault(
            int(np.argmax(sheet[name] == "")),
            name,
            "names no location. Fill it in, or give another --location column.",
        )
    first: dict[str, str] = {}
    tidy = [" ".join(GUARD.sub("", cell).split()) for cell in cells]
    places = [first.setdefault(cell.casefold(), cell) for cell in tidy]
    if merged := [f"'{a}' as '{b}'" for a, b in zip(tidy, places, strict=True) if a != b]:
        said.append(f"Read {listed(merged)}")
    return np.array(places, dtype=object)[codes]

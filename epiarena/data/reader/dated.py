"""The column that says when, and the rows that are not observations."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from epiarena.data.reader.cells import Sheet, listed, on_lines
from epiarena.data.reader.dates import spellings
from epiarena.data.reader.hints import Hints
from epiarena.data.reader.names import AS_OF, DATE, WEEK, YEAR, is_total, named
from epiarena.data.reader.numbers import is_number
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

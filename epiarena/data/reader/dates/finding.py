"""The column that says when, and the rows that are not observations."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from epiarena.data.reader.cells.numbers import is_number
from epiarena.data.reader.cells.spellings import (
    LONG_PERIOD,
    decimal_years,
    is_date,
    month_spellings,
)
from epiarena.data.reader.dates.numbered import NUMBERED, from_step_numbers, year_and_step
from epiarena.data.reader.dates.parsing import spellings
from epiarena.data.reader.dates.periods import end_if_better, without_years
from epiarena.data.reader.hints import Hints, NeedsChoice
from epiarena.data.reader.names import (
    AGES,
    AS_OF,
    DATE,
    DAY,
    DAY_NUMBER,
    EVENT,
    MONTH,
    REPORTED,
    WEEK,
    YEAR,
    is_total,
    named,
)
from epiarena.data.reader.sheet import Log, Sheet, listed, on_lines
from epiarena.errors import EpiarenaError


def date_column(sheet: Sheet, hints: Hints, log: Log) -> tuple[Sheet, str]:
    """Its name, and the sheet, which gains the column if the date was spread over several."""
    if sheet.wide:
        return sheet, "date"
    years, by_name = named(sheet.names, YEAR), named(sheet.names, *DATE)
    sheet = _as_whole_numbers(sheet, named(sheet.names, YEAR, MONTH, DAY_NUMBER, *DATE))
    sheet = _with_centuries(sheet, years[:1], log)
    if hints.date_format in NUMBERED:
        return _numbered(sheet, years, hints, log)
    if hints.date and "," in hints.date and not sheet.find(hints.date):
        return _from_parts(sheet, hints.date, hints, log)

    def sample(name: str) -> list[str]:
        cells = [cell for cell in pd.unique(sheet[name][:5000])[:100] if cell]
        return [cell for cell in cells if not LONG_PERIOD.fullmatch(cell)] or cells

    years = years or [
        name
        for name in named(sheet.names, r"(?!.*birth)(.* )?year( .*)?")
        if all(re.fullmatch(r"[12]\d{3}", cell) for cell in sample(name))
    ]

    given = f"{hints.location or ''},{hints.sum_over or ''}".split(",")
    given += [re.split("!?=", text)[0] for text in hints.where]
    groups = set(map(sheet.find, given)) - set(by_name)

    def holds_dates(name: str) -> bool:
        cells = sample(name)
        is_group = name in groups or (bool(years) and name not in by_name)
        if name != chosen and (named([name], AGES) or _are_bands(cells, is_group)):
            return False  # 5-9 is no day in May.
        if name not in by_name and name != chosen and "%" not in (hints.date_format or ""):
            return sum(map(is_date, cells)) > len(cells) / 2
        spelt = [one for one in spellings(cells, name, hints.date_format) if one]
        found = sum(one.form != "month" and bool(one.year or one.form != "week") for one in spelt)
        return found > len(cells) / 2

    def holds_months(name: str, with_year: bool) -> bool:
        cells = sample(name)
        spelt = [one for one in month_spellings(cells, name) or () if one]
        return sum((one.year is not None) == with_year for one in spelt) > len(cells) / 2

    def releases_months(release: str) -> bool:
        """Whether a release covers several months, and so cannot itself be the date."""
        months = (n for n in candidates if holds_months(n, True) or holds_months(n, False))
        return any(sheet.cells.groupby(release)[name].nunique().max() > 1 for name in months)

    chosen = sheet.column(hints.date) if hints.date else None
    releases = named(sheet.names, AS_OF)
    releases += [
        name for given in (hints.reported, hints.as_of) if (name := sheet.find(given or ""))
    ]
    if set(named(by_name, EVENT)) - set(named(by_name, REPORTED)):
        releases += named(by_name, REPORTED)
    ranked = sorted(dict.fromkeys([*by_name, *sheet.names]), key=lambda name: name in releases)
    candidates = [chosen] if chosen else ranked
    dated = [name for name in candidates if holds_dates(name)]
    if len(dated) > 1:  # One date on every row stamps the download.
        dated.sort(key=lambda name: bool((sheet[name] == sheet[name][0]).all()))
        dated.insert(0, dated.pop(dated.index(end_if_better(sheet, dated[0], dated[1:]))))
    if others := [f"'{name}'" for name in dated[1:] if name not in releases]:
        log.say(f"Other dates, not used: {listed(others)} (--date chooses one)")
    if dated and (dated[0] not in releases or not releases_months(dated[0])):
        spelt = spellings(sample(dated[0]), dated[0], hints.date_format)
        if years and not hints.date_format and all(one.year is None for one in spelt if one):
            return _joined(sheet, [dated[0], years[0]], " ")
        return sheet, dated[0]
    # A season's weeks are not counted from New Year.
    weeks = named(candidates, WEEK) or [
        name
        for name in named(candidates, r"(?!.*(season|day))(.* )?week( .*)?")
        if all(cell.isdecimal() and int(cell) <= 53 for cell in sample(name))
    ]
    month_day = named(sheet.names, MONTH)[:1] + named(sheet.names, DAY)[:1]
    if years and len(month_day) == 2 and not chosen:
        return _joined(sheet, [years[0], *month_day])
    if weeks and not years and (dated_by_season := _with_season_years(sheet, weeks[0])):
        return dated_by_season
    if years and weeks:
        return _joined(sheet, [years[0], weeks[0]])
    # Months come last: beside days or weeks, they only label the rows.
    if months := [name for name in candidates if holds_months(name, with_year=True)]:
        return sheet, months[0]
    months = [name for name in candidates if holds_months(name, with_year=False)]
    if months and years:
        return _joined(sheet, [years[0], months[0]])
    if (found := year_and_step(sheet)) and chosen in (None, *found[:2]):
        year, step, unit = found
        log.say(f"By their values, '{year}' holds years and '{step}' their {unit}s")
        return _joined(sheet, [year, step], "-W" if unit == "week" else "-")
    last_hopes = [*months, *by_name, *named(sheet.names, MONTH, DAY_NUMBER, "t")]
    last_hopes += [name for name in years if decimal_years(sample(name))]
    if fallback := chosen or next(iter(last_hopes), None):
        counted = from_step_numbers(sheet, fallback, next(iter(years), None), hints, log)
        return counted or sheet, fallback
    raise EpiarenaError(
        f"{sheet.source} has no column of dates among {listed(sheet.names, 8)}. "
        "Name it with --date, or two as in --date YEAR,WEEK, and its spelling with --date-format."
    )


def _are_bands(cells: list[str], is_group: bool) -> bool:
    """Ranges that follow each other, as 1-4, 5-9 and 10-14 do and the days of a year never."""
    ranges = sorted(
        (int(found[1]), int(found[2]))
        for cell in cells
        if (found := re.fullmatch(r"(\d\d?)[-–](\d\d?)", cell))
    )
    rise = all(low < high for low, high in ranges)
    follow = len(ranges) > 1 and all(b[0] - a[1] in (0, 1) for a, b in pairwise(ranges))
    return bool(ranges) and rise and (follow or is_group)


def _from_parts(sheet: Sheet, given: str, hints: Hints, log: Log) -> tuple[Sheet, str]:
    """The columns of --date YEAR,WEEK, YEAR,MONTH or YEAR,MONTH,DAY."""
    parts = list(dict.fromkeys(sheet.column(name.strip()) for name in given.split(",")))
    sheet = _with_centuries(_as_whole_numbers(sheet, parts), parts[:1], log)
    if len(parts) != 2 or hints.date_format or named(parts, WEEK, MONTH):
        return _joined(sheet, parts)
    choices = {"ISO weeks": "iso-week", "epidemiological weeks": "epi-week", "months": "%Y-%m"}
    numbers = [int(cell) for cell in pd.unique(sheet[parts[1]]) if cell.isdecimal()]
    if not numbers:
        return _joined(sheet, parts)
    if max(numbers) > 12:
        del choices["months"]
    raise NeedsChoice(
        f"{sheet.source} does not say what part of the year '{parts[1]}' numbers.",
        {f"If they are {unit}": {"date_format": form} for unit, form in choices.items()},
    )


def _numbered(sheet: Sheet, years: list[str], hints: Hints, log: Log) -> tuple[Sheet, str]:
    names = named(sheet.names, DAY_NUMBER, *DATE, MONTH, "t")
    for name in [sheet.column(hints.date)] if hints.date else names:
        if counted := from_step_numbers(sheet, name, next(iter(years), None), hints, log):
            return counted, name
    raise EpiarenaError(
        f"{sheet.source} has no dates that are plain numbers, such as 1, 2, 3. "
        "Name their column with --date, or leave out --date-format."
    )


def _with_centuries(sheet: Sheet, years: list[str], log: Log) -> Sheet:
    """Years of two digits, as `strptime` reads them. A study's years 1, 2, 3 stay as they are."""
    for name in years:
        cells = [cell for cell in pd.unique(sheet[name]) if cell.isdecimal()]
        if cells and all(len(cell) == 2 for cell in cells):
            full = {cell: f"{20 if int(cell) < 69 else 19}{cell}" for cell in cells}
            log.say(f"Years: '{cells[0]}' in column '{name}' is {full[cells[0]]}")
            sheet = sheet.with_columns({name: sheet.cells[name].replace(full).astype(object)})
    return sheet


def _as_whole_numbers(sheet: Sheet, names: list[str]) -> Sheet:
    """One empty cell makes pandas save the whole column as 2031.0."""
    columns = {}
    for name in names:
        if all(re.fullmatch(r"\d+\.0+|\D*", cell) for cell in pd.unique(sheet[name])):
            columns[name] = sheet.mapped(name, lambda cell: re.sub(r"\.0+$", "", cell))
    return sheet.with_columns(columns)


def _with_season_years(sheet: Sheet, week: str) -> tuple[Sheet, str] | None:
    """A season such as 2030/31 has its late weeks in the first year, and its early in the next."""
    seasons = named(sheet.names, r"(\w+ )?season|saison|temporada|stagione")
    if not seasons or not all(cell.isdecimal() and len(cell) < 3 for cell in sheet[week]):
        return None
    years = sheet.cells[seasons[0]].str.extract(r"^(\d{4})[-/–](?:\d\d){1,2}$")[0]
    weeks = sheet.cells[week].astype(int)
    if years.isna().any():
        return None
    # Weeks that run from 1 to 52 in every season may be counted from its start.
    wraps = weeks.groupby(years.to_numpy()).diff().abs() >= 51
    firsts = weeks.groupby(years.to_numpy()).first()
    if not weeks.between(26, 30).any():
        start = 27
    elif wraps.any() and (firsts > 26).any() and weeks.iloc[0] != 52:
        start = firsts[firsts > 26].min()
    else:
        return None
    year = (years.astype(int) + (weeks < start)).astype(str).astype(object)
    return _joined(sheet.with_columns({seasons[0]: year}), [seasons[0], week])


def _joined(sheet: Sheet, parts: list[str], mark: str = "-") -> tuple[Sheet, str]:
    for year in named(parts, YEAR):
        # A cell merged down a year's rows keeps its value in the first of them only.
        if (is_empty := sheet.cells[year] == "").mean() > 0.5:
            below = is_empty & (sheet.cells[parts] != "").any(axis=1)
            above = sheet[year][np.maximum.accumulate(np.arange(len(below)) * ~is_empty.to_numpy())]
            below &= ~sheet.cells[parts].map(is_total).any(axis=1)
            sheet = sheet.with_columns({year: np.where(below, above, sheet[year])})
    joined = [mark.join(filter(None, row)) for row in zip(*(sheet[p] for p in parts), strict=True)]
    if not all(sheet[part][-1] for part in parts) and any(map(is_total, sheet.cells.iloc[-1])):
        joined[-1] = "Total"  # A spreadsheet's sum of the week numbers is no week.
    name = " + ".join(parts)
    return sheet.without(parts).with_columns({name: np.array(joined, dtype=object)}), name


def dated_rows(sheet: Sheet, date: str, hints: Hints, log: Log) -> Sheet:
    """The sheet without its totals and notes. A row with a mistyped date stays, to be refused."""
    if _ends_with_a_sum(sheet, date):
        log.say(f"Not data (no date): {sheet.line(-1)}")
        sheet = replace(sheet, cells=sheet.cells[:-1])
    codes, cells = pd.factorize(sheet[date])
    keep = np.array([one is not None for one in spellings(cells, date, hints.date_format)])[codes]
    if not keep.any():  # The refusal should be of the dates, not of a footnote.
        keep = np.array([bool(re.match(r"\d", cell)) for cell in cells])[codes]
    if keep.all() or not keep.any() or sheet.wide:
        return sheet
    shorter = without_years(sheet, date, keep, log)
    if shorter is not sheet:
        return dated_rows(shorter, date, hints, log)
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
        log.say(f"Not data (no date): {on_lines(sheet.unit, skipped)}")
    return sheet.where(keep)


def _ends_with_a_sum(sheet: Sheet, date: str) -> bool:
    """A spreadsheet's total also adds up dates that are numbers, such as 203105."""
    cells = sheet[date]
    if len(cells) < 3 or not cells[-1].isdecimal() or not any(map(is_total, sheet.cells.iloc[-1])):
        return False
    return sum(int(cell) for cell in cells[:-1] if cell.isdecimal()) == int(cells[-1])

"""A row for each case, counted by date and place. No other column's values go any further."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from epiarena.data.calendar import DAILY, MONTHLY, WEEKLY, Calendar
from epiarena.data.reader.cells.header import date_headings, year_headings
from epiarena.data.reader.cells.numbers import is_numeric, number, without_marks
from epiarena.data.reader.cells.spellings import is_date
from epiarena.data.reader.columns.keys import (
    column_names,
    is_each_rows_own,
    read_places,
    read_releases,
)
from epiarena.data.reader.dates.finding import date_column
from epiarena.data.reader.dates.parsing import check_span, read_dates, sparse_calendar
from epiarena.data.reader.hints import Hints, NeedsChoice
from epiarena.data.reader.names import (
    AGES,
    COUNT,
    DATE,
    DELAY,
    NOT_SERIES,
    ONSET,
    PERSON_ID,
    PERSONAL,
    PLACE,
    REPORTED,
    ROW_ID,
    STATUS,
    TRAIT,
    is_total,
    named,
)
from epiarena.data.reader.series.counts import absent_rows
from epiarena.data.reader.series.reports import counted_by_release
from epiarena.data.reader.sheet import Log, Sheet
from epiarena.data.roles import guess_role, words
from epiarena.data.tables import KEYS
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError

CALENDARS = {"day": DAILY, "week": WEEKLY, "epi-week": WEEKLY, "month": MONTHLY}
SPANS = {"week": "week, Monday to Sunday", "epi-week": "week, Sunday to Saturday"}
SURELY_ONE = 5
"""Where this many cases are expected, none at all has a chance of under 1%."""


def is_line_list(sheet: Sheet, targets: Sequence[str], hints: Hints) -> bool:
    if hints.count_by:
        return True
    if date_headings(sheet.names) or year_headings(sheet.names):
        return False
    if _person_ids(sheet) or len(sheet.names) == 1:
        return True
    return bool(_marks_people(sheet) and not _amounts(sheet) and not any(map(sheet.find, targets)))


def _marks_people(sheet: Sheet) -> bool:
    ids = [name for name in named(sheet.names, ROW_ID) if _numbers_rows(sheet, name)]
    return bool(ids or named(sheet.names, TRAIT, PERSONAL))


def _amounts(sheet: Sheet) -> list[str]:
    """Columns that could be counts, even if spoilt by marks such as <5 or 12 (3)."""

    def is_amount(name: str) -> bool:
        cells = pd.unique(sheet[name])[:200]
        if named([name], ROW_ID) and _numbers_rows(sheet, name):
            return False
        if _names_a_count(name):
            return any(re.match(r"[<>]? ?\d", cell) and not is_date(cell) for cell in cells)
        is_number = is_numeric(np.array([cell.strip("%<>* ") for cell in cells], dtype=object))
        return is_number and not is_code(name)

    def is_code(name: str) -> bool:
        """A number that a place's name settles, whatever the date."""
        return len(sheet.cells) > 20 and any(
            sheet.cells.groupby(place)[name].nunique().max() == 1
            for place in named(sheet.names, *PLACE[:-1])
            if len(set(sheet[place])) < len(sheet.cells) / 2
        )

    known = named(sheet.names, NOT_SERIES, PERSONAL)
    return [name for name in sheet.names if name not in known and is_amount(name)]


def _names_a_count(name: str) -> bool:
    is_span = re.search(r"\b(days|age|length|stay)\b", words(name))
    return bool(named([name], COUNT) or (guess_role(name) and not is_span))


def _person_ids(sheet: Sheet) -> list[str]:
    ids = named(sheet.names, PERSON_ID, PERSONAL)
    return [name for name in ids if len(set(sheet[name])) > len(sheet.cells) / 2]


def _numbers_rows(sheet: Sheet, name: str) -> bool:
    cells = sheet[name]
    if not all(cell.isdecimal() and len(cell) < 16 for cell in cells) or named(
        [name], r"(\w+ )?id"
    ):
        return len(set(cells)) == len(cells)
    return len(cells) > 4 and set(np.diff(np.sort(cells.astype(int)))) == {1}


def series_name(sheet: Sheet, targets: Sequence[str], hints: Hints) -> str:
    """What to call the count of rows. A target can only name it."""
    name = targets[0].strip() if targets else "cases"
    is_taken = (column := sheet.find(name)) and targets and set(sheet[column]) != {"1"}
    if len(targets) > 1 or is_taken or name in KEYS:
        raise EpiarenaError(
            f"{sheet.source} is read as a row for each case, so its one series is the count of "
            f"rows. Leave out --target{', or --count-by' * bool(hints.count_by)}."
        )
    if not hints.count_by and guess_role(name) != "cases":
        raise NeedsChoice(
            f"{sheet.source} has a row for each case, and no column '{name}'. Choose the rows "
            "that count with --where, and their date with --date.",
            {f"To count every row as '{name}'": {"count_by": "day"}},
        )
    if hints.kind not in (None, "new") or hints.as_of:
        raise EpiarenaError(
            f"{sheet.source} has a row for each case, which gives new counts. Leave out --kind "
            "and --as-of; --reported names a column of report dates."
        )
    amounts = [] if _person_ids(sheet) else _amounts(sheet)
    labels = sheet.without(amounts).cells
    texts = [n for n in labels if not (named([n], NOT_SERIES) or is_date(sheet[n][0]))]
    has_names = any(is_each_rows_own(sheet, n) for n in (*texts, *named(labels, *PLACE)))
    is_table = not (_marks_people(sheet) or has_names or labels.duplicated().any())
    for column in amounts:
        cells = pd.unique(sheet[column])[:200]
        if (is_table or _names_a_count(column)) and any((number(c, ".") or 0) > 2 for c in cells):
            raise NeedsChoice(
                f"{sheet.source} has counts in '{column}', so a row is not one case.",
                {"To read those counts": {"count_by": None}},
            )
    return name


def count_rows(sheet: Sheet, hints: Hints, log: Log) -> tuple[pd.Series, pd.DataFrame]:
    """The counts by location, date and any release, and the parts of each location's name."""
    private = named(sheet.names, PERSON_ID, PERSONAL, "name|nombre|nome?|patient")
    location = _location(sheet, hints, private)
    sheet = without_marks(sheet, [n for n in sheet.names if n not in location], hints.missing, log)
    sheet = _once_each(sheet, log)
    sheet, date = _event_date(sheet, hints, private, log)
    undated = ~_is_filled(sheet, date)
    if undated.all():
        raise EpiarenaError(f"{sheet.source} has no dates in '{date}'. Give another --date.")
    if undated.any():
        log.note(
            f"Not counted, for want of a '{date}': {undated.sum():,} of {len(undated):,} rows."
        )
    sheet = sheet.where(~undated).filled(location, "unknown")
    for status in named(sheet.names, STATUS):
        if len(set(sheet[status])) > 1 and status not in location:
            log.say(f"Every row counts, whatever its '{status}' (--where chooses among them)")
    places, strata = read_places(sheet, location, log)
    days, how = read_dates(sheet, date, places, hints)
    check_span(sheet, date, days)
    dates = pd.Series(days.astype("datetime64[us]"))
    own = sparse_calendar(dates) if dates.nunique() > 4 or "dated by" in how else DAILY
    by = hints.count_by or own.unit
    calendar, last_weekday = CALENDARS[by], 5 if by == "epi-week" else 6
    if own != DAILY and calendar != own:
        raise NeedsChoice(
            f"{sheet.source}: '{date}' gives only each case's {own.unit}.",
            {f"To count by {own.unit}": {"count_by": own.unit}},
        )
    if own == WEEKLY:
        last_weekday = dates[0].day_of_week
    span = SPANS.get(by, by) if own == DAILY else by
    log.say(
        f"Layout: a line list. {len(dates):,} rows are counted by {span} "
        "(--count-by day, week, epi-week or month), and a date with no row is 0"
    )
    order = re.sub(r"^'.*?' is [-\d]+", "", how)  # The sample would be one person's date.
    log.say(f"Dates: column '{date}'{order} (--date chooses another)")
    where = f"{len(set(places)):,} in {' and '.join(map(repr, location))}" if location else "one"
    log.say(f"Locations: {where} (--location and --sum-over choose others)")
    rows = pd.DataFrame(
        {"location": places, "date": _ends(dates, calendar, last_weekday), "value": 1.0}
    )
    if report := _report_column(sheet, date, hints):
        reported = _reported(sheet, report, dates, hints, own, log)
        rows["as_of"] = reported if own == DAILY else _ends(reported, calendar, last_weekday)
        log.say(f"Versions: each row counts from its '{report}' (--reported none ignores it)")
    elif own == DAILY and (latest := dates.max()) < rows["date"].max():
        ending = f"The rows end on {latest:%Y-%m-%d}, before the last {calendar.unit} does"
        if not hints.reported and _stops_short(dates, rows["date"].max()):
            rows["as_of"] = dates
            log.note(
                f"{ending}, so it is nowcast from its first days. "
                "If their cases are still being reported, give --incomplete 1."
            )
        else:
            log.note(f"{ending}. If it is not over, give --incomplete 1.")
    zeros = absent_rows(
        sheet.source, rows[["location", "date"]].drop_duplicates(), calendar, rows["date"]
    )
    if "as_of" in rows:
        cells = pd.concat([rows[["location", "date"]].drop_duplicates(), zeros], ignore_index=True)
        if own == DAILY:
            cells["as_of"] = _starts(cells["date"], calendar) + (rows["as_of"] - dates).min()
        else:
            cells["as_of"] = _soonest(cells["date"], rows, calendar)
        return counted_by_release(rows, cells, by_day=own == DAILY), strata
    return pd.concat([rows, zeros]).groupby(["location", "date"])["value"].sum(), strata


def _location(sheet: Sheet, hints: Hints, private: list[str]) -> list[str]:
    """Only a column named for places is taken unasked, since any other text may be personal."""
    if not hints.location:
        summed = column_names(sheet, hints.sum_over)
        places = [n for n in named(sheet.names, *PLACE[:-1]) if len(set(sheet[n]) - {""}) > 1]
        # A "location" that few rows share may be an address.
        places = [n for n in places if len(set(sheet[n])) <= max(9, len(sheet.cells) / 2)]
        return [] if summed else sorted(places, key=lambda name: len(set(sheet[name])))[:1]
    location = column_names(sheet, hints.location)
    for name in location:
        if name in private or len(set(sheet[name])) == len(sheet.cells) > 9:
            raise EpiarenaError(
                f"{sheet.source}: '{name}' identifies people, and locations are saved with a run. "
                "Give a --location column of places or groups."
            )
    return location


def _once_each(sheet: Sheet, log: Log) -> Sheet:
    """Without an identifier, two rows that are alike are two people."""
    for name in named(_person_ids(sheet), PERSON_ID)[:1]:
        copies = sheet.cells.duplicated().to_numpy() & (sheet[name] != "")
        if copies.any():
            log.note(f"Rows that repeat another in full were counted once: {copies.sum():,}.")
            sheet = sheet.where(~copies)
        if shared := (sheet.cells.duplicated(name).to_numpy() & (sheet[name] != "")).sum():
            log.note(f"Rows that share an identifier but differ were all counted: {shared:,}.")
    return sheet


def _event_date(sheet: Sheet, hints: Hints, private: list[str], log: Log) -> tuple[Sheet, str]:
    if hints.date:
        return date_column(sheet, hints, log)
    sheet = sheet.without(private)
    onsets = [
        n
        for n in named(sheet.names, ONSET)
        if re.search(r"\d{4}|\d[-/.]\d+[-/.]\d", " ".join(sheet[n][:500]))
    ]
    if hints.reported and sheet.find(hints.reported):
        onsets = onsets or [
            n for n in named(sheet.names, *DATE[:2]) if n != sheet.find(hints.reported)
        ]
    if not onsets:
        return date_column(sheet, hints, log)
    # Onset is the best date, unless counting by it would lose most of the cases.
    shares = {
        name: _is_filled(sheet, name).mean()
        for name in sheet.names
        if name in onsets or named([name], *DATE[:2]) or any(map(is_date, sheet[name][:20]))
        if not named([name], AGES)
    }
    best = next(
        (name for name in onsets if shares[name] >= 0.5), max(shares, key=shares.__getitem__)
    )
    if best != onsets[0]:
        log.say(f"Most rows have no '{onsets[0]}', so they are not counted by it")
    return sheet, best


def _is_filled(sheet: Sheet, name: str) -> Array:
    """Where a date should be, lists also say "unknown" or "asymptomatic"."""
    return sheet.mapped(name, lambda c: bool(re.search(r"\d", c)) and not is_total(c), bool)


def _report_column(sheet: Sheet, date: str, hints: Hints) -> str | None:
    if hints.reported:
        return None if words(hints.reported) == "none" else sheet.column(hints.reported)
    found = [n for n in named(sheet.names, REPORTED, DELAY) if n != date and len(set(sheet[n])) > 1]
    return next((name for name in found if re.search(r"\d", "".join(sheet[name][:500]))), None)


def _reported(
    sheet: Sheet, name: str, dates: pd.Series, hints: Hints, calendar: Calendar, log: Log
) -> pd.Series:
    """No row is known before its own date, and one with no report date only at the end."""
    known = _is_filled(sheet, name)
    if not known.any():
        raise EpiarenaError(f"{sheet.source} has no dates in '{name}'. Give --reported none.")
    rows = sheet.where(known)
    given = read_releases(rows, name, dates[known], np.zeros(known.sum()), hints, calendar)
    check_span(rows, name, given.astype("datetime64[D]"))
    reported = pd.Series(given, dates.index[known]).reindex(dates.index)
    if not known.all():
        log.note(f"Rows with no '{name}' count only in the last version: {(~known).sum():,}.")
    if early := int((reported < dates).sum()):
        log.note(f"Rows reported before their own date count from that date: {early:,}.")
    reported = reported.fillna(max(reported.max(), dates.max()))
    return reported.where(reported >= dates, dates)


def _ends(dates: pd.Series, calendar: Calendar, last_weekday: int) -> pd.Series:
    """The last day of each date's week or month."""
    if calendar == WEEKLY:
        return dates + pd.to_timedelta((last_weekday - dates.dt.day_of_week) % 7, unit="D")
    return dates + pd.offsets.MonthEnd(0) if calendar == MONTHLY else dates


def _stops_short(dates: pd.Series, end: pd.Timestamp) -> bool:
    """Whether, at the last four weeks' pace, the days up to `end` would surely have had a case."""
    latest = dates.max()
    per_day = (dates > latest - pd.Timedelta(days=28)).sum() / 28
    return bool(per_day * (end - latest).days >= SURELY_ONE)


def _starts(ends: pd.Series, calendar: Calendar) -> pd.Series:
    """The first day of each week or month."""
    return ends - pd.to_timedelta(calendar.lengths(pd.DatetimeIndex(ends)) - 1, unit="D").to_numpy()


def _soonest(dates: pd.Series, rows: pd.DataFrame, calendar: Calendar) -> pd.Series:
    """When a week's or month's first report could have come, given the shortest delay there is."""
    shortest = calendar.offsets(rows["date"], rows["as_of"]).min()
    if calendar == MONTHLY:
        return dates + pd.offsets.MonthEnd(shortest)
    return dates + pd.Timedelta(days=shortest * calendar.period)

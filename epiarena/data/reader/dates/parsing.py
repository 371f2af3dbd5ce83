"""A column of dates, read one way throughout and put on a calendar, or else refused."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epiarena.data.calendar import DAILY, MONTHLY, WEEKLY, Calendar
from epiarena.data.reader.cells.spellings import (
    LONG_PERIOD,
    Spelling,
    as_date,
    by_format,
    count_weeks,
    decimal_years,
    month_spellings,
    spelling,
)
from epiarena.data.reader.dates.numbered import NUMBERED
from epiarena.data.reader.dates.zones import local_days
from epiarena.data.reader.hints import Hints, NeedsChoice
from epiarena.data.reader.names import AS_OF, MONTH, SAYS_CUMULATIVE, SAYS_WEEK, named
from epiarena.data.reader.sheet import Log, Sheet
from epiarena.data.roles import words
from epiarena.data.tables import PANEL_LIMITS
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError

ORDERS = ("day-first", "month-first", "year-first")

WEEKS = {
    "iso-week": "ISO weeks, dated by their Sunday (--date-format epi-week if they end on Saturday)",
    "epi-week": "epidemiological weeks, dated by their Saturday (--date-format iso-week if ISO)",
}


@dataclass(frozen=True)
class DateSettings:
    slips: int = 2
    """The most dates on another weekday that are taken for mistakes in weekly data."""
    fewest: int = 5
    """Dates that it takes to show their spacing."""
    stray_days: int = 180
    """A first or last date this far from the others is taken to be mistyped."""
    stray_days_monthly: int = 730
    """The same between months, where a gap of half a year is only a few rows."""
    stray_gaps: float = 1.5
    """It must also be this many times as far as the longest gap among the others."""
    months_filled: float = 0.75
    """The share of their span that dates such as 01/02/2031 must fill to be read as months."""


DATES = DateSettings()


def spellings(cells: Sequence[str] | Array, name: str, form: str | None) -> list[Spelling | None]:
    if form and "%" in form:
        return [by_format(cell, form) for cell in cells]
    if form and form not in (*ORDERS, *WEEKS, *NUMBERED):
        raise EpiarenaError(
            f"Unknown --date-format '{form}'. "
            f"Give a pattern such as %d/%m/%Y, or one of {', '.join([*ORDERS, *WEEKS, *NUMBERED])}."
        )
    if not form and (decimal := decimal_years(cells)):
        return decimal
    weekly = form in WEEKS or bool(re.search(SAYS_WEEK, words(name)))
    weekly = weekly or (not named([name], MONTH) and count_weeks(cells))
    # A release dated by its month alone would be seen before it was made.
    if not weekly and not named([name], AS_OF) and (months := month_spellings(cells, name)):
        return months
    return [spelling(cell, weekly) for cell in cells]


def read_dates(sheet: Sheet, name: str, places: Array, hints: Hints) -> tuple[Array, str]:
    """Each row's date, and how they were read."""
    codes, cells = pd.factorize(sheet[name])
    first_rows = np.unique(codes, return_index=True)[1]
    form = hints.date_format
    local, zone = local_days(cells, hints.time_zone, f"{sheet.source}, column '{name}'")
    spelt = spellings(local, name, form)
    if form and "%" in form:  # The pattern is for the stamps as written.
        spelt = [
            by_format(c, form) if c == day else spelling(day)
            for c, day in zip(cells, local, strict=True)
        ]
    # Another column may name the system, as in a unit of "epiweek".
    said = named(sheet.cells.iloc[0], r"(iso|epi|mmwr|cdc) ?weeks?")
    label = " ".join([name, cells[0], *said])
    weeks, by_length = (form, False) if form and form in WEEKS else _week_system(label, spelt)
    forms = {one.form for one in spelt if one}
    order = form if form in ORDERS else ""
    if "either" in forms and not order:
        order = _order(sheet, name, spelt, first_rows)
    dates = [as_date(one, order, weeks) for one in spelt]
    if None in dates:
        expected = f"is not a date{f' ({order or form})' if order or form else ''}"
        remedy = "Write it as YYYY-MM-DD, or give --date-format or another --date column."
        if "month" in forms:
            expected = "is not a month, as the other dates are"
            remedy = "Write it as YYYY-MM, or give --date-format (iso-week or epi-week for weeks)."
        if (bad := spelt[dates.index(None)]) and bad.form == "week" and bad.first == 53:
            expected = f"is not a date: as {weeks}s go, that year has 52"
            remedy = "Correct it, or give --date-format iso-week or epi-week."
        if all(map(LONG_PERIOD.fullmatch, cells)):
            expected, remedy = "is a year or a quarter", "Give data by day, week or month."
        fault = sheet.fault(first_rows[dates.index(None)], name, f"{expected}. {remedy}")
        if not form and not forms and all(re.fullmatch(r"\d{6}", cell) for cell in cells):
            raise NeedsChoice(fault, _six_digit_choices(cells))
        # Publishers list the cases of unknown date under a word, or as week 99.
        unread = [cell for cell, date in zip(cells, dates, strict=True) if date is None]
        is_own = not sheet.wide and " + " not in name and len(unread) <= min(5, len(cells) / 2)
        if is_own and all(re.fullmatch(r"\D+|\d{4}\D*99", cell) for cell in unread):
            where = tuple(f"{name}!={cell}" for cell in unread)
            raise NeedsChoice(fault, {"To leave out the rows of unknown date": {"where": where}})
        raise fault
    days = np.array(dates, dtype="datetime64[D]")[codes]
    how = [order] if "either" in forms else []
    how += zone
    how += [WEEKS[weeks]] if "week" in forms else []
    how += ["by the number of weeks in the years"] if by_length else []
    how += ["months, dated by their first day"] if "month" in forms else []
    if "month" in forms and cells[0].isdecimal() and len({c[:4] for c in cells}) == 1:
        how += ["or weeks with --date-format iso-week"] * (len(cells[0]) == 6)
    how += ["Excel serial numbers, counted from 1900"] if "serial" in forms else []
    yearless = [at for at, one in enumerate(spelt) if one and one.year is None]
    if yearless:
        if len(yearless) < len(spelt) or hints.year is None:
            remedy = (
                "Give the first row's with --year." if len(yearless) == len(spelt) else "Add it."
            )
            cell = cells[yearless[0]]
            if "week" not in forms and re.fullmatch(r"[A-Za-z]{3,9}[-/ ]\d\d", cell):
                pattern = f"%{'b' if len(cell) == 6 else 'B'}{cell[-3]}%y"
                remedy += f" If {cell[-2:]} is the year, give --date-format '{pattern}'."
            raise sheet.fault(first_rows[yearless[0]], name, f"has no year. {remedy}")
        by_row = [one for code in codes if (one := spelt[code])]
        days = _with_years(sheet, name, by_row, places, hints.year, (order, weeks))
        how.append(f"starting in {hints.year}")
    return days, ", ".join([f"'{cells[0]}' is {days[0]}", *how])


def _six_digit_choices(cells: Array) -> dict[str, dict[str, str]]:
    """203105 is a week or a month, and 310503 a day. Only readings that fit all are offered."""
    forms = {
        "If they are a year and an ISO week": "iso-week",
        "If they are a year and an epidemiological week": "epi-week",
        "If they are a year and a month": "%Y%m",
        "If they are a year, a month and a day": "%y%m%d",
        "If they are a day, a month and a year": "%d%m%y",
    }
    return {
        purpose: {"date_format": form}
        for purpose, form in forms.items()
        if _are_close([as_date(one, "", form) for one in spellings(cells, "", form)])
    }


def _are_close(dates: list[dt.date | None]) -> bool:
    gaps = np.diff(sorted(date.toordinal() for date in dates if date))
    return None not in dates and len(gaps) > 0 and bool(np.median(gaps) <= 31)


def _order(sheet: Sheet, name: str, spelt: list[Spelling | None], rows: Array) -> str:
    either = {at: one for at, one in enumerate(spelt) if one and one.form == "either"}
    short_years = all(one.year is not None and one.year < 100 for one in either.values())
    readings = {
        order: [date for one in either.values() if (date := as_date(one, order, ""))]
        for order in ORDERS[: 2 + short_years]
    }
    valid = {order: dates for order, dates in readings.items() if len(dates) == len(either)}
    if monthly := _monthly_order(valid, name):
        return monthly
    # 20-03-15 is a date in two orders, but only one of them gives days or weeks in a row.
    regular = [order for order, dates in readings.items() if _is_regular(dates)]
    if regular == ["year-first"]:
        return "year-first"
    day_first, month_first = readings["day-first"], readings["month-first"]
    if len(day_first) != len(month_first):
        return "day-first" if len(day_first) > len(month_first) else "month-first"
    if day_first == month_first or len(day_first) < len(either):
        return "day-first"  # The order does not matter, or some cell fails in both.
    at = next(at for at, one in either.items() if one.first != one.second)
    raise sheet.fault(
        rows[at],
        name,
        "could have the day or the month first, and no other date settles it. "
        "Give --date-format day-first or --date-format month-first.",
    )


def _is_regular(dates: list[dt.date]) -> bool:
    gaps = np.diff(sorted({date.toordinal() for date in dates}))
    return len(gaps) > 0 and bool(np.median(gaps) <= 7)


def _with_years(
    sheet: Sheet, name: str, spelt: list[Spelling], places: Array, year: int, how: tuple[str, str]
) -> Array:
    """Each date takes the year that puts it nearest to its location's row before."""
    dates: list[dt.date] = []
    first_seen: dict[Spelling, dt.date] = {}
    latest: dict[str, dt.date] = {}
    direction = 0
    for row, (one, place) in enumerate(zip(spelt, places, strict=True)):
        near = latest.get(place) or first_seen.get(one) or (dates[0] if dates else None)
        years = (near.year - 1, near.year, near.year + 1) if near else (year,)
        options = [date for y in years if (date := as_date(one._replace(year=y), *how))]
        date = min(options, key=lambda date: abs(date - (near or date)), default=None)
        if date is None or (near and abs(date - near).days > 184):
            raise sheet.fault(
                row, name, f"is not a date in {near.year if near else year}. Check --year."
            )
        step = (date - latest.get(place, date)).days
        if step * direction < 0:
            raise sheet.fault(
                row, name, "is out of order and has no year. Sort the rows, or add the years."
            )
        direction = direction or step
        latest[place] = date
        first_seen.setdefault(one, date)
        dates.append(date)
    return np.array(dates, dtype="datetime64[D]")


def _monthly_order(readings: Mapping[str, Sequence[dt.date]], name: str) -> str | None:
    """The order of day, month and year that gives months in a row, if that is the better reading.

    01/12/2031 and 01/01/2032 are two months running, or days of January a year apart.
    """
    months = {order: _share_of_months(dates) for order, dates in readings.items()}
    best = max(months, key=lambda order: months[order], default=None)
    if best is None or months[best] < DATES.months_filled:
        return None
    rival = max(map(_share_of_days, readings.values()))
    return (
        best if months[best] > rival or (months[best] == rival and named([name], MONTH)) else None
    )


def _share_of_months(dates: Sequence[dt.date]) -> float:
    """How much of its span a monthly calendar would have filled; 0 if the dates are not one."""
    months = {12 * date.year + date.month for date in dates}
    days = {date.day for date in dates}
    at_ends = all((date + dt.timedelta(1)).day == 1 for date in dates if date < dt.date.max)
    alike = len(days) == 1 or days <= {14, 15, 16} or at_ends
    if not alike or not 1 < len(months) == len(set(dates)):
        return 0
    return len(months) / (max(months) - min(months) + 1)


def _share_of_days(dates: Sequence[dt.date]) -> float:
    """The same for a daily calendar, or a weekly one if the dates share a weekday."""
    days = {date.toordinal() for date in dates}
    step = 7 if len({day % 7 for day in days}) == 1 else 1
    return len(days) / ((max(days) - min(days)) / step + 1)


def _week_system(label: str, spelt: Sequence[Spelling | None]) -> tuple[str, bool]:
    """The system, and whether the lengths of the years chose it. A `label` that names one wins."""
    if re.search(r"epi|mmwr|cdc|\dew|\bew|\bse\b", words(label)):
        named, other = "epi-week", "iso-week"
    else:
        named, other = "iso-week", "epi-week"
    weeks = {(one.year, one.first) for one in spelt if one and one.form == "week" and one.year}

    def misfits(system: str) -> int:
        def is_long(year: int) -> bool:
            return as_date(Spelling("week", year, 53), "", system) is not None

        ended = [
            y for y, week in weeks if week == 52 and (y + 1, 1) in weeks and (y, 53) not in weeks
        ]
        return sum(map(is_long, ended)) + sum(not is_long(y) for y, week in weeks if week == 53)

    # Europe also calls ISO weeks epidemiological, so only a system's own name is final.
    is_final = re.search(r"mmwr|cdc|\biso", words(label))
    if not is_final and misfits(named) and not misfits(other):
        return other, True
    return named, False


def check_span(sheet: Sheet, name: str, dates: Array) -> None:
    """Point at the row, which `Panel.from_frame` cannot."""
    days, rows = np.unique(dates.astype(int), return_index=True)
    gaps = np.diff(days)
    if not len(gaps):
        return
    if days[-1] - days[0] > (years := PANEL_LIMITS.years) * 366:
        far = int(np.argmax(np.abs(days - np.median(days))))
        problem = f"makes the dates span over the limit of {years} years. Correct its year."
        raise sheet.fault(rows[far], name, problem)
    if len(days) < DATES.fewest or np.median(gaps) > 31:
        return
    stray = DATES.stray_days if np.median(gaps) <= 7 else DATES.stray_days_monthly
    # Where outbreaks or seasons leave such gaps between them, one more is no sign of a slip.
    stray = max(stray, DATES.stray_gaps * gaps[1:-1].max())
    for end in (0, -1):
        if gaps[end] > stray:
            problem = f"is {gaps[end]:,} days from any other date. Correct it, or remove the row."
            raise sheet.fault(rows[end], name, problem)


def on_calendar(
    sheet: Sheet, name: str, dates: Array, places: Array, hints: Hints, log: Log
) -> Array:
    """The dates, which if weekly are brought to one weekday."""
    check_span(sheet, name, dates)
    days, rows, codes = np.unique(dates.astype(int), return_index=True, return_inverse=True)
    off = days % 7 != np.bincount(days % 7).argmax()
    if len(days) < DATES.fewest or not off.any():
        return dates
    if np.median(np.diff(days)) != 7 and not _is_weekly_by_place(days, codes, places):
        return dates
    # Such a year starts afresh on 1 January, and its last week takes the spare day or two.
    into_year = (dates[rows] - dates[rows].astype("datetime64[Y]")).astype(int)
    if len(set(into_year[into_year < 364] % 7)) == 1 and np.diff(days).min() >= 7:
        log.note(
            "The file fits 52 weeks into each year. Each is moved to the nearest calendar week, "
            "by three days at most, so a calendar week is missing every five or six years."
        )
        nearest = days[-1] + 7 * np.round((days - days[-1]) / 7).astype(int)
        return nearest.astype("datetime64[D]")[codes]
    if hints.absent == "later":
        return dates
    nearest = days[~off][0] + 7 * np.round((days - days[~off][0]) / 7).astype(int)
    if hints.kind != "cumulative" and _are_other_weeks(days, off, nearest, codes, places):
        weeks = nearest.astype("datetime64[D]")
        log.note(
            f"Weeks are dated by several weekdays. {off.sum():,} dates, from "
            f"{dates[rows[off][0]]}, are moved to the nearest {pd.Timestamp(weeks[0]).day_name()}, "
            "by three days at most (--absent later keeps them as written)."
        )
        return weeks[codes]
    # More than a slip or two: these are days, whose reports mostly come a week apart.
    has_totals = hints.kind == "cumulative" or named(sheet.names, f".*{SAYS_CUMULATIVE}.*")
    if off.sum() > DATES.slips or has_totals:
        return dates
    problem = (
        "is on another weekday than the other weekly dates. Date every week alike. If the report "
        "did come on that day, give --absent later."
    )
    raise sheet.fault(rows[off][0], name, problem)


def _are_other_weeks(days: Array, off: Array, nearest: Array, codes: Array, places: Array) -> bool:
    """A publisher that changes its week keeps to the new one. A lone date may be mistyped."""
    is_lone = off & ~np.isin(days + 7, days) & ~np.isin(days - 7, days)
    moved = pd.DataFrame({"place": places, "from": codes, "to": nearest[codes]}).drop_duplicates()
    return not is_lone.any() and not moved.duplicated(["place", "to"]).any()


def _is_weekly_by_place(days: Array, codes: Array, places: Array) -> bool:
    """Whether each place keeps to one weekday, as when some count ISO weeks and some do not."""
    weekdays = pd.Series((days % 7)[codes]).groupby(places, sort=False)
    is_repeated = np.isin(days + 7, days).mean() > 0.5
    return bool(is_repeated and (weekdays.nunique() == 1).all() and weekdays.size().max() > 2)


def sparse_calendar(dates: pd.Series) -> Calendar:
    """The coarsest calendar that holds these dates, however many are absent."""
    days = pd.DatetimeIndex(dates.unique())
    if len(days) > 1 and (days.day.nunique() == 1 or days.is_month_end.all()):
        return MONTHLY
    return WEEKLY if len(days) > 1 and days.day_of_week.nunique() == 1 else DAILY

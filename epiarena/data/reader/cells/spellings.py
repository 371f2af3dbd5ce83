"""The ways a day, week or month is written. What a cell cannot settle is left to `dates`."""

import datetime as dt
import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from epiweeks import Week

from epiarena.data.reader.names import MONTH, named
from epiarena.data.roles import words
from epiarena.data.types import Array

# English, German, French, Spanish, Portuguese and Italian. The first three letters or more do.
MONTHS = (
    "january januar janvier enero janeiro gennaio",
    "february februar fevrier febrero fevereiro febbraio",
    "march marz mrz mars marzo marco",
    "april avril abril aprile",
    "may mai mayo maio maggio",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
MONTH_OF = {
    name[:size]: month
    for month, names in enumerate(MONTHS, 1)
    for name in names.split()
    for size in range(3, len(name) + 1)
}
TIME = re.compile(
    r"(t|,? +(at +)?)\d{1,2}(:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)?| ?[ap]m)"
    r" ?(z|utc|gmt|[a-z]{1,3}t)? ?([+-]\d\d(:?\d\d)?)?(?= \d{4}$|$)"
)
FILLER = re.compile(
    r"\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b|(?<=\d)(st|nd|rd|th|er)\b"
    r"|\b(of|de)\b|^x(?=\d)|^'|日"
)
_WEEK = (
    r"(?:(?:epi|iso|mmwr|cdc)[ _]?week|week|wk|ew|kw|w|semana(?: epi[a-z]*)?|semaine|settimana"
    r"|(?:kalender)?woche|sem|se)[._ ]{0,2}(?P<week>\d\d?)"
)
WEEKS = (
    rf"(?P<year>\d{{4}})[-_/, ]*{_WEEK}",
    rf"{_WEEK}(?:[-_/, ]+(?P<year>\d{{4}}))?",
    r"(?:(?P<year>\d{4})[- ]*)?第?(?P<week>\d\d?)[週周]",
)
# DHIS2 names the day on which a week starts, unless that is Monday.
WEEK_STARTS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
LONG_PERIOD = re.compile(r"(?i)(1[89]|2[01])\d\d(\.0|[-_/ ]*(q[1-4]|total|all|annual|year))?")
BARE_WEEKS = (r"(?P<year>\d{4})[-_/ ]?(?P<week>\d\d?)", r"(?P<week>\d\d?)(?:[-/ ](?P<year>\d{4}))?")
YEAR_AND_NUMBER = re.compile(r"((?:19|20)\d\d)(?:[-_/ ]|(?=\d\d))(\d\d?)(?:\.0)?")
RANGE = re.compile(r" (?:to|al?|au|bis) | ?(?:--|[-–—/_]) ?")
EXCEL_ZERO = dt.date(1899, 12, 30)

_YEAR, _NUMBER, _NAME = r"(?P<year>[12]\d{3})", r"(?P<month>\d\d?)", r"(?P<month>[a-z]+)"
WITH_YEAR = (
    rf"{_YEAR}(?:[-/_ ]+m?|m){_NUMBER}",
    rf"m?{_NUMBER}[-/_ ]+{_YEAR}",
    rf"{_YEAR}[-/_., ]*{_NAME}",
    rf"{_NAME}(?:[-/_., ]*| de | of ){_YEAR}",
    rf"{_NAME}[-. ]*['’](?P<year>\d\d)",
)
# These are numbers too, so they need a column named for months. 2031.1 may have been 2031.10.
AS_NUMBERS = (rf"{_YEAR}\.?(?P<month>\d\d)(?:\.0)?", rf"{_NUMBER}\.{_YEAR}")
YEARLESS = (_NAME, _NUMBER)
# Jan-31 is how a spreadsheet shows January 2031, and also the last day of January.
SHORT_YEAR = (rf"{_NAME}[-/_. ]*(?P<year>\d\d)", rf"(?P<year>\d\d)[-/_. ]*{_NAME}")


class Spelling(NamedTuple):
    form: str
    """ "known", "serial", "either" (day and month could be swapped), "week" or "month"."""
    year: int | None
    first: int
    """The month, the week, or for "either" the number written first."""
    second: int = 0


def is_date(cell: str) -> bool:
    """Whether a cell is shaped like a date, whichever column it is in."""
    return not re.fullmatch(r"[-+]?\d*[.,]?\d*", cell) and spelling(cell) is not None


def unaccented(cell: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", cell) if not unicodedata.combining(c))


@lru_cache(maxsize=100_000)
def spelling(cell: str, weekly: bool = False) -> Spelling | None:
    """`weekly` says that the column holds weeks, so 202105 and 2021-05 are week 5."""
    if len(cell) > 60:
        return None
    text = unaccented(cell)
    text = FILLER.sub(" ", TIME.sub("", re.sub("[‐–—−年月]", "-", text.lower()))).strip(" ,.")
    if re.fullmatch(r"\d{5}(\.\d+(e0)?)?", text) and not (weekly and 18000 < int(text[:5]) < 21000):
        return _known(EXCEL_ZERO + dt.timedelta(int(text[:5])))._replace(form="serial")
    if re.fullmatch(r"1\d{9}(\d{3})?", text):
        return _known(dt.date(1970, 1, 1) + dt.timedelta(seconds=int(text[:10])))
    if found := re.fullmatch(r"(\d{4})-?w(\d\d)-?([1-7])", text):
        try:
            return _known(dt.date.fromisocalendar(*map(int, found.groups())))
        except ValueError:
            return None
    if found := re.fullmatch(rf"([12]\d{{3}})({'|'.join(WEEK_STARTS)})w(\d\d?)", text):
        return _end_of_week(int(found[1]), WEEK_STARTS.index(found[2]), int(found[3]))
    for pattern in WEEKS + BARE_WEEKS * weekly:
        if found := re.fullmatch(pattern, text):
            year = int(found["year"]) if found["year"] else None
            return Spelling("week", year, int(found["week"]))
    if found := re.fullmatch(r"(\d{4})(\d\d)(\d\d)(\.0|t?\d{6}z?)?", text) or re.fullmatch(
        r"(\d{4})[-/._ ]+(\d\d?)[-/._ ]+(\d\d?)", text
    ):
        return Spelling("known", int(found[1]), int(found[2]), int(found[3]))
    if found := re.fullmatch(r"(\d\d?)([-/._]) ?(\d\d?)(?:(?:\2| ) ?(\d{4}|\d\d))?", text):
        return Spelling("either", int(found[4]) if found[4] else None, int(found[1]), int(found[3]))
    return _with_month_name(text) or _end_of_range(cell)


def _end_of_week(year: int, first_weekday: int, week: int) -> Spelling | None:
    """Whichever day weeks start on, a week belongs to the year that has four of its days."""
    fourth = dt.date(year, 1, 4)
    start = fourth + dt.timedelta(7 * (week - 1) - (fourth.weekday() - first_weekday) % 7)
    return _known(start + dt.timedelta(6)) if (start + dt.timedelta(3)).year == year else None


def _end_of_range(cell: str) -> Spelling | None:
    """A span of up to a month, such as 2031-01-06/2031-01-12 or 6-12 Jan 2031, by its last day."""
    if found := re.fullmatch(r"([A-Za-z]{3,9})\.? \d\d? ?[-–] ?(\d\d?,? \d{4})", cell):
        return _with_month_name(f"{found[1]} {found[2]}".lower())
    for mark in RANGE.finditer(cell):
        left, right = cell[: mark.start()], cell[mark.end() :]
        if not re.search(r"\d{4}|\d[./]\d+[./]\d", right) or len(right) > 25 or right.isdecimal():
            continue
        end = spelling(right)
        if not end or end.year is None or end.form not in ("known", "either"):
            continue
        if re.fullmatch(r"\d\d?\.?", left) and re.search("[A-Za-z]{3}", right):
            return end
        if (start := spelling(left)) and start.form == end.form:
            if start.form == "either" or start.year is None:
                return end
            first, last = as_date(start, "", ""), as_date(end, "", "")
            return end if first and last and 0 <= (last - first).days <= 30 else None
    return None


def _with_month_name(text: str) -> Spelling | None:
    names, numbers = re.findall(r"[a-z]+", text), re.findall(r"\d+", text)
    if len(names) != 1 or names[0] not in MONTH_OF or re.search(r"[^-\w/., ']", text):
        return None
    numbers.sort(key=lambda number: len(number) == 4)
    if not 1 <= len(numbers) <= 2 or len(numbers[0]) > 2 or len(numbers[-1]) > 4:
        return None
    year = int(numbers[1]) if numbers[1:] else None
    return Spelling("known", year, MONTH_OF[names[0]], int(numbers[0]))


def _known(date: dt.date) -> Spelling:
    return Spelling("known", date.year, date.month, date.day)


def by_format(cell: str, pattern: str) -> Spelling | None:
    has_year = bool(re.search("%[YyGcx]", pattern))
    try:
        if has_year:
            return _known(dt.datetime.strptime(cell, pattern))
        # A leap year, so that 29 February is read.
        return _known(dt.datetime.strptime(f"{cell} 2000", f"{pattern} %Y"))._replace(year=None)
    except (ValueError, re.error):
        return None


def as_date(spelt: Spelling | None, order: str, weeks: str) -> dt.date | None:
    """The date under one reading, or None. A week is dated by its last day."""
    if spelt is None:
        return None
    year, month, day = 2020 if spelt.year is None else spelt.year, spelt.first, spelt.second
    if spelt.form == "either" and order == "day-first":
        month, day = day, month
    elif spelt.form == "either" and order == "year-first":
        year, month, day = month, day, year
    if year < 100:
        year += 2000 if year < 69 else 1900
    try:
        if spelt.form == "week":
            date = Week(year, spelt.first, "cdc" if weeks == "epi-week" else "iso").enddate()
        else:
            date = dt.date(year, month, day)
    except (ValueError, OverflowError):
        return None
    return date if date.year >= 1000 else None


@lru_cache(maxsize=100_000)
def _month(cell: str, patterns: tuple[str, ...]) -> Spelling | None:
    text = re.sub("[‐–—−年]", "-", unaccented(cell[:60]).lower()).strip("' .月")
    for pattern in patterns:
        if found := re.fullmatch(pattern, text):
            name, year = found["month"], found.groupdict().get("year")
            month = int(name) if name.isdecimal() else MONTH_OF.get(name, 0)
            if 1 <= month <= 12:
                return Spelling("month", int(year) if year else None, month, 1)
    return None


def is_month(cell: str) -> bool:
    """Whether a cell is a month of some year, whichever column it is in."""
    return _month(cell, WITH_YEAR) is not None


def _says_months(name: str) -> bool:
    return bool(named([name], MONTH) or re.search(r"month|period|yyyymm", words(name)))


def month_spellings(cells: Sequence[str] | Array, name: str) -> list[Spelling | None] | None:
    """Each cell's month, or None. Only a whole column is months, so no cut-off day is one."""
    patterns = WITH_YEAR + AS_NUMBERS * (_says_months(name) or _turn_after_twelve(cells))
    if _have_short_years(cells):
        patterns += SHORT_YEAR
    # A cell without a year is kept, to be refused for that or given one by --year.
    patterns += YEARLESS if named([name], MONTH) else YEARLESS[:1]
    spelt = [_month(cell, patterns) for cell in cells]
    candidates = sum(
        one is not None or bool(re.search(r"\d", cell) and not LONG_PERIOD.fullmatch(cell))
        for one, cell in zip(spelt, cells, strict=True)
    )
    return spelt if sum(one is not None for one in spelt) > candidates / 2 else None


def _years_and_numbers(cells: Sequence[str] | Array) -> set[tuple[int, int]]:
    """Of cells such as 203105 and 2031-05, if most are so."""
    found = [one for cell in cells if (one := YEAR_AND_NUMBER.fullmatch(cell))]
    return {(int(one[1]), int(one[2])) for one in found} if len(found) > len(cells) / 2 else set()


def _turn_after_twelve(cells: Sequence[str] | Array) -> bool:
    pairs = _years_and_numbers(cells)
    turns = any((year + 1, 1) in pairs for year, number in pairs if number == 12)
    # 201112 and 201201 are also days of 2020, but those would go on to a 13th.
    return turns and all(number <= 12 for _, number in pairs)


def count_weeks(cells: Sequence[str] | Array) -> bool:
    """Whether cells such as 203113 and 203114 follow each other past 12, as only weeks do."""
    pairs = _years_and_numbers(cells)
    running = [(year, number) for year, number in pairs if (year, number + 1) in pairs]
    if sum(12 < number < 53 for _, number in running) < 2:
        return False
    # 200315 may be 15 March 2020.
    could_be_days = all(1 <= year % 100 <= 12 and number <= 31 for year, number in pairs)
    return not could_be_days or not any(cell.isdecimal() for cell in cells)


def decimal_years(cells: Sequence[str] | Array) -> list[Spelling | None] | None:
    """R's time series write February 2031 as 2031.083, and its second week as 2031.019."""
    found = [re.fullmatch(r"([12]\d{3})(?:[.,](\d+)(?:e0)?)?", cell) for cell in cells]
    parts = [(int(one[1]), one[2] or "") for one in found if one]
    if len(parts) <= len(cells) / 2 or not any(len(digits) > 2 for _, digits in parts):
        return None
    shares = np.array([float(f"0.{digits}") for _, digits in parts])
    # Some date a month by its middle.
    for per_year, shift in ((12, 0), (12, 0.5), (52, 0)):
        steps = np.round(shares * per_year - shift).astype(int)
        if np.abs(shares - (steps + shift) / per_year).max() < 0.001 and steps.max() < per_year:
            spelt = (
                Spelling("month", year, step + 1, 1)
                if per_year == 12
                else _known(dt.date(year, 1, 7) + dt.timedelta(weeks=step))
                for (year, _), step in zip(parts, steps.tolist(), strict=True)
            )
            return [next(spelt) if one else None for one in found]
    return None


def _have_short_years(cells: Sequence[str] | Array) -> bool:
    """Whether cells such as Jan-31 follow each other as months, and cannot be one day of each."""
    spelt = [one for cell in cells if (one := _month(cell, SHORT_YEAR))]
    numbers = [one.year or 0 for one in spelt]
    steps = np.abs(np.diff([12 * n + one.first for n, one in zip(numbers, spelt, strict=True)]))
    if not len(steps) or np.mean(np.isin(steps, (1, 1199))) <= 0.5:
        return False
    days = [as_date(Spelling("known", None, one.first, one.year or 0), "", "") for one in spelt]
    return len(set(numbers)) > 1 or None in days


def month_headings(header: Sequence[str]) -> list[str]:
    """The headings of a table with a column for each month; there are at least three.

    2031-13 is kept beside 2031-12, for the whole row to be read as weeks or refused.
    """
    numbered = [cell for cell in header if YEAR_AND_NUMBER.fullmatch(cell)]
    if len(numbered) >= 3 and (count_weeks(numbered) or _turn_after_twelve(numbered)):
        return numbered
    months = {cell: one for cell in header if (one := _month(cell, WITH_YEAR + YEARLESS[:1]))}
    dated = [cell for cell, one in months.items() if one.year is not None]
    if len(dated) >= 3:
        return [cell for cell in header if cell in dated or cell in numbered]
    # Codes of countries, such as MAR and AGO, do not follow each other.
    steps = np.diff([one.first for one in months.values()]) % 12
    return list(months) if len(steps) >= 2 and np.isin(steps, (1, 11)).all() else []

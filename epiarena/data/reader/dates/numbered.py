"""Dates given as plain numbers: day 1, 2, 3, or a year beside a week under unknown names."""

import re

import numpy as np
import pandas as pd

from epiarena.data.calendar import DAILY, MONTHLY, WEEKLY
from epiarena.data.reader.hints import Hints, NeedsChoice
from epiarena.data.reader.names import DAY_NUMBER, MONTH, WEEK, named
from epiarena.data.reader.sheet import Log, Sheet
from epiarena.errors import EpiarenaError

NUMBERED = {"day-number": DAILY, "week-number": WEEKLY, "month-number": MONTHLY}
STAND_IN_YEAR = 2001
"""For steps that have no year. It starts on a Monday."""


def _whole_numbers(sheet: Sheet, name: str) -> dict[str, int]:
    """By cell, or nothing if another cell has a digit. Totals and notes have none."""
    numbers = {}
    for cell in pd.unique(sheet[name]):
        if found := re.fullmatch(r"(?i)(?:day ?)?(-?\d{1,4})(\.0+)?", cell):
            numbers[cell] = int(found[1])
        elif re.match(r"[-+]?\d", cell):
            return {}
    return numbers


def from_step_numbers(
    sheet: Sheet, name: str, year: str | None, hints: Hints, log: Log
) -> Sheet | None:
    """With dates in place of the days, weeks or months that a column counts, if it counts any."""
    numbers = _whole_numbers(sheet, name)
    form = hints.date_format or _form(sheet, name, list(numbers.values()), bool(year))
    if form not in NUMBERED or not numbers:
        return None
    calendar = NUMBERED[form]
    if year and calendar == DAILY and _are_days_of_years(sheet, name, year):
        log.say(f"'{name}' is the day of the year in '{year}'")
        days = pd.to_datetime(sheet.cells[year] + sheet.cells[name], format="%Y%j", errors="coerce")
        is_own = days.dt.strftime("%Y") == sheet.cells[year]
        dates = days.dt.strftime("%Y-%m-%d").where(is_own, sheet.cells[name]).astype(object)
        return sheet.with_columns({name: dates})
    if year and not hints.date_format:
        return None
    if not 1000 <= (start := STAND_IN_YEAR if hints.year is None else hints.year) <= 9000:
        raise EpiarenaError(f"--year {start} is not a year. Give one such as 2031.")
    first = np.datetime64(f"{start}-01-{7 if calendar == WEEKLY else 1:02}")
    steps = calendar.shift(first, np.array(list(numbers.values())) - 1)
    written = dict(zip(numbers, steps.strftime("%Y-%m-%d"), strict=True))
    told = f"'{name}' numbers the {calendar.unit}s, and {calendar.unit} 1 is dated {first}"
    if hints.year is None:
        log.note(f"{told}. These dates are stand-ins: for true ones, write dates in the file.")
    log.say(f"{told} (--year chooses another year)")
    return sheet.with_columns({name: sheet.mapped(name, lambda cell: written.get(cell, cell))})


def _form(sheet: Sheet, name: str, numbers: list[int], has_years: bool) -> str | None:
    """The name must give the unit. Weeks and months that could be a year's are left to be that."""
    if len(numbers) < 3 or min(numbers) > 1000:
        return None
    if named([name], DAY_NUMBER):
        return "day-number"
    if named([name], WEEK):
        return "week-number" if _runs_past(numbers, 53) else None
    if named([name], MONTH):
        return "month-number" if _runs_past(numbers, 12) else None
    if has_years or np.median(np.diff(sorted(numbers))) != 1:
        return None
    raise NeedsChoice(
        f"{sheet.source}: '{name}' numbers the rows' dates, but does not say in what unit.",
        {
            f"If they are {calendar.unit}s": {"date": name, "date_format": form}
            for form, calendar in NUMBERED.items()
        },
    )


def _runs_past(numbers: list[int], last: int) -> bool:
    """One number too high is a slip, or a code such as 99."""
    return max(numbers) - 1 in numbers and max(numbers) > last + 1


def _are_days_of_years(sheet: Sheet, name: str, year: str) -> bool:
    days = list(_whole_numbers(sheet, name).values())
    return min(days) >= 1 and 31 < max(days) <= 366 and _holds_years(sheet, year)


def _holds_years(sheet: Sheet, name: str) -> bool:
    years = _whole_numbers(sheet, name).values()
    return bool(years) and min(years) >= 1800 and max(years) <= 2200


def year_and_step(sheet: Sheet) -> tuple[str, str, str] | None:
    """The columns of years and of their weeks or months, and which, told by their values alone."""
    years = [name for name in sheet.names if _holds_years(sheet, name)]
    found = [
        (year, name, unit)
        for year in years
        for name in sheet.names
        if name not in years and (unit := _step_within(sheet, year, name))
    ]
    weeks = [one for one in found if one[2] == "week"]
    return best[0] if len(best := weeks or found) == 1 else None


def _step_within(sheet: Sheet, year: str, name: str) -> str | None:
    """Weeks count up to 52 and start again in the next year, about as often each. Counts do not."""
    years, steps = _whole_numbers(sheet, year), _whole_numbers(sheet, name)
    if not steps or min(steps.values()) != 1 or (last := max(steps.values())) not in (12, 52, 53):
        return None
    pairs = pd.DataFrame({0: sheet.cells[year].map(years), 1: sheet.cells[name].map(steps)})
    rows = pairs.dropna().value_counts().sort_index()
    places = np.array([y * min(last, 52) + step for y, step in rows.index])
    if len(places) < 6 or np.mean(np.diff(places) <= 1) < 0.95:
        return None
    is_even = np.mean(rows.to_numpy()[1:] == rows.to_numpy()[:-1]) >= 0.9
    if not is_even or (last == 12 and len(set(years.values())) == 1):
        return None
    return "month" if last == 12 else "week"

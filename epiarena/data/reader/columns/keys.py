"""The rows that are wanted, and the keys of each: its location, date, parts and release."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd

from epiarena.data.calendar import DAILY, MONTHLY, WEEKLY, Calendar
from epiarena.data.reader.cells.numbers import is_number, is_numeric, number
from epiarena.data.reader.cells.spellings import is_date
from epiarena.data.reader.columns.units import unit_columns
from epiarena.data.reader.dates.parsing import on_calendar, read_dates, sparse_calendar
from epiarena.data.reader.hints import COUNTING, Hints, NeedsChoice
from epiarena.data.reader.names import AS_OF, DELAY, PLACE, REPORTED, named
from epiarena.data.reader.sheet import EVERY_ROW, GUARD, Log, Sheet, listed
from epiarena.data.roles import words
from epiarena.data.tables import KEY_SEPARATOR, count_repeats
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError, suggest

TIMES = ("date", "as_of")


def chosen_rows(sheet: Sheet, where: Sequence[str], log: Log) -> tuple[Sheet, list[str]]:
    """The rows that --where keeps, and the columns it names. One column's values add up."""
    wanted: dict[str, Array] = {}
    keep, names = np.ones(len(sheet.cells), dtype=bool), []
    for text in where:
        if not (found := re.fullmatch(r"(.+?)(!?)=(.*)", text)):
            raise EpiarenaError(f"Cannot read --where '{text}'. Write it as --where sex=female.")
        names.append(name := sheet.column(found[1].strip()))
        rows = _rows_with(sheet, name, found[3].strip())
        if found[2]:
            keep &= ~rows
        else:
            wanted[name] = wanted.get(name, False) | rows
    for rows in wanted.values():
        keep &= rows
    if not keep.any():
        raise EpiarenaError(
            f"{sheet.source} has no row with {' and '.join(where)}. Leave out one --where."
        )
    if where:
        log.say(f"Rows: {keep.sum():,} of {len(keep):,}, where {', '.join(where)}")
    return sheet.where(keep), names


def labels_given(sheet: Sheet, given: Sequence[str], option: str) -> set[tuple[str, str]]:
    """Each COL=VALUE as a column that is summed over, and its label as the keys spell it."""
    found = set()
    for text in given:
        name, equals, value = map(str.strip, text.partition("="))
        if not equals:
            raise EpiarenaError(f"Cannot read {option} '{text}'. Write it as {option} region=US.")
        if (name := sheet.column(name)) not in sheet.parts:
            raise EpiarenaError(
                f"{sheet.source} is not summed over '{name}', so {option} has no use. "
                f"Give --sum-over '{name}', or leave out {option}."
            )
        labels = as_first_spelt(sheet[name], Log())
        found.add((name, labels[_rows_with(sheet, name, value)][0]))
    return found


def _rows_with(sheet: Sheet, name: str, value: str) -> Array:
    codes, cells = pd.factorize(sheet[name])
    same = np.array([_identity(cell) == _identity(value) for cell in cells])
    if not same.any() and is_number(value):  # A spreadsheet saves the code 07 as 7.
        same = np.array([number(cell, ".") == number(value, ".") for cell in cells])
    if not same.any():
        remedy = suggest(value, filter(None, cells))
        raise EpiarenaError(f"{sheet.source} has no '{value}' in column '{name}'. {remedy}")
    return same[codes]


def read_keys(
    sheet: Sheet, date: str, hints: Hints, log: Log
) -> tuple[Sheet, pd.DataFrame, pd.DataFrame]:
    """Where and when each row is, and the parts of each location's name."""
    over = [name.strip() for name in (hints.sum_over or "").split(",")]
    if EVERY_ROW in over and not sheet.find(EVERY_ROW):
        over.remove(EVERY_ROW)
        sheet = replace(sheet, adds_rows=True)
        hints = hints.model_copy(update={"sum_over": ",".join(over)})
    releases = [name] if (name := _release_column(sheet, date, hints)) else []
    location, parts = _location_columns(sheet, [date, *releases], hints)
    places, strata = read_places(sheet, location, log)
    within = [" ".join(row).strip() for row in zip(*(sheet[p] for p in parts), strict=True)]
    runs = places + pd.Series(within, dtype=object).to_numpy() if parts else places
    dates, how = read_dates(sheet, date, runs, hints)
    dates = on_calendar(sheet, date, dates, places, hints, log)
    keys = pd.DataFrame({"location": places, "date": dates.astype("datetime64[us]")})
    log.say(f"Dates: {'the header' if sheet.wide else f'column {date!r}'} ({how})")
    columns = " and ".join(f"'{name}'" for name in location)
    if location:
        names = pd.unique(places)
        where = "the header" if sheet.origins else f"column{'s' * (len(location) > 1)} {columns}"
        log.say(f"Locations: {len(names):,} in {where} ({listed(names)})")
    else:
        log.say("Locations: one (no column names any)")
    for name in parts:
        keys[part_key(name)] = as_first_spelt(sheet[name], log)
    if parts:
        within_places = f" within {columns}" * bool(location)
        summed = " and ".join(map(repr, parts))
        log.say(f"Summed over {summed}{within_places} (--location keeps them apart)")
    is_asked = hints.reported or hints.as_of or named(releases, AS_OF)
    if releases and not is_asked and not count_repeats(keys):
        releases = []  # One report for each date is no record of revisions.
    for name in releases:
        keys["as_of"] = read_releases(sheet, name, keys["date"], runs, hints)
        log.say(f"Versions: {keys['as_of'].nunique():,} release dates from column '{name}'")
    if (repeats := count_repeats(keys)) and not sheet.headings:
        log.say(f"Repeated rows: {repeats:,}, {'added up' if sheet.adds_rows else 'counted once'}")
    sheet = replace(sheet, location=tuple(location), parts=tuple(parts), release="".join(releases))
    return replace(sheet, has_repeats=repeats > 0), keys, strata


def _release_column(sheet: Sheet, date: str, hints: Hints) -> str | None:
    """The column that says when each row became known: a date, or a delay."""
    if given := hints.reported or hints.as_of:
        return sheet.column(given)
    names = [name for name in sheet.names if name != date]
    # A single release date stamps a download: as a version, it would hide all from every origin.
    releases = [name for name in named(names, AS_OF) if len(set(sheet[name])) > 1]
    for name in named(names, REPORTED, DELAY):
        if sheet.cells.groupby(date)[name].nunique().median() > 1:
            releases.append(name)
    return next(iter(releases), None)


def read_releases(
    sheet: Sheet,
    name: str,
    dates: pd.Series,
    places: Array,
    hints: Hints,
    calendar: Calendar | None = None,
) -> Array:
    cells = pd.unique(sheet[name])
    if not all(re.fullmatch(r"\d{1,3}", cell) for cell in cells):
        if named([name], DELAY):
            row = next(at for at, c in enumerate(sheet[name]) if not re.fullmatch(r"\d{1,3}", c))
            raise sheet.fault(row, name, "is not a delay. Give a whole number, from 0.")
        # A pattern given for the dates need not fit the releases.
        own = Hints(time_zone=hints.time_zone) if re.match(r"\d{4}-\d\d-\d\d", cells[0]) else hints
        return read_dates(sheet, name, places, own)[0].astype("datetime64[us]")
    delays, calendar = sheet[name].astype(int), calendar or sparse_calendar(dates)
    if "day" in words(name) or (calendar == WEEKLY and not (delays % 7).any()):
        calendar = DAILY
    elif "week" in words(name):
        calendar = WEEKLY
    if calendar == MONTHLY:
        months = calendar.shift(dates.to_numpy().astype("datetime64[M]"), delays)
        return (months + pd.offsets.MonthEnd(0)).to_numpy()
    return calendar.shift(dates, delays).to_numpy()


def _location_columns(sheet: Sheet, dates: list[str], hints: Hints) -> tuple[list[str], list[str]]:
    """The columns that name a location, and those to sum over within it."""

    def distinct(*names: str) -> int:
        return len(sheet.cells) - count_repeats(sheet.cells[list(dict.fromkeys([*dates, *names]))])

    def lies_within(name: str, other: str) -> bool:
        return sheet.cells.groupby(name)[other].nunique().max() == 1 < len(set(sheet[other]))

    summed = column_names(sheet, hints.sum_over)
    if clash := set(summed) & {*dates, *column_names(sheet, hints.location)}:
        raise EpiarenaError(
            f"{sheet.source}: '{min(clash)}' says where or when, so it cannot be summed over. "
            "Take it out of --sum-over."
        )
    free = [name for name in sheet.names if name not in (*dates, *sheet.headings, *summed)]
    # Summing over regions also sums over their codes, and their districts.
    inner = [name for name in free if any(lies_within(name, other) for other in summed)]
    all_places = [name for name in named(free, *PLACE) if sheet[name].any()]
    free = [name for name in free if name not in inner]
    places = [name for name in all_places if name not in inner]
    filled = [name for name in places if (sheet[name] != "").mean() > 0.9] or places
    if hints.location:
        location = column_names(sheet, hints.location)
    elif filled:
        # Johns Hopkins' wide files mean countries; a long file means its finest places.
        finest = [n for n in filled if len(filled) == 1 or distinct(n) == distinct(*places)]
        location = (filled if sheet.wide else finest or filled)[:1]
    else:
        texts = [n for n in free if not is_numeric(sheet[n]) and (sheet[n] != "").mean() > 0.9]
        texts = [name for name in texts if not is_date(sheet[name][0])]
        texts = [name for name in texts if name not in unit_columns(sheet)]
        best = max(texts, key=lambda n: (distinct(n), not _is_code(sheet, n)), default=None)
        parts_rows = best and distinct(best, *summed) > 1.2 * distinct(*summed)
        location = [best] if best and (sheet.wide or parts_rows) else []
    if location and not (hints.location or sheet.wide or sheet.headings):
        _check_not_people(sheet, location[0])
    # Two states' counties of one name are not parts of one county.
    size = max((_tier(name) for name in location), default=0)
    parts = [n for n in all_places if n not in location and not 0 < _tier(n) < size]
    for name in location if parts else ():
        sheet = sheet.with_columns({name: sheet.mapped(name, _identity)})
    kept = [*location, *summed]
    return location, [*summed, *(name for name in parts if distinct(*kept, name) > distinct(*kept))]


def _is_code(sheet: Sheet, name: str) -> bool:
    """Of two columns for the same places, people would rather read the names."""
    has_digits = all(re.search(r"\d", cell) for cell in pd.unique(sheet[name])[:50])
    return has_digits or bool(re.search(r"(id|code)$", words(name)))


def is_each_rows_own(sheet: Sheet, name: str) -> bool:
    return len(pd.unique(sheet[name])) > max(9, 0.8 * len(sheet.cells))


def _check_not_people(sheet: Sheet, name: str) -> None:
    """A place comes back date after date. Locations are saved with a run, so no person may be."""
    if is_each_rows_own(sheet, name):
        raise NeedsChoice(
            f"{sheet.source} has another '{name}' on nearly every row, so it holds no series.",
            COUNTING,
        )


def _tier(name: str) -> int:
    """1 for countries, 2 for states and 3 for districts; 0 if the name does not say."""
    return next((tier for tier in (1, 2, 3) if named([name], PLACE[tier])), 0)


def column_names(sheet: Sheet, location: str | None) -> list[str]:
    """Commas separate the names, unless a column has that very name."""
    if not location:
        return []
    names = [name.strip() for name in location.split(",") if name.strip()]
    if sheet.find(location) or not names:
        return [sheet.column(location)]
    return list(dict.fromkeys(map(sheet.column, names)))


def _identity(place: str) -> str:
    """What the spellings of one place have in common."""
    plain = unicodedata.normalize("NFKC", place).casefold().replace("’", "'").replace("–", "-")
    return " ".join(plain.split()).rstrip(".")


def read_places(sheet: Sheet, names: list[str], log: Log) -> tuple[Array, pd.DataFrame]:
    """Each row's location, and by location the columns it was joined from, if several."""
    if not names:
        return np.full(len(sheet.cells), "all", dtype=object), pd.DataFrame()
    # One of several may be empty, as a country's own row has no province.
    if (empty := np.all([sheet[name] == "" for name in names], axis=0)).any():
        raise sheet.fault(
            int(np.argmax(empty)),
            names[0],
            "names no location. Fill it in, or give another --location column.",
        )
    columns = {name: as_first_spelt(sheet[name], log) for name in names}
    labels = reduce(lambda left, right: left + KEY_SEPARATOR + right, columns.values())
    if len(names) == 1:
        return labels, pd.DataFrame()
    return labels, pd.DataFrame(columns).groupby(labels).first()


def as_first_spelt(column: Array, log: Log) -> Array:
    """Codes stay text."""
    codes, cells = pd.factorize(column)
    first: dict[str, str] = {}
    tidy = [unicodedata.normalize("NFC", " ".join(GUARD.sub("", cell).split())) for cell in cells]
    places = [first.setdefault(_identity(cell), cell) for cell in tidy]
    if merged := [f"'{a}' as '{b}'" for a, b in zip(tidy, places, strict=True) if a != b]:
        log.say(f"Read {listed(merged)}")
    return np.array(places, dtype=object)[codes]


def part_key(column: str) -> str:
    """The name among the keys of a column to sum over, which may itself be called `location`."""
    return f"part {column}"

"""The keys of each row: its location, date, parts and release. Also each place's population."""

import math
import re
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from epiarena.data.calendar import DAILY, MONTHLY, WEEKLY, Calendar
from epiarena.data.reader.cells.numbers import number, read_numbers
from epiarena.data.reader.columns.places import (
    as_first_spelt,
    location_columns,
    part_key,
    read_places,
)
from epiarena.data.reader.columns.strata import populations
from epiarena.data.reader.dates.parsing import on_calendar, read_dates, sparse_calendar
from epiarena.data.reader.hints import Hints
from epiarena.data.reader.names import AS_OF, DELAY, POPULATION, REPORTED, named
from epiarena.data.reader.sheet import Log, Sheet, listed
from epiarena.data.roles import words
from epiarena.data.tables import count_repeats
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError


def read_keys(
    sheet: Sheet, date: str, hints: Hints, log: Log
) -> tuple[Sheet, pd.DataFrame, pd.DataFrame]:
    """Where and when each row is, and the parts of each location's name."""
    releases = [name] if (name := _release_column(sheet, date, hints)) else []
    location, parts = location_columns(sheet, [date, *releases], hints)
    places, strata = read_places(sheet, location, log)
    within = [" ".join(row).strip() for row in zip(*(sheet[p] for p in parts), strict=True)]
    runs = places + pd.Series(within, dtype=object).to_numpy() if parts else places
    dates, how = read_dates(sheet, date, runs, hints)
    dates = on_calendar(sheet, date, dates, log)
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
        over = " and ".join(map(repr, parts))
        log.say(f"Summed over {over}{within_places} (--location keeps them apart)")
    is_asked = hints.reported or hints.as_of or named(releases, AS_OF)
    if releases and not is_asked and not count_repeats(keys):
        releases = []  # One report for each date is no record of revisions.
    for name in releases:
        keys["as_of"] = read_releases(sheet, name, keys["date"], runs, hints)
        log.say(f"Versions: {keys['as_of'].nunique():,} release dates from column '{name}'")
    if (repeats := count_repeats(keys)) and not sheet.headings:
        log.say(f"Repeated rows: {repeats:,}, counted once")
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
        own = Hints() if re.match(r"\d{4}-\d\d-\d\d", cells[0]) else hints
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


def read_population(
    sheet: Sheet, keys: pd.DataFrame, hints: Hints, log: Log
) -> tuple[float | Mapping[str, float] | None, str | None]:
    """The population, and the column it came from."""
    given = hints.population
    if isinstance(given, str) and not sheet.find(given):
        readings = [number(given.strip().replace("_", ""), mark) for mark in ".,"]
        # People come in whole numbers, so 83.000 is 83,000.
        given = max((value for value in readings if value is not None), default=given)
    if isinstance(given, int | float):
        if not (math.isfinite(given) and given >= 1):
            raise EpiarenaError(f"--population is {hints.population}. Give a number of people.")
        log.say(f"Population: {given:,.0f}{' each' * (keys['location'].nunique() > 1)}")
        return given, None
    name = sheet.column(given) if given else next(iter(named(sheet.names, POPULATION)), None)
    if name is None:
        log.say("Population: not given (--population takes a number or a column)")
        return None, None
    try:
        found = populations(sheet, keys, read_numbers(sheet, name, hints.decimal, log))
    except EpiarenaError as fault:
        if given:
            raise
        log.say(f"Population: not used. {fault}")
        return None, name
    unknown = [place for place, people in found.items() if math.isnan(people)]
    log.say(f"Population: column '{name}'{f', none for {listed(unknown)}' * bool(unknown)}")
    return found, name

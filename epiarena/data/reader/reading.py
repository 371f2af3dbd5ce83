"""The steps from a file to a Panel, in order."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.reader.absent import without_marks
from epiarena.data.reader.by_place import from_place_columns
from epiarena.data.reader.cells import Sheet, listed
from epiarena.data.reader.choices import NeedsChoice
from epiarena.data.reader.dated import date_column, dated_rows
from epiarena.data.reader.dates import read_dates
from epiarena.data.reader.delays import from_triangle, read_releases, release_column
from epiarena.data.reader.hints import Hints
from epiarena.data.reader.layout import from_stacked, from_wide
from epiarena.data.reader.line_lists import count_rows, is_line_list, series_name
from epiarena.data.reader.meanings import settle_meanings, weather_columns
from epiarena.data.reader.merging import part_key, populations
from epiarena.data.reader.names import AS_OF, POPULATION, named
from epiarena.data.reader.notes import data_notes, total_locations
from epiarena.data.reader.numbers import number, read_numbers
from epiarena.data.reader.places import as_first_spelt, location_columns, read_places
from epiarena.data.reader.rates import without_percent_signs
from epiarena.data.reader.series import assign_roles, read_series
from epiarena.data.reader.sources import open_sheet
from epiarena.data.reader.spacing import on_calendar
from epiarena.data.reader.strata import chosen_rows
from epiarena.data.tables import count_repeats
from epiarena.errors import EpiarenaError

RESERVED = ("date", "location", "as_of")


@dataclass(frozen=True)
class Reading:
    panel: Panel
    targets: tuple[str, ...]
    """As the panel names them."""
    inferred: tuple[str, ...]
    """A short line for each thing that was decided."""


def read(source: Path | pd.DataFrame, targets: Sequence[str], hints: Hints) -> Reading:
    """The `targets` and the columns recognised as inputs; with no targets, every count."""
    path = None if isinstance(source, pd.DataFrame) else source
    title = Path(path.name.removesuffix(".gz")).stem if path else "data"
    if hints.reported and hints.as_of:
        raise EpiarenaError("A report either adds or replaces. Give --reported or --as-of.")
    said: list[str] = []
    try:
        sheet, filters = chosen_rows(open_sheet(source, hints, said), hints.where, said)
        if is_line_list(sheet, targets, hints):
            return _from_cases(sheet, title, targets, hints, said)
        return _from_counts(sheet, title, targets, filters, hints, said)
    except NeedsChoice as choice:
        raise EpiarenaError(choice.with_commands(path, targets, hints)) from None


def _from_cases(
    sheet: Sheet, title: str, targets: Sequence[str], hints: Hints, said: list[str]
) -> Reading:
    notes: list[str] = []
    name = series_name(sheet, targets, hints)
    counts, strata = count_rows(sheet, hints, said, notes)
    table = counts.to_frame(name)
    if isinstance(hints.population, str) and sheet.find(hints.population):
        raise EpiarenaError(f"{sheet.source} is a line list. Give --population as a number.")
    population, _ = _population(sheet.without(sheet.names), table.reset_index(), hints, said)
    roles = assign_roles([name], [name], {})
    said.append(f"Series '{name}': new counts, one for each row. No other column is kept")
    panel = _panel(sheet, table, strata, population, {name: "new"}, title, said, notes)
    return Reading(replace(panel, roles=roles), (name,) * bool(targets), tuple(said))


def _from_counts(
    sheet: Sheet,
    title: str,
    targets: Sequence[str],
    filters: list[str],
    hints: Hints,
    said: list[str],
) -> Reading:
    notes: list[str] = []
    series = (targets[0].strip() if targets else title) or "value"
    series = "value" if series in RESERVED else series
    sheet, date = date_column(from_wide(sheet, series, said), hints, said)
    sheet, hints = from_triangle(dated_rows(sheet, date, hints, said), series, hints, said)
    sheet = from_stacked(sheet, date, targets, said)
    sheet, hints = from_place_columns(sheet, date, series, targets, hints, said)
    sheet, keys, strata, used = _keys(sheet, date, hints, said, notes)
    used += [name for name in filters if name not in map(sheet.find, targets)]
    sheet = without_marks(sheet, [n for n in sheet.names if n not in used], hints.missing, said)
    population, people = _population(sheet, keys, hints, said)

    targets = tuple(dict.fromkeys(map(sheet.column, targets)))
    kinds = {sheet.column(name): kind for name, kind in hints.kinds.items()}
    roles = {sheet.column(name): role for name, role in hints.roles.items()}
    asked = list(dict.fromkeys([*targets, *kinds, *roles]))
    free = [name for name in sheet.names if name not in (*used, people, *RESERVED)]
    for name in asked:
        if name not in free or (name in targets and kinds.get(name) == "known-ahead"):
            raise EpiarenaError(
                f"{sheet.source}: '{name}' cannot be a series of counts, as it has another use. "
                "Choose another column."
            )
    sheet = without_percent_signs(sheet, free)

    def given_kind(name: str) -> str | None:
        return kinds.get(name) or (hints.kind if name in targets or not targets else None)

    table = read_series(sheet, keys, free, asked, targets, roles, given_kind, hints, said, notes)
    del keys  # Of a long file, they take much memory.
    counts = [name for name in table if kinds.get(name) not in ("covariate", "known-ahead")]
    roles = assign_roles(counts, targets, roles)
    if hints.kind:
        subjects = [name for name in counts if name not in weather_columns(counts)]
        kinds = dict.fromkeys(targets or subjects, str(hints.kind)) | kinds
    try:
        meanings = settle_meanings(sheet, table, kinds, roles, targets, said, notes)
    except EpiarenaError as error:
        raise EpiarenaError(f"{sheet.source}: {error}") from None
    kinds = {name: meaning.kind for name, meaning in meanings.items()}
    panel = _panel(sheet, table, strata, population, kinds, title, said, notes)
    for name in targets:
        if pd.isna(panel[name]).all():
            raise EpiarenaError(f"{sheet.source}: '{name}' has no counts. Choose another --target.")
    if unused := [f"'{name}'" for name in free if name not in table]:
        said.append(f"Not used: {listed(unused, 12)}")
    measures = {name: meaning.measure for name, meaning in meanings.items() if meaning.measure}
    panel = replace(panel, roles=roles, measures=measures)
    said.extend(total_locations(panel))
    return Reading(panel, targets, tuple(dict.fromkeys(said)))


def _panel(
    sheet: Sheet,
    table: pd.DataFrame,
    strata: pd.DataFrame,
    population: float | Mapping[str, float] | None,
    kinds: Mapping[str, str],
    title: str,
    said: list[str],
    notes: list[str],
) -> Panel:
    rows = table.reset_index()
    try:
        panel = Panel.from_frame(rows, population=population, kinds=kinds, name=title)
    except EpiarenaError as error:
        raise EpiarenaError(f"{sheet.source}: {error}") from None
    calendar, first, last = panel.calendar, panel.dates[0].date(), panel.dates[-1].date()
    said.append(f"Frequency: {calendar.name}, {len(panel):,} {calendar.unit}s, {first} to {last}")
    if panel.positions(end := rows["date"].max())[0] >= len(panel) and not panel.known_ahead:
        why = ", since a sum is missing where any part is" * bool(sheet.parts)
        notes.append(f"The rows run to {end:%Y-%m-%d}, but the values end on {last}{why}.")
    return replace(
        panel,
        keys={name: tuple(strata.loc[list(panel.locations), name]) for name in strata},
        notes=(*dict.fromkeys(notes), *data_notes(panel)),
    )


def _keys(
    sheet: Sheet, date: str, hints: Hints, said: list[str], notes: list[str]
) -> tuple[Sheet, pd.DataFrame, pd.DataFrame, list[str]]:
    """Where and when each row is, the parts of each location's name, and the columns used."""
    releases = [name] if (name := release_column(sheet, date, hints)) else []
    location, parts = location_columns(sheet, [date, *releases], hints)
    places, strata = read_places(sheet, location, said)
    within = [" ".join(row).strip() for row in zip(*(sheet[p] for p in parts), strict=True)]
    runs = places + pd.Series(within, dtype=object).to_numpy() if parts else places
    dates, how = read_dates(sheet, date, runs, hints)
    dates = on_calendar(sheet, date, dates, notes)
    keys = pd.DataFrame({"location": places, "date": dates.astype("datetime64[us]")})
    said.append(f"Dates: {'the header' if sheet.wide else f'column {date!r}'} ({how})")
    columns = " and ".join(f"'{name}'" for name in location)
    if location:
        names = pd.unique(places)
        where = "the header" if sheet.origins else f"column{'s' * (len(location) > 1)} {columns}"
        said.append(f"Locations: {len(names):,} in {where} ({listed(names)})")
    else:
        said.append("Locations: one (no column names any)")
    for name in parts:
        keys[part_key(name)] = as_first_spelt(sheet[name], said)
    if parts:
        within_places = f" within {columns}" * bool(location)
        over = " and ".join(map(repr, parts))
        said.append(f"Summed over {over}{within_places} (--location keeps them apart)")
    is_asked = hints.reported or hints.as_of or named(releases, AS_OF)
    if releases and not is_asked and not count_repeats(keys):
        releases = []  # One report for each date is no record of revisions.
    for name in releases:
        keys["as_of"] = read_releases(sheet, name, keys["date"], runs, hints)
        said.append(f"Versions: {keys['as_of'].nunique():,} release dates from column '{name}'")
    if (repeats := count_repeats(keys)) and not sheet.headings:
        said.append(f"Repeated rows: {repeats:,}, counted once")
    sheet = replace(sheet, location=tuple(location), parts=tuple(parts), release="".join(releases))
    return (
        replace(sheet, has_repeats=repeats > 0),
        keys,
        strata,
        [date, *releases, *location, *parts],
    )


def _population(
    sheet: Sheet, keys: pd.DataFrame, hints: Hints, said: list[str]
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
        said.append(f"Population: {given:,.0f}{' each' * (keys['location'].nunique() > 1)}")
        return given, None
    name = sheet.column(given) if given else next(iter(named(sheet.names, POPULATION)), None)
    if name is None:
        said.append("Population: not given (--population takes a number or a column)")
        return None, None
    try:
        found = populations(sheet, keys, read_numbers(sheet, name, hints.decimal, said))
    except EpiarenaError as fault:
        if given:
            raise
        said.append(f"Population: not used. {fault}")
        return None, name
    unknown = [place for place, people in found.items() if math.isnan(people)]
    said.append(f"Population: column '{name}'{f', none for {listed(unknown)}' * bool(unknown)}")
    return found, name

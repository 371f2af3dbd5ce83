"""The way from a file to a Panel: cells, dates, columns, series."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.reader.cells.files import open_sheet
from epiarena.data.reader.cells.numbers import without_marks, without_percent_signs
from epiarena.data.reader.columns.keys import chosen_rows, column_names, read_keys, read_places
from epiarena.data.reader.columns.parents import read_parents, with_parents
from epiarena.data.reader.columns.populations import population_column, read_population
from epiarena.data.reader.columns.totals import Totals, total_locations
from epiarena.data.reader.columns.units import unit_columns
from epiarena.data.reader.dates.finding import date_column, dated_rows
from epiarena.data.reader.dates.layouts import (
    from_place_columns,
    from_stacked,
    from_triangle,
    from_wide,
)
from epiarena.data.reader.dates.periods import of_one_length
from epiarena.data.reader.hints import Covariate, Hints, NeedsChoice, as_option
from epiarena.data.reader.series.bulletins import with_every_date, with_spans
from epiarena.data.reader.series.counts import (
    as_signals,
    assign_roles,
    interpreted,
    possible_inputs,
    read_series,
    wanted_columns,
)
from epiarena.data.reader.series.hindsight import guessed
from epiarena.data.reader.series.kinds import Meaning
from epiarena.data.reader.series.line_lists import count_rows, is_line_list, series_name
from epiarena.data.reader.series.notes import data_notes
from epiarena.data.reader.sheet import Log, Sheet, listed
from epiarena.data.tables import KEYS
from epiarena.errors import EpiarenaError


@dataclass(frozen=True)
class Reading:
    panel: Panel
    targets: tuple[str, ...]
    """As the panel names them."""
    inferred: tuple[str, ...]
    """A short line for each thing that was decided."""


@dataclass(frozen=True, eq=False)
class Counts:
    """A file's series, before they are laid on a calendar."""

    sheet: Sheet
    table: pd.DataFrame
    """A column for each series, indexed by location, date and any release."""
    strata: pd.DataFrame
    """By location, the columns that its name was joined from, if several."""
    population: float | Mapping[str, float] | None
    targets: tuple[str, ...]
    roles: Mapping[str, str]
    meanings: Mapping[str, Meaning]
    unused: Sequence[str] = ()
    on_offer: Sequence[str] = ()
    """The columns that models get only if they are named."""
    parents: Mapping[str, str] = field(default_factory=dict)


def read(
    source: Path | pd.DataFrame,
    targets: Sequence[str],
    hints: Hints,
    signals: Covariate | None = None,
) -> Reading:
    """The `targets` and the columns recognised or named as inputs; with no targets, every count.

    Of a file of `signals` for models to use, every series is read.
    """
    path = None if isinstance(source, pd.DataFrame) else source
    title = Path(path.name.removesuffix(".gz").replace(".csv.zip", ".zip")).stem if path else "data"
    if hints.reported and hints.as_of:
        raise EpiarenaError("A report either adds or replaces. Give --reported or --as-of.")
    log = Log()
    try:
        sheet = open_sheet(source, hints, log)
        counts = read_counts(sheet, title, targets, hints, log, signals)
        panel = _panel(counts, title, hints, log)
    except NeedsChoice as choice:
        raise EpiarenaError(choice.with_commands(path, targets, hints)) from None
    return Reading(panel, counts.targets, tuple(dict.fromkeys(log.inferred)))


def read_counts(
    sheet: Sheet,
    title: str,
    targets: Sequence[str],
    hints: Hints,
    log: Log,
    signals: Covariate | None = None,
) -> Counts:
    """The stages that follow the cells."""
    sheet, filters = chosen_rows(sheet, hints.where, log)
    if not signals and is_line_list(sheet, targets, hints):
        return _from_line_list(sheet, targets, hints, log)

    # Dates: a row for each date and place, whatever the layout.
    series = (targets[0].strip() if targets else title) or "value"
    series = "value" if series in KEYS else series
    sheet = from_wide(sheet, series, log)
    sheet = of_one_length(sheet, log)
    sheet, date = date_column(sheet, hints, log)
    sheet = dated_rows(sheet, date, hints, log)
    sheet, hints = from_triangle(sheet, series, hints, log)
    sheet = from_stacked(sheet, date, targets, log)
    sheet, hints = from_place_columns(sheet, date, series, targets, hints, log)

    # Columns: those that say where and when.
    whole_sheet, larger = sheet, column_names(sheet, hints.parent)
    sheet = sheet.without({*larger} - {date, *column_names(sheet, hints.location)})
    sheet, keys, strata = read_keys(sheet, date, hints, log)
    parents = read_parents(whole_sheet, larger, keys["location"].to_numpy(), log)
    used = [date, sheet.release, *sheet.location, *sheet.parts]
    used += [name for name in filters if name not in map(sheet.find, targets)]
    sheet = without_marks(sheet, [n for n in sheet.names if n not in used], hints.missing, log)
    totals = Totals.of(sheet, hints)

    # Series: the values of the rest, among how many people, and what they mean.
    wanted = wanted_columns(sheet, targets, [*used, population_column(sheet, hints)], hints)
    sheet = without_percent_signs(sheet, wanted.free)
    wanted = as_signals(sheet, keys, wanted, signals) if signals else wanted
    table, wanted = read_series(sheet, keys, wanted, totals, hints, log)
    unused = [name for name in wanted.free if name not in (*table, *unit_columns(sheet))]
    on_offer = possible_inputs(sheet, keys, unused)
    population = read_population(sheet, keys, hints, log, totals.counted)
    del keys  # Of a long file, they take much memory.
    roles, meanings = interpreted(sheet, table, wanted, hints, log)
    # With a target these would not have been read.
    weather = [name for name, one in meanings.items() if one.kind == "covariate" and not one.given]
    on_offer = [*weather, *on_offer]
    counts = Counts(sheet, table, strata, population, wanted.targets, roles, meanings)
    return replace(counts, unused=unused, on_offer=on_offer, parents=parents)


def _from_line_list(sheet: Sheet, targets: Sequence[str], hints: Hints, log: Log) -> Counts:
    name = series_name(sheet, targets, hints)
    counts, strata = count_rows(sheet, hints, log)
    table = counts.to_frame(name)
    if isinstance(hints.population, str) and sheet.find(hints.population):
        raise EpiarenaError(f"{sheet.source} is a line list. Give --population as a number.")
    population = read_population(sheet.without(sheet.names), table.reset_index(), hints, log)
    roles, meaning = assign_roles([name], [name], {}), Meaning("new", None, "new counts")
    log.say(f"Series '{name}': {meaning.reading}, one for each row. No other column is kept")
    parents = _parents_of_cases(sheet, hints, log)
    sheet, chosen = replace(sheet, is_line_list=True), (name,) * bool(targets)
    return Counts(sheet, table, strata, population, chosen, roles, {name: meaning}, parents=parents)


def _parents_of_cases(sheet: Sheet, hints: Hints, log: Log) -> dict[str, str]:
    if not hints.parent:
        return {}
    if not (location := column_names(sheet, hints.location)):
        raise EpiarenaError(f"{sheet.source} is a line list. With --parent, give --location too.")
    placed = sheet.where((sheet.cells[location] != "").all(axis=1).to_numpy())
    places = read_places(placed, location, log)[0]
    return read_parents(placed, column_names(sheet, hints.parent), places, log)


def _panel(counts: Counts, title: str, hints: Hints, log: Log) -> Panel:
    sheet, rows, strata = counts.sheet, counts.table.reset_index(), counts.strata
    kinds = {name: meaning.kind for name, meaning in counts.meanings.items()}
    rows = with_every_date(sheet.source, rows, kinds, hints)
    with sheet.named_in_errors():
        panel = Panel.from_frame(rows, population=counts.population, kinds=kinds, name=title)
    measures = {name: one.measure for name, one in counts.meanings.items() if one.measure}
    panel = replace(panel, measures=measures)
    if not sheet.is_line_list:
        panel = with_spans(panel, rows, hints, log, bool(sheet.parts))
    for name in counts.targets:
        if pd.isna(panel[name]).all():
            raise EpiarenaError(f"{sheet.source}: '{name}' has no counts. Choose another --target.")
    calendar, first, last = panel.calendar, panel.dates[0].date(), panel.dates[-1].date()
    log.say(f"Frequency: {calendar.name}, {len(panel):,} {calendar.unit}s, {first} to {last}")
    if counts.unused:
        log.say("Not used: " + listed((f"'{name}'" for name in counts.unused), 12))
    if offered := counts.on_offer[:12]:
        # The option replaces the usual inputs, so the remedy names them too.
        usual = [name for name in counts.roles if counts.targets and name not in counts.targets]
        option = as_option([*(usual if hints.covariates is None else hints.covariates), *offered])
        log.say(f"Models get {listed(map(repr, offered), 12)} only if named: {option}")
    if panel.positions(end := rows["date"].max())[0] >= len(panel) and not panel.known_ahead:
        why = ", since a sum is missing where any part is" * bool(sheet.parts)
        log.note(f"The rows run to {end:%Y-%m-%d}, but the values end on {last}{why}.")
    panel = replace(
        panel,
        roles=counts.roles,
        guessed=guessed(sheet, counts.table, counts.meanings, counts.roles),
        keys={name: tuple(strata.loc[list(panel.locations), name]) for name in strata},
    )
    notes = data_notes(panel)
    with sheet.named_in_errors():
        panel = with_parents(panel, counts.parents, counts.targets, log)
    panel = replace(panel, notes=(*dict.fromkeys(log.notes), *notes))
    if sheet.is_line_list and panel.versions:
        # Reports are dated to the day, and an origin sees those made by its own last day.
        versions = replace(
            panel.versions,
            lag=1,
            from_month_end=calendar.unit == "month",
            shows_delays=bool((rows["as_of"] > rows["date"]).any()),
        )
        panel = replace(panel, versions=versions)
    # In a line list a case is in one place only, so no place is a total.
    if not (sheet.is_line_list or panel.parents):
        log.inferred.extend(total_locations(panel))
    return panel

"""Bringing tables to one layout: a row for each place and date, and a column for each series."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from epiarena.data.reader.cells.header import date_headings, year_headings
from epiarena.data.reader.cells.numbers import MISSING, is_number, is_numeric
from epiarena.data.reader.cells.spellings import LONG_PERIOD, spelling
from epiarena.data.reader.hints import Hints
from epiarena.data.reader.names import (
    MONTH,
    NOT_SERIES,
    PLACE,
    SAYS_CUMULATIVE,
    SAYS_NEW,
    SAYS_TOTAL,
    SERIES,
    VALUE,
    WEEK,
    YEAR,
    is_total,
    is_weather,
    named,
)
from epiarena.data.reader.sheet import GUARD, IN_COLUMNS, Log, Sheet, check_cells, listed, on_lines
from epiarena.data.roles import NOT_COUNTS, guess_role, words
from epiarena.errors import EpiarenaError

DELAY_HEADING = r"(d|delay|lag) ?(?P<a>\d+)|(\w+ )?(?P<b>\d+) ?(?P<unit>d|days?|w|weeks?)"

TOKEN = re.compile(r"[^\s_.:/()\[\],-]+")
QUALIFIER = (
    rf"{SAYS_NEW}|{SAYS_CUMULATIVE}|{SAYS_TOTAL}|{NOT_COUNTS}"
    r"|^(suspected|probable|reported|of|in|100k)$"
)
NEW_PLACE = r"york|jersey|mexico|hampshire|south|zealand|brunswick|caledonia|delhi|orleans|england"
NOT_PLACE = (
    r"^\d|\b((fe)?males?|(wo)?men|aged?|over|under|days?|weeks?|hospital|lab|other|column)\b"
)

Grid = dict[str, tuple[str, str]]
"""By column, its measure and its place."""


def from_wide(sheet: Sheet, series: str, log: Log) -> Sheet:
    """A table with a column for each date, as one with a `date` column and one for `series`."""
    dates = date_headings(sheet.names)
    if not dates:
        return _from_years(sheet, series, log)
    between = sheet.names[sheet.names.index(dates[0]) : sheet.names.index(dates[-1])]
    # A mistyped date among the others is kept, to be refused by name.
    known = set(dates)
    dates = [n for n in between if n in known or re.match(r"\d", n)] + dates[-1:]
    labels = [name for name in sheet.names if name not in {*dates, "date", series}]
    sums = [name for name in labels if is_total(name) and _is_count(sheet, name)]
    if sums := sums + [name for name in sheet.names if LONG_PERIOD.fullmatch(name)]:
        log.say(f"Of no one date, not used: {listed(map(repr, sums))}")
        labels, dates = ([name for name in names if name not in sums] for names in (labels, dates))
    values = sheet.cells[dates].to_numpy(dtype=object)
    texts = sheet.cells[labels].to_numpy(dtype=object)
    keep = np.array([any(map(is_number, row)) for row in values])
    last = np.flatnonzero(keep)[-1] if keep.any() else 0
    if keep.sum() > 1 and labels and (any(map(is_total, texts[last])) or not any(texts[last])):
        keep[last] = False
    # Above the foot, a named row without a number has bad cells; a nameless one gives units.
    keep[:last] |= np.array([any(values[at]) and any(texts[at][:2]) for at in range(last)], bool)
    if not keep.any():
        raise EpiarenaError(f"{sheet.source} has no counts under its dates. Add them.")
    if not keep.all():
        log.say(f"Not data: {on_lines(sheet.unit, list(sheet.cells.index[~keep]))}")
    check_cells(sheet.source, int(keep.sum()) * len(dates) * len(labels))
    columns = {
        **{name: np.repeat(texts[keep, at], len(dates)) for at, name in enumerate(labels)},
        "date": np.tile(np.array(dates, dtype=object), keep.sum()),
        series: values[keep].ravel(),
    }
    if (years := named(labels, YEAR)) and not any(map(_has_year, dates)):
        # A row for each year, and a column for each month or week.
        columns["date"] = columns["date"] + " " + columns.pop(years[0])
    cells = pd.DataFrame(columns, index=sheet.cells.index[keep].repeat(len(dates)), dtype=object)
    if not any(map(_has_year, dates)):
        cells = _without_spare_weeks(cells, "date", series)
    log.say(f"Layout: wide, with {len(dates):,} columns of dates")
    return replace(sheet, cells=cells, wide=True, headings={series: ""})


def _has_year(heading: str) -> bool:
    if spelt := spelling(heading):
        return spelt.year is not None
    return bool(re.search(r"\d", heading))


def _from_years(sheet: Sheet, series: str, log: Log) -> Sheet:
    """A row for each week or month and a column for each year, as one with a `year` column."""
    if not (years := year_headings(sheet.names)):
        return sheet
    within = named(sheet.names, WEEK, MONTH)[0]
    # Other numbers, such as a mean of past years, belong to no one year.
    labels = [n for n in sheet.names if n == within or not (n in years or is_numeric(sheet[n]))]
    rows = sheet.cells.loc[~sheet.cells[within].map(is_total), labels]
    cells = pd.concat(rows.assign(**{"year": y, series: sheet.cells[y]}) for y in years)
    log.say(f"Layout: a column for each of {len(years)} years")
    cells = _without_spare_weeks(cells[cells[series] != ""].astype(object), within, series)
    return replace(sheet, cells=cells, headings={series: f"{years[0]}' to '{years[-1]}"})


def _without_spare_weeks(cells: pd.DataFrame, week: str, series: str) -> pd.DataFrame:
    """A grid has a week 53 for every year, though most years have none."""
    is_last = cells[week].str.contains(r"(?<!\d)53(?!\d)")
    return cells[~(is_last & cells[series].str.lower().isin(MISSING))]


def from_stacked(sheet: Sheet, date: str, wanted: Sequence[str], log: Log) -> Sheet:
    """A table with `series` and `value` columns, with a column for each series instead.

    Every row stays, empty in the other series' columns, so that errors keep their lines.
    """
    free = [name for name in sheet.names if name != date]
    values = list(sheet.headings) or named(free, VALUE)
    keys = [key for key in named(free, *SERIES.split("|")) if _names_series(sheet, key)]
    if not values or not keys or keys[0] == values[0]:
        return sheet
    key, value = keys[0], values[0]
    codes, labels = pd.factorize(sheet[key])
    names = [GUARD.sub("", label) for label in labels]
    asks_for_value = value in map(sheet.find, wanted) and value not in names
    if asks_for_value and (len(names) == 1 or not sheet.wide):
        return sheet
    if "" in names:
        raise sheet.fault(int(np.argmax(sheet[key] == "")), key, "names no series. Fill it in.")
    check_cells(sheet.source, len(codes) * len(names))
    rest = {name: sheet[name] for name in sheet.names if name not in (key, value)}
    if clash := [at for at, name in enumerate(names) if name in rest]:
        raise sheet.fault(int(np.argmax(codes == clash[0])), key, "is also a column. Rename one.")
    own = np.where(sheet[value] == "", "NA", sheet[value])
    spread = {name: np.where(codes == at, own, "") for at, name in enumerate(names)}
    log.say(f"Layout: '{key}' names the series ({listed(names, 6)})")
    return replace(
        sheet,
        cells=pd.DataFrame(rest | spread, index=sheet.cells.index, dtype=object),
        headings=dict.fromkeys(names, sheet.headings.get(value, value)),
        stacked=True,
    )


def _names_series(sheet: Sheet, key: str) -> bool:
    if named([key], "status|type|case type"):  # As often a remark, such as "provisional".
        return any(map(guess_role, pd.unique(sheet[key])[:50]))
    return not is_numeric(sheet[key])


def from_triangle(sheet: Sheet, series: str, hints: Hints, log: Log) -> tuple[Sheet, Hints]:
    """A table with a column for each delay, as one with a row for each."""
    given = hints.reported or hints.as_of
    bare = given in ("0", "1")  # Bare numbers could be ages, so the user names the first.
    found = {
        n: re.fullmatch(r"(?P<a>\d+)" if bare else DELAY_HEADING, words(n)) for n in sheet.names
    }
    delays = {name: one["a"] or one["b"] for name, one in found.items() if one}
    steps = [int(delay) for delay in delays.values()]
    if len(steps) < 3 or steps[0] > 1 or set(np.diff(steps)) != {1}:
        return sheet, hints
    first = next(iter(delays))
    counts = [name for name in sheet.names if name not in delays and _is_count(sheet, name)]
    # d1, d2 and d3 may be districts, and lags beside a count are its earlier values.
    is_clear = "delay" in words(first) or (steps[0] == 0 and not named(counts, "(?!total).*"))
    if not given and (sheet.find(series) or not is_clear):
        return sheet, hints
    unit = re.search(r"\d ?([dw])", words(first))
    delay = "delay" + ({"d": " in days", "w": " in weeks"}[unit[1]] if unit else "")
    # What came later than the last column has no date of its own: it is put one step on.
    later = [
        n for n in sheet.names if re.search(rf"> ?{steps[-1]}\D*$|\b{steps[-1] + 1}\+", words(n))
    ]
    delays |= dict.fromkeys(later[:1], str(steps[-1] + 1))
    labels = sheet.cells.drop(columns=[*delays, *counts, series], errors="ignore")
    cells = pd.concat(
        labels.assign(**{delay: step, series: sheet[name]}) for name, step in delays.items()
    )
    cells = cells[cells[series] != ""].astype(object)
    log.say(f"Layout: a column for each of {len(delays)} reporting delays")
    option = "reported" if hints.reported else "as_of" if hints.as_of else None
    sheet = replace(sheet, cells=cells, headings={series: f"{first}' to '{list(delays)[-1]}"})
    sheet = replace(sheet, first_delay=first)
    return sheet, hints.model_copy(update={option: delay} if option else {})


def _is_count(sheet: Sheet, name: str) -> bool:
    return is_numeric(sheet[name]) and not named([name], NOT_SERIES)


def from_place_columns(
    sheet: Sheet, date: str, series: str, targets: Sequence[str], hints: Hints, log: Log
) -> tuple[Sheet, Hints]:
    """A table with a column for each place, as one with a row for each."""
    given = [name.strip() for name in f"{hints.location},{hints.sum_over}".split(",")]
    forced = IN_COLUMNS in given and not sheet.find(IN_COLUMNS)
    has_places = any(
        len(set(sheet[name])) > 1
        for name in named(sheet.names, *PLACE)
        if not is_numeric(sheet[name])
    )
    if not forced and (sheet.headings or hints.location or has_places):
        return sheet, hints
    numeric = [
        name for name in sheet.names if name not in (date, *given) and is_numeric(sheet[name])
    ]
    # Among codes, ID is Idaho and NO is Norway.
    codes = [name for name in numeric if re.fullmatch("[A-Z]{2}", name)]
    other = set(named(numeric, NOT_SERIES)) - set(codes if len(codes) > 2 else ())
    other -= {name for name in numeric if guess_role(name) and name.endswith("ID")}
    columns = [n for n in numeric if n not in other and not is_weather(n)]
    asked = [sheet.find(name) for name in (*targets, *hints.kinds, *hints.roles)]
    grid = _with_measures(columns, numeric)
    if any(asked) and not forced:
        # The target is one place's column, so another place's are not its inputs.
        own = {grid[name][1] for name in asked if name in grid}
        foreign = [name for name, (_, place) in grid.items() if own and place not in own]
        if foreign:
            log.say(f"Of other places, not used: {listed(map(repr, foreign), 6)}")
        return sheet.without(foreign), hints
    names_measure = bool(targets) and bool(guess_role(series))
    if len({measure for measure, _ in grid.values()}) == 1 and not (forced or names_measure):
        # Alone, cases_pcr and cases_antigen are no sign of places.
        grid = grid if all(place[0].isupper() for _, place in grid.values()) else {}
    is_plain = len(columns) > 1 and not any(map(guess_role, columns))
    if not grid and (forced or (is_plain and names_measure)):
        grid = _with_one_measure(columns, series)
    if not grid:
        if forced:
            raise EpiarenaError(f"{sheet.source} has no columns of counts. Leave out --location.")
        if is_plain and not targets and not sheet.cells.duplicated(date).any():
            log.say(f"Each column is a series. If each is a place, give --location {IN_COLUMNS}")
        return sheet, hints

    measures = list(dict.fromkeys(measure for measure, _ in grid.values()))
    by_place: dict[str, dict[str, object]] = {}
    for name, (measure, place) in grid.items():
        by_place.setdefault(place, dict.fromkeys(measures, ""))[measure] = sheet[name]
    # A count that belongs to no one place, such as their total, is not every place's.
    shared = sheet.without([*grid, *columns]).cells
    cells = pd.concat(
        shared.assign(**own, **{IN_COLUMNS: place}) for place, own in by_place.items()
    )
    log.say(f"Layout: a column for each place, of {listed(map(repr, measures), 6)}")
    if unused := [repr(name) for name in columns if name not in grid]:
        log.say(f"Of no one place, not used: {listed(unused, 6)}")
    origins = {(measure, place): name for name, (measure, place) in grid.items()}
    sheet = replace(sheet, cells=cells.astype(object), origins=origins)
    return sheet, hints if forced else hints.model_copy(update={"location": IN_COLUMNS})


def _with_measures(columns: list[str], numeric: list[str]) -> Grid:
    """Names such as Cases_Guinea or "Guinea deaths", if the measures share several places."""
    counts = [name for name in columns if guess_role(name)]
    for first in (True, False):
        grid = {name: parts for name in counts if (parts := _split(name, first))}
        sizes = Counter(measure for measure, _ in grid.values())
        rest = [
            name for name in counts if name not in grid and not re.search(SAYS_TOTAL, words(name))
        ]
        places = sorted({place for _, place in grid.values()}, key=len, reverse=True)
        several = sizes and (min(sizes.values()) > 1 or max(sizes.values()) == len(places) > 1)
        if several and not rest and len(set(grid.values())) == len(grid):
            for name in numeric:
                text = " ".join(TOKEN.findall(name))
                for place in places:
                    measure = (
                        text.removesuffix(f" {place}") if first else text.removeprefix(f"{place} ")
                    )
                    if measure != text:
                        grid.setdefault(name, (measure, place))
            return grid
    return {}


def _split(name: str, measure_first: bool) -> tuple[str, str] | None:
    tokens = list(TOKEN.finditer(name))
    texts = [words(token[0]) for token in tokens]
    in_measure = [
        bool(guess_role(text) or re.search(QUALIFIER, text))
        and not (text == "new" and re.fullmatch(NEW_PLACE, after))
        for text, after in zip(texts, [*texts[1:], ""], strict=True)
    ]
    if all(in_measure) or not in_measure[0 if measure_first else -1]:
        return None
    cut = in_measure.index(False) if measure_first else len(texts) - in_measure[::-1].index(False)
    sides = (tokens[:cut], tokens[cut:]) if measure_first else (tokens[cut:], tokens[:cut])
    measure = name[sides[0][0].start() : sides[0][-1].end()]
    place = " ".join(token[0] for token in sides[1])
    is_place = not guess_role(place) and not re.search(NOT_PLACE, words(place))
    return (measure, place) if guess_role(measure) and is_place else None


def _with_one_measure(columns: list[str], series: str) -> Grid:
    """Each name is a place, but for a word that all start or end with."""
    tokens = [TOKEN.findall(name) for name in columns]
    if len(columns) > 1 and min(map(len, tokens)) > 1:
        for end, rest in ((0, slice(1, None)), (-1, slice(-1))):
            if len({own[end] for own in tokens}) == 1 and not tokens[0][end].istitle():
                return {
                    n: (own[end], " ".join(own[rest]))
                    for n, own in zip(columns, tokens, strict=True)
                }
    return {name: (series, name) for name in columns}

"""How many people each location has."""

import math
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from epiarena.data.reader.cells.numbers import number, read_numbers
from epiarena.data.reader.columns.keys import TIMES, part_key
from epiarena.data.reader.columns.strata import finest_first
from epiarena.data.reader.columns.totals import UNKNOWN
from epiarena.data.reader.hints import Hints
from epiarena.data.reader.names import PLACE, POPULATION, named
from epiarena.data.reader.sheet import Log, Sheet, listed
from epiarena.data.roles import words
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError

Counted = Mapping[str, pd.DataFrame]
"""As `Totals.counted`."""


def population_column(sheet: Sheet, hints: Hints) -> str | None:
    if hints.population is None:
        return next(iter(named(sheet.names, POPULATION)), None)
    return sheet.find(hints.population) if isinstance(hints.population, str) else None


def read_population(
    sheet: Sheet, keys: pd.DataFrame, hints: Hints, log: Log, counted: Counted | None = None
) -> float | Mapping[str, float] | None:
    """The people in each location: in a sum, those of the parts whose cases were `counted`."""
    given = hints.population
    if isinstance(given, str) and not sheet.find(given):
        readings = [number(given.strip().replace("_", ""), mark) for mark in ".,"]
        # People come in whole numbers, so 83.000 is 83,000.
        given = max((value for value in readings if value is not None), default=given)
    if isinstance(given, int | float):
        if not (math.isfinite(given) and given >= 1):
            raise EpiarenaError(f"--population is {hints.population}. Give a number of people.")
        log.say(f"Population: {given:,.0f}{' each' * (keys['location'].nunique() > 1)}")
        return given
    name = sheet.column(given) if given else population_column(sheet, hints)
    if name is None:
        log.say("Population: not given (--population takes a number or a column)")
        return None
    try:
        values = read_numbers(sheet, name, hints.decimal, log)
    except EpiarenaError as fault:
        if given:
            raise
        log.say(f"Population: not used. {fault}")
        return None
    found = _populations(sheet, keys, values, counted or {}, log)
    unknown = [place for place, people in found.items() if math.isnan(people)]
    log.say(f"Population: column '{name}'{f', none for {listed(unknown)}' * bool(unknown)}")
    return found


def _populations(
    sheet: Sheet, keys: pd.DataFrame, values: Array, counted: Counted, log: Log
) -> Mapping[str, float]:
    """Each location's earliest figure, which no origin is too early to know."""
    dated = keys.assign(value=np.where(values >= 0, values, np.nan)).sort_values("date")
    series = [dated[key] for key in keys if key not in TIMES]
    # A part that no one lives in has 0 throughout.
    people = dated["value"].where(dated["value"] > 0)
    rows = people.groupby(series).first().fillna(dated["value"].groupby(series).max()).reset_index()
    dated = dated.assign(value=people)
    for column in [*counted, *(c for c in finest_first(sheet, rows) if c not in counted)]:
        if column in counted:
            rows = rows.merge(counted[column])
        part = part_key(column)
        group = [key for key in rows if key not in (part, "value")]
        has_no_people = rows[part].map(lambda label: bool(re.fullmatch(UNKNOWN, words(label))))
        rows = rows.assign(value=rows["value"].mask(has_no_people & rows["value"].isna(), 0))
        sums = rows.groupby(group)["value"].agg(lambda own: own.sum(skipna=False))
        figures = rows[rows["value"] > 0].groupby(group)["value"]
        at_once = dated.groupby([*group, "date"])["value"].nunique()
        if figures.size().max() > 1 and 1 in (figures.nunique().max(), at_once.max()):
            # The same figure beside every age group is the whole's.
            adds_up = bool(named([column], *PLACE))
            reading = "each one's own, and added up" if adds_up else "that of them all"
            log.note(
                f"The population is the same for every '{column}'. It was read as {reading}. "
                "If it is not, give --population."
            )
            sums = sums if adds_up else figures.first().reindex(sums.index)
        rows = sums.reset_index()
    return dict(zip(rows["location"], rows["value"].where(rows["value"] > 0), strict=True))

"""What each series holds, in words, with the option that reverses an inference."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from epiarena.data.reader.cells import Sheet
from epiarena.data.reader.kinds import MAYBE_A_LEVEL, infer_kind, infer_rate_kind
from epiarena.data.reader.rates import measure_of
from epiarena.data.roles import WEATHER, are_whole, check_bound, guess_role, words
from epiarena.data.types import Measure

KIND_NAMES = {"new": "new counts", "cumulative": "a running total", "level": "a level"}
MEASURE_NAMES = {
    "rate": "a rate",
    "percent": "a percent, at most 100",
    "proportion": "a proportion, at most 1",
}


class Meaning(NamedTuple):
    kind: str
    measure: Measure | None
    """None where `Panel.measure` can be left to tell."""
    reading: str
    reversal: str = ""
    is_doubtful: bool = False


def settle_meanings(
    sheet: Sheet,
    table: pd.DataFrame,
    given: Mapping[str, str],
    roles: Mapping[str, str],
    targets: Sequence[str],
    said: list[str],
    notes: list[str],
) -> dict[str, Meaning]:
    if "as_of" in table.index.names:
        table = table.groupby(level=["location", "date"]).last()
    weather = [] if targets else weather_columns(list(table))
    meanings = {}
    for name in table:
        kind, takes_option = given.get(name), name in targets or not targets
        measure = measure_of(sheet, name, kind, table[name].to_numpy())
        if name in weather and not kind:
            meaning = Meaning("covariate", None, "a covariate (weather, by its name)")
        elif measure and measure != "count":
            meaning = _of_rate(sheet, table, name, measure, kind, takes_option)
        else:
            meaning = _of_count(table, name, kind, roles.get(name), takes_option)
        meanings[name] = meaning
        role = f", measuring {roles[name]}" if name in roles else ""
        use = "Target" if name in targets else "Input" if targets else "Series"
        said.append(f"{use} '{name}': {meaning.reading}{role}{meaning.reversal}")
        if meaning.is_doubtful:
            notes.append(f"'{name}' was read as {meaning.reading}{meaning.reversal}")
    return meanings


def weather_columns(names: Sequence[str]) -> list[str]:
    """None if there is nothing else, since the weather must then be the subject."""
    found = [name for name in names if re.search(WEATHER, words(name)) and not guess_role(name)]
    return found if len(found) < len(names) else []


def _of_rate(
    sheet: Sheet,
    table: pd.DataFrame,
    name: str,
    measure: Measure,
    given: str | None,
    takes_option: bool,
) -> Meaning:
    check_bound(name, measure, table[name].to_numpy())
    kind = "level" if given == "level" else infer_rate_kind(name, measure, table)
    reading = ("" if kind == "new" else f"{KIND_NAMES[kind]}, as ") + MEASURE_NAMES[measure]
    if given == measure:
        return Meaning(kind, measure, f"{reading} (as given)")
    why = "by its % signs" if name in sheet.percents else "by its name"
    counts = "cumulative" if kind == "cumulative" else "new"
    unbounded = "" if measure == "rate" else "; if it has no upper bound, --kind rate"
    reversal = f". If it is a count, give --kind {counts}{unbounded}." if takes_option else ""
    return Meaning(kind, measure, f"{reading} ({why})", reversal)


def _of_count(
    table: pd.DataFrame, name: str, given: str | None, role: str | None, takes_option: bool
) -> Meaning:
    kind, why, sure = (given, "as given", True) if given else infer_kind(name, role, table)
    reading = f"{KIND_NAMES.get(kind, kind)} ({why})"
    other = "new" if kind == "cumulative" else "level" if why == MAYBE_A_LEVEL else "cumulative"
    word = "current" if other == "level" else other
    option = f"give --kind {other}" if takes_option else f"put '{word}' in its name"
    reversal = "" if sure else f". If it is {KIND_NAMES[other]}, {option}."
    if kind not in KIND_NAMES or are_whole(table[name].to_numpy()):
        return Meaning(kind, None, reading, reversal, not sure)
    if given in ("new", "cumulative"):
        return Meaning(kind, "count", reading)
    # It is not declared a rate, so that a fit can still take estimated cases as people.
    reversal = f"{reversal or '.'} It has fractions, so it is treated as a rate"
    if takes_option:
        counts = "" if kind == "level" else f"--kind {kind} makes it counts, and "
        reversal += f" ({counts}--kind percent or proportion gives it a bound)"
    return Meaning(kind, None, reading, f"{reversal}.", not sure)

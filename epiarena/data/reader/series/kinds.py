"""What each series holds: new counts, a running total or a level, and in what measure."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from epiarena.data.reader.names import SAYS_CUMULATIVE, SAYS_NEW, SAYS_TOTAL, is_weather
from epiarena.data.reader.sheet import Log, Sheet
from epiarena.data.roles import (
    LEVEL_ROLES,
    NOT_COUNTED,
    are_whole,
    check_bound,
    guess_measure,
    guess_role,
    names_a_level,
    words,
)
from epiarena.data.types import Array, Measure

ARRIVALS = r"\b(new|inc|incid\w*|nuev[oa]s|nov[oa]s|nuovi|neue?|nouve\w+)\b|admi|ingres"
# Publishers use these words for patients who arrive, and for those who are there.
MAY_BE_LEVEL = (
    r"\bhosp\b|hospital cases|hospitali[sz](ed|ad|é)|patients|ventilat|intubat|isolat|quarantin"
)
A_LEVEL = (
    r"\b(current(?! (week|month|year|season|day))|currently|prevalence|prevalent|census"
    r"|attualmente|occupied)\b"
)
MAYBE_A_LEVEL = "it rises and falls, as a level such as beds in use would too"
KIND_NAMES = {"new": "new counts", "cumulative": "a running total", "level": "a level"}
MEASURE_NAMES = {
    "rate": "a rate",
    "percent": "a percent, at most 100",
    "proportion": "a proportion, at most 1",
}


@dataclass(frozen=True)
class KindSettings:
    smooth: float = 0.3
    """Under half the noise that counts have: each value is mostly the one before."""
    mostly: float = 0.9
    """The share of dates on which two columns agree, if one restates the other."""
    rises_per_fall: int = 15
    """With this many, a column is a running total whatever its name."""
    rises_per_fall_if_named: int = 5
    """The same for one that is called a total. Any other is then in doubt."""
    revised_away: float = 0.15
    """The most that revisions take from a running total, as a share of all it gains."""
    slight_dip: float = 0.03
    """How far below its peak a revised total may lie."""
    smooth_dip: float = 0.1
    """The same, if it is smooth."""
    slight_fall: float = 0.3
    """Corrections are typically under this share of the noise that counts have."""
    bulletins_revised_away: float = 0.3
    """As `revised_away`, at irregular dates. Outbreak bulletins reclassify many cases."""
    doubtful_climb: int = 20
    """Rises without a fall that put a name such as "new cases" in doubt."""
    certain_climb: int = 200
    """New counts can climb for weeks on end, but not for this many dates."""


KINDS = KindSettings()


class Meaning(NamedTuple):
    kind: str
    measure: Measure | None
    """None where `Panel.measure` can be left to tell."""
    reading: str
    reversal: str = ""
    is_doubtful: bool = False
    given: str | None = None
    """The kind that the user gave."""


def settle_meanings(
    sheet: Sheet,
    table: pd.DataFrame,
    given: Mapping[str, str],
    roles: Mapping[str, str],
    targets: Sequence[str],
    log: Log,
) -> dict[str, Meaning]:
    if "as_of" in table.index.names:
        table = table.groupby(level=["location", "date"]).last()
    weather = [] if targets else weather_columns(list(table))
    meanings = {}
    for name in table:
        kind, takes_option = given.get(name), name in targets or not targets
        measure = _measure_of(sheet, name, kind, table[name].to_numpy())
        if name in weather and not kind:
            meaning = Meaning("covariate", None, "a covariate (weather, by its name)")
        elif measure and measure != "count":
            meaning = _of_rate(sheet, table, name, measure, kind, takes_option)
        else:
            meaning = _of_count(table, name, kind, roles.get(name), takes_option)
        meanings[name] = meaning._replace(given=kind)
        role = f", measuring {roles[name]}" if name in roles else ""
        use = "Target" if name in targets else "Input" if targets else "Series"
        log.say(f"{use} '{name}': {meaning.reading}{role}{meaning.reversal}")
        if meaning.is_doubtful:
            log.note(f"'{name}' was read as {meaning.reading}{meaning.reversal}")
    return meanings


def weather_columns(names: Sequence[str]) -> list[str]:
    """None if there is nothing else, since the weather must then be the subject."""
    found = [name for name in names if is_weather(name) and not guess_role(name)]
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


def _measure_of(sheet: Sheet, name: str, kind: str | None, values: Array) -> Measure | None:
    """What the given `kind`, the name or the cells' signs say that a column measures."""
    if kind in ("new", "cumulative"):
        return "count"
    if kind in (None, "level"):
        return guess_measure(f"{name} %" if name in sheet.percents else name, values)
    return next((measure for measure in NOT_COUNTED if measure == kind), None)


def can_be_summed(sheet: Sheet, name: str, kind: str | None, values: Array) -> bool:
    """Fractions with no known meaning may well be rates, so they are not summed either."""
    if measure := _measure_of(sheet, name, kind, values):
        return measure == "count"
    return bool(kind or are_whole(values) or guess_role(name))


def _steps(column: pd.Series) -> pd.Series:
    """Changes from each known value to its location's next. The index is sorted."""
    known = column.dropna()
    places = known.index.codes[known.index.names.index("location")]
    return known.diff().where(np.diff(places, prepend=-1) == 0)


def _is_total_of(total: pd.Series, new: pd.Series) -> bool:
    return _mostly_equal(_steps(total).reindex(new.index), new)


def restates(one: pd.Series, other: pd.Series) -> bool:
    return _mostly_equal(one, other) or _is_total_of(one, other) or _is_total_of(other, one)


def _mostly_equal(one: pd.Series, other: pd.Series) -> bool:
    telling = one.notna() & other.notna() & ((one != 0) | (other != 0))
    return bool(
        telling.sum() >= 3 and np.isclose(one[telling], other[telling]).mean() > KINDS.mostly
    )


def _roughness(column: pd.Series) -> float:
    """The median second difference, in units of its size under Poisson noise: 0.67 for counts."""
    bends = _steps(_steps(column)).dropna()
    level = column.reindex(bends.index)
    scaled = (bends.abs() / np.sqrt(6 * level.clip(lower=1)))[level >= 5]
    return float(scaled.median()) if len(scaled) >= 8 else np.inf


def _is_revised_total(column: pd.Series) -> bool:
    """Revisions are told by their size: new counts fall by as much as their noise, or more."""
    known = column.dropna()
    change = _steps(known)
    lost, gained = -change.clip(upper=0).sum(), change.clip(lower=0).sum()
    if (change > 0).sum() < 3 or lost > KINDS.revised_away * gained:
        return False
    # A curve just past its peak has also lost little, but is still falling.
    if (change < 0).groupby(level="location").tail(2).mean() > 0.5:
        return False
    peak = known.groupby(level="location").cummax()
    dip = peak - known
    is_slight = (dip <= KINDS.slight_dip * peak).all() and (change < 0).sum() <= (
        change > 0
    ).sum() / 3
    is_shallow = (dip <= KINDS.smooth_dip * peak + 1).all()
    falls = -change[change < 0] / np.sqrt(peak[change < 0].clip(lower=1))
    is_quiet = 1 < len(falls) <= (change > 0).sum() / 3 and falls.median() < KINDS.slight_fall
    return bool(is_slight or (is_shallow and (is_quiet or _roughness(known) < KINDS.smooth)))


def _is_irregular(column: pd.Series) -> bool:
    """Whether its dates are a few days apart, by no rule, as those of outbreak bulletins are."""
    known = column.dropna()
    days = known.index.get_level_values("date").to_numpy().astype("datetime64[D]").astype(float)
    waits = _steps(pd.Series(days, known.index)).dropna()
    return bool(len(waits) > 3 and (waits > 1).mean() > 0.5 and waits.between(2, 6).mean() > 0.25)


def _is_bulletin_total(name: str, table: pd.DataFrame) -> bool:
    """It climbs but for corrections; or it hardly moves, and only up or beside one that climbs."""

    def climbs(column: pd.Series) -> bool:
        change = _steps(column)
        lost, gained = -change.clip(upper=0).sum(), change.clip(lower=0).sum()
        mostly = (change > 0).sum() >= 3 * max(1, (change < 0).sum())
        return bool(mostly and lost <= KINDS.bulletins_revised_away * gained)

    change = _steps(table[name]).dropna()
    is_still = (change == 0).mean() > 0.5 and (table[name].dropna() > 0).mean() > 0.5
    # New counts that are mostly 1 come back to it. A total stays where it has got to.
    has_settled = (change >= 0).all() and change.any() and not change.tail(3).any()
    if is_still and has_settled and _is_irregular(table[name]):
        return True
    shown_by = list(table) if is_still else [name]
    return any(climbs(table[one]) and _is_irregular(table[one]) for one in shown_by)


def _without_restarts(column: pd.Series) -> pd.Series:
    """Its steps, but for a collapse at New Year, when a total for the year starts afresh."""
    change = _steps(column)
    is_january = change.index.get_level_values("date").day_of_year <= 14
    return change.mask(is_january & (change < -column.dropna()))


def infer_rate_kind(name: str, measure: str, table: pd.DataFrame) -> str:
    """A percent can rise for a whole season, so only its name makes it a running total."""
    text = words(name)
    # A "percent of total" is no total, but "total cases per million" may be.
    says_total = re.search(SAYS_CUMULATIVE, text) or (
        measure == "rate" and re.match(SAYS_TOTAL, text)
    )
    if says_total and infer_kind(name, None, table)[0] == "cumulative":
        return "cumulative"
    return "level" if names_a_level(name) and not re.search(r"\bnew\b", text) else "new"


def infer_kind(name: str, role: str | None, table: pd.DataFrame) -> tuple[str, str, bool]:
    """The kind, the reason, and whether the file leaves no real doubt."""
    text, change = words(name), _without_restarts(table[name])
    rises, falling = int((change > 0).sum()), (change < 0).to_numpy()
    falls = int(falling.sum())
    # Corrections to a total come singly; an epidemic past its peak falls date after date.
    declines = (falling[1:] & falling[:-1]).sum() > max(1, falls / 2)
    mostly_rises = falls <= rises / KINDS.rises_per_fall_if_named and not declines
    often_falls = falls > rises / KINDS.rises_per_fall
    role = role or guess_role(name) or ""
    is_level = role in LEVEL_ROLES or role.endswith("capacity")
    if (is_level or re.search(A_LEVEL, text)) and not re.search(
        rf"{ARRIVALS}|{SAYS_CUMULATIVE}", text
    ):
        return "level", "by its name", True
    if re.search(SAYS_CUMULATIVE, text) and falls > max(2, rises / 2):
        return "new", "it often falls, despite its name", False
    if re.search(SAYS_CUMULATIVE, text):
        return "cumulative", "by its name", True
    if re.search(SAYS_NEW, text):
        return "new", "by its name", falls > 0 or rises < KINDS.doubtful_climb
    if re.search(SAYS_TOTAL, text) and rises and mostly_rises:
        return "cumulative", "by its name, and it rises", True
    if often_falls and _is_revised_total(table[name]):
        return "cumulative", f"it rises but for {falls} small fall{'s' * (falls > 1)}", False
    if (rises < 3 or often_falls or declines) and _is_bulletin_total(name, table):
        return "cumulative", "its dates are irregular, and it seldom falls", False
    if rises < 3 or often_falls or declines:
        if falls and mostly_rises:
            return "new", f"it mostly rises but has {falls} fall{'s' * (falls > 1)}", False
        is_smooth = not role and rises >= 3 and _roughness(table[name]) < KINDS.smooth
        if falls and (is_smooth or re.search(MAY_BE_LEVEL, text)) and not re.search(ARRIVALS, text):
            return "new", MAYBE_A_LEVEL, False
        return "new", "it rises and falls" if falls else "it hardly changes", falls > 0
    for other in table:
        if other != name and _is_total_of(table[name], table[other]):
            return "cumulative", f"it is the running total of '{other}'", True
        if other != name and _is_total_of(table[other], table[name]):
            return "new", f"'{other}' is its running total", True
    longest = (change > 0).groupby(level="location").sum().max()
    is_certain = bool(longest >= KINDS.certain_climb)
    return "cumulative", f"it {'hardly ever' if falls else 'never'} falls", is_certain

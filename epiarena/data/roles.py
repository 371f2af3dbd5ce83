"""What a series' name says of it: its role, and whether it is a count, a rate or a share."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epiarena.data.types import Array, Measure
from epiarena.errors import EpiarenaError

# The first pattern that matches decides, so "hospital deaths" are deaths.
PATTERNS = {
    "icu_capacity": r"(icu|intensive).*capacity",
    "beds_capacity": r"(bed|hospital).*capacity",
    "deaths": r"death|dead\b|deceased|died|fatalities|fallecid|muerte|deces|décès|[oó]bito|todes"
    r"|decedut",
    "recoveries": r"recover|cured|discharged|recuperad|genesen|gueri|guéri|guariti",
    "icu": r"^(?!.*(admission|ingres)).*(\b(icu|uci|uti|r[ée]a)\b|intensive care|terapia intensiva"
    r"|r[ée]animation|soins (intensifs|critiques)|intensivstation|cuidados intensivos)",
    "beds": r"^(?!.*admission).*(\bbeds?\b|occupan|in hospital|inpatient|hosp(ital)? patients"
    r"|current(ly)? hospitali|hospitali[sz]ed current|ricoverati|ospedalizzati|\b(camas|leitos)\b)",
    "admissions": r"admi(ssion|tted)|\bhosp\b|hospitali[sz]ation",
    "active": r"\b(active|activos|ativos|actifs)\b",
    "cases": r"\bcases?\b|confirm|infect(ions|ed)|\bpositives?\b|incidence|\bcas(os|i)?\b|fälle",
}
NOT_COUNTS = r"\b(rate|ratio|prop|proportion|percent|pct|per|share|avg|average|mean|smoothed)\b|%"
WEATHER = r"\b(temp|temperature|rain|rainfall|precip|precipitation|humidity)\b"
LEVEL_ROLES = ("active", "beds", "icu")

NOT_COUNTED: tuple[Measure, ...] = ("rate", "percent", "proportion")
UPPER_BOUNDS = {"percent": 100.0, "proportion": 1.0}

_PERCENT = r"%|\b(percent\w*|pct|perc|per cent|prozent|pourcent\w*|porcent\w*)\b"
_SHARE = r"\b(prop|proportion|share|fraction|frac|positivity|anteil)\b"
_RATE = (
    r"\b(\w*(ari|ili|tion|ssion|ence|ality|attack|case|death)rates?"  # As in SARIrate.
    r"|rates?|ratio|tasa|taxa|taux|tasso|inzidenz|100 ?k|(por|pour|pro|je) ?10\w*"
    r"|per ?(\d+(?!\d| ?(d|days?|weeks?|h|hours?)\b)\w*|capita|million|thousand|lakh))\b"
)
_INCIDENCE = r"\binciden"
# A change, or an excess over the usual, can be any number of percent.
_UNBOUNDED = r"\b(change|growth|increase|excess)\b"


@dataclass(frozen=True)
class Guessed:
    """What was read from the values and not given. An origin may not borrow it from later ones."""

    measures: Mapping[str, str] = field(default_factory=dict)
    """By series, the words that `guess_measure` was given."""
    hindsight: Callable[[pd.Timestamp, pd.Timestamp], Mapping[str, str]] | None = None
    """Given an origin's last day and the first release that it cannot see: each series whose kind
    only later rows show, and what to do. It holds the whole file, so no history carries it."""

    def measures_from(
        self, series: Mapping[str, Array], measures: Mapping[str, Measure]
    ) -> dict[str, Measure]:
        """The `measures`, with those that were guessed guessed again from these values alone."""
        again = {
            name: guess_measure(text, series[name])
            for name, text in self.measures.items()
            if name in series and re.search(f"{_PERCENT}|{_SHARE}|{_INCIDENCE}", words(text))
        }
        return {name: measure for name, measure in {**measures, **again}.items() if measure}


def words(name: str) -> str:
    """ "NewCases_7d" as "new cases 7d"."""
    return re.sub(r"[\s_.\-]+", " ", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)).strip().lower()


def guess_role(name: str) -> str | None:
    if re.search(NOT_COUNTS, words(name)):
        return None
    return next((role for role, text in PATTERNS.items() if re.search(text, words(name))), None)


def names_a_level(name: str) -> bool:
    """Whether a name speaks of a stock, such as beds in use, whatever its unit."""
    return any(re.search(PATTERNS[role], words(name)) for role in LEVEL_ROLES)


def guess_roles(names: Iterable[str]) -> dict[str, str]:
    """A role for each name that has one. Where names share a role, the first takes it."""
    by_role: dict[str, str] = {}
    for name in names:
        if role := guess_role(name):
            by_role.setdefault(role, name)
    return {name: role for role, name in by_role.items()}


def are_whole(values: Array) -> bool:
    """Whether most values above zero are whole numbers. A few may have been filled in."""
    positive = values[values > 0]
    return bool(np.sum(positive == np.round(positive)) >= positive.size / 2)


def names_a_share(name: str) -> bool:
    return bool(re.search(f"{_PERCENT}|{_SHARE}", words(name)))


def guess_measure(name: str, values: Array) -> Measure | None:
    """What the name says, if the values agree. Values alone never show a bound."""
    text, highest = words(name), np.max(np.nan_to_num(values), initial=0)
    is_percent, is_share = (re.search(pattern, text) for pattern in (_PERCENT, _SHARE))
    if is_percent or is_share:
        if highest > 100 or re.search(_UNBOUNDED, text):
            return "rate"
        return "percent" if is_percent or highest > 1 else "proportion"
    if re.search(_RATE, text) or (re.search(_INCIDENCE, text) and not are_whole(values)):
        return "rate"
    return None


def check_bound(name: str, measure: Measure, values: Array) -> None:
    highest = np.max(np.nan_to_num(values), initial=0)
    if highest > UPPER_BOUNDS.get(measure, np.inf):
        other = "percent" if highest <= 100 else "rate"
        raise EpiarenaError(
            f"'{name}' reaches {highest:g}, and a {measure} is at most {UPPER_BOUNDS[measure]:g}. "
            f"Correct it, or give its kind as {other}."
        )

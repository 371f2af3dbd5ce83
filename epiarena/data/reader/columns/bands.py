"""Labels that are ranges, such as ages, and which of them overlap."""

import math
import re
from collections.abc import Iterable, Mapping
from itertools import combinations
from typing import NamedTuple

from epiarena.data.reader.cells.spellings import unaccented

YEARS = r"y|yrs?|years?|ans?|anos?|anni|jahren?|j"
IN_YEARS = {r"m|mos?|mths?|months?|mois|mes(?:es|i)?|monate?": 1 / 12, r"wks?|weeks?": 7 / 365}
IN_YEARS |= {r"d|days?|jours?|dias?|tage?": 1 / 365}
_UNIT = rf"(?: ?({'|'.join([YEARS, *IN_YEARS])})\b)?"
_NUMBER = rf"(?<![\d.])(\d{{1,3}})(?![\d.]){_UNIT}"
_OR = r"(?:and|or|&|et|ou|y|o|e|und|oder)"
FORMS = {
    "range": rf"{_NUMBER} ?(?:[-–—]|to|a|bis| ) ?(<|under )?[a-z]? ?{_NUMBER}",
    "up to": rf"(?:<=|≤|\ble|up to|bis) ?{_NUMBER}",
    "and under": rf"{_NUMBER} ?{_OR} (?:under|younger|less|below|moins|menos)",
    "under": rf"(?:<|\blt|under|below|(?:less|younger) than|unter|moins de|menor\w*(?: de| que)?"
    rf"|menos de|\bu) ?{_NUMBER}",
    "from": rf"(?:>=|≥|\bge|\bab) ?{_NUMBER}",
    "and over": rf"{_NUMBER} ?(?:\+|{_OR}? ?(?:plus|over|older|above|higher|up|mas|mais|piu|alter"
    r"|more)\b)",
    "over": rf"(?:>|\bgt|over|above|(?:more|older) than|uber|plus de|mayor\w* de|mas de)"
    rf" ?{_NUMBER}",
    "single": rf"^(?:aged? |y)?{_NUMBER}$",
}


class Band(NamedTuple):
    start: float
    stop: float
    """The first age that is not in it."""
    family: str = ""
    """What else its label says, as "male 0-4" does. Bands of two families never overlap."""

    def holds(self, other: "Band") -> bool:
        is_within = self.start <= other.start and other.stop <= self.stop
        return self.family == other.family and self != other and is_within

    def overlaps(self, other: "Band") -> bool:
        shared = min(self.stop, other.stop) - max(self.start, other.start)
        return self.family == other.family and shared > 0


def read_bands(labels: Iterable[str]) -> dict[str, Band]:
    """The labels that are bands. Bare numbers are codes, unless ranges stand among them."""
    texts = {label: unaccented(label).lower().replace("_", " ") for label in labels}
    if any(re.search(r"\bf\b", text) for text in texts.values()):  # Then m is not for months.
        texts = {label: re.sub(r"\bm\b", "male", text) for label, text in texts.items()}
    found = {label: one for label, text in texts.items() if (one := _band(text))}
    if all(form == "single" for form, _ in found.values()):
        return {}
    bands = {label: band for label, (_, band) in found.items()}
    if len({band[:2] for band in bands.values()}) == len(bands):
        bands = {label: band._replace(family="") for label, band in bands.items()}
    # In 0-5, 5-10 and 10-15, each band stops where the next starts.
    starts = {band.start for band in bands.values()}
    for label, (form, band) in found.items():
        last = band.stop - 1
        if form == "range" and last in starts and last > band.start and band.stop not in starts:
            bands[label] = bands[label]._replace(stop=last)
    return bands


def _band(text: str) -> tuple[str, Band] | None:
    for form, pattern in FORMS.items():
        if not (found := re.search(pattern, text)):
            continue
        family = " ".join(re.findall(r"[a-z]+", text.replace(found[0], " ")))
        if re.search(r"\d", text.replace(found[0], "")):
            return None
        age, unit = int(found[1]), _in_years(found[2])
        if form == "range":
            last = _in_years(found[5] or found[2])
            ends = (age * (unit if found[2] else last), (int(found[4]) + (not found[3])) * last)
        elif form in ("up to", "and under", "under"):
            ends = (0, (age + (form != "under")) * unit)
        elif form == "single":
            ends = (age * unit, (age + 1) * unit)
        else:
            ends = ((age + (form == "over")) * unit, math.inf)
        start, stop = (round(end, 1) if end > 0.2 else round(end, 4) for end in ends)
        return (form, Band(start, stop, family)) if start < stop else None
    return None


def _in_years(unit: str | None) -> float:
    return next((size for name, size in IN_YEARS.items() if re.fullmatch(name, unit or "")), 1)


def overlapping(bands: Mapping[str, Band]) -> list[tuple[str, str]]:
    return [(a, b) for a, b in combinations(bands, 2) if bands[a].overlaps(bands[b])]


def holders(bands: Mapping[str, Band]) -> dict[str, str]:
    """For each band that lies within another, the widest that holds it."""
    widest = [a for a in bands if not any(other.holds(bands[a]) for other in bands.values())]
    return {inner: outer for outer in widest for inner in bands if bands[outer].holds(bands[inner])}


def cover(bands: Mapping[str, Band]) -> list[str]:
    """Bands that hold every age once, or none if no choice of them does."""
    chains: dict[float, list[str]] = {min(band.start for band in bands.values()): []}
    for label in sorted(bands, key=bands.__getitem__):
        if bands[label].start in chains:
            chains.setdefault(bands[label].stop, [*chains[bands[label].start], label])
    is_one_family = len({band.family for band in bands.values()}) == 1
    return chains.get(max(band.stop for band in bands.values()), []) if is_one_family else []

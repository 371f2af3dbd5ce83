"""Countries by code or name, and their public holidays. `holidays` is imported only on use."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from epiarena.data.calendar import YEAR_DAYS
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError, suggest

EACH, NONE = "each", "none"
# A holiday of the lunar calendar, or Easter, moves by up to this much from one year to the next.
MOST_MOVE_DAYS = 35


@dataclass(frozen=True, eq=False)
class Holidays:
    """An entry for each day off. Days count from 1 January 1970."""

    days: Array
    names: Array
    working_week: str
    """Monday to Sunday, as "1111100"."""

    @property
    def on_working_days(self) -> Array:
        return np.is_busday(self.days.astype("datetime64[D]"), self.working_week)


def countries_of(locations: Sequence[str], given: str) -> dict[str, str]:
    """By location, the two-letter code. `given` is one country, "each" or "none"."""
    if _plain(given) == NONE:
        return {}
    if _plain(given) != EACH:
        if not (code := _codes().get(_plain(given))):
            raise EpiarenaError(
                f"Unknown country '{given}'. {suggest(given.strip().title(), _names())} Give its "
                f"name or ISO code, such as DE; '{EACH}' if the locations are countries; or "
                f"'{NONE}'."
            )
        return dict.fromkeys(locations, code)
    found = {place: code for place in locations if (code := _codes().get(_plain(place)))}
    if not found:
        raise EpiarenaError(
            f"The country is '{EACH}', but no location, such as '{locations[0]}', is a country's "
            "name or ISO code. Give the one country that they are in."
        )
    return found


def holidays_known(country: str, first: int, origin: int, last: int) -> Holidays:
    """Those from the day `first` to `last` that could be counted on at `origin`.

    The package also has days that were declared at short notice, such as a state funeral. So a
    day after the origin counts only if its holiday was kept at that time of the two years before.
    """
    first_year, last_year = (int(1970 + day // YEAR_DAYS) for day in (first, last))
    listed = _listed(country, first_year - 3, last_year + 1)
    days, names = listed.days, listed.names
    kept = (days >= first) & (days <= last)
    ahead = np.flatnonzero(kept & (days > origin))
    same = names[ahead, None] == names
    for years in (1, 2):
        near = np.abs(days[ahead, None] - years * YEAR_DAYS - days) <= MOST_MOVE_DAYS
        kept[ahead] &= np.any(same & near, axis=1)
    return Holidays(days[kept], names[kept], listed.working_week)


@lru_cache(maxsize=512)
def _listed(country: str, first_year: int, last_year: int) -> Holidays:
    import holidays

    # It warns of years that it does not cover, and lists no day in them.
    with warnings.catch_warnings(action="ignore"):
        years = range(first_year, last_year + 1)
        found = holidays.country_holidays(country, years=years, language="en_US")
    dates = sorted(found)
    # "Christmas Day (observed)" is Christmas, moved off a weekend.
    names = [re.sub(r" \(.*\)", "", found.get_list(date)[0]) for date in dates]
    week = "".join(str(int(day not in found.weekend)) for day in range(7))
    return Holidays(np.array(dates, "datetime64[D]").astype(int), np.array(names, str), week)


@cache
def _names() -> dict[str, tuple[str, ...]]:
    """By a country's name, its codes, with the two-letter one first."""
    from holidays.registry import COUNTRIES

    return {name.replace("_", " ").title(): tuple(own[1:]) for name, own in COUNTRIES.items()}


@cache
def _codes() -> dict[str, str]:
    return {_plain(key): own[0] for name, own in _names().items() for key in (name, *own)}


def _plain(text: str) -> str:
    return re.sub(r"[\W_]", "", text).casefold()

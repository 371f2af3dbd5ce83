"""The occasions that may move a series, and the shapes that their effects may take.

None has a size here. Days count from 1 January 1970.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from epiarena.data.calendar import YEAR_DAYS
from epiarena.data.countries import holidays_known
from epiarena.data.types import Array

ANY_HOLIDAY = "any holiday"
# Days from an occasion. Every shape is level outside them.
OFFSETS = np.arange(-14, 50)
# The year is covered twice by stretches of this many days, so that some stretch holds any event.
STRETCH_DAYS = 32
# Days off that are this close, such as Good Friday and Easter Monday, are one piece of evidence.
SPELL_DAYS = 10


@dataclass(frozen=True)
class Shapes:
    """What an occasion may do to the logs of a series, by days from it."""

    period: int
    """The days in a date of the series whose change a size of 1 stands for."""
    pulses: tuple[int, ...]
    """Where a passing dip or rebound may begin."""
    width: int = 1
    """The days that each lasts."""
    steps: tuple[int, ...] = ()
    """Where a lasting step may begin. It takes a week."""

    @property
    def lasting(self) -> Array:
        return np.arange(len(self.pulses) + len(self.steps)) >= len(self.pulses)


@dataclass(frozen=True, eq=False)
class Occasion:
    name: str
    days: Array
    shapes: Shapes
    is_searched: bool = False
    """One of many that were tried for no reason but their dates."""

    def growth(self, first: int, count: int, period: int) -> Array:
        """By date and shape, the change in logs since the date before."""
        found = np.zeros((count, len(self.shapes.lasting)))
        at, late = np.divmod(self.days[:, None] + OFFSETS - first, period)
        inside = (late == 0) & (at >= 0) & (at < count)
        np.add.at(found, at[inside], _growth(self.shapes, period)[np.nonzero(inside)[1]])
        return found

    def spells(self, days: Array) -> Array:
        """The number of the spell of this occasion that each day belongs to."""
        starts = self.days[np.diff(self.days, prepend=-np.inf) > SPELL_DAYS]
        return np.maximum(np.searchsorted(starts + min(self.shapes.pulses), days, "right"), 1)


@cache
def _growth(shapes: Shapes, period: int) -> Array:
    """By offset of a date's last day and by shape."""

    def share(starts: tuple[int, ...], days: int, later: int = 0) -> Array:
        """Of the last `days` days, the share that are on or after each start."""
        return np.clip((OFFSETS[:, None] - np.array(starts) - later + 1) / days, 0, 1)

    pulses = share(shapes.pulses, period) - share(shapes.pulses, period, shapes.width)
    levels = np.hstack([pulses * shapes.period / shapes.width, share(shapes.steps, 7)])
    return levels - np.pad(levels, ((period, 0), (0, 0)))[:-period]


def same_dates(first: int, last: int, period: int) -> list[Occasion]:
    """Stretches of the calendar, for effects that need no list of holidays."""
    years = np.arange(first // YEAR_DAYS - 1, last // YEAR_DAYS + 2).astype(int)
    # Counted from 1 March, so that a leap day moves no date.
    marches = (12 * years + 2).astype("datetime64[M]").astype("datetime64[D]").astype(int)
    width = 1 if period == 1 else 4
    pulses, steps = (tuple(range(0, STRETCH_DAYS, apart)) for apart in (width, 5))
    shapes = Shapes(period, pulses, width, steps)
    starts = range(0, 365, STRETCH_DAYS // 2)
    return [Occasion(f"day {start}", marches + start, shapes, True) for start in starts]


def public_holidays(
    country: str, first: int, origin: int, last: int, period: int
) -> list[Occasion]:
    """All holidays together, and then each for what sets it apart from the rest."""
    known = holidays_known(country, first - OFFSETS[-1], origin, last - OFFSETS[0])
    working = known.on_working_days
    days, names = known.days[working], known.names[working]
    shapes = Shapes(period, (-1, 0, 1, 2) if period == 1 else (-7, 0, 7), steps=(0, 7, 14))
    found = [
        Occasion(ANY_HOLIDAY, days, shapes),
        Occasion("a holiday at a weekend", known.days[~working], shapes),
    ]
    if period == 1:
        dates = days.astype("datetime64[D]")
        back = np.busday_offset(dates, 0, "forward", known.working_week, dates).astype(int)
        found.append(Occasion("the first day back", np.unique(back), Shapes(period, (0, 1))))
    found += [
        Occasion(name, days[names == name], shapes, True) for name in sorted({*names.tolist()})
    ]
    return [occasion for occasion in found if len(occasion.days)]

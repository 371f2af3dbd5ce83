"""Time stamps in UTC, whose day may not be the publisher's: Paris's midnight is 23:00Z."""

import datetime as dt
import re
from zoneinfo import ZoneInfo

import numpy as np

from epiarena.data.reader.hints import NeedsChoice
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError

STAMP = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?::\d\d)?)(?:\.\d+)? ?(?:Z|UTC|GMT|\+00(:?00)?)")
UNIX = re.compile(r"(1\d{9})(\d{3})?")
# Midnight in summer and in winter, in the zones of London, Paris and Athens.
CLOCK_CHANGES = ({23, 0}, {22, 23}, {21, 22})
DAY = dt.timedelta(1)


def local_days(cells: Array, zone: str | None, column: str) -> tuple[Array, list[str]]:
    """The cells with each stamp as its local day, and what there is to say of that."""
    stamps = {cell: stamp for cell in cells if (stamp := _stamp(cell))}
    if zone:
        local = _zone(zone)
        days = {cell: stamp.astimezone(local) for cell, stamp in stamps.items()}
        return _replaced(cells, days), [f"in the time zone {zone}"] * bool(stamps)
    hours = {stamp.hour + stamp.minute / 60 + stamp.second / 3600 for stamp in stamps.values()}
    if hours in CLOCK_CHANGES and _follows_summer_time(list(stamps.values())):
        days = {cell: stamp + DAY / 2 for cell, stamp in stamps.items()}
        how = "as local midnights, since the hour follows summer time (--time-zone UTC if not)"
        return _replaced(cells, days), [how]
    # Noon is how a day is kept safe from time zones.
    if not hours or len(hours) > 2 or max(hours) < 11 or hours == {12} or max(hours) % 0.25:
        return cells, []
    if len(stamps) > 2 and all((stamp + DAY).day == 1 for stamp in stamps.values()):
        raise NeedsChoice(
            f"{column}: '{next(iter(stamps))}' ends one month in UTC, and starts the next one "
            "further east. Give the data's --time-zone.",
            {
                "If the months are as written": {"time_zone": "UTC"},
                "If each is the start of the next": {
                    "time_zone": f"Etc/GMT-{min(14, 24 - int(min(hours)))}"
                },
            },
        )
    return cells, ["by the day in UTC (if these are local midnights, give --time-zone)"]


def _stamp(cell: str) -> dt.datetime | None:
    if found := UNIX.fullmatch(cell):
        return dt.datetime.fromtimestamp(int(found[1]), dt.UTC)
    try:
        found = STAMP.fullmatch(cell)
        stamp = dt.datetime.fromisoformat(found[1]).replace(tzinfo=dt.UTC) if found else None
    except ValueError:
        return None
    return stamp if stamp and 1000 < stamp.year < 9999 else None


def _follows_summer_time(stamps: list[dt.datetime]) -> bool:
    """Whether the earlier hour is kept from March to October, and the later one in winter."""
    earlier = min((stamp + DAY / 2).hour for stamp in stamps)
    return all(
        stamp.month in (3, 10) or ((stamp + DAY / 2).hour == earlier) == (3 < stamp.month < 10)
        for stamp in stamps
    )


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise EpiarenaError(
            f"Unknown --time-zone '{name}'. Give a name such as Europe/Paris, Asia/Kolkata or UTC."
        ) from None


def _replaced(cells: Array, days: dict[str, dt.datetime]) -> Array:
    return np.array([str(days[c].date()) if c in days else c for c in cells], dtype=object)

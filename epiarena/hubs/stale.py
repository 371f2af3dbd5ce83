"""Rounds for which the target data had not reached the origin, as when a version is missing."""

import datetime as dt
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.reports.common.text import counted, listed

COMING = "Warning: the coming round"
"""How the notes begin that a user must not miss before submitting."""


def on_stale_data(
    panel: Panel,
    targets: Sequence[str],
    origins: pd.DatetimeIndex,
    played: pd.DatetimeIndex,
    is_coming: bool,
) -> Iterator[str]:
    """Past rounds that lack the same share a note. The last round may be the coming one."""
    calendar, coming = panel.calendar, []
    past: dict[tuple[str, str], list[str]] = {}
    for origin, date in zip(origins, played, strict=True):
        ends = {name: _last_seen(panel, name, origin) for name in targets}
        for end in sorted({end for end in ends.values() if end is not None and end < origin}):
            names = listed([name for name in targets if ends[name] == end], most=None)
            behind = counted(int(calendar.offsets(end, origin)[0]), calendar.unit)
            if is_coming and origin == origins[-1]:
                coming.append(
                    f"{COMING}, {date:%Y-%m-%d}, is forecast from stale data. Those of {names} end "
                    f"on {calendar.last_day(end):%Y-%m-%d}, {behind} before its origin. Look for "
                    "newer target data before you submit."
                )
            else:
                past.setdefault((names, behind), []).append(f"{date:%Y-%m-%d}")
    cause = "A version is missing or came late" if panel.versions else "Later dates are missing"
    for (names, behind), dates in past.items():
        yield (
            f"Warning: {counted(len(dates), 'round')} forecast from stale data: "
            f"{listed(dates, most=None)}. Those of {names} end {behind} before the origin. "
            f"{cause}, so the teams may have had newer data."
        )
    yield from coming


def on_later_rounds(coming: pd.Timestamp, filed: Sequence[dt.date]) -> Iterator[str]:
    """The coming round follows from the data, so it is an old one if they were not updated."""
    if later := [str(date) for date in filed if date > coming.date()]:
        yield (
            f"{COMING} is taken to be {coming:%Y-%m-%d}, but teams have filed for {listed(later)}. "
            "The target data may be stale. Update them before you submit."
        )


def _last_seen(panel: Panel, target: str, origin: pd.Timestamp) -> pd.Timestamp | None:
    values = panel[target]
    if panel.versions:
        if not (seen := panel.versions.seen_at(origin)):
            return None
        values = panel.versions.series[target][seen - 1]
    dates = panel.dates[~np.isnan(values).all(axis=0) & (panel.dates <= origin)]
    return dates[-1] if len(dates) else None

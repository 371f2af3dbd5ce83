"""Series from another file, laid on a panel's places and dates with no look ahead."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from epiarena.data.calendar import MONTHLY
from epiarena.data.panel import Panel
from epiarena.data.roles import guess_role
from epiarena.data.types import Array
from epiarena.data.versions import Revisions, Versions
from epiarena.errors import EpiarenaError

NOWHERE = -1


def join(panel: Panel, other: Panel, ahead: Collection[str] = (), lag: int | None = None) -> Panel:
    """The panel with the other's series too, and notes on whatever did not match.

    Those in `ahead` are known in advance. An origin sees the other's releases that came fewer than
    `lag` days after it; by default, as it does the panel's own.
    """
    rows = _rows(panel, other)
    is_shared = len(other.locations) == 1 and (rows != NOWHERE).sum() > 1
    # One version says nothing of what was known earlier.
    versions = other.versions if len(other.versions or ()) > 1 else None
    notes = [*_on_places(panel, other, rows), *_on_dates(panel, other, ahead)]
    if panel.versions and not versions and set(other.series) - set(ahead):
        notes.append(
            f"Warning: {other.name} has no versions, though the target has. Models see it as it "
            "was later revised, and for dates that may not have been out yet. That is hindsight, "
            "and flatters them. Give it a column 'as_of' if you can."
        )
    for name in other.series:
        # A nation's cases must not pass for those of each place.
        is_taken = name in (*panel.series, *panel.known_ahead) or (is_shared and guess_role(name))
        label = f"{name} ({other.name})" if is_taken else name
        layout = _Layout(panel, other, name, rows, name in ahead)
        if np.isnan(layout.values[:, : len(panel)]).all():
            raise EpiarenaError(_nothing_shared(panel, other, name))
        if name in ahead:
            panel = replace(panel, known_ahead={**panel.known_ahead, label: layout.values})
        else:
            own = layout.releases(versions, label, lag) if versions else None
            panel = _with_series(panel, layout, label, own)
    return replace(panel, notes=(*panel.notes, *notes))


@dataclass(frozen=True, eq=False)
class _Layout:
    """How one of the other's series falls on the panel's places and dates."""

    panel: Panel
    other: Panel
    name: str
    rows: Array
    is_ahead: bool

    @cached_property
    def values(self) -> Array:
        # A report that covers several dates would tell the earlier ones of a later one.
        return self.laid(self.other.as_published(self.name))

    @cached_property
    def _dates(self) -> pd.DatetimeIndex:
        last = self.other.calendar.last_day(self.other.dates[-1])
        return (self.panel.extended(last) if self.is_ahead else self.panel).dates

    @cached_property
    def _feeds(self) -> sparse.csr_array:
        """By the other's date and the panel's: whether the first goes into the second."""
        ours, theirs = _last_days(self.panel, self._dates), _last_days(self.other, self.other.dates)
        if self.other.period <= self.panel.period:  # to the date that its last day is in
            source, date = np.arange(len(theirs)), ours.searchsorted(theirs)
            kept = (date < len(ours)) & (theirs > ours[0] - self._lengths[0])
        else:  # from the span that has last ended, or if it is announced, from the current one
            date, lengths = np.arange(len(ours)), self.other.calendar.lengths(self.other.dates)
            if self.is_ahead:
                source = theirs.searchsorted(ours)
                kept = (source < len(theirs)) & (ours > theirs[0] - lengths[0])
            else:
                source = theirs.searchsorted(ours, side="right") - 1
                kept = (source >= 0) & (ours < theirs[-1] + lengths[-1])
        cells = (np.ones(kept.sum()), (source[kept], date[kept]))
        return sparse.csr_array(cells, shape=(len(theirs), len(ours)))

    @cached_property
    def _lengths(self) -> Array:
        return self.panel.calendar.lengths(self._dates)

    def laid(self, values: Array) -> Array:
        """The mean of what falls on each date. Counts are scaled to its length, and need it all."""
        other, needed = self.other, np.ones(len(self._dates))
        own = np.where(self.rows[:, None] == NOWHERE, np.nan, values[self.rows])
        scale = np.ones(len(self._dates))
        if other.period != self.panel.period and self._is_counted:
            own, scale = own / other.calendar.lengths(other.dates), self._lengths
            needed = np.maximum(self._lengths // other.period, 1)
        known = (~np.isnan(own)).astype(float) @ self._feeds
        totals = np.nan_to_num(own) @ self._feeds
        return np.where(known >= needed, totals * (scale / np.maximum(known, 1)), np.nan)

    @property
    def _is_counted(self) -> bool:
        return self.other.is_additive(self.name) and self.other.is_count(self.name)

    def releases(self, versions: Versions, label: str, lag: int | None) -> Versions:
        like = self.panel.versions
        return Versions(
            versions.releases,
            {label: Revisions.of_states(map(self.laid, versions.series[self.name]))},
            {},
            lag or (like.lag if like else self.panel.calendar.release_lag),
            from_month_end=bool(like and like.from_month_end),
        )


def _last_days(panel: Panel, dates: pd.DatetimeIndex) -> Array:
    """As numbers of days."""
    ends = dates + pd.offsets.MonthEnd(0) if panel.calendar == MONTHLY else dates
    return ends.to_numpy().astype("datetime64[D]").astype(int)


def _with_series(panel: Panel, layout: _Layout, label: str, own: Versions | None) -> Panel:
    other, name, versions = layout.other, layout.name, panel.versions
    if versions:
        states = Revisions.of_states(_at_releases(panel, versions.releases, layout.values, own))
        versions = replace(versions, series={**versions.series, label: states})
    is_free = label == name and not panel.with_role(other.role(name))

    def with_own(ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> dict[str, Any]:
        return {**ours, label: theirs[name]} if name in theirs else dict(ours)

    return replace(
        panel,
        series={**panel.series, label: layout.values},
        kinds=with_own(panel.kinds, other.kinds),
        measures=with_own(panel.measures, other.measures),
        roles=with_own(panel.roles, other.roles if is_free else {}),
        guessed=replace(
            panel.guessed, measures=with_own(panel.guessed.measures, other.guessed.measures)
        ),
        versions=versions,
        joined={**panel.joined, label: own},
    )


def _at_releases(
    panel: Panel, releases: pd.DatetimeIndex, values: Array, own: Versions | None
) -> Iterator[Array]:
    """A joined series as it stood at each of the panel's own releases."""
    if own is None:
        ends = _last_days(panel, panel.dates)
        for day in releases.to_numpy().astype("datetime64[D]").astype(int):
            yield np.where(ends <= day, values, np.nan)
        return
    (revisions,), counts = own.series.values(), own.releases.searchsorted(releases, side="right")
    yield from (values * np.nan for _ in counts[counts == 0])
    yield from revisions.states(counts[counts > 0] - 1)


def _rows(panel: Panel, other: Panel) -> Array:
    """For each of the panel's locations, the other's row."""
    theirs = {_plain(name): row for row, name in enumerate(other.locations)}
    if len(theirs) < len(other.locations):  # Only their exact spellings tell them apart.
        theirs = {}
    theirs |= {name: row for row, name in enumerate(other.locations)}
    spellings = [panel.locations, tuple(map(panel.place, panel.locations)), *panel.keys.values()]
    matches = [
        np.array([theirs.get(name, theirs.get(_plain(name), NOWHERE)) for name in names])
        for names in spellings
    ]
    rows = max(matches, key=lambda own: (own != NOWHERE).sum())
    if (rows != NOWHERE).any():
        return rows
    if len(other.locations) == 1:
        return np.zeros(len(panel.locations), dtype=int)
    raise EpiarenaError(
        f"None of its places ({_some(other.locations)}) is one of the data's "
        f"({_some(panel.locations)}). Spell them alike, or give one series for all places."
    )


def _plain(place: str) -> str:
    """Spreadsheets drop the leading zeros of codes."""
    return place.strip().casefold().lstrip("0")


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:4]) + (f" and {len(names) - 4:,} more" if len(names) > 4 else "")


def _on_places(panel: Panel, other: Panel, rows: Array) -> Iterator[str]:
    is_one = len(other.locations) == 1
    if lacking := [panel.place(panel.locations[row]) for row in np.flatnonzero(rows == NOWHERE)]:
        remedy = " To give every place its one series, take out its column of places." * is_one
        yield f"{other.name} has nothing for {_some(lacking)}.{remedy}"
    elif is_one and len(rows) > 1:
        yield f"{other.name} is for one place, and every location gets its values."


def _on_dates(panel: Panel, other: Panel, ahead: Collection[str]) -> Iterator[str]:
    ours, theirs = panel.calendar, other.calendar
    last = ours.last_day(panel.last_observed(panel.series.keys() - panel.joined.keys()))
    if set(other.series) <= set(ahead):
        if theirs.last_day(other.dates[-1]) <= last:
            yield f"{other.name} is known ahead, but ends on {other.dates[-1]:%Y-%m-%d}."
        return
    if theirs.period > ours.period:
        yield f"{other.name} is {theirs.name}. Each value is seen once its {theirs.unit} has ended."
    elif theirs != ours or (ours.unit == "week" and (other.dates[0] - panel.dates[0]).days % 7):
        yield (
            f"{other.name} is {theirs.name}, on other dates than the target. Each value goes to "
            f"the {ours.unit} that holds its last day."
        )
    if theirs.unit == "week" and ours != theirs:
        yield (
            f"The dates of {other.name} are taken for the last days of its weeks. If they are the "
            "first, add 6 days to them, or models will see each week before it is over."
        )
    end = theirs.last_day(other.dates[-1])
    if (last - end).days >= max(ours.period, theirs.period):
        yield f"{other.name} ends on {end:%Y-%m-%d}, before the target. Later origins lack it."
    if other.versions and len(other.versions) > 1 and other.versions.releases[0] > panel.dates[0]:
        first = other.versions.releases[0]
        yield f"The first version of {other.name} is from {first:%Y-%m-%d}. None is seen before."


def _nothing_shared(panel: Panel, other: Panel, name: str) -> str:
    spans = [f"{own.dates[0]:%Y-%m-%d} to {own.last_observed():%Y-%m-%d}" for own in (other, panel)]
    return (
        f"'{name}' ({spans[0]}) has no whole {panel.calendar.unit} for any place within the "
        f"data's dates ({spans[1]}). Check its dates. If it is no count, add =rate after the file."
    )

"""Data that were revised: every series as it stood after each release."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epiarena.data.types import Array

_COLUMNS = {"release": np.int32, "cell": np.int32, "value": np.float64}


@dataclass(frozen=True, eq=False)
class Revisions:
    """One series by release, location and date, kept as the values that each release changed.

    `revisions[n]` is the series after release n, by location and date.
    """

    shape: tuple[int, int, int]
    release: Array
    """Of each change, in rising order."""
    cell: Array
    """Its place in a flattened array by location and date."""
    value: Array

    def __post_init__(self) -> None:
        for name, dtype in _COLUMNS.items():
            # Always a copy: a view would keep later releases reachable through its base.
            column = np.array(getattr(self, name), dtype)
            column.flags.writeable = False
            object.__setattr__(self, name, column)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    @classmethod
    def of_rows(
        cls, shape: tuple[int, int, int], release: Array, row: Array, column: Array, value: Array
    ) -> "Revisions":
        """A release may be whole or hold only what changed: a row stands until it is replaced."""
        cell = row.astype(np.int64) * shape[2] + column
        order = np.flatnonzero(column < shape[2])
        order = order[np.lexsort((release[order], cell[order]))]
        release, cell, value = release[order], cell[order], value[order]
        earlier = np.where(np.diff(cell, prepend=-1) == 0, np.roll(value, 1), np.nan)
        kept = np.flatnonzero(_differ(value, earlier))
        kept = kept[np.argsort(release[kept], kind="stable")]
        return cls(shape, release[kept], cell[kept], value[kept])

    @classmethod
    def of_states(cls, states: Iterable[Array]) -> "Revisions":
        """From the whole series after each release, of which only two are held at a time."""
        earlier, cells, values = np.array(np.nan), [], []
        for state in states:
            cells.append(np.flatnonzero(_differ(state, earlier)))
            values.append(state.ravel()[cells[-1]])
            earlier = state
        release = np.repeat(np.arange(len(cells)), [len(own) for own in cells])
        shape = (len(cells), earlier.shape[0], earlier.shape[1])
        return cls(shape, release, np.concatenate(cells), np.concatenate(values))

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, release: int) -> Array:
        return next(self.states([range(len(self))[release]]))

    def __iter__(self) -> Iterator[Array]:
        return self.states(range(len(self)))

    def states(self, releases: Iterable[int]) -> Iterator[Array]:
        """The series after each of these releases, which are in rising order."""
        state, start = np.full(self.shape[1] * self.shape[2], np.nan), 0
        for release in releases:
            stop = self._changes_in(release + 1)
            # Of several values for one cell, numpy assigns the last.
            state[self.cell[start:stop]] = self.value[start:stop]
            start = stop
            yield state.reshape(self.shape[1:]).copy()

    def first(self, count: int) -> "Revisions":
        stop = self._changes_in(count)
        shape = (count, *self.shape[1:])
        return Revisions(shape, self.release[:stop], self.cell[:stop], self.value[:stop])

    def cut(self, cut: Callable[[Array], Array]) -> "Revisions":
        """`cut` drops or reorders the locations and dates of an array, or adds missing ones."""
        size = self.shape[1] * self.shape[2]
        sources = cut(np.arange(size, dtype=float).reshape(self.shape[1:]))
        filled = np.flatnonzero(~np.isnan(sources))
        moved = np.full(size, -1, np.int32)
        moved[sources.ravel()[filled].astype(int)] = filled
        cell = moved[self.cell]
        kept, shape = cell >= 0, (len(self), sources.shape[0], sources.shape[1])
        return Revisions(shape, self.release[kept], cell[kept], self.value[kept])

    def _changes_in(self, count: int) -> int:
        return int(self.release.searchsorted(np.int32(count)))


def _differ(new: Array, old: Array) -> Array:
    return (new != old) & ~(np.isnan(new) & np.isnan(old))


@dataclass(frozen=True, eq=False)
class Versions:
    releases: pd.DatetimeIndex
    """Oldest first."""
    series: Mapping[str, Revisions]
    totals: Mapping[str, Revisions]
    lag: int
    """An origin sees the releases made fewer than this many days after it."""
    all_seen_from: pd.Timestamp | None = None
    """The origin of a forecast that is made now, with every release in hand."""
    from_month_end: bool = False
    """Whether `lag` counts from the last day of the origin's month."""
    shows_delays: bool = True
    """If not, releases only show a week or month filling up, and reports may still come late."""

    def __len__(self) -> int:
        return len(self.releases)

    def seen_at(self, origin: pd.Timestamp) -> int:
        """How many of the releases an origin may see."""
        if self.all_seen_from is not None and origin >= self.all_seen_from:
            return len(self)
        start = origin + pd.offsets.MonthEnd(0) if self.from_month_end else origin
        return int(self.releases.searchsorted(start + pd.Timedelta(days=self.lag)))

    def first(self, count: int) -> "Versions":
        releases = pd.DatetimeIndex(self.releases[:count].to_numpy().copy())
        return replace(self._each(lambda own: own.first(count)), releases=releases)

    def mapped(self, cut: Callable[[Array], Array]) -> "Versions":
        """With the locations and dates that `cut` leaves of an array."""
        return self._each(lambda own: own.cut(cut))

    def _each(self, change: Callable[[Revisions], Revisions]) -> "Versions":
        return replace(
            self,
            series={name: change(own) for name, own in self.series.items()},
            totals={name: change(own) for name, own in self.totals.items()},
        )

    def fingerprint(self) -> str:
        about = f"{list(self.releases.date)} {self.lag} {self.from_month_end} {self.shows_delays}"
        digest = hashlib.sha256(about.encode())
        for group in (self.series, self.totals):
            for name, own in sorted(group.items()):
                # NaN has many bit patterns; one stands for them all.
                values = np.where(np.isnan(own.value), np.nan, own.value)
                for part in (name.encode(), own.release.data, own.cell.data, values.data):
                    digest.update(part)
        return digest.hexdigest()

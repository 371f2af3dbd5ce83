"""The one container for observations."""

from __future__ import annotations

import datetime as dt
import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epiarena.errors import EpiarenaError, suggest

Array: TypeAlias = NDArray[Any]
DateLike: TypeAlias = str | dt.date | pd.Timestamp
Kind: TypeAlias = Literal["new", "level", "covariate"]


def _read_only(values: Any) -> Array:
    # Always a copy: a view would keep the dates after a cut reachable through its base.
    array = np.array(values, dtype=np.float64, order="C")
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Named series by location and date, daily or weekly, NaN where missing.

    `panel["deaths"]` is a read-only array with a row per location and a column per date.
    Build one with `Panel.from_frame`.
    """

    dates: pd.DatetimeIndex
    locations: tuple[str, ...]
    series: Mapping[str, Array]
    population: Array
    """One value per location, NaN where unknown."""
    period: int = 1
    """Days from one date to the next: 1 or 7."""
    kinds: Mapping[str, Kind] = field(default_factory=dict)
    """Series that are not flows of new counts: levels (beds in use) and covariates."""
    roles: Mapping[str, str] = field(default_factory=dict)
    """What a series measures, where its name does not say: {"Deceased": "deaths"}."""
    totals: Mapping[str, Array] = field(default_factory=dict)
    """Running totals as published. Unlike a sum of new counts, they survive gaps."""
    known_ahead: Mapping[str, Array] = field(default_factory=dict)
    """Covariates announced in advance. They start with `dates` and may run past its end."""
    name: str = "data"
    simulated: bool = False
    notes: tuple[str, ...] = ()
    versions: tuple[tuple[pd.Timestamp, Panel], ...] = ()
    """For revised data: each release date, oldest first, with the data as they then stood."""
    release_lag: int = 1
    """An origin sees the newest version released fewer than this many days after it."""

    def __post_init__(self) -> None:
        for group in ("series", "totals", "known_ahead"):
            arrays = {name: _read_only(values) for name, values in getattr(self, group).items()}
            object.__setattr__(self, group, arrays)
        object.__setattr__(self, "population", _read_only(self.population))
        object.__setattr__(self, "kinds", dict(self.kinds))
        object.__setattr__(self, "roles", dict(self.roles))
        expected = (len(self.locations), len(self.dates))
        for name, values in self.series.items():
            if values.shape != expected:
                raise EpiarenaError(
                    f"Series '{name}' has shape {values.shape}. "
                    f"Give it a row per location and a column per date: {expected}."
                )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays come out of a pickle writable, and workers get their panels that way.
        self.__dict__.update(state)
        self.__post_init__()

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        population: float | Mapping[str, float] | None = None,
        kinds: Mapping[str, str] | None = None,
        name: str = "data",
    ) -> Panel:
        """Build a panel from a `date` column, an optional `location` column and one per series.

        `kinds` says what a column holds: "new" (the default), "cumulative", "level",
        "covariate" or "known-ahead". With an `as_of` column of release dates, each origin sees the
        data as they then stood.
        """
        from epiarena.data.tidy import checked, panel_from_frame
        from epiarena.data.versions import newest_rows, with_versions

        frame = checked(frame, kinds or {})
        if "as_of" not in frame:
            return panel_from_frame(frame, population, kinds or {}, name)
        newest = newest_rows(frame).drop(columns="as_of")
        return with_versions(panel_from_frame(newest, population, kinds or {}, name), frame)

    def __getitem__(self, name: str) -> Array:
        if name not in self.series:
            raise EpiarenaError(f"The data have no series '{name}'. {suggest(name, self.series)}")
        return self.series[name]

    def __len__(self) -> int:
        return len(self.dates)

    def __repr__(self) -> str:
        return (
            f"Panel({self.label}: {', '.join(self.series)}; {len(self.locations)} locations; "
            f"{self.frequency}, {self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d})"
        )

    @property
    def frequency(self) -> str:
        return "daily" if self.period == 1 else "weekly"

    @property
    def unit(self) -> str:
        return "day" if self.period == 1 else "week"

    @property
    def label(self) -> str:
        """The name to show people. It always says when the data are not real."""
        if not self.simulated:
            return self.name
        return "simulated data" if self.name == "simulated" else f"{self.name} (simulated data)"

    def kind(self, name: str) -> Kind:
        return self.kinds.get(name, "new")

    def role(self, name: str) -> str:
        return self.roles.get(name, name)

    def with_role(self, role: str) -> str | None:
        """The name of the series that measures `role`, if there is one."""
        return next((name for name in self.series if self.role(name) == role), None)

    def counts(self, name: str) -> Array:
        """A series as models and scores use it: a negative correction counts as missing."""
        values = self[name]
        return np.where(values < 0, np.nan, values)

    def total(self, name: str) -> Array:
        """The running total of a flow: as published if it was, otherwise summed."""
        if name in self.totals:
            return self.totals[name]
        return np.where(np.isnan(self[name]), np.nan, np.nancumsum(self[name], axis=1))

    def steps(self, days: float) -> int:
        """How many dates span about this many days; at least one."""
        return max(1, round(days / self.period))

    def future_dates(self, horizon: int) -> pd.DatetimeIndex:
        return self.dates[-1] + pd.to_timedelta(np.arange(1, horizon + 1) * self.period, unit="D")

    def between(self, start: DateLike | None = None, end: DateLike | None = None) -> Panel:
        """A copy that holds only the dates from `start` to `end`, both included."""
        first = 0 if start is None else int(self.dates.searchsorted(pd.Timestamp(start)))
        stop = len(self)
        if end is not None:
            stop = int(self.dates.searchsorted(pd.Timestamp(end), side="right"))
        if first >= stop:
            raise EpiarenaError(
                f"No data from {start or 'the start'} to {end or 'the end'}. Choose dates "
                f"between {self.dates[0]:%Y-%m-%d} and {self.dates[-1]:%Y-%m-%d}."
            )
        return self._mapped(
            lambda values: values[:, first:stop],
            dates=pd.DatetimeIndex(self.dates[first:stop].to_numpy().copy()),
            known_ahead={name: values[:, first:] for name, values in self.known_ahead.items()},
            versions=tuple((date, old.between(start, end)) for date, old in self.versions),
        )

    def until(self, origin: DateLike, window: int | None = None) -> Panel:
        """What a model may see at `origin`: everything up to it, or the last `window` dates."""
        start = None
        if window is not None:
            start = pd.Timestamp(origin) - pd.Timedelta(days=(window - 1) * self.period)
        # Notes describe the whole of the data, so they would tell of the future.
        return replace(self._as_it_stood(pd.Timestamp(origin)).between(start, origin), notes=())

    def _as_it_stood(self, origin: pd.Timestamp) -> Panel:
        if not self.versions:
            return self
        released = [old for date, old in self.versions if (date - origin).days < self.release_lag]
        old = released[-1] if released else self._mapped(lambda values: values * np.nan)
        return replace(self, series=old.series, totals=old.totals, versions=())

    def extended(self, end: DateLike) -> Panel:
        """A copy whose calendar runs on to `end`, with nothing observed on the added dates."""
        added = max(0, (pd.Timestamp(end) - self.dates[-1]).days // self.period)
        return self._mapped(
            lambda values: np.pad(values, ((0, 0), (0, added)), constant_values=np.nan),
            dates=pd.date_range(
                self.dates[0], periods=len(self) + added, freq=f"{self.period}D", unit="us"
            ),
            versions=tuple((date, old.extended(end)) for date, old in self.versions),
        )

    def select(self, locations: Sequence[str]) -> Panel:
        """A copy that holds only these locations, in this order."""
        index = {location: row for row, location in enumerate(self.locations)}
        for location in locations:
            if location not in index:
                raise EpiarenaError(
                    f"The data have no location '{location}'. {suggest(location, index)}"
                )
        kept = tuple(dict.fromkeys(locations))
        rows = [index[location] for location in kept]
        return self._mapped(
            lambda values: values[rows],
            locations=kept,
            population=self.population[rows],
            known_ahead={name: values[rows] for name, values in self.known_ahead.items()},
            versions=tuple((date, old.select(kept)) for date, old in self.versions),
        )

    def _mapped(self, cut: Callable[[Array], Array], **changes: Any) -> Panel:
        return replace(
            self,
            series={name: cut(values) for name, values in self.series.items()},
            totals={name: cut(values) for name, values in self.totals.items()},
            **changes,
        )

    def to_frame(self) -> pd.DataFrame:
        """The long table `location, date, series, value`, NaN where missing."""
        names = list(self.series)
        index = pd.MultiIndex.from_product(
            [self.locations, self.dates, names], names=["location", "date", "series"]
        )
        values = np.stack([self.series[name] for name in names], axis=-1)
        return pd.DataFrame({"value": values.ravel()}, index=index).reset_index()

    def fingerprint(self) -> str:
        """A SHA-256 hash of everything a model can read."""
        header = [f"{self.dates[0]:%Y-%m-%d}", len(self), self.period, self.locations]
        digest = hashlib.sha256(json.dumps([header, self.kinds, self.roles]).encode())
        for group in (self.series, self.totals, self.known_ahead, {"": self.population}):
            for name in sorted(group):
                # NaN has many bit patterns; one stands for them all.
                values = np.where(np.isnan(group[name]), np.nan, group[name])
                digest.update(name.encode() + values.tobytes())
        for date, old in self.versions:
            digest.update(f"{date:%Y-%m-%d} {self.release_lag} {old.fingerprint()}".encode())
        return digest.hexdigest()

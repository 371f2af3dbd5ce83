"""The one container for observations."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from epiarena.data.calendar import Calendar, calendar_of
from epiarena.data.countries import countries_of
from epiarena.data.roles import UPPER_BOUNDS, Guessed, are_whole
from epiarena.data.spans import Reports
from epiarena.data.tables import panel_fields
from epiarena.data.types import Array, DateLike, Kind, Measure, read_only
from epiarena.data.versions import Versions
from epiarena.errors import EpiarenaError, suggest


@dataclass(frozen=True, eq=False, repr=False)
class Panel:
    """Named series by location and date, NaN where missing.

    `panel["deaths"]` is a read-only array with a row per location and a column per date.
    Build one with `Panel.from_frame`.
    """

    dates: pd.DatetimeIndex
    locations: tuple[str, ...]
    series: Mapping[str, Array]
    population: Array
    """One value per location, NaN where unknown."""
    period: int = 1
    """1 for daily data, 7 for weekly and 30 for monthly."""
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
    versions: Versions | None = None
    """For revised data, what each release said."""
    measures: Mapping[str, Measure] = field(default_factory=dict)
    """Series that are known not to be counts."""
    keys: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """Where several columns name a location, such as region and age: each one's value by row."""
    incomplete: int = 0
    """How many of the latest dates are still being reported, wherever the data are cut."""
    place_names: Mapping[str, str] = field(default_factory=dict)
    """What reports call the locations that are codes: {"01": "Alabama"}."""
    related: tuple[Panel, ...] = ()
    """Other panels to learn from. Whatever cuts this one's end cuts theirs."""
    guessed: Guessed = field(default_factory=Guessed)
    """What the reader took from the values, for `until` to take from the history alone."""
    reports: Mapping[str, Reports] = field(default_factory=dict)
    """As published, where a report may cover several dates. `series` has each date's share."""
    joined: Mapping[str, Versions | None] = field(default_factory=dict)
    """The series from other files, each with its own releases if it has any."""
    countries: Mapping[str, str] = field(default_factory=dict)
    """By location, the ISO code of the country whose public holidays it keeps."""
    parents: Mapping[str, str] = field(default_factory=dict)
    """By location, the larger one that it lies in, where the user has said."""

    def __post_init__(self) -> None:
        for group in ("series", "totals", "known_ahead"):
            arrays = {name: read_only(values) for name, values in getattr(self, group).items()}
            object.__setattr__(self, group, arrays)
        object.__setattr__(self, "population", read_only(self.population))
        for group in ("kinds", "roles", "measures", "keys", "place_names", "reports", "joined"):
            object.__setattr__(self, group, dict(getattr(self, group)))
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
        location: str | Sequence[str] = (),
    ) -> Panel:
        """Build a panel from a `date` column, an optional `location` column and one per series.

        `kinds` says what a column holds: "new", "cumulative", "level", "rate", "percent",
        "proportion", "covariate" or "known-ahead". The default is new counts, unless the column's
        name says otherwise. `location` names other columns that together say whose a row is. With
        an `as_of` column of release dates, each origin sees the data as they then stood.
        """
        columns = [location] if isinstance(location, str) else location
        return cls(**panel_fields(frame, population, kinds or {}, columns), name=name)

    def __getitem__(self, name: str) -> Array:
        if name not in self.series:
            raise EpiarenaError(f"The data have no series '{name}'. {suggest(name, self.series)}")
        return self.series[name]

    def __len__(self) -> int:
        return len(self.dates)

    def __repr__(self) -> str:
        return (
            f"Panel({self.label}: {', '.join(self.series)}; {len(self.locations)} locations; "
            f"{self.calendar.name}, {self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d})"
        )

    @property
    def calendar(self) -> Calendar:
        return calendar_of(self.period)

    @property
    def label(self) -> str:
        """The name to show people. It always says when the data are not real."""
        if not self.simulated:
            return self.name
        return "simulated data" if self.name == "simulated" else f"{self.name} (simulated data)"

    def kind(self, name: str) -> Kind:
        return self.kinds.get(name, "new")

    def place(self, location: str) -> str:
        return self.place_names.get(location, location)

    def measure(self, name: str) -> Measure:
        """As declared. Otherwise a count, unless most values are fractions, which no count is."""
        return self.measures.get(name) or ("count" if are_whole(self[name]) else "rate")

    def is_count(self, name: str) -> bool:
        """Whether a series is in people, if perhaps in fractions of them, as a mean would be."""
        return self.measures.get(name, "count") == "count"

    def is_additive(self, name: str) -> bool:
        """Whether a longer span holds more of it: true of flows, but not of levels or shares."""
        return self.kind(name) == "new" and np.isinf(self.upper_bound(name))

    def upper_bound(self, name: str) -> float:
        return UPPER_BOUNDS.get(self.measures.get(name, "count"), np.inf)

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
        if name in self.totals and name in self.reports:
            # Between two reports it grows by each date's share.
            summed = np.nancumsum(self[name], axis=1)
            ahead = pd.DataFrame(self.totals[name] - summed).bfill(axis=1).to_numpy()
            between = np.isnan(self.totals[name]) & ~np.isnan(self[name])
            return np.where(between, summed + ahead, self.totals[name])
        if name in self.totals:
            return self.totals[name]
        return np.where(np.isnan(self[name]), np.nan, np.nancumsum(self[name], axis=1))

    def as_published(self, name: str) -> Array:
        """A series with each report whole, on its own date."""
        return self.reports[name].values[:, -len(self) :] if name in self.reports else self[name]

    def with_reports(self, reports: Mapping[str, Reports]) -> Panel:
        """A copy in which these series are shared out from reports that end on the last date."""
        if not reports:
            return self
        shares = {
            n: own.spread(self.calendar).values[:, -len(self) :] for n, own in reports.items()
        }
        return replace(self, series={**self.series, **shares}, reports={**self.reports, **reports})

    def _reports_mapped(self, change: Callable[[Array], Array]) -> dict[str, Reports]:
        return {name: own.mapped(change) for name, own in self.reports.items()}

    def in_country(self, country: str) -> Panel:
        """A copy with its public holidays: by name or ISO code, "each" location's, or "none"."""
        return replace(self, countries=countries_of(self.locations, country))

    def last_observed(self, names: Collection[str] | None = None) -> pd.Timestamp:
        """The last date on which one of these series has a value; by default, any series."""
        arrays = self.series.values() if names is None else [self[name] for name in names]
        seen = [np.flatnonzero(~np.isnan(own).all(axis=0)).max(initial=0) for own in arrays]
        return self.dates[max(seen, default=0)]

    def future_dates(self, horizon: int) -> pd.DatetimeIndex:
        return self.calendar.shift(self.dates[-1], np.arange(1, horizon + 1))

    def positions(self, dates: Any) -> Array:
        """Where dates fall on the calendar, counted from the first; they may lie outside it."""
        return self.calendar.offsets(self.dates[0], dates)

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
        cut = self._mapped(
            lambda values: values[..., first:stop],
            dates=pd.DatetimeIndex(self.dates[first:stop].to_numpy().copy()),
            known_ahead={name: values[:, first:] for name, values in self.known_ahead.items()},
            related=self.related if end is None else self._related_until(self.dates[stop - 1]),
        )
        if stop == len(self):
            return cut
        # No date keeps a share of a report that came after the cut.
        return cut.with_reports(self._reports_mapped(lambda values: values[:, : stop - len(self)]))

    def _related_until(self, origin: pd.Timestamp) -> tuple[Panel, ...]:
        """Each as it stood then, without any date that ends later."""
        last_day, cut = self.calendar.last_day(origin), []
        for panel in self.related:
            dates = panel.dates[panel.dates <= last_day]
            if len(dates) and panel.calendar.last_day(dates[-1]) > last_day:
                dates = dates[:-1]
            if len(dates):
                cut.append(panel._as_it_stood(last_day if panel.period < self.period else origin))
                cut[-1] = replace(cut[-1]._as_read_at(dates[-1]).between(end=dates[-1]), notes=())
        return tuple(cut)

    def until(self, origin: DateLike, window: int | None = None) -> Panel:
        """What a model may see at `origin`: everything up to it, or the last `window` dates."""
        start = None if window is None else self.calendar.shift(origin, 1 - window)[0]
        history = self._as_it_stood(pd.Timestamp(origin))._as_read_at(origin).between(start, origin)
        # Notes describe the whole of the data, so they would tell of the future.
        return replace(history.without_incomplete(), notes=())

    def read_with_hindsight(self, origin: pd.Timestamp) -> Mapping[str, str]:
        """The series that a file ending at `origin` would give another kind, with the remedy."""
        hindsight = self.guessed.hindsight
        unseen = origin + pd.Timedelta(days=self.calendar.release_lag)
        return hindsight(self.calendar.last_day(origin), unseen) if hindsight else {}

    def _as_read_at(self, origin: DateLike) -> Panel:
        """With the measures that a file ending there would have: a share may pass 1 only later."""
        stop = int(self.dates.searchsorted(pd.Timestamp(origin), side="right"))
        published = {name: own[:, :stop] for name, own in {**self.series, **self.totals}.items()}
        measures = self.guessed.measures_from(published, self.measures)
        return replace(self, measures=measures, guessed=Guessed(self.guessed.measures))

    def _as_it_stood(self, origin: pd.Timestamp) -> Panel:
        """A joined series follows its own releases, which may be ahead of the others' or behind."""
        stood = self._as_released(origin)
        if not self.joined:
            return stood
        series, joined = dict(stood.series), dict(self.joined)
        for name in self.joined.keys() & self.series.keys():
            if (own := self.joined[name]) is None:
                series[name] = self[name]
            else:
                joined[name] = seen = own.first(own.seen_at(origin))
                series[name] = seen.series[name][-1] if len(seen) else self[name] * np.nan
        return replace(stood, series=series, joined=joined)

    def _as_released(self, origin: pd.Timestamp) -> Panel:
        if not self.versions:
            return self
        if not (count := self.versions.seen_at(origin)):
            return replace(self, versions=None)._mapped(lambda values: values * np.nan)
        seen = self.versions.first(count)
        return replace(
            self,
            series={name: values[-1] for name, values in seen.series.items()},
            totals={name: values[-1] for name, values in seen.totals.items()},
            versions=seen,
        )

    def without_incomplete(self) -> Panel:
        """A copy in which the `incomplete` latest dates are missing.

        Covariates and series from other files stay whole.
        """
        if not self.incomplete:
            return self
        late = np.arange(len(self)) >= len(self) - self.incomplete

        def blanked(group: Mapping[str, Array]) -> dict[str, Array]:
            whole = {*self.joined, *(name for name in group if self.kind(name) == "covariate")}
            return {
                name: np.where(late & (name not in whole), np.nan, values)
                for name, values in group.items()
            }

        def without_late(values: Array) -> Array:
            dates = np.arange(values.shape[1])
            return np.where(dates >= len(dates) - self.incomplete, np.nan, values)

        early = replace(self, series=blanked(self.series), totals=blanked(self.totals))
        return early.with_reports(self._reports_mapped(without_late))

    def extended(self, end: DateLike) -> Panel:
        """A copy whose calendar runs on to `end`, with nothing observed on the added dates."""
        added = max(0, int(self.positions(end)[0]) + 1 - len(self))

        def padded(values: Array) -> Array:
            return np.append(values, np.full((*values.shape[:-1], added), np.nan), axis=-1)

        return self._mapped(
            padded,
            reports=self._reports_mapped(padded),
            dates=self.calendar.dates(self.dates[0], len(self) + added),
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
            lambda values: values[..., rows, :],
            locations=kept,
            reports=self._reports_mapped(lambda values: values[rows]),
            population=self.population[rows],
            known_ahead={name: values[rows] for name, values in self.known_ahead.items()},
            keys={name: tuple(own[row] for row in rows) for name, own in self.keys.items()},
            parents=self._parents_among(set(kept)),
        )

    def _parents_among(self, kept: Collection[str]) -> dict[str, str]:
        """Without its region, a district still lies in its nation."""
        parents = {}
        for place, parent in self.parents.items():
            while parent not in kept and parent in self.parents:
                parent = self.parents[parent]
            if place in kept and parent in kept:
                parents[place] = parent
        return parents

    def only(self, names: Collection[str]) -> Panel:
        """A copy that holds only these series, known ahead or not."""

        def kept(group: Mapping[str, Any]) -> dict[str, Any]:
            return {name: own for name, own in group.items() if name in names}

        groups = ("series", "totals", "known_ahead", "kinds", "roles", "measures", "reports")
        changes: dict[str, Any] = {own: kept(getattr(self, own)) for own in (*groups, "joined")}
        if versions := self.versions:
            versions = replace(versions, series=kept(versions.series), totals=kept(versions.totals))
        return replace(self, versions=versions, **changes)

    def _mapped(self, cut: Callable[[Array], Array], **changes: Any) -> Panel:
        return replace(
            self,
            series={name: cut(values) for name, values in self.series.items()},
            totals={name: cut(values) for name, values in self.totals.items()},
            versions=self.versions and self.versions.mapped(cut),
            joined={n: None if own is None else own.mapped(cut) for n, own in self.joined.items()},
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
        groups = [self.series, self.totals, self.known_ahead, {"": self.population}]
        # Each is left out where unused, so that the hashes in stored runs still match their data.
        if self.measures or self.keys or self.incomplete:
            digest.update(json.dumps([self.measures, self.keys, self.incomplete]).encode())
        if self.countries:
            digest.update(json.dumps(list(map(self.countries.get, self.locations))).encode())
        if self.parents:
            digest.update(json.dumps(sorted(self.parents.items())).encode())
        if self.versions:
            digest.update(self.versions.fingerprint().encode())
        for name, released in self.joined.items():
            digest.update(f"{name} {released.fingerprint() if released else ''}".encode())
        for name, own in self.reports.items():
            if not np.array_equal(self.as_published(name), self[name], equal_nan=True):
                groups += [{name: own.values}, {name: own.covers}]
        for panel in self.related:
            digest.update(panel.fingerprint().encode())
        for group in groups:
            for name in sorted(group):
                # NaN has many bit patterns; one stands for them all.
                values = np.where(np.isnan(group[name]), np.nan, group[name])
                digest.update(name.encode() + values.tobytes())
        return digest.hexdigest()

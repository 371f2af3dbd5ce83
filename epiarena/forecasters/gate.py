"""Which drivers earn a place at an origin, and what they add to a forecast.

A plain regression forecasts the growth in a target's logs from its own past and its season. What
is left of a driver, once that same past is taken out of it, is news. A driver is kept if its news
foretells the regression's errors on held-out dates. Any model has read the same past, so the same
news can correct it.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from itertools import pairwise
from operator import attrgetter

import numpy as np
from scipy.special import fdtri

from epiarena.data.calendar import DAILY, MONTHLY, YEAR_DAYS
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.covariates import COVARIATES, Driver, Unusual, drivers_to_try, usual_end
from epiarena.forecasters.season import seasonal_profile
from epiarena.forecasters.transforms import mean_or_zero, trailing_mean


@dataclass(frozen=True)
class GateSettings:
    # A step is a week, or on monthly data a month.
    fewest_steps: int = 16
    fewest_forecasts: int = 40
    # How far ahead a driver is judged. The task's horizon has no say, so it changes no forecast.
    weeks_ahead: tuple[int, ...] = (1, 2, 4)
    months_ahead: tuple[int, ...] = (1, 2, 3)
    own_lags: int = 4
    blocks: int = 5
    # Errors this many steps apart may still be alike, or in a short history, this share of it.
    alike_steps: int = 12
    alike_share: float = 0.25
    # Neighbouring lags hold much the same news. Those within this share of the best gain are tied.
    tie: float = 0.7
    # The chance that any of the candidates passes by luck.
    false_alarms: float = 0.05
    least_gain: float = 0.01
    most_drivers: int = 3
    # Places share their weather, so more of them would add time and little evidence.
    most_values: int = 12_000
    fewest_places: int = 8
    # The variance of a log count beyond chance, which sets how little a small count weighs.
    dispersion: float = 0.05
    ridge: float = 1e-3


GATE = GateSettings()


@dataclass(frozen=True)
class Kept:
    driver: Driver
    slope: float
    """What one standard deviation adds to the logs a step ahead."""
    gain: float
    """The share of the squared errors that it removed on held-out dates."""
    evidence: float
    """In standard errors."""
    trust: float = 0.0
    """From 0 to 1. The best of many looks better than it is, so a narrow pass counts for little."""


@dataclass(frozen=True, eq=False)
class Record:
    """A target's past beside the other series. `history` is cleaned, and in cases."""

    history: Panel
    target: str
    read: Collection[str] = ()
    """Second measures that the model reads itself. They count as its own past."""
    _unusual: dict[str, Unusual] = field(default_factory=dict)

    @cached_property
    def end(self) -> int:
        """Forecasts start here, which is before the origin if the latest dates are missing."""
        return usual_end(self.history.counts(self.target))

    @cached_property
    def logs(self) -> Array:
        """Less the season and each place's mean."""
        history, stop = self.history, self.end + 1
        logs = np.log1p(history.counts(self.target)[:, :stop])
        logs -= seasonal_profile(logs, history.dates[:stop], history.calendar, 0)
        return logs - mean_or_zero(logs)[:, None]

    @cached_property
    def level(self) -> Array:
        return trailing_mean(self.logs, self.history.calendar.stride)

    @cached_property
    def _means(self) -> list[Array]:
        """What the level is compared with: the last days, the last weeks and the last year."""
        calendar = self.history.calendar
        spans = [3] * (calendar == DAILY) + [COVARIATES.recent * calendar.stride, calendar.year]
        return [trailing_mean(self.logs, span) for span in spans]

    @cached_property
    def _common(self) -> Array:
        """The places' mean growth by date, or else their shared weather would get the credit."""
        earlier = np.maximum(np.arange(self.end + 1) - self.history.calendar.stride, 0)
        return mean_or_zero(self.level - self.level[:, earlier], axis=0)

    @cached_property
    def sample(self) -> Array:
        """The rows that are learned from, spread evenly from the largest place down."""
        sizes = np.nansum(self.history.counts(self.target), axis=1)
        order = np.argsort(-sizes, kind="stable")[: max(np.count_nonzero(sizes), 1)]
        most = max(GATE.most_values // (self.end + 1), GATE.fewest_places)
        return order[:: -(-len(order) // most)]

    @cached_property
    def weights(self) -> Array:
        counts = self.history.counts(self.target)[self.sample]
        recent = trailing_mean(counts, GATE.own_lags * self.history.calendar.stride)
        return 1 / (GATE.dispersion + 1 / np.maximum(np.nan_to_num(recent), 0.1))

    def unusual(self, driver: Driver) -> Unusual:
        if driver.name not in self._unusual:
            self._unusual[driver.name] = Unusual.of(self.history, driver)
        return self._unusual[driver.name]

    def own_past(self, rows: Array, dates: Array) -> Array:
        """What a forecast from each date knows without a driver: by input, row and date."""
        calendar, level = self.history.calendar, self.level[rows]
        now = level[:, dates]
        back = [np.maximum(dates - n * calendar.stride, 0) for n in range(GATE.own_lags + 1)]
        inputs = [np.ones(1), dates / self.end, now, *(self._common[at] for at in back[:2])]
        inputs += [now - level[:, at] for at in back[1:]]
        inputs += [now - mean[rows][:, dates] for mean in self._means]
        if self.end >= calendar.year:
            year = calendar.year if calendar == MONTHLY else YEAR_DAYS / calendar.period
            angles = 2 * np.pi * dates / year
            inputs += [wave(n * angles) for n in (1, 2) for wave in (np.sin, np.cos)]
        for name in self.read:
            other = self.unusual(Driver(name, "measure", 0, 1))
            inputs += [other.mean(rows, at, calendar.stride) for at in back[:3]]
        return np.nan_to_num(np.broadcast_arrays(*inputs))

    def inputs(self, driver: Driver, rows: Array, dates: Array, ahead: int) -> Array:
        """The driver behind the date forecast and behind the start: by input, row and date."""
        series, stride = self.unusual(driver), self.history.calendar.stride
        # Each past forecast gets it as late, or as far ahead, as this one does.
        newest = dates + series.end - self.end
        if driver.kind == "measure":  # Each of its latest steps has a slope of its own.
            latest = np.minimum(dates + max(ahead - driver.lag, 0), newest)
            return np.array(
                [series.mean(rows, latest - n, stride) for n in range(0, driver.span, stride)]
            )
        start, then = (np.minimum(dates + n - driver.lag, newest) for n in (0, ahead))
        week = max(driver.span, stride)
        inputs = [series.mean(rows, then, driver.span), series.mean(rows, start, week)]
        if driver.kind == "announced":  # A closure may change transmission, which adds up.
            between = series.total(rows, start, np.maximum(then - 1, start)) / ahead
            inputs += [between, series.mean(rows, start - stride, week)]
        return np.array(inputs)


@dataclass(frozen=True, eq=False)
class _Errors:
    """The plain regression's past errors at one horizon, after the `earlier` drivers."""

    record: Record
    ahead: int
    earlier: Sequence[Driver]

    @cached_property
    def dates(self) -> Array:
        return np.arange(self.record.end + 1 - self.ahead)

    @cached_property
    def _growth(self) -> Array:
        rows = self.record.sample
        return self.record.logs[rows, self.ahead :] - self.record.level[rows, : -self.ahead]

    @cached_property
    def _roots(self) -> Array:
        return np.sqrt(self.record.weights[:, self.dates]) * ~np.isnan(self._growth)

    @property
    def are_enough(self) -> bool:
        fits = self.ahead <= self.record.end // 3
        return fits and int(np.count_nonzero(self._roots)) >= GATE.fewest_forecasts

    def _weighted(self, values: Array) -> Array:
        """The last two axes, of rows and dates, become one, in order of date."""
        return (values * self._roots).swapaxes(-1, -2).reshape(*values.shape[:-2], -1)

    def _given(self, rows: Array, dates: Array) -> Array:
        drivers = [self.record.inputs(own, rows, dates, self.ahead) for own in self.earlier]
        return np.concatenate([self.record.own_past(rows, dates), *drivers])

    @cached_property
    def _folds(self) -> list["_Fold"]:
        """One for each block of dates that is held out, and last, one that learns from all."""
        design = self._weighted(self._given(self.record.sample, self.dates))
        growth, places = self._weighted(np.nan_to_num(self._growth)), len(self._roots)
        seen = np.flatnonzero(self._roots.any(axis=0))
        edges = seen[np.linspace(0, len(seen) - 1, GATE.blocks + 1).astype(int)] * places
        edges[-1] += places
        # A forecast whose span overlaps a held-out one's shares its errors, so it is left out too.
        overlap = (self.ahead - 1) * places
        spans = [(slice(a, b), slice(max(a - overlap, 0), b + overlap)) for a, b in pairwise(edges)]
        return [_Fold.of(design, growth, *own) for own in [*spans, (slice(0), slice(0))]]

    def tried(self, drivers: Sequence[Driver]) -> "_Trial":
        """The drivers are of one kind."""
        rows = self.record.sample
        inputs = np.array([self.record.inputs(d, rows, self.dates, self.ahead) for d in drivers])
        inputs, ridge = self._weighted(inputs), GATE.ridge * np.sum(self._roots**2)
        corrections, errors = np.zeros(inputs[:, 0].shape), np.zeros(inputs.shape[-1])
        for fold in self._folds:
            slopes, explained = fold.learned(inputs, ridge)
            news = inputs[..., fold.held] - explained @ fold.design[:, fold.held]
            corrections[:, fold.held] = (slopes[:, None] @ news)[:, 0]
            errors[fold.held] = fold.errors[fold.held]
        # Where the plain regression overfits, anything that tones it down would seem to help.
        plain = self._weighted(np.nan_to_num(self._growth)) - errors
        plain /= max(float(np.linalg.norm(plain)), 1e-9)
        errors -= (errors @ plain) * plain
        corrections -= np.outer(corrections @ plain, plain)

        def by_date(values: Array) -> Array:
            """Places share their weather, so the evidence is counted in dates."""
            summed = values.reshape(len(drivers), -1, len(rows)).sum(axis=-1)
            return summed / max(errors @ errors, 1e-6)

        return _Trial(slopes, explained, by_date(corrections * errors), by_date(corrections**2))

    def effect(self, kept: Kept) -> tuple[Array, float]:
        """What a driver adds to the logs ahead, by location, and the share of error it removes."""
        record, trial = self.record, self.tried([kept.driver])
        foretold, claimed = trial.foretold.sum(), max(trial.claimed.sum(), 1e-12)
        # The slopes count as far as they held good on the dates that they had not seen.
        share = kept.trust * np.clip(foretold / claimed, 0, 1)

        def added(rows: Array, dates: Array) -> Array:
            expected = np.tensordot(trial.explained[0], self._given(rows, dates), 1)
            news = record.inputs(kept.driver, rows, dates, self.ahead) - expected
            return share * np.tensordot(trial.slopes[0], news, 1)

        largest = np.abs(added(record.sample, self.dates)).max()
        now = added(np.arange(len(record.logs)), np.array([record.end]))[:, 0]
        now = np.where(np.isnan(record.level[:, -1]), 0.0, now.clip(-largest, largest))
        return now, float(2 * share * foretold - share**2 * claimed)


@dataclass(frozen=True, eq=False)
class _Fold:
    """The plain regression, fitted without some of the forecasts. Those run along the last axis."""

    design: Array
    held: slice
    unseen: slice
    inverse: Array
    errors: Array

    @classmethod
    def of(cls, design: Array, growth: Array, held: slice, unseen: slice) -> "_Fold":
        squares = _products(design, design, unseen)
        inverse = np.linalg.inv(squares + (GATE.ridge * squares[0, 0] + 1e-9) * np.eye(len(design)))
        slopes = _products(growth[None], design, unseen)[0] @ inverse
        return cls(design, held, unseen, inverse, growth - slopes @ design)

    def learned(self, inputs: Array, ridge: float) -> tuple[Array, Array]:
        """By candidate: the slopes of its news, and what takes the own past out of its inputs."""
        crossed = _products(inputs, self.design, self.unseen)
        explained = crossed @ self.inverse
        squares = _products(inputs, inputs, self.unseen) - explained @ crossed.swapaxes(1, 2)
        products = _products(inputs, self.errors[None], self.unseen)
        slopes = np.linalg.solve(squares + ridge * np.eye(inputs.shape[1]), products)
        return slopes[..., 0], explained


def _products(left: Array, right: Array, unseen: slice) -> Array:
    right, before, after = right.swapaxes(-1, -2), unseen.start or 0, unseen.stop
    return left[..., :before] @ right[..., :before, :] + left[..., after:] @ right[..., after:, :]


@dataclass(frozen=True, eq=False)
class _Trial:
    """Each array's first axis is the candidates."""

    slopes: Array
    explained: Array
    foretold: Array
    """By date: held-out corrections times the errors, as a share of all the squared errors."""
    claimed: Array
    """Likewise, the corrections squared."""


def gate(record: Record) -> list[Kept]:
    """The drivers that earn a place, each beyond those before it. A series gets one lag."""
    calendar = record.history.calendar
    choices = drivers_to_try(record.history, record.target, record.read)
    if not choices or (steps := (record.end + 1) // calendar.stride) < GATE.fewest_steps:
        return []
    # Bonferroni's bound, for two slopes and the degrees of freedom of a Newey-West variance.
    tries = sum(COVARIATES.leads if own[0].kind == "measure" else len(own) for own in choices)
    chance = GATE.false_alarms / tries
    alike = min(GATE.alike_steps, GATE.alike_share * steps)
    needed = float(np.sqrt(2 * fdtri(2, 1.5 * steps / alike, 1 - chance)))
    kept: list[Kept] = []
    while choices and len(kept) < GATE.most_drivers:
        errors_at = cache(partial(_Errors, record, earlier=[own.driver for own in kept]))
        judged: list[Kept] = []
        for drivers in choices:
            errors = map(errors_at, _horizons(record, drivers[0]))
            if usable := [own for own in errors if own.are_enough]:
                judged += _judged(drivers, usable, int(alike * calendar.stride))
        passed = [one for one in judged if one.evidence > needed and one.gain > GATE.least_gain]
        if not passed:
            break
        best = _best(passed)
        kept.append(replace(best, trust=1 - (needed / best.evidence) ** 2))
        rest = {one.driver.name for one in passed} - {best.driver.name}
        choices = [drivers for drivers in choices if drivers[0].name in rest]
    return kept


def _horizons(record: Record, driver: Driver) -> list[int]:
    """In dates. A calendar is judged no further ahead than it has been announced."""
    calendar = record.history.calendar
    steps = GATE.months_ahead if calendar == MONTHLY else GATE.weeks_ahead
    announced = record.unusual(driver).end - record.end
    furthest = announced if driver.kind == "announced" and announced > 0 else record.end
    return sorted({min(n * calendar.stride, furthest) for n in steps})


def _best(passed: Sequence[Kept]) -> Kept:
    """The one that gained most or, of the lags that tie with it, the one that acts most."""
    most = max(passed, key=attrgetter("gain"))
    tied = [
        own
        for own in passed
        if replace(own.driver, lag=most.driver.lag) == most.driver
        and own.gain >= GATE.tie * most.gain
    ]
    return max(tied, key=lambda own: abs(own.slope))


def _judged(drivers: Sequence[Driver], errors: Sequence[_Errors], width: int) -> list[Kept]:
    """The evidence is Clark and West's mean, over a standard error that spans `width` dates."""
    trials = [own.tried(drivers) for own in errors]
    foretold, claimed = np.zeros((2, *trials[0].foretold.shape))
    for trial, own in zip(trials, errors, strict=True):
        foretold[:, own.dates] += trial.foretold / len(trials)
        claimed[:, own.dates] += trial.claimed / len(trials)
    # Sums over runs of dates give the Newey-West variance.
    runs = width * trailing_mean(np.pad(foretold - claimed, ((0, 0), (width, width))), width)
    noise = np.sqrt(np.sum(runs**2, axis=1) / width)
    evidence = foretold.sum(axis=1) / np.maximum(noise, 1e-12)
    gains = np.sum(2 * foretold - claimed, axis=1)
    slopes = (
        trials[0].slopes.sum(axis=1) if drivers[0].kind == "measure" else trials[0].slopes[:, 0]
    )
    return [
        Kept(driver, float(slope), float(gain), float(own))
        for driver, slope, gain, own in zip(drivers, slopes, gains, evidence, strict=True)
        # A measure of the same disease cannot lead it the other way.
        if slope > 0 or driver.kind != "measure"
    ]


def effects(
    record: Record, kept: Sequence[Kept], horizon: int, used: Sequence[Driver] = ()
) -> tuple[Array, Array]:
    """What they add to the logs, by location and horizon, and the share of squared error left.

    That is beyond the drivers that the model has `used` itself.
    """
    added, left = np.zeros((len(record.logs), horizon)), np.ones(horizon)
    late = len(record.history) - 1 - record.end
    for step in range(horizon):
        for at, own in enumerate(kept):
            errors = _Errors(record, late + step + 1, [*used, *(one.driver for one in kept[:at])])
            if errors.are_enough:
                effect, gain = errors.effect(own)
                added[:, step] += effect
                left[step] *= 1 - gain
    return added, left

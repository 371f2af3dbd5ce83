"""The reproduction number, by the method of Cori et al. (2013), from counts and paths."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammainc, gammaincinv, ndtri

from epiarena.data.calendar import DAILY, MONTHLY, Calendar
from epiarena.data.diseases import DISEASES, known_disease
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError
from epiarena.forecasters.reporting.signals import Signal
from epiarena.forecasters.transforms import fill_gaps
from epiarena.questions.base import Known, Posed, Question, unanswered_note


@dataclass(frozen=True)
class RtSettings:
    # A gamma prior with mean and standard deviation 1. With EpiEstim's mean of 5, a path that
    # dies out would count as growing fast.
    prior_shape: float = 1.0
    prior_rate: float = 1.0
    # With fewer cases in the last week, the posterior's spread is over 30% of its mean.
    fewest_cases: int = 12
    # The generation time's standard deviation as a share of its mean, unless it is given.
    spread: float = 0.5
    # The share of the generation time's distribution that is kept.
    kept: float = 0.999
    longest_days: float = 365.0
    # A month of shorter generations holds too many to tell one from the next.
    shortest_monthly_days: float = 14.0
    # Up to this share of the dates that Rt rests on may be missing, and are interpolated.
    missing_share: float = 0.25
    # The last report may be this many weeks or months before the origin.
    oldest: int = 3
    draws: int = 400


SETTINGS = RtSettings()


@dataclass(frozen=True)
class Generation:
    """The days from one infection to those that it causes: a gamma distribution, after one day."""

    mean: float
    sd: float

    @classmethod
    def of(cls, mean: float, sd: float | None = None) -> "Generation":
        sd = SETTINGS.spread * mean if sd is None else sd
        if not (1 < mean <= SETTINGS.longest_days and 0 < sd <= 2 * mean):
            raise EpiarenaError(
                f"Rt cannot use a generation time of {mean:g} days with sd {sd:g}. Give a mean "
                "between 1 day and a year, and an sd above 0 and up to twice the mean."
            )
        return cls(mean, sd)

    @classmethod
    def parse(cls, text: str) -> "Generation":
        """From text such as "5.2" or "5.2:sd=1.7"."""
        mean, given, sd = text.partition(":sd=")
        try:
            return cls.of(float(mean), float(sd) if given else None)
        except ValueError:
            raise EpiarenaError(
                f"'{text}' is no generation time. Give its mean in days, as in rt=5.2, or its "
                "standard deviation too, as in rt=5.2:sd=1.7."
            ) from None

    @classmethod
    def of_disease(cls, disease: Mapping[str, Any]) -> "Generation":
        """From an experiment's [disease], where a period may be a table with a `value`."""
        days: dict[str, Any] = {
            key: own.get("value") if isinstance(own, Mapping) else own
            for key, own in disease.items()
        }
        if isinstance(days.get("name"), str):
            named = DISEASES[known_disease(days["name"])]
            days = {
                "latent_days": named.latent_days,
                "infectious_days": named.infectious_days,
            } | days
        try:
            return cls.of(
                days.get("generation_days") or days["latent_days"] + days["infectious_days"]
            )
        except (KeyError, TypeError):
            raise EpiarenaError(
                "Rt needs a generation time. Give its mean in days, as in --ask rt=5.2, or name "
                f"the disease with --disease: {', '.join(DISEASES)}."
            ) from None

    @cached_property
    def weights(self) -> Array:
        """The chance of 0, 1, 2... days. Each time is shared between the two days beside it."""
        shape, scale = ((self.mean - 1) / self.sd) ** 2, self.sd**2 / (self.mean - 1)
        longest = int(scale * gammaincinv(shape, SETTINGS.kept)) + 2
        x = np.maximum(np.arange(-2, longest + 1), 0) / scale
        integrated = scale * (x * gammainc(shape, x) - shape * gammainc(shape + 1, x))
        weights = np.maximum(np.diff(integrated, n=2), 0)
        return weights / weights.sum()

    def dates_needed(self, calendar: Calendar) -> int:
        """The window, the cases that infect it, and one more date to show how those grew."""
        return calendar.stride + -(-len(self.weights) // calendar.period) + 1


def over_days(totals: Array, days: int) -> Array:
    """Each total after the first, shared among its days at the rate it grew from the one before.

    Even shares would hide most of the growth where a generation is shorter than the period.
    """
    growth = np.diff(np.log(totals + 0.5), axis=-1) / days
    shares = np.exp(growth[..., None] * np.arange(days))
    shares *= (totals[..., 1:] / shares.sum(axis=-1))[..., None]
    return shares.reshape(*totals.shape[:-1], -1)


def posterior(
    past: Array, ahead: Array, generation: Generation, calendar: Calendar
) -> tuple[Array, Array]:
    """The shape and rate of Rt's gamma posterior, at the origin and for each period ahead.

    A period is a week, or a month of monthly data. `past` is by path and date, and `ahead` has
    totals by path and period.
    """
    window = calendar.stride * calendar.period
    if calendar == DAILY:
        totals = np.column_stack([past[:, -window:].sum(axis=1), ahead])
        days = np.column_stack([past, over_days(totals, window)])
    else:
        days = over_days(np.column_stack([past, ahead]), window)
    # By day and period: the share of that day's infectiousness which falls in the period.
    ends = days.shape[1] - 1 - window * np.arange(ahead.shape[1], -1, -1)
    waited = ends - np.arange(days.shape[1])[:, None]
    spent = np.cumsum(generation.weights)
    by_end, by_start = (spent[np.clip(own, 0, len(spent) - 1)] for own in (waited, waited - window))
    cases = days @ ((waited >= 0) & (waited < window))
    return SETTINGS.prior_shape + cases, SETTINGS.prior_rate + days @ (by_end - by_start)


@dataclass(frozen=True)
class Rt(Question):
    """Rt in the latest week or month seen, and in the last whole one forecast."""

    name: str
    generation: Generation

    def pose(self, known: Known) -> tuple[Posed, ...]:
        cases, calendar = _Cases(known, self.generation), known.history.calendar
        self._check(known, cases)
        seen = known.history.dates[-1 - cases.lag]
        end = known.dates[cases.periods * calendar.stride - 1]
        span = "%B %Y" if calendar == MONTHLY else "the week to %Y-%m-%d"
        note = (
            f"Rt is for {seen:{span}} (now) and {end:{span}} (ahead), "
            f"with a generation time of {self.generation.mean:g} days (sd {self.generation.sd:g}). "
            "Its intervals take that time as known, and the one for now assumes steady reporting."
        ) + unanswered_note(known, ~cases.usable, "Too few recent cases or reports")

        def unscored(past: Array, _: Array) -> Array:
            # Every model gets the same estimate, and no later count shows the true value.
            return np.full((len(past), 1), np.nan)

        def ahead_over_one(past: Array, paths: Array) -> Array:
            return _over_one(cases.ahead(past, paths))

        word, equals, given = self.name.partition("=")
        now, over_one = f"{word}_now", f"_above_1{equals}{given}"
        return (
            Posed(now + equals + given, "amount", lambda *_: cases.now, hindsight=unscored),
            Posed(now + over_one, "event", lambda *_: _over_one(cases.now), hindsight=unscored),
            Posed(self.name, "amount", cases.ahead, note=note),
            Posed(word + over_one, "event", ahead_over_one),
        )

    def _check(self, known: Known, cases: "_Cases") -> None:
        history, calendar = known.history, known.history.calendar
        if not history.is_additive(known.target):
            raise EpiarenaError(
                f"Rt needs new cases, and '{known.target}' is a level or a share. Ask for trend."
            )
        if calendar == MONTHLY and self.generation.mean < SETTINGS.shortest_monthly_days:
            raise EpiarenaError(
                f"Monthly data cannot show generations of {self.generation.mean:g} days. Give "
                "weekly or daily data, or ask for trend."
            )
        if known.horizon < calendar.stride:
            raise EpiarenaError("Rt is taken over a week. Give a --horizon of 7 days or more.")
        if len(history) < (fewest := calendar.stride + calendar.steps(self.generation.mean) + 1):
            raise EpiarenaError(
                f"Rt needs {fewest} {calendar.unit}s of data with this generation time, and there "
                f"are {len(history)}. Give a longer history, or ask for trend."
            )
        if not cases.usable.any():
            raise EpiarenaError(
                f"Rt needs {SETTINGS.fewest_cases} cases in the latest week or month, with few "
                "gaps before it, and no place has that. Add places together, or ask for trend."
            )


def _over_one(values: Array) -> Array:
    return np.where(np.isnan(values), np.nan, values.round(9) > 1)


def _cleaned(signal: Signal) -> Array:
    """Each week keeps its total, since taking out the weekdays flattens the last days' growth."""
    if signal.history.calendar != DAILY:
        return signal.values
    count = len(signal.history)
    weeks = (np.arange(count) - count) // 7
    reported, cleaned = (
        pd.DataFrame(own.T).groupby(weeks).transform("sum").to_numpy().T
        for own in (signal.ordinary.values, signal.values)
    )
    return signal.values * np.divide(
        reported, cleaned, out=np.ones(cleaned.shape), where=cleaned > 0
    )


@dataclass(frozen=True, eq=False)
class _Cases:
    """The recent cases of every location: complete, repaired and without the calendar's pattern."""

    known: Known
    generation: Generation

    @property
    def periods(self) -> int:
        return self.known.horizon // self.known.history.calendar.stride

    @cached_property
    def signal(self) -> Signal:
        return Signal(self.known.history, self.known.target, as_reported=self.known.as_reported)

    @cached_property
    def values(self) -> Array:
        return _cleaned(self.signal)

    @cached_property
    def lag(self) -> int:
        """The latest dates that no location has reported in full."""
        lag = int(np.isnan(self.known.past[:, ::-1]).all(axis=0).argmin())
        return min(lag, SETTINGS.oldest * self.known.history.calendar.stride)

    def recent(self, values: Array) -> Array:
        """The dates that Rt rests on, up to the last report."""
        needed = self.generation.dates_needed(self.known.history.calendar)
        return values[:, : values.shape[1] - self.lag][:, -needed:]

    @cached_property
    def usable(self) -> Array:
        recent, stride = self.recent(self.values), self.known.history.calendar.stride
        enough = np.nansum(recent[:, -stride:], axis=1) >= SETTINGS.fewest_cases
        is_current = ~np.isnan(recent[:, -1])
        return enough & is_current & (np.isnan(recent).mean(axis=1) <= SETTINGS.missing_share)

    @cached_property
    def now(self) -> Array:
        """By location, evenly spaced draws from the posterior, widened by the nowcast's error."""
        past, nowcast = fill_gaps(self.recent(self.values)), self.signal.nowcast
        errors = np.nan_to_num(self.recent(nowcast.date_errors)) if nowcast else 0 * past
        levels = (np.arange(SETTINGS.draws) + 0.5) / SETTINGS.draws
        scores = np.random.default_rng(0).permutation(ndtri(levels))[:, None]
        found, calendar = np.full((len(past), len(levels)), np.nan), self.known.history.calendar
        for row in np.flatnonzero(self.usable):
            drawn = past[row] * np.exp(errors[row] * scores)
            shape, rate = posterior(drawn, drawn[:, :0], self.generation, calendar)
            found[row] = gammaincinv(shape[:, 0], levels) / rate[:, 0]
        return found

    def ahead(self, past: Array, paths: Array) -> Array:
        """By location and path, the posterior mean that those counts would give."""
        calendar, count = self.known.history.calendar, paths.shape[-1]
        before = fill_gaps(self.recent(self._revised(past)))
        # Whole weeks hold every weekday once, so their totals are free of that pattern.
        by_period = (len(paths), self.periods, calendar.stride, -1)
        dates = self.periods * calendar.stride
        factors = np.broadcast_to(self.signal.factors_ahead(dates), (len(paths), dates))
        totals = self.signal.scale.to_cases(paths[:, :dates]).reshape(by_period).sum(axis=2)
        totals = totals / factors.reshape(by_period).mean(axis=2)
        # Dates not yet reported lie on a line to the middle of the first period forecast.
        way = np.arange(1, self.lag + 1) / (self.lag + (calendar.stride + 1) / 2)
        found = np.full((len(paths), count), np.nan)
        for row in np.flatnonzero(self.usable):
            bridge = (1 - way) * before[row, -1] + way * totals[row, 0, :, None] / calendar.stride
            own = np.column_stack([np.tile(before[row], (count, 1)), bridge])
            shape, rate = posterior(own, totals[row].T, self.generation, calendar)
            found[row] = shape[:, -1] / rate[:, -1]
        return found

    def _revised(self, past: Array) -> Array:
        """What happened may have been revised since the origin. It gets the same repairs."""
        history, target = self.known.history, self.known.target
        if np.array_equal(past, self.known.past, equal_nan=True):
            return self.values
        revised = replace(history, series={**history.series, target: past}, versions=None)
        return _cleaned(replace(self.signal, history=revised, fitted_scale=self.signal.scale))

"""What holidays multiply a series by: a passing dip or rebound, and a lasting step.

Arrays are indexed by location and date, and hold counts or values scaled to behave like them.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy  # which loads its slow module signal only on use

from epiarena.data.calendar import DAILY, MONTHLY, YEAR_DAYS
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.reporting import weekdays
from epiarena.forecasters.reporting.occasions import (
    ANY_HOLIDAY,
    Occasion,
    public_holidays,
    same_dates,
)
from epiarena.forecasters.reporting.recurrence import Errors, Growth, effects_of, gain_of


@dataclass(frozen=True)
class HolidaySettings:
    # Habits change, so older years teach nothing.
    years: int = 15
    fewest_dates: int = 20
    # Beyond this many cases, a place's growth is no surer for having more.
    enough_cases: float = 30.0
    # A step fades over this many days, or a step each year would add up without end.
    fading_days: int = 180
    # The share of a related series' effects that the target is thought to have, and its doubt.
    borrowed: float = 0.5
    borrowed_sd: float = 0.25
    # How far a place's effects are thought to differ from the pooled ones, as a share of them.
    place_sd: float = 0.3
    # The standard deviation of one year's effect, as a share of the usual one.
    yearly_sd: float = 0.4
    # The log likelihood by which weeks must look dated by their first day, and not their last.
    first_day_doubt: float = 2.0


SETTINGS = HolidaySettings()


@dataclass(frozen=True, eq=False)
class Lesson:
    """The effects that some places have shown, which can be laid on any dates."""

    country: str
    sizes: Mapping[str, Array]
    period: int
    early: int
    """The days by which a date comes before the end of its week."""

    def growth(self, history: Panel, ahead: int) -> Array:
        """The passing and the lasting part of the change in logs, on each date and `ahead` more."""
        first, period, count = _first_day(history), history.period, len(history) + ahead
        found = np.zeros((2, count))
        if not self.sizes:
            return found
        origin, last = (first + period * (length - 1) for length in (len(history), count))
        occasions = same_dates(first, last, self.period)
        if self.country:
            occasions += _holidays(self.country, first, origin, last, self.period, self.early)
        for one in occasions:
            if one.name in self.sizes:
                lasting = one.shapes.lasting
                sizes = self.sizes[one.name] * np.array([~lasting, lasting])
                found += sizes @ one.growth(first, count, period).T
        return found


@dataclass(frozen=True, eq=False)
class Part:
    """A lesson, and the share of it that each location takes."""

    lesson: Lesson
    shares: Array


@dataclass(frozen=True, eq=False)
class HolidayEffects:
    history: Panel
    parts: tuple[Part, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.parts)

    def logs(self, ahead: int = 0) -> Array:
        """The passing and the lasting effect, by location and date. The last is 0 at the origin."""
        history, length = self.history, len(self.history)
        if not self.parts:
            return np.zeros((2, 1, length + ahead))
        fading = np.exp(-history.period / SETTINGS.fading_days)
        passing, steps = np.stack([p.lesson.growth(history, ahead) for p in self.parts], axis=1)
        lasting = scipy.signal.lfilter([1], [1, -fading], steps)
        passing = np.cumsum(passing, axis=1)
        # The history may begin on a holiday. Most dates are ordinary.
        passing -= np.median(passing[:, :length], axis=1, keepdims=True)
        shares = np.column_stack([part.shares for part in self.parts])
        return shares @ np.array([passing, lasting - lasting[:, length - 1, None]])

    def factors(self, ahead: int = 0) -> Array:
        return np.exp(self.logs(ahead).sum(axis=0))

    def errors(self, horizon: int) -> Array:
        """By location and horizon, the standard deviation in logs that the effects add."""
        logs = self.logs(horizon).sum(axis=0)
        return SETTINGS.yearly_sd * np.abs(logs[:, -horizon:] - logs[:, -horizon - 1, None])

    def removed(self, values: Array) -> Array:
        if not self.parts:
            return values
        passing, lasting = self.logs()
        values = values / np.exp(passing + lasting)
        if self.history.calendar != DAILY:
            return values
        # Dividing a low day magnifies its noise, so it leans on its weekday in the weeks around.
        trusted = np.exp(np.minimum(passing, 0))
        usual = weekdays.centred_mean(values) * weekdays.weekday_factors(values)
        return trusted * values + (1 - trusted) * np.maximum(usual, 0)


def holiday_effects(
    history: Panel, values: Array, related: Iterable[HolidayEffects] = ()
) -> HolidayEffects:
    """Estimated from `values`, which are on the dates of `history`, and from related series."""
    if history.calendar == MONTHLY:
        return HolidayEffects(history)
    if history.calendar == DAILY:
        pattern = weekdays.weekday_factors(values)
        values = values / np.where(pattern > 0.05, pattern, np.nan)
    countries = np.array([history.countries.get(place, "") for place in history.locations])
    distinct = np.unique(countries).tolist()
    everywhere = np.ones(len(values), dtype=bool)
    parts = _borrowed(history, values, countries, list(related))
    # Each country has its own holidays. Dates are the same everywhere, so all places teach them.
    stages = [(countries == one, one, False) for one in distinct if one and len(distinct) > 1]
    stages += [(everywhere, distinct[0] if len(distinct) == 1 else "", True)]
    for rows, country, with_dates in stages:
        own = values[rows]
        if earlier := tuple(Part(p.lesson, p.shares[rows]) for p in parts if p.shares[rows].any()):
            own = own / HolidayEffects(history, earlier).factors()
        if not (growth := _pooled(history, own)):
            continue
        numbers = np.array([growth.values, growth.precision]).tobytes()
        lesson = _lesson(numbers, growth.first, growth.period, country, with_dates)
        if lesson.sizes:
            shares = np.zeros(len(values))
            shares[rows] = _place_shares(own, growth, lesson.growth(history, 0).sum(axis=0))
            parts.append(Part(lesson, shares))
    return HolidayEffects(history, tuple(parts))


def _first_day(history: Panel) -> int:
    return int(history.dates[:1].to_numpy().astype("datetime64[D]").astype(int)[0])


def _holidays(
    country: str, first: int, origin: int, last: int, period: int, early: int
) -> list[Occasion]:
    found = public_holidays(country, first, origin, last + early, period)
    return [replace(one, days=one.days - early) for one in found]


def _pooled(history: Panel, values: Array) -> Growth | None:
    """Counts are added before their logs are taken, so that small ones tell what they can."""
    values = values[:, -history.calendar.steps(SETTINGS.years * YEAR_DAYS) :]
    before, after = values[:, :-1], values[:, 1:]
    weights = np.nan_to_num(1 / (1 + (before + after) / (2 * SETTINGS.enough_cases)))
    before, after = (np.nansum(weights * own, axis=0) for own in (before, after))
    known = np.minimum(before, after) > 0
    if np.sum(known[1:] & known[:-1]) < SETTINGS.fewest_dates:
        return None
    growth = np.log(np.divide(after, before, out=np.ones(len(known)), where=known))
    first = _first_day(history) + history.period * (len(history) - len(known))
    return Growth(growth, known * (before + after) / 4, first, history.period)


# Every model at an origin asks for the same lesson, and every origin for a related series'.
@lru_cache(maxsize=256)
def _lesson(numbers: bytes, first: int, period: int, country: str, with_dates: bool) -> Lesson:
    values, precision = np.frombuffer(numbers).reshape(2, -1)
    growth = Growth(values, precision, first, period)
    last = int(growth.days[-1])
    occasions = same_dates(first, last, period) if with_dates and last - first > 365 else []
    early = _days_early(growth, country) if country and period > 1 else 0
    if country:
        occasions += _holidays(country, first, last, last, period, early)
    return Lesson(country, effects_of(occasions, growth) if occasions else {}, period, early)


def _days_early(growth: Growth, country: str) -> int:
    """6 if the holidays show that weeks are dated by their first day, and otherwise 0."""
    last, errors, gains = int(growth.days[-1]), Errors.of(growth, robust=False), {0: 0.0, 6: 0.0}
    for early in gains:
        for one in _holidays(country, growth.first, last, last, growth.period, early):
            if one.name == ANY_HOLIDAY:
                gains[early] = gain_of(one, growth, errors)
    return 6 if gains[6] > max(gains[0], 0) + SETTINGS.first_day_doubt else 0


def _borrowed(
    history: Panel, values: Array, countries: Array, related: Sequence[HolidayEffects]
) -> list[Part]:
    """The related series' lessons, in the measure that the target's own past bears them out."""
    # Weeks cannot say which day an effect falls on.
    related = [own for own in related if own and own.history.period <= history.period]
    parts = []
    for own in related:
        for part in own.parts:
            country = part.lesson.country
            applies = np.isin(countries, [country, ""]) | (not country)
            if applies.any():
                parts.append(Part(part.lesson, applies * part.shares.mean() / len(related)))
    if not parts:
        return []
    share = SETTINGS.borrowed
    if growth := _pooled(history, values):
        effects = [part.shares.mean() * part.lesson.growth(history, 0) for part in parts]
        effect = np.sum(effects, axis=(0, 1))[-len(growth.values) :]
        errors = Errors.of(growth.without(share * effect), robust=False)
        expected = errors.surprises(effect)
        share += expected @ errors.values / (expected @ expected + SETTINGS.borrowed_sd**-2)
    return [Part(part.lesson, share * part.shares) for part in parts if share > 0]


def _place_shares(values: Array, growth: Growth, effect: Array) -> Array:
    """How much of the pooled effect each place has, judged by the bends in its logs."""
    count = len(growth.values)
    values, bends = values[:, -count - 1 :], np.diff(effect[-count:])
    levels = (values[:, :-2] + values[:, 1:-1] + values[:, 2:]) / 3
    weights = np.nan_to_num(levels / (levels + SETTINGS.enough_cases))
    # Against the pooled series, which takes out the shocks that places share.
    gaps = np.nan_to_num(np.diff(np.log(values + 0.5), n=2) - np.diff(growth.values))
    variance = np.sum(weights * gaps**2, axis=1) / np.maximum(np.sum(weights > 0, axis=1), 1)
    # Neighbouring bends share their noise, which about doubles its part in a sum.
    doubt = 2 * variance / SETTINGS.place_sd**2 + 1e-9
    return np.clip(1 + (weights * gaps) @ bends / (weights @ bends**2 + doubt), 0, 2)

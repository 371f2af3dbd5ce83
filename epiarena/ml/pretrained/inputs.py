"""What the network reads at the end of a step, which is a week or a month.

Simulated and real panels take this one path. No input looks past its own step.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from epiarena.data.types import Array
from epiarena.forecasters.transforms import carry_forward, lagged, trailing_mean, values_at

AHEAD = 10
FEWEST_STEPS = 3
# A missing step takes the value before it for this long. After that it is unknown.
HELD_STEPS = 5
HISTORY_MARKS = np.array([2, 3, 4, 6, 8, 12, 20, 32])
# The time of year means nothing in a simulation. Tuning gives these last inputs their weights.
HARMONICS = np.array([1, 2, 4])
WAVES = 2 * len(HARMONICS)
# Each group's number of inputs, and the noise that blurs them in training. Heights and past years
# get most, since they would let a network tell which season it is in and recite what followed.
_EACH_SERIES = {
    "growth": (14, 0.15),
    "size and heights": (21, 0.5),
    "texture": (6, 0.3),
    "past years": (28, 0.8),
    "leading series": (15, 0.15),
}
_OWN = np.concatenate([np.full(*group) for group in _EACH_SERIES.values()])
# All locations share the common row, so it tells the season best.
BLUR = np.concatenate([_OWN, 1.5 * _OWN, np.full(2, 0.3), np.zeros(17 + WAVES)])
INPUTS = len(BLUR)


@dataclass(frozen=True, eq=False)
class Stepped:
    """One series by panel, location and step; NaN where it is missing."""

    counts: Array
    latest: Array | None = None
    """On daily data, the count that the step's last days would give if all were like them."""


@dataclass(frozen=True, eq=False)
class Histories:
    target: Stepped
    year: float
    """In steps."""
    leading: Stepped | None = None
    time_of_year: Array | None = None
    """By step, from 0 to 1."""

    def levels(self, ends: Array) -> Array:
        """The log count that forecasts are relative to, by panel, location and end."""
        return _level(_logs(self.target.counts), ends)[..., 0]

    def outcomes(self, ends: Array) -> Array:
        """The logs of the steps after each end, less its level."""
        later = _at(np.log1p(self.target.counts), ends, np.arange(1, AHEAD + 1))
        return later - self.levels(ends)[..., None]

    def importance(self, ends: Array) -> Array:
        """Errors matter most at a series' high times, and tiny counts are mostly chance."""
        counts = self.target.counts
        now = np.expm1(self.levels(ends)) + 0.3
        usual = trailing_mean(counts, round(2 * self.year))[..., ends] + 0.3
        usable = np.cumsum(~np.isnan(counts), axis=-1)[..., ends] >= FEWEST_STEPS
        usable &= ~np.isnan(counts[..., ends] + self.outcomes(ends)[..., 0])
        return np.where(usable, np.sqrt(np.minimum(now / usual, 4) * now / (now + 20)), 0.0)

    def inputs(self, ends: Array) -> Array:
        """By panel, location, end and input."""
        counts = self.target.counts
        target = _with_common(self.target)
        logs = _logs(target.counts)
        leading = _with_common(self.leading or Stepped(np.full(counts.shape, np.nan)))
        each = [
            *_recent(target, logs, ends, 12),
            *_height(logs, ends, round(self.year)),
            *_texture(logs, ends),
            *_past_years(logs, ends, self.year),
            *_recent(leading, _logs(leading.counts), ends, 6),
            *_ratio(logs, _logs(leading.counts), ends),
        ]
        joined = np.concatenate(each, axis=-1, dtype=np.float32)
        groups = [joined[:, :-1], joined[:, -1:], *_company(logs, ends), *self._setting(ends)]
        shape = (*counts.shape[:2], len(ends))
        spread = [np.broadcast_to(group, (*shape, group.shape[-1])) for group in groups]
        # The inverse sine leaves small values alone, and tames what no simulation reached.
        return np.arcsinh(np.nan_to_num(np.concatenate(spread, axis=-1, dtype=np.float32)))

    def _setting(self, ends: Array) -> list[Array]:
        counts = self.target.counts
        length = np.cumsum(~np.isnan(carry_forward(counts)), axis=-1)[..., ends, None]
        years = np.minimum(length // self.year, 12)
        has_leading = self.leading is not None
        waves = np.zeros((len(ends), WAVES))
        if self.time_of_year is not None:
            angles = 2 * np.pi * self.time_of_year[ends, None] * HARMONICS
            waves = np.hstack([np.sin(angles), np.cos(angles)])
        return [
            length <= HISTORY_MARKS,
            years < np.array([1, 2]),
            1 / np.sqrt(years + 1),
            np.isnan(_at(counts, ends, np.array([-1, -2]))),
            np.array([self.year < 20, self.target.latest is not None, has_leading]),
            np.array([min(counts.shape[1], 32) ** -0.5]),
            waves,
        ]


def _held(counts: Array) -> Array:
    is_silent = np.isnan(trailing_mean(counts, HELD_STEPS + 1))
    return np.where(is_silent, np.nan, carry_forward(counts))


def _logs(counts: Array) -> Array:
    return np.log1p(_held(counts))


def _at(values: Array, ends: Array, offsets: Array | int = 0) -> Array:
    """The values so many steps from each end, along a new last axis; NaN outside the history."""
    return values_at(values, ends[:, None] + offsets)


def _level(logs: Array, ends: Array) -> Array:
    last, before = _at(logs, ends), _at(logs, ends, -1)
    return np.where(np.isnan(before), last, (last + before) / 2)


def _growth(logs: Array, steps: int = 1) -> Array:
    return logs - lagged(logs, steps, np.nan)


def _with_common(series: Stepped) -> Stepped:
    """With one more row for all locations together. Roots keep one large place from being all."""

    def extended(counts: Array) -> Array:
        roots = np.sqrt(carry_forward(counts) + 1)
        seen = np.sum(~np.isnan(roots), axis=1, keepdims=True)
        mean = np.nansum(roots, axis=1, keepdims=True) / np.where(seen, seen, np.nan)
        # One silent place keeps its last value, or the mean would jump. All of them leave a gap.
        mean[np.isnan(counts).all(axis=1, keepdims=True)] = np.nan
        return np.concatenate([counts, np.maximum(mean**2 - 1, 0)], axis=1)

    latest = None if series.latest is None else extended(series.latest)
    return Stepped(extended(series.counts), latest)


def _recent(series: Stepped, logs: Array, ends: Array, steps: int) -> list[Array]:
    level, two = _level(logs, ends), np.array([0, -1])
    latest = series.counts if series.latest is None else series.latest
    return [
        3 * np.diff(_at(logs, ends, np.arange(-steps, 1))),
        5 * (np.log1p(_at(latest, ends, two)) - _at(logs, ends, two)),
        level / 4,
        2 * np.exp(-level / 2),
    ]


def _height(logs: Array, ends: Array, year: int) -> list[Array]:
    """Earlier stretches, highs and lows, against the present."""
    counts, length = np.expm1(logs), logs.shape[-1]
    record = np.fmax.accumulate(logs, axis=-1)

    def highest(values: Array) -> Array:
        known = np.nan_to_num(values, nan=-np.inf)
        found = maximum_filter1d(known, year, origin=(year - 1) // 2, mode="nearest")
        return np.where(np.isinf(found), np.nan, found)

    peaks = highest(logs)
    # How many were infected lately says how many are left to infect.
    spans = (year // 2, year, 2 * year, length)
    marks = [
        _at(trailing_mean(logs, 4), ends, -np.array([2, 6, 10, 14])),
        _at(trailing_mean(logs, 8), ends, -np.array([18, 26, 34, 42])),
        _at(record, ends, -np.array([0, 4, 16])),
        *(_at(np.log1p(np.maximum(trailing_mean(counts, span), 0)), ends) for span in spans),
        _at(trailing_mean(logs, length), ends),
        _at(peaks, ends),
        _at(trailing_mean(peaks, length), ends, -year // 3),
        -_at(highest(-logs), ends),
    ]
    return [np.concatenate(marks, axis=-1) - _level(logs, ends)]


def _agreement(first: Array, second: Array, ends: Array, span: int) -> Array:
    """Their correlation about zero over a span, drawn toward none where it rests on little."""
    unknown = 0 * (first + second)

    def sums(terms: Array) -> Array:
        totals = np.nancumsum(terms + unknown, axis=-1)
        return _at(totals, ends) - np.nan_to_num(_at(totals, ends, -span))

    steps = sums(np.ones(1))
    sizes = np.sqrt(np.maximum(sums(first**2) * sums(second**2), 0))
    return 2 * sums(first * second) / (sizes + 1e-3) * steps / (steps + 8)


def _texture(logs: Array, ends: Array) -> list[Array]:
    """How rough the series is, and whether its growth has tended to last."""
    length, growth, longer = logs.shape[-1], _growth(logs), _growth(logs, 3)
    sizes = [(np.abs(_growth(growth)), span) for span in (6, 26, length)]
    sizes.append((np.abs(longer), length))
    return [
        *(np.log(np.abs(_at(trailing_mean(size, span), ends)) + 0.03) + 1 for size, span in sizes),
        _agreement(growth, lagged(growth, 1, np.nan), ends, length),
        _agreement(longer, lagged(longer, 4, np.nan), ends, length),
    ]


def _usual(values: Array, year: float) -> Array:
    """The mean of earlier years at each step's time of year, and at `AHEAD` more steps."""
    length, known = values.shape[-1] + AHEAD, ~np.isnan(values)
    totals, years = np.zeros((2, *values.shape[:-1], length))
    values = np.nan_to_num(values)
    for lag in np.round(np.arange(year, length - 1, year)).astype(int):
        totals[..., lag:] += values[..., : length - lag]
        years[..., lag:] += known[..., : length - lag]
    return totals / np.where(years, years, np.nan)


def _past_years(logs: Array, ends: Array, year: float) -> list[Array]:
    """What earlier years did around this date, and how good a guide that has been."""
    length, level = logs.shape[-1], _level(logs, ends)
    growth, longer = _growth(logs), _growth(logs, 4)
    usual, usual_longer = _usual(growth, year), _usual(longer, year)
    smooth, around = trailing_mean(logs, 2), np.array([-3, 0, 3, 6, AHEAD])
    spread = np.sqrt(np.abs(_at(_usual(longer**2, year) - usual_longer**2, ends, 4)))
    return [
        3 * _at(usual, ends, np.arange(-2, 1)),
        _at(usual_longer, ends, -3),
        2 * np.cumsum(_at(usual, ends, np.arange(1, AHEAD + 1)), axis=-1),
        _at(_usual(smooth, year), ends) - level,
        spread,
        *(_at(smooth, ends, around - round(back * year)) - level for back in (1, 2)),
        _agreement(growth, usual[..., :length], ends, length),
        _agreement(longer, usual_longer[..., :length], ends, length),
    ]


def _ratio(logs: Array, leading: Array, ends: Array) -> list[Array]:
    """Whether the target is low for the leading series, and at which delay it has followed it."""
    if np.isnan(leading).all():
        return [np.zeros((*logs.shape[:-1], len(ends), 5))]
    ratio, growth, led = lagged(leading, 2, np.nan) - logs, _growth(logs, 2), _growth(leading, 2)
    return [
        *(2 * _at(ratio - trailing_mean(ratio, span), ends) for span in (6, 20)),
        *(_agreement(growth, lagged(led, lag, np.nan), ends, logs.shape[-1]) for lag in (0, 1, 3)),
    ]


def _company(logs: Array, ends: Array) -> list[Array]:
    """How closely a location has followed the rest, and how far they now differ."""
    growth = _growth(logs, 3)
    apart = np.nan_to_num(np.abs(_at(growth[:, :-1] - growth[:, -1:], ends)))
    return [
        _agreement(growth[:, :-1], growth[:, -1:], ends, 104),
        3 * apart.mean(axis=1, keepdims=True),
    ]

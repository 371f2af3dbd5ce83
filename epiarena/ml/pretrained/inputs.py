"""What the network reads at the end of a step, which is a week or a month.

Simulated and real panels take this one path. No input looks past its own step.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from epiarena.data.types import Array
from epiarena.forecasters.transforms import (
    carry_forward,
    lagged,
    mean_or_zero,
    trailing_mean,
    values_at,
)
from epiarena.ml.pretrained.years import STEPS, YEAR_INPUTS, past_years, usual

NEAR = 10
MOST_MONTHS = 26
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
_FIRST = np.concatenate([_OWN, 1.5 * _OWN, np.full(2, 0.3), np.zeros(17)])
# Weights of the first format read only those. Later inputs go after them.
FIRST_INPUTS = len(_FIRST)
_HABITS, _SECOND = 15, 9
BLUR = np.concatenate([_FIRST, np.full(3 * _HABITS + 2 * _SECOND, 0.3), np.zeros(4)])
# A row of inputs has these summaries, then the past years, then the waves.
SUMMARIES = len(BLUR)
INPUTS = SUMMARIES + YEAR_INPUTS + WAVES
_FROM_YEARS = np.concatenate(
    [np.full(count, name == "past years") for name, (count, _) in _EACH_SERIES.items()]
)
_SEASONAL = np.append(
    np.flatnonzero(np.tile(_FROM_YEARS, 2)), FIRST_INPUTS + np.arange(3 * _HABITS)
)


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
    leads: bool = True
    """Whether the second series is known to be cases, which come before the target."""
    doubt: Array | None = None
    """By panel and location, the standard deviation of revisions to the log of a newest count."""

    @property
    def steps_ahead(self) -> Array:
        return STEPS[STEPS <= MOST_MONTHS] if self.year < 20 else STEPS

    def levels(self, ends: Array) -> Array:
        """The log count that forecasts are relative to, by panel, location and end."""
        return _level(_logs(self.target.counts), ends)[..., 0]

    def outcomes(self, ends: Array) -> Array:
        """The logs of the steps after each end, less its level."""
        later = _at(np.log1p(self.target.counts), ends, STEPS)
        later[..., len(self.steps_ahead) :] = np.nan
        return later - self.levels(ends)[..., None]

    def importance(self, ends: Array) -> Array:
        """Errors matter most at a series' high times, and tiny counts are mostly chance."""
        counts = self.target.counts
        now = np.expm1(self.levels(ends)) + 0.3
        mean = trailing_mean(counts, round(2 * self.year))[..., ends] + 0.3
        usable = np.cumsum(~np.isnan(counts), axis=-1)[..., ends] >= FEWEST_STEPS
        usable &= ~np.isnan(counts[..., ends] + _at(counts, ends, 1)[..., 0])
        return np.where(usable, np.sqrt(np.minimum(now / mean, 4) * now / (now + 10)), 0.0)

    def inputs(self, ends: Array, chosen: Array) -> Array:
        """A row for each example that is `chosen`, which is a mask by panel, location and end."""
        counts = self.target.counts
        target = _with_common(self.target)
        leading = _with_common(self.leading or Stepped(np.full(counts.shape, np.nan)))
        logs, second = _logs(target.counts), _logs(leading.counts)
        texture = _texture(logs, ends)
        each = _joined(
            *_recent(target, logs, ends, 12),
            *_height(logs, ends, round(self.year)),
            *texture,
            *_usual_course(logs, ends, self.year),
            *_recent(leading, second, ends, 6),
            *_ratio(logs, second, ends),
        )
        habits = _joined(*texture, *_habits(logs, ends, self.year))
        beside = _joined(*_beside(logs, second, leading.counts, ends))
        doubt = np.zeros(counts.shape[:2]) if self.doubt is None else self.doubt
        groups = [
            *_own_and_common(each),
            *_company(logs, ends),
            *self._setting(ends),
            *_own_and_common(habits),
            # Each location's habits are noisy, and much like the others'.
            mean_or_zero(habits[:, :-1], axis=1)[:, None],
            *_own_and_common(beside),
            10 * doubt[..., None, None],
            10 * np.median(doubt, axis=1)[:, None, None, None],
            np.array([self.doubt is not None, self.leading is not None and self.leads]),
        ]

        def rows(groups: list[Array]) -> Array:
            return _joined(
                *(np.broadcast_to(g, (*chosen.shape, g.shape[-1]))[chosen] for g in groups)
            )

        # The inverse sine leaves small values alone, and tames what no simulation reached.
        summaries = np.arcsinh(np.nan_to_num(rows(groups), copy=False))
        panels, locations, columns = np.nonzero(chosen)
        levels = rows(_own_and_common(_level(logs, ends)))
        years = past_years(logs, levels, self.year, (panels, locations, ends[columns]))
        return _joined(summaries, years, rows([self._waves(ends)]))

    def _waves(self, ends: Array) -> Array:
        if self.time_of_year is None:
            return np.zeros(WAVES)
        angles = 2 * np.pi * self.time_of_year[ends, None] * HARMONICS
        return np.hstack([np.sin(angles), np.cos(angles)])

    def _setting(self, ends: Array) -> list[Array]:
        counts = self.target.counts
        length = np.cumsum(~np.isnan(carry_forward(counts)), axis=-1)[..., ends, None]
        years = np.minimum(length // self.year, 12)
        has_leading = self.leading is not None
        return [
            length <= HISTORY_MARKS,
            years < np.array([1, 2]),
            1 / np.sqrt(years + 1),
            np.isnan(_at(counts, ends, np.array([-1, -2]))),
            np.array([self.year < 20, self.target.latest is not None, has_leading]),
            np.array([min(counts.shape[1], 32) ** -0.5]),
        ]


def without_years(inputs: Array) -> Array:
    """The rows with all that they tell of the season hidden."""
    hidden = inputs.copy()
    hidden[:, _SEASONAL], hidden[:, SUMMARIES:-WAVES] = 0, np.nan
    return hidden


def _joined(*groups: Array) -> Array:
    return np.concatenate(groups, axis=-1, dtype=np.float32)


def _own_and_common(values: Array) -> list[Array]:
    return [values[:, :-1], values[:, -1:]]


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
    known = ~np.isnan(first + second)

    def sums(terms: Array) -> Array:
        totals = np.cumsum(np.where(known, terms, 0), axis=-1)
        return _at(totals, ends) - np.nan_to_num(_at(totals, ends, -span))

    steps = sums(np.ones(1))
    sizes = np.sqrt(np.maximum(sums(first**2) * sums(second**2), 0))
    return 2 * sums(first * second) / (sizes + 1e-3) * steps / (steps + 8)


def _roughness(changes: Array, ends: Array, span: int) -> Array:
    return np.log(np.abs(_at(trailing_mean(np.abs(changes), span), ends)) + 0.03) + 1


def _texture(logs: Array, ends: Array) -> list[Array]:
    """How rough the series is, and whether its growth has tended to last."""
    length, growth, longer = logs.shape[-1], _growth(logs), _growth(logs, 3)
    bend = _growth(growth)
    return [
        *(_roughness(bend, ends, span) for span in (6, 26, length)),
        _roughness(longer, ends, length),
        _agreement(growth, lagged(growth, 1, np.nan), ends, length),
        _agreement(longer, lagged(longer, 4, np.nan), ends, length),
    ]


def _usual_course(logs: Array, ends: Array, year: float) -> list[Array]:
    """What earlier years did around this date, and how good a guide that has been."""
    length, level = logs.shape[-1], _level(logs, ends)
    growth, longer = _growth(logs), _growth(logs, 4)
    weekly, usual_longer = usual(growth, year, NEAR), usual(longer, year, NEAR)
    smooth, around = trailing_mean(logs, 2), np.array([-3, 0, 3, 6, NEAR])
    spread = np.sqrt(np.abs(_at(usual(longer**2, year, NEAR) - usual_longer**2, ends, 4)))
    return [
        3 * _at(weekly, ends, np.arange(-2, 1)),
        _at(usual_longer, ends, -3),
        2 * np.cumsum(_at(weekly, ends, np.arange(1, NEAR + 1)), axis=-1),
        _at(usual(smooth, year, NEAR), ends) - level,
        spread,
        *(_at(smooth, ends, around - round(back * year)) - level for back in (1, 2)),
        _agreement(growth, weekly[..., :length], ends, length),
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


def _habits(logs: Array, ends: Array, year: float) -> list[Array]:
    """How the series has tended to move, with and without its season. Tuning would learn these."""
    span, growth, longer = round(6 * year), _growth(logs), _growth(logs, 3)
    unusual = logs - usual(logs, year, 0)
    odd, odd_longer = _growth(unusual), _growth(unusual, 3)
    high, odd_high = (own - trailing_mean(own, round(year)) for own in (logs, unusual))
    bend, odd_bend = _growth(growth), _growth(odd)
    return [
        _agreement(growth, lagged(growth, 2, np.nan), ends, span),
        _agreement(longer, lagged(high, 4, np.nan), ends, span),
        _agreement(odd_longer, lagged(odd_longer, 4, np.nan), ends, span),
        _agreement(odd_longer, lagged(odd_high, 4, np.nan), ends, span),
        _agreement(bend, bend - odd_bend, ends, span),
        _agreement(growth, lagged(growth[:, -1:], 1, np.nan), ends, span),
        _roughness(odd_longer, ends, span),
        _roughness(odd_high, ends, span),
        _at(trailing_mean(unusual, round(year)), ends),
    ]


def _beside(logs: Array, second: Array, counts: Array, ends: Array) -> list[Array]:
    """Whether the second series comes later, how noisy it is, and how steady the ratio has been."""
    if np.isnan(second).all():
        return [np.zeros((*logs.shape[:-1], len(ends), _SECOND))]
    ratio, growth, other = second - logs, _growth(logs, 2), _growth(second, 2)
    return [
        *(_agreement(lagged(growth, lag, np.nan), other, ends, logs.shape[-1]) for lag in (1, 3)),
        _agreement(_growth(logs), lagged(_growth(ratio), 1, np.nan), ends, 104),
        *(3 * _at(ratio - trailing_mean(ratio, span), ends) for span in (4, 10)),
        _roughness(_growth(_growth(second)), ends, 26),
        _roughness(_growth(ratio, 2), ends, 26),
        np.isnan(_at(counts, ends, np.array([0, -1]))),
    ]

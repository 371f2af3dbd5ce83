"""A history as the filter reads it: each series by location, in steps of a week or more."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from epiarena.data.calendar import DAILY, WEEKLY, YEAR_DAYS
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.season import season_of
from epiarena.forecasters.transforms import fill_gaps
from epiarena.mechanistic.adaptive.settings import ADAPTIVE
from epiarena.mechanistic.definition import Definition
from epiarena.mechanistic.observation import informative


@dataclass(frozen=True)
class Framing:
    """What stays the same when a fitted model is applied to newer data."""

    series: Mapping[str, str]
    """The data's series, each with the model's. The first sets the scale of the epidemic."""
    dates: int
    """In a step."""

    @classmethod
    def of(cls, definition: Definition, history: Panel, targets: Sequence[str]) -> "Framing":
        found: dict[str, str] = {}
        for location in history.locations:
            found |= informative(definition, history.select([location]), targets)
        order = list(definition.series)
        # The series with most to say about transmission goes first.
        names = sorted(
            found, key=lambda name: (not np.nansum(history.counts(name)), order.index(found[name]))
        )
        # Daily reports err in runs, which a filter would take for trends. But a young outbreak
        # can come and go within a few weeks.
        begun = int(np.nancumsum(history.counts(names[0]), axis=1).any(axis=0).sum())
        dates = min(
            history.calendar.stride, max(1, (begun or len(history)) // ADAPTIVE.fewest_steps)
        )
        return cls({name: found[name] for name in names}, dates)


@dataclass(frozen=True, eq=False)
class Reports:
    """Arrays are indexed by location and step, and then by series if they differ."""

    counts: Array
    roughness: Array
    """The variance in logs, beyond counting noise, of the steps before. It has one step more."""
    usual: Array
    """The first series' mean over about the last year."""
    first: Array
    """Each location's first step with a case."""
    profile: Array
    """What the time of year adds to the first series' logs. It runs on past the last step."""
    gap: int
    """Dates between the last step and the origin, on which nothing was reported."""

    def part(self, rows: Array, steps: int) -> "Reports":
        """These locations' last steps."""
        start = max(self.counts.shape[1] - steps, 0)
        arrays = ("counts", "roughness", "usual", "profile")
        cut: dict[str, Any] = {
            name: np.ascontiguousarray(getattr(self, name)[rows, start:]) for name in arrays
        }
        return replace(self, first=np.maximum(self.first[rows] - start, 0), **cut)


def read_reports(
    definition: Definition,
    history: Panel,
    targets: Sequence[str],
    framing: Framing,
    horizon: int,
) -> Reports:
    values = np.stack([history.counts(name) for name in framing.series], axis=1)
    for row, location in enumerate(history.locations):
        if framing.series.keys() - set(targets):
            reported = informative(definition, history.select([location]), targets)
            values[row, [name not in reported for name in framing.series]] = np.nan
    gap = int(np.argmax(~np.isnan(values).all(axis=(0, 1))[::-1]))
    gap = min(gap, len(history) - framing.dates)
    is_level = np.array([history.kind(name) == "level" for name in framing.series])
    counts = _in_steps(values[..., : len(history) - gap], framing.dates, is_level)

    begun = np.nansum(counts, axis=-1) > 0
    first = np.argmax(begun, axis=1)
    counts[np.arange(counts.shape[1]) < first[:, None]] = np.nan
    days, lead = framing.dates * history.period, counts[..., 0]
    usual = _fading_mean(lead, ~np.isnan(lead), 1 - days / YEAR_DAYS, 0.0, 1e-9)
    dates = history.dates[len(history) - gap - 1 :: -framing.dates][: counts.shape[1]][::-1]
    # Further ahead than asked, since transmission comes before the reports that it causes.
    ahead = (gap + horizon) // framing.dates + 1 + ADAPTIVE.fewest_steps
    calendar = WEEKLY if history.calendar == DAILY else history.calendar
    # A young outbreak's steps of a few days are not those of the calendar.
    related = history.related if framing.dates == history.calendar.stride else ()
    profile = season_of(np.log1p(lead), dates, calendar, ahead, related)
    return Reports(counts, _roughness(counts), usual, first, profile, gap)


def _in_steps(values: Array, dates: int, is_level: Array) -> Array:
    """From (location, series, date) to (location, step, series). The last step ends the data."""
    shape = (*values.shape[:2], -1, dates)
    start = values.shape[-1] % dates
    filled = fill_gaps(values)[..., start:].reshape(shape)
    steps = np.where(is_level[:, None], filled[..., -1], filled.sum(axis=-1))
    missing = np.isnan(values[..., start:]).reshape(shape).all(axis=-1)
    return np.ascontiguousarray(np.where(missing, np.nan, steps).swapaxes(1, 2))


def _roughness(counts: Array) -> Array:
    padded = np.pad(counts, ((0, 0), (3, 0), (0, 0)), constant_values=np.nan)
    before, middle, after = padded[:, :-2] + 1, padded[:, 1:-1] + 1, padded[:, 2:] + 1
    # A second difference of independent noise has six times its variance.
    squares = (np.log(before * after / middle**2) ** 2 - 1 / before - 4 / middle - 1 / after) / 6
    level = np.cbrt(before * middle * after)
    weights = np.nan_to_num(level / (level + ADAPTIVE.telling_count))
    squares = np.minimum(np.nan_to_num(squares), 1.0)
    pooled = np.sum(weights * squares, axis=(0, 1)) / (weights.sum(axis=(0, 1)) + 1)
    return np.maximum(_fading_mean(squares, weights, ADAPTIVE.roughness_memory, pooled, 0.5), 0)


def _fading_mean(
    values: Array, weights: Array, kept: float, prior: Array | float, prior_weight: float
) -> Array:
    def sums(terms: Array) -> Array:
        return scipy.signal.lfilter([1.0], [1.0, -kept], terms, axis=1)

    total = sums(weights * np.nan_to_num(values)) + prior_weight * prior
    return np.ascontiguousarray(total / (sums(1.0 * weights) + prior_weight))

"""Completing the latest dates, from how much earlier releases grew at the same delays.

It is a chain ladder that steps a week at a time, or a month, so that each release is compared
with releases made on the same weekday.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.transforms import trailing_mean


@dataclass(frozen=True)
class NowcastSettings:
    # In strides. Reporting habits change, so only recent releases are learned from.
    releases: int = 8
    longest_delay: int = 8
    fewest_releases: int = 3
    # Revisions are erratic unless their usual size would have foretold this share of them.
    least_explained: float = 0.25
    # They are small if they come to less than this share of the latest stride, or to less
    # than the error in foretelling them.
    least_revision: float = 0.05
    # One date's true count is taken to lie within about 25% of its week's mean: 1 / 0.25².
    smoothness: float = 16.0
    # With less than this share in, a date says nothing that its neighbours do not.
    least_complete: float = 0.02


SETTINGS = NowcastSettings()


@dataclass(frozen=True, eq=False)
class Nowcast:
    values: Array
    """The whole series, by location and date, as it should end up."""
    date_errors: Array
    """The standard deviation of each value's log."""
    level_errors: Array
    """The same for the sum of the latest stride, by location."""


def nowcast(history: Panel, name: str) -> Nowcast | None:
    """None where there are no versions, or revisions are too small or too erratic to foretell."""
    if history.versions is None:
        return None
    stride, reported = history.calendar.stride, history.counts(name)
    before, after = _development(history, name)
    growth = _by_location(before, after, _growth(before, after))
    ages = min(SETTINGS.longest_delay * stride, len(history))

    def by_date(by_delay: Array) -> Array:
        return by_delay.reshape(len(reported), -1)[:, :ages][:, ::-1]

    present = np.flatnonzero(~np.isnan(reported[:, ::-1][:, :ages]).all(axis=0))
    if not len(present) or (growth == 1).all():
        return None
    cushion = 1.0 if history.measure(name) == "count" else np.nanmean(reported) / 1000
    expected = before * growth
    foretold, found = (np.nansum(part, axis=-1, keepdims=True) for part in (expected, after))
    level_errors = _errors(foretold, found, cushion)[:, present[0] // stride, 0]
    complete, date_errors = np.ones(reported.shape), np.zeros(reported.shape)
    complete[:, -ages:] = 1 / by_date(_onward(np.cumprod, growth))
    date_errors[:, -ages:] = by_date(_errors(expected, after, cushion))
    revision = np.abs(np.log(complete[:, -1 - present[:stride]])).mean()
    if revision < max(SETTINGS.least_revision, np.median(level_errors)):
        return None

    values = reported / complete
    # The mean of a count is steadier than its first few reports, which may well be none.
    if history.measure(name) == "count" and history.kind(name) == "new":
        exposure = np.where(np.isnan(reported), np.nan, complete)
        width = max(stride, 2)
        mean = trailing_mean(reported, width) / trailing_mean(exposure, width)
        mean = mean * (reported + SETTINGS.smoothness) / (mean * complete + SETTINGS.smoothness)
        values = np.where(complete < 1, reported + (1 - complete) * mean, values)
    values = np.where(complete < SETTINGS.least_complete, np.nan, values)
    return Nowcast(np.minimum(values, history.upper_bound(name)), date_errors, level_errors)


def _development(history: Panel, name: str) -> tuple[Array, Array]:
    """Values in each earlier release and in the one a stride later; NaN unless both have one.

    They are indexed by release, location, delay in strides, and date within that stride.
    """
    versions, calendar = history.versions, history.calendar
    assert versions is not None
    stride, ages = calendar.stride, np.arange(SETTINGS.longest_delay * calendar.stride)
    wanted = calendar.shift(versions.releases[-1], -stride * np.arange(SETTINGS.releases + 1))
    slack = pd.Timedelta(days=stride * calendar.period // 2)
    releases = versions.releases.get_indexer(wanted, method="nearest", tolerance=slack)
    pairs = np.full((2, SETTINGS.releases, len(history.locations), len(ages)), np.nan)
    for back in range(1, SETTINGS.releases + 1):
        dates = len(history) - 1 - back * stride - ages
        dates, chosen = dates[dates >= 0], releases[[back, back - 1]]
        if chosen.min() >= 0:
            pairs[:, back - 1, :, : len(dates)] = [
                versions.series[name][at][:, dates] for at in chosen
            ]
    pairs[:, ~(pairs >= 0).all(axis=0)] = np.nan
    before, after = pairs.reshape(*pairs.shape[:3], SETTINGS.longest_delay, stride)
    return before, after


def _growth(before: Array, after: Array) -> Array:
    """The factor by which a stride's wait multiplies a value, by delay, over all locations."""
    old, new = np.nansum(before, axis=1), np.nansum(after, axis=1)
    tiny = max(new.max() * 1e-9, 1e-300)
    growth = (new.sum(axis=0) + tiny) / (old.sum(axis=0) + tiny)
    # Each release is foretold from the others, so that one large revision cannot vouch for itself.
    from_others = (new.sum(axis=0) - new + tiny) / (old.sum(axis=0) - old + tiny)
    # Where nothing is in yet there is nothing to multiply, and nothing to judge by.
    judged = old.sum(axis=0) > 0
    missed = np.nansum(judged * np.abs(after - before * from_others[:, None]), axis=(0, 1, 3))
    revised = np.nansum(judged * np.abs(after - before), axis=(0, 1, 3))
    enough = (new.sum(axis=-1) > 0).sum(axis=0) >= SETTINGS.fewest_releases
    return np.where(
        (enough & (missed <= (1 - SETTINGS.least_explained) * revised))[:, None], growth, 1.0
    )


def _by_location(before: Array, after: Array, growth: Array) -> Array:
    """Each location's factors: the pooled ones, scaled as far as its releases clearly differ."""
    usable = np.where(growth < 1 / SETTINGS.least_complete, growth - 1, 0)
    due = np.nansum(before * np.abs(usable), axis=(2, 3))
    came = np.nansum((after - before) * np.sign(usable), axis=(2, 3))
    total = np.maximum(due.sum(axis=0), 1e-300)
    excess = (came - due).sum(axis=0) / total
    chance = (
        np.sum(((came - (1 + excess) * due) / total) ** 2, axis=0)
        * SETTINGS.releases
        / (SETTINGS.releases - 2)
    )
    real = max(np.median(excess**2) - np.median(chance), 0)
    pace = np.maximum(1 + excess * real / np.maximum(real + chance, 1e-300), 0)
    return np.maximum(1 + (growth - 1) * pace[:, None, None], np.minimum(growth, 1) / 2)


def _errors(expected: Array, after: Array, cushion: float) -> Array:
    """The standard deviation of the log of all growth still to come, by location and delay."""
    squares = np.log((after + cushion) / (expected + cushion)) ** 2
    # A value that was nothing at all is set aside rather than multiplied.
    known = (expected > 0) & ~np.isnan(squares)
    totals, counts = np.sum(squares, axis=0, where=known), known.sum(axis=0)
    # One error from all locations steadies each one's own.
    variance = (totals + totals.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)) / (counts + 1)
    # A slow week stays slow, so the steps' errors are taken to be correlated by a half.
    return np.sqrt((_onward(np.cumsum, variance) + _onward(np.cumsum, np.sqrt(variance)) ** 2) / 2)


def _onward(accumulate: Callable[..., Array], by_delay: Array) -> Array:
    """Accumulated from each delay, in strides, to the longest."""
    return np.flip(accumulate(np.flip(by_delay, -2), axis=-2), -2)

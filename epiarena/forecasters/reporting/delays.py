"""How values grow after their first report: a chain ladder for releases at any spacing.

A date's delay is measured from each release's real date. The ladder is built from the longest
delay down, a stride at a time. So where two releases are several strides apart, the growth that is
already known is taken out of the later one, and what is left is that of one stride.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epiarena.data.calendar import MONTHLY, Calendar
from epiarena.data.panel import Panel
from epiarena.data.types import Array


@dataclass(frozen=True)
class DelaySettings:
    # Reporting habits change, so only recent releases are learned from.
    releases: int = 8
    fewest_releases: int = 3
    # Revisions are erratic unless their usual size would have foretold this share of them,
    least_explained: float = 0.25
    # or this share once they are added up over each release, which is easier.
    least_explained_in_sum: float = 0.5
    # In strides. Revisions after a longer delay count only if they can be foretold.
    usual_delay: int = 8
    # The mean of erratic revisions counts for nothing within this many standard errors of none.
    chance_errors: float = 1.5
    # Rounds of moving releases to the newest one's day of the week or month,
    alignments: int = 4
    # which matters only if values grow by this share in all.
    least_to_align: float = 0.05


SETTINGS = DelaySettings()


@dataclass(frozen=True, eq=False)
class Ladder:
    """Its last two axes are the delay in strides, and the date within that stride.

    Delay 0 is that of the history's last date in the newest release.
    """

    before: Array
    """By earlier release and location, the values in it; NaN unless the next has one too."""
    after: Array
    """The same values a stride later."""
    growth: Array
    """The factor by which a stride's wait multiplies a value."""
    foretold: Array
    """By stride, whether that explains the revisions. If not, it is only their steady part."""
    gap: int
    """The usual number of strides between releases."""

    @property
    def compared(self) -> Array:
        """By stride, how many releases have a value to compare with the next one's."""
        return (~np.isnan(self.before)).any(axis=(1, 3)).sum(axis=0)

    @property
    def known(self) -> Array:
        """The strides that enough releases show."""
        return np.flatnonzero(self.compared >= SETTINGS.fewest_releases)

    @property
    def complete(self) -> Array:
        """The share that is in, by delay in dates."""
        return _share_in(self.growth)

    @property
    def surely_complete(self) -> Array:
        """The same, by the revisions that can be foretold alone."""
        return _share_in(np.where(self.foretold[:, None], self.growth, 1))


def _share_in(growth: Array) -> Array:
    return 1 / np.cumprod(growth[::-1], axis=0)[::-1].ravel()


def ladder(history: Panel, name: str) -> Ladder:
    assert history.versions is not None
    calendar, is_count = history.calendar, history.measure(name) == "count"
    chosen, shifts, offsets = _recent(history.versions.releases, calendar)
    strides = -(-len(history) // calendar.stride)
    values = np.full((len(chosen), len(history.locations), strides * calendar.stride), np.nan)
    states = history.versions.series[name].states(chosen)
    for own, state, shift in zip(values, states, shifts, strict=True):
        by_delay = state[:, ::-1][:, shift:]
        own[:, : by_delay.shape[1]] = np.where(by_delay < 0, np.nan, by_delay)
    # A week or month that was not over at its release is no match for one that was.
    ends = [calendar.last_day(date) for date in calendar.shift(history.dates[-1], -shifts)]
    is_part = history.versions.releases[chosen] < pd.DatetimeIndex(ends)
    values[is_part != is_part[-1], :, 0] = np.nan

    gaps = -np.diff(shifts)
    found = _built(values, gaps, calendar.stride, is_count)
    if offsets.any() and np.abs(np.log(found.complete)).max() > SETTINGS.least_to_align:
        for _ in range(SETTINGS.alignments):
            found = _built(values * _alignment(found, offsets), gaps, calendar.stride, is_count)
    return found


def _recent(releases: pd.DatetimeIndex, calendar: Calendar) -> tuple[Array, Array, Array]:
    """The latest releases that are a stride or more apart, oldest first.

    With each, how many dates it is behind the newest, and by what part of a date it came later
    than that. Where there is a choice, they are from the newest one's day of the week or month.
    """
    stride, span = calendar.stride, int(calendar.offsets(releases[0], releases[-1])[0])
    alike = calendar.shift(releases[-1], -np.arange(span + 2)[::-1])
    if calendar == MONTHLY and releases[-1].is_month_end:
        alike = pd.date_range(end=releases[-1], periods=len(alike), freq="ME", unit="us")
    nearest = alike.get_indexer(releases, method="nearest")
    shifts = len(alike) - 1 - nearest
    offsets = (releases - alike[nearest]).days.to_numpy() / calendar.period
    strides = np.rint(shifts / stride)
    misfit = np.abs(shifts - offsets - strides * stride)
    chosen = [len(releases) - 1]
    for at in np.lexsort((misfit, strides)):
        if strides[at] > strides[chosen[0]] and shifts[at] - shifts[chosen[0]] >= stride:
            chosen.insert(0, at)
        if len(chosen) > SETTINGS.releases:
            break
    return np.array(chosen), shifts[chosen], offsets[chosen]


def _built(values: Array, gaps: Array, stride: int, is_count: bool) -> Ladder:
    """`values` are by release, location and delay in dates."""
    before, after = values[:-1].copy(), np.full(values[:-1].shape, np.nan)
    for own, later, gap in zip(after, values[1:], gaps, strict=True):
        own[:, :-gap] = later[:, gap:]
    before[np.isnan(after)] = np.nan
    after[np.isnan(before)] = np.nan
    shape = (*before.shape[:2], before.shape[2] // stride, stride)
    before, after = before.reshape(shape), after.reshape(shape)

    growth, foretold = np.ones(shape[2:]), np.zeros(shape[2], dtype=bool)
    complete = np.ones(growth.size + gaps.max(initial=stride))
    revisions = (np.abs(after - before) > 0).any(axis=(1, 3)).sum(axis=0)
    for step in range(np.flatnonzero(revisions).max(initial=-1), -1, -1):
        delays = step * stride + np.arange(stride)
        further = complete[delays + gaps[:, None]] / complete[delays + stride]
        after[:, :, step] /= further[:, None]
        if revisions[step] > 1:
            growth[step] = _growth(before[:, :, step], after[:, :, step], is_count)
            foretold[step] = (growth[step] != 1).any()
            if not foretold[step] and step < SETTINGS.usual_delay:
                growth[step] = _steady_growth(before[:, :, step], after[:, :, step])
        complete[delays] = complete[delays + stride] / growth[step]
    usual = round(np.median(gaps) / stride) if len(gaps) else 1
    return Ladder(before, after, growth, foretold, usual)


def _growth(before: Array, after: Array, is_count: bool) -> Array | float:
    """One stride's factors over all locations, from values by release, location and date."""
    old, new = np.nansum(before, axis=1), np.nansum(after, axis=1)
    if (new.sum(axis=-1) > 0).sum() < SETTINGS.fewest_releases:
        return 1.0
    tiny = new.max() * 1e-9
    # Each release is foretold from the others, so that one large revision cannot vouch for itself.
    from_others = (new.sum(axis=0) - new + tiny) / (old.sum(axis=0) - old + tiny)
    # Where nothing is in yet there is nothing to multiply, and nothing to judge by.
    judged = old.sum(axis=0) > 0
    came, due = judged * (after - before), judged * before * (from_others[:, None] - 1)
    revised = np.nansum(np.abs(came))
    one_by_one = revised - np.nansum(np.abs(came - due))
    # Small counts grow by a whole case or not at all, so only their sum can be foretold, and
    # that no better than chance allows.
    came, due = np.nansum(came, axis=(1, 2)), np.nansum(due, axis=(1, 2))
    chance = np.sqrt(due.clip(0)).sum() if is_count else 0.0
    in_sum = np.abs(came).sum() - np.abs(came - due).sum() + chance
    if (
        one_by_one < SETTINGS.least_explained * revised
        and in_sum < SETTINGS.least_explained_in_sum * revised
    ):
        return 1.0
    return (new.sum(axis=0) + tiny) / (old.sum(axis=0) + tiny)


def _steady_growth(before: Array, after: Array) -> Array:
    """The pooled factors of erratic revisions, shrunk toward 1 as far as the releases disagree.

    A lone correction is one standard error from none, however large it is, and so comes to nothing.
    """
    old, new = np.nansum(before, axis=1), np.nansum(after, axis=1)
    releases = np.sum(old > 0, axis=0)
    is_known = releases >= SETTINGS.fewest_releases
    old, new = np.where(is_known, old, 1), np.where(is_known, new, 1)
    excess = new.sum(axis=0) / old.sum(axis=0) - 1
    # The jackknife: how far the factor moves when each release is left out.
    from_others = (new.sum(axis=0) - new) / (old.sum(axis=0) - old) - 1
    variance = np.sum((from_others - excess) ** 2, axis=0) * (1 - 1 / np.maximum(releases, 1))
    chance = SETTINGS.chance_errors**2 * variance / np.maximum(excess**2, 1e-12)
    return 1 + excess * np.maximum(1 - chance, 0)


def _alignment(found: Ladder, offsets: Array) -> Array:
    """Factors that take out the growth of the days by which each release came early or late."""
    complete = found.complete
    delays = np.arange(len(complete))
    first = min(*found.known[:1], len(complete) - 2)
    # Before the shortest delay that is known, the curve runs on with its first slope.
    slope = complete[first + 1] - complete[first]
    curve = np.append(complete[first] - slope * np.arange(first + 1, 0, -1), complete[first:])
    then = np.interp(delays + offsets[:, None], np.arange(-1, len(complete)), curve)
    return (complete / np.maximum(then, complete / 4))[:, None]

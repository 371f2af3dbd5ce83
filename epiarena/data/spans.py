"""Reports that cover several dates: which dates those are, and each one's share.

A panel keeps such reports as they were published, and shares them out afresh wherever it is cut.
So neither a report nor a correction reaches an origin before it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from epiarena.data.calendar import DAILY, Calendar
from epiarena.data.types import Array, read_only


@dataclass(frozen=True)
class SpanSettings:
    """Evidence and surprise are natural logs: of odds, and of one over a chance."""

    longest_days: int = 63
    """Over a longer wait, an even share says too little of any one date."""
    least_report: float = 5.0
    """Smaller reports cannot show how many dates they cover."""
    evidence: float = 3.5
    """What it takes to read a run of reports as covering the gaps before them."""
    evidence_for_one: float = 7.0
    """The same for a lone gap, of which a long series has many."""
    skipping: float = 3.0
    """The evidence that is lost for each factor of e in the number of earlier, plain gaps."""
    habit: int = 2
    """Each further report in the run adds 1 to the evidence, up to this."""
    habit_alone: int = 4
    """The same where the run has no reports of single dates beside it to compare with."""
    least_scatter: float = 0.12
    """In logs, beside counting noise."""
    long_weekend: int = 3
    """A lone report of up to this many days is left to the reporting layer's weekly pattern."""
    like: float = 1.5
    """Rates within this factor of each other are taken for the same."""
    dispersion: float = 2.0
    """The size of the negative binomial distribution that gives the chance of a zero."""
    odd_zeros: float = 3.0
    """The surprise at which the zeros before one report are in doubt."""
    regular_zeros: float = 20.0
    """The surprise, over a run of reports on fixed weekdays, at which its zeros are no reports."""
    irregular_zeros: float = 60.0


SPANS = SpanSettings()


@dataclass(frozen=True, eq=False)
class Reports:
    """A flow as it was published, by location and date.

    It ends with its panel, but may start earlier: what a report covers is told by those before it.
    """

    values: Array
    covers: Array
    """How many dates each report covers, its own included; 0 where the file does not say."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", read_only(self.values))
        object.__setattr__(self, "covers", read_only(np.nan_to_num(self.covers)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.__post_init__()

    @classmethod
    def since_the_last(cls, values: Array, known: Array, calendar: Calendar) -> "Reports":
        """Each value covers the dates since the last that is `known`, unless that is too long."""
        waits = np.arange(values.shape[1]) - last_before(known)
        told = ~np.isnan(values) & ((waits <= _longest(calendar)) | (values == 0))
        return cls(np.where(told, values, np.nan), np.where(told, waits, 0))

    def mapped(self, change: Callable[[Array], Array]) -> "Reports":
        return replace(self, values=change(self.values), covers=change(self.covers))

    def may_cover_several(self) -> bool:
        """If not, then neither do they at any earlier origin."""
        return any(map(_may_cover_several, self.values, self.covers))

    def spread(self, calendar: Calendar) -> "Spread":
        values, covers = self.values.copy(), np.where(np.isnan(self.values), 0, 1)
        for row, own in enumerate(zip(self.values, self.covers, strict=True)):
            if _may_cover_several(*own):
                values[row], covers[row] = _settled(*own, calendar)
                values[row] = _shared(values[row], covers[row])
        return Spread(values, covers)


@dataclass(frozen=True, eq=False)
class Spread:
    values: Array
    covers: Array
    """How many dates each report was taken to cover; 0 where there is none."""


def last_before(known: Array) -> Array:
    """For each date, the position of the latest known one before it, or -1."""
    latest = np.maximum.accumulate(np.where(known, np.arange(known.shape[1]), -1), axis=1)
    return np.pad(latest[:, :-1], ((0, 0), (1, 0)), constant_values=-1)


def _longest(calendar: Calendar) -> int:
    return max(calendar.steps(SPANS.longest_days), 3)


def _may_cover_several(values: Array, covers: Array) -> bool:
    known, positive = np.flatnonzero(~np.isnan(values)), np.flatnonzero(values > 0)
    ends_gap = (np.diff(known) > 1) & (values[known[1:]] >= SPANS.least_report)
    waits = np.diff(positive)
    odd = _surprise(values[positive[1:]] / waits, waits - 1) > SPANS.odd_zeros
    return bool((covers > 1).any() or ends_gap.any() or (odd[1:] & (waits[:-1] > 1)).any())


def _settled(values: Array, given: Array, calendar: Calendar) -> tuple[Array, Array]:
    """One location's reports, and how many dates each covers."""
    values, covers = values.copy(), np.where(np.isnan(values), 0, np.maximum(given, 1)).astype(int)
    if not given.any():
        _cover_gaps(values, covers, calendar)
    _absorb_corrections(values, covers)
    _cover_zeros(values, covers, calendar)
    return values, covers


def _shared(values: Array, covers: Array) -> Array:
    """Evenly, and a whole number in whole numbers. A negative report stays on its date."""
    shared = values.copy()
    for at in np.flatnonzero((covers > 1) & (values >= 0)):
        running = np.linspace(0, values[at], covers[at] + 1)
        running = np.round(running) if values[at] % 1 == 0 else running
        shared[at + 1 - covers[at] : at + 1] = np.diff(running)
    return shared


def _runs(at: Array, calendar: Calendar) -> Iterator[Array]:
    """The positions of successive reports that each end a wait, after that of the one before."""
    waits = np.diff(at)
    waited = (waits > 1) & (waits <= _longest(calendar))
    for start, stop in np.flatnonzero(np.diff(waited, prepend=False, append=False)).reshape(-1, 2):
        yield at[start : stop + 1]


def _cover_gaps(values: Array, covers: Array, calendar: Calendar) -> None:
    """A report covers the dates without one if its size says so. Otherwise they are missing."""
    for run in _runs(np.flatnonzero(values >= 0), calendar):
        at, waits = run[1:], np.diff(run)
        is_weekend = calendar == DAILY and len(at) == 1 and waits[0] <= SPANS.long_weekend
        if is_weekend or values[at].mean() < SPANS.least_report:
            continue
        earlier = _shared(values[: run[0] + 1], covers[: run[0] + 1])
        if _leaves_zeros_out(earlier):
            continue
        evidence = _evidence(earlier, values[at], waits, values[at[-1] + 1 :], calendar)
        # A publisher who has skipped reports before is likelier to have skipped these.
        skipped = np.sum(np.diff(np.flatnonzero(earlier >= 0)) > 1)
        evidence -= SPANS.skipping * np.log1p(skipped)
        if evidence < (SPANS.evidence if len(at) > 1 else SPANS.evidence_for_one):
            continue
        covers[at] = waits
        # After a skipped report, the next may be of the usual size, and so cover the usual wait.
        for (before, own), (usual, wait) in zip(pairwise(at), pairwise(waits), strict=True):
            due = values[before] * np.sqrt(wait / usual)
            if wait % usual == 0 and usual == np.median(waits) and values[own] < due:
                covers[own] = usual


def _leaves_zeros_out(values: Array) -> bool:
    """Counts that come down to 1 but never to 0 are from a publisher who leaves a 0 blank."""
    return bool((values == 1).any() and not (values == 0).any() and np.isnan(values).any())


def _evidence(
    earlier: Array, reports: Array, waits: Array, later: Array, calendar: Calendar
) -> float:
    """The log odds that `reports` cover their `waits`, against one date each."""
    width = max(calendar.stride, 2)
    recent = earlier[earlier >= 0][-4 * max(width, 3) :]
    logs = np.log(recent + 1)
    # Successive dates differ by the scatter of both, and by any trend.
    scatter = np.sqrt(np.mean(np.diff(logs) ** 2) / 2) if len(logs) > 2 else 0.5
    scatter, trend = max(scatter, SPANS.least_scatter), 0.0
    if len(logs) >= 2 * width:
        trend = (logs[-width:].mean() - logs[-2 * width : -width].mean()) / width

    def odds(own: Array, others: Array, ratio: float, drift: float = 0.0) -> float:
        """That `own` are `ratio` times the `others`, and not the same. A trend may not last."""
        found = np.log((own.mean() + 0.5) / (others.mean() + 0.5)) - drift / 2
        variance = scatter**2 * (1 / len(own) + 1 / len(others)) + 1 / (own.sum() + 1)
        variance += drift**2 / 4
        return float(found**2 - (found - np.log(ratio)) ** 2) / (2 * variance)

    sides = []
    before = earlier[-width:]
    if (before >= 0).any():
        drift = trend * (width + waits[:2].sum()) / 2
        sides.append(odds(reports[:2], before[before >= 0], waits[:2].mean(), drift))
    # The dates that follow count up to the next gap.
    if len(after := later[:width][np.logical_and.accumulate(later[:width] >= 0)]):
        # A fall explains why they are lower. A rise is no excuse for their being as high.
        drift = max(-trend, 0) * (len(after) + waits[-2:].sum()) / 2
        sides.append(odds(reports[-2:], after, waits[-2:].mean(), drift))
    evidence = sum(sides) + min(len(reports) - 1, SPANS.habit if sides else SPANS.habit_alone)
    pairs = zip(pairwise(reports[:, None]), pairwise(waits), strict=True)
    return evidence + sum(odds(own, last, wait / waited) for (last, own), (waited, wait) in pairs)


def _absorb_corrections(values: Array, covers: Array) -> None:
    """A total that falls says nothing of the new counts since the last one.

    It is passed over if the next report makes it good. Otherwise it is taken from the report before
    it, if that can bear it. Among reports of single dates it is left, and counts as missing.
    """
    for at in np.flatnonzero(values < 0):
        before, later = at - covers[at], np.flatnonzero(covers[at + 1 :]) + at + 1
        after = later[0] if len(later) and later[0] - covers[later[0]] == at else at
        if max(covers[at], covers[after]) == 1:
            continue
        last = values[before] if before >= 0 else np.nan
        if after > at and (both := values[at] + values[after]) >= 0:
            joined, alone = both / (covers[at] + covers[after]), values[after] / covers[after]
            if not last > 0 or last / covers[before] <= max(
                np.sqrt(joined * alone), SPANS.like * joined
            ):
                values[after], covers[after] = both, covers[at] + covers[after]
                values[at], covers[at] = np.nan, 0
                continue
        if last >= -2 * values[at]:
            values[before] += values[at]
            values[at], covers[at] = np.nan, 0


def _surprise(rates: Array, dates: Array) -> Array:
    """At so many dates of zeros."""
    return dates * SPANS.dispersion * np.log1p(rates / SPANS.dispersion)


def _cover_zeros(values: Array, covers: Array, calendar: Calendar) -> None:
    """Some publishers write 0, or repeat the total, on the dates between their reports.

    Closed weekends and holidays, between days that have reports, are left to the reporting layer.
    """
    reported = np.flatnonzero((covers > 0) & (values != 0))
    accounted = np.cumsum(covers)
    for run in _runs(reported, calendar):
        at, waits = run[1:], np.diff(run)
        if len(at) < 2:
            continue
        rates = np.maximum(values[at], 0) / waits
        unbroken = accounted[at] - accounted[run[:-1]] == waits
        surprise = _surprise(rates, waits - covers[at]) * unbroken
        if are_bulletins := (covers[at] > 1).mean() > 0.5:
            # Zeros are in doubt only if the reports on both sides are too large for them.
            least = np.minimum(
                rates, np.append(max(values[run[0]], 0) / covers[run[0]], rates[:-1])
            )
            silent = _surprise(least, waits - covers[at]) * unbroken > SPANS.odd_zeros
        elif _are_no_reports(surprise, run, calendar):
            silent = unbroken & (values[at] > 0)
        else:
            continue
        for end, wait in zip(at[silent], waits[silent], strict=True):
            values[end + 1 - wait : end], covers[end + 1 - wait : end] = np.nan, 0
            covers[end] = wait
        # The next report is yet to come, unless it is long overdue.
        waiting = slice(at[-1] + 1, None)
        is_due = at[-1] == reported[-1] and len(values[waiting]) <= 2 * waits[-3:].max()
        if is_due and (
            not are_bulletins or _surprise(rates[-1], covers[waiting].sum()) > SPANS.odd_zeros
        ):
            values[waiting], covers[waiting] = np.nan, 0


def _are_no_reports(surprise: Array, run: Array, calendar: Calendar) -> bool:
    """Cases can come in clusters, with true zeros between them, but not by the calendar."""
    cycle = 14 if calendar == DAILY else int(np.median(np.diff(run)))
    repeats = np.isin(run, [run + cycle, run - cycle, run + cycle // 2, run - cycle // 2])
    needed = SPANS.regular_zeros if repeats.mean() > 0.75 else SPANS.irregular_zeros
    return bool(np.median(surprise) > SPANS.odd_zeros and surprise.sum() > needed)

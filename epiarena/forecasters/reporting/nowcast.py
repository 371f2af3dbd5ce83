"""Completing the latest dates by a ladder of delays, or saying why that cannot be done."""

from dataclasses import dataclass, replace

import numpy as np

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.reporting.delays import SETTINGS as DELAYS
from epiarena.forecasters.reporting.delays import Ladder, ladder
from epiarena.forecasters.transforms import last_observed, mean_or_zero, trailing_mean

OBSTACLES = {
    "few-releases": "may be incomplete, and too few releases show by how much",
    "erratic": "is likely to be revised, by an amount that earlier releases do not foretell",
    "long-delays": "may end up higher still, as values grew at the longest delay in the data",
}


@dataclass(frozen=True)
class NowcastSettings:
    # Revisions of less than this share of the latest stride are left alone.
    least_revision: float = 0.02
    # From this share, a date is not scored.
    unsettling_revision: float = 0.05
    # Revisions that cannot be foretold are worth a warning from this share,
    large_revision: float = 0.1
    # and so is this much growth in a stride at the longest delay.
    unfinished_growth: float = 0.01
    # One date's true count is taken to lie within about 25% of its week's mean, or within as
    # little as 10% if so many recent strides have been that steady.
    scatter: tuple[float, float] = (0.1, 0.25)
    steady_strides: int = 12
    # With less than this share in, a date says nothing that its neighbours do not.
    least_complete: float = 0.02
    # The releases that show how far a newest report can be trusted.
    latest_releases: int = 12
    fewest_releases: int = 4


SETTINGS = NowcastSettings()


@dataclass(frozen=True, eq=False)
class Nowcast:
    values: Array
    """The whole series, by location and date, as it should end up."""
    date_errors: Array
    """The standard deviation of each value's log."""
    level_errors: Array
    """What the sum of the latest stride adds to a forecast's error, by location."""
    informed: Array | bool = False
    """The values that a second signal has changed."""

    @classmethod
    def of_reports(cls, history: Panel, name: str) -> "Nowcast":
        reported = history.counts(name)
        return cls(reported, np.zeros(reported.shape), np.zeros(len(reported)))


def nowcast(history: Panel, name: str) -> Nowcast | None:
    """None where there are no versions, or revisions are too small or follow no direction."""
    history = _with_own_releases(history, name)
    if history.versions is None or not len(_present(history, name)):
        return None
    steps = ladder(history, name)
    found = _completed(history, name, steps)
    if not (aside := _set_aside(history, name, steps)):
        return found
    found = found or Nowcast.of_reports(history, name)
    found.values[:, -aside:] = np.nan
    return found


def revision_errors(history: Panel, name: str) -> Array:
    """By location and date, the standard deviation in logs of what no nowcast foresees."""
    history, errors = _with_own_releases(history, name), np.zeros(history[name].shape)
    if history.versions is not None:
        steps = ladder(history, name)
        before, after = (part[:, :, : DELAYS.usual_delay] for part in (steps.before, steps.after))
        expected = before * steps.growth[: DELAYS.usual_delay]
        by_delay = _errors(expected, after, _cushion(history, name), steps.gap)
        by_delay = by_delay.reshape(len(errors), -1)[:, : len(history)]
        errors[:, -by_delay.shape[1] :] = by_delay[:, ::-1]
    return errors


def revision_scatter(history: Panel, name: str) -> Array | None:
    """By location, how erratically a newest week or month has lately been revised, in logs."""
    versions = history.versions
    if not versions or name not in versions.series or history.calendar.stride > 1:
        return None
    releases = range(max(len(versions) - SETTINGS.latest_releases - 1, 0), len(versions))
    *earlier, final = versions.series[name].states(releases)
    if len(earlier) < SETTINGS.fewest_releases:
        return None
    rows, changes = np.arange(len(final)), []
    cushion = 1.0 if history.measure(name) == "count" else 0.01 * mean_or_zero(final) + 1e-12
    for state in earlier:
        first, later = (np.maximum(own[rows, last_observed(state)], 0) for own in (state, final))
        changes.append(np.log((later + cushion) / (first + cushion)))
    departures = np.array(changes) - mean_or_zero(np.array(changes), axis=0)
    # A normal's standard deviation is this many of its mean departures.
    return 1.25 * mean_or_zero(np.abs(departures), axis=0)


def obstacle(history: Panel, name: str) -> tuple[str, Array] | None:
    """Why the latest reports cannot be completed, as one of `OBSTACLES`, and on which dates."""
    history = _with_own_releases(history, name)
    if history.versions is None or not len(present := _present(history, name)):
        return None
    steps, stride = ladder(history, name), history.calendar.stride
    step, delay = present[0] // stride, np.arange(len(history))[::-1]
    if aside := _set_aside(history, name, steps):
        return "few-releases", delay < aside
    latest = np.isin(delay, present[:stride])
    usual = _usual_revisions(steps)[step:][:2]
    is_large = usual.max() >= SETTINGS.large_revision
    if step not in steps.known:
        wait = history.calendar.offsets(history.dates[-1], history.versions.releases[-1])[0]
        is_unseen = not steps.compared.any() and wait < DELAYS.usual_delay * stride
        return ("few-releases", latest) if is_large or is_unseen else None
    is_erratic = not steps.foretold[step] and usual[0] >= SETTINGS.large_revision
    if is_erratic or (is_large and not _completed(history, name, steps)):
        return "erratic", latest
    return ("long-delays", latest) if _is_unfinished(steps) else None


def unsettled(panel: Panel, name: str) -> int:
    """How many of the last dates later releases are likely to revise by much."""
    if panel.versions is None:
        return 0
    steps, stride = ladder(panel, name), panel.calendar.stride
    is_short = np.abs(np.log(steps.surely_complete)) >= SETTINGS.unsettling_revision
    foretold = np.flatnonzero(is_short).max(initial=-1) + 1
    # Revisions that cannot be foretold count as far as they run on from the newest date.
    is_large = _usual_revisions(steps) >= SETTINGS.large_revision
    first = int(np.argmax(steps.compared > 0))
    run = int(np.cumprod(is_large[first : first + DELAYS.usual_delay]).sum())
    is_habit = (np.abs(steps.after - steps.before) > 0).sum() > 1  # one correction is none
    erratic = (first + run) * stride if run and is_habit else 0
    return int(min(max(foretold, erratic, _set_aside(panel, name, steps)), len(panel)))


def _with_own_releases(history: Panel, name: str) -> Panel:
    """A series from another file is completed by that file's versions, and by no others."""
    if name not in history.joined:
        return history
    return replace(history, versions=history.joined[name] or None)


def _present(history: Panel, name: str) -> Array:
    """The delays of the dates that have a report, counted back from the last date."""
    return np.flatnonzero(~np.isnan(history.counts(name)[:, ::-1]).all(axis=0))


def _usual_revisions(steps: Ladder) -> Array:
    """By stride, the share by which the next release changes values, in the median release."""
    changed = np.nansum(np.abs(steps.after - steps.before), axis=(1, 3))
    size = np.nansum(np.fmax(steps.after, steps.before), axis=(1, 3))
    if not len(size):
        return np.zeros(size.shape[1])
    return np.ma.median(np.ma.divide(changed, size), axis=0).filled(0)


def _set_aside(history: Panel, name: str, steps: Ladder) -> int:
    """How many last dates are younger than any that can be completed, and plainly incomplete."""
    assert history.versions is not None
    calendar, present = history.calendar, _present(history, name)
    known = steps.known * calendar.stride
    if not (len(known) and len(present)) or present[0] >= known[0]:
        return 0
    if steps.surely_complete[known[0]] < 1 - SETTINGS.large_revision:
        return int(known[0])
    last_day = calendar.last_day(history.dates[-1 - present[0]])
    return int(present[0] + 1) if history.versions.releases[-1] < last_day else 0


def _is_unfinished(steps: Ladder) -> bool:
    """Whether values were still growing at the longest delays that the releases show."""
    last = steps.known[-1]
    before, after = (np.nansum(part[:, :, last:]) for part in (steps.before, steps.after))
    grows = steps.foretold[last] and steps.growth[last].mean() > 1
    return bool(grows and after > before * (1 + SETTINGS.unfinished_growth))


def _completed(history: Panel, name: str, steps: Ladder) -> Nowcast | None:
    stride, reported = history.calendar.stride, history.counts(name)
    present = _present(history, name)
    grows = (steps.growth != 1).any(axis=1)
    counted = grows | (np.arange(len(grows)) < DELAYS.usual_delay)
    reach = np.flatnonzero(counted)[-1] + 1
    ages = min(reach * stride, len(history))
    if not grows.any() or present[0] >= ages:
        return None

    def by_date(by_delay: Array) -> Array:
        return by_delay.reshape(len(reported), -1)[:, :ages][:, ::-1]

    before, after = (
        np.where(counted[:reach, None], part[:, :, :reach], np.nan)
        for part in (steps.before, steps.after)
    )
    growth = _by_location(before, after, steps.growth[:reach])
    cushion = _cushion(history, name)
    expected = before * growth
    due, found = (np.nansum(part, axis=-1, keepdims=True) for part in (expected, after))
    level_errors = _errors(due, found, cushion, steps.gap)[:, present[0] // stride, 0]
    complete, date_errors = np.ones(reported.shape), np.zeros(reported.shape)
    complete[:, -ages:] = 1 / by_date(np.cumprod(growth[:, ::-1], axis=1)[:, ::-1])
    date_errors[:, -ages:] = by_date(_errors(expected, after, cushion, steps.gap))
    revision = np.abs(np.log(complete[:, -1 - present[:stride]])).mean()
    if revision < SETTINGS.least_revision:
        return None
    # A correction that is smaller than its error brings no new doubt: such revisions pass for
    # the noise that a model's intervals allow for already.
    level_errors = level_errors * (revision >= np.median(level_errors))

    values = reported / complete
    # The mean of a count is steadier than its first few reports, which may well be none.
    if history.measure(name) == "count" and history.kind(name) == "new":
        mean = _steadied(reported, complete, stride)
        values = np.where(complete < 1, reported + (1 - complete) * mean, values)
    values = np.where(complete < SETTINGS.least_complete, np.nan, values)
    return Nowcast(np.minimum(values, history.upper_bound(name)), date_errors, level_errors)


def _steadied(reported: Array, complete: Array, stride: int) -> Array:
    """Each date's expected count, between its own reports and those of the dates before it."""
    exposure, width = np.where(np.isnan(reported), np.nan, complete), max(stride, 2)
    mean = trailing_mean(reported, width) / trailing_mean(exposure, width)
    due = mean * complete
    # Departures from that mean beyond chance: the usual ones, or the date's own if it stands out.
    squares = np.nan_to_num((reported - due) ** 2)
    due, recent = np.nan_to_num(due), slice(-SETTINGS.steady_strides * stride, None)
    # A date is one of `width` in its own mean, which hides a part of its departure.
    excess = squares / (1 - 1 / width) - due
    usual = excess[:, recent].sum(axis=1) / np.maximum((due**2)[:, recent].sum(axis=1), 1)
    own = (squares - 2 * due) / np.maximum(due**2, 1)
    weight = 1 / np.maximum(np.clip(usual, *np.square(SETTINGS.scatter))[:, None], own)
    return mean * (reported + weight) / (due + weight)


def _cushion(history: Panel, name: str) -> Array | float:
    """What is added before a log is taken: one case, or a little of each location's own rate."""
    if history.measure(name) == "count":
        return 1.0
    means = np.ma.masked_invalid(history.counts(name)).mean(axis=1).filled(0)
    return np.where(means > 0, means / 1000, 1.0)[:, None, None]


def _by_location(before: Array, after: Array, growth: Array) -> Array:
    """Each location's factors: the pooled ones, scaled as far as its releases clearly differ."""
    releases = len(before)
    usable = np.where(growth < 1 / SETTINGS.least_complete, growth - 1, 0)
    due = np.nansum(before * np.abs(usable), axis=(2, 3))
    came = np.nansum((after - before) * np.sign(usable), axis=(2, 3))
    total = np.maximum(due.sum(axis=0), 1e-300)
    excess = np.where(due.any(axis=0), (came - due).sum(axis=0), 0) / total
    scatter = np.where(due.any(axis=0), came - (1 + excess) * due, 0) / total
    chance = np.sum(scatter**2, axis=0) * releases / (releases - 2)
    real = max(np.median(excess**2) - np.median(chance), 0)
    pace = np.maximum(1 + excess * real / np.maximum(real + chance, 1e-300), 0)
    return np.maximum(1 + (growth - 1) * pace[:, None, None], np.minimum(growth, 1) / 2)


def _errors(expected: Array, after: Array, cushion: Array | float, gap: int) -> Array:
    """The standard deviation of the log of all growth still to come, by location and delay."""
    squares = np.log((after + cushion) / (expected + cushion)) ** 2
    # A value that was nothing at all is set aside rather than multiplied.
    known = (expected > 0) & ~np.isnan(squares)
    totals, counts = np.sum(squares, axis=0, where=known), known.sum(axis=0)
    # One error from all locations steadies each one's own.
    variance = (totals + totals.sum(axis=0) / np.maximum(counts.sum(axis=0), 1)) / (counts + 1)
    # A slow week stays slow, so the steps' errors are taken to be correlated by a half.
    return np.sqrt((_onward(variance, gap) + _onward(np.sqrt(variance), gap) ** 2) / 2)


def _onward(by_delay: Array, gap: int) -> Array:
    """Summed from each delay to the longest. Each error spans the `gap` to the next release."""
    sums = by_delay.copy()
    for step in range(sums.shape[1] - gap - 1, -1, -1):
        sums[:, step] += sums[:, step + gap]
    return sums

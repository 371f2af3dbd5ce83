"""What a hub asks beyond quantiles, read from one model's paths in one round."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.forecast import LEVELS
from epiarena.hubs.derived import Derived
from epiarena.hubs.teams import at_levels
from epiarena.questions.base import Known
from epiarena.questions.peak import Peak

ANSWER_COLUMNS = [
    *("model", "origin", "target", "location", "step"),
    *("output_type", "output_type_id", "value"),
]
GOLDEN = (np.sqrt(5) - 1) / 2
"""Its multiples fill the span from 0 to 1 evenly, however few are taken."""
WAVES, SWEEPS = 6, 3
"""How finely `spread_together` judges evenness, and how often it chooses from each band."""
DECIMALS = 6


def answer_rows(
    locations: Sequence[str],
    steps: Array | None,
    target: str,
    output_type: str,
    ids: Sequence[str | None],
    values: Array,
) -> pd.DataFrame:
    """From values by location, step and id. A season has no steps. A gap loses its whole task."""
    values = values[:, None] if steps is None else values
    is_whole = ~np.isnan(values).any(axis=-1, keepdims=True)
    row, step, at = np.nonzero(np.broadcast_to(is_whole, values.shape))
    return pd.DataFrame(
        {
            "target": target,
            "location": np.array(locations, dtype=object)[row],
            "step": np.nan if steps is None else steps[step].astype(float),
            "output_type": output_type,
            "output_type_id": np.array(ids, dtype=object)[at],
            "value": values[row, step, at],
        }
    )


def spread_evenly(paths: Array, count: int, by_location: bool) -> Array:
    """Which `count` paths stand for all: one from each band of their totals, at varied slopes.

    `paths` is by location, target, step and path. The result is by location.
    """
    roots = np.sqrt(np.nan_to_num(paths))
    roots = roots / np.maximum(roots.std(axis=(2, 3), keepdims=True), 1e-12)
    roots = roots.sum(axis=1) if by_location else roots.sum(axis=(0, 1))[None]
    bands = _bands(roots.sum(axis=1), count)
    slopes = np.take_along_axis((roots[:, -1] - roots[:, 0])[:, None], bands, axis=-1)
    by_slope = np.take_along_axis(bands, np.argsort(slopes, axis=-1, kind="stable"), axis=-1)
    within = (0.5 + GOLDEN * np.arange(count)) % 1
    chosen = by_slope[:, np.arange(count), (within * bands.shape[-1]).astype(int)]
    return np.broadcast_to(chosen, (len(paths), count))


def spread_together(paths: Array, count: int, whole: int) -> Array:
    """As `spread_evenly`, but the same paths everywhere, so that the samples add up.

    Each band of the whole's totals gives the path that best evens out the others chosen, in every
    location's total and slope.
    """
    roots = np.sqrt(np.nan_to_num(paths))
    totals, slopes = roots.sum(axis=2), roots[:, :, -1] - roots[:, :, 0]
    bands = _bands(totals[whole].sum(axis=0)[None], count)[0]
    size = roots.shape[-1]
    ranks = pd.DataFrame(np.stack([totals, slopes]).reshape(-1, size)).rank(axis=1).to_numpy()
    ranks = (ranks - 0.5) / size
    # Over evenly spread ranks, each of these waves sums to zero.
    waves = np.vstack([np.cos(np.pi * turns * ranks) / turns for turns in range(1, WAVES + 1)]).T
    waves -= waves.mean(axis=0)
    chosen = bands[:, 0].copy()
    for at in np.tile(np.arange(count), SWEEPS):
        others = waves[chosen].sum(axis=0) - waves[chosen[at]]
        chosen[at] = bands[at, np.square(others + waves[bands[at]]).sum(axis=1).argmin()]
    return np.broadcast_to(chosen, (len(paths), count))


def _bands(totals: Array, count: int) -> Array:
    """By row and band, the paths in it. The bands are of one size, and in rising order."""
    each = totals.shape[-1] // count
    ranks = np.linspace(0, totals.shape[-1] - 1, count * each).round().astype(int)
    return np.argsort(totals, axis=-1, kind="stable")[:, ranks].reshape(len(totals), count, each)


def trend(derived: Derived, courses: Array, seen: int, population: Array) -> Array:
    """By location, step and category. `courses` are `seen` dates of the past, then the paths."""
    at = seen - 1 + derived.steps
    beyond = max(at.max() + 1 - courses.shape[1], 0)
    padded = np.pad(courses, ((0, 0), (0, beyond), (0, 0)), constant_values=np.nan)
    base = _bridged(courses, seen - 1 + derived.base_step)
    found = derived.categories(padded[:, at] - base[:, None], population)
    shares = np.stack([(found == category).mean(axis=-1) for category in range(5)], axis=-1)
    return _pmf(np.where(np.isnan(found[..., :1]), np.nan, shares), courses.shape[-1])


def _bridged(courses: Array, at: int) -> Array:
    """One date's values. If it has no report yet, they lie between those on either side of it."""
    values = courses[:, at].copy()
    for row in np.flatnonzero(np.isnan(values[:, 0])):
        known = np.flatnonzero(~np.isnan(courses[row, :, 0]))
        if len(known) and known[0] < at < known[-1]:
            before, after = known[known < at][-1], known[known > at][0]
            share = (at - before) / (after - before)
            values[row] = (1 - share) * courses[row, before] + share * courses[row, after]
    return values


def peak(derived: Derived, courses: Array, seen: int, history: Panel) -> Array:
    """By location and id. The dates seen differ from path to path, so they are asked as a part."""
    calendar, origin = history.calendar, history.dates[-1]
    earlier = history.between(end=history.dates[-1 - seen])
    known = Known(earlier, derived.rule.of, courses.shape[1], as_reported=True)
    date, size, _ = Peak(*calendar.shift(origin, derived.steps[[0, -1]])).pose(known)
    # A date with no report is no peak.
    courses = np.concatenate([np.nan_to_num(courses[:, :seen]), courses[:, seen:]], axis=1)
    if derived.output_type == "quantile":
        levels = [round(float(level), 6) for level in derived.ids]
        found = at_levels(size.answer(known.past, courses), LEVELS.tolist(), levels)
        return np.maximum.accumulate(found.clip(0, history.upper_bound(known.target)), axis=-1)
    # Where a hub lists only some of the season's dates, each stands for those up to it.
    steps = calendar.offsets(origin, pd.DatetimeIndex(date.outcomes))
    listed = np.eye(len(derived.steps))[derived.steps.searchsorted(steps)]
    return _pmf(date.answer(known.past, courses) @ listed, courses.shape[-1])


def _pmf(shares: Array, paths: int) -> Array:
    """One more path is shared among all outcomes, so none is ruled out. Rounded, they sum to 1."""
    chances = (shares * paths + 1 / shares.shape[-1]) / (paths + 1)
    chances = np.maximum(chances.round(DECIMALS), 10.0**-DECIMALS)
    is_largest = np.arange(shares.shape[-1]) == chances.argmax(axis=-1, keepdims=True)
    return (chances + is_largest * (1 - chances.sum(axis=-1, keepdims=True))).round(DECIMALS)

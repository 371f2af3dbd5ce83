"""Where a season begins and ends, and how earlier ones went on from a given time of year."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.ndimage import uniform_filter1d

from epiarena.data.calendar import YEAR_DAYS
from epiarena.data.types import Array
from epiarena.questions.base import Known


@dataclass(frozen=True)
class SeasonRules:
    # There is a season if the years' courses correlate this well, on average.
    least_agreement: float = 0.3
    # Many years need less: chance gives them a mean correlation of about 0.7 over their number.
    beyond_chance: float = 2.0
    # A course is smoothed over so many days before its trough is looked for.
    smoothing_days: int = 90
    # An earlier season may stand for this one shifted by up to so many days,
    shift_days: int = 28
    # and the gap between a path and that season closes over so many.
    closing_days: int = 120


SEASONS = SeasonRules()


def usual_seasons(known: Known) -> tuple[Array, Array] | None:
    """By location, the positions of the first and last date of the season of the next date.

    A season runs from one usual trough to the next. Locations share theirs, but for those whose
    own years agree on an opposite course, as across the equator. None if there is no season.
    """
    calendar, count = known.history.calendar, len(known.history)
    year, years = calendar.year, count // calendar.year
    if years < 2:
        return None
    # Counted back from the origin, so that each year begins at the time of the first date forecast.
    starts = [count - calendar.steps(back * YEAR_DAYS) for back in range(1, years + 1)]
    by_year = np.stack([known.past[:, max(at, 0) :][:, :year] for at in starts], axis=1)
    courses = _courses(by_year, calendar.steps(SEASONS.smoothing_days))
    own = courses.mean(axis=1)
    least = min(SEASONS.least_agreement, SEASONS.beyond_chance / years)
    is_seasonal = _agreement(courses) >= least
    # The hemisphere with most locations sets the common course.
    leading = np.linalg.svd(own, full_matrices=False)[2][0]
    follows = own @ leading * np.sign(np.sum(own @ leading) or 1) >= 0
    if _agreement(courses[follows].mean(axis=0)[None])[0] < least:
        return None
    common = own[follows].mean(axis=0).argmin()
    trough = np.where(~follows & is_seasonal, own.argmin(axis=1), common)
    first = count + np.where(trough > 0, trough - year, 0)
    return first, first + year - 1


def _courses(by_year: Array, smoothing: int) -> Array:
    """Each year's smoothed roots about their mean, at unit length. A gap counts as a low."""
    lowest = np.nan_to_num(np.fmin.reduce(by_year, axis=-1, keepdims=True))
    roots = np.sqrt(np.where(np.isnan(by_year), lowest, by_year))
    smooth = uniform_filter1d(roots, smoothing, axis=-1, mode="wrap")
    smooth -= smooth.mean(axis=-1, keepdims=True)
    return smooth / np.maximum(np.linalg.norm(smooth, axis=-1, keepdims=True), 1e-6)


def _agreement(courses: Array) -> Array:
    """By location, the mean correlation between two years. Steady growth is no season."""
    line = np.linspace(-1, 1, courses.shape[-1])
    line /= np.linalg.norm(line)
    sizes = np.linalg.norm(courses, axis=-1)
    bends = courses - (courses @ line)[..., None] * line
    products = np.sum(bends.sum(axis=1) ** 2, axis=-1) - np.sum(bends**2, axis=(1, 2))
    return products / np.maximum(sizes.sum(axis=1) ** 2 - np.sum(sizes**2, axis=1), 1e-9)


def earlier_courses(known: Known, beyond: int) -> Array:
    """Earlier years from the last date forecast to `beyond` dates after it, at several shifts.

    By course, location and date. There may be none.
    """
    calendar, count = known.history.calendar, len(known.history)
    stride, shift = calendar.stride, calendar.steps(SEASONS.shift_days)
    past = pd.DataFrame(known.past.T).interpolate(limit_area="inside").to_numpy().T
    starts = [
        count - 1 + known.horizon - calendar.steps(back * YEAR_DAYS) + moved
        for back in range(1, count // calendar.year + 2)
        for moved in range(-shift, shift + 1, stride)
    ]
    padded = np.pad(past, ((0, 0), (0, beyond)), constant_values=np.nan)
    found = [padded[:, at : at + beyond + 1] for at in starts if 0 <= at < count - 1]
    return np.stack(found) if found else np.empty((0, len(past), beyond + 1))


def highest_later(known: Known, courses: Array, remaining: Array, ends: Array) -> Array:
    """By location and path, the highest value between the horizon and the season's end.

    Each path goes on from its value in `ends` as one of the `courses` did, and draws near to it.
    `remaining` is each location's number of dates left. NaN where there is no earlier course.
    """
    steps = np.arange(1, courses.shape[-1])
    kept = np.maximum(1 - steps / known.history.calendar.steps(SEASONS.closing_days), 0)
    highest = np.full(ends.shape, np.nan)
    for row in np.flatnonzero(remaining > 0):
        own = np.sqrt(courses[:, row, : remaining[row] + 1])
        own = own[~np.isnan(own[:, :2]).any(axis=1)]
        if len(own):
            # In turn, and not at random, so that every model's paths meet the same years.
            taken = own[np.arange(ends.shape[1]) % len(own)]
            gap = np.sqrt(ends[row])[:, None] - taken[:, :1]
            roots = taken[:, 1:] + gap * kept[: remaining[row]]
            highest[row] = np.maximum(np.fmax.reduce(roots, axis=1), 0) ** 2
    return np.minimum(highest, known.history.upper_bound(known.target))

"""When is the season's peak, and how high? The dates already seen count."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epiarena.data.types import Array, DateLike
from epiarena.errors import EpiarenaError
from epiarena.questions.base import Form, Known, Posed, Question, Rule, date_names
from epiarena.questions.seasons import earlier_courses, highest_later, usual_seasons

LATER = "later"
SEASONAL = ("peak", "past_peak")
"""The questions whose outcome is one for a whole season."""
OVER = 0.25
"""An outbreak with no season is over once its last four weeks are under this share of its peak."""


@dataclass(frozen=True)
class Peak(Question):
    """Without dates, the season runs between the usual troughs, or else is the whole outbreak."""

    first: DateLike | None = None
    last: DateLike | None = None

    def pose(self, known: Known) -> tuple[Posed, ...]:
        season = self._season(known)
        count, calendar = len(known.history), known.history.calendar
        start = int(season.first.min())
        stop = count + known.horizon if season.outlasts else int(season.last.max()) + 1
        dates = calendar.shift(known.origin, np.arange(start, stop) - count + 1)
        outcomes = (*date_names(dates), *[LATER] * season.outlasts)

        def date(at: Array, _: Array) -> Array:
            return np.minimum(at, stop) - start

        def size(_: Array, height: Array) -> Array:
            return height

        def passed(at: Array, _: Array) -> Array:
            return np.where(np.isnan(at), np.nan, at < count)

        def posed(question: str, form: Form, read: Rule) -> Posed:
            return Posed(
                question,
                form,
                lambda past, paths: read(*season.foreseen(past, paths)),
                hindsight=lambda past, later: read(*season.settled(past, later)),
            )

        when = posed("peak", "category", date)
        return (
            replace(when, outcomes=outcomes, part="date", note=season.note()),
            replace(posed("peak", "amount", size), part="size"),
            posed("past_peak", "event", passed),
        )

    def _season(self, known: Known) -> "_Season":
        history = known.history
        everywhere = np.ones(len(history.locations), dtype=int)
        if self.first is None or self.last is None:
            if usual := usual_seasons(known):
                return _Season(known, np.maximum(usual[0], 0), usual[1])
            return _Season(known, 0 * everywhere, np.iinfo(np.int32).max * everywhere, ends=False)
        first = history.positions(pd.Timestamp(self.first) - pd.Timedelta(days=1))[0] + 1
        last = history.positions(self.last)[0]
        if first >= len(history) + known.horizon or last < max(first, 0):
            raise EpiarenaError(
                "No date that is seen or forecast lies in the season. Give other dates, or a "
                "longer --horizon."
            )
        return _Season(known, max(first, 0) * everywhere, last * everywhere)


@dataclass(frozen=True, eq=False)
class _Season:
    """Its first and last date by location, as positions counted from the history's first."""

    known: Known
    first: Array
    last: Array
    ends: bool = True

    @property
    def remaining(self) -> Array:
        """By location, its dates after the horizon."""
        return self.last + 1 - len(self.known.history) - self.known.horizon

    @property
    def outlasts(self) -> bool:
        return bool(self.remaining.max() > 0)

    def highest(self, past: Array, futures: Array) -> tuple[Array, Array]:
        """By location and path, the position and height of the peak. Of equals, the first."""
        count = past.shape[1]
        positions = np.arange(count + futures.shape[1])
        inside = (positions >= self.first[:, None]) & (positions <= self.last[:, None])
        seen = np.where(inside[:, :count] & ~np.isnan(past), past, -1)
        ahead = np.where(inside[:, count:, None] & ~np.isnan(futures), futures, -1)
        so_far, to_come = seen.max(axis=1, keepdims=True), ahead.max(axis=1)
        at = np.where(to_come > so_far, count + ahead.argmax(axis=1), seen.argmax(axis=1)[:, None])
        height = np.maximum(so_far, to_come)
        return np.where(height < 0, np.nan, at), np.where(height < 0, np.nan, height)

    def foreseen(self, past: Array, paths: Array) -> tuple[Array, Array]:
        """As `highest`, with a position past the horizon for a peak that comes later."""
        at, height = self.highest(past, paths)
        if not self.outlasts:
            return at, height
        known, stop = self.known, past.shape[1] + paths.shape[1]
        later = np.full(at.shape, np.nan)
        if self.ends:
            courses = earlier_courses(known, int(self.remaining.max()))
            later = highest_later(known, courses, self.remaining, paths[:, -1])
            if known.history.measure(known.target) == "count":
                later = np.rint(later)
        # With no earlier year to go by, a path that is highest at its end has yet to peak.
        is_rising = at >= max(stop - known.history.calendar.stride, past.shape[1])
        is_later = np.where(np.isnan(later), is_rising, later > height)
        return np.where(is_later & (self.remaining > 0)[:, None], stop, at), np.fmax(height, later)

    def settled(self, past: Array, later: Array) -> tuple[Array, Array]:
        """As `highest`, but only where the season is over in the data."""
        if not later.shape[1]:
            return np.full((len(past), 1), np.nan), np.full((len(past), 1), np.nan)
        at, height = self.highest(past, later)
        whole = np.hstack([past, later[..., 0]])
        if self.ends:
            reported = np.where(np.isnan(whole), -1, np.arange(whole.shape[1])).max(axis=1)
            is_over = reported >= self.last
        else:
            lately = whole[:, -self.known.history.calendar.steps(28) :]
            is_over = np.fmax.reduce(lately, axis=1) < OVER * height[:, 0]
        # A season without a case has no peak.
        is_known = is_over[:, None] & (height > 0)
        return np.where(is_known, at, np.nan), np.where(is_known, height, np.nan)

    def note(self) -> str:
        history, end = self.known.history, self.known.dates[-1]
        if not self.ends:
            return (
                "The data show no yearly season, so the peak is that of the whole outbreak. Its "
                f"size is the highest value up to {end:%Y-%m-%d}; a later wave could be higher."
            )
        usual = np.argsort(self.first)[len(self.first) // 2]
        first, last = history.calendar.shift(
            history.dates[0], [self.first[usual], self.last[usual]]
        )
        note = f"The season runs from {first:%Y-%m-%d} to {last:%Y-%m-%d}"
        note += " in most locations." if np.ptp(self.first) else "."
        if not self.outlasts:
            return note
        needed = self.known.horizon + self.remaining.max()
        rest = "What may come after that is taken from earlier years, not from the model."
        if not len(earlier_courses(self.known, 1)):
            rest = "The size is the highest value up to then."
        return (
            f"{note} The forecast ends before it does, on {end:%Y-%m-%d}. {rest} "
            f"--horizon {needed} would reach its end."
        )

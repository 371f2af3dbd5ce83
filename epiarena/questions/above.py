"""Will a limit be passed on any date forecast, and when first?"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from epiarena.data.types import Array
from epiarena.errors import EpiarenaError, suggest
from epiarena.forecasters.transforms import carry_forward
from epiarena.questions.base import Known, Posed, Question, date_names

Limit: TypeAlias = Callable[[Known], Array]
"""By location and date: every date of the history, then those forecast. NaN where there is none."""

FIRST, NEVER = "first_", "never"
PAST_FREQUENCY, AS_NOW = "past frequency", "as it is now"


@dataclass(frozen=True)
class Number:
    value: float

    def __call__(self, known: Known) -> Array:
        if self.value >= (bound := known.history.upper_bound(known.target)):
            raise EpiarenaError(
                f"'{known.target}' cannot pass {bound:g}. Give a lower limit, in the same unit."
            )
        return np.broadcast_to(self.value, (len(known.past), len(known.history) + known.horizon))


@dataclass(frozen=True)
class Column:
    """Its last value holds, unless later ones were announced in advance."""

    name: str

    def __call__(self, known: Known) -> Array:
        history = known.history
        # Beds that only ever rise may have been read as a running total.
        columns = {**history.series, **history.totals, **history.known_ahead}
        columns.pop(known.target)
        if self.name not in columns:
            raise EpiarenaError(
                f"The limit '{self.name}' is not a number or another column of the data. "
                f"{suggest(self.name, [*columns, 'channel'])}"
            )
        limits = np.full((len(history.locations), len(history) + known.horizon), np.nan)
        given = columns[self.name][:, : limits.shape[1]]
        limits[:, : given.shape[1]] = given
        return carry_forward(limits)


@dataclass(frozen=True)
class Above(Question):
    """To equal the limit is not to pass it."""

    name: str
    limit: Limit

    def pose(self, known: Known) -> tuple[Posed, ...]:
        limits, horizon = self.limit(known), known.horizon
        before, ahead = limits[:, :-horizon], limits[:, -horizon:, None]
        unknown = np.isnan(ahead).any(axis=1)
        if unknown.all():
            raise EpiarenaError("The limit has no value in any location. Give one that has.")

        def first(_: Array, paths: Array) -> Array:
            over = paths > ahead
            return np.where(unknown, np.nan, np.where(over.any(axis=1), over.argmax(1), horizon))

        def passed(past: Array, paths: Array) -> Array:
            return np.where(unknown, np.nan, first(past, paths) < horizon)

        was_over = np.where(np.isnan(known.past + before), np.nan, known.past > before)
        references = {
            PAST_FREQUENCY: _frequency(was_over, horizon),
            AS_NOW: _lately(was_over, known.history.calendar.stride),
        }
        lines = {"limit": limits[:, -horizon - known.history.calendar.year :]}
        return (
            Posed(self.name, "event", passed, references=references, lines=lines),
            Posed(FIRST + self.name, "category", first, (*date_names(known.dates), NEVER)),
        )


def _frequency(was_over: Array, horizon: int) -> Array:
    """The share of past spans as long as the horizon in which a location passed its limit."""
    spans = sliding_window_view(was_over, min(horizon, was_over.shape[1]), axis=1).max(axis=-1)
    with np.errstate(invalid="ignore"):
        return (np.nansum(spans, axis=1) / np.sum(~np.isnan(spans), axis=1))[:, None]


def _lately(was_over: Array, stride: int) -> Array:
    """Whether the latest report was over. Daily reports dip at weekends, so a week is taken."""
    return np.fmax.reduce(carry_forward(was_over)[:, -stride:], axis=1, keepdims=True)

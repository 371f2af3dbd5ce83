"""What a question is: posed at an origin, then applied to the paths and to what happened."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.forecast import LEVELS
from epiarena.forecasters.reporting.nowcast import nowcast

Form: TypeAlias = Literal["amount", "event", "category"]
Rule: TypeAlias = Callable[[Array, Array], Array]
"""From the past, by location and date, and futures, by location, horizon and path, to a value by
location and path. NaN is no answer."""


@dataclass(frozen=True, eq=False)
class Known:
    """All that a question may use: the history as it stood at the origin."""

    history: Panel
    target: str
    horizon: int
    as_reported: bool = False

    @cached_property
    def past(self) -> Array:
        """The target by location and date, with the nowcast in place of incomplete reports."""
        completed = None if self.as_reported else nowcast(self.history, self.target)
        return completed.values if completed else self.history.counts(self.target)

    @property
    def origin(self) -> pd.Timestamp:
        return self.history.dates[-1]

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """The dates forecast."""
        return self.history.future_dates(self.horizon)


@dataclass(frozen=True, eq=False)
class Posed:
    """A question at one origin, with its limits and dates settled."""

    question: str
    """Its name in answers.csv."""
    form: Form
    rule: Rule
    """Gives an amount, 1 or 0 for an event, or the position of a category in `outcomes`."""
    outcomes: tuple[str, ...] = ()
    """A category's names, in their order."""
    part: str = ""
    """Tells apart an amount and a category with one name, such as the peak's size and date."""
    references: Mapping[str, Array] = field(default_factory=dict)
    """Answers that need no model, by name, each shaped as `answer` gives it."""
    lines: Mapping[str, Array] = field(default_factory=dict)
    """What a chart may draw, by location and date, ending on the last date forecast."""
    note: str = ""
    """What a reader must know about the answer, in whole sentences."""
    hindsight: Rule | None = None
    """For an outcome that is settled after the horizon. It gets every later date of the data."""

    def answer(self, past: Array, paths: Array) -> Array:
        """By location: the quantiles at `LEVELS`, the event's chance, or each category's."""
        values = np.asarray(self.rule(past, paths), dtype=float)
        unanswered = np.isnan(values).any(axis=1) | np.isnan(paths).any(axis=(1, 2))
        values = np.where(unanswered[:, None], 0, values)
        if self.form == "amount":
            found = np.quantile(values, LEVELS, axis=1).T
        elif self.form == "event":
            found = values.mean(axis=1, keepdims=True)
        else:
            (rows, count), size = values.shape, len(self.outcomes)
            cells = values.astype(int) + size * np.arange(rows)[:, None]
            found = np.bincount(cells.ravel(), minlength=rows * size).reshape(rows, size) / count
        return np.where(unanswered[:, None], np.nan, found)

    def happened(self, past: Array, later: Array, horizon: int) -> Array:
        """By location, from the final data up to the origin and after it. NaN if not yet known."""
        if self.hindsight:
            return self.hindsight(past, later[..., None])[:, 0]
        future = np.full((len(later), horizon, 1), np.nan)
        future[:, : later.shape[1], 0] = later[:, :horizon]
        # A window that is partly seen can show that a limit was passed, but never that it was not.
        return np.where(np.isnan(future).any(axis=(1, 2)), np.nan, self.rule(past, future)[:, 0])


class Question(ABC):
    """A frozen description of what is asked."""

    @abstractmethod
    def pose(self, known: Known) -> tuple[Posed, ...]:
        """Raises `EpiarenaError`, with the reason, if this history cannot support the question."""


def date_names(dates: pd.DatetimeIndex) -> tuple[str, ...]:
    return tuple(dates.strftime("%Y-%m-%d"))


def unanswered_note(known: Known, unanswered: Array, reason: str) -> str:
    """A sentence to add to a note, naming the locations that get no answer, if there are any."""
    names = [
        known.history.place(known.history.locations[row]) for row in np.flatnonzero(unanswered)
    ]
    more = f" and {len(names) - 10} more" * (len(names) > 10)
    return f" {reason}, so no answer: {', '.join(names[:10])}{more}." if names else ""

"""Questions in a backtest: posed once at each origin, and answered from each model's paths."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError
from epiarena.forecasters.base import Task
from epiarena.forecasters.reporting.nowcast import unsettled
from epiarena.questions.base import Known, Posed, Question
from epiarena.questions.sheets import Sheet

Answers: TypeAlias = Mapping[pd.Timestamp, list[list[Array]]]
"""One model's, by origin, then target, then each thing posed."""

PASSING_VALUES, FEWEST_PATHS = 2_000_000, 100
"""Paths that are drawn only to be asked hold about so many values, but number at least so many."""


@dataclass(frozen=True, eq=False)
class Asking:
    panel: Panel
    """With any columns of limits, which models need not have."""
    task: Task
    questions: Mapping[str, Question]
    """By the words that asked for them."""
    rivals: Mapping[str, Answers] = field(default_factory=dict)
    """The answers of forecasts that were made elsewhere."""
    _posed: dict[tuple[pd.Timestamp, str], tuple[Known, list[Posed]]] = field(default_factory=dict)
    _refusals: dict[tuple[pd.Timestamp, str, str], str] = field(default_factory=dict)

    def check(self, origin: pd.Timestamp) -> None:
        """Refuse a question that no target can support at this origin, the one with most data."""
        for target in self.task.targets:
            self.posed(origin, target)
        for text in self.questions:
            reasons = {own: self._refusals.get((origin, own, text)) for own in self.task.targets}
            if all(reasons.values()):
                raise EpiarenaError(f"Cannot answer '{text}'. {reasons[self.task.targets[0]]}")
            for target in filter(reasons.get, reasons):
                log = logging.getLogger("epiarena")
                log.warning("'%s' is not answered for %s. %s", text, target, reasons[target])

    @property
    def passing_paths(self) -> int:
        """How many to draw at an origin whose paths are dropped once they have answered."""
        each = len(self.panel.locations) * len(self.task.targets) * self.task.horizon
        return min(self.task.paths, max(FEWEST_PATHS, PASSING_VALUES // each))

    def posed(self, origin: pd.Timestamp, target: str) -> tuple[Known, list[Posed]]:
        """Without the questions that the history up to this origin cannot support."""
        if (origin, target) not in self._posed:
            history = replace(self.panel, related=()).until(origin)
            found: list[Posed] = []
            known = Known(history, target, self.task.horizon, self.task.as_reported)
            for text, question in self.questions.items():
                try:
                    found += question.pose(known)
                except EpiarenaError as error:
                    self._refusals[origin, target, text] = str(error)
            self._posed[origin, target] = known, found
        return self._posed[origin, target]

    def answer(self, origin: pd.Timestamp, paths: Array) -> list[list[Array]]:
        """From paths by location, target, horizon and path."""
        answers = []
        for column, target in enumerate(self.task.targets):
            known, posed = self.posed(origin, target)
            answers.append([one.answer(known.past, paths[:, column]) for one in posed])
        return answers

    def sheets(self, answers: Mapping[str, Answers]) -> tuple[Sheet, ...]:
        """The answers of these models and of the `rivals`, beside what happened."""
        answers = {**answers, **self.rivals}
        origins = sorted({origin for own in answers.values() for origin in own})
        sheets = []
        for column, target in enumerate(self.task.targets):
            final = self.panel.without_incomplete().counts(target)
            final[:, final.shape[1] - unsettled(self.panel, target) :] = np.nan
            for origin in origins:
                known, posed = self.posed(origin, target)
                past, later = np.hsplit(final, [len(known.history)])
                made = {name: own[origin][column] for name, own in answers.items() if origin in own}
                sheets += [
                    Sheet(
                        *(one.question, one.part, target, origin, one.form, one.outcomes),
                        answers={name: own[at] for name, own in made.items()},
                        happened=one.happened(past, later, self.task.horizon),
                        references=one.references,
                        lines=one.lines if origin == origins[-1] else {},
                        note=one.note,
                    )
                    for at, one in enumerate(posed)
                ]
        return tuple(sheets)

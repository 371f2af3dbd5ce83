"""The interface that every model implements."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np

from epiarena.data.calendar import Calendar
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import CannotForecast, EpiarenaError
from epiarena.forecasters.forecast import LEVELS, Forecast, checked_levels, type_name

Device = Literal["auto", "cpu", "cuda"]
MAX_HORIZON = 730
STALE_DAYS, STALE_DATES = 35, 3


@dataclass(frozen=True)
class Task:
    """What to forecast. `horizon` counts dates: days, weeks or months, as the data have them."""

    targets: Sequence[str]
    horizon: int
    seed: int = 0
    device: Device = "auto"
    levels: Sequence[float] = tuple(LEVELS.tolist())
    """The quantile levels of the result. Models work at the 23 `LEVELS`, which span any others."""
    as_reported: bool = False
    """Whether the reporting layer is to leave reports as they are: no repairs and no nowcast."""
    paths: int = 0
    """How many sample paths each forecast is to have."""

    def __post_init__(self) -> None:
        targets = (self.targets,) if isinstance(self.targets, str) else tuple(self.targets)
        object.__setattr__(self, "targets", tuple(dict.fromkeys(targets)))
        object.__setattr__(self, "levels", checked_levels(self.levels))
        if not targets:
            raise EpiarenaError("There is no target. Name at least one series to forecast.")
        if not 1 <= self.horizon <= MAX_HORIZON:
            raise EpiarenaError(f"The horizon is {self.horizon}. Choose 1 to {MAX_HORIZON}.")
        if not isinstance(self.paths, int | np.integer) or self.paths < 0:
            raise EpiarenaError(f"paths is {self.paths!r}. Give a whole number, such as 1000.")

    def at_standard_levels(self) -> Task:
        return replace(self, levels=LEVELS.tolist())

    def seeded(self, *labels: object) -> Task:
        """The same task with a seed derived from this one and the labels.

        An origin's label is the length of its history, so that no seed depends on the year.
        """
        digest = hashlib.sha256("|".join(map(str, (self.seed, *labels))).encode()).digest()
        return replace(self, seed=int.from_bytes(digest[:4], "big"))


@dataclass(frozen=True)
class Needs:
    """What a model must be given. It is checked before any fit."""

    series: tuple[str, ...] = ()
    population: bool = False
    history: int = 1
    """The least number of observed values of a target."""


@dataclass(frozen=True)
class ReportingSteps:
    """What the reporting layer does for a model, beside the nowcast, counting noise and bounds."""

    cleaned: bool = True
    """Repairs, weekdays and units. A baseline goes without, as it is a rule about the reports."""
    holidays: bool = True
    """What holidays do is taken out and put back, if the reports are cleaned."""
    equal_months: bool = True
    """Flows are scaled to months of 30 days, for a model that does not count days itself."""
    scatter: bool = False
    """The model forecasts each week's mean, so the scatter of days about it is added."""
    related: bool = False
    """The model learns from related panels. It gets each of their series as a panel of its own."""
    versions: bool = False
    """The model reads how the series were revised. The versions stay as they were published."""
    in_cases: bool = True
    """A rate reaches the model as numbers that behave like counts, and not in its own unit."""
    drivers: Literal["moved", "inputs", "untouched"] = "moved"
    """What passes the gate moves the model's forecast, or it becomes the model's `known_ahead`.
    An untouched model sees every series, and its forecast is its own."""
    reads: tuple[str, ...] | Literal["all"] = ()
    """The roles of the second measures that the model reads itself. They must not count twice."""


class Fitted(ABC):
    """A model with its parameters estimated."""

    @abstractmethod
    def predict(self, history: Panel | None = None) -> Forecast:
        """Forecast from the end of the fitted history, or with the same parameters from a newer."""

    @property
    def parameters(self) -> Mapping[str, Mapping[str, float]]:
        """Estimates worth recording, by location; "" holds those that all locations share."""
        return {}


class Forecaster(ABC):
    """A frozen configuration. `fit` returns a separate object and changes nothing here."""

    family: ClassVar[str] = "custom"

    def _reporting_steps(self) -> ReportingSteps:
        # Private, so that it cannot clash with a name in a user's class.
        if type(self).__module__.partition(".")[0] == "epiarena":
            return ReportingSteps()
        # A user's model may hold numbers in the data's unit, such as a threshold or a prior.
        return ReportingSteps(related=True, in_cases=False, drivers="untouched")

    def needs(self, history: Panel, task: Task) -> Needs:
        """The model's requirements for data of this frequency."""
        return Needs()

    @abstractmethod
    def fit(self, history: Panel, task: Task) -> Fitted:
        """Estimate the model from `history`, which ends at the origin."""


def longest_gap(calendar: Calendar) -> int:
    """A series that has been silent for more dates than this is no longer being reported."""
    return max(calendar.steps(STALE_DAYS), STALE_DATES)


def refusals(model: Forecaster, history: Panel, task: Task) -> dict[tuple[str, str], str]:
    """Why the model cannot forecast, for each (location, target) that does not meet its needs."""
    needs = model.needs(history, task)
    if not isinstance(needs, Needs):
        raise EpiarenaError(f"needs returned {type_name(needs)}. Return an epiarena.Needs.")
    for name in needs.series:
        if name not in history.series and history.with_role(name) is None:
            raise CannotForecast(f"It needs a series '{name}'. Add one, or leave the model out.")
    reasons = {}
    stale, unit = longest_gap(history.calendar), history.calendar.unit
    for target in task.targets:
        observed = ~np.isnan(history.counts(target))
        recent = observed[:, -stale - history.incomplete :].sum(axis=1)
        for row, (location, count) in enumerate(
            zip(history.locations, observed.sum(axis=1), strict=True)
        ):
            if needs.population and np.isnan(history.population[row]):
                reasons[location, target] = "It needs the population, which the data do not give."
            elif count < needs.history:
                reasons[location, target] = (
                    f"It needs {needs.history} observed {unit}s of {target} and has "
                    f"{count}. Start from a later origin."
                )
            elif not recent[row]:
                reasons[location, target] = (
                    f"No {target} were reported in the last {stale} {unit}s."
                )
    return reasons


def require_any(reasons: Mapping[tuple[str, str], str], history: Panel, task: Task) -> None:
    """Raise if nothing at all can be forecast."""
    if len(reasons) == len(history.locations) * len(task.targets):
        raise CannotForecast(next(iter(reasons.values())))


def history_to_predict_from(fitted_on: Panel, newer: Panel | None) -> Panel:
    """The panel that `predict` starts from; a newer one must continue the fitted one."""
    if newer is None:
        return fitted_on
    if newer.locations != fitted_on.locations or newer.period != fitted_on.period:
        raise EpiarenaError(
            "The newer history has other locations or another frequency. Fit the model again."
        )
    if newer.dates[-1] < fitted_on.dates[-1]:
        raise EpiarenaError(
            f"The model was fitted to {fitted_on.dates[-1]:%Y-%m-%d}, so it has seen past "
            f"{newer.dates[-1]:%Y-%m-%d}. Fit it again on the shorter history."
        )
    return newer


def no_forecast(history: Panel, task: Task) -> Array:
    return np.full((len(history.locations), len(task.targets), task.horizon, len(LEVELS)), np.nan)

"""The wrapper that chooses among settings of a model, by their errors at earlier origins.

A `Trial` scores one candidate on the history up to a review, and the choice holds until the next
review. Reviews fall at fixed lengths of history, so origins share trials, and a forecast depends
neither on which other origins are run nor on later data.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import CannotForecast
from epiarena.forecasters.base import Fitted, Forecaster, Needs, ReportingSteps, Task, no_forecast
from epiarena.forecasters.forecast import LEVELS, STANDARD_LEVELS, Forecast
from epiarena.forecasters.intervals import outcomes_after
from epiarena.forecasters.reporting.begun import Begun
from epiarena.forecasters.reporting.layer import Wrapper, reported
from epiarena.forecasters.reporting.signals import Prepared
from epiarena.forecasters.returned import checked_fit, checked_forecast, parameters_by_location


@dataclass(frozen=True)
class TuningSettings:
    # The budget of every model. The default settings are one of the candidates.
    candidates: int = 6
    validation_origins: int = 8
    fewest_origins: int = 3

    # A review comes when the history has grown by this share, within these numbers of dates.
    growth: float = 1 / 4
    shortest_stretch: int = 4
    longest_stretch: int = 104
    # The latest share of the history that is held out, up to the longest stretch.
    held_out: float = 1 / 3

    # A candidate's gain, less its standard error, must pass this share of the loss.
    margin: float = 0.02
    # A forecast that only the default could make costs a candidate this many times its loss.
    failure_cost: float = 2.0


TUNING = TuningSettings()
CHOSEN = "tuned."
"""How the name of a recorded option begins."""

Losses = Mapping[str, Mapping[str, float]]
"""By location, then as in "cases.0" for a target's first validation origin."""


@dataclass(frozen=True)
class Candidate:
    settings: Mapping[str, Any]
    """The value of each option that is searched; None if the model is left to decide."""
    model: Forecaster


@dataclass(frozen=True)
class Tuned(Wrapper):
    candidates: tuple[Candidate, ...]
    """The first has the default settings."""
    validation_origins: int = TUNING.validation_origins

    @property
    def default(self) -> Forecaster:
        return self.candidates[0].model

    @property
    def family(self) -> str:  # type: ignore[override]
        return self.default.family

    @property
    def trials(self) -> list["Trial"]:
        return [Trial(reported(own.model), self.validation_origins) for own in self.candidates]

    def with_each(self, change: Callable[[Any], Forecaster]) -> "Tuned":
        """With every candidate's model changed."""
        changed = (replace(own, model=change(own.model)) for own in self.candidates)
        return replace(self, candidates=tuple(changed))

    def needs(self, history: Panel, task: Task) -> Needs:
        return self.default.needs(history, task)

    def chosen(self, losses: Sequence[Losses]) -> "Chosen":
        """From what each of the `trials` found. One that failed found nothing."""
        gains = [(0.0, 0.0), *(_gain(losses[0], own) for own in losses[1:])]
        assured = [TUNING.margin, *(gain - error for gain, error in gains[1:])]
        best = int(np.argmax(assured))
        record = {
            "tuning.candidate": float(best),
            "tuning.gain": gains[best][0],
            "tuning.candidates_scored": float(sum(map(bool, losses))),
        }
        winner = self.candidates[best]
        return Chosen(reported(winner.model), record | _as_numbers(winner.settings))

    def fit(self, history: Panel, task: Task) -> Fitted:
        seen = history.until(last_review(history, history.dates[-1]))
        losses = [_tried(trial, seen, task) for trial in self.trials]
        return self.chosen(losses).fit(history, task)


def last_review(panel: Panel, origin: pd.Timestamp) -> pd.Timestamp:
    """The date, at or before the origin, up to which its candidates are scored."""
    known, length = int(panel.dates.searchsorted(origin, side="right")), 1
    while True:
        stretch = np.clip(length * TUNING.growth, TUNING.shortest_stretch, TUNING.longest_stretch)
        if length + int(stretch) > known:
            return panel.dates[length - 1]
        length += int(stretch)


def validation_positions(length: int, horizon: int, count: int) -> Array:
    """Evenly spread over the held-out dates. The last sees the whole horizon, if there is room."""
    first = length - 1 - min(int(length * TUNING.held_out), TUNING.longest_stretch)
    last = min(max(length - 1 - horizon, first + count - 1), length - 2)
    if last < first:
        return np.empty(0, dtype=int)
    return np.unique(np.linspace(first, last, count).round().astype(int))


@dataclass(frozen=True)
class Trial(Wrapper):
    """One fit of a candidate, at the first validation origin, and its forecasts from each.

    The losses are its parameters, so that a backtest runs and saves a trial as it does any fit.
    """

    model: Forecaster
    validation_origins: int

    def fit(self, history: Panel, task: Task) -> Fitted:
        nothing = Forecast.after(history, task.targets, no_forecast(history, task))
        return _Scored(self.losses(history, replace(task.at_standard_levels(), paths=0)), nothing)

    def losses(self, history: Panel, task: Task) -> Losses:
        positions = validation_positions(len(history), task.horizon, self.validation_origins)
        if len(positions) < TUNING.fewest_origins:
            return {}
        begun = Begun.of(history, task.targets)
        rows = begun.rows(history)
        # Outcomes are nowcast, or late reports would favour whichever candidate forecasts least.
        known = Prepared(
            begun.within(history), task, ReportingSteps(cleaned=False), informed=False
        ).panel
        outcomes = [outcomes_after(known.counts(t), positions, task.horizon) for t in task.targets]
        observed = np.stack(outcomes, axis=1)

        found: dict[str, dict[str, float]] = {}
        fitted = None
        for at, position in enumerate(positions):
            seen = history.until(history.dates[position])
            # A history that is too short at one origin may do at the next.
            with suppress(CannotForecast):
                if fitted is None:
                    fitted = checked_fit(self.model.fit(seen, task))
                    forecast = fitted.predict()
                else:
                    forecast = fitted.predict(seen)
                quantiles = checked_forecast(forecast, seen, task).completed(STANDARD_LEVELS, seen)
                loss = _loss(quantiles[rows], observed[:, :, at])
                for row, column in np.argwhere(np.isfinite(loss)):
                    own = found.setdefault(known.locations[row], {})
                    own[f"{task.targets[column]}.{at}"] = float(loss[row, column])
        return found


@dataclass(frozen=True, eq=False)
class _Scored(Fitted):
    losses: Losses
    nothing: Forecast

    def predict(self, history: Panel | None = None) -> Forecast:
        return self.nothing

    @property
    def parameters(self) -> Losses:
        return self.losses


def _tried(trial: Trial, history: Panel, task: Task) -> Losses:
    """As in a backtest, a candidate that fails is passed over."""
    try:
        return trial.fit(history, task).parameters
    except Exception:
        return {}


def _loss(quantiles: Array, observed: Array) -> Array:
    """The weighted interval score of square roots, averaged over the dates that were observed.

    On the natural scale, the origin nearest to a peak would outweigh the rest.
    """
    errors = np.sqrt(np.maximum(observed, 0))[..., None] - np.sqrt(np.maximum(quantiles, 0))
    scores = 2 * np.maximum(LEVELS * errors, (LEVELS - 1) * errors).mean(axis=-1)
    seen = ~np.isnan(observed)
    return np.where(seen, scores, 0).sum(axis=-1) / np.where(seen.any(-1), seen.sum(-1), np.nan)


def _gain(default: Losses, candidate: Losses) -> tuple[float, float]:
    """The share of the loss that a candidate saves, and its standard error between origins.

    Each series is put on the scale of its own losses, so a large place counts as a small one does.
    """
    rows = [
        (place, *key.rsplit(".", 1), loss, candidate.get(place, {}).get(key, np.nan))
        for place, own in default.items()
        for key, loss in own.items()
    ]
    table = pd.DataFrame(rows, columns=["place", "target", "origin", "default", "candidate"])
    if table["origin"].nunique() < TUNING.fewest_origins:
        return 0.0, 0.0
    rival = table["candidate"].fillna(TUNING.failure_cost * table["default"])
    both = (table["default"] + rival) / 2
    scale = both.groupby([table["place"], table["target"]]).transform("mean")
    # Places move together, so the origins are what repeats.
    saved = ((table["default"] - rival) / scale).fillna(0.0).groupby(table["origin"]).mean()
    return float(saved.mean()), float(saved.sem())


def _as_numbers(settings: Mapping[str, Any]) -> dict[str, float]:
    """Parameters are numbers, so any other value joins the name: "tuned.transform=log" is 1."""
    found = {}
    for option, value in settings.items():
        if isinstance(value, int | float) and not isinstance(value, bool):
            found[CHOSEN + option] = float(value)
        else:
            shown = list(value) if isinstance(value, tuple) else value
            found[f"{CHOSEN}{option}={'default' if value is None else shown}"] = 1.0
    return found


@dataclass(frozen=True)
class Chosen(Wrapper):
    """The candidate that won, with the record of the choice among its parameters."""

    model: Forecaster
    record: Mapping[str, float]

    def fit(self, history: Panel, task: Task) -> Fitted:
        return _ChosenFit(checked_fit(self.model.fit(history, task)), self.record)


@dataclass(frozen=True, eq=False)
class _ChosenFit(Fitted):
    inner: Fitted
    record: Mapping[str, float]

    def predict(self, history: Panel | None = None) -> Forecast:
        return self.inner.predict() if history is None else self.inner.predict(history)

    @property
    def parameters(self) -> Mapping[str, Mapping[str, float]]:
        own = parameters_by_location(self.inner)
        return own | {"": own.get("", {}) | dict(self.record)}

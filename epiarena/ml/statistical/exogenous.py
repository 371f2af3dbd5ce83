"""The inputs of `arx` and `sarimax`. None of them needs a value from after the origin."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from epiarena.data.calendar import YEAR_DAYS
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.covariates import known_values, lags_to_try, leading_series
from epiarena.forecasters.transforms import Transform, fill_gaps, stabilise, trailing_mean
from epiarena.ml.statistical import LINEAR
from epiarena.ml.statistical.arma import aicc


@dataclass(frozen=True)
class Input:
    """One input, which may take several columns."""

    source: Literal["constant", "drift", "annual", "cases", "covariate"]
    series: str = ""
    lag: int = 0

    @property
    def names(self) -> list[str]:
        if self.series:
            return [f"{self.series}.lag{self.lag}"]
        parts = ["sin1", "sin2", "cos1", "cos2"] if self.source == "annual" else ["term"]
        return [f"{self.source}.{part}" for part in parts]

    def columns(self, history: Panel, horizon: int, transform: Transform) -> Array:
        """A row for each date of the history and the horizon."""
        steps = np.arange(len(history) + horizon)
        if self.series:
            known = self._known(history, transform)
            return known[np.clip(steps - self.lag, 0, len(known) - 1), None]
        if self.source == "annual":
            days = history.calendar.dates(history.dates[0], len(steps)).to_julian_date().to_numpy()
            angles = 2 * np.pi * days[:, None] / YEAR_DAYS * np.array([1, 2])
            return np.hstack([np.sin(angles), np.cos(angles)])
        return (steps if self.source == "drift" else np.ones(len(steps)))[:, None].astype(float)

    def variance_ahead(self, history: Panel, horizon: int, transform: Transform) -> Array:
        """The mean squared error, by horizon, that holding the last value has had."""
        squares = np.zeros(horizon)
        if self.series and self.series not in history.known_ahead:
            known = self._known(history, transform)
            for step in range(self.lag, horizon):
                held = min(step - self.lag + 1, len(known) // 2)
                squares[step] = np.mean((known[held:] - known[:-held]) ** 2)
        return squares

    def _known(self, history: Panel, transform: Transform) -> Array:
        values = known_values(history, self.series)
        if self.source != "cases":
            return fill_gaps(values[0])
        weekly = trailing_mean(fill_gaps(history.counts(self.series)[0]), history.calendar.stride)
        return stabilise(np.maximum(weekly, 0.0), transform)


def candidates(history: Panel, target: str, values: Array) -> list[Input]:
    """Every input worth trying for a target that is fitted on these transformed values."""
    found = [Input("drift")] if _is_steady(values) else []
    if len(values) >= 2 * history.calendar.year:
        found.append(Input("annual"))
    if (cases := leading_series(history, target)) and history.kind(cases) != "covariate":
        found += [Input("cases", cases, lag) for lag in LINEAR.case_lags.in_dates(history.calendar)]
    for name, lags in lags_to_try(history, target, LINEAR.covariate_lags).items():
        found += [Input("covariate", name, lag) for lag in lags]
    return found


def _is_steady(values: Array) -> bool:
    """Whether each third of the window rose or fell at much the same pace, unlike a wave."""
    paces = np.array(
        [np.polyfit(range(len(part)), part, 1)[0] for part in np.array_split(values, 3)]
    )
    return bool((np.abs(paces - paces.mean()) < np.abs(paces.mean()) / 4).all())


def least_squares_aicc(outcome: Array, design: Array) -> float:
    errors = outcome - design @ np.linalg.lstsq(design, outcome)[0]
    return aicc(errors @ errors, *design.shape)


def select(outcome: Array, given: Array, blocks: Sequence[Array]) -> list[int]:
    """Which blocks of columns to add to `given`: forward selection by least-squares AICc."""

    def score(chosen: list[int]) -> float:
        return least_squares_aicc(outcome, np.hstack([given, *(blocks[at] for at in chosen)]))

    chosen: list[int] = []
    best = score(chosen)
    while scores := {i: score([*chosen, i]) for i in range(len(blocks)) if i not in chosen}:
        index = min(scores, key=scores.__getitem__)
        if not scores[index] < best - LINEAR.margin:
            break
        chosen, best = [*chosen, index], scores[index]
    return sorted(chosen)

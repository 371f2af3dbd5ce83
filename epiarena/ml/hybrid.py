"""A compartment model whose errors a regression across locations learns to correct."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import InstanceOf

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError
from epiarena.forecasters.base import Forecaster, Task
from epiarena.forecasters.combination import Combination, PastForecasts
from epiarena.forecasters.forecast import MEDIAN
from epiarena.forecasters.reporting.units import Scale
from epiarena.forecasters.transforms import carry_forward, mean_or_zero, trailing_mean
from epiarena.ml.growth import Weekly


@dataclass(frozen=True)
class HybridSettings:
    # Added before taking logs, so that chance in small counts does not pass for growth.
    cushion: float = 10.0
    largest_correction: float = 0.7
    largest_error: float = 1.0
    # A bias that all locations share belongs to one phase of a wave, and reverses with the next. So
    # the inputs that could learn it are scaled down, which penalises them more.
    shared_scale: float = 0.15


HYBRID = HybridSettings()


@dataclass(frozen=True)
class Hybrid(Combination):
    """Its inputs are the growth that the member forecasts, and the growth last observed."""

    members: Mapping[str, InstanceOf[Forecaster]]
    weeks: int = 12
    """Earlier origins to learn from."""
    penalty: float = 0.01
    """The ridge penalty, which pulls toward no correction."""

    family: ClassVar[str] = "hybrid"

    def __post_init__(self) -> None:
        if len(self.members) != 1 or not 1 <= self.weeks <= 520 or self.penalty <= 0:
            raise EpiarenaError("A hybrid needs one member, 1 to 520 weeks and a positive penalty.")

    @property
    def lookback(self) -> int:
        return self.weeks

    def combine(self, history: Panel, task: Task, forecasts: Array, record: PastForecasts) -> Array:
        from sklearn.linear_model import Ridge

        positions = np.append(history.dates.get_indexer(record.origins), len(history) - 1)
        medians = np.concatenate([record.forecasts[0], forecasts])[..., MEDIAN]
        corrected, week = forecasts[0].copy(), history.calendar.stride
        for at, target in enumerate(task.targets):
            levels = carry_forward(trailing_mean(history.counts(target), week))
            case = Scale.of(history, target).per_case(levels)
            levels = Weekly.of(history, target).known(levels / case)
            for start in range(0, task.horizon, week):
                ahead = slice(start, start + week)
                expected = (medians[:, :, at, ahead] / case).mean(axis=-1)
                inputs = _inputs(expected, levels, positions, week)
                outcomes = (record.outcomes[:, :, at, ahead] / case).mean(axis=-1)
                errors = _growth(expected[:-1], outcomes)
                known = ~np.isnan(errors + inputs[:-1].sum(axis=-1))
                if not known.any():
                    continue
                # Locations err together, so each origin counts once; large counts count for more.
                weights = np.where(known, np.sqrt(expected[:-1] + HYBRID.cushion), 0.0)
                weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-9)
                ridge = Ridge(self.penalty * self.weeks, fit_intercept=False)
                capped = np.clip(errors[known], -HYBRID.largest_error, HYBRID.largest_error)
                ridge.fit(inputs[:-1][known], capped, weights[known])
                change = ridge.predict(np.nan_to_num(inputs[-1]))
                change = np.clip(change, -HYBRID.largest_correction, HYBRID.largest_correction)
                corrected[:, at, ahead] *= np.exp(change)[:, None, None]
        return corrected


def _growth(before: Array, after: Array) -> Array:
    return np.log((after + HYBRID.cushion) / (before + HYBRID.cushion))


def _inputs(expected: Array, levels: Array, positions: Array, week: int) -> Array:
    """By origin and location: growth forecast and growth seen, own and across all locations."""
    now, before = (levels[:, np.maximum(positions - lag, 0)].T for lag in (0, week))
    own = np.stack([_growth(now, expected), _growth(before, now)], axis=-1)
    common = mean_or_zero(own, axis=1)[:, None]
    return np.concatenate([HYBRID.shared_scale * own, common - own], axis=-1)

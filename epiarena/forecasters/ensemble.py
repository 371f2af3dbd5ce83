"""A weighted average of several models' quantiles."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, ClassVar, Literal

import numpy as np
from pydantic import Field, InstanceOf, PositiveFloat

from epiarena.data.calendar import Calendar
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError, suggest
from epiarena.forecasters.base import Forecaster, Task
from epiarena.forecasters.combination import Combination, PastForecasts
from epiarena.forecasters.forecast import LEVELS, MEDIAN
from epiarena.forecasters.reporting.units import Scale
from epiarena.forecasters.transforms import mean_or_zero


@dataclass(frozen=True)
class EnsembleSettings:
    memory_weeks: int = 12
    # A member whose losses are 10% lower gets about 1.5 times the weight.
    skill_power: float = 4.0
    # Errors at one origin are much alike, so it takes this many origins to be half believed.
    doubt_origins: float = 3.0
    # A guarded member's quantile is at most this many times the others' average.
    guard: float = 2.0


SETTINGS = EnsembleSettings()
STRETCHES = np.geomspace(0.5, 3.0, 19)


@dataclass(frozen=True)
class Ensemble(Combination):
    members: Mapping[str, InstanceOf[Forecaster]]
    weights: Literal["equal", "skill"] | Mapping[str, PositiveFloat] = "equal"
    """A table gives fixed weights; a member that it does not name has 1."""
    recalibrate: bool = False
    """Whether to stretch the intervals by what would have scored best at earlier origins."""
    average: Literal["median", "mean"] = "median"
    """The mean is that of the square roots."""
    warm_up: Mapping[str, PositiveFloat] = field(default_factory=dict)
    """For a member that has to learn: the weeks or months of data that earn half its weight."""
    checks: Annotated[int, Field(ge=0, le=100)] = 0
    """How many earlier origins, a usual horizon apart, adjust the weights by their errors."""
    guarded: tuple[str, ...] = ()
    """Members whose upper tail can explode. None of their quantiles may pass twice the others'."""
    whole: bool = False
    """Whether to round the quantiles of counts."""

    family: ClassVar[str] = "ensemble"

    def __post_init__(self) -> None:
        if not self.members:
            raise EpiarenaError("The ensemble has no members. Name some under 'members'.")
        named = {*self._fixed_weights, *self.warm_up, *self.guarded}
        for name in named - self.members.keys():
            raise EpiarenaError(
                f"'{name}' has a weight or a guard but is no member. {suggest(name, self.members)}"
            )

    @property
    def _fixed_weights(self) -> Mapping[str, float]:
        return {} if isinstance(self.weights, str) else self.weights

    @property
    def lookback(self) -> int:
        return SETTINGS.memory_weeks if self._is_weekly else self.checks

    @property
    def _is_weekly(self) -> bool:
        return self.recalibrate or self.weights == "skill"

    def spacing(self, calendar: Calendar) -> int:
        return calendar.stride if self._is_weekly else calendar.horizon

    def combine(self, history: Panel, task: Task, forecasts: Array, record: PastForecasts) -> Array:
        combined = np.empty(forecasts.shape[1:])
        steps = max(len(one) / one.calendar.stride for one in (history, *history.related))
        fixed = np.array([self._fixed_weights.get(name, 1.0) for name in self.members])
        fixed = fixed * [steps / (steps + self.warm_up.get(name, 0)) for name in self.members]
        for at, target in enumerate(task.targets):
            past, outcomes = record.forecasts[:, :, :, at], record.outcomes[:, :, at]
            by_skill = self.weights == "skill" or self.checks
            # In cases, so that a place does not decide the weights by the size of its rates.
            case = Scale.of(history, target).per_case(history[target])
            past, outcomes = past / case[..., None], outcomes / case
            weights = fixed * skill_weights(past, outcomes) if by_skill else fixed
            own = self._average(self._guarded(forecasts[:, :, at], weights, case), weights)
            if self.recalibrate:
                own = stretched(own, best_stretch(self._average(past, weights), outcomes))
            is_whole = self.whole and history.measure(target) == "count"
            combined[:, at] = np.round(own) if is_whole else own
        return combined

    def _average(self, values: Array, weights: Array) -> Array:
        return (weighted_median if self.average == "median" else weighted_mean)(values, weights)

    def _guarded(self, values: Array, weights: Array, case: Array) -> Array:
        """Quantiles by member, location, horizon and level. There is room for one `case` more."""
        is_guarded = np.isin(list(self.members), self.guarded)
        if is_guarded.all() or not is_guarded.any():
            return values
        rest = self._average(values[~is_guarded], weights[~is_guarded])
        limit = SETTINGS.guard * rest + case[..., None]
        return np.where(is_guarded[:, None, None, None] & (values > limit), limit, values)


def weighted_mean(values: Array, weights: Array) -> Array:
    """Of the square roots, along the first axis, passing over NaN."""
    total = np.tensordot(weights, ~np.isnan(values), 1)
    roots = np.tensordot(weights, np.sqrt(np.nan_to_num(values)), 1)
    return (roots / np.where(total, total, np.nan)) ** 2


def weighted_median(values: Array, weights: Array) -> Array:
    """Along the first axis, passing over NaN. With equal weights it is the usual median."""
    order = np.argsort(values, axis=0)
    ordered = np.take_along_axis(values, order, axis=0)
    own = np.where(np.isnan(ordered), 0.0, weights[order])
    # Each value stands at the middle of its weight, and the median lies between two of them.
    places = own.cumsum(axis=0) - own / 2 - own.sum(axis=0) / 2
    last = np.maximum(np.count_nonzero(own, axis=0) - 1, 0)
    below = np.clip(np.sum(places <= 0, axis=0) - 1, 0, last)
    pair = np.stack([below, np.minimum(below + 1, last)])
    (low, high), (before, after) = (np.take_along_axis(a, pair, axis=0) for a in (ordered, places))
    share = np.divide(-before, after - before, out=np.zeros(low.shape), where=after > before)
    return low + share * (high - low)


def _losses(quantiles: Array, outcomes: Array) -> Array:
    """Pinball loss on the square-root scale, so that no single large place decides."""
    errors = np.sqrt(outcomes)[..., None] - np.sqrt(quantiles)
    return np.mean(errors * (LEVELS - (errors < 0)), axis=-1)


def _belief(known: Array) -> float:
    origins = known.any(axis=(1, 2)).sum()
    return origins / (origins + SETTINGS.doubt_origins)


def skill_weights(past: Array, outcomes: Array) -> Array:
    """Each member's past loss is set against the members' mean on the forecasts it made."""
    losses = _losses(past, outcomes)
    known = ~np.isnan(losses)
    usual = mean_or_zero(losses, axis=0)
    own, expected = (np.sum(known * np.nan_to_num(x), axis=(1, 2, 3)) for x in (losses, usual))
    tiny = 1e-9 * (expected.max() or 1.0)
    return ((expected + tiny) / (own + tiny)) ** (SETTINGS.skill_power * _belief(known.sum(axis=0)))


def stretched(quantiles: Array, factor: float) -> Array:
    roots = np.sqrt(quantiles)
    middle = roots[..., MEDIAN, None]
    return np.maximum(middle + factor * (roots - middle), 0) ** 2


def best_stretch(past: Array, outcomes: Array) -> float:
    known = ~np.isnan(outcomes + past[..., 0])
    losses = [_losses(stretched(past[known], f), outcomes[known]).sum() for f in STRETCHES]
    return float(STRETCHES[np.argmin(losses)] ** _belief(known)) if np.ptp(losses) else 1.0

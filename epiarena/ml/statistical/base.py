"""What `arx`, `arima` and `sarimax` share: their inputs, and the way from counts to quantiles.

No input needs a value from after the origin.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from scipy.special import stdtrit

from epiarena.data.calendar import YEAR_DAYS, Calendar
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import CannotForecast, EpiarenaError, check_among
from epiarena.forecasters.adapters.local import LocalForecaster
from epiarena.forecasters.base import Needs, ReportingSteps, Task, longest_gap
from epiarena.forecasters.covariates import known_values, leading_series
from epiarena.forecasters.forecast import LEVELS
from epiarena.forecasters.transforms import (
    POWERS,
    Transform,
    ceiling,
    fill_gaps,
    long_gaps,
    restore,
    stabilise,
    trailing_mean,
)
from epiarena.ml.statistical import LINEAR
from epiarena.ml.statistical.arma import Process, Regression, aicc


@dataclass(frozen=True)
class Input:
    """One input, which may take several columns."""

    source: Literal["constant", "drift", "annual", "cases", "covariate"]
    series: str = ""
    lag: int = 0

    @property
    def names(self) -> list[str]:
        if self.series:
            return [f"{self.series}.lag{self.lag}" if self.lag else self.series]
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
        if self.source == "cases":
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
        found += [Input("cases", cases, n * history.calendar.stride) for n in LINEAR.case_lags]
    return found + [Input("covariate", name) for name in history.known_ahead]


def _is_steady(values: Array) -> bool:
    """Whether each third of the window rose or fell at much the same pace, unlike a wave."""
    paces = np.array(
        [np.polyfit(range(len(part)), part, 1)[0] for part in np.array_split(values, 3)]
    )
    return bool((np.abs(paces - paces.mean()) < np.abs(paces.mean()) / 4).all())


def least_squares_aicc(outcome: Array, design: Array) -> float:
    errors = outcome - design @ np.linalg.lstsq(design, outcome)[0]
    return aicc(float(errors @ errors), *design.shape)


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


def known_steps(counts: Array, calendar: Calendar, cycle: int) -> Array:
    """Which steps from one date to the next lie outside long gaps.

    Steps are left out in whole cycles, so that a seasonal lag still finds its weekday.
    """
    unknown = long_gaps(counts, longest_gap(calendar))
    known = np.ones(len(counts) - 1, dtype=bool)
    for before, last in np.flatnonzero(np.diff(unknown)).reshape(-1, 2):
        known[before : before + (last + 1 - before) // cycle * cycle] = False
    return known


def joined(values: Array, steps: Array, differenced: bool) -> Array:
    """With only these steps along the first axis, as if the dates between had not been."""
    if steps.all() or not differenced:
        return values[np.append(steps, True)]
    to_come = np.cumsum(np.diff(values, axis=0)[steps][::-1], axis=0)[::-1]
    return np.concatenate([values[-1] - to_come, values[-1:]])


@dataclass(frozen=True, eq=False)
class LinearFit:
    inputs: Sequence[Input]
    regression: Regression

    @property
    def parameters(self) -> Mapping[str, float]:
        process = self.regression.process
        found: dict[str, float] = dict(process.order._asdict())
        if not process.order.season:
            found = {name: found[name] for name in "pdq"}
        for name, group in zip(process.order.sizes, process.coefficients, strict=True):
            found |= {f"{name}{lag}": value for lag, value in enumerate(group, 1)}
        names = [name for term in self.inputs for name in term.names]
        found |= dict(zip(names, self.regression.slopes, strict=True))
        return found | {"variance": self.regression.variance}


@dataclass(frozen=True, kw_only=True)
class Windowed(LocalForecaster):
    """A model of the latest dates of one series, on a scale that steadies their variance."""

    transform: Transform = "fourth-root"
    window: int = 140
    """How many of the latest dates to fit: days, weeks or months, as the data have them."""

    def __post_init__(self) -> None:
        check_among(self.transform, POWERS, "There is no transform")
        if self.window < self._fewest():
            raise EpiarenaError(f"The window is {self.window}. Choose {self._fewest()} or more.")

    def _fewest(self) -> int:
        """The least number of observed values that the orders can be estimated from."""
        return LINEAR.fewest_dates

    def needs(self, history: Panel, task: Task) -> Needs:
        return Needs(history=self._fewest())

    def _span(self, history: Panel, target: str, counts: Array) -> slice:
        """The window, less the gaps at either end."""
        start = max(len(counts) - self.window, 0)
        observed = start + np.flatnonzero(~np.isnan(counts[start:]))
        if len(observed) < self._fewest():
            raise CannotForecast(
                f"It needs {self._fewest()} usable {history.calendar.unit}s of {target} in the "
                f"last {self.window} and has {len(observed)}. "
                "Use a longer window or a later origin."
            )
        return slice(observed[0], observed[-1] + 1)

    def _restored(self, values: Array, window: Array) -> Array:
        return restore(values, self.transform, ceiling(window))


@dataclass(frozen=True, kw_only=True)
class Statistical(Windowed):
    """A linear model of a transformed series."""

    family: ClassVar[str] = "statistical"
    exogenous: ClassVar[bool] = True

    def _reporting_steps(self) -> ReportingSteps:
        if self.exogenous:
            return ReportingSteps(drivers="inputs", reads=("cases",))
        return ReportingSteps()

    @abstractmethod
    def _regress(
        self, values: Array, inputs: Mapping[Input, Array], calendar: Calendar
    ) -> tuple[list[Input], Regression]:
        """Choose among the inputs, and fit the transformed values."""

    def _joined(self, values: Array, counts: Array, calendar: Calendar) -> Array:
        """Without the long gaps in `counts`."""
        return joined(values, known_steps(counts, calendar, calendar.stride), differenced=True)

    def _response(self, process: Process, effect: Array) -> Array:
        """How the series follows its inputs times their slopes."""
        return effect

    def estimate(self, history: Panel, task: Task) -> LinearFit:
        history, (target,) = self._recent(history), task.targets
        counts = history.counts(target)[0]
        span = self._span(history, target, counts)
        values = fill_gaps(stabilise(counts, self.transform))[span]
        terms = candidates(history, target, values) if self.exogenous else []
        join = partial(self._joined, counts=counts[span], calendar=history.calendar)
        inputs = {term: join(term.columns(history, 0, self.transform)[span]) for term in terms}
        return LinearFit(*self._regress(join(values), inputs, history.calendar))

    def project(self, history: Panel, task: Task, estimate: LinearFit) -> Mapping[str, Array]:
        history, (target,), horizon = self._recent(history), task.targets, task.horizon
        counts = history.counts(target)[0]
        span = self._span(history, target, counts)
        values = fill_gaps(stabilise(counts, self.transform))[span]
        mean, variance = self._extend(history, values, counts[span], span.start, horizon, estimate)
        spread = np.sqrt(variance)[:, None] * stdtrit(LINEAR.degrees_of_freedom, LEVELS)
        return {target: self._restored(mean[:, None] + spread, counts[span])}

    def _extend(
        self,
        history: Panel,
        values: Array,
        counts: Array,
        start: int,
        horizon: int,
        estimate: LinearFit,
    ) -> tuple[Array, Array]:
        """The mean and variance by horizon of `values`, which may stop short of the origin."""
        process, slopes = estimate.regression.process, iter(estimate.regression.slopes)
        effect, input_variance = np.zeros(len(history) + horizon), np.zeros(horizon)
        for term in estimate.inputs:
            own = np.array([next(slopes) for _ in term.names])
            effect += term.columns(history, horizon, self.transform) @ own
            input_variance += own[0] ** 2 * term.variance_ahead(history, horizon, self.transform)
        effect, seen = self._response(process, effect[start:]), len(values)
        errors = self._joined(values - effect[:seen], counts, history.calendar)
        gaps = np.flatnonzero(long_gaps(counts, longest_gap(history.calendar)))
        if len(gaps) and not process.order.season:  # a trend from before a long gap is spent
            errors = errors[-max(seen - gaps[-1] - 1, process.order.d) :]
        mean, variance = process.forecast(errors, len(effect) - seen)
        variance = estimate.regression.variance * variance[-horizon:] + input_variance
        return mean[-horizon:] + effect[-horizon:], variance

    def _recent(self, history: Panel) -> Panel:
        count = self.window + LINEAR.lead_in * history.calendar.stride
        return history if len(history) <= count else history.between(history.dates[-count])

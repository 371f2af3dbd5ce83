"""ETS, ARIMA, SARIMAX and Theta of statsmodels, each with the library's own intervals."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.entrants.peers import PEERS
from epiarena.entrants.peers.libraries import class_of, keywords_of
from epiarena.entrants.peers.local import Given, LocalPeer
from epiarena.errors import CannotForecast, check_among
from epiarena.forecasters.base import ReportingSteps, Task
from epiarena.forecasters.forecast import LEVELS, NORMAL_SCORES
from epiarena.ml.statistical import LINEAR
from epiarena.ml.statistical.forecasters import NO_SEASON, SARIMAX

TRENDS: tuple[dict[str, Any], ...] = ({}, {"trend": "add", "damped_trend": True}, {"trend": "add"})


@dataclass(frozen=True, kw_only=True)
class _StatsModel(LocalPeer):
    def build(self, season: int = 1) -> Any:
        """A model takes its series at once, so here one stands in while the options are checked."""
        for key in self.arguments:  # Some constructors pass over what they do not know.
            check_among(key, sorted(self._options()), "There is no option")
        return self._model(1.0 + np.arange(self.window), LINEAR.longest_season, {})

    def _options(self) -> set[str]:
        return keywords_of(class_of(self.name)) - {"self", "endog", "exog", "kwargs"}

    def _for_season(self, season: int) -> dict[str, Any]:
        return {}

    def _model(self, values: Array, season: int, chosen: Mapping[str, Any]) -> Any:
        return class_of(self.name)(pd.Series(values), **{**chosen, **self._arguments(season)})

    def _fit(self, model: Any) -> Any:
        return model.fit(disp=False)

    def _best(self, given: Given, choices: Iterable[Mapping[str, Any]]) -> Any:
        """The fit with the lowest AICc. A choice that cannot be fitted is passed over."""
        fits, failure = [], None
        for chosen in choices:
            try:
                fits.append(self._fit(self._model(given.values, given.season, chosen)))
            except (ValueError, IndexError) as error:
                failure = error
        if not fits:
            raise CannotForecast(f"statsmodels could not fit it: {failure}")
        return min(fits, key=_aicc)


def _aicc(fit: Any) -> float:
    """A search that breaks down can end with a likelihood of exactly 1, and would then win."""
    return fit.aicc if np.isfinite(fit.aicc) and fit.llf else np.inf


def _normal(mean: Any, deviation: Any) -> Array:
    return np.asarray(mean)[:, None] + np.asarray(deviation)[:, None] * NORMAL_SCORES


@dataclass(frozen=True, kw_only=True)
class StatsModelsETS(_StatsModel):
    def _for_season(self, season: int) -> dict[str, Any]:
        return {"seasonal_periods": season} if self.arguments.get("seasonal") else {}

    def _model(self, values: Array, season: int, chosen: Mapping[str, Any]) -> Any:
        if self.arguments.get("damped_trend"):
            chosen = {"trend": "add", **chosen}
        return super()._model(values, season, chosen)

    def _forecast(self, given: Given) -> Array:
        is_given = {"trend", "damped_trend"} & self.arguments.keys()
        fit = self._best(given, [{}] if is_given else TRENDS)
        if "M" in fit.short_name:  # A multiplicative part leaves no formula for the intervals.
            errors = np.random.default_rng(given.task.seed).normal(
                size=(given.steps, PEERS.samples)
            )
            drawn = fit.simulate(given.steps, "end", PEERS.samples, errors * np.sqrt(fit.mse))
            return np.quantile(drawn, LEVELS, axis=1).T
        found = fit.get_prediction(len(given.values), len(given.values) + given.steps - 1)
        return _normal(found.predicted_mean, np.sqrt(found.forecast_variance))


@dataclass(frozen=True, kw_only=True)
class StatsModelsTheta(_StatsModel):
    def _for_season(self, season: int) -> dict[str, Any]:
        period = self.arguments.get("period", season)
        return {"period": period, "deseasonalize": period > 1, "method": "additive"}

    def _forecast(self, given: Given) -> Array:
        fit = self._model(given.values, given.season, {}).fit()
        # The intervals are normal, so one of them gives all.
        lower, upper = fit.prediction_intervals(given.steps, alpha=2 * LEVELS[0]).to_numpy().T
        return _normal((lower + upper) / 2, (upper - lower) / 2 / NORMAL_SCORES[-1])


@dataclass(frozen=True, kw_only=True)
class StatsModelsARIMA(_StatsModel):
    """It chooses among the orders of our `arima`, and with a season, those of our `sarimax`."""

    def _fit(self, model: Any) -> Any:
        return model.fit(cov_type="none")

    def _forecast(self, given: Given) -> Array:
        past, ahead = np.split(given.inputs, [len(given.values)])
        inputs = {"exog": past} if past.size else {}
        orders = [self.arguments["order"]] if "order" in self.arguments else LINEAR.orders
        fit = self._best(given, [inputs | {"order": order} for order in orders])
        if given.season > 1 and "seasonal_order" not in self.arguments:
            chosen = inputs | {"order": fit.model.order}
            parts = [
                chosen | {"seasonal_order": (*p, given.season)} for p in LINEAR.seasonal_orders
            ]
            with suppress(CannotForecast):
                fit = min(fit, self._best(given, parts), key=_aicc)
        found = fit.get_forecast(given.steps, exog=ahead if past.size else None)
        return _normal(found.predicted_mean, found.se_mean)


@dataclass(frozen=True, kw_only=True)
class StatsModelsSARIMAX(StatsModelsARIMA):
    def _fit(self, model: Any) -> Any:
        return model.fit(cov_type="none", disp=False)

    def _model(self, values: Array, season: int, chosen: Mapping[str, Any]) -> Any:
        model = super()._model(values, season, chosen)
        if model.k_diff + model.k_seasonal_diff:
            return model
        # Without differences the series needs a mean, which only the class ARIMA adds unasked.
        return super()._model(values, season, {"trend": "c", **chosen})

    def _reporting_steps(self) -> ReportingSteps:
        return SARIMAX()._reporting_steps()

    def _inputs(self, history: Panel, task: Task) -> Array:
        """The lagged cases and covariates that our `sarimax` would keep."""
        columns = [super()._inputs(history, task)]
        if len(history.series) > 1 or history.known_ahead:
            with suppress(CannotForecast):
                ours = SARIMAX((1, 1, 2), NO_SEASON, transform=self.transform)
                kept = [term for term in ours.estimate(history, task).inputs if term.series]
                columns += [term.columns(history, task.horizon, self.transform) for term in kept]
        return np.hstack(columns)


ADAPTERS = {
    "ETS": StatsModelsETS,
    "ARIMA": StatsModelsARIMA,
    "SARIMAX": StatsModelsSARIMAX,
    "Theta": StatsModelsTheta,
}

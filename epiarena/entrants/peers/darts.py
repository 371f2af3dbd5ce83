"""The models of Darts: of one series, and global ones, which get the inputs of our networks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.entrants.peers import PEERS
from epiarena.entrants.peers.libraries import Peer, class_of, keywords_of, quiet
from epiarena.entrants.peers.local import Given, LocalPeer
from epiarena.entrants.peers.setups import SHARED
from epiarena.entrants.peers.statsforecast import quantiles_of, season_length
from epiarena.forecasters.base import Task
from epiarena.forecasters.forecast import LEVELS, NORMAL_SCORES
from epiarena.ml.growth import continued
from epiarena.ml.neural import NEURAL
from epiarena.ml.neural.device import resolve_device
from epiarena.ml.neural.forecasters import LSTM, OnGrowth
from epiarena.ml.neural.windows import CONTEXT, Examples

TREES = ("CatBoostModel", "LightGBMModel", "RandomForest", "RandomForestModel", "XGBModel")


@dataclass(frozen=True, kw_only=True)
class DartsLocal(LocalPeer):
    def _for_season(self, season: int) -> dict[str, Any]:
        from darts.utils.utils import SeasonalityMode

        # A multiplicative season cannot hold a zero, and the scale has made it additive anyway.
        is_seasonal = season > 1 or self.arguments.keys() & {
            "seasonal_periods",
            "seasonality_period",
        }
        mode = SeasonalityMode.ADDITIVE if is_seasonal else SeasonalityMode.NONE
        match self._model_name:
            case "ExponentialSmoothing":
                return {"seasonal": mode, "seasonal_periods": season}
            case "Theta" | "FourTheta":
                return {"season_mode": mode, "seasonality_period": season}
            case "NaiveSeasonal":
                return {"K": season}
        return season_length(self._model_name, season) if self._model_name in SHARED else {}

    def _arguments(self, season: int) -> dict[str, Any]:
        arguments = super()._arguments(season)
        if self._model_name == "ARIMA" and "p" in self.arguments:
            arguments["q"] = self.arguments.get("q", 0)  # The order is then the user's.
        if "min_train_length" in keywords_of(class_of(self.name)):  # It is up to 30 otherwise.
            arguments.setdefault("min_train_length", self._fewest())
        return arguments

    def _own_paths(self, task: Task) -> int:
        # Most of the others sample each date on its own, which makes no path.
        return min(task.paths, PEERS.samples) if self._model_name == "ExponentialSmoothing" else 0

    def _forecast(self, given: Given) -> Array:
        from darts import TimeSeries

        model, steps, task = self.build(given.season), given.steps, given.task
        if self._model_name in (*SHARED, "Croston"):
            # Darts would only draw samples from the quantiles of statsforecast's model inside.
            return quantiles_of(model.model, given)
        model.fit(TimeSeries.from_values(given.values))
        if not model.supports_probabilistic_prediction:
            return model.predict(steps).values()
        if self._model_name == "ARIMA":
            # Darts' samples of it lack the first step's error. The model inside has exact ones.
            exact = model.model.get_forecast(steps)
            return exact.predicted_mean[:, None] + exact.se_mean[:, None] * NORMAL_SCORES
        samples = model.predict(steps, num_samples=PEERS.samples, random_state=task.seed)
        return _columns(samples.all_values()[:, 0], self._own_paths(task))


@dataclass(frozen=True, kw_only=True)
class DartsGlobal(Peer, OnGrowth):
    @property
    def family(self) -> str:  # type: ignore[override]
        if self._model_name in TREES:
            return "trees"
        return (
            "neural" if "input_chunk_length" in keywords_of(class_of(self.name)) else "statistical"
        )

    def build(self, seed: int = 0, device: str = "cpu") -> Any:
        kind = class_of(self.name)
        keywords = keywords_of(kind)
        ours: dict[str, Any] = {"input_chunk_length": LSTM.lookback, "lags": LSTM.lookback}
        ours |= {"output_chunk_length": 1, "likelihood": "quantile", "random_state": seed}
        ours = {key: value for key, value in ours.items() if key in keywords}
        arguments = {**self._set_up.arguments, **self.arguments}
        if "input_chunk_length" in keywords:
            ours |= self._for_pytorch(seed, device)
            trainer = arguments.pop("pl_trainer_kwargs", {})
            ours["pl_trainer_kwargs"] |= trainer
        return kind(**ours | arguments)

    def _for_pytorch(self, seed: int, device: str) -> dict[str, Any]:
        """The batch and rate of our networks, and about as many updates."""
        from darts.utils.likelihood_models import LaplaceLikelihood

        trainer: dict[str, Any] = {"accelerator": resolve_device(device), "devices": 1}
        trainer |= {"enable_progress_bar": False, "enable_model_summary": False}
        ours: dict[str, Any] = {
            "pl_trainer_kwargs": trainer,
            "likelihood": LaplaceLikelihood(),
            "random_state": seed,
            "batch_size": NEURAL.batch,
            "optimizer_kwargs": {"lr": NEURAL.learning_rate},
        }
        if "n_epochs" not in self.arguments:  # An epoch's cost would grow with the panel.
            ours["n_epochs"], trainer["max_steps"] = PEERS.updates, PEERS.updates
        if self.name == "darts:RNNModel":
            ours["training_length"] = self.arguments.get("input_chunk_length", LSTM.lookback) + 4
        return ours

    def _lookback(self) -> int:
        with quiet():
            return -self.build().extreme_lags[0]

    def learn(self, history: Panel, task: Task) -> "_GlobalFit":
        windows = self._windows(history, task)
        related = self._related(history, windows)
        weeks = windows.weeks_to_learn(task.horizon)
        earlier, later = windows.split()

        def fitted(examples: Examples) -> Any:
            return _fitted(self.build(task.seed, task.device), [examples, *related])

        with quiet():
            model = fitted(windows.examples(0, later.stop))
            if model.supports_probabilistic_prediction:
                return _GlobalFit(model, weeks, task.seed)
            # Errors on dates that a model has learned would be too small.
            inputs, outcomes = later.draw(
                NEURAL.validation_windows, weeks, np.random.default_rng(task.seed)
            )
            errors = outcomes - _samples(fitted(earlier), inputs, weeks, task.seed)[..., 0]
        errors = errors[:, ~np.isnan(errors).all(axis=0)]
        spread = np.nanquantile(np.vstack([errors, -errors]), LEVELS, axis=0).T
        return _GlobalFit(model, weeks, task.seed, continued(spread, weeks))


@dataclass(frozen=True, eq=False)
class _GlobalFit:
    model: Any
    weeks: int
    seed: int
    spread: Array | None = None
    """Quantiles of held-out errors by week and level, for a model that gives only points."""

    def growth(self, inputs: Array, paths: int) -> Array:
        """By window, week ahead, and level or path."""
        with quiet():
            samples = _samples(self.model, inputs, self.weeks, self.seed)
        if self.spread is not None:
            return samples + self.spread
        return _columns(samples, paths)


def _columns(samples: Array, paths: int) -> Array:
    """Along the last axis: the quantiles of all the samples, and then up to so many of them."""
    quantiles = np.moveaxis(np.quantile(samples, LEVELS, axis=-1), 0, -1)
    return np.concatenate([quantiles, samples[..., :paths]], axis=-1)


def _fitted(model: Any, parts: Sequence[Examples]) -> Any:
    """Fit to each weekday's series of weekly growth, and to its mirror image."""
    from darts import TimeSeries

    series, weights = [], []
    for part in parts:
        windows, week = part.windows, part.windows.target.week
        chances = np.zeros(windows.logs.shape, dtype=np.float32)
        chances[part.rows, part.ends + week] = part.chances * len(part.rows)
        for row, day in np.ndindex(len(chances), week):
            rates = NEURAL.gain * windows.features[row, day : part.stop : week, : windows.rates]
            weight = chances[row, day : part.stop : week, None]
            if weight.any():
                # As for our networks, there is no growth before the history starts.
                lacking = model.min_train_series_length - len(rates)
                before = ((max(windows.lookback, lacking), 0), (0, 0))
                series += [TimeSeries.from_values(np.pad(sign * rates, before)) for sign in (1, -1)]
                weights += [TimeSeries.from_values(np.pad(weight, before))] * 2
    if model.supports_sample_weight:
        return model.fit(series, sample_weight=weights)
    return model.fit(series)


def _samples(model: Any, inputs: Array, weeks: int, seed: int) -> Array:
    """The target's log growth by window, week and sample."""
    from darts import TimeSeries
    from darts.models import SKLearnModel

    series = [TimeSeries.from_values(NEURAL.gain * window[:, :-CONTEXT]) for window in inputs]
    count = PEERS.samples if model.supports_probabilistic_prediction else 1
    if isinstance(model, SKLearnModel):
        # Given a seed, it starts from it again at every step, so a sample would repeat one shock.
        # It draws from numpy's global generator, which it sets in any case.
        np.random.seed(seed)  # noqa: NPY002
        found = model.predict(weeks, series, num_samples=count, random_state=np.random)
    else:
        found = model.predict(weeks, series, num_samples=count, random_state=seed)
    growth = np.array([one.all_values()[:, 0] for one in found], dtype=float) / NEURAL.gain
    return growth.cumsum(axis=1)

"""The models of Darts that learn across locations, from the inputs that our networks get."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.entrants.peers.base import Peer
from epiarena.entrants.peers.darts_local import SAMPLES
from epiarena.entrants.peers.libraries import class_of, keywords_of, quiet
from epiarena.forecasters.base import Task
from epiarena.forecasters.forecast import LEVELS
from epiarena.ml.neural.device import resolve_device
from epiarena.ml.neural.forecasters import LSTM, OnGrowth
from epiarena.ml.neural.weekly import continued
from epiarena.ml.neural.windows import CONTEXT, GAIN, Examples

LOOKBACK = LSTM.lookback
UPDATES = 75
HELD_OUT_WINDOWS = 512


@dataclass(frozen=True, kw_only=True)
class DartsGlobal(Peer, OnGrowth):
    def build(self, seed: int = 0, device: str = "cpu") -> Any:
        kind = class_of(self.name)
        keywords = keywords_of(kind)
        ours: dict[str, Any] = {"input_chunk_length": LOOKBACK, "lags": LOOKBACK}
        ours |= {"output_chunk_length": 1, "likelihood": "quantile", "random_state": seed}
        ours = {key: value for key, value in ours.items() if key in keywords}
        arguments = dict(self.arguments)
        if "input_chunk_length" in keywords:
            ours |= self._for_pytorch(seed, device)
            trainer = arguments.pop("pl_trainer_kwargs", {})
            ours["pl_trainer_kwargs"] |= trainer
        return kind(**ours | arguments)

    def _for_pytorch(self, seed: int, device: str) -> dict[str, Any]:
        """The batch and rate of our networks, and about as many updates."""
        from darts.utils.likelihood_models import LaplaceLikelihood

        from epiarena.ml.neural.training import BATCH, LEARNING_RATE

        trainer: dict[str, Any] = {"accelerator": resolve_device(device), "devices": 1}
        trainer |= {"enable_progress_bar": False, "enable_model_summary": False}
        ours: dict[str, Any] = {"pl_trainer_kwargs": trainer}
        if self.name.startswith("darts:GlobalNaive"):
            return ours
        ours |= {"likelihood": LaplaceLikelihood(), "random_state": seed, "batch_size": BATCH}
        if "n_epochs" not in self.arguments:  # An epoch's cost would grow with the panel.
            ours["n_epochs"], trainer["max_steps"] = UPDATES, UPDATES
        if self.name.endswith("RNNModel"):
            ours |= {"model": "LSTM", "hidden_dim": LSTM.hidden}
            ours["optimizer_kwargs"] = {"lr": LEARNING_RATE}
        if self.name == "darts:RNNModel":
            ours["training_length"] = self.arguments.get("input_chunk_length", LOOKBACK) + 4
        return ours

    def _lookback(self) -> int:
        with quiet():
            return -self.build().extreme_lags[0]

    def learn(self, history: Panel, task: Task) -> "Learned":
        windows = self._windows(history, task)
        related = self._related(history, windows)
        weeks = windows.weeks_to_learn(task.horizon)
        earlier, later = windows.split()

        def fitted(examples: Examples) -> Any:
            return _fitted(self.build(task.seed, task.device), [examples, *related])

        with quiet():
            model = fitted(windows.examples(0, later.stop))
            if model.supports_probabilistic_prediction:
                return Learned(model, weeks, task.seed)
            # Errors on dates that a model has learned would be too small.
            inputs, outcomes = later.draw(HELD_OUT_WINDOWS, weeks, np.random.default_rng(task.seed))
            errors = outcomes - _samples(fitted(earlier), inputs, weeks, task.seed)[..., 0]
        errors = errors[:, ~np.isnan(errors).all(axis=0)]
        spread = np.nanquantile(np.vstack([errors, -errors]), LEVELS, axis=0).T
        return Learned(model, weeks, task.seed, continued(spread[None], weeks)[0])


@dataclass(frozen=True, eq=False)
class Learned:
    model: Any
    weeks: int
    seed: int
    spread: Array | None = None
    """Quantiles of held-out errors by week and level, for a model that gives only points."""

    def paths(self, inputs: Array, weeks: int) -> Array:
        """Log growth by window, week and level, for at least `weeks` weeks."""
        with quiet():
            samples = _samples(self.model, inputs, self.weeks, self.seed)
        if self.spread is not None:
            return continued(samples + self.spread, weeks)
        return continued(np.moveaxis(np.quantile(samples, LEVELS, axis=-1), 0, -1), weeks)


def _fitted(model: Any, parts: Sequence[Examples]) -> Any:
    """Fit to each weekday's series of weekly growth, and to its mirror image."""
    from darts import TimeSeries

    series, weights = [], []
    for part in parts:
        windows, week = part.windows, part.windows.target.week
        chances = np.zeros(windows.logs.shape, dtype=np.float32)
        chances[part.rows, part.ends + week] = part.chances * len(part.rows)
        for row, day in np.ndindex(len(chances), week):
            rates = GAIN * windows.features[row, day : part.stop : week, : windows.rates]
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

    series = [TimeSeries.from_values(GAIN * window[:, :-CONTEXT]) for window in inputs]
    count = SAMPLES if model.supports_probabilistic_prediction else 1
    found = model.predict(weeks, series, num_samples=count, random_state=seed)
    growth = np.array([one.all_values()[:, 0] for one in found], dtype=float) / GAIN
    return growth.cumsum(axis=1)

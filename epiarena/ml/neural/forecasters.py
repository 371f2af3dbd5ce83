"""The neural forecasters. Nothing here imports PyTorch until a model is fitted."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError
from epiarena.forecasters.adapters.pooled import PooledForecaster
from epiarena.forecasters.base import ReportingSteps, Task, no_forecast
from epiarena.forecasters.covariates import leading_series
from epiarena.forecasters.forecast import LEVELS, STANDARD_LEVELS, Forecast
from epiarena.forecasters.paths import from_quantiles
from epiarena.ml.neural.device import resolve_device
from epiarena.ml.neural.windows import Examples, Windows

if TYPE_CHECKING:
    from epiarena.ml.neural.training import Trained

LARGEST = {"hidden": 1024, "lookback": 104, "epochs": 10_000}


class OnGrowth(PooledForecaster):
    """A model of `Windows`. What it learns has `growth`, as `Trained` does."""

    def _reporting_steps(self) -> ReportingSteps:
        return ReportingSteps(scatter=True, related=True, reads=("cases",))

    @abstractmethod
    def _lookback(self) -> int:
        """The weeks in a window."""

    def project(self, history: Panel, task: Task, learned: Any) -> Array | Forecast:
        windows = self._windows(history, task)
        series, rows = windows.target, windows.target.reporting
        if not len(rows):
            return no_forecast(history, task)[:, 0]
        growth = learned.growth(windows.inputs(rows, series.ends[rows]), task.paths)
        counts = np.full((len(history.locations), 1, task.horizon, growth.shape[-1]), np.nan)
        for row, own in zip(rows.tolist(), growth, strict=True):
            counts[row, 0] = series.on_dates(row, own, task.horizon, windows.usual.logs[row])
        values, samples = np.split(counts, [len(LEVELS)], axis=-1)
        # Between two weeks, samples spread less than the quantiles do. So they give only the order.
        rng = np.random.default_rng(task.seed)
        paths = from_quantiles(values, STANDARD_LEVELS, samples, rng) if samples.size else None
        return Forecast.after(history, task.targets, values, paths=paths)

    def _windows(self, history: Panel, task: Task) -> Windows:
        (target,) = task.targets
        leading = leading_series(history, target)
        names = (target, leading) if leading else (target,)
        ahead = task.horizon + 2 * history.calendar.stride
        return Windows.of(history, names, self._lookback(), ahead)

    def _related(self, history: Panel, like: Windows) -> list[Examples]:
        others = (Windows.of(one, tuple(one.series), like.lookback) for one in history.related)
        examples = (other.like(like).examples(0, other.logs.shape[1]) for other in others)
        return [own for own in examples if len(own.rows)]


@dataclass(frozen=True)
class _Neural(OnGrowth):
    """A network per target, shared by all locations, that takes a step a week or a month."""

    family: ClassVar[str] = "neural"
    recursive: ClassVar[bool]

    hidden: int = 16
    """Units in each LSTM."""
    lookback: int = 6
    """Weeks that the network reads, on daily data too; on monthly data, months."""
    epochs: int = 30
    """The most epochs before early stopping ends the search."""

    def __post_init__(self) -> None:
        for name, largest in LARGEST.items():
            value = getattr(self, name)
            if not isinstance(value, int | np.integer) or not 1 <= value <= largest:
                raise EpiarenaError(
                    f"The option '{name}' is {value!r}. Choose a whole number from 1 to {largest}."
                )

    def _lookback(self) -> int:
        return self.lookback

    def learn(self, history: Panel, task: Task) -> Trained:
        from epiarena.ml.neural.training import build, train

        windows = self._windows(history, task)
        network = build(self.recursive, windows.rates, int(self.hidden), task.seed)
        network = network.to(resolve_device(task.device))
        related = self._related(history, windows)
        weeks = windows.weeks_to_learn(task.horizon)
        return train(network, windows, weeks, self.epochs, task.seed, related)


@dataclass(frozen=True)
class LSTM(_Neural):
    """A recursive LSTM: it forecasts one week and feeds that back to forecast the next."""

    recursive: ClassVar[bool] = True


@dataclass(frozen=True)
class Seq2Seq(_Neural):
    """An encoder-decoder: one LSTM reads the past weeks and another writes the coming ones."""

    recursive: ClassVar[bool] = False

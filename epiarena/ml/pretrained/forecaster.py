"""The pretrained network as a forecaster. Nothing here imports PyTorch until it is fitted."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.adapters.pooled import PooledForecaster
from epiarena.forecasters.base import Needs, ReportingSteps, Task, no_forecast
from epiarena.forecasters.forecast import NORMAL_SCORES
from epiarena.ml.neural.device import resolve_device
from epiarena.ml.neural.weekly import Weekly, continued
from epiarena.ml.pretrained.histories import histories_of
from epiarena.ml.pretrained.inputs import AHEAD, FEWEST_STEPS

if TYPE_CHECKING:
    from epiarena.ml.pretrained.tuning import Tuned

WEIGHTS = Path(__file__).with_name("weights.npz")
# In logs a week: a doubling in about three days.
FASTEST = 1.5


@dataclass(frozen=True)
class Pretrained(PooledForecaster):
    """A network that has learned from simulated epidemics how real ones may go on."""

    tune: bool = True
    """Whether to train further on the history and on related data, where that helps."""
    weights: str | Path | None = None
    """A file from `epiarena pretrain`, in place of the one that is shipped."""

    family: ClassVar[str] = "neural"

    def _reporting_steps(self) -> ReportingSteps:
        return ReportingSteps(scatter=True, related=self.tune)

    def needs(self, history: Panel, task: Task) -> Needs:
        return Needs(history=FEWEST_STEPS)

    def learn(self, history: Panel, task: Task) -> Tuned:
        from epiarena.ml.neural.training import one_thread
        from epiarena.ml.pretrained.network import load
        from epiarena.ml.pretrained.tuning import Tuned, tune

        network = load(Path(self.weights or WEIGHTS)).to(resolve_device(task.device))
        if not self.tune:
            return Tuned(network)
        related = [histories_of(one, name) for one in history.related for name in one.series]
        with one_thread():
            return tune(network, histories_of(history, task.targets[0]), related, task.seed)

    def project(self, history: Panel, task: Task, learned: Tuned) -> Array:
        from epiarena.ml.neural.training import one_thread

        series, values = Weekly.of(history, task.targets[0]), no_forecast(history, task)[:, 0]
        lasts, seen = series.last_observed(), ~np.isnan(series.counts).all(axis=1)
        for last in np.unique(lasts[seen]).tolist():
            histories, end = (
                histories_of(history, task.targets[0], last),
                np.array([last // series.week]),
            )
            rows = np.flatnonzero(seen & (lasts == last))
            with one_thread():
                logs = learned.quantiles(histories.inputs(end)[0, rows, 0])
            logs += histories.levels(end)[0, rows, :, None]
            if series.width > 1:
                logs = _without_rebound(logs, histories.target.counts[0, rows, -1])
            # From the logs of a week's total to growth in the logs of its mean.
            means = np.log1p(np.expm1(np.maximum(logs, 0)) / series.width)
            growth = means - series.logs()[rows, last, None, None]
            weeks = (len(history) - last + task.horizon) // series.week + 2
            for row, path in zip(rows.tolist(), continued(growth, weeks), strict=True):
                values[row] = series.quantiles(row, path, task.horizon)
        return values


def _without_rebound(logs: Array, last: Array) -> Array:
    """The network takes a sudden low week for a backlog, but daily reports are already repaired."""
    highest = np.log1p(last)[:, None] + FASTEST * np.arange(1, AHEAD + 1)
    return np.minimum(logs, highest[..., None] + NORMAL_SCORES.clip(0))

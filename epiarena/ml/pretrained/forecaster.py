"""The pretrained network as a forecaster. Nothing here imports PyTorch until it is fitted."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from epiarena.data.calendar import MONTHLY, YEAR_DAYS
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.adapters.pooled import PooledForecaster
from epiarena.forecasters.base import Needs, ReportingSteps, Task, no_forecast
from epiarena.forecasters.covariates import leading_series
from epiarena.forecasters.forecast import NORMAL_SCORES
from epiarena.ml.growth import Weekly
from epiarena.ml.neural.device import one_thread, resolve_device
from epiarena.ml.pretrained import PRETRAINED
from epiarena.ml.pretrained.inputs import AHEAD, FEWEST_STEPS, Histories, Stepped

if TYPE_CHECKING:
    from epiarena.ml.pretrained.tuning import Tuned

WEIGHTS = Path(__file__).with_name("weights.npz")


@dataclass(frozen=True)
class Pretrained(PooledForecaster):
    """A network that has learned from simulated epidemics how real ones may go on."""

    tune: bool = True
    """Whether to train further on the history and on related data, where that helps."""
    weights: str | Path | None = None
    """A file from `epiarena pretrain`, in place of the one that is shipped."""

    family: ClassVar[str] = "neural"

    def _reporting_steps(self) -> ReportingSteps:
        return ReportingSteps(scatter=True, related=self.tune, reads="all")

    def needs(self, history: Panel, task: Task) -> Needs:
        return Needs(history=FEWEST_STEPS)

    def learn(self, history: Panel, task: Task) -> Tuned:
        from epiarena.ml.pretrained.network import load
        from epiarena.ml.pretrained.tuning import Tuned, tune

        network = load(Path(self.weights or WEIGHTS)).to(resolve_device(task.device))
        if not self.tune:
            return Tuned(network)
        related = [histories_of(one, name) for one in history.related for name in one.series]
        with one_thread():
            return tune(network, histories_of(history, task.targets[0]), related, task.seed)

    def project(self, history: Panel, task: Task, learned: Tuned) -> Array:
        (target,), values = task.targets, no_forecast(history, task)[:, 0]
        series = Weekly.of(history, target, PRETRAINED.growth)
        now, reporting = series.logs(), series.reporting
        limits = series.most_growth(now, AHEAD)[..., None]
        for last in np.unique(series.ends[reporting]).tolist():
            rows = reporting[series.ends[reporting] == last]
            histories, end = histories_of(history, target, last), np.array([last // series.week])
            with one_thread():
                logs = learned.quantiles(histories.inputs(end)[0, rows, 0])
            logs += histories.levels(end)[0, rows, :, None]
            latest = np.log1p(histories.target.counts[0, rows, -1, None, None])
            logs = np.minimum(logs, latest + limits[rows] + NORMAL_SCORES.clip(0))
            # From the logs of a week's total to growth in the logs of its mean.
            means = np.log1p(np.expm1(np.maximum(logs, 0)) / series.width)
            for row, own in zip(rows.tolist(), means, strict=True):
                values[row] = series.on_dates(row, own - now[row, last], task.horizon)
        return values


def histories_of(history: Panel, target: str, last: int | None = None) -> Histories:
    """A real panel in the network's steps, of which the last ends at the position `last`."""
    stride, last = history.calendar.stride, len(history) - 1 if last is None else last
    kept = np.arange(last % stride, last + 1, stride)

    def stepped(name: str) -> Stepped:
        series = Weekly.of(history, name)
        spans = (None, PRETRAINED.growth.fresh_days) if series.width > 1 else (None,)
        return Stepped(*(series.width * series.means(span)[None, :, kept] for span in spans))

    leading = leading_series(history, target)
    return Histories(
        stepped(target),
        MONTHLY.year if history.calendar == MONTHLY else YEAR_DAYS / 7,
        stepped(leading) if leading else None,
        history.dates.day_of_year.to_numpy()[kept] / YEAR_DAYS,
    )

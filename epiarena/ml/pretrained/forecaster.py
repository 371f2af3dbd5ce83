"""The pretrained network as a forecaster. Nothing here imports PyTorch until it is fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal

import numpy as np
from scipy.interpolate import make_interp_spline

from epiarena.data.calendar import MONTHLY, YEAR_DAYS
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.adapters.pooled import PooledForecaster
from epiarena.forecasters.base import Needs, ReportingSteps, Task, no_forecast
from epiarena.forecasters.covariates import leading_series, second_signals
from epiarena.forecasters.forecast import NORMAL_SCORES
from epiarena.forecasters.reporting.nowcast import revision_scatter
from epiarena.ml.growth import Weekly
from epiarena.ml.neural.device import one_thread, resolve_device
from epiarena.ml.pretrained import PRETRAINED
from epiarena.ml.pretrained.inputs import FEWEST_STEPS, NEAR, Histories, Stepped, without_years
from epiarena.ml.pretrained.years import STEPS

if TYPE_CHECKING:
    from epiarena.ml.pretrained.tuning import Tuned

WEIGHTS = Path(__file__).with_name("weights.npz")


@dataclass(frozen=True)
class Pretrained(PooledForecaster):
    """A network that has learned from simulated epidemics how real ones may go on."""

    tune: bool | Literal["related"] = "related"
    """Whether to train further at each origin: on related data alone, or on the history too."""
    weights: str | Path | None = None
    """A file from `epiarena pretrain`, in place of the one that is shipped."""

    family: ClassVar[str] = "neural"

    def _reporting_steps(self) -> ReportingSteps:
        return ReportingSteps(scatter=True, related=bool(self.tune), versions=True, reads="all")

    def needs(self, history: Panel, task: Task) -> Needs:
        return Needs(history=FEWEST_STEPS)

    def learn(self, history: Panel, task: Task) -> Tuned:
        from epiarena.ml.pretrained.network import load
        from epiarena.ml.pretrained.tuning import Tuned, tune

        network = load(Path(self.weights or WEIGHTS)).to(resolve_device(task.device))
        if not self.tune or (self.tune == "related" and not history.related):
            return Tuned(network)
        related = [histories_of(one, name) for one in history.related for name in one.series]
        own = histories_of(history, task.targets[0], _second(history, task.targets[0]))
        with one_thread():
            return tune(network, own, related, task.seed, on_own=self.tune is True)

    def project(self, history: Panel, task: Task, learned: Tuned) -> Array:
        (target,), values = task.targets, no_forecast(history, task)[:, 0]
        series = Weekly.of(history, target, PRETRAINED.growth)
        now, reporting = series.logs(), series.reporting
        is_first_format = learned.start.is_first_format
        second = leading_series(history, target) if is_first_format else _second(history, target)
        for last in np.unique(series.ends[reporting]).tolist():
            rows = reporting[series.ends[reporting] == last]
            histories = histories_of(history, target, second, last)
            end, chosen = np.array([last // series.week]), np.isin(range(len(now)), rows)
            with one_thread():
                logs = _hedged(learned, histories, end, chosen[None, :, None])
            steps = histories.steps_ahead[: NEAR if is_first_format else None]
            between = make_interp_spline(steps, logs[:, : len(steps)], k=1, axis=1)
            logs = between(np.arange(1, steps[-1] + 1))
            limits = _most_growth(series, last, steps[-1])[..., None]
            logs += histories.levels(end)[0, rows, :, None]
            if not is_first_format:
                logs = _restrained(logs, histories.target.counts[0, rows], histories.year)
            latest = np.log1p(histories.target.counts[0, rows, -1, None, None])
            logs = np.minimum(logs, latest + limits[rows] + NORMAL_SCORES.clip(0))
            # From the logs of a week's total to growth in the logs of its mean.
            means = np.log1p(np.expm1(np.maximum(logs, 0)) / series.width)
            for row, own in zip(rows.tolist(), means, strict=True):
                values[row] = series.on_dates(row, own - now[row, last], task.horizon)
        return values


def _most_growth(series: Weekly, last: int, weeks: int) -> Array:
    logs = series.logs()
    limits = series.most_growth(logs, weeks)
    if series.width > 1:
        limits[logs[:, last] == 0] = PRETRAINED.rise_from_none * np.arange(1, weeks + 1)
    return limits


def _hedged(learned: Tuned, histories: Histories, end: Array, chosen: Array) -> Array:
    """Mixed with what it says without past years, and without the second series.

    Both are surer guides in a simulation than in life.
    """
    inputs = histories.inputs(end, chosen)
    logs = learned.quantiles(inputs)
    if learned.start.is_first_format:
        return logs
    years = histories.target.counts.shape[-1] / histories.year
    blind = PRETRAINED.without_years / (1 + years / 2) / (1 + (STEPS[:, None] / NEAR) ** 2)
    mixed = logs + blind * (learned.quantiles(without_years(inputs)) - logs)
    if histories.leading:
        alone = replace(histories, leading=None).inputs(end, chosen)
        mixed += PRETRAINED.without_second * (learned.quantiles(alone) - logs)
    return mixed


def _restrained(logs: Array, counts: Array, year: float) -> Array:
    """Growth slows above a record, the more so the more years that record rests on."""
    record = np.log1p(np.nanmax(counts, axis=1))[:, None, None]
    years = np.sum(~np.isnan(counts), axis=1)[:, None, None] / year
    power = years / (years + PRETRAINED.record_years)
    return np.minimum(logs, record) + np.log1p(power * np.maximum(logs - record, 0)) / power


def _second(history: Panel, target: str) -> str | None:
    """Cases, which lead other series. Or else the signal that has moved most like the target."""
    names, stride = second_signals(history, target), history.calendar.stride
    if (leading := leading_series(history, target)) or not names:
        return leading

    def growth(name: str) -> Array:
        logs = Weekly.of(history, name).logs()[:, ::-stride]
        return np.nan_to_num(logs[:, :-2] - logs[:, 2:]).ravel()

    own = growth(target)
    likeness = [own @ other / (np.linalg.norm(other) + 1e-9) for other in map(growth, names)]
    return names[int(np.argmax(likeness))]


def histories_of(
    history: Panel, target: str, second: str | None = None, last: int | None = None
) -> Histories:
    """A real panel in the network's steps, of which the last ends at the position `last`."""
    stride, last = history.calendar.stride, len(history) - 1 if last is None else last
    kept = np.arange(last % stride, last + 1, stride)

    def stepped(name: str) -> Stepped:
        series = Weekly.of(history, name)
        spans = (None, PRETRAINED.growth.fresh_days) if series.width > 1 else (None,)
        return Stepped(*(series.width * series.means(span)[None, :, kept] for span in spans))

    doubt = revision_scatter(history, target)
    return Histories(
        stepped(target),
        MONTHLY.year if history.calendar == MONTHLY else YEAR_DAYS / 7,
        stepped(second) if second else None,
        history.dates.day_of_year.to_numpy()[kept] / YEAR_DAYS,
        leads=second == leading_series(history, target),
        doubt=None if doubt is None else doubt[None],
    )

"""`endemic-epidemic`: a fit to the latest years, and forecasts by simulating from it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.adapters.pooled import PooledForecaster
from epiarena.forecasters.base import Needs, Task, longest_gap
from epiarena.forecasters.forecast import LEVELS, Forecast
from epiarena.forecasters.transforms import ceiling, last_observed
from epiarena.ml.endemic_epidemic import HHH4
from epiarena.ml.endemic_epidemic.model import DISPERSION, OTHERS, design, levels, offsets, rates
from epiarena.ml.endemic_epidemic.selection import Selected, select


@dataclass(frozen=True)
class EndemicEpidemic(PooledForecaster):
    """One fit to all locations, with its lags and terms chosen by BIC."""

    window: Annotated[int, Field(gt=HHH4.fewest_pairs)] | None = None
    """How many of the latest dates to fit; by default, ten years."""
    harmonics: Annotated[int, Field(ge=0, le=12)] | None = None
    """Yearly harmonics in the endemic and own rates; by default, each is chosen."""
    coupling: bool = True
    """Whether other places' counts may be used."""

    family: ClassVar[str] = "statistical"

    def needs(self, history: Panel, task: Task) -> Needs:
        # A place that has only begun to report borrows the others' rates.
        return Needs(history=1)

    def learn(self, history: Panel, task: Task) -> Selected:
        first = max(len(history) - (self.window or HHH4.years * history.calendar.year), 0)
        recent = history.between(history.dates[first])
        return select(recent, task.targets[0], self.harmonics, self.coupling)

    def project(self, history: Panel, task: Task, learned: Selected) -> Forecast:
        shape = (len(history.locations), 1, task.horizon)
        values = np.empty((*shape, len(LEVELS)))
        paths = np.empty((*shape, min(task.paths, HHH4.paths)))
        for ahead, drawn in enumerate(_simulated(history, task, learned)):
            values[:, 0, ahead] = np.quantile(drawn, LEVELS, axis=1).T
            paths[:, 0, ahead] = drawn[:, : paths.shape[-1]]
        return Forecast.after(history, task.targets, values, paths=paths if task.paths else None)


def _simulated(history: Panel, task: Task, fit: Selected) -> Iterator[Array]:
    """Counts by place and path, a date at a time. Each path draws its own coefficients."""
    rng, counts = np.random.default_rng(task.seed), history.counts(task.targets[0])
    gap = longest_gap(history.calendar) + history.incomplete
    known = levels(counts, fit.decay, gap)
    # Dates missing at the end are simulated too, from each place's last report.
    last = last_observed(counts)
    last[np.isnan(known[:, -1])] = len(history) - 1
    steps = np.arange(last.min() + 1, len(history) + task.horizon)

    parts = np.array([term.part for term in fit.terms])
    rows = design(fit.terms, fit.basis, history, steps)
    errors = np.linalg.cholesky(fit.covariance) @ rng.standard_normal((len(parts), HHH4.paths))
    highest = ceiling(counts)
    level = np.repeat(known[:, last.min(), None], HHH4.paths, axis=1)
    for at, step in enumerate(steps):
        expected = rates(fit.coefficients, parts, rows[..., at])[..., None]
        means = expected[:DISPERSION] * offsets(level, fit.basis.sizes)
        means[OTHERS] *= OTHERS in parts
        mean = _with_errors(means, rows[..., at], parts, errors)
        dispersion = expected[DISPERSION]
        drawn = rng.poisson(rng.gamma(1 / dispersion, dispersion * np.minimum(mean, highest)))
        level = fit.decay * level + (1 - fit.decay) * drawn
        if step < len(history):
            level[step <= last] = known[step <= last, step, None]
        else:
            yield drawn


def _with_errors(means: Array, rows: Array, parts: Array, errors: Array) -> Array:
    """The sum of the parts, moved to first order in its log by each path's coefficients."""
    total = means.sum(axis=0)
    change = sum(
        m * (rows[parts == part].T @ errors[parts == part]) for part, m in enumerate(means)
    )
    return total * np.exp(np.clip(change / total, -HHH4.largest_log_error, HHH4.largest_log_error))

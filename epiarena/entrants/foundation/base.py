"""The set-up that every foundation model gets: its scale, its context, its tails and its limit."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import torch
from pydantic import PositiveInt

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.adapters.pooled import PooledForecaster
from epiarena.forecasters.base import Task, no_forecast, refusals
from epiarena.forecasters.forecast import STANDARD_LEVELS, Forecast, extrapolated
from epiarena.forecasters.transforms import (
    POWERS,
    Transform,
    ceiling,
    last_observed,
    restore,
    stabilise,
    values_at,
)
from epiarena.ml.neural.device import one_thread, resolve_device

BATCH = 100
"""The most series in one pass. Chronos-2's authors advise about this many to a group."""


@dataclass(frozen=True, eq=False)
class Request:
    """One origin's series, by location and date. They are transformed, and NaN where unknown."""

    targets: Array
    steps: int
    covariates: Mapping[str, Array]
    """Each runs on for `steps` dates past the targets."""


@dataclass(frozen=True, kw_only=True)
class FoundationModel(PooledForecaster):
    """Nothing is fitted. A call to the network holds one origin's series and no others."""

    family: ClassVar[str] = "foundation"
    distribution: ClassVar[str]
    """The library's name on the package index."""

    checkpoint: str
    """A name on Hugging Face, or a folder's full path."""
    revision: str
    version: str
    """The library's. A run records it, and reuses no forecast made with another."""
    transform: Transform = "fourth-root"
    context: PositiveInt = 320
    """How many of the latest dates the network reads."""
    restrained: bool = True
    """Whether, above the highest value that it read, the way back to counts is a straight line."""

    @staticmethod
    @abstractmethod
    def accepts(config: Mapping[str, Any]) -> bool:
        """Whether a checkpoint with this config.json is of a kind that it can run."""

    @abstractmethod
    def _quantiles(self, request: Request, device: str) -> tuple[Array, list[float]]:
        """By location, step and level; and those levels."""

    def _covariates(self, history: Panel, target: str) -> dict[str, Array]:
        """By location and date, from the history's start for as long as they are known."""
        return {}

    def _reads_places_together(self) -> bool:
        return False

    def learn(self, history: Panel, task: Task) -> None:
        return None

    def project(self, history: Panel, task: Task, learned: None) -> Forecast:
        (target,) = task.targets
        refused = refusals(self, history, task)
        rows = np.flatnonzero([(place, target) not in refused for place in history.locations])
        if not rows.size:
            return Forecast.after(history, task.targets, no_forecast(history, task), refused)
        counts = history.counts(target)[rows]

        # Dates missing at the end are forecast too. Places read together must stay in step.
        ends = last_observed(counts)
        if self._reads_places_together():
            ends = np.full_like(ends, ends.max())
        late = len(history) - 1 - ends
        steps = int(late.max()) + task.horizon
        length = min(self.context, int((ends - np.argmax(~np.isnan(counts), axis=1)).max()) + 1)
        dates = ends[:, None] + np.arange(1 - length, steps + 1)

        seen = _each_at(counts, dates[:, :length])
        covariates = {
            name: values
            for name, known in self._covariates(history, target).items()
            if not np.isnan(values := _each_at(known[rows], dates))[:, :length].all()
        }
        request = Request(stabilise(seen, self.transform), steps, covariates)
        with one_thread(), torch.random.fork_rng(devices=[]):
            quantiles, own_levels = self._quantiles(request, resolve_device(task.device))

        # The levels that it lacks are added on its own scale, where errors are nearest to normal.
        levels = sorted({*own_levels, *STANDARD_LEVELS})
        quantiles = extrapolated(np.sort(quantiles.astype(float), axis=-1), own_levels, levels)
        values = np.full((len(history.locations), 1, task.horizon, len(levels)), np.nan)
        for row, own, skipped, recent in zip(rows, quantiles, late, seen, strict=True):
            ahead = own[skipped : skipped + task.horizon]
            values[row, 0] = self._restored(ahead, recent)
        unseen = f"No {target} were reported within its context. Raise 'context'."
        for row in rows[np.isnan(seen).all(axis=1)]:
            refused[history.locations[row], target] = unseen
        return Forecast.after(history, task.targets, values, refused, levels)

    def _restored(self, values: Array, seen: Array) -> Array:
        """At a record the networks run on steeply, and the inverse transform compounds that."""
        if not self.restrained:
            return restore(values, self.transform, ceiling(seen))
        record = np.nanmax(seen, initial=0)
        slope = (1 + record) ** (1 - POWERS[self.transform])
        beyond = np.maximum(values - stabilise(record, self.transform), 0)
        return np.minimum(restore(values, self.transform, record) + slope * beyond, ceiling(seen))


def _each_at(values: Array, positions: Array) -> Array:
    """Each row at its own positions; NaN at those outside it."""
    return np.array([values_at(row, own) for row, own in zip(values, positions, strict=True)])

"""Amazon's Chronos-2, which reads places and covariates together, and Chronos-Bolt."""

import json
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np
import torch
from chronos import Chronos2Model, Chronos2Pipeline, ChronosBoltPipeline
from chronos.chronos_bolt import ChronosBoltModelForForecasting
from transformers.utils import logging as transformers_logging

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.entrants.foundation.base import BATCH, FoundationModel, Request
from epiarena.entrants.foundation.weights import CONFIG, folder_of
from epiarena.errors import EpiarenaError
from epiarena.forecasters.base import ReportingSteps
from epiarena.forecasters.covariates import known_values
from epiarena.forecasters.transforms import stabilise

KIND = "chronos_pipeline_class"
KINDS: dict[str, tuple[Any, Any]] = {
    "Chronos2Pipeline": (Chronos2Pipeline, Chronos2Model),
    "ChronosBoltPipeline": (ChronosBoltPipeline, ChronosBoltModelForForecasting),
}


@dataclass(frozen=True, kw_only=True)
class Chronos(FoundationModel):
    distribution: ClassVar[str] = "chronos-forecasting"

    def _pipeline(self, device: str) -> Any:
        return _loaded(self.checkpoint, self.revision, device)


@dataclass(frozen=True, kw_only=True)
class ChronosBolt(Chronos):
    """It reads each series alone."""

    @staticmethod
    def accepts(config: Mapping[str, Any]) -> bool:
        return config.get(KIND) == "ChronosBoltPipeline"

    def _quantiles(self, request: Request, device: str) -> tuple[Array, list[float]]:
        pipeline = self._pipeline(device)
        batches = torch.tensor(request.targets, dtype=torch.float32).split(BATCH)
        with _past_its_horizon():
            found = [pipeline.predict(batch, request.steps) for batch in batches]
        return torch.cat(found).numpy().swapaxes(1, 2), list(pipeline.quantiles)


@dataclass(frozen=True, kw_only=True)
class Chronos2(Chronos):
    covariates: bool = True
    """Whether it reads the other measures, and the weather and calendars that pass the gate."""
    cross_learning: bool = True
    """Whether a place's forecast draws on the other places."""

    @staticmethod
    def accepts(config: Mapping[str, Any]) -> bool:
        return config.get(KIND) == "Chronos2Pipeline"

    def _reporting_steps(self) -> ReportingSteps:
        return ReportingSteps(drivers="inputs" if self.covariates else "untouched", reads="all")

    def _reads_places_together(self) -> bool:
        return self.cross_learning

    def _covariates(self, history: Panel, target: str) -> dict[str, Array]:
        def scaled(name: str) -> Array:
            if name in history.known_ahead or history.kind(name) == "covariate":
                return known_values(history, name)
            return stabilise(history.counts(name), self.transform)

        if not self.covariates:
            return {}
        names = sorted({*history.series, *history.known_ahead} - {target})
        return {name: scaled(name) for name in names if known_values(history, name).size}

    def _quantiles(self, request: Request, device: str) -> tuple[Array, list[float]]:
        pipeline, steps, covariates = self._pipeline(device), request.steps, request.covariates
        # A covariate whose future is all NaN is, to the network, one known only in the past.
        inputs = [
            {
                "target": target,
                "past_covariates": {name: own[row, :-steps] for name, own in covariates.items()},
                "future_covariates": {name: own[row, -steps:] for name, own in covariates.items()},
            }
            for row, target in enumerate(request.targets)
        ]
        # Groups of equal size, so that the last places are not left with few to learn from.
        series = len(inputs) * (1 + len(covariates))
        size = int(np.ceil(series / np.ceil(series / BATCH)))
        with _past_its_horizon():
            found = pipeline.predict(inputs, steps, size, cross_learning=self.cross_learning)
        return torch.cat(found).numpy().swapaxes(1, 2), list(pipeline.quantiles)


MODELS = (Chronos2, ChronosBolt)
SUPPORTED = "Chronos-2 or Chronos-Bolt"


@cache
def _loaded(checkpoint: str, revision: str, device: str) -> Any:
    folder = folder_of(checkpoint, revision)
    pipeline, kind = KINDS[json.loads((folder / CONFIG).read_bytes())[KIND]]
    with _without_progress():
        network, report = kind.from_pretrained(
            folder, dtype=torch.float32, use_safetensors=True, output_loading_info=True
        )
    if missing := sorted(report["missing_keys"]):  # The library would leave them random.
        raise EpiarenaError(f"{checkpoint} lacks weights, such as {missing[0]}. Save it again.")
    return pipeline(network.to(device).eval())


@contextmanager
def _without_progress() -> Iterator[None]:
    """Each worker would draw a bar of its own over the run's."""
    was_shown = transformers_logging.is_progress_bar_enabled()
    transformers_logging.disable_progress_bar()
    try:
        yield
    finally:
        if was_shown:
            transformers_logging.enable_progress_bar()


@contextmanager
def _past_its_horizon() -> Iterator[None]:
    """There the library feeds the network its own quantiles, and warns at every call."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "We recommend keeping prediction length")
        yield

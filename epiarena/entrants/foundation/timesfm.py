"""Google's TimesFM 2.5, which reads each series alone."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from math import ceil
from typing import Any, ClassVar

import numpy as np
import torch
from safetensors.torch import load_file
from timesfm import ForecastConfig, TimesFM_2p5_200M_torch

from epiarena.data.types import Array
from epiarena.entrants.foundation.base import BATCH, FoundationModel, Request
from epiarena.entrants.foundation.weights import WEIGHTS, folder_of


@dataclass(frozen=True, kw_only=True)
class TimesFM(FoundationModel):
    distribution: ClassVar[str] = "timesfm"

    flip_invariance: bool = True
    """Whether it also forecasts each series upside down, and averages. That doubles the time."""

    @staticmethod
    def accepts(config: Mapping[str, Any]) -> bool:
        # Only 2.5 has a head for quantiles. The library's own `save_pretrained` records no type.
        if "model_type" in config:
            return config["model_type"] == "timesfm" and "quantile_horizon_length" in config
        return "torch_compile" in config

    def _quantiles(self, request: Request, device: str) -> tuple[Array, list[float]]:
        model = _loaded(self.checkpoint, self.revision, device)
        batches = np.array_split(request.targets, ceil(len(request.targets) / BATCH))
        found = [self._batch(model, batch, request.steps) for batch in batches]
        return np.concatenate(found), list(model.model.config.quantiles)

    def _batch(self, model: Any, series: Array, steps: int) -> Array:
        sizes = model.model.config
        horizon = _rounded_up(steps, sizes.output_patch_len)
        context = _rounded_up(series.shape[1], sizes.input_patch_len)
        # The library pads every call to these sizes, so they are the batch's own. Setting them
        # compiles nothing. The switches are those of the model's card.
        settings = ForecastConfig(
            max_context=min(context, sizes.context_limit - horizon),
            max_horizon=horizon,
            per_core_batch_size=len(series),
            normalize_inputs=True,
            use_continuous_quantile_head=True,
            force_flip_invariance=self.flip_invariance,
            fix_quantile_crossing=True,
            infer_is_positive=False,  # The floor of zero comes after the tails have been added.
        )
        model.compile(settings)
        # It drops the missing dates at a series' start, and draws a line across the others.
        _, found = model.forecast(steps, list(series))
        return found[..., 1:]  # The first column is the mean.


MODELS = (TimesFM,)
SUPPORTED = "TimesFM 2.5 for PyTorch"


def _rounded_up(length: int, patch: int) -> int:
    return ceil(length / patch) * patch


@cache
def _loaded(checkpoint: str, revision: str, device: str) -> Any:
    # The library's own loader draws random weights first, and takes a GPU even if told not to.
    with torch.device("meta"):
        model = TimesFM_2p5_200M_torch(torch_compile=False)
    network = model.model
    network.load_state_dict(load_file(folder_of(checkpoint, revision) / WEIGHTS), assign=True)
    network.to(device, torch.float32).eval()
    network.device, network.device_count = torch.device(device), 1
    return model

"""The models of statsforecast."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiarena.data.types import Array
from epiarena.entrants.peers.libraries import class_of, keywords_of
from epiarena.entrants.peers.local import LocalPeer
from epiarena.forecasters.base import Task
from epiarena.forecasters.forecast import LEVELS, MEDIAN

# The central intervals, in percent, whose ends are our levels. The widest is first.
COVERAGES = [round(100 - 200 * level) for level in LEVELS[:MEDIAN].tolist()]


@dataclass(frozen=True, kw_only=True)
class StatsForecast(LocalPeer):
    """All of them fit one series at a time."""

    def _set_up(self, season: int, length: int) -> dict[str, Any]:
        if "season_length" not in keywords_of(class_of(self.name)):
            return {}
        # Repeating a season takes one of them, and estimating it two.
        needed = season if self._model_name == "SeasonalNaive" else 2 * season
        return {"season_length": season if length >= needed else 1}

    def _forecast(self, model: Any, values: Array, steps: int, task: Task) -> Array:
        if self._model_name == "ARIMA" and "method" not in self.arguments:
            # Its default method fails on some series that the next can fit.
            for following in ("ML", "CSS"):
                with suppress(ValueError, RuntimeError):
                    return _quantiles(model, values, steps)
                model.method = following
        return _quantiles(model, values, steps)


def _quantiles(model: Any, values: Array, steps: int) -> Array:
    try:
        found = model.forecast(values, steps, level=COVERAGES)
    except Exception as error:
        # A model with no intervals of its own asks for this argument, in a bare Exception.
        if "prediction_intervals" not in str(error):
            raise
        return model.forecast(values, steps)["mean"][:, None]
    names = [*(f"lo-{c}" for c in COVERAGES), "mean", *(f"hi-{c}" for c in COVERAGES[::-1])]
    return np.column_stack([found[name] for name in names])

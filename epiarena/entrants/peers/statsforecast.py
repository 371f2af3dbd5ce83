"""The models of statsforecast."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from epiarena.data.types import Array
from epiarena.entrants.peers.libraries import class_of, keywords_of
from epiarena.entrants.peers.local import Given, LocalPeer
from epiarena.forecasters.forecast import LEVELS, MEDIAN

# The central intervals, in percent, whose ends are our levels. The widest is first.
COVERAGES = [round(100 - 200 * level) for level in LEVELS[:MEDIAN].tolist()]


@dataclass(frozen=True, kw_only=True)
class StatsForecast(LocalPeer):
    """All of them fit one series at a time."""

    def _for_season(self, season: int) -> dict[str, Any]:
        if "season_length" not in keywords_of(class_of(self.name)):
            return {}
        return season_length(self._model_name, season)

    def _forecast(self, given: Given) -> Array:
        model = self.build(given.season)
        if self._arguments(given.season).get("season_length") == 1:
            # These two insist on a season. Without one, each is the model of its trend.
            if self._model_name == "HoltWinters":
                model.model = model.model[:2] + "N"
            elif self._model_name == "MSTL":
                model = model.trend_forecaster
        if self._model_name in ("ARIMA", "AutoRegressive") and "method" not in self.arguments:
            # The default method fails on some series that the next can fit.
            for following in ("ML", "CSS"):
                with suppress(ValueError, RuntimeError):
                    return quantiles_of(model, given)
                model.method = following
        return quantiles_of(model, given)


def season_length(model_name: str, season: int) -> dict[str, Any]:
    return {"season_length": None if season == 1 and "MFLES" in model_name else season}


def quantiles_of(model: Any, given: Given) -> Array:
    if type(model).__name__ == "AutoCES":  # Its intervals hold one step's error at any horizon.
        return _points(model, given)
    try:
        found = model.forecast(given.values, given.steps, level=COVERAGES)
    except Exception as error:
        # A model with no intervals of its own asks for this argument, in a bare Exception.
        if "prediction_intervals" not in str(error):
            raise
        return _points(model, given)
    names = [*(f"lo-{c}" for c in COVERAGES), "mean", *(f"hi-{c}" for c in COVERAGES[::-1])]
    return np.column_stack([found[name] for name in names])


def _points(model: Any, given: Given) -> Array:
    return model.forecast(given.values, given.steps)["mean"][:, None]

"""The models of Darts that fit one series at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from epiarena.data.types import Array
from epiarena.entrants.peers.local import LocalPeer
from epiarena.forecasters.forecast import LEVELS, NORMAL_SCORES

SAMPLES = 500


@dataclass(frozen=True, kw_only=True)
class DartsLocal(LocalPeer):
    def _set_up(self, season: int, length: int) -> dict[str, Any]:
        from darts.utils.utils import SeasonalityMode

        # A multiplicative season cannot hold a zero, and the scale has made it additive anyway.
        seasonal = length >= 2 * season > 2
        mode = SeasonalityMode.ADDITIVE if seasonal else SeasonalityMode.NONE
        period = season if seasonal else 1
        match self._model_name:
            case "ExponentialSmoothing":
                return {"seasonal": mode, "seasonal_periods": period, "damped": True}
            case "Theta" | "FourTheta":
                return {"season_mode": mode, "seasonality_period": period}
            case "NaiveSeasonal":
                return {"K": season if length >= season else 1}
            case "AutoARIMA" | "AutoCES" | "AutoETS" | "AutoTBATS" | "AutoTheta" | "TBATS":
                return {"season_length": period}
        return {}

    def _forecast(self, model: Any, values: Array, steps: int, seed: int) -> Array:
        from darts import TimeSeries

        model.fit(TimeSeries.from_values(values))
        if not model.supports_probabilistic_prediction:
            return model.predict(steps).values()
        if self._model_name == "ARIMA":
            # Darts' samples of it lack the first step's error. The model inside has exact ones.
            exact = model.model.get_forecast(steps)
            return exact.predicted_mean[:, None] + exact.se_mean[:, None] * NORMAL_SCORES
        samples = model.predict(steps, num_samples=SAMPLES, random_state=seed).all_values()
        return np.quantile(samples[:, 0], LEVELS, axis=1).T

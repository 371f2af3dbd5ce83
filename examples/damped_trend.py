"""A forecaster of your own.

epiarena compare examples/outbreak.csv --target deaths --models examples/damped_trend.py:DampedTrend
"""

from dataclasses import dataclass

import numpy as np

from epiarena import SeriesForecaster


@dataclass(frozen=True)
class DampedTrend(SeriesForecaster):
    """The last week's growth carries on, and fades."""

    damping: float = 0.9

    def forecast(self, values: np.ndarray, horizon: int) -> np.ndarray:
        now, before = values[-7:].mean() + 1, values[-14:-7].mean() + 1
        steps = np.cumsum(self.damping ** np.arange(horizon))
        return now * (now / before) ** (steps / 7) - 1

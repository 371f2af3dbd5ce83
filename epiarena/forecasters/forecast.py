"""What every model returns: quantiles by location, target and horizon."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import ndtri

from epiarena.data.panel import Array, Panel
from epiarena.errors import EpiarenaError

LEVELS: Array = np.round([0.01, 0.025, *np.arange(0.05, 0.96, 0.05), 0.975, 0.99], 3)
"""The 23 quantile levels of the public forecast hubs."""
LEVELS.flags.writeable = False
MEDIAN = 11
NORMAL_SCORES: Array = ndtri(LEVELS)


def level_index(level: float) -> int:
    return int(np.flatnonzero(np.isclose(LEVELS, level))[0])


@dataclass(frozen=True, eq=False)
class Forecast:
    """Quantiles for the dates after `origin`; NaN where the model failed."""

    origin: pd.Timestamp
    dates: pd.DatetimeIndex
    locations: tuple[str, ...]
    targets: tuple[str, ...]
    values: Array
    """Indexed by location, target, horizon and level."""
    failures: Mapping[tuple[str, str], str] = field(default_factory=dict)
    """The reason for each (location, target) without a forecast."""

    @classmethod
    def after(
        cls,
        history: Panel,
        targets: Sequence[str],
        values: Array,
        failures: Mapping[tuple[str, str], str] | None = None,
    ) -> "Forecast":
        """The forecast that follows `history`.

        Quantiles are sorted and floored at zero. A series with a value that is not finite
        becomes a failure.
        """
        values = np.asarray(values, dtype=float)
        shape = (len(history.locations), len(targets), len(LEVELS))
        if values.ndim != 4 or (*values.shape[:2], values.shape[3]) != shape:
            raise EpiarenaError(
                f"The forecast has shape {values.shape}. Return (locations, targets, horizon, "
                f"levels) = ({shape[0]}, {shape[1]}, horizon, {shape[2]})."
            )
        reasons = dict(failures or {})
        for row, column in np.argwhere(~np.isfinite(values).all(axis=(2, 3))):
            key = (history.locations[row], targets[column])
            reasons.setdefault(key, "The model returned NaN or infinity.")
        values = np.sort(np.maximum(values, 0.0), axis=-1)
        for location, target in reasons:
            values[history.locations.index(location), list(targets).index(target)] = np.nan
        dates = history.future_dates(values.shape[2])
        return cls(history.dates[-1], dates, history.locations, tuple(targets), values, reasons)

    @property
    def median(self) -> Array:
        """The point forecast, by location, target and horizon."""
        return self.values[..., MEDIAN]

    def quantiles(self, levels: Sequence[float]) -> Array:
        """Quantiles by location, target, horizon and level; interpolated between `LEVELS`."""
        wanted = np.asarray(levels, dtype=float)
        if not ((wanted >= LEVELS[0]) & (wanted <= LEVELS[-1])).all():
            raise EpiarenaError(f"Cannot give levels {list(levels)}. Ask for 0.01 to 0.99.")
        weights = np.stack([np.interp(wanted, LEVELS, row) for row in np.eye(len(LEVELS))])
        return self.values @ weights

    def to_frame(self) -> pd.DataFrame:
        """The table `location, target, origin, date, horizon, quantile, value`."""
        index = pd.MultiIndex.from_product(
            [self.locations, self.targets, range(1, len(self.dates) + 1), LEVELS],
            names=["location", "target", "horizon", "quantile"],
        )
        frame = pd.DataFrame({"value": self.values.ravel()}, index=index).reset_index()
        frame.insert(2, "origin", self.origin)
        frame.insert(3, "date", self.dates[frame["horizon"].to_numpy() - 1])
        return frame.dropna(subset="value").reset_index(drop=True)

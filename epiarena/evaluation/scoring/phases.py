"""Whether an epidemic was growing, flat or declining when a forecast was made."""

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.transforms import values_at

PHASES = ("growth", "plateau", "decline")
WINDOW_DAYS = 14
LEAST_CHANGE = 1.2
"""From one fortnight to the next, which is about 10% a week; or from month to month."""


def phases(truth: Panel, target: str, origins: pd.DatetimeIndex) -> Array:
    """The phase by origin and location; empty where there is too little history to tell.

    Nothing after the origin is used: among the outcomes that turned out high, a model that always
    forecasts too high would look best.
    """
    window, counts = truth.calendar.steps(WINDOW_DAYS), truth.counts(target)
    if truth.is_additive(target):
        counts = counts * (truth.period / truth.calendar.lengths(truth.dates))
    positions = truth.positions(origins)[:, None] - np.arange(2 * window)
    values = values_at(counts, positions).swapaxes(0, 1)
    # Each date is paired with the same weekday, so that a gap does not read as a change.
    paired = ~np.isnan(values[..., :window] + values[..., window:])
    now, before = (np.sum(half, axis=-1, where=paired) for half in np.split(values, 2, axis=-1))
    # Two Poisson standard deviations: from 2 cases to 4 is not growth.
    chance = 2 * np.sqrt(now + before) if truth.measure(target) == "count" else 0.0
    clear = np.abs(now - before) > chance
    growth, plateau, decline = PHASES
    return np.select(
        [
            ~paired.any(axis=-1),
            clear & (now > LEAST_CHANGE * before),
            clear & (before > LEAST_CHANGE * now),
        ],
        ["", growth, decline],
        plateau,
    )

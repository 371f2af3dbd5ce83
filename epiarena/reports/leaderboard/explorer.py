"""The data behind the interactive figure, packed small. templates/explorer.js unpacks them."""

import math
from typing import Any

import numpy as np

from epiarena.data.types import Array
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scores import Scores
from epiarena.forecasters.forecast import SHOWN_LEVELS, level_index
from epiarena.reports.common.drawing import family_colour
from epiarena.reports.common.rendering import deflated
from epiarena.reports.common.text import dated

LEAD_STRIDES = 8
"""The least history that is drawn before an origin, in weeks or months."""
STEPS = 200
"""Codes per unit of asinh, which keeps a value within 0.25%: under a pixel."""
MISSING = -(2**15)
MOST_VALUES = 10_000_000
"""Of two bytes each. Even if nothing could be compressed, that is 27 MB as text."""


def explorer_data(result: Backtest, scores: Scores) -> dict[str, Any]:
    truth, calendar = result.truth, result.truth.calendar
    origins = truth.positions(result.origins)
    lead = max(2 * result.horizon, LEAD_STRIDES * calendar.stride)
    start = max(0, origins[0] - lead)
    dates = calendar.dates(truth.dates[start], origins[-1] + result.horizon + 1 - start)
    levels = [level_index(level, result.levels) for level in SHOWN_LEVELS]
    stop = min(len(truth), origins[-1] + result.horizon + 1)
    stride, places = _thinning(result, stop - start)
    kept = np.arange(len(origins))[::-stride][::-1]
    targets = []
    for target in result.targets:
        observed = truth.counts(target)[:places, start:stop]
        peaks = np.max(np.nan_to_num(observed), axis=1, initial=0)
        # Codes are linear below the scale and logarithmic above, whatever the series' units.
        scales = np.where(peaks > 0, peaks, 1) / 1000
        board = scores.leaderboard[scores.leaderboard["target"] == target]
        models = []
        for name, family in zip(board["model"], board["family"], strict=True):
            values = result.quantiles(name, target)[..., levels][kept, :places]
            packed = _forecasts(values.transpose(1, 0, 3, 2), scales)
            models.append({"name": name, "colour": family_colour(family), "forecasts": packed})
        targets.append(
            {
                "name": target,
                "observed": deflated(observed.astype("<f4")),
                "scales": scales.tolist(),
                "largest": int(np.nansum(observed, axis=1).argmax()),
                "models": models,
            }
        )
    return {
        "days": dates.to_numpy().astype("datetime64[D]").astype(int).tolist(),
        "monthly": calendar.unit == "month",
        "lead": lead,
        "labels": [dated(origin, calendar) for origin in result.origins[kept]],
        "dates": int(stop - start),
        "horizon": result.horizon,
        "origins": (origins[kept] - start).tolist(),
        "locations": [truth.place(location) for location in truth.locations[:places]],
        "targets": targets,
        "steps": STEPS,
        "missing": MISSING,
        "thinned": _thinned(result, stride, places),
    }


def _thinning(result: Backtest, dates: int) -> tuple[int, int]:
    """The stride through the origins and the number of locations that fit. Origins go first."""
    places, origins = len(result.truth.locations), len(result.origins)
    room = MOST_VALUES // len(result.targets)
    observations, per_origin = 2 * dates, len(result.entries) * result.horizon * len(SHOWN_LEVELS)
    fitting = (room // places - observations) // per_origin
    if fitting >= 1:
        return math.ceil(origins / fitting), places
    return origins, max(1, room // (observations + per_origin))


def _thinned(result: Backtest, stride: int, places: int) -> str:
    cuts = [f"one origin in {stride:,}, counting back from the last"] if stride > 1 else []
    if places < len(result.truth.locations):
        cuts.append(f"the first {places:,} of {len(result.truth.locations):,} locations")
    if not cuts:
        return ""
    return f"To keep this file small, the figure has {', and '.join(cuts)}. The scores use all."


def _forecasts(values: Array, scales: Array) -> str:
    """By location, origin, level and horizon, as the change in code from one value to the next."""
    scaled = np.arcsinh(values / scales[:, None, None, None]) * STEPS
    codes = np.nan_to_num(np.clip(np.rint(scaled), MISSING + 1, -MISSING - 1), nan=MISSING)
    # A change may overflow; adding it back in 16 bits overflows the same way.
    return deflated(np.diff(codes.astype("<i2").ravel(), prepend=np.int16(0)))

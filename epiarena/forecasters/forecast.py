"""What every model returns: quantiles, and perhaps sample paths, by location, target and date."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError

LEVELS: Array = np.round([0.01, 0.025, *np.arange(0.05, 0.96, 0.05), 0.975, 0.99], 3)
"""The 23 quantile levels of the public forecast hubs."""
LEVELS.flags.writeable = False
STANDARD_LEVELS = tuple(LEVELS.tolist())
MEDIAN = 11
NORMAL_SCORES: Array = ndtri(LEVELS)
SHOWN_LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
"""The median and the two intervals of every table and chart, which any task must have."""


def level_index(level: float, levels: Sequence[float] | Array = LEVELS) -> int:
    return int(np.flatnonzero(np.isclose(levels, level))[0])


def checked_levels(levels: Sequence[float] | Array) -> tuple[float, ...]:
    ordered = tuple(sorted({round(float(level), 6) for level in levels}))
    if not set(SHOWN_LEVELS) <= set(ordered) or not all(0.01 <= q <= 0.99 for q in ordered):
        raise EpiarenaError(
            f"The quantile levels are {list(ordered)}. Keep them from 0.01 to 0.99, and include "
            f"{', '.join(map(str, SHOWN_LEVELS))}."
        )
    return ordered


def type_name(value: object) -> str:
    return "None" if value is None else f"a value of type {type(value).__name__}"


def numbers(given: Any, source: str, remedy: str) -> Array:
    """As floats. Left to itself, numpy reads None as NaN and "3" as 3."""
    what = type_name(given)
    with suppress(TypeError, ValueError):
        values = np.asarray(given)
        mixed = values.dtype.kind == "O"
        if values.dtype.kind in "US" or (mixed and any(isinstance(v, str) for v in values.flat)):
            what = "text"
        elif values.dtype.kind in "biuf" or (mixed and values.ndim):
            return np.asarray(values, dtype=float)
    raise EpiarenaError(f"{source} {what}, not an array of real numbers. {remedy}")


def interpolated(values: Array, levels: Sequence[float], wanted: Sequence[float]) -> Array:
    """Quantiles along the last axis at other levels. At a level that both have they are exact."""
    if np.array_equal(levels, wanted):
        return values
    return values @ np.stack([np.interp(wanted, levels, row) for row in np.eye(len(levels))])


def normal_scores(levels: Sequence[float] | Array) -> Array:
    """The levels 0 and 1 have none, and get those of their near neighbours."""
    return ndtri(np.clip(levels, 1e-6, 1 - 1e-6))


def extrapolated(
    values: Array, levels: Sequence[float] | Array, wanted: Sequence[float] | Array
) -> Array:
    """Quantiles at any levels, from few or many: between them and beyond, as a normal's would lie.

    Straight lines between three levels would make a distribution with no tails and no peak.
    """
    if np.array_equal(levels, wanted):
        return values
    known, scores = normal_scores(levels), normal_scores(wanted)
    weights = np.stack([np.interp(scores, known, row) for row in np.eye(len(known))])
    if len(known) > 1:
        for end, inner, beyond in ((0, 1, scores < known[0]), (-1, -2, scores > known[-1])):
            reach = (scores[beyond] - known[end]) / (known[end] - known[inner])
            weights[end, beyond] += reach
            weights[inner, beyond] -= reach
    return values @ weights


def _own_levels(levels: Any) -> tuple[float, ...]:
    remedy = "Give different numbers from 0 to 1, in rising order."
    found = numbers(levels, "The forecast's levels are", remedy).round(9)
    is_list = found.ndim == 1 and found.size
    if not (is_list and found[0] >= 0 and found[-1] <= 1 and (np.diff(found) > 0).all()):
        raise EpiarenaError(f"The forecast's levels are {found.tolist()}. {remedy}")
    return tuple(found.tolist())


def _by_series(given: Any, what: str, shape: Sequence[int | str], last_axis: str) -> Array:
    """Checked against `shape`, in which a word stands for any length."""
    remedy = f"Return (locations, targets, horizon, {last_axis}) = ({', '.join(map(str, shape))})."
    values = numbers(given, f"The {what} is", remedy)
    fits = (
        isinstance(due, str) or due == own for due, own in zip(shape, values.shape, strict=True)
    )
    if values.ndim != 4 or not values.size or not all(fits):
        raise EpiarenaError(f"The {what} has shape {values.shape}. {remedy}")
    return values


def _checked_failures(
    failures: Any, locations: Sequence[str], targets: Sequence[str]
) -> dict[tuple[str, str], str]:
    with suppress(TypeError, ValueError):
        reasons = dict(failures)
        if set(reasons) <= {(location, target) for location in locations for target in targets}:
            return reasons
    raise EpiarenaError(
        "The failures are not of this forecast's series. Give {(location, target): reason}."
    )


@dataclass(frozen=True, eq=False)
class Forecast:
    """What a model expects on the dates after `origin`; NaN where it failed."""

    origin: pd.Timestamp
    dates: pd.DatetimeIndex
    locations: tuple[str, ...]
    targets: tuple[str, ...]
    values: Array
    """Indexed by location, target, horizon and level."""
    failures: Mapping[tuple[str, str], str] = field(default_factory=dict)
    """The reason for each (location, target) without a forecast."""
    levels: tuple[float, ...] = STANDARD_LEVELS
    paths: Array | None = None
    """Indexed by location, target, horizon and path. A path is one future for all of them."""

    @classmethod
    def after(
        cls,
        history: Panel,
        targets: Sequence[str],
        values: Array | None = None,
        failures: Mapping[tuple[str, str], str] | None = None,
        levels: Sequence[float] | Array = LEVELS,
        *,
        paths: Array | None = None,
    ) -> "Forecast":
        """The forecast that follows `history`, from quantiles at `levels`, from paths, or both.

        Quantiles are sorted. All are kept between zero and the bound of a percent or a proportion.
        A series with a value that is not finite becomes a failure.
        """
        targets = (targets,) if isinstance(targets, str) else tuple(targets)
        if unknown := [target for target in targets if target not in history.series]:
            raise EpiarenaError(f"The forecast is of '{unknown[0]}'. Give task.targets.")
        levels, series = _own_levels(levels), (len(history.locations), len(targets))
        horizon: int | str = "horizon"
        if paths is not None:
            paths = _by_series(paths, "array of paths", (*series, horizon, "paths"), "paths")
            horizon = paths.shape[2]
            if values is None:
                with np.errstate(invalid="ignore"):
                    values = np.moveaxis(np.quantile(paths, levels, axis=-1), 0, -1)
        values = _by_series(values, "forecast", (*series, horizon, len(levels)), "levels")

        reasons = _checked_failures(failures or {}, history.locations, targets)
        for own in (values,) if paths is None else (values, paths):
            for row, column in np.argwhere(~np.isfinite(own).all(axis=(2, 3))):
                key = (history.locations[row], targets[column])
                reasons.setdefault(key, "The model returned NaN or infinity.")
        failed = [[(place, target) in reasons for target in targets] for place in history.locations]
        bounds = [history.upper_bound(target) for target in targets]
        highest = np.where(failed, np.nan, bounds)[..., None, None]
        values = np.sort(np.clip(values, 0.0, highest), axis=-1)
        paths = None if paths is None else np.clip(paths, 0.0, highest)
        about = (history.dates[-1], history.future_dates(values.shape[2]), history.locations)
        return cls(*about, targets, values, reasons, levels, paths)

    def at(self, levels: Sequence[float]) -> "Forecast":
        """At a task's levels. A model that chose levels of its own keeps them."""
        if self.levels != STANDARD_LEVELS:
            return self
        return replace(self, values=self.quantiles(levels), levels=tuple(levels))

    def completed(self, levels: Sequence[float], panel: Panel) -> Array:
        """Quantiles at the levels where models are scored or combined, whatever its own are."""
        if self.levels == STANDARD_LEVELS:
            return interpolated(self.values, self.levels, levels)
        bounds = np.array([panel.upper_bound(target) for target in self.targets])
        return np.clip(extrapolated(self.values, self.levels, levels), 0, bounds[:, None, None])

    @property
    def median(self) -> Array:
        """The point forecast, by location, target and horizon."""
        return extrapolated(self.values, self.levels, [0.5])[..., 0]

    def quantiles(self, levels: Sequence[float]) -> Array:
        """Quantiles by location, target, horizon and level; interpolated between `levels`."""
        lowest, highest = self.levels[0], self.levels[-1]
        if not all(lowest <= level <= highest for level in levels):
            raise EpiarenaError(
                f"Cannot give levels {list(levels)}. Ask for {lowest} to {highest}."
            )
        return interpolated(self.values, self.levels, levels)

    def to_frame(self) -> pd.DataFrame:
        """The table `location, target, origin, date, horizon, quantile, value`."""
        index = pd.MultiIndex.from_product(
            [self.locations, self.targets, range(1, len(self.dates) + 1), self.levels],
            names=["location", "target", "horizon", "quantile"],
        )
        frame = pd.DataFrame({"value": self.values.ravel()}, index=index).reset_index()
        frame.insert(2, "origin", self.origin)
        frame.insert(3, "date", self.dates[frame["horizon"].to_numpy() - 1])
        return frame.dropna(subset="value").reset_index(drop=True)

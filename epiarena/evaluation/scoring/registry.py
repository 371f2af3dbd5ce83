"""Every metric, each declared once. Tables, ranking, tests, `list` and MLflow all read this.

`epiarena list` imports this module, so it must load nothing heavier than numpy.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from epiarena.errors import EpiarenaError, suggest
from epiarena.evaluation.scoring import metrics

if TYPE_CHECKING:
    from epiarena.data.types import Array
    from epiarena.evaluation.scoring.cells import Cells, Groups, Quantity

Form = Literal["point", "quantiles", "paths"]


@dataclass(frozen=True)
class Loss:
    """What the paired tests add up over single forecasts."""

    label: str
    quantity: Quantity
    over_locations: Literal["pooled", "scaled", "geometric"] = "pooled"
    """Summed as it is, summed over the reference's total in each, or a geometric mean of those."""
    level: float = 0.01
    """At which a model leaves the tie. With rare large errors, 5% is too bold for a plain loss."""


@dataclass(frozen=True)
class Metric:
    label: str
    meaning: str
    form: Form
    """The form of forecast that it scores."""
    summary: Callable[[Groups], Array]
    loss: Loss | None = None
    """What tests a ranking by it. A metric without one cannot rank."""
    ideal: float = 0.0
    """Models are ranked by their distance from this value."""
    joins_places: bool = False
    """Whether it scores all locations together, and so has no value for one."""


def _absolute_error(cells: Cells) -> Array:
    return np.abs(cells.observed - cells.quantile(0.5))


def _squared_error(cells: Cells) -> Array:
    return cells.each(_absolute_error) ** 2


def _percentage_error(cells: Cells) -> Array:
    return metrics.ratio(cells.each(_absolute_error), cells.observed)


def _zero(cells: Cells) -> Array:
    return cells.observed == 0


def _wis(cells: Cells) -> Array:
    return cells.wis


def _log_wis(cells: Cells) -> Array:
    quantiles, levels = cells.quantiles()
    return metrics.wis(cells.log(cells.observed), cells.log(quantiles), levels)


def _wis_parts(cells: Cells) -> tuple[Array, Array, Array]:
    return metrics.wis_parts(cells.observed, *cells.quantiles(), cells.quantile(0.5))


def _energy(cells: Cells) -> Array:
    return cells.over_horizon(metrics.energy, log=True)


def _variogram(cells: Cells) -> Array:
    return cells.over_horizon(metrics.variogram, log=True)


def _horizon_total_covered(cells: Cells) -> Array:
    if not cells.result.truth.is_additive(cells.target):
        return np.full((*cells.observed.shape[:2], 1), np.nan)
    return cells.over_horizon(metrics.total_covered_by_paths)


def _place_total_covered(cells: Cells) -> Array:
    if cells.result.truth.measure(cells.target) != "count":
        return np.full_like(cells.observed[:, :1], np.nan)
    return cells.over_places(metrics.covered_by_paths)


def _mean(quantity: Quantity) -> Callable[[Groups], Array]:
    return lambda groups: groups.mean(quantity)


WIS_LOSS = Loss("WIS", _wis)
LOG_LOSS = Loss("log WIS", _log_wis, level=0.05)
# A few huge errors decide a mean square. Tests miss them, and at any level find false differences.
_SQUARES = Loss("squared error", _squared_error, level=0)
_SCALED_SQUARES = Loss("squared error scaled by location", _squared_error, "scaled", level=0)
_ENERGY = Loss("the energy score", _energy)
_VARIOGRAM = Loss("the variogram score", _variogram)

# In the order of the tables' columns.
METRICS = {
    "relative_wis": Metric(
        "Rel. WIS",
        "WIS over the reference model's; below 1 beats it",
        "quantiles",
        lambda groups: groups.relative(_wis),
        WIS_LOSS,
    ),
    "relative_log_wis": Metric(
        "Rel. log WIS",
        "Log WIS over the reference model's; places and phases count alike",
        "quantiles",
        lambda groups: groups.relative(_log_wis),
        LOG_LOSS,
    ),
    "relative_mae": Metric(
        "Rel. MAE",
        "MAE over the reference model's, geometric mean over locations",
        "point",
        lambda groups: groups.relative_by_location(_absolute_error),
        Loss("absolute error scaled by location", _absolute_error, "geometric"),
    ),
    "rmse": Metric(
        "RMSE",
        "Root mean squared error of the median; large misses dominate",
        "point",
        lambda groups: np.sqrt(groups.mean(_squared_error)),
        _SQUARES,
    ),
    "mae": Metric(
        "MAE",
        "Mean absolute error of the median",
        "point",
        _mean(_absolute_error),
        Loss("absolute error", _absolute_error),
    ),
    "mape": Metric(
        "MAPE",
        "Mean absolute error in percent, zeros left out; median location",
        "point",
        lambda groups: groups.median_location(metrics.mape),
        Loss("absolute percentage error", _percentage_error),
    ),
    "nmse": Metric(
        "NMSE",
        "Mean squared error over mean observed × mean forecast; median location",
        "point",
        lambda groups: groups.median_location(metrics.nmse),
        _SCALED_SQUARES,
    ),
    "nmse_sum": Metric(
        "NMSE (sum)",
        "NMSE with sums for means, which is NMSE / n; median location",
        "point",
        lambda groups: groups.median_location(metrics.nmse_sum),
        _SCALED_SQUARES,
    ),
    "r2": Metric(
        "R²",
        "Variance explained, negative if worse than the mean; median location",
        "point",
        lambda groups: groups.median_location(metrics.r2),
        _SCALED_SQUARES,
        ideal=1.0,
    ),
    "mape_zeros": Metric(
        "Zeros",
        "The number of observed zeros, which MAPE leaves out",
        "point",
        lambda groups: np.sum(groups.pooled(_zero) == 1, axis=1),
    ),
    "wis": Metric(
        "WIS",
        "Weighted interval score: the error of the whole forecast, in its unit",
        "quantiles",
        _mean(_wis),
        WIS_LOSS,
    ),
    # To rank by one part alone would reward a bad forecast.
    "spread": Metric(
        "Spread",
        "The part of WIS that comes from the width of the intervals",
        "quantiles",
        _mean(lambda cells: cells.each(_wis_parts)[0]),
    ),
    "overprediction": Metric(
        "Over",
        "The part of WIS that comes from forecasting too high",
        "quantiles",
        _mean(lambda cells: cells.each(_wis_parts)[1]),
    ),
    "underprediction": Metric(
        "Under",
        "The part of WIS that comes from forecasting too low",
        "quantiles",
        _mean(lambda cells: cells.each(_wis_parts)[2]),
    ),
    "log_wis": Metric(
        "Log WIS",
        "WIS on log(1 + x), which weighs large and small places alike",
        "quantiles",
        _mean(_log_wis),
        LOG_LOSS,
    ),
    # Coverage has no loss of its own, so WIS stands in.
    "coverage_50": Metric(
        "50% cover",
        "Share of outcomes in the 50% interval; ideally 0.50",
        "quantiles",
        _mean(lambda cells: cells.covered(50)),
        WIS_LOSS,
        ideal=0.5,
    ),
    "coverage_95": Metric(
        "95% cover",
        "Share of outcomes in the 95% interval; ideally 0.95",
        "quantiles",
        _mean(lambda cells: cells.covered(95)),
        WIS_LOSS,
        ideal=0.95,
    ),
    "relative_energy": Metric(
        "Rel. energy",
        "The energy score of paths over the reference model's",
        "paths",
        lambda groups: groups.relative(_energy),
        _ENERGY,
    ),
    "relative_variogram": Metric(
        "Rel. variogram",
        "The variogram score of paths over the reference model's",
        "paths",
        lambda groups: groups.relative(_variogram),
        _VARIOGRAM,
    ),
    "energy": Metric(
        "Energy score",
        "The error of whole paths, over all their dates, on log(1 + x)",
        "paths",
        _mean(_energy),
        _ENERGY,
    ),
    "variogram": Metric(
        "Variogram score",
        "The error in how far paths move between dates, on log(1 + x)",
        "paths",
        _mean(_variogram),
        _VARIOGRAM,
    ),
    "coverage_90_horizon": Metric(
        "Horizon cover",
        "Share of totals over the horizon in the paths' 90% interval; ideally 0.90",
        "paths",
        _mean(_horizon_total_covered),
    ),
    "coverage_90_places": Metric(
        "Places cover",
        "Share of totals over places in the paths' 90% interval; ideally 0.90",
        "paths",
        _mean(_place_total_covered),
        joins_places=True,
    ),
}

LOSSES = {name: metric.loss for name, metric in METRICS.items() if metric.loss}
"""By the metrics that can rank."""
RELATIVE = tuple(name for name in LOSSES if name.startswith("relative_"))
"""The scores that have intervals."""
WIS_PARTS = ("spread", "overprediction", "underprediction")


def check_metric(name: str) -> str:
    """That models can be ranked by it."""
    if name not in METRICS:
        raise EpiarenaError(f"Unknown metric '{name}'. {suggest(name, LOSSES)}")
    if name not in LOSSES:
        raise EpiarenaError(
            f"Models cannot be ranked by {name}, since a poor forecast can do well on it alone. "
            f"Rank by one of: {', '.join(LOSSES)}."
        )
    return name


def check_ranking(rank_by: str, *, paths: bool, reference_paths: bool = True) -> None:
    """That a run can be ranked so, given whether it and its reference have paths to score."""
    if METRICS[check_metric(rank_by)].form != "paths":
        return
    if not paths:
        raise EpiarenaError(
            f"{rank_by} scores paths, and this run has none from past origins. "
            "Give --paths 1000 to `run` or `compare`, or rank by relative_wis."
        )
    if rank_by in RELATIVE and not reference_paths:
        raise EpiarenaError(
            f"The reference model has no paths, so no model has a {rank_by}. "
            f"Rank by {rank_by.removeprefix('relative_')}, or name another reference."
        )

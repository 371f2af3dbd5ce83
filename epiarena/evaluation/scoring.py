"""From a backtest's forecasts to tables of scores."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epiarena.data.panel import Array
from epiarena.errors import EpiarenaError, suggest
from epiarena.evaluation import metrics
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.glossary import METRICS, check_metric
from epiarena.forecasters.forecast import MEDIAN

# A model is ranked only if the forecasts shared by all ranked models stay this large a share.
LEAST_SHARED = 0.75
AVERAGED = ("wis", "log_wis", "coverage_50", "coverage_95")

Cells = dict[str, Array]
"""Quantities of single forecasts, each indexed by origin, location and horizon."""


@dataclass(frozen=True, eq=False)
class Scores:
    """The tables of a backtest. All but `by_location` use only the forecasts that models share."""

    leaderboard: pd.DataFrame
    by_location: pd.DataFrame
    by_horizon: pd.DataFrame
    by_origin: pd.DataFrame
    reference: str
    rank_by: str


def score(
    result: Backtest, *, reference: str = "recent-mean", rank_by: str = "relative_wis"
) -> Scores:
    """Score and rank every model of a backtest; relative scores are against `reference`."""
    check_metric(rank_by)
    if reference not in result.entries:
        raise EpiarenaError(
            f"The reference model '{reference}' is not in the backtest. "
            f"Add it, or name another. {suggest(reference, result.entries)}"
        )
    parts = [_score_target(result, target, reference, rank_by) for target in result.targets]
    tables = {name: pd.concat([p[name] for p in parts], ignore_index=True) for name in parts[0]}
    return Scores(**tables, reference=reference, rank_by=rank_by)


def _score_target(
    result: Backtest, target: str, reference: str, rank_by: str
) -> dict[str, pd.DataFrame]:
    observed = result.observed(target)
    cells = {name: _cells(observed, result.quantiles(name, target)) for name in result.entries}
    made = {name: ~np.isnan(own["wis"]) for name, own in cells.items()}
    shared, ranked = shared_forecasts(made, reference)
    labels = {
        "by_location": ("location", 1, result.truth.locations),
        "by_horizon": ("horizon", 2, range(1, result.horizon + 1)),
        "by_origin": ("origin", 0, result.origins),
    }
    failed = result.failures[result.failures["target"] == target]["model"].value_counts()
    tables: dict[str, list[pd.DataFrame]] = {name: [] for name in ("leaderboard", *labels)}
    for name, entry in result.entries.items():
        key = {"model": name, "target": target}
        compared = made[name] & shared
        for table, (column, axis, values) in labels.items():
            mask = made[name] if table == "by_location" else compared
            summary = summarise(cells[name], cells[reference], mask, axis)
            tables[table].append(pd.DataFrame(key | {column: values} | summary))
        about = {
            "left_out": np.sum(~np.isnan(observed)) - compared.sum(),
            "failed": failed.get(name, 0),
            "seconds": entry.seconds,
            "refit_every": entry.refit_every,
        }
        overall = summarise(cells[name], cells[reference], compared, None)
        row = {"target": target, "model": name, "family": entry.family} | overall | about
        tables["leaderboard"].append(pd.DataFrame(row))
    joined = {name: pd.concat(frames, ignore_index=True) for name, frames in tables.items()}
    return joined | {"leaderboard": _ranked(joined["leaderboard"], ranked, rank_by)}


def _cells(observed: Array, quantiles: Array) -> Cells:
    return {
        "observed": observed,
        "median": quantiles[..., MEDIAN],
        "wis": metrics.wis(observed, quantiles),
        "log_wis": metrics.wis(np.log1p(observed), np.log1p(np.maximum(quantiles, 0))),
        "coverage_50": metrics.covered(observed, quantiles, 50),
        "coverage_95": metrics.covered(observed, quantiles, 95),
    }


def shared_forecasts(made: Mapping[str, Array], reference: str) -> tuple[Array, list[str]]:
    """The forecasts that all ranked models made, and which models those are.

    A model with many gaps is left unranked rather than shrink the comparison for all.
    """
    shared, ranked = made[reference], []
    least = max(1, LEAST_SHARED * shared.sum())
    for name in sorted(made, key=lambda name: (-made[name].sum(), name)):
        if (shared & made[name]).sum() >= least:
            shared = shared & made[name]
            ranked.append(name)
    return shared, ranked


def summarise(own: Cells, reference: Cells, mask: Array, axis: int | None) -> dict[str, Array]:
    """Every metric over the masked forecasts, for each position along `axis` or overall."""

    def grouped(values: Array, keep: Array = mask) -> Array:
        """Indexed by group, location and forecast."""
        values = np.where(keep, values, np.nan).swapaxes(0, 1)
        locations = len(values)
        if axis is None:
            return values.reshape(1, locations, -1)
        if axis == 1:
            return values.reshape(locations, 1, -1)
        return np.moveaxis(values, 1 if axis == 0 else 2, 0)

    def pooled(values: Array) -> Array:
        return values.reshape(len(values), -1)

    observed, median = grouped(own["observed"]), grouped(own["median"])
    both = mask & ~np.isnan(reference["wis"])
    own_wis, reference_wis = (
        metrics.mean(pooled(grouped(c["wis"], both))) for c in (own, reference)
    )
    own_mae, reference_mae = (
        metrics.mae(observed, grouped(c["median"], both)) for c in (own, reference)
    )
    summary = {
        "n": np.sum(~np.isnan(pooled(observed)), axis=1),
        "relative_wis": metrics.ratio(own_wis, reference_wis),
        "relative_mae": _geometric_mean(metrics.ratio(own_mae, reference_mae)),
        "rmse": metrics.rmse(pooled(observed), pooled(median)),
        "mae": metrics.mae(pooled(observed), pooled(median)),
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # undefined everywhere is NaN, as it should
        for metric in (metrics.mape, metrics.nmse, metrics.nmse_sum, metrics.r2):
            summary[metric.__name__] = np.nanmedian(metric(observed, median), axis=1)
    summary["mape_zeros"] = np.sum(pooled(observed) == 0, axis=1)
    return summary | {name: metrics.mean(pooled(grouped(own[name]))) for name in AVERAGED}


def _geometric_mean(ratios: Array) -> Array:
    # One location with no error at all would make any model look perfect, so it is passed over.
    logs = metrics.mean(np.log(np.where(ratios > 0, ratios, np.nan)))
    return np.where(np.isnan(logs) & (ratios == 0).any(axis=-1), 0.0, np.exp(logs))


def _ranked(board: pd.DataFrame, ranked: list[str], rank_by: str) -> pd.DataFrame:
    distance = (board[rank_by] - METRICS[rank_by].ideal).abs()
    board.insert(3, "rank", distance.where(board["model"].isin(ranked)).rank(method="min"))
    board["rank"] = board["rank"].astype("Int64")
    return board.sort_values(["rank", "model"], ignore_index=True)

"""One ranking over many backtests.

No stand-in for a missing forecast is safe, since the model might have done worse than any of them.
So a model with gaps has no rank. The one exception is a series too short to learn from, which the
data decide and the model does not; there a gap scores as the reference. As that can still help,
a lead counts as real only if it also holds with such series left out for every model.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from epiarena.data.types import Array
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scoring import metrics
from epiarena.evaluation.scoring.cells import Cells, cells_of
from epiarena.evaluation.scoring.registry import LOSSES

# Weeks, or months: the longest history that a built-in model other than climatology asks for.
SHORT_HISTORY = 10
# Without a floor, one task with no error at all would make a geometric mean zero.
LEAST_RATIO = 0.01
# Two ratios can agree by luck, and then give an interval of no width.
LEAST_TASKS = 3
ALPHA = 0.05


@dataclass(frozen=True, eq=False)
class Standings:
    by_task: pd.DataFrame
    """A row per task and model."""
    leaderboard: pd.DataFrame
    ratios: pd.DataFrame
    """`filled_relative_wis` by model, best first, and by task, for the tasks that have scores."""
    long_ratios: pd.DataFrame
    """The same without the short series, in the tasks where a ranked model passed over any."""
    reference: str
    baselines: tuple[str, ...]
    beaten: frozenset[str]
    """The models that the best is ahead of by more than chance."""


@dataclass(frozen=True)
class LeadOverTasks:
    """One model against another, over the tasks."""

    ratio: float
    low: float
    high: float
    wins: int


def rank_tasks(
    results: Mapping[str, Backtest], reference: str, baselines: Collection[str]
) -> Standings:
    """Each backtest has one target, and all have the same models."""
    rows = [
        {"task": task} | row
        for task, result in results.items()
        for row in _task_scores(result, reference, baselines)
    ]
    by_task = pd.DataFrame(rows)
    # Where the reference has no forecast or no error, no model has a relative score.
    scored = by_task.dropna(subset="filled_relative_wis")
    models = by_task.drop_duplicates("model")
    board = pd.DataFrame(
        {"model": model, "family": family}
        | _overall(scored[scored["model"] == model])
        | by_task.loc[by_task["model"] == model, ["n", "failed"]].sum().to_dict()
        | {"seconds": by_task.loc[by_task["model"] == model, "seconds"].sum()}
        for model, family in zip(models["model"], models["family"], strict=True)
    )
    board.insert(0, "rank", board["relative_wis"].rank(method="min").astype("Int64"))
    board = board.sort_values(["rank", "filled_relative_wis", "model"], ignore_index=True)
    ranked = board.loc[board["rank"].notna(), "model"].tolist()
    ratios, long_ratios = (
        scored.pivot(index="model", columns="task", values=column).reindex(
            index=board["model"], columns=scored["task"].unique()
        )
        for column in ("filled_relative_wis", "long_relative_wis")
    )
    late = scored.loc[scored["model"].isin(ranked) & (scored["status"] == "late start"), "task"]
    whole = ratios.columns.difference(late)
    long_ratios[whole] = ratios[whole]
    long_ratios = long_ratios.dropna(axis="columns")
    beaten = _beaten(ranked, ratios, baselines) & _beaten(ranked, long_ratios, baselines)
    board.insert(3, "tied_with_best", board["model"].isin(set(ranked) - beaten))
    return Standings(by_task, board, ratios, long_ratios, reference, tuple(baselines), beaten)


def leader(ratios: pd.DataFrame) -> str:
    return str(ratios.apply(_geometric_mean, axis="columns").idxmin())


def lead(ratios: pd.DataFrame, model: str, rival: str, alpha: float = ALPHA) -> LeadOverTasks:
    logs = _logs(ratios.loc[model]) - _logs(ratios.loc[rival])
    ratio, wins = float(np.exp(logs.mean())), int(np.sum(logs < 0))
    return LeadOverTasks(ratio, *_interval(logs, alpha), wins)


def _task_scores(
    result: Backtest, reference: str, baselines: Collection[str]
) -> list[dict[str, Any]]:
    """Every model is held to the forecasts that the reference made, whatever the others did."""
    (target,) = result.targets
    cells = cells_of(result, target)
    due, short = cells[reference].made("quantiles"), _short_series(result, target)[..., None]
    rows: dict[str, dict[str, Any]] = {}
    for name, own in cells.items():
        missing = due & ~own.made("quantiles")
        status = _status(due, missing, short)
        filled = {
            loss: _filled_ratio(own, cells[reference], loss, due) for loss in ("wis", "log_wis")
        }
        counts = status in ("complete", "late start")
        rows[name] = {
            "model": name,
            **{f"relative_{loss}": ratio if counts else np.nan for loss, ratio in filled.items()},
            **{
                f"coverage_{size}": float(metrics.mean(own.covered(size)[due])) for size in (50, 95)
            },
            "status": status,
            "n": int(due.sum()),
            "failed": int(missing.sum()),
            "filled_relative_wis": filled["wis"],
            "long_relative_wis": _filled_ratio(own, cells[reference], "wis", due & ~short),
            "seconds": result.entries[name].seconds,
            "family": result.entries[name].family,
        }
    simplest = min(rows[name]["filled_relative_wis"] for name in baselines)
    return [row | {"beats_baselines": row["relative_wis"] < simplest} for row in rows.values()]


def _filled_ratio(own: Cells, reference: Cells, loss: str, counted: Array) -> float:
    ours, theirs = (cells.each(LOSSES[loss].quantity)[counted] for cells in (own, reference))
    return float(metrics.ratio(np.where(np.isnan(ours), theirs, ours).sum(), theirs.sum()))


def _status(due: Array, missing: Array, short: Array) -> str:
    if missing.sum() == due.sum():
        return "failed"
    if not missing.any():
        return "complete"
    return "partial" if (missing & ~short).any() else "late start"


def _short_series(result: Backtest, target: str) -> Array:
    """By origin and location, whether too little had been reported to learn from."""
    truth = result.truth
    lengths = [np.sum(~np.isnan(truth.until(at).counts(target)), axis=1) for at in result.origins]
    return np.array(lengths) < SHORT_HISTORY * truth.calendar.stride


def _overall(rows: pd.DataFrame) -> dict[str, float]:
    """One model's scores. A task without one leaves the whole without one."""
    low, high = _interval(_logs(rows["relative_wis"]), ALPHA)
    return {
        "relative_wis": _geometric_mean(rows["relative_wis"]),
        "relative_wis_low": low,
        "relative_wis_high": high,
        "relative_log_wis": _geometric_mean(rows["relative_log_wis"]),
        "filled_relative_wis": _geometric_mean(rows["filled_relative_wis"]),
        "win_rate": (rows["relative_wis"] < 1).mean(),
        "win_rate_baselines": rows["beats_baselines"].mean(),
        "coverage_50": rows["coverage_50"].mean(),
        "coverage_95": rows["coverage_95"].mean(),
        "tasks": int(rows["relative_wis"].count()),
    }


def _beaten(ranked: list[str], ratios: pd.DataFrame, baselines: Collection[str]) -> frozenset[str]:
    """By paired t-tests of log ratios, with Bonferroni's correction."""
    if not ranked or ratios.shape[1] < LEAST_TASKS:
        return frozenset()
    best, *rest = ranked

    def behind(rival: str, comparisons: int) -> bool:
        return lead(ratios, best, rival, ALPHA / comparisons).high < 1

    beaten: set[str] = set()
    # Beating every baseline is one claim, so only the models that could have made it count.
    candidates = len(ratios) - len(baselines)
    if best not in baselines and all(behind(name, candidates) for name in baselines):
        beaten.update(baselines)
    # From the bottom up, so that no model is out while one ranked below it is in.
    while rest and (rest[-1] in beaten or behind(rest[-1], len(ratios) - 1)):
        beaten.add(rest.pop())
    return frozenset(beaten.difference(rest))


def _logs(ratios: pd.Series) -> Array:
    return np.log(np.maximum(ratios.to_numpy(float), LEAST_RATIO))


def _geometric_mean(ratios: pd.Series) -> float:
    return float(np.exp(_logs(ratios).mean())) if len(ratios) else np.nan


def _interval(logs: Array, alpha: float) -> tuple[float, float]:
    """Student's t, because a bootstrap of a few tasks gives far too narrow an interval."""
    if len(logs) < LEAST_TASKS or not np.isfinite(logs).all():
        return np.nan, np.nan
    margin = stdtrit(len(logs) - 1, 1 - alpha / 2) * logs.std(ddof=1) / np.sqrt(len(logs))
    return float(np.exp(logs.mean() - margin)), float(np.exp(logs.mean() + margin))

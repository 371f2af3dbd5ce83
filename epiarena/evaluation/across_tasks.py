"""One ranking over many backtests, and how much of it could be chance.

Pairwise skill lets a model keep its rank with some forecasts missing. It would gain by missing
those that it does badly on. So a lead counts as real only if it also holds with every gap scored
as the reference's, and with short series left out for every model.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scoring import metrics
from epiarena.evaluation.task_skill import (
    Losses,
    Skill,
    filled_ratios,
    geometric_mean,
    logs_of,
    losses_of,
    skill_over,
)

# Two ratios can agree by luck, and then give an interval of no width.
LEAST_SOURCES = 3
ALPHA = 0.05


@dataclass(frozen=True, eq=False)
class Standings:
    by_task: pd.DataFrame
    """A row per task and model."""
    leaderboard: pd.DataFrame
    ratios: pd.DataFrame
    """Relative WIS by model, best first, and by task, for the tasks that have scores.

    A model with no rank has its `filled_ratios` here.
    """
    filled_ratios: pd.DataFrame
    """The same, with each missing forecast scored as the reference's."""
    long_ratios: pd.DataFrame
    """Those without the short series, in the tasks where a ranked model passed over any."""
    reference: str
    baselines: tuple[str, ...]
    beaten: frozenset[str]
    """The models that the best is ahead of by more than chance."""
    sources: Mapping[str, str]
    """By task."""
    losses: Mapping[str, Losses]
    """By task. Their models are in the order of `by_task`."""
    unavailable: tuple[str, ...]
    """The suite's tasks that could not be run, for want of their data."""
    pairwise: bool
    """If not, a ranked model has gaps only in short series, which score as the reference's."""

    @property
    def source_count(self) -> int:
        return len({self.sources[task] for task in self.ratios})


@dataclass(frozen=True)
class LeadOverTasks:
    """One model against another, over the tasks where both have a score."""

    ratio: float
    low: float
    high: float
    wins: int
    tasks: int
    sources: int


def rank_tasks(
    results: Mapping[str, Backtest],
    reference: str,
    baselines: Collection[str],
    sources: Mapping[str, str] | None = None,
    unavailable: Collection[str] = (),
    pairwise: bool = True,
) -> Standings:
    """Each backtest has one target, and all have the same models. By default each is a source."""
    sources = sources or {task: task for task in results}
    entries = next(iter(results.values())).entries
    models = list(entries)
    losses = {task: losses_of(result, models, reference) for task, result in results.items()}
    skill = skill_over(losses, models, reference, pairwise=pairwise)
    by_task = pd.concat(
        [
            _task_rows(task, results[task], losses[task], skill, reference, baselines)
            for task in results
        ],
        ignore_index=True,
    )
    # Where the reference has no forecast or no error, no model has a relative score.
    scored = by_task[by_task["task"].isin(skill.wis.columns)]
    board = pd.DataFrame(
        {"model": model, "family": entries[model].family}
        | overall_scores(skill, model, sources)
        | _record(scored[scored["model"] == model])
        | rows[["n", "failed"]].sum().to_dict()
        | {"seconds": rows["seconds"].sum()}
        for model, rows in by_task.groupby("model", sort=False)
    )
    board.insert(0, "rank", board["relative_wis"].rank(method="min").astype("Int64"))
    board = board.sort_values(["rank", "filled_relative_wis", "model"], ignore_index=True)
    ranked = board.loc[board["rank"].notna(), "model"].tolist()
    filled = skill.filled.reindex(board["model"]).rename_axis(columns="task")
    ratios = filled.copy()
    ratios.loc[ranked] = skill.wis.loc[ranked]
    long_ratios = _without_short_series(filled, scored, ranked)
    beaten = frozenset.intersection(
        *(_beaten(ranked, view, baselines, sources) for view in (ratios, filled, long_ratios))
    )
    board.insert(3, "tied_with_best", board["model"].isin(set(ranked) - beaten))
    return Standings(
        by_task=by_task,
        leaderboard=board,
        ratios=ratios,
        filled_ratios=filled,
        long_ratios=long_ratios,
        reference=reference,
        baselines=tuple(baselines),
        beaten=beaten,
        sources=sources,
        losses=losses,
        unavailable=tuple(unavailable),
        pairwise=pairwise,
    )


def overall_scores(skill: Skill, model: str, sources: Mapping[str, str]) -> dict[str, float]:
    """All are NaN for a model with no rank."""
    wis, log_wis = skill.overall.reindex([model]).iloc[0]
    own = skill.wis.loc[model]
    low, high = _interval(pd.Series(logs_of(own), own.index).dropna(), sources, ALPHA, wis)
    return {
        "relative_wis": wis,
        "relative_wis_low": low,
        "relative_wis_high": high,
        "relative_log_wis": log_wis,
    }


def leader(ratios: pd.DataFrame) -> str:
    return str(ratios.apply(geometric_mean, axis="columns").idxmin())


def lead(
    ratios: pd.DataFrame, model: str, rival: str, sources: Mapping[str, str], alpha: float = ALPHA
) -> LeadOverTasks:
    logs = pd.Series(
        logs_of(ratios.loc[model]) - logs_of(ratios.loc[rival]), ratios.columns
    ).dropna()
    ratio, wins = float(np.exp(logs.mean())), int(np.sum(logs < 0))
    count = len({sources[task] for task in logs.index})
    return LeadOverTasks(ratio, *_interval(logs, sources, alpha, ratio), wins, len(logs), count)


def _task_rows(
    task: str,
    result: Backtest,
    losses: Losses,
    skill: Skill,
    reference: str,
    baselines: Collection[str],
) -> pd.DataFrame:
    models, made = skill.wis.index, losses.made
    at = models.get_loc(reference)
    statuses = {
        "failed": ~made.any(axis=1),
        "complete": made.all(axis=1),
        "late start": losses.excused,
    }
    rows = pd.DataFrame(
        {
            "task": task,
            "model": models,
            "relative_wis": skill.wis.get(task, np.nan),
            "relative_log_wis": skill.log_wis.get(task, np.nan),
            **{f"coverage_{size}": metrics.mean(own) for size, own in losses.covered.items()},
            "status": np.select(list(statuses.values()), list(statuses), "partial"),
            "n": made.shape[1],
            "failed": np.sum(~made, axis=1),
            "filled_relative_wis": filled_ratios(losses.wis, at),
            "long_relative_wis": filled_ratios(losses.part(~losses.short).wis, at),
            "seconds": [result.entries[name].seconds for name in models],
            "family": [result.entries[name].family for name in models],
        },
        index=models,
    )
    simplest = rows["relative_wis"].fillna(rows["filled_relative_wis"])[list(baselines)].min()
    return rows.assign(beats_baselines=rows["relative_wis"] < simplest)


def _record(rows: pd.DataFrame) -> dict[str, Any]:
    """Of one model. A task without a score is a loss."""
    return {
        "filled_relative_wis": geometric_mean(rows["filled_relative_wis"]),
        "win_rate": (rows["relative_wis"] < 1).mean(),
        "win_rate_baselines": rows["beats_baselines"].mean(),
        "coverage_50": rows["coverage_50"].mean(),
        "coverage_95": rows["coverage_95"].mean(),
        "tasks": int(rows["relative_wis"].count()),
    }


def _without_short_series(
    filled: pd.DataFrame, rows: pd.DataFrame, ranked: Sequence[str]
) -> pd.DataFrame:
    ratios = rows.pivot(index="model", columns="task", values="long_relative_wis")
    ratios = ratios.reindex_like(filled)
    late = rows.loc[rows["model"].isin(ranked) & (rows["status"] == "late start"), "task"]
    whole = filled.columns.difference(late)
    ratios[whole] = filled[whole]
    return ratios.dropna(axis="columns")


def _beaten(
    ranked: list[str], ratios: pd.DataFrame, baselines: Collection[str], sources: Mapping[str, str]
) -> frozenset[str]:
    """By paired t-tests of log ratios, with Bonferroni's correction."""
    if not ranked:
        return frozenset()
    best, *rest = ranked

    def behind(rival: str, comparisons: int) -> bool:
        return lead(ratios, best, rival, sources, ALPHA / comparisons).high < 1

    beaten: set[str] = set()
    # Beating every baseline is one claim, so only the models that could have made it count.
    candidates = len(ratios) - len(baselines)
    if best not in baselines and all(behind(name, candidates) for name in baselines):
        beaten.update(baselines)
    # From the bottom up, so that no model is out while one ranked below it is in.
    while rest and (rest[-1] in beaten or behind(rest[-1], len(ratios) - 1)):
        beaten.add(rest.pop())
    return frozenset(beaten.difference(rest))


def _interval(
    by_task: pd.Series, sources: Mapping[str, str], alpha: float, estimate: float
) -> tuple[float, float]:
    """Student's t on each source's mean log ratio. A bootstrap of so few is far too narrow.

    The `estimate` weighs tasks alike, not sources, so the interval is stretched to hold it.
    """
    source, _ = pd.factorize(np.array([sources[task] for task in by_task.index], object))
    logs = np.bincount(source, by_task.to_numpy()) / np.bincount(source)
    if len(logs) < LEAST_SOURCES or not np.isfinite([*logs, estimate]).all():
        return np.nan, np.nan
    margin = stdtrit(len(logs) - 1, 1 - alpha / 2) * logs.std(ddof=1) / np.sqrt(len(logs))
    low, high = np.exp([logs.mean() - margin, logs.mean() + margin])
    return float(min(low, estimate)), float(max(high, estimate))

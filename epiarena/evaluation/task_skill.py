"""Pairwise relative skill on each of several tasks, and over them all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epiarena.data.types import Array
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scoring import metrics
from epiarena.evaluation.scoring.cells import cells_of
from epiarena.evaluation.scoring.pairwise import LEAST_SHARE, relative_skill
from epiarena.evaluation.scoring.registry import LOSSES

# Weeks, or months: the longest history that a built-in model other than climatology asks for.
SHORT_HISTORY = 10
# Without a floor, one task with no error at all would make a geometric mean zero.
LEAST_RATIO = 0.01
# A few lucky forecasts must not count as a whole task.
LEAST_OF_A_TASK = 0.5


@dataclass(frozen=True, eq=False)
class Losses:
    """One task's losses by model and forecast, on the forecasts that the reference made."""

    wis: Array
    log_wis: Array
    covered: Mapping[int, Array]
    """For the 50% and 95% intervals."""
    series: tuple[Array, Array]
    """The positions of each forecast's origin and location."""
    short: Array
    """Whether too little of each forecast's series had been reported to learn from."""

    @property
    def made(self) -> Array:
        return ~np.isnan(self.wis)

    @property
    def excused(self) -> Array:
        """The models that took part and missed no forecast, or only those of short series."""
        return np.all(self.made | self.short, axis=1) & np.any(self.made, axis=1)

    def part(self, forecasts: Array) -> "Losses":
        origins, locations = self.series
        return Losses(
            self.wis.compress(forecasts, axis=1),
            self.log_wis.compress(forecasts, axis=1),
            {size: own.compress(forecasts, axis=1) for size, own in self.covered.items()},
            (origins[forecasts], locations[forecasts]),
            self.short[forecasts],
        )


def losses_of(result: Backtest, models: Sequence[str], reference: str) -> Losses:
    (target,) = result.targets
    cells, truth = cells_of(result, target), result.truth
    due = cells[reference].made("quantiles")
    wis, log_wis = (
        np.array([cells[name].each(LOSSES[loss].quantity)[due] for name in models])
        for loss in ("wis", "log_wis")
    )
    covered = {n: np.array([cells[name].covered(n)[due] for name in models]) for n in (50, 95)}
    origins, locations, _ = np.nonzero(due)
    lengths = [np.sum(~np.isnan(truth.until(at).counts(target)), axis=1) for at in result.origins]
    short = np.array(lengths) < SHORT_HISTORY * truth.calendar.stride
    return Losses(wis, log_wis, covered, (origins, locations), short[origins, locations])


@dataclass(frozen=True, eq=False)
class Skill:
    """The tables are by model and task. They lack any task where the reference has no error."""

    wis: pd.DataFrame
    """NaN where a model made too few of the task's forecasts; and so is `log_wis`."""
    log_wis: pd.DataFrame
    filled: pd.DataFrame
    """Relative WIS, with each missing forecast scored as the reference's."""
    overall: pd.DataFrame
    """`relative_wis` and `relative_log_wis` of the models that have a rank, best first."""


def skill_over(
    tasks: Mapping[str, Losses],
    models: Sequence[str],
    reference: str,
    among: Array | bool = True,
    pairwise: bool = True,
) -> Skill:
    """`among` is a mask of the models that may have a rank.

    Without `pairwise`, only gaps in short series are allowed, and they score as the reference's.
    """
    at = list(models).index(reference)
    tasks = {task: own for task, own in tasks.items() if own.wis[at].sum() > 0}
    ranked = _made_enough(list(tasks.values()), len(models), pairwise) & among

    def table(columns: list[Array]) -> pd.DataFrame:
        return pd.DataFrame(dict(zip(tasks, columns, strict=True)), index=list(models), dtype=float)

    def on_task(task: Losses, losses: Array) -> Array:
        if pairwise:
            return _pairwise(task, losses, at, ranked)
        return np.where(task.excused, filled_ratios(losses, at), np.nan)

    wis = table([on_task(own, own.wis) for own in tasks.values()])
    log_wis = table([on_task(own, own.log_wis) for own in tasks.values()])
    overall = pd.DataFrame(
        {
            "relative_wis": _over_tasks(wis[ranked], reference),
            "relative_log_wis": _over_tasks(log_wis[ranked], reference),
        }
    )
    filled = table([filled_ratios(own.wis, at) for own in tasks.values()])
    return Skill(
        wis, log_wis, filled, overall.sort_index().sort_values("relative_wis", kind="stable")
    )


def filled_ratios(losses: Array, reference: int) -> Array:
    """Each model's loss over the reference's, which stands in for any that is missing."""
    totals = np.where(np.isnan(losses), losses[reference], losses).sum(axis=1)
    return metrics.ratio(totals, totals[reference])


def logs_of(ratios: pd.Series | pd.DataFrame) -> Array:
    return np.log(np.maximum(ratios.to_numpy(float), LEAST_RATIO))


def geometric_mean(ratios: pd.Series) -> float:
    return float(np.exp(logs_of(ratios).mean())) if len(ratios) else np.nan


def share_made(tasks: Sequence[Losses]) -> Array:
    """By model. Each task weighs the same in it, as in the score."""
    return np.mean([own.made.mean(axis=1) for own in tasks], axis=0).round(9)


def _made_enough(tasks: Sequence[Losses], models: int, pairwise: bool) -> Array:
    if not tasks:
        return np.zeros(models, bool)
    excused = np.all([own.excused for own in tasks], axis=0)
    return excused | (pairwise & (share_made(tasks) >= LEAST_SHARE))


def _pairwise(task: Losses, losses: Array, reference: int, ranked: Array) -> Array:
    """A model without a rank is no opponent, so it changes no other's score."""
    scored = task.excused | (ranked & (task.made.mean(axis=1) >= LEAST_OF_A_TASK))
    skill, whole = relative_skill(losses, reference, ranked & scored), np.all(task.made, axis=1)
    if whole[ranked & scored].all():  # the opponents cancel, and this spares the rounding
        skill = np.where(whole, filled_ratios(losses, reference), skill)
    return np.where(scored, skill, np.nan)


def _over_tasks(ratios: pd.DataFrame, reference: str) -> pd.Series:
    """Pairwise again: each pair is compared on the tasks where both have a score."""
    if ratios.notna().all(axis=None):
        return pd.Series(
            {name: geometric_mean(row) for name, row in ratios.iterrows()}, dtype=float
        )
    # An infinite score must not turn its opponents' into NaN.
    logs = np.minimum(logs_of(ratios), np.log(np.finfo(float).max))
    means = pd.Series(metrics.mean(metrics.mean(logs[:, None] - logs)), ratios.index)
    return np.exp(means - means[reference])

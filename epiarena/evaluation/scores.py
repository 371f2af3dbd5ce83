"""From a backtest's forecasts to tables of scores, ranks and tests."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epiarena.data.types import Array
from epiarena.errors import EpiarenaError, suggest
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scoring import metrics
from epiarena.evaluation.scoring.phases import PHASES, phases
from epiarena.evaluation.scoring.registry import (
    LOG_LOSS,
    METRICS,
    RELATIVE,
    Loss,
    check_metric,
    tested_loss,
)
from epiarena.evaluation.scoring.summary import Cells, cells_of, log_offset, summarise
from epiarena.evaluation.significance import (
    log_ratios,
    overlap_of,
    paired_tests,
    relative_interval,
    tied_with_best,
)

# A model is ranked only if the forecasts shared by all ranked models stay this large a share.
LEAST_SHARED = 0.75


@dataclass(frozen=True, eq=False)
class Scores:
    """The tables of a backtest. All but `by_location` use only the forecasts that models share."""

    leaderboard: pd.DataFrame
    by_location: pd.DataFrame
    by_horizon: pd.DataFrame
    by_origin: pd.DataFrame
    by_phase: pd.DataFrame
    comparisons: pd.DataFrame
    """A row per ordered pair of ranked models; `ratio` is the model's loss over the rival's."""
    reference: str
    rank_by: str


@dataclass(frozen=True)
class Lead:
    """A model's scores over its rival's. Any of these is NaN where it cannot be had."""

    wis: float
    log_wis: float
    p_adjusted: float
    """Of log WIS. Tests of a plain loss find too many differences to support a claim."""

    @property
    def disputed(self) -> bool:
        """Whether the two scores favour different models."""
        return (self.wis - 1) * (self.log_wis - 1) < 0

    @property
    def clear(self) -> bool:
        """Whether the difference, in whichever direction, is unlikely to be chance."""
        return self.p_adjusted < LOG_LOSS.level and not self.disputed


def score(
    result: Backtest, *, reference: str = "recent-mean", rank_by: str = "relative_wis"
) -> Scores:
    """Score and rank every model of a backtest; relative scores are against `reference`."""
    check_metric(rank_by)
    check_reference(reference, result.entries)
    parts = [_score_target(result, target, reference, rank_by) for target in result.targets]
    tables = {name: pd.concat([p[name] for p in parts], ignore_index=True) for name in parts[0]}
    return Scores(**tables, reference=reference, rank_by=rank_by)


def check_reference(reference: str, models: Collection[str]) -> None:
    if reference not in models:
        raise EpiarenaError(
            f"The reference model '{reference}' is not in the backtest. "
            f"Add it, or name another. {suggest(reference, models)}"
        )


def _score_target(
    result: Backtest, target: str, reference: str, rank_by: str
) -> dict[str, pd.DataFrame]:
    observed, levels = result.observed(target), np.array(result.levels)
    offset = log_offset(result.truth, target)
    cells = {
        name: cells_of(
            observed, result.quantiles(name, target), levels, offset, result.scored(target)
        )
        for name in result.entries
    }
    made = {name: ~np.isnan(own["wis"]) for name, own in cells.items()}
    shared, ranked = shared_forecasts(made, reference)
    labels = {
        "by_location": ("location", 1, result.truth.locations),
        "by_horizon": ("horizon", 2, range(1, result.horizon + 1)),
        "by_origin": ("origin", 0, result.origins),
    }
    failed = result.failures[result.failures["target"] == target]["model"].value_counts()
    tables: dict[str, list[pd.DataFrame]] = {name: [] for name in ("leaderboard", *labels)}
    tables["by_phase"] = []
    phase = phases(result.truth, target, result.origins)
    for name, entry in result.entries.items():
        key = {"model": name, "target": target}
        compared = made[name] & shared
        for table, (column, axis, values) in labels.items():
            mask = made[name] if table == "by_location" else compared
            summary = summarise(cells[name], cells[reference], mask, axis)
            tables[table].append(pd.DataFrame(key | {column: values} | summary))
        summary = _by_phase(cells[name], cells[reference], compared, phase)
        tables["by_phase"].append(pd.DataFrame(key | {"phase": PHASES} | summary))
        bounds = intervals(result, cells[name], cells[reference], compared)
        about = {
            "left_out": np.sum(~np.isnan(observed)) - compared.sum(),
            "failed": failed.get(name, 0),
            "seconds": entry.seconds,
            "refit_every": entry.refit_every,
        }
        overall = summarise(cells[name], cells[reference], compared, None)
        row = {"target": target, "model": name, "family": entry.family} | overall | bounds | about
        tables["leaderboard"].append(pd.DataFrame(row))
    joined = {name: pd.concat(frames, ignore_index=True) for name, frames in tables.items()}
    board = _ranked(joined["leaderboard"], ranked, rank_by)
    ranks = board.set_index("model")["rank"].dropna().to_dict()
    yardsticks = list(filter(None, [reference, best_baseline(board)]))
    loss = tested_loss(rank_by)
    pairs, tied = comparisons(result, cells, ranks, yardsticks, shared, loss)
    pairs.insert(0, "target", target)
    board.insert(4, "tied_with_best", board["model"].isin(tied))
    return joined | {"leaderboard": board, "comparisons": pairs}


def best_baseline(board: pd.DataFrame) -> str | None:
    """The highest ranked of the simple baselines on one target's leaderboard."""
    return next(iter(board[(board["family"] == "baseline") & board["rank"].notna()]["model"]), None)


def _by_phase(own: Cells, reference: Cells, mask: Array, phase: Array) -> dict[str, Array]:
    parts = [summarise(own, reference, mask & (phase == name)[..., None], None) for name in PHASES]
    return {column: np.concatenate([part[column] for part in parts]) for column in parts[0]}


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


def _ranked(board: pd.DataFrame, ranked: list[str], rank_by: str) -> pd.DataFrame:
    distance = (board[rank_by] - METRICS[rank_by].ideal).abs()
    board.insert(3, "rank", distance.where(board["model"].isin(ranked)).rank(method="min"))
    board["rank"] = board["rank"].astype("Int64")
    return board.sort_values(["rank", "model"], ignore_index=True)


def intervals(result: Backtest, own: Cells, reference: Cells, mask: Array) -> dict[str, float]:
    """The leaderboard's bounds on one model's relative scores."""
    overlap, bounds = _overlap(result, mask), {}
    for name in RELATIVE:
        loss = tested_loss(name)
        ours, theirs = (_totals(cells[loss.quantity], mask) for cells in (own, reference))
        if loss.over_locations == "pooled":
            ours, theirs = ours.sum(axis=1, keepdims=True), theirs.sum(axis=1, keepdims=True)
        bounds[f"{name}_low"], bounds[f"{name}_high"] = relative_interval(ours, theirs, overlap)
    return bounds


def comparisons(
    result: Backtest,
    cells: Mapping[str, Cells],
    ranks: Mapping[str, int],
    yardsticks: Sequence[str],
    shared: Array,
    loss: Loss,
) -> tuple[pd.DataFrame, set[str]]:
    """The paired tests between the ranked models, and those that cannot be told from the best.

    `yardsticks` are the reference, then any other model that all are measured against.
    """
    names = np.array(sorted(ranks), dtype=object)
    ranked, reference = [cells[name] for name in names], cells[yardsticks[0]]
    families = [list(names).index(name) for name in yardsticks if name in ranks]
    model, rival = np.nonzero(~np.eye(len(names), dtype=bool))

    def tested(loss: Loss) -> tuple[dict[str, Array], Array, int]:
        mask = shared & ~np.isnan(reference[loss.quantity])
        (losses, sizes), overlap = _by_origin(ranked, reference, mask, loss), _overlap(result, mask)
        alone, adjusted = paired_tests(losses, overlap, families)
        columns = {
            "ratio": metrics.ratio(sizes[model], sizes[rival]),
            "p_value": alone[model, rival],
            "p_adjusted": adjusted[model, rival],
        }
        return columns, losses, overlap

    columns, losses, overlap = tested(loss)
    logs = columns if loss == LOG_LOSS else tested(LOG_LOSS)[0]
    columns |= {f"{name}_log_wis": logs[name] for name in ("ratio", "p_adjusted")}
    tied = tied_with_best(losses, np.array([ranks[name] for name in names]), overlap, loss.level)
    return pd.DataFrame({"model": names[model], "rival": names[rival]} | columns), set(names[tied])


def _by_origin(
    models: Sequence[Cells], reference: Cells, mask: Array, loss: Loss
) -> tuple[Array, Array]:
    """Losses by model and origin, and the overall score that each model's amount to."""
    theirs = _totals(reference[loss.quantity], mask)
    if not (models and len(theirs)):
        return np.zeros((len(models), 0)), np.zeros(len(models))
    totals = np.array([_totals(cells[loss.quantity], mask) for cells in models])
    if loss.over_locations == "geometric":
        sizes = metrics.geometric_mean(metrics.ratio(totals.sum(axis=1), theirs.sum(axis=0)))
        return np.array([log_ratios(ours, theirs) for ours in totals]), sizes
    if loss.over_locations == "scaled":
        totals = totals * np.nan_to_num(metrics.ratio(np.ones(1), theirs.sum(axis=0)))
    return totals.sum(axis=2), totals.sum(axis=(1, 2))


def _totals(values: Array, mask: Array) -> Array:
    """By origin and location, without the origins that have nothing to score."""
    return np.sum(values, axis=2, where=mask)[mask.any(axis=(1, 2))]


def _overlap(result: Backtest, mask: Array) -> int:
    origins = result.origins[mask.any(axis=(1, 2))]
    return overlap_of(result.truth.positions(origins), result.horizon)


def lead_of(scores: Scores, target: str, model: str, rival: str) -> Lead:
    """Only ranked models were scored on the same forecasts, so only they have a lead."""
    tests = scores.comparisons.set_index(["target", "model", "rival"])
    if (target, model, rival) not in tests.index:
        return Lead(np.nan, np.nan, np.nan)
    test = tests.loc[target, model, rival]
    wis = scores.leaderboard.set_index(["target", "model"])["wis"]
    ratio = float(metrics.ratio(wis[target, model], wis[target, rival]))
    return Lead(ratio, float(test["ratio_log_wis"]), float(test["p_adjusted_log_wis"]))

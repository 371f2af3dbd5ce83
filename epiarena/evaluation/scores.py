"""From a backtest's forecasts to tables of scores, ranks and tests."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from epiarena.data.types import Array
from epiarena.errors import EpiarenaError, suggest
from epiarena.evaluation import significance
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scoring import metrics
from epiarena.evaluation.scoring.cells import HORIZON, LOCATION, ORIGIN, Cells, Groups, cells_of
from epiarena.evaluation.scoring.field import PAIRWISE, Field, field_of
from epiarena.evaluation.scoring.pairwise import LEAST_SHARE
from epiarena.evaluation.scoring.phases import PHASES, phases
from epiarena.evaluation.scoring.registry import (
    LOG_LOSS,
    LOSSES,
    METRICS,
    RELATIVE,
    Loss,
    check_ranking,
)

Masks = Mapping[str, Array]
"""Which forecasts to score, for each form of forecast that is scored."""


@dataclass(frozen=True, eq=False)
class Scores:
    """The tables of a backtest. docs/method.md says which forecasts each is taken over."""

    leaderboard: pd.DataFrame
    by_location: pd.DataFrame
    by_horizon: pd.DataFrame
    by_origin: pd.DataFrame
    by_phase: pd.DataFrame
    comparisons: pd.DataFrame
    """A row per ordered pair of ranked models; `ratio` is the model's loss over the rival's."""
    reference: str
    rank_by: str
    pairwise: tuple[str, ...] = ()
    """The targets whose ranked models were not all scored on the same forecasts. There, only their
    relative scores can be compared."""

    def comparable(self, target: str, loss: str) -> pd.Series:
        """By model, a figure in proportion to `wis` or `log_wis`, fair between ranked models."""
        board = self.leaderboard[self.leaderboard["target"] == target].set_index("model")
        return board[f"relative_{loss}" if target in self.pairwise else loss]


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
    result: Backtest,
    *,
    reference: str = "recent-mean",
    rank_by: str = "relative_wis",
    _shared_only: bool = False,
) -> Scores:
    """Score and rank every model of a backtest; relative scores are against `reference`.

    A relative score ranks by pairwise skill. Any other ranks on the forecasts that models share.
    """
    check_reference(reference, result.entries)
    paths = _has_paths_to_score(result)
    check_ranking(rank_by, paths=paths, reference_paths=reference in result.paths)
    parts, pairwise = [], []
    for target in result.targets:
        cells = cells_of(result, target)
        field = field_of(cells, reference) if rank_by in PAIRWISE and not _shared_only else None
        parts.append(_score_target(cells, field, reference, rank_by, paths))
        pairwise += [target] if field else []
    tables = {name: pd.concat([p[name] for p in parts], ignore_index=True) for name in parts[0]}
    return Scores(**tables, reference=reference, rank_by=rank_by, pairwise=tuple(pairwise))


def check_reference(reference: str, models: Collection[str]) -> None:
    if reference not in models:
        raise EpiarenaError(
            f"The reference model '{reference}' is not in the backtest. "
            f"Add it, or name another. {suggest(reference, models)}"
        )


def shared_forecasts(
    cells: Mapping[str, Cells], reference: str, form: str = "quantiles"
) -> tuple[Array, list[str]]:
    """For a ranking on one set of forecasts: that set, and the models that made all of it.

    A model with many gaps is left unranked rather than shrink the comparison for all.
    """
    made = {name: own.made(form) for name, own in cells.items()}
    fullest = sorted(made, key=lambda name: (-made[name].sum(), name))
    # A reference from a file has no paths, but the other models' can still be compared.
    start = fullest[0] if form == "paths" and not made[reference].any() else reference
    shared, ranked = made[start], []
    least = max(1, LEAST_SHARE * shared.sum())
    for name in fullest:
        if (shared & made[name]).sum() >= least:
            shared = shared & made[name]
            ranked.append(name)
    return shared, ranked


def best_baseline(board: pd.DataFrame) -> str | None:
    """The highest ranked of the simple baselines on one target's leaderboard."""
    return next(iter(board[(board["family"] == "baseline") & board["rank"].notna()]["model"]), None)


def lead_of(scores: Scores, target: str, model: str, rival: str) -> Lead:
    """Only ranked models are compared, so only they have a lead."""
    tests = scores.comparisons.set_index(["target", "model", "rival"])
    if (target, model, rival) not in tests.index:
        return Lead(np.nan, np.nan, np.nan)
    test = tests.loc[target, model, rival]
    wis = scores.comparable(target, "wis")
    ratio = float(metrics.ratio(wis[model], wis[rival]))
    return Lead(ratio, float(test["ratio_log_wis"]), float(test["p_adjusted_log_wis"]))


def _has_paths_to_score(result: Backtest) -> bool:
    """Paths from the end of the data, as `forecast` draws, have nothing to be scored by."""
    return bool(result.paths) and min(result.path_origins) < result.truth.dates[-1]


def _score_target(
    cells: Mapping[str, Cells], field: Field | None, reference: str, rank_by: str, paths: bool
) -> dict[str, pd.DataFrame]:
    result, target = cells[reference].result, cells[reference].target
    if field:
        common, ranked = cells[reference].made("quantiles"), list(field.cells)
    else:
        common, ranked = shared_forecasts(cells, reference)
    shared = {"point": common, "quantiles": common}
    if paths:
        shared["paths"], with_paths = shared_forecasts(cells, reference, "paths")
        cells = {name: replace(own, in_totals=shared["paths"]) for name, own in cells.items()}
        if METRICS[rank_by].form == "paths":
            ranked = [name for name in ranked if name in with_paths]
    phase = phases(result.truth, target, result.origins)
    parts = [_score_model(own, cells[reference], shared, phase) for own in cells.values()]
    tables = {name: pd.concat([p[name] for p in parts], ignore_index=True) for name in parts[0]}
    if field:
        _set_pairwise(tables, field, phase)
    board = _ranked(tables["leaderboard"], ranked, rank_by)
    pairs, tied = _comparisons(board, cells, field, reference, shared, rank_by)
    pairs.insert(0, "target", target)
    board.insert(4, "tied_with_best", board["model"].isin(tied))
    return tables | {"leaderboard": board, "comparisons": pairs}


def _score_model(
    own: Cells, reference: Cells, shared: Masks, phase: Array
) -> dict[str, pd.DataFrame]:
    """One model's rows of each table."""
    result, entry, failures = own.result, own.result.entries[own.model], own.result.failures
    made = {form: own.made(form) for form in shared}
    compared = {form: made[form] & shared[form] for form in shared}
    single_dates = {form: mask for form, mask in compared.items() if form != "paths"}

    def table(labels: dict[str, object], masks: Masks, axis: int | None) -> pd.DataFrame:
        summary = _summary(own, reference, masks, axis, whole=axis == ORIGIN)
        return pd.DataFrame({"model": own.model, "target": own.target} | labels | summary)

    by_phase = [
        table(
            {"phase": name}, {f: m & (phase == name)[..., None] for f, m in compared.items()}, None
        )
        for name in PHASES
    ]
    row = (
        {"target": own.target, "model": own.model, "family": entry.family}
        | _summary(own, reference, compared, None, whole=True)
        | _intervals(own, reference, compared)
        | {
            "left_out": np.sum(~np.isnan(own.observed)) - compared["quantiles"].sum(),
            "failed": np.sum((failures["model"] == own.model) & (failures["target"] == own.target)),
            "seconds": entry.seconds,
            "refit_every": entry.refit_every,
        }
        | _gaps(own, reference)
    )
    return {
        "leaderboard": pd.DataFrame(row),
        "by_location": table({"location": result.truth.locations}, made, LOCATION),
        "by_horizon": table({"horizon": range(1, result.horizon + 1)}, single_dates, HORIZON),
        "by_origin": table({"origin": result.origins}, compared, ORIGIN),
        "by_phase": pd.concat(by_phase),
    }


def _gaps(own: Cells, reference: Cells) -> dict[str, float]:
    """The share of the reference's forecasts that a model made, and of its WIS that it skipped."""
    due = reference.made("quantiles")
    skipped = due & ~own.made("quantiles")
    return {
        "made": float(1 - metrics.ratio(skipped.sum(), due.sum())),
        "skipped_wis": float(metrics.ratio(reference.wis[skipped].sum(), reference.wis[due].sum())),
    }


def _set_pairwise(tables: Mapping[str, pd.DataFrame], field: Field, phase: Array) -> None:
    """Put the ranked models' pairwise skill in place of their plain ratios to the reference."""
    result = field.cells[field.reference].result
    board, by_horizon, by_phase = tables["leaderboard"], tables["by_horizon"], tables["by_phase"]
    steps = np.arange(1, result.horizon + 1)
    groups: list[tuple[pd.DataFrame, pd.Series | bool, Array | bool]] = [
        (board, True, True),
        *((by_horizon, by_horizon["horizon"] == step, steps == step) for step in steps),
        *((by_phase, by_phase["phase"] == name, (phase == name)[..., None]) for name in PHASES),
    ]
    for table, selected, keep in groups:
        rows = table["model"].isin(field.cells) & selected
        for name in PAIRWISE:
            table.loc[rows, name] = table.loc[rows, "model"].map(field.skill(name, keep))
    overlap = _overlap(result, field.contested)
    for name, losses in field.stand_ins.items():
        for model, own in losses.items():
            ends = significance.relative_interval(own, losses[field.reference], overlap)
            board.loc[board["model"] == model, [f"{name}_low", f"{name}_high"]] = ends


def _summary(
    own: Cells, reference: Cells, masks: Masks, axis: int | None, whole: bool
) -> dict[str, Array]:
    """Every metric of the masks' forms. `whole` says that each group has all the locations."""
    groups = {form: Groups(own, reference, form, mask, axis) for form, mask in masks.items()}
    summary = {"n": groups["quantiles"].count()}
    for name, metric in METRICS.items():
        if metric.form in groups and (whole or not metric.joins_places):
            summary[name] = metric.summary(groups[metric.form])
    return summary | ({"n_paths": groups["paths"].count()} if "paths" in groups else {})


def _ranked(board: pd.DataFrame, ranked: list[str], rank_by: str) -> pd.DataFrame:
    def ranks(metric: str) -> pd.Series:
        distance = (board[metric] - METRICS[metric].ideal).abs()
        return distance.where(board["model"].isin(ranked)).rank(method="min").astype("Int64")

    board.insert(3, "rank", ranks(rank_by))
    board["log_rank"] = ranks("relative_log_wis")
    return board.sort_values(["rank", "model"], ignore_index=True)


def _intervals(own: Cells, reference: Cells, masks: Masks) -> dict[str, float]:
    """The leaderboard's bounds on one model's relative scores."""
    bounds = {}
    for name in (name for name in RELATIVE if METRICS[name].form in masks):
        loss = LOSSES[name]
        mask = masks[METRICS[name].form] & ~np.isnan(reference.each(loss.quantity))
        ours, theirs = (_totals(cells.each(loss.quantity), mask) for cells in (own, reference))
        if loss.over_locations == "pooled":
            ours, theirs = ours.sum(axis=1, keepdims=True), theirs.sum(axis=1, keepdims=True)
        ends = significance.relative_interval(ours, theirs, _overlap(own.result, mask))
        bounds[f"{name}_low"], bounds[f"{name}_high"] = ends
    return bounds


def _comparisons(
    board: pd.DataFrame,
    cells: Mapping[str, Cells],
    field: Field | None,
    reference: str,
    shared: Masks,
    rank_by: str,
) -> tuple[pd.DataFrame, set[str]]:
    """The paired tests between the ranked models, and those that cannot be told from the best."""
    ranks = board.set_index("model")["rank"].dropna().to_dict()
    names = np.array(sorted(ranks), dtype=object)
    yardsticks = [list(names).index(n) for n in (reference, best_baseline(board)) if n in ranks]
    model, rival = np.nonzero(~np.eye(len(names), dtype=bool))

    def tested(metric: str) -> tuple[dict[str, Array], Array, int]:
        loss = LOSSES[metric]
        if field:
            mask, totals = field.contested, field.stand_ins[metric]
        else:
            # The observations alone decide where a loss is undefined, so any ranked model shows it.
            defined = ~np.isnan(cells[[*names, reference][0]].each(loss.quantity))
            mask = shared[METRICS[metric].form] & defined
            totals = {n: _totals(cells[n].each(loss.quantity), mask) for n in (*names, reference)}
        losses, sizes = _by_origin([totals[name] for name in names], totals[reference], loss)
        overlap = _overlap(cells[reference].result, mask)
        alone, adjusted = significance.paired_tests(losses, overlap, yardsticks)
        columns = {
            "ratio": metrics.ratio(sizes[model], sizes[rival]),
            "p_value": alone[model, rival],
            "p_adjusted": adjusted[model, rival],
        }
        return columns, losses, overlap

    columns, losses, overlap = tested(rank_by)
    logs = columns if LOSSES[rank_by] == LOG_LOSS else tested("relative_log_wis")[0]
    columns |= {f"{name}_log_wis": logs[name] for name in ("ratio", "p_adjusted")}
    order = np.array([ranks[name] for name in names])
    tied = significance.tied_with_best(losses, order, overlap, LOSSES[rank_by].level)
    return pd.DataFrame({"model": names[model], "rival": names[rival]} | columns), set(names[tied])


def _by_origin(models: Sequence[Array], theirs: Array, loss: Loss) -> tuple[Array, Array]:
    """Losses by model and origin, and the overall score that each model's amount to.

    They come from each model's totals by origin and location, and the reference's.
    """
    if not (models and len(theirs)):
        return np.zeros((len(models), 0)), np.zeros(len(models))
    totals = np.array(models)
    if loss.over_locations == "geometric":
        sizes = metrics.geometric_mean(metrics.ratio(totals.sum(axis=1), theirs.sum(axis=0)))
        return np.array([significance.log_ratios(ours, theirs) for ours in totals]), sizes
    if loss.over_locations == "scaled":
        totals = totals * np.nan_to_num(metrics.ratio(np.ones(1), theirs.sum(axis=0)))
    return totals.sum(axis=2), totals.sum(axis=(1, 2))


def _totals(values: Array, mask: Array) -> Array:
    """By origin and location, without the origins that have nothing to score."""
    return np.sum(values, axis=HORIZON, where=mask)[mask.any(axis=(LOCATION, HORIZON))]


def _overlap(result: Backtest, mask: Array) -> int:
    origins = result.origins[mask.any(axis=(LOCATION, HORIZON))]
    return significance.overlap_of(result.truth.positions(origins), result.horizon)

"""Numbers and sentences shared by every form of the leaderboard."""

import pandas as pd

from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scores import Scores
from epiarena.evaluation.scoring.registry import LOG_LOSS, LOSSES, METRICS
from epiarena.reports.common.text import DASH, counted, dated, listed, number, ratio_text, share

TIED = "*"
FEWER = "†"
"""After an absolute score that is on fewer forecasts than the reference's."""
MAY_BE_TINY = ("wis", "log_wis", "mae", "rmse", "energy", "variogram")


def cell(column: str, value: float) -> str:
    if pd.isna(value):
        return DASH
    if column in ("rank", "log_rank"):
        return str(value)
    if column in ("made", "skipped_wis"):
        return _part(value)
    if column.startswith("coverage"):
        return share(value)
    if column in ("n", "n_paths", "failed", "left_out", "refit_every"):
        return f"{value:,}"
    if column.startswith("relative_"):
        return ratio_text(value)
    return number(value) if column in MAY_BE_TINY else _unitless(value)


def _part(value: float) -> str:
    """A share that is never rounded to all or nothing."""
    return "<1%" if 0 < value < 0.01 else ">99%" if 0.99 < value < 1 else share(value)


def _unitless(value: float) -> str:
    return number(value) if abs(value) >= 0.1 else f"{value:.2f}"


def interval(low: float, high: float) -> str:
    # Only the reference, and its copies, have no uncertainty against the reference.
    return DASH if pd.isna(low) or low == high == 1 else f"{_unitless(low)}-{_unitless(high)}"


def metric_name(column: str) -> str:
    """As it reads in a sentence."""
    first, *rest = METRICS[column].label.replace("Rel.", "relative").split()
    return " ".join([first.lower() if first[1:].islower() else first, *rest])


def setting(result: Backtest) -> str:
    truth, origins = result.truth, result.origins
    first, last = (dated(origin, truth.calendar) for origin in origins[[0, -1]])
    return (
        f"{truth.label}: {counted(len(truth.locations), 'location')}, "
        f"{counted(len(origins), 'origin')} from {first} to {last}, "
        f"up to {counted(result.horizon, truth.calendar.unit)} ahead."
    )


def on_fewer(board: pd.DataFrame) -> pd.Series:
    """Whether each model's absolute scores are on fewer forecasts than the others'."""
    return (board["n"] > 0) & (board["n"] < board["n"].max())


def is_hub(board: pd.DataFrame) -> bool:
    return bool((board["family"] == "hub").any())


def footnotes(board: pd.DataFrame, scores: Scores, for_paper: bool = False) -> list[str]:
    """What a reader of one target's leaderboard needs to know to read it rightly.

    A paper's reader has no use for advice about flags, nor for the names of columns in files.
    """
    ranked = board[board["rank"].notna()]
    notes, by_paths = [], METRICS[scores.rank_by].form == "paths"
    if len(ranked):
        best = ranked.iloc[0]
        basis = (
            f"{best['n']:,} forecasts that all ranked models made ({best['left_out']:,} left out)"
        )
        if by_paths:
            basis = f"{best['n_paths']:,} sets of paths that all ranked models drew"
        how = f"on the {basis}"
        if best["target"] in scores.pairwise:
            how = "as pairwise skill: each pair of models meets on the forecasts that both made"
        name = metric_name(scores.rank_by) if for_paper else scores.rank_by
        notes.append(f"Ranked by {name} {how}. Relative scores below 1 beat {scores.reference}.")
        notes.append(_ties(ranked, scores, advise=not for_paper))
        if is_hub(board) and not for_paper:
            notes.append("The log rank is by relative log WIS; the CDC ranks on the log scale.")
    notes += _gaps(board, scores)
    if len(ranked) < len(board):
        names = ", ".join(board[board["rank"].isna()]["model"])
        lacking = "paths" if by_paths else "forecasts"
        notes.append(f"Not ranked, for too few {lacking} or an undefined score: {names}.")
    for every, rows in board[board["refit_every"] > 1].groupby("refit_every"):
        notes.append(f"Refitted every {every} origins: {', '.join(rows['model'])}.")
    return notes


def _gaps(board: pd.DataFrame, scores: Scores) -> list[str]:
    """A model may skip what it would have got wrong, so say how much lay in what it skipped."""
    fewer = board[on_fewer(board)]
    if fewer.empty:
        return []
    notes = [f"{FEWER} On fewer than the {board['n'].max():,} forecasts, so not comparable."]
    skipped = [
        f"{row.model} skipped {_part(1 - row.made)} ({_part(row.skipped_wis)})"
        for row in fewer[fewer["rank"].notna()].sort_values("skipped_wis")[::-1].itertuples()
    ]
    if skipped:
        notes.append(
            f"Skipping can flatter a model. Of the forecasts, {listed(skipped, 6)}. In brackets is "
            f"the share of {scores.reference}'s WIS that fell on them."
        )
    return notes


def _ties(ranked: pd.DataFrame, scores: Scores, advise: bool) -> str:
    if len(ranked) == 1:
        return f"{TIED} The only ranked model."
    pairs = scores.comparisons[scores.comparisons["target"] == ranked["target"].iloc[0]]
    if pairs["p_value"].isna().all():
        return f"{TIED} Too few origins to tell any model from the best, or to give intervals."
    loss = LOSSES[scores.rank_by]
    if not loss.level:
        return (
            f"{TIED} Tests of {loss.label}, unlike those of log WIS, find differences that are not "
            f"there, so no model is set apart{': try --rank-by log_wis' if advise else ''}."
        )
    note = (
        f"{TIED} The best, or cannot be told from it, by paired tests of {loss.label}, "
        f"at {loss.level:.0%} for all models together."
    )
    if advise and loss != LOG_LOSS and ranked["tied_with_best"].all():
        # Ranked by log_wis itself, models with gaps would be held to the forecasts they share.
        kind = "relative_" if ranked["target"].iloc[0] in scores.pairwise else ""
        note += f" Tests of log WIS have more power: try --rank-by {kind}log_wis."
    return note


def path_notes(board: pd.DataFrame) -> list[str]:
    """For the table of path scores."""
    notes = [
        "A set of paths is one location's from one origin. Cover is the share of totals, over the "
        "horizon or over places, that the 90% interval held."
    ]
    if len(without := board[board["n_paths"] == 0]):
        notes.append(f"No paths to score: {listed(list(without['model']))}.")
    if board.loc[board["n_paths"] > 0, "n_paths"].nunique() > 1:
        notes.append("A model with fewer sets was scored on those alone, which may flatter it.")
    return notes


def failures(board: pd.DataFrame) -> list[str]:
    """For a table with no room for a column of them."""
    failed = board[board["failed"] > 0]
    counts = [f"{row.model} {row.failed:,}" for row in failed.itertuples()]
    return [f"Failed forecasts: {', '.join(counts)}."] if counts else []

"""Numbers and sentences shared by every form of the leaderboard."""

import pandas as pd

from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scores import Scores
from epiarena.evaluation.scoring.registry import LOG_LOSS, LOSSES, METRICS
from epiarena.reports.common.text import DASH, counted, dated, listed, number, ratio_text, share

TIED = "*"
MAY_BE_TINY = ("wis", "log_wis", "mae", "rmse", "energy", "variogram")


def cell(column: str, value: float) -> str:
    if pd.isna(value):
        return DASH
    if column == "rank":
        return str(value)
    if column.startswith("coverage"):
        return share(value)
    if column in ("n", "n_paths", "failed", "left_out", "refit_every"):
        return f"{value:,}"
    if column.startswith("relative_"):
        return ratio_text(value)
    return number(value) if column in MAY_BE_TINY else _unitless(value)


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


def footnotes(board: pd.DataFrame, scores: Scores) -> list[str]:
    """What a reader of one target's leaderboard needs to know to read it rightly."""
    ranked = board[board["rank"].notna()]
    notes, by_paths = [], METRICS[scores.rank_by].form == "paths"
    if len(ranked):
        best = ranked.iloc[0]
        basis = (
            f"{best['n']:,} forecasts that all ranked models made ({best['left_out']:,} left out)"
        )
        if by_paths:
            basis = f"{best['n_paths']:,} sets of paths that all ranked models drew"
        notes.append(
            f"Ranked by {scores.rank_by} on the {basis}. "
            f"Relative scores below 1 beat {scores.reference}."
        )
        notes.append(_ties(ranked, scores))
    if len(ranked) < len(board):
        names = ", ".join(board[board["rank"].isna()]["model"])
        lacking = "paths" if by_paths else "forecasts"
        notes.append(f"Not ranked, for too few {lacking} or an undefined score: {names}.")
    for every, rows in board[board["refit_every"] > 1].groupby("refit_every"):
        notes.append(f"Refitted every {every} origins: {', '.join(rows['model'])}.")
    return notes


def _ties(ranked: pd.DataFrame, scores: Scores) -> str:
    if len(ranked) == 1:
        return f"{TIED} The only ranked model."
    pairs = scores.comparisons[scores.comparisons["target"] == ranked["target"].iloc[0]]
    if pairs["p_value"].isna().all():
        return f"{TIED} Too few origins to tell any model from the best, or to give intervals."
    loss = LOSSES[scores.rank_by]
    if not loss.level:
        return (
            f"{TIED} Tests of {loss.label}, unlike those of log WIS, find differences that are not "
            "there, so no model is set apart: try --rank-by log_wis."
        )
    note = (
        f"{TIED} The best, or cannot be told from it, by paired tests of {loss.label}, "
        f"at {loss.level:.0%} for all models together."
    )
    if loss != LOG_LOSS and ranked["tied_with_best"].all():
        note += " Tests of log WIS have more power: try --rank-by log_wis."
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

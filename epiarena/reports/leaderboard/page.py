"""report.html for a backtest: the answer first, then the evidence, in tables that sort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from epiarena.data.calendar import Calendar
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scores import Scores
from epiarena.evaluation.scoring.phases import PHASES, WINDOW_DAYS
from epiarena.evaluation.scoring.registry import LOG_LOSS, LOSSES, METRICS, WIS_PARTS
from epiarena.reports.common.drawing import Drawn, family_colour
from epiarena.reports.common.rendering import TEMPLATES
from epiarena.reports.common.table import TextTable
from epiarena.reports.common.text import listed, share
from epiarena.reports.forecast.adjustments import (
    backtest_notes,
    holiday_notes,
    latest_warnings,
    nowcast_notes,
)
from epiarena.reports.forecast.page import forecast_section
from epiarena.reports.forecast.weekly import record_table
from epiarena.reports.hub import tables as hub
from epiarena.reports.leaderboard.covariates import covariate_sentences
from epiarena.reports.leaderboard.explorer import explorer_data
from epiarena.reports.leaderboard.methods import methods
from epiarena.reports.leaderboard.questions import best_answers
from epiarena.reports.leaderboard.tables import (
    FULL,
    INTERVALS,
    NAMES,
    board_table,
    in_context,
    path_scores,
    rows,
)
from epiarena.reports.leaderboard.text import cell, footnotes, is_hub, path_notes, setting
from epiarena.reports.leaderboard.verdict import verdict

SUPERSEDED = "forecasts"
"""A figure for papers, of which the page has an interactive form."""
OF_ANSWERS = "reliability"
MOST_REASONS = 3
"""For each model: a reason often holds a date or a number, so there can be hundreds."""


@dataclass(frozen=True)
class Sortable:
    """A table with a row for each model, and what the page needs to sort and mark them."""

    table: TextTable
    columns: Sequence[str]
    sort_keys: Sequence[Sequence[str]]
    """One for each cell. An empty key sorts last."""
    families: Sequence[str]
    tied: Sequence[bool]


def report_html(
    manifest: Mapping[str, Any],
    result: Backtest,
    scores: Scores,
    figures: Mapping[str, Sequence[Drawn]] | None = None,
    hub_scores: pd.DataFrame | None = None,
) -> str:
    """One file that needs no network. `figures` are by target."""
    targets = [
        _target(str(name), board, result, scores, (figures or {}).get(str(name), ()))
        for name, board in scores.leaderboard.groupby("target", sort=False)
    ]
    explained = dict.fromkeys(
        [*leaderboard_columns(scores), "wis", *path_scores(scores.leaderboard)[1]]
    )
    forecasting = "forecast_models" in manifest
    places = result.failures["location"].map(result.truth.place)
    return TEMPLATES.get_template("report.html").render(
        manifest=manifest,
        forecast=forecast_section(manifest, result, scores) if forecasting else "",
        issued_record=record_table(result),
        backtested=not (result.archived and result.archived.backtest_skipped),
        setting=setting(result),
        methods=methods(manifest, result, scores),
        cautions=[]
        if forecasting
        else [*latest_warnings(result), *nowcast_notes(result), *holiday_notes(result)],
        adjusted=backtest_notes(result),
        phase_spans=_phase_spans(result.truth.calendar),
        targets=targets,
        hub_tables=[] if hub_scores is None else hub.score_tables(hub_scores),
        hub_meanings=hub.MEANINGS,
        left_out=hub.left_out_sentences(result),
        covariates=covariate_sentences(result),
        best_answers=best_answers(result, scores.reference),
        families=sorted(set(scores.leaderboard["family"])),
        rank_by=METRICS[scores.rank_by],
        metrics=[METRICS[column] for column in explained if column in METRICS],
        failures=failure_summary(result.failures.assign(location=places)),
        explorer=explorer_data(result, scores),
        colour=family_colour,
    )


def _phase_spans(calendar: Calendar) -> str:
    steps, unit = calendar.steps(WINDOW_DAYS), calendar.unit
    if steps == 1:
        return f"the {unit} of the origin with the one before"
    return f"the {steps} {unit}s up to the origin with the {steps} before"


def _target(
    name: str, board: pd.DataFrame, result: Backtest, scores: Scores, figures: Sequence[Drawn]
) -> dict[str, Any]:
    drawn, path_columns = path_scores(board)
    return {
        "name": name,
        "verdict": verdict(scores, name, result.truth.calendar.unit),
        "leaderboard": _board(board, leaderboard_columns(scores)),
        "notes": footnotes(board, scores),
        "paths": _board(drawn, path_columns) if len(drawn) else None,
        "path_notes": path_notes(board) if len(drawn) else [],
        "phases": by_phase(board, scores),
        "log_phases": by_phase(board, scores, "relative_log_wis")
        if is_hub(board) and LOSSES[scores.rank_by] != LOG_LOSS
        else None,
        "split": wis_split(board),
        "figures": [figure for figure in figures if figure.name not in (SUPERSEDED, OF_ANSWERS)],
        "reliability": [figure for figure in figures if figure.name == OF_ANSWERS],
    }


def leaderboard_columns(scores: Scores) -> list[str]:
    extra = [] if scores.rank_by in FULL else [scores.rank_by]
    return in_context(["rank", *NAMES, *extra, *FULL], scores)


def _board(board: pd.DataFrame, columns: Sequence[str]) -> Sortable:
    bounds = {
        column: board[f"{INTERVALS[column]}_high"] for column in columns if column in INTERVALS
    }
    return _sortable(board.assign(**bounds), columns, board_table(board, columns))


def by_phase(board: pd.DataFrame, scores: Scores, metric: str | None = None) -> Sortable:
    """Ranked models only, since the others are not compared."""
    ranked, metric = board[board["rank"].notna()], metric or scores.rank_by
    own = scores.by_phase[scores.by_phase["target"] == board["target"].iloc[0]]
    own = own[own["model"].isin(ranked["model"])]
    counts = own.groupby("phase")["n"].max()
    phases = [phase for phase in PHASES if counts.get(phase, 0)]
    table = ranked.join(own.pivot(index="model", columns="phase", values=metric), "model")
    texts = [[r["model"], *(cell(metric, r[p]) for p in phases)] for _, r in table.iterrows()]
    headings = [f"{phase.capitalize()}\n({counts[phase]:,})" for phase in phases]
    return _sortable(table, ["model", *phases], TextTable(["Model", *headings], texts))


def wis_split(board: pd.DataFrame) -> Sortable:
    ranked = board[board["rank"].notna()]
    shares = ranked.assign(**{part: ranked[part] / ranked["wis"] for part in WIS_PARTS})
    texts = [
        [*named, *(share(row[part]) for part in WIS_PARTS)]
        for named, (_, row) in zip(rows(ranked, ["model", "wis"]), shares.iterrows(), strict=True)
    ]
    headings = ["Model", *(METRICS[name].label for name in ("wis", *WIS_PARTS))]
    return _sortable(shares, ["model", "wis", *WIS_PARTS], TextTable(headings, texts))


def failure_summary(failures: pd.DataFrame) -> list[list[str]]:
    """Model, count, where and why, with each model's commonest reasons first."""
    summary = []
    for model, own in failures.groupby("model"):
        reasons = own["reason"].value_counts()
        common = reasons.index[:MOST_REASONS]
        groups = [(reason, own[own["reason"] == reason]) for reason in common]
        if len(reasons) > len(common):
            groups.append(("Other reasons", own[~own["reason"].isin(common)]))
        for reason, group in groups:
            places = listed([str(place) for place in group["location"].unique()])
            summary.append([str(model), f"{len(group):,}", places, reason])
    return summary


def _sortable(values: pd.DataFrame, columns: Sequence[str], table: TextTable) -> Sortable:
    keys = [[_key(row[column]) for column in columns] for _, row in values.iterrows()]
    return Sortable(table, columns, keys, list(values["family"]), list(values["tied_with_best"]))


def _key(value: str | float) -> str:
    if isinstance(value, str):
        return value
    if pd.isna(value):
        return ""
    return f"{value:.9g}".replace("inf", "Infinity")  # as JavaScript spells it

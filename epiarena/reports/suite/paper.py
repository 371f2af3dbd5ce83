"""A suite for a paper: its tables as LaTeX, and a paragraph of methods."""

from collections import Counter
from collections.abc import Iterator, Mapping

import pandas as pd

from epiarena.evaluation.across_tasks import ALPHA, LEAST_SOURCES, Standings
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scores import Scores
from epiarena.evaluation.scoring.pairwise import LEAST_SHARE
from epiarena.evaluation.scoring.registry import METRICS
from epiarena.reports.common.paper import TableChoices, document, floating
from epiarena.reports.common.table import TextTable
from epiarena.reports.common.text import DASH, counted, dated, listed
from epiarena.reports.leaderboard import methods
from epiarena.reports.leaderboard.latex import precise_table
from epiarena.reports.leaderboard.tables import board_table, is_absolute
from epiarena.reports.leaderboard.text import FEWER, TIED, metric_name

OVERALL = (
    *("rank", "model", "family", "relative_wis", "relative_wis_interval", "relative_log_wis"),
    *("coverage_50", "coverage_95", "n", "made", "seconds"),
)
BY_TASK = tuple(name for name in METRICS if is_absolute(name) and name not in OVERALL)
"""Scores that cannot be averaged over tasks, whose units differ. Each gets tables of its own."""
DEFAULT = (
    *("family", "made", "relative_wis", "relative_wis_interval", "relative_log_wis"),
    *("coverage_50", "coverage_95", "wis"),
)
TASKS_ACROSS = 6


def suite_latex(
    name: str,
    standings: Standings,
    scores: Mapping[str, Scores],
    choices: TableChoices | None = None,
) -> str:
    """The leaderboard, and then each absolute score by task. `scores` are the tasks' own."""
    choices, board = choices or TableChoices(), standings.leaderboard
    columns, label = choices.columns_from([*OVERALL, *BY_TASK], DEFAULT), choices.label_or(name)
    tasks = standings.by_task[standings.by_task["task"].isin(standings.ratios.columns)]
    # Tasks weigh alike in the share that was made, as they do in the rule for a rank.
    made = (1 - tasks["failed"] / tasks["n"]).groupby(tasks["model"]).mean()
    board = board.assign(target=name, n=board["n"] - board["failed"], made=board["model"].map(made))
    table = board_table(board, [column for column in columns if column in OVERALL])
    caption = choices.caption or f"The suite {name}: {counted(len(scores), 'task')}."
    notes = [
        f"Relative scores are geometric means over tasks; below 1 beats {standings.reference}.",
        f"{TIED} The best, or cannot be told from it by paired tests.",
        *["A model with too few forecasts has no rank."] * bool(board["rank"].isna().any()),
        *_on_marks(table),
    ]
    tables = [floating(table, caption, label, notes)]
    for metric in (column for column in columns if column in BY_TASK):
        tables += _by_task(metric, list(board["model"]), scores, label)
    return document(tables)


def _by_task(
    metric: str, models: list[str], scores: Mapping[str, Scores], label: str
) -> Iterator[str]:
    cells = pd.DataFrame(
        {
            task: {row[0]: row[1] for row in precise_table(own.leaderboard, ["model", metric]).rows}
            for task, own in scores.items()
        },
        index=models,
    ).fillna(DASH)
    starts = range(0, len(scores), TASKS_ACROSS)
    for number, start in enumerate(starts, 1):
        part = cells.iloc[:, start : start + TASKS_ACROSS]
        table = TextTable(["Model", *part.columns], [list(row) for row in part.itertuples()])
        which = f" (part {number} of {len(starts)})" * (len(starts) > 1)
        caption = f"Each model's {metric_name(metric)} by task{which}."
        notes = ["Compare within a column only.", *_on_marks(table)]
        yield floating(table, caption, f"{label}-{metric}-{number}", notes)


def _on_marks(table: TextTable) -> list[str]:
    marked = any(text.endswith(FEWER) for row in table.rows for text in row)
    return [f"{FEWER} On fewer forecasts than the others, so not comparable."] * marked


def suite_methods(
    name: str,
    standings: Standings,
    manifests: Mapping[str, methods.Record],
    results: Mapping[str, Backtest],
) -> str:
    """A paragraph on one line, then a list. `manifests` and `results` are by task."""
    records = list(manifests.values())
    sentences = [
        *_tasks(name, manifests, results),
        *methods.model_sentences(records, list(results.values())),
        *_ranking(standings),
        methods.software(records),
    ]
    return "\n".join([" ".join(sentences), "", *(f"- {line}" for line in _credits(results))])


def _credits(results: Mapping[str, Backtest]) -> list[str]:
    """A line for each task. In the paragraph they would drown the rest."""
    lines = []
    for task, result in results.items():
        truth, calendar = result.truth, result.truth.calendar
        first, last = (dated(origin, calendar) for origin in result.origins[[0, -1]])
        sources = ["simulated"] if truth.simulated else methods.credits_of(result)
        lines.append(
            f"{task}: {listed(result.targets)} in {counted(len(truth.locations), 'location')}, "
            f"{counted(len(result.origins), 'origin')} from {first} to {last}, up to "
            f"{counted(result.horizon, calendar.unit)} ahead."
            + "".join(f" Source: {source}." for source in sources)
        )
    return lines


def _tasks(
    name: str, manifests: Mapping[str, methods.Record], results: Mapping[str, Backtest]
) -> Iterator[str]:
    truths = {task: result.truth for task, result in results.items()}
    frequencies = Counter(methods.FREQUENCIES[truth.calendar.unit] for truth in truths.values())
    kinds = listed([f"{count} {word}" for word, count in frequencies.most_common()])
    origins = sum(len(result.origins) for result in results.values())
    yield (
        f"We ran {counted(len(results), 'task')} of the suite {name} ({kinds}), with "
        f"{counted(origins, 'origin')} in all; the list of tasks has their sources and "
        "horizons. At each origin, the models saw only the data up to that date."
    )
    if simulated := [task for task, truth in truths.items() if truth.simulated]:
        yield f"The data of {counted(len(simulated), 'task')} were simulated."
    versioned = [task for task, own in manifests.items() if own["data"].get("versions")]
    if revised := results.keys() - {*simulated, *versioned}:
        yield f"In {counted(len(revised), 'task')} they saw {methods.REVISED}."
    if related := [
        own for own in manifests.values() if own["configuration"]["data"].get("related")
    ]:
        yield f"In {counted(len(related), 'task')} they could also learn from related data."


def _ranking(standings: Standings) -> Iterator[str]:
    board, reference = standings.leaderboard, standings.reference
    if standings.unavailable:
        yield f"The data of {listed(standings.unavailable, None)} could not be had."
    yield f"Forecasts were scored against the newest data by {methods.WIS}, {methods.LOG_WIS}."
    if standings.pairwise:
        yield (
            f"Models were ranked by pairwise relative skill in WIS against {reference}: each pair "
            "of models was compared on the forecasts that both made, and the ratios were averaged "
            f"geometrically over opponents and tasks. A rank needed {LEAST_SHARE:.0%} of the "
            "forecasts, with tasks weighted alike, or gaps only in series too short to learn from."
        )
    else:
        yield (
            f"Models were ranked by the geometric mean over tasks of their WIS over {reference}'s. "
            f"A ranked model could miss only series too short to learn from, and then scored as "
            f"{reference}."
        )
    if unranked := list(board.loc[board["rank"].isna(), "model"]):
        yield f"That left {listed(unranked, None)} unranked."
    if standings.source_count < LEAST_SOURCES:
        yield "There were too few sources of data to test any difference."
        return
    yield (
        "Differences from the best model were tested by paired t-tests of the logs of relative "
        f"WIS, with each of the {standings.source_count} sources of data as one observation, at "
        f"{ALPHA:.0%} with Bonferroni's correction; the 95% intervals are not adjusted."
    )
    if board.loc[board["rank"].notna(), "failed"].any():
        yield (
            f"A lead counted only if it also held with every gap scored as {reference}'s, and "
            "without the short series that a ranked model missed."
        )

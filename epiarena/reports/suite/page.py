"""A suite's report as a page, for the terminal and as Markdown, with the tables that they share."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
from rich.console import RenderableType

from epiarena.evaluation.across_tasks import Standings
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scoring.pairwise import LEAST_SHARE
from epiarena.evaluation.task_skill import SHORT_HISTORY, share_made
from epiarena.reports.common.drawing import Drawn
from epiarena.reports.common.rendering import TEMPLATES
from epiarena.reports.common.table import TextTable, markdown, plain
from epiarena.reports.common.text import DASH, listed, ratio_text, share
from epiarena.reports.forecast.adjustments import unsettled_notes
from epiarena.reports.leaderboard.text import setting
from epiarena.reports.suite.answer import answer, cautions
from epiarena.reports.suite.breakdown import DUELS_NOTE, QUESTION, RANKINGS_NOTE, Breakdown

LATE, PARTIAL = "†", "‡"
NOT_IN_TERMINAL = ("Family", "Cover 50")


def suite_html(
    manifest: Mapping[str, Any],
    standings: Standings,
    results: Mapping[str, Backtest],
    breakdown: Breakdown,
    links: Mapping[str, str],
    figures: Sequence[Drawn],
    methods: str,
) -> str:
    """`links` holds the relative address of each task's own report."""
    tasks = [
        {
            "name": name,
            "link": links[name],
            "target": result.targets[0],
            "setting": setting(result).removeprefix(f"{name}: "),
            "notes": [
                note.replace("Give --population", "Give the task a 'population'")
                for note in (*result.truth.notes, *unsettled_notes(result))
                if note not in manifest["notes"]
            ],
        }
        for name, result in results.items()
    ]
    truths = {name: result.truth for name, result in results.items()}
    return TEMPLATES.get_template("suite.html").render(
        manifest=manifest,
        answer=answer(standings),
        cautions=cautions(standings),
        leaderboard=leaderboard_table(standings),
        notes=leaderboard_notes(standings),
        failures=failure_table(standings, results),
        breakdown=breakdown,
        question=QUESTION,
        duels_note=DUELS_NOTE,
        rankings_note=RANKINGS_NOTE,
        figures=figures,
        tasks=tasks,
        methods=methods,
        reference=standings.reference,
        simulated=[name for name, truth in truths.items() if truth.simulated],
        revised=[name for name, truth in truths.items() if not (truth.versions or truth.simulated)],
    )


def _failed(failed: int, due: int) -> str:
    if not failed:
        return "0"
    part = failed / due
    return "<1%" if part < 0.01 else ">99%" if 0.99 < part < 1 else share(part)


def _row(row: Any, reference: str) -> dict[str, str]:
    ranked, bounds = pd.notna(row.rank), (row.relative_wis_low, row.relative_wis_high)
    has_interval = pd.notna(bounds[0]) and row.model != reference
    filled = f"({ratio_text(row.filled_relative_wis)})" if 0 < row.failed < row.n else DASH
    return {
        "#": f"{'*' * row.tied_with_best}{row.rank}" if ranked else DASH,
        "Model": row.model,
        "Family": row.family,
        "Rel. WIS": ratio_text(row.relative_wis) if ranked else filled,
        "95% interval": "-".join(ratio_text(b, 2) for b in bounds) if has_interval else DASH,
        "Rel. log WIS": ratio_text(row.relative_log_wis),
        f"Beats {reference}": DASH if row.model == reference else share(row.win_rate),
        "Beats simple": share(row.win_rate_baselines),
        "Cover 50": share(row.coverage_50),
        "Cover 95": share(row.coverage_95),
        "Failed": _failed(row.failed, row.n),
        "Time (s)": f"{row.seconds:,.0f}",
    }


def leaderboard_table(standings: Standings, without: tuple[str, ...] = ()) -> TextTable:
    rows = [_row(row, standings.reference) for row in standings.leaderboard.itertuples()]
    for row in rows:
        if row["Model"] in standings.baselines:
            row["Beats simple"] = DASH
    headings = [heading for heading in rows[0] if heading not in without]
    words = [at for at, heading in enumerate(headings) if heading in ("Model", "Family")]
    return TextTable(headings, [[row[heading] for heading in headings] for row in rows], words)


def leaderboard_notes(standings: Standings) -> list[str]:
    board, reference = standings.leaderboard, standings.reference
    tasks = "tasks"
    if standings.source_count < standings.ratios.shape[1]:
        tasks += ", in which those from one source count as one"
    notes = [
        f"Rel. WIS is the geometric mean over tasks; below 1 beats {reference}, the last value "
        "carried forward. Beats: the share of tasks won against it, and against every simple "
        "baseline.",
        f"* The best, or cannot be told from it by paired tests over the {tasks}.",
    ]
    if standings.pairwise and board.loc[board["rank"].notna(), "failed"].any():
        notes.append(
            "Some forecasts are missing, so each pair of models is compared on those that both "
            "made (pairwise relative skill). That flatters a model that missed its worst ones."
        )
    if not standings.pairwise and (standings.by_task["status"] == "late start").any():
        notes.append(
            f"A model may pass over a series with under {SHORT_HISTORY} weeks or months of "
            f"reports, and then scores as {reference} there."
        )
    if board["rank"].isna().any():
        notes.append(
            f"{_on_no_rank(standings)} A score in brackets counts the gaps as {reference}'s, and "
            "may flatter."
        )
    return notes


def _on_no_rank(standings: Standings) -> str:
    if not standings.pairwise:
        return "A model with gaps in longer series has no rank."
    rule = f"A rank needs {LEAST_SHARE:.0%} of the forecasts, on average over tasks"
    if not (tasks := [standings.losses[task] for task in standings.ratios]):
        return f"{rule}."
    board = standings.leaderboard
    made = pd.Series(share_made(tasks), standings.by_task["model"].unique())
    # Rounded down, so that 74.6% does not read as enough.
    short = [
        f"{name} made {int(round(100 * made[name], 6))}%"
        for name in board.loc[board["rank"].isna(), "model"]
    ]
    return f"{rule}: {listed(short, None)}."


def task_cells(standings: Standings) -> pd.DataFrame:
    """Relative WIS as text, by model and task, with its gaps marked."""
    rows = standings.by_task
    own, filled = (
        rows[name].map(lambda value: ratio_text(value, 2))
        for name in ("relative_wis", "filled_relative_wis")
    )
    marked = own + rows["status"].map({"late start": LATE, "partial": PARTIAL}).fillna("")
    text = marked.where(rows["relative_wis"].notna(), "(" + filled + ")")
    cells = rows.assign(text=text.mask(rows["status"] == "failed", "failed"))
    return cells.pivot(index="model", columns="task", values="text").reindex_like(standings.ratios)


def marks(standings: Standings) -> str:
    meanings = {
        LATE: f"{LATE} It passed over short series.",
        PARTIAL: f"{PARTIAL} It failed on longer series, so the number may flatter it.",
        "(": f"A number in brackets is no score: it counts the gaps as {standings.reference}'s.",
    }
    shown = "".join(task_cells(standings).to_numpy().ravel())
    return " ".join(text for mark, text in meanings.items() if mark in shown)


def task_table(standings: Standings) -> TextTable:
    cells = task_cells(standings)
    return TextTable(["Model", *cells.columns], [list(row) for row in cells.itertuples()])


def failure_table(standings: Standings, results: Mapping[str, Backtest]) -> TextTable:
    """Each model's failures on each task, with the commonest reason."""
    rows = []
    for row in standings.by_task[standings.by_task["failed"] > 0].itertuples():
        failures = results[row.task].failures
        reason = failures.loc[failures["model"] == row.model, "reason"].mode()[0][:300]
        # A suite's origins are fixed, so this remedy is none.
        reason = reason.removesuffix(" Start from a later origin.")
        rows.append([row.model, row.task, f"{row.failed:,} of {row.n:,}", reason])
    rows.sort(key=lambda row: row[0])
    return TextTable(["Model", "Task", "Forecasts", "Commonest reason"], rows, (0, 1, 3))


def _why_missing(standings: Standings, results: Mapping[str, Backtest]) -> list[str]:
    rows = standings.by_task
    rows = rows[rows["status"].isin(["partial", "failed"]) & (rows["failed"] > 0)]
    reasons = {(row[0], row[1]): row[3] for row in failure_table(standings, results).rows}
    lines = []
    for model, own in rows.groupby("model"):
        tasks = own["task"].tolist()
        which = f"On {tasks[0]}: " * (len(tasks) > 1)
        lines.append(f"{model} failed on {listed(tasks)}. {which}{reasons[model, tasks[0]]}")
    return lines


def suite_terminal(
    standings: Standings, results: Mapping[str, Backtest], breakdown: Breakdown
) -> Iterator[RenderableType]:
    yield plain("\n".join(answer(standings)), "bold")
    yield from map(plain, cautions(standings))
    yield ""
    yield leaderboard_table(standings, NOT_IN_TERMINAL).terminal()
    yield plain("\n".join(leaderboard_notes(standings)), "dim")
    for line in _why_missing(standings, results):
        yield plain(f"\n{line}")
    if breakdown.duels:
        yield plain(f"\n{QUESTION}", "bold")
        yield from map(plain, breakdown.sentences())


def suite_markdown(
    name: str,
    standings: Standings,
    results: Mapping[str, Backtest],
    breakdown: Breakdown,
    notes: Sequence[str],
) -> str:
    def paragraphs(*texts: str) -> list[str]:
        return [markdown(text) for text in texts if text]

    parts = [
        f"# {markdown(name)}",
        *paragraphs(" ".join(answer(standings)), " ".join(cautions(standings))),
        "\n".join(leaderboard_table(standings).markdown()),
        *paragraphs(*leaderboard_notes(standings), *notes, *_why_missing(standings, results)),
        "## Relative WIS by task",
        "\n".join(task_table(standings).markdown()),
        *paragraphs(marks(standings)),
    ]
    if breakdown.duels:
        parts += [
            f"## {QUESTION}",
            *paragraphs(" ".join(breakdown.sentences())),
            "\n".join(breakdown.duels_table().markdown()),
            *paragraphs(DUELS_NOTE),
        ]
    return "\n\n".join(parts) + "\n"

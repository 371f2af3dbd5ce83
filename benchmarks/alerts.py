"""How well the ensemble foresees that dengue will pass the endemic channel."""

from collections.abc import Iterator
from pathlib import Path

import epiarena as ea
from epiarena.experiments.suite import load_suite

PATHS = 200
FOLDER = Path("runs/alerts")


def alerts(repeats: int) -> Iterator[list[str]]:
    """By dengue task of the suite `surveillance`: Brier scores, alerts and their lead time."""
    for task in load_suite("surveillance")[0].tasks:
        if not task.label.startswith("dengue"):
            continue
        run = ea.compare(
            task.label,
            models=["ensemble"],
            horizon=task.horizon,
            origins=task.origins,
            step=task.step,
            ask=["above=channel"],
            paths=PATHS,
            out=FOLDER / task.label,
        )
        row = run.answer_scores.set_index(["model", "question"]).loc["ensemble", "above=channel"]
        yield [
            task.label,
            f"{row['n']:,}",
            *(f"{row[name]:.3f}" for name in ("score", "past_frequency_score", "as_now_score")),
            *(f"{row[name]:.0f}" for name in ("hits", "misses", "false_alarms")),
            f"{row['onsets_warned']:.0f} of {row['onsets']:.0f}",
            f"{row['lead_time']:.1f} {run.backtest.truth.calendar.unit}s"
            if row["onsets_warned"]
            else "",
        ]

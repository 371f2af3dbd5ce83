"""One forecast from those of single locations or targets."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.base import Task
from epiarena.forecasters.copula import Copula
from epiarena.forecasters.forecast import STANDARD_LEVELS, Forecast, extrapolated
from epiarena.forecasters.paths import are_independent, paired_as, resampled


@dataclass(frozen=True, eq=False)
class Piece:
    """One target's forecast at some locations: arrays by location, horizon, and level or path."""

    rows: slice
    column: int
    values: Array
    levels: tuple[float, ...] = STANDARD_LEVELS
    paths: Array | None = None


def pieces_of(forecast: Forecast, rows: slice, task: Task) -> list[Piece]:
    paths = forecast.paths
    return [
        Piece(
            rows,
            task.targets.index(target),
            forecast.values[:, at],
            forecast.levels,
            None if paths is None else paths[:, at],
        )
        for at, target in enumerate(forecast.targets)
    ]


def gathered(
    pieces: list[Piece], history: Panel, task: Task, failures: Mapping[tuple[str, str], str]
) -> Forecast:
    """It has every level that any piece has, and paths only if every piece has them."""
    levels = sorted({level for piece in pieces for level in piece.levels}) or STANDARD_LEVELS
    counts = [0 if piece.paths is None else piece.paths.shape[-1] for piece in pieces]
    shape = (len(history.locations), len(task.targets), task.horizon)
    values = np.full((*shape, len(levels)), np.nan)
    paths = np.full((*shape, max(counts)), np.nan) if counts and all(counts) else None
    for piece in pieces:
        values[piece.rows, piece.column] = extrapolated(piece.values, piece.levels, levels)
        if paths is not None and piece.paths is not None:
            paths[piece.rows, piece.column] = resampled(piece.paths, max(counts), task.seed)
    made = Forecast.after(history, task.targets, values, failures, levels, paths=paths)
    return _joined(made, history, task).at(task.levels)


def _joined(forecast: Forecast, history: Panel, task: Task) -> Forecast:
    """Paths drawn for each place alone would make a total over places far too sure."""
    paths = forecast.paths
    if paths is None or not are_independent(paths):
        return forecast
    copula = Copula.of([history.counts(t) for t in task.targets], history.calendar, task.horizon)
    rng = np.random.default_rng(task.seeded("pairs", len(history)).seed)
    ranking = copula.draw(paths.shape[-1], rng).reshape(paths.shape)
    return replace(forecast, paths=paired_as(paths, ranking))

"""A heat map of each model's skill on each task. Importing this module loads matplotlib."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from rich.cells import cell_len

from epiarena.data.types import Array
from epiarena.evaluation.across_tasks import Standings
from epiarena.reports.common.drawing import INK, Drawn, drawn, styled
from epiarena.reports.leaderboard.figures.layout import LETTER, clipped
from epiarena.reports.leaderboard.figures.locations import COLOURS, FURTHEST
from epiarena.reports.suite.page import marks, task_cells

CELL_WIDTH, CELL_HEIGHT = 0.62, 0.27
LONGEST_NAME = 28
MOST_ACROSS = 12
"""Tasks in one band. More would shrink the text past reading on a page."""


def models_by_tasks(standings: Standings) -> Drawn:
    caption = (
        f"Relative WIS, with the best model at the top. Blue is less error than "
        f"{standings.reference} and red is more; grey is a task where the model has no score. "
        f"{marks(standings)}"
    )
    with styled():
        return drawn("models-by-tasks", "Models by tasks", caption.strip(), heat_map(standings))


def heat_map(standings: Standings) -> Figure:
    cells = task_cells(standings)
    ratios = standings.by_task.pivot(index="model", columns="task", values="relative_wis")
    powers = np.log2(np.clip(ratios.reindex_like(cells).to_numpy(), 2**-FURTHEST, 2**FURTHEST))
    models, tasks = ([clipped(name, LONGEST_NAME) for name in names] for names in cells.axes)
    left, reach = (0.2 + LETTER * max(map(cell_len, names)) for names in (models, tasks))
    bands = np.array_split(np.arange(len(tasks)), math.ceil(len(tasks) / MOST_ACROSS))
    height = CELL_HEIGHT * len(models)
    # The tasks' names lean at 30 degrees, so they take room above and to the right.
    across, each = left + CELL_WIDTH * len(bands[0]) + 0.87 * reach, height + 0.5 * reach + 0.2
    down = each * len(bands)
    figure = Figure(figsize=(across, down))
    for number, band in enumerate(bands, 1):
        bottom, width = down - number * each + 0.05, CELL_WIDTH * len(band)
        axes = figure.add_axes((left / across, bottom / down, width / across, height / down))
        _band(axes, powers[:, band], cells.to_numpy()[:, band], models, [tasks[at] for at in band])
    return figure


def _band(axes: Axes, powers: Array, texts: Array, models: list[str], tasks: list[str]) -> None:
    axes.pcolormesh(powers, cmap=COLOURS, vmin=-FURTHEST, vmax=FURTHEST, edgecolors="white", lw=0.5)
    axes.set_ylim(len(models), 0)
    axes.set_axis_off()
    for row, name in enumerate(models):
        axes.text(-0.1, row + 0.5, name, size=8, ha="right", va="center_baseline")
    for column, name in enumerate(tasks):
        axes.text(column + 0.4, -0.2, name, size=8, rotation=30, rotation_mode="anchor")
    for (row, column), text in np.ndenumerate(texts):
        ink = "white" if abs(powers[row, column]) > 0.6 * FURTHEST else INK
        axes.text(column + 0.5, row + 0.55, text, size=8, color=ink, ha="center", va="center")

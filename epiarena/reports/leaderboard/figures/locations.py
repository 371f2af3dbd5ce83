"""A heat map of each model's skill in each location."""

from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from rich.cells import cell_len

from epiarena.data.types import Array
from epiarena.reports.common.drawing import INK, WIDTH, Drawn, drawn
from epiarena.reports.leaderboard.figures import layout
from epiarena.reports.leaderboard.figures.layout import Subject

MOST_ROWS, MOST_COLUMNS, MOST_NUMBERS = 56, 20, 80
FURTHEST = 1.5  # The colours end at ratios of 2 to the power of plus and minus this.
# Blue against red differs in hue for the common colour blindnesses too.
COLOURS = colormaps["RdBu_r"].with_extremes(bad="#b8bcc2")


def models_by_locations(subject: Subject) -> Drawn | None:
    scored = subject.largest_locations()
    by_row = len(scored) > len(subject.models)  # The longer list runs down the page.
    most_places, most_models = (MOST_ROWS, MOST_COLUMNS) if by_row else (MOST_COLUMNS, MOST_ROWS)
    leaders, places = subject.leaders(most_models + 1), scored[:most_places]
    models = [model for model in leaders if model != subject.reference]
    ratios = np.array([subject.relative_wis(model, (0, 2))[places] for model in models])
    if len(places) < 2 or np.isnan(ratios).all():
        return None
    truth = subject.result.truth
    names = [truth.place(truth.locations[at]) for at in places]
    figure = _heat_map(ratios.T, names, models) if by_row else _heat_map(ratios, models, names)
    caption = (
        f"Blue is where a model had less error (WIS) than {subject.reference}, and red where it "
        "had more; the best models and the largest locations come first."
    )
    if len(places) < len(scored):
        caption += f" Shown: the {len(places)} largest of {len(scored)} locations."
    caption += subject.selection(leaders)
    caption += " Grey cells have no relative score." * bool(np.isnan(ratios).any())
    return drawn("locations", "Models by locations", caption, figure)


def _heat_map(ratios: Array, rows: Sequence[str], columns: Sequence[str]) -> Figure:
    rows, columns = ([layout.clipped(name, 22) for name in names] for names in (rows, columns))
    left, reach = (0.2 + layout.LETTER * max(map(cell_len, names)) for names in (rows, columns))
    flat = (reach - 0.15) * len(columns) < WIDTH - left - 0.1
    height = len(rows) * (0.24 if len(rows) <= 12 else 0.135)
    figure, axes = layout.frame(height, left, 0.66, 0.1, 0.28 if flat else reach)
    powers = np.log2(np.clip(ratios, 2**-FURTHEST, 2**FURTHEST))
    _cells(axes, powers)
    for at, name in enumerate(rows):
        axes.text(-0.015 * len(columns), at + 0.5, name, size=8, ha="right", va="center_baseline")
    above = -0.05 * len(rows) / height
    for at, name in enumerate(columns):
        axes.text(at + 0.5, above, name, size=8, ha="center", va="bottom", rotation=90 * (not flat))
    if ratios.size <= MOST_NUMBERS and len(columns) <= 8:
        for row, column in np.argwhere(~np.isnan(ratios)):
            value = ratios[row, column]
            text = f"{value:.2f}" if value < 10 else f"{value:.0f}" if value < 999 else ">999"
            ink = "white" if abs(powers[row, column]) > 0.6 * FURTHEST else INK
            axes.text(column + 0.5, row + 0.55, text, size=7, color=ink, ha="center", va="center")
    _colour_key(figure)
    return figure


def _cells(axes: Axes, powers: Array) -> None:
    """Shapes and not an image, which some viewers would blur."""
    axes.pcolormesh(powers, cmap=COLOURS, vmin=-FURTHEST, vmax=FURTHEST, edgecolors="face", lw=0.3)
    axes.set_ylim(len(powers), 0)
    axes.set_axis_off()


def _colour_key(figure: Figure) -> None:
    inch = 1 / figure.get_figheight()
    axes = figure.add_axes((0.25, 0.42 * inch, 0.6, 0.1 * inch))
    _cells(axes, np.linspace(-FURTHEST, FURTHEST, 61)[None])
    for ratio in (0.4, 0.6, 1, 1.5, 2.5):
        at = 30.5 + 30 * np.log2(ratio) / FURTHEST
        axes.text(at, 1.4, f"{ratio:g}", size=8, ha="center", va="top")
    figure.text(0.55, 0.06 * inch, "Relative WIS: better to the left", ha="center", va="bottom")

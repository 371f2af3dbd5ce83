"""Whether things happened as often as the answers said."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from epiarena.data.types import Array
from epiarena.evaluation.answer_scores import answer_scores, asked_in
from epiarena.evaluation.backtest import Backtest
from epiarena.questions.above import FIRST
from epiarena.reports.common.drawing import FAMILY_COLOURS, PALETTE, WIDTH, Drawn, drawn

EDGES = (0.1, 0.3, 0.5, 0.7, 0.9)
COLUMNS = 3


def binned(stated: Array, came: Array) -> tuple[Array, Array, Array]:
    """For each bin that has any: the mean chance stated, the share that came about, the count."""
    bins = np.digitize(stated, EDGES)
    counts, *sums = (np.bincount(bins, weights) for weights in (None, stated, came))
    used = counts > 0
    return sums[0][used] / counts[used], sums[1][used] / counts[used], counts[used]


def reliability(result: Backtest, reference: str, target: str) -> Drawn | None:
    """A panel for each question, with its best model and the reference."""
    scores, asked = answer_scores(result, reference), asked_in(result)
    scores = scores[(scores["target"] == target) & (scores["rank"] == 1)]
    best = [
        (f"{row.question} {row.part}".strip(), row.model)
        for row in scores.drop_duplicates(["question", "part"]).itertuples()
        if not row.question.startswith(FIRST)
    ]
    if not best:
        return None
    columns, rows = min(len(best), COLUMNS), -(-len(best) // COLUMNS)
    figure = Figure(
        figsize=(WIDTH, 0.4 + rows * min(WIDTH / columns + 0.1, 3)), layout="constrained"
    )
    for at, (label, model) in enumerate(best):
        axes = figure.add_subplot(rows, columns, at + 1)
        axes.plot([0, 1], [0, 1], color="black", linewidth=0.6, linestyle=":")
        for name, colour in {reference: FAMILY_COLOURS["baseline"], model: PALETTE[0]}.items():
            stated, came, counts = binned(*asked[target, label].reliability(name))
            axes.plot(stated, came, color=colour, linewidth=1)
            axes.scatter(stated, came, 4 + 60 * counts / counts.sum(), colour, zorder=3)
        axes.set_title(f"{label[:24]}\n{model[:24]}", fontsize=8)
        axes.set(xlim=(-0.05, 1.05), ylim=(-0.05, 1.05), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
        axes.tick_params(labelsize=7, labelleft=at % columns == 0)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(PercentFormatter(1))
    figure.supxlabel("Chance stated", fontsize=9)
    figure.supylabel("How often it happened", fontsize=9)
    caption = (
        "On the dotted line, things happen as often as the model says. Blue is the best model at "
        f"each question, and grey is {reference}. A larger dot holds more cases. For an amount, "
        "the chance is that of an outcome below a quantile."
    )
    return drawn("reliability", "Reliability of the answers", caption, figure)

"""The look that all figures share, and how they become SVG."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which people with the common colour blindnesses can tell apart.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
FAMILY_COLOURS = {
    "baseline": "#777777",
    "compartment": "#D55E00",
    "statistical": "#0072B2",
    "trees": "#009E73",
    "neural": "#CC79A7",
    "hybrid": "#E69F00",
    "ensemble": "#000000",
    "hub": "#56B4E9",
    "external": "#56B4E9",
}
OTHER_FAMILY = "#332288"
INK, FAINT = "#22272e", "#e3e6ea"
STYLE: Any = {
    "font.size": 9,
    "svg.fonttype": "none",
    "svg.hashsalt": "epiarena",
    "text.parse_math": False,  # a dollar sign in a user's name is a dollar sign
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8b939c",
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": FAINT,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.5,
}


def family_colour(family: str) -> str:
    return FAMILY_COLOURS.get(family, OTHER_FAMILY)


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(STYLE):
        yield


def canvas(width: float = 4.6, height: float = 3.0) -> tuple[Figure, Axes]:
    """Small enough that its text can still be read on a phone."""
    figure = Figure(figsize=(width, height))
    figure.subplots_adjust(
        left=0.6 / width, right=0.97, bottom=0.42 / height, top=1 - 0.42 / height
    )
    return figure, figure.add_subplot()


def date_axis(axes: Axes) -> None:
    locator = dates.AutoDateLocator(minticks=3, maxticks=6)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: short(value)))


def short(value: float) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:g}{suffix}"
    return f"{value:g}"


def legend_above(axes: Axes, columns: int = 3) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.1)


def svg(figure: Figure) -> str:
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Type", "Format"])
    )
    return text.getvalue()[text.getvalue().index("<svg") :]

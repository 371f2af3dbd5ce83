"""The look that all figures share, and how they become SVG, PNG and PDF.

Matplotlib is imported only when something is drawn: it is slow to load, and workers never draw.
"""

from __future__ import annotations

import hashlib
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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
    "foundation": "#882255",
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
    "pdf.fonttype": 42,  # journals refuse the default, Type 3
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
    "text.usetex": False,
    "savefig.bbox": "standard",
    "svg.image_inline": True,
}
PNG_DPI = 200
WIDTH = 4.6
"""In inches: small enough that a figure's text can still be read on a phone."""


@dataclass(frozen=True)
class Drawn:
    """A finished figure. The caption says how to read it."""

    name: str
    title: str
    caption: str
    svg: str = field(repr=False)
    png: bytes = field(repr=False)
    figure: Figure | None = field(default=None, repr=False, compare=False)
    """Kept for a PDF, which is made only on request."""


def family_colour(family: str) -> str:
    return FAMILY_COLOURS.get(family, OTHER_FAMILY)


@contextmanager
def styled() -> Iterator[None]:
    import matplotlib

    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        # The SVG keeps text as text, so the reader's own fonts supply what ours lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


def canvas(height: float = 3.0) -> tuple[Figure, Axes]:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(WIDTH, height))
    figure.subplots_adjust(
        left=0.6 / WIDTH, right=0.97, bottom=0.42 / height, top=1 - 0.42 / height
    )
    return figure, figure.add_subplot()


def date_axis(axes: Axes) -> None:
    from matplotlib import dates, ticker

    locator = dates.AutoDateLocator(minticks=3, maxticks=6)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    axes.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: short(value)))


def short(value: float) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:g}{suffix}"
    return f"{value:g}"


def legend_above(axes: Axes, columns: int = 3, **more: Any) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.1, **more)


def svg(figure: Figure) -> str:
    """To stand alone, or be inlined beside others in a page."""
    text = io.StringIO()
    figure.savefig(
        text, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Type", "Format"])
    )
    whole = text.getvalue()
    return _self_contained(whole[whole.index("<svg") :])


def _self_contained(text: str) -> str:
    """Matplotlib gives every figure the same ids, and a style rule that would apply page-wide."""
    prefix = "f" + hashlib.sha256(text.encode(errors="replace")).hexdigest()[:8]
    text = re.sub(r"<style.*?</style>", "", text, count=1, flags=re.DOTALL)
    text = text.replace("<svg ", '<svg stroke-linejoin="round" ', 1)
    text = re.sub(r'<g id="[^"]*"', "<g", text)
    # Only within tags, so that users' words stay as they are.
    mention = re.compile(r' id="|href="#|url\(#')
    text = re.sub(r"<[^>]+>", lambda tag: mention.sub(rf"\g<0>{prefix}", tag[0]), text)
    return re.sub(r"[\x00-\x08\x0b-\x1f]", "?", text)


def png(figure: Figure, dpi: int = PNG_DPI) -> bytes:
    data = io.BytesIO()
    options: Any = {"pil_kwargs": {"compress_level": 1}, "metadata": {"Software": None}}
    figure.savefig(data, format="png", dpi=dpi, **options)
    return data.getvalue()


def pdf(figure: Figure) -> bytes:
    data = io.BytesIO()
    with styled():
        figure.savefig(data, format="pdf", metadata={"CreationDate": None})
    return data.getvalue()


def drawn(name: str, title: str, caption: str, figure: Figure) -> Drawn:
    with styled():
        return Drawn(name, title, caption, svg(figure), png(figure), figure)

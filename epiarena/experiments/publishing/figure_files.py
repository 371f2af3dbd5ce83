"""A run's figures as files, for papers."""

import re
from collections.abc import Iterable
from pathlib import Path

from epiarena.reports.common.drawing import Drawn
from epiarena.reports.common.table import markdown
from epiarena.storage.atomic import replacing, write_text

FIGURES = "figures"


def write_figures(folder: Path, figures: Iterable[Drawn]) -> None:
    """Save figures/NAME.svg and figures/NAME.png in a run's folder, and their captions."""
    taken: set[str] = set()
    captions = []
    for figure in figures:
        stem = _unused(_safe(figure.name), taken)
        taken.add(stem)
        write_text(folder / FIGURES / f"{stem}.svg", figure.svg)
        with replacing(folder / FIGURES / f"{stem}.png") as scratch:
            scratch.write_bytes(figure.png)
        captions.append(f"- `{stem}`: {markdown(figure.title)}. {markdown(figure.caption)}\n")
    if captions:
        write_text(folder / FIGURES / "captions.md", "".join(captions))


def _safe(name: str) -> str:
    # Lower case, as some file systems ignore case. No dots or spaces, which LaTeX trips over.
    stem = re.sub(r"\W+", "-", name.casefold()).strip("-")
    return (stem if len(stem) <= 52 else f"{stem[:25]}-{stem[-26:]}") or "figure"


def _unused(stem: str, taken: set[str]) -> str:
    choices = [stem, *(f"{stem}-{count}" for count in range(2, len(taken) + 2))]
    return next(choice for choice in choices if choice not in taken)

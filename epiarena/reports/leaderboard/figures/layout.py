"""What the figures of one target show, and their margins, keys and scales.

Sizes are worked out here, as matplotlib's own layouts are slow.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from rich.cells import cell_len

from epiarena.data.types import Array
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scores import Scores, shared_forecasts
from epiarena.evaluation.scoring import metrics
from epiarena.evaluation.scoring.cells import cells_of
from epiarena.evaluation.scoring.field import with_enough_forecasts
from epiarena.forecasters.forecast import level_index
from epiarena.reports.common.drawing import WIDTH, family_colour

MOST_LINES = 8
MARKERS = "osDPX<>p"  # Triangles that point up or down are kept for values off the scale.
DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (2, 2)))
KEY_ROW = 0.18
LETTER = 0.069
"""Inches for an average letter at 8 points."""
RATIO_TICKS = (
    (0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5),
    (0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5),
    (0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.2, 1.4, 1.7, 2, 2.5),
    (0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 1, 1.05, 1.1, 1.2, 1.3, 1.4, 1.5),
)
OFF_SCALE = " Triangles at the edge mark values off the scale."
UNNAMED = " Small dots are the other models, in the colours of their families."

Looks = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True, eq=False)
class Subject:
    """Arrays are indexed by origin, location and horizon, and NaN where nothing is scored."""

    result: Backtest
    target: str
    reference: str
    observed: Array
    wis: dict[str, Array]
    """Of the ranked models, best first."""
    skill: Mapping[str, float] = field(default_factory=dict)
    """Their pairwise skill, if they did not all make the same forecasts."""

    def among(self, models: Sequence[str]) -> "Subject":
        """On the forecasts that all these models made, where absolute errors are comparable."""
        shared = ~np.isnan([self.wis[model] for model in models]).any(axis=0)
        wis = {model: np.where(shared, own, np.nan) for model, own in self.wis.items()}
        return replace(self, observed=np.where(shared, self.observed, np.nan), wis=wis)

    @property
    def models(self) -> list[str]:
        return list(self.wis)

    def family(self, model: str) -> str:
        return self.result.entries[model].family

    def quantile(self, model: str, level: float) -> Array:
        quantiles = self.result.quantiles(model, self.target)
        return quantiles[..., level_index(level, self.result.levels)]

    def relative_wis(self, model: str, over: tuple[int, ...] = (0, 1, 2)) -> Array:
        """On the forecasts that the model made."""
        own = self.wis[model]
        theirs = np.where(np.isnan(own), np.nan, self.wis[self.reference])
        return metrics.ratio(metrics.mean(own, over), metrics.mean(theirs, over))

    def overall(self, model: str) -> float:
        """Relative WIS as the leaderboard has it."""
        return self.skill[model] if self.skill else float(self.relative_wis(model))

    def largest_locations(self) -> Array:
        """The positions of the scored locations, largest first."""
        size = metrics.mean(self.observed, (0, 2))
        return np.argsort(-size, kind="stable")[: np.sum(~np.isnan(size))]

    def leaders(self, most: int = MOST_LINES) -> list[str]:
        """The reference and the best of each family; then the next best, while there is room."""
        others = [model for model in self.models if model != self.reference]
        firsts = {self.family(model): model for model in reversed(others)}.values()
        kept = sorted(others, key=lambda model: model not in firsts)[: most - 1]
        return [model for model in self.models if model in (*kept, self.reference)]

    def selection(self, models: Sequence[str]) -> str:
        """For a caption, when some models are left out."""
        if len(models) == len(self.models):
            return ""
        return (
            f" Shown: {len(models)} of the {len(self.models)} ranked models, "
            "the best of the leading families and the reference."
        )

    @property
    def gaps(self) -> str:
        """For the caption of a figure that shows each model on its own forecasts."""
        return " Each model is on the forecasts that it made, and these differ." * bool(self.skill)

    @cached_property
    def _order(self) -> list[str]:
        return list(dict.fromkeys([*self.leaders(), *self.models]))

    def look(self, model: str) -> dict[str, Any]:
        """The same in every figure."""
        family = self.family(model)
        kin = [m for m in self._order if self.family(m) == family and m != self.reference]
        dashes = ":" if model == self.reference else DASHES[kin.index(model) % len(DASHES)]
        return {
            "color": family_colour(family),
            "linestyle": dashes,
            "marker": MARKERS[self._order.index(model) % len(MARKERS)],
            "markersize": 5,
            "markeredgecolor": "white",
            "markeredgewidth": 0.4,
            "linewidth": 1.3,
            "zorder": 3 - self.models.index(model) / (2 * len(self.models)),
        }


def subject_of(result: Backtest, scores: Scores, target: str) -> Subject | None:
    """None if nothing was scored."""
    cells = cells_of(result, target)
    board = scores.leaderboard[scores.leaderboard["target"] == target]
    skill = {}
    if target in scores.pairwise:
        shared = cells[scores.reference].made("quantiles")
        ranked = list(with_enough_forecasts(cells, scores.reference))
        skill = scores.comparable(target, "wis").to_dict()
    else:
        shared, ranked = shared_forecasts(cells, scores.reference)
    if not ranked:
        return None
    order = board.sort_values(["rank", "wis"])["model"]
    kept = {name: np.where(shared, cells[name].wis, np.nan) for name in order if name in ranked}
    observed = np.where(shared, cells[scores.reference].observed, np.nan)
    return Subject(result, target, scores.reference, observed, kept, skill)


def clipped(name: str, most: int) -> str:
    """Shortened in the middle, because related names tend to differ at the end."""
    name = " ".join(name.split())
    text, keep = name, most // 2
    while cell_len(text) > most:
        text, keep = f"{name[:keep]}…{name[-keep:]}", keep - 1
    return text


def frame(
    height: float, left: float, bottom: float, right: float, top: float
) -> tuple[Figure, Axes]:
    """Axes `height` inches tall within these margins."""
    whole = height + bottom + top
    figure = Figure(figsize=(WIDTH, whole))
    box = (left / WIDTH, bottom / whole, 1 - (left + right) / WIDTH, height / whole)
    return figure, figure.add_axes(box)


def keyed(
    looks: Looks, height: float = 2.3, left: float = 0.66, bottom: float = 0.48
) -> tuple[Figure, Axes]:
    """Axes below a key."""
    names = [clipped(name, 25) for name in looks]
    columns = 3 if max(map(cell_len, names)) <= 15 else 2
    lines = -(-len(names) // columns)
    figure, axes = frame(height, left, bottom, 0.18, KEY_ROW * lines + 0.2)
    for at, (name, look) in enumerate(zip(names, looks.values(), strict=True)):
        x = (0.1 + at // lines * (WIDTH - 0.1) / columns) / WIDTH
        y = 1 - (0.13 + at % lines * KEY_ROW) / figure.get_figheight()
        figure.add_artist(
            Line2D([x, x + 0.035, x + 0.07], [y] * 3, markevery=[1], solid_capstyle="butt", **look)
        )
        figure.text(x + 0.08, y, name, size=8, va="center_baseline")
    return figure, axes


def line_looks(subject: Subject, models: Sequence[str]) -> Looks:
    return {model: subject.look(model) for model in models}


def point_looks(subject: Subject, models: Sequence[str]) -> Looks:
    return {m: subject.look(m) | {"linestyle": "", "markersize": 7} for m in models}


def unnamed(subject: Subject, model: str) -> dict[str, Any]:
    colour = subject.look(model)["color"]
    return {"color": colour, "marker": "o", "markersize": 3.5, "alpha": 0.55, "mew": 0, "ls": ""}


def label(axes: Axes, x: str, y: str) -> None:
    """At fixed places, which saves measuring every tick."""
    figure: Any = axes.figure
    box = axes.get_position()
    figure.text((box.x0 + box.x1) / 2, 0.06 / figure.get_figheight(), x, ha="center", va="bottom")
    figure.text(0.01, (box.y0 + box.y1) / 2, y, rotation=90, ha="left", va="center")


def ratio_axis(axes: Axes, ratios: Array, furthest: float) -> None:
    """A log scale around 1, which ratios beyond `furthest` either way do not stretch."""
    near = np.append(ratios[(ratios >= furthest**-2) & (ratios <= furthest)], 1.0)
    low, high = near.min() / 1.1, near.max() * 1.1
    for choice in RATIO_TICKS:
        ticks = [tick for tick in choice if low <= tick <= high]
        if len(ticks) >= 4:
            break
    axes.set_yscale("log")
    axes.set_ylim(low, high)
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()


def plot_within(axes: Axes, x: Array, y: Array, look: Mapping[str, Any]) -> bool:
    """Plot, with what falls off the scale held at its edge. Says whether anything did."""
    low, high = axes.get_ylim()
    held = np.clip(y, low, high)
    marked = np.flatnonzero(held == y)
    # Markers on every point of a long line would hide it, unless the line is broken.
    step = 1 if np.isnan(y).any() else max(1, len(y) // 7)
    axes.plot(x, held, markevery=marked[::step].tolist(), **look)
    for off, marker in ((y > high, "^"), (y < low, "v")):
        if off.any():
            axes.plot(x[off], held[off], marker, ms=6, color=look["color"], clip_on=False, zorder=4)
    return bool(((y > high) | (y < low)).any())

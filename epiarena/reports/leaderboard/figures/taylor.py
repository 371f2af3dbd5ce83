"""The Taylor diagram and its statistics, on plain axes because polar ones are slow to draw."""

import math
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from epiarena.data.types import Array
from epiarena.evaluation.scoring.metrics import mean, ratio
from epiarena.reports.common.drawing import FAINT, INK, Drawn, drawn
from epiarena.reports.leaderboard.figures import layout
from epiarena.reports.leaderboard.figures.layout import Subject

FURTHEST = 2.5
RULE, ARCS = "#8b939c", "#8a7a55"


@dataclass(frozen=True)
class Taylor:
    """In units of the observed standard deviation; NaN where undefined."""

    deviation: float
    correlation: float
    centred_rms: float


def taylor(observed: Array, predicted: Array) -> Taylor:
    """From values indexed by location and forecast, passing over pairs with a NaN.

    Each location is centred, and divided by its observed standard deviation, before all are
    pooled: otherwise knowing which places are large would pass for a high correlation.
    Locations whose observations never change have no scale, and are left out.
    """
    missing = np.isnan(observed) | np.isnan(predicted)
    seen, said = (_centred(np.where(missing, np.nan, side)) for side in (observed, predicted))
    scale = _rms(seen)[:, None]
    seen, said = ratio(seen, scale).ravel(), ratio(said, scale).ravel()
    deviation = _rms(said)
    correlation = np.clip(ratio(mean(seen * said), deviation), -1, 1)
    return Taylor(float(deviation), float(correlation), float(_rms(said - seen)))


def _centred(values: Array) -> Array:
    # Taking off the least first leaves a constant exactly zero, which a rounded mean would not.
    values = values - np.fmin.reduce(values, axis=-1, keepdims=True)
    return values - mean(values)[..., None]


def _rms(values: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.sqrt(mean(values**2))


def statistics(subject: Subject, model: str) -> Taylor:
    sides = subject.observed, subject.quantile(model, 0.5)
    return taylor(*(side.swapaxes(0, 1).reshape(side.shape[1], -1) for side in sides))


def taylor_diagram(subject: Subject) -> Drawn | None:
    points = {model: statistics(subject, model) for model in subject.models}
    if np.isnan(points[subject.reference].deviation):
        return None
    looks = layout.point_looks(subject, subject.leaders())
    near = [points[model].deviation for model in looks if points[model].deviation < FURTHEST]
    rim = math.ceil(4.2 * max([1.1, *near])) / 4
    half = any(point.correlation < 0 for point in points.values())
    figure, axes = layout.keyed(looks, 2.3 if half else 3.5, left=0.15, bottom=0.52)
    _grid(axes, rim, half)
    for model, point in points.items():
        # A forecast that never changes has no correlation, and sits at the centre.
        angle, radius = np.arccos(np.nan_to_num(point.correlation)), min(point.deviation, rim)
        look = looks.get(model) or layout.unnamed(subject, model)
        if point.deviation > rim:
            look = {"color": look["color"], "marker": "^", "markersize": 6}
        axes.plot(radius * np.cos(angle), radius * np.sin(angle), clip_on=False, **look)
    layout.label(axes, "Standard deviation, forecast over observed", "")
    caption = (
        "The nearer a model is to the ring marked observed, the better its median follows the "
        "rises and falls within each location: the angle is the correlation, the radius the size "
        "of its swings, and the dashed arcs the centred RMS difference."
    )
    caption += layout.UNNAMED * (len(looks) < len(points))
    caption += layout.OFF_SCALE * any(point.deviation > rim for point in points.values())
    return drawn("taylor", "Taylor diagram", caption + subject.gaps, figure)


def _grid(axes: Axes, rim: float, half: bool) -> None:
    axes.set(xlim=(-1.17 * rim if half else -0.05 * rim, 1.17 * rim), ylim=(0, 1.14 * rim))
    axes.set_aspect("equal", anchor="S")
    axes.set_axis_off()
    turn = np.linspace(0, np.pi if half else np.pi / 2, 91)
    x, y = np.cos(turn), np.sin(turn)
    for radius in np.arange(0.5, rim, 0.5):
        axes.plot(radius * x, radius * y, color=RULE if radius == 1 else FAINT, lw=0.8, zorder=1)
    for radius in np.arange(-(rim // 1) if half else 0, rim + 0.01, 1 if half else 0.5):
        text = "1 (observed)" if radius == 1 else f"{abs(radius):g}"
        axes.text(radius, -0.045 * rim, text, size=8, ha="center", va="top")
    _correlations(axes, rim, half)
    _differences(axes, rim, half)
    axes.plot([0, *(rim * x), 0], [0, *(rim * y), 0], color=RULE, lw=0.9, zorder=1, clip_on=False)
    axes.plot(1, 0, "o", ms=8, mfc="white", mec=INK, mew=1.5, clip_on=False, zorder=2)


def _correlations(axes: Axes, rim: float, half: bool) -> None:
    marks = (-0.9, -0.6, -0.3, 0, 0.3, 0.6, 0.8) if half else (0, 0.2, 0.4, 0.6, 0.7, 0.8)
    for mark in (*marks, 0.9, 0.95, 0.99):
        x, y = rim * mark, rim * math.sqrt(1 - mark**2)
        axes.plot([0, x], [0, y], color=FAINT, lw=0.8, zorder=1)
        out = 1.11 if half else 1.06
        axes.text(out * x, out * y, f"{mark:g}", size=8, ha="center", va="center")
    at = (0.92 if half else 0.82) * rim
    axes.text(at, at, "Correlation", rotation=-45, ha="center", va="center")


def _differences(axes: Axes, rim: float, half: bool) -> None:
    turn = np.linspace(0, np.pi, 181)
    step = 0.5 if half or rim > 1.5 else 0.25
    for radius in step * np.arange(1, 5):
        x, y = 1 + radius * np.cos(turn), radius * np.sin(turn)
        inside = (np.hypot(x, y) <= rim) & (half | (x >= 0))
        if inside.any():
            axes.plot(np.where(inside, x, np.nan), y, "--", color=ARCS, lw=0.6, zorder=1)
        # Near the foot of the arc, where few models fall.
        if inside[-1]:
            at = x[-1] + 0.012 * rim, 0.012 * rim
            axes.text(*at, f"{radius:g}", size=7, color=ARCS, va="bottom")

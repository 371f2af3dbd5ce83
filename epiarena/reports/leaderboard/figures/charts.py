"""Line charts: error by horizon and by date, calibration, cost, and successive forecasts."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from epiarena.data.types import Array
from epiarena.evaluation.scoring import metrics
from epiarena.forecasters.forecast import SHOWN_LEVELS
from epiarena.reports.common.drawing import INK, Drawn, date_axis, drawn, family_colour, short
from epiarena.reports.leaderboard.figures import layout
from epiarena.reports.leaderboard.figures.layout import Subject

LINES_OVER_TIME = 5  # These lines cross far more often than those along the horizon.
MOST_DATES = 100  # More than this cannot be told apart across the width.
ORIGIN: dict[str, Any] = {"color": INK, "ls": "", "marker": "d", "ms": 4, "zorder": 5}
OBSERVED: dict[str, Any] = ORIGIN | {"marker": "o", "mfc": "white", "mew": 0.7, "zorder": 4}
BANDS = (("50% interval", 0.25, 0.4), ("95% interval", 0.025, 0.16))


def error_by_horizon(subject: Subject) -> Drawn | None:
    horizon, calendar = subject.result.horizon, subject.result.truth.calendar
    unit, stride = calendar.unit, calendar.stride
    # Day by day, the weekly rhythm of reporting would hide the trend.
    weekly = stride > 1 and horizon > 2 * stride and horizon % stride == 0
    shape = (-1, horizon // stride, stride) if weekly else (-1, horizon, 1)
    shared = subject.among(subject.leaders())
    errors = {m: metrics.mean(shared.wis[m].reshape(shape), (0, 2)) for m in subject.leaders()}
    values = np.array(list(errors.values()))
    if np.isfinite(errors[subject.reference]).sum() < 2 or not (values > 0).any():
        return None
    looks = layout.line_looks(subject, list(errors))
    figure, axes = layout.keyed(looks)
    # The reference sets the scale, unless it is the one that exploded.
    usual = np.nanmedian(errors[subject.reference])
    usual = min(usual, 4 * np.nanmedian(values, axis=1).min()) or usual
    axes.set_ylim(0, 1.08 * (values[values <= 5 * usual].max() or 1))
    steps = np.arange(1, shape[1] + 1)
    off = [layout.plot_within(axes, steps, errors[model], looks[model]) for model in errors]
    axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 7, 10]))
    axes.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(lambda value, _: short(value))
    ahead = "Weeks ahead (mean of the seven days)" if weekly else f"{unit.capitalize()}s ahead"
    layout.label(axes, ahead, f"Mean WIS, {layout.clipped(subject.target, 22)}")
    caption = "Each line is a model's mean error (WIS) as it looks further ahead; lower is better."
    caption += " It is on the forecasts that all these models made." * bool(subject.skill)
    caption += subject.selection(list(errors)) + layout.OFF_SCALE * any(off)
    return drawn("horizon", "Error by horizon", caption, figure)


def skill_over_time(subject: Subject) -> Drawn | None:
    ratios = {m: subject.relative_wis(m, (1, 2)) for m in subject.leaders(LINES_OVER_TIME)}
    if len(ratios) < 2 or np.isfinite(ratios[subject.reference]).sum() < 2:
        return None
    looks = layout.line_looks(subject, list(ratios))
    figure, axes = layout.keyed(looks)
    date_axis(axes)
    layout.ratio_axis(axes, np.array(list(ratios.values())), furthest=6)
    origins = subject.result.origins.to_numpy()
    off = [layout.plot_within(axes, origins, ratios[model], looks[model]) for model in ratios]
    layout.label(axes, "Forecast origin", "Relative WIS (log scale)")
    caption = (
        f"Each line is a model's error over that of {subject.reference} for the forecasts made "
        "on each date; below 1 it did better."
    )
    caption += subject.selection(list(ratios)) + layout.OFF_SCALE * any(off)
    return drawn("time", "Skill over time", caption, figure)


def nominal(levels: Sequence[float]) -> list[float]:
    """In percent, the central intervals that have both their ends among the levels."""
    tails = [level for level in levels if level < 0.5 and round(1 - level, 6) in levels]
    return sorted(round(100 - 200 * tail, 4) for tail in tails)


def coverage(subject: Subject, model: str) -> Array:
    """In percent, for each of the `nominal` intervals."""
    tails = ((1 - percent / 100) / 2 for percent in nominal(subject.result.levels))
    ends = ([subject.quantile(model, level) for level in (tail, 1 - tail)] for tail in tails)
    held = (metrics.covered(subject.observed, lower, upper) for lower, upper in ends)
    return 100 * np.array([np.nanmean(one) for one in held])


def calibration(subject: Subject) -> Drawn:
    looks = layout.line_looks(subject, subject.leaders())
    figure, axes = layout.keyed(looks, height=2.8)
    axes.plot([0, 100], [0, 100], color=INK, lw=0.7)
    for model, look in looks.items():
        axes.plot(nominal(subject.result.levels), coverage(subject, model), clip_on=False, **look)
    ticks = [0, 25, 50, 75, 100]
    axes.set_xticks(ticks, [f"{tick}%" for tick in ticks])
    axes.set_yticks(ticks, [f"{tick}%" for tick in ticks])
    axes.set(xlim=(0, 101), ylim=(0, 100))
    axes.text(4, 92, "intervals too wide", size=8, style="italic", color="#57606a")
    axes.text(97, 5, "intervals too narrow", size=8, style="italic", color="#57606a", ha="right")
    layout.label(axes, "Nominal coverage", "Observed coverage")
    caption = (
        "A model on the diagonal has intervals that hold as many outcomes as they claim; "
        "below it, the model is too sure of itself."
    )
    caption += subject.selection(list(looks)) + subject.gaps
    return drawn("calibration", "Calibration", caption, figure)


def accuracy_against_time(subject: Subject) -> Drawn | None:
    points = {
        model: (subject.result.entries[model].seconds, subject.overall(model))
        for model in subject.models
    }
    points = {m: (time, ratio) for m, (time, ratio) in points.items() if time > 0 and ratio >= 0}
    if len(points) < 2:
        return None
    looks = layout.point_looks(
        subject, [m for m in subject.leaders() if m in points] or [*points][:1]
    )
    figure, axes = layout.keyed(looks)
    seconds, ratios = np.array(sorted(points.values())).T
    layout.ratio_axis(axes, ratios, furthest=3)
    low, high = seconds[0] / 1.6, seconds[-1] * 1.6
    axes.set(xscale="log", xlim=(low, high))
    steps = (1,) if high / low > 200 else (1, 3) if high / low > 15 else (1, 2, 5)
    ticks = [t for power in range(-6, 8) for s in steps if low <= (t := s * 10.0**power) <= high]
    axes.set_xticks(ticks, map(short, ticks))
    axes.minorticks_off()
    frontier = np.clip(np.minimum.accumulate(ratios), *axes.get_ylim())
    axes.step([*seconds, high], [*frontier, frontier[-1]], where="post", color="#8b939c", lw=0.8)
    off = []
    for model, (time, ratio) in points.items():
        look = looks.get(model) or layout.unnamed(subject, model)
        off.append(layout.plot_within(axes, np.array([time]), np.array([ratio]), look))
    layout.label(axes, "Seconds for the whole backtest (log scale)", "Relative WIS (log scale)")
    caption = (
        "Lower is more accurate and further left is faster; "
        "the stepped line is the least error to be had in a given time."
    )
    caption += layout.UNNAMED * (len(looks) < len(points))
    caption += " Models with no known time are left out." * (len(points) < len(subject.models))
    caption += layout.OFF_SCALE * any(off)
    return drawn("cost", "Accuracy against time taken", caption, figure)


def successive_forecasts(subject: Subject) -> Drawn:
    model = subject.models[0]
    own = subject.among([model])
    figure, shown = fans(own, model, own.largest_locations()[0])
    caption = f"Each fan is a forecast by {model}, the best model, {shown}"
    return drawn("forecasts", "Successive forecasts", caption, figure)


def fans(subject: Subject, model: str, place: int) -> tuple[Figure, str]:
    """A model's forecasts of one location, and the end of a caption for them."""
    result = subject.result
    truth, colour = result.truth, family_colour(subject.family(model))
    horizon, origins = result.horizon, truth.positions(result.origins)
    made = np.flatnonzero(~np.isnan(subject.observed[:, place]).all(axis=1))
    chosen = _apart(origins, made, horizon)
    heights = np.nanmean(subject.observed[chosen, place], axis=1)
    chosen = _around(chosen, int(heights.argmax()), origins, MOST_DATES)
    quantiles = {level: subject.quantile(model, level)[:, place] for level in SHOWN_LEVELS}
    within = slice(max(0, origins[chosen[0]] - max(horizon, 4)), origins[chosen[-1]] + horizon + 1)
    observed = truth.counts(subject.target)[place, within]

    seen: dict[str, Any] = OBSERVED | {"ms": 3.5 if len(observed) < 60 else 2}
    median: dict[str, Any] = {"color": colour, "lw": 1.2, "marker": "_" if horizon == 1 else ""}
    key: dict[str, dict[str, Any]] = {"observed": seen, f"{model} median": median}
    key |= {name: {"color": colour, "alpha": alpha, "lw": 7} for name, _, alpha in BANDS}
    key["origin"] = ORIGIN
    figure, axes = layout.keyed(key)
    peak, widest = np.nanmax(observed) or 1, np.nanmax(quantiles[0.975][chosen])
    top = 1.05 * np.clip(widest, peak, 1.6 * peak)
    for at in chosen:
        own = {level: np.minimum(values[at], 10 * top) for level, values in quantiles.items()}
        dates = truth.calendar.shift(result.origins[at], range(1, horizon + 1)).to_numpy()
        for _, tail, alpha in BANDS:
            band = own[tail], own[round(1 - tail, 6)]
            # An outline gives a band of a single date some width.
            width = 4 if result.horizon == 1 else 0
            axes.fill_between(dates, *band, color=colour, alpha=alpha, lw=width)
        axes.plot(dates, own[0.5], zorder=3, **median)
    axes.plot(truth.dates[within].to_numpy(), observed, **seen)
    starts = result.origins[chosen].to_numpy()
    axes.plot(starts, np.zeros(len(starts)), clip_on=False, **ORIGIN)
    axes.set_ylim(0, top)
    date_axis(axes)
    axes.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    location = truth.place(truth.locations[place])
    layout.label(
        axes, f"Location: {layout.clipped(location, 36)}", layout.clipped(subject.target, 32)
    )
    shown = (
        f"of {subject.target} in {location}, over what was then observed "
        f"({len(chosen)} of {len(made)} origins)."
    )
    return figure, shown + " Fans that run off the top are cut." * bool(widest > top)


def _apart(origins: np.ndarray, made: np.ndarray, gap: int) -> list[int]:
    """Origins whose forecasts do not overlap."""
    chosen = [made[0]]
    for at in made[1:]:
        if origins[at] - origins[chosen[-1]] >= gap:
            chosen.append(at)
    return chosen


def _around(chosen: list[int], peak: int, origins: np.ndarray, span: int) -> list[int]:
    """Those that fit in the span, with the peak as near its middle as can be."""
    own = origins[chosen]
    start = max(own[0], min(own[peak] - span / 2, own[-1] - span))
    return [at for at in chosen if start <= origins[at] <= start + span]

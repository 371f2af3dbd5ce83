"""The chart of a forecast."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from epiarena.data.calendar import MONTHLY, Calendar
from epiarena.evaluation.backtest import Backtest
from epiarena.forecasters.reporting.adjustments import ESTIMATES
from epiarena.reports.common.drawing import FAINT, INK, PALETTE, canvas, date_axis, legend_above
from epiarena.reports.common.text import dated
from epiarena.reports.forecast.adjustments import TALLIES, all_as_used, at_last_origin, of_series
from epiarena.reports.forecast.summary import largest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 12
HORIZONS_OF_HISTORY = 4
# What a strip of the whole history adds to a chart's height.
STRIP_INCHES = 0.9


def draw_forecast(axes: Axes, rows: pd.DataFrame, result: Backtest) -> None:
    """One model's forecast of one series, after the observations that led up to it."""
    location, target, colour = rows["location"].iloc[0], rows["target"].iloc[0], PALETTE[0]
    _draw_history(axes, result, location, target)
    axes.plot(rows["date"], rows["median"], ".-", ms=2.5, color=colour, label="median")
    for percent, alpha in ((50, 0.3), (95, 0.13)):
        band = rows["date"], rows[f"lower_{percent}"], rows[f"upper_{percent}"]
        axes.fill_between(*band, color=colour, alpha=alpha, lw=0, label=f"{percent}%")
    axes.set_ylim(0, min(axes.get_ylim()[1], result.truth.upper_bound(target)))
    date_axis(axes)


def _draw_history(axes: Axes, result: Backtest, location: str, target: str) -> None:
    truth, calendar = result.truth, result.truth.calendar
    shown = HORIZONS_OF_HISTORY * max(result.horizon, 2 * calendar.stride)
    if calendar == MONTHLY:  # a few months say little without the seasons before them
        shown = max(shown, 2 * calendar.year)
    reported = pd.Series(truth.counts(target)[truth.locations.index(location)], truth.dates)
    whole, reported = reported, reported.tail(shown)
    axes.plot(reported.index, reported, ".-", color=INK, lw=0.8, ms=2.5, label="observed")
    _mark_changes(axes, reported, result, location, target)
    if (_changes(result, location)["date"] < reported.index[0]).any():
        strip = _strip_below(axes)
        strip.plot(whole.index, whole, color=INK, lw=0.5)
        strip.axvspan(reported.index[0], reported.index[-1], color=FAINT, lw=0, zorder=0)
        _mark_changes(strip, whole, result, location, target)
    rows = of_series(result, location, target)
    nowcast = rows[(rows["reason"] == "nowcast") & (rows["date"] >= reported.index[0])]
    if len(nowcast):
        dates, colour = nowcast["date"], PALETTE[2]
        axes.plot(dates, nowcast["used"], ".-", ms=2.5, color=colour, label="nowcast, 95%")
        band = dates, nowcast["lower_95"], nowcast["upper_95"]
        # An outline gives a band of a single date some width.
        axes.fill_between(*band, color=colour, alpha=0.25, lw=4 * (len(nowcast) == 1))


def _changes(result: Backtest, location: str) -> pd.DataFrame:
    rows = at_last_origin(result)
    return rows[(rows["location"] == location) & rows["reason"].isin(TALLIES)]


def _mark_changes(
    axes: Axes, reported: pd.Series, result: Backtest, location: str, target: str
) -> None:
    """On the dates of `reported`: each report that models did not get as it stands."""

    def mark(points: pd.Series, marker: str, label: str, ms: int = 5, **style: Any) -> None:
        if len(points := points[points.index.isin(reported.index)].dropna()):
            axes.plot(points.index, points, marker, label=label, ms=ms, **style)

    truth, rows = result.truth, of_series(result, location, target)
    used = pd.Series(all_as_used(result, target)[truth.locations.index(location)], truth.dates)
    dates = rows.groupby("reason")["date"].agg(list)
    # A negative report is drawn at zero, where the axis ends.
    given = reported.mask(reported.index.isin(dates.get("negative", [])), 0)
    mark(given[used[given.index].isna()], "x", "in doubt", color=PALETTE[1], clip_on=False)
    mark(
        given[given.index.isin(dates.get("unusual", []))],
        "o",
        "unusual",
        color=PALETTE[1],
        mfc="none",
    )
    mark(used[dates.get("second-signal", [])], "+", "level by a second signal", color=PALETTE[2])
    mark(used[dates.get("spread", [])], "_", "share of a report", color=PALETTE[4])
    moved = rows[rows["reason"].isin(TALLIES) & ~rows["reason"].isin([*ESTIMATES, "spread"])]
    mark(used[moved["date"]], ".", "as repaired", color=PALETTE[4], ms=3)
    changes = _changes(result, location)
    others = changes["date"][changes["target"] != target].unique()
    on_axis: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": PALETTE[3]}
    mark(pd.Series(0.03, pd.DatetimeIndex(others)), "|", "other series changed", **on_axis)


def _strip_below(axes: Axes) -> Axes:
    """Room for the whole history, taken from the chart's own."""
    cell: Any = axes.get_subplotspec()
    # A figure that lays itself out makes room for the dates between the two.
    gap = 0 if axes.figure.get_layout_engine() else 0.35
    grid = cell.subgridspec(2, 1, height_ratios=(4, 1), hspace=gap)
    axes.set_subplotspec(grid[0])
    strip = axes.figure.add_subplot(grid[1])
    date_axis(strip)
    strip.set_yticks([])
    strip.set_ylabel("all dates", fontsize=7)
    strip.tick_params(labelsize=7)
    return strip


def _legend(figure: Figure) -> dict[str, Any]:
    """By label, over all of its charts."""
    found = [axes.get_legend_handles_labels() for axes in figure.axes]
    return {label: handle for pair in found for handle, label in zip(*pair, strict=True)}


def forecast_figure(rows: pd.DataFrame, result: Backtest) -> Figure:
    figure, axes = canvas()
    draw_forecast(axes, rows, result)
    key = _legend(figure)
    columns = 4 if len(key) <= 4 else 3
    axes.legend(
        key.values(), key, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0.1
    )
    above = 0.18 * (len(key) > 6)
    height = figure.get_figheight() + STRIP_INCHES * (len(figure.axes) > 1) + above
    figure.set_figheight(height)
    figure.subplots_adjust(bottom=0.42 / height, top=1 - (0.42 + above) / height)
    return figure


def reproduction_figure(estimates: pd.DataFrame, calendar: Calendar) -> Figure:
    """R as it was estimated at each origin, from the data known then."""
    figure, axes = canvas(height=2.4)
    origins, colour = estimates.index, PALETTE[1]
    axes.plot(origins, estimates["R"], "o-", ms=4, color=colour, label="R at each origin")
    if "R.low" in estimates:
        ends = estimates["R.low"], estimates["R.high"]
        axes.vlines(origins, *ends, color=colour, alpha=0.3, lw=4, label="95% interval")
    axes.axhline(1, color=INK, lw=0.8)
    axes.set_xlim(*calendar.shift(origins[[0, -1]], [-calendar.stride, calendar.stride]))
    axes.set_ylim(0, min(axes.get_ylim()[1], 2 * max(estimates["R"].max(), 1)))
    date_axis(axes)
    legend_above(axes)
    return figure


def forecast_chart(table: pd.DataFrame, result: Backtest) -> Figure:
    """A panel for each series, of the largest locations if there are many."""
    from matplotlib.figure import Figure

    each = table.groupby(["model", "target"]).ngroups
    shown = table[table["location"].isin(largest(table, max(1, MOST_PANELS // each)))]
    series = list(shown.groupby(["model", "target", "location"], sort=False))
    columns = min(len(series), 2 if len(series) == 4 else 3)
    lines = -(-len(series) // columns)
    figure = Figure(figsize=(max(4.4 * columns, 7), 3 * lines + 0.6), layout="constrained")
    truth = result.truth
    for at, ((model, target, location), rows) in enumerate(series, 1):
        axes = figure.add_subplot(lines, columns, at)
        draw_forecast(axes, rows, result)
        axes.set_title(
            f"{result.truth.place(location)[:30]}: {target[:30]} ({model[:20]})",
            loc="left",
            fontsize=10,
        )
    if len(figure.axes) > len(series):
        figure.set_figheight(figure.get_figheight() + lines * STRIP_INCHES)
    key = _legend(figure)
    figure.legend(key.values(), key, loc="outside lower center", ncols=min(len(key), 5))
    figure.suptitle(f"Forecast from {dated(truth.dates[-1], truth.calendar)}: {truth.label[:60]}")
    return figure

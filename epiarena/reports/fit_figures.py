"""The figures of one whole-history fit."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from epiarena.reports.drawing import INK, PALETTE, canvas, date_axis, legend_above

Titled = tuple[str, Figure]
FORMS = {"new": "New {}", "total": "Total {}", "level": "{}"}
NEEDS = {"beds": "Hospital beds", "icu": "Intensive-care beds"}


def fit_figures(curves: pd.DataFrame, end: pd.Timestamp) -> dict[str, list[Titled]]:
    """Figures by section. `end` is the last date fitted."""
    fitted = curves[curves["scenario"] == curves["scenario"].iloc[0]]
    sections = {
        "Fitted curves": _against_observations(fitted, end),
        "The epidemic in the model": _course(fitted, end),
        "Beds against capacity": _beds(fitted, end),
        "Scenarios": _scenarios(curves, end),
    }
    return {title: list(figures) for title, figures in sections.items()}


def _finish(axes: Axes, end: pd.Timestamp, columns: int = 3) -> None:
    axes.axvline(end, color=INK, linewidth=0.8, linestyle=":")
    date_axis(axes)
    legend_above(axes, columns)


def _lines(rows: pd.DataFrame, by: str) -> tuple[Figure, Axes]:
    figure, axes = canvas()
    looks = cycle([(colour, style) for style in ("-", "--", ":") for colour in PALETTE])
    for (name, own), (colour, style) in zip(rows.groupby(by, sort=False), looks, strict=False):
        label = str(name).replace("_", " ")[:28]
        axes.plot(own["date"], own["value"], color=colour, linestyle=style, label=label)
    return figure, axes


def _against_observations(curves: pd.DataFrame, end: pd.Timestamp) -> Iterator[Titled]:
    compared = curves[curves["group"].isin(FORMS)]
    for (name, form), rows in compared.groupby(["name", "group"], sort=False):
        figure, axes = canvas()
        dates, later = rows["date"], rows["date"] > end
        axes.fill_between(dates, rows["low"], rows["high"], color=PALETTE[0], alpha=0.15, lw=0)
        axes.plot(dates, rows["observed"].where(~later), color=INK, lw=1, label="observed")
        if rows["observed"][later].notna().any():
            unseen = rows["observed"].where(later)
            axes.plot(dates, unseen, color=PALETTE[1], lw=1, label="observed later")
        label = "model, 95% band" if rows["low"].notna().any() else "model, not fitted"
        axes.plot(dates, rows["value"], color=PALETTE[0], label=label)
        axes.set_ylim(0, 1.15 * max(np.nanmax(rows[["value", "observed"]].to_numpy()), 1e-9))
        _finish(axes, end)
        title = FORMS[form].format(name)
        yield title[0].upper() + title[1:], figure


def _course(curves: pd.DataFrame, end: pd.Timestamp) -> Iterator[Titled]:
    groups = dict(list(curves.groupby("group")))
    figure, axes = _lines(groups["compartment"], "name")
    axes.set_yscale("log")
    axes.set_ylim(1, 3 * max(groups["compartment"]["value"].max(), 1))
    axes.minorticks_off()
    _finish(axes, end, columns=5)
    yield "Compartments, on a log scale", figure

    figure, axes = _lines(groups["reproduction"], "name")
    axes.axhline(1, color=INK, linewidth=0.8)
    axes.set_ylim(bottom=0)
    _finish(axes, end)
    yield "Reproduction number", figure

    if "fatality" in groups and groups["fatality"]["value"].notna().any():
        figure, axes = _lines(groups["fatality"], "name")
        # Once cases dwindle, the ratio of the day runs away.
        typical = groups["fatality"].groupby("name")["value"].median()
        axes.set_ylim(
            0, max(3 * typical.drop("daily").max(), 1e-9) if typical.count() == 3 else None
        )
        _finish(axes, end)
        yield "Deaths per 100 cases", figure


def _beds(curves: pd.DataFrame, end: pd.Timestamp) -> Iterator[Titled]:
    for name, title in NEEDS.items():
        own = curves[curves["name"] == name].set_index("date")
        need, capacity, used = (own[own["group"] == g] for g in ("series", "capacity", "level"))
        if len(need):
            figure, axes = canvas()
            axes.plot(need["value"], color=PALETTE[0], label="needed")
            if len(capacity):
                axes.plot(capacity["value"], color=PALETTE[1], linestyle="--", label="capacity")
            if len(used):
                axes.plot(used["observed"], color=INK, lw=1, label="really in use")
            axes.set_ylim(bottom=0)
            _finish(axes, end)
            yield title + ("" if len(capacity) else " (no capacity given)"), figure


def _scenarios(curves: pd.DataFrame, end: pd.Timestamp) -> Iterator[Titled]:
    if curves["scenario"].nunique() > 1:
        for name, title in ({"deaths": "Deaths a day", "active": "Active cases"} | NEEDS).items():
            rows = curves[(curves["group"] == "series") & (curves["name"] == name)]
            if len(rows):
                figure, axes = _lines(rows, "scenario")
                axes.set_ylim(bottom=0)
                _finish(axes, end, columns=2)
                yield title, figure

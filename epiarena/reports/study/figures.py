"""The figures of one whole-history fit."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from epiarena.reports.common.drawing import INK, PALETTE, canvas, date_axis, legend_above
from epiarena.reports.common.text import number
from epiarena.reports.study.labels import daily_name, is_absent, series_name
from epiarena.reports.study.tables import MARK, FitTables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

FORMS = {"new": "New {}", "total": "Total {}", "level": "{}"}
ASSUMED = "Not fitted: from assumptions alone."
LEGEND_ROW = 0.18
LEGEND_CHARACTERS = 62
MOST_LINES = 24
HEADROOM = 3
# An epidemic is over once every series is below this share of its peak.
OVER = 0.002


class Chart(NamedTuple):
    name: str
    title: str
    caption: str
    figure: Figure


def fit_figures(curves: pd.DataFrame, fit: FitTables) -> dict[str, Iterator[Chart]]:
    """By section."""
    curves = _while_it_lasts(curves, fit)
    fitted = curves[curves["scenario"] == curves["scenario"].iloc[0]]
    return {
        "curves": _against_observations(fitted, fit),
        "course": _course(fitted, fit),
        "fatality": _fatality(fitted, fit),
        "beds": _beds(fitted, fit),
        "scenarios": _scenarios(curves, fit),
    }


def _while_it_lasts(curves: pd.DataFrame, fit: FitTables) -> pd.DataFrame:
    """Months of nothing after a short outbreak would squeeze it into a sliver."""
    series = curves[curves["group"] == "series"]
    if series.empty:
        return curves
    peaks = series.groupby("name")["value"].transform("max")
    dates = [series["date"][series["value"] > OVER * peaks], curves["date"][curves["observed"] > 0]]
    return curves[curves["date"] <= max([fit.last_fitted, *pd.concat(dates).nlargest(1)])]


def _finish(axes: Axes, fit: FitTables) -> None:
    axes.axvline(fit.last_fitted, color=INK, linewidth=0.8, linestyle=":")
    date_axis(axes)
    # Given outright, since a legend drops labels that begin with an underscore.
    lines = [line for line in axes.lines if not str(line.get_label()).startswith("_child")]
    labels = [str(line.get_label()) for line in lines]
    columns = max(1, LEGEND_CHARACTERS // (max(map(len, labels)) + 6))
    if sum(len(label) + 6 for label in labels) <= LEGEND_CHARACTERS:
        columns = len(labels)
    legend_above(axes, columns, handles=lines, labels=labels, columnspacing=1, handlelength=1.6)
    rows = -(-len(labels) // columns)
    axes.figure.subplots_adjust(top=max(0.5, 1 - (0.15 + LEGEND_ROW * rows) / 3))


def _lines(rows: pd.DataFrame, by: str) -> tuple[Figure, Axes]:
    figure, axes = canvas()
    looks = cycle([(colour, style) for style in ("-", "--", ":") for colour in PALETTE])
    groups = list(rows.groupby(by, sort=False))[:MOST_LINES]
    for (name, own), (colour, style) in zip(groups, looks, strict=False):
        label = str(name).replace("_", " ")[:50]
        axes.plot(own["date"], own["value"], color=colour, linestyle=style, label=label)
    return figure, axes


def _capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def _against_observations(curves: pd.DataFrame, fit: FitTables) -> Iterator[Chart]:
    compared = list(curves[curves["group"].isin(FORMS)].groupby(["name", "group"], sort=False))
    compared.sort(key=lambda one: fit.role(one[0][0]) not in fit.compared)
    for (name, form), rows in compared:
        role = fit.role(name)
        # The beds' own figures show these, and a total adds little to a series not fitted.
        if role not in fit.compared and (form == "total" or role in ("beds", "icu")):
            continue
        figure, axes = canvas()
        dates, later = rows["date"], rows["date"] > fit.last_fitted
        axes.plot(dates, rows["observed"].where(~later), color=INK, lw=1, label="observed")
        if rows["observed"][later].notna().any():
            unseen = rows["observed"].where(later)
            axes.plot(dates, unseen, color=PALETTE[1], lw=1, label="observed later")
        if fitted := role in fit.fitted:
            axes.fill_between(dates, rows["low"], rows["high"], color=PALETTE[0], alpha=0.15, lw=0)
        axes.plot(dates, rows["value"], color=PALETTE[0], label="model")
        top, seen = rows[["value", "observed"]].max().max(), rows["observed"].max()
        # A projection that explodes must not flatten the data.
        cut = top > HEADROOM * seen > 0 and top > 2 * rows["value"][~later].max()
        limit = max(HEADROOM * seen, rows["value"][~later].max()) if cut else top
        ceiling = 1.15 * max(limit, 1e-9)
        axes.set_ylim(0, ceiling)
        _finish(axes, fit)
        title = _capital(FORMS[form].format(series_name(name)))
        caption = "Fitted, with a 95% band." if fitted else ASSUMED
        if top > ceiling:
            caption += f" The model goes on up to {number(top)}."
        elif fitted and rows["high"].max() > ceiling:
            caption += f" The band goes on up to {number(rows['high'].max())}."
        yield Chart(title, title + MARK * (not fitted), caption, figure)


def _course(curves: pd.DataFrame, fit: FitTables) -> Iterator[Chart]:
    compartments = curves[curves["group"] == "compartment"]
    figure, axes = _lines(compartments, "name")
    axes.set_yscale("log")
    axes.set_ylim(1, 3 * max(compartments["value"].max(), 1))
    axes.minorticks_off()
    _finish(axes, fit)
    caption = "On a log scale. Most are never observed."
    if compartments["name"].nunique() > MOST_LINES:
        caption += f" The first {MOST_LINES} are drawn."
    yield Chart("compartments", "Compartments", caption, figure)

    figure, axes = _lines(curves[curves["group"] == "reproduction"], "name")
    # The two often coincide.
    axes.lines[-1].set_linestyle("--")
    axes.axhline(1, color=INK, linewidth=0.8)
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    _finish(axes, fit)
    caption = "The effective R allows for those no longer susceptible."
    yield Chart("reproduction", "Reproduction number, R(t)", caption, figure)


def _fatality(curves: pd.DataFrame, fit: FitTables) -> Iterator[Chart]:
    rows = curves[curves["group"] == "fatality"]
    if rows["value"].notna().any() and "deaths" in fit.known:
        figure, axes = _lines(rows, "name")
        # Once cases dwindle, the ratio of the day runs away, as does one with a long lag.
        total = rows[rows["name"] == "total"]["value"]
        typical = max(total.median(), total.iloc[-1])
        axes.set_ylim(0, 3 * typical if 0 < typical < np.inf else None)
        _finish(axes, fit)
        assumed = not {"cases", "deaths"} <= set(fit.fitted)
        caption = "Cases and deaths were not both fitted." if assumed else "In the model."
        if rows["value"].max() > axes.get_ylim()[1]:
            caption += " Some values lie above the axis."
        if rows["value"][rows["date"] == fit.last_fitted].isna().any():
            caption += " With less than one case to divide by, a ratio is undefined (NaN)."
        yield Chart("fatality", "Deaths per 100 cases" + MARK * assumed, caption, figure)


def _beds(curves: pd.DataFrame, fit: FitTables) -> Iterator[Chart]:
    roles = curves["name"].replace(dict(fit.data["roles"]))
    for role in ("beds", "icu"):
        own = curves[roles == role].set_index("date")
        need, capacity, used = (own[own["group"] == g] for g in ("series", "capacity", "level"))
        if len(need) and not is_absent(role, fit.known):
            figure, axes = canvas()
            axes.plot(need["value"], color=PALETTE[0], label="needed")
            if len(capacity):
                axes.plot(capacity["value"], color=PALETTE[1], linestyle="--", label="capacity")
            if len(used):
                axes.plot(used["observed"], color=INK, lw=1, label="really in use")
            axes.set_ylim(bottom=0)
            _finish(axes, fit)
            assumed = role not in fit.fitted
            notes = [ASSUMED] * assumed + ["No capacity was given."] * capacity.empty
            title = _capital(series_name(role)) + MARK * assumed
            yield Chart(f"{role} needed", title, " ".join(notes), figure)


def _scenarios(curves: pd.DataFrame, fit: FitTables) -> Iterator[Chart]:
    if curves["scenario"].nunique() > 1:
        for role in ("deaths" if "deaths" in fit.known else "cases", "active", *fit.limited):
            rows = curves[(curves["group"] == "series") & (curves["name"] == role)]
            if len(rows):
                figure, axes = _lines(rows, "scenario")
                axes.set_ylim(bottom=0)
                _finish(axes, fit)
                title = _capital(daily_name(role)) + MARK * (role not in fit.fitted)
                yield Chart(f"scenarios {role}", title, "", figure)

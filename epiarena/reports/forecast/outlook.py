"""Every place's chart, and the table of places: the data that templates/outlook.js draws."""

import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from markupsafe import Markup

from epiarena.data.calendar import MONTHLY
from epiarena.data.types import Array
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.track_record import last_forecast
from epiarena.forecasters.forecast import SHOWN_LEVELS, level_index
from epiarena.questions.channel import LINES
from epiarena.reports.common.rendering import TEMPLATES, deflated
from epiarena.reports.common.text import DASH, dated
from epiarena.reports.forecast.adjustments import TALLIES, at_last_origin
from epiarena.reports.forecast.answers import Answers
from epiarena.reports.forecast.standing import FEW, RECENT_STRIDES, at, years_before

HEADINGS = ["Date", "Median", "50% interval", "95% interval"]
HORIZONS_OF_HISTORY = 4
PATHS_DRAWN = 8
EARLIER_DRAWN = 4
EARLIER_LINES = ["lower_95", "median", "upper_95"]
MARKS = {
    "nowcast": "nowcast",
    "second-signal": "level by a second signal",
    "spread": "share of a report",
    "unusual": "unusual",
    "looks-incomplete": "in doubt",
}


@dataclass(frozen=True)
class Column:
    """Of the table of places. Both lists are by location, and a key of NaN sorts last."""

    heading: str
    cells: list[str]
    keys: Array


def outlook(answers: Answers) -> Markup:
    """A chart for each of a few places. With many, a table whose rows open their charts."""
    layout = "table" if answers.is_many else "cards"
    return _block(answers, layout, answers.order, answers.result.earlier, {})


def gallery(
    result: Backtest,
    model: str,
    target: str,
    earlier: pd.DataFrame | None = None,
    flags: Mapping[str, str] | None = None,
) -> Markup:
    """A small chart of every location's forecast from the last origin, for any page.

    `flags` are remarks by location. Those that have one come first. `earlier` stands in for the
    archive's forecasts: model, location, target, origin, date, lower_95, median and upper_95.
    """
    flags, locations = flags or {}, result.truth.locations
    order = sorted(range(len(locations)), key=lambda place: locations[place] not in flags)
    earlier = result.earlier if earlier is None else earlier
    return _block(Answers(result, model, target), "gallery", order, earlier, flags)


def _block(
    answers: Answers,
    layout: str,
    order: list[int],
    earlier: pd.DataFrame,
    flags: Mapping[str, str],
) -> Markup:
    truth, target = answers.result.truth, answers.target
    positions = _positions(answers.result)
    dates = truth.calendar.shift(truth.dates[0], positions)
    issued = _earlier(answers, earlier, positions)
    limits = {
        answers.limit_name(sheet).removeprefix("the "): sheet.lines["limit"]
        for sheet in answers.limits
    }
    layers = _layers(answers, positions)
    layers |= {f"earlier {back}": layer for back, layer in enumerate(issued.values())}
    if limits:
        layers["limits"] = _ending_last(list(limits.values()), positions)
    for sheet in answers.channels[:1]:
        layers["channel"] = _ending_last([sheet.lines[name] for name in LINES], positions)
    columns = place_columns(answers) if layout == "table" else []
    places = _places(answers, order, columns, positions, flags)
    bound = truth.upper_bound(target)
    data = {
        "layout": layout,
        "target": target,
        "days": dates.to_numpy().astype("datetime64[D]").astype(int).tolist(),
        "monthly": truth.calendar == MONTHLY,
        "bound": bound if np.isfinite(bound) else None,
        "layers": layers,
        "earlier": list(issued),
        "limits": list(limits),
        "headings": ["Rank", "Place", *(column.heading for column in columns)],
        "dateHeadings": HEADINGS,
        "places": deflated(np.frombuffer(json.dumps(places, allow_nan=False).encode(), np.uint8)),
    }
    return Markup(TEMPLATES.get_template("outlook.html").render(data=data, note=_note(answers)))


def _positions(result: Backtest) -> Array:
    """The dates drawn. Where there are earlier years, they reach back into the season."""
    calendar, origin = result.truth.calendar, result.truth.positions(result.origins[-1])[0]
    shown = HORIZONS_OF_HISTORY * max(result.horizon, 2 * calendar.stride)
    if origin >= calendar.year and calendar.stride == 1:
        shown = max(shown, calendar.year if calendar == MONTHLY else calendar.year // 2)
    return np.arange(max(0, origin + 1 - shown), origin + result.horizon + 1)


def _layer(values: Array, first: int = 0) -> dict[str, Any]:
    """`values` are by location, line and date, starting at the `first` date drawn."""
    clipped = np.clip(values, -1e30, 1e30).astype("<f4")
    return {"first": first, "shape": values.shape, "values": deflated(clipped)}


def _shown_quantiles(answers: Answers) -> Array:
    """By location, horizon and `SHOWN_LEVELS`."""
    levels = [level_index(level, answers.result.levels) for level in SHOWN_LEVELS]
    return answers.result.quantiles(answers.model, answers.target)[-1][..., levels]


def _layers(answers: Answers, positions: Array) -> dict[str, dict[str, Any]]:
    result, first = answers.result, len(positions) - answers.result.horizon
    reported = result.truth.counts(answers.target)
    layers = {
        "observed": _layer(at(reported, positions[None])),
        "forecast": _layer(_shown_quantiles(answers).swapaxes(1, 2), first),
        "years": _layer(at(reported, years_before(result.truth, positions))),
    }
    if (own := answers.paths) is not None:
        # Spread over them all, in case they come member by member.
        taken = np.unique(np.linspace(0, own.shape[-1], PATHS_DRAWN + 2)[1:-1].astype(int))
        layers["paths"] = _layer(own[..., taken].swapaxes(1, 2), first)
    return layers


def _ending_last(lines: list[Array], positions: Array) -> dict[str, Any]:
    """A layer of lines by location and date, each of which ends on the last date forecast."""
    aligned = [at(line, positions - positions[-1] + line.shape[1] - 1) for line in lines]
    return _layer(np.stack(aligned, axis=1))


def _earlier(answers: Answers, earlier: pd.DataFrame, positions: Array) -> dict[str, Any]:
    """A layer for each of the latest earlier origins, the newest first, by its name in the key."""
    if earlier.empty:
        return {}
    truth, layers = answers.result.truth, {}
    own = earlier[(earlier["model"] == answers.model) & (earlier["target"] == answers.target)]
    own = own[own["origin"] < answers.result.origins[-1]]
    for origin in sorted(own["origin"].unique(), reverse=True)[:EARLIER_DRAWN]:
        rows = own[own["origin"] == origin]
        rows = last_forecast(rows) if "hindsight" in rows else rows  # a replay hides no real one
        place = pd.Index(truth.locations).get_indexer(rows["location"])
        date = pd.Index(positions).get_indexer(truth.positions(rows["date"]))
        if (kept := (place >= 0) & (date >= 0)).any():
            first, last = int(date[kept].min()), int(date[kept].max())
            values = np.full((len(truth.locations), len(EARLIER_LINES), last + 1 - first), np.nan)
            values[place[kept], :, date[kept] - first] = rows[EARLIER_LINES].to_numpy(float)[kept]
            late = " (made in hindsight)" * bool(np.any(rows.get("hindsight", False)))
            layers[dated(pd.Timestamp(origin), truth.calendar) + late] = _layer(values, first)
    return layers


def _places(
    answers: Answers,
    order: list[int],
    columns: list[Column],
    positions: Array,
    flags: Mapping[str, str],
) -> list[dict[str, Any]]:
    result, truth = answers.result, answers.result.truth
    quantiles, marks = _shown_quantiles(answers), _marks(answers, positions)
    stride, ahead = truth.calendar.stride, range(1, result.horizon + 1)
    dates = {
        step - 1: dated(truth.calendar.shift(result.origins[-1], step)[0], truth.calendar)
        for step in ahead
        if step % stride == 0 or step in (1, result.horizon)
    }

    def by_date(place: int) -> list[list[str]]:
        rows = []
        for step, date in dates.items():
            if not np.isnan(found := quantiles[place, step]).any():
                lowest, low, median, high, highest = map(answers.amount, found.tolist())
                rows.append([date, median, f"{low} to {high}", f"{lowest} to {highest}"])
        return rows

    # The total of the others has no rank among them.
    ranks = np.cumsum(~answers.is_whole[order]).tolist()
    return [
        {
            "at": place,
            "location": truth.locations[place],
            "name": answers.name(place),
            "flag": flags.get(truth.locations[place], ""),
            "sentences": answers.of(place) if columns else [],
            "dates": by_date(place),
            "marks": marks.get(truth.locations[place], {}),
            "cells": [
                f"{rank:,}" if rank else DASH,
                answers.name(place),
                *(column.cells[place] for column in columns),
            ],
            "keys": [rank, answers.name(place), *(_finite(c.keys[place]) for c in columns)],
        }
        for rank, place in zip(ranks, order, strict=True)
    ]


def _finite(value: float) -> float | None:
    return float(f"{value:.6g}") if np.isfinite(value) else None


def _marks(answers: Answers, positions: Array) -> dict[str, dict[str, list[list[Any]]]]:
    """By location and kind, the reports that models did not get as they stand."""
    rows = at_last_origin(answers.result)
    rows = rows[(rows["target"] == answers.target) & rows["reason"].isin([*MARKS, *TALLIES])]
    rows = rows.assign(date=answers.result.truth.positions(rows["date"]) - positions[0])
    rows = rows[rows["date"].between(0, len(positions) - 1)]
    marks: dict[str, Any] = defaultdict(lambda: defaultdict(list))
    columns = ["location", "date", "reason", "reported", "used", "lower_95", "upper_95"]
    for location, date, reason, reported, used, *ends in rows[columns].itertuples(index=False):
        kind = "in doubt" if np.isnan(used) else MARKS.get(reason, "as repaired")
        # A negative report is drawn at zero, where the axis ends.
        value = np.maximum(reported if kind in ("in doubt", "unusual") else used, 0)
        if np.isfinite(value):
            marks[location][kind].append([int(date), *map(_finite, (value, *ends))])
    return marks


def place_columns(answers: Answers) -> list[Column]:
    """What the table of places shows after each name."""

    def column(heading: str, values: Array, text: Any) -> Column:
        return Column(heading, [DASH if np.isnan(v) else text(v) for v in values.tolist()], values)

    found, unit = answers.standing, answers.result.truth.calendar.unit
    columns = [
        column(
            f"Chance above {answers.limit_name(sheet).removeprefix('the ')}",
            sheet.answers[answers.model][:, 0],
            answers.chance,
        )
        for sheet in answers.limits
    ]
    if answers.directions is not None:
        columns.append(column("Chance of a clear rise", answers.directions[:, -1], answers.chance))
    per = f" a {unit}" if answers.result.truth.is_additive(answers.target) else ""
    usual = column("Usual" if found.seasonal.any() else "Recent", found.usual, answers.amount)
    if found.seasonal.any():
        for place in np.flatnonzero(~found.seasonal & ~np.isnan(found.usual)):
            usual.cells[place] += "*"
    return [
        *columns,
        column(f"Forecast{per}", found.expected, answers.amount),
        usual,
        column("Excess", found.excess, lambda value: f"{round(value, 1) + 0:+.1f}"),
    ]


def _note(answers: Answers) -> str:
    seasonal = answers.standing.seasonal[answers.order]
    unit = "month" if answers.result.truth.calendar == MONTHLY else "week"
    recent = f"median of the last {RECENT_STRIDES} {unit}s"
    text = (
        "Choose a place to see its chart. Forecast is the median, averaged over the dates ahead. "
    )
    if seasonal.any():
        text += "Usual is the median of earlier years at this time"
        text += ". " if seasonal.all() else f" (*with no earlier year, the {recent}). "
    else:
        text += f"Recent is the {recent}. "
    text += "Excess is the gap between the two, in that place's standard deviations. "
    text += f"The rank is by {'the first chance, then by ' * bool(answers.limits)}excess."
    if answers.standing.few.any():
        text += f" Places with a forecast under {FEW}{answers.per_stride} come last."
    return text

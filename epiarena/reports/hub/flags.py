"""What a person should look at before filing the last origin's forecasts."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.types import Array, Measure
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.track_record import last_forecast
from epiarena.forecasters.forecast import level_index
from epiarena.reports.common.text import amount, counted, dated, listed

FLAG_COLUMNS = ["model", "target", "location", "flag", "remark"]


@dataclass(frozen=True)
class FlagSettings:
    """Rules of thumb, which decide only what is shown first."""

    jump: float = 2.0
    """The ratio between the last report and the first median, either way."""
    wide: float = 10.0
    """The ratio between the top of the last 95% interval and its median."""
    revised: float = 1.25
    """The ratio between a value and what the release before said, either way."""
    few: float = 10.0
    """Counts that differ by less than this are never odd."""
    recent: int = 8
    """How many last dates show the usual change, and are searched for revisions."""


FLAGS = FlagSettings()
Found = Iterator[tuple[np.integer, str, str]]
"""A location's row, the kind of flag and a sentence."""


def last_round(result: Backtest) -> pd.DataFrame:
    """The forecasts issued before: from the archive, or else from the team's files in the hub."""
    if len(result.earlier):
        return last_forecast(result.earlier)
    return result.hub_tables.get("last_round", result.earlier)


def flags(result: Backtest, models: list[str]) -> pd.DataFrame:
    """Those of the data are the same for every model, and have none."""
    history, before, rows = result.truth.until(result.origins[-1]), last_round(result), []
    for target in result.targets:
        found = {"": _of_data(history, target)}
        for model in models:
            own = before[(before["model"] == model) & (before["target"] == target)]
            found[model] = _of_forecast(result, history, model, target, own)
        for model, own_flags in found.items():
            rows += [(model, target, history.locations[row], *said) for row, *said in own_flags]
    return pd.DataFrame(rows, columns=FLAG_COLUMNS)


def filing_models(manifest: Mapping[str, Any]) -> list[str]:
    """Without the reference, unless it was asked for."""
    asked = manifest["configuration"]
    is_added = asked["reference"] not in asked["models"]
    return [name for name in manifest["models"] if not (is_added and name == asked["reference"])]


def flag_sentences(result: Backtest, found: pd.DataFrame) -> list[str]:
    """One for each model, target and kind of flag."""
    sentences = []
    for (model, target, flag), own in found.groupby(["model", "target", "flag"], sort=False):
        places = listed([result.truth.place(name) for name in own["location"]], most=6)
        subject = f"{model}, {target}" if model else target
        sentences.append(f"{subject}: {flag} in {counted(len(own), 'location')} ({places}).")
    return sentences


def _shown(value: float, measure: Measure) -> str:
    return f"{value:,.0f}" if measure == "count" else amount(value, measure)


def _differ(history: Panel, target: str, one: Array, other: Array, ratio: float) -> Array:
    least = FLAGS.few if history.measure(target) == "count" else 0
    low, high = np.minimum(one, other), np.maximum(one, other)
    return (high > ratio * low) & (high - low >= least)


def _of_data(history: Panel, target: str) -> Found:
    values, calendar, measure = history.counts(target), history.calendar, history.measure(target)
    is_reported = ~np.isnan(values)
    complete = len(history) - history.incomplete
    for row in np.flatnonzero(is_reported.any(axis=1) & ~is_reported[:, complete - 1]):
        last = history.dates[is_reported[row]][-1]
        yield row, "stale data", f"Its last report is of {dated(last, calendar)}."
    if not history.versions or len(history.versions) < 2:
        return
    was, now = history.versions.series[target][-2][:, -FLAGS.recent :], values[:, -FLAGS.recent :]
    is_revised = _differ(history, target, was, now, FLAGS.revised)
    for row in np.flatnonzero(is_revised.any(axis=1)):
        at = np.where(is_revised[row], np.abs(now - was)[row], 0).argmax()
        date = dated(history.dates[-FLAGS.recent :][at], calendar)
        change = f"from {_shown(was[row, at], measure)} to {_shown(now[row, at], measure)}"
        yield row, "a large revision", f"The report of {date} was revised {change}."


def _of_forecast(
    result: Backtest, history: Panel, model: str, target: str, before: pd.DataFrame
) -> Found:
    levels = [level_index(level, result.levels) for level in (0.025, 0.5, 0.975)]
    low, median, high = np.moveaxis(result.quantiles(model, target)[-1][..., levels], -1, 0)
    values, calendar = history.counts(target), history.calendar

    def shown(value: float) -> str:
        return _shown(value, history.measure(target))

    for row in np.flatnonzero(np.isnan(median[:, 0]) & ~np.isnan(values).all(axis=1)):
        yield row, "no forecast", "It has no forecast: see failures.csv."
    # A daily series is compared with the same weekday.
    last, step = values[:, -1], min(calendar.stride, result.horizon) - 1
    for row in np.flatnonzero(_differ(history, target, last, median[:, step], FLAGS.jump)):
        said = f"The median goes to {shown(median[row, step])} from a report of {shown(last[row])}."
        yield row, "a jump from the data", said

    date = history.future_dates(1)[0]
    then = before[before["date"] == date].set_index("location").reindex(history.locations)
    ends = then[["lower_95", "upper_95"]].to_numpy(float)
    nearest = np.clip(median[:, 0], *ends.T)
    has_moved = _differ(history, target, median[:, 0], then["median"].to_numpy(float), 1)
    for row in np.flatnonzero(has_moved & (nearest != median[:, 0])):
        span = " to ".join(map(shown, ends[row]))
        said = f"The median for {dated(date, calendar)}, {shown(median[row, 0])}, is outside"
        yield row, "a jump from the last round", f"{said} the last round's 95% interval, {span}."

    for row in np.flatnonzero(_differ(history, target, median[:, -1], high[:, -1], FLAGS.wide)):
        said = f"The 95% interval reaches {shown(high[row, -1])}, from a median of"
        yield row, "a very wide interval", f"{said} {shown(median[row, -1])}."
    usual = pd.DataFrame(np.abs(np.diff(values[:, -FLAGS.recent - 1 :]))).median(axis=1).to_numpy()
    # Changes shrink with the level, as they do after a peak.
    level = pd.DataFrame(values[:, -FLAGS.recent :]).median(axis=1).to_numpy()
    usual = usual * np.minimum(median[:, 0] / np.maximum(level, 1e-12), 1)
    for row in np.flatnonzero((high - low)[:, 0] < usual):
        said = f"The first 95% interval, {shown(low[row, 0])} to {shown(high[row, 0])},"
        yield (
            row,
            "a very narrow interval",
            f"{said} is narrower than the usual change in a {calendar.unit}.",
        )

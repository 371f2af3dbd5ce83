"""The table of what the reporting layer changed or doubted."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from epiarena.data.calendar import Calendar
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.base import Task
from epiarena.forecasters.reporting.nowcast import OBSTACLES, Nowcast, nowcast, obstacle
from epiarena.forecasters.reporting.signals import Signal

NUMBERS = ["reported", "used", "lower_95", "upper_95"]
ADJUSTMENT_COLUMNS = ["location", "target", "origin", "date", "reason", *NUMBERS]
"""`used` is NaN for a report that was set aside. The bounds are a nowcast's, or the two readings
of a last report in doubt."""

REASONS = {
    "nowcast": "raised or lowered to what later releases should show",
    "second-signal": "replaced by the level that it and another measure of the disease point to",
    "missed": "implausible zeros, read as reports that have not come",
    "batch": "a batch of reports, spread over the dates that it covers",
    "spread": "one of several dates that a single report covers, and given its share",
    "dump": "far above the dates around it, and set aside as a dump of old counts",
    "short": "far below its trend, and set aside as incomplete",
    "negative": "below zero, and set aside as a correction of earlier reports",
    "unusual": "far from the dates before it, but used as given on evidence that it is real",
    "looks-incomplete": "falling away from the trend as incomplete reports do, but used as given",
    "holiday": "near a holiday; `used` is without the dip or rebound that past ones have shown",
    "holiday-ahead": "a date to come; `used` is what holidays multiplied its forecast by",
    **OBSTACLES,
}
ESTIMATES = ("nowcast", "second-signal")
"""The reasons with 95% intervals. Only a nowcast says what a report will come to."""
DOUBTS = ("unusual", "looks-incomplete")
"""The reasons that change no value."""

# Two weeks or two months: a change further back hardly moves a forecast.
NEAR_STRIDES = 2
HOLIDAY_REASONS = ("holiday", "holiday-ahead")
# In logs. Smaller effects are applied, but not listed.
LEAST_HOLIDAY_EFFECT = 0.03


def adjustments(
    history: Panel, task: Task, earlier: Iterable[Panel] = ()
) -> list[tuple[object, ...]]:
    """Rows of `ADJUSTMENT_COLUMNS`: all at the origin where `history` ends, and some at `earlier`.

    Those histories come newest first. Each adds the rows near its origin, and any that no later
    origin has, so that an old repair is not listed again for every origin.
    """
    listed: dict[tuple[str, str], Array] = {}
    tables = []
    for one in chain([history], earlier):
        near = first_near(one.calendar, one.dates[-1])
        for label, reason, table in _tables(one, task):
            # A rate's scale moves with the origin, and leaves its trace in the last digits.
            same = table.astype({"used": "float32"})[["location", "date", "reported", "used"]]
            keys = pd.util.hash_pandas_object(same, index=False).to_numpy()
            known = listed.get((label, reason), keys[:0])
            is_new = ~np.isin(keys, known)
            listed[label, reason] = np.r_[known, keys[is_new]]
            table = table[is_new | (table["date"] >= near)]
            tables.append(table.assign(target=label, origin=one.dates[-1], reason=reason))
    if not tables:
        return []
    whole = pd.concat(tables)[ADJUSTMENT_COLUMNS].sort_values("origin", kind="stable")
    return list(whole.itertuples(index=False, name=None))


def first_near(calendar: Calendar, origins: Any) -> Any:
    """The first date that is near an origin, or near each of several."""
    dates = calendar.shift(origins, 1 - NEAR_STRIDES * calendar.stride)
    return dates if np.ndim(origins) else dates[0]


def _tables(history: Panel, task: Task) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """For each series that a model may read, and each reason: its label, the reason and rows."""
    for panel in (history, *history.related):
        for name in panel.series:
            is_target = panel is history and name in task.targets
            if panel.kind(name) == "covariate" and not is_target:
                continue
            label = name if panel is history else f"{name} ({panel.label})"
            signal = Signal(panel, name, as_reported=task.as_reported, is_target=is_target)
            for reason, where, *numbers in _findings(signal):
                rows, at = np.nonzero(where)
                if len(rows) and (is_target or reason not in DOUBTS):
                    table = {"location": np.array(panel.locations)[rows], "date": panel.dates[at]}
                    table |= zip(NUMBERS, (values[where] for values in numbers), strict=True)
                    yield label, reason, pd.DataFrame(table)
            if is_target and signal.holidays:
                yield from _holiday_tables(signal, task.horizon)


def _holiday_tables(signal: Signal, horizon: int) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """The dates near the origin, and those ahead, that holidays moved."""
    history, near = signal.history, NEAR_STRIDES * signal.history.calendar.stride
    passing, lasting = signal.holidays.logs(horizon)
    past, ahead = passing[:, :-horizon][:, -near:], (passing + lasting)[:, -horizon:]
    reported = history.counts(signal.name)[:, -near:]
    for reason, dates, logs, *numbers in (
        ("holiday", history.dates[-near:], past, reported, reported / np.exp(past)),
        ("holiday-ahead", history.future_dates(horizon), ahead, ahead * np.nan, np.exp(ahead)),
    ):
        rows, at = np.nonzero((np.abs(logs) > LEAST_HOLIDAY_EFFECT) & (numbers[1] > 0))
        if len(rows):
            table = {"location": np.array(history.locations)[rows], "date": dates[at]}
            table |= {"reported": numbers[0][rows, at], "used": numbers[1][rows, at]}
            yield signal.name, reason, pd.DataFrame(table).assign(lower_95=np.nan, upper_95=np.nan)


def _findings(signal: Signal) -> Iterator[tuple[str, Array, Array, Array, Array, Array]]:
    history, name = signal.history, signal.name
    reported = history.counts(name)
    unbounded = np.full(reported.shape, np.nan)
    if name in history.reports:
        published = history.as_published(name)
        differs = ~np.isclose(published, history[name], atol=0, equal_nan=True)
        yield "spread", differs, published, history[name], unbounded, unbounded
    used = signal.scale.from_cases(signal.repaired.values)
    doubted = np.zeros(reported.shape, dtype=bool)
    final = signal.nowcast
    informed = np.broadcast_to(final.informed if final else False, reported.shape)
    if not signal.as_reported and (found := obstacle(history, name)):
        doubted = found[1] & ~np.isnan(reported) & ~informed
        yield found[0], doubted, reported, used, unbounded, unbounded
    # A date may have both rows: what its report should come to, and then what models got.
    if completed := nowcast(history, name) if informed.any() else final:
        values, (low, high) = completed.values, _interval(completed, history.upper_bound(name))
        # Reports that are still coming in will not be taken back.
        low = np.where(values > reported, np.maximum(low, reported), low)
        moved = ~np.isnan(reported) & ~np.isclose(values, reported, atol=0)
        moved &= ~((doubted | informed) & np.isnan(values))
        yield "nowcast", moved, reported, values, low, high
    if final:
        low, high = _interval(final, history.upper_bound(name))
        yield "second-signal", informed, reported, final.values, low, high

    is_last = np.arange(len(history)) == len(history) - 1
    both = (np.where(is_last, level[:, None], np.nan) for level in signal.readings.T)
    low, high = (unbounded, unbounded) if signal.as_reported else both
    yield "negative", history[name] < 0, history[name], used, unbounded, unbounded
    for reason, changed in signal.repaired.changed.items():
        yield reason, changed, reported, used, low, high
    believed = signal.repaired.believed & is_last & ~signal.looks_incomplete
    yield "unusual", believed, reported, used, low, high
    yield "looks-incomplete", signal.looks_incomplete, reported, used, low, high


def _interval(estimate: Nowcast, bound: float) -> tuple[Array, Array]:
    reach = np.exp(ndtri(0.975) * estimate.date_errors)
    return estimate.values / reach, np.minimum(estimate.values * reach, bound)

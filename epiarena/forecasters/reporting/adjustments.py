"""The table of what the reporting layer changed or doubted near an origin."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.base import Task
from epiarena.forecasters.reporting.repairs import look_incomplete
from epiarena.forecasters.reporting.signals import Signal

ADJUSTMENT_COLUMNS = [
    *("location", "target", "origin", "date", "reason"),
    *("reported", "used", "lower_95", "upper_95"),
]
"""`used` is NaN for a report that was set aside. Only a nowcast has bounds."""

REASONS = {
    "nowcast": "raised or lowered to what later releases should show",
    "missed": "implausible zeros, read as reports that have not come",
    "batch": "a batch of reports, spread over the dates that it covers",
    "dump": "far above the dates around it, and set aside as a dump of old counts",
    "short": "far below its trend, and set aside as incomplete",
    "looks-incomplete": "falling away from the trend as incomplete reports do, but used as given",
}

# Two weeks or two months: a change further back hardly moves a forecast.
NEAR_STRIDES = 2
# A nowcast that moves a value by less than this share is not worth a row.
LEAST_CHANGE = 0.01


def adjustments(history: Panel, task: Task) -> list[tuple[object, ...]]:
    """Rows of `ADJUSTMENT_COLUMNS` for the origin at which `history` ends."""
    rows: list[tuple[object, ...]] = []
    for target in task.targets:
        signal = Signal(history, target, as_reported=task.as_reported)
        for reason, where, *numbers in _findings(signal):
            for row, at in np.argwhere(where):
                key = (history.locations[row], target, history.dates[-1], history.dates[at])
                rows.append((*key, reason, *(values[row, at] for values in numbers)))
    return rows


def _findings(signal: Signal) -> Iterator[tuple[str, Array, Array, Array, Array, Array]]:
    history, name = signal.history, signal.name
    reported = history.counts(name)
    unbounded = np.full(reported.shape, np.nan)
    if completed := signal.nowcast:
        reach = np.exp(ndtri(0.975) * completed.date_errors)
        values = completed.values
        # Reports that are still coming in will not be taken back.
        low = np.where(values > reported, np.maximum(values / reach, reported), values / reach)
        high = np.minimum(values * reach, history.upper_bound(name))
        moved = ~np.isnan(reported) & ~(np.abs(values - reported) <= LEAST_CHANGE * reported)
        yield "nowcast", moved, reported, values, low, high

    near = np.arange(len(history)) >= len(history) - NEAR_STRIDES * history.calendar.stride
    used = signal.scale.from_cases(signal.repaired.values)
    for reason, changed in signal.repaired.changed.items():
        yield reason, changed & near, reported, used, unbounded, unbounded
    if not history.versions and not history.incomplete and history.is_additive(name):
        doubted = look_incomplete(signal.values, history.calendar)
        if "short" in signal.repaired.changed:  # that date is set aside, but those before are not
            longer = look_incomplete(signal.cases, history.calendar)
            doubted |= longer & (longer.sum(axis=1, keepdims=True) > 1)
        yield "looks-incomplete", doubted, reported, used, unbounded, unbounded

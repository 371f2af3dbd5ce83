"""Reports that cover several dates, shared out among them.

Arrays are indexed by location and date, and hold counts or values scaled to behave like them.
"""

from dataclasses import dataclass

import numpy as np

from epiarena.data.calendar import DAILY, Calendar
from epiarena.data.types import Array
from epiarena.forecasters.transforms import trailing_mean


@dataclass(frozen=True)
class BatchSettings:
    # A run of zeros with less than this chance is a pause in reporting.
    implausible: float = 0.01
    # A longer silence is taken at its word.
    longest_pause_days: int = 14
    # In logs. A series that has been steadier than this may not stay so.
    least_scatter: float = 0.3


SETTINGS = BatchSettings()


def spread_batches(reported: Array, scatter: Array, calendar: Calendar) -> Array:
    """Implausible zeros share the report that ends them. Until it comes, they are missing."""
    edges = np.argwhere(np.diff(reported == 0, axis=1, prepend=False, append=False))
    rows, starts, stops = edges[::2, 0], edges[::2, 1], edges[1::2, 1]
    longest = calendar.steps(SETTINGS.longest_pause_days)
    brief = (starts > 0) & (stops - starts <= longest)
    rows, starts, stops = rows[brief], starts[brief], stops[brief]
    padded = np.pad(reported, ((0, 0), (2, 1)), constant_values=np.nan)
    last, earlier, next_report = (padded[rows, at + 2] for at in (starts - 1, starts - 3, stops))

    # A fall goes on at its pace, and a report too small to hold what was due shows that none was.
    width = max(calendar.stride, 2)
    usual = trailing_mean(reported, width)[rows, starts - 1]
    level = np.fmin(np.fmin(usual, last), next_report)
    pace = np.sqrt(np.divide(last, earlier, out=np.ones(len(rows)), where=earlier > last))
    # Beside a report that came in full, the pace says less than the report does.
    pace = np.where(next_report > last, 1.0, pace)
    steps = np.arange(1, longest + 1)
    due = level[:, None] * pace[:, None] ** steps * (steps <= (stops - starts)[:, None])
    # The chance of a zero under the negative binomial distribution.
    size = 1 / np.maximum(scatter[rows, None], SETTINGS.least_scatter) ** 2
    surprise = np.sum(size * np.log1p(due / size), axis=1)
    # A level that rests on a few cases may itself be too high.
    cases = np.maximum(width * usual, 1e-9)
    surprise = np.minimum(surprise, cases * np.log1p(due.sum(axis=1) / cases))
    paused = surprise > -np.log(SETTINGS.implausible)
    # After a batch, a wait no longer than the one before it is a habit.
    follows = (rows[1:] == rows[:-1]) & (starts[1:] == stops[:-1] + 1)
    paused[1:] |= paused[:-1] & follows & (np.diff(stops - starts) <= 0) & (level[1:] > 0)

    values = reported.copy()
    for row, start, stop, report, each in zip(
        *(part[paused] for part in (rows, starts, stops, next_report, level)), strict=True
    ):
        dates = stop + 1 - start
        # A weekly report of the usual size holds no backlog: the dates before it were skipped.
        if calendar != DAILY and report < np.sqrt(dates) * each:
            values[row, start:stop] = np.nan
        else:
            values[row, start : stop + 1] = report / dates
    return values

"""Counts by when they were reported, as the versions that a nowcast learns from."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from epiarena.data.calendar import DAILY
from epiarena.data.reader.dates.parsing import sparse_calendar
from epiarena.data.reader.hints import Hints, NeedsChoice
from epiarena.data.reader.names import AS_OF, named
from epiarena.data.reader.sheet import Log, Sheet
from epiarena.data.tables import KEYS
from epiarena.errors import EpiarenaError


@dataclass(frozen=True)
class ReportSettings:
    """Additions die away, and a count as it stands stays near its highest."""

    adds_below: float = 0.6
    """The last reports as a share of the highest, below which each adds to the earlier ones."""
    replaces_from: float = 0.98
    """The share from which each replaces them."""
    most_falls: float = 0.1
    """The share of such replacements that may lower a count."""
    least_batch: int = 5
    """With this many cases to a report date, a day without any is no accident."""


REPORTS = ReportSettings()


def as_they_stood(
    sheet: Sheet, rows: pd.DataFrame, name: str, adds_up: bool, hints: Hints, log: Log
) -> pd.DataFrame:
    """Each date's count as it stood after each release, whichever way the file gives it."""
    is_as_of = named([sheet.release], AS_OF)
    if not is_as_of:
        rows = _without_future(rows)
    if not _are_additions(sheet, rows, name, hints):
        if not is_as_of:
            log.say(f"Each report of '{name}' replaces the one before (--reported if it adds)")
        return rows
    if not adds_up:
        raise EpiarenaError(
            f"{sheet.source}: '{name}' is not a count, so its reports cannot be added up. "
            f"If each replaces the one before, give --as-of '{sheet.release}'."
        )
    log.say(f"Each report of '{name}' adds to its date's count (--as-of if it replaces it)")
    return accumulated(rows)


def _without_future(rows: pd.DataFrame) -> pd.DataFrame:
    """A full grid of dates and delays has blanks or zeros for reports that are yet to come."""
    told = rows.loc[rows["value"].fillna(0) != 0, "as_of"]
    return rows[rows["as_of"] <= max(rows["date"].max(), *told.nlargest(1), rows["as_of"].min())]


def _are_additions(sheet: Sheet, rows: pd.DataFrame, name: str, hints: Hints) -> bool:
    """Whether each report adds to a date's count, or gives it as it then stood."""
    if hints.reported or hints.as_of or named([sheet.release], AS_OF):
        return bool(hints.reported)
    by_date = _by_date(rows.dropna().sort_values("as_of"))
    several = by_date.size() > 2
    last, highest = by_date.last()[several].sum(), by_date.max()[several].sum()
    change = by_date.diff().dropna()
    if last < REPORTS.adds_below * highest:
        return True
    holds_up = last >= REPORTS.replaces_from * highest and (change < 0).mean() < REPORTS.most_falls
    if several.sum() >= 3 and holds_up:
        return False
    column = sheet.first_delay or sheet.release
    raise NeedsChoice(
        f"{sheet.source} has several reports of '{name}' for a date, and they could be read in "
        "two ways.",
        {
            "If each adds to the earlier ones": {"reported": column},
            "If each replaces the earlier ones": {"as_of": column},
        },
    )


def accumulated(rows: pd.DataFrame) -> pd.DataFrame:
    """Each date's count as it stood after each report, and 0 from when one could have come."""
    keys = [key for key in rows if key != "value"]
    shortest = max((rows["as_of"] - rows["date"]).min(), pd.Timedelta(0))
    # Zeros are dated by releases that there were, so that none is invented.
    releases = np.unique(rows["as_of"])
    if sparse_calendar(rows["date"]) == DAILY and sparse_calendar(rows["as_of"]) == DAILY:
        releases = np.union1d(releases, (rows["date"] + shortest).to_numpy())
    first = releases[
        np.searchsorted(releases, (rows["date"] + shortest).to_numpy()).clip(max=len(releases) - 1)
    ]
    rows = pd.concat([rows, rows.assign(as_of=first, value=0.0)], ignore_index=True)
    masked = rows["value"].isna().groupby([rows[key] for key in keys]).any()
    rows = rows.groupby(keys)["value"].sum().mask(masked).reset_index()
    rows = rows.sort_values("as_of", kind="stable")
    return rows.assign(value=_by_date(rows).cumsum(skipna=False))


def counted_by_release(cases: pd.DataFrame, cells: pd.DataFrame, by_day: bool) -> pd.Series:
    """From a row for each case, the counts by location and date as they stood at each release.

    `cells` has every location and date, with the first `as_of` at which a report could have come.
    From the next release on, it is 0. `by_day` says whether the reports are dated to the day.
    """
    releases, sizes = np.unique(cases["as_of"], return_counts=True)
    gaps = np.diff(releases) / np.timedelta64(1, "D")
    in_batches = len(gaps) and np.median(gaps) > 3 and np.median(sizes) >= REPORTS.least_batch
    quiet = cells[:0]
    if not by_day:
        releases = np.union1d(releases, cells["as_of"][cells["as_of"] < releases[-1]])
    elif not in_batches:
        # A day without a report is a release all the same, and a release needs a row.
        releases = pd.date_range(cells["as_of"].min(), releases[-1], unit="us").to_numpy()
        quiet = cells.iloc[[cells["as_of"].argmin()] * len(releases)].assign(as_of=releases)
    first = releases[releases.searchsorted(cells["as_of"].to_numpy()).clip(max=len(releases) - 1)]
    zeros = pd.concat([cells.assign(as_of=first), quiet]).assign(value=0.0)
    added = pd.concat([cases, zeros]).groupby(list(KEYS))["value"].sum()
    return added.groupby(level=["location", "date"]).cumsum()


def _by_date(rows: pd.DataFrame) -> "pd.api.typing.SeriesGroupBy":
    return rows.groupby([key for key in rows if key not in ("as_of", "value")])["value"]

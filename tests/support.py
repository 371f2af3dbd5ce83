"""Small builders shared by the tests."""

import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from epiarena import Panel
from epiarena.data.calendar import calendar_of
from epiarena.data.versions import Revisions
from epiarena.entrants import catalogue

ROOT = Path(__file__).parents[1]
# The built-in models that need no extra, and so no download.
MODELS = {name: listed for name, listed in catalogue.MODELS.items() if not listed.outside}


def panel_of(period=1, population=1e6, start=None, kinds=None, measures=None, **series):
    """A panel from rows of values, a row per location."""
    arrays = {name: np.atleast_2d(np.asarray(rows, dtype=float)) for name, rows in series.items()}
    locations, length = next(iter(arrays.values())).shape
    return Panel(
        dates=calendar_of(period).dates(
            start or ("2021-01-01" if period == 30 else "2021-01-02"), length
        ),
        locations=tuple("ABCDEFGHIJKLMNOP"[:locations]),
        series=arrays,
        population=np.full(locations, population),
        period=period,
        kinds=kinds or {},
        measures=measures or {},
    )


def released_late(final, shares, period=1):
    """A versioned panel of `y`, with about `shares[d]` of each count in after d dates."""
    rows, length = final.shape
    shares = np.broadcast_to(shares, (rows, np.shape(shares)[-1]))
    chances = np.diff(shares, axis=1, prepend=0, append=1)[:, None]
    known = np.random.default_rng(1).multinomial(final, chances).cumsum(axis=-1)
    row, date, delay = np.indices(known.shape).reshape(3, -1)
    dates = calendar_of(period).dates("2021-01-01", length + known.shape[-1])
    table = {"location": row, "date": dates[date], "as_of": dates[date + delay], "y": known.ravel()}
    if period == 30:  # a month's first release comes early in the next
        table["as_of"] += pd.Timedelta(days=35)
    return Panel.from_frame(pd.DataFrame(table), population=1e7)


def corrupted_after(panel, origin):
    """The panel with nonsense in place of everything after the origin."""
    rng = np.random.default_rng(0)
    later = panel.dates > pd.Timestamp(origin)

    def corrupt(group):
        return {
            name: np.where(later, rng.integers(0, 10**7, values.shape), values)
            for name, values in group.items()
        }

    versions = panel.versions
    if versions:
        unseen = np.arange(len(versions)) >= versions.seen_at(pd.Timestamp(origin))
        hidden = unseen[:, None, None] | later

        def corrupt_releases(group):
            return {
                name: Revisions.of_states(np.where(hidden, 7e6, list(own)))
                for name, own in group.items()
            }

        versions = replace(
            versions,
            series=corrupt_releases(versions.series),
            totals=corrupt_releases(versions.totals),
        )
        later = np.ones(len(panel), dtype=bool)  # the newest version is all later knowledge
    related = tuple(corrupted_after(other, origin) for other in panel.related)
    series, totals = corrupt(panel.series), corrupt(panel.totals)
    return replace(panel, series=series, totals=totals, versions=versions, related=related)


def command(*arguments):
    return [sys.executable, "-m", "epiarena", *map(str, arguments)]


def epiarena(*arguments):
    """Run the command line as a user would."""
    return subprocess.run(command(*arguments), capture_output=True, text=True, check=False)

"""Data that were revised: the panel as it stood after each release."""

from dataclasses import replace

import numpy as np
import pandas as pd

from epiarena.data.panel import Array, Panel
from epiarena.data.tidy import MAX_CELLS, as_numbers, with_counts
from epiarena.errors import EpiarenaError

KEY = ["location", "date"]


def newest_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Each location and date as last released."""
    return frame.sort_values("as_of", kind="stable").drop_duplicates(KEY, keep="last")


def with_versions(newest: Panel, frame: pd.DataFrame) -> Panel:
    """`newest`, with its earlier states from a tidy table that has an `as_of` column.

    A release may be whole or hold only what changed: a row stands until another replaces it.
    """
    releases = frame["as_of"]
    shape = (len(newest.locations), len(newest))
    if releases.nunique() * np.prod(shape) * len(newest.series) > MAX_CELLS:
        raise EpiarenaError(
            f"The data's {releases.nunique():,} versions come to over {MAX_CELLS:,} values. "
            "Keep fewer versions or locations."
        )
    rows = pd.Index(newest.locations).get_indexer(frame["location"])
    columns = newest.dates.get_indexer(frame["date"])
    given = {name: as_numbers(frame[name]) for name in newest.series}
    grids: dict[str, Array] = {name: np.full(shape, np.nan) for name in given}
    versions = []
    for release, members in sorted(frame.groupby(releases.to_numpy()).indices.items()):
        members = members[columns[members] >= 0]
        for name, grid in grids.items():
            grid[rows[members], columns[members]] = given[name][members]
        versions.append((pd.Timestamp(release), with_counts(newest, grids, newest.totals)))
    return replace(newest, versions=tuple(versions), release_lag=newest.period)

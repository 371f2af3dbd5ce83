"""A user's file as a Panel."""

from pathlib import Path

import pandas as pd

from epiarena.data.panel import Panel


def read_panel(path: Path, population: float | None) -> Panel:
    """A CSV with a `date` column, an optional `location` column and new counts."""
    table = pd.read_csv(path, dtype={"location": str})
    return Panel.from_frame(table, population=population, name=path.stem)

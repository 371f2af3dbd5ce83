"""What sample paths cost."""

import os
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.commands import measured
from benchmarks.timing import Rows, race, shown

PLACES, WEEKS, PATHS = 3_000, 104, ("--paths", "1000")


def _round(*options: str) -> None:
    hub, day = Path(os.environ["EPIARENA_DATA"], "flusight").resolve(), "2025-01-18"
    with tempfile.TemporaryDirectory() as folder:
        command = ("hub", str(hub), "--from", day, "--to", day, "--jobs", "1", *options)
        measured(folder, "-m", "epiarena", *command)


def paths_time(repeats: int) -> Rows:
    (plain, drawn), _ = race([_round, partial(_round, *PATHS)], repeats)
    times = f"{shown(drawn)} against {shown(plain)}"
    yield "1,000 paths in a FluSight round", f"{drawn / plain - 1:+.0%} ({times})"


def paths_memory(repeats: int) -> Rows:
    """Run once."""
    random = np.random.default_rng(0)
    season = np.exp(np.sin(2 * np.pi * np.arange(WEEKS) / 52))
    table = {
        "date": pd.date_range("2030-01-05", periods=WEEKS, freq="7D").repeat(PLACES),
        "place": np.tile([f"District {number}" for number in range(PLACES)], WEEKS),
        "cases": random.poisson(np.outer(season, random.lognormal(3, 1, PLACES))).ravel(),
    }
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(table).to_csv(Path(folder, "cases.csv"), index=False)
        command = ("forecast", "cases.csv", "--origins", "1", "--jobs", "1", *PATHS)
        seconds, memory = measured(folder, "-m", "epiarena", *command)
    yield f"`forecast` of {PLACES:,} places with 1,000 paths", f"{shown(seconds)}, {memory:.2f} GB"

"""Time and memory for a large line list with report dates."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.reading import MEASURE
from benchmarks.timing import Rows, race, shown
from benchmarks.waiting import ROOT

CASES, DISTRICTS, DAYS = 1_000_000, 500, 730
COMMANDS = (("inspect",), ("forecast", "--models", "recent-mean", "--jobs", "1"))


def _cases() -> pd.DataFrame:
    random = np.random.default_rng(0)
    waves = np.exp(np.sin(np.arange(DAYS) / 30))
    sizes = random.lognormal(0, 1, DISTRICTS)
    onset = random.choice(DAYS, 2 * CASES, p=waves / waves.sum())
    report = onset + random.negative_binomial(2, 0.25, len(onset))
    known = np.flatnonzero(report < DAYS)[:CASES]
    days = pd.date_range("2030-01-01", periods=DAYS).strftime("%Y-%m-%d")
    districts = [f"District {number}" for number in range(DISTRICTS)]
    return pd.DataFrame(
        {
            "case_id": [f"C{number}" for number in range(CASES)],
            "onset_date": days[onset[known]],
            "report_date": days[report[known]],
            "district": random.choice(districts, CASES, p=sizes / sizes.sum()),
            "age": random.integers(0, 95, CASES),
        }
    )


def _gigabytes(command: tuple[str, ...], table: Path) -> float:
    with tempfile.TemporaryDirectory() as folder:  # or a repeat would resume from checkpoints
        line = [sys.executable, "-c", MEASURE, "-m", "epiarena", *command, str(table)]
        peak = subprocess.check_output(line, cwd=folder, env=os.environ | {"PYTHONPATH": str(ROOT)})
    return int(peak) * 1024 / 1e9


def line_list(repeats: int) -> Rows:
    with tempfile.TemporaryDirectory() as folder:
        _cases().to_csv(table := Path(folder, "cases.csv"), index=False)
        for command in COMMANDS:
            (seconds,), (memory,) = race([partial(_gigabytes, command, table)], repeats)
            work = f"`{' '.join(command)}` on {CASES:,} cases in {DISTRICTS} districts"
            yield [work, shown(seconds), f"{memory:.2f} GB"]

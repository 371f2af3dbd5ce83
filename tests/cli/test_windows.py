"""What Windows brings: pipes in a code page, and endings in capitals."""

import os
import shutil
import subprocess
from pathlib import Path

import pandas as pd

import epiarena as ea
from epiarena.entrants.external import read_rivals
from epiarena.experiments.config import experiment_for
from epiarena.experiments.suite import load_suite
from epiarena.mechanistic.definition import load_definition
from tests.support import ROOT, command

MODEL = """
import numpy as np
import epiarena as ea

class Mine(ea.SeriesForecaster):
    def forecast(self, values, horizon):
        return np.full(horizon, values[-1])
"""


def in_cp1252(*arguments):
    """Python also warns of each file that is opened in the system's encoding."""
    settings = {"PYTHONIOENCODING": "cp1252", "PYTHONWARNDEFAULTENCODING": "1"}
    return subprocess.run(
        command(*arguments), env=os.environ | settings, capture_output=True, encoding="cp1252"
    )


def test_a_name_outside_the_code_page_and_endings_in_capitals(tracking_uri):
    dates = pd.date_range("2030-01-01", periods=60)
    counts = pd.DataFrame({"date": dates, "city": "Łódź", "cases": 20 + dates.day % 5})
    counts.to_csv("COUNTS.CSV", index=False)
    Path("MINE.PY").write_text(MODEL)
    done = in_cp1252(
        *("forecast", "COUNTS.CSV", "--models", "MINE.PY:Mine", "--origins", 1, "--horizon", 2),
        *("--jobs", 1, "--out", "Łódź", "--tracking-uri", tracking_uri),
    )
    assert done.returncode == 0, done.stderr
    assert r"\u0141ód\u017a" in done.stdout
    assert not [line for line in done.stderr.splitlines() if str(ROOT / "epiarena") in line]
    table = pd.read_csv("Łódź/forecast.csv")
    assert {*table["location"], *table["model"]} == {"Łódź", "Mine"}
    assert Path("Łódź/forecaster/0/MINE.PY").is_file()

    refused = in_cp1252("report", "Łódź/none")
    assert refused.stderr.startswith("Error: ")
    assert r"\u0141ód\u017a" in refused.stderr


def test_toml_files_may_end_in_capitals():
    shutil.copy(ROOT / "examples/hospital.toml", "MODEL.TOML")
    assert ea.model("MODEL.TOML").definition == load_definition("MODEL.TOML")
    shutil.copy(ROOT / "epiarena/experiments/builtin/demo.toml", "DEMO.TOML")
    assert experiment_for("DEMO.TOML")[0].models == experiment_for("demo")[0].models
    shutil.copy(ROOT / "epiarena/experiments/builtin/suites/diseases.toml", "SUITE.Toml")
    assert load_suite("SUITE.Toml")[0].tasks == load_suite("diseases")[0].tasks


def test_a_file_of_forecasts_may_end_in_capitals(simulated):
    origin, date = simulated.dates[-2:]
    table = pd.DataFrame({"origin": [origin], "date": date, "value": 3})
    table["location"] = simulated.locations[0]
    table.to_csv("A.CSV", index=False)
    table.to_parquet("B.PARQUET")
    found = read_rivals(["A.CSV", "B.PARQUET"], Path(), simulated, ["deaths"], {})
    assert {name: own.rows["value"].item() for name, own in found.items()} == {"A": 3, "B": 3}

"""A backtest comes back from its folder as it went in."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import epiarena as ea
from epiarena.experiments.compare import file_contest
from epiarena.experiments.cycle import execute
from epiarena.experiments.forecast import LoggedModel
from epiarena.experiments.outputs import write_outputs
from epiarena.forecasters.reporting.adjustments import ADJUSTMENT_COLUMNS
from epiarena.storage.backtests import save_backtest
from epiarena.storage.forecaster import FORECASTER

LEVELS = [0.025, 0.1, 0.25, 0.5, 0.75, 0.975]
MONTHS = pd.date_range("2020-01-01", periods=48, freq="MS")
SHARES = pd.concat(
    pd.DataFrame({"date": MONTHS, "region": region, "model": age, "share": share})
    for region, age, share in [
        ("North", "old", 0.004 + 0.001 * np.sin(np.arange(48))),
        ("South", "young", 0.02 + 0.01 * np.cos(np.arange(48))),
    ]
)


def test_months_levels_keys_and_adjustments_survive_and_are_published():
    settings = {"levels": LEVELS, "location": "region,model", "incomplete": 1, "origins": 3}
    settings["reference"] = "naive"
    run = execute(file_contest("forecast", SHARES, "share", ["naive"], settings), "out", 1, None)
    row = ["North / old", "share", MONTHS[-1], MONTHS[-2], "dump", 0.5, np.nan, np.nan, np.nan]
    rows = pd.DataFrame([row], columns=ADJUSTMENT_COLUMNS)
    pd.testing.assert_frame_equal(
        LoggedModel(run.folder / FORECASTER, ()).predict(SHARES), run.forecast
    )
    save_backtest(run.folder, run.record, replace(run.backtest, adjustments=rows))

    opened = ea.open_run("out")
    assert opened.manifest == run.manifest
    assert opened.backtest.truth.fingerprint() == run.manifest["data_hash"]
    pd.testing.assert_frame_equal(opened.backtest.adjustments, rows, check_dtype=False)
    pd.testing.assert_frame_equal(opened.forecast, run.forecast)
    stored = pd.read_parquet("out/forecasts.parquet")
    assert sorted(set(stored["quantile"])) == LEVELS
    assert stored["date"].dt.is_month_start.all()

    write_outputs(opened)
    table = pd.read_csv("out/forecast.csv")
    assert list(table["date"][:3]) == ["2024-01-01", "2024-02-01", "2024-03-01"]
    for keyed in (table, pd.read_csv("out/scores.csv")):
        assert (keyed["region"] + " / " + keyed["location_model"] == keyed["location"]).all()
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "Forecast from 2023-12<" in page
    assert "set aside as dumps" in page
    assert "the month of the origin with the one before" in page
    assert "No population was given" not in page

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import epiarena as ea
from epiarena.experiments.forecast import LoggedModel
from epiarena.forecasters.reporting.related import in_steps_of
from epiarena.storage.forecaster import FORECASTER
from tests.support import panel_of, released_late


@pytest.mark.parametrize(
    ("own", "other", "origin", "last"),
    [
        (7, 1, "2021-03-06", "2021-03-06"),
        (1, 7, "2021-03-05", "2021-02-27"),
        (30, 7, "2021-02-01", "2021-02-27"),
        (7, 30, "2021-03-27", "2021-02-01"),
    ],
)
def test_no_related_date_ends_after_the_origin(own, other, origin, last):
    panel = replace(panel_of(own, y=np.ones(99)), related=(panel_of(other, z=np.ones(99)),))
    assert panel.until(origin, window=2).related[0].dates[-1] == pd.Timestamp(last)
    assert len(panel.until(origin, window=2).related[0]) >= 2


def test_related_data_are_seen_as_they_stood():
    other = released_late(np.full((1, 30), 1000), [0.2, 0.6])
    seen = replace(panel_of(y=np.ones(30)), related=(other,)).until("2021-01-20").related[0]
    np.testing.assert_array_equal(seen["y"], other.until("2021-01-20")["y"])
    assert seen["y"][0, -1] < 300


def test_days_add_up_to_whole_weeks():
    days = panel_of(z=np.arange(1.0, 74))
    (weeks,) = in_steps_of(panel_of(7, y=[1, 1]), np.ones((1, 2)), days, "z", days["z"])
    assert weeks.dates[-1] == days.dates[-1]
    assert np.isnan(weeks["z"][0, 0])
    np.testing.assert_allclose(weeks["z"][0, 1:], np.arange(4, 74).reshape(-1, 7).sum(axis=1))


def table(length, start="2021-01-02", freq="7D"):
    counts = np.random.default_rng(length).poisson(200 + 150 * np.sin(np.arange(length) / 4))
    return pd.DataFrame({"date": pd.date_range(start, periods=length, freq=freq), "cases": counts})


def test_a_logged_model_keeps_its_related_data(tmp_path):
    table(120, "2019-01-05").to_csv(other := tmp_path / "other.csv", index=False)
    options = {"models": ["pooled-arx"], "origins": 2, "tracking_uri": str(tmp_path / "runs.db")}
    run = ea.forecast(table(30), related=other, out=tmp_path / "with", **options)
    alone = ea.forecast(table(30), out=tmp_path / "without", **options)
    assert any("cases (other)" in note for note in run.record.data.notes)
    assert not run.forecast.equals(alone.forecast)
    other.unlink()
    again = LoggedModel(run.folder / FORECASTER).predict(table(30))
    np.testing.assert_allclose(again.select_dtypes("float"), run.forecast.select_dtypes("float"))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (table(30, "2019-01-01", "MS"), "is monthly.*Give daily or weekly"),
        (table(30, "2025-01-04"), "after the last origin"),
        (None, "--related .*other.csv"),
    ],
)
def test_useless_related_data_are_refused(other, message, tmp_path):
    if other is not None:
        other.to_csv(tmp_path / "other.csv", index=False)
    with pytest.raises(ea.EpiarenaError, match=message):
        ea.forecast(table(30), related=tmp_path / "other.csv", out=tmp_path / "run")

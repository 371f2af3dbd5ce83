import numpy as np
import pandas as pd
import pytest

from epiarena import EpiarenaError, Task, model
from epiarena.experiments.compare import file_contest
from tests.support import panel_of


def forecast(name, values, horizon=8):
    return model(name).fit(panel_of(cases=values), Task(["cases"], horizon)).predict()


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("naive", [19] * 8),
        ("recent-mean", [16] * 8),
        ("seasonal-naive", [13, 14, 15, 16, 17, 18, 19, 13]),
    ],
)
def test_medians_follow_the_rule(name, expected):
    np.testing.assert_allclose(forecast(name, np.arange(20)).median[0, 0], expected)


def test_a_gap_takes_the_same_weekday_of_the_week_before():
    values = np.append(np.arange(19.0), np.nan)
    assert forecast("seasonal-naive", values).median[0, 0, 6] == pytest.approx(12)


def test_intervals_match_the_noise():
    values = np.random.default_rng(0).normal(10_000, 300, 400).round()
    lower, upper = forecast("recent-mean", values).quantiles([0.025, 0.975])[0, 0, 0]
    assert upper - lower == pytest.approx(2 * 1.96 * 300 * np.sqrt(8 / 7), rel=0.15)


def test_forecast_as_a_table():
    result = forecast("naive", np.arange(20), horizon=2)
    table = result.to_frame()
    assert list(table) == ["location", "target", "origin", "date", "horizon", "quantile", "value"]
    assert ((table["date"] - table["origin"]).dt.days == table["horizon"]).all()
    assert len(table) == 2 * 23
    with pytest.raises(EpiarenaError, match=r"0\.01 to 0\.99"):
        result.quantiles([0.999])


def test_weekday_mean_shares_the_last_weeks_total_among_the_weekdays():
    week = np.array([130, 120, 110, 100, 100, 80, 60])
    np.testing.assert_allclose(forecast("weekday-mean", np.tile(week, 8), 7).median[0, 0], week)


def test_damped_trend_follows_steady_growth_and_ignores_noise():
    growing = np.round(1000 * 1.2 ** np.arange(20))
    found = model("damped-trend").fit(panel_of(7, y=growing), Task(["y"], 3)).predict()
    expected = growing[-1] * 1.2 ** np.cumsum(0.85 ** np.arange(1, 4))
    np.testing.assert_allclose(found.median[0, 0], expected, rtol=1e-3)

    zigzag = np.tile([1000, 1300], 10)
    found = model("damped-trend").fit(panel_of(7, y=zigzag), Task(["y"], 3)).predict()
    np.testing.assert_allclose(found.median[0, 0], 1300)


def test_climatology_repeats_past_years_at_this_years_size():
    history = panel_of(30, y=np.zeros(43))
    year = np.array([10, 12, 20, 40, 80, 150, 200, 160, 90, 40, 20, 12]) * 100.0
    y = np.tile(year, 4)[:43] * history.dates.days_in_month.to_numpy()
    y[36:] *= 2
    found = model("climatology").fit(panel_of(30, y=y[:39]), Task(["y"], 4)).predict()
    np.testing.assert_allclose(found.median[0, 0], y[39:], rtol=1e-3)
    with pytest.raises(EpiarenaError, match="needs 14 observed months"):
        model("climatology").fit(panel_of(30, y=y[:12]), Task(["y"], 4))


@pytest.mark.parametrize(
    ("freq", "length", "expected"),
    [
        ("D", 200, {"weekday-mean", "damped-trend"}),
        ("7D", 60, {"damped-trend"}),
        ("MS", 90, {"damped-trend", "climatology"}),
    ],
)
def test_compare_has_each_baseline_where_it_applies(freq, length, expected):
    dates = pd.date_range("2030-01-01", periods=length, freq=freq)
    table = pd.DataFrame({"date": dates, "new cases": np.arange(length) % 9})
    models = file_contest("compare", table, "new cases", None, {}).lineup.models
    assert {"weekday-mean", "damped-trend", "climatology"} & set(models) == expected


def test_climatology_does_not_repeat_a_diseases_first_arrival():
    y = [*[0] * 12, 10, 100, 1000, 10000, *[20000] * 49]
    found = model("climatology").fit(panel_of(7, y=y), Task(["y"], 4)).predict()
    assert found.median.max() <= 40000

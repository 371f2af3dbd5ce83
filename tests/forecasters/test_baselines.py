import numpy as np
import pytest

from epiarena import EpiarenaError, Task, model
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

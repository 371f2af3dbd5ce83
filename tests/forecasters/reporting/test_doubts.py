"""Where the last report is in doubt, the intervals hold both readings."""

import numpy as np
import pytest

from epiarena import LEVELS, Task, backtest, model
from epiarena.forecasters.reporting.doubts import holding
from tests.support import panel_of

STEADY = np.random.default_rng(0).poisson(200, 42).tolist()


def forecast(history, name, **options):
    task = Task(["y"], 3, **options)
    return backtest(history, {"m": model(name)}, task, history.dates[-1:])


def interval(history, name, **options):
    return forecast(history, name, **options).quantiles("m", "y")[0, 0][:, [1, 11, 21]].T


@pytest.mark.parametrize("name", ["naive", "damped-trend", "arx"])
@pytest.mark.parametrize(
    ("period", "last"), [(7, 4000), (7, 30), (7, 0), (30, 30), (1, 4000), (1, 30), (1, 0)]
)
def test_the_interval_holds_the_report_and_the_level_before_it(name, period, last):
    low, median, high = interval(panel_of(period, y=[*STEADY, last]), name)
    assert (low <= min(last, 200)).all() and (high >= max(last, 200)).all()
    if name == "naive":
        assert median == pytest.approx(last, abs=1e-6)
    elif (period, last) != (1, 30):  # a low day is only ever warned of
        assert median == pytest.approx(200, rel=0.15)


def test_a_sure_report_a_habit_and_reports_taken_as_given_widen_nothing():
    sure = panel_of(7, y=STEADY)
    np.testing.assert_array_equal(interval(sure, "arx"), interval(sure, "arx", as_reported=True))
    assert interval(panel_of(7, y=[*STEADY, 30]), "naive", as_reported=True)[2].max() < 200
    closed_weekends = [600, 200, 200, 200, 200, 0, 0] * 8
    assert interval(panel_of(y=closed_weekends), "arx")[0].min() > 150


def test_a_rate_is_widened_in_its_own_unit():
    rates = panel_of(7, y=np.array([*STEADY, 30]) / 1e5, measures={"y": "rate"})
    for name in ("naive", "arx"):
        low, _, high = interval(rates, name)
        assert (low < 0.0003).all() and (high > 0.002).all() and (high < 0.005).all()


def test_the_50_percent_interval_reaches_a_daily_surge():
    result = forecast(panel_of(y=[*[3, 5, 4] * 20, 16, 50, 140, 420]), "pooled-arx")
    assert list(result.adjustments["reason"]) == ["unusual"]
    assert result.quantiles("m", "y")[0, 0, 0, list(LEVELS).index(0.75)] > 420


def test_a_sharp_yearly_peak_is_forecast_and_is_not_carried_past_its_month():
    y = np.random.default_rng(0).poisson(np.tile([30] * 3 + [1500] + [30] * 8, 8))
    assert interval(panel_of(30, y=y[:-9]), "pooled-arx")[1, 0] == pytest.approx(1500, rel=0.2)
    assert interval(panel_of(30, y=y[:-8]), "pooled-arx")[2].max() < 150


def test_a_model_with_few_levels_is_widened_too():
    both, quantiles = np.array([[[20.0, 200.0]]]), np.array([[[190.0, 200.0, 210.0]]])
    found = holding(quantiles, (0.25, 0.5, 0.75), both, np.array([False]))
    np.testing.assert_allclose(found[0, 0], [20, 200, 210])


@pytest.mark.parametrize("name", ["arx", "endemic-epidemic"])
def test_paths_agree_with_the_widened_quantiles(name):
    result = forecast(panel_of(7, y=[[*STEADY, 4000], [*STEADY, 30]]), name, paths=1000)
    quantiles, paths = result.quantiles("m", "y")[0], result.paths["m"][0, :, 0]
    at = [1, 5, 11, 17, 21]
    found = np.moveaxis(np.quantile(paths, LEVELS[at], axis=-1), 0, -1)
    np.testing.assert_allclose(found, quantiles[..., at], rtol=0.1, atol=2)
    if name == "endemic-epidemic":  # its own paths take a reading whole
        assert (paths[0, -1, paths[0, 0] > 4000] > 3000).all()

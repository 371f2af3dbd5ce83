"""Series of the kinds that once gave wrong forecasts, through the default ensemble."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from epiarena import SeriesForecaster, Task, backtest, model
from epiarena.forecasters.reporting.weekdays import weekday_factors
from tests.support import panel_of


def forecast(history, horizon=7, name="ensemble", **options):
    result = backtest(
        history, {"m": model(name, **options)}, Task(["y"], horizon), history.dates[-1:]
    )
    assert result.failures.empty
    low, median, high = result.quantiles("m", "y")[0, 0][:, [1, 11, 21]].T
    return low, median, high, list(result.adjustments["reason"].unique())


def poisson(mean):
    return np.random.default_rng(0).poisson(mean).astype(float)


def test_a_tiny_outbreak_in_batches_goes_on():
    y = [1, 0, 1, 2, 0, 1, 0, 1, 0, 0, 0, 2, 0, 0, 3, 1, 0, 0, 0, 5, *[0] * 7, 16]
    _, median, _, reasons = forecast(panel_of(y=y))
    assert 1.5 < median.mean() < 3.5
    assert reasons == ["batch"]


def test_incomplete_days_are_forecast_through_once_they_are_declared():
    trend = 100 * np.exp(0.02 * np.arange(107))
    y = poisson(trend[:100])
    y[-4:] = np.round(y[-4:] * [0.8, 0.65, 0.4, 0.1])
    assert forecast(panel_of(y=y), name="naive")[-1] == ["looks-incomplete"]
    for name in ("ensemble", "arx"):
        low, median, high, reasons = forecast(replace(panel_of(y=y), incomplete=4), name=name)
        assert median[-1] == pytest.approx(trend[-1], rel=0.12)
        assert low[-1] < trend[-1] < high[-1]
        assert not reasons


def test_a_dump_in_the_last_week_is_not_carried_on():
    low, median, high, reasons = forecast(panel_of(7, y=[*poisson([200] * 39), 4000]), 4)
    assert (low < 200).all() and (high > 200).all()
    np.testing.assert_allclose(median, 200, rtol=0.15)
    assert reasons == ["dump"]


@pytest.mark.parametrize("name", ["arx", "pooled-arx", "seird"])
def test_longer_months_hold_more(name):
    days = panel_of(30, y=np.zeros(39)).dates.days_in_month.to_numpy()
    _, median, _, _ = forecast(panel_of(30, 1e9, y=1000 * days[:36]), 3, name)
    assert median.sum() == pytest.approx(1000 * days[36:].sum(), rel=0.05)
    np.testing.assert_allclose(median / median.sum(), days[36:] / days[36:].sum(), rtol=0.01)


def test_weekday_factors_are_found_and_not_invented():
    week = np.array([1.3, 1.2, 1.1, 1.0, 1.0, 0.8, 0.6])
    y = poisson([np.tile(week, 20) * 2000 * 1.01 ** np.arange(140), np.full(140, 20)])
    patterned, plain = weekday_factors(y, 7)[:, -7:]
    np.testing.assert_allclose(patterned, week, atol=0.02)
    np.testing.assert_array_equal(plain, 1)


@dataclass(frozen=True)
class Last(SeriesForecaster):
    def forecast(self, values, horizon):
        return np.full(horizon, values[-1])


@dataclass(frozen=True)
class OwnOption(Last):
    reporting: str = "none"


def test_a_users_model_gets_the_layer_unless_it_is_turned_off():
    history = panel_of(y=[*[100] * 30, 0, 0])
    assert forecast(history, name=Last, reporting=False)[1] == pytest.approx(0)
    assert forecast(history, name=OwnOption(False))[1] == pytest.approx(0)
    assert forecast(history, name="weekday-mean", reporting=False)[1] == pytest.approx(500 / 7)
    assert forecast(history, name=Last)[1] == pytest.approx(100)
    assert forecast(history, name=Last, reporting=True)[1] == pytest.approx(100)
    assert model(OwnOption, reporting="weekly") == OwnOption("weekly")


def test_a_users_model_of_a_share_gets_no_counting_noise_and_keeps_its_bound():
    shares = 0.97 + 0.02 * np.sin(np.arange(40))
    low, _, high, _ = forecast(panel_of(7, y=shares, measures={"y": "proportion"}), name=Last)
    assert low.min() > 0.9
    assert high.max() == 1

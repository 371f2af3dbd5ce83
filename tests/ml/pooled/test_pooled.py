"""The pooled models, on series whose future is known."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from sklearn.neighbors import KNeighborsRegressor

from epiarena import CannotForecast, Task
from epiarena.forecasters.reporting.layer import reported
from epiarena.ml.pooled.forecasters import Boosting, PooledARX, PooledRegression
from tests.support import panel_of


@dataclass(frozen=True)
class Neighbours(PooledRegression):
    """Gives only points, and takes no weights."""

    def regressor(self, seed):
        return KNeighborsRegressor()


def waves(length=64, period=7):
    phases = np.linspace(0, 2 * np.pi, 12, endpoint=False)[:, None]
    return np.round(2000 * np.exp(np.sin(phases + np.arange(length) * period / 25)))


def forecast(model, history, horizon=4, target="y"):
    return reported(model).fit(history, Task([target], horizon)).predict()


def error(found, truth):
    return np.abs(np.log(found / truth)).mean()


@pytest.mark.parametrize("model", [PooledARX(), Boosting(), Neighbours()])
@pytest.mark.parametrize("population", [1e6, np.nan])
def test_waves_are_forecast_far_better_than_by_the_last_value(model, population):
    y = waves()
    found = forecast(model, panel_of(7, population, y=y[:, :60])).median[:, 0]
    assert error(found, y[:, 60:]) < 0.4 * error(y[:, 59:60], y[:, 60:])


@pytest.mark.parametrize("share", [np.nan, 0.1])
def test_a_missing_or_short_last_week_is_forecast_through(share):
    y = waves(60)
    fitted = reported(PooledARX()).fit(panel_of(7, y=y[:, :-1]), Task(["y"], 4))
    y[:, -1] *= share
    before, after = fitted.predict(), fitted.predict(panel_of(7, y=y))
    assert list(after.dates[:3]) == list(before.dates[1:])
    now, then = after.values[:, :, :3], before.values[:, :, 1:]
    if np.isnan(share):
        np.testing.assert_allclose(now, then)
    else:  # The fall may be real, so the lower tail reaches down to it.
        np.testing.assert_allclose(now[..., 11], then[..., 11])
        assert (now[..., 0] < then[..., 0] / 2).all()


def test_deaths_follow_cases_found_by_their_role():
    cases = 1e4 * np.exp(np.random.default_rng(0).normal(0, 0.2, (12, 64)).cumsum(axis=1))
    deaths = cases[:, :-2] / 10
    both = panel_of(7, a=cases[:, 2:-2], y=deaths[:, :-2])
    errors = [
        error(forecast(PooledARX(), history, 2).median[:, 0], deaths[:, -2:])
        for history in (replace(both, roles={"a": "cases"}), both, both.only(["y"]))
    ]
    # With no role, the series still passes the gate, but it is used less well.
    assert errors[0] < errors[1] < errors[2]
    assert errors[0] < 0.4 * errors[2]


def test_intervals_cover_a_random_walk_and_are_about_as_wide_as_its_own():
    y = 1e5 * np.exp(np.random.default_rng(1).normal(0, 0.1, (16, 100)).cumsum(axis=1))
    panel = panel_of(7, y=y)
    fitted = reported(PooledARX()).fit(panel.until(panel.dates[69]), Task(["y"], 4))
    ends = range(69, 96, 2)
    bounds = [fitted.predict(panel.until(panel.dates[at])).quantiles([0.025, 0.975]) for at in ends]
    low, high = np.moveaxis(np.array(bounds)[:, :, 0], -1, 0)
    truth = np.array([y[:, at + 1 : at + 5] for at in ends])
    assert 0.9 < np.mean((low < truth) & (truth < high)) < 0.995
    exact = 2 * 1.96 * 0.1 * np.sqrt([1, 2, 3, 4])
    np.testing.assert_allclose(np.log(high / low).mean(axis=(0, 1)), exact, rtol=0.3)


def test_closed_weekends_are_put_back():
    y = np.tile([100, 100, 100, 100, 0, 0, 300], 13)
    found = forecast(PooledARX(), panel_of(y=y[:82]), 9).median[0, 0]
    np.testing.assert_allclose(found, y[82:], rtol=0.05)


def test_a_level_is_not_summed_over_the_week():
    y = waves(134, period=1)
    found = forecast(PooledARX(), panel_of(kinds={"y": "level"}, y=y[:, :120]), 14).median[:, 0]
    assert error(found, y[:, 120:]) < 0.4 * error(y[:, 119:120], y[:, 120:])


def test_growth_fades_over_a_long_horizon():
    y = 10 * 1.3 ** np.arange(20)
    found = forecast(PooledARX(), panel_of(7, y=y), 730).median[0, 0]
    assert y[-1] < found[0] < found[5] < 1.3**6 * y[-1]
    assert found[-1] == pytest.approx(found[50])


def test_a_series_with_no_two_weeks_in_a_row_is_refused():
    with pytest.raises(CannotForecast, match="weeks in a row"):
        forecast(PooledARX(), panel_of(7, y=[50, np.nan] * 15))

from dataclasses import replace

import numpy as np
import pytest

from epiarena import Task, model
from epiarena.forecasters.covariates import Lags, covariate_effect, lags_to_try
from epiarena.forecasters.season import season_of
from tests.support import panel_of

LEARNERS = ["pooled-arx", "boosting", "forest", "lstm", "seq2seq"]


def rainy(slope, period=7, lag=3, seed=0):
    """Rain raises cases `lag` steps later. The panel, and the means of its next three steps."""
    rng = np.random.default_rng(seed)
    rain = rng.normal(0, 1, (6, 103))
    means = 500 * np.exp(slope * np.roll(rain, lag, axis=1))
    series = {"y": rng.poisson(means[:, :100]), "rain": 50 + 10 * rain[:, :100]}
    return panel_of(period, kinds={"rain": "covariate"}, **series), means[:, 100:]


@pytest.mark.parametrize(("period", "lag"), [(7, 3), (7, 8), (30, 2)])
def test_the_lag_and_the_slope_are_found(period, lag):
    panel = rainy(0.3, period, lag)[0]
    slopes = covariate_effect(panel, "y", np.log(panel["y"]), 0)[1]
    assert slopes == {f"rain.lag{lag}": pytest.approx(0.3, rel=0.1)}


@pytest.mark.parametrize(("period", "lags"), [(1, [3, 7, 28]), (7, [1, 4]), (30, [1, 4])])
def test_only_an_announced_covariate_is_tried_without_a_lag(period, lags):
    panel = replace(rainy(0.3, period)[0], known_ahead={"holiday": np.ones((6, 103))})
    tried = Lags(weeks=(1, 4), days=(3,))
    assert lags_to_try(panel, "y", tried) == {"rain": lags, "holiday": [0, *lags]}
    assert "rain" not in lags_to_try(panel, "rain", tried)


def test_a_covariate_without_an_effect_is_seldom_kept():
    panels = [rainy(0.0, seed=seed)[0] for seed in range(40)]
    assert sum(bool(covariate_effect(p, "y", np.log(p["y"]), 0)[1]) for p in panels) <= 2


@pytest.mark.parametrize("name", LEARNERS)
def test_learners_forecast_what_past_rain_will_bring(name):
    panel, means = rainy(0.3)
    fitted = model(name).fit(panel, Task(["y"], 3, as_reported=True))
    assert "y.rain.lag3" in fitted.parameters[""]
    assert np.abs(np.log(fitted.predict().median[:, 0] / means)).mean() < 0.1


def seasonal(weeks, start):
    angles = 2 * np.pi * np.arange(start, start + weeks) / 52.18
    return 300 * np.exp(np.sin(angles) + 0.5 * np.sin(5 * angles))


@pytest.mark.parametrize("name", LEARNERS)
def test_learners_know_the_season_of_past_years(name):
    counts = np.random.default_rng(0).poisson(seasonal(270, 0), (3, 270))
    median = model(name).fit(panel_of(7, y=counts), Task(["y"], 6)).predict().median[:, 0]
    assert np.abs(np.log(median / seasonal(6, 270))).mean() < 0.12


@pytest.mark.parametrize(("sign", "share"), [(1, 1), (-1, 0)])
def test_a_season_is_borrowed_as_far_as_the_target_follows_it(sign, share):
    logs = sign * np.log(seasonal(40, 270))[None]
    own = panel_of(7, start="2026-03-07", y=np.exp(logs))
    ahead = season_of(logs, own.dates, own.calendar, 6, [panel_of(7, z=seasonal(270, 0))])[0, -6:]
    np.testing.assert_allclose(ahead, share * np.log(seasonal(6, 310) / 300), atol=0.1)

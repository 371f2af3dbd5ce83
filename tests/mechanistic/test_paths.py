"""The paths of the paper calibration and of the FIR model."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import spearmanr

from epiarena import SIR, Task, model
from epiarena.mechanistic.paths import drawn_like
from tests.support import panel_of

MODELS = {
    "paper": lambda: model("seird", calibration={"method": "paper", "starts": 1}),
    "fir": lambda: model("seaihcrd-fir"),
}
TARGETS = ["cases", "deaths"]


@cache
def history():
    """A and B share their ups and downs, in cases and in deaths. C has its own."""
    rng, weeks = np.random.default_rng(0), np.arange(30)
    noise = np.exp(rng.normal(0, 0.2, (2, len(weeks))))[[0, 0, 1]]
    mean = 3000 * np.exp(0.02 * weeks) * noise
    return panel_of(7, 1e8, cases=rng.poisson(mean), deaths=rng.poisson(mean / 20))


@cache
def forecast(name, paths):
    return MODELS[name]().fit(history(), Task(TARGETS, 4, paths=paths)).predict()


def correlation(first, second):
    return spearmanr(first, second).statistic


@pytest.mark.parametrize("name", MODELS)
def test_asking_for_paths_leaves_the_quantiles_alone(name):
    assert forecast(name, 0).paths is None
    assert not forecast(name, 0).failures
    np.testing.assert_array_equal(forecast(name, 1000).values, forecast(name, 0).values)


@pytest.mark.parametrize("name", MODELS)
def test_paths_agree_with_the_quantiles(name):
    made = forecast(name, 1000)
    found = np.moveaxis(np.quantile(made.paths, made.levels[1:-1], axis=-1), 0, -1)
    width = np.ptp(made.values, axis=-1, keepdims=True)
    assert (np.abs(found - made.values[..., 1:-1]) <= 0.02 * width + 1).all()


@pytest.mark.parametrize("name", MODELS)
def test_series_that_erred_together_do_so_in_the_paths(name):
    (a_cases, a_deaths), (b_cases, _), (c_cases, _) = forecast(name, 1000).paths[:, :, 0]
    assert correlation(a_cases, a_deaths) > 0.5
    assert correlation(a_cases, b_cases) > max(0.5, correlation(a_cases, c_cases) + 0.2)


@pytest.mark.parametrize("name", MODELS)
def test_a_miss_that_has_lasted_lasts_along_a_path(name):
    days = np.arange(120)
    waves = panel_of(population=1e8, cases=np.round(3000 * np.exp(np.sin(days / 9))))
    paths = MODELS[name]().fit(waves, Task(["cases"], 7, paths=500)).predict().paths[0, 0]
    assert correlation(paths[0], paths[-1]) > 0.7


def test_chance_does_not_last_along_a_path():
    cases = np.random.default_rng(0).negative_binomial(30, 30 / 1030, 120)
    paper = SIR(calibration={"method": "paper", "starts": 1})
    fitted = paper.fit(panel_of(population=1e9, cases=cases), Task(["cases"], 7, paths=500))
    paths = fitted.predict().paths[0, 0]
    assert abs(correlation(paths[0], paths[-1])) < 0.35


def test_draws_have_the_mean_products_of_the_errors():
    errors = np.random.default_rng(0).normal(1, 1, (12, 3))
    drawn = drawn_like(errors, history(), (40_000,))
    np.testing.assert_allclose(np.cov(drawn), errors.T @ errors / 12, atol=0.06)

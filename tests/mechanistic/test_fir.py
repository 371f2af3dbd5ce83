import numpy as np
import pytest

from epiarena import EpiarenaError, Task, model
from epiarena.mechanistic.fir import RateFilter, daily_system, fit_filter, recover, simulate
from tests.support import panel_of

N = 1e9
# Steady for 5,000 infections a day: flows alone cannot tell how many were ill at the start.
START = [N, 5000.0, 33257.9, 30337.3, 5588.45, 1277.36, 0.0, 0.0]


def plain_loop(beta, gamma):
    """The paper's equations 13 to 20: the states before each day, and each day's reports."""
    s, e, a, i, h, c, r, d = START
    states, reports = [], []
    for b, g in zip(beta, gamma, strict=True):
        states.append([s, e, a, i, h, c, r, d])
        infected, cases = b * i * s / N, e / 5.2 + a * 0.5 / 7
        recovered, dead = g * 0.9 * i + 0.1 * 0.8 * h + 0.6 / 8 * c, 0.4 / 8 * c
        s, e, a, i, h, c, r, d = (
            s - infected,
            infected,
            a + (1 - 1 / 5.2) * e - a * 0.5 / 7 - a * 0.5 / 10,
            i + cases - 0.1 / 5 * i - g * 0.9 * i,
            h + 0.1 / 5 * i - 0.2 / 7 * h - 0.1 * 0.8 * h,
            c + 0.2 / 7 * h - c / 8,
            r + recovered + a * 0.5 / 10,
            d + dead,
        )
        reports.append([cases, dead, recovered])
    return np.array(states), dict(
        zip(["cases", "deaths", "recoveries"], np.transpose(reports), strict=True)
    )


def autoregression(length):
    shocks = np.random.default_rng(0).normal(0, 0.01, length)
    values = [0.2, 0.2]
    for shock in shocks:
        values.append(0.06 + 1.1 * values[-1] - 0.4 * values[-2] + shock)
    return np.array(values)


DAYS = np.arange(200)
BETA, GAMMA = 0.18 + 0.05 * np.sin(DAYS / 15), 0.1 + 0.015 * np.cos(DAYS / 20)


def test_the_daily_step_is_the_papers():
    states, reports = plain_loop(BETA, GAMMA)
    daily = simulate(np.array([START]), BETA[None], GAMMA[None], N)[0]
    np.testing.assert_allclose(daily[:-1, :8], states, rtol=1e-9)
    for name, values in reports.items():
        np.testing.assert_allclose(daily[1:, daily_system().columns[name]], values, rtol=1e-9)


def test_recovers_the_rates_behind_the_reports():
    _, reports = plain_loop(BETA, GAMMA)
    track = recover(reports["cases"], reports["recoveries"], N, 2.0)
    np.testing.assert_allclose(track.beta, BETA[:-1], rtol=1e-3)
    np.testing.assert_allclose(track.gamma, GAMMA[:-1], rtol=1e-3)


@pytest.mark.parametrize("estimator", ["least-squares", "ridge", "lasso", "pls"])
def test_recovers_known_coefficients(estimator):
    found = fit_filter(autoregression(20000), 2, estimator, 1e-4)
    np.testing.assert_allclose(found.weights, [1.1, -0.4], atol=0.02)
    assert found.intercept == pytest.approx(0.06, abs=0.004)


def test_penalties_shrink_the_filter():
    values = autoregression(500)
    plain, ridge, lasso = (
        fit_filter(values, 4, name, 0.3).weights for name in ("least-squares", "ridge", "lasso")
    )
    assert np.linalg.norm(ridge) < 0.7 * np.linalg.norm(plain)
    assert np.count_nonzero(lasso) == 1


def test_a_filter_feeds_on_its_own_forecasts_within_bounds():
    doubling = RateFilter(0.0, np.array([1.0, 2.0]))
    path = doubling.extend(np.array([1.0, 2.0, 99.0]), np.array([2]), 4, 0.0, 20.0)
    np.testing.assert_array_equal(path, [[4, 8, 16, 20]])


@pytest.mark.parametrize("period", [1, 7])
@pytest.mark.parametrize("given", [("deaths",), ("cases", "deaths"), ("cases", "recoveries")])
def test_follows_steady_growth_from_the_series_there_are(given, period):
    _, reports = plain_loop(np.full(168, 0.25), np.full(168, 0.1))
    series = {name: reports[name].reshape(-1, period).sum(axis=1) for name in given}
    horizon = 14 // period
    history = panel_of(period, 100 * N, **{name: v[:-horizon] for name, v in series.items()})
    forecast = model("seaihcrd-fir", damping=0.0).fit(history, Task(given, horizon)).predict()
    np.testing.assert_allclose(forecast.median[0], [v[-horizon:] for v in series.values()], 0.03)


def test_damping_slows_growth():
    history = panel_of(population=N, cases=100 * np.exp(0.03 * np.arange(100)))
    free, damped = (
        model("seaihcrd-fir", damping=damping).fit(history, Task(["cases"], 60)).predict().median
        for damping in (0.0, 0.3)
    )
    assert free[0, 0, -1] / free[0, 0, -11] == pytest.approx(np.exp(0.3), rel=0.02)
    assert damped[0, 0, -1] / damped[0, 0, -11] == pytest.approx(1, abs=0.005)


def test_intervals_cover_noisy_reports():
    cases = np.random.default_rng(0).negative_binomial(30, 30 / 1030, (12, 214))
    history = panel_of(population=N, cases=cases[:, :200])
    bounds = model("seaihcrd-fir").fit(history, Task(["cases"], 14)).predict().quantiles([0.1, 0.9])
    inside = (bounds[:, 0, :, 0] <= cases[:, 200:]) & (cases[:, 200:] <= bounds[:, 0, :, 1])
    assert 0.68 < inside.mean() < 0.92


def test_a_level_needs_cases():
    history = panel_of(kinds={"active": "level"}, active=np.full(60, 500))
    forecast = model("seaihcrd-fir").fit(history, Task(["active"], 7)).predict()
    assert "Add a series of cases" in forecast.failures["A", "active"]


@pytest.mark.parametrize(
    "options", [{"order": 0}, {"order": 20}, {"estimator": "ols"}, {"damping": 2}, {"penalty": 0}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(EpiarenaError, match=next(iter(options))):
        model("seaihcrd-fir", **options)

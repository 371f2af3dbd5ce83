"""Peers by name, against the libraries called directly."""

import json
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import epiarena as ea
from epiarena.cli.listing import show_lists
from epiarena.cli.output import show_results
from epiarena.entrants.peers.setups import SET_UPS, SHARED, SetUp
from epiarena.entrants.prefixes import PREFIXES
from epiarena.experiments import suite
from epiarena.forecasters.reporting.layer import unwrapped
from epiarena.ml.statistical import LINEAR
from epiarena.reports.leaderboard.verdict import LEARNED
from tests.support import ROOT, panel_of

pytestmark = pytest.mark.filterwarnings("ignore")


def forecast(name, history, horizon=4, **options):
    task = ea.Task(["cases"], horizon, as_reported=True)
    made = ea.model(name, **options).fit(history, task).predict()
    assert not made.failures
    return made


def walk(count=100):
    """Large enough that counting noise widens no interval."""
    return np.round(5e4 * np.exp(np.random.default_rng(0).normal(0, 0.1, count).cumsum()))


def roots(counts):
    return 4 * ((1 + counts) ** 0.25 - 1)


def counts(roots):
    return (roots / 4 + 1) ** 4 - 1


@pytest.mark.parametrize(
    ("name", "ours", "options"),
    [
        ("AutoETS", {"model": "AZZ"}, {"damped": True}),
        ("AutoARIMA", SHARED["AutoARIMA"].arguments, {"ic": "bic"}),
        ("ARIMA", {}, {"order": (1, 1, 0)}),
    ],
)
def test_statsforecast_gives_its_own_intervals_on_our_scale_and_window(name, ours, options):
    import statsforecast.models

    cases = walk()
    cases[-1] = np.nan
    made = forecast(f"statsforecast:{name}", panel_of(period=7, cases=cases), window=60, **options)
    direct = getattr(statsforecast.models, name)(**ours, **options)
    expected = direct.forecast(roots(cases[-61:-1]), 5, level=[50, 95])
    names = ("lo-95", "lo-50", "mean", "hi-50", "hi-95")
    np.testing.assert_allclose(
        made.quantiles([0.025, 0.25, 0.5, 0.75, 0.975])[0, 0],
        counts(np.column_stack([expected[name] for name in names]))[1:],
        rtol=1e-4,
    )


def assert_has_interval(made, expected):
    """`expected` is the library's 95% interval, on our scale."""
    found = made.quantiles([0.025, 0.975])[0, 0]
    np.testing.assert_allclose(found, counts(np.asarray(expected)), rtol=1e-3)


def damped_waves():
    growth = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(0, 0.03, 60))
    return np.round(5e4 * np.exp(growth.cumsum()))


@pytest.mark.parametrize("name", ["ARIMA", "SARIMAX"])
def test_statsmodels_arima_is_the_librarys_at_the_best_of_our_orders(name):
    from statsmodels.tsa.arima.model import ARIMA

    fits = [ARIMA(roots(damped_waves()), order=order).fit() for order in LINEAR.orders]
    best = min(fits, key=lambda fit: fit.aicc)
    assert best.model.order != LINEAR.orders[0]
    history = panel_of(7, cases=damped_waves())
    assert_has_interval(forecast(f"statsmodels:{name}", history), best.get_forecast(4).conf_int())
    level = ARIMA(roots(damped_waves()), order=(0, 0, 0)).fit().get_forecast(4).conf_int()
    assert_has_interval(forecast(f"statsmodels:{name}", history, order=[0, 0, 0]), level)


@pytest.mark.parametrize(
    ("options", "expected"),
    [({}, {"trend": "add", "damped_trend": True}), ({"trend": None}, {})],
)
def test_statsmodels_ets_is_the_librarys_with_the_trend_that_fits(options, expected):
    from statsmodels.tsa.exponential_smoothing.ets import ETSModel

    direct = ETSModel(pd.Series(roots(damped_waves())), **expected).fit(disp=False)
    made = forecast("statsmodels:ETS", panel_of(7, cases=damped_waves()), **options)
    assert_has_interval(made, direct.get_prediction(60, 63).pred_int(0.05))


def test_multiplicative_errors_are_simulated_from_the_seed():
    history = panel_of(7, cases=walk())
    exact, first, second = (
        forecast("statsmodels:ETS", history, trend=None, error=error).quantiles([0.1, 0.9])
        for error in ("add", "mul", "mul")
    )
    np.testing.assert_array_equal(first, second)
    np.testing.assert_allclose(first, exact, rtol=0.08)


def test_statsmodels_theta_is_the_librarys():
    from statsmodels.tsa.forecasting.theta import ThetaModel

    direct = ThetaModel(roots(walk()), deseasonalize=False).fit().prediction_intervals(4)
    assert_has_interval(forecast("statsmodels:Theta", panel_of(7, cases=walk())), direct)


def test_statsmodels_sarimax_foresees_deaths_from_cases():
    cases = walk(74)
    deaths = np.random.default_rng(1).poisson(np.roll(cases, 2) / 5)
    history = panel_of(7, cases=cases[2:-2], deaths=deaths[2:-2])
    task = ea.Task(["deaths"], 2, as_reported=True)
    alone, helped = (
        ea.model(f"statsmodels:{name}", order=(0, 1, 1)).fit(history, task).predict()
        for name in ("ARIMA", "SARIMAX")
    )
    np.testing.assert_allclose(helped.median[0, 0], deaths[-2:], rtol=0.03)
    widths = [np.diff(made.quantiles([0.05, 0.95])).sum() for made in (alone, helped)]
    assert widths[1] < widths[0] / 3


@pytest.mark.parametrize("library", ["statsforecast", "darts"])
def test_every_model_on_offer_is_set_up_or_refused_with_another_to_use(library):
    offered = import_module(f"{library}.models").__all__
    forecasters = {name for name in offered if not name.endswith(("Filter", "ClassifierModel"))}
    assert forecasters == set(SET_UPS[library])
    for name, set_up in SET_UPS[library].items():
        if not isinstance(set_up, SetUp):
            with pytest.raises(ea.EpiarenaError, match=r"cannot be entered fairly: .*\. Use "):
                ea.model(f"{library}:{name}")
        elif name not in ("CatBoostModel", "LightGBMModel", "XGBModel"):  # they need a package
            assert ea.model(f"{library}:{name}").family in (*LEARNED, "baseline")


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("statsmodels:Theta", "statistical"),
        ("statsforecast:SeasonalNaive", "baseline"),
        ("darts:LinearRegressionModel", "statistical"),
        ("darts:NaiveMovingAverage", "baseline"),
        ("darts:RandomForestModel", "trees"),
        ("darts:TCNModel", "neural"),
    ],
)
def test_a_peer_has_the_family_of_its_method(name, family):
    assert ea.model(name).family == family


# These compile, or fit, for too long. `python -m benchmarks set_ups` runs them too.
SLOW = ("CES", "TBATS", "MFLES")
ESTIMATED = [
    f"{library}:{name}"
    for library in ("statsmodels", "statsforecast")
    for name, set_up in SET_UPS[library].items()
    if isinstance(set_up, SetUp) and not set_up.is_rule and not name.endswith(SLOW)
] + ["darts:ARIMA", "darts:ExponentialSmoothing", "darts:AutoETS"]


@pytest.mark.parametrize("name", ESTIMATED)
@pytest.mark.parametrize(("period", "length"), [(1, 40), (7, 110), (30, 20)])
def test_no_default_loses_to_a_random_walk_by_its_settings(name, period, length):
    """A model with no terms returns to the mean, and one with a season it cannot hold fails."""
    cases = np.round(walk(length) ** 0.3 * 2e3 * np.geomspace(1, 3, length))
    made = forecast(name, panel_of(period, cases=cases), 1)
    low, median, high = made.quantiles([0.05, 0.5, 0.95])[0, 0, 0] / cases[-1]
    assert median == pytest.approx(1, abs=0.1)
    assert 1.03 < high / low < 1.4


def test_holt_winters_estimates_a_season_that_it_can_hold():
    from statsforecast.models import HoltWinters

    cases = np.round(walk(48) ** 0.3 * 2e3 * (2 + np.sin(np.arange(48) * np.pi / 6)))
    direct = HoltWinters(12).forecast(roots(cases), 4, level=[95])
    made = own_forecast("statsforecast:HoltWinters", panel_of(30, cases=cases), 4, 0)
    assert_has_interval(made, np.column_stack([direct["lo-95"], direct["hi-95"]]))


@pytest.mark.parametrize("name", ["statsmodels:ARIMA", "statsforecast:ARIMA"])
def test_a_long_gap_is_not_taken_for_a_calm(name):
    cases = walk()
    cases[20:80] = np.nan
    made = forecast(name, panel_of(7, cases=cases), 1, order=(0, 1, 0), transform="log")
    low, high = np.log(made.quantiles([0.025, 0.975])[0, 0, 0])
    seen = np.sqrt(np.nanmean(np.diff(np.log(cases)) ** 2))
    assert (high - low) / 2 / 1.96 == pytest.approx(seen, rel=0.03)


@pytest.mark.parametrize(
    ("name", "options"),
    [("ARIMA", {"p": 0}), ("ExponentialSmoothing", {"trend": None, "damped": False})],
)
def test_darts_gives_a_random_walk_its_known_intervals(name, options):
    made = forecast(f"darts:{name}", panel_of(period=7, cases=walk()), transform="log", **options)
    spread = np.diff(np.log(walk())).std() * np.sqrt(np.arange(1, 5))[:, None] * [-0.674, 0.674]
    found = np.log(made.quantiles([0.25, 0.75])[0, 0] / walk()[-1])
    np.testing.assert_allclose(found, spread, atol=0.03)


@pytest.mark.parametrize(
    "name",
    [
        "statsforecast:AutoETS",
        "statsforecast:SeasonalNaive",
        "statsforecast:HoltWinters",
        "statsmodels:Theta",
        "darts:Theta",
    ],
)
def test_the_calendar_gives_the_season(name):
    expected = 1000 * np.exp(np.sin(np.arange(52 * 6 + 13) * 2 * np.pi / 52))
    history = panel_of(period=7, cases=np.random.default_rng(0).poisson(expected[:-13]))
    np.testing.assert_allclose(forecast(name, history, 13).median[0, 0], expected[-13:], rtol=0.15)


def test_weekdays_are_restored_by_the_reporting_layer():
    week = [1200, 1300, 1200, 1100, 1000, 600, 400]
    made = forecast("statsforecast:Naive", panel_of(cases=week * 12), 7)
    np.testing.assert_allclose(made.median[0, 0], week, rtol=0.05)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("statsforecast:WindowAverage", {"window_size": 3}),
        ("darts:NaiveMovingAverage", {"input_chunk_length": 3}),
    ],
)
def test_a_model_of_points_gets_intervals_from_its_past_errors(name, options):
    made = forecast(name, panel_of(period=7, cases=walk()), 1, transform="none", **options)
    low, median, high = made.quantiles([0.05, 0.5, 0.95])[0, 0, 0]
    assert median == pytest.approx(walk()[-3:].mean())
    assert 1.2 < high / low < 1.8


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("darts:RNNModel", {"pl_trainer_kwargs": {"max_steps": 50}}),
        ("darts:LinearRegressionModel", {"likelihood": None}),
    ],
)
def test_a_global_model_learns_waves_across_locations_and_covers_them(name, options):
    phases = np.arange(44) / 17 + np.arange(8)[:, None] / 8
    cases = np.random.default_rng(0).poisson(500 * np.exp(np.sin(2 * np.pi * phases))) * 1.0
    history = panel_of(period=7, cases=cases[:, :40])
    made, truth = forecast(name, history, **options), cases[:, 40:]
    assert np.abs(made.median[:, 0] - truth).mean() < 0.4 * np.abs(cases[:, [39]] - truth).mean()
    low, high = np.moveaxis(made.quantiles([0.05, 0.95])[:, 0], -1, 0)
    assert np.mean((low <= truth) & (truth <= high)) > 0.7
    assert np.median(high / low) < 3


def own_forecast(name, history, horizon, paths, **options):
    """From outside the reporting layer, whose copula would give paths to any model."""
    task = ea.Task(["cases"], horizon, paths=paths)
    return unwrapped(ea.model(name, **options)).fit(history, task).predict()


@pytest.mark.parametrize(
    ("name", "period", "options"),
    [
        ("ExponentialSmoothing", 7, {"trend": None, "damped": False}),
        ("LinearRegressionModel", 7, {"quantiles": [0.05, 0.5, 0.95], "lags": 1}),
        ("LinearRegressionModel", 1, {"quantiles": [0.05, 0.5, 0.95], "lags": 1}),
    ],
)
def test_darts_samples_are_paths_that_agree_with_the_quantiles(name, period, options):
    cases = np.stack([walk(), walk()[::-1], np.zeros(100), np.full(100, np.nan)])
    cases[1, -1] = np.nan
    history, week = panel_of(period, cases=cases), 7 // period
    plain, made = (own_forecast(f"darts:{name}", history, 4 * week, n, **options) for n in (0, 400))
    assert plain.paths is None
    assert made.failures == plain.failures
    np.testing.assert_allclose(made.values, plain.values, rtol=1e-12)
    bounds = made.quantiles([0.1, 0.5, 0.9])[:2, ..., None, :]
    below = (made.paths[:2, ..., None] <= bounds).mean(axis=-2)
    assert np.abs(below - [0.1, 0.5, 0.9]).max() < 0.04
    # Three steps of a random walk have a correlation of √(3/4) with four.
    third, fourth = np.log(made.paths[0, 0, [3 * week - 1, -1]])
    assert np.corrcoef(third, fourth)[0, 1] == pytest.approx(0.87, abs=0.1)


def test_a_darts_regression_spreads_a_random_walk_by_the_root_of_the_weeks():
    made = forecast("darts:LinearRegressionModel", panel_of(7, cases=walk()), lags=1)
    widths = np.diff(np.log(made.quantiles([0.05, 0.95])[0, 0]))[:, 0]
    np.testing.assert_allclose(widths / widths[0], np.sqrt([1, 2, 3, 4]), rtol=0.2)


def test_samples_of_single_dates_are_not_taken_for_paths():
    assert own_forecast("darts:AutoTheta", panel_of(7, cases=walk()), 4, 100).paths is None


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("statsforecast:AutoEST", {}, "Did you mean 'AutoETS'"),
        ("AutoETS", {}, "as in statsforecast:AutoETS"),
        ("statsforecast:AutoETS", {"dampd": True}, "dampd"),
        ("statsforecast:GARCH", {}, "variance of a series.*Use statsforecast:AutoARIMA"),
        ("darts:Chronos2Model", {}, "Use chronos:"),
        ("statsmodels:ETs", {}, "Did you mean 'ETS'"),
        ("statsmodels:SARIMAX", {"ordr": (1, 1, 1)}, "Did you mean 'order'"),
        ("statsmodels:ETS", {"trend": "up"}, "trend"),
        ("statsforecast:AutoETS", {"transform": "cube"}, "transform"),
        ("darts:KalmanFilter", {}, "does not forecast"),
    ],
)
def test_mistakes_are_named_before_any_fit(name, options, message):
    with pytest.raises(ea.EpiarenaError, match=message):
        ea.model(name, **options)


def test_the_list_of_models_tells_of_every_prefix(capsys):
    show_lists("models")
    printed = capsys.readouterr().out
    for name, prefix in PREFIXES.items():
        assert f"{name}:{prefix.takes}" in printed
        assert prefix.about


def test_a_peer_keeps_its_name_on_a_leaderboard_and_its_version_in_the_manifest(tracking_uri):
    from statsforecast import __version__

    name = "statsforecast:AutoETS"
    run = ea.compare(
        ROOT / "examples/outbreak.csv", "deaths", models=[name], origins=2, out=Path("run"),
        tracking_uri=tracking_uri,
    )  # fmt: skip
    assert name in run.backtest.entries
    assert run.backtest.failures.empty
    saved = json.loads(Path("run/manifest.json").read_text())
    assert saved["models"][name]["version"] == __version__


def test_without_the_library_only_a_built_in_suite_goes_on(
    monkeypatch, tmp_path, tracking_uri, capsys
):
    monkeypatch.setitem(sys.modules, "statsforecast", None)
    monkeypatch.setattr(suite, "SUITES", tmp_path)
    monkeypatch.setattr(suite, "suites", lambda: {"small": ""})
    Path("small.toml").write_text(
        'models = ["statsforecast:AutoETS"]\n'
        'tasks = [{ dataset = "cholera-1849", horizon = 7, origins = 2, step = 60 }]'
    )
    show_results(suite.suite("small", out=Path("out"), tracking_uri=tracking_uri))
    for text in (capsys.readouterr().out, Path("out/report.html").read_text(encoding="utf-8")):
        assert "Left out statsforecast:AutoETS" in text
        assert ".[statsforecast]" in text
    with pytest.raises(ea.EpiarenaError, match=r"pip install .*\[statsforecast\]"):
        suite.suite("small", models=["statsforecast:AutoETS"], out=Path("other"))

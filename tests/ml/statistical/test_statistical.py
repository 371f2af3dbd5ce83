import numpy as np
import pandas as pd
import pytest
from pydantic import TypeAdapter
from scipy.signal import lfilter
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.statespace import sarimax

from epiarena.data.panel import Panel
from epiarena.errors import CannotForecast, EpiarenaError
from epiarena.forecasters.base import Task
from epiarena.forecasters.reporting.layer import reported
from epiarena.forecasters.transforms import POWERS, restore, stabilise, trailing_mean
from epiarena.ml.statistical.arma import Order, maximum_likelihood
from epiarena.ml.statistical.forecasters import ARIMA, ARX, SARIMAX


def label(model):
    return type(model).__name__


every_model = pytest.mark.parametrize("model", [ARX(), ARIMA(), SARIMAX()], ids=label)
with_inputs = pytest.mark.parametrize("model", [ARX(), SARIMAX()], ids=label)


def panel(y, period=1, kinds=None, ahead=None, **others):
    dates = pd.date_range("2021-01-04", periods=len(y), freq=f"{period}D")
    series = {name: [values] for name, values in {"y": y, **others}.items()}
    known = {} if ahead is None else {"x": [ahead]}
    return Panel(dates, ("here",), series, [1e6], period, kinds or {}, known_ahead=known)


def fit(model, history, horizon=7):
    return reported(model).fit(history, Task(["y"], horizon))


def median(model, history, horizon=7):
    return fit(model, history, horizon).predict().median[0, 0]


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def arima_series(count=140):
    return 500 + 5 * np.cumsum(lfilter([1, 0.4], [1, -0.6], noise(count)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "order",
    [Order(1, 1, 1), Order(2, 1, 0), Order(1, 1, 0, 1, 0, 0, 7), Order(1, 1, 0, 0, 1, 1, 4)],
)
def test_fit_and_forecast_match_statsmodels(order):
    x = noise(150, 1)[:, None]
    y = arima_series() + 8 * x[:140, 0]
    if order.seasonal_d:
        y += np.cumsum(4 * noise(140, 2).reshape(-1, 4), axis=0).ravel()
    ours = maximum_likelihood(y, x[:140], order)
    model = sarimax.SARIMAX(y, x[:140], order[:3], order[3:], use_exact_diffuse=True)
    found = np.concatenate([ours.slopes, *ours.process.coefficients, [ours.variance]])
    np.testing.assert_allclose(found, model.fit(disp=False).params, rtol=0.01, atol=0.02)

    expected = model.filter(found).get_forecast(10, exog=x[140:])
    mean, variance = ours.process.forecast(y - x[:140] @ ours.slopes, 10)
    np.testing.assert_allclose(mean + x[140:] @ ours.slopes, expected.predicted_mean, rtol=1e-6)
    np.testing.assert_allclose(variance * ours.variance, expected.var_pred_mean, rtol=1e-6)


def test_aicc_matches_statsmodels():
    y = arima_series()
    expected = sarimax.SARIMAX(np.diff(y), order=(1, 0, 1)).fit(disp=False).aicc
    ours = maximum_likelihood(y, np.empty((140, 0)), Order(1, 1, 1))
    assert ours.aicc == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    "order",
    [
        *(Order(p, 1, q) for p, q in [(0, 0), (2, 2), (5, 1), (0, 3), (3, 0)]),
        Order(2, 0, 1),
        Order(2, 1, 2, 1, 0, 1, 7),
        Order(0, 1, 1, 2, 1, 0, 4),
    ],
    ids=str,
)
def test_the_likelihood_equals_statsmodels(order):
    y, x = arima_series() - 500, noise(280, 1).reshape(-1, 2)
    ours = maximum_likelihood(y, x, order)
    found = np.concatenate([ours.slopes, *ours.process.coefficients, [ours.variance]])
    model = sarimax.SARIMAX(y, x, order[:3], order[3:], simple_differencing=True)
    model.ssm.tolerance = 0  # Or its filter stops updating once it has nearly settled.
    assert ours.aicc == pytest.approx(model.filter(found).aicc, rel=1e-9)


def test_a_repeated_or_empty_input_changes_no_coefficient():
    y, x = arima_series(), noise(140, 1)[:, None]
    once, twice = (
        maximum_likelihood(y + 8 * x[:, 0], inputs, Order(1, 1, 1)).process
        for inputs in (x, np.hstack([x, 0 * x, 3 * x]))
    )
    np.testing.assert_allclose(twice.coefficients[:2], once.coefficients[:2], rtol=1e-4)


def test_arx_matches_autoreg():
    x = noise(87, 1)
    y = arima_series(80) + 30 * lfilter([1], [1, -0.6], x)[:80]
    fitted = fit(ARX(lags=2, transform="none"), panel(y, period=7, ahead=x))
    names = [name for name in fitted.parameters["here"] if name.startswith("y.x.lag")]
    steps = np.arange(87)[:, None] - [int(name.removeprefix("y.x.lag")) for name in names]
    inputs = np.diff(x[np.maximum(steps, 0)], axis=0)
    expected = AutoReg(np.diff(y), 2, trend="n", exog=inputs[:79]).fit()
    changes = expected.forecast(7, exog=inputs[79:])
    np.testing.assert_allclose(fitted.predict().median[0, 0], y[-1] + np.cumsum(changes))


@pytest.mark.parametrize("model", [ARX(transform="none"), ARIMA(transform="none")], ids=label)
def test_aicc_finds_an_autoregression(model):
    y = 2000 + 5 * np.cumsum(lfilter([1], [1, -0.7], noise(140)))
    found = fit(model, panel(y, period=7)).parameters["here"]
    assert (found["y.p"], found["y.d"], found["y.q"]) == (1, 1, 0)
    assert found["y.ar1"] == pytest.approx(0.7, abs=0.15)


@with_inputs
@pytest.mark.parametrize("source", ["covariate", "cases", "known-ahead"])
def test_an_informative_input_improves_the_forecast(model, source):
    # The driver turns a fortnight before the origin, which the target has yet to show.
    x = 1000 + 20 * np.cumsum(noise(161, 1)) + 40 * np.clip(np.arange(161) - 139, 0, 7)
    # Cases act through a spread of delays, covariates through one.
    driver = trailing_mean(x, 7) if source == "cases" else x
    y = np.round(0.5 * driver[:-14] + 3 * noise(147))
    x = x[14:]
    informed = {
        "covariate": panel(y[:140], kinds={"x": "covariate"}, x=x[:140]),
        "cases": panel(y[:140], cases=x[:140]),
        "known-ahead": panel(y[:140], ahead=y + 3 * noise(147, 2)),
    }[source]
    error, alone = (np.abs(median(model, h) - y[140:]).mean() for h in (informed, panel(y[:140])))
    assert error < 0.5 * alone


@with_inputs
def test_an_announced_change_moves_the_forecast_and_is_held(model):
    closed = (np.arange(140) // 20 % 2).astype(float)
    y = np.round(400 - 200 * closed + 5 * noise(140))
    announced = median(model, panel(y, ahead=np.append(closed, [0, 0, 1])))
    np.testing.assert_allclose(announced, [400] * 2 + [200] * 5, rtol=0.07)
    np.testing.assert_allclose(median(model, panel(y, ahead=np.append(closed, 0))), 400, rtol=0.07)


@with_inputs
def test_annual_terms_need_two_years(model):
    y = np.round(300 + 200 * np.sin(np.arange(166) * 2 * np.pi / 52.18) + 30 * noise(166))
    assert "y.annual.sin1" not in fit(model, panel(y[:90], period=7)).parameters["here"]
    assert "y.annual.sin1" in fit(model, panel(y[:140], period=7)).parameters["here"]


@every_model
@pytest.mark.parametrize("week", [[120, 130, 120, 110, 100, 60, 40], [300, 90, 90, 90, 90, 0, 0]])
@pytest.mark.parametrize("missing", [0, 3])
def test_the_weekday_pattern_continues_after_trailing_gaps(model, week, missing):
    expected = np.tile(week, 15) * 10
    y = np.random.default_rng(0).poisson(expected[:96]).astype(float)
    y[96 - missing :] = np.nan
    np.testing.assert_allclose(median(model, panel(y)), expected[96:103], rtol=0.1)


@pytest.mark.parametrize("model", [ARX(), ARIMA()], ids=label)
def test_a_newer_history_uses_the_same_parameters(model):
    history = panel(arima_series(110), period=7)
    fitted = fit(model, history.until(history.dates[89]))
    found = {name[2:]: value for name, value in fitted.parameters["here"].items()}
    ar, ma = ([v for k, v in found.items() if k[:2] == part] for part in ("ar", "ma"))
    order = (len(ar), 1, len(ma))
    values = stabilise(history["y"][0], model.transform)
    reference = sarimax.SARIMAX(values, order=order).filter([*ar, *ma, found["variance"]])
    expected = restore(reference.forecast(7), model.transform, np.inf)
    np.testing.assert_allclose(fitted.predict(history).median[0, 0], expected, rtol=1e-5)


@every_model
@pytest.mark.parametrize("period", [1, 7])
@pytest.mark.parametrize(("level", "count"), [(0, 60), (50, 60), (50, 10)])
def test_a_constant_series_stays_constant(model, period, level, count):
    forecast = fit(model, panel(np.full(count, level), period)).predict()
    np.testing.assert_allclose(forecast.median, level, atol=1e-6)
    assert (forecast.values[..., -1] > level).all()


@every_model
def test_gaps_corrections_and_dumps_do_not_move_the_forecast(model):
    y = np.random.default_rng(0).poisson(200, 100).astype(float)
    y[[5, 40, 41, 42, 90]], y[80], y[-1] = np.nan, -500, 9000
    np.testing.assert_allclose(median(model, panel(y)), 200, rtol=0.15)


@every_model
def test_explosive_growth_stays_bounded(model):
    y = np.round(1.3 ** np.arange(40))
    values = fit(type(model)(transform="log"), panel(y), horizon=365).predict().values
    assert np.isfinite(values).all()
    assert values.max() < 60 * y.max()


@every_model
def test_too_little_history_is_refused(model):
    with pytest.raises(CannotForecast, match="needs 10 observed days"):
        fit(model, panel(np.ones(9)))
    y = np.concatenate([np.ones(20), np.full(250, np.nan), np.ones(3)])
    assert "longer window" in fit(model, panel(y)).predict().failures["here", "y"]


@with_inputs
def test_steady_growth_is_carried_on_by_a_drift(model):
    y = (4 + 0.05 * np.arange(114)) ** 4
    seen = np.random.default_rng(0).poisson(y[:100])
    np.testing.assert_allclose(median(model, panel(seen), 14), y[100:], rtol=0.04)


@pytest.mark.parametrize("transform", POWERS)
def test_transforms_invert(transform):
    counts = np.array([0, 0.5, 7, 1e6])
    np.testing.assert_allclose(restore(stabilise(counts, transform), transform, 1e7), counts)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (ARX, {"lags": 0}),
        (ARIMA, {"order": [1, 0, 0]}),
        (ARIMA, {"order": [0, 2, 2], "transform": "sqrt"}),
        (SARIMAX, {"order": [0, 1, 1], "seasonal_order": [0, 1, 1, 7], "window": 70}),
    ],
)
def test_options_from_toml_give_a_forecast(kind, options):
    model = TypeAdapter(kind).validate_python(options)
    np.testing.assert_allclose(median(model, panel(200 + 3 * noise(90))), 200, rtol=0.05)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        (ARX, {"lags": -1}, "Choose 0 to 60"),
        (ARX, {"lags": 20, "window": 30}, "Choose 50 or more"),
        (ARIMA, {"order": (1, 3, 1)}, "d 0 to 2"),
        (ARIMA, {"transform": "logs"}, "Did you mean 'log'"),
        (SARIMAX, {"seasonal_order": (1, 0, 1, 1)}, "season 2 to 53"),
    ],
)
def test_bad_options_name_the_remedy(kind, options, message):
    with pytest.raises(EpiarenaError, match=message):
        kind(**options)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("ar", "ma"), [([-0.4], [0.7]), ([-0.8], [0.5]), ([-0.7], [0.2, -0.6]), ([-0.5, 0.3], [0.9])]
)
def test_no_local_peak_of_the_likelihood_stops_the_search(ar, ma):
    order = Order(len(ar), 0, len(ma))
    for seed in range(6):
        y = lfilter([1, *ma], [1, *-np.array(ar)], noise(140, seed))
        ours = maximum_likelihood(y, np.empty((140, 0)), order)
        model = sarimax.SARIMAX(y, order=order[:3], concentrate_scale=True)
        found = model.loglike(np.concatenate(ours.process.coefficients))
        assert found > model.fit(disp=False, cov_type="none").llf - 0.1


@pytest.mark.parametrize("model", [ARX, ARIMA], ids=["ARX", "ARIMA"])
def test_a_long_gap_is_as_if_it_had_not_been(model):
    y = arima_series(80)
    # Reports resume 50 weeks later at another level.
    gappy = np.concatenate([y[:40] + 300, np.full(50, np.nan), y[39:]])
    kinds, model = {"y": "level"}, model(transform="none")
    whole, joined = (fit(model, panel(own, 7, kinds)).predict().values for own in (y, gappy))
    np.testing.assert_allclose(joined, whole, rtol=1e-3)

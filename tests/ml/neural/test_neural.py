import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import mean_pinball_loss

from epiarena.data.panel import Panel
from epiarena.errors import CannotForecast, EpiarenaError
from epiarena.forecasters.base import Task
from epiarena.forecasters.forecast import LEVELS
from epiarena.forecasters.reporting.layer import reported
from epiarena.ml.neural import NEURAL
from epiarena.ml.neural.device import resolve_device
from epiarena.ml.neural.forecasters import LSTM, Seq2Seq
from epiarena.ml.neural.training import build, pinball_loss
from epiarena.ml.neural.windows import Windows

both = pytest.mark.parametrize("model", [LSTM, Seq2Seq])


def panel(period=1, kinds=None, **series):
    series = {name: np.atleast_2d(values) for name, values in series.items()}
    rows, length = next(iter(series.values())).shape
    dates = pd.date_range("2021-01-04", periods=length, freq=f"{period}D")
    locations = tuple(f"place {row}" for row in range(rows))
    return Panel(dates, locations, series, np.full(rows, np.nan), period, kinds or {})


def waves(length, rows=1, cycle=120):
    phases = np.arange(length) / cycle + np.arange(rows)[:, None] / rows
    return np.random.default_rng(0).poisson(500 * np.exp(np.sin(2 * np.pi * phases))).astype(float)


def forecast(model, history, horizon=14):
    return reported(model).fit(history, Task(["cases"], horizon)).predict()


@both
def test_learns_waves_and_covers_them(model):
    cases = waves(268, rows=8)
    result = forecast(model(epochs=10), panel(cases=cases[:, :240]), 28)
    truth, flat = cases[:, 240:], cases[:, 233:240].mean(axis=1, keepdims=True)
    assert np.abs(result.median[:, 0] - truth).mean() < 0.3 * np.abs(flat - truth).mean()
    low, high = np.moveaxis(result.quantiles([0.05, 0.95])[:, 0], -1, 0)
    assert np.mean((low <= truth) & (truth <= high)) > 0.8
    assert np.median(high / low) < 2


@both
def test_deaths_follow_cases(model):
    cases = 1000 * np.exp(np.random.default_rng(0).normal(0, 0.3, (20, 42)).cumsum(axis=1))
    history, truth = panel(7, cases=cases[:, 1:-1], deaths=cases[:, :-2]), cases[:, -2]
    median = reported(model(epochs=5)).fit(history, Task(["deaths"], 1)).predict().median[:, 0, 0]
    assert np.abs(np.log(median / truth)).mean() < 0.4 * np.abs(np.log(cases[:, -3] / truth)).mean()


@both
@pytest.mark.parametrize(
    ("period", "length", "horizon"), [(1, 28, 7), (1, 60, 25), (1, 135, 730), (7, 8, 4), (7, 60, 4)]
)
def test_short_histories_and_long_horizons_stay_bounded(model, period, length, horizon):
    cases = np.round(10 * np.exp(np.linspace(0, 6, length)))
    values = forecast(model(epochs=3), panel(period, cases=cases), horizon).values
    assert values.shape == (1, 1, horizon, 23)
    assert values.max() < 100 * cases.max()


@pytest.mark.parametrize("kind", ["new", "level"])
@pytest.mark.parametrize("value", [0, 0.02, 300])
def test_a_constant_continues_through_gaps_and_corrections(kind, value):
    cases = np.full(90, float(value))
    cases[20:35] = cases[-10:] = np.nan
    cases[70] = -50
    result = forecast(LSTM(epochs=3), panel(kinds={"cases": kind}, cases=cases))
    np.testing.assert_allclose(result.median, value, rtol=0.1, atol=0 if value else 0.1)


def test_the_weekday_pattern_survives_a_backlog_and_a_trailing_gap():
    pattern = np.tile([100.0, 120, 120, 120, 100, 60, 0], 16)
    cases = pattern[:98].copy()
    cases[50], cases[-3:] = 5000, np.nan
    median = forecast(Seq2Seq(epochs=3), panel(cases=cases)).median[0, 0]
    np.testing.assert_allclose(median, pattern[98:], rtol=0.15, atol=1)


def test_a_location_without_data_fails_alone():
    cases = waves(60, rows=2)
    cases[1] = np.nan
    result = forecast(LSTM(epochs=1), panel(cases=cases))
    assert list(result.failures) == [("place 1", "cases")]
    assert np.isfinite(result.values[0]).all()


def test_refuses_a_history_without_consecutive_weeks():
    cases = waves(40)
    cases[:, ::2] = np.nan
    with pytest.raises(CannotForecast, match="consecutive weeks"):
        forecast(LSTM(), panel(7, cases=cases))


def test_a_newer_history_is_forecast_with_the_same_weights():
    history = panel(cases=waves(150))
    fitted = reported(LSTM(epochs=2)).fit(history.until(history.dates[100]), Task(["cases"], 7))
    before, newer = fitted.predict(), fitted.predict(history)
    assert newer.origin == history.dates[-1]
    assert newer.median.mean() > 2 * before.median.mean()
    np.testing.assert_array_equal(fitted.predict().values, before.values)


def test_training_and_validation_share_no_outcome():
    # Each date's count is its position, so an outcome tells which date it came from.
    history = panel(kinds={"cases": "level"}, cases=np.arange(100.0))
    windows = Windows.of(history, ("cases",), 4)
    earlier, later = (
        np.expm1(
            windows.outcomes(part.rows, part.ends, 3, part.stop) + np.log1p(part.ends)[:, None]
        )
        for part in windows.split()
    )
    assert round(np.nanmin(later) - np.nanmax(earlier)) == 7


def test_training_stops_when_there_is_nothing_to_learn():
    noise = np.random.default_rng(0).poisson(100, 30)
    facts = (
        reported(Seq2Seq(epochs=200)).fit(panel(7, cases=noise), Task(["cases"], 1)).parameters[""]
    )
    assert NEURAL.patience < facts["cases.epochs"] < 50
    assert facts["cases.validation_loss"] > 0


def test_only_the_seed_decides_and_torch_is_left_as_found():
    history, original = panel(cases=waves(60)), torch.get_num_threads()
    results = []
    try:
        for seed, threads in [(0, 1), (0, 2), (1, 2)]:
            torch.set_num_threads(threads)
            state = torch.manual_seed(threads).get_state()
            results.append(
                reported(LSTM(epochs=1)).fit(history, Task(["cases"], 7, seed)).predict().values
            )
            assert torch.equal(torch.get_rng_state(), state)
            assert torch.get_num_threads() == threads
    finally:
        torch.set_num_threads(original)
    np.testing.assert_array_equal(results[0], results[1])
    assert not np.array_equal(results[1], results[2])


def test_the_loss_and_its_gradient_are_those_of_the_pinball_loss():
    rng, network = np.random.default_rng(0), build(True, 1, hidden=4, seed=0)
    inputs, outcomes = rng.normal(size=(9, 2, 3)), rng.normal(size=(9, 3))
    outcomes[0, 1] = np.nan
    seen = ~np.isnan(outcomes)

    def expected(shift):
        with torch.no_grad():
            network.head.bias[0] = shift
            quantiles = network(torch.tensor(inputs, dtype=torch.float32), 3).numpy()[seen]
        pairs = zip(quantiles.T, LEVELS, strict=True)
        return np.mean([mean_pinball_loss(outcomes[seen], own, alpha=at) for own, at in pairs])

    slope, value = (expected(0.01) - expected(-0.01)) / 0.02, expected(0.0)
    loss = pinball_loss(network, inputs, outcomes)
    loss.backward()
    assert loss.item() == pytest.approx(value, rel=1e-5)
    assert network.head.bias.grad[0].item() == pytest.approx(slope, rel=0.02)


def test_a_week_fed_back_is_read_as_the_layer_would_read_it():
    network = build(True, 1, hidden=4, seed=0)
    torch.nn.init.normal_(network.head.weight, generator=torch.Generator().manual_seed(0))
    window = torch.linspace(-1, 1, 12).reshape(2, 2, 3)
    first, second = network.unroll(window, 2).unbind(1)
    fed = torch.cat([4 * torch.tanh(first[:, :1] / 4), window[:, -1, 1:]], -1)
    longer = torch.cat([window, fed[:, None]], 1)
    torch.testing.assert_close(second, network.unroll(longer, 1)[:, 0])


@pytest.mark.parametrize("recursive", [True, False])
def test_the_loss_and_gradients_stay_on_the_networks_device(recursive):
    # Like CUDA, the meta device refuses to mix its tensors with the CPU's.
    windows = Windows.of(panel(cases=waves(60)), ("cases",), 2)
    network = build(recursive, windows.rates, hidden=4, seed=0).to("meta")
    loss = pinball_loss(network, *windows.examples(0, 60).draw(8, 2, np.random.default_rng(0)))
    loss.backward()
    assert loss.is_meta
    assert all(weights.grad.is_meta for weights in network.parameters())


def test_cuda_is_used_only_where_there_is_one(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert [resolve_device(name) for name in ("auto", "cpu", "cuda")] == ["cuda", "cpu", "cuda"]
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    assert resolve_device("auto") == "cpu"
    with pytest.raises(EpiarenaError, match="no CUDA device"):
        reported(LSTM()).fit(panel(cases=waves(60)), Task(["cases"], 7, device="cuda"))
    with pytest.raises(EpiarenaError, match="no device 'tpu'"):
        resolve_device("tpu")


@pytest.mark.parametrize("options", [{"hidden": 0}, {"lookback": 105}, {"epochs": 2.5}])
def test_options_out_of_range_are_refused(options):
    with pytest.raises(EpiarenaError, match=next(iter(options))):
        Seq2Seq(**options)


def test_configuring_a_model_does_not_import_torch():
    code = (
        "import sys, epiarena.ml.neural.forecasters as f; f.LSTM(); print('torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"

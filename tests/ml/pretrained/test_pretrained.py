from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.special import expit
from scipy.stats import zscore
from sklearn.metrics import mean_pinball_loss

from epiarena import LEVELS, EpiarenaError, Task, model
from epiarena.forecasters.reporting.nowcast import revision_scatter
from epiarena.ml.pretrained import network
from epiarena.ml.pretrained.forecaster import WEIGHTS, _second
from epiarena.ml.pretrained.inputs import INPUTS, Histories, Stepped
from epiarena.ml.pretrained.years import BEHIND, ROWS, STEPS, past_years
from tests.support import panel_of, released_late


def noisy(mean, seed=0):
    return np.random.default_rng(seed).poisson(mean)


@pytest.mark.parametrize("year", [12, 52.18])
def test_no_input_looks_past_its_step(year):
    counts = noisy(np.full((4, 1, 3, 170), 30.0)).astype(float)
    counts[counts > 40] = np.nan

    def histories(steps):
        target, latest, leading, led = counts[..., :steps]
        return Histories(Stepped(target, latest), year, Stepped(leading, led), np.arange(steps) / 9)

    ends = np.array([2, 11, 60, 130])
    whole = histories(170).inputs(ends, np.ones((1, 3, 4), bool)).reshape(1, 3, 4, -1)
    assert whole.shape == (1, 3, 4, INPUTS)
    for at, end in enumerate(ends):
        cut = histories(end + 1).inputs(np.array([end]), np.ones((1, 3, 1), bool))
        np.testing.assert_allclose(whole[0, :, at], cut, atol=1e-5)


def test_past_years_are_read_at_the_same_date():
    logs = np.tile(np.arange(200.0), (1, 2, 1))
    at = np.array([[0], [0], [180]])
    rows = past_years(logs, np.full((1, 2), 180.0), 52, tuple(at)).reshape(ROWS, 2, -1)[:, 0]
    present, usual, last, _, third, fourth = rows[:6]
    np.testing.assert_array_equal(present[:4], [0, -1, -2, -3])
    assert np.isnan(present[BEHIND:]).all()
    np.testing.assert_array_equal(last[BEHIND:-1], STEPS[:-1] - 52)
    np.testing.assert_array_equal(third[BEHIND:], STEPS - 3 * 52)
    assert usual[BEHIND] == pytest.approx(np.mean([1 - 52, 1 - 104, 1 - 156]))
    assert np.isnan(fourth[: BEHIND + 10]).all()


def test_weights_of_the_first_format_give_what_they_gave(tmp_path):
    rng, width, gates = np.random.default_rng(0), 160, 128
    shapes = {"first.weight": (width, 187), "first.bias": (width,), "season.weight": (width, 6)}
    shapes |= {"last.weight": (90, width), "last.bias": (90,)}
    for block in ("blocks.0", "blocks.1"):
        shapes |= {
            f"{block}.{name}": (width,) for name in ("norm.weight", "norm.bias", "down.bias")
        }
        shapes |= {f"{block}.up.weight": (2 * gates, width), f"{block}.up.bias": (2 * gates,)}
        shapes |= {f"{block}.down.weight": (width, gates)}
    saved = {name: rng.normal(0, 0.05, shape).astype(np.float32) for name, shape in shapes.items()}
    np.savez(tmp_path / "first.npz", **saved)
    inputs = rng.normal(size=(5, INPUTS))

    def linear(name, values):
        return values @ saved[f"{name}.weight"].T + saved.get(f"{name}.bias", 0)

    state = linear("first", inputs[:, :187]) + linear("season", inputs[:, -6:])
    for block in ("blocks.0", "blocks.1"):
        normal = zscore(state, axis=1) * saved[f"{block}.norm.weight"] + saved[f"{block}.norm.bias"]
        gate, value = np.split(linear(f"{block}.up", normal), 2, axis=1)
        state = state + linear(f"{block}.down", gate * expit(gate) * value)
    found = network.load(tmp_path / "first.npz").quantiles(inputs)[:, :10, LEVELS == 0.5]
    np.testing.assert_allclose(found[..., 0], linear("last", state)[:, :10] / 2, atol=1e-4)

    first = model("pretrained", weights=tmp_path / "first.npz", tune=True)
    assert np.isfinite(
        first.fit(panel_of(7, y=noisy([50] * 60)), Task(["y"], 20)).predict().values
    ).all()


def test_the_weights_are_small_and_need_no_pickle():
    assert WEIGHTS.stat().st_size < 10e6
    with np.load(WEIGHTS, allow_pickle=False) as arrays:
        assert all(arrays[name].dtype == np.float32 for name in arrays)
        # A simulation has no dates to learn from.
        assert not arrays["season.weight"].any()


def test_the_loss_is_the_pinball_loss_of_fourth_roots():
    net, inputs = network.load(WEIGHTS), torch.zeros(1, INPUTS)
    outcomes = torch.full((1, len(STEPS)), torch.nan)
    outcomes[0, 0] = 0.3
    with torch.no_grad():
        roots = 4 * np.exp(net(inputs)[0, 0].numpy() / 4)
        found = net.losses(inputs, outcomes).item()
    each = [
        mean_pinball_loss([4 * np.exp(0.3 / 4)], [root], alpha=level)
        for root, level in zip(roots, network.KNOTS, strict=True)
    ]
    assert found == pytest.approx(np.mean(each @ network.TO_LEVELS), rel=1e-3)


@pytest.mark.parametrize("content", [b"", b"not an archive", None])
def test_a_wrong_file_of_weights_is_refused(content, tmp_path):
    path = tmp_path / "weights.npz"
    path.write_bytes(content) if content is not None else np.savez(path, other=np.ones(3))
    with pytest.raises(EpiarenaError, match=r"no file of weights.*epiarena pretrain"):
        model("pretrained", weights=path).fit(panel_of(7, y=[5, 6, 7]), Task(["y"], 1))


def test_steady_growth_stays_within_the_interval():
    mean = 5 * np.exp(0.08 * np.arange(57))
    for name in ("pretrained", "ensemble"):
        forecast = model(name).fit(panel_of(y=noisy(mean[:50])), Task(["y"], 7)).predict()
        lower, upper = forecast.quantiles([0.025, 0.975])[0, 0, -1]
        assert lower < mean[-1] < upper < 5 * lower


def test_steady_counts_get_about_poissons_interval():
    counts = noisy(np.full((16, 150), 20))
    values = model("pretrained").fit(panel_of(7, y=counts), Task(["y"], 1)).predict().values
    middle = values[:, 0, 0].mean(axis=0)[np.isin(LEVELS, [0.05, 0.5, 0.95])]
    np.testing.assert_allclose(middle, [13, 20, 28], rtol=0.15)


def test_deaths_follow_the_cases_before_them():
    weeks = np.arange(42)

    def deaths_after(turn):
        logs = 0.8 * np.sin(weeks / 4) * (weeks < 38) + turn * np.maximum(weeks - 38, 0)
        cases = 2e4 * np.exp(logs)
        history = panel_of(7, cases=noisy(cases[3:]), deaths=noisy(cases[:-3] / 40))
        return model("pretrained").fit(history, Task(["deaths"], 3)).predict().median[0, 0, -1]

    assert deaths_after(0.3) > 1.5 * deaths_after(-0.3)


@pytest.mark.parametrize(
    ("period", "year", "phase"), [(7, 52.18, 0.8), (7, 52.18, 0.3), (30, 12, 0.6)]
)
@pytest.mark.parametrize("name", ["pretrained", "ensemble"])
def test_a_whole_season_is_forecast(name, period, year, phase):
    steps, horizon = round((6 + phase) * year), round(year)
    mean = 5 + 900 * np.exp(5 * (np.cos(2 * np.pi * np.arange(steps + horizon) / year) - 1))
    history = panel_of(period, y=noisy(mean[:steps]))
    median = model(name).fit(history, Task(["y"], horizon)).predict().median[0, 0]
    assert np.abs(np.log(median / mean[steps:])).mean() < 0.3
    assert median.min() < 10
    assert median.max() > 500


def test_the_second_signal_is_the_one_that_moves_like_the_target():
    weeks = np.arange(80)
    mean = 300 * np.exp(np.sin(weeks / 5))
    history = panel_of(
        7, y=noisy(mean), other=noisy(300 * np.exp(np.sin(weeks / 2))), visits=noisy(9 * mean)
    )
    assert _second(history, "y") == "visits"


def test_it_reads_the_scatter_of_revisions_and_not_their_size():
    late = released_late(np.full((16, 30), 1000), [0.6], period=7)
    binomial = np.sqrt(0.4 / 600)
    assert revision_scatter(late.until(late.dates[25]), "y").mean() == pytest.approx(
        binomial, rel=0.2
    )
    assert revision_scatter(panel_of(7, y=[5, 6]), "y") is None


def test_tuning_learns_what_no_simulation_has():
    mean = np.where(np.arange(121) % 3, 400.0, 200.0)
    history, task = panel_of(7, y=noisy(np.tile(mean[:120], (4, 1)))), Task(["y"], 1)
    tuned, plain = (model("pretrained", tune=tune).fit(history, task) for tune in (True, False))
    errors = [np.abs(fitted.predict().median - mean[120]).mean() for fitted in (tuned, plain)]
    assert tuned.parameters[""]["y.tuning_steps"] > 0
    assert errors[0] < errors[1] / 2


def test_related_data_that_mislead_are_left_out():
    smooth = noisy(np.tile(2000 * np.exp(np.sin(np.arange(39) / 4)), (4, 1)))
    # Large swings at each time of year, none of which the target has.
    wild = noisy(np.tile(2000 * np.exp(-3 * np.sin(np.arange(39) / 2.08)), (4, 1)))
    own, task = panel_of(7, y=smooth), Task(["y"], 2)
    fitted = model("pretrained").fit(replace(own, related=(panel_of(7, z=wild),)), task)
    assert fitted.parameters[""]["y.related_steps"] == 0
    alone = model("pretrained").fit(own, task)
    np.testing.assert_array_equal(fitted.predict().values, alone.predict().values)

"""What every built-in model, and every kind of entrant, must do."""

import copy
from dataclasses import dataclass, field, replace

import numpy as np
import pytest

from epiarena import LEVELS, CannotForecast, EpiarenaError, Task, backtest, model
from tests.support import MODELS, ROOT, corrupted_after, panel_of, released_late


@dataclass(frozen=True)
class Entrant:
    name: str
    family: str
    options: dict = field(default_factory=dict)


# One of each kind beyond the built-in models. Each makes about 40 fits, so choose cheap options.
ENTRANTS = [
    Entrant(
        "statsmodels:SARIMAX", "statistical", {"order": (0, 1, 1), "seasonal_order": (0, 0, 0, 0)}
    ),
    Entrant("statsforecast:AutoETS", "statistical"),
    Entrant("chronos:amazon/chronos-bolt-small", "foundation"),
    Entrant("tuned:arx", "statistical", {"budget": 2, "validation_origins": 3}),
    Entrant(f"program:{ROOT}/examples/program/recent.toml", "baseline"),
    Entrant(f"chap:{ROOT}/tests/entrants/programs/walk", "statistical"),
]
EVERY = {name: Entrant(name, listed.family) for name, listed in MODELS.items()}
EVERY |= {entrant.name: entrant for entrant in ENTRANTS}
TASK = Task(["cases", "deaths"], horizon=9, seed=3, paths=200)
WAVE = np.round(200 + 150 * np.sin(np.arange(100) / 15))
AWKWARD = {
    "zero": np.zeros(100),
    "constant": np.full(100, 40.0),
    "gappy": np.where((np.arange(100) % 5 == 0) | (np.arange(100) > 96), np.nan, WAVE),
    "corrected": np.where(np.arange(100) == 98, -5000, WAVE),
}


def made(name):
    return model(name, **EVERY[name].options)


def with_a_year_before(name, panel):
    """Only climatology needs one. It repeats the first date."""
    if name != "climatology":
        return panel
    added = panel.calendar.year
    return panel._mapped(
        lambda values: np.concatenate(
            [np.nan_to_num(values[..., :1]).repeat(added, -1), values], -1
        ),
        dates=panel.calendar.shift(panel.dates[0], np.arange(-added, len(panel))),
    )


every_model = pytest.mark.parametrize("name", EVERY)


@pytest.fixture(scope="module")
def panel(simulated):
    return simulated.select(["Coast", "Plains"]).until("2030-06-15")


def assert_sound(forecast, history, task):
    shape = (len(history.locations), len(task.targets), task.horizon, len(LEVELS))
    assert forecast.values.shape == shape
    assert forecast.origin == history.dates[-1]
    assert list(forecast.dates) == list(history.future_dates(task.horizon))
    for row, location in enumerate(history.locations):
        for column, target in enumerate(task.targets):
            values = forecast.values[row, column]
            if reason := forecast.failures.get((location, target)):
                assert np.isnan(values).all()
                assert "Error:" not in reason, "a crash is not a clear refusal"
                assert "NaN" not in reason
            else:
                assert np.isfinite(values).all()
                assert (values >= 0).all()
                assert (np.diff(values, axis=-1) >= 0).all()
                if task.paths:
                    assert_paths_agree(forecast.paths[row, column], values, task)


def assert_paths_agree(paths, quantiles, task):
    """Of counts. A model's own paths are a sample, so their shares are out by chance."""
    assert paths.shape == (task.horizon, task.paths)
    assert (paths == np.abs(np.rint(paths))).all()
    paths, quantiles = paths[..., None], quantiles[:, None]
    assert (np.mean(paths < quantiles - 1, axis=1) < LEVELS + 0.15).all()
    assert (np.mean(paths <= quantiles + 1, axis=1) > LEVELS - 0.15).all()


@every_model
def test_forecast_is_sound_repeatable_and_blind_to_the_future(name, panel):
    forecaster, origin, panel = made(name), "2030-05-25", with_a_year_before(name, panel)
    history = panel.until(origin)
    before = (history.fingerprint(), copy.deepcopy(forecaster))
    fitted = forecaster.fit(history, TASK)
    forecast = fitted.predict()

    assert forecaster.family == EVERY[name].family
    assert not forecast.failures
    assert_sound(forecast, history, TASK)
    assert (forecast.values[..., -1] > forecast.values[..., 0]).all()
    assert (history.fingerprint(), forecaster) == before

    # A second fit, through the evaluator, on data whose future is nonsense.
    again = backtest(corrupted_after(panel, origin), {name: forecaster}, TASK, [origin])
    np.testing.assert_allclose(again.entries[name].values[0], forecast.values, rtol=1e-9)
    np.testing.assert_array_equal(again.entries[name].paths[0], forecast.paths)

    later = fitted.predict(panel)
    assert not later.failures
    assert_sound(later, panel, TASK)
    with pytest.raises(EpiarenaError, match="has seen past"):
        fitted.predict(panel.until("2030-05-01"))


@every_model
def test_awkward_series_get_a_forecast_or_a_clear_refusal(name):
    rows = np.stack(list(AWKWARD.values()))
    history = with_a_year_before(name, panel_of(cases=rows, deaths=np.round(rows / 20)))
    forecast = made(name).fit(history, TASK).predict()
    assert_sound(forecast, history, TASK)
    assert not [key for key in forecast.failures if key[0] in "CD"]
    assert not (forecast.median[0] > 5).any()


@every_model
@pytest.mark.parametrize(("period", "length"), [(1, 2), (1, 16), (7, 3), (7, 60)])
def test_short_and_weekly_series_get_a_forecast_or_a_clear_refusal(name, period, length):
    history = panel_of(period, cases=WAVE[:length], deaths=WAVE[:length] // 20)
    task = replace(TASK, horizon=4)
    try:
        forecast = made(name).fit(history, task).predict()
    except CannotForecast as refusal:
        assert length < 60
        assert len(str(refusal).split()) > 5
    else:
        assert_sound(forecast, history, task)


def forecast_of(name, history, horizon):
    task, history = Task(["y"], horizon), with_a_year_before(name, history)
    forecast = made(name).fit(history, task).predict()
    assert not forecast.failures
    assert_sound(forecast, history, task)
    return forecast


@every_model
def test_ended_rare_and_absent_diseases_stay_so(name):
    ended = [*[0] * 58, 1, 4, 11, 28, 65, 115, 150, 125, 78, 44, 22, 11, 5, 2, 1, *[0] * 7]
    rare = np.isin(np.arange(80), [2, 19, 24, 31, 33, 45, 46, 58, 70])
    over, seldom, never = (forecast_of(name, panel_of(y=y), 14) for y in (ended, rare, [0] * 80))
    assert seldom.median.max() <= 1
    assert seldom.quantiles([0.975]).max() <= 4
    assert never.quantiles([0.975]).max() <= 3
    if "chronos-bolt" in name and over.median.mean() >= 1:
        pytest.xfail("The network expects the wave again, as docs/foundation-models.md says.")
    assert over.median.mean() < 1


@every_model
def test_a_rates_forecast_does_not_depend_on_its_unit(name):
    rates = (WAVE[:56] + np.random.default_rng(0).normal(0, 8, 56)) / 7000
    small, large = (
        forecast_of(name, panel_of(7, y=rates * unit, measures={"y": "rate"}), 2)
        for unit in (1, 1000)
    )
    np.testing.assert_allclose(large.values, 1000 * small.values, rtol=1e-6, atol=1e-9)
    # Counting noise alone would put the upper end near 1.
    assert small.quantiles([0.975]).max() < 5 * rates.max()


@every_model
def test_a_percent_stays_within_its_bounds(name):
    rising = np.minimum(3 * 1.066 ** np.arange(56), 99.5)
    forecast = forecast_of(name, panel_of(7, y=rising, measures={"y": "percent"}), 4)
    assert forecast.values.max() <= 100


@every_model
def test_months_are_forecast_by_their_first_days(name):
    y = np.random.default_rng(0).poisson(500 + 100 * np.sin(np.arange(38) * np.pi / 6))
    forecast = forecast_of(name, panel_of(30, 1e8, y=y), 3)
    assert list(forecast.dates.strftime("%Y-%m-%d")) == ["2024-03-01", "2024-04-01", "2024-05-01"]
    # A paper's one curve cannot follow three yearly waves.
    assert name.endswith("-paper") or 250 < forecast.median[0, 0, 0] < 1000


@every_model
def test_later_versions_of_the_data_change_no_forecast(name):
    panel = released_late(WAVE[None, :62].astype(int), [0.5, 0.8, 0.95], period=7)
    origin, task = panel.dates[55], Task(["y"], 2)
    first, second = (
        backtest(data, {name: made(name)}, task, [origin])
        for data in (panel, corrupted_after(panel, origin))
    )
    assert first.failures.empty
    assert set(first.adjustments["reason"]) == {"nowcast"}
    np.testing.assert_array_equal(first.entries[name].values, second.entries[name].values)


@pytest.mark.parametrize(
    "name", ["pretrained", "pooled-arx", "boosting", "forest", "lstm", "seq2seq", "ensemble"]
)
def test_related_data_are_learned_from_and_cut_at_the_origin(name):
    rng = np.random.default_rng(0)
    # A drop every fifth week, which only the related series have had time to show.
    pattern = np.where(np.arange(90) % 5, 1.0, 0.4)
    own = panel_of(7, start="2022-05-21", y=rng.poisson(300 * pattern[72:], (2, 18)))
    other = panel_of(7, z=rng.poisson(500 * pattern, (6, 90)) / 1e3, measures={"z": "rate"})
    panel, origin, task = replace(own, related=(other,)), own.dates[13], Task(["y"], 2)
    alone, helped, corrupted = (
        backtest(data, {name: made(name)}, task, [origin]).entries[name].values
        for data in (own, panel, corrupted_after(panel, origin))
    )
    assert np.isfinite(helped).all()
    assert not np.allclose(alone, helped)
    np.testing.assert_array_equal(helped, corrupted)


@pytest.mark.parametrize("name", ["pretrained", "ensemble"])
@pytest.mark.parametrize("period", [1, 7, 30])
def test_three_observations_are_enough(name, period):
    forecast = forecast_of(name, panel_of(period, y=[40, 44, 42]), 2)
    lower, upper = forecast.quantiles([0.025, 0.975])[0, 0, 0]
    assert 0 <= lower < 42 < upper < 1000
    with pytest.raises(CannotForecast, match="needs 3 observed"):
        made(name).fit(panel_of(period, y=[40, 44]), Task(["y"], 2))

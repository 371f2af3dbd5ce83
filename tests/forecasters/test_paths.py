"""A model's own paths stay whole, and the copula's agree with the quantiles and the past."""

import inspect
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epiarena as ea
from epiarena.forecasters.copula import Copula
from tests.support import panel_of

RNG = np.random.default_rng(0)
WEEKLY = panel_of(7, y=RNG.poisson(500, (3, 40)))
TASK = ea.Task("y", 4, paths=400)
OWN_LEVELS = (0.001, 0.1, 0.5, 0.9, 0.999)
IMPORTS = """
from dataclasses import dataclass
import numpy as np
from scipy import stats
import epiarena as ea
"""


def walks(places, count):
    steps = np.random.default_rng(1).normal(0, 60, (places, 1, 4, count))
    return np.rint(1000 + steps.cumsum(axis=2))


@dataclass(frozen=True)
class Simulator(ea.Forecaster):
    count: int = 400

    def fit(self, history, task):
        return Made(
            ea.Forecast.after(history, "y", paths=walks(len(history.locations), self.count))
        )


@dataclass(frozen=True)
class Made(ea.Fitted):
    forecast: ea.Forecast

    def predict(self, history=None):
        return self.forecast


@dataclass(frozen=True)
class FewLevels(ea.LocalForecaster):
    def project(self, history, task, estimate):
        values = np.broadcast_to(stats.norm(500, 80).ppf(OWN_LEVELS), (1, 1, task.horizon, 5))
        return ea.Forecast.after(history, task.targets, values, levels=OWN_LEVELS)


@dataclass(frozen=True)
class EachAlone(ea.LocalForecaster):
    def project(self, history, task, estimate):
        steps = np.random.default_rng(task.seed).normal(0, 60, (1, 1, task.horizon, 400))
        return ea.Forecast.after(history, task.targets, paths=np.rint(1000 + steps.cumsum(axis=2)))


def entry(model, panel=WEEKLY, task=TASK):
    result = ea.backtest(panel, {"m": model}, task, panel.dates[-1:])
    assert result.failures.empty
    return result.entries["m"]


def as_set(paths):
    return {tuple(path) for path in paths.reshape(-1, paths.shape[-1]).T}


def test_a_models_own_paths_come_through_unchanged_and_give_its_quantiles():
    own = entry(Simulator())
    np.testing.assert_array_equal(own.paths[0], walks(3, 400))
    np.testing.assert_allclose(own.values[0, ..., 11], np.median(walks(3, 400), axis=-1))


@pytest.mark.parametrize("count", [150, 1000])
def test_more_or_fewer_are_whole_paths_of_the_model(count):
    paths = entry(ea.model(Simulator(count), reporting=False)).paths[0]
    assert paths.shape[-1] == 400
    assert as_set(paths) <= as_set(walks(3, count))
    assert len(as_set(paths)) == min(count, 400)


def test_levels_of_a_models_own_are_kept_and_filled_in_as_its_distribution_has_them():
    result = ea.backtest(WEEKLY, {"m": FewLevels()}, TASK, WEEKLY.dates[-1:])
    normal, kept = stats.norm(500, 80), result.own_quantiles
    assert tuple(kept["quantile"].unique()) == OWN_LEVELS
    np.testing.assert_allclose(kept["value"], normal.ppf(kept["quantile"]))
    np.testing.assert_allclose(result.quantiles("m", "y")[0, 0, 0], normal.ppf(ea.LEVELS))
    assert stats.kstest(result.paths["m"][0, 0, 0, 0], normal.cdf).statistic < 0.01
    both = entry(ea.model("ensemble", members=[FewLevels()]))
    np.testing.assert_allclose(both.values, result.entries["m"].values)


def test_asking_for_paths_changes_no_quantile():
    model = ea.model("ensemble", members=["naive", "arx", Simulator()])
    without = entry(model, task=replace(TASK, paths=0))
    assert without.paths is None
    np.testing.assert_array_equal(entry(model).values, without.values)


def correlated_walks(between_places, noise, shape=(12, 120)):
    rng = np.random.default_rng(2)
    own, shared = rng.normal(size=shape), rng.normal(size=shape[1])
    steps = np.sqrt(1 - between_places) * own + np.sqrt(between_places) * shared
    return (30 + 0.1 * steps.cumsum(axis=1) + noise * rng.normal(size=shape)) ** 4


def correlations(values, horizon=4):
    copula = Copula.of([values], WEEKLY.calendar, horizon)
    scores = copula.draw(4000, np.random.default_rng(0))
    np.testing.assert_allclose(scores.std(axis=-1), 1, atol=0.05)
    places = np.corrcoef(scores[:, 0])[np.triu_indices(len(values), 1)]
    return np.corrcoef(scores[0]), places.mean()


@pytest.mark.parametrize("between_places", [0.0, 0.4, 0.9])
def test_the_copula_finds_how_errors_go_together(between_places):
    dates, places = correlations(correlated_walks(between_places, noise=0))
    assert places == pytest.approx(between_places, abs=0.1)
    # A random walk's errors after h and k steps correlate by sqrt(h / k).
    np.testing.assert_allclose(dates[0], np.sqrt(1 / np.arange(1, 5)), atol=0.1)


def test_noise_that_passes_with_its_date_does_not_link_the_dates():
    dates, _ = correlations(correlated_walks(0, noise=3))
    assert np.abs(dates[0, 1:]).max() < 0.15


@pytest.mark.parametrize("values", [np.ones((5, 2)), np.zeros((5, 60)), np.full((5, 60), np.nan)])
def test_with_no_errors_to_go_by_it_is_a_noisy_walk_with_places_somewhat_alike(values):
    dates, places = correlations(values)
    assert places == pytest.approx(0.3, abs=0.04)
    assert dates[0, 1] == pytest.approx(1 / np.sqrt(1.2 * 2.2), abs=0.04)


def test_paths_drawn_for_each_place_alone_stay_whole_and_are_paired_as_the_places_err():
    panel = panel_of(7, y=np.rint(correlated_walks(0.9, noise=0, shape=(4, 120))))
    model = ea.model(EachAlone(), reporting=False)
    joined, alone = entry(model, panel).paths[0], entry(model, panel.select(["B"])).paths[0]
    assert as_set(joined[1]) == as_set(alone[0])
    assert np.corrcoef(joined.sum(axis=(1, 2)))[0, 1] > 0.7


@pytest.mark.parametrize("model", [ea.model("weekday-mean"), Simulator()], ids=["copula", "own"])
def test_paths_keep_the_weekdays(model):
    pattern = np.tile([1.4, 1.2, 1.2, 1.1, 1.1, 0.6, 0.4], 10)
    panel = panel_of(y=np.random.default_rng(0).poisson(1000 * pattern[:67], (2, 67)))
    means = entry(model, panel).paths[0, :, 0].mean(axis=-1)
    np.testing.assert_allclose(means, np.tile([1100, 600, 400, 1400], (2, 1)), rtol=0.1)


def test_paths_of_a_percent_keep_its_bounds_and_its_fractions():
    values = np.minimum(90 + RNG.normal(0, 6, 50), 100)
    paths = entry(ea.model("naive"), panel_of(7, y=values, measures={"y": "percent"})).paths
    assert paths.max() == 100
    assert np.mean(paths == np.rint(paths)) < 0.5


def test_noise_that_the_layer_adds_reaches_a_models_own_paths():
    class Sure(ea.LocalForecaster):
        def project(self, history, task, estimate):
            return ea.Forecast.after(history, "y", paths=np.full((1, 1, 4, 400), 500))

    paths = entry(Sure()).paths[0, 0, 0]
    np.testing.assert_allclose(paths.std(axis=-1), np.sqrt(500), rtol=0.05)
    assert abs(np.corrcoef(paths)[0, 1]) < 0.2


def test_too_many_paths_are_refused_before_any_fit():
    with pytest.raises(ea.EpiarenaError, match="Ask for at most 8,333,333 paths"):
        ea.backtest(WEEKLY, {"m": Simulator()}, replace(TASK, paths=10**7), WEEKLY.dates[-1:])
    with pytest.raises(ea.EpiarenaError, match="Give a whole number"):
        ea.Task("y", 4, paths=-1)


def test_paths_and_levels_survive_workers_checkpoints_and_the_run_folder(tracking_uri):
    table = WEEKLY.to_frame().rename(columns={"value": "y"}).drop(columns="series")
    # In a file of their own, as a user's are: a fingerprint reads all that a class's file imports.
    sources = map(inspect.getsource, (walks, Simulator, Made, FewLevels))
    Path("mine.py").write_text("\n".join([IMPORTS, f"{OWN_LEVELS = }", *sources]))
    models = {"own": "mine.py:Simulator", "few": "mine.py:FewLevels", "naive": "naive"}
    options = {"models": models, "paths": 400, "origins": 2, "horizon": 4, "out": "run"}
    first = ea.compare(table, "y", tracking_uri=tracking_uri, **options)
    again = ea.compare(table, "y", tracking_uri=tracking_uri, **options)
    assert again.manifest["reused"] == 8
    for other in (again, ea.open_run("run")):
        pd.testing.assert_frame_equal(other.backtest.own_quantiles, first.backtest.own_quantiles)
        for name in models:
            np.testing.assert_array_equal(other.backtest.paths[name], first.backtest.paths[name])
    saved = pd.read_parquet("run/paths.parquet")
    assert " ".join(saved.columns) == "model location target origin date horizon path value"
    own = saved[saved["model"] == "own"]["value"].to_numpy()
    np.testing.assert_array_equal(own.reshape(2, 3, 1, 4, 400)[1], walks(3, 400))

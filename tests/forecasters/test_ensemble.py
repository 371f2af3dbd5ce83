from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
from scipy.stats import norm

from epiarena import LEVELS, CannotForecast, LocalForecaster, Task, backtest, model, score
from epiarena.forecasters.ensemble import Ensemble, weighted_median
from epiarena.ml.hybrid import Hybrid
from tests.support import corrupted_after, panel_of

TASK = Task(["cases"], 3)
NOISY = panel_of(7, cases=np.random.default_rng(0).normal(1000, 50, (16, 60)))


@dataclass(frozen=True)
class Normal(LocalForecaster):
    mean: float
    sd: float = 50.0
    fits: ClassVar[list] = []

    def project(self, history, task, estimate):
        if self.mean < 0:
            raise CannotForecast("It declines.")
        self.fits.append((self.mean, history.locations, history.dates[-1]))
        return {"cases": np.tile(norm.ppf(LEVELS, self.mean, self.sd), (task.horizon, 1))}


@dataclass(frozen=True)
class Overshooting(LocalForecaster):
    """It expects last week's change to come again."""

    def project(self, history, task, estimate):
        before, last = history["cases"][0, -2:]
        points = last * (last / before) ** np.arange(1, task.horizon + 1)
        return {"cases": points[:, None] * np.exp(norm.ppf(LEVELS, 0, 0.1))}


def members(*means):
    return {str(mean): Normal(mean) for mean in means}


@pytest.mark.parametrize("count", [1, 2, 3, 6])
def test_equal_weights_give_numpys_median(count):
    values = np.random.default_rng(count).random((count, 200))
    values[1:][values[1:] < 0.3] = np.nan
    np.testing.assert_allclose(weighted_median(values, np.ones(count)), np.nanmedian(values, 0))


def test_members_are_fitted_once_however_many_models_use_them():
    Normal.fits.clear()
    models = members(900, 1000) | {
        "plain": Ensemble(members(900, 1000, 1500)),
        "weighted": Ensemble(members(900, 1500), weights="skill"),
    }
    result = backtest(NOISY, models, TASK, NOISY.dates[30:34])
    assert len(Normal.fits) == len(set(Normal.fits))
    assert list(result.entries) == list(models)
    np.testing.assert_allclose(result.entries["plain"].values, result.entries["1000"].values)


def test_a_failed_member_is_passed_over_but_a_failed_majority_is_a_failure():
    forecast = Ensemble(members(-1, 900, 1100)).fit(NOISY, TASK).predict()
    np.testing.assert_allclose(forecast.median, 1000)
    failures = Ensemble(members(-1, -2, 900)).fit(NOISY, TASK).predict().failures
    assert "(-1, -2)" in failures["A", "cases"]


def test_skill_weights_move_to_the_member_that_has_been_right():
    lineup = members(1000, 1400, 1500)
    assert Ensemble(lineup).fit(NOISY, TASK).predict().median == pytest.approx(1400)
    assert (Ensemble(lineup, weights="skill").fit(NOISY, TASK).predict().median < 1030).all()


def test_recalibration_mends_intervals_that_were_too_narrow():
    narrow = Normal(1000, sd=25)
    models = {"narrow": narrow, "mended": Ensemble({"narrow": narrow}, recalibrate=True)}
    result = backtest(NOISY, models, TASK, NOISY.dates[30:56:3])
    cover = score(result, reference="narrow").leaderboard.set_index("model")["coverage_95"]
    assert cover["narrow"] < 0.72
    assert 0.88 < cover["mended"] < 0.98


def test_the_hybrid_learns_to_damp_a_model_that_overshoots():
    models = {"raw": Overshooting(), "hybrid": Hybrid({"raw": Overshooting()}, penalty=1e-4)}
    result = backtest(NOISY, models, TASK, NOISY.dates[30:56:3])
    board = score(result, reference="raw").leaderboard.set_index("model")
    assert board.at["hybrid", "relative_mae"] < 0.5


def test_an_error_counts_only_once_its_date_has_passed():
    """The earlier origins' forecasts reach past this one, into data that are then corrupted."""
    learner = model("ensemble", members=["naive", "arx"], weights="skill", recalibrate=True)
    panel, origins = NOISY.select(["A", "B"]), NOISY.dates[38:41]
    runs = [
        backtest(data, {"learner": learner}, TASK, origins).entries["learner"].values
        for data in (panel, corrupted_after(panel, origins[1]))
    ]
    np.testing.assert_array_equal(runs[0][:2], runs[1][:2])
    assert not np.allclose(runs[0][2], runs[1][2])
    alone = learner.fit(panel.until(origins[1]), TASK).predict()
    np.testing.assert_allclose(alone.values, runs[0][1])


def test_the_mean_is_of_square_roots_and_a_learner_earns_its_weight():
    pair = members(400, 1600)
    assert Ensemble(pair, average="mean").fit(NOISY, TASK).predict().median == pytest.approx(900)
    # Sixty weeks earn it a third of its weight, and so a quarter of the whole.
    warming = Ensemble(pair, average="mean", warm_up={"1600": 120})
    assert warming.fit(NOISY, TASK).predict().median == pytest.approx((0.75 * 20 + 10) ** 2)


def test_a_check_a_horizon_earlier_lowers_a_poor_members_weight():
    Normal.fits.clear()
    checked = Ensemble(members(1000, 1600), average="mean", checks=1)
    assert (checked.fit(NOISY, TASK).predict().median < 1100).all()
    assert {date for *_, date in Normal.fits} == set(NOISY.dates[[-5, -1]])


def test_a_weight_for_a_former_member_brings_it_back():
    assert "boosting" not in model("ensemble").members
    assert "boosting" in model("ensemble", weights={"boosting": 2}).members


def combined(ensemble):
    forecast = ensemble.fit(NOISY, Task(["cases"], 1, as_reported=True)).predict()
    return forecast.median[0, 0]


def test_a_guarded_member_counts_for_at_most_twice_the_rest():
    for mean, counted in ((90_000, 2001), (1500, 1500), (300, 300)):
        ensemble = Ensemble(members(1000, mean), average="mean", guarded=(str(mean),))
        assert combined(ensemble) == pytest.approx(np.mean(np.sqrt([1000, counted])) ** 2, abs=1)


def test_only_counts_are_rounded():
    ensemble, task = Ensemble(members(1000.3), whole=True), Task(["cases"], 1)
    assert combined(ensemble) == pytest.approx(1000.3)
    counts = panel_of(7, cases=NOISY["cases"].round())
    assert ensemble.fit(counts, task).predict().median[0, 0, 0] == 1000

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest

import epiarena as ea
from epiarena.evaluation.backtest import backtest
from epiarena.forecasters.adapters.pooled import PooledForecaster
from epiarena.forecasters.forecast import NORMAL_SCORES
from epiarena.forecasters.tuning import Candidate, Tuned, last_review, validation_positions

TASK = ea.Task(["cases"], 2)
FITS = []


@dataclass(frozen=True)
class Scaled(PooledForecaster):
    """The last value times a factor, so the best factor is the data's growth."""

    factor: float = 1.0
    reporting = False

    def learn(self, history, task):
        FITS.append((self.factor, len(history)))
        if self.factor < 0:
            raise ValueError("negative")

    def project(self, history, task, learned):
        middle = history["cases"][:, -1:] * self.factor ** np.arange(1, task.horizon + 1)
        return middle[..., None] * (1 + 0.01 * NORMAL_SCORES)


def among(*factors):
    return Tuned(tuple(Candidate({"factor": own}, Scaled(own)) for own in factors))


def panel_of(*places):
    dates = pd.date_range("2020-01-05", periods=len(places[0]), freq="7D")
    frames = [
        pd.DataFrame({"date": dates, "location": f"place {at}", "cases": np.round(values)})
        for at, values in enumerate(places)
    ]
    return ea.Panel.from_frame(pd.concat(frames))


def growing(factor, size=1000, length=80):
    return size * factor ** np.arange(length)


def choice(model, panel):
    return model.fit(panel, TASK).parameters[""]


def test_it_finds_the_planted_option_and_forecasts_with_it():
    panel = panel_of(growing(1.05), growing(1.05, 200))
    fitted = among(1.0, 0.95, 1.05, 1.1).fit(panel, TASK)
    assert fitted.parameters[""]["tuned.factor"] == 1.05
    expected = Scaled(1.05).fit(panel, TASK).predict()
    np.testing.assert_array_equal(fitted.predict().values, expected.values)


def test_one_large_place_does_not_decide():
    small = [growing(1.05, 100)] * 3
    assert choice(among(1.0, 0.95, 1.05), panel_of(growing(0.95, 1e9), *small))["tuned.factor"] > 1


def test_the_default_stays_against_a_slight_gain():
    panel = panel_of(growing(1.05))
    assert choice(among(1.0, 1.0003), panel)["tuning.candidate"] == 0
    assert choice(among(1.0, 1.01), panel)["tuning.candidate"] == 1


def test_the_default_stays_against_a_gain_that_is_within_its_noise():
    def losses(*values):
        return {"here": {f"cases.{at}": value for at, value in enumerate(values)}}

    model, default = among(1.0, 1.1), losses(1, 1, 1, 1)
    assert model.chosen([default, losses(0.2, 1.6, 0.3, 1.5)]).record["tuning.candidate"] == 0
    steady = model.chosen([default, losses(0.9, 0.9, 0.9, 0.9)]).record
    assert steady["tuning.gain"] == pytest.approx(0.1 / 0.95)
    # Leaving out a forecast does not help a candidate.
    assert model.chosen([default, losses(0.9, 0.9, 0.9)]).record["tuning.candidate"] == 0


def test_a_candidate_that_fails_is_passed_over():
    panel, model = panel_of(growing(1.05)), among(1.0, -1.0, 1.05)
    result = backtest(panel, {"tuned": model}, TASK, panel.dates[-1:])
    recorded = dict(zip(result.parameters["parameter"], result.parameters["value"], strict=True))
    assert recorded == choice(model, panel)
    assert (recorded["tuned.factor"], recorded["tuning.candidates_scored"]) == (1.05, 2)
    assert result.failures.empty


def test_a_history_too_short_to_judge_by_keeps_the_default():
    found = choice(among(1.0, 1.05), panel_of(growing(1.05, length=8)))
    assert (found["tuned.factor"], found["tuning.candidates_scored"]) == (1.0, 0)


def test_a_forecast_depends_on_neither_later_data_nor_other_origins():
    before = growing(1.05, length=60)
    panel = panel_of(np.append(before, growing(0.95, before[-1], 60)))
    models, origin = {"tuned": among(1.0, 0.95, 1.05)}, panel.dates[59]
    result = backtest(panel, models, TASK, panel.dates[[50, 59, 119]])
    alone = models["tuned"].fit(panel_of(before), TASK).predict()
    assert alone.origin == origin
    np.testing.assert_array_equal(result.entries["tuned"].values[1], alone.values)
    chosen = result.parameters.query("parameter == 'tuned.factor'")["value"]
    assert chosen.tolist() == [1.05, 1.05, 0.95]


def test_origins_and_models_share_the_fits_of_candidates():
    panel = panel_of(growing(1.05, length=74))
    origins = panel.dates[-6:]
    assert len({last_review(panel, origin) for origin in origins}) == 1
    FITS.clear()
    backtest(panel, {"one": among(1.0, 0.95, 1.05), "two": among(1.0, 0.95)}, TASK, origins)
    trials = [factor for factor, length in FITS if length < len(panel) - 5]
    assert sorted(trials) == [0.95, 1.0, 1.05]
    assert len(FITS) == len(trials) + 2 * len(origins)


def test_a_tuned_model_can_be_a_member_of_an_ensemble():
    panel, member = panel_of(growing(1.05)), among(1.0, 1.05)
    ensemble = replace(ea.model("ensemble", members=["naive"], checks=1), members={"m": member})
    result = backtest(panel, {"ensemble": ensemble}, TASK, panel.dates[-1:])
    direct = ensemble.fit(panel, TASK).predict()
    np.testing.assert_array_equal(result.entries["ensemble"].values[0], direct.values)
    assert result.parameters.set_index("parameter")["value"]["m.tuned.factor"] == 1.05


def test_a_choice_is_never_older_than_a_fifth_of_the_history_or_104_dates():
    panel = panel_of(np.ones(900))
    for length in range(20, 900, 7):
        age = length - 1 - panel.dates.get_loc(last_review(panel, panel.dates[length - 1]))
        assert 0 <= age <= min(length / 5, 103)


@pytest.mark.parametrize(("length", "horizon"), [(12, 4), (40, 28), (300, 4), (2000, 14)])
def test_every_validation_origin_has_an_outcome(length, horizon):
    positions = validation_positions(length, horizon, 8)
    assert 3 <= len(positions) <= 8
    assert length * 2 / 3 - 1 <= positions[0] < positions[-1] < length - 1

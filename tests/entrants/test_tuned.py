from collections import Counter
from itertools import islice
from pathlib import Path

import pandas as pd
import pytest

import epiarena as ea
from epiarena.entrants.prefixes import is_installed
from epiarena.entrants.tuned import spread_out
from epiarena.errors import EpiarenaError
from epiarena.experiments.compare import file_contest
from epiarena.experiments.config import Experiment
from epiarena.experiments.lineup import line_up
from epiarena.forecasters.tuning import TUNING
from epiarena.storage.mlflow.tracking import backtest_record
from tests.support import MODELS

MINE = """
from dataclasses import dataclass

import numpy as np

import epiarena as ea


@dataclass(frozen=True)
class Model(ea.SeriesForecaster):
    rule: str = "first"
    factor: float = 1.0

    def forecast(self, values, horizon):
        return np.full(horizon, self.factor * values[0 if self.rule == "first" else -1])
"""
PEERS = ["statsforecast:AutoETS", "statsforecast:WindowAverage", "statsmodels:ARIMA"]


def models_of(tuned):
    return [candidate.model for candidate in tuned.candidates]


def lined_up(home=Path(), **keys):
    return line_up(Experiment.model_validate({"name": "test", **keys}), home)


@pytest.mark.parametrize("name", [*MODELS, *PEERS])
def test_every_model_has_the_same_budget_or_says_why_not(name):
    if name in PEERS and not is_installed(name):
        pytest.skip("The peer is not installed.")
    if name in MODELS and MODELS[name].family == "baseline":
        with pytest.raises(EpiarenaError, match="a baseline is a fixed rule"):
            ea.model(f"tuned:{name}")
        return
    tuned, plain = ea.model(f"tuned:{name}"), ea.model(name)
    assert (tuned.default, tuned.family) == (plain, plain.family)
    # The one option of the pretrained network has three values.
    assert len(tuned.candidates) == (3 if name == "pretrained" else TUNING.candidates)


def test_a_larger_budget_adds_distinct_candidates():
    usual, more = models_of(ea.model("tuned:arima")), models_of(ea.model("tuned:arima", budget=20))
    assert more[: len(usual)] == usual
    assert len(set(more)) == 20


def test_a_given_option_is_fixed_for_every_candidate():
    tuned = ea.model("tuned:arima", transform="log", reporting=False)
    assert {(own.transform, own.enabled) for own in models_of(tuned)} == {("log", False)}
    assert len(tuned.candidates) == TUNING.candidates


def test_a_space_reaches_into_tables_and_keeps_the_rest_of_them():
    space = {"calibration": {"damping": [0.1, 0.3]}}
    tuned = ea.model("tuned:sir", calibration={"window": 100}, space=space)
    found = {(own.calibration.window, own.calibration.damping) for own in models_of(tuned)}
    assert found == {(100, None), (100, 0.1), (100, 0.3)}


def test_a_regressor_is_tuned_by_its_own_parameters():
    tuned = ea.model("tuned:sklearn.linear_model:Ridge", space={"alpha": [1.0, 10.0]})
    assert [own.estimator.alpha for own in models_of(tuned)] == [1.0, 10.0]


@pytest.mark.parametrize("options", [2, 9])
def test_a_few_points_of_a_large_grid_use_its_values_evenly(options):
    grid = {f"option{at}": [1, 2, 3] for at in range(options)}
    points = list(islice(spread_out(grid), 6))
    assert points == list(islice(spread_out(grid), 6))
    for option in grid:
        uses = Counter(point[option] for point in points)
        assert len(uses) == 3
        assert max(uses.values()) <= 3


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("tuned:", {}, "does not name a model"),
        ("tuned:tuned:arima", {}, "does not name a model"),
        ("tuned:arma", {}, "Unknown model 'arma'"),
        ("tuned:arima", {"budget": 1}, "'budget' is 1"),
        ("tuned:arima", {"validation_origins": 2}, "'validation_origins' is 2"),
        ("tuned:arima", {"space": "large"}, "Give a table of options"),
        ("tuned:arima", {"space": {"window": 52}}, "List the values"),
        ("tuned:arima", {"space": {"windw": [52]}}, "unknown key 'windw'"),
        ("tuned:arima", {"space": {"window": [2]}}, "cannot try .*window is 2"),
        ("tuned:arima", {"space": {"window": [140]}}, "nothing to choose between"),
        ("tuned:pooled-arx", {"penalty": 1}, "nothing to choose between"),
        ("tuned:sklearn.linear_model:Ridge", {}, "has no search space"),
    ],
)
def test_bad_input_is_refused(name, options, message):
    with pytest.raises(EpiarenaError, match=message):
        ea.model(name, **options)


def test_a_disease_reaches_every_candidate():
    lineup = lined_up(models=["seir", "tuned:seir"], disease={"name": "measles"})
    given = lineup.models["seir"].parameters
    assert given
    assert all(own.parameters == given for own in models_of(lineup.models["tuned:seir"]))
    lineup = lined_up(models=["tuned:seir"], disease={"latent_days": 9})
    assert {own.parameters["latent_days"] for own in models_of(lineup.models["tuned:seir"])} == {9}


def test_a_users_class_is_found_beside_the_experiment_and_its_choice_is_recorded(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    name, options = "tuned:mine.py:Model", {"space": {"rule": ["last"]}, "factor": 1.01}
    tuned = lined_up(tmp_path, models=[name], options={name: options}).models["tuned:Model"]
    panel = ea.load_dataset("simulated")
    fitted = tuned.fit(panel.select(panel.locations[:1]), ea.Task(["cases"], 7))
    assert fitted.parameters[""]["tuned.rule=last"] == 1
    assert {own.factor for own in models_of(tuned)} == {1.01}


def test_a_run_records_and_logs_the_choice_and_a_rerun_fits_nothing(tmp_path):
    (tmp_path / "mine.py").write_text(MINE)
    dates = pd.date_range("2020-01-05", periods=70, freq="7D")
    table = pd.DataFrame({"date": dates, "cases": range(800, 100, -10)})
    tuned = ea.model(f"tuned:{tmp_path}/mine.py:Model", space={"rule": ["last"], "factor": [1.02]})

    contest = file_contest("compare", table, None, {"mine": tuned}, {"origins": 2})

    def compared():
        return contest.do(tmp_path / "run", contest.manifest(), 1, None)

    run = compared()
    rows = pd.read_csv(run.folder / "parameters.csv").query("parameter == 'tuned.factor'")
    assert rows["value"].tolist() == [1.02, 1.02]
    record = backtest_record(run.folder, contest.manifest(), run.backtest, run.scores)
    logged = next(own for own in record.children if own.parameters["model"] == "mine").parameters
    assert (logged["tuned.rule"], logged["tuned.factor"]) == ("last", "1.02")
    assert compared().manifest["reused"] == len(list((run.folder / ".checkpoints").iterdir())) > 4

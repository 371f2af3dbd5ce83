import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epiarena
from epiarena import EpiarenaError
from epiarena.entrants.catalogue import experiments
from epiarena.experiments import lineup, panels
from epiarena.experiments.config import Experiment, load_experiment
from epiarena.experiments.cycle import rebuild
from tests.support import corrupted_after

EXPERIMENT = """
targets = ["cases", "deaths"]
models = ["naive", "seird", "arx", "small", "lstm"]

[data]
dataset = "simulated"
locations = ["Coast", "Lakes"]

[backtest]
horizon = 7
first_origin = 2030-05-04
origins = 3

[options.small]
use = "arima"
order = [1, 1, 0]

[options.lstm]
refit_every = 3
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("experiment") / "trial.toml"
    path.write_text(EXPERIMENT)
    return path


@pytest.fixture(scope="module")
def run(file, tracking_uri):
    return epiarena.run(file, out=file.parent / "out", tracking_uri=tracking_uri)


def forecasts(run):
    return pd.read_parquet(run.folder / "forecasts.parquet")


def test_scores_can_be_recomputed_from_the_files(run, simulated):
    medians = forecasts(run).query("quantile == 0.5")
    truth = simulated.to_frame().rename(columns={"series": "target", "value": "observed"})
    both = medians.merge(truth, on=["location", "target", "date"])
    both["error"] = (both["value"] - both["observed"]).abs()
    mae = both.groupby(["target", "location", "model"])["error"].mean()
    scores = pd.read_csv(run.folder / "scores.csv").set_index(["target", "location", "model"])
    np.testing.assert_allclose(scores["mae"][mae.index], mae)

    ratios = mae.unstack().div(mae.unstack()["recent-mean"], axis=0)
    expected = np.exp(np.log(ratios).groupby("target").mean()).stack()
    board = pd.read_csv(run.folder / "leaderboard.csv").set_index(["target", "model"])
    np.testing.assert_allclose(board["relative_mae"][expected.index], expected)
    assert board.loc[("cases", "lstm"), "refit_every"] == 3


def test_simulated_data_say_so(run):
    for name in ("leaderboard.md", "report.html"):
        assert "simulated data" in (run.folder / name).read_text()


def test_two_workers_give_identical_forecasts(run, file, tracking_uri):
    again = epiarena.run(file, jobs=2, tracking_uri=tracking_uri)
    pd.testing.assert_frame_equal(forecasts(again), forecasts(run), check_exact=True)


def test_the_whole_pipeline_is_blind_to_the_future(run, file, tracking_uri, simulated, monkeypatch):
    origin = run.backtest.origins[1]
    monkeypatch.setattr(panels, "load_dataset", lambda name: corrupted_after(simulated, origin))
    honest, spoiled = forecasts(run), forecasts(epiarena.run(file, tracking_uri=tracking_uri))
    early = [table[table["origin"] <= origin].reset_index(drop=True) for table in (honest, spoiled)]
    pd.testing.assert_frame_equal(*early, check_exact=True)
    assert not honest.equals(spoiled)


def test_a_moved_folder_rebuilds_the_same_leaderboard(run, tracking_uri):
    moved = shutil.copytree(run.folder, Path("moved"))
    (moved / "leaderboard.csv").unlink()
    rebuild(moved, None, tracking_uri)
    assert (moved / "leaderboard.csv").read_text() == (run.folder / "leaderboard.csv").read_text()
    by_rmse = rebuild(moved, "rmse", tracking_uri).leaderboard.query("target == 'cases'")
    assert by_rmse["rmse"].is_monotonic_increasing


def test_mlflow_has_a_parent_and_a_child_for_each_model_and_target(run, tracking_uri):
    from mlflow import MlflowClient

    client = MlflowClient(tracking_uri)
    ids = [client.get_experiment_by_name("trial").experiment_id]
    (parent,) = client.search_runs(ids, f"tags.`epiarena.created` = '{run.manifest['created']}'")
    children = client.search_runs(ids, f"tags.mlflow.parentRunId = '{parent.info.run_id}'")
    assert len(children) == 6 * 2
    assert parent.data.params["data_hash"] == run.manifest["data_hash"]
    files = {item.path for item in client.list_artifacts(parent.info.run_id)}
    assert {"forecasts.parquet", "leaderboard.csv", "parameters.csv"} <= files

    (child,) = [c for c in children if c.info.run_name == "seird / deaths"]
    own = "model == 'seird' and target == 'deaths'"
    assert child.data.metrics["rmse"] == run.leaderboard.query(own)["rmse"].item()
    history = sorted(
        (m.step, m.value) for m in client.get_metric_history(child.info.run_id, "wis_by_horizon")
    )
    assert history == list(enumerate(run.scores.by_horizon.query(own)["wis"], 1))
    assert os.environ["MLFLOW_DISABLE_TELEMETRY"] == "true"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("horizon", "horizn", "unknown key 'backtest.horizn'. Did you mean 'horizon'"),
        ("targets", "target", "unknown key 'target'. Did you mean 'targets'"),
        ("order =", "ordre =", "Options of arima: unknown key 'ordre'. Did you mean 'order'"),
        ('"seird"', '"seirdd"', "Unknown model 'seirdd'. Did you mean 'seird'"),
        ('"deaths"', '"death"', "no series 'death'. Did you mean 'deaths'"),
        ('"Coast"', '"Cost"', "no location 'Cost'. Did you mean 'Coast'"),
        ("horizon = 7", "horizon = 0", "'backtest.horizon' is 0"),
        ("origins = 3", "origins = 300", "Ask for fewer origins"),
        ("[data]", "[data", "not valid TOML.*line 5"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(old, new, message):
    Path("bad.toml").write_text(EXPERIMENT.replace(old, new))
    with pytest.raises(EpiarenaError, match=message):
        epiarena.run("bad.toml")
    assert not Path("runs").exists()


@pytest.mark.parametrize("name", experiments())
def test_built_in_experiments_are_valid(name):
    experiment = load_experiment(name)
    assert set(experiment.models) <= set(lineup.line_up(experiment, Path()).models)


def test_seird_meets_its_accuracy_on_six_countries(real_data, tracking_uri):
    board = epiarena.run("countries", models=["seird"], tracking_uri=tracking_uri).leaderboard
    seird = board[board["model"] == "seird"].set_index("target")
    assert seird["failed"].sum() == 0
    assert seird.loc["cases", "relative_mae"] <= 0.90
    assert seird.loc["deaths", "relative_mae"] <= 0.75


def test_disease_time_scales_reach_every_model_that_has_them():
    settings = {"name": "flu", "models": ["sir", "hybrid"], "disease": {"latent_days": 1.5}}
    models = lineup.line_up(Experiment(**settings), Path()).models
    assert models["hybrid"].parts["seir"].definition.parameters["latent_days"].value == 1.5
    with pytest.raises(EpiarenaError, match="'latent_day', which no model has"):
        lineup.line_up(Experiment(**settings | {"disease": {"latent_day": 1.5}}), Path())

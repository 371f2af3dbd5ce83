"""What check-lowest runs in its environment: each library is used, and its result looked at."""

import json
import re
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
from packaging.requirements import Requirement
from packaging.version import Version

import epiarena as ea
from epiarena.storage.mlflow.client import configure_mlflow, resolve_uri
from epiarena.storage.mlflow.ui import latest_scores

ROOT = Path(__file__).parents[1]
OUTBREAK = ROOT / "examples" / "outbreak.csv"
MODELS = "naive,seird,arx,arima,endemic-epidemic,boosting,lstm,pretrained,hybrid,ensemble"
MODELS += "".join(f",statsmodels:{name}" for name in ("ETS", "ARIMA", "SARIMAX", "Theta"))


def command(*words):
    """A warning counts as a failure, since a run that MLflow cannot log ends with only that."""
    print("epiarena", *words, flush=True)
    call = [sys.executable, "-m", "epiarena", *map(str, words)]
    done = subprocess.run(call, capture_output=True, text=True, check=False)
    assert not done.returncode and "Warning" not in done.stderr, done.stdout + done.stderr
    return done.stdout


def the_bounds_are_what_is_installed():
    """A bound that other requirements lift would go untested."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    wanted = map(Requirement, project["dependencies"] + extras["dask"] + extras["rdata"])
    lifted = {
        str(requirement): metadata.version(requirement.name)
        for requirement in wanted
        for bound in requirement.specifier
        if bound.operator == ">="
        and Version(bound.version) != Version(Version(metadata.version(requirement.name)).public)
    }
    assert not lifted, f"Raise these bounds to the versions installed: {lifted}"


def commands_and_files():
    for name in ("compare", "fit", "hub", "suite"):
        assert "--out" in command(name, "--help")
    assert "seird" in command("list")
    sheet = (ROOT / "tests/data/reader/layouts.xls", "--sheet", "line list")
    table = command("inspect", *sheet, "--csv").splitlines()[1:]
    assert [float(row.split(",")[-1]) for row in table] == [2, 0, 1]


def a_model_of_each_family():
    options = ("--target", "deaths", "--horizon", 7, "--origins", 2, "--jobs", 1)
    command("compare", OUTBREAK, *options, "--models", MODELS, "--out", "compare")
    run = ea.open_run("compare")
    assert pd.read_csv("compare/failures.csv").empty
    scores = run.leaderboard.set_index("model")["relative_wis"]
    assert np.isfinite(scores[MODELS.split(",")]).all()
    assert Path("compare/report.html").stat().st_size


def the_link_to_the_scores():
    from mlflow import MlflowClient

    uri = resolve_uri(None)
    link = re.match(r"/#/experiments/(\d+)/runs\?viewStateShareKey=(\w+)", latest_scores(uri))
    assert link
    tags = MlflowClient(uri).get_experiment(link[1]).tags
    assert "metrics.`rmse`" in json.loads(tags[f"mlflow.sharedViewState.{link[2]}"])["columnOrder"]


def a_forecast_and_its_logged_model():
    import mlflow

    options = ("--target", "deaths", "--models", "arx", "--origins", 2, "--jobs", 1)
    command("forecast", OUTBREAK, *options, "--out", "forecast")
    mlflow.set_tracking_uri(resolve_uri(None))
    runs = mlflow.search_runs(search_all_experiments=True).sort_values("start_time")
    parent = runs["tags.mlflow.parentRunId"].iloc[-1]
    model = mlflow.pyfunc.load_model(f"runs:/{parent}/model")
    saved = pd.read_csv("forecast/forecast.csv")["median"]
    for table in (None, pd.read_csv(OUTBREAK)):
        np.testing.assert_allclose(model.predict(table)["median"], saved, rtol=1e-3, atol=0.01)


def a_fit():
    options = ("--models", "sir", "--population", 763, "--series", "active=in_bed", "--jobs", 1)
    printed = command("fit", ROOT / "examples" / "school.csv", *options)
    assert re.search(r"R0 +3\.76", printed), printed  # the textbook's answer


def the_extras():
    import rdata
    from distributed import LocalCluster

    rdata.write_rda("table.rda", {"table": pd.DataFrame({"cases": [1.0, 2.0]})})
    assert rdata.read_rda("table.rda")["table"]["cases"].tolist() == [1, 2]

    panel = ea.load_dataset("simulated")
    work = (panel, {"naive": ea.model("naive")}, ea.Task("deaths", 7), panel.dates[[99]])
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        remote = ea.backtest(*work, scheduler=cluster.scheduler_address).entries["naive"]
    np.testing.assert_array_equal(remote.values, ea.backtest(*work).entries["naive"].values)


if __name__ == "__main__":
    configure_mlflow()
    the_bounds_are_what_is_installed()
    commands_and_files()
    a_model_of_each_family()
    the_link_to_the_scores()
    a_forecast_and_its_logged_model()
    a_fit()
    the_extras()
    print("The lowest versions work.")

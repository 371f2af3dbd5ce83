"""The SQLite store: new, moved, filled by another process, and shown."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pandas as pd
import pytest
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

import epiarena as ea
from epiarena.storage.mlflow import database, ui
from epiarena.storage.mlflow.background import submit
from epiarena.storage.mlflow.client import resolve_uri
from epiarena.storage.mlflow.tracking import track
from epiarena.storage.mlflow.writer import CREATED, Record
from tests.support import ROOT, command

EXAMPLE = ROOT / "examples/outbreak.csv"


def uri_of(folder):
    return f"sqlite:///{Path(folder).resolve()}/mlflow.db"


def log(folder, name):
    Path(folder).mkdir(exist_ok=True)
    record = Record(name, {CREATED: name}, texts={"note.txt": name})
    assert submit(uri_of(folder), "trial", record) == ""


def notes(folder):
    """Each run's artifact, and the project folder that it is read from."""
    client = MlflowClient(uri_of(folder))
    found = {}
    for run in client.search_runs([client.get_experiment_by_name("trial").experiment_id]):
        file = Path(urlsplit(run.info.artifact_uri).path, "note.txt")
        found[file.read_text()] = file.parents[3].name
    return found


@pytest.mark.parametrize("carry", [shutil.move, shutil.copytree])
def test_runs_follow_their_project_folder(carry):
    log("old", "first")
    carry("old", "new")
    log("new", "second")
    assert notes("new") == {"first": "new", "second": "new"}
    assert len(list(Path("old").glob("mlartifacts/*"))) == (carry is shutil.copytree)


def test_a_database_that_left_its_artifacts_behind_still_finds_them():
    log("old", "first")
    Path("new").mkdir()
    shutil.copy("old/mlflow.db", "new")
    log("new", "second")
    assert notes("new")["first"] == "old"


def test_opening_the_ui_mends_a_moved_store():
    log("old", "first")
    shutil.move("old", "new")
    assert ui.latest_scores(uri_of("new"))
    assert notes("new") == {"first": "new"}


def test_a_copied_store_is_as_mlflow_makes_it_and_a_damaged_copy_is_not_used(monkeypatch, tmp_path):
    def content(folder):
        with closing(sqlite3.connect(f"{folder}/mlflow.db")) as connection:
            tables = connection.execute("SELECT sql FROM sqlite_master").fetchall()
            places = connection.execute("SELECT artifact_location FROM experiments").fetchall()
        return tables, str(places)

    monkeypatch.setenv("EPIARENA_CACHE", str(tmp_path / "cache"))
    log("built", "first")
    (blank,) = Path("cache/mlflow").iterdir()
    log("copied", "second")
    assert content("copied")[0] == content("built")[0]
    assert "/built/" not in content("copied")[1]
    assert notes("copied") == {"second": "copied"}
    blank.write_bytes(blank.read_bytes()[:5000])
    assert not database.copy_blank(Path("third.db"))
    assert not Path("third.db").exists()


class Plain(ea.SeriesForecaster):
    def __init__(self, days):
        self.days = days

    def forecast(self, values, horizon):
        return np.full(horizon, values[-self.days :].mean())


def test_the_link_shows_the_latest_runs_models_under_their_own_labels(caplog):
    log(".", "earlier")
    models = {"mine: 3 days": Plain(3), "v2:naive": "naive"}
    run = ea.compare(EXAMPLE, "deaths", models=models, origins=3)
    assert not caplog.records
    link = urlsplit(ui.latest_scores(uri_of(".")).removeprefix("/#"))
    client, experiment = MlflowClient(uri_of(".")), link.path.split("/")[2]
    (key,) = parse_qs(link.query)["viewStateShareKey"]
    view = json.loads(client.get_experiment(experiment).tags[f"mlflow.sharedViewState.{key}"])
    order = f"{view['orderByKey']} {'ASC' if view['orderByAsc'] else 'DESC'}"
    shown = client.search_runs([experiment], view["searchFilter"], order_by=[order])
    assert [own.data.tags["model"] for own in shown] == list(run.leaderboard["model"])
    assert set(run.leaderboard["model"]) == {*models, "recent-mean"}
    assert view["selectedColumns"] == [
        f"metrics.`{name}`" for name in ("relative_wis", "rmse", "mape", "nmse", "r2")
    ]


def test_on_windows_the_ui_is_waited_for(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    monkeypatch.delattr(os, "execv")
    assert ui.become([sys.executable, "-c", "raise SystemExit(3)"]) == 3


def test_the_leaderboard_comes_first_and_a_reader_that_leaves_costs_nothing():
    arguments = command("compare", EXAMPLE, "--target", "deaths", "--models", "naive", "--jobs", 2)
    Path("mlflow.py").write_text("raise SystemExit('not the library')")
    with subprocess.Popen([arguments[0], "-P", *arguments[1:]], stdout=subprocess.PIPE) as process:
        next(line for line in process.stdout if b"ranks first" in line)
        assert not Path("runs/outbreak-deaths/report.html").exists()
        process.stdout.close()
    board = pd.read_csv("runs/outbreak-deaths/leaderboard.csv").set_index("model")
    (naive,) = MlflowClient(uri_of(".")).search_runs(["1"], "tags.model = 'naive'")
    assert naive.data.metrics["rmse"] == pytest.approx(board.at["naive", "rmse"])
    assert Path(urlsplit(naive.info.artifact_uri).path, "scores.csv").is_file()


@pytest.mark.parametrize(
    "uri", ["sqlite:///q.db?timeout=30", "q.db?timeout=30", "sqlite:///file:q.db?uri=true"]
)
def test_options_in_an_address_are_no_part_of_the_files_name(uri, monkeypatch):
    Path("100%25 of it").mkdir()
    monkeypatch.chdir("100%25 of it" if "timeout" in uri else ".")
    before = {p.name for p in Path().iterdir()}
    assert submit(uri, "trial", Record("first", texts={"note.txt": "first"})) == ""
    assert {p.name for p in Path().iterdir()} - before - {"q.db.lock"} == {"q.db", "mlartifacts"}
    assert resolve_uri(uri).endswith("q.db?" + uri.partition("?")[2])
    with closing(sqlite3.connect("q.db")) as connection:
        assert connection.execute("SELECT name FROM runs").fetchall() == [("first",)]


def test_mlflows_remedy_for_a_refused_folder_is_shown_whole(caplog, monkeypatch):
    monkeypatch.delenv("MLFLOW_ALLOW_FILE_STORE", raising=False)
    try:
        MlflowClient("./mlruns")
    except MlflowException as refusal:
        track(Path("out"), Record("first"), "./mlruns")
        assert refusal.message in caplog.text
    else:
        pytest.skip("this MLflow accepts a folder as its store")

"""Run folders and the MLflow database of a release open, whole, and can be written to again."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from mlflow import MlflowClient

import epiarena as ea
from tests.released.records import RELEASES, each_run, of_format

pytestmark = pytest.mark.usefixtures("stored", "no_pictures")

NAMES = ("task", "target", "model", "location", "horizon", "origin", "phase")
SCORES = {
    "leaderboard.csv": "leaderboard",
    "scores.csv": "by_location",
    "scores_by_horizon.csv": "by_horizon",
    "scores_by_origin.csv": "by_origin",
    "scores_by_phase.csv": "by_phase",
    "comparisons.csv": "comparisons",
}
# How sure a ranking is may be worked out better in a later release. The scores may not change.
INFERENCE = r"^p_|^tied_with_best$|^relative_.*_(?:low|high)$"


def read(path):
    text = dict.fromkeys(["location", "origin", "date"], str)
    table = pd.read_csv(path, dtype=text, keep_default_na=False, na_values=["NaN"])
    return table.replace({"location": {"'=East": "=East"}})


def assert_holds(table, old):
    """`table` has the rows of `old`, and its columns by name."""
    columns = old.columns[~old.columns.str.contains(INFERENCE)]
    assert set(old.columns) <= set(table.columns)
    table = table.astype({name: str for name in ("origin", "date") if name in old})
    keys = [name for name in (*NAMES, "rival") if name in old]
    new, old = (each[columns].sort_values(keys, ignore_index=True) for each in (table, old))
    pd.testing.assert_frame_equal(new, old, check_dtype=False, rtol=1e-9)


@each_run("compare", "forecast", "own", "hub", "versions", "related", "monthly", "configured")
def test_a_backtest_opens_with_the_scores_that_it_had(name):
    folder = Path(shutil.move(f"runs/{name}", "moved"))
    run = ea.open_run(folder)
    for file, attribute in SCORES.items():
        # Only the file repeats the columns that make up a location.
        old = read(folder / file).drop(columns=["region", "age"], errors="ignore")
        assert_holds(getattr(run.scores, attribute), old)
    assert_holds(run.leaderboard, read(folder / "leaderboard.csv"))
    if (folder / "forecast.csv").exists():
        assert_holds(run.forecast, read(folder / "forecast.csv"))
    assert run.folder == folder


def test_the_manifest_is_still_read_by_key():
    def holds(new, old):
        if isinstance(old, dict):
            return all(holds(new[key], value) for key, value in old.items())
        return json.loads(json.dumps(new)) == old

    for folder in (path.parent for path in Path("runs").rglob("manifest.json")):
        old = json.loads((folder / "manifest.json").read_text())
        manifest = ea.open_run(folder).manifest
        for key in ("kind", "name", "seed", "created", "data_hash", "versions", "configuration"):
            assert holds(manifest[key], old[key]), (folder, key)


def test_a_fit_opens_with_the_tables_that_it_had():
    run = ea.open_run("runs/fit")
    for name in ("summary", "parameters", "scenarios"):
        old = pd.read_csv(f"runs/fit/{name}.csv", dtype=str, keep_default_na=False)
        numbers = run.tables[name][old.columns].select_dtypes("number").columns
        old = old.astype(dict.fromkeys(numbers, float))
        assert len(old)
        pd.testing.assert_frame_equal(run.tables[name][old.columns], old, check_dtype=False)
    curves = pd.read_parquet("runs/fit/curves.parquet")
    pd.testing.assert_frame_equal(run.tables["curves"][curves.columns], curves)
    assert run.summary.equals(run.tables["summary"])


def test_mlflow_has_a_runs_scores_and_files(stored):
    client, parent = MlflowClient(f"sqlite:///{Path('mlflow.db').resolve()}"), stored["compare"]
    children = client.search_runs([client.get_run(parent).info.experiment_id], "metrics.n > 0")
    scores = {
        (c.data.tags["target"], c.data.tags["model"]): c.data.metrics["wis"] for c in children
    }
    board = ea.open_run("runs/compare").leaderboard.set_index(["target", "model"])
    assert scores == pytest.approx(board["wis"].to_dict())
    Path("download").mkdir()
    copy = ea.open_run(client.download_artifacts(parent, "", "download"))
    assert_holds(copy.leaderboard, read("runs/compare/leaderboard.csv"))


def logged():
    """Each run's state, sum of metrics and number of parameters. MLflow's client is far slower."""
    query = """
        SELECT run_uuid, status,
            (SELECT total(value) FROM metrics WHERE run_uuid = runs.run_uuid),
            (SELECT count(*) FROM params WHERE run_uuid = runs.run_uuid)
        FROM runs WHERE lifecycle_stage = 'active'
    """
    with closing(sqlite3.connect("mlflow.db")) as database:
        return {run_id: rest for run_id, *rest in database.execute(query)}


@each_run("compare", "own", "hub", "fit", "versions", "monthly", "configured")
def test_report_rebuilds_a_folder_and_changes_no_result(name, cli, caplog):
    folder, before = Path("runs", name), logged()
    old = Path(shutil.copytree(folder, "old"))
    derived = [file for file in (*SCORES, "forecast.csv") if (old / file).exists()]
    submitted = [path.relative_to(old) for path in old.glob("model-output/*/*.csv")]
    for file in (*derived, *submitted):
        (folder / file).unlink()

    cli(f"report {folder}")

    assert ("sir" if name == "fit" else "Rel") in (folder / "report.html").read_text("utf-8")
    for file in derived:
        assert_holds(read(folder / file), read(old / file))
    for file in submitted:
        pd.testing.assert_frame_equal(read(folder / file), read(old / file))
    for path in old.glob("*.parquet"):
        table = pd.read_parquet(path)
        pd.testing.assert_frame_equal(pd.read_parquet(folder / path.name)[table.columns], table)
    for path in old.glob("model-metadata/*"):
        assert (folder / path.relative_to(old)).read_bytes() == path.read_bytes()
    assert logged() == before
    assert "MLflow" not in caplog.text


@of_format(2)
def test_report_rebuilds_a_suite_and_changes_no_result(cli, caplog):
    folder, before = Path(shutil.move("runs/suite", "moved")), logged()
    tables = [*folder.glob("*.csv"), *folder.glob("tasks/*/leaderboard.csv")]
    old = {path: read(path) for path in tables}
    assert len(old) == 5
    for path in old:
        path.unlink()

    cli(f"report {folder}")

    for path, table in old.items():
        assert_holds(read(path), table)
    assert "arx-2" in (folder / "report.html").read_text("utf-8")
    assert logged() == before
    assert "MLflow" not in caplog.text


READER = (
    "--date date --location region --population population --kind new --date-format %Y-%m-%d "
    "--decimal . --encoding utf-8"
)
BACKTEST = "--device cpu --rank-by mae --time-limit 600"
AGAIN = {
    "compare": f"compare daily.csv --target cases,deaths --models naive --locations North "
    f"--horizon 2 --origins 2 --step 7 {READER} {BACKTEST}",
    "own": f"forecast weekly.csv --target cases --models mine.py:DampedTrend "
    f"--origins 1 {BACKTEST}",
    "hub": f"hub hub --from 2030-05-01 --to 2030-07-01 --models naive --locations 01,NA "
    f"--target 'wk inc flu hosp' --config hub.toml {BACKTEST}",
    "fit": f"fit daily.csv --models sir --locations North {READER} "
    "--scenario '2030-03-01: transmission *= 0.5'",
    "versions": "forecast versions.csv --target cases --models naive --origins 1 --as-reported",
}


@pytest.mark.parametrize(
    ("release", "name"),
    [(RELEASES[0], name) for name in ("compare", "own", "hub", "fit")]
    + [(RELEASES[1], name) for name in ("versions", "hub")],
)
def test_a_rerun_takes_over_the_folder_and_joins_the_database(name, cli):
    folder, before = Path("runs", name), logged()
    (folder / "notes.txt").write_text("mine")
    Path("hub.toml").write_text('name = "hub-2030-05-01-2030-07-01"\nreference = "team-model"')

    cli(f"{AGAIN[name]} --out {folder} --jobs 1 --seed 7 --tracking-uri sqlite:///mlflow.db")

    run, after = ea.open_run(folder), logged()
    assert run.manifest["seed"] == 7
    assert (folder / "notes.txt").read_text() == "mine"
    assert len(run.summary) if name == "fit" else run.leaderboard["n"].all()
    assert {key: after.pop(key) for key in before} == before
    assert len(after) > 1
    assert {status for status, _, _ in after.values()} == {"FINISHED"}


@of_format(2)
def test_a_rerun_takes_over_a_suites_folder(cli):
    folder, before = Path("runs/suite"), logged()
    (folder / "notes.txt").write_text("mine")

    cli(f"suite small.toml --models naive --out {folder} --jobs 1 --seed 7 --time-limit 600")

    assert "arx-2" not in set(read(folder / "suite.csv")["model"])
    assert [ea.open_run(task).manifest["seed"] for task in folder.glob("tasks/*")] == [7, 7, 7]
    assert (folder / "notes.txt").read_text() == "mine"
    assert before.items() < logged().items()

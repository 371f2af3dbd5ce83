"""A logged model gives the forecast that was saved, whatever the models have since become."""

import shutil
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest

import epiarena as ea
from tests.released.records import each_run, of_format

REFITTED = "may differ from the saved forecast"


@pytest.fixture(autouse=True)
def _mlflow_as_it_was():
    yield
    mlflow.set_tracking_uri(None)


@pytest.fixture
def change_models(monkeypatch):
    """After a call, every model forecasts 1,000 more than it did."""
    after = ea.Forecast.after

    def changed(history, targets, values, *rest, **options):
        return after(history, targets, np.asarray(values) + 1000, *rest, **options)

    return lambda: monkeypatch.setattr(ea.Forecast, "after", staticmethod(changed))


def use_store():
    mlflow.set_tracking_uri(f"sqlite:///{Path('mlflow.db').resolve()}")


def in_place(run_id):
    return Path("mlartifacts", run_id, "artifacts", "model").resolve()


def downloaded(run_id, folder="downloads"):
    return mlflow.artifacts.download_artifacts(f"runs:/{run_id}/model", dst_path=folder)


def registered(run_id):
    return f"models:/ours/{mlflow.register_model(f'runs:/{run_id}/model', 'ours').version}"


def assert_as_released(model, name):
    expected = pd.read_parquet(f"predicted/{name}.parquet")
    pd.testing.assert_frame_equal(model.predict(None), expected, check_exact=True)


WAYS = {
    "run": lambda run_id: f"runs:/{run_id}/model",
    "path": lambda run_id: str(in_place(run_id)),
    "file": lambda run_id: in_place(run_id).as_uri(),
    "registry": registered,
    "download": downloaded,
}


@pytest.mark.parametrize("way", WAYS)
def test_each_way_of_loading_gives_the_saved_forecast(way, stored, change_models, caplog):
    change_models()
    use_store()
    # The last two runs differ only in the user's model file.
    for name in ("forecast", "own", "twin"):
        assert_as_released(mlflow.pyfunc.load_model(WAYS[way](stored[name])), name)
    assert REFITTED not in caplog.text


@each_run("versions", "related", "monthly")
def test_other_kinds_of_data_give_the_saved_forecast_and_take_a_table(name, stored, change_models):
    change_models()
    model = mlflow.pyfunc.load_model(in_place(stored[name]))
    assert_as_released(model, name)

    file = Path("weekly.csv" if name == "related" else f"{name}.csv")
    counts = pd.read_csv(file, dtype={"region": str, "location": str}, keep_default_na=False)
    for path in (file, Path("past.csv"), Path("mine.py")):
        path.unlink()
    table, saved = model.predict(counts), pd.read_parquet(f"predicted/{name}.parquet")
    assert table[["model", "location", "date"]].equals(saved[["model", "location", "date"]])
    assert (table["median"] > saved["median"]).all()


def test_artifacts_need_no_database(stored, change_models):
    change_models()
    moved = Path(shutil.move(in_place(stored["own"]).parent, "moved"))
    Path("mlflow.db").unlink()
    assert_as_released(mlflow.pyfunc.load_model(moved / "model"), "own")
    assert not Path("mlflow.db").exists()


# A model of format 1 holds no forecast, so it has to find its run.
@of_format(1)
def test_the_run_is_found_though_renamed_deleted_and_no_longer_the_current_store(
    stored, change_models, monkeypatch
):
    change_models()
    use_store()
    client, here = mlflow.MlflowClient(), Path.cwd()
    client.rename_experiment(client.get_run(stored["own"]).info.experiment_id, "archive")
    client.update_run(stored["own"], name="renamed")
    model = mlflow.pyfunc.load_model(f"runs:/{stored['own']}/model")
    client.delete_run(stored["own"])
    mlflow.set_tracking_uri(f"sqlite:///{here}/another.db")
    Path("elsewhere").mkdir()
    shutil.move("predicted", "elsewhere")
    monkeypatch.chdir("elsewhere")
    assert_as_released(model, "own")


@of_format(1)
def test_a_download_among_another_runs_artifacts_still_gives_its_own(stored):
    use_store()
    shutil.copytree(in_place(stored["twin"]).parent, "downloads")
    assert_as_released(mlflow.pyfunc.load_model(downloaded(stored["own"])), "own")


@of_format(1)
@pytest.mark.parametrize("neighbour", ["another run's folder", "other settings", "revised data"])
def test_a_lost_run_is_refitted_with_a_warning_and_no_other_taken_for_it(
    neighbour, stored, change_models, caplog
):
    change_models()
    folder = {
        "another run's folder": Path("runs/twin"),
        "other settings": in_place(stored["forecast"]).parent,
        "revised data": in_place(stored["twin"]).parent,
    }[neighbour]
    if neighbour == "revised data":
        table = pd.read_parquet(folder / "observations.parquet")
        table.assign(value=table["value"] + 1).to_parquet(folder / "observations.parquet")
    copy = Path(shutil.move(in_place(stored["own"]), folder / "copy"))

    model = mlflow.pyfunc.load_model(copy)
    table, saved = model.predict(None), pd.read_parquet("predicted/own.parquet")
    assert REFITTED in caplog.text
    assert table[["model", "location", "date"]].equals(saved[["model", "location", "date"]])
    assert (table["lower_95"] >= 1000).all()

    shutil.copy("runs/own/forecast.csv", copy / "data/forecaster")  # as the warning advises
    assert_as_released(model, "own")


def test_a_newer_table_is_fitted_with_the_models_of_today(stored, change_models):
    change_models()
    Path("mine.py").unlink()
    Path("hospital.toml").unlink()
    newer = pd.read_csv("weekly.csv", dtype={"region": str}, keep_default_na=False)
    newer["date"] = pd.to_datetime(newer["date"]) + pd.Timedelta(weeks=1)
    table = mlflow.pyfunc.load_model(in_place(stored["own"])).predict(newer)
    saved = pd.read_parquet("predicted/own.parquet")
    assert table[["model", "location"]].equals(saved[["model", "location"]])
    assert table["date"].equals(saved["date"] + pd.Timedelta(weeks=1))
    assert (table["lower_95"] >= 1000).all()


RELEASES_SEEN = """
import numpy as np
import epiarena as ea

class Seen(ea.LocalForecaster):
    reporting = False  # the layer would use up the versions

    def project(self, history, task, estimate):
        count = len(history.versions or ())
        return {task.targets[0]: np.full((task.horizon, len(ea.LEVELS)), count)}
"""


@of_format(2)
@pytest.mark.usefixtures("stored", "no_pictures")
def test_a_model_saved_today_needs_no_run_and_sees_every_version(change_models):
    def versioned(days):
        dates = pd.date_range("2030-01-01", periods=days)
        late = dates + pd.Timedelta(days=2)
        return pd.DataFrame({"date": dates, "as_of": late, "cases": 5 + dates.day % 3})

    Path("seen.py").write_text(RELEASES_SEEN)
    earlier = set(Path("mlartifacts").glob("*/artifacts/model"))
    run = ea.forecast(versioned(30), "cases", models=["seen.py:Seen"], horizon=2, origins=1)
    (logged,) = set(Path("mlartifacts").glob("*/artifacts/model")) - earlier
    model, saved = mlflow.pyfunc.load_model(shutil.move(logged, "alone")), run.forecast
    shutil.rmtree("mlartifacts")

    assert set(model.predict(versioned(35))["median"]) == {35}
    change_models()
    pd.testing.assert_frame_equal(model.predict(None), saved, check_exact=True)

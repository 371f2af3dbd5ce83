"""A suite from its file to its folder, page and MLflow."""

import re
import shutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scoringrules
from mlflow import MlflowClient

import epiarena as ea
from epiarena.cli.output import Bar
from epiarena.data.datasets import loading
from epiarena.data.datasets.download import DownloadFailed
from epiarena.entrants.catalogue import MODELS
from epiarena.entrants.flat import BASELINES, Flat
from epiarena.experiments.cycle import rebuild
from epiarena.experiments.suite import contests_of, load_suite, without_missing_peers
from tests.support import ROOT, epiarena, panel_of

SUITE = """
models = ["arx"]
tasks = [
  { name = "own", file = "outbreak.csv", target = "deaths", horizon = 7, origins = 2 },
  { dataset = "simulated", target = "cases", locations = ["Coast"], horizon = 7, origins = 2 },
  { dataset = "cholera-1849", horizon = 7, origins = 2, step = 60 },
]
"""
PICKY = """
from epiarena import SeriesForecaster

class Picky(SeriesForecaster):
    def forecast(self, values, horizon):
        raise ValueError("too hard")
"""


@pytest.fixture
def suite_file(tmp_path):
    """Away from the working folder, as its paths are from its own."""
    (tmp_path / "plans").mkdir()
    shutil.copy(ROOT / "examples/outbreak.csv", "plans")
    Path("plans/mine.toml").write_text(SUITE)
    return Path("plans/mine.toml")


def test_a_researcher_tests_model_files_and_rebuilds_the_report(suite_file, tracking_uri):
    shutil.copy(ROOT / "examples/hospital.toml", "my.toml")
    Path("picky.py").write_text(PICKY)
    store = ("--tracking-uri", tracking_uri)
    done = epiarena("suite", suite_file, "--models", "my.toml,picky.py:Picky", *store)
    assert (done.returncode, done.stderr) == (0, "")
    assert re.search(r"^ *\*?\d+ my ", done.stdout, re.MULTILINE)
    assert re.search(r"^ *- Picky .* 100% ", done.stdout, re.MULTILINE)
    assert "too hard" in done.stdout
    assert "…" not in done.stdout

    folder = Path("runs/mine")
    table = pd.read_csv(folder / "suite.csv")
    assert list(table.columns[:3]) == ["task", "model", "relative_wis"]
    assert set(table["model"]) == {"my", "Picky", *BASELINES}
    scores = table.set_index(["task", "model"])["relative_wis"]
    own = folder / "tasks/own"
    rows = pd.read_parquet(own / "forecasts.parquet").merge(
        pd.read_parquet(own / "observations.parquet").query("series == 'deaths'"),
        on=["location", "date"],
    )
    rows["loss"] = scoringrules.quantile_score(
        *(rows[column].to_numpy() for column in ("value_y", "value_x", "quantile"))
    )
    loss = rows.groupby("model", observed=True)["loss"].sum()
    assert scores["own", "my"] == pytest.approx(loss["my"] / loss["flat"])
    assert "my" in set(ea.open_run(own).leaderboard["model"])

    page = (folder / "report.html").read_text(encoding="utf-8")
    links = re.findall(r'href="(tasks/[^"]+)"', page)
    assert [(folder / link).is_file() for link in links] == [True] * 3
    assert "Simulated data" in page
    (folder / "report.html").unlink()
    again = epiarena("report", folder, *store)
    assert again.stdout.splitlines()[0] in done.stdout.splitlines()
    assert (folder / "report.html").read_text(encoding="utf-8") == page
    assert (folder / "figures/models-by-tasks.png").read_bytes().startswith(b"\x89PNG")

    client = MlflowClient(tracking_uri)
    logged = client.search_runs([client.get_experiment_by_name("mine").experiment_id])
    by_name = {run.info.run_name: run for run in logged}
    assert len(logged) == 1 + 2 + len(BASELINES)
    assert by_name["my"].data.metrics["relative_wis.own"] == pytest.approx(scores["own", "my"])
    assert by_name["Picky"].info.status == "FAILED"
    assert "relative_wis" not in by_name["Picky"].data.metrics


def test_a_stopped_suite_is_not_ranked_and_resumes(suite_file, tracking_uri):
    class StopAtLast(Bar):
        def task(self, heading, notes):
            if heading.startswith("Task 3 of 3"):
                raise KeyboardInterrupt

    options = {"out": Path("out"), "tracking_uri": tracking_uri}
    suite_file.write_text(f'name = "stopped"\n{SUITE}')
    first = ea.suite(suite_file, **options)
    with pytest.raises(KeyboardInterrupt):
        ea.suite(suite_file, models=["seasonal-naive"], progress=StopAtLast(), **options)
    with pytest.raises(ea.EpiarenaError, match="did not finish"):
        rebuild(Path("out"), None, tracking_uri)
    # The try with another model has not cost arx its saved fits.
    second = ea.suite(suite_file, **options)
    assert [run.record.reused for run in second.runs.values()] == [2 * (1 + len(BASELINES))] * 3
    pd.testing.assert_frame_equal(first.standings.by_task, second.standings.by_task)


def test_a_failed_download_costs_only_its_task_until_a_rerun(monkeypatch, capsys, tracking_uri):
    def offline(dataset, file):
        raise DownloadFailed(f"Could not download the '{dataset.name}' data.")

    Path("two.toml").write_text(
        'models = ["naive"]\n[[tasks]]\ndataset = "cholera-1849"\nhorizon = 2\norigins = 1\n'
        '[[tasks]]\ndataset = "simulated"\ntarget = "cases"\nhorizon = 2\norigins = 1\n'
        'source = "mine"\nroute = "air"'
    )
    Path("one.toml").write_text('[[tasks]]\ndataset = "cholera-1849"')
    with monkeypatch.context() as patched:
        patched.setattr(loading, "fetch", offline)
        with pytest.raises(ea.EpiarenaError, match=r"No task has its data\. Could not download"):
            ea.suite("one.toml")
        first = ea.suite("two.toml", progress=Bar(), tracking_uri=tracking_uri)
    assert list(ea.open_run(first.folder).runs) == ["simulated"]
    said = "Missing, as the data could not be downloaded: cholera-1849."
    assert said in capsys.readouterr().out
    for name in ("report.html", "leaderboard.md"):
        assert said in (first.folder / name).read_text("utf-8")

    told = []
    second = ea.suite("two.toml", progress=lambda *c: told.append(c), tracking_uri=tracking_uri)
    assert [run.record.reused for run in second.runs.values()] == [0, len(BASELINES)]
    total = 2 * len(BASELINES)
    assert told == [(done + 1, total) for done in range(total)]
    assert said not in (second.folder / "report.html").read_text("utf-8")
    stored = ea.open_run(second.folder).record
    assert (stored.sources, stored.routes) == ({"simulated": "mine"}, {"simulated": "air"})


def test_the_warning_about_pretraining_comes_once_for_all_tasks(monkeypatch, capsys, tracking_uri):
    said = "They may have seen these series."
    for module in ("lineup", "suite"):
        monkeypatch.setattr(
            import_module(f"epiarena.experiments.{module}"), "pretraining_notes", lambda _: [said]
        )
    one = '[[tasks]]\ndataset = "cholera-1849"\nhorizon = 2\norigins = 1\n'
    Path("two.toml").write_text(f'{one}{one}name = "again"')
    done = ea.suite("two.toml", models=["naive"], progress=Bar(), tracking_uri=tracking_uri)
    files = [(done.folder / name).read_text("utf-8") for name in ("report.html", "leaderboard.md")]
    assert [text.count(said) for text in (capsys.readouterr().out, *files)] == [1, 1, 1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tasks = [", "not valid TOML"),
        ('models = ["arx"]', r"no tasks\. Add a \[\[tasks\]\]"),
        ('[[tasks]]\ndataset = "simulated"\nhorizn = 3', "Did you mean 'horizon'"),
        ("[[tasks]]\nhorizon = 3", "task 1 needs a 'dataset' or a 'file'"),
        ('[[tasks]]\ndataset = "simulatd"', "Did you mean 'simulated'"),
        ('[[tasks]]\ndataset = "cholera-1849"\ndisease = "colera"', "Unknown disease 'colera'"),
        ('[[tasks]]\nfile = "gone.csv"', "Task 'gone': There is no file"),
        ('[[tasks]]\ndataset = "simulated"', "Task 'simulated': Say what to forecast"),
        ('tasks = [{dataset = "jhu"}, {dataset = "jhu"}]', "Give each its own 'name'"),
        ('[[tasks]]\ndataset = "jhu"\ntime_limit = 5', "Move it above the first task"),
        ('models = ["arma"]\n[[tasks]]\ndataset = "jhu"', "^Unknown model 'arma'"),
        ('compartments = ["S"]', "is a model. Try: epiarena suite diseases --models"),
        ('[data]\ndataset = "jhu"', "Try: epiarena run"),
        (
            'models = ["arx"]\n[options.naive]\nuse = "arx"\n[[tasks]]\ndataset = "jhu"',
            "the baseline naive takes no options",
        ),
        (
            'tasks = [{dataset = "cholera-1849"}, {name = "b", dataset = "cholera-1849", '
            "origins = 999}]",
            "Task 'b': .* Ask for fewer origins",
        ),
    ],
)
def test_a_mistake_is_explained_before_anything_is_written(text, message):
    Path("bad.toml").write_text(text)
    with pytest.raises(ea.EpiarenaError, match=message):
        ea.suite("bad.toml")
    assert not Path("runs").exists()


def test_a_disease_sets_the_time_scales_of_its_own_task_only():
    Path("two.toml").write_text(
        '[[tasks]]\ndataset = "cholera-1849"\ndisease = "cholera"\n'
        '[[tasks]]\ndataset = "cholera-1849"\nname = "plain"'
    )
    named, plain = contests_of(*load_suite("two.toml"), ["seir"]).values()
    assert named.lineup.models["seir"].parameters["latent_days"] == 1.4
    assert not plain.lineup.models["seir"].parameters


def test_a_folder_of_other_files_is_refused(suite_file):
    with pytest.raises(ea.EpiarenaError, match="holds other files"):
        ea.suite(suite_file, out=suite_file.parent)


def test_diseases_is_listed_and_has_a_model_of_every_family():
    suite, _ = load_suite("diseases")
    names = [suite.options.get(name, {}).get("use", name) for name in suite.models]
    families = {MODELS[name].family for name in names if ":" not in name} | {"baseline"}
    assert families == {model.family for model in MODELS.values()}
    assert "diseases" in epiarena("list", "suites").stdout


def test_the_reference_spreads_its_past_errors_around_the_last_value():
    history = panel_of(period=7, cases=[100, 110, 130, 160])
    forecast = Flat().fit(history, ea.Task(["cases"], 2)).predict().quantiles([0.25, 0.5, 0.75])
    # One week ahead it erred by 10, 20 and 30; two weeks ahead by 30 and 50.
    np.testing.assert_allclose(forecast[0, 0], [[142.5, 160, 177.5], [125, 160, 195]])


def test_an_ensemble_is_left_out_with_the_library_of_its_member(monkeypatch):
    monkeypatch.setattr(
        "epiarena.experiments.suite.is_installed", lambda name: "chronos" not in name
    )
    kept, notes = without_missing_peers(load_suite("surveillance")[0])
    assert {"ensemble", "large-ensemble"} & set(kept.models) == {"ensemble"}
    assert "Left out large-ensemble and chronos" in notes[0]

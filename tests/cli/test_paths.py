"""--paths, from the command line to the run folder and MLflow."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import epiarena as ea
from epiarena.cli.main import app

COLUMNS = ["model", "location", "target", "origin", "date", "horizon", "path", "value"]
PLAN = "--models naive --horizon 3 --origins 2 --jobs 1"


def counts(weeks):
    dates = pd.date_range("2030-01-05", periods=weeks, freq="7D")
    cases = np.random.default_rng(0).poisson(200, (weeks, 2))
    table = pd.DataFrame(cases, pd.Index(dates, name="date"), pd.Index(["A", "B"], name="location"))
    return table.stack().rename("cases").reset_index()


@pytest.fixture
def cli(tracking_uri):
    counts(40).to_csv("counts.csv", index=False)

    def cli(line):
        words = [*line.split(), "--tracking-uri", tracking_uri]
        return CliRunner().invoke(app, words, catch_exceptions=False).output

    return cli


def test_a_forecasts_paths_reach_mlflow_and_its_logged_model(cli, tracking_uri):
    import mlflow

    assert "Wrote out/paths.parquet" in cli(f"forecast counts.csv {PLAN} --paths 30 --out out")
    saved = pd.read_parquet("out/paths.parquet")
    assert list(saved) == COLUMNS
    assert set(saved["origin"]) == {counts(40)["date"].max()}
    pd.testing.assert_frame_equal(ea.open_run("out").paths, saved)

    client = mlflow.MlflowClient(tracking_uri)
    experiment = client.get_experiment_by_name(ea.open_run("out").manifest["name"])
    (run,) = client.search_runs([experiment.experiment_id], "params.`backtest.paths` = '30'")
    artifacts = Path(client.download_artifacts(run.info.run_id, ""))
    pd.testing.assert_frame_equal(pd.read_parquet(artifacts / "paths.parquet"), saved)
    model = mlflow.pyfunc.load_model(str(artifacts / "model"))
    own = saved[saved["model"] == "naive"].reset_index(drop=True)
    assert len(own) == 2 * 3 * 30
    pd.testing.assert_frame_equal(model.predict(None, params={"paths": True}), own)
    pd.testing.assert_frame_equal(model.predict(counts(40), params={"paths": True}), own)
    fresh = model.predict(counts(45), params={"paths": True})
    assert (len(fresh), set(fresh["origin"])) == (len(own), {counts(45)["date"].max()})
    pd.testing.assert_frame_equal(model.predict(None), ea.open_run("out").forecast)
    pd.testing.assert_frame_equal(model.predict(counts(40)), ea.open_run("out").forecast)


def test_a_comparison_draws_paths_at_every_origin_and_scores_them(cli, monkeypatch):
    monkeypatch.setattr("epiarena.experiments.cycle.publish", lambda *_: None)
    assert "Paths of cases" in cli(f"compare counts.csv {PLAN} --paths 30 --out out")
    drawn = ea.open_run("out")
    assert drawn.paths["origin"].nunique() == 2
    assert (drawn.leaderboard["energy"] > 0).all()

    cli(f"compare counts.csv {PLAN} --out out")
    assert not Path("out/paths.parquet").exists()
    pd.testing.assert_frame_equal(ea.open_run("out").forecasts, drawn.forecasts)
    with pytest.raises(ea.EpiarenaError, match="scores paths"):
        cli("report out --rank-by energy")
    assert ea.open_run("out").scores.rank_by == "relative_wis"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"compare counts.csv {PLAN} --paths 5000000", "at most 4,166,666 paths"),
        (f"forecast counts.csv {PLAN} --paths 9000000", "at most 8,333,333 paths"),
        ("run big.toml --jobs 1", "at most"),
        ("suite suite.toml --models naive --jobs 1 --paths 9000000", "at most"),
        (f"compare counts.csv {PLAN} --rank-by energy", "scores paths"),
        (f"forecast counts.csv {PLAN} --paths 30 --rank-by energy", "scores paths"),
    ],
)
def test_what_cannot_be_done_is_refused_before_a_folder_is_made(cli, line, message):
    Path("suite.toml").write_text('tasks = [{file = "counts.csv"}]')
    Path("big.toml").write_text(
        'targets = ["cases"]\nmodels = ["naive"]\n'
        '[data]\nfile = "counts.csv"\n[backtest]\npaths = 9000000'
    )
    with pytest.raises(ea.EpiarenaError, match=message):
        cli(line)
    assert not Path("runs").exists()

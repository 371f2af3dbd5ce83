"""What `run`, `forecast`, `suite`, `hub` and `fit` give back."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epiarena as ea
from tests.support import ROOT

HOSTILE = "<img src=x>"
DATES = pd.date_range("2030-01-05", periods=40, freq="7D")
FALL = 3 * np.arange(40) + np.arange(40) % 2
COUNTS = pd.concat(
    pd.DataFrame({"location": place, "date": DATES, "cases": size - FALL})
    for place, size in ((HOSTILE, 1000), ("Small", 200))
)
PLAN = {"horizon": 2, "origins": 3, "step": 4, "models": ["naive"], "name": HOSTILE}


@pytest.fixture(autouse=True)
def _unpublished(monkeypatch):
    monkeypatch.setattr("epiarena.experiments.cycle.publish", lambda *_: None)


def lines(figure):
    return [np.asarray(line.get_ydata(), float).tolist() for line in figure.axes[0].lines]


def escaped(result):
    html = result._repr_html_()
    assert "<img" not in html
    assert "&lt;img" in html
    return html


def test_a_backtest_gives_its_table_and_draws_what_was_chosen():
    run = ea.compare(COUNTS, "cases", **PLAN)
    pd.testing.assert_frame_equal(run.forecasts, pd.read_parquet(run.folder / "forecasts.parquet"))
    medians = run.forecasts.query("quantile == 0.5 and origin == origin.max()")
    medians = medians.groupby(["model", "location"])["value"].agg(list)
    assert medians["naive", HOSTILE] in lines(run.plot())  # the best model, the largest place
    figure = run.plot(model="recent-mean", location="Small")
    assert medians["recent-mean", "Small"] in lines(figure)
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert "recent-mean</td>" in escaped(run)
    with pytest.raises(ea.EpiarenaError, match=r"no location 'Smal'\. Did you mean 'Small'"):
        run.plot(location="Smal")
    with pytest.raises(ea.EpiarenaError, match="paths=1000"):
        run.paths  # noqa: B018


def test_a_forecast_draws_and_shows_what_was_issued():
    run = ea.forecast(COUNTS, "cases", **PLAN)
    assert len(run.plot().axes) == 2
    median = run.forecast.query("location == 'Small'")["median"].tolist()
    assert median in lines(run.plot(location="Small"))
    assert f"{run.forecast['date'].max():%Y-%m-%d}" in escaped(run)


def test_a_suite_joins_its_tasks_and_opens_again():
    COUNTS.to_csv("counts.csv", index=False)
    task = 'file = "counts.csv", horizon = 2, origins = 2'
    Path("two.toml").write_text(
        f'name = "{HOSTILE}"\ntasks = [{{name = "a", {task}}}, {{name = "b", step = 5, {task}}}]'
    )
    suite = ea.suite("two.toml", models=["naive"], seed=3)
    assert suite.runs["b"].manifest["seed"] == 3
    own = suite.forecasts.query("task == 'b'").drop(columns="task").reset_index(drop=True)
    pd.testing.assert_frame_equal(own, pd.read_parquet(suite.folder / "tasks/b/forecasts.parquet"))
    pd.testing.assert_frame_equal(ea.open_run(suite.folder).leaderboard, suite.leaderboard)
    assert {"a", "b", "naive"} <= {text.get_text() for text in suite.plot().axes[0].texts}
    assert lines(suite.plot(task="b", model="naive")) == lines(suite.runs["b"].plot(model="naive"))
    assert "flat</td>" in escaped(suite)
    with pytest.raises(ea.EpiarenaError, match="Give task="):
        suite.plot(model="naive")
    with pytest.raises(ea.EpiarenaError, match="Did you mean 'seed'"):
        ea.suite("two.toml", sede=1)
    with pytest.raises(ea.EpiarenaError, match="no tasks"):
        ea.suite("two.toml", tasks=[])


def test_a_study_gives_and_draws_its_curves():
    table = pd.read_csv(ROOT / "examples" / "school.csv").assign(location=HOSTILE)
    fit = ea.fit(table, models=["sir"], population=763, series={"active": "in_bed"})
    curve = fit.forecasts.query("name == 'in_bed' and group == 'level'")["value"].tolist()
    assert any(len(line) > 10 and line == curve[: len(line)] for line in lines(fit.plot()))
    assert "R0" in escaped(fit)
    with pytest.raises(ea.EpiarenaError, match="no target 'deaths'"):
        fit.plot(target="deaths")


def test_a_hubs_dates_have_one_meaning():
    with pytest.raises(ea.EpiarenaError, match="Write it as 2025-01-31"):
        ea.hub("anywhere", "02/03/2025")

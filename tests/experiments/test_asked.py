"""Questions through a whole backtest."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import brier_score_loss, mean_pinball_loss

import epiarena as ea
from epiarena.evaluation.answer_scores import answer_scores, losses
from epiarena.evaluation.backtest import backend_for
from epiarena.experiments import contest
from epiarena.experiments.compare import file_contest
from epiarena.experiments.cycle import execute
from epiarena.reports.leaderboard.questions import best_answers

QUESTIONS = ["total", "peak", "trend", "above=limit"]
DATES = pd.date_range("2020-01-04", periods=60, freq="7D")
CASE = ["location", "origin"]


def table():
    rng, wave = np.random.default_rng(0), np.exp(np.sin(np.arange(60) / 3))
    parts = [
        pd.DataFrame({"date": DATES, "location": name, "cases": rng.poisson(size * wave)})
        for name, size in (("a", 50), ("b", 30))
    ]
    return pd.concat(parts, ignore_index=True).assign(limit=60)


def asked(data, folder, kind="compare", **settings):
    settings = {"ask": QUESTIONS, "horizon": 3, "step": 3, "origins": 10} | settings
    work = file_contest(kind, data, "cases", ["damped-trend"], settings)
    with pytest.MonkeyPatch.context() as patch:  # in this process, as a worker is slow to start
        patch.setattr(contest, "backend_for", lambda *_: backend_for(1, None, None))
        return execute(work, folder, 1, None)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return asked(table(), tmp_path_factory.mktemp("asked"), paths=50)


def own(rows, question):
    return rows[(rows["model"] == "damped-trend") & (rows["question"] == question)]


def what_followed(run):
    dated = run.paths.query("model == 'damped-trend' and path == path.min()")
    return dated.merge(table(), on=["location", "date"]).groupby(CASE)


def test_an_alert_is_scored_as_scikit_learn_would(run):
    stated = own(run.answers, "above=limit").set_index(CASE)["probability"].sort_index()
    passed = what_followed(run)["cases"].max() > 60
    (score,) = own(run.answer_scores, "above=limit").itertuples()
    assert score.score == pytest.approx(brier_score_loss(passed, stated))
    alert, now = stated >= 0.5, table().set_index(["location", "date"])["cases"][stated.index] > 60
    assert score.as_now_score == pytest.approx(brier_score_loss(passed, now.astype(float)))
    assert (score.hits, score.false_alarms) == (sum(alert & passed), sum(alert & ~passed))
    assert "limit" not in run.backtest.truth.series, "models are not given it"


def test_lead_time_leaves_out_a_place_that_was_over_already(run):
    """At three origins, both places get an alert and pass the limit. The second was over it."""
    above, first = (
        s
        for s in run.backtest.sheets
        if s.origin == run.backtest.origins[0] and "above" in s.question
    )
    sure, now = {"damped-trend": np.ones((2, 1))}, {"as it is now": np.array([[0.0], [1.0]])}
    sheets = []
    for origin, position in zip(run.backtest.origins[:3], (0, 2, 2), strict=True):
        sheets.append(
            replace(above, origin=origin, answers=sure, happened=np.ones(2), references=now)
        )
        sheets.append(replace(first, origin=origin, happened=np.array([position, 0.0])))
    score = answer_scores(replace(run.backtest, sheets=tuple(sheets)), "damped-trend").iloc[0]
    assert (score["hits"], score["onsets_warned"]) == (6, 3)
    assert score["lead_time"] == pytest.approx((1 + 3 + 3) / 3)


def test_a_total_is_scored_by_its_pinball_losses(run):
    stated = own(run.answers, "total").pivot(index=CASE, columns="quantile", values="value")
    totals = what_followed(run)["cases"].sum()
    pinball = [mean_pinball_loss(totals, stated[level], alpha=level) for level in stated]
    assert own(run.answer_scores, "total")["score"].item() == pytest.approx(2 * np.mean(pinball))


def test_the_ranked_probability_score():
    found = losses("category", np.array([[0.2, 0.5, 0.3]] * 2), np.array([2, np.nan]))
    assert found == pytest.approx([0.2**2 + 0.7**2, np.nan], nan_ok=True)


def test_the_report_names_the_model_with_the_lowest_score(run):
    totals = run.answer_scores.query("question == 'total'").set_index("model")["score"]
    line = best_answers(run.backtest, "recent-mean")["cases"].table.rows[0]
    assert line[:2] == ["total", totals.idxmin()]


def test_no_answer_depends_on_what_came_later(run, tmp_path):
    cut, data = run.backtest.origins[4], table()
    data.loc[data["date"] > cut, ["cases", "limit"]] *= 7
    changed = asked(data, tmp_path / "run", paths=50)
    before, after = (one.answers[one.answers["origin"] <= cut] for one in (run, changed))
    pd.testing.assert_frame_equal(before, after)
    assert not run.answers.equals(changed.answers)


def test_a_question_sees_the_reports_as_they_stood():
    first = table().query("location == 'a'").assign(as_of=DATES, cases=50)
    panel = ea.Panel.from_frame(pd.concat([first, first.assign(as_of=DATES[-1], cases=900)[:-1]]))
    history, paths = panel.until(DATES[30]), np.full((1, 1, 1, 5), 60.0)
    forecast = ea.Forecast.after(history, ["cases"], paths=paths)
    assert ea.ask(forecast, panel, "trend").query("question == 'rising'")["probability"].item() == 1


def test_a_folder_gives_the_same_answers_and_takes_new_questions(run):
    opened = ea.open_run(run.folder)
    pd.testing.assert_frame_equal(opened.answers, run.answers)
    pd.testing.assert_frame_equal(opened.answer_scores, run.answer_scores)
    again = opened.ask("above=60").answers
    assert list(own(again, "above=60").probability) == list(
        own(run.answers, "above=limit").probability
    )


def test_a_forecast_has_a_track_record_without_past_paths(tmp_path):
    run = asked(table(), tmp_path / "run", "forecast")
    assert set(run.answers["origin"]) == set(run.paths["origin"]) == {DATES[-1]}
    assert run.paths["path"].nunique() == 1000
    assert own(run.answer_scores, "total")["origins"].item() == 10


def test_a_large_run_answers_at_every_origin_but_keeps_few_paths(tmp_path, monkeypatch):
    monkeypatch.setattr(contest, "MOST_UNASKED_VALUES", 1000)
    run = asked(table(), tmp_path / "run")
    assert (run.answers["origin"].nunique(), run.paths["origin"].nunique()) == (10, 1)


@pytest.mark.parametrize("question", ["above=cots", "above=channel", "totl"])
def test_a_question_is_refused_before_anything_is_written(tmp_path, question):
    with pytest.raises(ea.EpiarenaError, match=r"Cannot answer|no question"):
        asked(table(), tmp_path / "run", ask=question)
    assert not (tmp_path / "run").exists()

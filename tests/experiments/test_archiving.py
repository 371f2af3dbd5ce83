"""The weekly routine: simulated weeks with revisions, and a hub's rounds."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epiarena as ea
from epiarena.experiments import cycle
from epiarena.experiments.outputs import write_submissions
from epiarena.reports.forecast.summary import track_record
from epiarena.reports.forecast.weekly import changes
from epiarena.reports.leaderboard.page import report_html
from epiarena.storage.mlflow.tracking import backtest_record
from tests.hubs import test_hub

WEEKS = pd.date_range("2024-01-06", periods=50, freq="7D")
FINAL = {
    place: np.random.default_rng(size).poisson(size * np.exp(np.arange(50) / 40))
    for place, size in {"North": 200, "South": 90}.items()
}


def reported(weeks, share=0.8):
    """The last week lacks some of its cases until the next report."""
    rows = [
        (date, place, round(values[at] * (share if at == weeks - 1 else 1)))
        for place, values in FINAL.items()
        for at, date in enumerate(WEEKS[:weeks])
    ]
    return pd.DataFrame(rows, columns=["date", "location", "cases"])


def forecast(data, **options):
    table = reported(data) if isinstance(data, int) else data
    table.to_csv("cases.csv", index=False)
    usual = {"models": ["naive"], "archive": "archive", "out": "out", "as_reported": True}
    return ea.forecast("cases.csv", **usual | options)


def files(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def _quickly(monkeypatch):
    """No figures, no MLflow and no worker processes."""
    from epiarena.evaluation.execution.backends import local_backend

    monkeypatch.setattr(cycle, "write_outputs", lambda run, paper: write_submissions(run))
    monkeypatch.setattr(cycle.tracking, "track", lambda *_: None)
    monkeypatch.setattr(
        "epiarena.experiments.contest.backend_for", lambda *_: local_backend(1, None)
    )


def wis(run, model, place, at):
    rows = run.forecasts.query("model == @model and location == @place")
    rows = rows[(rows["origin"] == rows["origin"].max()) & (rows["date"] == WEEKS[at])]
    error, level = FINAL[place][at] - rows["value"], rows["quantile"]
    return 2 * np.maximum(level * error, (level - 1) * error).mean()


def test_three_weeks_with_revisions():
    first = forecast(40)
    before = files("archive")
    second, third = forecast(41), forecast(42)
    assert before.items() < files("archive").items()
    assert len(first.backtest.origins) > 8
    assert list(third.backtest.origins) == [WEEKS[41]]
    fresh = forecast(42, archive=None, out="fresh")
    pd.testing.assert_frame_equal(third.forecast, fresh.forecast)

    record = pd.read_csv("out/track_record.csv", parse_dates=["origin"]).query("model == 'naive'")
    pairs = list(zip(record["origin"], record["horizon"], strict=True))
    assert pairs == [(WEEKS[39], 1), (WEEKS[39], 2), (WEEKS[40], 1)]
    assert not record["hindsight"].any()
    ours, theirs = (
        np.array([wis(first, model, place, 40) for place in FINAL])
        for model in ("naive", "recent-mean")
    )
    medians = first.forecast.query("horizon == 1")
    final = np.array([values[40] for values in FINAL.values()])
    row = record.iloc[0]
    assert row["wis"] == pytest.approx(ours.mean()), "against the revised value"
    assert row["relative_wis"] == pytest.approx(ours.sum() / theirs.sum())
    assert row["bias"] == pytest.approx((medians["median"] - final).mean())
    held = (medians["lower_95"] <= final) & (final <= medians["upper_95"])
    assert row["coverage_95"] == held.mean()

    shutil.rmtree("archive")
    reopened = ea.open_run("out")
    said = " ".join(changes(reopened.backtest))
    assert said == " ".join(changes(third.backtest))
    assert "2 earlier values of cases were revised, and together are 25% higher" in said
    assert f"North, 2024-10-12, from {round(final[0] * 0.8)} to {final[0]}" in said
    old, new = second.forecast.query("horizon > 1"), third.forecast.query("horizon < 4")
    moved = new["median"].sum() / old["median"].sum() - 1
    assert f"is {abs(moved):.0%} {'higher' if moved > 0 else 'lower'} than it was" in said
    trust = track_record(reopened.scores, "naive", "cases", reopened.backtest)
    assert "In real time, over 6 archived forecasts of cases from 2 origins" in trust
    assert f"from {len(first.backtest.origins) - 1} origins" in trust
    assert "This record is from the archive" in trust

    page = report_html(reopened.manifest, reopened.backtest, reopened.scores)
    assert "Track record in real time" in page
    assert "2 earlier values of cases were revised" in page
    assert "no model is ranked" not in page

    logged = backtest_record(third.folder, third.record, third.backtest, third.scores)
    child = next(own for own in logged.children if own.tags["model"] == "naive")
    steps = {step: value for key, value, step in child.metrics if key == "real_time_wis_by_origin"}
    assert steps == pytest.approx(dict(enumerate(record.groupby("origin")["wis"].mean())))
    assert not child.failed

    forecast(42, archive=None, origins=1)
    assert not Path("out/track_record.csv").exists()


def test_the_first_issue_counts_and_hindsight_stays_apart():
    first = forecast(40, origins=1)
    rerun = forecast(reported(41).query("date < @WEEKS[40]"), origins=1)
    assert "the first counts" in changes(rerun.backtest)[0]
    assert len(list(Path("archive/2024-10-05").glob("*/naive.parquet"))) == 2
    assert forecast(43, end=WEEKS[40].date(), origins=1).backtest.archived.hindsight
    assert forecast(39, origins=1).backtest.archived.hindsight, "the archive has seen later data"

    run = forecast(43, origins=1, incomplete=1)
    ours = run.backtest.earlier.query("model == 'naive'")
    assert set(ours["origin"][ours["hindsight"]]) == {WEEKS[38], WEEKS[40]}
    assert list(ours["median"][~ours["hindsight"]]) == list(first.forecast["median"])
    assert ours.dropna(subset="wis")["date"].max() == WEEKS[41], "the incomplete week is not scored"
    assert "4 archived forecasts of cases from 1 origin" in track_record(
        run.scores, "naive", "cases", run.backtest
    )


@pytest.mark.parametrize(("share", "last"), [(0.8, 41), (1, 42)])
def test_a_last_week_that_is_always_raised_later_is_not_scored(share, last):
    for weeks in range(40, 44):
        run = forecast(reported(weeks, share), models=["recent-mean"], origins=1)
    assert run.backtest.earlier.dropna(subset="wis")["date"].max() == WEEKS[last]


def test_a_backtest_is_repeated_for_other_settings_or_on_request():
    forecast(40)
    assert len(forecast(41, origins=2).backtest.origins) == 3
    assert len(forecast(41, horizon=2).backtest.origins) > 8
    assert len(forecast(42).backtest.origins) == 1


def test_answers_are_kept_with_their_forecast():
    forecast(40, origins=1, ask=["above=500"])
    (kept,) = Path("archive").rglob("answers.csv")
    assert set(pd.read_csv(kept).query("question == 'above=500'")["location"]) == set(FINAL)


def test_an_archive_that_cannot_serve_is_refused_before_any_fit():
    forecast(40, origins=1)
    before, table = files("archive"), reported(41)
    Path("file").touch()
    for data, options, message in [
        (table, {"archive": "new/archive"}, "inside the run's folder"),
        (table, {"archive": "file"}, "it is a file"),
        (table.rename(columns={"cases": "deaths"}), {}, "of cases, not of deaths"),
        (table.assign(location=table["location"] + "ern"), {}, "other locations"),
        (table.assign(cases=table["cases"] * 5), {}, "other data"),
    ]:
        with pytest.raises(ea.EpiarenaError, match=message):
            forecast(data, out="new", **options)
    assert files("archive") == before
    assert not Path("new").exists()


def test_a_damaged_forecast_is_named_and_foreign_files_are_ignored():
    forecast(40, origins=1)
    forecast(41, origins=1)
    next(Path("archive/2024-10-05").glob("*/naive.parquet")).write_bytes(b"PAR1")
    Path("archive/2024-10-12/notes.parquet").write_text("mine")
    run = forecast(42, origins=1)
    (warning,) = run.backtest.archived.warnings
    assert "naive.parquet has changed" in warning
    assert set(run.backtest.earlier.query("model == 'naive'")["origin"]) == {WEEKS[40]}


def hub_in_week(at, out="out", **options):
    versions = test_hub.time_series()
    known = versions[versions["as_of"] < test_hub.WEEKS[at] + pd.Timedelta(weeks=1)]
    known.to_csv("hub/target-data/time-series.csv", index=False)
    return ea.hub("hub", models=["naive"], out=out, **options)


def test_a_hubs_rounds_are_kept_as_filed_and_a_replay_is_hindsight():
    test_hub.make_hub()
    hub_in_week(27, archive="archive")
    filed = list(files("out/model-output").values())
    assert list(files(next(Path("archive/submissions").glob("*/model-output"))).values()) == filed
    assert not hub_in_week(28, archive="archive").backtest.earlier["hindsight"].any()

    run = hub_in_week(29, "replay", archive="archive", first="2023-06-01", last="2023-07-08")
    assert run.backtest.earlier["hindsight"].all()
    record = pd.read_csv("replay/track_record.csv").query("model == 'naive'")
    backtest = run.scores.by_origin.query("model == 'naive'")["wis"][:-1]
    assert list(record.groupby("origin")["wis"].mean()) == pytest.approx(list(backtest))


def test_without_an_archive_next_week_does_not_lose_this_weeks_submission():
    test_hub.make_hub()
    hub_in_week(27)
    hub_in_week(27)
    assert not Path("out/earlier-submissions").exists(), "nothing has been replaced"
    filed = sorted(files("out/model-output").values())
    hub_in_week(28)
    assert filed
    assert sorted(files("out/earlier-submissions").values()) == filed

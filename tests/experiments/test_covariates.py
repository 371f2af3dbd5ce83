"""`--covariates`: which series reach the models, as they stood, and whether they helped."""

import datetime as dt
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epiarena as ea
from epiarena.evaluation.backtest import backend_for
from epiarena.evaluation.covariate_tests import covariate_tests
from epiarena.evaluation.execution.queue import Queued, work_through
from epiarena.experiments.compare import file_contest
from epiarena.experiments.config import Experiment
from epiarena.experiments.cycle import rebuild
from epiarena.experiments.forecast import LoggedModel, _newer_history
from epiarena.experiments.hub import hub_contest
from epiarena.experiments.study.request import requested
from epiarena.experiments.suite import contests_of, load_suite
from epiarena.forecasters.covariates import second_signals
from epiarena.forecasters.reporting.nowcast import obstacle
from epiarena.reports.leaderboard.covariates import covariate_sentences
from tests.hubs import test_hub

WEEKS = pd.date_range("2031-01-04", periods=60, freq="7D")
ORIGIN, WEEK = WEEKS[39], pd.Timedelta(days=7)


def weekly(dates=WEEKS, places=("01", "02"), **columns):
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([places, dates], names=["location", "date"]).to_frame(False)
    return rows.assign(**{n: rng.poisson(50, len(rows)) * size for n, size in columns.items()})


def saved(name, rows):
    rows.to_csv(name, index=False)
    return name


def contest(rows, covariates, kind="compare", target="deaths", models=("naive",), **settings):
    source = saved("main.csv", rows)
    return file_contest(kind, source, target, models, {"covariates": covariates} | settings)


def names(panel):
    return {*panel.series, *panel.known_ahead}


WIDE = weekly(deaths=1, cases=9, rainfall=0.3, mean_temperature=0.5, visits_pct=0.1, holiday=1)


@pytest.mark.parametrize(
    ("given", "seen", "tested"),
    [
        (None, {"cases"}, ()),
        ("none", set(), ()),
        ("Mean Temperature", {"mean_temperature"}, ("mean_temperature",)),
        (["cases", "holiday"], {"cases", "holiday"}, ("cases", "holiday")),
    ],
)
def test_models_get_what_is_named(given, seen, tested):
    made = contest(WIDE, given)
    assert names(made.panel) == {"deaths", *seen}
    assert made.tested == tested


def test_a_named_series_keeps_its_nature():
    panel = contest(WIDE, "rainfall,visits_pct,holiday,mean_temperature=known-ahead").panel
    assert panel.kinds == {"rainfall": "covariate"}
    assert set(panel.known_ahead) == {"holiday", "mean_temperature"}
    assert second_signals(panel, "deaths") == ["visits_pct"]
    assert panel.measure("visits_pct") == "percent"
    assert any(note.startswith("Left out: cases.") for note in panel.notes)


def test_monthly_weather_is_offered_and_the_remedy_works():
    rows = weekly(
        pd.date_range("2031-01-01", periods=40, freq="MS").strftime("%Y-%m"),
        disease_cases=1,
        rainfall=0.3,
        mean_temperature=0.51,
        mean_relative_humidity=1.1,
    ).rename(columns={"date": "time_period"})
    weather = ["rainfall", "mean_temperature", "mean_relative_humidity"]
    assert ea.inspect(rows).panel.kinds == dict.fromkeys(weather, "covariate")
    for target in (None, "disease_cases"):
        assert f"--covariates {','.join(weather)}" in "\n".join(ea.inspect(rows, target).inferred)
    made = contest(rows, weather, target=None)
    assert made.panel.kinds == dict.fromkeys(weather, "covariate")
    assert made.experiment.targets == ("disease_cases",)


@dataclass(frozen=True)
class Told(ea.LocalForecaster):
    """It repeats the last value of `visits`, or else of the target."""

    required: tuple = ()
    reporting = False

    def needs(self, history, task):
        return ea.Needs(series=self.required)

    def estimate(self, history, task):
        return None

    def project(self, history, task, estimate):
        last = history.series.get("visits", history["deaths"])[0, -1]
        return {"deaths": np.tile(last * (0.9 + 0.2 * ea.LEVELS), (task.horizon, 1))}


def test_none_keeps_what_a_model_needs():
    made = contest(WIDE, "none", models={"told": Told(("cases",))})
    assert names(made.panel) == {"deaths", "cases"}
    assert not made.tested


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("rainfal", "rainfall"),
        ("gone.csv", "no file gone.csv"),
        ("none,cases", "'none' alone"),
        ("places.csv", r"None of its places \(X, Y\)"),
        ("dates.csv", "2041-01-05 to .* no whole week"),
    ],
)
def test_mistakes_are_named(given, message):
    saved("places.csv", weekly(places=["X", "Y"], visits=1))
    saved("dates.csv", weekly(WEEKS + 522 * WEEK, visits=1))
    with pytest.raises(ea.EpiarenaError, match=message):
        contest(WIDE, given)


def test_days_become_weeks_for_every_place():
    days = pd.date_range(WEEKS[0] - pd.Timedelta(days=20), WEEKS[50] + pd.Timedelta(days=3))
    rows = weekly(days, ["x"], visits=1, rainfall=0.3, cases=2).drop(columns="location")
    panel = contest(WIDE, saved("nation.csv", rows)).panel
    by_week = rows.set_index("date").resample("W-SAT")
    for place in range(2):
        np.testing.assert_allclose(panel["visits"][place, :51], by_week.sum().visits[WEEKS[:51]])
        np.testing.assert_allclose(
            panel["rainfall"][place, :52], by_week.mean().rainfall[WEEKS[:52]]
        )
    assert np.isnan(panel["visits"][:, 51:]).all(), "part of a week is not its count"
    assert names(panel) == {"deaths", "visits", "rainfall", "cases (nation.csv)"}
    assert panel.with_role("cases") is None


def test_a_month_is_seen_once_it_has_ended_unless_it_is_announced():
    months = pd.date_range("2031-01-01", periods=20, freq="MS")
    rows = pd.DataFrame({"date": months, "rain": months.month + 0.5, "holidays": months.month})
    panel = contest(WIDE, saved("months.csv", rows)).panel
    ended = (WEEKS + pd.Timedelta(days=1)).month - 1
    np.testing.assert_array_equal(panel["rain"][0, :52], np.where(ended, ended + 0.5, np.nan)[:52])
    ahead = panel.until(ORIGIN).known_ahead["holidays"][1]
    np.testing.assert_array_equal(ahead[:70], pd.date_range(WEEKS[0], periods=70, freq="7D").month)


def test_a_column_of_values_goes_by_its_file_and_the_rest_is_named():
    panel = contest(WIDE, saved("rainfall.csv", weekly(value=0.3).assign(source="gauge"))).panel
    assert panel.kinds == {"value": "covariate"}
    assert "Not used: 'source' (in rainfall.csv)." in panel.notes


def test_a_missing_place_is_named_and_codes_match_without_their_zeros():
    rows = weekly(places=["2", "3"], visit_share=0.001)
    panel = contest(WIDE, saved("v.csv", rows)).panel
    assert np.isnan(panel["visit_share"][0]).all()
    np.testing.assert_allclose(panel["visit_share"][1], rows["visit_share"][:60])
    assert panel.measure("visit_share") == "proportion"
    assert "v.csv has nothing for 01." in panel.notes


@pytest.mark.parametrize(
    ("column", "lead", "moved"), [("visits", 1, 1), ("visits", 9, 0), ("rainfall", 1, 0)]
)
@pytest.mark.parametrize("in_a_file", [True, False])
def test_a_forecast_starts_from_a_second_measure_that_is_just_ahead(column, lead, moved, in_a_file):
    target, signal = weekly(WEEKS[:40], deaths=1), weekly(WEEKS[: 40 + lead], **{column: 1})
    if in_a_file:
        made = contest(target, saved("v.csv", signal), "forecast")
    else:
        made = contest(signal.merge(target, how="left"), column, "forecast")
    assert made.origins[-1] == made.panel.dates[-1] == WEEKS[39 + moved]
    assert not np.isnan(made.panel.until(made.origins[-1])[column]).any()


@pytest.mark.parametrize(("days", "moved"), [(2, 0), (7, 1), (9, 1)])
def test_part_of_a_week_does_not_move_the_origin(days, moved):
    signal = weekly(pd.date_range(WEEKS[0], ORIGIN + pd.Timedelta(days=days)), visit_share=0.001)
    made = contest(weekly(WEEKS[:40], deaths=1), saved("v.csv", signal), "forecast")
    assert made.origins[-1] == WEEKS[39 + moved]


def in_versions(rows, name, days):
    """Each value is first out after so many days, at half its size, and whole a week later."""
    first = rows.assign(as_of=rows["date"] + pd.Timedelta(days=days), **{name: rows[name] / 2})
    return pd.concat([first, rows.assign(as_of=first["as_of"] + WEEK)])


@pytest.mark.parametrize("target_delay", [None, 3, 10])
@pytest.mark.parametrize("delay", [5, 12])
def test_a_file_is_seen_as_it_stood_whatever_the_target_s_releases(target_delay, delay):
    target, signal = weekly(deaths=2), weekly(visits=4)
    target = in_versions(target, "deaths", target_delay) if target_delay else target
    panel = contest(target, saved("v.csv", in_versions(signal, "visits", delay))).panel
    expected = signal["visits"].to_numpy(float).reshape(2, -1)[:, :40]
    expected[:, -2:] *= [1, 0.5] if delay == 5 else [0.5, np.nan]
    for history in (panel.until(ORIGIN), panel.until(WEEKS[45]).until(ORIGIN)):
        np.testing.assert_array_equal(history["visits"], expected)
        assert np.isnan(history["deaths"][:, -1]).all() == (target_delay == 10)


def test_a_file_without_versions_is_not_completed_by_the_target_s():
    target = in_versions(weekly(deaths=2), "deaths", 3)
    history = contest(target, saved("v.csv", weekly(visits=4))).panel.until(WEEKS[1])
    assert obstacle(history, "deaths")
    assert obstacle(history, "visits") is None


@pytest.mark.parametrize("frequency", ["D", "W-SAT", "W-TUE", "MS"])
@pytest.mark.parametrize("revised", [False, True])
def test_nothing_of_a_file_after_the_origin_reaches_a_model(frequency, revised):
    dates = pd.date_range("2030-11-01", WEEKS[-1], freq=frequency)
    rows = weekly(dates, visit_share=0.001, rainfall=0.3, calls=2)
    ends = rows["date"] + (pd.offsets.MonthEnd(0) if frequency == "MS" else pd.Timedelta(0))
    rows = rows.assign(late=ends > ORIGIN)
    if revised:
        first = rows.assign(as_of=ends + pd.Timedelta(days=2), calls=rows["calls"] // 2)
        rows = pd.concat([first, rows.assign(as_of=ends + 3 * WEEK)])
        rows["late"] |= rows["as_of"] >= ORIGIN + WEEK
    late = rows.pop("late")
    changed = rows.assign(
        **{n: rows[n].mask(late, 77) for n in ("visit_share", "rainfall", "calls")}
    )
    target = in_versions(weekly(deaths=2), "deaths", 3)
    panels = [contest(target, saved("v.csv", own)).panel for own in (rows, changed)]
    assert panels[0].fingerprint() != panels[1].fingerprint()
    assert panels[0].until(ORIGIN).fingerprint() == panels[1].until(ORIGIN).fingerprint()
    assert any("hindsight" in note for note in panels[0].notes) != revised


def told_of_next_week(noise=0):
    rows = weekly(deaths=1)
    known = rows.groupby("location")["deaths"].shift(-1).fillna(50)
    return rows.assign(visits=known + noise)


def finished(made, out="out"):
    """In this process, as a worker is slow to start."""
    fits = made.fits()
    with backend_for(1, None, None) as backend:
        work_through([Queued(fits)], backend, fits.left, None)
    Path(out).mkdir(exist_ok=True)
    return made.save(Path(out), made.manifest(), fits.result())


def backtested(rows, given, **settings):
    settings = {"horizon": 1, "origins": 20, "step": 1, "models": {"told": Told()}} | settings
    return finished(contest(rows, given, **settings))


def test_the_test_compares_with_a_run_without_them_and_is_rebuilt(tracking_uri):
    import mlflow

    rows = told_of_next_week()
    # The test assumes that errors persist, so 20 origins are barely enough even for this gain.
    bare, run = (backtested(rows, given, origins=36) for given in ("none", "visits"))
    assert set(run.leaderboard["model"]) == {"told", "recent-mean"}
    row = run.covariate_tests.set_index("model").loc["told"]
    with_them, without = (
        own.leaderboard.set_index("model").at["told", "wis"] for own in (run, bare)
    )
    assert (row["wis_with"], row["wis_without"]) == pytest.approx((with_them, without))
    assert row["verdict"] == "helped"

    rebuild(run.folder, tracking_uri=tracking_uri)
    table = pd.read_csv(run.folder / "covariate_tests.csv").set_index("model")
    assert table.at["told", "p_adjusted"] == pytest.approx(row["p_adjusted"])
    assert "WIS was clearly lower for told" in (run.folder / "report.html").read_text()
    client = mlflow.MlflowClient(tracking_uri)
    everywhere = [own.experiment_id for own in client.search_experiments()]
    (logged,) = client.search_runs(everywhere, "tags.model = 'told'")
    assert logged.data.metrics["covariates_ratio"] == pytest.approx(with_them / without)


@pytest.mark.parametrize(
    ("noise", "origins", "answer"), [(60, 20, "No: WIS was clearly higher"), (0, 3, "too few")]
)
def test_the_sentence_says_when_they_hurt_or_it_cannot_tell(noise, origins, answer):
    run = backtested(told_of_next_week(noise), "visits", origins=origins)
    assert answer in covariate_sentences(run.backtest)["deaths"]


def test_baselines_are_not_fitted_again_for_weather_which_cannot_reach_them():
    models = ["naive", "recent-mean", "damped-trend", "climatology"]
    made = contest(WIDE, "rainfall", models=models, origins=2)
    assert made.fits().left == 2 * len(models)
    full = finished(made).backtest
    bare = finished(contest(WIDE, "none", models=models, origins=2)).backtest
    for name in models:
        np.testing.assert_array_equal(full.without_covariates[name], bare.entries[name].values)
    assert set(covariate_tests(full)["verdict"]) == {"no effect"}


def test_a_logged_model_takes_a_file_s_series_as_columns(caplog):
    given = saved("v.csv", weekly(visits=1))
    run = finished(contest(weekly(deaths=1), given, "forecast", origins=1))
    Path(given).unlink()
    model = LoggedModel(run.folder / "forecaster")
    again = model.predict(weekly(deaths=1).merge(weekly(visits=1)))
    np.testing.assert_allclose(again["median"], run.forecast["median"])
    assert not caplog.text
    model.predict(weekly(deaths=1))
    assert "visits, which the table lacks" in caplog.text


def test_a_newer_table_keeps_the_countries_that_a_dataset_stated():
    stored = {"history": {"countries": {"01": "DE", "02": "DE"}}}
    asked = Experiment(name="x", targets=["deaths"])
    assert _newer_history(WIDE, asked, stored).countries == stored["history"]["countries"]
    assert not _newer_history(WIDE, asked.changed(country="none"), stored).countries


def test_suites_and_studies_take_them():
    saved("main.csv", WIDE)
    task = '[[tasks]]\nfile = "main.csv"\ntarget = "deaths"\n'
    own = f'{task}name = "own"\ncovariates = ["rainfall"]\n'
    Path("s.toml").write_text(f'models = ["naive"]\ncovariates = "cases"\n{task}{own}')

    def tested(**settings):
        return [own.tested for own in contests_of(*load_suite("s.toml", **settings), None).values()]

    assert tested() == [("cases",), ("rainfall",)]
    assert tested(covariates=["none"]) == [(), ()]
    assert names(requested("main.csv", "deaths", None, {"covariates": "none"}).panel) == {"deaths"}


@pytest.mark.parametrize("given", [None, "none", "prop ed visits"])
def test_a_hub_s_other_series_are_inputs_as_they_stood(given):
    test_hub.make_hub()
    rows = test_hub.time_series()
    visits = rows.assign(target="prop ed visits", observation=rows["observation"] / 1e4)
    pd.concat([rows, visits]).to_csv("hub/target-data/time-series.csv", index=False)
    asked = Experiment(name="x", models=["naive"], targets=[test_hub.TARGET])
    asked = asked.changed(covariates=given)
    made = hub_contest(Path("hub"), asked, dt.date(2023, 1, 1), dt.date(2023, 7, 8), Path())
    history = made.panel.until(made.origins[0])
    assert made.experiment.targets == (test_hub.TARGET,)
    assert bool(made.tested) == (given == "prop ed visits")
    if given == "none":
        assert names(history) == {test_hub.TARGET}
    else:
        assert history.measure("prop ed visits") == "proportion"
        np.testing.assert_allclose(history["prop ed visits"], history[test_hub.TARGET] / 1e4)


def test_a_season_s_peak_in_the_target_data_is_no_input():
    test_hub.make_hub()
    rows = test_hub.time_series()
    peaks = rows.assign(target="peak inc hosp", observation=rows["observation"].max())
    pd.concat([rows, peaks]).to_csv("hub/target-data/time-series.csv", index=False)
    asked = Experiment(name="x", models=["naive"], targets=[test_hub.TARGET])
    made = hub_contest(Path("hub"), asked, dt.date(2023, 1, 1), dt.date(2023, 7, 8), Path())
    assert names(made.panel) == {test_hub.TARGET}

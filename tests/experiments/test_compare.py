"""Users' own data and models, from Python."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.tree import ExtraTreeRegressor

import epiarena as ea
from epiarena.evaluation.origins import sensible_horizon, spread_origins
from epiarena.experiments.compare import file_contest
from tests.support import ROOT, corrupted_after, epiarena, panel_of

DATES = pd.date_range("2024-01-01", periods=90)
LINE = pd.DataFrame({"date": DATES, "deaths": 500.0 - 3 * np.arange(90)})
NAMES = ["Korea, South", "Taiwan*", "Cote d'Ivoire", "../x", "=1+1", "<script>x</script>", "[red]a"]


class Drift(ea.SeriesForecaster):
    def forecast(self, values, horizon):
        return values[-1] + (values[-1] - values[-2]) * np.arange(1, horizon + 1)


def contest(*models, **settings):
    return file_contest("compare", LINE, "deaths", models, settings)


def test_a_series_model_keeps_its_dates_across_a_gap_at_the_end():
    values = LINE["deaths"].to_numpy().copy()
    values[-3:] = np.nan
    forecast = Drift().fit(panel_of(deaths=values), ea.Task(["deaths"], 2)).predict()
    assert forecast.median.ravel() == pytest.approx([500 - 3 * 90, 500 - 3 * 91])


@pytest.mark.parametrize("given", [Drift(), ExtraTreeRegressor(), ROOT / "examples/hospital.toml"])
def test_users_models_are_seeded_and_blind_to_the_future(given, simulated):
    panel, origin, task = simulated.select(["Coast"]), "2030-05-25", ea.Task(["deaths"], 7)
    runs = [
        ea.backtest(data, {"own": ea.model(given)}, task, [origin])
        for data in (panel, corrupted_after(panel, origin))
    ]
    assert runs[0].failures.empty
    np.testing.assert_array_equal(*(run.entries["own"].values for run in runs))


def test_forecast_takes_a_dataframe_and_objects(tracking_uri):
    run = ea.forecast(LINE, models={"mine": Drift(), "ridge": Ridge()}, tracking_uri=tracking_uri)
    mine = run.forecast.query("model == 'mine'")
    assert list(mine["date"]) == list(pd.date_range("2024-03-31", periods=28))
    np.testing.assert_allclose(mine["median"], 500 - 3 * np.arange(90, 118))
    assert run.leaderboard["model"].iloc[0] == "mine"
    assert any("No population was given" in note for note in run.manifest["data"]["notes"])
    pd.testing.assert_frame_equal(ea.open_run(run.folder).forecast, run.forecast)


def test_a_series_too_short_for_a_model_says_what_will_work(tracking_uri):
    with pytest.raises(ea.EpiarenaError, match=r"needs 28 observed days.*--models ensemble"):
        ea.forecast(LINE[:15], models=["pooled-arx"], tracking_uri=tracking_uri)
    assert len(ea.forecast(LINE[:3], tracking_uri=tracking_uri).forecast) == 28


@pytest.mark.parametrize(("period", "length"), [(1, 10), (1, 45), (1, 900), (7, 12), (7, 200)])
def test_default_origins_can_be_scored_and_span_the_data(period, length):
    panel = panel_of(period, cases=np.ones(length))
    origins = spread_origins(panel, sensible_horizon(panel))
    assert 1 <= len(origins) <= 16
    assert panel.dates[length // 4] <= origins[0] <= origins[-1] < panel.dates[-1]
    assert length < 100 or origins[-1] - origins[0] > 0.6 * (panel.dates[-1] - panel.dates[0])


def test_point_forecasts_made_elsewhere_set_the_origins_and_are_scored(tracking_uri):
    rows = [
        (DATES[at], DATES[at + h], LINE["deaths"][at + h] + 2) for at in (40, 60) for h in (1, 2)
    ]
    pd.DataFrame(rows, columns=["origin", "date", "value"]).to_csv("theirs.csv", index=False)
    run = ea.compare(LINE, models=["theirs.csv"], tracking_uri=tracking_uri)
    row = run.leaderboard.set_index("model").loc["theirs"]
    assert (row["n"], row["mae"], row["wis"]) == pytest.approx((4, 2, 2))


@pytest.mark.parametrize(
    ("file", "content", "name", "message"),
    [
        ("m.py", "import numpy\n\n1 / 0", "m.py:M", "m.py, line 3: ZeroDivisionError"),
        ("m.py", "x = (", "m.py:M", "m.py, line 1: SyntaxError"),
        ("m.py", "class M: pass", "m.py:M", "is not a model"),
        ("m.py", "from sklearn.svm import SVR", "m.py:SVr", "Did you mean 'SVR'"),
        ("m.py", "from epiarena import SeriesForecaster as M", "m.py:M", "abstract"),
        ("m.py", "", "m.py", "m.py:ClassName"),
        ("m.py", "", "absent.py:M", "Cannot read absent.py"),
        ("m.py", "", "subprocess:Popen", "is not a model"),
        ("f.csv", "origin,date,vlaue\n", "f.csv", "Did you mean 'vlaue'"),
        ("f.csv", "origin,date,value\n2024-02-02,2024-02-02,1", "f.csv", "line 2.*not after"),
        ("f.csv", "origin,date,quantile,value\n2024-02-02,2024-02-03,0.9,1", "f.csv", "its median"),
    ],
)
def test_a_faulty_model_names_the_place_and_the_remedy(file, content, name, message):
    Path(file).write_text(content)
    with pytest.raises(ea.EpiarenaError, match=message):
        contest(name)


def test_a_classifier_and_an_unknown_option_are_refused():
    with pytest.raises(ea.EpiarenaError, match="is a classifier"):
        contest(LogisticRegression())
    with pytest.raises(ea.EpiarenaError, match="Did you mean 'horizon'"):
        contest("naive", horizen=3)


def test_a_users_file_cannot_stand_in_for_a_built_in_model():
    Path("seir.toml").write_text((ROOT / "examples/hospital.toml").read_text())
    assert list(contest("seir.toml").lineup.models) == ["seir.toml", "recent-mean"]


def test_users_text_stays_text(tracking_uri):
    target = "=deaths|<b>[/x]$a_"
    table = pd.concat(LINE.assign(location=name) for name in NAMES)
    table.rename(columns={"deaths": target}).to_csv("odd.csv", index=False)
    done = epiarena(
        *("forecast", "odd.csv", "--target", target, "--models", "arx", "--origins", 2),
        *("--jobs", 1, "--tracking-uri", tracking_uri),
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert target in done.stdout
    assert {path.name for path in Path().iterdir()} == {"odd.csv", "runs"}
    (folder,) = Path("runs").iterdir()
    assert set(ea.open_run(folder).forecast["location"]) == set(NAMES)
    page = (folder / "report.html").read_text()
    assert "<script>x" not in page
    assert "|<b>" not in page
    assert r"deaths\|\<b\>" in (folder / "leaderboard.md").read_text()
    for path in folder.glob("*.csv"):
        cells = pd.read_csv(path, dtype=str, keep_default_na=False).to_numpy().ravel()
        assert not [cell for cell in cells if cell.startswith("=")], path.name


def test_a_datasets_name_stands_for_it_unless_a_file_has_that_name():
    ready = file_contest("compare", "cholera-1849", None, ["naive"], {})
    assert (ready.experiment.data.dataset, len(ready.experiment.targets)) == ("cholera-1849", 1)
    with pytest.raises(ea.EpiarenaError, match="Say what to forecast with --target"):
        file_contest("compare", "simulated", None, ["naive"], {})
    with pytest.raises(ea.EpiarenaError, match="Did you mean 'simulated'"):
        ea.inspect("simulatd")
    with pytest.raises(ea.EpiarenaError, match="Leave out --date-format"):
        ea.inspect("simulated", date_format="day-first")
    LINE.to_csv("simulated", index=False)
    assert list(ea.inspect("simulated").panel.series) == ["deaths"]


def test_a_covariate_is_no_candidate_for_the_target():
    settings = {"kinds": {"rain": "covariate"}}
    ready = file_contest("compare", LINE.assign(rain=np.arange(90) % 9), None, ["naive"], settings)
    assert (ready.experiment.targets, set(ready.panel.series)) == (("deaths",), {"deaths", "rain"})


def test_incomplete_and_as_reported_reach_the_panel_and_the_task():
    ready = contest("naive", incomplete=3, as_reported=True)
    assert ready.panel.incomplete == 3
    assert any("last 3 days are taken as incomplete" in note for note in ready.panel.notes)
    assert ready.experiment.task(ready.panel.calendar).as_reported
    with pytest.raises(ea.EpiarenaError, match=r"the data have 90 days.*smaller"):
        contest("naive", incomplete=90)


def test_monthly_forecasts_made_elsewhere_may_be_dated_by_the_months_end():
    ends = pd.date_range("2020-01-01", periods=40, freq="ME")
    theirs = {"origin": ends[24], "date": ends[25:27], "value": [7, 8]}
    pd.DataFrame(theirs).to_csv("theirs.csv", index=False)
    counts = pd.DataFrame({"date": ends, "cases": np.arange(40) % 7})
    ready = file_contest("compare", counts, "cases", ["theirs.csv"], {})
    assert list(ready.origins) == [pd.Timestamp("2022-01-01")]
    assert ready.lineup.rivals["theirs"].values[0, 0, 0, :, 0].tolist() == [7, 8]


@pytest.mark.parametrize(("model", "said"), [("arx", False), ("seir", True), ("ensemble", True)])
def test_the_assumed_population_is_stated_where_a_model_uses_it(model, said):
    assert any("No population" in note for note in contest(model).panel.notes) == said


def test_forecast_warns_a_program_of_what_it_set_aside(tracking_uri, caplog):
    cases = [*np.random.default_rng(0).poisson(200, 39), 4000]
    table = pd.DataFrame({"date": pd.date_range("2030-01-05", periods=40, freq="7D"), "new": cases})
    ea.forecast(table, "new", models=["arx"], origins=1, tracking_uri=tracking_uri)
    assert "--as-reported" in caplog.text

"""Settings that must be refused early, or must not quietly change a result."""

from pathlib import Path

import pandas as pd
import pytest

import epiarena as ea
from epiarena.experiments import cycle
from epiarena.experiments.compare import file_contest
from epiarena.experiments.config import BacktestTable, Experiment, load_experiment
from epiarena.experiments.contest import contest_for
from epiarena.experiments.forecast import LoggedModel
from epiarena.storage.forecaster import FORECASTER
from epiarena.storage.run_folder import read_manifest

COUNTS = pd.DataFrame(
    {"date": pd.date_range("2021-01-01", periods=60), "cases": [i * 37 % 50 for i in range(60)]}
)


def contest(**settings):
    plan = BacktestTable(horizon=2, origins=2)
    experiment = Experiment(name="test", targets=["cases"], backtest=plan, **settings)
    return contest_for(experiment, ea.Panel.from_frame(COUNTS), Path())


def executed(ready):
    return cycle.execute(ready, "out", 1, None)


@pytest.mark.parametrize("members", ["3", '[["naive"]]', "[{a = 1}]", '"naive"'])
def test_members_must_be_a_list_of_names(members):
    Path("own.toml").write_text(f'models = ["ensemble"]\n[options.ensemble]\nmembers = {members}')
    with pytest.raises(ea.EpiarenaError, match="Give a list of model names"):
        load_experiment("own.toml")


def test_the_members_of_a_renamed_ensemble_take_options():
    text = 'models = ["mix"]\n[options.mix]\nuse = "ensemble"\n[options.forest]\ntrees = 5'
    Path("own.toml").write_text(text)
    assert load_experiment("own.toml").options["forest"] == {"trees": 5}


def write_rival(name):
    dates = {"origin": COUNTS["date"], "date": COUNTS["date"] + pd.Timedelta(days=1)}
    pd.DataFrame(dates | {"value": 5}).to_csv(name, index=False)


def test_a_file_of_forecasts_does_not_stand_in_for_a_built_in_model():
    write_rival("recent-mean.csv")
    lineup = contest(models=["recent-mean.csv"]).lineup
    assert (list(lineup.models), list(lineup.rivals)) == (["recent-mean"], ["recent-mean.csv"])


def test_the_reference_may_be_a_file():
    write_rival("theirs.csv")
    with pytest.raises(ea.EpiarenaError, match="reference model 'theirs' is not in"):
        executed(contest(models=["naive"], reference="theirs.csv"))
    assert not Path("out").exists()
    run = executed(contest(models=["naive", "theirs.csv"], reference="theirs.csv"))
    assert run.leaderboard.set_index("model").at["theirs", "relative_wis"] == 1
    own = "epiarena.forecasters.baselines:Naive"
    assert contest(models=[own], reference=own).lineup.reference == "Naive"


def test_a_new_ranking_is_in_the_manifest_that_is_logged(monkeypatch):
    folder, logged = executed(contest(models=["naive"])).folder, []
    monkeypatch.setattr(cycle, "publish", lambda *_: logged.append(read_manifest(folder)))
    with pytest.raises(ea.EpiarenaError, match="Did you mean 'rmse'"):
        cycle.rebuild(folder, "rsme", None)
    cycle.rebuild(folder, None, None)
    cycle.rebuild(folder, "rmse", None)
    assert [one.configuration["rank_by"] for one in logged] == ["relative_wis", "rmse"]


def test_a_logged_model_keeps_its_window():
    run = executed(file_contest("forecast", COUNTS, "cases", ["naive"], {"window": 10}))
    pd.testing.assert_frame_equal(LoggedModel(run.folder / FORECASTER).predict(), run.forecast)


def test_a_forecast_is_never_made_from_an_earlier_fit():
    with pytest.raises(ea.EpiarenaError, match="Remove 'refit_every'"):
        ea.forecast(COUNTS, "cases", models=["arx"], refit_every=3)


@pytest.mark.parametrize("key", ["file", "dataset", "targets"])
def test_compare_refuses_keys_that_it_would_ignore(key):
    with pytest.raises(ea.EpiarenaError, match=f"no option '{key}'"):
        ea.compare(COUNTS, **{key: "cases"})


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_mixed_time_zones_are_refused():
    dates = ["2021-03-27T00:00+01:00", "2021-03-28T00:00+01:00", "2021-03-29T00:00+02:00"]
    with pytest.raises(ea.EpiarenaError, match="mixes time zones"):
        ea.Panel.from_frame(pd.DataFrame({"date": dates, "cases": 1}))

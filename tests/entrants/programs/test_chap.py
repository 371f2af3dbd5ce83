import os
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import epiarena as ea
from tests.support import ROOT, panel_of

TASK = ea.Task(["y"], 2)
# Three samples: what training saved, and ten and twenty more.
PREDICT = """
echo time_period,location,sample_0,sample_1,sample_2 > $2
n=$(cat $3.extra)
tail -n +2 $1 | cut -d, -f2,3 | sed "s/$/,$n,$((n + 10)),$((n + 20))/" >> $2
"""


def chap(folder, train="echo 5 > {model}.extra", **keys):
    """It copies its inputs to the folder `seen`, beside its own."""
    own, seen = folder / "own", folder / "seen"
    own.mkdir(), seen.mkdir()
    (own / "predict.sh").write_text(PREDICT)
    copies = {"historic_data": "past", "future_data": "future", "model_config": "config"}
    predict = [f"cp {{{key}}} {seen}/{name}" for key, name in copies.items()]
    predict += ["sh predict.sh {future_data} {out_file} {model}"]
    points = {"train": {"command": train}, "predict": {"command": " && ".join(predict)}}
    (own / "MLproject").write_text(yaml.safe_dump({"name": "m", "entry_points": points, **keys}))
    return f"chap:{own}"


def test_months_reach_it_in_its_format_and_never_with_observed_future_weather(tmp_path):
    name = chap(
        tmp_path,
        adapters={"Cases": "disease_cases", "E": "population", "month": "month", "week": "week"},
        user_options={"lags": {"default": 3}, "prior": {"default": 0.5}},
    )
    rain = np.r_[np.arange(24.0), 900, 900]
    panel = panel_of(30, 1e5, y=np.full(26, 40), rain=rain, kinds={"rain": "covariate"})
    assert ea.backtest(panel, {"m": ea.model(name, lags=6)}, TASK, panel.dates[[23]]).failures.empty

    past, future = (pd.read_csv(tmp_path / "seen" / n, index_col=0) for n in ("past", "future"))
    assert list(past["time_period"]) == list(panel.dates[:24].strftime("%Y-%m"))
    assert past["disease_cases"].dtype == int
    assert past["Cases"].equals(past["disease_cases"])
    assert set(future) == {"time_period", "location", "rain", "population", "E", "month"}
    assert list(future["rain"]) == [(0 + 12) / 2, (1 + 13) / 2]
    assert list(future["month"]) == list(panel.dates[24:].month)
    assert yaml.safe_load((tmp_path / "seen/config").read_text()) == {
        "user_option_values": {"lags": 6, "prior": 0.5},
        "prediction_length": 2,
    }


def test_weeks_are_spans_announced_values_are_passed_and_samples_become_paths(tmp_path):
    history = panel_of(7, start="2024-01-07", y=[[9, 9, 9], [np.nan] * 3])
    history = replace(history, known_ahead={"holiday": np.array([[0, 0, 0, 1, 0, 1]] * 2)})
    model = ea.model(chap(tmp_path), reporting=False)
    made = model.fit(history, replace(TASK, paths=3)).predict()
    future = pd.read_csv(tmp_path / "seen/future")
    assert list(future["time_period"]) == ["2024-01-22/2024-01-28", "2024-01-29/2024-02-04"]
    assert list(future["holiday"]) == [1, 0]
    assert made.paths[0, 0].tolist() == [[5, 15, 25]] * 2
    assert list(made.failures) == [("B", "y")]


def test_no_text_from_the_data_or_the_options_is_run(tmp_path):
    text = f"$(touch {tmp_path}/made)"
    name = chap(tmp_path, user_options={"note": {"type": "string"}})
    history = replace(panel_of(7, y=[9, 9, 9]), locations=(text,))
    assert not ea.model(name, note=text).fit(history, TASK).predict().failures
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"train": "echo no INLA >&2; exit 1"}, "train command ended with exit code 1.*no INLA"),
        ({"supported_period_type": "month"}, "It takes months, and the data are weekly"),
        ({"required_covariates": ["rainfall"]}, "needs a covariate 'rainfall'"),
        ({"adapters": {"rain": "rainfall"}}, "needs a covariate 'rainfall'"),
    ],
)
def test_a_crash_or_unsuitable_data_is_a_recorded_failure(tmp_path, keys, reason):
    panel = panel_of(7, y=[9, 9, 9])
    result = ea.backtest(panel, {"m": ea.model(chap(tmp_path, **keys))}, TASK, panel.dates[-1:])
    assert result.failures["reason"].str.contains(reason).tolist() == [True]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"train": "no-such-language train.R"}, "needs no-such-language, which is missing"),
        ({"train": "true {polygons}"}, "cannot be filled .'polygons'"),
        ({"entry_points": {}}, "'entry_points.train' is missing"),
    ],
)
def test_what_cannot_run_is_refused_before_any_fit(tmp_path, keys, message):
    with pytest.raises(ea.EpiarenaError, match=message):
        ea.model(chap(tmp_path, **keys))


def test_an_environment_is_not_built_but_can_be_entered(tmp_path, caplog):
    name = chap(tmp_path, train="echo $N > {model}.extra", conda_env="env.yaml")
    model = ea.model(name, run_with=["env", "N=70"], reporting=False)
    assert not caplog.text
    assert (model.fit(panel_of(7, y=[9, 9, 9]), TASK).predict().median == 80).all()
    ea.model(name)
    assert "conda_env, which epiarena does not build" in caplog.text


def test_our_ensemble_forecasts_through_chap_as_it_does_directly(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    means = np.outer([200, 900], 1.04 ** np.arange(30))
    history = panel_of(7, 1e7, disease_cases=np.random.default_rng(0).poisson(means))
    task = ea.Task(["disease_cases"], 2)
    through = ea.model(f"chap:{ROOT}/examples/chap", reporting=False).fit(history, task).predict()
    direct = ea.model("ensemble").fit(history, task).predict()
    levels = [0.05, 0.5, 0.95]
    np.testing.assert_allclose(through.quantiles(levels), direct.quantiles(levels), rtol=0.01)

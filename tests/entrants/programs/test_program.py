import json
import os
import pickle
import shutil
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epiarena as ea
from epiarena.experiments.forecast import LoggedModel
from epiarena.experiments.lineup import label_of, located
from epiarena.experiments.suite import Suite, without_missing_peers
from epiarena.storage.fingerprints import Fingerprints
from tests.support import panel_of

TASK = ea.Task(["y"], 2)
HISTORY = panel_of(7, y=[[10, 12, 11, 13], [50, 52, 51, 53]])
ODD_NAMES = ("01", "NA", 'São Paulo, "SP"', "$(touch made); `touch made`")


def program(folder, script, more=""):
    folder.mkdir(exist_ok=True)
    (folder / "run.sh").write_text(script)
    (folder / "mine.toml").write_text(f'command = ["sh", "run.sh"]\n{more}')
    return f"program:{folder / 'mine.toml'}"


def writing(text):
    return f"echo a warning >&2; cat > forecast.csv <<END\n{text}\nEND\n"


def table(header, *rows):
    """The same rows for both places and both horizons."""
    lines = [f"{place},{step},{row}" for place in "AB" for step in (1, 2) for row in rows]
    return "\n".join([f"location,horizon,{header}", *lines])


def forecast_of(folder, script, task=TASK):
    return ea.model(program(folder, script), reporting=False).fit(HISTORY, task).predict()


def test_quantiles_keep_their_own_levels(tmp_path):
    made = forecast_of(tmp_path, writing(table("quantile,value", "0.9,30", "0.1,5", "0.5,12")))
    assert made.levels == (0.1, 0.5, 0.9)
    np.testing.assert_array_equal(made.values, np.broadcast_to([5, 12, 30], (2, 1, 2, 3)))


def test_samples_become_whole_paths(tmp_path):
    rows = [f"{p},{h},s{n},{n * 10**h}" for p in "AB" for h in (1, 2) for n in range(41)]
    script = writing("\n".join(["location,horizon,sample,value", *rows]))
    made = forecast_of(tmp_path, script, replace(TASK, paths=41))
    np.testing.assert_allclose(made.values[0, 0, 0], 400 * ea.LEVELS)
    assert sorted(made.paths[0, 0, 0]) == list(range(0, 410, 10))
    np.testing.assert_array_equal(made.paths[:, :, 1], 10 * made.paths[:, :, 0])


def test_points_may_be_given_by_date_in_any_order(tmp_path):
    first, second = HISTORY.future_dates(2).strftime("%Y-%m-%d")
    text = f"date,location,value\n{second},B,4\n{first},B,3\n{first},A,1\n{second},A,2"
    np.testing.assert_array_equal(
        forecast_of(tmp_path, writing(text)).median[:, 0], [[1, 2], [3, 4]]
    )


def test_it_is_called_once_an_origin_in_a_new_folder_with_no_later_data(tmp_path):
    seen = tmp_path / "seen"
    seen.mkdir()
    script = f'cp -r . "$(mktemp -d -p {seen})"; pwd >> {tmp_path}/folders; ' + writing(
        table("target,value", "y,1", "z,1")
    )
    name = program(tmp_path / "own", script, "[options]\ndepth = 1")
    (tmp_path / "own" / "all_the_data.csv").write_text("later")
    values = np.full((2, 12), 20.0)
    panel = panel_of(7, y=values, z=values, rain=values, kinds={"rain": "covariate"})
    origins, task = panel.dates[[6, 8]], ea.Task(["y", "z"], 2)
    assert ea.backtest(panel, {"p": ea.model(name, depth=3)}, task, origins).failures.empty

    ends = [pd.read_csv(own / "history.csv")["date"].max() for own in seen.iterdir()]
    assert sorted(ends) == list(origins.strftime("%Y-%m-%d"))
    one = next(seen.iterdir())
    assert {path.stem for path in one.iterdir()} == {
        *("run", "history", "wanted", "settings", "places", "known_ahead")
    }
    settings = pd.read_csv(one / "settings.csv").iloc[0]
    assert list(settings[["frequency", "horizon", "depth"]]) == ["weekly", 2, 3]
    folders = set((tmp_path / "folders").read_text().split())
    assert len(folders) == 2
    assert not any(Path(folder).exists() for folder in folders)


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("echo a warning >&2; exit 3", "ended with exit code 3"),
        ("echo a warning >&2; kill -9 $$", "killed by signal 9"),
        ("echo a warning >&2", "it wrote no forecast.csv"),
        (writing(""), "is not a CSV table"),
        (writing(table("mean", "1")), "no column 'value'"),
        (writing(table("value", "many")), "not a finite number"),
        (writing(table("value", "1", "2")), "more than one row"),
        (writing(table("quantile,value", "50,1")), "from 0 to 1"),
        (writing(table("quantile,sample,value", "0.5,1,1")), "both 'quantile' and 'sample'"),
        (writing("location,horizon,value\nA,0,1\nA,1,1\nB,0,1\nB,1,1"), "only 1 of the 2 dates"),
        (writing("location,horizon,value"), "no row for this place"),
    ],
)
def test_a_fault_is_a_failure_with_the_end_of_stderr(tmp_path, script, reason):
    model = ea.model(program(tmp_path, script))
    result = ea.backtest(HISTORY, {"p": model}, TASK, HISTORY.dates[-1:])
    assert np.isnan(result.entries["p"].values).all()
    (found,) = set(result.failures["reason"])
    assert reason in found
    assert found.endswith("Its stderr ends: a warning")


def test_a_fault_at_one_place_costs_only_that_place(tmp_path):
    made = forecast_of(tmp_path, writing("location,horizon,value\nA,1,7\nA,2,8\nB,1,NA\nB,2,1"))
    assert list(made.failures) == [("B", "y")]
    assert list(made.median[0, 0]) == [7, 8]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_hang_is_stopped_with_its_children_and_leaves_nothing(tmp_path):
    script = f"echo still thinking >&2; sleep 60 & echo $! $PWD > {tmp_path}/child; wait"
    models = {"p": ea.model(program(tmp_path, script))}
    result = ea.backtest(HISTORY, models, TASK, HISTORY.dates[-1:], time_limit=3)
    (reason,) = set(result.failures["reason"])
    assert "time limit of 3 s" in reason
    assert reason.endswith("still thinking")
    child, folder = (tmp_path / "child").read_text().split()
    for _ in range(50):
        time.sleep(0.1 * is_running(child))
    assert not is_running(child)
    assert not Path(folder).parents[1].exists()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ('command = ["no-such-language", "a"]', {}, "needs no-such-language, which is missing"),
        ('command = "sh run.sh"', {}, "'command' is 'sh run.sh'"),
        ('command = ["sh"]\nfiles = ["absent.R"]', {}, "Cannot read .*absent.R"),
        ('command = ["sh"]\nfiles = ["../data.csv"]', {}, "outside the program's folder"),
        ('command = ["sh"]\nfamily = "compartmental"', {}, "Did you mean 'compartment'"),
        ('command = ["sh"]\n[options]\ndepth = 1', {"dept": 2}, "Did you mean 'depth'"),
        ('command = ["sh"]\ncheck = ["sh", "-c", "echo no lib >&2; false"]', {}, "ends: no lib"),
    ],
)
def test_what_cannot_run_is_refused_in_one_line_before_any_fit(tmp_path, text, options, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(ea.EpiarenaError, match=message) as refusal:
        ea.model(f"program:{tmp_path}/mine.toml", **options)
    assert "\n" not in str(refusal.value)


def test_its_files_count_in_the_fingerprint_and_travel_with_it(tmp_path):
    def built(folder, number):
        name = program(tmp_path / folder, "sh lib/more.sh", 'files = ["lib"]\nfamily = "neural"')
        (tmp_path / folder / "lib").mkdir()
        (tmp_path / folder / "lib/more.sh").write_text(writing(table("value", number)))
        return ea.model(name, reporting=False)

    models = [built("first", 5), built("moved", 5), built("edited", 6)]
    first, moved, edited = map(Fingerprints().of, models)
    assert first == moved != edited
    sent = pickle.dumps(models[0])
    shutil.rmtree(tmp_path / "first")
    assert pickle.loads(sent).family == "neural"
    assert (pickle.loads(sent).fit(HISTORY, TASK).predict().median == 5).all()


def test_names_are_found_beside_the_experiment_and_labelled_without_their_paths(tmp_path):
    program(tmp_path / "own", "")
    assert located("program:own/mine.toml", tmp_path) == f"program:{tmp_path}/own/mine.toml"
    assert located("chap:own", tmp_path) == f"chap:{tmp_path}/own"
    assert located("tuned:chap:own", tmp_path) == f"tuned:chap:{tmp_path}/own"
    assert located("program:r-ets", tmp_path) == label_of("program:r-ets") == "program:r-ets"
    assert [label_of("program:a/mine.toml"), label_of("chap:a/b/")] == ["program:mine", "chap:b"]


def test_a_saved_forecaster_runs_without_the_original_files(tracking_uri):
    script = writing("horizon,value\n1,500\n2,500")
    name = program(Path("own"), script)
    Path("chap").mkdir()
    Path("chap/out.sh").write_text(
        "echo time_period,location,sample_0; tail -n +2 $1 | cut -d, -f2,3 | sed s/$/,700/"
    )
    commands = {"train": "true", "predict": "sh out.sh {future_data} > {out_file}"}
    points = {step: {"command": command} for step, command in commands.items()}
    Path("chap/MLproject").write_text(json.dumps({"entry_points": points}))
    frame = pd.DataFrame({"date": pd.date_range("2024-01-06", periods=12, freq="7D"), "cases": 9})
    run = ea.forecast(
        frame, models=[name, "chap:chap"], horizon=2, origins=1, tracking_uri=tracking_uri
    )
    shutil.rmtree("own"), shutil.rmtree("chap")
    again = LoggedModel(run.folder / "forecaster").predict(frame)
    pd.testing.assert_frame_equal(again, run.forecast)
    assert set(again["model"]) == {"program:mine", "chap:chap"}


def test_a_built_in_suite_leaves_out_the_r_program_without_r(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    suite = Suite.model_construct(models=("naive", "program:r-ets"))
    kept, (note,) = without_missing_peers(suite)
    assert kept.models == ("naive",)
    assert "r-cran-forecast" in note


def test_the_r_program_follows_a_season_under_any_names():
    if not (shutil.which("Rscript") or os.environ.get("EPIARENA_REQUIRE_R")):
        pytest.skip("needs R")
    means = 300 * np.exp(np.sin(np.arange(264) * 2 * np.pi / 52))
    y = np.random.default_rng(0).poisson(means[:-4], (4, 260)).astype(float)
    y[1, -2:], y[2, :150], y[3] = np.nan, np.nan, 0
    history = replace(panel_of(7, y=y), locations=ODD_NAMES)
    made = ea.model("program:r-ets").fit(history, ea.Task(["y"], 4)).predict()
    assert not made.failures
    # The last count is 40% below the mean at the last horizon.
    np.testing.assert_allclose(made.median[:2, 0], [means[-4:]] * 2, rtol=0.1)
    lower, upper = made.quantiles([0.025, 0.975])[2, 0, 0]
    assert 150 < lower < means[-4] < upper < 450
    assert made.values[3].max() <= 3

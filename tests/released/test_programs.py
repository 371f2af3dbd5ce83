"""Programs, command lines and TOML files that were written for a release."""

import re
import runpy
import tomllib
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import epiarena as ea
from tests.released.make import parameters
from tests.released.records import RELEASES, archived, of_format

# No page describes these, and the second release changed them.
UNDOCUMENTED = {(RELEASES[0], "Panel"): ("versions", "release_lag")}


def blocks(page, language):
    return blocks_in(Path("docs", page).read_text(encoding="utf-8"), language)


def blocks_in(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def each_program(page):
    """Runs a test on one release for each wording that the page's Python has had."""
    pages = {name: archived(name)[Path("docs", page)].decode() for name in RELEASES}
    by_code = {tuple(blocks_in(text, "python")): name for name, text in pages.items()}
    return pytest.mark.parametrize("release", list(by_code.values()))


def test_every_name_is_exported_and_takes_the_arguments_that_it_took(release, interface):
    assert set(interface["names"]) <= set(ea.__all__)
    assert ea.LEVELS.tolist() == interface["levels"]
    assert issubclass(ea.CannotForecast, ea.EpiarenaError)
    for name, signature in interface["signatures"].items():
        old = [p for p in signature.split(", ") if p]
        old = [p for p in old if p.split("=")[0] not in UNDOCUMENTED.get((release, name), ())]
        new = parameters(attrgetter(name)(ea))
        positional = [p.split("=")[0] for p in old if not p.startswith("*")]
        assert [p.split("=")[0] for p in new[: len(positional)]] == positional, name
        defaults = dict(p.lstrip("*").partition("=")[::2] for p in new)
        for key, default in (p.lstrip("*").partition("=")[::2] for p in old):
            now = defaults.pop(key)
            # None may stand in for a default, which is then settled from the data.
            assert not default or now in (default, "None") or (now and default == "..."), (
                name,
                key,
            )
        assert all(default for key, default in defaults.items() if key), name


def test_every_command_flag_and_listed_name_is_still_there(interface, cli):
    for command, flags in interface["flags"].items():
        assert set(flags.split()) <= set(re.findall(r"--[\w-]+", cli(f"{command} --help"))), command
    for what, names in interface["listed"].items():
        assert set(names.split()) <= set(cli(f"list {what}").split()), what
    assert ea.__version__ in cli("--version")


@of_format(1)
@pytest.mark.usefixtures("stored")
def test_inspect_prints_the_table_that_it_did(cli):
    Path("short.csv").write_text("day;n\n30 Dec;1,5\n31 Dec;2\n1 Jan;1\n")
    printed = cli("inspect short.csv --csv --target n --year 2030 --decimal , --kind new")
    header, *rows = (line.split(",") for line in printed.splitlines())
    assert header == ["location", "date", "series", "value"]
    assert [(date, float(value)) for _, date, _, value in rows] == [
        ("2030-12-30", 1.5),
        ("2030-12-31", 2),
        ("2031-01-01", 1),
    ]


@each_program("python.md")
@pytest.mark.usefixtures("stored")
def test_the_python_page():
    (code,), names = blocks("python.md", "python"), {}
    exec(code, names)
    assert names["forecast"].quantiles([0.05, 0.5, 0.95]).shape == (4, 1, 28, 3)
    columns = {"location", "target", "origin", "date", "horizon", "quantile", "value"}
    assert columns <= set(names["forecast"].to_frame())
    board = ea.score(names["result"]).leaderboard
    assert set(board.loc[board["n"] > 0, "model"]) == {"recent-mean", "seird", "arx"}


@each_program("your-data.md")
@pytest.mark.usefixtures("stored", "no_pictures")
def test_the_python_of_the_data_page(capsys):
    (code,) = blocks("your-data.md", "python")
    with pd.option_context("display.max_columns", None):
        exec(code, {})
    printed = capsys.readouterr().out
    assert "naive" in printed
    assert "2030-09-12" in printed  # four weeks past the end of the file


SPREAD = np.arange(23.0)


@dataclass(frozen=True)
class Points(ea.SeriesForecaster):
    def forecast(self, values, horizon):
        return np.full(horizon, values[-1])


class Local(ea.LocalForecaster):
    def estimate(self, history, task):
        if history.locations == ("B",):
            raise ea.CannotForecast("Not here.")
        return history.period

    def project(self, history, task, estimate):
        return {name: np.tile(estimate + SPREAD, (task.horizon, 1)) for name in task.targets}


class Whole(ea.Forecaster):
    def needs(self, history, task):
        return ea.Needs(series=("cases",), population=True, history=2)

    def fit(self, history, task):
        return WholeFit(history, task)


@dataclass
class WholeFit(ea.Fitted):
    history: ea.Panel
    task: ea.Task

    def predict(self, history=None):
        history, task = history or self.history, self.task
        shape = (len(history.locations), len(task.targets), task.horizon, len(ea.LEVELS))
        last = history.counts("cases")[:, -1, None, None, None]
        return ea.Forecast.after(history, task.targets, np.broadcast_to(last + SPREAD, shape))


@pytest.mark.parametrize("period", [1, 7])
def test_a_users_subclasses_on_a_panel_of_their_own(period):
    dates = pd.date_range("2030-01-05", periods=60, freq=f"{period}D")
    cases = np.array([[100.0], [200.0]]) + np.arange(60)
    cases[0, 3] = -1
    panel = ea.Panel(dates, ("A", "B"), {"cases": cases}, np.array([1e6, 2e6]), period=period)
    assert (panel.period, panel["cases"][0, 3]) == (period, -1)
    assert np.isnan(panel.counts("cases")[0, 3])
    assert list(panel.select(["B"]).between(dates[5], dates[6])["cases"][0]) == [205, 206]
    task, history = ea.Task(["cases"], 2, 0, "cpu"), panel.until(dates[49])

    fitted = Whole().fit(history, task)
    forecast = fitted.predict()
    assert list(forecast.dates) == list(dates[50:52])
    assert forecast.values[1, 0, 1].tolist() == list(249 + SPREAD)
    assert fitted.predict(panel).quantiles([0.5])[:, 0, 0, 0].tolist() == [170, 270]
    local = Local().fit(history, task).predict()
    assert local.values[0, 0, 0].tolist() == list(period + SPREAD)
    assert "Not here." in local.failures["B", "cases"]
    points = Points().fit(history, task).predict().quantiles([0.5])
    assert points[:, 0, 0, 0] == pytest.approx([149, 249], abs=2)

    models = {"recent-mean": ea.model("recent-mean"), "p": Points(), "l": Local(), "w": Whole()}
    origins, calls = ea.rolling_origins(panel, 2, count=2, step=3), []
    result = ea.backtest(panel, models, task, origins, progress=lambda *done: calls.append(done))
    board = ea.score(result, reference="w", rank_by="mae").leaderboard.set_index("model")
    assert board.at["w", "mae"] == 9.5
    assert calls[-1][0] == calls[-1][1]


def test_a_panel_from_a_tidy_table():
    dates = pd.date_range("2030-01-05", periods=3, freq="7D")
    table = pd.DataFrame({"location": "A", "date": dates, "cases": [1, 2, 3], "beds": 4})
    panel = ea.Panel.from_frame(table, population={"A": 10}, kinds={"beds": "level"}, name="mine")
    assert (panel.period, panel.locations, list(panel.population)) == (7, ("A",), [10])
    assert panel["cases"].tolist() == [[1, 2, 3]]


def assert_loads(function, *args, **options):
    """The folder is claimed once all else has been checked, and before anything is fitted."""
    Path("taken").touch()
    with pytest.raises(ea.EpiarenaError, match="taken is a file"):
        function(*args, out="taken", **options)


@pytest.mark.usefixtures("stored")
def test_every_kind_of_users_model_loads():
    Path("sirs.toml").write_text(blocks("your-model.md", "toml")[0], encoding="utf-8")
    runpy.run_path("examples/made_elsewhere.py")
    named = re.findall(r"--models (\S+)", "".join(blocks("your-model.md", "sh")))
    models = {*",".join(named).split(","), "examples/hospital.toml"}
    models |= {str(path) for path in Path("models").glob("*.toml")}
    assert_loads(ea.compare, "examples/outbreak.csv", "deaths", models=sorted(models))


def test_the_flags_of_run_and_ui_are_understood(cli):
    Path("taken").touch()
    flags = "--models naive --locations Coast --jobs 1 --seed 1 --device cpu --rank-by mae"
    line = f"run demo {flags} --time-limit 9 --tracking-uri other.db --out taken"
    assert "taken is a file" in cli(line, fails=True)
    assert "no runs in" in cli("ui --port 5001 --tracking-uri other.db", fails=True)


def on_invented_data(path):
    """The experiment, with made-up counts for its places in place of a download."""
    text = path.read_text(encoding="utf-8")
    data = tomllib.loads(text)["data"]
    if data["dataset"] in ("jhu", "mumbai"):
        dates = pd.date_range("2020-01-22", "2021-10-10")
        rows = pd.MultiIndex.from_product([data.get("locations", ["Mumbai"]), dates])
        names = ["cases", "deaths", "recoveries", "active", "beds", "icu"]
        counts = np.random.default_rng(0).poisson(50, (len(rows), len(names)))
        table = pd.DataFrame(counts, rows, names).assign(population=10**7)
        table.rename_axis(["location", "date"]).reset_index().to_parquet(
            path.with_suffix(".parquet")
        )
        text = text.replace(f'dataset = "{data["dataset"]}"', f'file = "{path.stem}.parquet"')
        path.write_text(text, encoding="utf-8")
    return tomllib.loads(text)


@pytest.mark.usefixtures("stored")
def test_every_experiment_and_study_file_loads():
    for at, text in enumerate(blocks("configuration.md", "toml")):
        Path(f"experiments/documented-{at}.toml").write_text(text, encoding="utf-8")
    for path in sorted(Path("experiments").glob("*.toml")):
        content = on_invented_data(path)
        assert {"models", "study"} & content.keys()
        if "models" in content:
            assert_loads(ea.run, path)
        if "study" in content:
            assert_loads(ea.fit, path)


@of_format(2)
@pytest.mark.usefixtures("stored")
def test_the_tables_of_other_pages_load():
    Path("study.toml").write_text(blocks("studies.md", "toml")[0], encoding="utf-8")
    on_invented_data(Path("study.toml"))
    assert_loads(ea.fit, "study.toml")

    disease, time_scales = blocks("diseases.md", "toml")
    own = blocks("your-model.md", "toml")[0].replace("gamma", "sigma").replace("omega", "D")
    Path("own.toml").write_text(own + time_scales, encoding="utf-8")
    start = 'targets = ["cases"]\nmodels = ["seir", "own.toml"]\ndata.dataset = "simulated"\n'
    Path("dengue.toml").write_text(start + disease, encoding="utf-8")
    assert_loads(ea.run, "dengue.toml")


@of_format(2)
@pytest.mark.usefixtures("stored")
def test_every_suite_file_loads(cli):
    Path("mine.toml").write_text(blocks("suite.md", "toml")[0], encoding="utf-8")
    Path("taken").touch()
    for name in ("mine.toml", "diseases.toml"):
        assert "taken is a file" in cli(f"suite {name} --out taken", fails=True)


@of_format(2)
def test_a_users_class_takes_its_options_and_the_reporting_layer(stored):
    panel = ea.Panel.from_frame(pd.read_csv("daily.csv"), location="region")
    bare = runpy.run_path("mine.py")["DampedTrend"](damping=0.5)
    named = [ea.model("mine.py:DampedTrend", damping=0.5, reporting=on) for on in (False, True)]
    own, off, on = (m.fit(panel, ea.Task(["cases"], 3)).predict().values for m in (bare, *named))
    np.testing.assert_array_equal(off, own)
    assert np.isfinite(on).all()

"""Hubs that are unlike FluSight: their calendars, levels, task ids and rules for submissions."""

import datetime as dt
import json
import shutil
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
import yaml

from epiarena import EpiarenaError, open_run
from epiarena.evaluation.backtest import backend_for
from epiarena.experiments.config import Experiment
from epiarena.experiments.cycle import execute
from epiarena.experiments.hub import hub_contest
from epiarena.experiments.outputs import write_submissions
from epiarena.hubs.checks import faults
from epiarena.hubs.config import read_config

WEEK = pd.Timedelta(weeks=1)
WEEKS = pd.date_range("2030-01-05", periods=30, freq="7D")
ROUND, COMING = WEEKS[24], WEEKS[-1] + WEEK
NINE = [0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975]


def put(path, table):
    Path("hub", path).parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(Path("hub", path), index=False)


def observations(target="hosp", scale=1, **ids):
    """Week i has 100 + 3i in A, and twice that in B."""
    rows = [
        (date, target, place, scale * size * (100 + 3 * at))
        for place, size in (("A", 1), ("B", 2))
        for at, date in enumerate(WEEKS)
    ]
    columns = ["target_end_date", "target", "location", "observation"]
    return pd.DataFrame(rows, columns=columns).assign(**ids)


def data(*tables):
    put("target-data/time-series.csv", pd.concat(tables or [observations()]))


def versions(delay):
    """Each week's version comes `delay` days after the week ends."""
    whole = observations()
    days = pd.Timedelta(days=delay)
    return [
        whole[whole["target_end_date"] <= week].assign(as_of=week + days) for week in WEEKS[20:]
    ]


def forecasts(date=ROUND, horizons=range(4), zero=None, targets=("hosp",), levels=NINE, **ids):
    """Every quantile q is 200 q. `zero` is the date of horizon 0."""
    rows = [
        (date.date(), target, h, ((zero or date) + h * WEEK).date(), place, "quantile", q, 200 * q)
        for target in targets
        for h in horizons
        for place in "AB"
        for q in levels
    ]
    columns = "reference_date target horizon target_end_date location output_type output_type_id"
    return pd.DataFrame(rows, columns=[*columns.split(), "value"]).assign(**ids)


def file(model, table, folder="model-output"):
    put(f"{folder}/{model}/{table.iloc[0, 0]}-{model}.csv", table)


def by_origin_date(table):
    return table.rename(columns={"reference_date": "origin_date"})


def group(target="hosp", horizons=(0, 1, 2, 3), levels=NINE, units="count", value=(), **ids):
    dates = [str((WEEKS[20] + step * WEEK).date()) for step in range(16)]
    optional = {"reference_date": dates[:12], "target": [target], "horizon": list(horizons)}
    optional |= {"location": ["A", "B"], "target_end_date": dates}
    about = {"target_id": target, "target_keys": {"target": target}, "target_units": units}
    quantile = {"output_type_id": {"required": list(levels)}, "is_required": True}
    return {
        "task_ids": {name: {"required": None, "optional": own} for name, own in optional.items()}
        | ids,
        "output_type": {"quantile": quantile | {"value": {"minimum": 0} | dict(value)}},
        "target_metadata": [about | {"is_step_ahead": True, "time_unit": "week"}],
    }


def configure(*groups, due=-3, **files):
    window = {"relative_to": "reference_date", "start": -6, "end": due}
    rounds = {"round_id_from_variable": True, "round_id": "reference_date"}
    if groups:
        files["tasks"] = {"rounds": [rounds | {"model_tasks": groups, "submissions_due": window}]}
    Path("hub/hub-config").mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        Path(f"hub/hub-config/{name.replace('_', '-')}.json").write_text(json.dumps(content))


def plan(date=ROUND, target_data=(), folder=Path("hub"), **settings):
    experiment = Experiment(name="test", models=["naive"]).changed(as_reported=True, **settings)
    day = date and date.date()
    return hub_contest(folder, experiment, day, day, Path(), target_data)


def executed(contest):
    """In this process, since a worker is slow to start."""
    with patch("epiarena.experiments.contest.backend_for", lambda *_: backend_for(1, None, None)):
        return execute(contest, "out", 1, None)


def submit(contest, folder="model-output"):
    """The run as it is stored, and its one file."""
    executed(contest)
    write_submissions(run := open_run("out"))
    (path,) = Path("out", folder).glob("epiarena-naive/*.csv")
    table = pd.read_csv(path)
    assert path.name == f"{table.iloc[0, 0]}-epiarena-naive.csv"
    return run, table


def medians(table, place="A"):
    rows = table.query("output_type_id == 0.5 and location == @place")
    return rows.set_index("horizon")


def said(contest):
    return " ".join(contest.panel.notes)


def test_a_proportion_is_forecast_like_the_same_percentage():
    found = []
    for target, scale in (("pct ed visits", 1e-2), ("prop ed visits", 1e-4)):
        data(observations(target, scale))
        found.append(submit(plan())[1]["value"] / scale)
        shutil.rmtree("out")
    np.testing.assert_allclose(found[1], found[0], rtol=1e-3)
    assert found[1].between(100, 2 * 250).all()


def test_an_early_filer_does_not_set_the_coming_round():
    data(observations(), observations("deaths"))
    file("hub-baseline", forecasts(COMING - WEEK, targets=("hosp", "deaths")))
    file("early-bird", forecasts(COMING, range(2), targets=("deaths",)))
    _, table = submit(plan(None))
    assert set(table["reference_date"]) == {"2030-08-03"}
    assert len(table.groupby(["target", "horizon"])) == 2 * 4


def test_a_first_horizon_that_ended_before_the_round_is_not_seen():
    data()
    tuesday = ROUND + pd.Timedelta(days=3)
    file("hub-baseline", by_origin_date(forecasts(tuesday, range(1, 5), zero=ROUND - WEEK)))
    contest = plan(tuesday)
    ours = medians(submit(contest)[1])
    assert list(ours.index) == [1, 2, 3, 4]
    assert ours.loc[1, ["target_end_date", "value"]].tolist() == ["2030-06-22", 100 + 3 * 23]
    assert "flatters our models" in said(contest)


@pytest.mark.parametrize("tables", [[], versions(delay=3)])
@pytest.mark.parametrize("dropped", [[], ["target_end_date"]])
def test_a_round_may_be_dated_by_its_last_observation(tables, dropped):
    data(*tables)
    theirs = by_origin_date(forecasts(horizons=range(1, 5))).drop(columns=dropped)
    file("hub-baseline", theirs)
    contest = plan()
    run, table = submit(contest)
    assert list(table) == list(theirs)
    assert medians(table)["value"].to_dict() == dict.fromkeys([1, 2, 3, 4], 100 + 3 * 24)
    assert set(run.leaderboard["n"]) == {2 * 4}
    assert ("flatters" in said(contest)) == (not tables)


@pytest.mark.parametrize(
    ("delay", "due", "first", "week"), [(4, -3, 0, 23), (11, -3, -1, 22), (2, 2, 1, 24)]
)
def test_the_origin_is_the_last_week_that_had_been_released(delay, due, first, week):
    data(*versions(delay))
    configure(group(horizons=range(-1, 3)), due=due)
    ours = medians(submit(plan())[1])
    assert ours["value"].to_dict() == dict.fromkeys(range(first, 3), 100 + 3 * week)
    assert ours.loc[1, "target_end_date"] == "2030-06-29"


@pytest.mark.parametrize("levels", [NINE, [0.1, 0.5, 0.9], [0.2, 0.4, 0.6, 0.8]])
def test_forecasts_are_scored_and_written_at_the_hubs_levels(levels):
    data(rates := observations(scale=1.001))  # counts would be rounded in the file
    file("hub-baseline", forecasts(levels=levels))
    run, table = submit(plan())
    assert sorted(set(table["output_type_id"])) == levels
    truth = rates.astype({"target_end_date": str})
    for name, own in (("hub-baseline", forecasts(levels=levels)), ("naive", table)):
        own = own.astype({"target_end_date": str}).merge(truth)
        error, level = own["observation"] - own["value"], own["output_type_id"]
        pinball = np.maximum(level * error, (level - 1) * error)
        found = run.leaderboard.set_index("model").at[name, "wis"]
        assert found == pytest.approx(2 * pinball.mean())


def test_a_forecast_of_one_age_group_is_not_scored_against_everyone():
    data()
    file("hub-baseline", forecasts(age_group="0-130"))
    file("old-only", forecasts(age_group="65-130"))
    contest = plan()
    assert list(contest.lineup.rivals) == ["hub-baseline"]
    assert "for age_group 0-130, at all 9 levels: old-only" in said(contest)
    assert set(submit(contest)[1]["age_group"]) == {"0-130"}


def test_age_groups_in_the_data_are_forecast_apart():
    ages = {"young": 1, "old": 3, "all": 4}
    data(*(observations(scale=scale, age=age) for age, scale in ages.items()))
    configure(group(age={"required": list(ages)}))
    file("hub-baseline", forecasts(age="old"))
    run, table = submit(plan())
    assert medians(table).loc[0].set_index("age")["value"].to_dict() == {
        age: 169 * scale for age, scale in ages.items()
    }
    assert run.backtest.unscored == ("A / all", "B / all")
    assert set(run.scores.by_location.query("model == 'hub-baseline' and n > 0")["location"]) == {
        "A / old",
        "B / old",
    }


@pytest.mark.parametrize(
    ("models", "expected"),
    [
        (["LongName-baseline", "AU-my_baseline"], "LongName-baseline"),
        (["eu-flatBaseline", "eu-hubEnsemble", "AU-my_baseline"], "eu-flatBaseline"),
        (["AU-my_baseline"], "recent-mean"),
        (["AU-baseline", "BU-baseline"], "recent-mean"),
    ],
)
def test_only_the_hubs_own_baseline_is_the_reference(models, expected):
    data()
    for model in models:
        file(model, forecasts(horizons=range(1 if "my_" in model and models[1:] else 4)))
    contest = plan()
    assert (contest.lineup.reference, contest.experiment.backtest.horizon) == (expected, 4)
    assert ("--reference" in said(contest)) == (expected == "recent-mean")


def test_the_hubs_own_output_folder_is_followed():
    data()
    configure(admin={"model_output_dir": "forecasts"})
    file("hub-baseline", forecasts(), "forecasts")
    run, _ = submit(plan(), "forecasts")
    assert run.scores.reference == "hub-baseline"


def test_each_target_keeps_its_own_horizons_levels_places_and_bounds():
    data(observations(), observations("visits", 0.53).query("location == 'A'"))
    share = group("visits", (0, 1), [0.001, 0.5, 0.999], "percentage", {"maximum": 100})
    configure(group(value={"type": "integer"}), share, group("unreported"))
    file("early-bird", forecasts(COMING, range(1)))
    contest = plan(None)
    run, table = submit(contest)
    counts, shares = (table[table["target"] == name] for name in ("hosp", "visits"))
    assert (len(counts), len(shares)) == (2 * 4 * 9, 2 * 3)
    assert (counts["value"] % 1 == 0).all()
    assert shares["value"].max() == 100
    assert run.backtest.truth.measure("visits") == "percent"
    assert run.backtest.failures.empty
    assert "no observations on this calendar: unreported" in said(contest)


def test_required_output_types_are_written_in_the_hubs_format_with_metadata():
    data()
    task, sampling = group(), {"type": "character", "min_samples_per_task": 5}
    task["output_type"] |= {
        "median": {"output_type_id": {"required": None}, "is_required": True},
        "mean": {"output_type_id": {"required": None}, "is_required": False},
        "sample": {"output_type_id_params": sampling, "is_required": True},
    }
    fields = {"model_abbr": {"type": "string", "maxLength": 4}, "license": {"enum": ["ODbL"]}}
    schema = {"properties": fields, "required": ["team_abbr", *fields]}
    configure(task, admin={"file_format": ["parquet"]}, model_metadata_schema=schema)
    write_submissions(executed(plan()))
    table = pq.read_table("out/model-output/epiarena-naiv/2030-06-22-epiarena-naiv.parquet")
    types = [str(field.type).removeprefix("large_") for field in table.schema]
    assert types == [
        "date32[day]",
        "string",
        "int32",
        "string",
        "date32[day]",
        "string",
        "string",
        "double",
    ]
    rows = table.to_pandas()
    assert rows["output_type"].value_counts().to_dict() == {
        "quantile": 72,
        "sample": 40,
        "median": 8,
        "mean": 8,
    }
    samples = rows.query("output_type == 'sample'").groupby("output_type_id")
    assert (set(samples["location"].nunique()), set(samples["horizon"].nunique())) == ({1}, {4})
    about = yaml.safe_load(Path("out/model-metadata/epiarena-naiv.yml").read_text())
    assert about == {"team_abbr": "epiarena", "model_abbr": "naiv", "license": "ODbL"}


def test_a_file_that_the_hub_would_refuse_is_kept_apart(caplog):
    data()
    configure(group(location={"required": ["A", "B"]}))
    submit(plan(locations=["A"]), "not-submittable")
    assert "it lacks location B" in caplog.text
    assert not Path("out/model-output").exists()
    submit(plan())
    assert not list(Path("out/not-submittable").iterdir())


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda t: t, None),
        (lambda t: t.drop(columns="horizon"), "columns"),
        (lambda t: pd.concat([t, t[:1]], ignore_index=True), "twice"),
        (lambda t: t.replace({"location": {"B": "C"}}), "does not ask for"),
        (lambda t: t[1:], "lacks a required quantile"),
        (lambda t: t.replace({"output_type_id": {"0.1": "0.2"}}), "the quantile 0.2"),
        (lambda t: t.assign(value=t["value"] + 100), "between 0 and 200"),
        (lambda t: t.assign(value=200 - t["value"]), "decrease"),
    ],
)
def test_the_check_finds_each_fault(spoil, fault):
    configure(group(value={"maximum": 200}))
    table = forecasts().astype(str).astype({"value": float})
    found = next(faults(spoil(table), read_config(Path("hub")).groups), None)
    assert fault in found if fault else found is None


def test_observations_may_be_kept_elsewhere():
    configure(group(), group("deaths"))
    theirs = observations().drop(columns="target").set_axis(["date", "location", "value"], axis=1)
    put("elsewhere.csv", theirs)
    with pytest.raises(EpiarenaError, match="--target-data FILE"):
        plan()
    with pytest.raises(EpiarenaError, match="--target: hosp, deaths"):
        plan(target_data=[Path("hub/elsewhere.csv")])
    contest = plan(target_data=[Path("hub/elsewhere.csv")], targets=["deaths"])
    assert contest.panel["deaths"][0, 0] == 100


def test_a_replay_leaves_out_a_target_that_no_team_forecast():
    data(observations(), observations("deaths"))
    configure(group(), group("deaths"))
    file("hub-baseline", forecasts())
    assert plan().experiment.targets == ("hosp",)


def test_the_coming_round_is_the_next_that_the_hub_lists():
    data()
    configure(group(reference_date={"optional": ["2030-06-22", "2030-08-10"]}))
    assert set(submit(plan(None))[1]["reference_date"]) == {"2030-08-10"}
    for dates, state in (
        (["2030-06-22"], "are over"),
        (["2030-06-22", "2031-01-04"], "2031-01-04"),
    ):
        configure(group(reference_date={"optional": dates}))
        with pytest.raises(EpiarenaError, match=f"{state}, and the target data end on 2030-07-27"):
            plan(None)


def test_mistakes_in_a_hubs_configuration_name_the_remedy():
    data()
    configure(group(age={"optional": ["young", "old"]}))
    with pytest.raises(EpiarenaError, match=r"asks by 'age'.*Add that column"):
        plan()
    configure(tasks={"rounds": [{}]})
    with pytest.raises(EpiarenaError, match="does not follow the hubverse schema"):
        plan()


@pytest.mark.parametrize(
    ("name", "date", "origin", "baseline", "horizons"),
    [
        ("example", "2022-11-19", "2022-11-12", "Flusight-baseline", range(4)),
        ("metrocast", "2025-03-01", "2025-02-22", "epiENGAGE-baseline", range(5)),
        ("respicast", "2025-01-15", "2025-01-05", "respicast-quantileBaseline", range(1, 5)),
    ],
)
def test_public_hubs_replay_as_they_are(real_data, name, date, origin, baseline, horizons):
    folder = real_data / "hubs" / name
    run, ours = submit(plan(pd.Timestamp(date), folder=folder))
    assert (list(run.backtest.origins.date), run.scores.reference) == (
        [dt.date.fromisoformat(origin)],
        baseline,
    )
    assert run.leaderboard["n"].all()
    theirs = pd.read_csv(folder / "model-output" / baseline / f"{date}-{baseline}.csv")
    assert (set(ours), set(ours["horizon"])) == (set(theirs), set(horizons))
    ours, theirs = (table.query("output_type == 'quantile'") for table in (ours, theirs))
    for columns in (["horizon", "target_end_date"], ["target"]):
        assert {*map(tuple, ours[columns].to_numpy())} <= {*map(tuple, theirs[columns].to_numpy())}
    assert set(ours["output_type_id"]) == set(theirs["output_type_id"].astype(float))


@pytest.mark.parametrize("is_given", [False, True])
def test_oracle_output_serves_as_final_data(is_given):
    answers = observations().rename(columns={"observation": "oracle_value"})
    answers = answers.assign(as_of=answers["target_end_date"] + WEEK, output_type="quantile")
    chances = answers.assign(output_type="cdf", output_type_id=150, oracle_value=1)
    rows = [table.assign(horizon=h) for table in (answers, chances) for h in range(2)]
    put("target-data/oracle-output.csv", pd.concat(rows))
    configure(group())
    contest = plan(target_data=[Path("hub/target-data/oracle-output.csv")] * is_given)
    assert contest.panel["hosp"][0].tolist() == [100 + 3 * week for week in range(30)]
    assert "flatters our models" in said(contest)


@pytest.mark.parametrize("is_filed", [True, False])
@pytest.mark.parametrize(("days", "end"), [(1, "06-29"), (2, "06-29"), (5, "07-06"), (7, "07-06")])
def test_a_horizon_without_a_date_ends_nearest_to_the_round_plus_its_weeks(days, end, is_filed):
    data()
    date = ROUND + pd.Timedelta(days=days)
    task = group(horizons=[1, 2], reference_date={"optional": [str(date.date())]})
    del task["task_ids"]["target_end_date"]
    configure(task)
    if is_filed:
        file("hub-baseline", forecasts(date, [1, 2]).drop(columns="target_end_date"))
    contest = plan(date)
    first = contest.about["hub"].first_horizon
    assert contest.origins[0] + (2 - first) * WEEK == pd.Timestamp(f"2030-{end}")
    assert f"horizon {first} is taken to end on {contest.origins[0] + WEEK:%F}" in said(contest)


@pytest.mark.parametrize(("due", "week"), [(-3, 23), (3, 24)])
def test_no_week_is_seen_that_ended_after_the_deadline(due, week):
    data()
    configure(group(horizons=range(1, 4)), due=due)
    ours = medians(submit(plan())[1])
    assert ours["value"].to_dict() == dict.fromkeys(range(1, 4), 100 + 3 * week)


def test_a_mistyped_last_round_does_not_set_the_weekday():
    data()
    dates = ["2030-07-20", "2030-07-27", "2030-08-03", "2040-08-10"]
    configure(group(reference_date={"optional": dates}))
    contest = plan(None)
    assert list(contest.origins) == [WEEKS[-1]]
    assert "is 2030-08-03. Submissions close on 2030-07-31" in said(contest)


@pytest.mark.parametrize(("delay", "is_late"), [(4, False), (5, True)])
def test_a_version_from_after_the_deadline_is_pointed_out(delay, is_late):
    data(*versions(delay))
    configure(group(), due=-3)
    assert ("after the deadline" in said(plan())) == is_late


def test_samples_in_a_task_group_of_their_own_are_written_as_arrow():
    data()
    sampling = {"type": "integer", "min_samples_per_task": 3, "is_required": True}
    samples = group() | {"output_type": {"sample": {"output_type_id_params": sampling}}}
    configure(group(), samples, admin={"file_format": ["arrow"]})
    Path("hub/model-output/hub-baseline").mkdir(parents=True)
    forecasts().to_feather("hub/model-output/hub-baseline/2030-06-22-hub-baseline.arrow")
    write_submissions(run := executed(plan()))
    table = pd.read_feather("out/model-output/epiarena-naive/2030-06-22-epiarena-naive.arrow")
    assert table["output_type"].value_counts().to_dict() == {"quantile": 8 * 9, "sample": 8 * 3}
    assert run.scores.reference == "hub-baseline"


def test_a_task_id_may_be_blank_for_one_target():
    data(observations(age="young"), observations(age="old"), observations("deaths", age=""))
    configure(group(age={"optional": ["young", "old"]}), group("deaths", age={"optional": None}))
    file("hub-baseline", forecasts(targets=["deaths"], age="NA"))
    run, table = submit(plan(targets=["hosp", "deaths"]))
    assert run.scores.by_location.query("model == 'hub-baseline'")["n"].sum() == 2 * 4
    assert table.groupby("target")["age"].nunique().to_dict() == {"deaths": 0, "hosp": 2}

"""Samples, trends, peaks and past horizons: what is filed, and how it is scored."""

import importlib.util
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.stats import t as student

from epiarena import EpiarenaError, open_run
from epiarena.experiments.config import Experiment
from epiarena.experiments.hub import hub_contest
from epiarena.experiments.outputs import write_outputs, write_submissions
from epiarena.hubs.answers import spread_evenly, spread_together
from epiarena.hubs.past import Past
from epiarena.hubs.rules import read_rules
from epiarena.questions.trend import CATEGORIES
from epiarena.reports.hub.flags import flags
from epiarena.reports.hub.tables import left_out_sentences
from tests.hubs.test_hub_forms import (
    COMING,
    NINE,
    ROUND,
    WEEKS,
    configure,
    data,
    executed,
    file,
    forecasts,
    group,
    observations,
    put,
)

SEASON = [str(week.date()) for week in WEEKS[20:]]
RULES = """
[[rules]]
target = "trend"
question = "trend"
of = "hosp"
per = 1000
limits = { 0 = [2, 5], 1 = [2, 5], 2 = [2, 5] }
[[rules]]
target = "when"
question = "peak date"
of = "hosp"
[[rules]]
target = "size"
question = "peak size"
of = "hosp"
"""


def pmf(ids):
    return {"output_type": {"pmf": {"output_type_id": {"required": list(ids)}}}}


def seasonal(target):
    blank = {"required": None, "optional": None}
    own = group(target, horizon=blank, target_end_date=blank)
    own["target_metadata"][0]["is_step_ahead"] = False
    return own


def whole_hub(compound=("reference_date", "location", "target"), **ids):
    dates = {
        "optional": [str(day.date()) for day in pd.date_range(WEEKS[19], periods=16, freq="7D")]
    }
    series = group(horizons=range(-1, 4), target_end_date=dates, **ids)
    sampling = {"min_samples_per_task": 20, "compound_taskid_set": compound}
    series["output_type"]["sample"] = {"output_type_id_params": sampling}
    others = group("trend") | pmf(CATEGORIES), seasonal("when") | pmf(SEASON), seasonal("size")
    configure(series, *others, group("unknown") | pmf("ab"))
    put("auxiliary-data/locations.csv", pd.DataFrame({"location": ["A", "B"], "population": 1000}))
    Path("rules.toml").write_text(RULES)


def filed(date=ROUND, rules="rules.toml", team="Ours", model="naive"):
    experiment = Experiment(name="test", models=[model]).changed(reference=model)
    day, rules = date and date.date(), rules and Path(rules)
    executed(hub_contest(Path("hub"), experiment, day, day, Path(), (), team, rules))
    write_submissions(run := open_run("out"))
    (path,) = Path("out/model-output").glob(f"{team}-{model}/*-{team}-{model}.csv")
    return run, pd.read_csv(path, dtype={"output_type_id": str})


def with_an_early_peak():
    rows = observations()
    noise = np.random.default_rng(0).integers(-9, 10, len(rows))
    early = (rows["target_end_date"] == WEEKS[21]) & (rows["location"] == "A")
    return rows.assign(observation=(rows["observation"] + noise).mask(early, 900))


def test_every_target_is_filed_or_named_and_the_quantiles_stay_as_they_were():
    data(with_an_early_peak())
    whole_hub()
    run, table = filed()
    assert table.groupby(["target", "output_type"]).size().to_dict() == {
        ("hosp", "quantile"): 2 * 4 * 9,
        ("hosp", "sample"): 2 * 4 * 20,
        ("size", "quantile"): 2 * 9,
        ("trend", "pmf"): 2 * 3 * 5,
        ("when", "pmf"): 2 * 10,
    }
    chances = table.query("output_type == 'pmf'")
    totals = chances.groupby(["target", "location", "horizon"], dropna=False)["value"].sum()
    np.testing.assert_allclose(totals, 1, atol=1e-9)
    assert (chances["value"] > 0).all()
    assert (table.query("output_type != 'pmf'")["value"] % 1 == 0).all()
    said = " ".join(left_out_sentences(run.backtest))
    for words in ("unknown, as no rule", "horizon 3 of trend", "horizon -1 of hosp, as its date"):
        assert words in said

    # The weeks already seen count.
    own = table.query("location == 'A'").set_index(["target", "output_type_id"])["value"]
    assert own["when", SEASON[1]] > 0.9
    assert own["size", "0.5"] == 900
    about = yaml.safe_load(Path("out/model-metadata/Ours-naive.yml").read_text())
    assert about["team_abbr"] == "Ours"

    quantiles = "target == 'hosp' and output_type == 'quantile'"
    without = filed(rules=None)[1]
    assert set(without["target"]) == {"hosp"}
    np.testing.assert_array_equal(table.query(quantiles).value, without.query(quantiles).value)


@pytest.mark.parametrize(("compound", "places"), [(["location"], 1), (["reference_date"], 2)])
def test_samples_are_paths_whose_ranks_change_and_their_ids_follow_the_hub(compound, places):
    data(with_an_early_peak())
    whole_hub(compound)
    samples = filed(rules=None)[1].query("output_type == 'sample'")
    assert set(samples.groupby("output_type_id")["location"].nunique()) == {places}
    paths = samples.query("location == 'B'").pivot(
        index="output_type_id", columns="horizon", values="value"
    )
    assert paths.shape == (20, 4)
    assert 0.2 < paths[0].corr(paths[1], method="spearman") < 0.98


def test_chosen_samples_take_one_from_each_band_of_the_totals():
    paths = np.random.default_rng(0).random((3, 1, 4, 1000)) ** 2
    ranks = np.sqrt(paths).sum(axis=(1, 2)).argsort().argsort()
    chosen = np.take_along_axis(ranks, spread_evenly(paths, 100, True), axis=-1)
    assert (chosen // 10 == np.arange(100)).all()


def test_a_totals_samples_are_the_sums_of_its_parts():
    rows = with_an_early_peak()
    total = rows.groupby(["target", "target_end_date"], as_index=False)["observation"].sum()
    data(pd.concat([rows, total.assign(location="US")]))
    whole_hub(location={"optional": ["A", "B", "US"]})
    samples = filed(rules=None)[1].query("output_type == 'sample'")
    a, b, whole = (own["value"].to_numpy() for _, own in samples.groupby("location"))
    assert len(whole) == 4 * 20
    np.testing.assert_array_equal(a + b, whole)


def test_samples_that_all_places_share_are_spread_over_each():
    parts = np.random.default_rng(0).gamma(4, size=(10, 1, 4, 1000))
    paths = np.concatenate([parts, parts.sum(axis=0, keepdims=True)])
    ranks = np.sqrt(paths).sum(axis=(1, 2)).argsort().argsort()
    chosen = np.take_along_axis(ranks, spread_together(paths, 100, 10), axis=-1)
    assert (chosen[10] // 10 == np.arange(100)).all()
    # Drawn at random, the worst of ten would be out by about 130.
    assert np.abs(np.sort(chosen) - np.arange(5, 1000, 10)).max() < 70


def test_revisions_have_their_own_spread_and_go_with_the_paths():
    rng = np.random.default_rng(0)
    paths = 1000 * np.exp(0.2 * rng.standard_normal((1, 1, 4000)))
    past = Past(np.array([[500.0, 800.0]]), np.array([[0, 0.1]]), 1.0, np.inf)
    settled, last, first = np.log(past.before(paths, 2, rng)[0])
    assert (settled == np.log(500)).all()
    levels = [0.05, 0.25, 0.75, 0.95]
    assert np.quantile(last - np.log(800), levels) == pytest.approx(
        student.ppf(levels, 3) / 10, rel=0.03
    )
    assert np.corrcoef(last, first)[0, 1] == pytest.approx(0.1 / 0.2, abs=0.05)


def test_the_past_horizon_and_the_trends_base_come_from_the_nowcast():
    final, rng = observations(scale=10), np.random.default_rng(0)
    releases = []
    for week in WEEKS[10:]:
        rows = final[final["target_end_date"] <= week].assign(as_of=week + pd.Timedelta(days=3))
        short = np.where(rows["target_end_date"] == week, rng.normal(0.7, 0.01, len(rows)), 1)
        releases.append(rows.assign(observation=(rows["observation"] * short).round()))
    data(*releases)
    whole_hub()
    table = filed()[1].query("location == 'A'")
    past = table.query("horizon == -1 and output_type == 'quantile'").set_index("output_type_id")
    assert past.at["0.025", "value"] < 1690 < past.at["0.975", "value"] < 1900
    assert past.at["0.025", "value"] > 1500  # the report was about 1180
    assert len(table.query("horizon == -1 and output_type == 'sample'")) == 20
    # The naive forecast is no rise. Against the short report it would be a sure one.
    trend = table.query("target == 'trend' and horizon == 0").set_index("output_type_id")["value"]
    assert 0.25 < trend["large_increase"] < 0.75


def test_a_teams_categories_and_peaks_get_their_closed_form_scores():
    data()
    whole_hub()
    known = {"reference_date": ROUND.date(), "location": "A"}
    trend = {"target": "trend", "horizon": 0, "output_type_id": CATEGORIES, "value": 0.2}
    when = {"target": "when", "output_type_id": SEASON, "value": [0.5, *[0] * 8, 0.5]}
    size = {"target": "size", "output_type_id": NINE, "value": 93, "output_type": "quantile"}
    rows = [pd.DataFrame(known | {"output_type": "pmf"} | own) for own in (trend, when, size)]
    short = rows[0].assign(location="B", value=0.1)  # its chances do not sum to 1
    file("team-model", pd.concat([forecasts(), *rows, short]))
    scores = filed()[0].hub_scores.query("model == 'team-model'").set_index("target")
    assert scores["n"].to_dict() == {"size": 1, "trend": 1, "when": 1}
    # A rose by 3 in 1000, which is an increase, and peaked at 187 in the last week.
    assert scores.at["trend", "score"] == pytest.approx((0.04 + 0.16 + 0.36 + 0.04) / 4)
    assert scores.at["when", "score"] == pytest.approx(9 * 0.25)
    assert scores.at["size", "score"] == pytest.approx(np.log(2))


def test_flusights_limits_follow_the_round_and_a_users_come_first():
    target = "wk flu hosp rate change"
    newer, older = read_rules(None, [target])
    assert (newer.limits[3], older.limits[3]) == ((1, 5), (2.5, 5))
    assert older.last_round < newer.first_round
    Path("rules.toml").write_text(RULES.replace('target = "trend"', f'target = "{target}"'))
    assert read_rules(Path("rules.toml"), [target])[0].limits[0] == (2, 5)
    with pytest.raises(EpiarenaError, match="no rule for a target of this hub"):
        read_rules(Path("rules.toml"), ["other"])


@pytest.mark.parametrize("team", ["a-b", "a+b", "a:b", "", "x" * 17])
def test_a_team_that_the_hub_would_refuse_is_refused(team):
    data()
    configure(group(), model_metadata_schema={"properties": {"team_abbr": {"maxLength": 16}}})
    with pytest.raises(EpiarenaError, match="1 to 16 letters"):
        filed(rules=None, team=team)


def test_the_next_rounds_report_flags_what_is_odd_and_nothing_else():
    data(rows := with_an_early_peak())
    whole_hub()
    assert flags(filed(None)[0].backtest, ["naive"]).empty
    data(rows[(rows["location"] == "A") | (rows["target_end_date"] < WEEKS[-1])])
    file("Ours-naive", forecasts(WEEKS[-1]))  # its 95% intervals end at 195
    run = filed(None)[0]
    found = flags(run.backtest, ["naive"]).query("location == 'B'")
    assert list(found["flag"]) == ["stale data", "a jump from the last round"]
    write_outputs(run)
    page = Path("out/report.html").read_text()
    assert f"Before you file for <time>{COMING.date()}" in page
    assert "could be scored" not in page


def test_scores_agree_with_an_independent_scorer(real_data):
    if not (script := real_data.parent / "score_flusight.py").exists():
        pytest.skip("needs score_flusight.py beside the data")
    spec = importlib.util.spec_from_file_location("scorer", script)
    spec.loader.exec_module(scorer := importlib.util.module_from_spec(spec))
    hub, day = real_data / "flusight-2024", pd.Timestamp("2025-01-11").date()
    experiment = Experiment(name="test", models=["naive"]).changed(locations=["01", "06", "50"])
    write_submissions(run := executed(hub_contest(hub, experiment, day, day, Path())))
    measures = {
        "trend, RPS": ("wk flu hosp rate change", "RPS"),
        "peak week, RPS": ("peak week inc flu hosp", "RPS"),
        "peak size, log WIS": ("peak inc flu hosp", "log WIS"),
        "paths, energy": ("wk inc flu hosp", "energy"),
        "paths, variogram": ("wk inc flu hosp", "variogram"),
        "total, 90% cover": ("wk inc flu hosp", "90% cover of totals"),
    }
    ours, truth = run.hub_scores.set_index(["model", "target", "measure"]), scorer.Truth(hub)
    files = {"naive": next(Path("out/model-output/epiarena-naive").iterdir())}
    files |= {path.parent.name: path for path in hub.glob(f"model-output/*/{day}-*")}
    compared = 0
    for model, path in files.items():
        Path(model).mkdir()
        Path(model, path.name).write_bytes(path.read_bytes())
        rows = scorer.read(Path(model)).query("location in ['01', '06', '50']")
        for name, losses in scorer.losses(rows, truth).items():
            if name in measures and len(losses):
                row = ours.loc[(model, *measures[name])]
                assert (row["n"], row["score"]) == pytest.approx((len(losses), losses.mean()))
                compared += 1
    assert compared >= 12

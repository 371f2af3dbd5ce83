"""One known forecast, written in every form, must get one score."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epiarena as ea
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scoring.cells import cells_of
from epiarena.experiments.config import Experiment
from epiarena.experiments.contest import contest_for
from epiarena.experiments.cycle import execute
from epiarena.reports.forecast.summary import forecast_table
from epiarena.storage.backtests import read_backtest

WEEK = pd.Timedelta(days=7)
SATURDAYS = pd.date_range("2023-01-07", periods=40, freq="7D")
DATA = pd.DataFrame(
    [
        (day, place, 300 + 5 * at + 9 * (-1) ** at)
        for place in ("01", "NA")
        for at, day in enumerate(SATURDAYS)
    ],
    columns=["date", "location", "cases"],
)
PANEL = ea.inspect(DATA, "cases").panel
KNOWN = pd.DataFrame(
    [
        (place, SATURDAYS[at], SATURDAYS[at + h], h, 300 + 5 * at + shift, 10.0 * h)
        for place, shift in (("01", -8), ("NA", 21))
        for at in (20, 30)
        for h in (1, 2, 3)
    ],
    columns=["location", "origin", "date", "horizon", "mean", "sd"],
)
KEYS = KNOWN[["location", "origin", "date"]]
OBSERVED = KEYS.merge(DATA)["cases"]
# The quantiles of 201 samples fall exactly on the hubs' levels.
CHANCES = np.linspace(0, 1, 201).clip(0.001, 0.999)


def q(level):
    return stats.norm.ppf(level, KNOWN["mean"], KNOWN["sd"])


def wis(quantile):
    errors = [(level, OBSERVED - quantile(level)) for level in ea.LEVELS]
    return 2 * np.mean([np.maximum(level * e, (level - 1) * e) for level, e in errors])


def wide(**levels):
    return KEYS.assign(**{name: q(level) for name, level in levels.items()})


def long(levels=ea.LEVELS):
    return pd.concat(KEYS.assign(quantile=level, value=q(level)) for level in levels)


def samples():
    return pd.concat(KEYS.assign(sample=at, value=q(p)) for at, p in enumerate(CHANCES))


def hub(table, kind="quantile", shift=WEEK, column="reference_date"):
    rows = table.rename(columns={"date": "target_end_date", kind: "output_type_id"})
    rows[column] = rows.pop("origin") + shift
    horizon = (rows["target_end_date"] - rows[column]).dt.days // 7
    return rows.assign(target="wk inc flu hosp", output_type=kind, horizon=horizon)


def whole_submission():
    rows = hub(long())
    first = rows[rows["horizon"] == 0]
    seen = first.assign(horizon=-1, target_end_date=first["target_end_date"] - WEEK)
    peak = first.assign(target="peak inc flu hosp", horizon=np.nan, target_end_date=pd.NaT)
    change = first.assign(target="rate change", output_type="pmf", output_type_id="stable")
    return pd.concat([rows, seen, peak, change, hub(samples(), "sample").assign(value=1)])


def chap(period):
    columns = {f"sample_{at}": q(p) for at, p in enumerate(CHANCES)}
    return (
        pd.concat([KEYS, pd.DataFrame(columns)], axis=1)
        .assign(date=period)
        .rename(columns={"date": "time_period"})
    )


def contest(table=None, name="theirs.csv", panel=PANEL, **settings):
    if table is not None:
        table.to_csv(name, index=False) if name.endswith("csv") else table.to_parquet(name)
    experiment = Experiment(name="x").changed(models=[name], targets=["cases"], **settings)
    return contest_for(experiment, panel, Path())


def scored(ready):
    """The WIS of each model from a file, which must have forecast all that is known."""
    assert list(ready.origins) == list(SATURDAYS[[20, 30]])
    result = Backtest(ready.panel, ready.origins, ("cases",), 3, ready.lineup.rivals)
    return {name: own.wis.mean() for name, own in cells_of(result, "cases").items()}


def said(ready):
    return " ".join(ready.panel.notes)


DAYS = "%Y-%m-%d"
FORMS = {
    "23 levels": long,
    "7 levels": lambda: long([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975]),
    "other levels": lambda: long([1 / 6, 0.4, 5 / 6]),
    "percent": lambda: long().eval("quantile = quantile * 100"),
    "hub": lambda: hub(long()),
    "hub with all types": whole_submission,
    "hub with no dates": lambda: hub(long()).drop(columns="target_end_date"),
    "hub by origin_date": lambda: hub(long(), shift=0 * WEEK, column="origin_date"),
    "hub on Mondays": lambda: hub(long(), shift=WEEK * 2 / 7, column="forecast_date"),
    "hub samples": lambda: hub(samples(), "sample"),
    "samples": samples,
    "chap": lambda: chap(
        (KEYS["date"] - WEEK * 6 / 7).dt.strftime(f"{DAYS}/") + KEYS["date"].dt.strftime(DAYS)
    ),
    "chap by week number": lambda: chap(KEYS["date"].dt.strftime("%GW%V")),
    "lower_95": lambda: wide(value=0.5, lower_95=0.025, upper_95=0.975),
    "no centre": lambda: wide(lower_80=0.1, upper_80=0.9),
    "percentiles as bounds": lambda: wide(**{"mean": 0.5, "lower_2.5": 0.025, "upper_97.5": 0.975}),
    "R": lambda: wide(
        **{"Point Forecast": 0.5, "Lo 80": 0.1, "Hi 80": 0.9, "Lo.95": 0.025, "Hi.95": 0.975}
    ),
    "q0.025": lambda: wide(**{"q0.025": 0.025, "q0.5": 0.5, "q0.975": 0.975}),
    "q025": lambda: wide(q025=0.025, q50=0.5, q975=0.975),
    "2.5%": lambda: wide(**{"2.5%": 0.025, "median": 0.5, "97.5%": 0.975}),
    "a column of widths": lambda: wide(point=0.5, lower=0.05, upper=0.95).assign(level=90),
    "observed value": lambda: wide(median=0.5, lo80=0.1, hi80=0.9).assign(value=OBSERVED),
    "horizons": lambda: (
        wide(median=0.5, lower_50=0.25, upper_50=0.75)
        .drop(columns="origin")
        .assign(horizon=KNOWN["horizon"])
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_one_forecast_gets_its_score(form):
    assert scored(contest(FORMS[form]())) == {"theirs": pytest.approx(wis(q), rel=1e-5)}


def test_a_folder_of_rounds_may_mix_formats():
    Path("team-v1.2").mkdir()
    (_, first), (_, second) = hub(long()).groupby("reference_date")
    first.to_csv("team-v1.2/2023-06-03-team.csv", index=False)
    second.to_parquet("team-v1.2/2023-08-12-team.parquet")
    ready = contest(name="team-v1.2", reference="team-v1.2")
    assert scored(ready) == {ready.lineup.reference: pytest.approx(wis(q))}
    assert "seen the week before" in said(ready)
    assert "'wk inc flu hosp' is taken to be 'cases'" in said(ready)


def test_statsforecasts_columns_are_models_and_its_observations_are_not():
    table = wide(**{"ETS": 0.5, "ETS-lo-80": 0.1, "ETS-hi-80": 0.9, "Naive": 0.5})
    table = table.rename(columns={"location": "unique_id", "date": "ds", "origin": "cutoff"})
    expected = {"theirs/ETS": wis(q), "theirs/Naive": np.abs(OBSERVED - q(0.5)).mean()}
    assert scored(contest(table.assign(y=OBSERVED, cases=OBSERVED))) == pytest.approx(expected)


def test_a_skewed_forecast_with_five_levels_scores_near_its_23():
    def skewed(level):
        return stats.lognorm.ppf(level, 0.4, scale=KNOWN["mean"])

    table = KEYS.assign(**{f"q{p}": skewed(p) for p in (0.025, 0.25, 0.5, 0.75, 0.975)})
    ready = contest(table)
    assert scored(ready)["theirs"] == pytest.approx(wis(skewed), rel=0.03)
    assert "5 quantile levels" in said(ready)


def test_what_is_set_aside_is_named():
    note = said(contest(whole_submission().assign(spread=3)))
    for words in ("type pmf", "no target_end_date", "earlier dates", "not used: spread", "--paths"):
        assert words in note
    assert "levels are not scored: 1." in said(contest(long()[1:]))
    assert "data lack (1)" in said(contest(long().replace({"location": {"01": "1"}})))


@pytest.mark.parametrize(
    ("table", "advice", "followed"),
    [
        (
            wide(value=0.5, lower=0.025, upper=0.975),
            "Which interval.*lower_95 and upper_95",
            lambda t: t.rename(columns={"lower": "lower_95", "upper": "upper_95"}),
        ),
        (wide(value=0.5, lower_95=0.025), "both ends", lambda t: t.assign(upper_95=q(0.975))),
        (
            wide(value=0.5).assign(sd=KNOWN["sd"]),
            "'sd' may hold.*lower_95",
            lambda t: t.assign(lower_95=q(0.025), upper_95=q(0.975)),
        ),
        (
            wide(q1=0.25, q3=0.75),
            "as in q0.25",
            lambda t: t.rename(columns={"q1": "q0.25", "q3": "q0.75"}),
        ),
        (long([0.9]), "Add its median", lambda t: pd.concat([t, long([0.5])])),
        (long().assign(target="flu"), "'flu'.*'cases'", lambda t: t.assign(target="cases")),
        (
            long().assign(date=lambda t: t["date"] + WEEK / 7),
            "Sundays.*Saturday",
            lambda t: t.assign(date=t["date"] - WEEK / 7),
        ),
        (
            long().drop(columns="origin").assign(horizon=7 * KNOWN["horizon"]),
            "Add a column 'origin'",
            lambda t: t.assign(origin=KNOWN["origin"]),
        ),
    ],
)
def test_following_an_errors_advice_gives_the_score(table, advice, followed):
    with pytest.raises(ea.EpiarenaError, match=advice):
        contest(table)
    assert scored(contest(followed(table)))["theirs"] == pytest.approx(wis(q))


@pytest.mark.parametrize("column", ["reference_date", "origin_date"])
@pytest.mark.parametrize("days", [0, 2, 7])
@pytest.mark.parametrize("first", [1, 2])
def test_a_guessed_origin_is_never_before_the_true_one(column, days, first):
    table = wide(value=0.5)[(KNOWN["horizon"] >= first) & (KNOWN["origin"] == SATURDAYS[20])]
    table[column] = table.pop("origin") + pd.Timedelta(days=days)
    (origin,) = contest(table).origins
    assert SATURDAYS[20] <= origin <= SATURDAYS[21]


def test_with_no_origin_each_row_is_one_step_ahead_until_it_is_given():
    table = wide(value=0.5)[KNOWN["origin"] == SATURDAYS[20]].drop(columns="origin")
    ready = contest(table)
    assert (ready.experiment.backtest.horizon, list(ready.origins)) == (1, list(SATURDAYS[20:23]))
    assert "1 week ahead" in said(ready)
    ready = contest(table, options={"theirs.csv": {"origin": SATURDAYS[20].date()}})
    assert (ready.experiment.backtest.horizon, list(ready.origins)) == (3, [SATURDAYS[20]])


def test_of_two_rounds_in_a_week_the_first_is_scored():
    monday, friday = (hub(long(), shift=WEEK * n / 7, column="forecast_date") for n in (2, 6))
    table = pd.concat([friday.assign(value=1), monday])
    assert scored(contest(table))["theirs"] == pytest.approx(wis(q))


def test_a_family_comes_from_a_column_or_an_option():
    def family(table, **own):
        return contest(table, options={"theirs.csv": own}).lineup.rivals["theirs"].family

    assert family(long().assign(family="Compartment")) == "compartment"
    assert family(long().assign(family="poisson")) == "external"
    assert family(long(), family="neural") == "neural"
    with pytest.raises(ea.EpiarenaError, match="Did you mean 'neural'"):
        family(long(), family="nueral")


def test_samples_stay_whole_as_paths_in_any_order_of_rows():
    table = samples().assign(value=lambda t: t["sample"]).sample(frac=1, random_state=0)
    paths = contest(table, paths=50).lineup.rivals["theirs"].paths
    assert paths.shape == (2, 2, 1, 3, 50)
    assert (paths == paths[0, 0, 0, 0]).all() and len(np.unique(paths)) == 50
    ready = contest(table.assign(sample=range(len(table))), paths=50)
    assert ready.lineup.rivals["theirs"].paths is None and "ids differ" in said(ready)


def test_a_runs_own_files_come_back_with_their_scores():
    ready = contest(FORMS["lower_95"](), paths=20)
    run = execute(ready, Path("out"), 1, None)
    result = read_backtest(run.folder, run.record)
    assert set(result.own_quantiles["quantile"]) == {0.025, 0.975}
    again = contest(name="out/forecasts.parquet").lineup.rivals
    for name, entry in result.entries.items():
        np.testing.assert_array_equal(again[f"forecasts/{name}"].values, entry.values)
    again = contest(name="out/paths.parquet", paths=20).lineup.rivals
    np.testing.assert_array_equal(again["paths/recent-mean"].paths, result.paths["recent-mean"])
    again = contest(forecast_table(result, ["theirs"]), "forecast.csv").lineup.rivals
    np.testing.assert_allclose(
        again["forecast/theirs"].values, result.entries["theirs"].values[-1:]
    )


def test_months_as_chap_and_a_hub_write_them():
    months = pd.date_range("2020-01-01", periods=40, freq="MS")
    panel = ea.inspect(pd.DataFrame({"date": months, "cases": np.arange(40) % 7}), "cases").panel
    table = pd.DataFrame({"time_period": ["2022-03", "2022-04"], "sample_0": 2, "sample_1": 4})
    for more in ({"origin": "2022-02"}, {"reference_date": "2022-03-15"}, {"horizon": [1, 2]}):
        ready = contest(table.assign(**more), panel=panel)
        assert list(ready.origins) == [pd.Timestamp("2022-02-01")]
        assert ready.lineup.rivals["theirs"].values[0, 0, 0, :, 11].tolist() == [3, 3]

"""`epiarena hub`, on small hubs made here and on the real ones."""

import datetime as dt
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from epiarena import LEVELS, EpiarenaError, open_run
from epiarena.evaluation.scores import score
from epiarena.experiments.config import Experiment
from epiarena.experiments.cycle import execute
from epiarena.experiments.hub import hub_contest
from epiarena.experiments.outputs import write_submissions
from tests.support import epiarena

TARGET = "wk inc flu hosp"
WEEKS = pd.date_range("2023-01-07", periods=30, freq="7D")
SIZES = {"01": 1, "NA": 2, "06": 4, "US": 7}
ROUNDS = WEEKS[24:27]


def time_series():
    """Each Wednesday's version reports its last week at half its final size."""
    rows = [
        (week + pd.Timedelta(days=4), TARGET, date, place, size * (100 + at) / (1 + (date == week)))
        for week in WEEKS[20:]
        for at, date in enumerate(WEEKS[week >= WEEKS])
        for place, size in SIZES.items()
    ]
    return pd.DataFrame(
        rows, columns=["as_of", "target", "target_end_date", "location", "observation"]
    )


def make_hub(layout="csv", days_early=0):
    folder, table = Path("hub/target-data"), time_series().assign(note="extra")
    folder.mkdir(parents=True)
    if layout == "csv":
        table.to_csv(folder / "time-series.csv", index=False)
    else:
        table.to_parquet(folder / "time-series", partition_cols=["target", "location"])
    for team, value in (("Hub-baseline", 500), ("team-good", 250)):
        Path("hub/model-output", team).mkdir(parents=True)
        for week in ROUNDS:
            date = (week - pd.Timedelta(days=days_early)).date()
            rows = [
                (
                    date,
                    TARGET,
                    h + bool(days_early),
                    (week + pd.Timedelta(weeks=h)).date(),
                    place,
                    "quantile",
                    q,
                    value + q,
                )
                for h in (-1, 0, 1)
                for place in SIZES
                for q in LEVELS
            ]
            rows += [(date, "peak", "NA", "NA", "01", "quantile", 0.5, 1)]
            rows += [(date, TARGET, 0, week.date(), "01", "pmf", "stable", 0.4)]
            columns = "reference_date target horizon target_end_date location output_type"
            own = pd.DataFrame(rows, columns=[*columns.split(), "output_type_id", "value"])
            own.to_csv(f"hub/model-output/{team}/{date}-{team}.csv", index=False)


def replay(folder="hub", first=dt.date(2023, 1, 1), last=dt.date(2023, 7, 8), models=("naive",)):
    experiment = Experiment(name="test", models=models)
    return execute(hub_contest(Path(folder), experiment, first, last, Path()), "out", 1, None)


def written(date):
    path = f"out/model-output/epiarena-naive/{date}-epiarena-naive.csv"
    table = pd.read_csv(path, dtype={"location": str}, keep_default_na=False)
    return table.query("output_type_id == 0.5").set_index(["location", "horizon"])


@pytest.mark.parametrize("layout", ["csv", "partitioned"])
def test_a_replay_ranks_rivals_and_writes_hubverse_files(layout, tracking_uri):
    make_hub(layout)
    done = epiarena(
        *("hub", "hub", "--from", "2023-06-01", "--to", "2023-07-08", "--out", "out", "--jobs", 1),
        *(
            "--models",
            "naive,recent-mean,sird-paper",
            "--tracking-uri",
            tracking_uri,
            "--as-reported",
        ),
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert "Left out for want of populations: sird-paper" in done.stdout
    run = open_run("out")
    board = run.leaderboard.set_index("model")
    assert set(board.index) == {"naive", "recent-mean", "Hub-baseline", "team-good"}
    assert board.at["Hub-baseline", "relative_wis"] == 1
    assert set(board["n"]) == {3 * 3 * 2}, "three rounds and two horizons, without the total"
    assert sorted(p.name for p in Path("out/model-output").iterdir())[1] == "epiarena-recent_mean"

    ours = written("2023-06-24")
    assert set(ours.index) == {(place, h) for place in SIZES for h in (0, 1)}
    assert ours.loc[("NA", 1), "target_end_date"] == "2023-07-01"
    assert ours.loc[("NA", 1), "value"] == 123, "the week to 06-17 as first reported"


def test_codes_get_the_hubs_names_unless_two_places_share_one():
    make_hub()
    names = {"01": "Georgia", "06": "Georgia", "NA": "Namibia", "99": "Elsewhere"}
    table = pd.DataFrame({"abbreviation": "X", "code": [*names], "location_name": names.values()})
    table.to_csv("hub/target-data/locations.csv", index=False)
    replay()
    truth = open_run("out").backtest.truth
    assert {truth.place(code) for code in SIZES} == {"01", "06", "Namibia", "US"}


def test_a_round_on_a_monday_cannot_see_wednesdays_release():
    make_hub(days_early=5)
    write_submissions(replay())
    ours = written("2023-06-19")
    assert ours.loc[("NA", 1), "target_end_date"] == "2023-06-24"
    assert ours.loc[("NA", 1), "value"] == 122


def test_the_coming_round_is_forecast_though_it_cannot_be_scored(tracking_uri):
    make_hub()
    done = epiarena(
        "hub", "hub", "--models", "naive", "--out", "out", "--tracking-uri", tracking_uri
    )
    assert (done.returncode, done.stderr) == (0, "")
    # The last week is half in, at 129, and the nowcast completes it.
    assert written("2023-08-05").loc[("NA", 0), "value"] == pytest.approx(258, rel=0.01)


def test_a_team_that_cannot_be_ranked_is_named():
    make_hub()
    for path in Path("hub/model-output/team-good").iterdir():
        path.write_text(path.read_text().replace("quantile,0.01,", "quantile,0.02,"))
    experiment = Experiment(name="test", models=["naive"])
    contest = hub_contest(Path("hub"), experiment, dt.date(2023, 1, 1), None, Path())
    assert any(note.endswith("23 levels: team-good.") for note in contest.panel.notes)


def test_a_chosen_reference_wins_over_the_hubs_baseline():
    make_hub()
    for chosen, expected in ((None, "Hub-baseline"), ("recent-mean", "recent-mean")):
        experiment = Experiment(name="test").changed(models=["naive"], reference=chosen)
        contest = hub_contest(Path("hub"), experiment, dt.date(2023, 1, 1), None, Path())
        assert contest.lineup.reference == expected


@pytest.mark.parametrize("year", ["2024", "2203"])
def test_a_mistyped_year_in_a_submission_costs_only_that_forecast(year):
    make_hub()
    path = Path("hub/model-output/Hub-baseline/2023-06-24-Hub-baseline.csv")
    path.write_text(path.read_text().replace("2023-07-01,NA", f"{year}-07-01,NA"))
    run = replay()
    assert run.backtest.horizon == 2
    assert set(run.leaderboard["n"]) == {3 * 3 * 2 - 1}


def test_mistakes_name_the_remedy():
    with pytest.raises(EpiarenaError, match="top folder of a hubverse hub"):
        replay(".")
    make_hub()
    with pytest.raises(EpiarenaError, match="between 2023-06-24 and 2023-08-05"):
        replay(first=dt.date(2020, 1, 1), last=dt.date(2020, 2, 1))
    with pytest.raises(EpiarenaError, match="Remove 'step', and use --from"):
        hub_contest(Path("hub"), Experiment(name="test").changed(step=2), None, None, Path())
    time_series().assign(target="date").to_csv("hub/target-data/time-series.csv")
    shutil.rmtree("hub/model-output")
    with pytest.raises(EpiarenaError, match="cannot be called 'date'"):
        replay()


@pytest.mark.parametrize(
    ("hub", "first", "last", "expected"),
    [
        ("flusight", "2023-10-14", "2024-05-04", [(6230, 47.0249, 34.7744, 0.7395, 0.6047)]),
        ("flusight", "2024-11-23", "2025-05-31", [(5388, 145.7658, 97.8011, 0.6709, 0.6632)]),
        (
            "euro-covid",
            "2021-03-13",
            "2022-03-12",
            [(6780, 29707.1514, 22429.8286, 0.7550), (6780, 82.6745, 49.6458, 0.6005)],
        ),
    ],
)
def test_the_hubs_own_forecasts_get_the_reference_scores(real_data, hub, first, last, expected):
    dates = map(dt.date.fromisoformat, (first, last))
    run = replay(real_data / hub, *dates)
    assert run.backtest.failures.empty
    # Those scores are on the forecasts that all the models made, as a ranking by WIS itself is.
    shared = score(run.backtest, reference=run.scores.reference, rank_by="wis").leaderboard
    for (_, board), wanted in zip(shared.groupby("target"), expected, strict=True):
        baseline, ensemble, *others = (
            board.query("family == 'hub'").sort_values("model").itertuples()
        )
        found = [ensemble.n, baseline.wis, ensemble.wis, ensemble.relative_wis]
        found += [other.relative_wis for other in others]
        np.testing.assert_allclose(found, wanted, rtol=0, atol=5e-5)


def test_a_monthly_hub_keeps_its_own_dates():
    ends = pd.date_range("2021-01-01", "2023-02-28", freq="ME")
    Path("hub/target-data").mkdir(parents=True)
    series = {"target_end_date": ends, "location": "01", "observation": 100 + np.arange(26) % 5}
    pd.DataFrame(series).to_csv("hub/target-data/time-series.csv", index=False)
    Path("hub/model-output/team").mkdir(parents=True)
    rows = [("01", h, ends[24 + h], "quantile", q, 90) for h in (0, 1) for q in LEVELS]
    columns = ["location", "horizon", "target_end_date", "output_type", "output_type_id", "value"]
    pd.DataFrame(rows, columns=columns).to_csv("hub/model-output/team/2023-01-10-team.csv")
    run = replay(last=dt.date(2023, 12, 1))
    assert list(run.backtest.origins.strftime("%Y-%m")) == ["2022-12", "2023-01", "2023-02"]
    assert (run.backtest.entries["team"].values[0] == 90).all()
    write_submissions(run)
    dates = written("2023-03-10").loc["01", "target_end_date"]
    assert dates.to_dict() == {0: "2023-03-31", 1: "2023-04-30"}

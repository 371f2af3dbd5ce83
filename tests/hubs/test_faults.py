"""A team's bad rows cost only those forecasts, and a round on stale data says so."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from epiarena.experiments.outputs import write_outputs
from tests.hubs.test_hub_forms import (
    COMING,
    ROUND,
    WEEK,
    configure,
    data,
    executed,
    file,
    forecasts,
    group,
    observations,
    plan,
    said,
    versions,
)

FILE = "team/2030-06-22-team.csv"


def warnings_of(contest):
    return [n for n in contest.panel.notes if n.startswith("Warning") and "flatters" not in n]


def medians_of(contest, team):
    """By place and horizon."""
    values = contest.lineup.rivals[team].values
    return values[0, :, 0, :, values.shape[-1] // 2]


def changed(**cells):
    """Spoils the forecast of B at horizon 2."""

    def spoil(table):
        table = table.astype(object)
        table.loc[(table["location"] == "B") & (table["horizon"] == 2), [*cells]] = [
            *cells.values()
        ]
        return table

    return spoil


def of_b(table):
    return table.query("location == 'B' and horizon == 2")


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (changed(target_end_date="2030-06-29", value=7), "disagree with their horizons"),
        (changed(target_end_date="2030-07-05"), "another weekday"),
        (changed(target_end_date="6 July"), "YYYY-MM-DD"),
        (changed(horizon="two"), "no number of steps"),
        (changed(output_type_id=50), "not from 0 to 1"),
        (changed(value="inf"), "not finite"),
        (changed(value="NA"), "missing"),
        (changed(value=-1), "outside 0 to inf"),
        (lambda t: pd.concat([t, of_b(t)[:1].assign(value=1)]), "twice with different values"),
        (lambda t: pd.concat([t.drop(of_b(t).index), of_b(t).eval("value = 200 - value")]), "fall"),
    ],
)
def test_bad_rows_cost_only_their_forecast(spoil, fault):
    data()
    file("hub-baseline", forecasts())
    file("team", spoil(forecasts()))
    contest = plan()
    (warning,) = warnings_of(contest)
    assert FILE in warning
    assert fault in warning
    np.testing.assert_array_equal(medians_of(contest, "team"), [[100] * 4, [100, 100, np.nan, 100]])
    assert (medians_of(contest, "hub-baseline") == 100).all()


def test_rows_that_are_repeated_exactly_or_out_of_order_are_no_fault():
    data()
    file("team", pd.concat([forecasts(), forecasts()[::-1]]))
    contest = plan()
    assert not warnings_of(contest)
    assert (medians_of(contest, "team") == 100).all()


@pytest.mark.parametrize(
    ("name", "content", "fault"),
    [
        (FILE, b"", "Cannot read"),
        (FILE, b"\xff\xfe\x00", "Cannot read"),
        (FILE, b"location,value\nA,1\n", "no column 'output_type'"),
        (FILE, forecasts().drop(columns="location").to_csv().encode(), "no column for location"),
        ("team/2030-06-22-team.parquet", b"version 1 of a pointer", "Cannot read"),
        ("team/2030-06-31-team.csv", b"", "is not a date"),
    ],
    ids=range(6),
)
def test_a_file_that_cannot_be_used_is_named(name, content, fault):
    data()
    file("hub-baseline", forecasts())
    Path("hub/model-output/team").mkdir()
    Path("hub/model-output", name).write_bytes(content)
    contest = plan()
    (warning,) = warnings_of(contest)
    assert name in warning
    assert fault in warning
    assert list(contest.lineup.rivals) == ["hub-baseline"]


@pytest.mark.parametrize(("wrong", "right"), [("team", ["hub-baseline"]), ("hub-baseline", "ab")])
def test_most_files_say_what_a_horizon_means(wrong, right):
    data()
    file(wrong, forecasts(zero=ROUND - WEEK))
    for name in right:
        file(name, forecasts())
    contest = plan()
    assert list(contest.lineup.rivals) == list(right)
    assert list(contest.origins) == [ROUND - WEEK]
    assert f"72 rows of {wrong}/2030-06-22-{wrong}.csv: dates that disagree" in said(contest)


def test_endings_may_be_in_capitals():
    data()
    file("team", forecasts())
    for path in list(Path("hub").rglob("*.csv")):
        path.rename(path.with_suffix(".CSV"))
    assert (medians_of(plan(), "team") == 100).all()


def test_a_round_whose_version_is_missing_is_named():
    released = versions(delay=4)
    del released[3]  # of the week before the round
    data(*released)
    configure(group())
    (warning,) = warnings_of(plan())
    assert "1 round forecast from stale data: 2030-06-22. Those of hosp end 1 week" in warning
    for other in (ROUND - WEEK, ROUND + WEEK, None):
        assert not warnings_of(plan(other))


def test_stale_data_for_the_coming_round_head_the_report(caplog):
    data(*versions(delay=4))
    configure(group(reference_date={"optional": ["2030-06-22", "2030-08-10"]}))
    write_outputs(executed(plan(None)))
    warning = "the coming round, 2030-08-10, is forecast from stale data"
    assert warning in caplog.text
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert warning in page[page.index("<main>") :].partition("<section")[0]


def test_one_late_target_and_rounds_that_have_passed_the_data_are_pointed_out():
    data(observations(), observations("deaths").query("target_end_date < '2030-07-20'"))
    file("hub-baseline", forecasts(COMING + WEEK, targets=("hosp", "deaths")))
    late, passed = warnings_of(plan(None))
    assert "Those of deaths end on 2030-07-13, 2 weeks before" in late
    assert "taken to be 2030-08-03, but teams have filed for 2030-08-10" in passed

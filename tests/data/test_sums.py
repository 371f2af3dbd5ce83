from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import epiarena as ea
from epiarena.data.sums import sums_in, total_among, totals_beside_parts
from epiarena.experiments.compare import file_contest

DATES = pd.date_range("2030-01-05", periods=40, freq="7D")
REGIONS = {"a": "North", "b": "North", "c": "South", "d": "South"}


def table():
    rows = pd.MultiIndex.from_product([list(REGIONS), DATES], names=["district", "date"])
    cases = np.random.default_rng(0).poisson(np.repeat([20, 50, 90, 30], len(DATES)))
    frame = pd.DataFrame({"cases": cases}, rows).reset_index()
    return frame.assign(region=frame["district"].map(REGIONS), nation="Land", population=1000)


def with_total(frame, name="Land", **cells):
    total = frame.groupby("date", as_index=False)["cases"].sum().assign(district=name, **cells)
    return pd.concat([frame, total], ignore_index=True)


def read(frame, **options):
    return ea.inspect(frame, "cases", **{"parent": "region,nation"} | options).panel


def row(panel, place):
    return panel["cases"][panel.locations.index(place)]


@pytest.mark.parametrize("seed", range(10))
def test_a_place_as_large_as_the_other_two_is_no_total(seed):
    values = np.random.default_rng(seed).poisson([[3000], [7000], [10_000]], (3, 40)).astype(float)
    assert total_among(values) is None
    values[2] = values[0] + values[1]
    assert total_among(values) == 2


def test_a_total_of_3000_places_is_found():
    values = np.random.default_rng(0).poisson(2, (3000, 20)).astype(float)
    assert total_among(values) is None
    assert total_among(np.vstack([values, values.sum(axis=0)])) == 3000


def test_parents_without_rows_are_added_as_sums():
    frame = table()
    panel = read(frame)
    assert panel.locations == (*REGIONS, "North", "South", "Land")
    assert sums_in(panel, "cases") == {4: [0, 1], 5: [2, 3], 6: [4, 5]}
    north = frame[frame["region"] == "North"].groupby("date")["cases"].sum()
    np.testing.assert_array_equal(row(panel, "North"), north)
    np.testing.assert_array_equal(row(panel, "Land"), frame.groupby("date")["cases"].sum())
    assert panel.population.tolist() == [1000] * 4 + [2000, 2000, 4000]
    assert panel.fingerprint() != replace(panel, parents={}).fingerprint()
    assert panel.select(["a", "Land"]).parents == {"a": "Land"}


def test_a_parent_with_rows_keeps_them():
    frame = with_total(table(), region="", nation="")
    frame.loc[frame["district"] == "Land", "cases"] += 1
    panel = read(frame)
    assert len(panel.locations) == 7
    np.testing.assert_array_equal(row(panel, "Land"), row(panel, "North") + row(panel, "South") + 1)


def test_a_sum_is_missing_where_a_part_is_but_not_before_the_part_begins():
    frame = table()
    late = (frame["district"] == "a") & (frame["date"] < DATES[20])
    frame = frame[~late & ~((frame["district"] == "c") & (frame["date"] == DATES[30]))]
    panel, early = read(frame, absent="missing"), read(frame[frame["date"] <= DATES[15]])
    np.testing.assert_array_equal(row(panel.until(DATES[15]), "Land"), row(early, "Land"))
    assert np.flatnonzero(np.isnan(row(panel, "Land"))).tolist() == [30]
    assert any("The sum for South, Land is missing" in note for note in panel.notes)


def test_an_origin_sees_the_sum_of_its_parts_as_they_then_stood():
    first = table().assign(as_of=lambda own: own["date"] + pd.Timedelta(days=2))
    revised = first[first["district"] == "a"].assign(cases=500)
    panel = read(pd.concat([first, revised.assign(as_of=revised["as_of"] + pd.Timedelta(days=21))]))
    history = panel.until(DATES[20])
    assert row(history, "a")[-1] < 500 == row(history, "a")[0] == row(panel, "a")[20]
    np.testing.assert_array_equal(row(history, "Land"), history["cases"][:4].sum(axis=0))


def test_a_sum_has_no_share_of_a_report_that_came_later():
    frame = table()
    frame["cases"] = frame.groupby("district")["cases"].cumsum()
    frame = frame[frame["date"] != DATES[20]]
    panel = read(frame, kind="cumulative")
    assert row(panel, "North")[20] == pytest.approx(
        row(panel, "a")[20] + row(panel, "b")[20], abs=2
    )
    assert np.isnan(row(panel.until(DATES[20]), "North")[-1])


def test_a_line_list_takes_parents():
    frame = table().drop(columns="population")
    cases = frame.loc[frame.index.repeat(frame["cases"] // 10)].drop(columns="cases")
    options = {"count_by": "epi-week", "location": "district", "parent": ["region", "nation"]}
    panel = ea.inspect(cases, **options).panel
    assert panel[next(iter(panel.series))][panel.locations.index("Land")].sum() == len(cases)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (table(), {"parent": "regoin"}, "no column 'regoin'"),
        (table(), {"parent": "nation,region"}, "'Land' lies in both 'North' and 'South'"),
        (table(), {"kind": "rate"}, "'cases' is no count"),
        (table().assign(region=""), {"parent": "region"}, "gives no location a parent"),
        (table().replace({"district": {"a": "North"}}), {}, "'North' has fewer cases"),
        (with_total(table(), "All", nation="Land"), {"parent": "nation"}, "count each case twice"),
    ],
)
def test_parents_that_cannot_be_are_refused(frame, options, message):
    with pytest.raises(ea.EpiarenaError, match=message):
        read(frame, **options)


@pytest.mark.parametrize(
    ("chosen", "totals"),
    [(["a", "Land"], ("Land",)), (["Land"], ()), (["a", "South"], ()), (["North", "South"], ())],
)
def test_a_total_is_scored_only_without_its_parts(chosen, totals):
    assert totals_beside_parts(read(table()), chosen) == totals


@pytest.mark.parametrize("command", ["compare", "forecast"])
def test_the_commands_do_not_score_a_total_beside_some_of_its_parts(command):
    frame = with_total(table()[["date", "district", "cases"]])
    contest = file_contest(command, frame, "cases", ["naive"], {"locations": ["a", "b", "Land"]})
    assert contest.panel.locations == ("a", "b", "Land") and contest.unscored == ("Land",)
    assert "Land is the total of the other locations: forecast, not scored." in contest.panel.notes

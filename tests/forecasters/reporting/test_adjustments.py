"""Every change is listed, and an old one only once."""

from dataclasses import replace

import numpy as np

from epiarena import Task, backtest, model
from epiarena.forecasters.base import ReportingSteps
from epiarena.forecasters.reporting.signals import Prepared
from tests.support import panel_of

TASK = Task(["y"], 1)


def listed(panel, origins=(-1,), **options):
    dates = panel.dates[list(origins)]
    rows = backtest(panel, {"m": model("naive")}, TASK, dates, **options).adjustments
    return rows.assign(origin=panel.positions(rows["origin"]), date=panel.positions(rows["date"]))


def test_the_rows_are_the_difference_between_the_reports_and_what_a_model_gets():
    y, deaths = np.random.default_rng(0).poisson([[[300]], [[80]]], (2, 3, 45)).astype(float)
    y[0, 5], y[1, 10:12], y[2, 20], y[2, -1] = 5000, [0, 610], -7, 20
    deaths[0, 30], deaths[1, 2] = 900, 0
    panel = panel_of(7, y=y, deaths=deaths)
    rows, got = listed(panel), Prepared(panel, TASK, ReportingSteps()).panel
    assert {"dump", "batch", "negative", "short", "missed"} <= set(rows["reason"])
    rebuilt = {"y": y.copy(), "deaths": deaths.copy()}
    for row in rows.itertuples():
        rebuilt[row.target][panel.locations.index(row.location), row.date] = row.used
    for name, values in rebuilt.items():
        np.testing.assert_array_equal(values, got[name])


def test_an_earlier_origin_lists_what_is_near_it_or_differs():
    y = np.full(45, 200.0)
    y[[5, 20]] = 4000
    rows = listed(panel_of(7, y=y), range(15, 45))
    assert rows[["origin", "date"]].to_numpy().tolist() == [[21, 20], [44, 5], [44, 20]]
    # The last origin's window holds neither dump.
    rows = listed(panel_of(7, y=y), [15, 30, 44], window=14)
    assert rows[["origin", "date"]].to_numpy().tolist() == [[15, 5], [30, 20]]


def test_a_last_report_in_doubt_has_its_two_readings():
    rows = listed(panel_of(7, y=[200] * 5 + [4000] + [200] * 10 + [30]))
    found = rows[["date", "lower_95", "upper_95"]].to_numpy(dtype=float)
    np.testing.assert_array_equal(found, [[5, np.nan, np.nan], [16, 30, 200]])


def test_a_related_series_is_listed_under_its_panels_name():
    other = replace(panel_of(7, y=[200] * 9 + [4000] + [200] * 10), name="past")
    rows = listed(replace(panel_of(7, y=[50] * 20), related=(other,)))
    assert rows[["target", "date", "reason"]].to_numpy().tolist() == [["y (past)", 9, "dump"]]

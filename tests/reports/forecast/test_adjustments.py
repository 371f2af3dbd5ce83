"""What is said and drawn about repaired and nowcast reports."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from epiarena import Task, backtest, model
from epiarena.evaluation.backtest import Backtest, Entry
from epiarena.forecasters.reporting.adjustments import (
    ADJUSTMENT_COLUMNS,
    ESTIMATES,
    HOLIDAY_REASONS,
    REASONS,
)
from epiarena.reports.forecast.adjustments import backtest_notes, latest_warnings, nowcast_notes
from epiarena.reports.forecast.answers import Answers
from epiarena.reports.forecast.figure import forecast_chart
from epiarena.reports.forecast.summary import forecast_table
from tests.support import panel_of

LATE = [100] * 28 + [60, 30]


def result_of(truth, rows=(), origins=(-10, -1), value=100.0):
    """Each row is a location, an origin, a date, a reason and what was used."""
    (target,), dates = truth.series, truth.dates
    values = np.full((len(origins), len(truth.locations), 1, 2, 23), value)
    table = [
        (place, target, dates[origin], dates[at], why, truth[target][0, at], used, 80, 130)
        for place, origin, at, why, used in rows
    ]
    result = Backtest(truth, dates[list(origins)], (target,), 2, {"m": Entry("custom", values)})
    return replace(result, adjustments=pd.DataFrame(table, columns=ADJUSTMENT_COLUMNS))


def outlook(result):
    (sentence,) = Answers(result, "m", *result.targets).of(0)
    return sentence


@pytest.mark.parametrize("reason", sorted(set(REASONS) - {*ESTIMATES, *HOLIDAY_REASONS, "spread"}))
def test_a_warning_names_the_value_the_date_and_an_option(reason):
    (line,) = latest_warnings(result_of(panel_of(cases=LATE), [("A", -1, -1, reason, np.nan)]))
    assert "30 on 2021-01-31" in line
    assert ("--as-reported" in line) == (reason not in ("looks-incomplete", "negative"))
    assert ("--incomplete 1" in line) == (reason in ("short", "looks-incomplete"))
    assert ("batches" in line) == (reason == "batch")


def test_many_places_take_one_line_with_the_commonest_advice():
    names = tuple(f"place {at}" for at in range(200))
    truth = panel_of(cases=LATE)
    many = {"cases": np.tile(LATE, (200, 1))}
    truth = replace(truth, locations=names, series=many, population=np.ones(200))
    rows = [
        (name, -1, -back, "looks-incomplete", 1)
        for at, name in enumerate(names)
        for back in range(1, 6 if at < 50 else 3)
    ]
    (line,) = latest_warnings(result_of(truth, rows))
    assert "look incomplete" in line
    assert "197 more locations" in line
    assert line.endswith("give --incomplete 2.")


def test_earlier_origins_are_summed_up_and_give_no_warning():
    rows = [("A", -10, -10, "dump", np.nan), ("A", -10, -11, "missed", np.nan)]
    result = result_of(panel_of(cases=LATE), rows, origins=(-20, -10))
    assert latest_warnings(result) == []
    (line,) = backtest_notes(result)
    assert "1 of 2 backtest origins: 1 read as missed and 1 set aside as dumps" in line


def test_a_nowcast_is_said_drawn_and_compared_with():
    rows = [("A", -1, -2, "nowcast", 100), ("A", -1, -1, "nowcast", 107)]
    result = result_of(panel_of(cases=LATE), rows)
    assert "2021-01-31 is thought to be 28% complete" in nowcast_notes(result)[0]
    assert outlook(result).endswith("against a nowcast of 101 on average in the last 7 days.")
    (axes,) = forecast_chart(forecast_table(result, ["m"]), result).axes
    drawn = {line.get_label(): list(line.get_ydata()) for line in axes.lines}
    assert drawn["nowcast, 95%"] == [100, 107]
    assert drawn["observed"][-2:] == [60, 30]


def test_doubtful_reports_are_not_quoted():
    truth = panel_of(cases=LATE)
    doubted = [("A", -1, -2, "looks-incomplete", 60), ("A", -1, -1, "short", np.nan)]
    for result in (result_of(truth, doubted), result_of(replace(truth, incomplete=2))):
        assert outlook(result).endswith("against 100 on average in the 7 days to 29 January.")


def test_a_monthly_share_keeps_its_digits_and_is_not_called_new():
    truth = panel_of(30, share=[0.0042] * 12, measures={"share": "proportion"})
    assert outlook(result_of(truth, value=0.004)) == (
        "Expect share at 0.004 in February 2022 (95% interval 0.004 to 0.004), "
        "against 0.0042 in December 2021."
    )


def test_old_changes_and_those_of_other_series_take_one_line_and_are_drawn():
    cases, deaths = np.full((2, 45), 200.0)
    cases[3], cases[10:12], deaths[20] = 4000, [0, 400], 4000
    truth = panel_of(7, cases=cases, deaths=deaths)
    result = backtest(truth, {"m": model("naive")}, Task(["cases"], 2), truth.dates[-1:])
    assert latest_warnings(result) == []
    (line,) = backtest_notes(result)
    assert "cases and deaths" in line
    assert "4 changed reports: 2 spread from batches and 2 set aside as dumps" in line
    _, strip = forecast_chart(forecast_table(result, ["m"]), result).axes
    drawn = {line.get_label(): list(truth.positions(line.get_xdata())) for line in strip.lines}
    assert drawn["in doubt"] == [3]
    assert drawn["as repaired"] == [10, 11]
    assert drawn["other series changed"] == [20]

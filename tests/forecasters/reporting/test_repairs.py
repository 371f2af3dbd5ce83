"""Repairs of reporting artefacts, on series whose true counts are known."""

import numpy as np
import pytest

from epiarena import Task
from epiarena.forecasters.reporting.adjustments import adjustments
from epiarena.forecasters.reporting.signals import Signal
from tests.support import panel_of

NAN = np.nan
STEADY = [200, 210, 190, 205, 195, 200, 210, 190]


def repaired(history, **options):
    return Signal(history, "y", **options).repaired.values


def reasons(history):
    return [row[4] for row in adjustments(history, Task(["y"], 1))]


@pytest.mark.parametrize(
    ("reported", "occurred"),
    [
        pytest.param([400, 420, 440, 90], [400, 420, 440, NAN], id="short last week"),
        pytest.param([400, 420, 440, 300], None, id="a plausible fall"),
        pytest.param([2700, 900, 300, 100], None, id="a steady steep fall"),
        pytest.param([6, 6, 6, 1], None, id="chance in small counts"),
        pytest.param([100, 100, 100, 900], None, id="a surge with no history to judge it by"),
        pytest.param([*STEADY, 4000], [*STEADY, NAN], id="a dump in the last week"),
        pytest.param([0, 0, 0, 0, 0, 0, 1, 2, 90], None, id="an outbreak begins"),
        pytest.param([5, 5, 5, 5, 15, 45, 135, 405, 1500], None, id="growth goes on"),
        pytest.param([*STEADY, 900, 200], [*STEADY, NAN, 200], id="a dump"),
        pytest.param([100, 100, 0, 220], [100, 100, 110, 110], id="a backlog"),
        pytest.param([100, 100, 0, 105], [100, 100, NAN, 105], id="a skipped week"),
        pytest.param([100, 100, 100, 0], [100, 100, 100, NAN], id="a report not yet in"),
        pytest.param([90, 25, 6, 0], None, id="a fall to zero"),
        pytest.param([3, 1, 0, 2, 4, 0], None, id="zeros in a rare disease"),
        pytest.param([100, -40, 100, 100], [100, NAN, 100, 100], id="a correction"),
    ],
)
def test_weekly_repairs(reported, occurred):
    steady = [50] * len(reported)
    found = repaired(panel_of(7, y=[steady, reported]))
    np.testing.assert_array_equal(found, [steady, occurred or reported])


def test_a_surge_in_most_locations_is_real():
    rows = [[*STEADY, 4000]] * 4
    np.testing.assert_array_equal(repaired(panel_of(7, y=rows)), rows)


@pytest.mark.parametrize("what", [{"kinds": {"y": "level"}}, {"measures": {"y": "percent"}}])
def test_a_level_or_a_share_may_fall_or_jump_by_any_amount(what):
    assert not reasons(panel_of(7, y=[10, 90, 10, 0, 10, 10, 1], **what))


def test_closed_weekends_are_spread_in_each_location():
    closed = [70] * 5 + [0, 0, 210, 70, 70, 70, 70] + [0, 0, 210]
    np.testing.assert_array_equal(repaired(panel_of(y=[[70] * 15, closed])), 70)


def test_daily_zeros_are_missed_only_in_a_busy_series():
    np.testing.assert_array_equal(
        repaired(panel_of(y=[30, 30, 0, 0, 90, 30, 0])), [[30] * 6 + [NAN]]
    )
    np.testing.assert_array_equal(repaired(panel_of(y=[1, 0, 0, 3, 0])), [[1, 0, 0, 3, 0]])


def test_the_wait_after_a_batch_is_not_a_fall_to_zero():
    y = [2] * 7 + [0] * 6 + [14] + [0]
    np.testing.assert_array_equal(repaired(panel_of(y=y)), [[2] * 14 + [NAN]])


@pytest.mark.parametrize("mean", [0.3, 1, 3, 10])
@pytest.mark.parametrize("period", [1, 7])
def test_chance_alone_is_seldom_repaired(mean, period):
    y = np.random.default_rng(0).poisson(mean, (16, 400))
    assert np.mean(repaired(panel_of(period, y=y)) != y) < 0.03


def test_repairs_can_be_turned_off():
    history = panel_of(7, y=[*STEADY, 0])
    assert reasons(history) == ["missed"]
    np.testing.assert_array_equal(repaired(history, as_reported=True), history["y"])
    warnings = adjustments(history, Task(["y"], 1, as_reported=True))
    assert [row[4] for row in warnings] == ["looks-incomplete"]


@pytest.mark.parametrize("shares", [[0.3], [0.7, 0.3], [0.8, 0.65, 0.4, 0.1]])
def test_incomplete_days_are_counted(shares):
    y = np.random.default_rng(0).poisson(1000 * 1.02 ** np.arange(70)).astype(float)
    assert not reasons(panel_of(y=y))
    y[-len(shares) :] = np.round(y[-len(shares) :] * shares)
    assert reasons(panel_of(y=y)) == ["looks-incomplete"] * len(shares)


def test_a_real_peak_does_not_look_incomplete():
    wave = np.round(5000 * np.exp(-(((np.arange(30) - 15) / 4) ** 2)))
    assert not any(reasons(panel_of(7, y=wave[:stop])) for stop in range(10, 24))

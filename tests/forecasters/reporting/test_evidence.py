"""What looks like an artefact is kept if there is evidence that it is real, and only then."""

import numpy as np
import pytest

from epiarena.data.calendar import calendar_of
from epiarena.forecasters.reporting.signals import Signal
from tests.support import panel_of

every_calendar = pytest.mark.parametrize("period", [1, 7, 30])


def steady(length, places=1, mean=200, seed=0):
    return np.random.default_rng(seed).poisson(mean, (places, length)).astype(float)


def set_aside(period, y, **others):
    """The positions, in the first place."""
    values = Signal(panel_of(period, y=y, **others), "y").repaired.values
    return np.flatnonzero(np.isnan(values[0])).tolist()


@every_calendar
@pytest.mark.parametrize("years", [3, 6])
def test_a_yearly_peak_is_kept_and_a_dump_among_such_peaks_is_not(period, years):
    year = calendar_of(period).year
    y = steady(years * year)
    y[:, year // 2 :: year] *= 8
    assert set_aside(period, y[:, : 2 * year]) == []
    y[:, -2] *= 8
    assert set_aside(period, y) == [years * year - 2]


@pytest.mark.parametrize("period", [7, 30])
@pytest.mark.parametrize("share", [0, 0.1])
def test_a_low_last_date_is_kept_if_it_is_low_each_year(period, share):
    year = calendar_of(period).year
    y = steady(3 * year)
    y[:, -1] *= share
    assert set_aside(period, y.round()) == [3 * year - 1]
    y[:, year - 1 : -1 : year] *= share
    assert set_aside(period, y.round()) == []


@every_calendar
@pytest.mark.parametrize(
    "event",
    [
        pytest.param([10, 30], id="a surge's second date"),
        pytest.param([10, 30, 90, 250, 700], id="a surge"),
        pytest.param([40, 900], id="a surge that quickens"),
        pytest.param([300, 60, 9, 2, 2, 2, 2], id="a point source"),
    ],
)
def test_a_rise_that_goes_on_is_kept(period, event):
    assert set_aside(period, [*[2, 3, 1, 2] * 15, *event]) == []


def test_a_collapse_is_believed_on_its_second_date():
    assert set_aside(7, [*steady(30, mean=4000)[0], 800]) == [30]
    assert set_aside(7, [*steady(30, mean=4000)[0], 800, 160]) == []
    assert set_aside(7, [*steady(30, mean=4000)[0], 800, 800]) == []


def test_a_steady_decline_does_not_vouch_for_a_last_week_far_below_it():
    assert set_aside(7, [*steady(30, mean=1200)[0], 930, 600, 460, 35]) == [33]


@every_calendar
@pytest.mark.parametrize(("places", "sharing"), [(2, 2), (16, 4)])
def test_a_leap_is_kept_if_other_places_share_it(period, places, sharing):
    y = steady(60, places)
    y[0, -1] *= 10
    assert set_aside(period, y) == [59]
    y[1:sharing, -1] *= 6
    assert set_aside(period, y) == []


@every_calendar
@pytest.mark.parametrize(("at", "lag"), [(59, 0), (50, 1)])
def test_a_leap_is_kept_if_deaths_follow(period, at, lag):
    y, deaths = steady(60), steady(60, mean=8, seed=1)
    y[:, at] *= 10
    assert set_aside(period, y, deaths=deaths) == [at]
    deaths[:, at + lag] = 70
    assert set_aside(period, y, deaths=deaths) == []
    assert set_aside(period, y, deaths=deaths, kinds={"deaths": "covariate"}) == [at]


def test_cases_and_deaths_that_leap_for_the_same_single_day_are_one_backlog():
    y, deaths = steady(60), steady(60, mean=20, seed=1)
    y[:, 50], deaths[:, 50] = 2000, 200
    assert set_aside(1, y, deaths=deaths) == [50]
    assert set_aside(7, y, deaths=deaths) == []


def test_a_series_own_copy_or_rate_does_not_vouch_for_it():
    y = steady(60)
    y[:, 50] *= 10
    rate = {"measures": {"z": "rate"}}
    assert set_aside(7, y, z=y) == set_aside(7, y, z=(y / 7.3).round(1), **rate) == [50]
    separate = steady(60, seed=1)
    separate[:, 50] *= 10
    assert set_aside(7, y, z=separate / 7.3, **rate) == []


def test_a_last_week_that_is_short_everywhere_is_late():
    y = steady(30, places=5)
    y[:, -1] = 30
    assert set_aside(7, y, admissions=y // 2) == [29]

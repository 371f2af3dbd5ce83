import numpy as np
import pytest

from epiarena.data.calendar import MONTHLY, WEEKLY
from epiarena.forecasters.season import seasonal_profile


def profile(logs, calendar, ahead=0):
    return seasonal_profile(logs, calendar.dates("2001-01-01", logs.shape[1]), calendar, ahead)


@pytest.mark.parametrize("calendar", [WEEKLY, MONTHLY])
def test_each_locations_season_is_found_under_a_trend_and_carried_on(calendar):
    known = 10 * calendar.year
    angles = calendar.dates("2001-01-01", known + 12).day_of_year.to_numpy() * 2 * np.pi / 365.25
    season = np.array([np.sin(angles), 0.5 * np.cos(angles) + 0.3 * np.sin(2 * angles)])
    noise = np.random.default_rng(0).normal(0, 0.1, (2, known))
    logs = season[:, :known] + np.linspace(3, 5, known) + noise
    np.testing.assert_allclose(profile(logs, calendar, 12), season, atol=0.12)


def test_chance_and_two_years_make_no_season():
    walks = np.random.default_rng(0).normal(0, 0.15, (20, 8 * 52)).cumsum(axis=1)
    assert profile(walks, WEEKLY).std() < 0.05
    assert not profile(np.sin(np.arange(104) / 8.3)[None], WEEKLY).any()


@pytest.mark.parametrize("reported", [0.4, 0.6, 0.9])
def test_a_season_that_is_all_that_is_reported_keeps_its_size(reported):
    turns = WEEKLY.dates("2001-01-01", 7 * 52).day_of_year.to_numpy() / 365.25
    season = 4 * np.sin(np.pi * np.minimum(turns / reported, 1)) ** 2
    logs = season + np.random.default_rng(0).normal(0, 0.05, len(turns))
    errors = profile(np.where(turns < reported, logs, np.nan)[None], WEEKLY)[0] - season
    assert np.ptp(errors[turns < reported]) < 0.5


def test_a_missing_peak_does_not_flatten_the_others():
    season = 2 * np.sin(2 * np.pi * np.arange(4 * 52 + 1) / 52.18)
    logs = season.copy()
    logs[54:76] = np.nan
    np.testing.assert_allclose(profile(logs[None], WEEKLY)[0], season, atol=0.1)

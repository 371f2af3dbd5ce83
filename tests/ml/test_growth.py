"""The way from counts to growth and back, against closed forms."""

import numpy as np
import pytest

from epiarena import LEVELS
from epiarena.ml.growth import GrowthSettings, Weekly
from tests.support import panel_of


def weekly(period, counts, **settings):
    return Weekly.of(panel_of(period, y=counts), "y", GrowthSettings(**settings))


def steady(rate, weeks):
    return np.tile(rate * np.arange(1.0, weeks + 1)[:, None], len(LEVELS))


@pytest.mark.parametrize(("period", "gap"), [(1, 0), (1, 3), (7, 0), (7, 2)])
def test_exponential_growth_is_read_and_carried_through_a_gap(period, gap):
    truth = 1e5 * np.exp(0.2 * np.arange(45) * period / 7)
    series = weekly(period, np.where(np.arange(40) < 40 - gap, truth[:40], np.nan))
    assert series.growth(series.logs())[0, 30] == pytest.approx(0.2, abs=1e-4)
    np.testing.assert_allclose(series.on_dates(0, steady(0.2, 8), 5)[:, 0], truth[40:], rtol=0.003)


def test_growth_fades_past_the_weeks_learned_and_stops_at_the_ceiling():
    series = weekly(7, [999] * 5)
    growth = np.diff(np.log1p(series.on_dates(0, steady(0.5, 2), 4)[:, 0]))
    np.testing.assert_allclose(growth, [0.5, 0.3, 0.18])
    assert series.on_dates(0, steady(3, 4), 4).max() == pytest.approx(50_000)


def test_each_limit_on_a_rebound_holds_only_where_it_is_asked_for():
    logs = np.array([[5, 4, 4.3, 4.4, 3], [1, 2, 3, 4, 5]])
    limits = weekly(7, np.exp(logs), needs_precedent=True).most_growth(logs, 2)
    np.testing.assert_allclose(limits, [[0.3, 0.4], [np.inf, np.inf]])
    assert np.isinf(weekly(7, np.exp(logs), fastest_rise=1.5).most_growth(logs, 2)).all()
    assert (weekly(1, np.exp(logs), fastest_rise=1.5).most_growth(logs, 2) == [1.5, 3]).all()

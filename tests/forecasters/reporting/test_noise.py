import numpy as np
import pytest
from scipy.stats import poisson

from epiarena.forecasters.forecast import LEVELS
from epiarena.forecasters.reporting.noise import with_counting_noise


@pytest.mark.parametrize("mean", [0.06, 0.2, 0.5])
def test_a_right_forecast_of_rare_cases_keeps_its_zeros(mean):
    floor = with_counting_noise(np.full(len(LEVELS), mean))
    none = poisson.ppf(LEVELS, mean) == 0
    assert (floor[none] <= mean).all()
    assert (floor[~none] > mean).all()


def test_a_median_of_zero_allows_a_case_only_in_its_tail():
    floor = with_counting_noise(np.zeros(len(LEVELS)))
    assert not floor[LEVELS <= 0.95].any()
    assert floor[LEVELS > 0.95] == pytest.approx(1, abs=0.4)

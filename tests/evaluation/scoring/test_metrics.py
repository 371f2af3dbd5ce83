import numpy as np
import pytest
import scoringrules
from sklearn import metrics as sklearn

from epiarena import LEVELS
from epiarena.evaluation.scoring import metrics

rng = np.random.default_rng(0)
OBSERVED, PREDICTED = rng.gamma(2, 50, (2, 200))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (metrics.rmse, sklearn.root_mean_squared_error),
        (metrics.r2, sklearn.r2_score),
        (metrics.mape, lambda o, p: 100 * sklearn.mean_absolute_percentage_error(o, p)),
    ],
)
def test_point_metrics_agree_with_scikit_learn(ours, theirs):
    with_gaps = np.append(OBSERVED, [np.nan, 5]), np.append(PREDICTED, [7, np.nan])
    assert ours(*with_gaps) == pytest.approx(theirs(OBSERVED, PREDICTED))


def test_wis_agrees_with_scoringrules():
    quantiles = np.sort(rng.gamma(2, 50, (200, 23)))
    expected = scoringrules.crps_quantile(OBSERVED, quantiles, LEVELS.copy())
    np.testing.assert_allclose(metrics.wis(OBSERVED, quantiles, LEVELS), expected)


def test_worked_example():
    observed, predicted = np.array([0.0, 2, 4]), np.array([1.0, 3, 8])
    assert metrics.mape(observed, predicted) == pytest.approx(75)
    assert metrics.nmse(observed, predicted) == pytest.approx(6 / (2 * 4))
    assert metrics.nmse_sum(observed, predicted) == pytest.approx(18 / (6 * 12))
    assert metrics.r2(observed, predicted) == pytest.approx(1 - 18 / 8)
    np.testing.assert_array_equal(metrics.covered(np.array([25, 80, 99]), 25, 75), [1, 0, 0])
    np.testing.assert_array_equal(metrics.covered(np.array([25, 80, 99]), 2.5, 97.5), [1, 1, 0])


@pytest.mark.parametrize("metric", [metrics.mape, metrics.nmse, metrics.nmse_sum, metrics.r2])
def test_undefined_is_nan(metric):
    assert np.isnan(metric(np.zeros(3), np.ones(3)))


def test_r2_of_a_constant_is_undefined_despite_rounding():
    assert np.isnan(metrics.r2(np.full(3, 0.1), np.ones(3)))

import numpy as np
import pytest
from arch.bootstrap import MCS
from scipy import stats
from statsmodels.stats.multitest import multipletests

from benchmarks import findings
from benchmarks.contests import World
from epiarena.evaluation import significance
from epiarena.evaluation.significance import (
    paired_tests,
    relative_interval,
    step_down,
    tied_with_best,
)

pytestmark = pytest.mark.filterwarnings("error")


def ranks_of(losses):
    return losses.sum(axis=1).argsort().argsort() + 1


def test_simulated_losses_have_equal_means_and_unequal_skew():
    for name, losses in World(8, 1, 2, 0.7).losses(20_000, 3).items():
        means, errors = losses.mean(axis=(0, 2)), stats.sem(losses.mean(axis=2))
        means /= means.mean() if name == "wave" else 1  # waves scale every model alike
        # A few forecasts decide a mean square, so even this many leave it uncertain.
        assert np.all(np.abs(means - 1) < (3 * errors if name == "squared" else 0.04)), name
        steady, *others = stats.skew(losses, axis=(0, 2))
        assert steady < max(others) / 1.5


@pytest.mark.parametrize(
    "world",
    [World(8, 1), World(12, 5, 4, 0.7), World(26, 5, 4, 0.7), World(50, 5, 1, 0.7)],
    ids=str,
)
def test_false_findings_stay_under_8_percent(world):
    losses, overlap = world.losses(1500, 3), world.overlap
    assert findings.pair_differs(losses["log"], overlap).max() <= 0.08
    assert findings.any_differs_from_reference(losses["log"][:400], overlap) <= 0.08
    assert findings.any_untied(losses["log"][:400], overlap, 0.05) <= 0.08
    assert findings.any_untied(losses["flat"][:400], overlap, 0.01) <= 0.08


def test_half_the_loss_is_found_and_lies_in_the_interval():
    losses = World(26, 5, 4, 0.7).losses(500, 3)["log"]
    assert findings.pair_differs(losses, 4, ratio=0.5).min() > 0.7
    bounds = [relative_interval(0.5 * own[:, None], other[:, None], 4) for other, own, _ in losses]
    assert 0.92 < np.mean([low < 0.5 < high for low, high in bounds]) < 0.995


def test_the_standard_error_is_right_at_the_assumed_persistence():
    lags = np.abs(np.subtract.outer(*[np.arange(30)] * 2))
    covariance = (7 / 13) ** lags
    series = np.random.default_rng(0).multivariate_normal(np.zeros(30), covariance, 20_000)
    parts = significance.components(series, 1)
    np.testing.assert_allclose(parts[:, 0], series.mean(axis=1), atol=1e-12)
    np.testing.assert_allclose(parts.var(axis=0), covariance.mean(), rtol=0.04)
    assert np.mean(significance.p_values(parts) < 0.05) == pytest.approx(0.05, abs=0.01)


def test_step_down_is_sidaks_for_unrelated_tests_and_costs_nothing_for_copies():
    parts = np.random.default_rng(0).normal(size=(5, 400))
    parts[:, 0] = [3.0, -2.4, 2.0, 1.0, 0.3]
    alone = significance.p_values(parts)
    expected = multipletests(alone, method="holm-sidak")[1]
    np.testing.assert_allclose(step_down(parts), expected, atol=0.015)
    np.testing.assert_allclose(step_down(parts[[2, 2, 2]]), alone[2], atol=0.008)


def test_tests_against_the_reference_are_a_family_of_their_own():
    losses = np.random.default_rng(0).normal([[10.0], [9], *[[10]] * 6], size=(8, 30))
    family = step_down(significance.components(losses[1:] - losses[0], 1))
    alone, adjusted = paired_tests(losses, 1, [0])
    np.testing.assert_allclose(adjusted[0, 1:], family, atol=1e-3)
    assert alone[0, 1] < adjusted[0, 1] < paired_tests(losses, 1, [])[1][0, 1]


def test_winning_often_but_losing_as_much_in_total_is_no_finding():
    losses = np.array([np.ones(20), np.full(20, 2.0)])
    losses[0, 3] = 21
    assert paired_tests(losses, 1, [0])[0][0, 1] == pytest.approx(1)


def test_the_tie_agrees_with_arch():
    """On losses as persistent as the tests assume, with some models level and some behind."""
    same = 0
    for seed in range(12):
        noise = World(200, 1, 1, 0.54)._noise(np.random.default_rng(seed), 1, 6, 200)[0, :, 0]
        losses = 10 + noise + np.array([0, 0, 0.1, 0.6, 0.8, 2])[:, None]
        theirs = MCS(losses.T, 0.05, reps=300, block_size=12, method="R", seed=0)
        theirs.compute()
        ours = set(np.flatnonzero(tied_with_best(losses, ranks_of(losses), 1, 0.05)))
        assert 5 not in ours
        assert len(ours ^ set(theirs.included)) <= 1
        same += ours == set(theirs.included)
    assert same >= 9


def test_no_model_is_tied_below_one_that_is_not():
    losses = np.random.default_rng(0).normal([[1.0], [2], [1], [50]], 0.05, (4, 20))
    losses[2, 7] = 40
    assert list(tied_with_best(losses, ranks_of(losses), 1, 0.05)) == [True, True, True, False]
    steady = losses[[0, 1, 3]]
    assert list(tied_with_best(steady, ranks_of(steady), 1, 0.05)) == [True, False, False]


@pytest.mark.parametrize(("step", "ahead", "overlap"), [(7, 28, 4), (14, 29, 3), (7, 7, 1)])
def test_overlap(step, ahead, overlap):
    assert significance.overlap_of(step * np.arange(12), ahead) == overlap

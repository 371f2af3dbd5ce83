import numpy as np
import pytest
from scipy.optimize import lsq_linear
from statsmodels.robust.norms import TukeyBiweight

from epiarena import EpiarenaError
from epiarena.mechanistic.optimisers import (
    PARTICLES,
    LeastSquares,
    links,
    optimise,
    starting_points,
)
from epiarena.mechanistic.paper.objective import bisquare


def in_unit_cube(function, size):
    return LeastSquares(
        function, np.full(size, 0.1), np.zeros(size), np.ones(size), precision=1e-10
    )


def two_basins(rows):
    """A shallow minimum near 0.1, and the true one at 0.8."""
    x = rows[:, :1]
    return 1 - 0.5 * np.exp(-(((x - 0.1) / 0.1) ** 2)) - np.exp(-(((x - 0.8) / 0.1) ** 2))


@pytest.mark.parametrize("chain", ["lm", "g", "ps", "pso", "g+ps+g", "G + PSO"])
def test_finds_scipys_bounded_least_squares_solution(chain):
    rng = np.random.default_rng(1)
    design = rng.normal(size=(30, 3))
    wanted = design @ [0.3, 1.4, 0.6] + rng.normal(0, 0.05, 30)
    problem = in_unit_cube(lambda rows: rows @ design.T - wanted, 3)
    expected = lsq_linear(design, wanted, bounds=(0, 1)).x
    assert expected[1] == pytest.approx(1)
    np.testing.assert_allclose(optimise(problem, chain, problem.start, rng), expected, atol=5e-3)


def test_a_swarm_and_more_starts_escape_a_local_minimum():
    problem, rng = in_unit_cube(two_basins, 1), np.random.default_rng(0)
    assert optimise(problem, "ps", problem.start, rng) == pytest.approx(0.1, abs=0.01)
    assert optimise(problem, "pso", problem.start, rng) == pytest.approx(0.8, abs=0.01)
    found = [optimise(problem, "lm", start, rng) for start in starting_points(problem, 3, rng)]
    assert min(found, key=problem.loss) == pytest.approx(0.8, abs=0.01)


def test_a_swarm_is_evaluated_whole_and_follows_its_seed():
    sizes = []

    def counted(rows):
        sizes.append(len(rows))
        return two_basins(rows) + 1

    problem = in_unit_cube(counted, 1)
    runs = [optimise(problem, "pso", problem.start, np.random.default_rng(s)) for s in (1, 1, 2)]
    assert set(sizes) == {PARTICLES}
    assert problem.evaluations == sum(sizes)
    assert runs[0] == runs[1] != runs[2]


def test_the_jacobian_is_the_same_from_known_residuals_and_takes_one_solve_less():
    problem, point = in_unit_cube(lambda rows: rows**2, 2), np.array([0.5, 1.0])
    for known, solves in ((None, 3), (point**2, 2)):
        problem.evaluations = 0
        np.testing.assert_allclose(problem.linearised(point, known)[1], np.diag(2 * point), 1e-5)
        assert problem.evaluations == solves


def test_dependent_variables_are_fitted_alike_whatever_was_in_memory():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(200, 1)) * [4, 3, 2, 1] + 1e-9 * rng.normal(size=(200, 4))
    wanted = design.sum(axis=1) / 3 + rng.normal(size=200)
    problem = in_unit_cube(lambda rows: rows @ design.T - wanted, 4)
    found = set()
    for litter in [0.0, 1e9] * 5:
        freed = [np.full(size, litter) for size in rng.integers(800, 4000, 200)]
        del freed[::2]
        found.add(tuple(optimise(problem, "lm", problem.start, rng)))
    assert len(found) == 1


def test_an_unknown_optimiser_names_the_nearest():
    with pytest.raises(EpiarenaError, match="Did you mean 'pso'"):
        links("g+psoo")


def test_bisquare_is_tukeys_loss():
    errors = np.append(np.random.default_rng(0).normal(size=50), 400.0)
    cutoff = 5.38 * np.abs(errors).mean()
    residuals = bisquare(errors[None], np.array([3.0, 4.0]))[0]
    np.testing.assert_allclose(5 * residuals**2 / 2, TukeyBiweight(cutoff).rho(errors), atol=1e-10)

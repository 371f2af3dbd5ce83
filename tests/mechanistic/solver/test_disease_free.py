"""The disease-free state and R0, against closed forms."""

from pathlib import Path

import numpy as np
import pytest

from epiarena.mechanistic.definition import load_definition
from epiarena.mechanistic.solver.reproduction import linearise, susceptibility
from epiarena.mechanistic.solver.system import system_of
from tests.mechanistic.structured import AGES, VACCINATION, VECTORS

N = 1e5


def system(text):
    Path("m.toml").write_text(text)
    return system_of(load_definition("m.toml"))


def radius(matrix):
    return np.abs(np.linalg.eigvals(matrix)).max()


def test_age_groups_keep_their_sizes_and_lose_susceptibles_apart():
    ages = system(AGES)
    vector = ages.vector(N, {"beta": 0.1})
    assert ages.disease_free(vector).tolist() == [75_000, 0, 25_000, 0, 0]
    generations = 0.1 / 0.25 * np.array([[3 * 0.75, 2 * 0.75], [2 * 0.25, 20 * 0.25]])
    linear = linearise(ages, vector)
    assert linear.r0 == pytest.approx(radius(generations))
    for infected in (0, 40):
        later = np.array([60_000, infected, 5_000, 2 * infected, 35_000])
        effective = linear.r0 * susceptibility(ages, linear, later, vector, 0.0)
        assert effective == pytest.approx(radius([[0.8], [0.2]] * generations))


@pytest.mark.parametrize("given", [0, 1e4, 3e5])
def test_vectors_settle_where_births_meet_deaths(given):
    vectors = system(VECTORS)
    linear = linearise(vectors, vectors.vector(N, {"beta": 0.25, "mosquitoes": given}))
    assert linear.r0 == pytest.approx(np.sqrt(0.25 / 0.125 * 0.2 * 3 / 0.25))
    assert linear.growth_rate() > 0


def test_vectors_that_grow_logistically_reach_their_ceiling():
    vectors = system(VECTORS.replace("0.375 * N", "Sv * (0.525 - 0.4 * Sv / (3 * N))"))
    state = vectors.disease_free(vectors.vector(N, {"mosquitoes": 50}))
    np.testing.assert_allclose(state, [N, 0, 0, 3 * N, 0])


CASES = [
    ({"at_birth": 0.6}, 0.4),
    ({"uptake": 3e-4}, 1 / 4),
    ({"uptake": 0.01, "waning": 0.02}, 0.0201 / 0.0301),
    ({"uptake": 0.01, "waning": 0.02, "mu": 0, "births": 0}, 2 / 3),
    # The population is the one given, wherever births would take it.
    ({"at_birth": 0.6, "births": 30}, 0.4),
    # No equilibrium has susceptibles, or none exists, so the start stands in.
    ({"uptake": 0.01, "mu": 0, "births": 0}, 1),
    ({"doses": 400}, 1),
    ({"at_birth": 0.6, "mu": 0}, 1),
    ({"at_birth": 0.6, "imports": 5}, 0.4),
]


@pytest.mark.parametrize(("values", "share"), CASES)
def test_births_and_vaccination_set_the_susceptible_share(values, share):
    vaccination = system(VACCINATION)
    vector = vaccination.vector(N, values)
    expected = [share * N, 0, (1 - share) * N]
    np.testing.assert_allclose(vaccination.disease_free(vector), expected, rtol=1e-7, atol=1e-6)
    r0 = share * 0.4 / (0.2 + values.get("mu", 1e-4))
    assert linearise(vaccination, vector).r0 == pytest.approx(r0)


def test_each_row_of_a_batch_has_its_own_state():
    vaccination = system(VACCINATION)
    batch = np.array([[vaccination.vector(N, values)] for values, _ in CASES])
    shares = vaccination.disease_free(batch)[:, 0, 0] / N
    np.testing.assert_allclose(shares, [share for _, share in CASES], rtol=1e-7)

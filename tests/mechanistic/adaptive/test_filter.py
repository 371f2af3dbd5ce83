import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import nbinom
from statsmodels.tsa.statespace.structural import UnobservedComponents

from epiarena.mechanistic.adaptive import kalman
from epiarena.mechanistic.adaptive.response import LOG_R, daily_response
from epiarena.mechanistic.definition import load_definition
from epiarena.mechanistic.solver.system import system_of


def test_a_weeks_response_is_the_matrix_exponential():
    system = system_of(load_definition("seir"))
    week = daily_response(system, system.vector(1e9, {}), 0.0, ["cases"]).over(7)
    at = 70
    # Exposed for 3 days and infectious for 5; the last row counts cases.
    rates = np.array([[-1 / 3, np.exp(LOG_R[at]) / 5, 0], [1 / 3, -1 / 5, 0], [1 / 3, 0, 0]])
    exact = expm(7 * rates)
    np.testing.assert_allclose(week.moves[at], exact[:2, :2], rtol=1e-3)
    np.testing.assert_allclose(week.reports[at, 0], exact[2, :2], rtol=1e-3)


def test_counts_have_a_negative_binomial_likelihood(monkeypatch):
    monkeypatch.setattr(kalman, "OUTLIER_SHARE", 0.0)
    shape, rate = 1 / 0.2 + 0.5, 1 / (0.2 * 6.0)
    for count in (0, 3, 25):
        found = kalman._log_likelihood.py_func(count, 6.0, 0.2)
        assert found == pytest.approx(nbinom.logpmf(count, shape, rate / (1 + rate)))


def test_on_large_counts_it_is_the_ordinary_kalman_filter_of_the_logs():
    rng, steps, drift, noise = np.random.default_rng(0), 60, 0.01**2, 0.02**2
    logs = 18 + np.cumsum(rng.uniform(-0.01, 0.01, steps)) + rng.uniform(-0.02, 0.02, steps)
    # One compartment that stays as it is whatever R, which makes a local level model.
    table = np.ones((len(LOG_R), 1, 1))
    means = kalman.run_filter(
        *(table, table, np.ones(1), np.diag([drift, 0, 0]), 1.0, 0.0),
        np.exp(logs)[None, :, None],
        np.full((1, steps, 1), noise),
        *np.zeros((2, 1, steps)),
        np.zeros(1, dtype=np.int64),
        np.array([[18.0, 0, 0]]),
        np.diag([0.01, 0, 0])[None],
    )[1]
    reference = UnobservedComponents(logs, "local level")
    reference.ssm.initialize_known(np.array([18.0]), np.array([[0.01 + drift]]))
    np.testing.assert_allclose(
        means[0, :, 0], reference.filter([noise, drift]).filtered_state[0], atol=1e-4
    )

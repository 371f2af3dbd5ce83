import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from epiarena.mechanistic.definition import load_definition
from epiarena.mechanistic.solver.reproduction import linearise
from epiarena.mechanistic.solver.system import system_of

N = 1e6


def solve(name, initial, days, values=None, **settings):
    system = system_of(load_definition(name))
    output = system.solve(np.array([initial]), system.vector(N, values)[None], days, **settings)[0]
    return output[:, : system.size], {c: output[:, at] for c, at in system.columns.items()}


def seir_by_scipy(initial, days):
    def change(t, y):
        s, e, i, _ = y
        return [-0.4 * s * i / N, 0.4 * s * i / N - e / 3, e / 3 - i / 5, i / 5]

    times = np.arange(days + 1)
    return solve_ivp(change, (0, days), initial, "DOP853", times, rtol=1e-13, atol=1e-10).y.T


def test_agrees_with_scipy():
    initial = [N - 100, 60.0, 40.0, 0.0]
    states, series = solve("seir", initial, 200, tolerance=1e-10)
    expected = seir_by_scipy(initial, 200)
    np.testing.assert_allclose(states, expected, rtol=1e-8)
    np.testing.assert_allclose(series["infections"][1:], -np.diff(expected[:, 0]), rtol=1e-6)


def test_converges_at_fifth_order():
    initial = [0.9 * N, 0.1 * N, 0.0, 0.0]
    exact = seir_by_scipy(initial, 4)[-1]
    errors = [
        np.abs(solve("seir", initial, 4, tolerance=np.inf, halvings=h)[0][-1] - exact).max()
        for h in (2, 3, 4)
    ]
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 5, atol=0.3)


@pytest.mark.parametrize("r0", [1.3, 2.5, 8.0])
def test_sir_final_size(r0):
    states, _ = solve("sir", [N - 1, 1.0, 0.0], 2000, {"R0": r0})
    escaped = brentq(lambda s: s - (1 - 1 / N) * np.exp(-r0 * (1 - s)), 0, 0.999)
    assert states[-1, 0] / N == pytest.approx(escaped, rel=1e-5)


@pytest.mark.parametrize(
    "values", [{}, {"latent_days": 0.01}, {"latent_days": 1e-9}, {"R0": 1e9, "dying_days": 1e-6}]
)
def test_people_are_conserved_and_never_negative_however_fast_a_rate(values):
    states, _ = solve("seird", [N - 10, 0.0, 10.0, 0.0, 0.0, 0.0], 120, values)
    assert (states >= 0).all()
    np.testing.assert_allclose(states.sum(axis=1), N, rtol=1e-10)


def test_an_instant_latent_period_gives_sir():
    fast, _ = solve("seir", [N - 10, 0.0, 10.0, 0.0], 80, {"latent_days": 1e-9})
    plain, _ = solve("sir", [N - 10, 10.0, 0.0], 80, {"infectious_days": 5.0})
    np.testing.assert_allclose(fast[:, 2], plain[:, 1], rtol=0.01)


def test_an_undefined_rate_gives_nan_not_a_number_that_looks_right():
    states, _ = solve("sir", [N - 1, 1.0, 0.0], 5, {"R0": np.nan})
    assert np.isnan(states[1:]).all()


@pytest.mark.parametrize("name", ["sir", "seir", "seird"])
def test_next_generation_r0(name):
    system = system_of(load_definition(name))
    assert linearise(system, system.vector(N, {"R0": 2.7})).r0 == pytest.approx(2.7)

"""Runs that share a register must not notice one another."""

import math

import numpy as np
import pytest
from numba import njit
from scipy.integrate import solve_ivp

from epiarena.mechanistic.definition import load_definition
from epiarena.mechanistic.solver.lanes import WIDTH, load, store
from epiarena.mechanistic.solver.system import TRANSMISSION, system_of

N = 1e6
EVERY_FUNCTION = """
compartments = ["S", "I", "R"]
flows = [
  { from = "S", to = "I", rate = "beta * season * S * (I / N) ** power", infection = true },
  { from = "I", to = "R", rate = "0.1 * min(I, beds) + 0.05 * max(0, I - beds)" },
  { from = "R", to = "S", rate = "waning * R" },
  { to = "S", rate = "2 if 1 < 2 else exp(1)" },
]

[parameters]
beta = 0.4
beds = 1e4
power = 1.0
lag = 0.0

[curves.beta]
fading = "0.5 * exp(-(t / 90) ** 2)"
wary = "0.5 / (1 + log(1 + I / beds))"

[define]
season = "1 + 0.2 * sin(t / 9 - lag) * abs(cos(lag))"
waning = "0.01 * tanh(sqrt(t + 1)) if lag > 1 else 0.002"

[series]
cases = { flows = ["S->I"] }
"""


def alone(system, initial, parameters, days):
    pairs = zip(initial, parameters, strict=True)
    return np.array([system.solve(y[None], p[None], days)[0] for y, p in pairs])


def seir_batch(runs):
    system, rng = system_of(load_definition("seir")), np.random.default_rng(0)
    sets = [{"R0": rng.uniform(0.5, 9), "latent_days": rng.uniform(0.1, 6)} for _ in range(runs)]
    initial = [[N - seed, 0, seed, 0] for seed in rng.uniform(1, 1e4, runs)]
    return system, np.array(initial), np.array([system.vector(N, values) for values in sets])


@pytest.mark.parametrize("runs", [2, 3, 4, 9])
def test_a_run_gives_the_same_numbers_alone_as_in_any_batch(runs):
    system, initial, parameters = seir_batch(runs)
    expected = alone(system, initial, parameters, 60)
    np.testing.assert_array_equal(system.solve(initial, parameters, 60), expected)
    np.testing.assert_array_equal(system.solve(initial[::-1], parameters[::-1], 60), expected[::-1])


def test_a_stiff_or_undefined_run_does_not_spoil_the_others():
    system, initial, parameters = seir_batch(6)
    by_day = parameters[:, None].repeat(30, axis=1)
    by_day[1, :, system.slots["latent_days"]] = 1e-9
    by_day[2, 10, system.slots["R0"]] = np.nan
    initial[4, 0] = np.nan
    found = system.solve(initial, by_day, 30)
    np.testing.assert_array_equal(found, alone(system, initial, by_day, 30))
    assert np.isfinite(found[2, :11]).all()
    assert np.isnan(found[2, 11:]).all()
    assert np.isnan(found[4, 1:]).all()
    others = found[[0, 1, 3, 5], :, : system.size]
    assert (others >= 0).all()
    np.testing.assert_allclose(others.sum(axis=-1), N, rtol=1e-10)


def test_parameters_change_at_midnight_and_each_day_has_its_total():
    system, initial, parameters = seir_batch(5)
    by_day = parameters[:, None].repeat(12, axis=1)
    by_day[..., TRANSMISSION] = np.random.default_rng(1).choice([0.0, 0.5, 2.0], (5, 12))
    found = system.solve(initial, by_day, 12, tolerance=1e-10)
    infections = found[:, 1:, system.columns["infections"]]
    np.testing.assert_array_equal(infections == 0, by_day[..., TRANSMISSION] == 0)
    np.testing.assert_allclose(infections, -np.diff(found[..., 0]), atol=1e-7)
    for day in range(12):
        step = system.solve(found[:, day, : system.size], by_day[:, day], 1, day, 1e-10)
        np.testing.assert_allclose(step[:, 1], found[:, day + 1], rtol=1e-8)


def test_a_batch_with_every_function_and_mixed_curves_agrees_with_scipy(tmp_path):
    def change(t, y, form, beds, power, lag):
        s, i, r = y
        curves = {"fading": math.exp(-((t / 90) ** 2)), "wary": 1 / (1 + math.log(1 + i / beds))}
        beta = 0.5 * curves[form] if form else 0.4
        new = beta * (1 + 0.2 * math.sin(t / 9 - lag) * abs(math.cos(lag))) * s * (i / N) ** power
        cured = 0.1 * min(i, beds) + 0.05 * max(0, i - beds)
        waned = (0.01 * math.tanh(math.sqrt(t + 1)) if lag > 1 else 0.002) * r
        return [2 + waned - new, new - cured, cured - waned]

    (tmp_path / "m.toml").write_text(EVERY_FUNCTION, encoding="utf-8")
    system = system_of(load_definition(str(tmp_path / "m.toml")))
    sets = [
        ("", 1e4, 1.0, 0.0),
        ("fading", 5e4, 0.9, 2.0),
        ("wary", 2e3, 1.05, 0.5),
        ("fading", 1e6, 2.0, 3.0),
        ("wary", 1e5, 1.0, 1.5),
    ]
    parameters = np.array(
        [system.vector(N, {"beds": b, "power": p, "lag": g}, {"beta": f}) for f, b, p, g in sets]
    )
    initial = np.tile([N - 500, 500, 0], (len(sets), 1))
    found = system.solve(initial, parameters, 50, tolerance=1e-11)
    for states, values in zip(found[..., :3], sets, strict=True):
        settings = {"t_eval": np.arange(51), "args": values, "rtol": 1e-12, "atol": 1e-9}
        expected = solve_ivp(change, (0, 50), initial[0], "DOP853", **settings).y.T
        np.testing.assert_allclose(states, expected, rtol=1e-7)
    together = system.solve(initial, parameters, 50)
    np.testing.assert_array_equal(together, alone(system, initial, parameters, 50))


def test_the_exponential_agrees_with_numpy_over_its_whole_range():
    @njit
    def exp(values):
        for run in range(0, len(values), WIDTH):
            store(values, run, 0, (math.exp(load(values, run, 0, 1)[0]),))

    x = np.concatenate([np.linspace(-708, 709, 4001), np.linspace(-2, 2, 4001)])
    found = np.array([*x, 0, -750, -np.inf, 750, np.inf, np.nan])[:, None]
    exp(found)
    assert (np.abs(found[: len(x), 0] / np.exp(x) - 1) < 1e-15 * (1 + np.abs(x) / 10)).all()
    np.testing.assert_array_equal(found[len(x) :, 0], [1, 0, 0, np.inf, np.inf, np.nan])

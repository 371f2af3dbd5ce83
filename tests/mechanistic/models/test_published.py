"""The published models against their papers' equations, written out apart from the TOML flows."""

# ruff: noqa: E741 (I is the papers' name for the infectious)

from itertools import product
from math import exp
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from epiarena.mechanistic.definition import load_definition
from epiarena.mechanistic.solver.reproduction import linearise
from epiarena.mechanistic.solver.system import TRANSMISSION, system_of

N = 13_586_631  # ASEIR's constants hold for this population; the other models take any.
DAYS = 300
SEED = 1000.0


def logistic_r0(t, p):
    return (p.R0_start - p.R0_end) / (1 + exp(p.k * (t - p.x0))) + p.R0_end


def seapqihrd_days_infectious(p):
    """Days spent in I for each person infected: R0 over beta."""
    return p.pEP / (p.gamma1 * p.pIH + p.gamma2 * p.pID + p.gamma3 * (1 - p.pIH - p.pID))


def seapqihrd(t, y, p):
    S, E, A, P, Q, I, H, _, _ = y
    r0 = logistic_r0(t, p) if p.curves else p.R0
    new = p.eta * r0 / seapqihrd_days_infectious(p) * S * I / N
    phi = p.s * I / N + p.phi_opt
    at_home = p.gamma3 * (1 - p.pIH - p.pID) * I
    return [
        -new,
        new - p.delta * E,
        p.delta * (1 - p.pEP) * E - p.alpha1 * p.pAQ * A - p.alpha4 * (1 - p.pAQ) * A,
        p.delta * p.pEP * E - p.alpha2 * p.pPI * P,
        p.alpha1 * p.pAQ * A - p.alpha3 * p.pQR * Q,
        p.alpha2 * p.pPI * P - p.gamma1 * p.pIH * I - p.gamma2 * p.pID * I - at_home,
        p.gamma1 * p.pIH * I - phi * p.pHD * H - p.mu * (1 - p.pHD) * H,
        p.alpha4 * (1 - p.pAQ) * A + p.alpha3 * p.pQR * Q + at_home + p.mu * (1 - p.pHD) * H,
        phi * p.pHD * H + p.gamma2 * p.pID * I,
    ]


KAPPA = {
    "sech": lambda t, a, b, tau: a / (exp(b * (t - tau)) + exp(-b * (t - tau))),
    "gaussian": lambda t, a, b, tau: a * exp(-((b * (t - tau)) ** 2)),
    "exponential": lambda t, a, b, tau: a + exp(-b * (t + tau)),
}
LAMBDA = {
    "logistic": lambda t, a, b, tau: a / (1 + exp(-b * (t - tau))),
    "exponential": lambda t, a, b, tau: a + exp(-b * (t + tau)),
}


def seiqrdp(t, y, p):
    S, E, I, Q, _, _, _ = y
    kappa, lam = p.kappa, p.lam
    if p.curves:
        kappa = KAPPA[p.curves["kappa"]](t, p.kappa0, p.kappa1, p.tau_kappa)
        lam = LAMBDA[p.curves["lam"]](t, p.lam0, p.lam1, p.tau_lam)
    return [
        -p.beta * S * I / N - p.alpha * S,
        p.beta * S * I / N - p.gamma * E,
        p.gamma * E - p.delta * I,
        p.delta * I - lam * Q - kappa * Q,
        lam * Q,
        kappa * Q,
        p.alpha * S,
    ]


def sird_rates(t, p):
    if not p.curves:
        return p.beta, p.alpha, p.mu
    alpha = p.alpha0 + p.alpha1 / (1 + exp(-t + p.tau_alpha))
    if t < p.tL:
        return p.beta0, alpha, p.mu0
    # Equation 6 squares the exponential, not its exponent.
    beta = p.beta0 * exp(-(t - p.tL) / p.tau_beta) ** 2 + p.beta1
    return beta, alpha, p.mu0 * exp(-(t - p.tL) / p.tau_mu) + p.mu1


def sird(t, y, p):
    S, I, _, _ = y
    beta, alpha, mu = sird_rates(t, p)
    return [-beta * S * I / N, beta * S * I / N - (alpha + mu) * I, alpha * I, mu * I]


def seaihcrd_days_infectious(p):
    later = p.alpha * p.pAI / (p.alpha * p.pAI + p.alpha1 * (1 - p.pAI))
    return (p.delta + (1 - p.delta) * later) / (p.psi * p.pIH + p.gamma * (1 - p.pIH))


def seaihcrd(t, y, p):
    S, E, A, I, H, C, _, _ = y
    r0 = logistic_r0(t, p) if p.curves else p.R0
    new = p.eta * r0 / seaihcrd_days_infectious(p) * S * I / N
    onset = E / p.latent_days
    beds = p.B0 + p.s * t * p.B0
    dying = p.phi * p.pCD * min(beds, C) + max(0, C - beds)
    saved = p.mu * (1 - p.pCD) * min(beds, C)
    return [
        -new,
        new - onset,
        (1 - p.delta) * onset - p.alpha * p.pAI * A - p.alpha1 * (1 - p.pAI) * A,
        p.delta * onset + p.alpha * p.pAI * A - p.psi * p.pIH * I - p.gamma * (1 - p.pIH) * I,
        p.psi * p.pIH * I - p.sigma * p.pHC * H - p.chi * (1 - p.pHC) * H,
        p.sigma * p.pHC * H - dying - saved,
        p.gamma * (1 - p.pIH) * I + saved + p.chi * (1 - p.pHC) * H + p.alpha1 * (1 - p.pAI) * A,
        dying,
    ]


def aseir(t, y, p):
    S, E, I, Q, J, R, V = y
    new = S * sum(b * x / (1 + p.nu * x) for b, x in [(p.beta1, E), (p.beta2, I), (p.beta3, V)])
    return [
        p.eta - new - p.mu * S,
        new - ((p.epsilon + p.lam) / p.alpha + p.mu) * E,
        p.lam / p.alpha * E - (p.mu1 + p.delta / p.alpha + p.mu) * I,
        p.epsilon / p.alpha * E - (p.theta / p.alpha + p.mu) * Q,
        p.delta / p.alpha * I + p.theta / p.alpha * Q - (p.gamma + p.mu2) * J,
        p.gamma * J - p.mu * R,
        p.xi1 * E + p.xi2 * I - p.sigma * V,
    ]


def saiuqr(t, y, p):
    S, A, I, U, Q, R = y
    new = p.beta * S * (p.alpha_a * A + p.alpha_i * I + p.alpha_u * U) / N
    return [
        p.inflow - new + p.rho * p.gamma_q * Q - p.delta * S,
        new - (p.xi_a + p.gamma_a + p.eta_a + p.delta) * A,
        p.theta * p.gamma_a * A + (1 - p.rho) * p.gamma_q * Q - (p.eta_i + p.delta) * I,
        (1 - p.theta) * p.gamma_a * A - (p.eta_u + p.delta) * U,
        p.xi_a * A - (p.gamma_q + p.delta) * Q,
        p.eta_a * A + p.eta_i * I + p.eta_u * U - p.delta * R,
    ]


def sariiqsq(t, y, p):
    S, Sq, A, I, Iq, R = y
    c = p.epsilon * S * I / N
    return [
        p.inflow - (p.beta + p.rho * (1 - p.beta)) * c + p.m * Sq - p.delta * S,
        (1 - p.beta) * p.rho * c - (p.m + p.delta) * Sq,
        p.beta * (1 - p.rho) * c - (p.gamma_a + p.xi_a + p.delta) * A,
        p.gamma_a * A - (p.gamma_i + p.xi_i + p.delta) * I,
        p.beta * p.rho * c + p.gamma_i * I - (p.xi_q + p.delta) * Iq,
        p.xi_a * A + p.xi_i * I + p.xi_q * Iq - p.delta * R,
    ]


def aseir_routes(p):
    leave_e = (p.epsilon + p.lam) / p.alpha + p.mu
    days_in_i = p.lam / p.alpha / leave_e / (p.mu1 + p.delta / p.alpha + p.mu)
    virus = (p.xi1 / leave_e + p.xi2 * days_in_i) / p.sigma
    return [p.beta1 * N / leave_e, p.beta2 * N * days_in_i, p.beta3 * N * virus]


def saiuqr_r0(p):
    days_in_a = 1 / (p.xi_a + p.gamma_a + p.eta_a + p.delta)
    by_quarantine = p.xi_a * (1 - p.rho) * p.gamma_q / (p.gamma_q + p.delta)
    days_in_i = days_in_a * (p.theta * p.gamma_a + by_quarantine) / (p.eta_i + p.delta)
    days_in_u = days_in_a * (1 - p.theta) * p.gamma_a / (p.eta_u + p.delta)
    return p.beta * (p.alpha_a * days_in_a + p.alpha_i * days_in_i + p.alpha_u * days_in_u)


def sariiqsq_r0(p):
    leaving = (p.gamma_a + p.xi_a + p.delta) * (p.gamma_i + p.xi_i + p.delta)
    return p.beta * (1 - p.rho) * p.epsilon * p.gamma_a / leaving


def sird_r0(t, p):
    beta, alpha, mu = sird_rates(t, p)
    return beta / (alpha + mu)


R0 = {
    seapqihrd: lambda t, p: p.eta * (logistic_r0(t, p) if p.curves else p.R0),
    seiqrdp: lambda t, p: p.beta / p.delta,
    sird: sird_r0,
    seaihcrd: lambda t, p: p.eta * (logistic_r0(t, p) if p.curves else p.R0),
    aseir: lambda t, p: sum(aseir_routes(p)),
    saiuqr: lambda t, p: saiuqr_r0(p),
    sariiqsq: lambda t, p: sariiqsq_r0(p),
}


class Case:
    def __init__(self, equations, curves=None, **values):
        self.equations = equations
        definition = load_definition(equations.__name__)
        self.system = system_of(definition)
        # Many defaults are equal, or 1, or a half, which would hide a swap or an omission.
        nudges = np.random.default_rng(0).uniform(0.9, 1.0, len(definition.parameters))
        values = {
            name: spec.value * nudge
            for (name, spec), nudge in zip(definition.parameters.items(), nudges, strict=True)
            if name != "S0"
        } | values
        assert set(values) <= set(definition.parameters)
        self.p = SimpleNamespace(curves=curves, **values)
        self.vector = self.system.vector(N, values, curves)

    def start(self, seed=SEED):
        state = self.system.disease_free(self.vector)
        state[[0, self.system.columns["I"]]] += -seed, seed
        return state

    def solve(self, seed=SEED, days=DAYS):
        output = self.system.solve(self.start(seed)[None], self.vector[None], days, tolerance=1e-11)
        return output[0, :, : self.system.size]


LOGISTIC = {"R0": "logistic"}
LOCKDOWN = {"beta": "lockdown", "alpha": "logistic", "mu": "lockdown"}
FALLING = {"R0_start": 3.0, "R0_end": 0.6, "x0": 110.0}
TURNOVER = {"inflow": 9000.0, "delta": 1e-3}
CLOSED = {
    "seapqihrd": (seapqihrd, None, {"R0": 2.5}),
    "seapqihrd-logistic": (seapqihrd, LOGISTIC, FALLING),
    "seiqrdp": (seiqrdp, None, {}),
    **{
        f"seiqrdp-{kappa}-{lam}": (seiqrdp, {"kappa": kappa, "lam": lam}, {})
        for kappa, lam in product(KAPPA, LAMBDA)
    },
    "sird": (sird, None, {}),
    "sird-lockdown": (sird, LOCKDOWN, {"tL": 22.0, "beta0": 0.3, "beta1": 0.02}),
    "seaihcrd": (seaihcrd, None, {"R0": 2.5, "latent_days": 5.2}),
    "seaihcrd-logistic": (seaihcrd, LOGISTIC, FALLING),
    "seaihcrd-overflowing": (seaihcrd, LOGISTIC, FALLING | {"B0": 2000.0}),
    "aseir-closed": (aseir, None, {"eta": 0, "mu": 0, "mu1": 0, "mu2": 0}),
    "saiuqr": (saiuqr, None, {}),
    "sariiqsq": (sariiqsq, None, {}),
}
CASES = CLOSED | {
    "aseir": (aseir, None, {"nu": 2e-5}),
    # The paper's shedding by the infectious is too small for an error in it to show.
    "aseir-shedding": (aseir, None, {"nu": 2e-5, "xi2": 0.7}),
    "saiuqr-turnover": (saiuqr, None, TURNOVER),
    "sariiqsq-turnover": (sariiqsq, None, TURNOVER),
}


def case_of(label):
    equations, curves, values = CASES[label]
    return Case(equations, curves, **values)


@pytest.mark.parametrize("label", CASES)
def test_agrees_with_the_papers_equations(label):
    case = case_of(label)
    times = np.arange(DAYS + 1)
    expected = solve_ivp(
        case.equations, (0, DAYS), case.start(), "DOP853", times,
        args=(case.p,), rtol=1e-12, atol=1e-8,
    ).y.T  # fmt: skip
    assert expected[:, case.system.columns["I"]].max() > 10 * SEED
    np.testing.assert_allclose(case.solve(), expected, rtol=1e-6, atol=1e-3)


def test_patients_beyond_intensive_care_die():
    short, ample = case_of("seaihcrd-overflowing"), case_of("seaihcrd-logistic")
    critical, dead = short.system.columns["C"], short.system.columns["D"]
    beds = short.p.B0 * (1 + short.p.s * np.arange(DAYS + 1))
    over = short.solve()[:, critical] > beds
    assert over.sum() > 30
    assert not over[-1]
    assert short.solve()[-1, dead] > 1.5 * ample.solve()[-1, dead]


@pytest.mark.parametrize("label", CLOSED)
def test_people_are_conserved(label):
    case = case_of(label)
    np.testing.assert_allclose(case.solve()[:, case.system.people].sum(axis=1), N, rtol=1e-11)


@pytest.mark.parametrize("label", ["saiuqr-turnover", "sariiqsq-turnover"])
def test_with_turnover_the_population_tends_to_inflow_over_death_rate(label):
    case = case_of(label)
    limit = case.p.inflow / case.p.delta
    expected = limit + (N - limit) * np.exp(-case.p.delta * np.arange(DAYS + 1))
    np.testing.assert_allclose(case.solve().sum(axis=1), expected, rtol=1e-9)


@pytest.mark.parametrize("label", CASES)
def test_r0_has_its_closed_form_at_every_time(label):
    case = case_of(label)
    times = np.array([0.0, 30.0, 105.0, 250.0])
    expected = [R0[case.equations](t, case.p) for t in times]
    np.testing.assert_allclose(linearise(case.system, case.vector, times).r0, expected, rtol=1e-6)


def published(name, values=None, curves=None):
    system = system_of(load_definition(name))
    return system, system.vector(N, values, curves)


def test_seapqihrd_as_printed_starts_no_epidemic():
    table_3 = {"pEP": 0.2, "pIH": 0.239551274, "pID": 0.067009916, "R0": 1.51633527}
    system, vector = published("seapqihrd", table_3)
    assert linearise(system, vector).r0 == pytest.approx(table_3["R0"])

    one_case = system.disease_free(vector)
    one_case[system.columns["I"]] = 1
    beta = system.rates(0.0, one_case, vector)[system.infections].sum()
    vector[TRANSMISSION] = table_3["R0"] * vector[system.slots["gamma3"]] / beta
    assert linearise(system, vector).r0 == pytest.approx(0.21, abs=0.005)


def test_sird_with_the_swarms_values_starts_at_7_75():
    table_1 = {"beta0": 0.202, "alpha0": 0.0229, "alpha1": 0.06479, "tau_alpha": 43.63}
    system, vector = published("sird", table_1 | {"mu0": 3.17e-3, "mu1": 7.2e-4}, LOCKDOWN)
    assert linearise(system, vector).r0 == pytest.approx(7.75, abs=0.005)


def test_aseir_has_three_routes_that_add_up():
    system, vector = published("aseir")
    linear = linearise(system, vector)
    routes = dict(zip(system.definition.after_infection(), linear.r0_by_route(), strict=True))
    expected = {"E": 1.835, "I": 0.172, "V": 1.485, "Q": 0, "J": 0, "R": 0}
    assert routes == pytest.approx(expected, abs=5e-4)
    assert linear.r0 == pytest.approx(sum(routes.values()))


@pytest.mark.parametrize("r0", [0.95, 1.05])
@pytest.mark.parametrize("equations", R0)
def test_the_disease_free_state_is_stable_just_when_r0_is_below_one(equations, r0):
    # These hold S still, so that the state is an equilibrium.
    still = {seiqrdp: {"alpha": 0}, aseir: {"mu": 0.005, "eta": 0.005 * N, "nu": 0}}
    case = Case(equations, **still.get(equations, {}))
    case.vector[TRANSMISSION] = r0 / R0[equations](0, case.p)
    growth = linearise(case.system, case.vector).growth_rate()
    assert (growth < 0) == (r0 < 1)

    infectious = case.solve(seed=1.0)[:, case.system.columns["I"]]
    assert np.log(infectious[-1] / infectious[-2]) == pytest.approx(growth, rel=0.01)

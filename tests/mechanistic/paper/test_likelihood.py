"""Right answers by maximum likelihood, on epidemics that scipy solved."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import odeint
from scipy.optimize import brentq, minimize

from benchmarks.coverage import SETTINGS, SIR, covered, simulate, solved
from epiarena import EpiarenaError, model
from epiarena.mechanistic import analysis
from epiarena.mechanistic.analysis import epidemic_of
from epiarena.mechanistic.expressions import evaluate
from epiarena.mechanistic.paper.intervals import assess
from epiarena.mechanistic.paper.objective import NegativeBinomial, inflation
from tests.mechanistic.structured import AGES, VACCINATION, VECTORS
from tests.support import panel_of

N = 1e5


def fitted(name, cases, population=N, parameters=None, **options):
    """The best fit, its estimates by name, and what it says of reproduction."""
    if "\n" in name:
        Path("m.toml").write_text(name)
        name = "m.toml"
    own = model(name, calibration={"method": "paper", **options}, parameters=parameters or {})
    history = panel_of(population=population, cases=cases)
    found = assess(own.calibration.fits(own.definition, history, [], np.random.default_rng(0)))
    best, rows = found.fits[0], {one.parameter: one for one in found.parameters + found.derived}
    return best, rows, analysis.reproduction(best, epidemic_of(best, best.objective.days, {}))


def new_cases(slopes, start, days):
    """The last of the states counts the cases."""
    return np.round(np.diff(odeint(slopes, start, np.arange(days + 1.0), rtol=1e-10)[:, -1]))


def test_the_likelihood_and_deviance_are_scipys():
    observed, means = np.array([0, 3, 40, 900.0]), np.array([1.5, 0.2, 40, 700])

    def scipys(mean):
        return stats.nbinom.logpmf(observed, 5, 5 / (5 + mean))

    noise = NegativeBinomial(0.2)
    assert noise.log_likelihood(means, observed) == pytest.approx(scipys(means).sum(), rel=1e-4)
    deviance = 2 * (scipys(observed) - scipys(means))
    assert noise.residuals(means, observed) ** 2 == pytest.approx(deviance, rel=1e-4, abs=1e-9)


@pytest.mark.parametrize(("name", "given"), [("sir", {}), ("seir", {"latent_days": 4})])
def test_no_curve_is_fitted_where_none_is_needed(name, given):
    cases = np.round(solved(N, 8, 150, latent=bool(given))[0])
    best, rows, _ = fitted(name, cases, parameters=given)
    assert best.course.curves == {"R0": "constant"}
    assert rows["r0_start"].value == pytest.approx(2.5, rel=0.01)
    assert rows["defined_gamma"].value == pytest.approx(0.2, rel=0.02)


def test_a_lockdown_gets_its_curve_and_running_totals_keep_theirs():
    def slopes(y, t):
        new = (0.15 + 0.35 / (1 + np.exp(0.4 * (t - 20)))) * y[0] * y[1] / N
        return [-new, new - 0.2 * y[1], new]

    cases = new_cases(slopes, [N - 9, 9, 0], 70)
    _, rows, _ = fitted("sir", cases, parameters={"infectious_days": 5})
    assert rows["r0_start"].low < 2.5 < rows["r0_start"].high < 2.8
    assert 0.7 < rows["r0_end"].low < 0.75 < rows["r0_end"].high
    assert fitted("sir", solved(N, 8, 70)[0], on="totals")[0].course.curves == {"R0": "logistic"}


@pytest.mark.parametrize(
    ("people", "first", "unseen"), [(300, 1, 0), (300, 4, 0), (300, 1, 12), (N, 1, 35)]
)
def test_the_start_brings_no_bias_in_a_small_population_or_with_late_data(people, first, unseen):
    _, rows, _ = fitted(SIR, solved(people, first, 70)[0, unseen:], people)
    assert rows["r0_start"].value == pytest.approx(2.5, rel=0.02)
    assert rows["gamma"].value == pytest.approx(0.2, rel=0.03)
    if unseen:
        assert rows["start_day"].value == pytest.approx(-unseen, abs=0.3)


def test_an_epidemic_may_begin_long_after_the_data_or_on_a_day_that_is_given():
    cases = solved(N, 1, 90)[0]
    best, rows, _ = fitted(SIR, np.append(np.zeros(200), np.round(cases)))
    assert rows["r0_start"].value == pytest.approx(2.5, rel=0.01)
    assert str(best.course.day0) > "2021-06"
    best, rows, _ = fitted(SIR, cases[10:], day0="2020-12-22")
    assert (rows["I(0)"].value, rows["beta"].value) == pytest.approx((1, 0.5), rel=0.01)


def test_a_series_too_short_for_a_curve_is_fitted_without_one():
    cases = solved(N, 500, 6)[0]
    assert fitted("sir", cases)[0].course.curves == {"R0": "constant"}
    with pytest.raises(EpiarenaError, match="3 values after day 0 to fit 3 parameters"):
        fitted("sir", cases[:3])


def test_age_groups():
    def slopes(y, _):
        new = 0.1 * y[:2] * (np.array([[3, 2], [2, 20]]) @ y[2:4]) / N
        return [*-new, *(new - y[2:4] / 4), new.sum()]

    cases = new_cases(slopes, [74_997, 25_000, 3, 0, 0], 200)
    assert not cases[-20:].any()
    found = fitted(AGES, cases)[2]
    r0 = np.linalg.eigvals(0.4 * np.array([[2.25, 1.5], [0.5, 5]])).max()
    assert found["r0_start"] == pytest.approx(r0, rel=0.01)
    assert found["disease_free_states"] == "several"


@pytest.mark.parametrize("text", [VECTORS, VECTORS.replace("initial = ", "# ")])
def test_vectors_whose_number_is_given_or_left_to_their_births(text):
    def slopes(y, _):
        s, i, sv, iv, _ = y
        new, bitten = 0.6 * s * iv / N, 0.2 * sv * i / N
        return [-new, new - i / 4, 0.375 * N - bitten - sv / 8, bitten - iv / 8, new]

    found = fitted(text, new_cases(slopes, [N - 4, 4, 3 * N, 0, 0], 90))[2]
    assert found["r0_start"] == pytest.approx(np.sqrt(0.6 * 8 * 0.6 * 4), rel=0.01)
    assert (found["disease_free_start"], found["disease_free_states"]) == ("unstable", "one")


def test_a_campaign_of_vaccination_that_begins_with_the_data():
    def slopes(y, _):
        new = 0.55 * y[0] * y[1] / N
        return [10 - new - 300 - 1e-4 * y[0], new - 0.2001 * y[1], new]

    cases = np.maximum(new_cases(slopes, [N - 6, 6, 0], 50), 0)
    _, rows, found = fitted(VACCINATION, cases, parameters={"doses": 300})
    assert rows["beta"].value == pytest.approx(0.55, rel=0.005)
    assert found["disease_free_states"] == "none"


def test_an_interval_for_r0_is_the_profile_that_scipy_finds():
    cases = np.random.default_rng(1).poisson(solved(500, 6, 45)[0])
    best, rows, _ = fitted(SIR, cases, 500, day0="2021-01-01")
    size = 1 / best.objective.noises[0].dispersion

    def deviance(logs, r0):
        gamma, first = np.exp(logs)

        def slopes(y, _):
            return gamma * y[1] * np.array([-r0 * y[0] / 500, r0 * y[0] / 500 - 1])

        means = -np.diff(odeint(slopes, [500 - first, first], np.arange(46.0))[:, 0])
        return -2 * stats.nbinom.logpmf(cases, size, size / (size + means)).sum()

    def profile(r0):
        return minimize(deviance, np.log([0.2, 6]), (r0,), "Nelder-Mead", tol=1e-3).fun

    r0 = rows["r0_start"]
    level = profile(r0.value) + inflation(best) * stats.t.ppf(0.975, 42) ** 2
    ends = [brentq(lambda r: profile(r) - level, r0.value, far, xtol=5e-3) for far in (1.6, 8)]
    assert [r0.low, r0.high] == pytest.approx(ends, rel=0.015)
    assert r0.high - r0.value > 1.5 * (r0.value - r0.low)  # which no first-order interval is


def test_intervals_cover_the_truth():
    names = ("400 people, one first case", "data begin 24 days in")
    found = np.concatenate([simulate(SETTINGS[name], 25) for name in names])
    assert 0.9 <= covered(found).mean() <= 0.99
    assert np.median(found[:, 0, 2] / found[:, 0, 1]) < 2.5


def test_a_likelihood_refuses_running_totals():
    with pytest.raises(EpiarenaError, match="for new counts"):
        model("sir", calibration={"method": "paper", "loss": "negative-binomial", "on": "totals"})


def test_expressions_have_pythons_values():
    text = "-a ** 2 / (1 + exp(b)) + max(a, b) * cos(pi) if a < 2 else abs(b - sqrt(a))"
    expected = [-1 / (1 + np.exp(3)) - 3, 1]
    assert evaluate(text, {"a": np.array([1.0, 4.0]), "b": 3}) == pytest.approx(expected)

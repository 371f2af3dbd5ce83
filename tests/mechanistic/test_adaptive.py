import numpy as np
import pytest
from scipy.integrate import solve_ivp

from epiarena import SEIRD, Task, model
from tests.support import panel_of

N = 5e7


def outbreak(r_early, r_late, dying_days, days):
    """Daily cases and deaths from a transcription of SEIRD; R changes on day 70."""

    def change(t, y):
        s, e, i, f, _, _ = y
        infection = (r_early if t < 70 else r_late) / 5 * s * i / N
        dying = f / dying_days
        return [-infection, infection - e / 3, e / 3 - i / 5, 0.03 * i / 5 - dying, e / 3, dying]

    start = [N, 300, 400, 0, 0, 0]
    y = solve_ivp(change, (0, days), start, t_eval=np.arange(days + 1), rtol=1e-9).y
    return np.diff(y[4]), np.diff(y[5]), y[0] / N


def noisy(mean):
    return np.random.default_rng(1).poisson(mean)


@pytest.mark.parametrize("dying_days", [4.0, 14.0])
def test_recovers_known_parameters(dying_days):
    cases, deaths, susceptible = outbreak(1.5, 0.8, dying_days, 100)
    history = panel_of(population=N, cases=noisy(cases), deaths=noisy(deaths))
    found = SEIRD().fit(history, Task(["cases", "deaths"], 7)).parameters["A"]
    assert found["R"] == pytest.approx(0.8 * susceptible[-1], rel=0.08)
    assert 0.015 * found["deaths.reporting_ratio"] == pytest.approx(0.03, rel=0.2)
    # A drifting fatality ratio can mimic a delay, so the prior of 9 days keeps much of its pull.
    assert 0.2 < (found["dying_days"] - 9) / (dying_days - 9) < 1.2


@pytest.mark.parametrize("name", ["sir", "seir", "seird"])
def test_follows_growth_from_deaths_alone(name):
    _, deaths, _ = outbreak(1.4, 1.4, 9.0, 104)
    history = panel_of(population=N, deaths=noisy(deaths[:90]))
    steady = model(name, calibration={"damping": 0.0})
    lower, median, upper = (
        steady.fit(history, Task(["deaths"], 14)).predict().quantiles([0.025, 0.5, 0.975])[0, 0].T
    )
    np.testing.assert_allclose(median, deaths[90:], rtol=0.2)
    assert ((lower < deaths[90:]) & (deaths[90:] < upper)).all()


def test_intervals_carry_noise_and_future_change():
    rng = np.random.default_rng(0)

    def widths(size, volatility):
        history = panel_of(population=N, cases=rng.negative_binomial(size, size / (size + 900), 80))
        chosen = model("seir", calibration={"volatility": volatility})
        bounds = chosen.fit(history, Task(["cases"], 28)).predict().quantiles([0.05, 0.95])
        return np.diff(bounds[0, 0])[[0, -1], 0]

    calm, rough, changeable = widths(500, 0.02), widths(10, 0.02), widths(500, 0.2)
    assert rough[0] > 2 * calm[0]
    assert changeable[1] > 2 * calm[1] > 2 * calm[0]


def test_weekday_pattern_carries_into_the_forecast():
    pattern = np.array([0, 0, 2, 1.25, 1.25, 1.25, 1.25])
    history = panel_of(population=N, cases=noisy(1000 * np.tile(pattern, 10)))
    median = SEIRD().fit(history, Task(["cases"], 7)).predict().median[0, 0]
    np.testing.assert_allclose(median, 1000 * pattern, rtol=0.1, atol=5)

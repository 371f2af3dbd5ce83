import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from epiarena import EpiarenaError, Panel
from epiarena.data.calendar import DAILY, MONTHLY, WEEKLY
from epiarena.questions.rt import Generation, posterior


def serial_interval(mean, sd, days=120):
    """Cori et al.'s: one day and a gamma, with both onsets uniform within their days."""
    density = stats.gamma(((mean - 1) / sd) ** 2, loc=1, scale=sd**2 / (mean - 1)).pdf
    times = np.arange(0.0025, days, 0.005)
    shares = np.maximum(1 - np.abs(times - np.arange(days)[:, None]), 0)
    return integrate.trapezoid(shares * density(times), times)


def epidemic(r_by_day, weights, start, seed=None):
    rng, cases = np.random.default_rng(seed), [start] * len(weights)
    for r in r_by_day:
        expected = r * np.dot(weights[1:], cases[: -len(weights) : -1])
        cases.append(expected if seed is None else rng.poisson(expected))
    return np.array(cases, dtype=float)


def epiestim(cases, weights, end, prior_mean=5.0, prior_sd=5.0):
    """The posterior for the seven days up to `end`, as the paper's appendix gives it."""
    days = range(end - 6, end + 1)
    infectivity = sum(cases[day - lag] * weights[lag] for day in days for lag in range(1, 100))
    shape = (prior_mean / prior_sd) ** 2 + sum(cases[day] for day in days)
    return stats.gamma(shape, scale=1 / (prior_mean / prior_sd**2 + infectivity))


@pytest.mark.parametrize(("mean", "sd"), [(2.6, 1.5), (6.8, 3.4), (15.3, 9.3)])
def test_the_daily_posterior_is_epiestims(mean, sd):
    weights = serial_interval(mean, sd)
    cases = epidemic([1.3] * 25 + [0.8] * 15, weights, 40, seed=1)
    for end, true in ((len(cases) - 16, 1.3), (len(cases) - 1, 0.8)):
        shape, rate = posterior(
            cases[None, : end + 1], np.empty((1, 0)), Generation(mean, sd), DAILY
        )
        ours = stats.gamma(shape.item(), scale=1 / rate.item()).ppf([0.005, 0.5, 0.995])
        same_prior = epiestim(cases, weights, end, 1.0, 1.0).ppf([0.005, 0.5, 0.995])
        assert ours == pytest.approx(same_prior, rel=1e-3)
        assert ours[1] == pytest.approx(epiestim(cases, weights, end).median(), rel=5e-3)
        assert ours[0] < true < ours[2]


@pytest.mark.parametrize("true", [0.8, 1.0, 1.6])
@pytest.mark.parametrize(("calendar", "mean"), [(WEEKLY, 2.6), (WEEKLY, 16.0), (MONTHLY, 16.0)])
def test_totals_give_the_true_r_however_short_the_generation(calendar, mean, true):
    cases = epidemic([true] * 210, serial_interval(mean, mean / 2), 1e13)[-210:]
    totals = cases.reshape(1, -1, calendar.period).sum(axis=2)
    shape, rate = posterior(totals[:, :-2], totals[:, -2:], Generation.of(mean), calendar)
    assert shape / rate == pytest.approx(np.full((1, 3), true), rel=5e-3)


def test_a_path_that_dies_out_is_not_growing():
    shape, rate = posterior(np.full((1, 9), 20.0), np.zeros((1, 4)), Generation.of(2.6), WEEKLY)
    assert (shape[0, 1:] <= rate[0, 1:]).all()


@pytest.mark.parametrize("text", ["soon", "0.5", "nan", "5:sd=0", "5:sd=", "5:spread=2"])
def test_a_bad_generation_time_is_refused(text):
    with pytest.raises(EpiarenaError, match="generation time"):
        Generation.parse(text)

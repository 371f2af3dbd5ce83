import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from epiarena import LEVELS, EpiarenaError, Panel
from epiarena.data.calendar import DAILY, MONTHLY, WEEKLY
from epiarena.questions.base import Known
from epiarena.questions.registry import question_for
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


def known_from(cases, freq, horizon, kind="new"):
    dates = pd.date_range("2021-03-01", periods=len(cases), freq=freq)
    frame = pd.DataFrame({"date": dates, "cases": np.rint(cases)})
    return Known(Panel.from_frame(frame, kinds={"cases": kind}), "cases", horizon)


def posed(text, known, disease=None):
    return {own.question.split("=")[0]: own for own in question_for(text, disease).pose(known)}


def test_a_weekday_pattern_does_not_move_rt_now_or_ahead():
    cases = epidemic([1.2] * 90 + [0.9] * 21, serial_interval(4, 2), 500)[-91:]
    reported = cases * np.resize([1.5, 1.3, 1.2, 1.1, 1.0, 0.6, 0.3], 91)
    known, later = known_from(reported[:70], "D", 21), reported[None, 70:]
    asked = posed("rt=4", known)
    answers = {name: own.answer(known.past, later[..., None])[0] for name, own in asked.items()}
    assert answers["rt_now"][len(LEVELS) // 2] == pytest.approx(1.2, abs=0.03)
    assert answers["rt"] == pytest.approx(0.9, abs=0.01)
    assert (answers["rt_now_above_1"], answers["rt_above_1"]) == (1, 0)
    assert asked["rt"].happened(known.past, later, 21) == pytest.approx(answers["rt"][0])
    assert np.isnan(asked["rt_now"].happened(known.past, later, 21)).all()


def test_rt_now_has_the_posteriors_quantiles():
    known = known_from([30.0] * 12, "W-SAT", 2)
    found = posed("rt", known, {"name": "flu"})["rt_now"].answer(known.past, np.ones((1, 2, 3)))
    assert found[0] == pytest.approx(stats.gamma(31, scale=1 / 31).ppf(LEVELS), rel=0.01)


def test_unreported_weeks_do_not_pass_for_a_halt_and_the_outcome_uses_revised_data():
    weeks = epidemic([1.3] * 210, serial_interval(16, 8), 500)[-210:].reshape(-1, 7).sum(axis=1)
    reported = known_from(weeks[:-4], "W-SAT", 2)
    known = Known(reported.history.extended(reported.dates[-1]), "cases", 2)
    asked, later = posed("rt", known, {"name": "dengue"}), weeks[None, -2:]
    for name in ("rt_now", "rt"):
        middle = asked[name].answer(known.past, later[..., None])[0, len(LEVELS) // 2]
        assert middle == pytest.approx(1.3, abs=0.02)
    assert asked["rt"].happened(2 * weeks[None, :-2], later, 2) < 1


@pytest.mark.parametrize(
    ("text", "known", "message"),
    [
        ("rt", ([50] * 30, "D", 7), "--ask rt=5.2, or name the disease"),
        ("rt=3", ([50] * 30, "MS", 3), "Monthly data cannot show"),
        ("rt=3", ([50] * 30, "D", 3), "--horizon of 7"),
        ("rt=16", ([50] * 20, "D", 7), "needs 24 days"),
        ("rt=3", ([1] * 30, "D", 7), "needs 12 cases"),
    ],
)
def test_what_the_data_cannot_support_is_refused(text, known, message):
    with pytest.raises(EpiarenaError, match=message):
        posed(text, known_from(*known))


def test_a_level_is_refused():
    with pytest.raises(EpiarenaError, match="needs new cases"):
        posed("rt=3", known_from([50] * 30, "D", 7, "level"))

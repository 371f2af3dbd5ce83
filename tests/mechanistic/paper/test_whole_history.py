"""Whole-history fits, on epidemics that scipy solved."""

import datetime as dt
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit

from epiarena import SEIRD, SIR, EpiarenaError, Task, model
from epiarena.mechanistic import analysis
from epiarena.mechanistic.analysis import days_from_case, epidemic_of, fatality
from epiarena.mechanistic.paper.intervals import assess
from epiarena.mechanistic.scenarios import parse_scenario
from tests.support import panel_of

N, DAY0 = 1e6, dt.date(2021, 1, 2)


def seird(r0, dying_days=14.0, share=0.02, seed=30.0, days=150):
    """New cases and deaths. `r0` is a function of time."""

    def slopes(t, y):
        s, e, i, f = y[:4]
        new = r0(t) / 5 * s * i / N
        dying = f / dying_days
        return [-new, new - e / 3, e / 3 - i / 5, share * i / 5 - dying, e / 3, dying]

    start = [N - seed, seed, 0, 0, 0, 0]
    run = solve_ivp(slopes, (0, days), start, t_eval=np.arange(days + 1), rtol=1e-10, atol=1e-9)
    return np.diff(run.y[4:], prepend=0)


def falling(t):
    return 1.7 / (1 + np.exp(0.15 * (t - 50))) + 0.8


def fits_of(forecaster, history):
    rng = np.random.default_rng(0)
    return forecaster.calibration.fits(forecaster.definition, history, [], rng)


def estimates(fit):
    return assess([fit]).parameters


def whole(kind=SEIRD, parameters=None, **options):
    return kind(
        calibration={"method": "paper", "day0": DAY0, **options}, parameters=parameters or {}
    )


@pytest.fixture(scope="module")
def exact():
    cases, deaths = seird(falling)
    return fits_of(whole(), panel_of(cases=cases, deaths=deaths))[0]


def test_known_parameters_are_recovered(exact):
    truth = {"R0_start": 2.5, "R0_end": 0.8, "k": 0.15, "x0": 50, "dying_days": 14}
    truth |= {"fatality": 0.02, "E(0)": 30}
    assert {name: exact.parameters[name] for name in truth} == pytest.approx(truth, rel=1e-3)


def test_a_parameter_that_no_series_depends_on_is_left_alone_and_flagged(exact):
    status = {row.parameter: row.status for row in estimates(exact)}
    assert exact.parameters["admitted"] == pytest.approx(0.02)
    assert status.pop("admitted") == "not determined"
    assert set(status.values()) == {""}


def test_a_parameter_on_its_bound_is_flagged():
    cases, deaths = seird(falling)
    narrow = whole(parameters={"dying_days": {"value": 5, "min": 2, "max": 10}}, starts=1)
    rows = estimates(fits_of(narrow, panel_of(cases=cases, deaths=deaths))[0])
    assert "upper bound" in next(row.status for row in rows if row.parameter == "dying_days")


def test_intervals_agree_with_scipys_when_errors_are_independent():
    def cases(_, r0):
        return seird(lambda t: r0, seed=500.0)[0, 1:]

    noisy = cases(None, 1.6) + 3 * (-1) ** np.arange(150)
    (expected,), ((variance,),) = curve_fit(cases, None, noisy, p0=[1.5])
    fixed = {"R0": {"value": 2, "min": 1, "max": 3}, "dying_days": 14, "fatality": 0.02}
    forecaster = whole(parameters=fixed | {"k": 500}, starts=1, loss="least-squares")
    definition = forecaster.definition.model_copy(update={"initial": {"E": "k"}})
    history = panel_of(cases=np.append(0, noisy))
    fit = forecaster.calibration.estimate(definition, history, Task(["cases"], 1))
    row = next(row for row in estimates(fit) if row.parameter == "R0")
    assert row.value == pytest.approx(expected, rel=1e-5)
    assert row.high - row.low == pytest.approx(2 * 1.96 * variance**0.5, rel=0.02)


def test_the_bisquare_ignores_a_backlog_that_misleads_least_squares():
    cases, deaths = seird(falling)
    deaths[70] += 5000
    history, series = panel_of(cases=cases, deaths=deaths), {"cases": 1, "deaths": 50}
    found = {
        loss: fits_of(whole(loss=loss, series=series, starts=1), history)[0].parameters["fatality"]
        for loss in ("least-squares", "bisquare")
    }
    assert found["bisquare"] == pytest.approx(0.02, rel=0.02)
    assert found["least-squares"] > 0.03


def test_the_curve_that_made_the_data_is_chosen(tmp_path):
    (tmp_path / "m.toml").write_text("""
        compartments = ["S", "E", "I"]
        flows = [
          { from = "S", to = "E", rate = "R0 / 5 * S * I / N", infection = true },
          { from = "E", to = "I", rate = "E / 3" },
          { from = "I", rate = "I / 5" },
        ]
        parameters = { R0 = 2, a = {value=2, min=1, max=4}, b = {value=0.02, min=0, max=0.1} }
        curves.R0 = { straight = "max(a - b * t, 0)", decay = "a * exp(-b * t)", flat = "a" }
        series.cases.flows = ["E->I"]
    """)
    history = panel_of(cases=seird(lambda t: 3 * np.exp(-0.015 * t))[0])
    fits = fits_of(model("m.toml", calibration={"method": "paper", "day0": DAY0}), history)
    assert {fit.course.curves["R0"] for fit in fits} == {"straight", "decay", "flat", "constant"}
    assert fits[0].course.curves == {"R0": "decay"}
    assert fits[0].parameters["b"] == pytest.approx(0.015, rel=1e-3)


def test_findings_match_the_epidemic_that_made_the_data(exact):
    cases, deaths = seird(falling, days=300)
    view = epidemic_of(exact, 300, {})
    found = analysis.peaks(view) | analysis.toll(view) | analysis.reproduction(exact, view)

    def date(day):
        return str(DAY0 + dt.timedelta(days=int(day)))

    assert found["peak_deaths_date"] == date(deaths.argmax())
    assert found["peak_cases"] == pytest.approx(cases.max(), rel=1e-3)
    assert found["deaths_rare_date"] == date(np.flatnonzero(deaths >= 1)[-1] + 1)
    assert found["r0_start"] == found["r0_from_I"] == pytest.approx(falling(0), rel=1e-3)
    assert (found["disease_free_start"], found["disease_free_end"]) == ("unstable", "stable")
    assert found["r_effective_end"] == pytest.approx(0.8 * (1 - cases[:151].sum() / N), rel=1e-3)
    # Events are dated to the day, which blurs a mean by under an hour.
    assert days_from_case(exact, 0) == pytest.approx({"recoveries": 5, "deaths": 19}, abs=1 / 24)
    corrected = fatality(view, 19)["lag_corrected"][100]
    assert corrected == pytest.approx(100 * deaths[:101].sum() / cases[:82].sum(), rel=1e-3)


def test_a_series_still_rising_has_no_peak_yet(exact):
    assert analysis.peaks(epidemic_of(exact, 30, {}))["peak_cases_date"] == "after 2021-02-01"


@pytest.mark.parametrize(
    ("change", "r0"),
    [
        ("transmission *= 0.7", lambda t: 0.7 * falling(t)),
        ("R0 = 1.1", lambda t: 1.1),
        ("x0 -= 10", lambda t: falling(t + 10)),
    ],
)
def test_a_scenario_changes_the_course_from_its_date(exact, change, r0):
    view = epidemic_of(exact, 150, {}, parse_scenario(f"2021-02-01: {change}"))
    expected = seird(lambda t: falling(t) if t < 29 else r0(t))[1]
    np.testing.assert_allclose(view.series["deaths"], expected, rtol=3e-3, atol=1e-4)


def test_need_is_counted_against_capacity(exact):
    capacity = {"beds_capacity": np.full(151, 200.0)}
    view = epidemic_of(exact, 150, capacity)
    over = view.series["beds"] > 200
    found = analysis.overflow(view)
    assert found["beds_days_over_capacity"] == over.sum() > 0
    assert found["beds_deaths_while_over_capacity"] == pytest.approx(
        seird(falling)[1][over].sum(), rel=1e-3
    )
    more = epidemic_of(exact, 150, capacity, parse_scenario("2021-01-10: beds_capacity *= 1000"))
    assert analysis.overflow(more)["beds_days_over_capacity"] == 0


def test_early_data_leave_the_peak_open_and_later_data_close_it():
    noisy = np.random.default_rng(0).poisson(seird(falling)[0])
    spans = []
    for days in (35, 150):
        fits = assess(
            fits_of(whole(SIR, curves={"R0": "logistic"}), panel_of(cases=noisy[:days]))
        ).fits
        found = analysis.peak_ranges(fits, epidemic_of(fits[0], 250, {}).dates)
        spans.append(found["peak_cases_highest"] / found["peak_cases_lowest"])
    assert spans[0] > 2
    assert spans[1] < 1.2


def test_age_weighted_fatality():
    found = analysis.age_weighted(np.array([3, 1]), np.array([1.0, 9.0]), np.array([0.0, 2.0]))
    assert list(found.values()) == [3.0, 3.5]


def test_a_paper_model_fits_what_remains_once_recoveries_stop():
    cases, deaths = np.round(seird(falling))
    recoveries = np.where(np.arange(151) < 90, np.roll(cases, 5), np.nan)
    history = panel_of(cases=cases, deaths=deaths, recoveries=recoveries)
    forecaster = model("seiqrdp-paper", calibration={"curves": {"kappa": "sech"}})
    fit = forecaster.estimate(history, Task(["deaths"], 7))
    assert set(fit.objective.columns) == {"cases", "deaths", "recoveries"}
    assert fit.course.curves["kappa"] == "sech"


@pytest.mark.parametrize(
    ("calibration", "message"),
    [
        ("papre", "Did you mean 'paper'"),
        ({"method": "paper", "optimizer": "g"}, "Did you mean 'optimiser'"),
        ({"method": "paper", "series": {"death": 1}}, "Did you mean 'deaths'"),
        ({"method": "paper", "curves": {"R0": "logistc"}}, "Did you mean 'logistic'"),
    ],
)
def test_a_mistaken_calibration_names_the_remedy(calibration, message):
    with pytest.raises(EpiarenaError, match=message):
        SEIRD(calibration=calibration)


@pytest.mark.parametrize(("period", "scale"), [(30, 1.0), (7, 1e-4), (30, 0.1)])
def test_months_of_unequal_length_and_rates_give_the_true_parameters(period, scale):
    """The counts come from scipy, summed over real months. A rate's scale is fitted too."""
    Path("slow.toml").write_text(
        'compartments = ["S", "I", "R"]\n'
        'flows = [{ from = "S", to = "I", rate = "beta * S * I / N", infection = true },\n'
        '  { from = "I", to = "R", rate = "0.05 * I" }]\n'
        "parameters = { beta = { value = 0.1, min = 0.05, max = 0.3 } }\n"
        'series = { cases = { flows = ["S->I"] } }\n'
    )
    dates = panel_of(period, cases=np.zeros(540 // period)).dates
    ends = np.append(0, np.cumsum(dates.days_in_month if period == 30 else [7] * len(dates)))

    def sir(t, y):
        return [-0.08 * y[0] * y[1] / 1e6, 0.08 * y[0] * y[1] / 1e6 - 0.05 * y[1]]

    susceptible = solve_ivp(sir, (0, ends[-1]), [1e6 - 200, 200], t_eval=ends, rtol=1e-10).y[0]
    measures = {} if scale == 1 else {"cases": "rate"}
    history = panel_of(period, cases=-np.diff(susceptible) * scale, measures=measures)
    own = model("slow.toml", calibration="paper")
    best = own.calibration.fits(own.definition, history, ["cases"], np.random.default_rng(0))[0]
    assert best.parameters["beta"] == pytest.approx(0.08, rel=1e-3)
    assert best.parameters.get("cases.scale", 1) == pytest.approx(scale, rel=1e-2)
    np.testing.assert_allclose(best.expected[0], history["cases"][0], rtol=0.01)

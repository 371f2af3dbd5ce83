from dataclasses import replace

import numpy as np
import pytest

from epiarena import Task, model
from epiarena.forecasters.base import Fitted, Forecaster, ReportingSteps
from epiarena.forecasters.covariates import Driver, Unusual, drivers_to_try
from epiarena.forecasters.gate import Record, effects, gate
from epiarena.forecasters.reporting.driven import Driven
from epiarena.forecasters.season import season_of
from tests.support import panel_of

LEARNERS = ["pooled-arx", "boosting", "forest", "lstm", "seq2seq"]


def rainy(slope, period=7, lag=3, seed=0):
    """Rain raises cases `lag` steps later. The panel, and the means of its next three steps."""
    rng = np.random.default_rng(seed)
    rain = rng.normal(0, 1, (6, 103))
    means = 500 * np.exp(slope * np.roll(rain, lag, axis=1))
    series = {"y": rng.poisson(means[:, :100]), "rain": 50 + 10 * rain[:, :100]}
    return panel_of(period, kinds={"rain": "covariate"}, **series), means[:, 100:]


def led(seed=0):
    """Wastewater shows a random walk two weeks before the cases do."""
    rng = np.random.default_rng(seed)
    means = 2000 * np.exp(np.cumsum(rng.normal(0, 0.15, (6, 102)), axis=1))
    return panel_of(7, y=rng.poisson(means[:, :100]), water=rng.poisson(means[:, 2:])), means


def labels(panel, **options):
    return [own.driver.label for own in gate(Record(panel, "y", **options))]


@pytest.mark.parametrize(("period", "lag"), [(7, 3), (7, 8), (30, 2)])
def test_the_lag_and_the_slope_are_found(period, lag):
    (kept,) = gate(Record(rainy(0.3, period, lag)[0], "y"))
    assert (kept.driver.label, kept.slope) == (f"rain.lag{lag}", pytest.approx(0.3, rel=0.1))


@pytest.mark.parametrize("period", [1, 7, 30])
def test_only_an_announced_covariate_is_tried_without_a_lag(period):
    panel = replace(rainy(0.3, period)[0], known_ahead={"holiday": np.ones((6, 103))})
    shortest = {own[0].name: min(one.lag for one in own) for own in drivers_to_try(panel, "y")}
    assert shortest == {"rain": panel.calendar.stride, "holiday": 0}
    assert "rain" not in {own[0].name for own in drivers_to_try(panel, "rain")}


def test_a_covariate_without_an_effect_is_seldom_kept():
    assert sum(bool(labels(rainy(0.0, seed=seed)[0])) for seed in range(40)) <= 2


def test_places_that_share_their_weather_and_their_luck_are_no_more_evidence_than_one():
    walks = np.cumsum(np.random.default_rng(0).normal(0, 0.1, (30, 2, 1, 200)), axis=-1)
    panels = [
        panel_of(7, y=np.round(1e4 * np.exp(y)), x=x, kinds={"x": "covariate"})
        for y, x in np.repeat(walks, 12, axis=2)
    ]
    assert sum(bool(labels(panel)) for panel in panels) <= 3


def test_a_copy_of_a_driver_adds_nothing_and_a_second_driver_does():
    panel, sun = rainy(0.3)[0], np.random.default_rng(5).normal(size=(6, 100))
    series = {"y": np.round(panel["y"] * np.exp(0.2 * np.roll(sun, 1, axis=1))), "sun": sun}
    series |= {"rain": panel["rain"], "wet": 2 * panel["rain"] + sun[::-1]}
    kinds = dict.fromkeys(["rain", "wet", "sun"], "covariate")
    assert labels(panel_of(7, kinds=kinds, **series)) == ["rain.lag3", "sun.lag1"]


@pytest.mark.parametrize("value", [0.0, 7.3, np.nan])
@pytest.mark.parametrize("kinds", [{}, {"x": "covariate"}])
def test_a_series_that_never_varies_is_passed_over(value, kinds):
    cases, flat = led()[0]["y"], np.full((6, 100), value)
    assert not labels(panel_of(7, y=cases, x=flat, kinds=kinds))
    assert not labels(panel_of(7, y=flat, x=cases, kinds=kinds))


@pytest.mark.parametrize(("late_rain", "late_cases", "known"), [(0, 0, 3), (2, 0, 1), (0, 2, 3)])
def test_the_effect_reaches_as_far_as_the_driver_is_known(late_rain, late_cases, known):
    panel, means = rainy(0.3)
    series = {name: values.copy() for name, values in panel.series.items()}
    series["rain"][:, 100 - late_rain :] = series["y"][:, 100 - late_cases :] = np.nan
    record = Record(replace(panel, series=series), "y")
    added, left = effects(record, gate(record), 4)
    assert np.abs(added[:, :known] - np.log(means / 500)[:, :known]).mean() < 0.06
    assert np.abs(added[:, known:]).mean() < 0.03
    assert left[:known].max() < 0.2 < 0.9 < left[known:].min()


def test_weather_fades_as_an_input_and_a_calendar_is_held():
    series = Unusual(0.5 ** np.arange(20.0)[None])
    np.testing.assert_allclose(
        series.column(Driver("x", "weather", 1, 1), 24)[0, 1:], 0.5 ** np.arange(23), atol=1e-12
    )
    assert series.column(Driver("x", "announced", 0, 1), 24)[0, -1] == pytest.approx(0.5**19)


def test_a_leading_measure_is_kept_unless_the_model_reads_it_or_it_trails():
    panel, means = led()
    assert labels(panel) == ["water.lag1to3"]
    assert not labels(panel, read=["water"])
    assert not labels(replace(panel, roles={"water": "deaths"}))
    assert not labels(replace(panel, roles={"water": "beds", "y": "cases"}))
    assert labels(replace(panel, roles={"water": "beds", "y": "deaths"}))
    median = model("arima", order=(0, 1, 0)).fit(panel, Task(["y"], 2)).predict().median[:, 0]
    assert np.abs(np.log(median / means[:, 100:])).mean() < 0.06
    as_cases = replace(panel, roles={"water": "cases"})
    assert not model("pooled-arx").fit(as_cases, Task(["y"], 2)).parameters


def test_a_model_with_inputs_gets_only_what_passed():
    panel = rainy(0.3)[0]
    panel = replace(panel, known_ahead={"noise": np.random.default_rng(9).normal(size=(6, 103))})
    offered = Driven.of(panel, Task(["y"], 3), ReportingSteps(drivers="inputs")).offered(panel)
    assert (list(offered.series), list(offered.known_ahead)) == (["y"], ["rain.lag3"])
    column = offered.known_ahead["rain.lag3"]
    assert np.corrcoef(column[:, 3:].ravel(), panel["rain"].ravel())[0, 1] > 0.99


def test_a_compartment_model_is_moved_but_its_estimates_are_not():
    panel, means = rainy(0.3)
    task = Task(["y"], 3, as_reported=True)
    alone, driven = (
        model("sir").fit(own, task) for own in (replace(panel, series={"y": panel["y"]}), panel)
    )
    assert driven.parameters == {**alone.parameters, "": driven.parameters[""]}
    errors = [np.abs(np.log(own.predict().median[:, 0] / means)).mean() for own in (alone, driven)]
    assert errors[1] < 0.6 * errors[0]


def test_a_models_own_paths_move_with_its_quantiles():
    made = model("endemic-epidemic").fit(rainy(0.3)[0], Task(["y"], 3, paths=2000)).predict()
    levels = [0.1, 0.5, 0.9]
    from_paths = np.moveaxis(np.quantile(made.paths, levels, axis=-1), 0, -1)
    np.testing.assert_allclose(from_paths, made.quantiles(levels), rtol=0.03)


def test_baselines_paper_models_and_a_users_class_are_left_alone():
    class Mine(Forecaster, Fitted):
        def fit(self, history, task):
            seen.extend(history.series)
            return self

        def predict(self, history=None):
            raise NotImplementedError

    panel, task, seen = rainy(0.3)[0], Task(["y"], 3), []
    assert not model(Mine()).fit(panel, task).parameters
    assert seen == ["y", "rain"]
    alone = replace(panel, series={"y": panel["y"]})
    made = [model("damped-trend").fit(own, task).predict().values for own in (panel, alone)]
    np.testing.assert_array_equal(*made)
    assert model("sird-paper").model._reporting_steps().drivers == "untouched"


@pytest.mark.parametrize("name", [*LEARNERS, "arx", "endemic-epidemic"])
def test_learners_forecast_what_past_rain_will_bring(name):
    panel, means = rainy(0.3)
    fitted = model(name).fit(panel, Task(["y"], 3, as_reported=True))
    assert "y.rain.lag3" in fitted.parameters[""]
    assert np.abs(np.log(fitted.predict().median[:, 0] / means)).mean() < 0.1


def seasonal(weeks, start):
    angles = 2 * np.pi * np.arange(start, start + weeks) / 52.18
    return 300 * np.exp(np.sin(angles) + 0.5 * np.sin(5 * angles))


@pytest.mark.parametrize("name", LEARNERS)
def test_learners_know_the_season_of_past_years(name):
    counts = np.random.default_rng(0).poisson(seasonal(270, 0), (3, 270))
    median = model(name).fit(panel_of(7, y=counts), Task(["y"], 6)).predict().median[:, 0]
    assert np.abs(np.log(median / seasonal(6, 270))).mean() < 0.12


@pytest.mark.parametrize(("sign", "share"), [(1, 1), (-1, 0)])
def test_a_season_is_borrowed_as_far_as_the_target_follows_it(sign, share):
    logs = sign * np.log(seasonal(40, 270))[None]
    own = panel_of(7, start="2026-03-07", y=np.exp(logs))
    ahead = season_of(logs, own.dates, own.calendar, 6, [panel_of(7, z=seasonal(270, 0))])[0, -6:]
    np.testing.assert_allclose(ahead, share * np.log(seasonal(6, 310) / 300), atol=0.1)

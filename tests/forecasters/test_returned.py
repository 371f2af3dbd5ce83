"""A slip in a user's model is a failure that names its remedy, and is never scored."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import epiarena as ea
from tests.support import panel_of

COUNTS = np.random.default_rng(0).poisson(50, 40)
PANEL = panel_of(cases=COUNTS, deaths=COUNTS // 9)
GOOD = np.arange(3 * 23.0).reshape(3, 23)


def backtest(model, origin=-4, targets="cases"):
    return ea.backtest(PANEL, {"mine": model}, ea.Task(targets, 3), [PANEL.dates[origin]])


def reason(model, origin=-4):
    result = backtest(model, origin)
    assert np.isnan(result.entries["mine"].values).all()
    return result.failures["reason"].item()


def series(function, **attributes):
    methods = {"forecast": lambda self, values, horizon: function(values, horizon)}
    return type("Mine", (ea.SeriesForecaster,), methods | attributes)()


def local(returned, **attributes):
    return type("Mine", (ea.LocalForecaster,), {"project": lambda *_: returned, **attributes})()


def whole(fit):
    return type("Mine", (ea.Forecaster,), {"fit": lambda self, history, task: fit(history)})()


def fitted(predict, parameters=None):
    return whole(
        lambda h: SimpleNamespace(predict=lambda *_: predict(h), parameters=parameters or {})
    )


def after(values, targets=("cases",), **options):
    return fitted(lambda history: ea.Forecast.after(history, targets, values, **options))


SLIPS = [
    (series(lambda v, h: None), "forecast returned None"),
    (series(lambda v, h: 5.0), "shape (). Return an array of shape (horizon,) = (3,)"),
    (series(lambda v, h: np.ones((h, 1))), "forecast returned shape (3, 1)"),
    (series(lambda v, h: ["1"] * h), "forecast returned text"),
    (series(lambda v, h: {"cases": v[:h]}), "type dict"),
    (series(lambda v, h: v[:h] * 1j), "not an array of real numbers"),
    (series(lambda v, h: v[:h], least_history=0), "least_history is 0"),
    (local(None), "project returned None. Return {target: quantiles}"),
    (local(GOOD), "type ndarray. Return {target: quantiles}"),
    (local({}), "keys []"),
    (local({"deaths": GOOD}), "keys ['deaths']. Return {target: quantiles} for each of task"),
    (local({"cases": GOOD, "upper": GOOD}), "keys ['cases', 'upper']"),
    (local({"cases": GOOD[0]}), "shape (23,). Return an array of shape"),
    (local({"cases": GOOD[:1]}), "shape (1, 23)"),
    (local({"cases": GOOD[:, :1]}), "shape (3, 1)"),
    (local({"cases": GOOD.T}), "(task.horizon, len(epiarena.LEVELS)) = (3, 23)"),
    (local({"cases": 5}), "shape ()"),
    (local({"cases": None}), "project returned None, not an array"),
    (local({"cases": pd.DataFrame(GOOD).astype(str)}), "project returned text"),
    (local({"cases": [[1, 2], [1], [1]]}), "type list, not an array"),
    (local({"cases": GOOD}, needs=lambda *_: 21), "Return an epiarena.Needs"),
    (
        local({"cases": GOOD}, estimate=lambda *_: SimpleNamespace(parameters={"a": "high"})),
        "Give {name: number}",
    ),
    (whole(lambda history: None), "fit returned None. Return an epiarena.Fitted"),
    (fitted(lambda history: None), "predict returned None. Return Forecast.after"),
    (fitted(lambda history: GOOD), "predict returned a value of type ndarray"),
    (fitted(lambda history: None, {"beta": 1.0}), "Give {location: {name: number}}"),
    (after(None), "The forecast is None"),
    (after("many"), "The forecast is text"),
    (after(GOOD), "shape (3, 23). Return (locations, targets, horizon, levels)"),
    (after(GOOD[None, None, :1]), "predict returned shape (1, 1, 1, 23)"),
    (after(GOOD[None, None], ["case"]), "is of 'case'. Give task.targets"),
    (after(GOOD[None, None], ["deaths"]), "other locations, targets or dates"),
    (after(GOOD[None, None], failures={"A": "no"}), "Give {(location, target): reason}"),
    (after(GOOD[None, None], levels=np.linspace(1, 99, 23)), "numbers from 0 to 1, in rising"),
    (after(GOOD[None, None], levels=ea.LEVELS[::-1]), "levels are [0.99, 0.975"),
    (after(None, paths=GOOD), "paths has shape (3, 23). Return (locations, targets, horizon, p"),
    (after(GOOD[None, None], paths=GOOD[None, None, :2]), "= (1, 1, 2, 23)"),
    (after(None, paths=GOOD[None, None] * np.nan), "NaN or infinity"),
]


@pytest.mark.parametrize(("model", "words"), SLIPS, ids=[words for _, words in SLIPS])
def test_a_slip_is_named_with_or_without_the_reporting_layer(model, words):
    assert words in reason(model)
    assert words in reason(ea.model(model, reporting=False))


def test_one_targets_forecast_does_not_overwrite_anothers():
    @dataclass(frozen=True)
    class Both(ea.LocalForecaster):
        reporting = False

        def project(self, history, task, estimate):
            last = history.counts(task.targets[0])[0, -1]
            return {name: pd.DataFrame(np.full((3, 23), last)) for name in ("cases", "deaths")}

    values = backtest(Both(), targets=["cases", "deaths"]).entries["mine"].values
    assert values[0, 0, :, 0, 11].tolist() == [COUNTS[-4], COUNTS[-4] // 9]


def three_weeks_ago(values, horizon):
    return [values[step - 21] for step in range(horizon)]


def test_a_model_that_needs_more_history_works_without_saying_so():
    declared = backtest(series(three_weeks_ago, least_history=21)).quantiles("mine", "cases")
    silent = backtest(series(three_weeks_ago))
    assert silent.failures.empty
    np.testing.assert_array_equal(silent.quantiles("mine", "cases"), declared)
    np.testing.assert_allclose(declared[0, 0, :, 11], COUNTS[16:19], atol=1)


def test_too_short_a_history_names_the_remedy():
    assert "16 values. If it needs more, set least_history" in reason(series(three_weeks_ago), 15)
    assert "needs 21 observed days" in reason(series(three_weeks_ago, least_history=21), 15)


def test_a_failure_at_a_later_past_date_is_not_passed_over():
    fragile = series(lambda values, horizon: [1 / (len(values) - 30) ** 2] * horizon)
    assert reason(fragile).startswith("ZeroDivisionError")


def test_an_ensemble_does_not_stretch_a_members_single_date():
    both = ea.model("ensemble", members=["naive", after(GOOD[None, None, :1])])
    with pytest.raises(ea.EpiarenaError, match=r"predict returned shape \(1, 1, 1, 23\)"):
        both.fit(PANEL, ea.Task("cases", 3)).predict()

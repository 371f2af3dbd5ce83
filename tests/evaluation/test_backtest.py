from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import scoringrules

from epiarena import (
    LEVELS,
    EpiarenaError,
    LocalForecaster,
    Task,
    backtest,
    model,
    rolling_origins,
    score,
)
from epiarena.evaluation.origins import spread_origins
from tests.support import panel_of

RAMP = panel_of(cases=[np.arange(1, 61), 10 * np.arange(1, 61)])
TASK = Task(["cases"], 2)


@dataclass(frozen=True)
class Spy(LocalForecaster):
    """Forecasts how many dates it was fitted on, then how many it predicts from."""

    reporting = False

    def estimate(self, history, task):
        return len(history)

    def project(self, history, task, estimate):
        return {"cases": np.tile([[estimate], [len(history)]], 23)}


@dataclass(frozen=True)
class Fragile(LocalForecaster):
    """Perfect on a ramp, but fails at location B on histories of these lengths."""

    lengths: tuple

    def project(self, history, task, estimate):
        if history.locations == ("B",) and len(history) in self.lengths:
            raise RuntimeError("no luck")
        step, *_, last = history["cases"][0]
        return {"cases": np.tile([[last + step], [last + 2 * step]], 23)}


def seen(**settings):
    result = backtest(RAMP, {"spy": Spy()}, TASK, RAMP.dates[[19, 29, 39]], **settings)
    return result.quantiles("spy", "cases")[:, 0, :, 0].tolist()


def test_windows_and_refits():
    assert seen() == [[20, 20], [30, 30], [40, 40]]
    assert seen(window=25) == [[20, 20], [25, 25], [25, 25]]
    assert seen(refit_every={"spy": 2}) == [[20, 20], [20, 30], [40, 40]]


def test_origins():
    assert list(rolling_origins(RAMP, 5, count=3, step=10)) == list(RAMP.dates[[34, 44, 54]])
    assert list(rolling_origins(RAMP, 5, step=20, first="2021-01-12")) == list(RAMP.dates[10::20])
    with pytest.raises(EpiarenaError, match="room for 6 origins"):
        rolling_origins(RAMP, 5, count=7, step=10)


def test_a_failure_is_recorded_and_absolute_scores_rank_without_it():
    models = {"naive": model("naive"), "fragile": Fragile((21,))}
    result = backtest(RAMP, models, TASK, RAMP.dates[20:30])
    assert result.failures.to_numpy().tolist() == [
        ["fragile", "B", pd.Timestamp("2021-01-22"), "RuntimeError: no luck", "cases"]
    ]
    board = score(result, reference="naive", rank_by="wis").leaderboard.set_index("model")
    assert board[["rank", "n", "left_out", "failed"]].to_numpy().tolist() == [
        [1, 38, 2, 1],
        [2, 38, 2, 0],
    ]
    assert board.loc["naive", "mae"] == pytest.approx((10 * 3 + 9 * 30) / 38)


def test_a_model_that_mostly_fails_is_unranked_and_costs_the_others_nothing():
    models = {"naive": model("naive"), "fragile": Fragile(tuple(range(60)))}
    board = score(backtest(RAMP, models, TASK, RAMP.dates[20:30]), reference="naive").leaderboard
    assert board["model"].tolist() == ["naive", "fragile"]
    assert board["n"].tolist() == [40, 20]
    assert pd.isna(board["rank"][1])


def test_scores_by_horizon_location_and_origin():
    models = {name: model(name) for name in ("naive", "recent-mean")}
    scores = score(backtest(RAMP, models, TASK, RAMP.dates[[20, 58]]))

    def naive(table, column):
        return table[table["model"] == "naive"][column].tolist()

    # On a ramp, naive trails by the horizon and the mean of seven days by three more.
    assert naive(scores.by_horizon, "mae") == pytest.approx([5.5, 11])
    assert naive(scores.by_horizon, "relative_mae") == pytest.approx([1 / 4, 2 / 5])
    assert naive(scores.by_location, "rmse") == pytest.approx([2**0.5, 10 * 2**0.5])
    assert naive(scores.by_origin, "n") == [4, 2]


def test_missing_and_negative_observations_are_not_scored():
    panel = panel_of(cases=[*range(20), np.nan, -4, 30])
    result = backtest(
        panel, {"recent-mean": model("recent-mean")}, Task("cases", 3), ["2021-01-21"]
    )
    assert score(result).leaderboard[["n", "mae"]].iloc[0].tolist() == pytest.approx([1, 14])


def test_the_default_origins_are_those_of_the_commands(simulated):
    assert rolling_origins(simulated, 28).equals(spread_origins(simulated, 28))
    with pytest.raises(EpiarenaError, match="too few to backtest"):
        rolling_origins(RAMP.until(RAMP.dates[1]), 5)
    with pytest.raises(EpiarenaError, match="step is -1"):
        rolling_origins(RAMP, 5, step=-1)


@pytest.mark.parametrize(
    ("models", "settings", "message"),
    [
        (["naive"], {}, "by label"),
        ({"naive": "naive"}, {}, "by label"),
        ({"naive": model("naive")}, {"refit_every": {"naive": -1}}, "below 1"),
        ({"naive": model("naive")}, {"window": 0}, "below 1"),
    ],
)
def test_bad_settings_are_refused_before_any_fit(simulated, models, settings, message):
    with pytest.raises(EpiarenaError, match=message):
        backtest(simulated, models, Task(["deaths"], 7), simulated.dates[-9:-8], **settings)


def test_a_task_is_forecast_and_scored_at_its_own_levels(simulated):
    levels = [0.025, 0.25, 1 / 3, 0.5, 2 / 3, 0.75, 0.975]
    models, origins = {"recent-mean": model("recent-mean")}, ["2030-06-01", "2030-07-01"]
    usual, own = (
        backtest(simulated, models, Task(["cases"], 3, levels=chosen), origins)
        for chosen in (LEVELS, levels)
    )
    quantiles = own.quantiles("recent-mean", "cases")
    shared = usual.quantiles("recent-mean", "cases")[..., [1, 6, 11, 16, 21]]
    np.testing.assert_allclose(quantiles[..., [0, 1, 3, 5, 6]], shared)
    losses = scoringrules.quantile_score(
        own.observed("cases")[..., None], quantiles, np.array(levels)
    )
    assert score(own).leaderboard["wis"][0] == pytest.approx(2 * losses.mean(), rel=1e-5)

    direct = models["recent-mean"].fit(
        simulated.until(origins[0]), Task(["cases"], 3, levels=levels)
    )
    np.testing.assert_allclose(direct.predict().values[:, 0], quantiles[0])
    with pytest.raises(EpiarenaError, match="include"):
        Task(["cases"], 3, levels=[0.1, 0.9])

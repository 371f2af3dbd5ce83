from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scoringrules
from rich.console import Console
from sklearn import metrics as sklearn

from epiarena import LEVELS
from epiarena.evaluation.backtest import FAILURE_COLUMNS, Backtest, Entry
from epiarena.evaluation.scores import score
from epiarena.evaluation.scoring import metrics
from epiarena.evaluation.scoring.phases import phases
from epiarena.evaluation.scoring.registry import LOSSES, METRICS, RELATIVE, WIS_PARTS
from epiarena.forecasters.forecast import NORMAL_SCORES
from epiarena.reports.leaderboard.tables import leaderboard_markdown, leaderboard_terminal
from tests.support import corrupted_after, panel_of

pytestmark = pytest.mark.filterwarnings("error")

ERRORS = {"good": 0.1, "EuroCOVIDhub-ensemble": 0.1, "recent-mean": 0.3, "poor": 0.6}


def contest(origins=30, errors=ERRORS, decades=1):
    """Weekly waves in three places, and models that miss by the given log-normal errors."""
    wave = 10 ** (3 + decades * np.sin(np.arange(40) / 4))
    truth = panel_of(period=7, cases=np.outer([1, 5, 30], wave).round())
    result = Backtest(truth, truth.dates[4 : 4 + origins], ("cases",), 2, {})
    observed, rng = result.observed("cases")[:, :, None, :, None], np.random.default_rng(0)
    entries = {
        name: Entry(
            "compartment", observed * np.exp(sd * (rng.normal(size=observed.shape) + NORMAL_SCORES))
        )
        for name, sd in errors.items()
    }
    return replace(result, entries=entries)


def without_paths(names):
    return [name for name in names if METRICS[name].form != "paths"]


def printed(result, scores):
    console = Console(width=80)
    with console.capture() as capture:
        console.print(*leaderboard_terminal(result, scores))
    return capture.get()


@pytest.mark.parametrize("rank_by", without_paths(RELATIVE))
def test_rank_interval_and_test_are_of_one_quantity(rank_by):
    sizes = {f"m{at}": size for at, size in enumerate(np.linspace(0.15, 0.45, 9))}
    scores = score(contest(errors=sizes | {"recent-mean": 0.3}, decades=0.2), rank_by=rank_by)
    tests = scores.comparisons[scores.comparisons["rival"] == "recent-mean"]
    table = scores.leaderboard.merge(tests, on="model")
    np.testing.assert_allclose(table["ratio"], table[rank_by])
    low, high = table[f"{rank_by}_low"], table[f"{rank_by}_high"]
    np.testing.assert_allclose(np.sqrt(low * high), table[rank_by])
    found = table["p_value"] < 0.05
    assert set(found) == {True, False}
    assert list((low > 1) | (high < 1)) == list(found)
    assert scores.leaderboard["tied_with_best"].is_monotonic_decreasing


def test_the_leaderboard_separates_what_differs_in_any_order_of_models():
    result = contest()
    scores = score(result, rank_by="log_wis")
    board = scores.leaderboard.set_index("model")
    assert set(board.index[board["tied_with_best"]]) == {"good", "EuroCOVIDhub-ensemble"}
    assert board["relative_log_wis_high"]["good"] < 1
    turned = score(
        replace(result, entries=dict(reversed(result.entries.items()))), rank_by="log_wis"
    )
    pd.testing.assert_frame_equal(turned.leaderboard, scores.leaderboard, check_exact=True)
    pd.testing.assert_frame_equal(turned.comparisons, scores.comparisons, check_exact=True)


@pytest.mark.parametrize(
    ("rank_by", "power", "loss"), [("mae", 1, "absolute error"), ("rmse", 2, "squared error")]
)
def test_the_loss_follows_the_ranking(rank_by, power, loss):
    result = contest()
    scores = score(result, rank_by=rank_by)
    value = scores.leaderboard.set_index("model")[rank_by]
    ratio = scores.comparisons.set_index(["model", "rival"])["ratio"]["poor", "good"]
    assert ratio == pytest.approx((value["poor"] / value["good"]) ** power)
    assert f"tests of {loss}," in leaderboard_markdown("run", result, scores).lower()


@pytest.mark.parametrize("rank_by", ["rmse", "nmse", "r2"])
def test_squared_error_sets_no_model_apart(rank_by):
    result = contest(errors={"good": 0.01, "recent-mean": 0.1}, decades=0.05)
    assert not score(result, rank_by="mae").leaderboard["tied_with_best"].all()
    scores = score(result, rank_by=rank_by)
    assert scores.leaderboard["tied_with_best"].all()
    assert "no model is set apart" in leaderboard_markdown("run", result, scores)


@pytest.mark.parametrize("origins", [1, 5])
def test_too_few_origins_give_no_interval_and_no_verdict(origins):
    result = contest(origins)
    scores = score(result)
    assert scores.leaderboard.filter(regex="_low|_high").isna().all(axis=None)
    assert scores.leaderboard["tied_with_best"].all()
    assert "Too few origins" in printed(result, scores)


def test_nothing_to_score_and_nobody_to_compare_with():
    result = contest(1)
    waiting = replace(result, truth=result.truth.until(result.origins[0]))
    for case, tied in ((waiting, 0), (contest(errors={"recent-mean": 0.3}), 1)):
        scores = score(case)
        assert scores.comparisons.empty
        assert scores.leaderboard["tied_with_best"].sum() == tied
        assert "recent-mean" in printed(case, scores)


@pytest.mark.parametrize("rank_by", without_paths(LOSSES))
def test_long_names_fit_the_terminal(rank_by):
    failed = pd.DataFrame([["poor", "A", pd.NaT, "no luck", "cases"]], columns=FAILURE_COLUMNS)
    result = replace(contest(), failures=failed)
    scores = score(result, rank_by=rank_by)
    text, best = printed(result, scores), scores.leaderboard.iloc[0]
    line = next(line for line in text.splitlines() if line.lstrip().startswith("*1"))
    assert best["model"] in line
    assert "EuroCOVIDhub-ensemble compartment" in text
    good = scores.leaderboard.set_index("model").loc["good"]
    name = {"log_wis": "relative_log_wis"}.get(rank_by, rank_by)
    name = name if name in RELATIVE else "relative_wis"
    assert f"{good[f'{name}_low']:.2f}-{good[f'{name}_high']:.2f}" in text
    assert text.index(f"Use {best['model']}") < text.index(line)
    assert "Failed forecasts: poor 1." in text
    assert "…" not in text


def test_wis_parts_agree_with_interval_scores():
    quantiles, observed = np.tile(100 * LEVELS, (3, 1)), np.array([20.0, 50, 120])
    alpha, lower, upper = 2 * LEVELS[:11], quantiles[0, :11], quantiles[0, :11:-1]
    spread = np.sum(alpha / 2 * (upper - lower)) / 11.5
    over = (30 / 2 + 5 + 10 + 15 + 20 + 25) / 11.5
    under = (70 / 2 + np.sum(120 - upper)) / 11.5
    parts = metrics.wis_parts(observed, quantiles, LEVELS, quantiles[:, 11])
    np.testing.assert_allclose(parts, [[spread] * 3, [over, 0, 0], [0, 0, under]], atol=1e-9)
    total = scoringrules.crps_quantile(observed, quantiles, LEVELS.copy())
    np.testing.assert_allclose(sum(parts), total)


def test_relative_log_wis_agrees_with_scoringrules():
    result = contest()
    observed = np.log1p(result.observed("cases"))
    good, reference = (
        scoringrules.crps_quantile(
            observed, np.log1p(result.quantiles(name, "cases")), LEVELS.copy()
        ).mean()
        for name in ("good", "recent-mean")
    )
    board = score(result).leaderboard.set_index("model")
    assert board["relative_log_wis"]["good"] == pytest.approx(good / reference)


def test_pooled_point_errors_agree_with_scikit_learn():
    result = contest()
    sides = result.observed("cases").ravel(), result.quantiles("good", "cases")[..., 11].ravel()
    row = score(result).leaderboard.set_index("model").loc["good"]
    assert row["mae"] == pytest.approx(sklearn.mean_absolute_error(*sides))
    assert row["rmse"] == pytest.approx(sklearn.root_mean_squared_error(*sides))


def test_the_log_score_of_a_rate_does_not_depend_on_its_unit():
    def in_unit(unit):
        result = contest()
        truth = panel_of(period=7, measures={"cases": "rate"}, cases=result.truth["cases"] * unit)
        entries = {name: replace(e, values=e.values * unit) for name, e in result.entries.items()}
        return score(replace(result, truth=truth, entries=entries)).leaderboard.filter(like="log")

    pd.testing.assert_frame_equal(in_unit(1e-7), in_unit(1e-2), rtol=1e-9)


def test_parts_and_phases_add_up():
    scores = score(contest())
    for name in ("leaderboard", "by_location", "by_horizon", "by_origin", "by_phase"):
        table = getattr(scores, name)
        np.testing.assert_allclose(table[list(WIS_PARTS)].sum(axis=1), table["wis"])
    assert list(scores.by_phase.rename(columns={"phase": "horizon"})) == list(scores.by_horizon)
    assert set(scores.by_phase.groupby("model")["n"].sum()) == {180}


@pytest.mark.parametrize("period", [1, 7])
def test_phases_come_from_the_past_alone(period):
    days = np.arange(0, 70, period)
    flat = np.where(days % 7 == 5, 0, 500.0)
    rows = {
        "growth": [100 * 1.03**days],
        "decline": [9000 * 0.97**days],
        "plateau": [flat, np.where((days > 35) & (days < 46), np.nan, flat), days == 49, 0 * days],
        "": [np.where(days < 42, np.nan, flat)],
    }
    panel = panel_of(period=period, cases=[row for group in rows.values() for row in group])
    origins = panel.dates[days == 49]
    expected = [[name for name, group in rows.items() for _ in group]]
    for truth in (panel, corrupted_after(panel, origins[0])):
        assert phases(truth, "cases", origins).tolist() == expected

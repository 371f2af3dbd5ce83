"""Rankings over tasks whose scores are known, since each forecast is a point with a set error."""

import numpy as np
import pytest
from scipy import stats

from epiarena import LEVELS
from epiarena.evaluation.across_tasks import rank_tasks
from epiarena.evaluation.backtest import Backtest, Entry
from epiarena.reports.suite.answer import answer, cautions
from epiarena.reports.suite.page import leaderboard_notes, leaderboard_table, task_cells
from tests.support import panel_of

TRUTH = panel_of(period=7, cases=np.full(30, 1000.0))
# The first origin has five weeks behind it, which is short.
ORIGINS = TRUTH.dates[[4, 15, 20, 25]]
GAP = np.nan


def task(**errors):
    """Each model's error, at every origin or at each. The WIS of a point is its error."""
    entries = {}
    for name, error in ({"flat": 10} | errors).items():
        values = 1000.0 + np.broadcast_to(error, len(ORIGINS)).reshape(-1, 1, 1, 1, 1)
        entries[name] = Entry("custom", values.repeat(len(LEVELS), axis=-1), seconds=2.0)
    return Backtest(TRUTH, ORIGINS, ("cases",), 1, entries)


def ranked(*tasks, baselines=("flat",), sources=None, **options):
    results = {f"t{n}": one for n, one in enumerate(tasks)}
    by_task = sources and dict(zip(results, sources, strict=True))
    standings = rank_tasks(results, "flat", baselines, by_task, **options)
    return standings, standings.leaderboard.set_index("model")


def test_the_overall_score_is_a_geometric_mean_with_students_interval():
    errors = [2, 5, 8, 20]
    _, board = ranked(*(task(mine=error, trend=6) for error in errors), baselines=("flat", "trend"))
    mine, ratios = board.loc["mine"], np.array(errors) / 10
    assert mine["relative_wis"] == pytest.approx(stats.gmean(ratios))
    interval = np.exp(stats.ttest_1samp(np.log(ratios), 0).confidence_interval())
    assert [mine["relative_wis_low"], mine["relative_wis_high"]] == pytest.approx(interval)
    assert (mine["win_rate"], mine["win_rate_baselines"], mine["seconds"]) == (0.75, 0.5, 8)
    assert list(board.index) == ["trend", "mine", "flat"]


def test_tasks_from_one_source_count_as_one_in_intervals_and_tests():
    errors = [5, 5.2, 5.4, 5.6, 4, 11]
    tasks = [task(mine=error) for error in errors]
    assert "flat" in ranked(*tasks)[0].beaten
    standings, board = ranked(*tasks, sources="aaaabc")
    logs = np.log(np.array(errors) / 10)
    interval = np.exp(stats.ttest_1samp([logs[:4].mean(), *logs[4:]], 0).confidence_interval())
    assert board.loc["mine", "relative_wis"] == pytest.approx(np.exp(logs.mean()))
    assert list(board.loc["mine", ["relative_wis_low", "relative_wis_high"]]) == pytest.approx(
        interval
    )
    assert not standings.beaten
    assert "6 tasks from 3 sources" in answer(standings)[0]
    assert "it takes 3 sources" in answer(ranked(*tasks, sources="aaabbb")[0])[2]


def test_a_model_with_three_quarters_of_the_forecasts_is_ranked_by_pairwise_skill():
    _, board = ranked(task(flat=[10, 10, 10, 50], gappy=[4, 4, 4, GAP], whole=[5, 5, 5, 45]))
    # Each model's ratios to flat, gappy and whole, on the forecasts that the two share.
    flat, gappy, whole = map(
        stats.gmean, ([1, 30 / 12, 80 / 60], [12 / 30, 1, 12 / 15], [60 / 80, 15 / 12, 1])
    )
    expected = {"gappy": gappy / flat, "whole": whole / flat, "flat": 1}
    assert board["relative_wis"].to_dict() == pytest.approx(expected)
    assert list(board["rank"]) == [1, 2, 3]


def test_a_model_that_misses_a_task_meets_each_opponent_on_the_tasks_that_both_have():
    easy = task(absent=5, same=5)
    _, board = ranked(easy, easy, easy, task(absent=GAP, same=20))
    # In logs, absent is level with same, and each other pair is compared on its own tasks.
    absent, same = np.log(0.5), np.log([0.5, 0.5, 0.5, 2]).mean()
    flat = -(absent + same) / 3
    assert board.loc["absent", "relative_wis"] == pytest.approx(np.exp(absent / 3 - flat))
    assert board.loc["same", "relative_wis"] == pytest.approx(np.exp(same / 3 - flat))
    assert board.loc["same", "tied_with_best"]


def test_a_lead_won_by_missing_forecasts_is_exposed_and_not_called_real():
    tasks = [task(shirker=[3, 3, GAP, 3], honest=4 + n / 100) for n in range(5)]
    standings, board = ranked(*tasks)
    assert list(board.index[:2]) == ["shirker", "honest"]
    assert board.loc["honest", "tied_with_best"]
    assert task_cells(standings).loc["shirker", "t0"] == "0.30‡"
    assert "With every missing forecast scored as flat's, honest leads." in cautions(standings)


def test_a_few_lucky_forecasts_do_not_stand_for_a_task():
    usual = task(mine=5)
    standings, board = ranked(usual, usual, usual, task(mine=[GAP, 0.1, GAP, GAP]))
    assert board.loc["mine", "relative_wis"] == pytest.approx(0.5)
    assert task_cells(standings).loc["mine", "t3"] == "(0.75)"


@pytest.mark.parametrize(
    ("hard", "cell", "pairwise"),
    [(GAP, "failed", True), ([2, 2, GAP, 2], "(0.40)", False)],
    ids=["too few", "stored by an earlier release"],
)
def test_failing_where_it_is_hard_gains_nothing(hard, cell, pairwise):
    easy = task(shirker=1, honest=5)
    standings, board = ranked(easy, easy, task(shirker=hard, honest=9), pairwise=pairwise)
    assert board["rank"].dropna().to_dict() == {"honest": 1, "flat": 2}
    assert np.isnan(board.loc["shirker", "relative_wis"])
    assert not board.loc["shirker", "tied_with_best"]
    assert board.loc["shirker", "win_rate"] == pytest.approx(2 / 3)
    # Nor does it change what the others are scored on.
    assert board.loc["honest", "relative_wis"] == pytest.approx(stats.gmean([0.5, 0.5, 0.9]))
    assert task_cells(standings).loc["shirker", "t2"] == cell
    assert leaderboard_table(standings).rows[-1][:2] == ["-", "shirker"]
    assert "Not ranked, for missing forecasts: shirker." in cautions(standings)
    assert ("shirker made 66%" in leaderboard_notes(standings)[-1]) == pairwise


def test_a_lead_won_by_passing_over_short_series_is_exposed_and_not_called_real():
    tasks = [task(late=[GAP, 6, 6, 6], early=[40 + n, 4, 4, 4]) for n in range(5)]
    assert ranked(*tasks)[1].loc["early", "rank"] == 1
    standings, board = ranked(*tasks, pairwise=False)
    assert board.loc["late", "relative_wis"] == pytest.approx((10 + 18) / 40)
    assert board.loc["late", "rank"] == 1
    assert board.loc["early", "tied_with_best"]
    said = " ".join(cautions(standings))
    assert "late passed over 5 forecasts" in said
    assert "With short series left out for every model, early leads." in said


def test_a_steady_lead_is_called_real_and_an_unsteady_one_is_not():
    steady, _ = ranked(*(task(mine=error) for error in (5, 6, 5.5, 6.5)))
    assert "too large and steady to be chance" in answer(steady)[2]
    unsteady, board = ranked(*(task(mine=error) for error in (2, 12, 4, 11)))
    assert "could be chance" in answer(unsteady)[2]
    assert board["tied_with_best"].all()


def test_two_tasks_give_no_interval_and_no_claim():
    standings, board = ranked(task(mine=5), task(mine=5))
    assert np.isnan(board.loc["mine", "relative_wis_low"])
    assert "it takes 3 tasks" in answer(standings)[2]


def test_a_task_that_the_reference_gets_exactly_right_is_left_out_and_named():
    standings, board = ranked(task(mine=5), task(flat=0, mine=5))
    assert board.loc["mine", "relative_wis"] == pytest.approx(0.5)
    assert cautions(standings)[0].endswith("no error there: t1.")
    assert answer(ranked(task(flat=0, mine=5))[0])[0].startswith("No model is ranked")


def test_among_equal_models_the_luckiest_is_seldom_said_to_beat_the_baseline():
    rng, names = np.random.default_rng(0), ("flat", *"abcde")
    claims = 0
    for _ in range(60):
        draws = 10 * rng.lognormal(0, 0.3, (5, len(names)))
        standings, _ = ranked(*(task(**dict(zip(names, row, strict=True))) for row in draws))
        claims += "flat" in standings.beaten
    assert claims <= 5

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gmean

from epiarena import LEVELS
from epiarena.evaluation.scores import lead_of, score
from epiarena.evaluation.scoring import pairwise
from epiarena.evaluation.scoring.field import PAIRWISE
from epiarena.evaluation.significance import components, p_values
from epiarena.reports.leaderboard.figures.layout import subject_of
from tests.evaluation.test_ranking import contest, printed

pytestmark = pytest.mark.filterwarnings("error")

ERRORS = {"good": 0.1, "fair": 0.2, "recent-mean": 0.3, "poor": 0.6, "rare": 0.1}
REFERENCE = "recent-mean"
# Three models have just 75% of the forecasts, and one has less.
GAPS = {"good": np.s_[:7], "fair": np.s_[7:14], "poor": np.s_[14:21], "rare": np.s_[20:]}


def with_gaps(gaps=GAPS):
    result = contest(28, ERRORS)
    for name, gap in gaps.items():
        result.entries[name].values[gap] = np.nan
    return result


def losses(result, metric):
    """A row per forecast and a column per model."""
    observed, columns = result.observed("cases")[..., None], {}
    scale = np.log1p if metric == "relative_log_wis" else np.asarray
    for name in result.entries:
        error = scale(observed) - scale(result.quantiles(name, "cases"))
        pinball = 2 * np.maximum(LEVELS * error, (LEVELS - 1) * error)
        columns[name] = (pinball[..., 11] if "mae" in metric else pinball.mean(axis=-1)).ravel()
    axes = [range(size) for size in observed.shape[:3]]
    return pd.DataFrame(
        columns, pd.MultiIndex.from_product(axes, names=["origin", "place", "step"])
    )


def by_hand(table):
    def ratio(model, rival):
        both = table[table[model].notna() & table[rival].notna()]
        return both[model].mean() / both[rival].mean()

    means = pd.Series({model: gmean([ratio(model, rival) for rival in table]) for model in table})
    return means / means[REFERENCE]


def test_a_worked_example():
    found = pairwise.relative_skill(np.array([[4, 4, 8], [2, 2, np.nan], [4, 4, 24]]), 0)
    assert found == pytest.approx([1, (1 / 2 * 1 / 2) ** (1 / 3), 4 ** (1 / 3)])


def test_a_perfect_exploded_or_absent_model_spoils_no_other():
    table = np.array([[2, 4], [1, np.nan], [0, 0], [1, np.inf], [np.nan, np.nan]])
    found = pairwise.relative_skill(table, 0)
    assert 0 < found[1] < 1
    np.testing.assert_array_equal(found[[0, 2, 3, 4]], [1, 0, np.inf, np.nan])


@pytest.mark.parametrize("metric", PAIRWISE)
def test_rank_interval_and_test_are_of_the_pairwise_skill(metric):
    result = with_gaps()
    scores, table = score(result, rank_by=metric), losses(result, metric).drop(columns="rare")

    def skill(rows):
        places = [own for _, own in rows.groupby("place")] if "mae" in metric else [rows]
        return pd.concat(map(by_hand, places), axis=1).apply(gmean, axis=1)

    wanted, board = skill(table), scores.leaderboard.set_index("model")
    assert list(board["rank"].dropna().index) == list(wanted.sort_values().index)
    assert pd.isna(board.at["rare", "rank"])
    board = board.loc[wanted.index]
    np.testing.assert_allclose(board[metric], wanted)
    np.testing.assert_allclose(np.sqrt(board[f"{metric}_low"] * board[f"{metric}_high"]), wanted)
    tests = scores.comparisons
    ratios = wanted[tests["model"]].to_numpy() / wanted[tests["rival"]].to_numpy()
    np.testing.assert_allclose(tests["ratio"], ratios)
    for test in tests[tests["rival"] == REFERENCE].itertuples():
        low, high = board.loc[test.model, [f"{metric}_low", f"{metric}_high"]]
        assert (test.p_value < 0.05) == (not low <= 1 <= high)
    second = scores.by_horizon.query("horizon == 2").set_index("model")[metric]
    np.testing.assert_allclose(second[wanted.index], skill(table.query("step == 1")))


def test_sentences_and_figures_use_the_same_skill():
    result = with_gaps()
    scores, wanted = score(result), by_hand(losses(result, "relative_wis").drop(columns="rare"))
    lead = lead_of(scores, "cases", "good", "fair")
    assert lead.wis == pytest.approx(wanted["good"] / wanted["fair"])
    assert subject_of(result, scores, "cases").overall("poor") == pytest.approx(wanted["poor"])


def test_stand_ins_are_the_losses_if_there_are_no_gaps():
    own = np.random.default_rng(0).lognormal(size=(9, 4, 6))
    np.testing.assert_allclose(pairwise.stand_ins(own, 2), own.sum(axis=2).T)


def test_stand_ins_vary_as_each_origin_moves_the_skill():
    rng = np.random.default_rng(0)
    own = np.where(rng.random((9, 4, 6)) < 0.25, np.nan, rng.lognormal(size=(9, 4, 6)))
    stand_ins = pairwise.stand_ins(own, 0)
    shares = stand_ins / stand_ins.sum(axis=1, keepdims=True)
    for origin, weights in enumerate(1 + 1e-6 * np.eye(9)):
        sides = own * weights[:, None, None], own
        after, before = (np.log(pairwise.relative_skill(s.swapaxes(0, 1), 0)) for s in sides)
        pull = shares[:, origin] - shares[0, origin]
        np.testing.assert_allclose((after - before) / 1e-6, pull, atol=1e-6)


@pytest.mark.parametrize("origins", [8, 28])
def test_gaps_do_not_make_equal_models_differ(origins):
    """Every model but the reference misses a quarter of a wave, in one stretch."""
    rng, found = np.random.default_rng(0), []
    wave = 10 ** np.sin(np.arange(origins) / 4)[:, None, None]
    for _ in range(300):
        own = wave * rng.lognormal(sigma=0.5, size=(origins, 4, 1))
        for model, start in enumerate(rng.integers(origins * 3 // 4, size=3), 1):
            own[start : start + origins // 4, model] = np.nan
        losses = pairwise.stand_ins(own, 0)
        found.append(p_values(components(losses[1] - losses[[0, 2]], 1)) < 0.05)
    assert np.mean(found, axis=0).max() < 0.05


def test_gaps_cost_the_others_no_data_and_are_shown():
    whole = contest(28, ERRORS)
    hardest = np.argsort(whole.observed("cases").sum(axis=(1, 2)))[-7:]
    result = with_gaps({"good": hardest, "rare": np.s_[:]})
    scores = score(result)
    before, board = (s.leaderboard.set_index("model") for s in (score(whole), scores))
    absolute = ["n", "wis", "coverage_95"]
    assert board.loc["fair", absolute].tolist() == before.loc["fair", absolute].tolist()
    theirs = losses(whole, "relative_wis")[REFERENCE]
    skipped = theirs.loc[hardest].sum() / theirs.sum()
    assert skipped > 0.5
    assert board.loc["good", ["rank", "made", "skipped_wis"]].tolist() == pytest.approx(
        [1, 0.75, skipped]
    )
    text = printed(result, scores)
    said = " ".join(text.split())
    assert f"good skipped 25% ({skipped:.0%})" in said
    assert "The best model that made them all is fair." in said
    marked = [line.split()[1] for line in text.splitlines() if "%†" in line]
    assert marked == ["good"]


def test_an_absolute_score_ranks_on_one_set_of_forecasts():
    board = score(with_gaps({"good": np.s_[:7]}), rank_by="wis").leaderboard
    assert set(board["n"]) == {21 * 3 * 2}


def test_copies_of_a_model_with_gaps_tie():
    result = with_gaps()
    result = replace(result, entries=result.entries | {"copy": result.entries["good"]})
    assert score(result).leaderboard["rank"][:2].tolist() == [1, 1]


def test_a_hub_has_its_rank_on_the_log_scale_too():
    result = contest(28, ERRORS)
    result.entries["good"].values[:, 0] *= 3  # in the smallest place
    team = replace(result.entries["fair"], family="hub")
    result = replace(result, entries=result.entries | {"fair": team})
    scores = score(result)
    board = scores.leaderboard.set_index("model")
    assert board["log_rank"].tolist() == board["log_wis"].rank().tolist() != board["rank"].tolist()
    assert "The log rank is by relative log WIS" in printed(result, scores)

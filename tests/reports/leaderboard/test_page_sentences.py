from dataclasses import astuple, replace

import numpy as np
import pytest

from epiarena.evaluation.backtest import Backtest, Entry
from epiarena.evaluation.scores import score
from epiarena.forecasters.forecast import NORMAL_SCORES
from epiarena.reports.forecast.summary import track_record
from epiarena.reports.leaderboard.verdict import verdict
from tests.support import panel_of

pytestmark = pytest.mark.filterwarnings("error")

FAMILIES = {
    "recent-mean": "baseline",
    "naive": "baseline",
    "seir": "compartment",
    "sir": "compartment",
}
RISING, FALLING = 1000 * 1.2 ** np.arange(40), 1000 * 1.2 ** np.arange(40)[::-1]


def contest(errors, origins=30, cases=(RISING, FALLING), noise=1.0):
    """Each model misses by a log-normal error, whose size may vary by location and horizon."""
    truth = panel_of(period=7, cases=cases)
    result = Backtest(truth, truth.dates[4 : 4 + origins], ("cases",), 4, {})
    observed, rng = result.observed("cases")[:, :, None, :, None], np.random.default_rng(0)
    entries = {}
    for name, size in ({"recent-mean": 0.3} | errors).items():
        size = np.atleast_2d(size)[:, None, :, None]
        misses = size * (noise * rng.normal(size=observed.shape) + NORMAL_SCORES)
        entries[name] = Entry(
            FAMILIES.get(name, "neural"), np.nan_to_num(observed) * np.exp(misses)
        )
    return replace(result, entries=entries)


def said(result, **options):
    parts = astuple(verdict(score(result, **options), "cases", "week"))
    return " ".join(sentence for part in parts for sentence in part)


def test_the_answer_is_which_model_how_much_better_and_how_sure():
    result = contest({"seir": 0.03, "sir": 0.4, "lstm": 0.15})
    scores = score(result, rank_by="log_wis")
    wis, log = scores.leaderboard.iloc[0][["relative_wis", "relative_log_wis"]]
    assert verdict(scores, "cases", "week").answer == [
        "Use seir, which ranks first of 4 models by log WIS.",
        f"Against recent-mean, its error is {1 - wis:.0%} lower (relative WIS {wis:.3f}), "
        f"and {1 - log:.0%} lower on the log scale (relative log WIS {log:.3f}).",
        "The lead on the log scale is unlikely to be chance (adjusted p < 0.001).",
    ]
    text = said(result, rank_by="log_wis")
    assert "put every other ranked model behind seir" in text
    assert "best of 2 compartment models (seir) leads the learned model (lstm)" in text
    assert "Between these two, seir leads at every horizon" in text
    assert "could be chance" not in text
    assert "disagree" not in text


@pytest.mark.parametrize(
    ("family", "is_learned"),
    [("foundation", True), ("statistical", True), ("trees", True), ("peer", False)],
)
def test_an_entrant_takes_a_side_by_its_family(family, is_learned):
    """Stored runs have the family "peer", which does not tell a naive rule from a network."""
    result = contest({"seir": 0.15, "rival": 0.03})
    result.entries["rival"] = replace(result.entries["rival"], family=family)
    assert ("The learned model (rival) leads" in said(result)) == is_learned


def test_equally_good_models_are_not_told_apart():
    text = said(contest({"seir": 0.3, "lstm": 0.3}, cases=np.full((2, 40), 100)))
    assert "leave every model tied" in text
    assert "could be chance" in text
    assert "unlikely" not in text


def test_a_lead_in_one_score_alone_is_not_claimed():
    """seir is better in the large place, which decides WIS, and far worse in the small one."""
    result = contest({"seir": [[0.1], [0.9]]}, cases=np.outer([10_000, 100], np.ones(40)))
    scores = score(result)
    assert scores.comparisons["p_adjusted"].max() < 0.01
    text = said(result)
    assert text.startswith("Use seir")
    assert "The two scores disagree, so do not count on a lead." in text
    assert "seir by WIS" in text
    assert "recent-mean by log WIS" in text
    assert "but log WIS says the opposite" in track_record(scores, "seir", "cases")


@pytest.mark.parametrize(
    ("naive", "expected"),
    [
        (0.2, "seir beats the best simple baseline, naive: its WIS is"),
        (0.115, "seir is ahead of the best simple baseline, naive, but that could be chance"),
        (0.05, "No model beats the best simple baseline, which is naive itself."),
        (0.9, "No other simple baseline ranks above recent-mean."),
    ],
)
def test_the_winner_meets_the_best_simple_baseline(naive, expected):
    assert expected in said(contest({"seir": 0.1, "naive": naive}, cases=np.full((2, 40), 100)))


def test_many_ties_are_counted_and_not_listed():
    text = said(contest({f"net{at}": 0.05 for at in range(12)}), rank_by="log_wis")
    assert "and 8 others tied with" in text


def test_a_winning_reference_is_said_to_have_won():
    text = said(contest({"lstm": 0.9}))
    assert text.startswith("Use the reference, recent-mean, which ranks first of 2")
    assert "Against lstm, its error is" in text
    assert "No compartment model is ranked" in text


def test_the_lead_is_followed_over_horizons():
    text = said(contest({"seir": [0.01, 0.01, 0.01, 0.2], "lstm": 0.05}))
    assert "lstm leads at 1 of the 4 horizons (4 weeks ahead), and seir at 3;" in text
    assert "(1–2 weeks ahead)" in said(contest({"seir": [0.01, 0.01, 0.07, 0.07], "lstm": 0.04}))
    text = said(contest({"seir": [0.01, 0.2, 0.01, 0.2], "lstm": 0.05}))
    assert "seir leads at 2 of the 4 horizons (1 and 3 weeks ahead), and lstm at 2;" in text


def test_the_lead_is_followed_over_the_phases_that_occurred():
    text = said(contest({"seir": [[0.01], [0.2]], "lstm": 0.05}))
    assert "the leader is seir in growth, and lstm in decline. No split is tested" in text


def test_the_chosen_metric_decides():
    result = contest({"seir": 0.02, "lstm": 0.1})
    # Perfect medians in absurdly wide intervals.
    wide = contest({"lstm": 1.0}, noise=0).entries["lstm"]
    result = replace(result, entries={**result.entries, "lstm": wide})
    assert said(result).startswith("Use seir,")
    text = said(result, rank_by="r2")
    assert text.startswith("Use lstm, which ranks first of 3 models by R².")
    assert "By these scores it has no lead." in text
    assert "lstm leads at every horizon" in text


def test_a_track_record_says_how_few_origins_it_rests_on():
    result = contest({"seir": 0.1}, origins=3)
    result.entries["seir"].values[2] = np.nan
    record = track_record(score(result), "seir", "cases")
    assert record.startswith("Over 16 past forecasts of cases from 2 origins, seir had")


def test_one_origin_proves_nothing():
    text = said(contest({"seir": 0.01, "lstm": 0.2}, origins=1))
    assert "too few origins to rule out chance" in text
    assert "no model can be told from another" in text
    assert "unlikely" not in text


def test_an_unranked_model_cannot_win():
    result = contest({"seir": 0.1, "lstm": 0.001})
    result.entries["lstm"].values[10:] = np.nan
    text = said(result)
    assert text.startswith("Use seir, which ranks first of 2 ")
    assert "Not ranked, and so not compared: lstm. No learned model is ranked" in text


def test_identical_models_share_first_place():
    text = said(contest({"seir": 0.1, "lstm": 0.1}, noise=0))
    assert text.startswith("Use lstm, which shares first place of 3 models")
    assert "is level with" in text
    assert "leads" not in text


def test_there_may_be_little_to_say():
    assert said(contest({})) == "recent-mean is the only ranked model."
    nothing = contest({"seir": 0.1}, cases=np.full((2, 40), np.nan))
    assert said(nothing) == "No forecast could be scored, so no model is ranked."
    zeros = contest({"seir": 0.1}, cases=np.zeros((2, 40)))
    assert "because MAPE is undefined" in said(zeros, rank_by="mape")

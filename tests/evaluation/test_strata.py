"""Breakdowns of tasks whose scores are known, since each forecast is a point with a set error."""

import numpy as np
import pytest
from scipy import stats

from epiarena import LEVELS
from epiarena.evaluation.across_tasks import rank_tasks
from epiarena.evaluation.backtest import Backtest, Entry
from epiarena.evaluation.strata import duels_table, strata_table
from epiarena.reports.suite.breakdown import Breakdown
from tests.support import panel_of

FAMILIES = {
    "flat": "baseline",
    "sir": "compartment",
    "net": "neural",
    "tree": "trees",
    "big": "foundation",
}
STEADY = np.full(40, 1000.0)


def task(counts=STEADY, at=range(20, 26), period=7, **errors):
    """Each model's error, at every origin or at each. The WIS of a point is its error."""
    truth, at, entries = panel_of(period=period, cases=counts), np.array(at), {}
    for name, error in ({"flat": 10} | errors).items():
        values = (counts[at + 1] + error).reshape(-1, 1, 1, 1, 1).repeat(len(LEVELS), axis=-1)
        entries[name] = Entry(FAMILIES[name], values)
    return Backtest(truth, truth.dates[at], ("cases",), 1, entries)


def broken_down(tasks, routes=(), sources=()):
    results = {f"t{n}": one for n, one in enumerate(tasks)}
    standings = rank_tasks(results, "flat", ["flat"], dict(zip(results, sources, strict=False)))
    return Breakdown.of(standings, results, dict(zip(results, routes, strict=False)))


def scores(breakdown, model):
    table = strata_table(breakdown.strata, breakdown.standings)
    return table[table["model"] == model].set_index("stratum")["relative_wis"].to_dict()


def test_each_forecast_is_grouped_by_what_was_known_at_its_origin():
    # Five cases a week for over a year, and then doubling. Week 69's outcome is already large.
    counts = np.concatenate([np.full(70, 5.0), 1000 * 2.0 ** np.arange(12)])
    at = [*range(20, 25), *range(65, 70), *range(75, 80)]
    outbreak = task(counts, at, sir=np.repeat([2, 4, 9], 5))
    daily = task(period=1, sir=8)
    assert scores(broken_down([outbreak, daily], ["water"]), "sir") == pytest.approx(
        {
            "all": stats.gmean([0.5, 0.8]),
            **{"daily": 0.8, "weekly": 0.5, "water": 0.5},
            **{"counts under 10": 0.3, "counts of 100 or more": stats.gmean([0.9, 0.8])},
            **{"under 1 year": stats.gmean([0.2, 0.8]), "1 to 5 years": 0.65},
            **{"growth": 0.9, "plateau": stats.gmean([0.3, 0.8])},
        }
    )


def test_a_sliver_of_a_task_does_not_stand_for_it():
    found = scores(broken_down([task(np.full(70, 50.0), range(45, 53), sir=5)]), "sir")
    assert "under 1 year" in found
    assert "1 to 5 years" not in found


def routed(water, air, **options):
    tasks = [task(sir=error, net=6, tree=7) for error in (*water, *air)]
    return broken_down(tasks, ["water"] * len(water) + ["air"] * len(air), **options)


def test_a_steady_lead_in_one_group_is_found_and_an_unsteady_one_is_doubted():
    breakdown = routed([3, 3.1, 2.9, 3], [9, 9.1, 8.9, 9])
    said = " ".join(breakdown.sentences())
    assert "by more than chance for the water route (50% less error, 4 tasks)" in said
    assert "beats every compartment model by more than chance for the air route" in said
    assert "The gap could be chance" in said
    water = duels_table(breakdown.duels).set_index("stratum").loc["water"]
    test = stats.ttest_1samp(np.log(np.array([3, 3.1, 2.9, 3]) / 6), 0)
    assert list(water[["ratio_low", "ratio_high"]]) == pytest.approx(
        np.exp(test.confidence_interval())
    )
    for doubted in (routed([1, 7, 2, 8], [9]), routed([3, 3.1, 2.9, 3], [9], sources="aaaab")):
        assert "a lead that could be chance for the water route" in " ".join(doubted.sentences())


def test_a_lead_that_passes_one_test_but_not_the_number_of_groups_is_doubted():
    water = 6 * np.exp([-0.1, -0.3, -0.5, -0.3])
    assert 0.025 < stats.ttest_1samp(np.log(water / 6), 0).pvalue < 0.05
    _, _, duel = routed(water, [9, 9, 9]).duels
    assert (duel.stratum.name, duel.lead.high < 1, duel.clear) == ("water", True, False)


def test_a_foundation_model_that_leads_its_side_is_said_to_have_perhaps_seen_the_data():
    for error, warned in ((4, True), (8, False)):
        said = broken_down([task(sir=5, net=6, big=error)]).sentences()
        assert ("big may have seen these data" in said[-1]) == warned


def test_a_side_that_is_absent_is_named():
    assert broken_down([task(sir=5)]).sentences()[0].startswith("No learned model is ranked")
    assert broken_down([task()]).sentences() == []

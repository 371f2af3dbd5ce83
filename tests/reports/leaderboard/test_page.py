import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from epiarena.evaluation.backtest import FAILURE_COLUMNS, Backtest, Entry
from epiarena.evaluation.scores import score
from epiarena.forecasters.forecast import NORMAL_SCORES
from epiarena.reports.leaderboard import explorer
from epiarena.reports.leaderboard.page import failure_summary, report_html
from epiarena.storage.manifest import new_manifest
from tests.support import panel_of

ODD = "</script><b>Côte d'Ivoire & co</b>"


def contest():
    """`wild` explodes at one origin in the first location, and has no forecast in the second."""
    wave = 100 + 50 * np.sin(np.arange(40) / 4)
    truth = replace(panel_of(period=7, cases=np.outer([1, 0.001, 30], wave)), name=ODD)
    truth = replace(truth, locations=("A", ODD, "C"))
    result = Backtest(truth, truth.dates[8:32:2], ("cases",), 2, {})
    observed = result.observed("cases")[:, :, None, :, None]
    spread = np.exp(0.1 * NORMAL_SCORES)
    entries = {
        "recent-mean": Entry("baseline", observed * spread * 1.3, 9.0),
        "seir": Entry("compartment", observed * spread, 1200.0),
        ODD: Entry("hub", observed * spread * 1.1),
        "wild": Entry("neural", observed * spread * 1.2, 80.0),
    }
    entries["wild"].values[3, 0] *= 1e9
    entries["wild"].values[:, 1] = np.nan
    failures = pd.DataFrame([["wild", ODD, truth.dates[8], ODD, "cases"]], columns=FAILURE_COLUMNS)
    return replace(result, entries=entries, failures=failures)


def html_of(result):
    manifest = new_manifest("run", ODD, {"seed": 0, "data": {}}, result.truth)
    return report_html(manifest.changed(command=ODD, inferred=[ODD]).plain(), result, score(result))


@pytest.fixture
def visit(browse):
    return lambda result: browse(html_of(result), "#chart svg")


def choose(page, model, location):
    page.select_option("#model", model)
    page.select_option("#location", location)
    page.get_by_role("img", name=f"{model}: cases in {location}").wait_for()


def test_the_leaderboard_sorts_by_mouse_and_keyboard_with_nan_last(visit):
    page = visit(contest())
    names = page.locator(".leaderboard tbody th")
    assert names.all_inner_texts() == ["seir", ODD, "recent-mean", "wild"]
    seconds = page.get_by_role("button", name="Seconds")
    seconds.click()
    assert names.all_inner_texts() == ["recent-mean", "wild", "seir", ODD]
    seconds.press("Enter")
    assert names.all_inner_texts() == ["seir", "wild", "recent-mean", ODD]
    assert page.inner_text("[aria-sort=descending]") == "Seconds"


def test_the_figure_draws_the_chosen_forecasts(visit):
    page = visit(contest())
    for model, location, factor in [("seir", "C", 1), (ODD, ODD, 1.1), ("recent-mean", "A", 1.3)]:
        choose(page, model, location)
        assert page.locator("#chart .band").count() == 24
        heights = page.eval_on_selector_all(
            "#chart circle", "dots => dots.map(dot => dot.cy.baseVal.value)"
        )
        zero = page.eval_on_selector("#chart path", "axis => axis.getBBox().y")
        drawn = zero - np.array(heights)
        # Dots mark the observations from date 0, then each forecast's first median.
        np.testing.assert_allclose(drawn[-12:], factor * drawn[9:33:2], rtol=0.004)
        assert page.is_hidden("#remark")
    assert page.locator("h1 b, td b, .headline b, li b, pre b, th b").count() == 0


def test_explosions_and_gaps_are_pointed_out(visit):
    page = visit(contest())
    choose(page, "wild", "A")
    assert page.locator("#chart .value").all_text_contents()[-1] == "300"
    assert "The axis is cut at 300" in page.inner_text("#remark")
    choose(page, "wild", ODD)
    assert page.inner_text("#remark") == "No forecast from 12 of the 12 origins chosen."


def test_the_page_fits_a_phone(visit):
    page = visit(contest())
    page.set_viewport_size({"width": 390, "height": 800})
    page.wait_for_function("document.querySelector('#chart svg').clientWidth < 390")
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_a_run_with_nothing_to_score_has_a_page(visit):
    result = contest()
    page = visit(replace(result, unscored=result.truth.locations))
    assert "No forecast could be scored" in page.inner_text("#answer")


def test_a_contest_with_a_hub_admits_to_hindsight():
    result = contest()
    assert "in hindsight, on revised data" in html_of(result)
    alone = {name: entry for name, entry in result.entries.items() if entry.family != "hub"}
    assert "hindsight" not in html_of(replace(result, entries=alone))


def test_a_failure_is_listed_under_its_places_name():
    result = contest()
    named = replace(result, truth=replace(result.truth, place_names={ODD: "Alaska"}))
    assert '<span class="note">Alaska</span>' in html_of(named)


def test_a_large_run_is_thinned_and_says_so(monkeypatch):
    result = contest()
    scores = score(result)
    whole = explorer.explorer_data(result, scores)
    assert (len(whole["origins"]), whole["thinned"]) == (12, "")
    monkeypatch.setattr(explorer, "MOST_VALUES", 700)
    thin = explorer.explorer_data(result, scores)
    assert thin["origins"] == whole["origins"][2::3]
    assert "one origin in 3" in html_of(result)
    monkeypatch.setattr(explorer, "MOST_VALUES", 250)
    assert "the first 2 of 3 locations" in explorer.explorer_data(result, scores)["thinned"]


def test_a_run_on_every_country_fits_unthinned_even_if_it_is_noise():
    rng, targets = np.random.default_rng(0), ("cases", "deaths")
    truth = replace(
        panel_of(cases=np.ones(500)),
        locations=tuple(map(str, range(195))),
        series={target: rng.poisson(1000, (195, 500)).astype(float) for target in targets},
        population=np.ones(195),
    )
    noise = np.exp(10 * rng.random((28, 195, 2, 28, 23), dtype=np.float32))
    result = Backtest(truth, truth.dates[70:462:14], targets, 28, {})
    result = replace(result, entries={name: Entry("neural", noise) for name in "abcdef"})
    board = pd.DataFrame(
        [(target, name, "neural") for target in targets for name in result.entries],
        columns=["target", "model", "family"],
    )
    data = explorer.explorer_data(result, replace(score(contest()), leaderboard=board))
    assert data["thinned"] == ""
    assert len(json.dumps(data)) < 27e6


def test_failures_are_grouped_by_reason():
    reasons = ["singular"] * 5 + ["slow"] * 3 + ["short"] * 2 + ["odd", "odder"]
    failures = pd.DataFrame({"model": "m", "location": list("ABCDEAAABCDE"), "reason": reasons})
    assert failure_summary(failures) == [
        ["m", "5", "A, B, C and 2 others", "singular"],
        ["m", "3", "A", "slow"],
        ["m", "2", "B and C", "short"],
        ["m", "2", "D and E", "Other reasons"],
    ]

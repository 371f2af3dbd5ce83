"""The answers in words, the order of places, and the page in a browser."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from epiarena.evaluation.backtest import Backtest, Entry
from epiarena.evaluation.scores import score
from epiarena.forecasters.forecast import LEVELS
from epiarena.questions.base import Known
from epiarena.questions.registry import question_for
from epiarena.questions.sheets import Sheet
from epiarena.reports.forecast.answers import Answers, chance_text
from epiarena.reports.forecast.outlook import gallery
from epiarena.reports.forecast.page import forecast_section
from tests.support import panel_of

ODD = "</script><b>Côte d'Ivoire & co</b>"


def result_of(past, paths, *questions, names=None, **options):
    """Weekly to 20 December 2025. `paths` are by location, horizon and path."""
    past, paths = np.atleast_2d(past).astype(float), np.asarray(paths, dtype=float)
    start = pd.Timestamp("2025-12-20") - pd.Timedelta(weeks=past.shape[1] - 1)
    truth = replace(
        panel_of(7, start=start, admissions=past[:1], **options),
        locations=tuple(names or (f"P{at}" for at in range(len(past)))),
        series={"admissions": past},
        population=np.ones(len(past)),
    )
    origins, horizon = truth.dates[-1:], paths.shape[1]
    known = Known(truth, "admissions", horizon)
    sheets = tuple(
        Sheet(
            *(one.question, one.part, "admissions", origins[0], one.form, one.outcomes),
            answers={"m": one.answer(known.past, paths)},
            happened=np.full(len(past), np.nan),
            lines=one.lines,
            note=one.note,
        )
        for text in questions
        for one in question_for(text).pose(known)
    )
    values = np.moveaxis(np.quantile(paths, LEVELS, axis=-1), 0, -1)[None, :, None]
    entry = Entry("custom", values, paths=paths[None, :, None])
    return Backtest(
        truth, origins, ("admissions",), horizon, {"m": entry}, path_origins=origins, sheets=sheets
    )


def flat(levels):
    return np.multiply.outer(levels, np.ones((4, 1)) * np.linspace(0.9, 1.1, 101))


def said(result, place=0):
    return Answers(result, "m", "admissions").of(place)


def order(result):
    return Answers(result, "m", "admissions").order


def three_futures():
    """From 200: 15 paths fall, 55 rise to 300 and 30 pass 400 in the third week."""
    courses = [[150, 120, 100, 90], [220, 250, 280, 300], [250, 350, 450, 420]]
    return np.repeat(courses, [15, 55, 30], axis=0).T[None]


def test_each_question_is_answered_in_words():
    result = result_of([200] * 20, three_futures(), "total", "peak", "above=400", "trend")
    assert said(result) == [
        "Admissions are probably rising (85%).",
        "There is a 30% chance of passing 400 by 17 January. "
        "If so, it is most likely to happen first in the week to 10 January.",
        "The likeliest time for the peak is after 17 January (55%). "
        "Its height is about 300 (95% interval 200 to 450).",
        "The total over the 4 weeks to 17 January should be about 1,050 "
        "(95% interval 460 to 1,470).",
        "Expect about 300 new admissions in the week to 17 January (95% interval 90 to 420), "
        "against 200 in the week to 20 December.",
    ]


def test_a_clear_rise_is_told_apart_from_any_rise():
    paths = np.repeat([[190] * 4, [203] * 4, [300] * 4], [10, 20, 70], axis=0).T[None]
    assert said(result_of([200] * 20, paths, "trend"))[0] == (
        "Admissions are probably rising (70%). "
        "Counting the small rises too, the chance of a rise is 90%."
    )


def test_a_column_is_named_in_words():
    result = result_of([200] * 20, three_futures())
    truth = replace(result.truth, series={"flu_cases": result.truth["admissions"]})
    answers = Answers(replace(result, truth=truth, targets=("flu_cases",)), "m", "flu_cases")
    assert answers.of(0)[0].startswith("Expect about 300 new flu cases in the week")


@pytest.mark.parametrize(("second", "notes"), [(30, 0), (np.nan, 2)])
def test_a_total_whose_paths_do_not_add_up_gets_a_note(second, notes):
    parts = np.random.default_rng(0).poisson([[20], [30]], (2, 40))
    result = result_of([*parts, parts.sum(axis=0)], flat([20, second, 50]))
    found = Answers(replace(result, unscored=("P2",)), "m", "admissions").notes()
    assert len(found) == notes
    assert all(note.startswith("The paths of P2 are not the sums") for note in found[:1])


def test_what_has_happened_already_is_not_called_a_risk():
    text = " ".join(said(result_of([100, 900, 500] + [300] * 9, flat([100]), "above=250", "peak")))
    assert "above 250 already. There is less than a 1% chance of being above it" in text
    assert "The peak has probably passed (over 99%), in the week to 11 October." in text
    assert "Its height is 900." in text


def test_a_record_from_long_ago_does_not_say_that_this_wave_is_over():
    first = said(result_of([900] + [10] * 70, flat([400]), "peak=2024-01-01..2026-12-31"))[0]
    assert first.startswith("The highest value so far was in the week to 17 August 2024, over a")


def test_no_change_is_steady_and_not_falling():
    first = said(result_of([0] * 20, flat([0]), "trend"))[0]
    assert first == "Admissions are very likely steady (over 99%)."


def test_the_channel_and_rt_are_answered():
    text = " ".join(said(result_of([100] * 270, flat([200]), "channel", "rt=7")))
    assert "more than a 99% chance of passing the outbreak threshold" in text
    assert "most likely in the epidemic zone (over 99%)" in text
    assert "Each case now infects about 1.00 others" in text
    assert "By the end of the forecast, each should infect about 1.0" in text


@pytest.mark.parametrize(
    ("chance", "paths", "text"),
    [(0, 0, "under 1%"), (0.996, 1000, "over 99%"), (1, 20, "over 95%"), (0.05, 20, "5%")],
)
def test_paths_never_show_certainty(chance, paths, text):
    assert chance_text(chance, paths) == text


@pytest.mark.parametrize("weeks", [20, 270])
def test_the_unusual_lead_and_not_the_largest_or_the_smallest(weeks):
    past = np.outer([9000, 0, 40, 300], np.ones(weeks))
    assert order(result_of(past, flat([9900, 2, 120, 100]))) == [2, 0, 3, 1]


def test_a_rise_that_comes_every_year_is_not_unusual():
    past = np.full((3, 270), 50.0)
    past[0, (np.arange(270) - 269) % 52 < 8] = 500
    past[2, :-10] = np.nan  # a new place is judged by its recent level
    assert order(result_of(past, flat([500, 150, 400]))) == [2, 1, 0]


def test_a_single_case_over_a_threshold_of_none_does_not_lead():
    past = np.outer([0, 100, 100], np.ones(270))
    assert order(result_of(past, flat([1, 95, 105]), "above=channel")) == [2, 1, 0]


def test_a_place_without_a_forecast_is_named_and_not_ranked():
    answers = Answers(result_of(np.ones((2, 20)), flat([np.nan, 3])), "m", "admissions")
    assert answers.order == [1]
    assert answers.notes() == ["There is no forecast for P0. failures.csv says why."]


def many():
    levels = 10.0 * np.arange(1, 21)
    names = [ODD, *(f"Place {at}" for at in range(1, 20))]
    ahead = levels * np.where(np.arange(20) == 7, 4, 1)
    return result_of(np.outer(levels, np.ones(270)), flat(ahead), "above=300", names=names)


def test_the_table_sorts_finds_and_opens_a_chart_by_keyboard(browse):
    result = many()
    html = forecast_section({"forecast_models": ["m"]}, result, score(result, reference="m"))
    assert "<b>Côte" not in html
    page = browse(f'<meta charset="utf-8">{html}', ".outlook svg")
    names, title = page.locator(".outlook-places tbody th"), page.locator(".outlook h4")
    assert "1 of 20 places is more likely than not to pass 300" in page.inner_text(".headline")
    assert names.first.inner_text() == title.inner_text() == "Place 7"
    drawn = [page.locator(f".outlook .{kind}").count() for kind in ("path", "year", "limit")]
    assert drawn == [8, 5, 1]
    assert page.is_hidden(".static figure")

    page.get_by_role("button", name="Usual").press("Enter")
    assert names.all_inner_texts()[:2] == ["Place 19", "Place 18"]
    names.first.get_by_role("button").press("ArrowDown")
    assert title.inner_text() == "Place 18"
    page.get_by_role("button", name="Show more").click()
    assert names.count() == 20

    page.get_by_role("searchbox").fill("cote")
    page.get_by_role("searchbox").press("Enter")
    assert names.all_inner_texts() == [ODD] == title.all_inner_texts()


def test_a_gallery_has_every_interval_in_view_and_last_weeks_forecast(browse):
    result = many()
    result.entries["m"].values[0, 3, ..., -2:] = 50_000
    earlier = pd.DataFrame({"date": pd.date_range("2025-12-20", periods=4, freq="7D")}).assign(
        model="m", location="Place 3", target="admissions", origin=pd.Timestamp("2025-12-13")
    )
    earlier = earlier.assign(lower_95=30, median=40, upper_95=50)
    html = gallery(result, "m", "admissions", earlier, {"Place 3": "Very wide."})
    page = browse(f'<meta charset="utf-8">{html}', ".outlook svg")
    assert page.locator("figure svg").count() == 20
    assert page.locator("figure").first.inner_text().split()[:4] == ["Place", "3", "Very", "wide."]
    assert page.locator(".earlier").count() == 1
    assert min(page.eval_on_selector_all(".band", "all => all.map(b => b.getBBox().y)")) >= 10


def test_a_peak_on_the_last_date_forecast_may_be_later():
    # Both earlier years fell from the middle of January, so no path is taken to rise after it.
    year = np.roll(20 + 500 * np.exp(-((np.arange(-26, 26) / 5) ** 2)), -23)
    paths = np.repeat([[400, 450, 500, 900]], 100, axis=0).T[None]
    assert (
        "in the week to 17 January or later"
        in said(result_of(np.tile(year, 2).round(), paths, "peak"))[0]
    )

"""Each question against a calculation by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter1d

import epiarena as ea
from epiarena.questions.base import Known
from epiarena.questions.registry import question_for
from epiarena.questions.seasons import usual_seasons
from epiarena.questions.trend import category_of


def panel_of(rows, freq="7D", start="2020-01-04", kinds=None, **more):
    rows = np.atleast_2d(rows)
    dates = pd.date_range(start, periods=rows.shape[1], freq=freq)
    tables = [
        pd.DataFrame({"date": dates, "location": f"p{at}", "cases": own, **more})
        for at, own in enumerate(rows)
    ]
    return ea.Panel.from_frame(pd.concat(tables), kinds=kinds)


def posed(question, panel, horizon):
    known = Known(panel, "cases", horizon)
    return known, question_for(question).pose(known)


def answers(question, panel, paths):
    """`paths` is a list of one place's futures."""
    paths = np.array(paths, dtype=float).T[None]
    known, parts = posed(question, panel, paths.shape[1])
    return [one.answer(known.past, paths)[0] for one in parts]


def test_a_total_has_the_quantiles_of_the_sums():
    (total,) = answers("total", panel_of([1, 2]), [[1, 2], [10, 0], [4, 4]])
    assert total == pytest.approx(np.quantile([3, 10, 8], ea.LEVELS))


def test_a_limit_is_passed_on_any_date_and_not_by_equalling_it():
    chance, first = answers("above=5", panel_of([9, 2]), [[6, 9], [5, 5], [1, 7], [0, 8]])
    assert list(chance) == [0.75]
    assert list(first) == [0.25, 0.5, 0.25]


def test_the_references_of_an_alert():
    _, (above, _) = posed("above=5", panel_of([9, 1, 1, 1, 6]), 2)
    assert above.references["past frequency"].item() == 2 / 4
    assert above.references["as it is now"].item() == 1


@pytest.mark.parametrize(("kind", "chance"), [("level", 1.0), ("known-ahead", 0.0)])
def test_more_beds_count_only_if_they_were_announced(kind, chance):
    panel = panel_of([1] * 5, kinds={"beds": kind}, beds=[5, 5, 5, 50, 50])
    assert answers("above=beds", panel.until(panel.dates[2]), [[10, 10]])[0].item() == chance


def test_a_window_that_is_partly_seen_is_not_scored():
    known, (above, _) = posed("above=5", panel_of([1, 2]), 2)
    assert np.isnan(above.happened(known.past, np.array([[9.0]]), 2)).all()
    assert above.happened(known.past, np.array([[1.0, 2, 9]]), 2).item() == 0


def test_a_trend_falls_in_its_category():
    ends = [600, 850, 1000, 1090, 1110, 1510]
    trend, rising = answers("trend", panel_of([5, 1000]), [[0, 0, 0, end] for end in ends])
    assert trend * 6 == pytest.approx([1, 1, 2, 1, 1])
    assert rising.item() == 0.5


def test_from_one_case_to_two_is_stable():
    assert answers("trend", panel_of([1, 1]), [[2]])[0][2] == 1


def test_weekdays_and_short_months_are_no_trend():
    week = [100, 100, 100, 100, 100, 10, 10]
    assert answers("trend", panel_of(week * 2, "D"), [week[:3]])[0][2] == 1
    assert answers("trend", panel_of([3100, 3100], "MS", "2020-12-01"), [[2800]])[0][2] == 1


def test_a_change_that_equals_a_limit_is_further_from_stable():
    found = category_of(np.array([[-30, -10, -9, 9, 10, 30]]), np.array([[-30, -10, 10, 30]]))
    assert found.tolist() == [[0, 1, 2, 2, 3, 4]]


def test_a_peak_counts_the_dates_seen_within_its_season():
    panel, season = panel_of([99, 3, 8]), "peak=2020-01-11..2020-02-01"
    date, size, passed = answers(season, panel, [[9, 1, 50], [2, 12, 50], [8, 1, 50], [1, 1, 50]])
    assert posed(season, panel, 3)[1][0].outcomes[::3] == ("2020-01-11", "2020-02-01")
    assert list(date) == [0, 0.5, 0.25, 0.25]
    assert size == pytest.approx(np.quantile([9, 12, 8, 8], ea.LEVELS))
    assert passed.item() == 0.5


def test_an_outbreak_that_is_still_rising_peaks_later():
    date, *_ = answers("peak", panel_of([1, 2]), [[4, 8], [4, 3]])
    assert list(date) == [0, 0, 0.5, 0, 0.5]


@pytest.mark.parametrize(
    ("question", "unfinished", "finished"),
    [
        ("peak", [9, 20, 15, 12, 11], [9, 20, 4, 3, 2, 1]),
        ("peak=2020-01-04..2020-02-08", [9, 20, 1], [9, 20, 1, 1, 77]),
    ],
)
def test_a_peak_is_scored_only_when_its_season_is_over(question, unfinished, finished):
    known, (_, size, _) = posed(question, panel_of([1, 2]), 1)
    assert np.isnan(size.happened(known.past, np.array([unfinished], dtype=float), 1)).all()
    assert size.happened(known.past, np.array([finished], dtype=float), 1).item() == 20


def winters(weeks, sign=1):
    return np.rint(100 * np.exp(2 * sign * np.cos(2 * np.pi * np.arange(weeks) / 52.18)))


def test_a_season_begins_at_each_hemispheres_trough():
    panel = panel_of([winters(145), 2 * winters(145), winters(145, -1)])
    first, last = usual_seasons(Known(panel, "cases", 4))
    assert first == pytest.approx([130.5, 130.5, 104.4], abs=2)
    assert list(last - first) == [51] * 3


@pytest.mark.parametrize("course", [np.arange(160) * 10 + 50, np.full(160, 50)])
def test_steady_growth_and_noise_are_no_season(course):
    panel = panel_of(np.random.default_rng(0).poisson(course))
    assert usual_seasons(Known(panel, "cases", 4)) is None


def test_a_dip_in_autumn_is_not_taken_for_the_peak():
    panel = panel_of(winters(140))
    date, size, passed = answers("peak", panel, [[10, 10]] * 50)
    assert (date[-1], passed.item()) == (1, 0)
    assert size[11] == pytest.approx(winters(140).max(), rel=0.15)
    assert "ends before it does" in posed("peak", panel, 2)[1][0].note


@pytest.mark.parametrize(
    ("question", "reason"),
    [
        ("peek", "Did you mean 'peak'"),
        ("above", "Give a limit"),
        ("above=nan", "0 or more"),
        ("above=bed", "not a number or another column"),
        ("total=3", "takes no value"),
        ("total", "do not add up"),
        ("peak=2030-01-01..2030-06-01", "lies in the season"),
    ],
)
def test_a_question_is_refused_with_the_reason(question, reason):
    with pytest.raises(ea.EpiarenaError, match=reason):
        posed(question, panel_of([1, 2], kinds={"cases": "level"}), 1)


def test_many_years_show_a_season_that_any_two_of_them_hide():
    rng, weeks = np.random.default_rng(0), np.arange(20 * 52)
    wander = gaussian_filter1d(rng.normal(0, 5, len(weeks)), 6)
    for size, is_found in ((0.7, True), (0, False)):
        cases = rng.poisson(50 * np.exp(size * np.cos(2 * np.pi * weeks / 52.18) + wander))
        assert (usual_seasons(Known(panel_of(cases), "cases", 4)) is not None) == is_found

"""A second signal beside simulated admissions, whose true level and final counts are known."""

from dataclasses import replace

import numpy as np
import pytest

from epiarena import Task, backtest, model
from epiarena.data.versions import Revisions
from epiarena.forecasters.base import ReportingSteps
from epiarena.forecasters.reporting.nowcast import nowcast
from epiarena.forecasters.reporting.ratio import likeliest_ratio
from epiarena.forecasters.reporting.second_signal import informed_nowcast
from epiarena.forecasters.reporting.signals import Prepared
from epiarena.reports.forecast.adjustments import nowcast_notes
from epiarena.reports.forecast.answers import Answers
from epiarena.reports.forecast.page import _nowcast_table
from tests.support import corrupted_after, panel_of, released_late

TASK, PLACES, LENGTH = Task(["y"], 2), 12, 90


def epidemic(rng, size=200, length=LENGTH):
    turns = np.arange(length) / 26 + rng.uniform(size=(PLACES, 1))
    wander = rng.normal(0, 0.08, (PLACES, length)).cumsum(axis=1)
    return size * np.exp(np.sin(2 * np.pi * turns) + wander)


def noisy(rng, level, scatter):
    return rng.poisson(level * np.exp(rng.normal(0, scatter, level.shape))).astype(float)


def pair(seed=0, scatter=0.2, signal_scatter=0.03, period=7):
    rng = np.random.default_rng(seed)
    level = epidemic(rng)
    y, visits = noisy(rng, level, scatter), noisy(rng, 10 * level, signal_scatter)
    return level, panel_of(period, y=y, visits=visits)


def changed(panel, name, where, value):
    values = panel[name].copy()
    values[where] = value
    return replace(panel, series={**panel.series, name: values})


def used(history):
    found = informed_nowcast(history, "y")
    return found.values if found else history["y"]


def error(values, truth):
    return np.sqrt(np.mean(np.log(np.divide(values, truth)) ** 2))


def test_the_errors_are_those_of_the_normal_distributions_closed_form():
    rng, length = np.random.default_rng(0), 400
    shared, walk = rng.normal(0, [[0.2], [0.05]], (2, length)).cumsum(axis=1)
    logs = np.array([shared + walk, shared]) + rng.normal(0, [[0.2], [0.1]], (2, length))
    ratio = likeliest_ratio(logs[:, None], np.zeros((2, 1, length)), np.ones((1, length)))
    assert np.sqrt(ratio.noise[0, 0]) == pytest.approx(0.2, rel=0.15)

    # The first two variances of a gap give away the drift and the noise that were chosen.
    noise = ratio.variances[0, 1] * (1 - ratio.gains[0, 1])
    drift = ratio.variances[0, 1] - 2 * noise
    assert np.sqrt(drift) == pytest.approx(0.05, abs=0.021)
    steps = np.diff(np.eye(length), axis=0)
    changes = noise * steps @ steps.T + drift * np.eye(length - 1)
    right = ratio.noise[0, 0] * steps.T @ np.linalg.solve(changes, steps @ (logs[0] - logs[1]))
    # The date that a ratio starts from is left as it is.
    np.testing.assert_allclose(ratio.errors[0], [0, *right[1:]], atol=1e-9)


def test_a_noisy_target_without_versions_is_steadied_and_the_bounds_hold_its_level():
    trials = [pair(seed) for seed in range(6)]
    found = [informed_nowcast(panel, "y") for _, panel in trials]
    level = np.array([own[:, -1] for own, _ in trials])
    values = np.array([own.values[:, -1] for own in found])
    assert error(values, level) < 0.55 * error([own["y"][:, -1] for _, own in trials], level)
    reach = 1.96 * np.array([own.date_errors[:, -1] for own in found])
    assert np.mean(np.abs(np.log(values / level)) < reach) > 0.85
    np.testing.assert_array_equal(found[0].values[:, :-3], trials[0][1]["y"][:, :-3])
    assert not found[0].level_errors.any()


def test_the_weights_follow_each_places_noise():
    scatter = np.repeat([0.3, 0.0], PLACES // 2)[:, None]
    _, panel = pair(scatter=scatter, signal_scatter=0.3 - scatter)
    moves = np.abs(np.log(used(panel) / panel["y"]))[:, -3:].mean(axis=1)
    assert moves[6:].mean() < moves[:6].mean() / 3


def test_erratic_first_reports_come_closer_to_the_final_counts():
    rng = np.random.default_rng(0)
    level = epidemic(rng, 2000)
    final, visits = rng.poisson(level), noisy(rng, 10 * level, 0.03)
    panel = released_late(final, [1.0], 7)
    order = [int(place) for place in panel.locations]
    final, visits, states = final[order], visits[order], np.array(list(panel.versions.series["y"]))
    seen = np.where(np.isnan(states), np.nan, visits)
    for at in range(LENGTH):
        states[at, :, at] = np.rint(states[at, :, at] * rng.uniform(0.6, 1.1, PLACES))
    series = {"y": Revisions.of_states(states), "visits": Revisions.of_states(seen)}
    panel = replace(
        panel,
        series={"y": final, "visits": visits},
        versions=replace(panel.versions, series=series),
    )
    histories, truth = [panel.until(date) for date in panel.dates[-8:]], final[:, -8:].T
    alone = error([nowcast(own, "y").values[:, -1] for own in histories], truth)
    assert error([used(own)[:, -1] for own in histories], truth) < 0.5 * alone

    origin = panel.dates[-8]
    np.testing.assert_array_equal(
        used(corrupted_after(panel, origin).until(origin)), used(histories[0])
    )


def test_a_signal_from_another_file_is_first_completed_by_its_own_versions():
    level, panel = pair()
    late = released_late(panel["visits"][:9].astype(int), [0.5], 7)
    visits = late.until(late.dates[-1])
    history = replace(
        panel.select(panel.locations[:9]),
        dates=visits.dates,
        series={"y": panel["y"][:9], "visits": visits["y"]},
        joined={"visits": replace(visits.versions, series={"visits": visits.versions.series["y"]})},
    )
    assert error(used(history)[:, -1], level[:9, -1]) < 0.6 * error(
        panel["y"][:9, -1], level[:9, -1]
    )


def test_nothing_after_the_origin_moves_a_forecast():
    _, panel = pair()
    origins, models = panel.dates[[70]], {"m": model("naive")}
    first, second = (
        backtest(own, models, TASK, origins) for own in (panel, corrupted_after(panel, origins[0]))
    )
    assert "second-signal" in set(first.adjustments["reason"])
    np.testing.assert_array_equal(first.entries["m"].values, second.entries["m"].values)


@pytest.mark.parametrize("report", [np.nan, 0, 9])
def test_a_missing_or_plainly_short_last_report_is_filled_with_doubt(report):
    level, panel = pair(scatter=0.1)
    found = informed_nowcast(changed(panel, "y", (0, -1), report), "y")
    assert found.values[0, -1] == pytest.approx(level[0, -1], rel=0.2)
    assert (found.level_errors > 0).tolist() == [True] + [False] * (PLACES - 1)


def test_a_place_that_stopped_reporting_or_has_no_signal_is_left_as_it_is():
    _, panel = pair()
    panel = changed(changed(panel, "y", np.s_[0, -10:], np.nan), "visits", 1, np.nan)
    panel = changed(panel, "visits", 2, 0)
    np.testing.assert_array_equal(used(panel)[:3], panel["y"][:3])
    assert (used(panel)[3:] != panel["y"][3:]).any()


@pytest.mark.parametrize(("name", "times"), [("visits", 0), ("visits", 20), ("y", 10)])
def test_a_fault_in_the_signal_or_a_leap_in_the_target_is_not_averaged_in(name, times):
    _, panel = pair(scatter=0.1)
    panel = changed(panel, name, (0, -1), panel[name][0, -1] * times)
    assert used(panel)[0, -1] == panel["y"][0, -1]


USELESS = {
    "constant": lambda rng, level, y: np.full(y.shape, 50.0),
    "noise": lambda rng, level, y: noisy(rng, np.full(y.shape, 500), 0.1),
    "another disease": lambda rng, level, y: noisy(rng, epidemic(rng), 0.05),
    "lagging": lambda rng, level, y: noisy(rng, np.roll(level, 3, axis=1), 0.05),
    "leading": lambda rng, level, y: noisy(rng, np.roll(level, -3, axis=1), 0.05),
    "very noisy": lambda rng, level, y: noisy(rng, level, 1.5),
    "its own rate": lambda rng, level, y: y / 7.3,
    "empty": lambda rng, level, y: y * np.nan,
}


@pytest.mark.parametrize("kind", USELESS)
def test_a_useless_signal_costs_under_one_percent(kind):
    errors = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        level = epidemic(rng)
        y = noisy(rng, level, 0.15)
        history = panel_of(7, y=y, other=USELESS[kind](rng, level, y)).between(end="2022-07-30")
        last = len(history) - 1
        errors.append([error(own[:, last] + 1, level[:, last] + 1) for own in (used(history), y)])
    with_it, without = np.mean(errors, axis=0)
    assert with_it < 1.01 * without


def test_the_best_of_several_signals_is_taken_in_any_unit():
    _, panel = pair()
    junk = noisy(np.random.default_rng(1), np.full((PLACES, LENGTH), 500), 0.1)
    more = panel_of(
        7,
        measures={"share": "proportion"},
        junk=junk,
        y=panel["y"],
        share=panel["visits"] / 1e6,
    )
    np.testing.assert_allclose(used(more), used(panel))


def test_a_rate_is_steadied_too():
    level, panel = pair()
    rates = changed(panel, "y", np.s_[:], panel["y"] / 730)
    truth = level[:, -3:] / 730
    assert error(used(rates)[:, -3:], truth) < 0.6 * error(rates["y"][:, -3:], truth)


def test_the_lengths_of_months_are_not_taken_for_noise():
    level, panel = pair(period=30)
    y = np.rint(100 * level * panel.calendar.lengths(panel.dates) / 30)
    months = panel_of(30, measures={"share": "proportion"}, y=y, share=level / 1e5)
    np.testing.assert_allclose(used(months), y, rtol=0.006)


def test_a_holiday_in_the_signal_alone_is_not_passed_on_to_the_target():
    _, panel = pair()
    factors = {"y": 1.0, "visits": np.where(np.arange(LENGTH) == LENGTH - 1, 1.3, 1.0)}
    raised = changed(panel, "visits", np.s_[:], panel["visits"] * factors["visits"])
    assert used(raised)[:, -1].sum() > 1.1 * used(panel)[:, -1].sum()
    np.testing.assert_allclose(informed_nowcast(raised, "y", factors.get).values, used(panel))


@pytest.mark.parametrize("length", [1, 2, 3, 12])
def test_too_little_history_moves_nothing(length):
    _, panel = pair()
    assert informed_nowcast(panel.until(panel.dates[length - 1]), "y") is None


def test_days_covariates_and_reports_as_they_are_do_not_move():
    _, panel = pair()
    assert informed_nowcast(pair(period=1)[1], "y") is None
    assert informed_nowcast(replace(panel, kinds={"visits": "covariate"}), "y") is None
    raw = Prepared(panel, replace(TASK, as_reported=True), ReportingSteps()).panel
    np.testing.assert_array_equal(raw["y"], panel["y"])
    outcomes = Prepared(panel, TASK, ReportingSteps(cleaned=False), informed=False).panel
    np.testing.assert_array_equal(outcomes["y"], panel["y"])


def test_every_change_is_listed_and_told_and_the_signal_reaches_a_model_unmixed():
    panel = changed(pair()[1], "y", (0, -1), np.nan)
    result = backtest(panel, {"m": model("naive")}, TASK, panel.dates[-1:])
    got, rebuilt = Prepared(panel, TASK, ReportingSteps()).panel, panel["y"].copy()
    for row in result.adjustments.query("target == 'y'").itertuples():
        rebuilt[panel.locations.index(row.location), panel.positions(row.date)] = row.used
    np.testing.assert_array_equal(rebuilt, got["y"])
    np.testing.assert_array_equal(got["visits"], panel["visits"])
    assert "the level that the reports and visits point to" in nowcast_notes(result)[0]


def test_a_level_below_the_report_is_not_shown_as_its_nowcast():
    panel = pair()[1]
    result = backtest(panel, {"m": model("naive")}, TASK, panel.dates[-1:])
    rows = result.adjustments.query("target == 'y' and date == origin and used < reported")
    assert set(rows["reason"]) == {"second-signal"}
    place = rows["location"].iloc[0]
    assert _nowcast_table(result, place, "y") is None
    answers = Answers(result, next(iter(result.entries)), "y")
    assert "an estimated level of" in answers.of(result.truth.locations.index(place))[-1]
    assert not any(note.startswith("Nowcast") for note in nowcast_notes(result))

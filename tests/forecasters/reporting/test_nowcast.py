"""Nowcasts of simulated reports whose delays and final counts are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from epiarena import Panel, Task, backtest, inspect, model, rolling_origins
from epiarena.data.versions import Revisions
from epiarena.forecasters.reporting.nowcast import nowcast, obstacle, unsettled
from epiarena.reports.forecast.adjustments import backtest_notes, latest_warnings
from epiarena.storage.backtests import read_backtest, save_backtest
from epiarena.storage.manifest import new_manifest
from tests.support import released_late

DAILY_SHARES = 1 - 0.75 * np.exp(-np.arange(21) / 4)


def counts(length, rows=6, mean=300):
    return np.random.default_rng(0).poisson(mean, (rows, length))


@pytest.mark.parametrize(
    ("period", "shares"), [(1, DAILY_SHARES), (7, [0.4, 0.8, 0.95]), (30, [0.5, 0.9])]
)
def test_the_nowcast_finds_the_final_counts_and_its_bounds_hold_them(period, shares):
    final = counts(130 if period == 1 else 40)
    panel = released_late(final, shares, period)
    origins = panel.dates[-24:-4:2]
    table = backtest(panel, {"naive": model("naive")}, Task(["y"], 1), origins).adjustments
    assert set(table["reason"]) == {"nowcast"}
    truth = final[
        pd.Index(panel.locations).get_indexer(table["location"]), panel.positions(table["date"])
    ]
    last = table["date"] == table["origin"]
    assert (table["reported"] / truth)[last].mean() == pytest.approx(shares[0], abs=0.02)
    assert (table["used"] / truth)[last].mean() == pytest.approx(1, abs=0.02)
    assert 0.9 < np.mean((table["lower_95"] <= truth) & (truth <= table["upper_95"])) < 1


def test_a_slow_location_gets_its_own_delays():
    final = counts(40, mean=3000)
    shares = np.array([[0.6, 0.9]] * 3 + [[0.3, 0.8]] * 3)
    panel = released_late(final, shares, 7)
    found = nowcast(panel.until(panel.dates[-5]), "y").values[:, -1]
    np.testing.assert_allclose(found, final[:, -5], rtol=0.1)


def revised(mean, scatter, seed=0):
    """First reports from 30 places, off by this mean and scatter in logs, and then put right."""
    rng, panel = np.random.default_rng(seed), released_late(counts(30, rows=30), [1.0], 7)
    states = np.array(list(panel.versions.series["y"]))
    for at in range(len(panel)):
        states[at, :, at] = np.rint(states[at, :, at] * np.exp(rng.normal(mean, scatter, 30)))
    versions = replace(panel.versions, series={"y": Revisions.of_states(states)})
    return replace(panel, versions=versions).until(panel.dates[-1])


@pytest.mark.parametrize("short", [0.06, 0.11])
def test_a_steady_shortfall_is_corrected_though_each_revision_is_erratic(short):
    histories = [revised(-short, 0.15, seed) for seed in range(8)]
    found = [nowcast(own, "y") for own in histories]
    last = [own.values if own else past["y"] for own, past in zip(found, histories, strict=True)]
    assert np.mean(last, axis=(0, 1))[-1] == pytest.approx(300, rel=0.02)
    # Its error is larger than itself, and passes for the noise that models allow for.
    assert not any(own.level_errors.any() for own in found if own)


def test_revisions_with_no_direction_are_seldom_corrected():
    assert sum(nowcast(revised(-0.011, 0.15, seed), "y") is not None for seed in range(10)) <= 1


def test_tiny_revisions_and_a_lone_restatement_are_left_alone():
    small = released_late(counts(40), [0.99], 7)
    assert nowcast(small.until(small.dates[-5]), "y") is None

    settled = released_late(counts(40), [1.0], 7)
    states = np.array(list(settled.versions.series["y"]))
    states[-8:] *= 3  # one restatement of the whole history
    series = {"y": Revisions.of_states(states)}
    restated = replace(settled, versions=replace(settled.versions, series=series))
    assert nowcast(restated.until(restated.dates[-2]), "y") is None


def test_delays_count_from_the_newest_release_and_not_from_the_last_date():
    """Releases run on past the last date, which is therefore complete."""
    panel = released_late(counts(40), [0.4, 0.8], 7)
    assert nowcast(panel, "y") is None
    assert nowcast(panel.until(panel.dates[-1]), "y") is not None


@pytest.mark.parametrize("name", ["recent-mean", "arx", "pooled-arx", "seird"])
def test_forecasts_from_late_reports_find_the_level_and_cover(name):
    panel = released_late(counts(130, rows=3), DAILY_SHARES)
    origins, models = panel.dates[[95, 104, 113]], {name: model(name)}
    result = backtest(panel, models, Task(["y"], 7), origins)
    quantiles, observed = result.quantiles(name, "y"), result.observed("y")
    assert quantiles[..., 11].mean() == pytest.approx(300, rel=0.06)
    assert np.mean((quantiles[..., 1] <= observed) & (observed <= quantiles[..., -2])) > 0.88

    raw = backtest(panel, models, Task(["y"], 7, as_reported=True), origins)
    assert raw.quantiles(name, "y")[..., 11].mean() < 230
    assert raw.adjustments.empty


SPACINGS = {
    "weekly": [7],
    "fortnightly": [14],
    "monthly": [30, 31],
    "skipped": [7, 7, 14, 21],
    "irregular": range(3, 20),
}


def published(rng, final, period, gaps, mean_delay):
    """Whole releases at these gaps, up to the last date's. Delays are exponential, in days."""
    dates = pd.date_range("2030-01-05", periods=final.shape[1], freq=f"{period}D")
    waits = np.cumsum([0, *rng.choice(gaps, 200)]) - rng.integers(period)
    releases = (dates[-1] - pd.to_timedelta(waits, "D"))[::-1]
    known, earlier, tables = np.zeros_like(final), 0.0, []
    for release in releases[releases >= dates[0]]:
        ages = (release - dates).days.to_numpy()
        share = 1 - np.exp(-(ages + 4).clip(0) / mean_delay)
        known = known + rng.binomial(final - known, (share - earlier) / (1 - earlier + 1e-12))
        earlier, (row, at) = share, np.nonzero(np.broadcast_to(ages >= 0, final.shape))
        table = {"location": row, "date": dates[at], "as_of": release, "y": known[row, at]}
        tables.append(pd.DataFrame(table))
    return pd.concat(tables)


def wave(rng, length, rows=3):
    shape = np.exp(np.sin(np.linspace(0, 5, length) + rng.uniform(0, 6)))
    return rng.poisson(np.outer(rng.uniform(1000, 3000, rows), shape))


@pytest.mark.parametrize("period", [1, 7])
@pytest.mark.parametrize("spacing", SPACINGS)
def test_any_releases_give_the_truth_or_say_that_they_cannot(period, spacing):
    answered = 0
    for seed in range(5):
        rng = np.random.default_rng(seed)
        final = wave(rng, 420 // period)
        panel = Panel.from_frame(
            published(rng, final, period, SPACINGS[spacing], rng.uniform(4, 45))
        )
        if not obstacle(panel, "y"):
            answered += 1
            found, stride = nowcast(panel, "y").values, 7 // period
            last = found[:, -stride:].sum() / final[:, -stride:].sum()
            assert last == pytest.approx(1, abs=0.12), seed
            assert found[:, -4 * stride :].sum() == pytest.approx(
                final[:, -4 * stride :].sum(), rel=0.05
            ), seed
        settled = slice(len(panel) - unsettled(panel, "y"))
        assert (panel["y"].sum(axis=0) / final.sum(axis=0))[settled].min() > 0.92, seed
    assert answered >= 4


@pytest.mark.parametrize("spacing", SPACINGS)
def test_data_without_revisions_are_left_alone(spacing):
    rng = np.random.default_rng(0)
    rows = published(rng, wave(rng, 50), 7, SPACINGS[spacing], 1e-9)
    panel = Panel.from_frame(rows)
    assert (nowcast(panel, "y"), obstacle(panel, "y"), unsettled(panel, "y")) == (None, None, 0)


def erratic(rng):
    rows = published(rng, wave(rng, 40), 7, [7], 1e-9)
    is_first = (rows["as_of"] - rows["date"]).dt.days < 7
    factors = np.where(rows["date"].dt.isocalendar().week % 2, 0.6, 1.6)
    return rows.assign(y=np.where(is_first, (rows["y"] * factors).round(), rows["y"]))


def few_releases(rng):
    rows = published(rng, wave(rng, 40), 7, [7], 10)
    return rows[rows["as_of"] >= rows["as_of"].unique()[-2]]


@pytest.mark.parametrize(
    ("reason", "make"),
    [
        ("erratic", erratic),
        ("few-releases", few_releases),
        ("long-delays", lambda rng: published(rng, wave(rng, 10), 7, [7], 60)),
    ],
)
def test_the_nowcast_says_when_it_cannot(reason, make):
    panel = Panel.from_frame(make(np.random.default_rng(0)))
    result = backtest(panel, {"naive": model("naive")}, Task(["y"], 1), panel.dates[-1:])
    assert reason in set(result.adjustments["reason"])
    assert any("The nowcast cannot complete y" in line for line in latest_warnings(result))
    assert result.unsettled["y"] >= 1


def test_a_part_week_that_no_earlier_release_had_is_set_aside():
    rng = np.random.default_rng(0)
    rows = published(rng, wave(rng, 30, rows=1), 7, [7], 1e-9)
    date = rows["date"].max() + pd.Timedelta(days=7)
    rows = rows.assign(as_of=rows["date"]).drop_duplicates()
    part = {"location": [0], "date": date, "as_of": date - pd.Timedelta(days=2), "y": 90}
    panel = Panel.from_frame(pd.concat([rows, pd.DataFrame(part)]))
    assert np.isnan(nowcast(panel, "y").values[0]).tolist() == [False] * 30 + [True]
    assert (obstacle(panel, "y")[0], unsettled(panel, "y")) == ("few-releases", 1)


def line_list(per_day, districts, last, report_every=1):
    rng = np.random.default_rng(0)
    days = pd.date_range("2030-01-07", last)
    onset = rng.integers(len(days), size=per_day * len(days))
    report = onset + rng.geometric(1 / 5, len(onset)) - 1
    report += (len(days) - 1 - report) % report_every
    rows = {"case_id": np.arange(len(onset)), "district": rng.choice(districts, len(onset))}
    rows |= {
        name: days[0] + pd.to_timedelta(own, "D")
        for name, own in {"onset_date": onset, "report_date": report}.items()
    }
    return pd.DataFrame(rows)[report < len(days)]


@pytest.mark.parametrize(
    ("by", "last", "days", "every"),
    [
        ("week", "2030-06-04", 7, 1),
        ("week", "2030-06-07", 7, 1),
        ("week", "2030-06-07", 7, 14),
        ("month", "2030-10-12", 31, 1),
    ],
)
def test_a_line_list_that_ends_within_a_week_or_month(by, last, days, every):
    panel = inspect(line_list(60, ["A"], last, every), count_by=by).panel
    assert panel["cases"][0, -1] < 0.5 * 60 * days
    assert nowcast(panel, "cases").values[0, -1] == pytest.approx(60 * days, rel=0.15)


@pytest.mark.parametrize("last", ["2030-06-04", "2030-06-07"])
def test_a_part_week_needs_no_report_dates(last):
    rows = line_list(60, ["A"], "2030-09-01").drop(columns="report_date")
    panel = inspect(rows[rows["onset_date"] <= last], count_by="week").panel
    assert nowcast(panel, "cases").values[0, -1] == pytest.approx(420, rel=0.1)
    assert unsettled(panel, "cases") == 1
    assert nowcast(panel.until(panel.dates[-2]), "cases") is None
    rare = inspect(rows[rows["onset_date"] <= last][::100], count_by="week").panel
    assert rare.versions is None


def test_a_line_list_by_month_is_completed_at_the_end_of_any_month():
    panel = inspect(line_list(60, ["A"], "2031-05-12"), count_by="month").panel
    for month in panel.dates[-5:-1]:
        found = nowcast(panel.until(month), "cases").values[0, -1]
        assert found == pytest.approx(60 * month.days_in_month, rel=0.07)


def test_a_surge_in_the_first_reports_is_not_smoothed_away():
    final = counts(40, rows=1, mean=400)
    final[0, -1] = 2000
    panel = released_late(final, [0.1, 0.7], 7)
    assert nowcast(panel.until(panel.dates[-1]), "y").values[0, -1] > 1500


def test_small_counts_in_many_places_are_completed_too():
    panel = inspect(line_list(60, [f"D{n}" for n in range(100)], "2030-04-30")).panel
    assert panel["cases"][:, -7:].sum() < 0.7 * 420
    assert nowcast(panel, "cases").values[:, -7:].sum() == pytest.approx(420, rel=0.15)


def test_incomplete_values_are_not_scored_in_the_run_or_its_folder(tmp_path):
    final = counts(40, rows=1, mean=3000)
    late = released_late(final, [0.4, 0.7, 0.9], 7)
    panel = late.until(late.dates[-1])
    assert rolling_origins(panel, 2, count=1)[0] == panel.dates[34]
    result = backtest(panel, {"naive": model("naive")}, Task(["y"], 2), panel.dates[30:])
    manifest = new_manifest("run", "late", {"seed": 0, "data": {}}, panel)
    opened = read_backtest(tmp_path, save_backtest(tmp_path, manifest, result))
    for one in (result, opened):
        observed = one.observed("y")
        assert set(observed[~np.isnan(observed)]) == set(final[0, 31:37])
        assert "the last 3 weeks of y" in backtest_notes(one)[-1]

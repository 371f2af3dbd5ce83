"""Nowcasts of simulated reports whose delays and final counts are known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from epiarena import Task, backtest, model
from epiarena.data.versions import Revisions
from epiarena.forecasters.reporting.nowcast import nowcast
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


def test_small_or_erratic_revisions_are_left_alone():
    small = released_late(counts(40), [0.98], 7)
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

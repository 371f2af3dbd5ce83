"""Every family takes a long stretch without reports as unknown."""

import numpy as np
import pytest

from epiarena import Task, model
from epiarena.ml.pooled.features import features
from tests.support import panel_of


@pytest.mark.parametrize(
    "name",
    [
        *("climatology", "seird", "arx", "sarimax", "endemic-epidemic"),
        *("pooled-arx", "forest", "pretrained"),
    ],
)
def test_a_disease_that_is_reported_only_in_its_season(name):
    weeks = np.arange(6 * 52 + 11) * 7 % 365.25 / 7
    means = 8 + 600 * np.exp(-(((weeks - 13) / 5.5) ** 2))
    counts = np.where(weeks < 26, np.random.default_rng(0).poisson(means), np.nan)
    forecast = model(name).fit(panel_of(7, 1e8, y=counts[:-6]), Task(["y"], 6)).predict()
    assert forecast.median[0, 0, -1] == pytest.approx(means[-1], rel=0.35)


@pytest.mark.parametrize("name", ["damped-trend", "arima", "arx", "forest"])
def test_a_change_over_a_long_gap_is_not_the_latest_growth(name):
    rng = np.random.default_rng(0)
    earlier = rng.poisson(200 * np.exp(np.sin(np.arange(60) / 4)))
    counts = [*earlier, *[np.nan] * 8, 4 * earlier[-1]]
    history = panel_of(7, y=counts, kinds={"y": "level"})
    forecast = model(name).fit(history, Task(["y"], 2)).predict()
    assert forecast.median[0, 0, -1] == pytest.approx(counts[-1], rel=0.2)
    assert not features(history, "y").growth[0, -1].any()

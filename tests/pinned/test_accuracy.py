"""The ensemble's scores on two tasks of the `diseases` suite, at some of their origins.

A score that falls fails too, until a commit says why: a look past the origin would lower it.
"""

import pytest

import epiarena as ea
from epiarena.entrants.flat import Flat

# Another processor rounds differently. Alone, `seird` or `pooled-arx` is further off.
TOLERANCE = 0.02
SCORES = ["relative_wis", "relative_log_wis", "coverage_95"]


# One is daily and reported late, and the other weekly and seasonal.
@pytest.mark.parametrize(
    ("dataset", "target", "horizon", "origins", "step", "expected"),
    [
        ("covid-germany-delays", "admissions", 14, 10, 30, [0.332, 0.338, 0.956]),
        ("measles-england", "cases", 8, 5, 85, [0.597, 0.622, 0.966]),
    ],
    ids=["covid-germany-delays", "measles-england"],
)
@pytest.mark.usefixtures("real_data")
def test_the_ensemble_scores_as_it_did(dataset, target, horizon, origins, step, expected):
    panel, models = ea.load_dataset(dataset), {"flat": Flat(), "ensemble": ea.model("ensemble")}
    dates = ea.rolling_origins(panel, horizon, count=origins, step=step)
    result = ea.backtest(panel, models, ea.Task([target], horizon), dates)

    board = ea.score(result, reference="flat").leaderboard.set_index("model")
    assert board.at["ensemble", "n"] == origins * len(panel.locations) * horizon
    assert board.loc["ensemble", SCORES].tolist() == pytest.approx(expected, abs=TOLERANCE)

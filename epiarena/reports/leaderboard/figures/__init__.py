"""The static figures of a backtest. Importing this package loads matplotlib."""

from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scores import Scores
from epiarena.reports.common.drawing import Drawn, styled
from epiarena.reports.leaderboard.figures.charts import (
    accuracy_against_time,
    calibration,
    error_by_horizon,
    skill_over_time,
    successive_forecasts,
)
from epiarena.reports.leaderboard.figures.layout import subject_of
from epiarena.reports.leaderboard.figures.locations import models_by_locations
from epiarena.reports.leaderboard.figures.reliability import reliability
from epiarena.reports.leaderboard.figures.taylor import taylor_diagram

FIGURES = (
    error_by_horizon,
    skill_over_time,
    models_by_locations,
    taylor_diagram,
    calibration,
    accuracy_against_time,
    successive_forecasts,
)


def backtest_figures(result: Backtest, scores: Scores) -> dict[str, list[Drawn]]:
    """For each target, the figures that have something to show."""
    figures: dict[str, list[Drawn]] = {target: [] for target in result.targets}
    with styled():
        for target in result.targets:
            if subject := subject_of(result, scores, target):
                figures[target] = [figure for draw in FIGURES if (figure := draw(subject))]
            if figure := reliability(result, scores.reference, target):
                figures[target].append(figure)
    return figures

"""The public names. Anything not listed here may change between releases."""

from epiarena.data.datasets import load_dataset
from epiarena.data.panel import Panel
from epiarena.entrants.named import model
from epiarena.errors import CannotForecast, EpiarenaError
from epiarena.evaluation.backtest import backtest
from epiarena.evaluation.origins import rolling_origins
from epiarena.evaluation.scores import score
from epiarena.experiments.asked import ask
from epiarena.experiments.compare import compare, inspect
from epiarena.experiments.forecast import forecast
from epiarena.experiments.results import open_run
from epiarena.experiments.run import hub, run
from epiarena.experiments.study.fit import fit
from epiarena.experiments.suite import suite
from epiarena.forecasters.adapters.local import LocalForecaster
from epiarena.forecasters.adapters.points import SeriesForecaster
from epiarena.forecasters.base import Fitted, Forecaster, Needs, Task
from epiarena.forecasters.forecast import LEVELS, Forecast
from epiarena.mechanistic.forecaster import SEIR, SEIRD, SIR

__all__ = [
    "LEVELS",
    "SEIR",
    "SEIRD",
    "SIR",
    "CannotForecast",
    "EpiarenaError",
    "Fitted",
    "Forecast",
    "Forecaster",
    "LocalForecaster",
    "Needs",
    "Panel",
    "SeriesForecaster",
    "Task",
    "ask",
    "backtest",
    "compare",
    "fit",
    "forecast",
    "hub",
    "inspect",
    "load_dataset",
    "model",
    "open_run",
    "rolling_origins",
    "run",
    "score",
    "suite",
]

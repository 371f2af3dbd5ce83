"""The public names. Anything not listed here may change between releases."""

from epiarena.data.datasets import load_dataset
from epiarena.data.panel import Panel
from epiarena.entrants.named import model
from epiarena.errors import CannotForecast, EpiarenaError
from epiarena.evaluation.backtest import backtest
from epiarena.evaluation.origins import rolling_origins
from epiarena.evaluation.scores import score
from epiarena.experiments.file_runs import compare, forecast, inspect
from epiarena.experiments.runner import run
from epiarena.experiments.runs import open_run
from epiarena.experiments.studies.runner import fit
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
    "backtest",
    "compare",
    "fit",
    "forecast",
    "inspect",
    "load_dataset",
    "model",
    "open_run",
    "rolling_origins",
    "run",
    "score",
]

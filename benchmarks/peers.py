"""ARIMA and the LSTM on the deaths of `countries`, against Darts and statsforecast.

Every side enters by name, so all get the same reporting layer and inputs, and give 23 quantiles.
"""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import epiarena as ea
from benchmarks.timing import Rows, against, race
from epiarena.experiments.config import load_experiment
from epiarena.experiments.contest import contest_for
from epiarena.experiments.panels import load_panel
from epiarena.forecasters.forecast import LEVELS, MEDIAN

EXPERIMENT = load_experiment("countries").changed(models=["recent-mean"])
PANEL = load_panel(EXPERIMENT.data, Path())[0]
ORIGINS = contest_for(EXPERIMENT, PANEL, Path()).origins
TASK = ea.Task(["deaths"], 28, device="cpu")


def _errors(model: ea.Forecaster, origins: pd.DatetimeIndex) -> np.ndarray:
    """By origin, location, horizon and level."""
    result = ea.backtest(PANEL, {"": model}, TASK, origins)
    return result.observed("deaths")[..., None] - result.quantiles("", "deaths")


def _scores(errors: np.ndarray) -> np.ndarray:
    """MAE and half the WIS, by location."""
    pinball = np.maximum(errors * LEVELS, errors * (LEVELS - 1)).mean(axis=-1)
    return np.nanmean([np.abs(errors[..., MEDIAN]), pinball], axis=(1, 3))


def _compared(
    work: str, ours: ea.Forecaster, peers: dict[str, ea.Forecaster], repeats: int
) -> Rows:
    """Each side is run once beforehand, so that imports are not timed."""
    sides = [ours, *peers.values()]
    for side in sides:
        _errors(side, ORIGINS[:1])
    seconds, errors = race([partial(_errors, side, ORIGINS) for side in sides], repeats)
    reference = _errors(ea.model("recent-mean"), ORIGINS)
    for at, peer in enumerate(peers, 1):
        # Both are scored where both gave a forecast.
        shared = 0 * (errors[0] + errors[at])
        ratios = [_scores(errors[side] + shared) / _scores(reference + shared) for side in (0, at)]
        (mae, wis), (peer_mae, peer_wis) = np.exp(np.log(ratios).mean(axis=-1))
        accuracy = (
            f"relative MAE {mae:.2f} against {peer_mae:.2f}, WIS {wis:.2f} against {peer_wis:.2f}"
        )
        if missing := int(np.isnan(shared).all(axis=(2, 3)).sum()):
            accuracy += f"; {missing} fits left out"
        yield against(work, peer, seconds[0], seconds[at], accuracy)


def arima(repeats: int) -> Rows:
    peers = {
        "Darts": ea.model("darts:ARIMA", p=2, d=1, q=2),
        "statsforecast": ea.model("statsforecast:ARIMA", order=(2, 1, 2)),
    }
    ours = ea.model("arima", order=(2, 1, 2))
    yield from _compared("ARIMA(2,1,2), 168 fits", ours, peers, repeats)


def lstm(repeats: int) -> Rows:
    """Darts has no early stopping here, so it also gets the best of 35, 75 and 200 updates."""
    peers = {
        "Darts `RNNModel`": ea.model("darts:RNNModel"),
        "the same, 35 updates": ea.model("darts:RNNModel", pl_trainer_kwargs={"max_steps": 35}),
    }
    yield from _compared("LSTM, 28 origins", ea.model("lstm"), peers, repeats)

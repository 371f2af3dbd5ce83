"""The yardstick of every suite."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.adapters.local import LocalForecaster
from epiarena.forecasters.base import Task
from epiarena.forecasters.forecast import LEVELS
from epiarena.forecasters.transforms import carry_forward, trailing_mean

REFERENCE = "flat"
BASELINES = (REFERENCE, "naive", "recent-mean", "weekday-mean", "damped-trend", "climatology")
REMEMBERED_DATES = 104


@dataclass(frozen=True)
class Flat(LocalForecaster):
    """The last value, or the last 7 days' mean, with its own past errors taken with both signs.

    It follows the forecast hubs' baseline, and stays outside the reporting layer, so that a suite's
    scores keep their meaning when the layer or the other baselines improve.
    """

    family: ClassVar[str] = "baseline"
    reporting: ClassVar[bool] = False

    def project(self, history: Panel, task: Task, estimate: None) -> Mapping[str, Array]:
        (target,) = task.targets
        values = history.counts(target)[0]
        level = carry_forward(trailing_mean(values, history.calendar.stride))
        spread = np.zeros((task.horizon, len(LEVELS)))
        for step in range(1, task.horizon + 1):
            errors = (values[step:] - level[:-step])[-REMEMBERED_DATES:]
            if len(errors := errors[~np.isnan(errors)]):
                spread[step - 1] = np.quantile(np.concatenate([errors, -errors]), LEVELS)
        return {target: level[-1] + spread}

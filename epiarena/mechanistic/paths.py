"""Sample paths for a model that sees one location at a time, from its own past errors."""

from collections.abc import Sequence

import numpy as np

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.base import Task
from epiarena.forecasters.forecast import STANDARD_LEVELS, Forecast
from epiarena.forecasters.paths import from_quantiles


def drawn_like(errors: Array, history: Panel, shape: tuple[int, ...]) -> Array:
    """Normal draws with the mean products of `errors`, whose rows run up to the history's end.

    Each draw is a sum of the rows with random weights. A date has the same weights for every
    location and target, so series that erred together do so again. That is why the seed is the
    history's length, and not the task's, which differs by location. The result is by column, then
    `shape`.
    """
    rng = np.random.default_rng(len(history))
    scaled = np.nan_to_num(errors) / np.sqrt(np.maximum(np.sum(~np.isnan(errors), axis=0), 1))
    drawn = np.zeros((*errors.shape[1:], *shape))
    for row in scaled[::-1]:
        drawn += np.multiply.outer(row, rng.standard_normal(shape))
    return drawn


def with_paths(
    history: Panel, task: Task, quantiles: Sequence[Array], errors: Sequence[Array]
) -> Forecast:
    """One location's forecast, from each target's quantiles and its drawn errors by horizon.

    A path is as high among the quantiles as its error is among the errors.
    """
    values, rng = np.array([quantiles]), np.random.default_rng([task.seed, 1])
    paths = from_quantiles(values, STANDARD_LEVELS, np.array([errors]), rng)
    return Forecast.after(history, task.targets, values, paths=paths)

"""Pairwise relative skill, which compares models that did not all make the same forecasts.

It is that of scoringutils and the CDC's hubs. For each pair of models, take the ratio of their
mean losses on the forecasts that both made. A model's skill is the geometric mean of its ratios to
every opponent, itself included, over the same mean for the reference.
"""

import numpy as np

from epiarena.data.types import Array
from epiarena.evaluation.scoring import metrics

LEAST_SHARE = 0.75
"""Of the reference's forecasts, which a model must have made to be ranked."""


def relative_skill(losses: Array, reference: int, opponents: Array | None = None) -> Array:
    """Each model's skill. `losses` are by model and then any axes, and NaN where none was made.

    `opponents` is a mask of the models that others are measured against, by default all.
    """
    return skill_of(pair_totals(losses.reshape(len(losses), -1)), reference, opponents)


def pair_totals(losses: Array) -> Array:
    """By model and rival, the model's total loss on the forecasts that both made.

    The last two axes of `losses` are model and forecast. Any before them are kept.
    """
    made = (~np.isnan(losses)).astype(float).swapaxes(-1, -2)
    totals = np.where(np.isfinite(losses), losses, 0) @ made
    # In the product, an infinite loss times a gap would be NaN.
    return np.where(np.isinf(losses) @ made > 0, np.inf, totals)


def skill_of(totals: Array, reference: int, opponents: Array | None = None) -> Array:
    """The skill by model, from `pair_totals`.

    A pair is passed over if it has no forecast in common, or if either has a total of zero or
    infinity. A model that is so left with no opponent has its plain ratio to the reference.
    """
    ratios = metrics.ratio(totals, totals.swapaxes(-1, -2))
    counted = np.isfinite(ratios) & (ratios > 0) & (True if opponents is None else opponents)
    means = metrics.mean(np.log(np.where(counted, ratios, np.nan)))
    skill, plain = np.exp(means - means[..., [reference]]), ratios[..., reference]
    return np.where(np.isfinite(plain) & (plain > 0) & ~np.isnan(skill), skill, plain)

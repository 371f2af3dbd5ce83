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
    # Unlike `@`, einsum rounds every row alike, so that copies of a model tie.
    totals = np.einsum("...mf,...fr->...mr", np.where(np.isfinite(losses), losses, 0), made)
    if not np.isinf(losses).any():
        return totals
    # In the product, an infinite loss times a gap would be NaN.
    return np.where(np.isinf(losses) @ made > 0, np.inf, totals)


def skill_of(totals: Array, reference: int, opponents: Array | None = None) -> Array:
    """The skill by model, from `pair_totals`.

    A pair is passed over if it has no forecast in common, or if either has a total of zero or
    infinity. A model that is so left with no opponent has its plain ratio to the reference.
    """
    ratios = metrics.ratio(totals, totals.swapaxes(-1, -2))
    counted = _usable(ratios) & (True if opponents is None else opponents)
    means = metrics.mean(np.log(np.where(counted, ratios, np.nan)))
    skill, plain = np.exp(means - means[..., [reference]]), ratios[..., reference]
    return np.where(_usable(plain) & ~np.isnan(skill), skill, plain)


def stand_ins(losses: Array, reference: int) -> Array:
    """Losses by model and origin that have no gaps, for the paired tests and the intervals.

    `losses` are by origin, model and forecast. A model's stand-ins add up to its skill times the
    reference's total, so tests of them are tests of the skill. They vary by origin as that origin
    pulls on the skill (the delta method). Without gaps they are the models' own totals.
    """
    totals = pair_totals(losses)
    overall = totals.sum(axis=0)
    skill, counted = skill_of(overall, reference), _usable(metrics.ratio(overall, overall.T))
    shares = np.nan_to_num(metrics.ratio(totals, overall))
    pulls = metrics.mean(np.where(counted, shares - shares.swapaxes(1, 2), np.nan))
    usual = metrics.mean(np.where(counted.diagonal(), shares.diagonal(axis1=1, axis2=2), np.nan))
    with np.errstate(invalid="ignore"):
        scaled = skill * overall[reference, reference] * (usual[:, None] + pulls)
    return np.where(_usable(skill), scaled, np.where(np.isinf(skill), np.inf, 0.0)).T


def _usable(ratios: Array) -> Array:
    return np.isfinite(ratios) & (ratios > 0)

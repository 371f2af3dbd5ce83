"""The ranked models of one target, where they did not all make the same forecasts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epiarena.data.types import Array
from epiarena.evaluation.scoring import metrics, pairwise
from epiarena.evaluation.scoring.cells import HORIZON, LOCATION, Cells
from epiarena.evaluation.scoring.registry import LOSSES, METRICS, RELATIVE

PAIRWISE = tuple(name for name in RELATIVE if METRICS[name].form != "paths")
"""The scores that are taken pair by pair."""


@dataclass(frozen=True, eq=False)
class Field:
    cells: Mapping[str, Cells]
    reference: str

    @cached_property
    def contested(self) -> Array:
        """The forecasts that at least two of the models made."""
        return np.sum([own.made("quantiles") for own in self.cells.values()], axis=0) > 1

    def skill(self, metric: str, keep: Array | bool = True) -> dict[str, float]:
        """By model, on the forecasts that `keep` selects by origin, location and horizon."""
        losses = self._losses(metric, keep)
        totals = pairwise.pair_totals(
            losses.swapaxes(1, 2).reshape(len(losses), len(self.cells), -1)
        )
        skills = metrics.geometric_mean(pairwise.skill_of(totals, self._position).T)
        return dict(zip(self.cells, skills.tolist(), strict=True))

    @cached_property
    def stand_ins(self) -> dict[str, dict[str, Array]]:
        """By metric and model, the losses that the tests take, by origin and group of locations."""
        origins = self.contested.any(axis=(LOCATION, HORIZON))
        found = {}
        for metric in PAIRWISE:
            groups = self._losses(metric, True)[:, origins]
            own = np.stack([pairwise.stand_ins(group, self._position) for group in groups], axis=-1)
            found[metric] = dict(zip(self.cells, own, strict=True))
        return found

    @property
    def _position(self) -> int:
        return list(self.cells).index(self.reference)

    def _losses(self, metric: str, keep: Array | bool) -> Array:
        """By group, origin, model and forecast. A group is one location, or all if they pool."""
        loss, kept = LOSSES[metric], self.contested & keep
        losses = np.array(
            [
                np.where(kept & own.made("quantiles"), own.each(loss.quantity), np.nan)
                for own in self.cells.values()
            ]
        )
        if loss.over_locations == "geometric":
            return losses.transpose(2, 1, 0, 3)
        return losses.reshape(*losses.shape[:2], -1).swapaxes(0, 1)[None]


def with_enough_forecasts(cells: Mapping[str, Cells], reference: str) -> dict[str, Cells]:
    """The models that made enough of the reference's forecasts to be ranked."""
    due = cells[reference].made("quantiles")
    least = max(1, pairwise.LEAST_SHARE * due.sum())
    return {
        name: own for name, own in cells.items() if (due & own.made("quantiles")).sum() >= least
    }


def field_of(cells: Mapping[str, Cells], reference: str) -> Field | None:
    """None if those models all made the same forecasts, when the skill is a plain ratio."""
    ranked, due = with_enough_forecasts(cells, reference), cells[reference].made("quantiles")
    if all(np.array_equal(own.made("quantiles"), due) for own in ranked.values()):
        return None
    return Field(ranked, reference)

"""Any scikit-learn regressor as a model trained across locations."""

from dataclasses import dataclass
from typing import Any, ClassVar

from sklearn.base import clone

from epiarena.ml.pooled.forecasters import PooledRegression
from epiarena.ml.pooled.learning import View


@dataclass(frozen=True)
class Regressor(PooledRegression):
    estimator: Any

    # One set of inputs, since the regressor may be slow.
    views: ClassVar[tuple[View, ...]] = (View(("state", "level", "season")),)

    def regressor(self, seed: int) -> Any:
        fresh = clone(self.estimator)
        unseeded = [
            k for k, v in fresh.get_params().items() if k.endswith("random_state") and v is None
        ]
        return fresh.set_params(**dict.fromkeys(unseeded, seed))

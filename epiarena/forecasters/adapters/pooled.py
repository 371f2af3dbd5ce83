"""The adapter for a model that learns from all locations at once, one target at a time."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from epiarena.data.calendar import DAILY
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import CannotForecast
from epiarena.forecasters.adapters.gathered import Piece, gathered, pieces_of
from epiarena.forecasters.base import (
    Fitted,
    Forecaster,
    Needs,
    Task,
    history_to_predict_from,
    refusals,
    require_any,
)
from epiarena.forecasters.forecast import Forecast


class PooledForecaster(Forecaster):
    """Both methods get a task with a single target, and a seed for that target and origin."""

    @abstractmethod
    def learn(self, history: Panel, task: Task) -> Any:
        """Whatever `project` needs. If it has a mapping `parameters`, that is recorded."""

    @abstractmethod
    def project(self, history: Panel, task: Task, learned: Any) -> Array | Forecast:
        """Quantiles by location, horizon and level, or a Forecast with its own levels or paths.

        `history` may be newer than the fit.
        """

    def needs(self, history: Panel, task: Task) -> Needs:
        return Needs(history=28 if history.calendar == DAILY else 8)

    def fit(self, history: Panel, task: Task) -> Fitted:
        refused = refusals(self, history, task)
        require_any(refused, history, task)
        learned = {}
        failures: dict[tuple[str, str], str] = {}
        for target in task.targets:
            try:
                learned[target] = self.learn(history, _narrow(self, history, task, target))
            except CannotForecast as reason:
                failures |= {(location, target): str(reason) for location in history.locations}
        require_any(failures | refused, history, task)
        return _PooledFit(self, history, task, learned, failures)


def _narrow(model: Forecaster, history: Panel, task: Task, target: str) -> Task:
    seeded = task.seeded(type(model).__name__, target, len(history))
    return replace(seeded, targets=[target])


@dataclass(frozen=True, eq=False)
class _PooledFit(Fitted):
    model: PooledForecaster
    history: Panel
    task: Task
    learned: Mapping[str, Any]
    failures: Mapping[tuple[str, str], str]

    def predict(self, history: Panel | None = None) -> Forecast:
        history, task = history_to_predict_from(self.history, history), self.task
        pieces, failures = list[Piece](), dict(self.failures)
        for target, learned in self.learned.items():
            own = _narrow(self.model, history, task, target)
            projected = self.model.project(history, own, learned)
            if isinstance(projected, Forecast):
                pieces += pieces_of(projected, slice(None), task)
                failures |= projected.failures
            else:
                pieces.append(Piece(slice(None), task.targets.index(target), projected))
        return gathered(pieces, history, task, failures | refusals(self.model, history, task))

    @property
    def parameters(self) -> Mapping[str, Mapping[str, float]]:
        found = {
            f"{target}.{name}": float(value)
            for target, learned in self.learned.items()
            for name, value in getattr(learned, "parameters", {}).items()
        }
        return {"": found} if found else {}

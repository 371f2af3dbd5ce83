"""The adapter from a model of one location to a model of a panel.

It owns the loop, the seeds and the failures, so that no model repeats them.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import describe
from epiarena.forecasters.adapters.gathered import Piece, gathered, pieces_of
from epiarena.forecasters.base import (
    Fitted,
    Forecaster,
    Task,
    history_to_predict_from,
    refusals,
    require_any,
)
from epiarena.forecasters.forecast import Forecast
from epiarena.forecasters.returned import checked_forecast, checked_parameters, checked_quantiles

PlaceTargets = tuple[str, tuple[str, ...]]


class LocalForecaster(Forecaster):
    """A model that treats each location on its own.

    Both methods get a panel of one location, and a task with a seed for that location and origin.
    """

    joint: ClassVar[bool] = False
    """Whether one estimate serves all targets. Otherwise each task has a single target."""

    def estimate(self, history: Panel, task: Task) -> Any:
        """Whatever `project` needs. If it has a mapping `parameters`, that is recorded."""
        return None

    @abstractmethod
    def project(self, history: Panel, task: Task, estimate: Any) -> Mapping[str, Array] | Forecast:
        """Each target's quantiles by horizon and level, or a Forecast with its own levels or paths.

        `history` may be newer than the fit.
        """

    def fit(self, history: Panel, task: Task) -> Fitted:
        failures = refusals(self, history, task)
        require_any(failures, history, task)
        estimates: dict[PlaceTargets, Any] = {}
        for location, targets in self._subjects(history, task, failures):
            try:
                estimates[location, targets] = self.estimate(
                    *_narrow(self, history, task, (location, targets))
                )
            except Exception as error:
                failures.update({(location, target): describe(error) for target in targets})
        return _LocalFit(self, history, task, estimates, failures)

    def _subjects(
        self, history: Panel, task: Task, refused: Mapping[tuple[str, str], str]
    ) -> Iterator[PlaceTargets]:
        for location in history.locations:
            targets = tuple(t for t in task.targets if (location, t) not in refused)
            groups = [targets] if self.joint else [(target,) for target in targets]
            yield from ((location, group) for group in groups if group)


def _narrow(
    model: Forecaster, history: Panel, task: Task, subject: PlaceTargets
) -> tuple[Panel, Task]:
    location, targets = subject
    seeded = task.seeded(type(model).__name__, location, len(history))
    return history.select([location]), replace(seeded, targets=targets)


@dataclass(frozen=True, eq=False)
class _LocalFit(Fitted):
    model: LocalForecaster
    history: Panel
    task: Task
    estimates: Mapping[PlaceTargets, Any]
    failures: Mapping[tuple[str, str], str]

    def predict(self, history: Panel | None = None) -> Forecast:
        history, task = history_to_predict_from(self.history, history), self.task
        failures = refusals(self.model, history, task) | dict(self.failures)
        pieces: list[Piece] = []
        rows = {location: slice(row, row + 1) for row, location in enumerate(history.locations)}
        for (location, targets), estimate in self.estimates.items():
            try:
                local = _narrow(self.model, history, task, (location, targets))
                projected = self.model.project(*local, estimate)
                if isinstance(projected, Forecast):
                    forecast = checked_forecast(projected, *local, "project")
                    pieces += pieces_of(forecast, rows[location], task)
                    failures = dict(forecast.failures) | failures
                else:
                    for target, quantiles in checked_quantiles(projected, *local).items():
                        pieces.append(Piece(rows[location], task.targets.index(target), quantiles))
            except Exception as error:
                for target in targets:
                    failures.setdefault((location, target), describe(error))
        return gathered(pieces, history, task, failures)

    @property
    def parameters(self) -> Mapping[str, Mapping[str, float]]:
        found: dict[str, dict[str, float]] = {}
        for (location, targets), estimate in self.estimates.items():
            prefix = "" if self.model.joint else f"{targets[0]}."
            own = getattr(estimate, "parameters", {})
            # Anything else of that name, such as a network's method, is the model's own business.
            if hasattr(own, "items"):
                for name, value in checked_parameters(own, "{name: number}").items():
                    found.setdefault(location, {})[prefix + name] = value
        return found

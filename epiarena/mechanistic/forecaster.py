"""A compartment model and a calibration, behind the Forecaster interface."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from epiarena.data.panel import Array, Panel
from epiarena.forecasters.base import Needs, Task
from epiarena.forecasters.local import LocalForecaster
from epiarena.mechanistic.adaptive import Adaptive
from epiarena.mechanistic.definition import Definition
from epiarena.mechanistic.loading import load_definition


@dataclass(frozen=True)
class CompartmentModel(LocalForecaster):
    """A built-in model by name, or your own by the path of its TOML file."""

    model: str | Path
    calibration: Adaptive = field(default_factory=Adaptive)
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """Replacements for the file's: a number, or a table with value, min and max."""
    # Read once, so that workers need no copy of the file and an edit cannot change a run midway.
    definition: Definition = field(init=False, repr=False)

    family: ClassVar[str] = "compartment"
    joint: ClassVar[bool] = True

    def __post_init__(self) -> None:
        definition = load_definition(self.model).with_parameters(self.parameters)
        object.__setattr__(self, "definition", definition)

    def needs(self, history: Panel, task: Task) -> Needs:
        return Needs(population=True, history=self.calibration.least_history(history))

    def estimate(self, history: Panel, task: Task) -> Any:
        return self.calibration.estimate(self.definition, history, task)

    def project(self, history: Panel, task: Task, estimate: Any) -> Mapping[str, Array]:
        return self.calibration.project(self.definition, history, task, estimate)


@dataclass(frozen=True)
class SIR(CompartmentModel):
    """Susceptible, infectious, removed."""

    model: str | Path = "sir"


@dataclass(frozen=True)
class SEIR(CompartmentModel):
    """SIR with a latent period."""

    model: str | Path = "seir"


@dataclass(frozen=True)
class SEIRD(CompartmentModel):
    """SEIR in which deaths follow infection after a delay of their own."""

    model: str | Path = "seird"

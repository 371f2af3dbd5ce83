"""A compartment model and a calibration, behind the Forecaster interface."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

from epiarena.data.panel import Panel
from epiarena.data.toml import validate
from epiarena.data.types import Array
from epiarena.errors import check_among
from epiarena.forecasters.adapters.local import LocalForecaster
from epiarena.forecasters.base import (
    Fitted,
    Forecaster,
    Needs,
    ReportingSteps,
    Task,
    history_to_predict_from,
    refusals,
    require_any,
)
from epiarena.forecasters.forecast import Forecast
from epiarena.forecasters.reporting.layer import Reporting, Wrapper
from epiarena.mechanistic.adaptive.calibration import Adaptive, AdaptiveFit
from epiarena.mechanistic.definition import Definition, load_definition
from epiarena.mechanistic.paper.calibration import WholeHistory

CALIBRATIONS: dict[str, Any] = {"adaptive": Adaptive, "paper": WholeHistory}


@dataclass(frozen=True)
class CompartmentModel(LocalForecaster):
    """A built-in model by name, or your own by the path of its TOML file."""

    model: str | Path
    calibration: Any = "adaptive"
    """The name "adaptive" or "paper", or a table of its options with that name under `method`."""
    parameters: Mapping[str, Any] = field(default_factory=dict)
    """Replacements for the file's: a number, or a table with value, min and max."""
    # Read once, so that workers need no copy of the file and an edit cannot change a run midway.
    definition: Definition = field(init=False, repr=False)

    family: ClassVar[str] = "compartment"
    joint: ClassVar[bool] = True

    def __post_init__(self) -> None:
        definition = load_definition(self.model).with_parameters(self.parameters)
        object.__setattr__(self, "definition", definition)
        object.__setattr__(self, "calibration", _calibration(self.calibration))
        if isinstance(self.calibration, WholeHistory):
            self.calibration.recipe(definition)

    def _reporting_steps(self) -> ReportingSteps:
        # The paper calibration's curves run on real dates, and it has noise of its own.
        if not isinstance(self.calibration, Adaptive):
            return ReportingSteps(equal_months=False, drivers="untouched")
        return ReportingSteps(scatter=True, related=True, reads=tuple(self.definition.series))

    def needs(self, history: Panel, task: Task) -> Needs:
        return Needs(
            population=isinstance(self.calibration, WholeHistory),
            history=self.calibration.least_history(history),
        )

    def fit(self, history: Panel, task: Task) -> Fitted:
        """The paper calibration fits each location alone, and the adaptive one all at once."""
        if not isinstance(self.calibration, Adaptive):
            return super().fit(history, task)
        require_any(refusals(self, history, task), history, task)
        return _AdaptiveFitted(self, self.estimate(history, task))

    def estimate(self, history: Panel, task: Task) -> Any:
        return self.calibration.estimate(self.definition, history, task)

    def project(self, history: Panel, task: Task, estimate: Any) -> Mapping[str, Array] | Forecast:
        return self.calibration.project(self.definition, history, task, estimate)


@dataclass(frozen=True, eq=False)
class _AdaptiveFitted(Fitted):
    model: Forecaster
    fit: AdaptiveFit

    def predict(self, history: Panel | None = None) -> Forecast:
        setup = self.fit.setup
        history, task = history_to_predict_from(setup.history, history), setup.task
        values = self.fit.continued(history).quantiles()
        failures = refusals(self.model, history, task)
        return Forecast.after(history, task.targets, values, failures).at(task.levels)

    @property
    def parameters(self) -> Mapping[str, Mapping[str, float]]:
        history, task = self.fit.setup.history, self.fit.setup.task
        refused = refusals(self.model, history, task)
        return {
            location: self.fit.estimates(row)
            for row, location in enumerate(history.locations)
            if any((location, target) not in refused for target in task.targets)
        }


def _calibration(given: Any) -> Adaptive | WholeHistory:
    if isinstance(given, Adaptive | WholeHistory):
        return given
    options = dict(given) if isinstance(given, Mapping) else {"method": given}
    method = str(options.pop("method", "adaptive"))
    check_among(method, CALIBRATIONS, "Unknown calibration")
    return validate(CALIBRATIONS[method], options, f"The {method} calibration")


class _Exported(Wrapper, CompartmentModel):
    """Users fit these classes directly, so they bring the reporting layer with them."""

    def fit(self, history: Panel, task: Task) -> Fitted:
        bare = CompartmentModel(self.model, self.calibration, self.parameters)
        return Reporting(bare).fit(history, task)


@dataclass(frozen=True)
class SIR(_Exported):
    """Susceptible, infectious, removed."""

    model: str | Path = "sir"


@dataclass(frozen=True)
class SEIR(_Exported):
    """SIR with a latent period."""

    model: str | Path = "seir"


@dataclass(frozen=True)
class SEIRD(_Exported):
    """SEIR in which deaths follow infection after a delay of their own."""

    model: str | Path = "seird"

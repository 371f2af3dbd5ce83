"""`endemic-epidemic`, behind the Forecaster interface."""

from dataclasses import dataclass
from typing import Annotated, ClassVar

from pydantic import Field

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.adapters.pooled import PooledForecaster
from epiarena.forecasters.base import Needs, Task
from epiarena.ml.statistical.endemic_epidemic.selection import FEWEST_PAIRS, Estimate, estimate
from epiarena.ml.statistical.endemic_epidemic.simulation import simulate

YEARS = 10


@dataclass(frozen=True)
class EndemicEpidemic(PooledForecaster):
    """One fit to all locations, with its lags and terms chosen by BIC."""

    window: Annotated[int, Field(gt=FEWEST_PAIRS)] | None = None
    """How many of the latest dates to fit; by default, ten years."""
    harmonics: Annotated[int, Field(ge=0, le=12)] | None = None
    """Yearly harmonics in the endemic and own rates; by default, each is chosen."""
    coupling: bool = True
    """Whether other places' counts may be used."""

    family: ClassVar[str] = "statistical"

    def needs(self, history: Panel, task: Task) -> Needs:
        # A place that has only begun to report borrows the others' rates.
        return Needs(history=1)

    def learn(self, history: Panel, task: Task) -> Estimate:
        first = max(len(history) - (self.window or YEARS * history.calendar.year), 0)
        recent = history.between(history.dates[first])
        return estimate(recent, task.targets[0], self.harmonics, self.coupling)

    def project(self, history: Panel, task: Task, learned: Estimate) -> Array:
        return simulate(history, task.targets[0], learned, task.horizon, task.seed)

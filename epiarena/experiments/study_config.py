"""The [study] table of an experiment file."""

import datetime as dt
from typing import Any, TypeAlias

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from epiarena.data.toml import Table
from epiarena.mechanistic.scenarios import Scenario

Value: TypeAlias = float | dt.date | str
Percentages: TypeAlias = tuple[NonNegativeFloat, ...]


class Ages(Table):
    """A value for each age group. Fatality and what comorbidity adds to it are in percent."""

    fatality: Percentages = Field(min_length=1)
    comorbidity: Percentages | None = None
    share: Percentages | dict[str, Percentages] = {}
    """The groups' sizes, in any unit; or those for each location."""

    @model_validator(mode="after")
    def _check_lengths(self) -> "Ages":
        shares = list(self.share.values()) if isinstance(self.share, dict) else [self.share]
        lists = [self.comorbidity or self.fatality, *shares]
        if any(len(values) != len(self.fatality) for values in lists) or not all(map(sum, shares)):
            raise ValueError("Give each list a value for every age group, and some share above 0")
        return self


class FitPlan(Table):
    model: str
    name: str = ""
    population: PositiveFloat | None = None
    parameters: dict[str, Any] = {}
    calibration: dict[str, Any] = {}
    scenarios: tuple[Scenario, ...] = ()
    optimisers: tuple[str, ...] = ()
    """Chains to compare, each from the same `seeds` random starts."""
    seeds: int = Field(default=5, ge=1, le=1000)
    published: dict[str, Value | dict[str, Value]] = {}
    """Values to show beside ours, by quantity; or by quantity and location."""


class Study(Table):
    claim: str = ""
    targets: tuple[str, ...] = ()
    """Series to fit that are not recognised by their names."""
    start: dt.date | None = None
    end: dt.date | None = None
    """The last date fitted. Later data are only shown and compared with."""
    until: dt.date | None = None
    checks: tuple[dt.date, ...] = ()
    """Dates on which to give each series beside what was observed."""
    beds_capacity: PositiveFloat | None = None
    icu_capacity: PositiveFloat | None = None
    ages: Ages | None = None
    fits: tuple[FitPlan, ...] = Field(min_length=1)

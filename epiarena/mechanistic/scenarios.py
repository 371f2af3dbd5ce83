"""Changes to a fitted model's parameters or capacity, from a date on."""

import datetime as dt
import re
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from pydantic import Field

from epiarena.data.toml import Table, validate
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError, check_among
from epiarena.mechanistic.definition import Definition
from epiarena.mechanistic.solver.system import System, system_of

CHANGE = re.compile(r"\s*(\w+)\s*([-+*]?)=\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*")
CAPACITIES = ("beds_capacity", "icu_capacity")


class Scenario(Table):
    name: str
    start: dt.date
    changes: Annotated[tuple[str, ...], Field(min_length=1)]
    """Each like "eta = 0.7", "B0 *= 2" or "x0 -= 14"."""

    def parsed(self) -> Iterator[tuple[str, float, float]]:
        """Each change as a name, a factor, and an amount added after the factor."""
        for text in self.changes:
            if not (match := CHANGE.fullmatch(text)):
                raise EpiarenaError(
                    f"Scenario '{self.name}': cannot read '{text}'. "
                    "Write NAME = NUMBER, or use *=, += or -=."
                )
            number = float(match[3])
            effects = {"": (0, number), "*": (number, 0), "+": (1, number), "-": (1, -number)}
            yield match[1], *effects[match[2]]

    def check(self, definition: Definition, curves: dict[str, str]) -> None:
        """Refuse a change that could have no effect."""
        used = definition.with_curves(curves).in_dynamics() & set(system_of(definition).slots)
        known = [*sorted(used - {"N"}), "transmission", *CAPACITIES]
        for name, _, _ in self.parsed():
            check_among(name, known, f"Scenario '{self.name}': {definition.name} has no rate")

    def applied(self, system: System, by_day: Array, first: int) -> Array:
        """Parameter vectors by day, with the changes from day `first` on."""
        changed = by_day.copy()
        later, slots = changed[max(first, 0) :], system.slots
        for name, factor, amount in self.parsed():
            if name in system.definition.curves:
                later[:, slots[f"{name}*times"]] *= factor
                name = f"{name}*plus"
            elif name == "transmission" and name not in slots:
                name = "*transmission"
            if name in slots:
                later[:, slots[name]] = later[:, slots[name]] * factor + amount
        return changed

    def capacity(self, name: str, beds: Array, first: int) -> Array:
        """Beds by day, with the changes to the capacity `name` from day `first` on."""
        for changed, factor, amount in self.parsed():
            if changed == name:
                kept = beds * factor if factor else 0.0
                beds = np.where(np.arange(len(beds)) >= first, kept + amount, beds)
        return beds


def parse_scenario(text: str) -> Scenario:
    """From the command line's form: "2020-06-01: eta = 0.7, B0 *= 2"."""
    start, _, changes = text.partition(":")
    content = {"name": text.strip(), "start": start.strip(), "changes": changes.split(",")}
    scenario = validate(Scenario, content, "--scenario takes 'YYYY-MM-DD: NAME = NUMBER'")
    list(scenario.parsed())
    return scenario

"""A model's whole course from day 0, as a function of the parameters being fitted."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.transforms import values_at
from epiarena.mechanistic.definition import Definition, Parameter
from epiarena.mechanistic.expressions import evaluate
from epiarena.mechanistic.paper.settings import PAPER
from epiarena.mechanistic.solver.reproduction import linearise
from epiarena.mechanistic.solver.system import system_of

START_DAY = "start_day"

Seeding = Literal["day 0", "by day 0", "later", "any day"]
"""How an epidemic begins if the model's file does not say.

"day 0": with any number infected on day 0. "by day 0": with at least one person. "later": with
less than one, which stands for a later start. "any day": with one person, on a day to estimate.
"""


class Course:
    """Variables run from 0 to 1 between each fitted parameter's bounds, a row per candidate.

    `first` is a date of the data's calendar, though it may come before their first date. Day 0 is
    the last day that it stands for. Each `scaled` series has a fitted scale, as a rate needs.
    """

    def __init__(
        self,
        definition: Definition,
        curves: Mapping[str, str],
        history: Panel,
        first: pd.Timestamp,
        scaled: Mapping[str, str] | None = None,
        seeding: Seeding = "day 0",
    ) -> None:
        self.definition, self.curves, self.system = definition, dict(curves), system_of(definition)
        self.history, self.first, self.day0 = history, first, history.calendar.last_day(first)
        self.population = float(history.population[0])
        self.nominal = self.system.vector(self.population, curves=curves)

        chosen, sources = definition.with_curves(curves), dict(definition.initial)
        names = chosen.fitted(chosen.in_dynamics() | set(sources.values()))
        self.specs = {name: definition.parameters[name] for name in names}
        for name, form in curves.items():
            spec = definition.parameters[name]
            is_constant = form not in definition.curves[name]
            if is_constant and not spec.fixed and not spec.fitted and spec.value > 0:
                span = {"min": spec.value / PAPER.latitude, "max": spec.value * PAPER.latitude}
                self.specs[name] = spec.model_copy(update=span)
        self.seeding, self.seed_names = seeding, []
        self._first_infected = next(str(flow.to) for flow in definition.flows if flow.infection)
        self._run_in = int(np.clip(self.end_of(history.dates[-1]), *PAPER.run_in_days))
        if seeding == "any day":
            self.seed_names = [f"{START_DAY}{'_' * (START_DAY in definition.parameters)}"]
            self.specs[self.seed_names[0]] = Parameter(
                value=0,
                min=-self._run_in,
                max=self.end_of(history.dates[-1]),
                about="day of the first infection, from day 0",
            )
        elif not is_seeded(definition):
            self.seed_names = [f"{self._first_infected}(0)"]
            sources[self._first_infected] = self.seed_names[0]
            self.specs[self.seed_names[0]] = _seed(self.population, seeding)
        self._scales = {}
        for name, column in (scaled or {}).items():
            self._scales[self.system.columns[column]] = len(self.specs)
            self.specs[f"{name}.scale"] = _scale(history, name)
        self.names = list(self.specs)

        bounds = np.array([[s.min, s.max, s.value] for s in self.specs.values()]).reshape(-1, 3).T
        self._log = (bounds[0] > 0) & (bounds[1] >= PAPER.wide * bounds[0])
        self._log |= (bounds[0] > 0) & np.isin(self.names, self.seed_names)
        lower, upper, start = np.log(bounds, out=bounds.copy(), where=self._log)
        self._lower, self._span = lower, upper - lower
        self.start = (start - lower) / self._span

        self._known_ends: dict[int, Array] = {}
        # Vectors that the file gives no number for start where their births meet their deaths.
        self._vectors = self.system.susceptible & ~self.system.people
        self._vectors &= ~np.isin(definition.compartments, list(sources))
        self._initial = np.zeros(self.system.size)
        seeds = {}
        for compartment, source in sources.items():
            if source in self.specs:
                seeds[self.system.columns[compartment]] = self.names.index(source)
            elif source in definition.parameters:
                self._initial[self.system.columns[compartment]] = chosen.parameters[source].value
            else:
                self._initial[self.system.columns[compartment]] = self._reported_at_start(source)
        slots = self.system.slots
        rates = {slots[name]: at for at, name in enumerate(self.names) if name in slots}
        # As arrays, since numpy would convert lists anew in each of a fit's many calls.
        self._seeded, self._seeds = np.array([list(seeds), list(seeds.values())], dtype=int)
        self._slots, self._rates = np.array([list(rates), list(rates.values())], dtype=int)

    def _reported_at_start(self, role: str) -> float:
        """A level or running total on day 0; zero if it was not reported."""
        name = self.history.with_role(role)
        return self.opening(name) if name and self.history.is_count(name) else 0.0

    def opening(self, name: str) -> float:
        """A series' level or running total on day 0; zero if it was not reported."""
        history, at = self.history, self.history.dates.get_indexer([self.first])[0]
        values = history.total(name) if history.kind(name) == "new" else history[name]
        return 0.0 if at < 0 else max(float(np.nan_to_num(values[0, at])), 0.0)

    def day(self, date: pd.Timestamp) -> int:
        return (pd.Timestamp(date) - self.day0).days

    def end_of(self, date: pd.Timestamp) -> int:
        """The last day that one of the calendar's dates stands for."""
        return self.day(self.history.calendar.last_day(date))

    def values(self, variables: Array) -> Array:
        scaled = self._lower + self._span * variables
        return np.exp(scaled, out=scaled, where=self._log)

    def parameters(self, variables: Array) -> Array:
        """The solver's parameter vector for each row."""
        parameters = self.nominal[None].repeat(len(variables), axis=0)
        parameters[:, self._slots] = self.values(variables)[:, self._rates]
        return parameters

    def named(self, variables: Array) -> dict[str, Any]:
        """Every parameter by name, the fitted ones with a value for each row."""
        given = {name: spec.value for name, spec in self.definition.parameters.items()}
        fitted = dict(zip(self.names, self.values(variables).T, strict=True))
        return given | fitted | {"N": self.population}

    def inputs(self, variables: Array) -> tuple[Array, Array]:
        """The state on day 0 and the parameter vector for each row."""
        values, parameters = self.values(variables), self.parameters(variables)
        initial = self._initial[None].repeat(len(values), axis=0)
        initial[:, self._seeded] = values[:, self._seeds]
        if self._vectors.any():
            initial[:, self._vectors] = self.system.disease_free(parameters)[:, self._vectors]
        people = initial @ self.system.people
        if people.max() > self.population:
            initial *= np.minimum(1, self.population / np.maximum(people, 1e-300))[:, None]
        initial[:, 0] = np.maximum(self.population - people, 0)
        if self.seeding == "any day":
            initial = self._under_way(initial, parameters.copy(), self.named(variables))
        return initial, parameters

    def _under_way(self, states: Array, parameters: Array, known: dict[str, Any]) -> Array:
        """The state on day 0 of an epidemic that has run at the rates of that day.

        Every row starts equally early, with the fraction of a person that grows to one by its
        start day. The state is then smooth in that day.
        """
        system, model = self.system, self.definition
        known |= {"t": 0.0, **dict(zip(model.compartments, states.T, strict=True))}
        for name, form in self.curves.items():
            if form in model.curves[name]:
                parameters[:, system.slots[name]] = evaluate(model.curves[name][form], known)
                parameters[:, system.slots[f"{name}*form"]] = 0
        linear = linearise(system, parameters)
        rates = np.linalg.eigvals(np.nan_to_num(linear.new_infections - linear.transitions))
        growth = np.maximum(rates.real.max(axis=1), PAPER.slowest_growth)
        seeds = np.exp(-np.minimum(growth * (self._run_in + known[self.seed_names[0]]), 300))
        states[:, system.columns[self._first_infected]] += seeds
        states[:, 0] -= seeds * system.people[system.columns[self._first_infected]]
        return system.solve(states, parameters, self._run_in)[:, -1, : system.size]

    def solve(self, variables: Array, days: int) -> Array:
        """The solver's output, with each scaled series in the unit of its reports."""
        daily = self.system.solve(*self.inputs(variables), days)
        for column, at in self._scales.items():
            daily[..., column] *= self.values(variables)[:, at, None]
        return daily

    def dates(self, days: int) -> pd.DatetimeIndex:
        """The calendar's dates after day 0 that have ended within so many days."""
        return self.history.calendar.dates(self.first, len(self._ends(days)) + 1)[1:]

    def _ends(self, days: int) -> Array:
        if days not in self._known_ends:
            calendar = self.history.calendar
            dates = calendar.dates(self.first, calendar.steps(days) + 3)[1:]
            ends = calendar.lengths(dates).cumsum()
            self._known_ends[days] = ends[ends <= days]
        return self._known_ends[days]

    def reported(self, daily: Array, column: str, opening: float | None = None) -> Array:
        """A series on each date after day 0; with `opening`, a flow's running total from it."""
        is_level = self.definition.series[column].level is not None
        values = daily[:, 1:, self.system.columns[column]]
        if len(ends := self._ends(values.shape[1])) < values.shape[1]:
            if is_level:
                return values[:, ends - 1]
            values = np.add.reduceat(values[:, : ends[-1]], np.append(0, ends[:-1]), axis=1)
        return values if is_level or opening is None else opening + values.cumsum(axis=1)

    def aligned(self, values: Array, history: Panel, dates: int) -> Array:
        """One of `history`'s series on the first `dates` dates after day 0, NaN where absent."""
        return values_at(values[0], np.arange(1, dates + 1) + history.positions(self.first))


def is_seeded(definition: Definition) -> bool:
    """Whether [initial] says who is infected on day 0."""
    system = system_of(definition)
    return any(system.carriers[system.columns[name]] for name in definition.initial)


def can_wait(definition: Definition, population: float) -> bool:
    """Whether nothing changes until infection arrives, so that it may arrive before day 0."""
    system = system_of(definition)
    if "t" in definition.in_dynamics() or set(definition.initial) - set(definition.groups()):
        return False
    # Two sets of values, since a rate of vaccination may start at zero and be fitted.
    middle = {n: (s.min + s.max) / 2 for n, s in definition.parameters.items() if s.fitted}
    vectors = np.array([system.vector(population), system.vector(population, middle)])
    states = system.uninfected_start(vectors)
    unset = ~system.people & ~np.isin(definition.compartments, list(definition.initial))
    states[:, unset] = system.disease_free(vectors)[:, unset]
    change = system.rates(0.0, states, vectors) @ system.stoichiometry
    return bool(np.abs(change).max() < 1e-9 * population)


def _seed(population: float, seeding: Seeding) -> Parameter:
    most, about = population / 10, "infected on day 0"
    if seeding == "by day 0":
        return Parameter(value=2, min=1, max=max(population / 2, 3), about=about)
    if seeding == "later":
        return Parameter(value=0.1, min=1e-9, max=1, about=about)
    return Parameter(value=most / 1e4, min=most / 1e11, max=most, about=about)


def _scale(history: Panel, name: str) -> Parameter:
    """Reports per person. It starts where the series' total would be a tenth of the people."""
    start = 10 * (np.nansum(history.counts(name)) or 1.0) / history.population[0]
    about = f"reported {name} for each person in the model"
    return Parameter(value=start, min=start / 100, max=start * 1e6, about=about)

"""A definition ready to solve, and the state that it comes to rest in without infection."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from epiarena.data.types import Array
from epiarena.mechanistic.definition import Definition
from epiarena.mechanistic.solver import codegen

TOLERANCE = 1e-6
# A compartment with less than this share of the population counts as empty.
EMPTY = 1e-7
TRANSMISSION = -1
"""The position in a parameter vector of the factor on every infection flow."""

_BY_DEFINITION: dict[str, "System"] = {}
MOST_STEPS = 60
# A lifetime is 3e4 days, so a step this long settles births and deaths too.
LONGEST_STEP = 1e8
AT_REST = 1e-9


def system_of(definition: Definition) -> "System":
    """The system for a definition, generated and compiled once in each process."""
    key = definition.model_dump_json()
    if key not in _BY_DEFINITION:
        _BY_DEFINITION[key] = System(definition)
    return _BY_DEFINITION[key]


class System:
    """The compiled equations. Every method takes a batch of runs, in one compiled call."""

    def __init__(self, definition: Definition) -> None:
        self.definition = definition
        self.constants = codegen.constants(definition)
        self.columns = {name: at for at, name in enumerate(codegen.columns(definition))}
        self.slots = {name: at for at, name in enumerate(self.constants)}
        self.size = len(definition.compartments)
        self.infections = np.array([flow.infection for flow in definition.flows])
        self.infected = [self.columns[name] for name in definition.after_infection()]
        self.people = np.array([c not in definition.not_people for c in definition.compartments])
        self.stoichiometry = np.array(
            [
                [(flow.to == name) - (flow.source == name) for name in definition.compartments]
                for flow in definition.flows
            ],
            dtype=float,
        )
        self.susceptible = (self.stoichiometry[self.infections] < 0).any(axis=0)
        self._groups = [(self.columns[c], self.slots[p]) for c, p in definition.groups().items()]
        # With no way into a susceptible compartment, any equilibrium is the start or is empty.
        self._is_replenished = (self.stoichiometry[~self.infections][:, self.susceptible] > 0).any()
        self._last_disease_free: tuple[bytes, Array] = b"", np.zeros(self.size)

    def __reduce__(self) -> tuple[Any, ...]:
        return system_of, (self.definition,)

    @cached_property
    def _compiled(self) -> Any:
        return codegen.compile_solver(codegen.solver_source(self.definition))

    def vector(
        self,
        population: float,
        values: Mapping[str, float] | None = None,
        curves: Mapping[str, str] | None = None,
    ) -> Array:
        """The parameter vector: the definition's values, with `values` in their place.

        `curves` gives the form for each parameter that is to follow a curve.
        """
        given = {name: spec.value for name, spec in self.definition.parameters.items()}
        for name, forms in self.definition.curves.items():
            given |= {f"{name}*{switch}": off for switch, off in codegen.SWITCHES.items()}
            if curves and curves.get(name) in forms:
                given[f"{name}*form"] = 1 + list(forms).index(curves[name])
        given |= values or {}
        return np.array([*(given[name] for name in self.constants[:-2]), population, 1.0])

    def solve(
        self,
        initial: Array,
        parameters: Array,
        days: int,
        start: float = 0.0,
        tolerance: float = TOLERANCE,
        halvings: int = 0,
    ) -> Array:
        """Compartments and series by run, day (0 is the start) and column.

        `parameters` has a vector for each run, or one for each run and day. A flow series holds
        the total of the day just ended. No step is longer than a day halved `halvings` times.
        Runs in a batch cost a fraction of runs alone, and give the same numbers.
        """
        if parameters.ndim == 2:
            parameters = parameters[:, None]
        expected = (len(initial), days if parameters.shape[1] > 1 else 1, len(self.constants))
        # Compiled code does not check its indices.
        if parameters.shape != expected or initial.shape[1] != self.size:
            raise ValueError(f"Expected parameters {expected} and {self.size} compartments.")
        out = np.empty((len(initial), days + 1, len(self.columns)))
        self._compiled.solve(
            _plain(initial), _plain(parameters), start, tolerance, 0.5**halvings, out
        )
        return out

    def rates(self, times: Array | float, states: Array, parameters: Array) -> Array:
        """Each flow's rate, for any leading shape that the arguments broadcast to."""
        shape = np.broadcast_shapes(np.shape(times), states.shape[:-1], parameters.shape[:-1])

        def rows(values: Array, width: int) -> Array:
            return _plain(np.broadcast_to(values, (*shape, width)).reshape(-1, width))

        rates = np.empty((math.prod(shape), len(self.infections)))
        self._compiled.flows(
            rows(np.asarray(times)[..., None], 1),
            rows(states, self.size),
            rows(parameters, len(self.constants)),
            rates,
        )
        return rates.reshape(*shape, -1)

    def disease_free(self, parameters: Array) -> Array:
        """The state that infection invades, for a parameter vector or for many.

        It is the `equilibrium`, with its people scaled to the population. Where there is none, it
        is the `uninfected_start`.
        """
        if not self._is_replenished:
            return self.uninfected_start(parameters)
        rows = parameters.reshape(-1, parameters.shape[-1])
        deciding = rows[:, self._deciding]
        if (deciding != deciding[0]).any():
            return self._disease_free(rows).reshape(*parameters.shape[:-1], -1)
        # A calibration asks again and again, with only the rates of disease changed.
        key, state = self._last_disease_free
        if key != deciding[0].tobytes():
            state = self._disease_free(rows[:1])[0]
            self._last_disease_free = deciding[0].tobytes(), state
        return np.tile(state, (*parameters.shape[:-1], 1))

    def _disease_free(self, rows: Array) -> Array:
        state = self.equilibrium(rows)
        people = state[:, self.people]
        state[:, self.people] = people / people.sum(axis=1, keepdims=True) * rows[:, -2:-1]
        return np.where(np.isnan(state), self.uninfected_start(rows), state)

    def uninfected_start(self, parameters: Array) -> Array:
        """The groups that [initial] gives, with all other people in the first compartment."""
        state = np.zeros((*parameters.shape[:-1], self.size))
        state[..., 0] = parameters[..., -2]
        for compartment, slot in self._groups:
            state[..., compartment] = parameters[..., slot]
            if self.people[compartment]:
                state[..., 0] = np.maximum(state[..., 0] - parameters[..., slot], 0)
        return state

    def equilibrium(self, rows: Array, start: Array | None = None) -> Array:
        """Where births, deaths and vaccination lead without infection, at the rates of day 0.

        People, or the other compartments, are NaN if they never settle or run out of susceptibles.
        """
        effects = self.stoichiometry * ~self.infections[:, None] * ~self.carriers
        start = self.uninfected_start(rows) if start is None else start
        state, resting = _settle(
            lambda states: self.rates(0.0, states, rows[:, None]) @ effects, start, rows[:, -2:-1]
        )
        least = EMPTY * rows[:, -2:-1]
        emptied = (state < least) & (start >= least) & self.susceptible
        failed = ~resting | emptied | (state < -least)
        for group in (self.people, ~self.people):
            state[failed[:, group].any(axis=1, keepdims=True) & group] = np.nan
        return np.maximum(state, 0)

    @cached_property
    def carriers(self) -> Array:
        """Which compartments hold an infection that is new or may yet be passed on."""
        healthy = np.ones(self.size)
        healthy[self.infected] = 0.0
        states = healthy + np.vstack([np.zeros(self.size), np.diag(1 - healthy)])
        force = self.rates(0.0, states, self.vector(1e6))[:, self.infections].sum(axis=1)
        found = (force[1:] > force[0]) | (self.stoichiometry[self.infections] > 0).any(axis=0)
        for _ in self.infected:
            leading = self.stoichiometry[(self.stoichiometry[:, found] > 0).any(axis=1)]
            found |= (leading < 0).any(axis=0) & (healthy == 0)
        return found

    @cached_property
    def _deciding(self) -> list[int]:
        """The positions of the parameters that the disease-free state can depend on."""
        model = self.definition
        apart = ~self.stoichiometry[:, self.carriers].any(axis=1)
        names = model.mentioned(*(flow.rate for flow in compress(model.flows, np.ravel(apart))))
        if names & set(model.curves):
            return list(range(len(self.constants) - 1))
        used = [at for name, at in self.slots.items() if name in {*names, "N"}]
        return used + [slot for _, slot in self._groups]


def _plain(values: Array) -> Array:
    if values.flags.c_contiguous and values.flags.writeable and values.dtype == np.float64:
        return values
    return np.array(values, dtype=np.float64, order="C")


def _settle(change: Callable[[Array], Array], start: Array, scale: Array) -> tuple[Array, Array]:
    """The states reached from `start`, and which of their compartments have stopped moving.

    `change` maps states, by row and variant, to their derivatives. Ever longer implicit steps
    follow the flows and keep whatever they conserve. Newton's method would find any rest point.
    """
    each = np.eye(start.shape[-1])
    state, length, resting = start, 1.0, np.zeros(start.shape, dtype=bool)
    for _ in range(MOST_STEPS):
        size = np.abs(state) + 1e-3 * scale
        nudges = 1e-4 * size[:, :, None]
        slopes = change(state[:, None] + np.concatenate([0 * size[:, None], nudges * each], 1))
        slopes = np.where(np.isfinite(slopes).all(axis=(1, 2), keepdims=True), slopes, 0.0)
        if not slopes[:, 0].any():
            return state, np.ones(start.shape, dtype=bool)
        jacobian = ((slopes[:, 1:] - slopes[:, :1]) / nudges).swapaxes(1, 2)
        # A longer step would jump backward, to the state that a growing population is leaving.
        growth = np.linalg.eigvals(jacobian).real.max(axis=1)
        inverse = np.maximum(1 / length, 2 * growth)[:, None, None]
        step = np.linalg.solve(inverse * each - jacobian, slopes[:, 0, :, None])[..., 0]
        state, resting = state + step, np.abs(step) <= AT_REST * size
        if length == LONGEST_STEP and resting.all():
            break
        length = min(8 * length, LONGEST_STEP)
    return state, resting

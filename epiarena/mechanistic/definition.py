"""A compartment model as data: the tables of its TOML file, and the checks on loading one."""

from __future__ import annotations

import keyword
import math
from collections import Counter
from collections.abc import Container, Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, PositiveFloat, model_validator

from epiarena.data.suffixes import has_suffix
from epiarena.data.toml import Table, read_toml, validate
from epiarena.errors import EpiarenaError, check_among
from epiarena.mechanistic.expressions import FUNCTIONS, symbols, translate

MAX_COMPARTMENTS, MAX_FLOWS, MAX_PARAMETERS = 100, 400, 300
TimeScale = Literal[
    "latent_days", "infectious_days", "generation_days",
    "latent_rate", "infectious_rate", "generation_rate",
]  # fmt: skip
CONSTANT = "constant"
"""In place of a curve's form: the parameter does not change."""
BUILT_IN = Path(__file__).with_name("models")
RESERVED = ("N", "t", "pi")
ROLES = ("cases", "deaths", "recoveries", "admissions", "active", "beds", "icu")
"""The series that have a meaning of their own to models and reports."""


class Parameter(Table):
    """A bare number is fixed. With `min` and `max` it is fitted, unless `fixed` says not."""

    value: float = Field(allow_inf_nan=False)
    min: float = -math.inf
    max: float = math.inf
    fixed: bool = False
    about: str = ""

    @model_validator(mode="before")
    @classmethod
    def _from_number(cls, given: Any) -> Any:
        return given if isinstance(given, dict | cls) else {"value": given}

    @model_validator(mode="after")
    def _check_bounds(self) -> Parameter:
        if math.isfinite(self.min) != math.isfinite(self.max):
            raise ValueError("Give both min and max, or neither")
        if not (self.min <= self.value <= self.max and self.min < self.max):
            raise ValueError("Put the value between min and a larger max")
        return self

    @property
    def fitted(self) -> bool:
        return math.isfinite(self.min) and not self.fixed


class Flow(Table):
    """People a day. With no source they enter the model; with no destination they leave it."""

    source: str | None = Field(None, alias="from")
    to: str | None = None
    rate: str
    infection: bool = False

    @property
    def name(self) -> str:
        return f"{self.source or ''}->{self.to or ''}"


class Series(Table):
    """What an observed series measures: a share of some flows, or a level."""

    flows: tuple[str, ...] = ()
    share: str = "1"
    level: str | None = None

    @model_validator(mode="after")
    def _check_one_kind(self) -> Series:
        if bool(self.flows) == bool(self.level):
            raise ValueError("Give either flows or level")
        return self


class Recipe(Table):
    """How to fit the whole history. A model file's [fit] table holds its own defaults."""

    series: dict[str, PositiveFloat] = {}
    """The series to fit, with their weights; by default all that are observed, equally."""
    on: Literal["totals", "new"] = "new"
    loss: Literal["negative-binomial", "least-squares", "bisquare"] | None = None
    """By default negative binomial, or least squares for running totals and unequal weights."""
    optimiser: str = "lm"
    starts: int | None = Field(default=None, ge=1, le=1000)
    """By default 2, or for a likelihood one for each parameter and at least 3."""
    curves: dict[str, str] = {}
    """Forms to use. For a parameter not named here, every form is tried and the best kept."""

    @property
    def is_likelihood(self) -> bool:
        """Errors in running totals are not independent, and weights make no probability."""
        if self.on == "totals" or self.loss == "bisquare":
            return False
        if self.loss == "least-squares":
            return len(self.series) <= 1
        return len(set(self.series.values())) <= 1


class Definition(Table):
    name: str
    description: str = ""
    compartments: tuple[str, ...] = Field(min_length=2, max_length=MAX_COMPARTMENTS)
    """The first one holds everyone who starts in no other."""
    not_people: tuple[str, ...] = ()
    step: Literal["continuous", "daily"] = "continuous"
    parameters: dict[str, Parameter] = Field({}, max_length=MAX_PARAMETERS)
    define: dict[str, str] = Field({}, max_length=MAX_PARAMETERS)
    curves: dict[str, dict[str, str]] = {}
    """Candidate functions of time for a parameter, used by whole-history fits."""
    initial: dict[str, str] = {}
    flows: tuple[Flow, ...] = Field(min_length=1, max_length=MAX_FLOWS)
    series: dict[str, Series] = Field(min_length=1, max_length=MAX_COMPARTMENTS)
    fit: Recipe = Recipe()
    time_scales: dict[str, TimeScale] = {}
    """The parameters that a named disease sets, and what each of them is."""

    def with_curves(self, chosen: Mapping[str, str]) -> Definition:
        """The model in which each chosen curve stands in for its parameter."""
        curves = {n: self.curves[n][form] for n, form in chosen.items() if form in self.curves[n]}
        kept = {name: spec for name, spec in self.parameters.items() if name not in curves}
        update = {"parameters": kept, "define": curves | self.define, "curves": {}}
        return self.model_copy(update=update)

    def with_parameters(self, changes: Mapping[str, Any]) -> Definition:
        """The model with parameters replaced, curves and all; a bare number fixes one."""
        for name in changes:
            check_among(name, self.parameters, f"{self.name} has no parameter")
        parameters = dict(self.parameters)
        for name, spec in changes.items():
            checked = validate(Parameter, spec, f"Parameter {name}")
            parameters[name] = checked.model_copy(update={"about": parameters[name].about})
        curves = {name: forms for name, forms in self.curves.items() if name not in changes}
        return self.model_copy(update={"parameters": parameters, "curves": curves})

    def fitted(self, names: Container[str]) -> list[str]:
        """Those of `names` that are parameters to fit."""
        return [name for name, spec in self.parameters.items() if spec.fitted and name in names]

    def mentioned(self, *expressions: str) -> set[str]:
        """Every symbol that the expressions depend on, through any definitions."""
        found = set().union(*map(symbols, expressions))
        # A definition may only use earlier ones, so one pass backward finds them all.
        for name in reversed(self.define):
            if name in found:
                found |= symbols(self.define[name])
        return found

    def in_dynamics(self) -> set[str]:
        """The symbols that the flows and series depend on, with no curve in use."""
        measures = [series.level or series.share for series in self.series.values()]
        return self.mentioned(*(flow.rate for flow in self.flows), *measures)

    def after_infection(self) -> list[str]:
        """The compartments that infection leads to, directly or by shedding."""
        infections = [flow for flow in self.flows if flow.infection]
        at_risk = {self.compartments[0], *(flow.source for flow in infections)}
        reached = {flow.to for flow in infections}
        for _ in self.compartments:
            for flow in self.flows:
                feeds = {flow.source} if flow.source else self.mentioned(flow.rate)
                if feeds & reached and flow.to and flow.to not in at_risk:
                    reached.add(flow.to)
        return [name for name in self.compartments if name in reached]

    def groups(self) -> dict[str, str]:
        """The uninfected compartments that [initial] fills, each with the parameter for it."""
        infected = self.after_infection()
        return {
            name: source
            for name, source in self.initial.items()
            if name not in infected and source in self.parameters
        }


def load_definition(source: str | Path) -> Definition:
    """A built-in model by name, or a user's by the path of its TOML file."""
    return _read(Path(source)) if has_suffix(source, ".toml") else _built_in(str(source))


@cache
def _built_in(name: str) -> Definition:
    names = sorted(path.stem for path in BUILT_IN.glob("*.toml"))
    check_among(name, names, "Unknown compartment model")
    return _read(BUILT_IN / f"{name}.toml")


def _read(path: Path) -> Definition:
    definition = validate(Definition, {"name": path.stem} | read_toml(path), str(path))
    try:
        _check_names(definition)
        _check_flows(definition)
        _check_expressions(definition)
    except EpiarenaError as error:
        raise EpiarenaError(f"{path}: {error}") from None
    return definition


def _check_names(model: Definition) -> None:
    for name, count in Counter([*model.compartments, *model.parameters, *model.define]).items():
        if count > 1:
            raise EpiarenaError(f"'{name}' is declared twice. Rename one.")
        if not name.isidentifier() or keyword.iskeyword(name) or name in (*RESERVED, *FUNCTIONS):
            raise EpiarenaError(
                f"'{name}' is reserved or is not a name. Rename it, with letters, digits and _."
            )
    for name in model.not_people:
        check_among(name, model.compartments[1:], "not_people: unknown compartment")
    for name in model.initial:
        check_among(name, model.compartments[1:], "[initial]: unknown compartment")
    for name in model.time_scales:
        check_among(name, model.parameters, "[time_scales]: unknown parameter")
    for name in model.fit.series:
        check_among(name, model.series, "[fit]: unknown series")
    for name, forms in model.curves.items():
        check_among(name, model.parameters, "[curves]: unknown parameter")
        if not forms:
            raise EpiarenaError(f"[curves.{name}] is empty. Give it a curve, or remove it.")


def _check_flows(model: Definition) -> None:
    for number, flow in enumerate(model.flows, 1):
        where = f"flow {number} ({flow.name})"
        ends = [end for end in (flow.source, flow.to) if end is not None]
        for end in ends:
            check_among(end, model.compartments, f"{where}: unknown compartment")
        if flow.source == flow.to or (flow.infection and not flow.to):
            raise EpiarenaError(f"{where} goes nowhere. Give it different 'from' and 'to'.")
        if len({end in model.not_people for end in ends}) > 1:
            raise EpiarenaError(
                f"{where} joins people to something that is not people, so people would not be "
                "conserved. Leave out 'from' to shed without loss."
            )
    if not any(flow.infection for flow in model.flows):
        raise EpiarenaError("No flow is an infection. Mark one with infection = true.")
    flows = [flow.name for flow in model.flows]
    for name, series in model.series.items():
        if name in (*model.compartments, "infections"):
            raise EpiarenaError(f"The series name '{name}' is taken. Rename it.")
        for measured in series.flows:
            check_among(measured, flows, f"series '{name}': unknown flow")


def _check_expressions(model: Definition) -> None:
    def check(text: str, names: Iterable[str], where: str) -> None:
        try:
            translate(text, {name: name for name in names})
        except EpiarenaError as error:
            raise EpiarenaError(f"{where}: {error}") from None

    constants = [name for name in model.parameters if name not in model.curves]
    for name, forms in model.curves.items():
        for form, text in forms.items():
            check(text, [*constants, *model.compartments, *RESERVED], f"curve {name}.{form}")
    for name, text in model.initial.items():
        check_among(text, [*constants, *ROLES], f"[initial] {name}: unknown parameter or series")
    known = [*model.compartments, *model.parameters, *RESERVED]
    for name, text in model.define.items():
        check(text, known, f"[define] {name}")
        known.append(name)
    for number, flow in enumerate(model.flows, 1):
        check(flow.rate, known, f"flow {number} ({flow.name})")
    for name, series in model.series.items():
        check(series.level or series.share, known, f"series '{name}'")

"""What `fit` was asked for: from a source and options to a study, its models and its data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.reader import read
from epiarena.data.toml import Table, validate
from epiarena.entrants.named import model
from epiarena.entrants.time_scales import for_disease
from epiarena.errors import EpiarenaError, check_among
from epiarena.experiments.compare import Source
from epiarena.experiments.config import Data, Experiment, FitPlan, Study, experiment_for
from epiarena.experiments.covariates import capacities, chosen, subjects_of, with_covariates
from epiarena.experiments.lineup import label_of, located
from epiarena.experiments.panels import load_panel, prepared
from epiarena.forecasters.reporting.layer import unwrapped
from epiarena.mechanistic.definition import Definition
from epiarena.mechanistic.forecaster import CompartmentModel
from epiarena.mechanistic.scenarios import Scenario, parse_scenario


class ForEveryFit(Table):
    day0: Any = None
    loss: str | None = None
    series: dict[str, str] = {}
    """For some of the model's series, the column that it measures."""
    parameters: dict[str, Any] = {}
    scenarios: tuple[str | Scenario, ...] = ()


@dataclass(frozen=True, eq=False)
class Request:
    experiment: Experiment
    study: Study
    models: dict[str, CompartmentModel]
    """By each fit's label."""
    panel: Panel


def plan_label(plan: FitPlan) -> str:
    return plan.name or label_of(plan.model)


def requested(
    source: Source,
    target: str | Sequence[str] | None,
    models: Sequence[str] | None,
    settings: Mapping[str, Any],
) -> Request:
    """`models` picks among a study's fits, or names others."""
    own = {k: v for k, v in settings.items() if k in ForEveryFit.model_fields and v is not None}
    given = validate(ForEveryFit, own, "Options")
    if isinstance(source, pd.DataFrame):
        experiment, home = Experiment(name="data"), Path()
    else:
        experiment, home = experiment_for(str(source))
    if target and experiment.study:
        raise EpiarenaError("A study names its own targets, under [study]. Leave out --target.")
    others = {k: v for k, v in settings.items() if k not in ForEveryFit.model_fields}
    experiment = experiment.changed(
        **others | {"targets": [target] if isinstance(target, str) else target}
    )
    study = experiment.study or Study(fits=(FitPlan(model="seird"),), targets=experiment.targets)
    asked = _chosen(study, models)
    definitions = [_definition_of(plan, home) for plan in asked]
    known = {name for _, definition in definitions for name in definition.parameters}
    for name in given.parameters:
        check_among(name, known, "No model here has a parameter")
    plans, forecasters = [], {}
    for plan, (file, definition) in zip(asked, definitions, strict=True):
        plans.append(plan := _with_options(plan, definition, given))
        calibration = plan.calibration | {"method": "paper"}
        forecasters[plan_label(plan)] = CompartmentModel(file, calibration, plan.parameters)

    data = _with_series(experiment.data, given.series, [own for _, own in definitions])
    targets = list(dict.fromkeys([*study.targets, *given.series.values()]))
    if isinstance(source, pd.DataFrame):
        reading = read(source, targets, data)
        panel, spelled = prepared(reading, data), reading.targets if targets else ()
    else:
        panel, spelled = load_panel(data, home, targets)
    subjects = spelled or subjects_of(panel, data)
    panel = with_covariates(panel, data.covariates, subjects, home)
    panel = chosen(panel, data.covariates, subjects, capacities(panel))
    study = study.model_copy(update={"fits": tuple(plans), "targets": spelled})
    experiment = experiment.model_copy(update={"study": study, "data": data})
    timed, notes = for_disease(forecasters, experiment.disease)
    return Request(experiment, study, timed, replace(panel, notes=(*panel.notes, *notes)))


def _chosen(study: Study, models: Sequence[str] | None) -> list[FitPlan]:
    plans = {plan_label(plan): plan for plan in study.fits}
    names = models.split(",") if isinstance(models, str) else map(str, models or plans)
    picked = [plans.get(name) or FitPlan(model=name) for name in dict.fromkeys(names)]
    if len(plans) < len(study.fits) or len(set(map(plan_label, picked))) < len(picked):
        raise EpiarenaError("Two of the study's fits have the same name. Give each its own name.")
    return picked


def _definition_of(plan: FitPlan, home: Path) -> tuple[str | Path, Definition]:
    named = unwrapped(model(located(plan.model, home)))
    if not isinstance(named, CompartmentModel):
        raise EpiarenaError(f"'{plan.model}' has no whole-history fit. Name a TOML model.")
    return named.model, named.definition


def _with_options(plan: FitPlan, definition: Definition, given: ForEveryFit) -> FitPlan:
    added = [parse_scenario(one) if isinstance(one, str) else one for one in given.scenarios]
    scenarios = (*plan.scenarios, *added)
    parameters = plan.parameters | {
        name: _parameter(name, value)
        for name, value in given.parameters.items()
        if name in definition.parameters
    }
    calibration = plan.calibration | given.model_dump(include={"day0", "loss"}, exclude_none=True)

    # Whoever sets or changes a curve's own parameter means that curve to be used.
    named = {*parameters, *(name for one in scenarios for name, _, _ in one.parsed())}
    named |= {quantity.removeprefix("parameter_") for quantity in plan.published}
    named -= definition.in_dynamics()
    meant = {
        name: next(iter(forms))
        for name, forms in definition.curves.items()
        if len(forms) == 1 and name not in parameters
        if definition.mentioned(*forms.values()) & named
    }
    if meant and isinstance(curves := calibration.get("curves", definition.fit.curves), dict):
        calibration["curves"] = meant | curves
    changes = {"scenarios": scenarios, "parameters": parameters, "calibration": calibration}
    return plan.model_copy(update=changes)


def _parameter(name: str, given: Any) -> Any:
    """The text "LOW:HIGH" asks for a parameter to be fitted."""
    if not isinstance(given, str) or ":" not in given:
        return given
    try:
        low, high = map(float, given.split(":"))
    except ValueError:
        raise EpiarenaError(f"Cannot read {name}={given}. Give a number, or LOW:HIGH.") from None
    return {"value": (low + high) / 2, "min": low, "max": high}


def _with_series(data: Data, series: Mapping[str, str], models: Sequence[Definition]) -> Data:
    """The hints that make the reader take each column for the series named."""
    if series and data.dataset:
        raise EpiarenaError(f"{data.dataset} names its own series. Leave out --series.")
    if len(set(series.values())) < len(series):
        raise EpiarenaError("--series names one column twice. Give each series its own column.")
    roles, kinds = dict(data.roles), dict(data.kinds)
    for name, column in series.items():
        for definition in models:
            check_among(name, definition.series, f"{definition.name} has no series")
        roles[column] = name
        if models[0].series[name].level and not data.kind:
            kinds.setdefault(column, "level")
    return data.model_copy(update={"roles": roles, "kinds": kinds}) if series else data

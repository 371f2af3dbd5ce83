"""Giving a named disease's time scales to the compartment models of a run."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from epiarena.data.diseases import DISEASES
from epiarena.data.toml import validate
from epiarena.errors import EpiarenaError
from epiarena.forecasters.base import Forecaster
from epiarena.forecasters.combination import Combination
from epiarena.forecasters.reporting.layer import Reporting
from epiarena.forecasters.tuning import Tuned
from epiarena.mechanistic.definition import Definition, Parameter
from epiarena.mechanistic.forecaster import CompartmentModel

PERIODS = ("latent_days", "infectious_days")
Model = TypeVar("Model", bound=Forecaster)


def for_disease(
    models: Mapping[str, Model], disease: Mapping[str, Any]
) -> tuple[dict[str, Model], tuple[str, ...]]:
    """The models, their members too, and notes on what was set. `disease` is an experiment's."""
    if not (name := disease_name(disease)):
        return dict(models), ()
    scales, said = _scales(name, disease), dict[str, None]()

    def changed(label: str, model: Any) -> Any:
        if isinstance(model, Reporting):
            return replace(model, model=changed(label, model.model))
        if isinstance(model, Tuned):
            return model.with_each(partial(changed, label))
        if isinstance(model, Combination):
            members = {own: changed(own, member) for own, member in model.members.items()}
            return replace(model, members=members)  # type: ignore[type-var]
        if isinstance(model, CompartmentModel):
            offered = {key: scales[scale] for key, scale in _marks(model.definition).items()}
            taken = {key: value for key, value in offered.items() if not _is_set(key, model)}
            said[_what_was_set(label, offered, taken)] = None
            return replace(model, parameters=taken | dict(model.parameters))
        if model.family == "compartment":
            said[f"{label} keeps its own time scales."] = None
        return model

    result = {label: changed(label, model) for label, model in models.items()}
    source = DISEASES[name].source + ", changed by [disease]" * bool(disease.keys() & PERIODS)
    summary = (
        f"Time scales of {name}, in days: latent {scales['latent_days']:g}, infectious "
        f"{scales['infectious_days']:g} ({source})."
    )
    return result, (summary, *(said or ["No model here has compartments, so none uses them."]))


def disease_name(disease: Mapping[str, Any]) -> str | None:
    """A number under `name` is a model's parameter, like any other."""
    return name if isinstance(name := disease.get("name"), str) else None


def _scales(name: str, disease: Mapping[str, Any]) -> dict[str, float]:
    days = {}
    for key in PERIODS:
        given = disease.get(key, getattr(DISEASES[name], key))
        days[key] = validate(Parameter, given, f"[disease] {key}").value
        if days[key] <= 0:
            raise EpiarenaError(f"[disease] {key} is {days[key]:g}. Give a number above 0.")
    days["generation_days"] = round(sum(days.values()), 6)
    return days | {key.replace("_days", "_rate"): 1 / value for key, value in days.items()}


def _marks(definition: Definition) -> Mapping[str, str]:
    """The time scale that each parameter is: as the model's file says, or else by its name."""
    named = {key: key for key in (*PERIODS, "generation_days") if key in definition.parameters}
    infections = [flow for flow in definition.flows if flow.infection]
    infecting = definition.mentioned(*(flow.rate for flow in infections))
    # With no latent stage, the one stage must last a whole generation, or R would be too low.
    if list(named) == ["infectious_days"] and all(flow.to in infecting for flow in infections):
        named["infectious_days"] = "generation_days"
    return named | dict(definition.time_scales)


def _is_set(key: str, model: CompartmentModel) -> bool:
    """Whether the user gave the parameter, or shaped a curve that a fixed value would replace."""
    curves = model.definition.curves.get(key, {}).values()
    chosen = {*getattr(model.calibration, "curves", ()), *model.definition.fit.curves}
    shaped = model.definition.mentioned(*curves) & model.parameters.keys()
    return key in model.parameters or key in chosen or bool(shaped)


def _what_was_set(label: str, offered: Mapping[str, float], taken: Mapping[str, float]) -> str:
    if not offered:
        return f"{label} keeps its own time scales. Mark them under [time_scales] in its file."
    each = (f"{key} = {taken[key]:.3g}" if key in taken else f"{key} as given" for key in offered)
    return f"{label} has {', '.join(each)}."

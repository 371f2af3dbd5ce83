"""The compartment models in a run, kept in its manifest so that a report needs no model file."""

from collections.abc import Mapping
from typing import Any

from epiarena.forecasters.base import Forecaster
from epiarena.forecasters.combination import Combination
from epiarena.forecasters.reporting.layer import unwrapped
from epiarena.mechanistic.forecaster import CompartmentModel


def model_definitions(models: Mapping[str, Forecaster]) -> dict[str, Any]:
    """By name; a member of a combination is named as in "ensemble.seird"."""
    found = {}
    for name, entrant in models.items():
        model = unwrapped(entrant)
        if isinstance(model, CompartmentModel):
            found[name] = model.definition.model_dump(by_alias=True, exclude_defaults=True)
        elif isinstance(model, Combination):
            found |= {f"{name}.{n}": own for n, own in model_definitions(model.parts).items()}
    return found

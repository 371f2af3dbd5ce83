"""From a peer's name and options to a Forecaster."""

from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from epiarena.data.toml import validate
from epiarena.entrants.peers.darts import DartsGlobal, DartsLocal
from epiarena.entrants.peers.libraries import class_of, quiet
from epiarena.entrants.peers.local import LocalPeer
from epiarena.entrants.peers.setups import set_up_of
from epiarena.entrants.peers.statsforecast import StatsForecast
from epiarena.entrants.peers.statsmodels import ADAPTERS
from epiarena.entrants.prefixes import prefix_of
from epiarena.errors import EpiarenaError, describe
from epiarena.forecasters.base import Forecaster


def peer(name: str, options: Mapping[str, Any]) -> Forecaster:
    """The options that are not ours go to the constructor of the library's class."""
    set_up_of(name, options)  # A refusal comes before any advice to install something.
    kind = _adapter(name)
    ours = {"transform", "window"} if issubclass(kind, LocalPeer) else set()
    fields = {key: options[key] for key in options.keys() & ours}
    fields |= {"name": name, "version": version(prefix_of(name))}
    fields["arguments"] = {key: value for key, value in options.items() if key not in ours}
    model = validate(kind, fields, f"Options of {name}")
    try:
        with quiet():
            model.build()
    except EpiarenaError as error:
        raise EpiarenaError(f"Options of {name}: {error}") from None
    except Exception as error:
        raise EpiarenaError(
            f"Cannot make {name} ({describe(error)}). "
            f'Give the arguments of its constructor under [options."{name}"].'
        ) from None
    return model


def _adapter(name: str) -> Any:
    found = class_of(name)
    if prefix_of(name) == "statsmodels":
        return ADAPTERS[name.partition(":")[2]]
    if prefix_of(name) == "statsforecast":
        return StatsForecast
    from darts.models.forecasting.forecasting_model import ForecastingModel, GlobalForecastingModel

    if not issubclass(found, ForecastingModel) or "Classifier" in name:
        raise EpiarenaError(f"{name} does not forecast numbers. Name a model that does.")
    return DartsGlobal if issubclass(found, GlobalForecastingModel) else DartsLocal

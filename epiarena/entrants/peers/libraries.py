"""Finding a model such as "darts:RNNModel" in its library, and what every adapter holds."""

import inspect
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

from epiarena.entrants.peers.setups import SetUp, set_up_of
from epiarena.entrants.prefixes import how_to_install, is_installed
from epiarena.errors import EpiarenaError, check_among, describe, suggest

# statsmodels has no one module of forecasters.
STATSMODELS_CLASSES = {
    "ETS": ("exponential_smoothing.ets", "ETSModel"),
    "ARIMA": ("arima.model", "ARIMA"),
    "SARIMAX": ("statespace.sarimax", "SARIMAX"),
    "Theta": ("forecasting.theta", "ThetaModel"),
}


@dataclass(frozen=True, kw_only=True)
class Peer:
    name: str
    version: str
    """The library's. A run records it, and reuses no fit made with another."""
    arguments: Mapping[str, Any] = field(default_factory=dict)
    """For the model's constructor. They override ours."""

    @property
    def _model_name(self) -> str:
        return self.name.partition(":")[2]

    @property
    def _set_up(self) -> SetUp:
        return set_up_of(self.name, self.arguments)


def class_of(name: str) -> Any:
    library, _, attribute = name.partition(":")
    if library == "statsmodels":
        check_among(attribute, STATSMODELS_CLASSES, "statsmodels has no model")
        module, kind = STATSMODELS_CLASSES[attribute]
        with quiet():
            return getattr(import_module(f"statsmodels.tsa.{module}"), kind)
    if not is_installed(name):
        raise EpiarenaError(f"{name} needs {library}, which is missing. {how_to_install(name)}")
    try:
        with quiet():
            models = import_module(f"{library}.models")
            offered = [own for own in models.__all__ if own[0].isupper()]
            if attribute not in offered:
                remedy = suggest(attribute, offered)
                raise EpiarenaError(f"{library} has no model '{attribute}'. {remedy}")
            found = getattr(models, attribute)
    except ImportError as error:
        raise EpiarenaError(
            f"Cannot import {name} ({describe(error)}). {how_to_install(name)}"
        ) from None
    if not inspect.isclass(found):  # Darts has a placeholder for a model that it cannot import.
        raise EpiarenaError(
            f"{name} needs a package that is missing. The guide to installing Darts names it."
        )
    return found


def keywords_of(kind: type) -> set[str]:
    return set(inspect.signature(kind.__init__).parameters)  # type: ignore[misc]


@contextmanager
def quiet() -> Iterator[None]:
    """The libraries warn and log at every fit. What stops one is recorded as its failure."""
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(before)

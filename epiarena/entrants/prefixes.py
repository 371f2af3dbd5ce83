"""Names such as "darts:RNNModel", whose prefix says what makes the model. Nothing heavy loads."""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any


@dataclass(frozen=True)
class Prefix:
    maker: str
    """A module below `entrants`, and its function from a name and options to a Forecaster."""
    extra: bool = False
    """Whether it needs a library, which has its name, as does the extra that installs it."""
    about: str = ""
    """For `epiarena list models`: what the models are, with an example."""
    takes: str = "NAME"
    """What follows the colon."""


PREFIXES = {
    "statsmodels": Prefix("peers.named:peer", about="ETS, ARIMA, SARIMAX or Theta, of statsmodels"),
    "statsforecast": Prefix(
        "peers.named:peer", extra=True, about="A model of statsforecast, such as AutoETS"
    ),
    "darts": Prefix("peers.named:peer", extra=True, about="A model of Darts, such as RNNModel"),
    "chronos": Prefix(
        "foundation.named:foundation_model",
        extra=True,
        about="Chronos-2 or Chronos-Bolt, such as amazon/chronos-2",
        takes="CHECKPOINT",
    ),
    "timesfm": Prefix(
        "foundation.named:foundation_model",
        extra=True,
        about="TimesFM 2.5, such as google/timesfm-2.5-200m-pytorch",
        takes="CHECKPOINT",
    ),
    "program": Prefix(
        "programs.named:program",
        about="A program in any language, such as r-ets, which is in R",
        takes="FILE.toml",
    ),
    "chap": Prefix("programs.mlproject:chap", about="A model in CHAP's format", takes="FOLDER"),
}


def is_prefixed(name: Any) -> bool:
    return isinstance(name, str) and ":" in name and prefix_of(name) in PREFIXES


def prefix_of(name: str) -> str:
    return name.partition(":")[0]


def is_installed(name: str) -> bool:
    return not PREFIXES[prefix_of(name)].extra or find_spec(prefix_of(name)) is not None


def how_to_install(name: str) -> str:
    return f"In a clone of epiarena, run: pip install -c constraints.txt '.[{prefix_of(name)}]'"

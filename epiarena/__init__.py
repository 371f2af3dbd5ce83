"""Backtest compartment, statistical and neural epidemic forecasters against each other.

The names exported here are the supported Python API. Each is imported on first use, so that the
command line starts without loading numba, torch or MLflow.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from epiarena._version import __version__ as __version__

if TYPE_CHECKING:
    from epiarena._api import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        # Tools probe modules for private names; that should not load everything.
        if name == "__all__" or not name.startswith("_"):
            api = import_module("epiarena._api")
            if name == "__all__" or name in api.__all__:
                return getattr(api, name)
        raise AttributeError(f"module 'epiarena' has no attribute '{name}'")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]


def _load_pyfunc(path: str) -> object:
    """MLflow calls this by name to open a logged model, so it must stay here."""
    from pathlib import Path

    from epiarena.experiments.forecast import LoggedModel

    return LoggedModel(Path(path))

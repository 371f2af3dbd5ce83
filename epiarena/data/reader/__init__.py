"""A user's file or DataFrame as a Panel."""

from typing import TYPE_CHECKING, Any

from epiarena.data.reader.hints import Hints

if TYPE_CHECKING:
    from epiarena.data.reader.reading import Reading, read

__all__ = ["Hints", "Reading", "read"]


def __getattr__(name: str) -> Any:
    # Configuration imports Hints, and `--help` should not wait for pandas.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from epiarena.data.reader import reading

    return getattr(reading, name)

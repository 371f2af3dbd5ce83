"""A user's file or DataFrame as a Panel.

`reading.py` lists the steps. They come in four stages, and each imports only the earlier ones:

    cells/      the file's format, its header, and how numbers and dates are spelt
    dates/      wide and stacked layouts, the column of dates, and their calendar
    columns/    places, strata, totals and populations
    series/     running totals and rates, versions, line lists, and notes on the result

All share `hints` (the user's options), `names` (what headings say) and `sheet` (what is handed on).
"""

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

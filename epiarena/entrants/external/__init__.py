"""Forecasts made elsewhere, as entries in a backtest.

`reading` turns a file into one long table, with `dates` for its origins and `forms` for its
values. `entries` lays that table out like a backtest's own forecasts.
"""

from epiarena.entrants.external.dates import on_calendar
from epiarena.entrants.external.entries import Rival, rivals_from
from epiarena.entrants.external.reading import is_forecast_file, read_rivals, rival_label

__all__ = ["Rival", "is_forecast_file", "on_calendar", "read_rivals", "rival_label", "rivals_from"]

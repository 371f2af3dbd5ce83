"""The tables that a CHAP model reads and writes."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from epiarena.data.calendar import MONTHLY, WEEKLY, YEAR_DAYS, Calendar
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.entrants.programs.output import require
from epiarena.errors import CannotForecast
from epiarena.forecasters.base import Task
from epiarena.forecasters.transforms import carry_forward

CASES = "disease_cases"
SAME_SEASON_DAYS = 15


def past(history: Panel, target: str) -> pd.DataFrame:
    cases = history.counts(target)
    # The reporting layer leaves fractions, which a Poisson or negative binomial model refuses.
    is_count = history.measure(target) == "count"
    columns = {CASES: np.rint(cases) if is_count else cases}
    for name in _covariates(history, target):
        values = {**history.known_ahead, **history.series}[name]
        columns[name] = _to_length(values, len(history))
    table = _grid(history, history.dates, columns)
    return table.astype({CASES: "Int64"}) if is_count else table


def future(history: Panel, task: Task) -> pd.DataFrame:
    """A covariate is as announced, or else as is usual for the time of year. None is observed."""
    dates, columns = history.future_dates(task.horizon), {}
    for name in _covariates(history, *task.targets):
        values = {**history.series, **history.known_ahead}[name]
        values = _to_length(values, len(history) + task.horizon)
        seen, announced = np.split(values, [len(history)], axis=1)
        columns[name] = np.where(np.isnan(announced), _usual(seen, history.dates, dates), announced)
    return _grid(history, dates, columns)


def adapted(table: pd.DataFrame, adapters: Mapping[str, str], calendar: Calendar) -> pd.DataFrame:
    """With each adapter's copy of a column, or of a part of the date."""
    middles = pd.DatetimeIndex(pd.to_datetime(table["time_period"].str[:10]))
    middles += pd.Timedelta(days=3 * (calendar == WEEKLY))
    iso = middles.isocalendar()
    parts = {"week": iso["week"], "month": middles.month}
    parts["year"] = iso["year"] if calendar == WEEKLY else middles.year
    copies = {}
    for new, old in adapters.items():
        if old in table:
            copies[new] = table[old]
        elif old in parts:
            # Models tell weeks from months by which of the two columns they get.
            if old in ("year", calendar.unit):
                copies[new] = np.asarray(parts[old], dtype=int)
        elif old != CASES:
            raise CannotForecast(f"It needs a covariate '{old}'. Add one, or leave it out.")
    return table.assign(**copies)


def samples(table: pd.DataFrame, history: Panel, task: Task) -> pd.DataFrame:
    """From a column for each sample to `location, target, horizon, sample, value`."""
    require(table, ["time_period", "location", "sample_0"])
    periods = _periods(history.future_dates(task.horizon), history.calendar)
    steps = {period: step for step, period in enumerate(periods, 1)}
    columns = [name for name in table if name.startswith("sample_")]
    table = table[["location", *columns]].assign(horizon=table["time_period"].map(steps))
    long = table.melt(["location", "horizon"], var_name="sample")
    return long.assign(target=task.targets[0])


def _covariates(history: Panel, target: str) -> list[str]:
    names = [name for name in history.series if history.kind(name) == "covariate"]
    ours = (target, CASES, "time_period", "location")
    return [name for name in dict.fromkeys([*names, *history.known_ahead]) if name not in ours]


def _to_length(values: Array, length: int) -> Array:
    missing = max(0, length - values.shape[1])
    return np.pad(values[:, :length], ((0, 0), (0, missing)), constant_values=np.nan)


def _usual(values: Array, dates: pd.DatetimeIndex, ahead: pd.DatetimeIndex) -> Array:
    """The mean around the same day of past years or, without one, the last value."""
    days = (ahead.to_numpy() - dates.to_numpy()[:, None]) / np.timedelta64(1, "D")
    years = np.rint(days / YEAR_DAYS)
    is_alike = (years > 0) & (np.abs(days - years * YEAR_DAYS) <= SAME_SEASON_DAYS)
    counts = np.isfinite(values).astype(float) @ is_alike
    means = np.nan_to_num(values) @ is_alike / np.maximum(counts, 1)
    return np.where(counts > 0, means, carry_forward(values)[:, -1:])


def _grid(history: Panel, dates: pd.DatetimeIndex, columns: Mapping[str, Array]) -> pd.DataFrame:
    table = {
        "time_period": np.tile(_periods(dates, history.calendar), len(history.locations)),
        "location": np.repeat(history.locations, len(dates)),
        **{name: values.ravel() for name, values in columns.items()},
    }
    if not np.isnan(history.population).all():
        table.setdefault("population", np.repeat(history.population, len(dates)))
    return pd.DataFrame(table)


def _periods(dates: pd.DatetimeIndex, calendar: Calendar) -> list[str]:
    if calendar == WEEKLY:
        return [f"{end - pd.Timedelta(days=6):%Y-%m-%d}/{end:%Y-%m-%d}" for end in dates]
    return list(dates.strftime("%Y-%m" if calendar == MONTHLY else "%Y-%m-%d"))

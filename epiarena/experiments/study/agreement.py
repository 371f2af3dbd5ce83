"""A fit beside the observations: its curves with bands, and how well they agree."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from epiarena.data.calendar import DAILY
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.evaluation.scoring import metrics
from epiarena.forecasters.forecast import level_index
from epiarena.mechanistic.analysis import Findings
from epiarena.mechanistic.observation import measured_by
from epiarena.mechanistic.paper.intervals import Prediction
from epiarena.mechanistic.paper.objective import CourseFit


@dataclass(frozen=True, eq=False)
class Comparison:
    """One series on each date after day 0, also past the last one fitted."""

    name: str
    form: str
    """One of "new", "total" and "level"."""
    was_fitted: bool
    dates: pd.DatetimeIndex
    value: Array
    low: Array
    high: Array
    observed: Array
    known: int
    """How many of the dates the fit could see."""


def comparisons(fit: CourseFit, panel: Panel, days: int) -> Iterator[Comparison]:
    """Every series of the data that the model has. `panel` may run past the fitted history."""
    course = fit.course
    daily, dates = fit.nudged(days), course.dates(days)
    known = len(course.dates(fit.objective.days))
    for name in panel.series:
        column = fit.objective.columns.get(name) or measured_by(course.definition, panel, name)
        # A rate that was not fitted has no scale.
        if column is None or not (panel.is_count(name) or name in fit.objective.columns):
            continue
        forms = {panel.kind(name): (None, panel.counts(name))}
        if panel.kind(name) == "new":
            forms["total"] = (course.opening(name), panel.total(name))  # type: ignore[index,assignment]
        for form, (opening, values) in forms.items():
            curves = course.reported(daily, column, opening)
            observed = course.aligned(values, panel, len(dates))
            counted = panel.is_count(name)
            bands = Prediction(fit, curves, observed, slice(known), counted).quantiles()
            low, high = bands[:, level_index(0.025)], bands[:, level_index(0.975)]
            # A series that was not fitted can be far off, and a band would only hide that.
            if not (fitted := name in fit.objective.columns):
                low = high = np.full(len(dates), np.nan)
            yield Comparison(name, form, fitted, dates, curves[0], low, high, observed, known)


def agreement(fit: CourseFit, compared: Sequence[Comparison]) -> Findings:
    """In-sample scores. A flow's plain name means its running total, as in the papers."""
    errors = np.concatenate(fit.objective.errors(fit.variables[None]), axis=1)
    history = fit.course.history
    found: Findings = {
        "fitted_to": ", ".join(fit.objective.columns),
        "loss": fit.loss,
        "rmse": float(np.sqrt(np.mean(errors**2))),
    }
    for series in compared:
        role = history.role(series.name)
        name = f"{history.calendar.name}_{role}" if series.form == "new" else role
        observed, value = series.observed[: series.known], series.value[: series.known]
        found[f"r2_{name}"] = float(metrics.r2(observed, value))
        if series.was_fitted and series.form != "new":
            for metric in (metrics.rmse, metrics.nmse, metrics.nmse_sum):
                found[f"{metric.__name__}_{name}"] = float(metric(observed, value))
        elif series.form == "level":
            typical = metrics.mean(np.where(np.isnan(observed), np.nan, value))
            found[f"{name}_over_observed"] = float(metrics.ratio(typical, metrics.mean(observed)))
    totals = {history.role(s.name): s.observed[s.known - 1] for s in compared if s.form == "total"}
    if {"cases", "deaths"} <= set(totals):
        found["observed_fatality_total"] = float(
            100 * metrics.ratio(totals["deaths"], totals["cases"])
        )
    return found


def observed_peaks(compared: Sequence[Comparison], panel: Panel) -> Findings:
    """The peaks that really came; for daily flows, of the mean over the week around each day."""
    found: Findings = {}
    for series in compared:
        values = pd.Series(series.observed, series.dates)
        if series.form == "new" and panel.calendar == DAILY:
            values = values.rolling(7, center=True, min_periods=4).mean()
        if series.form != "total" and values.notna().any():
            role = panel.role(series.name)
            found[f"observed_peak_{role}_date"] = f"{values.idxmax():%Y-%m-%d}"
            found[f"observed_peak_{role}"] = values.max()
    return found


def on_dates(compared: Sequence[Comparison], dates: Sequence[date], panel: Panel) -> Findings:
    """Running totals and levels on each date, beside those observed."""
    found: Findings = {}
    for day in dates:
        for series in compared:
            at = series.dates.get_indexer([pd.Timestamp(day)])[0]
            if series.form != "new" and at >= 0:
                found[f"{panel.role(series.name)}_on_{day}"] = series.value[at]
                found[f"observed_{panel.role(series.name)}_on_{day}"] = series.observed[at]
    return found

"""How reported series relate to a model's: which measures which, and which still inform."""

from collections.abc import Sequence

import numpy as np

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import CannotForecast
from epiarena.mechanistic.definition import ROLES, Definition

SILENT_DAYS = 14
# A silence in which this many reports were due is no accident of small numbers.
MISSED_REPORTS = 50


def measured_by(definition: Definition, history: Panel, name: str) -> str | None:
    """The model's series that a series of the data measures, if there is one."""
    for candidate in (name, history.role(name)):
        if candidate in definition.series and history.kind(name) != "covariate":
            is_level = definition.series[candidate].level is not None
            return candidate if is_level == (history.kind(name) == "level") else None
    return None


def target_series(definition: Definition, history: Panel, target: str) -> str:
    """As `measured_by`, but admissions or a target of no known meaning may count as cases."""
    found = measured_by(definition, history, target)
    stand_in = "active" if history.kind(target) == "level" else "cases"
    is_like_cases = history.role(target) not in ROLES or history.role(target) == "admissions"
    if found is None and is_like_cases and stand_in in definition.series:
        return stand_in
    if found is None:
        kind = "level" if history.kind(target) == "level" else "flow"
        raise CannotForecast(
            f"{definition.name} has no {kind} for '{target}'. Add it under [series] in the model."
        )
    return found


def by_period(daily: Array, period: int, is_level: bool) -> Array:
    """Days, along the last axis, as reported dates: flows add up and levels take the last day."""
    if is_level or period == 1:
        return daily[..., period - 1 :: period]
    return daily.reshape(*daily.shape[:-1], -1, period).sum(axis=-1)


def informative(definition: Definition, history: Panel, targets: Sequence[str]) -> dict[str, str]:
    """The data's series to fit, each with the model's series for it.

    Beside the targets, these are the model's other series that are still being reported.
    """
    fitted = {target: target_series(definition, history, target) for target in targets}
    for name in history.series:
        column = measured_by(definition, history, name)
        if column and column not in fitted.values() and still_reported(history, name):
            fitted[name] = column
    return fitted


def still_reported(history: Panel, name: str) -> bool:
    """Whether a series at the history's one location still says what it used to."""
    values = history.counts(name)[0]
    reports = np.flatnonzero(values > 0)
    longest = max(2, history.calendar.steps(SILENT_DAYS))
    if not len(reports) or (silence := len(values) - 1 - reports[-1]) >= longest:
        return False
    if history.kind(name) == "level":
        # Active cases are cases less outcomes, so without recoveries they only pile up.
        recoveries = history.with_role("recoveries")
        return (
            history.role(name) != "active" or not recoveries or still_reported(history, recoveries)
        )
    # Zeros after a steady stream of reports are a stop; weekends and late reports are not.
    recent = reports[reports > reports[-1] - history.calendar.steps(4 * SILENT_DAYS)]
    usual_gap = np.diff(recent).max(initial=1)
    # The reporting layer makes such zeros missing. A date that no series has is not one of them.
    anything = np.any([~np.isnan(own[0]) for own in history.series.values()], axis=0)
    zeros = np.sum(anything[reports[-1] + 1 :])
    due = silence * np.nanmedian(values[recent[0] : recent[-1] + 1])
    return bool(zeros <= usual_gap + 1 or due < MISSED_REPORTS)

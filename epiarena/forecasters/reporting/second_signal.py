"""A second measure of the disease completes, steadies and fills the target's newest dates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epiarena.data.calendar import DAILY
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.covariates import second_signals
from epiarena.forecasters.reporting.nowcast import Nowcast, nowcast, revision_errors
from epiarena.forecasters.reporting.ratio import Ratio, in_step, likeliest_ratio, worth
from epiarena.forecasters.reporting.units import Scale
from epiarena.forecasters.transforms import trailing_mean


@dataclass(frozen=True)
class SecondSignalSettings:
    # So many of the last dates are learned from, and so many may be changed.
    learned_dates: int = 104
    changed_dates: int = 3
    # A change of less than this share is not worth telling of, and is not made.
    least_change: float = 0.005
    # Cases that are added before a log is taken.
    cushion: float = 2.0
    # Noise in logs shrinks as counts grow, but hardly beyond this many cases.
    many_cases: float = 100.0
    # The worth from which a signal alone may stand in for a report.
    worth_to_fill: float = 0.5
    # It may not if it has itself just risen or fallen by this factor.
    wildest_move: float = 3.0


SETTINGS = SecondSignalSettings()


@dataclass(frozen=True, eq=False)
class _Reading:
    logs: Array
    """Of the target and the signal."""
    ratio: Ratio
    worth: float


def informed_nowcast(
    history: Panel, name: str, holidays: Callable[[str], Array | float] = lambda _: 1.0
) -> Nowcast | None:
    """The series' own nowcast, corrected by the second signal that has been worth most, if any.

    `holidays` gives what they multiply each series by, which is no error in either.
    """
    own, others = nowcast(history, name), second_signals(history, name)
    # A day's ratio says more about the two weekday patterns than about the epidemic.
    if not others or history.calendar == DAILY:
        return own
    start, scale = own or Nowcast.of_reports(history, name), Scale.of(history, name)
    recent = np.s_[:, -SETTINGS.learned_dates :]
    calendar = {one: (_lengths(history, one) * holidays(one))[recent] for one in (name, *others)}
    cases = scale.to_cases(start.values[recent]) / calendar[name]
    errors = revision_errors(history, name)[recent]
    readings = [_reading(history, other, calendar[other], cases, errors) for other in others]
    best = max(filter(None, readings), key=lambda reading: reading.worth, default=None)
    if best is None or not best.worth:
        return own

    logs, variances, is_filled = _corrected(best)
    corrected = scale.from_cases(np.maximum(np.exp(logs) - SETTINGS.cushion, 0) * calendar[name])
    moved = np.zeros(start.values.shape, dtype=bool)
    moved[recent] = is_filled | (np.abs(logs - best.logs[0]) > SETTINGS.least_change)
    moved[:, : -SETTINGS.changed_dates] = False
    values, date_errors = start.values.copy(), start.date_errors.copy()
    values[moved] = np.minimum(corrected, history.upper_bound(name))[moved[recent]]
    date_errors[moved] = np.sqrt(variances)[moved[recent]]
    # A model allows for the noise of reports by itself, so only a value that stands in for one
    # adds doubt. That of a report's revisions falls as far as the signal has settled it.
    settled = np.sqrt(variances[:, -1] / np.maximum(best.ratio.noise[:, -1], 1e-12))
    level_errors = np.where(
        is_filled[:, -1], date_errors[:, -1], start.level_errors * np.fmin(settled, 1)
    )
    return Nowcast(values, date_errors, level_errors, moved)


def _lengths(history: Panel, name: str) -> Array:
    """What the lengths of months multiply a series by."""
    lengths = history.calendar.lengths(history.dates) / history.period
    return (lengths if history.is_additive(name) else np.ones(len(history)))[None]


def _reading(
    history: Panel, name: str, calendar: Array, cases: Array, errors: Array
) -> _Reading | None:
    recent, completed = np.s_[:, -cases.shape[1] :], nowcast(history, name)
    values = completed.values if completed else history.counts(name)
    values = values[recent] / calendar
    # In the target's cases, so that the cushion bends both alike.
    both = ~np.isnan(cases + values)
    ours, theirs = (np.sum(own, axis=1, where=both, keepdims=True) for own in (cases, values))
    values = values * ours / np.where((ours > 0) & (theirs > 0), theirs, np.nan)
    logs = np.log(np.stack([cases, values]) + SETTINGS.cushion)
    level = np.nan_to_num(trailing_mean(np.fmax(cases, values), 4))
    shape = 1 / (level + SETTINGS.cushion) + 1 / SETTINGS.many_cases
    if not in_step(logs, shape):
        return None
    unsettled = np.stack([errors, revision_errors(history, name)[recent]]) ** 2
    ratio = likeliest_ratio(logs, unsettled, shape)
    return _Reading(logs, ratio, worth(ratio, logs[0], shape))


def _corrected(reading: _Reading) -> tuple[Array, Array, Array]:
    """The target's logs, the variances of their errors, and where the signal alone gives them."""
    ratio, target = reading.ratio, reading.logs[0]
    # The newest report is plainly short if it has fallen away and the signal has stayed.
    is_short = np.zeros(target.shape, dtype=bool)
    fell = ratio.gaps + ratio.signal_moves < -2 * np.abs(ratio.signal_moves)
    is_short[:, -1] = (ratio.breaks & fell)[:, -1]
    was_reported = ~np.isnan(trailing_mean(target, SETTINGS.changed_dates + 1))
    # With no report to check it by, a signal that leaps may as well be at fault itself.
    is_sane = np.abs(ratio.signal_moves) < np.log(SETTINGS.wildest_move)
    is_filled = (is_short | np.isnan(target)) & was_reported & is_sane
    is_filled &= reading.worth >= SETTINGS.worth_to_fill
    logs = np.where(is_filled, ratio.expected, target - reading.worth * ratio.errors)
    left = ratio.noise - reading.worth * (ratio.noise - ratio.error_variances)
    variances = np.where(is_filled, ratio.variances - ratio.noise, left)
    return logs, variances, is_filled

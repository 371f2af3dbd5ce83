"""Which series models get besides the targets, as `--covariates` says."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from epiarena.data.calendar import Calendar
from epiarena.data.joining import join
from epiarena.data.panel import Panel
from epiarena.data.reader import Hints, Reading
from epiarena.data.reader.hints import Covariate, as_option
from epiarena.data.reader.reading import read
from epiarena.data.reader.series.counts import kind_in_file
from epiarena.data.roles import words
from epiarena.errors import EpiarenaError, suggest
from epiarena.forecasters.base import Forecaster, Task
from epiarena.forecasters.combination import Combination
from epiarena.reports.common.text import counted, listed

LONGEST_LEAD_DAYS = 14
"""How far past the target's end a second measure may move the origin of a forecast."""


def with_files(
    panel: Panel, given: Sequence[str] | None, home: Path, lag: int | None = None
) -> Panel:
    """The panel with the series of each file that is named."""
    return _joined(panel, _read_files(given, home), lag)


def with_covariates(
    panel: Panel,
    given: Sequence[str] | None,
    targets: Sequence[str],
    home: Path,
    may_lead: bool = False,
) -> Panel:
    """As `with_files`, ending where the data would end without them.

    With `may_lead`, it runs on to the end of a second measure that is a little further on.
    """
    if not given:
        return panel
    files, named = _read_files(given, home), _columns(panel, given)
    usual = [n for n in panel.series if n in targets or n in panel.roles or n not in named]
    calendar, end = panel.calendar, panel.dates[-1]
    if usual and len(usual) < len(panel.series):
        end = panel.last_observed(usual)
    reach = calendar.shift(end, calendar.steps(LONGEST_LEAD_DAYS) + 1)[0]
    whole = _joined(panel.extended(reach), files, None)
    measured = [n for n in whole.series if whole.kind(n) != "covariate" and n not in usual]
    last, notes = max(end, whole.last_observed(measured)), []
    if last > end and any(_stops_within(other, calendar, last) for _, other in files):
        last = calendar.shift(last, -1)[0]
    if may_lead and end < last < reach:
        lead = counted(int(calendar.offsets(end, last)[0]), calendar.unit)
        leading = [name for name in measured if whole.last_observed([name]) == last]
        notes.append(
            f"The data of {listed(leading)} run {lead} past the target's. So the forecast starts "
            f"after {calendar.last_day(last):%Y-%m-%d}, with the target missing for that time."
        )
        end = last
    elif may_lead and whole.last_observed() > end:
        notes.append(
            f"The forecast starts after the target's end, {calendar.last_day(end):%Y-%m-%d}. "
            "Later values of other series are not used, unless they are known ahead."
        )
    return replace(whole.between(end=end), notes=(*whole.notes, *notes))


def _stops_within(other: Panel, calendar: Calendar, date: pd.Timestamp) -> bool:
    """Whether a finer file's measures end partway through a date, which may not be over yet."""
    measured = [name for name in other.series if other.kind(name) != "covariate"]
    end = other.last_observed(measured)
    is_begun = end > calendar.last_day(calendar.shift(date, -1)[0])
    has_room = (calendar.last_day(date) - end).days >= other.period
    return other.period < calendar.period and is_begun and has_room


def _read_files(given: Sequence[str] | None, home: Path) -> list[tuple[Covariate, Panel]]:
    """Each is looked for beside the experiment file, and then in the working folder."""
    files = []
    for one in filter(lambda one: one.is_file, map(Covariate.of, given or ())):
        path = home / one.name if (home / one.name).is_file() else Path(one.name)
        if not path.is_file():
            raise EpiarenaError(f"--covariates: there is no file {one.name}. Check its path.")
        try:
            reading = read(path, [], Hints(absent="missing"), signals=one)
        except EpiarenaError as error:
            hint = " This file takes no reading options, so tidy it first." * ("--" in str(error))
            raise EpiarenaError(f"--covariates {one.name}: {error}{hint}") from None
        notes = tuple(_on_reading(reading, path.name))
        files.append((one, replace(reading.panel, name=path.name, notes=notes)))
    return files


def _on_reading(reading: Reading, file: str) -> Iterator[str]:
    yield from (f"{line} (in {file})." for line in reading.inferred if line.startswith("Not used"))
    for name in reading.panel.totals:
        yield (
            f"'{name}' was read as a running total, and models get its rises. If it is none, add "
            f"=new after {file}."
        )


def _joined(panel: Panel, files: Sequence[tuple[Covariate, Panel]], lag: int | None) -> Panel:
    for one, other in files:
        revised = bool(other.versions)
        ahead = [n for n in other.series if kind_in_file(n, one, revised) == "known-ahead"]
        before = set(panel.known_ahead)
        try:
            panel = join(panel, other, ahead, lag)
        except EpiarenaError as error:
            raise EpiarenaError(f"--covariates {one.name}: {error}") from None
        announced = dict.fromkeys(name for name in panel.known_ahead if name not in before)
        panel = replace(
            panel, joined={**panel.joined, **announced}, notes=(*panel.notes, *other.notes)
        )
    return panel


def others(panel: Panel, targets: Collection[str]) -> list[str]:
    return [name for name in (*panel.series, *panel.known_ahead) if name not in targets]


def subjects_of(panel: Panel, hints: Hints) -> list[str]:
    """What could be forecast, where no target is given."""
    named = {_plain(one.name) for one in hints.covariate_columns}
    return [n for n in panel.series if panel.kind(n) != "covariate" and _plain(n) not in named]


def capacities(panel: Panel) -> list[str]:
    """Numbers of beds, against which a study counts the shortfall."""
    return [name for name in others(panel, ()) if panel.role(name).endswith("capacity")]


def needed_by(models: Iterable[Forecaster], panel: Panel, task: Task) -> list[str]:
    """The targets, and the series without which a model would refuse to forecast."""
    needs = {name for model in models for name in _series_needed(model, panel, task)}
    return [*task.targets, *(n for n in others(panel, task.targets) if {n, panel.role(n)} & needs)]


def _series_needed(model: Forecaster, panel: Panel, task: Task) -> Iterator[str]:
    # A `needs` that returns something else is reported when the model is fitted.
    yield from getattr(model.needs(panel, task), "series", ())
    for member in model.parts.values() if isinstance(model, Combination) else ():
        yield from _series_needed(member, panel, task)


def chosen(
    panel: Panel,
    given: Sequence[str] | None,
    targets: Sequence[str],
    needed: Sequence[str] = (),
    own: Sequence[str] = (),
) -> Panel:
    """With the targets, what is `needed` and what is named alone; with no option, as it is.

    A joined series counts as named by its file, unless it is among the data's `own`.
    """
    if given is None:
        return panel
    named = _columns(panel, given)
    files = [name for name in panel.joined if name not in (*named, *own)]
    named = [name for name in (*named, *files) if name not in targets]
    kept = [name for name in needed if name not in (*targets, *named)]
    notes = list(_on_choice(panel, given, named, kept, others(panel, [*targets, *named, *kept])))
    return replace(panel.only([*targets, *named, *kept]), notes=(*panel.notes, *notes))


def _columns(panel: Panel, given: Sequence[str]) -> list[str]:
    """As the panel spells them."""
    known = others(panel, ())
    spelt = {_plain(name): name for name in known} | {name: name for name in known}
    found = []
    for one in filter(lambda one: not one.is_file, map(Covariate.of, given)):
        if not (name := spelt.get(one.name) or spelt.get(_plain(one.name))):
            raise EpiarenaError(
                f"--covariates: the data have no series '{one.name}'. {suggest(one.name, known)}"
            )
        if one.kind and one.kind not in _kinds_of(panel, name):
            raise EpiarenaError(
                f"--covariates: these data say what '{name}' is. Leave out '={one.kind}'."
            )
        found.append(name)
    return found


def _plain(name: str) -> str:
    """As the reader matches a column's name."""
    return words(name).replace(" ", "")


def _kinds_of(panel: Panel, name: str) -> tuple[str, ...]:
    if name in panel.known_ahead:
        return ("known-ahead",)
    return (panel.kind(name), panel.measure(name), *["cumulative"] * (name in panel.totals))


def _on_choice(
    panel: Panel,
    given: Sequence[str],
    named: Sequence[str],
    kept: Sequence[str],
    dropped: Sequence[str],
) -> Iterator[str]:
    if named:
        described = [f"'{name}' ({_nature(panel, name)})" for name in named]
        yield f"Models may also use {listed(described, most=12)}."
    for name in named:
        is_measured = name in panel.series and panel.kind(name) != "covariate"
        if is_measured and (panel[name] < 0).sum() > 0.1 * (~np.isnan(panel[name])).sum():
            yield (
                f"Warning: '{name}' is often negative, which for a measure of the disease "
                "counts as missing. If it is none, add =covariate after it in --covariates."
            )
    if kept:
        yield f"Kept for all models, as one of them cannot do without: {listed(kept, most=12)}."
    if dropped:
        yield (
            f"Left out: {listed(dropped, most=12)}. To give models those too: "
            f"{as_option([*given, *dropped])}"
        )


def _nature(panel: Panel, name: str) -> str:
    if name in panel.known_ahead:
        return "known ahead"
    if panel.kind(name) == "covariate":
        return "a covariate"
    return f"a second signal of the disease, as a {panel.measure(name)}"


def to_test(panel: Panel, given: Sequence[str] | None, needed: Sequence[str]) -> tuple[str, ...]:
    """The series to fit every model without as well. None, unless they are named or are weather."""
    extra = others(panel, needed)
    outside = [n for n in extra if n in panel.known_ahead or panel.kind(n) == "covariate"]
    outside = [name for name in outside if name not in capacities(panel)]
    return tuple(extra) if given or outside else ()

"""The data that an experiment runs on, and the related data that its models may learn from."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from epiarena.data.calendar import MONTHLY
from epiarena.data.datasets import DATASETS, load_dataset
from epiarena.data.panel import Panel
from epiarena.data.reader import Hints, Reading, read
from epiarena.data.versions import Versions
from epiarena.errors import EpiarenaError, suggest
from epiarena.experiments.config import Data
from epiarena.reports.common.text import counted, dated, listed

# A constant, since anything worked out from the counts would tell an origin of later ones.
ASSUMED_POPULATION = 1e9
NO_POPULATION = "No population was given"


def load_panel(
    data: Data, home: Path, targets: Sequence[str] = ()
) -> tuple[Panel, tuple[str, ...]]:
    """The panel, and the targets as it spells them."""
    reading = read_data(data, home, targets)
    return prepared(reading, data), reading.targets if targets else ()


def read_data(data: Data, home: Path, targets: Sequence[str]) -> Reading:
    if bool(data.file) == bool(data.dataset):
        raise EpiarenaError("[data] needs a 'dataset' or a 'file'. Give exactly one of them.")
    if data.file:
        return read(home / data.file, targets, data)
    hints = Hints(population=data.population, parent=data.parent)
    return read_dataset(str(data.dataset), targets, hints)


def dataset_named(source: str | Path | pd.DataFrame) -> str | None:
    """The dataset that `source` stands for. A file of that name comes first."""
    if isinstance(source, pd.DataFrame) or Path(source).is_file():
        return None
    name = str(source)
    if name in DATASETS:
        return name
    if name == Path(name).stem and not Path(name).exists():
        raise EpiarenaError(f"There is no file or dataset '{name}'. {suggest(name, DATASETS)}")
    return None


def read_dataset(name: str, targets: Sequence[str], hints: Hints) -> Reading:
    """A dataset, described as a file would be. Of the hints it takes only a population."""
    for key in hints.model_dump(exclude_defaults=True).keys() & Hints.model_fields.keys():
        if key not in ("population", "covariates"):
            option = key.replace("_", "-")
            raise EpiarenaError(f"{name} is a dataset, not a file to read. Leave out --{option}.")
    panel = load_dataset(name)
    for target in targets:
        panel.counts(target)
    if hints.population is not None:
        people = pd.to_numeric(str(hints.population).replace(",", ""), errors="coerce")
        if not 1 <= people < np.inf:
            raise EpiarenaError(f"--population is {hints.population}. Give a number of people.")
        panel = replace(panel, population=np.full(len(panel.locations), people))
    calendar = panel.calendar
    first, last = (dated(date, calendar) for date in panel.dates[[0, -1]])
    said = [
        f"Dataset: {panel.label}",
        f"Locations: {len(panel.locations):,} ({listed(panel.locations)})",
        *(f"Series '{series}': {_nature(panel, series)}" for series in panel.series),
        f"Frequency: {calendar.name}, {counted(len(panel), calendar.unit)}, {first} to {last}",
    ]
    return Reading(panel, tuple(targets), tuple(said))


def _nature(panel: Panel, name: str) -> str:
    kind, measure = panel.kind(name), panel.measure(name)
    if kind != "covariate" and measure != "count":
        return f"a {measure}"
    return "new counts" if kind == "new" else f"a {kind}"


def prepared(reading: Reading, data: Data) -> Panel:
    """What was read, as models get it."""
    panel = narrowed(reading.panel, data)
    # A dataset that lacks only some populations has locations that are no places, such as ships.
    if data.dataset and not np.isnan(reading.panel.population).all():
        return panel
    return with_population(panel, reading.targets)


def with_population(panel: Panel, targets: Sequence[str] = ()) -> Panel:
    """The panel with a stated assumption in place of each population that is not known."""
    unknown = np.isnan(panel.population)
    if not unknown.any():
        return panel
    sizes = np.where(unknown, ASSUMED_POPULATION, panel.population)
    # A rate or a share is fitted through a scale of its own, whatever the population.
    if all(panel.measure(name) != "count" for name in targets or panel.series):
        return replace(panel, population=sizes)
    where = "" if unknown.all() else f" for {unknown.sum()} of the locations"
    note = (
        f"{NO_POPULATION}{where}, so models assume {ASSUMED_POPULATION:,.0f} people: "
        "immunity slows an epidemic only as far as past turns show. Give --population if you "
        "know it."
    )
    return replace(panel, population=sizes, notes=(*panel.notes, note))


def without_population_note(panel: Panel) -> Panel:
    return replace(panel, notes=tuple(n for n in panel.notes if not n.startswith(NO_POPULATION)))


def with_every_release(panel: Panel) -> Panel:
    """A forecast from the end of the data is made now, with every release in hand."""

    def in_hand(versions: Versions | None) -> Versions | None:
        return versions and replace(versions, all_seen_from=panel.dates[-1])

    joined = {name: in_hand(own) for name, own in panel.joined.items()}
    return replace(panel, versions=in_hand(panel.versions), joined=joined)


def narrowed(panel: Panel, data: Data) -> Panel:
    if data.locations:
        panel = panel.select(_rejoined(data.locations, panel.locations))
    if data.country is not None:
        panel = panel.in_country(data.country)
    return _with_incomplete(panel.between(data.start, data.end), data.incomplete)


def on_totals(unscored: Sequence[str]) -> list[str]:
    """The note that says why they are missing from the scores."""
    total = "are totals of" if unscored[1:] else "is the total of the"
    return [f"{listed(unscored)} {total} other locations: forecast, not scored."] * bool(unscored)


def _with_incomplete(panel: Panel, count: int) -> Panel:
    if not count:
        return panel
    unit = panel.calendar.unit
    if count >= len(panel):
        raise EpiarenaError(
            f"--incomplete is {count}, and the data have {counted(len(panel), unit)}, so none "
            "would be left. Give a smaller number."
        )
    late = f"{unit} is" if count == 1 else f"{count} {unit}s are"
    note = (
        f"The last {late} taken as incomplete (--incomplete {count}): hidden from models at "
        "every origin, and not scored at the end of the data."
    )
    return replace(panel, incomplete=count, notes=(*panel.notes, note))


def _rejoined(pieces: Sequence[str], known: Sequence[str]) -> list[str]:
    """Mend names such as "Korea, South" that a comma-separated option has split."""
    names, rest = [], list(pieces)
    while rest:
        sizes = range(min(len(rest), 4), 1, -1)
        size = next((size for size in sizes if ", ".join(rest[:size]) in known), 1)
        names.append(", ".join(rest[:size]))
        del rest[:size]
    return names


def with_related(panel: Panel, sources: Sequence[str], home: Path) -> Panel:
    """Each source is a dataset's name, or a file: beside the experiment file if it is there."""
    if not sources:
        return panel
    related = tuple(_related(panel, source, home) for source in dict.fromkeys(sources))
    names = [
        f"{name} ({own.label})"
        for own in related
        for name in own.series
        if own.kind(name) != "covariate"
    ]
    note = (
        "The pooled, neural and compartment models may also learn from these series, each cut at "
        f"the origin: {listed(names)}."
    )
    return replace(panel, related=related, notes=(*panel.notes, note))


def _related(panel: Panel, source: str, home: Path) -> Panel:
    path = home / source if (home / source).is_file() else Path(source)
    try:
        dataset = dataset_named(path)
        related = load_dataset(dataset) if dataset else read(path, [], Hints()).panel
    except EpiarenaError as error:
        hint = " A related file takes no reading options, so tidy it first." * ("--" in str(error))
        raise type(error)(f"--related {source}: {error}{hint}") from None
    if related.calendar == MONTHLY != panel.calendar:
        raise EpiarenaError(
            f"--related {source} is monthly, which says too little of {panel.calendar.name} data. "
            "Give daily or weekly data, or leave it out."
        )
    if related.dates[0] > panel.dates[-1]:
        raise EpiarenaError(
            f"--related {source} starts on {related.dates[0]:%Y-%m-%d}, after the last origin, so "
            "no model may see it. Give earlier data, or leave it out."
        )
    return related

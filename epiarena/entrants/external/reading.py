"""A file of forecasts, or a model's folder of rounds, as one long table for each model."""

import datetime as dt
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from epiarena.data.calendar import WEEKLY
from epiarena.data.panel import Panel
from epiarena.data.suffixes import has_suffix
from epiarena.data.tables import KEY_SEPARATOR, read_table
from epiarena.data.toml import Table, validate
from epiarena.entrants.catalogue import MODELS
from epiarena.entrants.external.columns import Columns, is_given
from epiarena.entrants.external.dates import DATES, HORIZONS, dated
from epiarena.entrants.external.forms import KINDS, values_in
from epiarena.errors import EpiarenaError, check_among

SUFFIXES = (".csv", ".parquet", ".arrow")
ROUND_FILE = re.compile(r"\d{4}-\d\d-\d\d")
FAMILIES = (
    *("compartment", "statistical", "trees", "neural", "foundation"),
    *("hybrid", "ensemble", "baseline", "external"),
)


class FileOptions(Table):
    family: str | None = None
    origin: dt.date | None = None
    """The last date that the model saw, for a file of one forecast."""


@dataclass(frozen=True, eq=False)
class Filed:
    """One model's forecasts."""

    rows: pd.DataFrame
    """`location, target, origin, date`, and the columns that `forms` gives."""
    family: str
    notes: tuple[str, ...]


def is_forecast_file(name: str, home: Path = Path()) -> bool:
    """A table, or a folder of tables that are named by their rounds."""
    return has_suffix(name, *SUFFIXES) or (name not in MODELS and bool(_rounds_in(home / name)))


def rival_label(path: Path) -> str:
    """A file never takes a built-in model's name, or it would stand in for that model."""
    if not has_suffix(path, *SUFFIXES):
        name = path.resolve().name
        return f"{name}/" if name in MODELS else name
    return path.name if path.stem in MODELS else path.stem


def read_rivals(
    names: Iterable[str],
    home: Path,
    panel: Panel,
    targets: Sequence[str],
    options: Mapping[str, Mapping[str, Any]],
) -> dict[str, Filed]:
    """Each model in the files among `names`: by its `model` column, or else the file's name."""
    filed = {}
    for name in (name for name in names if is_forecast_file(name, home)):
        path, given = home / name, dict(options.get(name, {}))
        given.pop("refit_every", None)  # Any model may have it, and a file is not fitted.
        own = validate(FileOptions, given, f"Options of {name}")
        if own.family:
            check_among(own.family, FAMILIES, "Unknown family")
        table, notes = _read_all(path, panel, own)
        for model, rows in table.groupby("model"):
            label = f"{path.stem}/{model}" if model else rival_label(path)
            if label in filed:
                raise EpiarenaError(f"Two files of forecasts are called '{label}'. Rename one.")
            said = list(notes)
            rows = _first_rounds(_with_target(rows, label, panel, targets, said), said)
            filed[label] = Filed(rows, own.family or _family(rows, said), tuple(said))
    return filed


def _rounds_in(folder: Path) -> list[Path]:
    try:
        files = sorted(folder.iterdir())
    except (OSError, ValueError):  # Most models' names are no folder.
        return []
    return [path for path in files if ROUND_FILE.match(path.name) and has_suffix(path, *SUFFIXES)]


def _read_all(path: Path, panel: Panel, options: FileOptions) -> tuple[pd.DataFrame, list[str]]:
    rounds, parts, notes = _rounds_in(path), [], []
    for file in rounds or [path]:
        table = read_table(file).reset_index(drop=True).rename(columns=lambda n: str(n).strip())
        table = table.loc[:, ~table.columns.duplicated()]
        columns = Columns(table, [name for name in table if not name.startswith("Unnamed:")])
        try:
            parts.append(_tidy(columns, panel, options.origin, file.name[:10] if rounds else None))
        except EpiarenaError as error:
            raise EpiarenaError(f"{file}: {error}") from None
        notes += columns.notes
    if rounds and (others := [own.name for own in sorted(path.iterdir()) if own not in rounds]):
        notes.append(f"Not read, as they are no tables named by a date: {', '.join(others[:3])}.")
    notes = list(dict.fromkeys(notes))
    if not any(map(len, parts)):
        raise EpiarenaError(
            " ".join([f"{path} has no forecast of a date after its origin.", *notes])
            + " Give quantiles, intervals, samples or points for later dates."
        )
    return pd.concat(parts, ignore_index=True), notes


def _tidy(
    columns: Columns, panel: Panel, origin: dt.date | None, filed_on: str | None
) -> pd.DataFrame:
    is_from_hub = columns.find("output_type") is not None
    if is_from_hub:
        _set_aside_unscored(columns)
    about = dated(columns, panel, origin, filed_on).assign(is_from_hub=is_from_hub)
    for names in (("model", "model_id"), ("target",), ("family",)):
        column = columns.take(*names)
        about[names[0]] = "" if column is None else column.astype(str)
    about["location"] = _locations(columns, panel)
    for name in panel.series:  # Observations must never pass for a model.
        if name.lower() != "value" and "ds" in columns.table and columns.take(name) is not None:
            columns.notes.append(f"Its column '{name}' is taken for observations.")
    values = values_in(columns)
    if columns.unread:
        columns.notes.append(f"These columns are not used: {', '.join(columns.unread)}.")
    rows = values.join(about.drop(columns=[name for name in about if name in values]))
    return rows[rows["date"] > rows["origin"]]


def _set_aside_unscored(columns: Columns) -> None:
    """A hub also asks for the chances of categories, and for targets such as the season's peak."""
    table = columns.table
    types = table[columns.find("output_type")]
    is_kept = types.isin(list(KINDS))
    if others := sorted(set(types[~is_kept].astype(str))):
        columns.notes.append(f"Its output of type {' and '.join(others)} is not scored.")
    if when := columns.find(*DATES, *HORIZONS):
        if (is_kept & ~is_given(table[when])).any():
            columns.notes.append(f"Its rows with no {when} are not scored.")
        is_kept &= is_given(table[when])
    columns.table = table[is_kept]


def _locations(columns: Columns, panel: Panel) -> pd.Series | str:
    """From the columns that name the data's locations, `location`, or any that holds them."""
    table = columns.table

    def known(name: str) -> pd.Series:
        return table[name].astype(str).isin(panel.locations)

    stated, keys = columns.find("location"), [columns.find(name) for name in panel.keys]
    if keys and all(keys) and not (stated and known(stated).any()):
        first, *others = (columns.read(str(name)).astype(str) for name in keys)
        return first.str.cat(others, sep=KEY_SEPARATOR) if others else first
    if stated:
        # forecast.csv also has the columns that its locations were joined from.
        columns.unread = [name for name in columns.unread if name == stated or name not in keys]
        return columns.read(stated).astype(str)
    usual = columns.find("unique_id", "item_id", "region", "state", "geo_value")
    if usual and (known(usual).any() or table[usual].nunique() > 1):
        return columns.read(usual).astype(str)
    if len(panel.locations) == 1:
        return panel.locations[0]
    for name in columns.unread:
        if known(name).all():  # Some of a column's counts may also be locations' codes.
            return columns.read(name).astype(str)
    raise EpiarenaError("It does not say which location. Add a column 'location'.")


def _with_target(
    rows: pd.DataFrame, label: str, panel: Panel, targets: Sequence[str], notes: list[str]
) -> pd.DataFrame:
    names = list(rows["target"].unique())
    if names == [""]:
        if len(targets) > 1:
            raise EpiarenaError(f"{label} does not say which target. Add a column 'target'.")
        return rows.assign(target=targets[0])
    # A hub has its own name for a series, such as "wk inc flu hosp".
    is_alone = len(names) == len(targets) == 1 and names[0] not in panel.series
    if not (is_alone and rows["is_from_hub"].all()):
        return rows
    if "wk" in names[0].split() and panel.calendar != WEEKLY:
        raise EpiarenaError(
            f"{label} forecasts '{names[0]}' by the week, and the data are {panel.calendar.name}. "
            "Give weekly data."
        )
    notes.append(f"Its target '{names[0]}' is taken to be '{targets[0]}'.")
    return rows.assign(target=targets[0])


def _first_rounds(rows: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Of rounds that share an origin, the first knew least."""
    first = rows.groupby(["origin", "location", "target"])["round"].transform("min")
    if (is_later := rows["round"] > first).any():
        notes.append("Where rounds share an origin, only the first is scored.")
    return rows[~is_later]


def _family(rows: pd.DataFrame, notes: list[str]) -> str:
    given = sorted({name.strip().lower() for name in rows["family"].dropna().unique()} - {""})
    if len(given) == 1 and given[0] in FAMILIES:
        return given[0]
    if given:  # It may be a regression's family, such as "poisson".
        notes.append(
            f"Its family, {' and '.join(given)}, is not used. Give one of {', '.join(FAMILIES)}."
        )
    return "external"

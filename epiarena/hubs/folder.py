"""Reading a hubverse folder: its target data, its populations and its teams' forecasts."""

import datetime as dt
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.roles import guess_measure, guess_roles
from epiarena.data.tables import KEY_SEPARATOR, as_dates, numbers_in, read_table, require_columns
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError
from epiarena.hubs.config import DATE_COLUMNS, FORMATS, OUTPUT_COLUMNS, HubConfig

SUFFIXES = tuple(f".{name}" for name in FORMATS)
VALUE_COLUMNS = ("observation", "value")
ORACLE_COLUMN = "oracle_value"
# A location is the total of the others if it keeps within this share of their sum.
TOTAL_TOLERANCE = 0.05


def read_time_series(
    hub: Path, config: HubConfig, given: Sequence[Path] = ()
) -> tuple[pd.DataFrame, list[Path]]:
    """The observations, and the files that they came from unless the hubverse names those.

    The table has `date`, `observation`, `as_of` if it is versioned, and the files' other columns.
    """
    folder = hub / "target-data"
    dates = [name for name in (config.date_column, *DATE_COLUMNS, "time") if name]
    for path in given:
        if not path.exists():
            raise EpiarenaError(f"There is no {path}. Give --target-data a file or a folder.")
    sources = given or [_file_or_folder(folder / "time-series")]
    parts, found = {path: part for source in sources for path, part in _parts(source)}, []
    if not (parts or given):
        parts = _other_files(folder, dates)
        # The oracle's answers come last, since they seldom reach back before the first round.
        found = list(parts) or [_file_or_folder(folder / "oracle-output")]
        parts = parts or dict(_parts(found[0]))
    if not parts:
        raise EpiarenaError(
            f"{given[0] if given else hub} has no target-data/time-series, as a .csv, a .parquet "
            "or a folder. Give the top folder of a hubverse hub, and --target-data FILE if it "
            "keeps its observations elsewhere."
        )
    table = pd.concat([_tidy(part, dates, path) for path, part in parts.items()], ignore_index=True)
    if "as_of" in table and table["as_of"].isna().any():
        raise EpiarenaError("Only some of the target data have 'as_of'. Give it to all or to none.")
    # One version says nothing of what was known earlier.
    if "as_of" in table and table["as_of"].nunique() == 1:
        table = table.drop(columns="as_of")
    return table, found


def _file_or_folder(stem: Path) -> Path:
    files = (stem.with_suffix(suffix) for suffix in reversed(SUFFIXES))
    return next((path for path in files if path.is_file()), stem)


def _parts(source: Path) -> Iterator[tuple[Path, pd.DataFrame]]:
    if source.is_file():
        yield source, read_table(source)
    for path in sorted(path for path in source.rglob("[!.]*") if path.suffix in SUFFIXES):
        # A partitioned folder keeps columns in its names: as_of=2024-11-20/part-0.parquet.
        folders = (part.partition("=") for part in path.relative_to(source).parts[:-1])
        columns = {key: unquote(value) for key, is_key, value in folders if is_key}
        yield path, read_table(path).assign(**columns)


def _other_files(folder: Path, dates: Sequence[str]) -> dict[Path, pd.DataFrame]:
    """Hubs older than the standard have files of their own, often one for each target."""
    tables = {
        path: read_table(path) for path in sorted(folder.glob("*")) if path.suffix in SUFFIXES
    }
    usable = {
        path: table
        for path, table in tables.items()
        if set(dates) & set(table) and set(VALUE_COLUMNS) & set(table)
    }
    named = {path: table for path, table in usable.items() if "target" in table}
    if not named and len(usable) > 1:
        raise EpiarenaError(
            f"The files in {folder} do not name their targets. Choose one with --target-data, and "
            f"say which it holds with --target: {', '.join(path.name for path in usable)}."
        )
    return named or usable


def _tidy(table: pd.DataFrame, dates: Sequence[str], path: Path) -> pd.DataFrame:
    if ORACLE_COLUMN in table:
        table = _from_oracle(table)
    date, value = (
        next((name for name in names if name in table), names[0])
        for names in (dates, VALUE_COLUMNS)
    )
    require_columns(table, [date, value], path)
    tidy = {"date": as_dates(table[date]), "observation": numbers_in(table[value])}
    versioned = {"as_of": as_dates(table["as_of"])} if "as_of" in table else {}
    return table.drop(columns=[date, value]).assign(**tidy | versioned)


def _from_oracle(table: pd.DataFrame) -> pd.DataFrame:
    """Its `as_of` tells where each final value came from, not what was known earlier."""
    if "output_type" in table:  # the others hold a probability, 0 or 1
        table = table[~table["output_type"].isin(["pmf", "cdf"])]
    table = table.drop(columns=["as_of", "output_type", "output_type_id"], errors="ignore")
    return table.rename(columns={ORACLE_COLUMN: VALUE_COLUMNS[0]})


def as_text(column: pd.Series) -> pd.Series:
    """Task ids as a CSV file has them: Parquet keeps whole numbers with gaps as decimals."""
    if pd.api.types.is_float_dtype(column) and (column.dropna() % 1 == 0).all():
        column = column.astype("Int64")
    return column.astype(str).where(column.notna(), "NA").replace("", "NA")


def place_labels(table: pd.DataFrame, strata: Sequence[str]) -> pd.Series:
    """What a panel calls each row's location, which may be a place and an age group."""
    labels = table[strata[0]] if strata else pd.Series("all", table.index)
    for name in strata[1:]:
        labels = labels + KEY_SEPARATOR + table[name]
    return labels


def hub_panel(
    hub: Path, series: pd.DataFrame, strata: Sequence[str], units: Mapping[str, str]
) -> Panel:
    """The panel of a table with `target`. `units` has the hub's words for what each measures."""
    key = [column for column in ("as_of", *strata, "date") if column in series]
    if len(clash := series["target"][series["target"].isin(["as_of", "location", *key])]):
        raise EpiarenaError(f"A target cannot be called '{clash.iloc[0]}'. Rename it in the data.")
    series = series[[*key, "target", "observation"]].drop_duplicates()
    if len(repeated := series[series.duplicated([*key, "target"])]):
        target, date = repeated.iloc[0][["target", "date"]]
        raise EpiarenaError(
            f"The target data have two values of '{target}' for "
            f"{place_labels(repeated, strata).iloc[0]} on {date:%Y-%m-%d}. If they are split by "
            "something that is not one of the hub's task ids, keep one group, and give that file "
            "with --target-data."
        )
    # A release that lacks a target leaves it as it was, which a blank in a wide table would not.
    wide = series.assign(observation=series["observation"].fillna(np.inf))
    wide = wide.pivot(index=key, columns="target", values="observation").sort_index()
    wide = wide.groupby([*strata, "date"]).ffill().replace(np.inf, np.nan)
    measures = {name: guess_measure(units.get(name, ""), wide[name].to_numpy()) for name in wide}
    panel = Panel.from_frame(
        wide.reset_index(),
        population=_populations(hub, strata),
        kinds={name: measure for name, measure in measures.items() if measure},
        name=hub.resolve().name,
        location=strata,
    )
    names = _place_names(hub, panel.locations)
    return replace(panel, roles=guess_roles(panel.series), place_names=names)


def _location_tables(hub: Path) -> Iterator[pd.DataFrame]:
    for folder in ("auxiliary-data", "target-data", "hub-config", "supporting-files"):
        named = (sorted(hub.glob(f"{folder}/*{word}*")) for word in ("locations", "population"))
        for path in (path for paths in named for path in paths):
            if path.suffix in SUFFIXES:
                yield read_table(path)


def _populations(hub: Path, strata: Sequence[str]) -> dict[str, float]:
    for table in _location_tables(hub):
        if {*strata, "population"} <= set(table):
            labels = place_labels(table[list(strata)].astype(str), strata)
            if labels.is_unique:
                return dict(zip(labels, numbers_in(table["population"]), strict=True))
    return {}


def _place_names(hub: Path, locations: tuple[str, ...]) -> dict[str, str]:
    """Hubs agree on `location_name`, but not on what to call the column of codes."""
    for table in _location_tables(hub):
        if "location_name" in table:
            text = table.dropna(subset="location_name").astype(str)
            codes = text[text.isin(locations).sum().idxmax()]
            names = text["location_name"].set_axis(codes)[codes.isin(locations).to_numpy()]
            # Two places of one name, such as Georgia, are told apart only by their codes.
            return names[(names != "") & ~names.duplicated(keep=False)].to_dict()
    return {}


def totals_of_the_rest(panel: Panel) -> list[str]:
    """Locations such as a nation beside its states, whose errors would be counted twice."""
    counts = [values for name, values in panel.series.items() if panel.is_count(name)]
    if not counts:
        return []
    values, keys = np.nan_to_num(np.hstack(counts)), pd.DataFrame(dict(panel.keys))
    # With places and ages, a total is one over the places of an age, or the ages of a place.
    families = [
        rows for name in keys for rows in keys.groupby([*keys.columns.drop(name)]).indices.values()
    ]
    is_total = np.zeros(len(values), dtype=bool)
    for rows in families or [np.arange(len(values))]:
        is_total[rows] |= _is_total(values[rows])
    return [name for name, total in zip(panel.locations, is_total, strict=True) if total]


def _is_total(values: Array) -> Array:
    gaps = np.abs(values.sum(axis=0) - 2 * values).sum(axis=1)
    return (gaps < TOTAL_TOLERANCE * values.sum(axis=1)) & (len(values) > 2)


def submissions(hub: Path, config: HubConfig) -> Iterator[tuple[str, dt.date, Path]]:
    """Each file of forecasts, with its model and its round."""
    rounds = config.round_dates()
    for path in sorted((hub / config.output_folder).glob("*/*")):
        model = path.parent.name
        if path.suffix not in SUFFIXES:
            continue
        if date := rounds.get(path.stem.removesuffix(f"-{model}")):
            yield model, date, path
        elif re.match(r"\d{4}-(0\d|1[0-2])-[0-3]\d-", path.name):
            yield model, as_dates(pd.Series([path.name[:10]], name=path))[0].date(), path


def read_submission(path: Path, config: HubConfig) -> pd.DataFrame:
    """A file's quantile forecasts: its task ids as text, and `_date, _horizon, _level, _value`.

    A hub may leave out the date or the horizon, since each follows from the other.
    """
    table = read_table(path)
    require_columns(table, OUTPUT_COLUMNS, path)
    date = next((name for name in (config.date_column, *DATE_COLUMNS) if name in table), None)
    when = date or ("horizon" if "horizon" in table else DATE_COLUMNS[0])
    require_columns(table, [when], path)
    # Targets such as the season's peak have no date.
    dated = table[when].notna() & ~table[when].isin(["", "NA"])
    table = table[(table["output_type"] == "quantile") & dated]
    ids = [name for name in table if name not in OUTPUT_COLUMNS and not name.startswith("Unnamed")]
    try:
        return pd.DataFrame({name: as_text(table[name]) for name in ids}).assign(
            _date=as_dates(table[date]) if date else pd.NaT,
            _horizon=numbers_in(table["horizon"]) if "horizon" in table else np.nan,
            _level=numbers_in(table["output_type_id"]).round(6),
            _value=numbers_in(table["value"]),
        )
    except EpiarenaError as error:
        raise EpiarenaError(f"{path}: {error}") from None

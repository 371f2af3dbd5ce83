"""The series of a table of counts: which columns they are, their values and their roles."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from epiarena.data.calendar import MONTHLY, Calendar
from epiarena.data.reader.cells.numbers import is_numeric, read_numbers, without_codes
from epiarena.data.reader.columns.keys import TIMES
from epiarena.data.reader.columns.strata import distinct, summed
from epiarena.data.reader.columns.totals import Totals
from epiarena.data.reader.columns.units import stated_kind
from epiarena.data.reader.dates.parsing import sparse_calendar
from epiarena.data.reader.hints import COUNTING, Covariate, Hints, NeedsChoice, SeveralRows
from epiarena.data.reader.names import (
    COUNT,
    NOT_SERIES,
    SAYS_CUMULATIVE,
    SAYS_NEW,
    SAYS_TOTAL,
    VALUE,
    is_weather,
    named,
    read_kind,
)
from epiarena.data.reader.series.kinds import (
    Meaning,
    can_be_summed,
    infer_kind,
    restates,
    settle_meanings,
    weather_columns,
)
from epiarena.data.reader.series.reports import as_they_stood
from epiarena.data.reader.sheet import Log, Sheet, check_cells
from epiarena.data.roles import NOT_COUNTS, guess_role, words
from epiarena.data.tables import KEYS
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError


@dataclass(frozen=True)
class Wanted:
    """What the user asks for, by the sheet's own names for the columns."""

    targets: tuple[str, ...]
    kinds: Mapping[str, str]
    roles: Mapping[str, str]
    free: Sequence[str]
    """The columns that have no other use, and so could be series."""
    inputs: tuple[str, ...] = ()
    """Those named for models to use."""

    @property
    def asked(self) -> list[str]:
        return list(dict.fromkeys([*self.targets, *self.kinds, *self.roles, *self.inputs]))


def wanted_columns(
    sheet: Sheet, targets: Sequence[str], used: Sequence[str | None], hints: Hints
) -> Wanted:
    chosen = tuple(dict.fromkeys(map(sheet.column, targets)))
    inputs = {sheet.column(one.name): one.kind for one in hints.covariate_columns}
    inputs = {name: kind for name, kind in inputs.items() if name not in chosen}
    kinds = {name: read_kind(name, kind, bool(sheet.release)) for name, kind in inputs.items()}
    wanted = Wanted(
        targets=chosen,
        kinds={name: kind for name, kind in kinds.items() if kind}
        | {sheet.column(name): kind for name, kind in hints.kinds.items()},
        inputs=tuple(inputs),
        roles={sheet.column(name): role for name, role in hints.roles.items()},
        free=[name for name in sheet.names if name not in (*used, *KEYS)],
    )
    for name in wanted.asked:
        is_announced = name in wanted.targets and wanted.kinds.get(name) == "known-ahead"
        if is_announced or name not in wanted.free:
            raise EpiarenaError(
                f"{sheet.source}: '{name}' cannot be a series of counts, as it has another use. "
                "Choose another column."
            )
    return wanted


def as_signals(sheet: Sheet, keys: pd.DataFrame, wanted: Wanted, file: Covariate) -> Wanted:
    """Every column that could be a series, in a file that is for models to use."""
    names = possible_inputs(sheet, keys, wanted.free)
    if not names:
        raise EpiarenaError("It has no column of numbers. Write yes and no as 1 and 0.")
    kinds = {name: kind_in_file(name, file, bool(sheet.release)) for name in names}
    # What is known ahead is set apart when it is joined, as a panel needs some observed series.
    kinds = {name: "covariate" if own == "known-ahead" else own for name, own in kinds.items()}
    return replace(wanted, inputs=tuple(names), kinds={n: own for n, own in kinds.items() if own})


def kind_in_file(name: str, file: Covariate, is_revised: bool) -> str | None:
    """A column such as "value" goes by its file's name."""
    telling = Path(file.name).stem if named([name], COUNT, VALUE) else name
    return read_kind(telling, file.kind, is_revised)


def possible_inputs(sheet: Sheet, keys: pd.DataFrame, names: Sequence[str]) -> list[str]:
    """Those that hold numbers, and are no date, code or other fact about a place."""
    return [
        name
        for name in names
        if (name in sheet.headings or not named([name], NOT_SERIES)) and is_numeric(sheet[name])
        if not (_restates_the_date(sheet, keys, name) or _is_label(sheet, keys, name))
    ]


def _plainest_first(names: Sequence[str]) -> list[str]:
    """So that "deaths" takes the role before "deaths over 80", and daily before total."""

    def rank(name: str) -> tuple[int, bool]:
        rest = re.sub(f"{SAYS_NEW}|{SAYS_CUMULATIVE}|{SAYS_TOTAL}", "", words(name))
        return len(rest.split()), bool(re.search(f"{SAYS_CUMULATIVE}|{SAYS_TOTAL}", words(name)))

    return sorted(names, key=rank)


def assign_roles(
    names: Sequence[str], targets: Sequence[str], given: Mapping[str, str]
) -> dict[str, str]:
    roles = dict(given)
    for name in (*targets, *_plainest_first(names)):
        if name not in roles and (role := guess_role(name)) and role not in roles.values():
            roles[name] = role
    return roles


def read_series(
    sheet: Sheet, keys: pd.DataFrame, wanted: Wanted, totals: Totals, hints: Hints, log: Log
) -> tuple[pd.DataFrame, Wanted]:
    """The columns that were asked for, and the other ones that are worth offering to models.

    `wanted` gains the kinds that the file states.
    """
    asked, targets = wanted.asked, wanted.targets
    columns, faults, kinds = {}, [], dict(wanted.kinds)
    # With a row for each location and date, every column sorts alike.
    is_plain = not (sheet.has_repeats or sheet.stacked or sheet.parts or sheet.release)
    order = _sorted_rows(keys) if is_plain else None
    for name in (*asked, *_offered(sheet, keys, wanted)):
        is_subject = name in targets or not (targets or name in wanted.inputs)
        kind = wanted.kinds.get(name) or (hints.kind if is_subject else None)
        try:
            values = read_numbers(sheet, name, hints.decimal, log)
            if kind not in ("covariate", "known-ahead") and not is_weather(name):
                series = keys.drop(columns=list(TIMES), errors="ignore")
                values = without_codes(sheet, name, values, series, log)
            if not kind and (kind := stated_kind(sheet, name, values, log)):
                kinds[name] = kind
            columns[name] = _column(sheet, keys, order, name, values, kind, totals, hints, log)
        except EpiarenaError as fault:
            if name in asked or (
                not targets and (guess_role(name) or isinstance(fault, SeveralRows))
            ):
                raise
            faults.append(fault)
            log.note(f"'{name}' is left out. {fault}")
    if not columns:
        none = f"{sheet.source} has no column of counts. Add one, or name it with --target."
        raise faults[0] if faults else NeedsChoice(none, COUNTING)
    if sheet.has_repeats and not asked and not sheet.headings and not any(map(guess_role, columns)):
        _check_repeats(sheet, keys)
    table = pd.DataFrame(columns).sort_index()
    for name in table.columns[len(asked) :]:
        if twin := next((t for t in targets if restates(table[name], table[t])), None):
            log.say(f"'{name}' restates '{twin}', so it is not an input")
            table = table.drop(columns=name)
    return table, replace(wanted, kinds=kinds)


def _offered(sheet: Sheet, keys: pd.DataFrame, wanted: Wanted) -> list[str]:
    asked, targets = wanted.asked, wanted.targets
    candidates = [name for name in wanted.free if name not in asked and is_numeric(sheet[name])]
    candidates = [name for name in candidates if not _restates_the_date(sheet, keys, name)]
    numeric = [name for name in candidates if name not in sheet.percents]
    if targets:
        offered = [n for n in assign_roles(numeric, targets, wanted.roles) if n in numeric]
    else:
        plain = set(numeric) - set(named(numeric, NOT_SERIES))
        counts = [n for n in numeric if n in plain and not re.search(NOT_COUNTS, words(n))]
        offered = [n for n in numeric if n in counts or guess_role(n) or n in sheet.headings]
        offered = [n for n in offered if not _is_label(sheet, keys, n)] or offered
        # Beside counts, a rate mostly restates them. Without any, it is what there is to forecast.
        if all(is_weather(name) or name in wanted.inputs for name in (*asked, *offered)):
            rest = set(candidates) - set(named(candidates, NOT_SERIES))
            rates = [n for n in candidates if n in rest and not is_weather(n)]
            offered = [*rates, *(name for name in offered if name not in rates)]
        offered += possible_inputs(sheet, keys, list(filter(is_weather, candidates)))
    return list(dict.fromkeys(offered))


def _restates_the_date(sheet: Sheet, keys: pd.DataFrame, name: str) -> bool:
    """As 203101 or 20310104 does: each value starts with its own row's year."""
    step = max(len(keys) // 200, 1)
    cells, years = sheet[name][::step], keys["date"].iloc[::step].dt.year
    starts = [re.fullmatch(r"(\d{4})([0-5]\d|[01]\d[0-3]\d)", cell) for cell in cells]
    # A week at New Year may belong to the year before or after.
    return all(
        one and abs(int(one[1]) - year) <= 1 for one, year in zip(starts, years, strict=True)
    )


def _sorted_rows(keys: pd.DataFrame) -> pd.Series:
    return pd.Series(np.arange(len(keys)), pd.MultiIndex.from_frame(keys)).sort_index()


def _check_repeats(sheet: Sheet, keys: pd.DataFrame) -> None:
    """Rows that agree in every number read, yet differ in something, may be people."""
    repeats = keys.duplicated().to_numpy() & (not sheet.adds_rows)
    if repeats.mean() > 0.1 and (repeats & ~sheet.cells.duplicated().to_numpy()).mean() > 0.1:
        raise NeedsChoice(
            f"{sheet.source} has several different rows for a date, and no clear column of "
            "counts. If it has one, name it with --target.",
            COUNTING,
        )


def _is_label(sheet: Sheet, keys: pd.DataFrame, name: str) -> bool:
    """A number that never changes within a location is its code, or some other fact about it."""
    if guess_role(name) or name in sheet.headings:
        return False
    rows = pd.DataFrame({"location": keys["location"].array, "cell": sheet.cells[name].array})
    if rows[:1000].drop_duplicates().duplicated("location").any() or keys["date"].nunique() < 5:
        return False
    rows = rows.drop_duplicates()
    return not rows.duplicated("location").any() and set(rows["cell"]) != {"0"}


def _column(
    sheet: Sheet,
    keys: pd.DataFrame,
    order: pd.Series | None,
    name: str,
    values: Array,
    kind: str | None,
    totals: Totals,
    hints: Hints,
    log: Log,
) -> pd.Series:
    adds_up = can_be_summed(sheet, name, kind, values)
    rows = distinct(sheet, keys, name, values, adds_up)
    if sheet.release:
        rows = as_they_stood(sheet, rows, name, adds_up, hints, log)
    zeros_unseen = adds_up and not sheet.release and not (values == 0).any()
    is_count = not is_weather(name) and kind not in ("covariate", "known-ahead")
    if is_count and (hints.absent == "zero" or zeros_unseen):
        zeros = _zeros(sheet, rows, keys["date"], name, kind, hints, log)
        if len(zeros):
            rows, order = pd.concat([rows, zeros], ignore_index=True), None
    if order is not None:
        return pd.Series(values[order.to_numpy()], order.index)
    return summed(rows, name, adds_up, totals, log).sort_index()


def _zeros(
    sheet: Sheet,
    rows: pd.DataFrame,
    dates: pd.Series,
    name: str,
    kind: str | None,
    hints: Hints,
    log: Log,
) -> pd.DataFrame:
    """The rows that --absent zero adds. Without it, none, and a note if it may be needed."""
    absent = absent_rows(sheet.source, rows, sparse_calendar(dates), dates)
    if absent.empty:
        return absent
    series = rows.groupby([key for key in rows if key not in (*TIMES, "value")]).ngroup()
    in_order = rows.assign(location=series).sort_values([key for key in TIMES if key in rows])
    latest = in_order.groupby(["location", "date"])["value"].last().to_frame(name)
    if (kind or infer_kind(name, None, latest)[0]) == "cumulative":
        if hints.absent == "zero":
            log.note(
                f"'{name}' is a running total, so its absent rows stay missing. "
                "If it is new counts, give --kind new."
            )
        return absent[:0]
    if hints.absent == "zero":
        log.say(f"In '{name}', 0 stands for {len(absent):,} absent row{'s' * (len(absent) > 1)}")
        return absent
    # Rows before a place's first are as likely to be from before it reported.
    starts = rows.groupby("location")["date"].min()
    if later := int((absent["date"] >= absent["location"].map(starts)).sum()):
        log.note(
            f"'{name}' is never 0 and has {later:,} absent row{'s' * (later > 1)}, read as "
            "missing. If the file leaves out its zeros, give --absent zero."
        )
    return absent[:0]


def interpreted(
    sheet: Sheet, table: pd.DataFrame, wanted: Wanted, hints: Hints, log: Log
) -> tuple[dict[str, str], dict[str, Meaning]]:
    """The role of each series that has one, and the meaning of every series."""
    kinds = dict(wanted.kinds)
    counts = [name for name in table if kinds.get(name) not in ("covariate", "known-ahead")]
    roles = assign_roles(counts, wanted.targets, wanted.roles)
    if hints.kind:
        subjects = [
            name for name in counts if name not in (*weather_columns(counts), *wanted.inputs)
        ]
        kinds = dict.fromkeys(wanted.targets or subjects, str(hints.kind)) | kinds
    with sheet.named_in_errors():
        return roles, settle_meanings(sheet, table, kinds, roles, wanted.targets, log)


def absent_rows(
    source: str, rows: pd.DataFrame, calendar: Calendar, span: pd.Series
) -> pd.DataFrame:
    """A zero for each series in `rows` and each date within the `span` that it has no row for.

    No two of the `rows` are for the same series, date and release.
    """
    steps = calendar.offsets(first := span.min(), span)
    dates = calendar.dates(first, steps.max() + 1).to_numpy().copy()
    dates[steps] = span.to_numpy()  # Months keep the day that the file dates them by.
    if calendar == MONTHLY and span.dt.is_month_end.all():
        months = calendar.dates(first.replace(day=1), len(dates))
        dates = (months + pd.offsets.MonthEnd(0)).to_numpy()
    series = rows.drop(columns=["date", "as_of", "value"], errors="ignore").drop_duplicates()
    check_cells(source, len(series) * len(dates))
    if "as_of" not in rows and len(rows) == len(series) * len(dates):
        return rows[:0]
    grid = series.merge(pd.DataFrame({"date": dates}), how="cross")
    found = grid.merge(rows[list(grid)].drop_duplicates(), how="left", indicator=True)
    absent = grid[(found["_merge"] == "left_only").to_numpy()].assign(value=0.0)
    if "as_of" in rows:  # A zero is known from the first release that reaches its date.
        reached = rows.groupby("date")["as_of"].min().reindex(dates).bfill()[::-1].cummin()
        absent["as_of"] = absent["date"].map(reached.fillna(rows["as_of"].max()))
    return absent

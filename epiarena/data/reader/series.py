"""Which columns become series, and what each one measures."""

import re
from collections.abc import Mapping, Sequence

import pandas as pd

from epiarena.data.reader.cells import Sheet
from epiarena.data.reader.kinds import CUMULATIVE, NEW, TOTAL, infer_kind, restates
from epiarena.data.reader.merging import merged
from epiarena.data.reader.names import NOT_SERIES, named
from epiarena.data.reader.numbers import is_numeric, read_numbers
from epiarena.data.roles import NOT_COUNTS, guess_role, words
from epiarena.errors import EpiarenaError

KIND_NAMES = {"new": "new counts", "cumulative": "a running total", "level": "a level"}


def plainest_first(names: Sequence[str]) -> list[str]:
    """So that "deaths" takes the role before "deaths over 80", and daily before total."""

    def rank(name: str) -> tuple[int, bool]:
        rest = re.sub(f"{NEW}|{CUMULATIVE}|{TOTAL}", "", words(name))
        return len(rest.split()), bool(re.search(f"{CUMULATIVE}|{TOTAL}", words(name)))

    return sorted(names, key=rank)


def assign_roles(
    names: Sequence[str], targets: Sequence[str], given: Mapping[str, str]
) -> dict[str, str]:
    roles = dict(given)
    for name in (*targets, *plainest_first(names)):
        if name not in roles and (role := guess_role(name)) and role not in roles.values():
            roles[name] = role
    return roles


def read_series(
    sheet: Sheet,
    keys: pd.DataFrame,
    free: Sequence[str],
    asked: Sequence[str],
    targets: Sequence[str],
    roles: Mapping[str, str],
    decimal: str | None,
    said: list[str],
    notes: list[str],
) -> pd.DataFrame:
    """The `asked` columns, and those of the `free` ones that are worth offering to models."""
    numeric = [name for name in free if name not in asked and is_numeric(sheet[name])]
    if targets:
        offered = [n for n in assign_roles(numeric, targets, roles) if n in numeric]
    else:
        plain = set(numeric) - set(named(numeric, NOT_SERIES))
        counts = [n for n in numeric if n in plain and not re.search(NOT_COUNTS, words(n))]
        offered = [n for n in numeric if n in counts or guess_role(n) or n in sheet.headings]
    columns, faults = {}, []
    for name in (*asked, *offered):
        try:
            columns[name] = merged(sheet, keys, name, read_numbers(sheet, name, decimal, said))
        except EpiarenaError as fault:
            if name in asked or (not targets and guess_role(name)):
                raise
            faults.append(fault)
            notes.append(f"'{name}' is left out. {fault}")
    if not columns:
        none = f"{sheet.source} has no column of counts. Add one, or name it with --target."
        raise faults[0] if faults else EpiarenaError(none)
    table = pd.DataFrame(columns).sort_index()
    for name in table.columns[len(asked) :]:
        if twin := next((t for t in targets if restates(table[name], table[t])), None):
            said.append(f"'{name}' restates '{twin}', so it is not an input")
            table = table.drop(columns=name)
    return table


def settle_kinds(
    table: pd.DataFrame,
    given: Mapping[str, str],
    roles: Mapping[str, str],
    targets: Sequence[str],
    said: list[str],
    notes: list[str],
) -> dict[str, str]:
    if "as_of" in table.index.names:
        table = table.groupby(level=["location", "date"]).last()
    kinds = {}
    for name in table:
        kind, why, sure = given.get(name, ""), "as given", True
        if not kind:
            kind, why, sure = infer_kind(name, roles.get(name), table)
        kinds[name] = kind
        reading = f"{KIND_NAMES.get(kind, kind)} ({why})"
        other = "new" if kind == "cumulative" else "cumulative"
        option = (
            f"give --kind {other}"
            if name in targets or not targets
            else f"put '{other}' in its name"
        )
        doubt = "" if sure else f". If it is {KIND_NAMES[other]}, {option}."
        role = f", measuring {roles[name]}" if name in roles else ""
        use = "Target" if name in targets else "Input" if targets else "Series"
        said.append(f"{use} '{name}': {reading}{role}{doubt}")
        if doubt:
            notes.append(f"'{name}' was read as {reading}{doubt}")
    return kinds

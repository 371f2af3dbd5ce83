"""A submission checked against tasks.json, as the hub would check it."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from epiarena.hubs.config import (
    DATE_COLUMNS,
    OUTPUT_COLUMNS,
    ROUND_COLUMNS,
    Output,
    TaskGroup,
    task_columns,
)


def faults(table: pd.DataFrame, groups: Sequence[TaskGroup]) -> Iterator[str]:
    """Why a hub would refuse this table, in which all but `value` is text."""
    ids = task_columns(groups)
    if set(table) != {*ids, *OUTPUT_COLUMNS}:
        yield f"its columns are not {', '.join([*ids, *OUTPUT_COLUMNS])}"
        return
    if table.duplicated([*ids, "output_type", "output_type_id"]).any():
        yield "it has a row twice"
    placed = pd.Series(False, table.index)
    for group in groups:
        own = group.admits(table) & table["output_type"].isin(group.outputs)
        placed |= own
        yield from _missing_tasks(table[own], group)
        for name, rules in group.outputs.items():
            yield from _output_faults(table[own], list(group.allowed), name, rules)
    if not placed.all():
        yield f"the hub does not ask for {_named(table[~placed].iloc[0][[*ids, 'output_type']])}"


def _named(ids: pd.Series) -> str:
    return ", ".join(f"{name} {value}" for name, value in ids.dropna().items())


def _missing_tasks(rows: pd.DataFrame, group: TaskGroup) -> Iterator[str]:
    """Required values must all come with each combination of the optional ones that is given."""
    # A date follows from the round and the horizon.
    dates = (*ROUND_COLUMNS, *(DATE_COLUMNS if group.allowed.get("horizon") else ()))
    ids = [name for name, values in group.allowed.items() if values and name not in dates]
    required = {name: group.required[name] for name in ids if name in group.required}
    free = [name for name in ids if name not in required]
    is_optional = bool(free) or not any(rules.is_required for rules in group.outputs.values())
    if not required or (rows.empty and is_optional):
        return
    for _, own in rows.groupby(free) if free else [((), rows)]:
        given = set(own[list(required)].itertuples(index=False, name=None))
        for wanted in itertools.product(*required.values()):
            if wanted not in given:
                named = pd.Series(wanted, list(required))
                yield f"it lacks {_named(pd.concat([named, own[free].iloc[0]]) if free else named)}"
                return


def _output_faults(rows: pd.DataFrame, ids: list[str], name: str, rules: Output) -> Iterator[str]:
    tasks = rows.groupby(ids, dropna=False).ngroup()
    is_own = rows["output_type"] == name
    if rules.is_required and tasks[is_own].nunique() < tasks.nunique():
        yield f"it lacks the output type {name}"
    rows, tasks = rows[is_own], tasks[is_own]
    if rows.empty:
        return
    values, given = rows["value"], rows["output_type_id"]
    lowest, highest = rules.bounds
    if not (np.isfinite(values) & values.between(lowest, highest)).all():
        yield f"a {name} is not between {lowest:g} and {highest:g}"
    if rules.whole and (values % 1 != 0).any():
        yield f"a {name} is not a whole number"
    if (known := rules.ids) and not given.isin(known).all():
        yield f"the hub does not ask for the {name} {given[~given.isin(known)].iloc[0]}"
    if (given.isin(rules.required).groupby(tasks).sum() < len(rules.required)).any():
        yield f"it lacks a required {name}"
    if tasks.value_counts().min() < rules.samples:
        yield f"it has fewer than {rules.samples} samples"
    if name in ("quantile", "cdf"):
        order = pd.to_numeric(given, errors="coerce").sort_values().index
        if (values[order].groupby(tasks[order]).diff() < 0).any():
            yield f"its {name} values decrease"
    if name == "pmf" and not np.allclose(values.groupby(tasks).sum(), 1, rtol=0, atol=1e-8):
        yield "a pmf does not sum to 1"

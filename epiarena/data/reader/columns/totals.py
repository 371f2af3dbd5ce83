"""Which rows go into a sum: no total beside its parts, and no band within another."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import pandas as pd

from epiarena.data.evidence import EVIDENCE, find_sums, resemblance, telling
from epiarena.data.panel import Panel
from epiarena.data.reader.cells.spellings import unaccented
from epiarena.data.reader.columns.bands import cover, holders, overlapping, read_bands
from epiarena.data.reader.columns.keys import labels_given, part_key
from epiarena.data.reader.hints import Hints, NeedsChoice, SeveralRows
from epiarena.data.reader.names import is_total
from epiarena.data.reader.sheet import Log, Sheet, listed
from epiarena.data.roles import words

WHOLE = (
    r"(grand )?(totals?|totale|totaal|sum|summe|gesamt|insgesamt)|overall|national|nationwide"
    r"|nacional|world|global|all|alle|tous|toutes|todos|todas|tutti|ensemble|both|ambos|0+ ?\+"
    r"|bundesweit|statewide|citywide|persons|合计|总计|総数|合計|всего|итого"
    r"|(all|both|total|tous|ambos) (ages?|age groups|sexes|sexos|genders|persons|regions|areas"
    r"|states|provinces|districts|counties|hospitals|groups|races)"
)
UNKNOWN = (
    r"unknown|unk|missing|not (stated|known|reported)|un(specified|assigned)|unbekannt|ignorado"
)
PART = rf"(fe)?males?|(wo)?men|f|m|others?|{UNKNOWN}"

Label = tuple[str, str]
"""A column, and a value in it."""


def names_the_whole(label: str) -> bool:
    return any(re.fullmatch(WHOLE, words(text)) for text in (label, unaccented(label)))


def named_parts(labels: Sequence[str]) -> set[str]:
    """Those that are no total by their very name: a sex, or a band that holds no other."""
    bands = read_bands(labels)
    ranges = {label for label in bands if not label.isdecimal()}
    narrowest = {a for a in ranges if not any(map(bands[a].holds, bands.values()))}
    return narrowest | {label for label in labels if re.fullmatch(PART, words(label))}


@dataclass
class Totals:
    """What is known of a file's totals. Each series that is summed adds to it, for the next."""

    sheet: Sheet
    given: set[Label] = field(default_factory=set)
    parts: set[Label] = field(default_factory=set)
    """What the user says is no total."""
    found: set[Label] = field(default_factory=set)
    """Those that equal the sum of the rest."""
    subtotals: set[Label] = field(default_factory=set)
    counted: dict[str, pd.DataFrame] = field(default_factory=dict)
    """By column, the keys that went into the first series' sum, and so into its population."""

    @classmethod
    def of(cls, sheet: Sheet, hints: Hints) -> Self:
        given = labels_given(sheet, hints.total, "--total")
        return cls(sheet, given, labels_given(sheet, hints.part, "--part") - given)

    def apart(self) -> dict[str, dict[str, object]]:
        location = ",".join([*self.sheet.location, *self.sheet.parts])
        cleared = dict.fromkeys(["sum_over", "total", "part"])
        return {"To keep each as a series of its own": {"location": location, **cleared}}


def without_double_counts(
    rows: pd.DataFrame, column: str, group: list[str], totals: Totals, by_value: bool, log: Log
) -> pd.DataFrame:
    """Where a group has a row for its whole, only that row; elsewhere, each case once."""
    rows = rows.reset_index(drop=True)
    part, keep = part_key(column), np.ones(len(rows), dtype=bool)
    for block in _blocks(rows, group, part):
        latest = block.sort_values("as_of") if "as_of" in block else block
        grid = latest.groupby([*group, "date", part])["value"].last().unstack(part)
        # A label with no values is no total: a series may be given only by part.
        spare = _spare(grid.dropna(axis=1, how="all"), column, totals, by_value, log)
        empty = list(grid.columns[grid.isna().all()])
        has_whole = len(spare) > 0 and len(spare) + len(empty) == grid.shape[1] - 1
        empty = [label for label in empty if has_whole or names_the_whole(label)]
        keep[block.index] = ~block[part].isin([*spare, *empty])
        for holder in set(spare.values()) - {None}:
            inner = [label for label in spare if spare[label] == holder]
            # A zero beside parts that have cases stands for a figure that was not published.
            wrong = grid.index[(grid[holder] == 0) & (grid[inner] > 0).any(axis=1)]
            if by_value and len(wrong) and "as_of" not in rows:
                is_wrong = pd.MultiIndex.from_frame(block[[*group, "date"]]).isin(wrong)
                rows.loc[block.index[is_wrong], "value"] = np.nan
    return rows[keep]


def _blocks(rows: pd.DataFrame, group: list[str], part: str) -> Iterator[pd.DataFrame]:
    """Groups with the same labels are judged together, those with the most rows first."""
    groups = rows.groupby(group).ngroup()
    pairs = pd.DataFrame({"group": groups, "label": rows[part], "place": rows["location"]})
    pairs = pairs[rows["value"].notna()].drop_duplicates(["group", "label"])
    # A row with no province is the mainland in one country, and the whole in another.
    labels = pairs["label"].where(pairs["label"] != "", "\t" + pairs["place"])
    sets = labels.groupby(pairs["group"]).agg(lambda own: "\n".join(sorted(own)))
    blocks = [block for _, block in rows.groupby(groups.map(sets))]
    yield from sorted(blocks, key=len, reverse=True)


def _spare(
    grid: pd.DataFrame, column: str, totals: Totals, by_value: bool, log: Log
) -> dict[str, str | None]:
    """The labels to leave out of a sum, each with the one that holds it, if one does."""
    labels = list(grid.columns)
    free = [label for label in labels if (column, label) not in totals.parts]
    grid = telling(grid) if by_value else grid[:0]

    def only(whole: str, why: str) -> dict[str, str | None]:
        log.say(f"In '{column}', {_shown(whole)} is the total ({why}), and is used for the sum")
        return {label: whole for label in labels if label != whole}

    if len(labels) < 2:
        return {}
    largest_first = list(grid[free].mean().sort_values(ascending=False, kind="stable").index)
    for label in largest_first:
        if (column, label) in totals.given:
            return only(label, "as given")
    for label in largest_first:
        if names_the_whole(label):
            _check_named(grid, column, label, totals)
            return only(label, "by its name")
        if (column, label) in totals.found and not _is_below_a_part(grid, label):
            return only(label, "it equals the sum of the rest")

    known = {*named_parts(labels), *(set(labels) - set(free))}
    sums = find_sums(grid, known)
    for one in sums:
        if one.is_whole and one.is_certain:
            totals.found |= {(column, one.label)} if one.label else set()
            return only(one.label, "it equals the sum of the rest")
    totals.subtotals |= {(column, one.label) for one in sums if one.is_certain and one.label}
    proved = {
        one.label for one in sums if one.is_certain or (column, one.label) in totals.subtotals
    }
    by_name = [label for label in free if is_total(label) and label not in proved]
    by_name = by_name if len(by_name) + len(proved) < len(labels) else []
    for label in sorted(proved):
        log.say(f"In '{column}', {_shown(label)} is the sum of some others, and is left out")
    for label in by_name:
        log.note(
            f"In '{column}', '{label}' is left out of the sum, by its name. If no other row has "
            f"its cases, give --part '{column}={label}'."
        )
    spare: dict[str, str | None] = dict.fromkeys([*proved, *by_name])
    spare |= _inner_bands(
        grid, [label for label in free if label not in spare], column, totals, log
    )
    doubtful = [one for one in sums if one.label not in spare and not spare.keys() & {*one.parts}]
    for one in reversed(doubtful):
        what = "the same as" if len(one.parts) == 1 else "the sum of"
        problem = f"is often {what} {listed(map(_shown, sorted(one.parts)))}, so it may be a total"
        raise _question(totals, column, one.label, problem, one.is_whole, one.parts)
    rest = grid.drop(columns=list(spare))
    if len(rest) and rest.shape[1] > 1 and (label := str(rest.mean().idxmax())) not in known:
        verdict = resemblance(rest, label)
        if verdict == "like a total":
            problem = "moves with the sum of the rest, but does not equal it"
            raise _question(totals, column, label, problem, True)
        if verdict == "large" and label:
            log.note(
                f"In '{column}', '{label}' is larger than all the others together, and was added "
                f"to them. If it is their total, give --total '{column}={label}'."
            )
    return spare


def _is_below_a_part(grid: pd.DataFrame, label: str) -> bool:
    below = (grid[label] < grid.max(axis=1))[grid[label] > 0]
    return bool(below.mean() > 0.5)


def _check_named(grid: pd.DataFrame, column: str, label: str, totals: Totals) -> None:
    """A hospital may be called National, and "both" may be those with two infections."""
    others = grid.drop(columns=label)
    narrow = others[list(named_parts(list(others)) - holders(read_bands(others)).keys())]
    is_short = not overlapping(read_bands(narrow)) and (
        (grid[label] < 0.9 * narrow.sum(axis=1))[grid[label] > 0].mean() > EVIDENCE.most
    )
    if is_short or _is_below_a_part(grid, label):
        raise SeveralRows(
            f"{totals.sheet.source}: in '{column}', '{label}' is named as a total, but is too "
            "small to be one.",
            {
                "If it is a part like the others": {"part": (f"{column}={label}",)},
                "If its cases are in the other rows too": {"where": (f"{column}!={label}",)},
            },
        )


def _inner_bands(
    grid: pd.DataFrame, labels: list[str], column: str, totals: Totals, log: Log
) -> dict[str, str]:
    """Bands that lie within another. Any other overlap is refused."""
    largest = grid.mean().nlargest(1).index  # If it is 00 or 99, that is a code and no age.
    bands = read_bands(label for label in labels if not (label.isdecimal() and label in largest))
    # Bands that are never used on one date, as when they were redrawn, count no one twice.
    pairs = [pair for pair in overlapping(bands) if (grid[list(pair)] > 0).all(axis=1).any()]
    bands = {label: band for label, band in bands.items() if pairs}
    inner = {a: b for a, b in holders(bands).items() if (a, b) in pairs or (b, a) in pairs}
    left = [pair for pair in pairs if not inner.keys() & set(pair)]
    left += [(a, b) for a, b in inner.items() if (grid[a] > grid[b])[grid[b] > 0].mean() > 0.2]
    if left:
        choices: dict[str, dict[str, object]] = {}
        if not inner.items() & set(left) and (kept := cover(bands)):
            where = tuple(f"{column}!={label}" for label in bands if label not in kept)
            choices[f"To add up {listed(kept, 8)}, which hold each age once"] = {"where": where}
        both = dict.fromkeys(label for pair in pairs for label in pair)
        choices["If, despite their names, no case is in two of them"] = {
            "part": tuple(f"{column}={label}" for label in both)
        }
        raise SeveralRows(
            f"{totals.sheet.source}: in '{column}', '{left[0][0]}' and '{left[0][1]}' overlap, so "
            "their sum would count people twice.",
            choices | totals.apart(),
        )
    for label, holder in inner.items():
        log.note(f"In '{column}', '{label}' lies within '{holder}', so it is left out of the sum.")
    return inner


def _question(
    totals: Totals, column: str, label: str, problem: str, is_whole: bool, parts: Iterable[str] = ()
) -> NeedsChoice:
    own = f"{column}={label}"
    twins = [f"{column}={twin}" for twin in parts]
    choices: dict[str, dict[str, object]] = {
        "If it is a part, to add it to the others": {"part": (own, *twins * (len(twins) == 1))}
    }
    if is_whole:
        choices["If it is their total, to use it alone"] = {"total": (own,)}
    else:
        choices["If it repeats their cases, to leave it out"] = {"where": (f"{column}!={label}",)}
    return SeveralRows(f"{totals.sheet.source}: in '{column}', {_shown(label)} {problem}.", choices)


def _shown(label: str) -> str:
    return f"'{label}'" if label else "the empty cell"


def whole_by_value(grid: pd.DataFrame) -> str | None:
    """The label that is surely the sum of all the others."""
    sums = find_sums(telling(grid), named_parts(list(grid.columns)), subtotals=False)
    return next((one.label for one in sums if one.is_certain), None)


def total_locations(panel: Panel) -> Iterator[str]:
    """Locations that are the sum of others, which whoever adds up forecasts must know."""
    name = next(iter(panel.series))
    values = panel.totals.get(name, panel[name])[:, -EVIDENCE.dates :]
    keys = pd.DataFrame(panel.keys or {"location": panel.locations})
    for key in keys if len(keys) > 2 and panel.is_count(name) else ():
        grid = pd.DataFrame(values.T, columns=pd.MultiIndex.from_frame(keys))
        others = [other for other in keys if other != key]
        if others and keys[key].nunique() * len(keys[others].drop_duplicates()) > 4 * len(keys):
            continue  # Districts within states: few labels meet.
        grid = grid.stack(others, future_stack=True) if others else grid.set_axis(keys[key], axis=1)
        if label := whole_by_value(grid):
            yield f"'{label}' is the total of the others. It is a series of its own, added to none"

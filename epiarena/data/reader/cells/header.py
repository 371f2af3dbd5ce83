"""Finding the table among a file's rows: its header, and rows that fit under it."""

import re
from bisect import bisect
from collections import Counter
from dataclasses import replace
from itertools import pairwise
from statistics import median_high, mode

import pandas as pd

from epiarena.data.reader.cells.numbers import is_number
from epiarena.data.reader.cells.spellings import is_date, is_month, month_headings
from epiarena.data.reader.names import DATE, MONTH, ONSET, PLACE, ROW_ID, TRAIT, WEEK, named
from epiarena.data.reader.sheet import LIMITS, Log, Rows, Sheet, check_cells, on_lines
from epiarena.data.roles import guess_role
from epiarena.errors import EpiarenaError


def date_headings(header: list[str]) -> list[str]:
    """The headings that are dates, if there are enough to make the table wide."""
    if named(header, DATE[0]):
        return []  # Beside a date column, headings such as 5-9 are age groups.
    dates = [cell for cell in header if is_date(cell)]
    if len(dates) >= 3:
        return dates
    if not named(header, *DATE) and (months := month_headings(header)):
        return months
    serials = [cell for cell in header if len(cell) in (5, 8) and cell.isdecimal()]
    steps = [abs(int(b) - int(a)) for a, b in pairwise(serials)]
    return serials if len(steps) >= 2 and median_high(steps) in (1, 7) else []


def year_headings(header: list[str]) -> list[str]:
    """The headings that are years, in a table with a row for each week or month."""
    years = [cell for cell in header if re.fullmatch(r"(19|20)\d\d", cell)]
    return years if len(years) > 1 and named(header, WEEK, MONTH) else []


def header_row(rows: list[list[str]], dated: bool = False) -> int | None:
    """The row of labels that best fits the rows of values under it."""
    top = [[cell for cell in row if cell] for row in rows[: LIMITS.header_rows]]
    values = [
        sum(is_number(cell) or is_date(cell) or is_month(cell) for cell in row) for row in top
    ]
    if len(top) > 1 and max(map(len, top)) == 1 and not values[0] and is_date(top[1][0]):
        return None if dated else 0  # A line list of nothing but dates.
    usual = median_high([len(row) for row, n in zip(top, values, strict=True) if n] or [0])
    scores, data_above = {}, 0
    for at, row in enumerate(top):
        if len(row) > 1 and any(values[at + 1 : at + 4]):
            wide = not data_above and _heads_counts(rows, at) and not date_headings(top[at + 1])
            labels = values[at] <= len(row) / 2 and not any(map(is_date, row))
            in_months = any(map(is_month, top[at + 1]))
            labels = labels and not (in_months and any(map(is_month, row)))
            labels = labels or (bool(named(row, DATE[0])) and len(row) > 2)
            labels = (labels and not _is_amid_its_like(rows, at)) or bool(year_headings(row))
            has_dates = wide or bool(named(row, *DATE))
            above_dates = in_months or named(row, MONTH) or any(map(is_date, top[at + 1]))
            if (wide or labels) and (has_dates or not dated or above_dates):
                known = len(named(row, MONTH, ONSET, ROW_ID, TRAIT, *PLACE)) + sum(
                    bool(guess_role(cell)) for cell in row
                )
                fits = len(rows[at]) == len(rows[at + 1])
                scores[at] = (wide, has_dates, min(len(row), usual), fits, -data_above, known, at)
        data_above += values[at] > 1
    return max(scores, key=lambda at: scores[at], default=None)


def _heads_counts(rows: list[list[str]], at: int) -> bool:
    """Whether a row has dates with counts under them. Under one person's dates are more dates."""
    dates = set(date_headings([cell for cell in rows[at] if cell]))
    pairs = [
        (heading, cell)
        for row in rows[at + 1 : at + 20]
        for heading, cell in zip(rows[at], row, strict=False)
        if heading in dates
    ]
    alike = sum(is_date(cell) or _are_near_serials(heading, cell) for heading, cell in pairs)
    return bool(dates) and 2 * alike <= sum(is_number(cell) for _, cell in pairs)


def _are_near_serials(one: str, other: str) -> bool:
    return one.isdecimal() and other.isdecimal() and (len(one), one[:2]) == (len(other), other[:2])


def _is_amid_its_like(rows: list[list[str]], at: int) -> bool:
    """Under a row as full, one with numbers just where the next has them is data, even with SE."""
    own, below = ([is_number(cell) for cell in row] for row in rows[at : at + 2])
    is_first = not at or sum(map(bool, rows[at - 1])) < sum(map(bool, rows[at]))
    return not is_first and own == below and any(own)


def sheet_from_rows(found: Rows, log: Log) -> Sheet:
    if len(found.rows) < 2:
        raise EpiarenaError(f"{found.source} has no rows of data. Give a header and dated rows.")
    at = header_row(found.rows)
    if at is None:
        raise EpiarenaError(
            f"{found.source}, {found.unit} {found.lines[0]}: found no header with values under it. "
            "Start the table with a row of names, such as date,cases."
        )
    log.say(f"Header: {found.unit} {found.lines[at]}")
    header = found.rows[at]
    body = replace(found, rows=found.rows[at + 1 :], lines=found.lines[at + 1 :])
    if body.bulk is not None and body.bulk.shape[1] != len(header):
        body = _in_rows(body, body.bulk)
    # R writes row numbers with no heading above them.
    if all(len(row) == len(header) + 1 and row[-1] and row[0].isdecimal() for row in body.rows):
        header = ["", *header] if len(body.rows[0][0]) < 5 else header
    _check_lengths(header, body, log)
    if at and (joined := _under_groups(found.rows[at - 1], header)):
        log.say(f"Header: each name is joined to the one above it, as in '{joined[-1]}'")
        header = joined
    return named_columns(header, body)


def _in_rows(body: Rows, bulk: pd.DataFrame) -> Rows:
    """Rows that do not fit the header are checked one by one."""
    cut = bisect(body.lines, bulk.index[0]) if len(bulk) else 0
    rows = [*body.rows[:cut], *bulk.to_numpy().tolist(), *body.rows[cut:]]
    lines = [*body.lines[:cut], *bulk.index, *body.lines[cut:]]
    return Rows(body.source, rows, lines, body.delimiter)


def _under_groups(above: list[str], header: list[str]) -> list[str] | None:
    """Names that repeat, told apart by the merged cells above them, such as a place's."""
    counts = Counter(filter(None, header))
    groups: list[str] = []
    for cell in (above + [""] * len(header))[: len(header)]:
        groups.append(cell or (groups[-1] if groups else ""))
    joined = [
        f"{group} {name}".strip() if counts[name] > 1 else name
        for group, name in zip(groups, header, strict=True)
    ]
    names = list(filter(None, joined))
    return joined if len(counts) < len(names) == len(set(names)) else None


def _check_lengths(header: list[str], body: Rows, log: Log) -> None:
    """A delimiter too many moves every later value into the wrong column."""
    width, usual = len(header), mode(map(len, body.rows))
    named_width = max(at for at, cell in enumerate(header, 1) if cell) if body.delimiter else width
    short = []
    for row, line in zip(body.rows, body.lines, strict=True):
        extra = len(row) > max(width, usual) or any(row[width:])
        is_note = (extra or len(row) < named_width) and not (
            any(map(is_date, row))
            or (is_month(row[0]) and len(row) > 1)
            or sum(map(is_number, row)) > 1
        )
        if extra and not is_note:
            raise EpiarenaError(
                f"{body.source}, line {line} has {len(row)} cells and the header names "
                f"{named_width}. Put quotation marks round any value that holds "
                f"'{body.delimiter}', or name every column."
            )
        if len(row) < named_width and not is_note:
            short.append(line)
    if short:
        log.say(f"Too few cells on {on_lines('line', short)}: the last columns count as empty")


def _around(edges: pd.DataFrame, bulk: pd.DataFrame, header: list[str]) -> pd.DataFrame:
    alike = bulk[bulk[0].to_numpy() == header[0]]
    if len(alike):
        bulk = bulk.drop(index=alike.index[(alike == header).all(axis=1)])
    is_above = edges.index <= LIMITS.edge_lines
    return pd.concat([edges[is_above], bulk, edges[~is_above]])


def named_columns(header: list[str], body: Rows) -> Sheet:
    width = len(header)
    check_cells(body.source, width * len(body.rows))
    names = [" ".join(cell.split()) or f"column {at}" for at, cell in enumerate(header, 1)]
    # Files that were joined end to end repeat their header.
    kept = {
        line: row if len(row) == width else (row + [""] * width)[:width]
        for line, row in zip(body.lines, body.rows, strict=True)
        if row != header
    }
    if not kept or not width:
        raise EpiarenaError(f"{body.source} has no rows of data. Give a header and dated rows.")
    cells = pd.DataFrame(list(kept.values()), index=list(kept), dtype=object)
    if body.bulk is not None:
        cells = _around(cells, body.bulk, header)
    first = {name: at for at, name in reversed(list(enumerate(names)))}
    copies = [
        at for at, n in enumerate(names) if first[n] < at and cells[at].equals(cells[first[n]])
    ]
    blank = [at for at, cell in enumerate(header) if not cell and not cells[at].any()]
    cells = cells.drop(columns=copies + blank)
    counts = Counter(names[at] for at in cells.columns)
    repeated = [name for name, count in counts.items() if count > 1]
    if clash := date_headings(header) and [
        name for name in repeated if is_date(name) or is_month(name)
    ]:
        raise EpiarenaError(f"{body.source} has two columns for {clash[0]}. Keep one of them.")
    # Neither of two columns with one name gets it, so neither is taken for the other.
    unique = [
        f"{names[at]} (column {at + 1})" if names[at] in repeated else names[at]
        for at in cells.columns
    ]
    if len(set(unique)) < len(unique):
        raise EpiarenaError(f"{body.source} has two columns '{repeated[0]}'. Rename one of them.")
    return Sheet(body.source, cells.set_axis(unique, axis=1), body.unit, body.delimiter)

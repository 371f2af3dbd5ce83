"""Numbers, dates and lists as every report words them."""

import math
from collections.abc import Sequence

import pandas as pd

from epiarena.data.calendar import MONTHLY, Calendar
from epiarena.data.panel import Panel
from epiarena.data.roles import words
from epiarena.data.types import Measure

DASH = "-"
"""In place of what is undefined or does not apply."""


def number(value: float) -> str:
    """About three significant digits in at most seven characters."""
    if pd.isna(value):
        return DASH
    size = abs(value)
    if size >= 1e9 or math.isinf(value):
        return f"{value:.0e}".replace("e+", "e")
    if size >= 1e5:
        return f"{value / 1e6:.3g}M" if size >= 999_500 else f"{value / 1e3:.0f}k"
    if 0 < size < 0.1:
        return f"{value:#.2g}"
    return f"{value:,.{0 if size >= 100 else 1 if size >= 10 else 2}f}"


def ratio_text(value: float, digits: int = 3) -> str:
    return f"{value:.{digits}f}" if value < 10 else number(value)


def share(value: float) -> str:
    return DASH if pd.isna(value) else f"{value:.0%}"


def amount(value: float, measure: Measure) -> str:
    """A value of a series. A hundredth of a case is nothing, but a share may be that small."""
    if measure == "count":
        return number(value) if abs(value) >= 0.1 else f"{value:.2f}"
    return (f"{value:.3g}" if abs(value) < 1 else number(value)) + "%" * (measure == "percent")


def significant(value: object) -> str:
    """Four significant digits, or the text as it is if it is no number."""
    try:
        parsed = float(str(value))
    except ValueError:
        return str(value)
    if 1000 <= abs(parsed) < 1e12:
        return f"{parsed:,.0f}"
    # Four digits would round a very good R² up to a perfect one.
    return "NaN" if parsed != parsed else f"{parsed:.{6 if 0.9999 < parsed < 1 else 4}g}"


def dated(date: pd.Timestamp, calendar: Calendar) -> str:
    return f"{date:%Y-%m}" if calendar == MONTHLY else f"{date:%Y-%m-%d}"


def on_date(date: pd.Timestamp, calendar: Calendar) -> str:
    return f"{'in' if calendar == MONTHLY else 'on'} {dated(date, calendar)}"


def quantity(truth: Panel, target: str) -> str:
    """What a series' values are, as in "new cases a week"."""
    if truth.measure(target) == "count" and truth.is_additive(target):
        return f"{'' if 'new' in words(target).split() else 'new '}{target} a {truth.calendar.unit}"
    return target


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Sequence[str], most: int | None = 4) -> str:
    """Names as a phrase, cut short if there are more than `most`."""
    if most and len(names) > most:
        names = [*names[: most - 1], f"{len(names) - most + 1:,} others"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))

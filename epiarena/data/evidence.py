"""What values say of totals. A `grid` has a column for each label, and a row for each date.

A total equals the sum of its parts, to the last case. Being about as large is at most a doubt.
"""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from epiarena.data.types import Array

TOTAL_CODE = r"(?i)0*|9+|_?t+|tot"
"""Labels that totals often have, and parts too."""


@dataclass(frozen=True)
class EvidenceSettings:
    certain: float = 9.2
    """The log odds against chance from which equal sums make a total: 10,000 to one."""
    doubtful: float = 5
    """The same, from which they raise the question."""
    coded: float = 3
    """What a label such as 00, or none, adds to them."""
    most: float = 0.8
    """The share of dates on which a total must match. Some are revised apart from their parts."""
    nearly_all: float = 0.95
    """The share on which it is no less than its parts."""
    near: tuple[float, float] = (0.97, 1.3)
    """A total as a multiple of its parts, if it is rounded or has cases of no known group."""
    far: tuple[float, float] = (0.3, 2.2)
    """The same, if subtotals stand among the parts, or a large part is not published."""
    own_noise: tuple[float, float] = (0.45, 2.5)
    """A part's scatter about the sum of the rest, as a multiple of what its own noise gives."""
    dates: int = 400
    """How many of the latest are compared."""
    subtotals: int = 60
    """How many of the largest labels are tried as the sum of some of the others."""
    parts: int = 300
    """The most labels among which a subtotal's parts are looked for."""


EVIDENCE = EvidenceSettings()


class Sum(NamedTuple):
    label: str
    parts: tuple[str, ...]
    is_certain: bool
    is_whole: bool
    """Whether it holds all the other labels."""


def telling(grid: pd.DataFrame) -> pd.DataFrame:
    """Zeros match by chance, and a running total that stands still matches only once."""
    values = np.nan_to_num(grid.to_numpy())
    changes = (np.diff(values, axis=0, prepend=0) != 0).any(axis=1)
    return grid[changes & (values > 0).any(axis=1)].tail(EVIDENCE.dates)


def find_sums(grid: pd.DataFrame, parts: Collection[str], subtotals: bool = True) -> list[Sum]:
    """Labels that equal the sum of others, smallest first. The `parts` are known to be none."""
    if grid.empty:
        return []
    values, labels = grid.to_numpy(), list(grid.columns)
    order = list(np.argsort(grid.mean().fillna(0).to_numpy(), kind="stable"))
    leaves, found = list(order), []
    for at in order[-(EVIDENCE.subtotals if subtotals else 1) :]:
        if labels[at] in parts:
            continue
        rest = [other for other in leaves if other != at]
        for chosen, tiers in _ways_to_sum(values, at, rest, at == order[-1], subtotals):
            odds, share = _odds(values[:, at] * tiers, values[:, chosen])
            is_whole = np.nansum(values[:, chosen]) == np.nansum(values[:, rest])
            if len(chosen) < len(rest):  # Among many choices, one may match by chance.
                odds -= min(len(chosen) * np.log(len(rest)), len(rest) * np.log(2))
            if odds >= EVIDENCE.doubtful or (share == 1 and odds > 0 and chosen == rest):
                # Two parts can be the same, but hardly one and the sum of several.
                several = (np.nansum(values[:, chosen], axis=0) > 0).sum() > 1
                is_coded = bool(re.fullmatch(TOTAL_CODE, labels[at]))
                odds += EVIDENCE.coded * is_coded
                # A code for a total that equals all the rest on every date needs few dates.
                exact = is_coded and share == 1 and chosen == rest and len(values) > 1
                sure = several and (exact or (odds >= EVIDENCE.certain and share >= EVIDENCE.most))
                own = tuple(labels[other] for other in chosen)
                found.append(Sum(labels[at], own, bool(sure), bool(is_whole)))
                leaves.remove(at)
                break
    return found


def _ways_to_sum(
    values: Array, at: int, rest: list[int], is_largest: bool, subtotals: bool
) -> Iterator[tuple[list[int], int]]:
    """Columns that may add up to the one `at`, and how many times over."""
    if is_largest and rest:
        # A nation listed with its regions and their districts is half of the rest.
        yield from ((rest, tiers) for tiers in (1, 2, 3) if tiers == 1 or len(rest) >= 2 * tiers)
    if not subtotals:
        return
    from scipy.optimize import nnls  # Slow to import, and most files need none.

    exceeds = (values[:, rest] > values[:, [at]]).mean(axis=0)
    smaller = [other for other, share in zip(rest, exceeds, strict=True) if share < 0.1]
    if not 0 < len(smaller) <= EVIDENCE.parts:
        return
    rows = values[~np.isnan(values[:, at])][:, [at, *smaller]]
    complete = rows[~np.isnan(rows).any(axis=1)]
    rows = np.nan_to_num(complete if len(complete) >= min(len(smaller) + 2, 8) else rows)
    if len(rows):
        rows = rows / (1 + np.abs(rows[:, :1]))
        try:
            weights = nnls(rows[:, 1:], rows[:, 0], maxiter=30 * len(smaller))[0]
        except (RuntimeError, np.linalg.LinAlgError):
            return
        if chosen := [other for other, w in zip(smaller, weights, strict=True) if w > 0.5]:
            yield chosen, 1


def _odds(total: Array, parts: Array) -> tuple[float, float]:
    """The log odds that this is their total and no chance, and the share of dates that match."""
    sums, known = np.nansum(parts, axis=1), ~np.isnan(total)
    shown = known & ((total > 0) | (sums > 0))
    matches = shown & np.isclose(total, sums, rtol=1e-9)
    # Where a part is masked, the rest fall short of their total.
    excused = shown & ~matches & (total > sums) & np.isnan(parts).any(axis=1)
    misses = shown & ~matches & ~excused
    begun = np.logical_or.accumulate(known) & np.logical_or.accumulate(known[::-1])[::-1]
    unpublished = begun & ~known & (sums > 0)
    # Two unrelated counts of about n are equal once in sqrt(2 pi n) times, or less.
    odds = np.log(0.9 * np.sqrt(1 + 2 * np.pi * np.abs(total[matches]))).sum()
    odds += misses.sum() * np.log(0.1) + (excused | unpublished).sum() * np.log(0.5)
    return float(odds), matches.sum() / max((matches | misses).sum(), 1)


def resemblance(grid: pd.DataFrame, label: str) -> Literal["like a total", "large", ""]:
    """How a label that equals no sum stands to the rest.

    A total with cases of no known group shares the noise of its parts. A large part has its own.
    """
    grid = grid.mask(grid < 0)
    others = grid.drop(columns=label).dropna(axis=1, how="all")
    rows = grid[label].notna() & others.notna().any(axis=1)
    is_sparse = rows.mean() < EVIDENCE.most and not grid[label].median() >= 5
    complete = rows & others.notna().all(axis=1)
    rows = complete if complete.sum() >= 8 else rows
    own, parts = grid.loc[rows, label].to_numpy(), others[rows].fillna(0).to_numpy()
    rest = parts.sum(axis=1)
    if len(own) < 3 or is_sparse or not (rest.sum() > 0 and own.sum() > 0):
        return ""
    if (own < 0.9 * parts.max(axis=1)).mean() > 1 - EVIDENCE.most:
        return ""  # No total is less than one of its parts.
    ratio, several = own.sum() / rest.sum(), parts.shape[1] > 1
    never_below = (own >= rest).mean() >= EVIDENCE.nearly_all
    is_near = EVIDENCE.near[0] <= ratio <= EVIDENCE.near[1]
    is_far = EVIDENCE.far[0] <= ratio <= EVIDENCE.far[1]
    largest = parts[:, parts.sum(axis=0).argmax()]
    scatter, usual = _scatter(own, rest), _scatter(largest, rest - largest) if several else 1
    low, high = EVIDENCE.own_noise
    # With few dates, a part's scatter can be small by chance.
    slack = np.exp(-3 * np.sqrt(3 / len(own)))
    if is_near and (scatter < low * slack or (never_below and scatter < low)):
        return "like a total"
    if not several:
        return ""
    if is_far and len(own) >= 8 and scatter < min(low, slack) * min(usual, 1):
        return "like a total"
    is_coded = bool(re.fullmatch(TOTAL_CODE, label))
    if is_coded and is_far and complete.mean() < 0.5:
        return "like a total"  # Masked parts hide subtotals, so the rest may come to anything.
    if not never_below:
        return ""
    is_masked = complete.sum() < 8 and complete.sum() < rows.sum() / 2
    has_own_noise = len(own) >= 20 and low <= scatter / max(usual, 1) <= high
    if (is_near and not has_own_noise) or (is_far and (is_coded or is_masked)):
        return "like a total"
    return "large"


def _scatter(one: Array, other: Array) -> float:
    """The variance of one count about a multiple of another: 1 for two Poisson counts."""
    if not (one.sum() > 0 and other.sum() > 0):
        return 1
    ratio = one.sum() / other.sum()
    residuals = (one - ratio * other) / np.sqrt(np.maximum(ratio * (one + other), 1e-9))
    return float(np.mean(np.diff(residuals) ** 2) / 2)  # Differences, since shares drift.

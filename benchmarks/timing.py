"""Timing rivals side by side."""

import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeAlias

Rows: TypeAlias = Iterator[Sequence[str]]


def race(work: Sequence[Callable[[], Any]], repeats: int) -> tuple[list[float], list[Any]]:
    """Median seconds and the last result of each. They take turns, so that drift hits all alike."""
    seconds: list[list[float]] = [[] for _ in work]
    results: list[Any] = [None] * len(work)
    for _ in range(repeats):
        for at, run in enumerate(work):
            started = time.perf_counter()
            results[at] = run()
            seconds[at].append(time.perf_counter() - started)
    return [statistics.median(own) for own in seconds], results


def shown(seconds: float) -> str:
    if seconds < 0.01:
        return f"{seconds * 1e6:,.0f} µs"
    return f"{seconds:.3g} s"


def against(work: str, peer: str, ours: float, theirs: float, accuracy: str) -> list[str]:
    return [work, peer, shown(ours), shown(theirs), f"{theirs / ours:.3g}×", accuracy]

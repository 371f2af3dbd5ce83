"""What scoring 1,000 paths costs, and how far the energy score's subset of pairs is from all."""

import time
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist

from epiarena import LEVELS, Panel
from epiarena.evaluation.backtest import Backtest, Entry
from epiarena.evaluation.scores import score
from epiarena.evaluation.scoring import metrics

PATHS = 1000


def path_scores(repeats: int) -> Iterator[list[str]]:
    """Places, dates, and for one model and origin: seconds, memory beyond the paths, and error."""
    for places, horizon in ((53, 4), (53, 28), (3000, 4)):
        result = _backtest(places, horizon)
        entry = result.entries["recent-mean"]
        plain = replace(result, entries={"recent-mean": replace(entry, paths=None)})
        seconds = _seconds(result, repeats) - _seconds(plain, repeats)
        tracemalloc.start()
        score(result)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert entry.paths is not None
        error = _error(np.log1p(result.observed("cases")[0, :53]), np.log1p(entry.paths[0, :53, 0]))
        yield [
            f"{places:,}",
            str(horizon),
            f"{seconds:.2f}",
            f"{peak / 1e6:.0f} MB",
            f"{error:.1%}",
        ]


def _backtest(places: int, horizon: int) -> Backtest:
    rng = np.random.default_rng(0)
    futures = 100 * np.exp(0.2 * rng.normal(size=(places, horizon, PATHS + 1)).cumsum(axis=1))
    counts = np.column_stack([np.full(places, 100), futures[..., 0].round()])
    dates, names = pd.date_range("2024-01-01", periods=horizon + 1), map(str, range(places))
    rows = pd.MultiIndex.from_product([list(names), dates], names=["location", "date"])
    truth = Panel.from_frame(pd.DataFrame({"cases": counts.ravel()}, rows).reset_index())
    paths = futures[None, :, None, :, 1:].round()
    entry = Entry("baseline", np.moveaxis(np.quantile(paths, LEVELS, axis=-1), 0, -1), paths=paths)
    origins = truth.dates[:1]
    return Backtest(
        truth, origins, ("cases",), horizon, {"recent-mean": entry}, path_origins=origins
    )


def _seconds(result: Backtest, repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        score(result)
        times.append(time.process_time() - start)
    return float(np.median(times))


def _error(observed: np.ndarray, paths: np.ndarray) -> float:
    """The largest relative error of a set's energy score."""
    exact = np.linalg.norm(paths - observed[..., None], axis=1).mean(axis=1)
    exact -= [pdist(own.T).sum() / PATHS**2 for own in paths]
    return float(np.abs(metrics.energy(observed, paths) / exact - 1).max())

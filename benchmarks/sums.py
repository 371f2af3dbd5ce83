"""What making places add up does to the scores of a whole and of its parts."""

import datetime as dt
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

import epiarena as ea
from benchmarks.timing import Rows
from epiarena.data.datasets import load_dataset
from epiarena.data.reader.columns.parents import with_parents
from epiarena.data.reader.sheet import Log
from epiarena.data.sums import sums_in
from epiarena.evaluation.backtest import Backtest
from epiarena.experiments.config import Experiment
from epiarena.experiments.hub import hub_contest
from epiarena.forecasters.adding_up import added_up
from epiarena.forecasters.copula import Copula
from epiarena.forecasters.paths import from_quantiles

PATHS, MODEL = 500, "pretrained"
SEASONS = {"2023-24": ("2023-10-14", "2024-05-04"), "2024-25": ("2024-11-23", "2025-05-31")}
DATASETS = ("dengue-sri-lanka", "chickenpox-hungary")


def sums(repeats: int) -> Rows:
    """WIS as a share of the model's own quantiles', and 95% cover: the whole's, then the parts'."""
    for name, result in backtests():
        yield from ((name, *row) for row in compared(result, MODEL))


def backtests() -> Iterator[tuple[str, Backtest]]:
    models, hub = (
        {MODEL: ea.model(MODEL, tune=False)},
        Path(os.environ["EPIARENA_DATA"], "flusight"),
    )
    for season, span in SEASONS.items():
        first, last = map(dt.date.fromisoformat, span)
        contest = hub_contest(hub, Experiment(name=season, models=("naive",)), first, last, Path())
        task = ea.Task(["wk inc flu hosp"], 4)
        yield f"FluSight {season}", ea.backtest(contest.panel, models, task, contest.origins)
    for name in DATASETS:
        panel = load_dataset(name)
        panel = with_parents(panel, dict.fromkeys(panel.locations, "Total"), ["cases"], Log())
        origins = ea.rolling_origins(panel, 4, count=24, step=11)
        yield name, ea.backtest(panel, models, ea.Task(["cases"], 4), origins)


def compared(result: Backtest, model: str) -> Rows:
    target, truth = result.targets[0], result.truth
    whole = list(sums_in(truth, target))[-1]
    parts = np.arange(len(truth.locations)) != whole
    own, observed = result.quantiles(model, target), replace(result, unscored=()).observed(target)
    ways = {name: np.empty(own.shape) for name in ("each alone", "plain sum", "added up")}
    rng, exact = np.random.default_rng(0), []
    for at, origin in enumerate(result.origins):
        history = truth.until(origin)
        copula = Copula.of([history.counts(target)], history.calendar, result.horizon)
        drawn = from_quantiles(own[at], result.levels, copula.draw(PATHS, rng), rng)
        alone = np.rint(np.maximum(drawn, 0))
        plain = alone.copy()
        plain[whole] = np.nansum(alone[parts], axis=0)
        ours = added_up(alone[:, None].copy(), history, [target], at)[:, 0]
        exact.append(np.array_equal(ours[whole], np.nansum(ours[parts], axis=0)))
        for name, paths in zip(ways, (alone, plain, ours), strict=True):
            ways[name][at] = np.moveaxis(np.quantile(paths, result.levels, axis=-1), 0, -1)

    levels = np.array(result.levels)
    observed = np.where(np.isnan(own[..., 0]), np.nan, observed)

    def scores(quantiles: np.ndarray, rows: int | np.ndarray) -> tuple[float, float]:
        seen = ~np.isnan(observed[:, rows])
        errors = (observed[:, rows, :, None] - quantiles[:, rows])[seen]
        inside = (errors[:, levels == 0.025] >= 0) & (errors[:, levels == 0.975] <= 0)
        return 2 * np.maximum(levels * errors, (levels - 1) * errors).mean(), inside.mean()

    for name, quantiles in ways.items():
        cells = []
        for rows in (whole, parts):
            wis, cover = scores(quantiles, rows)
            cells += [f"{wis / scores(own, rows)[0]:.3f}", f"{cover:.0%}"]
        yield name, *cells, f"{sum(exact)} of {len(exact)} origins" if name == "added up" else ""

"""What each part of the pretrained network gives, and how whole seasons are forecast."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np

import epiarena as ea
from benchmarks.designs import relative
from epiarena.entrants.flat import Flat
from epiarena.experiments.suite import contests_of, load_suite
from epiarena.forecasters.reporting.units import one_case
from epiarena.ml.pretrained import forecaster

FEWEST_YEARS, SEASON_ORIGINS = 5, 6


@cache
def _contests():
    return contests_of(*load_suite("surveillance"), ["naive"])


def _scores(panel, models, task, origins, reference) -> np.ndarray:
    """By model, the logs of WIS and log WIS over the reference's."""
    result = ea.backtest(panel, models | {"reference": reference}, task, origins)
    (target,) = task.targets
    observed, unit = result.observed(target)[:, :, None, :, None], one_case(panel, target)
    theirs = result.entries["reference"].values
    return np.array(
        [relative(result.entries[name].values, theirs, observed, unit) for name in models]
    )


def seasons(repeats: int) -> Iterator[list[str]]:
    """26 weeks or 12 months ahead, over `climatology`, from origins with four years or more."""
    models, found = {name: ea.model(name) for name in ("ensemble", "pretrained")}, []
    for name, contest in _contests().items():
        panel = contest.panel
        year, horizon = panel.calendar.year, 12 if panel.period == 30 else 26
        if panel.period == 1 or len(panel) < FEWEST_YEARS * year:
            continue
        # Nearly evenly, but so that the origins fall all round the year.
        span = len(panel) - horizon - 4 * year
        step = (span // SEASON_ORIGINS // year * year) + year // SEASON_ORIGINS
        step = min(step, span // (SEASON_ORIGINS - 1))
        origins = ea.rolling_origins(panel, horizon, count=SEASON_ORIGINS, step=step)
        task = replace(contest.experiment.task(panel.calendar), horizon=horizon)
        found.append(_scores(panel, models, task, origins, ea.model("climatology")).ravel())
        yield [name, *(f"{score:.2f}" for score in np.exp(found[-1]))]
    yield ["geometric mean", *(f"{score:.3f}" for score in np.exp(np.mean(found, axis=0)))]
    yield ["tasks won", *(f"{won} of {len(found)}" for won in np.sum(np.array(found) < 0, axis=0))]


def _setting(**changes):
    return patch.object(forecaster, "PRETRAINED", replace(forecaster.PRETRAINED, **changes))


def ablation(repeats: int) -> Iterator[list[str]]:
    """`pretrained` on the suite with each part off, and how many tasks are then worse."""

    def blind(learned, histories, end, chosen):
        return learned.quantiles(forecaster.without_years(histories.inputs(end, chosen)))

    parts = {
        "as it is": nullcontext,
        "past years hidden": lambda: patch.object(forecaster, "_hedged", blind),
        "no mixing with plainer forecasts": lambda: _setting(without_years=0, without_second=0),
        "no slowing above the record": lambda: _setting(record_years=1e9),
    }
    found = {part: [] for part in parts}
    for contest in _contests().values():
        panel, task = contest.panel, contest.experiment.task(contest.panel.calendar)
        for part, changed in parts.items():
            with changed():
                models = {"pretrained": ea.model("pretrained")}
                found[part] += list(_scores(panel, models, task, contest.origins, Flat()))
    for part, scores in found.items():
        worse = np.sum(np.mean(np.subtract(scores, found["as it is"]), axis=1) > 0.001)
        yield [part, *(f"{score:.3f}" for score in np.exp(np.mean(scores, axis=0))), str(worse)]

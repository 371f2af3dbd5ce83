"""Choosing the default ensemble with one source left out at a time.

It reads the members' forecasts from the runs in docs/results.md, which must be in the folder runs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import epiarena as ea
from epiarena.forecasters.combination import PastForecasts
from epiarena.forecasters.ensemble import Ensemble
from epiarena.forecasters.reporting.units import one_case

RUNS = Path("runs")
MEMBERS = ("pretrained", "pooled-arx", "forest", "seird")
# Each run beside the suite's, and its source.
OTHERS = {
    "flu-2023": "flusight",
    "flu-2024": "flusight",
    "covid-2025": "covid-hub",
    "europe": "jhu",
    "countries": "jhu",
}


@dataclass(frozen=True, eq=False)
class Case:
    source: str
    task: ea.Task
    histories: list[ea.Panel]
    made: np.ndarray
    """By origin, member, location, target, horizon and level."""
    observed: np.ndarray
    reference: np.ndarray
    units: np.ndarray

    @classmethod
    def of(cls, source: str, run) -> "Case":
        result = run.backtest
        task, truth = ea.Task(result.targets, result.horizon), result.truth
        reference = result.entries[run.scores.reference].values
        observed = np.stack([result.observed(target) for target in task.targets], axis=2)
        return cls(
            source,
            task,
            [truth.until(origin) for origin in result.origins],
            np.stack([result.entries[name].values for name in MEMBERS], axis=1),
            observed[..., None],
            reference,
            np.array([one_case(truth, target) for target in task.targets])[:, None, None],
        )

    def combined(self, ensemble: Ensemble) -> np.ndarray:
        rows = [MEMBERS.index(name) for name in ensemble.members]
        none = np.empty((len(rows), 0, *self.made.shape[2:]))
        past = PastForecasts(pd.DatetimeIndex([]), none, none[0, ..., 0])
        pairs = zip(self.histories, self.made, strict=True)
        return np.array([ensemble.combine(one, self.task, now[rows], past) for one, now in pairs])

    def scores(self, values: np.ndarray) -> np.ndarray:
        return relative(values, self.reference, self.observed, self.units)


def relative(values, reference, observed, units) -> np.ndarray:
    """The logs of relative WIS and log WIS, with the reference in place of a failure."""
    values = np.where(np.isnan(values), reference, values)
    observed, found = np.where(np.isnan(reference[..., :1]), np.nan, observed), []
    for scale in (np.asarray, lambda own: np.log1p(own / units)):
        errors = [scale(observed) - scale(own) for own in (values, reference)]
        ours, theirs = (np.nansum(e * (ea.LEVELS - (e < 0)), axis=(0, 1, 3, 4)) for e in errors)
        found.append(np.mean(np.log(ours / theirs)))
    return np.array(found)


@cache
def cases() -> list[Case]:
    suite = ea.open_run(RUNS / "surveillance")
    tasks = [Case.of(suite.record.sources[name], run) for name, run in suite.runs.items()]
    return tasks + [Case.of(source, ea.open_run(RUNS / name)) for name, source in OTHERS.items()]


def _by_source(ensemble: Ensemble) -> pd.DataFrame:
    scores = [case.scores(case.combined(ensemble)) for case in cases()]
    return pd.DataFrame(scores, [case.source for case in cases()]).groupby(level=0).mean()


def _ensemble(weights: dict[str, float]) -> Ensemble:
    kept = {name: weight for name, weight in weights.items() if weight}
    warm_up = {name: 104 for name in kept if name in ("pooled-arx", "forest")}
    members = {name: ea.model(name) for name in kept}
    return Ensemble(members, kept, average="mean", warm_up=warm_up, whole=True)


def _cells(scores) -> list[str]:
    return [f"{np.exp(score):.3f}" for score in scores]


def designs(repeats: int) -> Iterator[list[str]]:
    """The weights that the other sources choose; the default; and each member taken or added."""
    grid = product((4,), (0, 1, 2, 4), (0, 1), (0, 0.5, 1, 2))
    tried = {own: _by_source(_ensemble(dict(zip(MEMBERS, own, strict=True)))) for own in grid}
    both = pd.DataFrame({weights: own.mean(axis=1) for weights, own in tried.items()})
    chosen = {source: both.drop(source).mean().idxmin() for source in both.index}
    left_out = np.mean([tried[weights].loc[source] for source, weights in chosen.items()], axis=0)
    usually = ", ".join(map(str, pd.Series(chosen).mode()[0]))
    yield [f"weights chosen on the other sources, mostly {usually}", *_cells(left_out), ""]

    default = dict(ea.model("ensemble").weights)
    usual = _by_source(_ensemble(default))
    yield ["the default", *_cells(usual.mean()), ""]
    for name in MEMBERS:
        own = _by_source(_ensemble(default | {name: float(name not in default)}))
        better = (own.mean(axis=1) < usual.mean(axis=1)).sum()
        change = "without" if name in default else "with"
        yield [f"{change} `{name}`", *_cells(own.mean()), f"{better} of {len(own)}"]

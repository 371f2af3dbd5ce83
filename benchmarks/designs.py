"""Choosing the default ensemble with one disease left out at a time, and what each part gives.

The hubs' folders, `flusight` and `euro-covid`, must be in EPIARENA_DATA. Members' forecasts are
kept in runs/designs; remove it after a change to a model.
"""

import datetime as dt
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import epiarena as ea
from epiarena.experiments.config import Experiment, load_experiment
from epiarena.experiments.contest import contest_for
from epiarena.experiments.hub import hub_contest
from epiarena.experiments.panels import load_panel
from epiarena.experiments.suite import contests_of, load_suite
from epiarena.forecasters.base import ReportingSteps
from epiarena.forecasters.combination import PastForecasts
from epiarena.forecasters.ensemble import Ensemble
from epiarena.forecasters.intervals import outcomes_after
from epiarena.forecasters.reporting.signals import Prepared

KEPT = Path("runs/designs")
MEMBERS = ("pretrained", "pooled-arx", "forest", "seird")
HUBS = {
    "flu 2023-24": ("flusight", dt.date(2023, 10, 14), dt.date(2024, 5, 4)),
    "flu 2024-25": ("flusight", dt.date(2024, 11, 23), dt.date(2025, 5, 31)),
    "covid europe": ("euro-covid", dt.date(2021, 3, 13), dt.date(2022, 3, 12)),
}


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    panel: ea.Panel
    task: ea.Task
    origins: pd.DatetimeIndex
    observed: np.ndarray
    """By origin, location, target and horizon; NaN where it is not scored."""
    reference: np.ndarray

    @property
    def disease(self) -> str:
        return self.name.replace("-", " ").split()[0]

    def relative_wis(self, values: np.ndarray) -> float:
        """Pooled, with the reference in place of a failure. Targets count alike."""
        values = np.where(np.isnan(values), self.reference, values)
        errors = [self.observed[..., None] - own for own in (values, self.reference)]
        ours, theirs = (np.nansum(e * (ea.LEVELS - (e < 0)), axis=(0, 1, 3, 4)) for e in errors)
        return _geometric(ours / theirs)


def _geometric(values) -> float:
    return float(np.exp(np.mean(np.log(values))))


def _case(name: str, contest) -> Case:
    panel, lineup = contest.panel, contest.lineup
    task = contest.experiment.task(panel.calendar)
    own = {lineup.reference: lineup.models.get(lineup.reference, ea.model("naive"))}
    result = replace(ea.backtest(panel, own, task, contest.origins), unscored=contest.unscored)
    reference = (result.entries | lineup.rivals)[lineup.reference].values
    observed = np.stack([result.observed(target) for target in task.targets], axis=2)
    for values in (reference, *(rival.values for rival in lineup.rivals.values())):
        observed = np.where(np.isnan(values[..., 0]), np.nan, observed)
    return Case(name, panel, task, contest.origins, observed, reference)


@cache
def cases() -> list[Case]:
    contests = contests_of(*load_suite("diseases"), ["naive"])
    for name, (folder, first, last) in HUBS.items():
        hub, plain = Path(os.environ["EPIARENA_DATA"]) / folder, Experiment(name=name)
        contests[name] = hub_contest(hub, plain, first, last, Path())
        if folder == "flusight":
            related = plain.changed(related=["flu-us-history"])
            contests[f"{name} related"] = hub_contest(hub, related, first, last, Path())
    countries = load_experiment("countries").changed(models=["naive"])
    panel = load_panel(countries.data, Path(), countries.targets)[0]
    contests["covid countries"] = contest_for(countries, panel, Path())
    return [_case(name, contest) for name, contest in contests.items()]


def _forecasts(case: Case, label: str, model, origins, task=None) -> np.ndarray:
    path = KEPT / f"{case.name} {label}.npy"
    if not path.exists():
        jobs = int(os.environ.get("JOBS", -1))
        result = ea.backtest(case.panel, {label: model}, task or case.task, origins, jobs=jobs)
        KEPT.mkdir(parents=True, exist_ok=True)
        np.save(path, result.entries[label].values)
    return np.load(path)


@cache
def _inputs(case: Case) -> list[tuple[ea.Panel, np.ndarray, PastForecasts]]:
    """What an ensemble is given at each origin."""
    members = {name: ea.model(name) for name in MEMBERS}
    checking = Ensemble(members, checks=1)
    earlier = [checking.earlier_origins(case.panel, origin) for origin in case.origins]
    dates = case.origins.append(earlier).unique().sort_values()
    made = np.array([_forecasts(case, name, model, dates) for name, model in members.items()])
    found = []
    for origin, before in zip(case.origins, earlier, strict=True):
        history, task = case.panel.until(origin), case.task
        known, at = (
            Prepared(history, task, ReportingSteps(cleaned=False), informed=False).panel,
            history.positions(before),
        )
        outcomes = [outcomes_after(known.counts(name), at, task.horizon) for name in task.targets]
        past = made[:, dates.get_indexer(before)]
        record = PastForecasts(before, past, np.transpose(outcomes, (2, 1, 0, 3)))
        found.append((history, made[:, dates.get_loc(origin)], record))
    return found


def _score(case: Case, ensemble: Ensemble) -> float:
    rows = [MEMBERS.index(name) for name in ensemble.members]
    values = [
        ensemble.combine(
            history, case.task, now[rows], replace(past, forecasts=past.forecasts[rows])
        )
        for history, now, past in _inputs(case)
    ]
    return case.relative_wis(np.array(values))


def _candidates() -> Iterator[tuple[str, Ensemble]]:
    members = {name: ea.model(name) for name in MEMBERS}
    choices = product((1, 2, 4), (0.5, 1), (0, 104), (0, 1), ("median", "mean"))
    for pretrained, seird, warm_up, checks, average in choices:
        weights = {"pretrained": pretrained, "seird": seird}
        learners = dict.fromkeys(("pooled-arx", "forest"), warm_up) if warm_up else {}
        label = (
            f"{average}; pretrained {pretrained}, seird {seird}; warm-up {warm_up}; checks {checks}"
        )
        yield label, Ensemble(members, weights, average=average, warm_up=learners, checks=checks)


def designs(repeats: int) -> Iterator[list[str]]:
    """For each disease: the design that the others choose, its score, and the default's."""
    candidates = dict(_candidates()) | {"default": ea.model("ensemble")}
    logs = pd.DataFrame(
        {
            label: [np.log(_score(case, one)) for case in cases()]
            for label, one in candidates.items()
        },
        pd.MultiIndex.from_tuples([(case.disease, case.name) for case in cases()]),
    )
    np.exp(logs).to_csv(KEPT / "scores.csv")
    by_disease = logs.groupby(level=0).mean()
    tried, left_out = by_disease.drop(columns="default"), []
    for disease, own in by_disease.iterrows():
        chosen = tried.drop(disease).mean().idxmin()
        left_out.append(own[chosen])
        yield [disease, chosen, *(f"{np.exp(own[label]):.3f}" for label in (chosen, "default"))]
    means = (np.mean(left_out), by_disease["default"].mean())
    yield ["all", tried.mean().idxmin(), *(f"{np.exp(mean):.3f}" for mean in means)]


def ablation(repeats: int) -> Iterator[list[str]]:
    """For each case: the ensemble without the network and with it; the network untuned and tuned.

    Where the data have versions, the last figure is the untuned network's without the nowcast.
    """
    default, untuned = ea.model("ensemble"), ea.model("pretrained", tune=False)
    rest = [name for name in default.members if name != "pretrained"]
    without = replace(
        default,
        members={name: default.members[name] for name in rest},
        weights={name: default.weights[name] for name in rest if name in default.weights},
    )
    for case in cases():
        scores = [
            _score(case, without),
            _score(case, default),
            case.relative_wis(_forecasts(case, "untuned", untuned, case.origins)),
            _score(case, Ensemble({"pretrained": default.members["pretrained"]})),
        ]
        if case.panel.versions:
            raw = replace(case.task, as_reported=True)
            scores.append(case.relative_wis(_forecasts(case, "raw", untuned, case.origins, raw)))
        yield [case.name, *(f"{score:.3f}" for score in scores)]

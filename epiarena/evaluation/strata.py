"""A suite's ranking within groups of its forecasts, and two families of models compared in each.

A forecast's group depends on nothing after its origin. Grouping by what then happened would
reward a model that always forecasts too high, or too low.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd

from epiarena.data.types import Array
from epiarena.evaluation.across_tasks import ALPHA, LeadOverTasks, Standings, lead, overall_scores
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scoring import metrics
from epiarena.evaluation.scoring.phases import PHASES, phases
from epiarena.evaluation.task_skill import Losses, Skill, skill_over

WHOLE = "all"
SIZES = {"counts under 10": 10, "counts of 10 to 99": 100, "counts of 100 or more": np.inf}
"""Each below this many a date, on average over the last `SIZE_DAYS`."""
SIZE_DAYS = 28
RATES = "rates"
HISTORIES = {"under 1 year": 1, "1 to 5 years": 5, "5 years or more": np.inf}
LEAST_SERIES = 5
"""Pairs of an origin and a location. Fewer are too small a part of a task to stand for it."""
BREAKDOWNS = {
    "frequency": ("daily", "weekly", "monthly"),
    "route": (),
    "size": (*SIZES, RATES),
    "history": tuple(HISTORIES),
    "phase": PHASES,
}
"""The order of each one's strata. Any others follow by the alphabet."""


@dataclass(frozen=True, eq=False)
class Stratum:
    breakdown: str
    name: str
    skill: Skill
    sources: int
    forecasts: int

    @property
    def tasks(self) -> int:
        return self.skill.wis.shape[1]


@dataclass(frozen=True, eq=False)
class Duel:
    """The best compartment model of a stratum against its best learned one."""

    stratum: Stratum
    compartment: Sequence[str]
    """The side's models that have a rank in the stratum, best first; and so is `learned`."""
    learned: Sequence[str]
    lead: LeadOverTasks
    log_ratio: float
    """The ratio by log WIS."""
    clear: bool
    """Whether the one ahead beats all of the other side by more than chance."""


def strata_of(
    standings: Standings, results: Mapping[str, Backtest], routes: Mapping[str, str]
) -> list[Stratum]:
    """The whole suite, and then every stratum that has a score."""
    models = standings.by_task["model"].unique().tolist()
    ranked = standings.leaderboard.set_index("model")["rank"].notna()[models].to_numpy()
    losses = standings.losses
    labels = {task: _labels(results[task], routes.get(task, "")) for task in losses}

    def stratum(breakdown: str, name: str, parts: Mapping[str, Losses]) -> Stratum:
        skill = skill_over(parts, models, standings.reference, ranked, standings.pairwise)
        sources = {standings.sources[task] for task in skill.wis}
        forecasts = sum(len(parts[task].short) for task in skill.wis)
        return Stratum(breakdown, name, skill, len(sources), forecasts)

    strata = [stratum(WHOLE, WHOLE, losses)]
    for breakdown, order in BREAKDOWNS.items():
        each = {task: labels[task][breakdown][own.series] for task, own in losses.items()}
        found = {str(name) for own in each.values() for name in np.unique(own)} - {""}
        for name in [*order, *sorted(found.difference(order))]:
            parts = {task: own.part(each[task] == name) for task, own in losses.items()}
            large = {t: part for t, part in parts.items() if _stands_for(part, losses[t])}
            strata.append(stratum(breakdown, name, large))
    return [own for own in strata if own.tasks]


def _stands_for(part: Losses, task: Losses) -> bool:
    is_whole = len(part.short) == len(task.short)
    return is_whole or len(set(zip(*part.series, strict=True))) >= LEAST_SERIES


def _labels(result: Backtest, route: str) -> dict[str, Array]:
    """Each breakdown's stratum by origin and location; empty where it is not known."""
    truth, (target,) = result.truth, result.targets
    calendar = truth.calendar
    seen = [truth.until(origin).counts(target) for origin in result.origins]
    years = np.array([np.sum(~np.isnan(own), axis=1) for own in seen]) / calendar.year
    level = np.array([metrics.mean(own[:, -calendar.steps(SIZE_DAYS) :]) for own in seen])
    is_count = truth.measure(target) == "count"
    return {
        "frequency": np.full(years.shape, calendar.name),
        "route": np.full(years.shape, route),
        "size": _banded(level, SIZES) if is_count else np.full(years.shape, RATES),
        "history": _banded(years, HISTORIES),
        "phase": phases(truth, target, result.origins),
    }


def _banded(values: Array, bands: Mapping[str, float]) -> Array:
    return np.select([values < top for top in bands.values()], list(bands), "")


def strata_table(strata: Sequence[Stratum], standings: Standings) -> pd.DataFrame:
    """A row per stratum and model that has a rank in it."""
    families = standings.leaderboard.set_index("model")["family"]
    rows = [
        {"breakdown": own.breakdown, "stratum": own.name, "rank": int(rank)}
        | {"model": model, "family": families[model]}
        | overall_scores(own.skill, model, standings.sources)
        | {"tasks": own.tasks, "sources": own.sources, "n": own.forecasts}
        for own in strata
        for model, rank in own.skill.overall["relative_wis"].rank(method="min").items()
    ]
    return pd.DataFrame(rows, columns=None if rows else ["breakdown", "stratum", "rank", "model"])


def duels_of(
    strata: Sequence[Stratum], standings: Standings, learned: Collection[str]
) -> list[Duel]:
    """In each stratum where both sides have a rank. `learned` names that side's families."""
    families, sources = standings.leaderboard.set_index("model")["family"], standings.sources
    # A stratum that is the whole suite under another name is no further comparison.
    groups = [own for own in strata[1:] if own.forecasts < strata[0].forecasts]
    duels = []
    for own in [*strata[:1], *groups]:
        skill = own.skill
        ours = [name for name in skill.overall.index if families[name] == "compartment"]
        theirs = [name for name in skill.overall.index if families[name] in learned]
        if not (ours and theirs):
            continue
        margin, on_logs = (
            lead(by, ours[0], theirs[0], sources) for by in (skill.wis, skill.log_wis)
        )
        ahead, behind = (ours, theirs) if margin.ratio < 1 else (theirs, ours)
        # Any model of the side, in any group, could have been the lucky one.
        alpha = ALPHA / len(ahead) / (1 if own.breakdown == WHOLE else len(groups))
        clear = all(
            lead(ratios, ahead[0], rival, sources, alpha).high < 1
            for ratios in (skill.wis, skill.filled)
            for rival in behind
        )
        duels.append(Duel(own, ours, theirs, margin, on_logs.ratio, clear))
    return duels


def duels_table(duels: Sequence[Duel]) -> pd.DataFrame:
    columns = [
        *("breakdown", "stratum", "compartment", "learned", "ratio", "ratio_low", "ratio_high"),
        *("wins", "tasks", "sources", "ratio_log_wis", "beyond_chance"),
    ]
    rows = [
        (
            own.stratum.breakdown,
            own.stratum.name,
            own.compartment[0],
            own.learned[0],
            *astuple(own.lead),
            own.log_ratio,
            own.clear,
        )
        for own in duels
    ]
    return pd.DataFrame(rows, columns=columns)

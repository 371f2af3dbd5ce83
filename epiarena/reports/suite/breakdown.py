"""When a compartment model beats the learned ones, and the ranking by kind of data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from epiarena.evaluation.across_tasks import LEAST_SOURCES, Standings
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.strata import (
    LEAST_SERIES,
    SIZE_DAYS,
    WHOLE,
    Duel,
    Stratum,
    duels_of,
    strata_of,
)
from epiarena.reports.common.table import TextTable
from epiarena.reports.common.text import DASH, counted, listed, ratio_text
from epiarena.reports.leaderboard.verdict import LEARNED
from epiarena.reports.suite.answer import against, over_tasks


@dataclass(frozen=True)
class Wording:
    title: str
    phrase: str
    """Of a stratum, after "for"."""
    note: str = ""


WORDING = {
    WHOLE: Wording("", "{} tasks"),
    "frequency": Wording("By frequency", "{} data"),
    "route": Wording("By route of transmission", "the {} route"),
    "size": Wording(
        "By size of count",
        "{}",
        f"A location's mean count a date, over the {SIZE_DAYS} days up to the origin.",
    ),
    "history": Wording(
        "By length of history", "a history of {}", "How much a location had reported by the origin."
    ),
    "phase": Wording(
        "By phase", "the {} phase", "From the change in a location's counts up to the origin."
    ),
}
QUESTION = "When does a compartment model beat the learned ones?"
DUELS_NOTE = (
    "Ratio is the compartment model's error over the learned one's, so below 1 favours it, and "
    "Wins counts its tasks. The intervals do not allow for the choice of model or group. "
    "The verdict does: the model ahead must beat every model of the other side, with Bonferroni's "
    "correction for the models on its own side and for the groups. Ensembles, hybrids, baselines "
    "and models that declare no family are on neither side."
)
RANKINGS_NOTE = (
    "Each cell has relative WIS, then relative log WIS in brackets. ★ marks the lowest relative "
    "WIS, which is not tested and may be luck. Part of a task counts only if it has "
    f"{LEAST_SERIES} pairs of an origin and a location. A dash is a model that made too few of "
    "the group's forecasts."
)


@dataclass(frozen=True, eq=False)
class Breakdown:
    standings: Standings
    strata: Sequence[Stratum]
    duels: Sequence[Duel]

    @classmethod
    def of(
        cls, standings: Standings, results: Mapping[str, Backtest], routes: Mapping[str, str]
    ) -> "Breakdown":
        strata = strata_of(standings, results, routes)
        return cls(standings, strata, duels_of(strata, standings, LEARNED))

    def sentences(self) -> list[str]:
        """None if neither side took part."""
        board = self.standings.leaderboard
        if not self.duels:
            if not board["family"].isin(("compartment", *LEARNED)).any():
                return []
            ranked = board.loc[board["rank"].notna(), "family"]
            absent = "learned" if (ranked == "compartment").any() else "compartment"
            return [f"No {absent} model is ranked, so the two kinds cannot be compared here."]
        whole, *groups = self.duels
        said = [*_overall(whole), *_by_group(groups), *_warnings(whole, groups)]
        champions = board["model"].isin([duel.learned[0] for duel in self.duels])
        if seen := board.loc[champions & (board["family"] == "foundation"), "model"].tolist():
            said.append(
                f"The learned side may be flattered, as {listed(seen)} may have seen these data "
                "in training."
            )
        return said

    def duels_table(self) -> TextTable:
        headings = ["Group", "Compartment", "Learned", "Ratio", "95% interval", "Log WIS"]
        headings += ["Wins", "Sources", "Verdict"]
        return TextTable(headings, list(map(_duel_row, self.duels)), (0, 1, 2, 8))

    def rankings(self) -> list[tuple[str, str, TextTable | None]]:
        """Each breakdown's title, note and table. It has no table if it divides nothing."""
        board, found = self.standings.leaderboard, []
        models = board.loc[board["rank"].notna(), "model"].tolist()
        for breakdown, wording in WORDING.items():
            if breakdown == WHOLE or not models:
                continue
            strata = [own for own in self.strata if own.breakdown == breakdown]
            note, table = wording.note, None
            if len(strata) == 1 and strata[0].forecasts == self.strata[0].forecasts:
                note = f"All forecasts are in one group: {strata[0].name}."
            elif strata:
                table = _ranking(strata, models)
            elif breakdown == "route":
                note = "No task has a 'route'. Give each one in the suite file."
            else:
                note = "No group has enough forecasts."
            found.append((wording.title, note, table))
        return found


def _overall(duel: Duel) -> list[str]:
    lead = duel.lead
    ours, theirs = _best(duel.compartment, "compartment"), _best(duel.learned, "learned")
    first = (
        f"Over {over_tasks(lead.tasks, lead.sources)}, the error of {ours} is "
        f"{against(lead.ratio)} that of {theirs}. The former wins on {lead.wins} of them."
    )
    if np.isnan(lead.low):
        return [first, f"It takes {LEAST_SOURCES} sources to say if that is more than chance."]
    bounds = f"95% interval: {lead.low:.2f} to {lead.high:.2f} times the error"
    if duel.clear:
        return [first, f"The gap is too large and steady to be chance ({bounds})."]
    why = ", once the choice of models is allowed for" * (not lead.low <= 1 <= lead.high)
    return [first, f"The gap could be chance{why} ({bounds})."]


def _best(models: Sequence[str], side: str) -> str:
    which = f"the best of {len(models)} {side} models" if models[1:] else f"the {side} model"
    return f"{which} ({models[0]})"


def _by_group(duels: Sequence[Duel]) -> list[str]:
    if not duels:
        return []
    ahead = [duel for duel in duels if duel.lead.ratio < 1]
    behind = [duel for duel in duels if duel.lead.ratio > 1]
    groups = counted(len(duels), "group")
    said = [f"A compartment model is ahead in {len(ahead) or 'none'} of {groups} of forecasts."]
    if clear := [duel for duel in ahead if duel.clear]:
        said.append(f"It beats every learned model by more than chance for {_with_margins(clear)}.")
    elif ahead:
        said.append("In none does it beat the learned models by more than chance.")
    if unclear := [duel for duel in ahead if not duel.clear]:
        said.append(f"It has a lead that could be chance for {_with_margins(unclear)}.")
    if strata := [_phrase(duel.stratum) for duel in behind if duel.clear]:
        said.append(
            f"A learned model is ahead in {len(behind)}, and beats every compartment model by "
            f"more than chance for {listed(strata, None)}."
        )
    elif behind:
        said.append(f"A learned model is ahead in {len(behind)}, and each lead could be chance.")
    return said


def _with_margins(duels: Sequence[Duel]) -> str:
    def one(duel: Duel) -> str:
        margin = 1 - duel.lead.ratio
        size = f"{margin:.0%}" if margin >= 0.01 else "under 1%"
        return f"{_phrase(duel.stratum)} ({size} less error, {counted(duel.lead.tasks, 'task')})"

    return listed([one(duel) for duel in sorted(duels, key=lambda duel: duel.lead.ratio)], None)


def _warnings(whole: Duel, groups: Sequence[Duel]) -> list[str]:
    said = []
    if whole.compartment[1:] or whole.learned[1:]:
        said.append(
            "Each side's best model was chosen after the fact. That flatters both, and most of all "
            "a side with more models."
        )
    if groups[1:]:
        said.append(
            f"Among {len(groups)} groups, luck alone gives some leads, and the largest where tasks "
            "are few. The groups share tasks, so a lead in several may be one finding."
        )
    return said


def _phrase(stratum: Stratum) -> str:
    return WORDING[stratum.breakdown].phrase.format(stratum.name)


def _duel_row(duel: Duel) -> list[str]:
    lead = duel.lead
    tested = not np.isnan(lead.low)
    verdict = "could be chance" if tested else "too few sources"
    if duel.clear:
        verdict = "compartment wins" if lead.ratio < 1 else "learned wins"
    return [
        _phrase(duel.stratum).removeprefix("the ").removeprefix("a "),
        *(duel.compartment[0], duel.learned[0], ratio_text(lead.ratio, 2)),
        f"{ratio_text(lead.low, 2)}-{ratio_text(lead.high, 2)}" if tested else DASH,
        *(ratio_text(duel.log_ratio, 2), f"{lead.wins} of {lead.tasks}", str(lead.sources)),
        verdict,
    ]


def _ranking(strata: Sequence[Stratum], models: Sequence[str]) -> TextTable:
    def cell(scores: pd.DataFrame, model: str) -> str:
        if model not in scores.index:
            return DASH
        wis, log_wis = scores.loc[model]
        star = "★ " * bool(wis == scores["relative_wis"].min())
        return f"{star}{ratio_text(wis, 2)} ({ratio_text(log_wis, 2)})"

    rows = [[model, *(cell(own.skill.overall, model) for own in strata)] for model in models]
    rows.append(["Tasks (sources)", *(f"{own.tasks} ({own.sources})" for own in strata)])
    return TextTable(["Model", *(own.name for own in strata)], rows)

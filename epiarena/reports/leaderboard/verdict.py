"""The answer in a few sentences, claiming no more than the tests support."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epiarena.evaluation.scores import Lead, Scores, best_baseline, lead_of
from epiarena.evaluation.scoring.phases import PHASES
from epiarena.evaluation.scoring.registry import LOSSES, METRICS
from epiarena.reports.common.text import listed, number
from epiarena.reports.leaderboard.text import cell, metric_name

LEARNED = ("statistical", "trees", "neural", "foundation")
MOST_STRETCHES = 6
"""Beyond this many stretches of horizons, a list is too long to read."""


@dataclass(frozen=True)
class Verdict:
    answer: list[str]
    """Which model to use, how much better it is, and how sure that is."""
    remarks: list[str] = field(default_factory=list)
    splits: list[str] = field(default_factory=list)
    """The best compartment model against the best learned one, by horizon and phase."""


def verdict(scores: Scores, target: str, unit: str) -> Verdict:
    """Sentences about one target. `unit` is a step of the horizon: a day, week or month."""
    board = scores.leaderboard[scores.leaderboard["target"] == target]
    ranked = board[board["rank"].notna()]
    if not board["n"].any():
        return Verdict(["No forecast could be scored, so no model is ranked."])
    if ranked.empty:
        undefined = f"{metric_name(scores.rank_by)} is undefined on these data"
        return Verdict([f"No model is ranked, because {undefined}."])
    if len(ranked) == 1:
        return Verdict([f"{ranked['model'].iloc[0]} is the only ranked model."], _unranked(board))
    best, runner_up = ranked["model"].iloc[:2]
    against_reference = best != scores.reference and scores.reference in set(ranked["model"])
    rival = scores.reference if against_reference else runner_up
    lead = lead_of(scores, target, best, rival)
    answer = [_choice(ranked, scores), _margin(lead, rival, against_reference), _certainty(lead)]
    remarks = [
        *_skipped(ranked, scores),
        *_disagreement(ranked, scores),
        *_baseline(ranked, rival, scores),
        *_ties(ranked, lead, scores),
        *_unranked(board),
    ]
    return Verdict(answer, remarks, families(ranked, scores, unit))


def _choice(ranked: pd.DataFrame, scores: Scores) -> str:
    best, *level = ranked[ranked["rank"] == 1]["model"]
    standing = f"of {len(ranked)} models by {metric_name(scores.rank_by)}"
    if level:
        return f"Use {best}, which shares first place {standing} with {listed(level)}."
    if best == scores.reference:
        return f"Use the reference, {best}, which ranks first {standing}."
    return f"Use {best}, which ranks first {standing}."


def _margin(lead: Lead, rival: str, is_reference: bool) -> str:
    if not np.isfinite(lead.wis + lead.log_wis):
        return f"Its error cannot be given as a share of {rival}'s."
    wis, log_wis = "WIS", "log WIS"
    if is_reference:
        wis = f"relative WIS {cell('relative_wis', lead.wis)}"
        log_wis = f"relative log WIS {cell('relative_log_wis', lead.log_wis)}"
    return (
        f"Against {rival}, its error is {_change(lead.wis)} ({wis}), "
        f"and {_change(lead.log_wis)} on the log scale ({log_wis})."
    )


def _change(ratio: float) -> str:
    if np.isclose(ratio, 1, rtol=1e-9, atol=0):
        return "the same"
    size = 100 * abs(ratio - 1)
    percent = f"{size:.1f}" if size < 1 else f"{size:.0f}" if size < 1e3 else number(size)
    return f"{percent}% {'lower' if ratio < 1 else 'higher'}"


def _certainty(lead: Lead) -> str:
    if lead.disputed:
        return "The two scores disagree, so do not count on a lead."
    if not lead.log_wis < 1:
        return "By these scores it has no lead."
    if np.isnan(lead.p_adjusted):
        return "There are too few origins to rule out chance."
    p_value = "p < 0.001" if lead.p_adjusted < 0.001 else f"p = {lead.p_adjusted:.2g}"
    if lead.clear:
        return f"The lead on the log scale is unlikely to be chance (adjusted {p_value})."
    return f"That lead could be chance (adjusted {p_value} on the log scale)."


def _skipped(ranked: pd.DataFrame, scores: Scores) -> list[str]:
    best = ranked.iloc[0]
    if best["target"] not in scores.pairwise or best["made"] == 1:
        return []
    whole = ranked[ranked["made"] == 1]["model"].iloc[0]
    return [
        f"{best['model']} made only {cell('made', best['made'])} of the forecasts, and is not "
        f"judged on the rest. The best model that made them all is {whole}."
    ]


def _disagreement(ranked: pd.DataFrame, scores: Scores) -> list[str]:
    target, names = ranked["target"].iloc[0], ranked["model"]
    by_wis, by_log = (scores.comparable(target, n)[names].idxmin() for n in ("wis", "log_wis"))
    if by_wis == by_log:
        return []
    return [
        f"The scores disagree on the best model: {by_wis} by WIS, which the largest places and "
        f"the peaks decide, and {by_log} by log WIS, which weighs all alike."
    ]


def _baseline(ranked: pd.DataFrame, rival: str, scores: Scores) -> list[str]:
    """A weak reference flatters every model, so the winner also meets the best simple rule."""
    best, baseline = ranked.iloc[0], best_baseline(ranked)
    if baseline is None:
        return []
    if baseline == best["model"]:
        return [f"No model beats the best simple baseline, which is {baseline} itself."]
    if baseline == rival:
        others = (ranked["family"] == "baseline").sum() > 1
        return [f"No other simple baseline ranks above {baseline}."] if others else []
    lead = lead_of(scores, best["target"], best["model"], baseline)
    if not np.isfinite(lead.wis + lead.log_wis):
        return []
    whom = f"the best simple baseline, {baseline}"
    sizes = f"its WIS is {_change(lead.wis)} and its log WIS {_change(lead.log_wis)}"
    if max(lead.wis, lead.log_wis) >= 1:
        return [f"{best['model']} is not shown to beat {whom}: {sizes}."]
    if lead.clear:
        return [f"{best['model']} beats {whom}: {sizes}, the latter beyond chance."]
    return [f"{best['model']} is ahead of {whom}, but that could be chance: {sizes}."]


def _ties(ranked: pd.DataFrame, lead: Lead, scores: Scores) -> list[str]:
    if np.isnan(lead.p_adjusted):
        return ["With so few origins, no model can be told from another."]
    if not (loss := LOSSES[scores.rank_by]).level:
        return []
    best, others = ranked["model"].iloc[0], ranked.iloc[1:]
    tied = list(others[others["tied_with_best"]]["model"])
    tests = f"Tests of {loss.label} over all pairs"
    if not tied:
        return [f"{tests} put every other ranked model behind {best}."]
    if len(tied) == len(others) > 1:
        return [f"{tests} leave every model tied with {best}."]
    return [f"{tests} leave {listed(tied)} tied with {best}."]


def _unranked(board: pd.DataFrame) -> list[str]:
    names = list(board[board["rank"].isna()]["model"])
    return [f"Not ranked, and so not compared: {listed(names)}."] if names else []


def families(ranked: pd.DataFrame, scores: Scores, unit: str) -> list[str]:
    """Each side's champion is followed throughout: a new one per horizon would favour numbers."""
    sides = {
        "compartment": ranked[ranked["family"] == "compartment"],
        "learned": ranked[ranked["family"].isin(LEARNED)],
    }
    absent = [side for side, models in sides.items() if models.empty]
    if len(absent) == 1:
        return [f"No {absent[0]} model is ranked, so the two kinds cannot be compared here."]
    if absent:
        return []
    order = sorted(sides, key=lambda side: sides[side]["rank"].iloc[0])
    ahead, behind = (sides[side].iloc[0] for side in order)
    first, second = (_champion(side, sides[side]) for side in order)
    if ahead["rank"] == behind["rank"]:
        said = f"The {first} is level with the {second}."
    else:
        values = (cell(scores.rank_by, row[scores.rank_by]) for row in (ahead, behind))
        lead = lead_of(scores, ahead["target"], ahead["model"], behind["model"])
        said = (
            f"The {first} leads the {second} by {metric_name(scores.rank_by)}, "
            f"{' against '.join(values)}, {_confidence(lead)}."
        )
    names = [ahead["model"], behind["model"]]
    splits = [
        _horizons(_leads(scores.by_horizon, "horizon", ahead["target"], names, scores), unit),
        _phases(_leads(scores.by_phase, "phase", ahead["target"], names, scores)),
    ]
    if not any(splits):
        return [said]
    return [said, f"Between these two, {'; '.join(filter(None, splits))}. No split is tested."]


def _champion(side: str, models: pd.DataFrame) -> str:
    name = models["model"].iloc[0]
    if len(models) == 1:
        return f"{side} model ({name})"
    return f"best of {len(models)} {side} models ({name})"


def _confidence(lead: Lead) -> str:
    if lead.clear and lead.log_wis < 1:
        return "and its lead in log WIS is unlikely to be chance"
    return "but that lead could be chance"


def _leads(
    table: pd.DataFrame, by: str, target: str, names: Sequence[str], scores: Scores
) -> pd.Series:
    """Which of two models is ahead, by horizon or phase; empty text where they are level."""
    if scores.rank_by not in table:  # paths are scored over all horizons at once
        return pd.Series(dtype=str)
    own = table[table["target"] == target].set_index(by)
    first, second = (
        (own[own["model"] == name][scores.rank_by] - METRICS[scores.rank_by].ideal).abs()
        for name in names
    )
    leads = pd.Series(np.select([first < second, second < first], names, ""), index=first.index)
    return leads[first.notna() & second.notna()]


def _horizons(leads: pd.Series, unit: str) -> str:
    leaders = [name for name in leads.unique() if name]
    if len(leads) < 2 or not leaders:
        return ""
    if leads.nunique() == 1:
        return f"{leaders[0]} leads at every horizon"
    # Spell out the horizons of the one that leads at fewer.
    rarer, *other = sorted(leaders, key=lambda name: (leads == name).sum())
    own = leads.index[leads == rarer].to_series()
    spans = [_span(part) for _, part in own.groupby(own.diff().ne(1).cumsum())]
    where = f"{len(own)} of the {len(leads)} horizons"
    if len(spans) <= MOST_STRETCHES:
        where += f" ({listed(spans, MOST_STRETCHES)} {unit}{'' if spans == ['1'] else 's'} ahead)"
    rest = "".join(f", and {name} at {(leads == name).sum()}" for name in other)
    return f"{rarer} leads at {where}{rest}"


def _span(horizons: pd.Series) -> str:
    return "–".join(map(str, sorted({horizons.min(), horizons.max()})))


def _phases(leads: pd.Series) -> str:
    wins = [
        f"{name} in {listed(list(leads.index[leads == name]))}" for name in leads.unique() if name
    ]
    if len(leads) == len(PHASES) and len(wins) == leads.nunique() == 1:
        return f"{leads.iloc[0]} leads in every phase"
    return f"by phase, the leader is {', and '.join(wins)}" if wins else ""

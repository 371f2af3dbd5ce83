"""A suite's result in sentences."""

import pandas as pd

from epiarena.evaluation.across_tasks import LEAST_SOURCES, LeadOverTasks, Standings, lead, leader
from epiarena.reports.common.text import counted, listed


def answer(standings: Standings) -> list[str]:
    """Which model, how much better it is, and how sure that is."""
    board, ratios, reference = standings.leaderboard, standings.ratios, standings.reference
    ranked = board[board["rank"].notna()]
    if ranked.empty:
        return [f"No model is ranked: on every task, {reference} has no forecast or no error."]
    best, tasks = ranked["model"].iloc[0], ratios.shape[1]
    simple = board["model"].isin(standings.baselines)
    over = over_tasks(tasks, standings.source_count)
    if best not in standings.baselines:
        # A baseline with gaps counts too: falling back on the reference is still a simple rule.
        scores = board["relative_wis"].fillna(board["filled_relative_wis"])
        rival = board["model"][scores[simple].idxmin()]
        first, role = f"{best} ranks first over {over}.", "the best simple baseline"
    else:
        first = f"No ranked model beats {best}, a simple baseline, over {over}."
        others = ranked[~ranked["model"].isin(standings.baselines)]
        rest, role = others, "the best model that is no baseline"
        if others.empty:
            rest, role = ranked.iloc[1:], "the next best"
        if rest.empty:
            return [first]
        rival = rest["model"].iloc[0]
    margin = lead(ratios, best, rival, standings.sources)
    second = f"Its error (WIS) is {against(margin.ratio)} that of {rival}, {role}"
    if reference not in (best, rival):
        overall = against(ranked["relative_wis"].iloc[0])
        second += f", and {overall} that of {reference}, the reference"
    return [first, f"{second}.", _certainty(margin, rival, rival in standings.beaten)]


def over_tasks(tasks: int, sources: int) -> str:
    return counted(tasks, "task") + f" from {counted(sources, 'source')}" * (sources < tasks)


def against(ratio: float) -> str:
    if abs(ratio - 1) < 0.005:
        return "about equal to"
    return f"{abs(ratio - 1):.0%} {'below' if ratio < 1 else 'above'}"


def _certainty(margin: LeadOverTasks, rival: str, clear: bool) -> str:
    record = f"It beats {rival} on {margin.wins} of {counted(margin.tasks, 'task')}"
    if margin.sources < LEAST_SOURCES:
        least = f"{LEAST_SOURCES} {'sources' if margin.sources < margin.tasks else 'tasks'}"
        return f"{record}, and it takes {least} to say if that is more than chance."
    bounds = f"95% interval: {margin.low:.2f} to {margin.high:.2f} times the error"
    if clear:
        return f"{record}, a lead too large and steady to be chance ({bounds})."
    why = ", once all the comparisons are allowed for" * (margin.high < 1)
    return f"{record} ({bounds}), but its lead could be chance{why}."


def cautions(standings: Standings) -> list[str]:
    """What a reader who stopped at the answer would miss."""
    board, ratios = standings.leaderboard, standings.ratios
    ranked, said = board[board["rank"].notna()], []
    if standings.unavailable:
        said.append(
            "Missing, as the data could not be downloaded: "
            f"{listed(standings.unavailable, None)}. The same command tries again."
        )
    if unscored := [task for task in standings.by_task["task"].unique() if task not in ratios]:
        said.append(
            f"Left out, as {standings.reference} has no forecast or no error there: "
            f"{listed(unscored)}."
        )
    if ranked.empty:
        return said
    best, *tied = ranked.loc[ranked["tied_with_best"], "model"]
    if tied and standings.source_count >= LEAST_SOURCES:
        said.append(f"{best} cannot be told from {listed(tied)}.")
    if worse := [task for task, ratio in ratios.loc[best].items() if ratio > 1]:
        said.append(f"{best} does worse than {standings.reference} on {listed(worse)}.")
    on_logs = ranked.set_index("model")["relative_log_wis"]
    if on_logs.min() < on_logs[best]:
        said.append(f"On log WIS, which weighs places and phases alike, {on_logs.idxmin()} leads.")
    return said + _gaps(standings, ranked["model"]) + _unranked(board, standings.baselines)


def _gaps(standings: Standings, ranked: pd.Series) -> list[str]:
    """Passing over hard forecasts, or an outbreak's start, must not quietly win first place."""
    best, rows, reference = ranked.iloc[0], standings.by_task, standings.reference
    own = rows[(rows["model"] == best) & (rows["failed"] > 0)]
    said = []
    if len(own):
        gaps, tasks = counted(own["failed"].sum(), "forecast"), listed(own["task"].tolist())
        missed = f"missed {gaps}"
        if (own["status"] == "late start").all():
            missed = f"passed over {gaps} of short series"
        effect = f"which score as {reference}"
        if standings.pairwise:
            effect = "and is scored only on those that it made"
        said.append(f"{best} {missed} in {tasks}, {effect}.")
    if standings.pairwise and (first := leader(standings.filled_ratios.loc[ranked])) != best:
        said.append(f"With every missing forecast scored as {reference}'s, {first} leads.")
    long_ratios = standings.long_ratios.loc[ranked]
    if long_ratios.size and (first := leader(long_ratios)) != best:
        said.append(f"With short series left out for every model, {first} leads.")
    return said


def _unranked(board: pd.DataFrame, baselines: tuple[str, ...]) -> list[str]:
    names = board.loc[board["rank"].isna() & ~board["model"].isin(baselines), "model"].tolist()
    return [f"Not ranked, for missing forecasts: {listed(names)}."] if names else []

"""A suite's result in sentences."""

import pandas as pd

from epiarena.evaluation.across_tasks import LEAST_TASKS, LeadOverTasks, Standings, lead, leader
from epiarena.reports.common.text import counted, listed


def answer(standings: Standings) -> list[str]:
    """Which model, how much better it is, and how sure that is."""
    board, ratios, reference = standings.leaderboard, standings.ratios, standings.reference
    ranked = board[board["rank"].notna()]
    if ranked.empty:
        return [f"No model is ranked: on every task, {reference} has no forecast or no error."]
    best, tasks = ranked["model"].iloc[0], ratios.shape[1]
    simple = board["model"].isin(standings.baselines)
    over = counted(tasks, "task")
    if best not in standings.baselines:
        # A baseline with gaps counts too: falling back on the reference is still a simple rule.
        rival = board[simple].sort_values("filled_relative_wis", kind="stable")["model"].iloc[0]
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
    margin = lead(ratios, best, rival)
    second = f"Its error (WIS) is {_against(margin.ratio)} that of {rival}, {role}"
    if reference not in (best, rival):
        overall = _against(ranked["relative_wis"].iloc[0])
        second += f", and {overall} that of {reference}, the reference"
    return [first, f"{second}.", _certainty(margin, rival, tasks, rival in standings.beaten)]


def _against(ratio: float) -> str:
    if abs(ratio - 1) < 0.005:
        return "about equal to"
    return f"{abs(ratio - 1):.0%} {'below' if ratio < 1 else 'above'}"


def _certainty(margin: LeadOverTasks, rival: str, tasks: int, clear: bool) -> str:
    record = f"It beats {rival} on {margin.wins} of {counted(tasks, 'task')}"
    if tasks < LEAST_TASKS:
        return f"{record}, and it takes {LEAST_TASKS} tasks to say if that is more than chance."
    bounds = f"95% interval: {margin.low:.2f} to {margin.high:.2f} times the error"
    if clear:
        return f"{record}, a lead too large and steady to be chance ({bounds})."
    why = ", once all the comparisons are allowed for" * (margin.high < 1)
    return f"{record} ({bounds}), but its lead could be chance{why}."


def cautions(standings: Standings) -> list[str]:
    """What a reader who stopped at the answer would miss."""
    board, ratios = standings.leaderboard, standings.ratios
    ranked, said = board[board["rank"].notna()], []
    if unscored := [task for task in standings.by_task["task"].unique() if task not in ratios]:
        said.append(
            f"Left out, as {standings.reference} has no forecast or no error there: "
            f"{listed(unscored)}."
        )
    if ranked.empty:
        return said
    best, *tied = ranked.loc[ranked["tied_with_best"], "model"]
    if tied and ratios.shape[1] >= LEAST_TASKS:
        said.append(f"{best} cannot be told from {listed(tied)}.")
    if worse := [task for task, ratio in ratios.loc[best].items() if ratio > 1]:
        said.append(f"{best} does worse than {standings.reference} on {listed(worse)}.")
    on_logs = ranked.set_index("model")["relative_log_wis"]
    if on_logs.min() < on_logs[best]:
        said.append(f"On log WIS, which weighs places and phases alike, {on_logs.idxmin()} leads.")
    return said + _late_starts(standings, ranked["model"]) + _unranked(board, standings.baselines)


def _late_starts(standings: Standings, ranked: pd.Series) -> list[str]:
    """Passing over the start of an outbreak must not quietly win first place."""
    best, rows = ranked.iloc[0], standings.by_task
    own = rows[(rows["model"] == best) & (rows["status"] == "late start")]
    said = []
    if len(own):
        said.append(
            f"{best} passed over {counted(own['failed'].sum(), 'forecast')} of short series in "
            f"{listed(own['task'].tolist())}, which score as {standings.reference}."
        )
    long_ratios = standings.long_ratios.loc[ranked]
    if long_ratios.size and (first := leader(long_ratios)) != best:
        said.append(f"With short series left out for every model, {first} leads.")
    return said


def _unranked(board: pd.DataFrame, baselines: tuple[str, ...]) -> list[str]:
    names = board.loc[board["rank"].isna() & ~board["model"].isin(baselines), "model"].tolist()
    return [f"Not ranked, for missing forecasts: {listed(names)}."] if names else []

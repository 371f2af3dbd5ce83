"""Forecasts that were issued earlier, scored against the newest data."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.evaluation.archived import BOUNDS, EARLIER_TYPES, no_forecasts
from epiarena.evaluation.scoring import metrics

ENOUGH_ORIGINS = 8
"""A record of fewer origins neither stands in for a backtest nor is offered as evidence."""
LARGE_REVISION = 0.1
"""A value that was later raised by this share had been incomplete."""
HABIT = 3
"""It takes so many earlier issues to show that the last dates are usually incomplete."""
CELL = ["location", "target", "date"]
SCORES = ["wis", "relative_wis", "coverage_50", "coverage_95", "bias"]


def values_of(panel: Panel, targets: Sequence[str]) -> pd.DataFrame:
    """`location, target, date, value`, without the missing values."""
    table = panel.only(targets).to_frame().rename(columns={"series": "target"})
    return table[[*CELL, "value"]].dropna().reset_index(drop=True)


def usually_incomplete(seen: Sequence[pd.DataFrame], truth: Panel, target: str) -> int:
    """How many last dates were later raised by much, in most of these earlier copies of the data.

    A file with no versions cannot show that. Scores on such dates would flatter a low forecast.
    """
    now, raised = values_of(truth, [target]), []
    for then in seen:
        totals = then.merge(now, on=CELL).groupby("date")[["value_x", "value_y"]].sum()
        if len(totals):
            is_raised = totals["value_y"] > (1 + LARGE_REVISION) * totals["value_x"]
            raised.append(is_raised.to_numpy()[::-1].cumprod().sum())
    return int(np.median(raised)) if len(raised) >= HABIT else 0


def outcomes(
    truth: Panel, targets: Sequence[str], unsettled: Mapping[str, int], unscored: Collection[str]
) -> pd.DataFrame:
    """What was `observed`, and whether it `is_scored`, by the same rules as in a backtest."""
    table = values_of(truth, targets).rename(columns={"value": "observed"})
    table = table[table["observed"] >= 0]
    late = table["target"].map({t: max(truth.incomplete, unsettled.get(t, 0)) for t in targets})
    is_complete = truth.positions(table["date"]) < len(truth) - late
    return table.assign(is_scored=is_complete & ~table["location"].isin(unscored))


def scored(
    quantiles: pd.DataFrame, known: pd.DataFrame, scored_levels: Mapping[str, Sequence[float]]
) -> pd.DataFrame:
    """A row for each forecast in a table of quantiles. `known` is from `outcomes`."""
    wide = quantiles.pivot(index=[*CELL, "horizon"], columns="quantile", values="value")
    levels, values = wide.columns.to_numpy(float), wide.to_numpy()
    cells = wide.index.to_frame(index=False).merge(known, on=CELL, how="left")
    observed = cells["observed"].where(cells.pop("is_scored").eq(True)).to_numpy(float)
    wis = np.full(len(cells), np.nan)
    for target, rows in cells.groupby("target").indices.items():
        used = np.isin(levels, scored_levels.get(str(target), levels))
        wis[rows] = metrics.wis(observed[rows], values[rows][:, used], levels[used])
    bounds = {name: values[:, np.abs(levels - level).argmin()] for name, level in BOUNDS.items()}
    return cells.assign(**bounds, wis=wis)


def beside_reference(issued: Mapping[str, pd.DataFrame], reference: str) -> pd.DataFrame:
    """One issue's `scored` tables as one, each row with the WIS of that issue's reference."""
    table = pd.concat([own.assign(model=model) for model, own in issued.items()])
    theirs = table.loc[table["model"] == reference, [*CELL, "wis"]]
    theirs = theirs.rename(columns={"wis": "reference_wis"})
    return table.merge(theirs, on=CELL, how="left").assign(reference=reference)


def first_issued(issues: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Of several forecasts of one thing, the first. Those made in hindsight are counted apart."""
    if not issues:
        return no_forecasts()
    table = pd.concat(issues)[list(EARLIER_TYPES)].astype(EARLIER_TYPES)
    same = ["hindsight", "model", "origin", *CELL]
    table = table.sort_values("issued", kind="stable").drop_duplicates(same)
    return table.sort_values(same, ignore_index=True)


def summarised(earlier: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """The scores of each group that has any."""
    rows, keys = earlier.dropna(subset="wis"), list(by)
    observed = rows["observed"]
    groups = rows.assign(
        coverage_50=observed.between(rows["lower_50"], rows["upper_50"]),
        coverage_95=observed.between(rows["lower_95"], rows["upper_95"]),
        bias=rows["median"] - observed,
    ).groupby(keys)
    table = groups[["wis", "coverage_50", "coverage_95", "bias"]].mean()
    paired = rows.dropna(subset="reference_wis").groupby(keys)
    totals = paired[["wis", "reference_wis"]].sum()
    relative = totals["wis"] / totals["reference_wis"].where(totals["reference_wis"] > 0)
    return table.assign(n=groups.size(), relative_wis=relative)[["n", *SCORES]].reset_index()


def track_record(earlier: pd.DataFrame) -> pd.DataFrame:
    """The content of track_record.csv."""
    keys = ["hindsight", "model", "target", "origin", "horizon", "date", "issued", "reference"]
    table = summarised(earlier, keys)
    return table[[*keys[1:-1], "hindsight", "reference", "n", *SCORES]]


def last_forecast(earlier: pd.DataFrame) -> pd.DataFrame:
    """The rows of the latest origin: those issued in real time, if there are any."""
    rows = earlier[earlier["origin"] == earlier["origin"].max()]
    return rows if rows["hindsight"].all() else rows[~rows["hindsight"]]

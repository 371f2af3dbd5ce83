"""What the reporting layer changed or doubted, in sentences."""

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.evaluation.backtest import Backtest
from epiarena.forecasters.covariates import second_signals
from epiarena.forecasters.reporting.adjustments import ESTIMATES, HOLIDAY_REASONS, first_near
from epiarena.forecasters.reporting.nowcast import OBSTACLES
from epiarena.reports.common.text import amount, counted, dated, listed, on_date

MOST_PLACES, MOST_VALUES = 3, 3
CHANGES = {
    "missed": "Zeros in {target} were read as reports that have not come",
    "batch": "Reports of {target} come in batches, which were spread over the dates they cover",
    "dump": "Reports of {target} far above their neighbours were set aside as dumps of old counts",
    "short": "Reports of {target} far below their trend were set aside as incomplete",
    "negative": "Reports of {target} below zero were set aside as corrections of earlier ones",
    "unusual": "The last report of {target} is far from those before it, but seems to be real",
}
TALLIES = {
    "nowcast": "replaced by a nowcast",
    "second-signal": "corrected by a second signal",
    "missed": "read as missed",
    "batch": "spread from batches",
    "spread": "shared out from reports of several dates",
    "dump": "set aside as dumps",
    "short": "set aside as incomplete",
    "negative": "set aside as negative",
}
UNDO = "--as-reported leaves the reports as they are."


def at_last_origin(result: Backtest) -> pd.DataFrame:
    """The adjustments behind a forecast from the end of the data. A plain backtest has none."""
    rows, end = result.adjustments, result.truth.dates[-1]
    rows = rows[~rows["reason"].isin(HOLIDAY_REASONS)]
    return rows[rows["origin"] == end].sort_values("date", kind="stable")


def _recent(rows: pd.DataFrame, result: Backtest) -> pd.Series:
    """Which rows move a forecast most: a target's nowcast, and its reports near the origin."""
    if rows.empty:
        return pd.Series(False, rows.index, dtype=bool)
    near = rows["date"] >= first_near(result.truth.calendar, rows["origin"]).to_numpy()
    return rows["target"].isin(result.targets) & (
        near | rows["reason"].isin([*ESTIMATES, *OBSTACLES])
    )


def _latest(result: Backtest) -> pd.DataFrame:
    rows = at_last_origin(result)
    return rows[_recent(rows, result)]


def of_series(result: Backtest, location: str, target: str) -> pd.DataFrame:
    rows = at_last_origin(result)
    return rows[(rows["location"] == location) & (rows["target"] == target)]


def all_as_used(result: Backtest, target: str) -> Array:
    """By location and date: nowcast and repaired, and NaN where set aside or incomplete."""
    truth, rows = result.truth, at_last_origin(result)
    rows, values = rows[rows["target"] == target], truth.without_incomplete().counts(target).copy()
    trusted = rows["used"].where(rows["reason"] != "looks-incomplete")
    places = pd.Index(truth.locations).get_indexer(rows["location"])
    values[places, truth.positions(rows["date"])] = trusted.to_numpy(dtype=float)
    return values


def latest_warnings(result: Backtest) -> list[str]:
    """A line for each target and reason, however many locations there are."""
    truth, latest, lines = result.truth, _latest(result), []
    advised = set(latest[latest["reason"] == "looks-incomplete"]["target"])
    for (target, reason), rows in latest.groupby(["target", "reason"]):
        widened = " The intervals allow for either reading." * bool(rows["lower_95"].notna().any())
        if reason == "looks-incomplete":
            count = int(rows["location"].value_counts().mode().max())
            text = f"The latest {truth.calendar.unit}s of {target} look incomplete"
            text += f", but were used as given: {_examples(rows, truth)}.{widened} If they are, "
            lines.append(f"{text}give --incomplete {count + truth.incomplete}.")
        elif reason in OBSTACLES:
            lines.append(_no_nowcast(rows, truth))
        elif reason == "spread":
            unit = truth.calendar.unit
            text = f"The latest reports of {target} each cover several {unit}s"
            lines.append(f"{text}. They were spread over those, and the forecast is per {unit}.")
        elif reason in CHANGES:
            text = f"{CHANGES[reason].format(target=target)}: {_examples(rows, truth)}.{widened}"
            if reason == "short" and target not in advised:
                text += f" If the latest {truth.calendar.unit} is always late, "
                text += f"give --incomplete {1 + truth.incomplete}."
            lines.append(text if reason == "negative" else f"{text} {UNDO}")
    return lines


def _no_nowcast(rows: pd.DataFrame, truth: Panel) -> str:
    target, reason = rows.iloc[0][["target", "reason"]]
    text = f"The nowcast cannot complete {target}. The latest report {OBSTACLES[reason]}: "
    text += f"{_examples(rows, truth)}."
    if rows["used"].isna().all():
        return f"{text} It was set aside. {UNDO}"
    if reason == "erratic" and not np.allclose(rows["used"], rows["reported"], equal_nan=True):
        return f"{text} Only the usual revision is made; --incomplete N hides the last N dates."
    if reason == "long-delays":
        return f"{text} The forecast may be too low."
    return f"{text} The forecast takes it for complete; --incomplete N hides the last N dates."


def _examples(rows: pd.DataFrame, truth: Panel) -> str:
    """The locations with the largest values first."""
    sizes = rows[["reported", "used"]].max(axis=1).groupby(rows["location"]).max()
    places = sizes.sort_values(ascending=False, kind="stable").index
    parts = [_example(rows[rows["location"] == place], truth) for place in places[:MOST_PLACES]]
    if len(places) > MOST_PLACES:
        parts.append(f"and {counted(len(places) - MOST_PLACES, 'more location')}")
    return "; ".join(parts)


def _example(rows: pd.DataFrame, truth: Panel) -> str:
    calendar, (location, target, reason) = (
        truth.calendar,
        rows.iloc[0][["location", "target", "reason"]],
    )
    place = f"{truth.place(location)}, " * (len(truth.locations) > 1)
    if reason == "batch" and (rows["reported"] > 0).any():
        rows = rows[rows["reported"] > 0].tail(1)
    values = [_reported(value, truth, target) for value in rows["reported"]]
    first, last = rows["date"].iloc[[0, -1]]
    if len(rows) == 1:
        return f"{place}{values[0]} {on_date(last, calendar)}"
    what = (
        listed(values) if len(rows) <= MOST_VALUES else f"{len(rows)} values ending in {values[-1]}"
    )
    return f"{place}{what} from {dated(first, calendar)} to {dated(last, calendar)}"


def _reported(value: float, truth: Panel, target: str) -> str:
    measure = truth.measure(target)
    if np.isnan(value):
        return "no report"
    return f"{value:,.0f}" if measure == "count" else amount(value, measure)


def nowcast_notes(result: Backtest) -> list[str]:
    """For each target, how complete its latest date is thought to be, and what models got."""
    truth, latest, lines = result.truth, _latest(result), []
    estimates = latest[latest["reason"].isin(ESTIMATES) & latest["used"].notna()]
    for (target, reason), rows in estimates.groupby(["target", "reason"]):
        note = _nowcast_note if reason == "nowcast" else _second_signal_note
        lines.append(f"{note(rows, truth, str(target))} {UNDO}")
    return lines


def _nowcast_note(rows: pd.DataFrame, truth: Panel, target: str) -> str:
    last = rows[rows["date"] == rows["date"].max()]
    reported, used = last["reported"].sum(), last["used"].sum()
    text = f"Nowcast of {target}: {dated(last['date'].iloc[0], truth.calendar)} is"
    if used > 0 and reported <= used and truth.is_additive(target):
        text += f" thought to be {reported / used:.0%} complete"
    else:
        text += " expected to be revised"
    dates = counted(rows["date"].nunique(), truth.calendar.unit)
    text += _totals(last, truth, target, "expected")
    return f"{text}. The nowcast stands in for the reports of {dates}."


def _second_signal_note(rows: pd.DataFrame, truth: Panel, target: str) -> str:
    last, names = rows[rows["date"] == rows["date"].max()], second_signals(truth, target)
    signal = f"the best guide among {listed(names)}" if len(names) > 1 else names[0]
    dates = counted(rows["date"].nunique(), truth.calendar.unit)
    return (
        f"For {dates} of {target}, models got the level that the reports and {signal} point to. "
        f"The newest is {dated(last['date'].iloc[0], truth.calendar)}"
        f"{_totals(last, truth, target, 'used')}. A level leaves out chance, so it can be below "
        "the report."
    )


def _totals(rows: pd.DataFrame, truth: Panel, target: str, done: str) -> str:
    """One date's reports and estimates, in brackets, if they can be added up."""
    if len(rows) > 1 and not truth.is_additive(target):
        return ""
    reported, count = rows["reported"].sum(min_count=1), rows["reported"].count()
    given = _reported(reported, truth, target) + " reported" * bool(count)
    some = f"{count:,} of " * bool(0 < count < len(rows))
    spread = f" in {some}{len(rows):,} locations" * (len(rows) > 1)
    return f" ({given}{spread}, {_reported(rows['used'].sum(), truth, target)} {done})"


def holiday_notes(result: Backtest) -> list[str]:
    """For each target, how holidays moved its latest reports and its forecast."""
    truth, rows, lines = result.truth, result.adjustments, []
    rows = rows[(rows["origin"] == truth.dates[-1]) & rows["reason"].isin(HOLIDAY_REASONS)]
    for (target, reason), own in rows.groupby(["target", "reason"]):
        factors = own["reported"] / own["used"] if reason == "holiday" else own["used"]
        changes = factors.groupby(own["date"]).median() - 1
        changes = changes[changes.abs().nlargest(MOST_VALUES).index].sort_index()
        sizes = [f"{size:+.0%} {on_date(date, truth.calendar)}" for date, size in changes.items()]
        done = "taken out of the latest reports" if reason == "holiday" else "put into the forecast"
        lines.append(
            f"Holidays and other yearly events: their usual effect was {done} of {target}: "
            f"{listed(sizes)}."
        )
    if lines:
        lines[-1] += " Baselines that repeat the reports, such as naive, get no such effect."
    return lines


def history_notes(result: Backtest) -> list[str]:
    """A line on the changes that no warning tells of: those further back, or in other series."""
    rows = result.adjustments[result.adjustments["origin"] == result.origins[-1]]
    told = _recent(rows, result) & rows["reason"].isin([*CHANGES, *ESTIMATES])
    rows = rows[rows["reason"].isin(TALLIES) & ~told]
    if rows.empty:
        return []
    series = listed(list(rows["target"].value_counts().index))
    first, last = (dated(date, result.truth.calendar) for date in rows["date"].agg(["min", "max"]))
    span = first if first == last else f"{first} to {last}"
    return [
        f"In the history of {series} ({span}), models got {counted(len(rows), 'changed report')}: "
        f"{_tally(rows)}. adjustments.csv lists every change."
    ]


def _tally(rows: pd.DataFrame) -> str:
    counts = rows["reason"].value_counts()
    parts = [f"{counts[reason]:,} {text}" for reason, text in TALLIES.items() if reason in counts]
    return listed(parts, len(parts))


def backtest_notes(result: Backtest) -> list[str]:
    """The history's line, and a few on the origins that have something to score."""
    end, rows, lines = result.truth.dates[-1], result.adjustments, history_notes(result)
    # The data's own notes tell of what was spread, and `UNDO` does not undo it.
    rows = rows[(rows["origin"] < end) & _recent(rows, result) & (rows["reason"] != "spread")]
    total = counted(int((result.origins < end).sum()), "backtest origin")
    if len(changed := rows[rows["reason"].isin(TALLIES)]):
        lines.append(
            f"Recent reports were adjusted at {changed['origin'].nunique():,} of {total}: "
            f"{_tally(changed)}. adjustments.csv lists them, and {UNDO}"
        )
    if len(doubted := rows[rows["reason"] == "looks-incomplete"]):
        lines.append(
            f"At {doubted['origin'].nunique():,} of {total}, the latest reports somewhere fell "
            "away from their trend, and were used as given."
        )
    if len(stuck := rows[rows["reason"].isin(OBSTACLES)]):
        lines.append(
            f"At {stuck['origin'].nunique():,} of {total}, the nowcast could not complete the "
            "latest reports. adjustments.csv says why."
        )
    return lines + unsettled_notes(result)


def unsettled_notes(result: Backtest) -> list[str]:
    """For each target, the dates that are not scored because they are still being reported."""
    truth = result.truth
    return [
        f"Not scored, as still incomplete in the newest version: the last "
        f"{counted(count, truth.calendar.unit)} of {target}, from "
        f"{dated(truth.dates[-count], truth.calendar)}."
        for target, count in result.unsettled.items()
    ]

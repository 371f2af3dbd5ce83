"""What changed since the last forecast in the archive, and how the issued forecasts have done."""

from collections.abc import Iterator, Sequence

import pandas as pd

from epiarena.data.panel import Panel
from epiarena.evaluation.archived import Archived
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.track_record import (
    ENOUGH_ORIGINS,
    LARGE_REVISION,
    last_forecast,
    summarised,
)
from epiarena.forecasters.forecast import level_index
from epiarena.reports.common.table import TextTable
from epiarena.reports.common.text import amount, counted, dated, listed, number, share

ORIGINS_SHOWN = 12


def changes(result: Backtest, models: Sequence[str] = ()) -> list[str]:
    """Told of the first of `models` that forecast last time too; by default, of the run's."""
    if (archived := result.archived) is None:
        return []
    said = [*archived.warnings, *_standing(archived)]
    if archived.hindsight:
        return said
    last = last_forecast(archived.earlier)
    if last.empty:
        return said or ["The archive has no earlier forecast to compare this one with."]
    for target in result.targets:
        rows = last[last["target"] == target]
        issued = set(rows["model"])
        if model := next((m for m in (*models, *result.entries) if m in issued), None):
            rows = rows[rows["model"] == model]
            revisions = archived.revisions[archived.revisions["target"] == target]
            said.append(_new_data(rows, result))
            said += _revised(_parts(revisions, result), result, target)
            said += _moved(_parts(rows, result), result)
    return said


def _standing(archived: Archived) -> Iterator[str]:
    if archived.hindsight:
        yield (
            "Later data were in hand, so this run is archived as hindsight, apart from the "
            "real-time record."
        )
    if archived.first_issued:
        first = pd.Timestamp(archived.first_issued)
        yield (
            f"A forecast from this origin was issued on {first:%Y-%m-%d at %H:%M} UTC. "
            "Both are kept, and the first counts in the track record."
        )


def _parts(rows: pd.DataFrame, result: Backtest) -> pd.DataFrame:
    """Without a total of the other locations, which would count them twice."""
    return rows[~rows["location"].isin(result.unscored)]


def _span(dates: pd.Series, truth: Panel) -> str:
    ends = (dated(date, truth.calendar) for date in (dates.min(), dates.max()))
    return " to ".join(dict.fromkeys(ends))


def _change(old: float, new: float) -> str:
    if old == new or abs(new - old) < 0.005 * abs(old):
        return "about the same"
    size = f"{abs(new / old - 1):.0%} " if old > 0 else ""
    return size + ("higher" if new > old else "lower")


def _new_data(rows: pd.DataFrame, result: Backtest) -> str:
    truth, (model, target, origin) = result.truth, rows.iloc[0][["model", "target", "origin"]]
    forecast = f"{model}'s forecast from {dated(origin, truth.calendar)}"
    forecast += " (made in hindsight)" * bool(rows["hindsight"].any())
    new = _parts(rows, result).dropna(subset="observed")
    if new.empty:
        return f"No {target} have been reported for the dates of {forecast}."
    caveat = ""
    if new["wis"].isna().any():
        span = _span(new["date"][new["wis"].isna()], truth)
        caveat = f" Reports for {span} are incomplete, and not yet scored."
    above, below = new["observed"] > new["upper_95"], new["observed"] < new["lower_95"]
    if len(new) == 1:
        columns = ["observed", "median", "lower_95", "upper_95"]
        value, median, low, high = (amount(v, truth.measure(target)) for v in new.iloc[0][columns])
        where = "above" if above.any() else "below" if below.any() else "inside"
        return (
            f"The new value of {target} for {_span(new['date'], truth)} is {value}. That is "
            f"{where} the 95% interval of {forecast} ({low} to {high}, median {median}).{caveat}"
        )
    outside = [
        f" Above it: {_places(new[above], truth)}." * bool(above.any()),
        f" Below it: {_places(new[below], truth)}." * bool(below.any()),
    ]
    change = _change(new["median"].sum(), new["observed"].sum())
    return (
        f"The new values of {target} for {_span(new['date'], truth)} are {change} "
        f"{'as' if change.endswith('same') else 'than'} the medians of {forecast}, taken together. "
        f"Its 95% interval held {(~above & ~below).sum():,} of {len(new):,}."
        f"{''.join(outside)}{caveat}"
    )


def _places(rows: pd.DataFrame, truth: Panel) -> str:
    """The furthest from their medians first. With one location, the dates."""
    rows = rows.loc[(rows["observed"] - rows["median"]).abs().sort_values(ascending=False).index]
    if len(truth.locations) == 1:
        return listed([dated(date, truth.calendar) for date in rows["date"]])
    return listed([truth.place(name) for name in rows["location"].unique()])


def _revised(rows: pd.DataFrame, result: Backtest, target: str) -> Iterator[str]:
    truth, moved = result.truth, rows[rows["then"] != rows["now"]]
    if moved.empty:
        yield from [f"No recent value of {target} was revised."] * bool(len(rows))
        return
    which = _largest(moved, truth)
    if len(moved) == 1:
        yield f"One earlier value of {target} was revised: {which}."
    else:
        yield (
            f"{len(moved):,} earlier values of {target} were revised, and together are "
            f"{_change(moved['then'].sum(), moved['now'].sum())}. The largest change is {which}."
        )
    newest = rows[rows["date"] == rows["date"].max()]
    is_known = truth.incomplete or truth.versions
    if not is_known and newest["now"].sum() > (1 + LARGE_REVISION) * newest["then"].sum():
        yield (
            f"The last {truth.calendar.unit} was incomplete then. If it is again, this forecast "
            "starts too low: see --incomplete."
        )


def _moved(rows: pd.DataFrame, result: Backtest) -> Iterator[str]:
    if rows.empty or (model := rows["model"].iloc[0]) not in result.entries:
        return
    truth, target = result.truth, rows["target"].iloc[0]
    ahead = truth.calendar.offsets(result.origins[-1], rows["date"])
    shared = (ahead >= 1) & (ahead <= result.horizon)
    medians = result.quantiles(model, target)[-1, ..., level_index(0.5, result.levels)]
    places = pd.Index(truth.locations).get_indexer(rows["location"][shared])
    both = rows[shared].assign(now=medians[places, ahead[shared] - 1]).dropna(subset="now")
    if both.empty:
        return
    change = _change(both["median"].sum(), both["now"].sum())
    largest = f" The largest change is {_largest(both.assign(then=both['median']), truth)}."
    yield (
        f"The forecast of {target} for {_span(both['date'], truth)} is {change} "
        f"{'as' if change.endswith('same') else 'than'} it was, taken together."
        + largest
        * bool(both["now"].ne(both["median"]).any())
    )


def _largest(rows: pd.DataFrame, truth: Panel) -> str:
    """The row that moved furthest from `then` to `now`."""
    most = rows.loc[(rows["now"] - rows["then"]).abs().idxmax()]
    then, now = (amount(most[name], truth.measure(most["target"])) for name in ("then", "now"))
    where = f"{truth.place(most['location'])}, " * (len(truth.locations) > 1)
    return f"{where}{dated(most['date'], truth.calendar)}, from {then} to {now}"


def record_sentences(result: Backtest, model: str, target: str) -> list[str]:
    """The real-time record, and the kept backtest if this run made none. Never hindsight."""
    if (archived := result.archived) is None:
        return []
    said, earlier = [], archived.earlier.dropna(subset="wis")
    rows = earlier[(earlier["model"] == model) & (earlier["target"] == target)]
    if len(rows := rows[~rows["hindsight"]]):
        row, origins = summarised(rows, ["model"]).iloc[0], rows["origin"].nunique()
        reference = listed(list(rows["reference"].unique()))
        record = record_text(model, reference, row["relative_wis"], row["coverage_95"])
        said.append(
            f"In real time, over {counted(row['n'], 'archived forecast')} of {target} from "
            f"{counted(origins, 'origin')}, {record}"
            + " That is too few origins to judge by."
            * (origins < ENOUGH_ORIGINS)
        )
    for kept in archived.backtest:
        if (kept.model, kept.target) == (model, target):
            chance = "" if kept.beyond_chance else ", which could be chance"
            record = record_text(model, kept.reference, kept.relative_wis, kept.coverage_95, chance)
            said.append(
                f"In the backtest archived with the forecast from {archived.backtest_origin}, over "
                f"{counted(kept.n, 'forecast')} from {counted(kept.origins, 'origin')}, {record}"
            )
    if archived.backtest_skipped:
        source = "This record is from the archive" if said else f"{model} has no record yet"
        said.append(f"{source}. For a new backtest, give --origins.")
    return said


def record_table(result: Backtest) -> TextTable | None:
    """The real-time scores of the latest origins, newest first."""
    rows = result.earlier.query("not hindsight and model != reference")
    if (table := summarised(rows, ["origin", "target", "model"])).empty:
        return None
    table = table[table["origin"].isin(table["origin"].unique()[-ORIGINS_SHOWN:])]
    body = [
        [
            *(dated(row.origin, result.truth.calendar), row.target, row.model, f"{row.n:,}"),
            *(number(row.wis), number(row.relative_wis), share(row.coverage_95), number(row.bias)),
        ]
        for row in table.sort_values("origin", ascending=False, kind="stable").itertuples()
    ]
    headings = ["Origin", "Target", "Model", "Scored", "WIS", "Rel. WIS", "95% cover", "Bias"]
    return TextTable(headings, body, (0, 1, 2))


def hub_record(result: Backtest) -> list[str]:
    """A hub's run has no one model, so this tells of each but the reference."""
    models = result.earlier.query("model != reference")["model"].unique()
    pairs = ((model, target) for target in result.targets for model in models)
    return [sentence for pair in pairs for sentence in record_sentences(result, *pair)]


def record_text(
    model: str, reference: str, relative: float | None, coverage: float, chance: str = ""
) -> str:
    held = f"95% intervals held {coverage:.0%} of outcomes."
    if model == reference or relative is None or pd.isna(relative):
        return f"{model}'s {held}"
    error = f"{abs(relative - 1):.0%} {'less' if relative < 1 else 'more'} error (WIS)"
    if abs(relative - 1) < 0.005:
        return f"{model} had about the same error (WIS) as {reference}. Its {held}"
    return f"{model} had {error} than {reference}{chance}. Its {held}"

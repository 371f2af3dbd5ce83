"""The forecast from a run's last origin: as a table, a chart and lines for the terminal."""

import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from rich.console import RenderableType

from epiarena.data.panel import Panel
from epiarena.evaluation.archived import BOUNDS
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scores import Scores, lead_of
from epiarena.forecasters.forecast import level_index
from epiarena.reports.common.table import TextTable, plain
from epiarena.reports.common.text import amount, counted, dated, quantity
from epiarena.reports.forecast.answers import LOCATIONS_SHOWN, Answers
from epiarena.reports.forecast.outlook import place_columns
from epiarena.reports.forecast.weekly import record_sentences, record_text


def forecast_table(result: Backtest, models: Sequence[str]) -> pd.DataFrame:
    axes = [models, result.truth.locations, result.targets, range(1, result.horizon + 1)]
    index = pd.MultiIndex.from_product(axes, names=["model", "location", "target", "horizon"])
    values = np.stack([result.entries[name].values[-1] for name in models])
    columns = {
        name: values[..., level_index(level, result.levels)].ravel()
        for name, level in BOUNDS.items()
    }
    table = pd.DataFrame(columns, index=index).dropna().reset_index()
    table.insert(3, "date", result.truth.calendar.shift(result.origins[-1], table["horizon"]))
    return with_keys(table, result.truth)


def with_keys(table: pd.DataFrame, truth: Panel) -> pd.DataFrame:
    """After `location`, the columns that it was joined from. A name in use gets a prefix."""
    table, after = table.copy(), list(table).index("location") + 1
    for at, (name, values) in enumerate(truth.keys.items(), after):
        column = name
        while column in table or (column != name and column in truth.keys):
            column = f"location_{column}"
        table.insert(
            at, column, table["location"].map(dict(zip(truth.locations, values, strict=True)))
        )
    return table


def forecast_cells(rows: pd.DataFrame, truth: Panel) -> list[list[str]]:
    """The date, the median and the two intervals of each row, which are all of one target."""
    measure = truth.measure(rows["target"].iloc[0])
    cells = []
    for date, *values in rows[["date", *BOUNDS]].itertuples(index=False):
        median, *ends = (amount(value, measure) for value in values)
        cells.append(
            [dated(date, truth.calendar), median, " to ".join(ends[:2]), " to ".join(ends[2:])]
        )
    return cells


def forecast_text(rows: pd.DataFrame, truth: Panel) -> TextTable:
    body = [
        [truth.place(location), *cells]
        for location, own in rows.groupby("location", sort=False)
        for cells in forecast_cells(own, truth)
    ]
    return TextTable(["Location", "Date", "Median", "50%", "95%"], body, (0, 1))


def largest(table: pd.DataFrame, count: int) -> list[str]:
    """The locations with the highest forecasts."""
    return list(table.groupby("location")["median"].sum().nlargest(count).index)


def thinned(table: pd.DataFrame, result: Backtest) -> pd.DataFrame:
    """Daily dates a week apart, with the first and last: few enough rows to fit a screen."""
    ahead = table["horizon"]
    return table[(ahead % result.truth.calendar.stride == 0) | ahead.isin([1, result.horizon])]


def track_record(scores: Scores, model: str, target: str, result: Backtest | None = None) -> str:
    """How far to trust a model's forecast: by this run's backtest, and by `result`'s archive."""
    kept = record_sentences(result, model, target) if result else []
    is_skipped = result and result.archived and result.archived.backtest_skipped
    return " ".join(kept if is_skipped else [_backtest_record(scores, model, target), *kept])


def _backtest_record(scores: Scores, model: str, target: str) -> str:
    row = scores.leaderboard.set_index(["model", "target"]).loc[model, target]
    if not row["n"]:
        return f"The data are too short to backtest {model}, so nothing shows how good it is."
    # Many forecasts from few origins are little evidence, as one surprise spoils them all.
    origins = scores.by_origin.query("model == @model and target == @target and n > 0")
    made = f"{counted(row['n'], 'past forecast')} of {target}"
    is_compared = model != scores.reference and pd.notna(row["relative_wis"])
    chance = _on_chance(scores, model, target) if is_compared else ""
    record = record_text(model, scores.reference, row["relative_wis"], row["coverage_95"], chance)
    return f"Over {made} from {counted(len(origins), 'origin')}, {record}"


def _on_chance(scores: Scores, model: str, target: str) -> str:
    lead = lead_of(scores, target, model, scores.reference)
    if lead.disputed:
        return ", but log WIS says the opposite"
    if lead.clear:
        return f", and {abs(lead.log_wis - 1):.0%} by log WIS, the latter beyond chance"
    return ", which could be chance"


def answers_of(result: Backtest, models: Sequence[str]) -> list[Answers]:
    """For each model and target with a forecast."""
    every = (Answers(result, model, target) for model in models for target in result.targets)
    return [answers for answers in every if answers.order]


def answers_terminal(result: Backtest, models: Sequence[str]) -> Iterator[RenderableType]:
    for answers in answers_of(result, models):
        yield plain(f"What {answers.model} says of {answers.target_name}", "bold")
        for name, text in answers.opening():
            yield plain(f"{name}: {text}" if name else text)
        if answers.is_many:
            yield _leading_places(answers).terminal()
        for note in answers.notes():
            yield plain(note, "dim")
        yield ""


def _leading_places(answers: Answers) -> TextTable:
    columns, shown = place_columns(answers), answers.order[:LOCATIONS_SHOWN]
    rows = [[answers.name(at), *(column.cells[at] for column in columns)] for at in shown]
    # A heading is wrapped here, as the terminal would rather squeeze the names.
    headings = [textwrap.fill(column.heading, 10).replace(" ", "\xa0") for column in columns]
    return TextTable(["Place", *headings], rows)


def forecast_terminal(
    table: pd.DataFrame, result: Backtest, scores: Scores
) -> Iterator[RenderableType]:
    shown = largest(table, LOCATIONS_SHOWN)
    few = thinned(table, result)
    for (model, target), rows in few.groupby(["model", "target"], sort=False):
        yield plain(f"\nForecast by {model}: {quantity(result.truth, target)}", "bold")
        yield forecast_text(rows[rows["location"].isin(shown)], result.truth).terminal()
        yield plain(track_record(scores, model, target, result))
    if (hidden := table["location"].nunique() - len(shown)) > 0:
        yield plain(f"forecast.csv has {counted(hidden, 'more location')}.", "dim")

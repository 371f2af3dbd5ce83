"""The top of the page of `epiarena forecast`: the forecast, and the compartment models in it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd
from markupsafe import Markup

from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scores import Scores
from epiarena.mechanistic.definition import Definition
from epiarena.reports.common.drawing import styled, svg
from epiarena.reports.common.rendering import TEMPLATES
from epiarena.reports.common.table import TextTable
from epiarena.reports.common.text import amount, counted, dated, on_date, significant
from epiarena.reports.forecast.adjustments import (
    holiday_notes,
    latest_warnings,
    nowcast_notes,
    of_series,
)
from epiarena.reports.forecast.answers import LOCATIONS_SHOWN, Answers
from epiarena.reports.forecast.figure import forecast_figure, reproduction_figure
from epiarena.reports.forecast.outlook import HEADINGS, outlook
from epiarena.reports.forecast.summary import (
    answers_of,
    forecast_cells,
    forecast_table,
    thinned,
    track_record,
)
from epiarena.reports.forecast.weekly import changes
from epiarena.reports.model.view import model_view, symbol

NOWCAST_ROWS = 7
FILTERED = {
    "R": "effective reproduction number",
    "susceptible_pool": "the population, in reported cases, that past turns imply",
}
SERIES_FACTS = {
    "reporting_ratio": "Reported {} over the model's own",
    "noise": "Relative noise in reported {}",
}


@dataclass(frozen=True, eq=False)
class Mechanism:
    model: str
    member: str
    """Empty if the forecasting model is itself the compartment model."""
    definition: Definition
    estimates: pd.DataFrame
    """Indexed by location and origin, with a column for each parameter and each interval end."""

    @property
    def name(self) -> str:
        return self.member or self.model


def forecast_section(manifest: Mapping[str, Any], result: Backtest, scores: Scores) -> Markup:
    models = manifest["forecast_models"]
    table, said = forecast_table(result, models), answers_of(result, models)
    shown = _leading(said[0]) if said else []
    with styled():
        forecasts = [_forecast(answers, table, scores) for answers in said]
        inside = [
            _mechanism(mechanism, shown, result)
            for model in models
            for mechanism in mechanisms(manifest, result.parameters, model)
        ]
    page = TEMPLATES.get_template("forecast.html").render(
        origin=dated(result.origins[-1], result.truth.calendar),
        on_origin=on_date(result.origins[-1], result.truth.calendar),
        cautions=[*latest_warnings(result), *nowcast_notes(result), *holiday_notes(result)],
        changes=changes(result, models),
        forecasts=forecasts,
        mechanisms=inside,
        has_rt=any(label.partition("=")[0] == "rt" for own in said for label in own.sheets),
    )
    return Markup(page)


def _leading(answers: Answers) -> list[str]:
    return [answers.result.truth.locations[place] for place in answers.order[:LOCATIONS_SHOWN]]


def _nowcast(result: Backtest, location: str, target: str) -> pd.DataFrame:
    rows = of_series(result, location, target)
    return rows[rows["reason"] == "nowcast"]


def _forecast(answers: Answers, table: pd.DataFrame, scores: Scores) -> dict[str, Any]:
    model, target, shown = answers.model, answers.target, _leading(answers)
    rows = table[(table["model"] == model) & (table["target"] == target)]
    hidden = len(answers.order) - len(shown)
    return {
        "model": model,
        "target": answers.target_name,
        "opening": answers.opening(),
        "notes": answers.notes(),
        "record": track_record(scores, model, target, answers.result),
        "outlook": outlook(answers),
        "places": [_place(rows[rows["location"] == name], answers.result) for name in shown],
        "hidden": counted(hidden, "more location") if hidden else "",
    }


def _place(rows: pd.DataFrame, result: Backtest) -> dict[str, Any]:
    few, truth = thinned(rows, result), result.truth
    return {
        "name": truth.place(rows["location"].iloc[0]),
        "chart": Markup(svg(forecast_figure(rows, result))),
        "table": TextTable(HEADINGS, forecast_cells(few, truth)),
        "every": TextTable(HEADINGS, forecast_cells(rows, truth)) if len(few) < len(rows) else None,
        "nowcast": _nowcast_table(result, *rows.iloc[0][["location", "target"]]),
    }


def _nowcast_table(result: Backtest, location: str, target: str) -> TextTable | None:
    measure, body = result.truth.measure(target), []
    columns = ["date", "reported", "used", "lower_95", "upper_95"]
    for date, *values in _nowcast(result, location, target)[columns].tail(NOWCAST_ROWS).to_numpy():
        reported, used, *ends = (amount(value, measure) for value in values)
        body.append([dated(date, result.truth.calendar), reported, used, " to ".join(ends)])
    return TextTable(["Date", "Reported", "Nowcast", "95% interval"], body) if body else None


def _mechanism(mechanism: Mechanism, shown: list[str], result: Backtest) -> dict[str, Any]:
    everywhere, estimates = latest(mechanism, result.origins[-1]), mechanism.estimates
    now = {location: everywhere[location] for location in shown if location in everywhere}
    with_r = [location for location, found in now.items() if "R" in found]
    # The adaptive calibration's R takes the place of the file's R0.
    view = model_view(mechanism.definition, {*estimates.columns, "R0"})
    return {
        "name": mechanism.name,
        "within": mechanism.model if mechanism.member else "",
        "sentences": [r_now(result.truth.place(location), now[location]) for location in with_r],
        "places": [
            {
                "name": result.truth.place(name),
                "chart": Markup(
                    svg(reproduction_figure(estimates.loc[name], result.truth.calendar))
                )
                if name in with_r
                else "",
                "table": estimate_table(mechanism.definition, found),
            }
            for name, found in now.items()
        ],
        "view": view,
    }


def mechanisms(
    manifest: Mapping[str, Any], parameters: pd.DataFrame, model: str
) -> Iterator[Mechanism]:
    # What all places share, such as a driver's slope, is no part of a mechanism.
    own = parameters[(parameters["model"] == model) & (parameters["location"] != "")]
    for path, table in manifest.get("definitions", {}).items():
        if path == model or (path.startswith(f"{model}.") and path not in manifest["models"]):
            member = path[len(model) + 1 :]
            wide = own.pivot(index=["location", "origin"], columns="parameter", values="value")
            prefix = f"{member}." if member else ""
            names = {n: n.removeprefix(prefix) for n in wide if n.startswith(prefix)}
            estimates = wide[list(names)].rename(columns=names).dropna(how="all")
            yield Mechanism(model, member, Definition.model_validate(table), estimates)


def latest(mechanism: Mechanism, origin: pd.Timestamp) -> dict[str, pd.Series]:
    """The estimates at this origin, by location."""
    rows = mechanism.estimates.iterrows()
    return {location: row.dropna() for (location, date), row in rows if date == origin}


def r_now(location: str, found: pd.Series) -> str:
    text = f"{location}: R is {found['R']:.2f}"
    if "R.low" not in found or "R.high" not in found:
        return f"{text}."
    low, high = found["R.low"], found["R.high"]
    trend = (
        "growing" if low > 1 else "shrinking" if high < 1 else "not clearly growing or shrinking"
    )
    return f"{text} (95% interval {low:.2f} to {high:.2f}), so in the model infections are {trend}."


def estimate_table(definition: Definition, found: pd.Series) -> TextTable:
    rows: list[list[str]] = []
    for name in sorted(found.index, key=lambda name: (name != "R", "." in name)):
        series, _, fact = name.rpartition(".")
        if fact in ("low", "high") and series in found:
            continue
        about = FILTERED.get(name, "")
        if name in definition.parameters:
            about = definition.parameters[name].about
        words: str = Markup("{}<small>{}</small>").format(symbol(name), about)
        if fact in SERIES_FACTS:
            words = SERIES_FACTS[fact].format(series)
        ends = [f"{found[end]:.3g}" for end in (f"{name}.low", f"{name}.high") if end in found]
        rows.append([words, significant(found[name]), " to ".join(ends)])
    return TextTable(["Parameter", "Estimate", "95% interval"], rows)

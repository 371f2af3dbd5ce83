"""One figure of a result, chosen by keyword, for a program or a notebook."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from epiarena.errors import EpiarenaError, check_among
from epiarena.evaluation.across_tasks import Standings
from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.scores import Scores
from epiarena.reports.common.drawing import png, styled
from epiarena.reports.forecast.figure import forecast_chart
from epiarena.reports.forecast.summary import forecast_table
from epiarena.reports.leaderboard.figures.charts import fans
from epiarena.reports.leaderboard.figures.layout import Subject
from epiarena.reports.study.figures import FORMS, fit_figures
from epiarena.reports.study.tables import by_fit
from epiarena.reports.suite.figure import heat_map


def backtest_plot(
    result: Backtest,
    scores: Scores,
    issued_by: Sequence[str],
    target: str | None,
    location: str | None,
    model: str | None,
) -> Figure:
    """The forecast past the end of the data, by the models that issued one; or else past ones."""
    truth = result.truth
    _check("target", target, result.targets)
    _check("model", model, result.entries)
    location = {truth.place(own): own for own in truth.locations}.get(location or "", location)
    _check("location", location, truth.locations)
    with styled():
        if issued_by:
            table = forecast_table(result, [model] if model else issued_by)
            table = _chosen(table, target=target, location=location)
            if table.empty:
                raise EpiarenaError("No such forecast was made. The run's failures.csv says why.")
            return _shown(forecast_chart(table, result))
        return _shown(_past(result, scores, target or result.targets[0], location, model))


def _past(
    result: Backtest, scores: Scores, target: str, location: str | None, model: str | None
) -> Figure:
    model = model or _chosen(scores.leaderboard, target=target)["model"].iloc[0]
    # A total of the other places is not scored, but it can be asked for.
    observed = (replace(result, unscored=()) if location else result).observed(target)
    observed = np.where(np.isnan(result.quantiles(model, target)[..., 0]), np.nan, observed)
    subject = Subject(result, target, scores.reference, observed, {})
    places = [
        at for at in subject.largest_locations() if location in (None, result.truth.locations[at])
    ]
    if not places:
        raise EpiarenaError(
            f"{model} has no forecast of {target}{f' in {location}' * bool(location)} whose "
            "outcome is known. Choose another model, target or location."
        )
    return fans(subject, model, places[0])[0]


def suite_plot(standings: Standings) -> Figure:
    if not standings.ratios.size:
        raise EpiarenaError("No task was scored, so there is nothing to draw. See suite.csv.")
    with styled():
        return _shown(heat_map(standings))


def study_plot(
    manifest: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    target: str | None,
    location: str | None,
    model: str | None,
) -> Figure:
    """A fitted curve over the observations."""
    fits = by_fit(tables, manifest["data"])
    _check("model", model, [fit.model for fit in fits])
    fits = [fit for fit in fits if model in (None, fit.model)]
    _check("location", location, [fit.location for fit in fits])
    fit = next(fit for fit in fits if location in (None, fit.location))
    curves = _chosen(tables["curves"], model=fit.model, location=fit.location)
    is_compared = curves["group"].isin(FORMS)
    _check("target", target, list(curves["name"][is_compared].unique()))
    if target:
        curves = curves[~is_compared | (curves["name"] == target)]
    with styled():
        sections = fit_figures(curves, fit)
        # Beds that were not fitted are drawn against their capacity.
        beds = (c for c in sections["beds"] if c.name == f"{fit.role(target or '')} needed")
        if (chart := next(sections["curves"], None) or next(beds, None)) is None:
            raise EpiarenaError(f"{fit.model} has no curve of {target}. Choose another target.")
        figure = chart.figure
        figure.set_size_inches(6.4, 4)
        figure.set_layout_engine("constrained")
        figure.suptitle(f"{chart.title}: {fit.model}, {fit.location}", fontsize=10)
        figure.supxlabel(chart.caption, fontsize=8)
        return _shown(figure)


def _check(what: str, given: str | None, known: Collection[str]) -> None:
    if given is not None:
        check_among(given, known, f"This result has no {what}")


def _chosen(table: pd.DataFrame, **wanted: str | None) -> pd.DataFrame:
    for column, value in wanted.items():
        table = table if value is None else table[table[column] == value]
    return table


def _shown(figure: Figure) -> Figure:
    # Ticks are made on the first drawing, so that has to happen in our style.
    figure.draw_without_rendering()
    # A notebook shows a figure only once pyplot is loaded, unless it says how.
    figure._repr_png_ = partial(png, figure, dpi=110)  # type: ignore[attr-defined]
    return figure

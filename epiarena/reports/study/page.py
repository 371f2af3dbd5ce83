"""report.html for a study, and the figures in it."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from markupsafe import Markup

from epiarena.mechanistic.definition import Definition
from epiarena.reports.common.drawing import Drawn, drawn, styled
from epiarena.reports.common.rendering import TEMPLATES
from epiarena.reports.common.table import TextTable
from epiarena.reports.model.view import model_view
from epiarena.reports.study.answer import answer
from epiarena.reports.study.figures import fit_figures
from epiarena.reports.study.tables import BEDS, FATALITY, FINDINGS, FitTables, by_fit

MOST_FITS = 12


def fit_report(
    manifest: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]
) -> tuple[str, list[Drawn]]:
    fits = by_fit(tables, manifest["data"])
    shown = _largest(fits, manifest["data"])
    titles = _titles(fits)
    views = [_view(fit, titles[fit], tables["curves"]) for fit in shown]
    models: dict[str, dict[str, Any]] = {}
    for fit, view in zip(shown, views, strict=True):
        view["model"] = _model_number(fit, manifest.get("definitions", {}), models)
    page = TEMPLATES.get_template("fit.html").render(
        manifest=manifest,
        claim=manifest["configuration"]["study"]["claim"],
        count=len(fits),
        overview=_overview(titles, shown) if len(fits) > 1 else None,
        fits=views,
        models=models.values(),
        failures=TextTable(
            ["Model", "Location", "Reason"],
            tables["failures"].drop_duplicates().to_numpy().tolist(),
            words=(0, 1, 2),
        ),
    )
    return page, [one for view in views for part in view["figures"].values() for one in part]


def _largest(fits: Sequence[FitTables], data: Mapping[str, Any]) -> list[FitTables]:
    people = dict(zip(data["locations"], data["population"], strict=True))
    chosen = sorted(fits, key=lambda fit: -(people[fit.location] or 0))[:MOST_FITS]
    return [fit for fit in fits if fit in chosen]


def _titles(fits: Sequence[FitTables]) -> dict[FitTables, str]:
    """Only what tells a fit from the others."""
    if len(fits) > 1 and len({fit.model for fit in fits}) == 1:
        return {fit: fit.location for fit in fits}
    if len(fits) > 1 and len({fit.location for fit in fits}) == 1:
        return {fit: fit.model for fit in fits}
    return {fit: f"{fit.model}, {fit.location}" for fit in fits}


def _overview(titles: Mapping[FitTables, str], shown: list[FitTables]) -> TextTable:
    cells = {fit: fit.overview() for fit in titles}
    headings = list(dict.fromkeys(heading for own in cells.values() for heading in own))
    link = Markup('<a href="#fit-{}">{}</a>')
    rows = [
        [
            link.format(shown.index(fit) + 1, title) if fit in shown else title,
            *(cells[fit].get(h, "") for h in headings),
        ]
        for fit, title in titles.items()
    ]
    return TextTable(["Fit", *headings], rows)


def _view(fit: FitTables, title: str, curves: pd.DataFrame) -> dict[str, Any]:
    own = curves[(curves["model"] == fit.model) & (curves["location"] == fit.location)]
    with styled():
        figures = {
            section: [
                drawn(f"{fit.model} {fit.location} {c.name}", c.title, c.caption, c.figure)
                for c in charts
            ]
            for section, charts in fit_figures(own, fit).items()
        }
    beds = any(quantity.endswith("_over_capacity") for quantity in fit.found)
    peaks = [
        q for q in fit.found if re.fullmatch(FINDINGS, q) and not (beds and re.fullmatch(BEDS, q))
    ]
    return {
        "title": title,
        "name": f"{fit.model}, {fit.location}",
        "answer": answer(fit.found, fit.compared, fit.status, fit.levels),
        "figures": figures,
        "published": fit.published(),
        "checks": fit.checks(),
        "parameters": fit.parameters(),
        "findings": fit.findings("|".join(map(re.escape, peaks))),
        "fatality": fit.findings(FATALITY),
        "beds": fit.findings(BEDS if beds else ""),
        "further": fit.further(),
        "everything": fit.everything(),
    }


def _model_number(
    fit: FitTables, definitions: Mapping[str, Any], models: dict[str, dict[str, Any]]
) -> int | None:
    """Adds the fit's model to `models`. Locations that chose the same curves share one."""
    if fit.model not in definitions:
        return None
    model = Definition.model_validate(definitions[fit.model])
    chosen = {n: fit.found[f"curve_{n}"] for n in model.curves if f"curve_{n}" in fit.found}
    forms = ", ".join(f"{form} {name}" for name, form in chosen.items())
    title = f"{fit.model} ({forms})" if forms else fit.model
    if title not in models:
        view = model_view(model.with_curves(chosen), set(fit.status))
        models[title] = {"title": title, "view": view}
    return list(models).index(title) + 1

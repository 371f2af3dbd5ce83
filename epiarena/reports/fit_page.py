"""report.html for a study."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from epiarena.reports import fit_tables
from epiarena.reports.drawing import styled, svg
from epiarena.reports.fit_figures import fit_figures
from epiarena.reports.page import TEMPLATES


def fit_html(manifest: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> str:
    keys = tables["summary"][["model", "location"]].drop_duplicates().itertuples(index=False)
    with styled():
        fits = [_fit(fit_tables.of_fit(tables, *key), *key) for key in keys]
    return TEMPLATES.get_template("fit.html").render(manifest=manifest, fits=fits)


def _fit(own: Mapping[str, pd.DataFrame], model: str, location: str) -> dict[str, Any]:
    found = own["summary"].set_index("quantity")["value"]
    sections = fit_figures(own["curves"], pd.Timestamp(found["fitted_until"]))
    parameters = own["parameters"][["parameter", "value", "low", "high", "status", "about"]]
    grids = {
        "Main findings": fit_tables.summary_grid(fit_tables.headline(own["summary"])),
        "Parameters": (
            ["Parameter", "Value", "95% from", "to", "Warning", "Meaning"],
            parameters.map(fit_tables.figure).to_numpy().tolist(),
        ),
        **fit_tables.further_grids(own),
        "Every quantity": fit_tables.summary_grid(own["summary"]),
    }
    figures = {
        section: [(title, svg(figure)) for title, figure in drawn]
        for section, drawn in sections.items()
    }
    return {
        "title": f"{model}, {location}",
        "cautions": fit_tables.cautions(own),
        "grids": grids,
        "figures": figures,
    }

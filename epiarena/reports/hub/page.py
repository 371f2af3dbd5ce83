"""report.html for a round that cannot be scored yet: a check before it is filed."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from epiarena.evaluation.backtest import Backtest
from epiarena.reports.common.rendering import TEMPLATES
from epiarena.reports.common.table import TextTable
from epiarena.reports.forecast.adjustments import holiday_notes, latest_warnings, nowcast_notes
from epiarena.reports.forecast.outlook import gallery
from epiarena.reports.forecast.weekly import changes, hub_record
from epiarena.reports.hub.flags import filing_models, flag_sentences, flags, last_round
from epiarena.reports.hub.tables import left_out_sentences


def check_html(manifest: Mapping[str, Any], result: Backtest, contents: pd.DataFrame) -> str:
    """`contents` has a row for each model, target and output type of the last round's files."""
    models, before = filing_models(manifest), last_round(result)
    found = flags(result, models)
    return TEMPLATES.get_template("hub_check.html").render(
        manifest=manifest,
        round=next(iter(contents["round"]), None),
        data_flags=flag_sentences(result, found[found["model"] == ""]),
        cautions=latest_warnings(result),
        remarks=[*nowcast_notes(result), *holiday_notes(result)],
        weekly=[*changes(result, models), *hub_record(result)],
        has_last_round=len(before) > 0,
        left_out=left_out_sentences(result),
        models=[_model(result, name, contents, found, before) for name in models],
    )


def _model(
    result: Backtest, name: str, contents: pd.DataFrame, found: pd.DataFrame, before: pd.DataFrame
) -> dict[str, Any]:
    own, galleries = contents[contents["model"] == name], {}
    for target in result.targets:
        rows = found[found["model"].isin(["", name]) & (found["target"] == target)]
        remarks = rows.groupby("location")["remark"].agg(" ".join).to_dict()
        galleries[target] = gallery(result, name, target, before, remarks)
    cells = [
        [row.target, row.output_type, row.horizons, f"{row.locations:,}", f"{row.rows:,}"]
        for row in own.itertuples()
    ]
    headings = ["Target", "Output type", "Horizons", "Locations", "Rows"]
    return {
        "name": name,
        "file": next(iter(own["file"]), None),
        "fault": next(iter(own["fault"]), None),
        "flags": flag_sentences(result, found[found["model"] == name]),
        "contents": TextTable(headings, cells, words=(0, 1, 2)),
        "galleries": galleries,
    }

"""A backtest on disk: everything after the forecasts can be rebuilt from it alone."""

from pathlib import Path

import numpy as np
import pandas as pd

from epiarena.evaluation.backtest import Backtest, Entry
from epiarena.forecasters.reporting.adjustments import ADJUSTMENT_COLUMNS
from epiarena.hubs.submissions import REFUSED_FOLDER
from epiarena.storage.atomic import read_csv, write_csv
from epiarena.storage.forecast_table import read_forecasts, write_forecasts
from epiarena.storage.manifest import EntryRecord, Manifest
from epiarena.storage.observations import read_observations, write_observations
from epiarena.storage.run_folder import damage_reported, saving

DERIVED = (
    *("leaderboard.csv", "leaderboard.md", "leaderboard.tex", "comparisons.csv", "scores.csv"),
    *(f"scores_by_{part}.csv" for part in ("horizon", "origin", "phase")),
    *("forecaster", "forecast.csv", "forecast.png"),
)
"""Patterns for the files made from the forecasts, which new forecasts put out of date."""
DATE = "datetime64[us]"


def save_backtest(folder: Path, manifest: Manifest, result: Backtest) -> Manifest:
    """Returns the manifest as saved, with what it takes to lay the forecasts out again."""
    entries = {
        name: EntryRecord(
            family=entry.family,
            seconds=None if np.isnan(entry.seconds) else entry.seconds,
            refit_every=entry.refit_every,
        )
        for name, entry in result.entries.items()
    }
    manifest = manifest.changed(
        targets=result.targets,
        horizon=result.horizon,
        levels=result.levels,
        unscored=result.unscored,
        origins=tuple(result.origins.date),
        entries=entries,
        complete=True,
    )
    if result.scored_levels:
        manifest = manifest.changed(scored_levels=result.scored_levels)
    submitted = {
        "model-output",
        REFUSED_FOLDER,
        *([manifest.hub.output_folder] if manifest.hub else []),
    }
    with saving(
        folder, manifest, (*DERIVED, *(f"{name}/epiarena-*" for name in submitted))
    ) as aside:
        write_forecasts(aside / "forecasts.parquet", result)
        write_observations(aside, result.truth)
        write_csv(aside / "adjustments.csv", result.adjustments)
        write_csv(aside / "failures.csv", result.failures)
        write_csv(aside / "parameters.csv", result.parameters)
    return manifest


def read_backtest(folder: Path, manifest: Manifest) -> Backtest:
    with damage_reported(folder):
        truth = read_observations(folder, manifest.data)
        origins = pd.DatetimeIndex(manifest.origins).as_unit("us")
        axes = (origins, truth.locations, manifest.targets, manifest.horizon, manifest.levels)
        values = read_forecasts(folder / "forecasts.parquet", list(manifest.entries), *axes)
        entries = {
            name: Entry(entry.family, own, entry.seconds or np.nan, entry.refit_every)
            for (name, entry), own in zip(manifest.entries.items(), values, strict=True)
        }
        return Backtest(
            truth,
            origins,
            manifest.targets,
            manifest.horizon,
            entries,
            read_csv(folder / "failures.csv").astype({"origin": DATE}),
            read_csv(folder / "parameters.csv").astype({"origin": DATE, "value": float}),
            manifest.unscored,
            manifest.levels,
            _read_adjustments(folder, manifest),
            manifest.scored_levels,
        )


def _read_adjustments(folder: Path, manifest: Manifest) -> pd.DataFrame:
    table = pd.DataFrame(columns=ADJUSTMENT_COLUMNS)
    if manifest.format_version > 1:
        table = read_csv(folder / "adjustments.csv")
    numbers = dict.fromkeys(["reported", "used", "lower_95", "upper_95"], float)
    return table.astype({"origin": DATE, "date": DATE} | numbers)

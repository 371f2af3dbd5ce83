"""A backtest on disk: everything after the forecasts can be rebuilt from it alone."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from epiarena.evaluation.backtest import Backtest, Entry
from epiarena.forecasters.reporting.adjustments import ADJUSTMENT_COLUMNS
from epiarena.hubs.config import TEAM
from epiarena.hubs.submissions import REFUSED_FOLDER
from epiarena.storage.archived import ARCHIVED_FILES, read_archived
from epiarena.storage.atomic import read_csv, write_csv, write_parquet
from epiarena.storage.forecast_table import path_layout, quantile_layout
from epiarena.storage.manifest import EntryRecord, Manifest
from epiarena.storage.observations import read_observations, write_observations
from epiarena.storage.run_folder import damage_reported, saving
from epiarena.storage.sheets import SHEETS, read_sheets, write_sheets

PATHS, OWN_QUANTILES = "paths.parquet", "own_quantiles.parquet"
WITHOUT_COVARIATES = "forecasts_without_covariates.parquet"
HUB_TABLES = "hub_*.parquet"
DERIVED = (
    *ARCHIVED_FILES,
    *(HUB_TABLES, "hub_scores.csv", "left_out.csv"),
    *("leaderboard.csv", "leaderboard.md", "leaderboard.tex", "comparisons.csv", "scores.csv"),
    *("methods.md", "forecast.pdf", "covariate_tests.csv", WITHOUT_COVARIATES),
    *("answers.csv", "answer_scores.csv", "channel.csv", SHEETS),
    *(f"scores_by_{part}.csv" for part in ("horizon", "origin", "phase")),
    *("forecaster", "forecast.csv", "forecast.png", PATHS, OWN_QUANTILES),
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
            has_paths=entry.paths is not None,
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
    if result.unsettled:
        manifest = manifest.changed(unsettled=result.unsettled)
    if result.paths:
        path_origins = tuple(result.path_origins.date)
        manifest = manifest.changed(paths=result.path_count, path_origins=path_origins)
    if result.covariates:
        twins = tuple(result.without_covariates)
        manifest = manifest.changed(covariates=result.covariates, without_covariates=twins)
    if result.sheets:
        manifest = manifest.changed(asked=True)
    submitted = {"model-output", REFUSED_FOLDER}
    team = manifest.hub.team if manifest.hub else TEAM
    if manifest.hub:
        submitted.add(manifest.hub.output_folder)
    stale = (*DERIVED, *(f"{name}/{team}-*" for name in submitted))
    with saving(folder, manifest, stale) as aside:
        quantiles = {name: entry.values for name, entry in result.entries.items()}
        quantile_layout(result).write(aside / "forecasts.parquet", quantiles)
        if result.paths:
            path_layout(result, result.path_count).write(aside / PATHS, result.paths)
        if result.covariates:
            quantile_layout(result).write(aside / WITHOUT_COVARIATES, result.without_covariates)
        if len(result.own_quantiles):
            write_parquet(aside / OWN_QUANTILES, result.own_quantiles)
        for name, table in result.hub_tables.items():
            write_parquet(aside / HUB_TABLES.replace("*", name), table)
        if result.sheets:
            write_sheets(aside, result.sheets)
        write_observations(aside, result.truth)
        write_csv(aside / "adjustments.csv", result.adjustments)
        write_csv(aside / "failures.csv", result.failures)
        write_csv(aside / "parameters.csv", result.parameters)
    return manifest


def read_backtest(folder: Path, manifest: Manifest) -> Backtest:
    with damage_reported(folder):
        result = Backtest(
            read_observations(folder, manifest.data),
            pd.DatetimeIndex(manifest.origins).as_unit("us"),
            manifest.targets,
            manifest.horizon,
            {},
            read_csv(folder / "failures.csv").astype({"origin": DATE}),
            read_csv(folder / "parameters.csv").astype({"origin": DATE, "value": float}),
            manifest.unscored,
            manifest.levels,
            _read_adjustments(folder, manifest),
            manifest.scored_levels,
            pd.DatetimeIndex(manifest.path_origins).as_unit("us"),
            unsettled=manifest.unsettled,
            archived=read_archived(folder),
            sheets=read_sheets(folder) if manifest.asked else (),
        )
        if (folder / OWN_QUANTILES).exists():
            result = replace(result, own_quantiles=pd.read_parquet(folder / OWN_QUANTILES))
        tables = {p.stem.removeprefix("hub_"): pd.read_parquet(p) for p in folder.glob(HUB_TABLES)}
        result = replace(result, hub_tables=tables)
        values = quantile_layout(result).read(folder / "forecasts.parquet", list(manifest.entries))
        if twins := manifest.without_covariates:
            without = quantile_layout(result).read(folder / WITHOUT_COVARIATES, twins)
            result = replace(result, covariates=manifest.covariates, without_covariates=without)
        drawn = [name for name, own in manifest.entries.items() if own.has_paths]
        paths = path_layout(result, manifest.paths).read(folder / PATHS, drawn) if drawn else {}
        entries = {
            name: Entry(
                own.family, values[name], own.seconds or np.nan, own.refit_every, paths.get(name)
            )
            for name, own in manifest.entries.items()
        }
        return replace(result, entries=entries)


def _read_adjustments(folder: Path, manifest: Manifest) -> pd.DataFrame:
    table = pd.DataFrame(columns=ADJUSTMENT_COLUMNS)
    if manifest.format_version > 1:
        table = read_csv(folder / "adjustments.csv")
    numbers = dict.fromkeys(["reported", "used", "lower_95", "upper_95"], float)
    return table.astype({"origin": DATE, "date": DATE} | numbers)

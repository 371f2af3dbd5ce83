"""A study's tables on disk."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from epiarena.storage.atomic import read_csv, write_csv, write_parquet
from epiarena.storage.manifest import Manifest
from epiarena.storage.run_folder import damage_reported, saving

KEY = ["model", "location"]
COLUMNS = {
    "summary": ["quantity", "value", "published"],
    "parameters": ["parameter", "value", "low", "high", "status", "about"],
    "scenarios": ["scenario", "quantity", "value"],
    "optimisers": ["optimiser", "seed", "loss", "evaluations"],
    "failures": ["reason"],
}
NUMBERS = {
    "parameters": dict.fromkeys(["value", "low", "high"], float),
    "optimisers": {"seed": int, "loss": float, "evaluations": int},
}


def save_study(folder: Path, manifest: Manifest, tables: Mapping[str, pd.DataFrame]) -> None:
    with saving(folder, manifest) as aside:
        for name, columns in COLUMNS.items():
            table = tables.get(name, pd.DataFrame())
            write_csv(aside / f"{name}.csv", table.reindex(columns=[*KEY, *columns]))
        write_parquet(aside / "curves.parquet", tables["curves"])


def read_study(folder: Path) -> dict[str, pd.DataFrame]:
    with damage_reported(folder):
        tables = {n: read_csv(folder / f"{n}.csv").astype(NUMBERS.get(n, {})) for n in COLUMNS}
        return tables | {"curves": pd.read_parquet(folder / "curves.parquet")}

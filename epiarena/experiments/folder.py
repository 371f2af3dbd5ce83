"""The run folder: everything after the forecasts can be rebuilt from it alone."""

import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epiarena.data.panel import Panel
from epiarena.errors import EpiarenaError
from epiarena.evaluation.backtest import Backtest, Entry
from epiarena.evaluation.scoring import Scores, score
from epiarena.experiments.files import read_csv, replacing, write_csv, write_text
from epiarena.experiments.forecast_table import read_forecasts, write_forecasts
from epiarena.experiments.manifest import FORMAT_VERSION

MANIFEST = "manifest.json"


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A finished backtest and the folder that holds it."""

    folder: Path
    manifest: dict[str, Any]
    backtest: Backtest

    @cached_property
    def scores(self) -> Scores:
        chosen = self.manifest["configuration"]
        return score(self.backtest, reference=chosen["reference"], rank_by=chosen["rank_by"])

    @property
    def leaderboard(self) -> pd.DataFrame:
        return self.scores.leaderboard

    def __repr__(self) -> str:
        return f"Run({self.manifest['name']!r} in {self.folder})"


def default_folder(name: str) -> Path:
    return Path("runs") / (re.sub(r"[^\w.-]+", "-", name).strip(".-")[:100] or "run")


def claim(folder: Path, manifest: dict[str, Any]) -> None:
    """Make `folder` this run's, unless it holds anything but an earlier try at the same run."""
    if folder.is_file():
        raise EpiarenaError(f"{folder} is a file. Give --out a new or empty folder.")
    if (folder / MANIFEST).exists():
        earlier = read_manifest(folder)
        if (earlier["kind"], earlier["name"]) != (manifest["kind"], manifest["name"]):
            raise EpiarenaError(
                f"{folder} holds another run ({earlier['kind']} {earlier['name']}). "
                "Give --out a new or empty folder."
            )
    elif folder.is_dir() and any(path.suffix != ".part" for path in folder.iterdir()):
        raise EpiarenaError(f"{folder} holds other files. Give --out a new or empty folder.")
    else:
        write_manifest(folder, manifest | {"complete": False})


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    write_text(folder / MANIFEST, json.dumps(manifest, indent=2, ensure_ascii=False) + "\n")


def read_manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
        newer = manifest["format_version"] > FORMAT_VERSION
        ours = "epiarena" in manifest["versions"]
    except (OSError, ValueError, KeyError, TypeError):
        ours = False
    if not ours:
        raise EpiarenaError(
            f"{folder} is not a run folder: it has no readable {MANIFEST} from epiarena. "
            "Check the path."
        )
    if newer:
        raise EpiarenaError(f"{folder} was written by a newer epiarena. Upgrade to open it.")
    return manifest


def save_run(run: Run) -> None:
    """The manifest says "complete" only once every file that it describes is in place."""
    folder, result = run.folder, run.backtest
    write_manifest(folder, run.manifest | {"complete": False})
    write_forecasts(folder / "forecasts.parquet", result)
    with replacing(folder / "observations.parquet") as scratch:
        result.truth.to_frame().to_parquet(scratch, index=False)
    write_csv(folder / "failures.csv", result.failures)
    write_csv(folder / "parameters.csv", result.parameters)
    write_manifest(folder, run.manifest | {"complete": True})


def describe_backtest(result: Backtest) -> dict[str, Any]:
    """The part of the manifest that `open_run` needs to lay the forecasts out again."""
    return {
        "targets": list(result.targets),
        "horizon": result.horizon,
        "unscored": list(result.unscored),
        "origins": list(result.origins.strftime("%Y-%m-%d")),
        "entries": {
            name: {
                "family": entry.family,
                "seconds": None if np.isnan(entry.seconds) else entry.seconds,
                "refit_every": entry.refit_every,
            }
            for name, entry in result.entries.items()
        },
    }


def read_finished(folder: Path) -> dict[str, Any]:
    manifest = read_manifest(folder)
    if not manifest.get("complete"):
        raise EpiarenaError(f"The run in {folder} did not finish. Give the same command again.")
    return manifest


def open_backtest(folder: Path, manifest: dict[str, Any]) -> Run:
    with damage_reported(folder):
        return Run(folder, manifest, _read_backtest(folder, manifest))


@contextmanager
def damage_reported(folder: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, IndexError) as error:
        raise EpiarenaError(
            f"The run in {folder} is damaged ({error}). Restore its files, or run it again."
        ) from None


def _read_backtest(folder: Path, manifest: dict[str, Any]) -> Backtest:
    truth = read_observations(folder, manifest)
    origins = pd.DatetimeIndex(manifest["origins"]).as_unit("us")
    targets, horizon, about = tuple(manifest["targets"]), manifest["horizon"], manifest["entries"]
    values = read_forecasts(
        folder / "forecasts.parquet", list(about), origins, truth.locations, targets, horizon
    )
    entries = {
        name: Entry(entry["family"], own, entry["seconds"] or np.nan, entry["refit_every"])
        for (name, entry), own in zip(about.items(), values, strict=True)
    }
    dated = {"origin": "datetime64[us]"}
    failures = read_csv(folder / "failures.csv").astype(dated)
    parameters = read_csv(folder / "parameters.csv").astype(dated | {"value": "float64"})
    return Backtest(
        truth,
        origins,
        targets,
        horizon,
        entries,
        failures,
        parameters,
        tuple(manifest.get("unscored", ())),
    )


def read_observations(folder: Path, manifest: dict[str, Any]) -> Panel:
    data = manifest["data"]
    table = pd.read_parquet(folder / "observations.parquet")
    wide = table.pivot(index="location", columns=["series", "date"], values="value")
    wide = wide.loc[data["locations"]]
    return Panel(
        dates=pd.DatetimeIndex(table["date"].unique()),
        locations=tuple(data["locations"]),
        series={name: wide[name].to_numpy() for name in data["series"]},
        population=np.array(data["population"], dtype=float),
        notes=tuple(data["notes"]),
        **{key: data[key] for key in ("period", "kinds", "roles", "name", "simulated")},
    )

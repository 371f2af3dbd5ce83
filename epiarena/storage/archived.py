"""What a run keeps of the archive in its own folder, so that its report needs no archive."""

import json
from dataclasses import asdict
from pathlib import Path

import pandas as pd

from epiarena.evaluation.archived import Archived, KeptScore
from epiarena.evaluation.track_record import track_record
from epiarena.storage.atomic import write_csv, write_parquet, write_text

TRACK_RECORD, ABOUT = "track_record.csv", "archived.json"
EARLIER, REVISIONS = "earlier_forecasts.parquet", "revisions.parquet"
ARCHIVED_FILES = (ABOUT, TRACK_RECORD, EARLIER, REVISIONS)


def write_archived(folder: Path, archived: Archived) -> None:
    write_parquet(folder / EARLIER, archived.earlier)
    write_parquet(folder / REVISIONS, archived.revisions)
    write_csv(folder / TRACK_RECORD, track_record(archived.earlier))
    about = {name: own for name, own in vars(archived).items() if not isinstance(own, pd.DataFrame)}
    # Last, as it says that the others are there.
    write_text(folder / ABOUT, json.dumps(about, default=asdict, indent=2) + "\n")


def read_archived(folder: Path) -> Archived | None:
    if not (folder / ABOUT).exists():
        return None
    about = json.loads((folder / ABOUT).read_text(encoding="utf-8"))
    about["backtest"] = [KeptScore(**own) for own in about["backtest"]]
    return Archived(pd.read_parquet(folder / EARLIER), pd.read_parquet(folder / REVISIONS), **about)

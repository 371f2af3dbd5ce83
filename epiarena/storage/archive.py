"""The archive of issued forecasts. It is only ever added to. docs/weekly.md gives its format.

An issue is written in a hidden folder, which then takes a name that no other run can have. So a
reader sees all of an issue or none of it, and writers need no lock.
"""

import datetime as dt
import hashlib
import json
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from pydantic import BaseModel

from epiarena.errors import EpiarenaError, describe
from epiarena.evaluation.archived import KeptScore
from epiarena.storage.atomic import read_csv, write_csv, write_parquet, write_text
from epiarena.storage.run_folder import folder_name

ARCHIVE_VERSION = 1
ISSUE, SEEN, ANSWERS, SUBMISSIONS = "issue.json", "seen.csv", "answers.csv", "submissions"
ORIGINS = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"
DAMAGE = (OSError, ValueError, KeyError, TypeError)
"""What reading a damaged file raises."""


class IssueRecord(BaseModel, frozen=True):
    """issue.json."""

    archive_version: int = ARCHIVE_VERSION
    epiarena: str
    origin: dt.date
    issued: dt.datetime
    hindsight: bool
    """Whether later data were in hand."""
    data_end: dt.date
    """The last date of the data in hand."""
    data_name: str
    source: str | None
    period: int
    targets: tuple[str, ...]
    reference: str
    scored_levels: dict[str, tuple[float, ...]] = {}
    setup: str
    """A hash of the models and settings. A backtest speaks only for issues with the same."""
    backtest: tuple[KeptScore, ...] = ()
    models: dict[str, str] = {}
    """Each model's file."""
    sha256: dict[str, str] = {}
    """By file."""


@dataclass(frozen=True)
class Issue:
    """The forecasts that one run issued from one origin."""

    folder: Path
    record: IssueRecord

    def forecast(self, model: str) -> pd.DataFrame:
        return pd.read_parquet(self._intact(self.record.models[model]))

    def seen(self) -> pd.DataFrame:
        """The recent data as they then stood: `location, target, date, value`."""
        return read_csv(self._intact(SEEN)).astype({"date": "datetime64[us]", "value": float})

    def _intact(self, name: str) -> Path:
        if _sha256(path := self.folder / Path(name).name) != self.record.sha256[name]:
            raise ValueError(f"{name} has changed since it was issued")
        return path


def _sha256(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def check_writable(archive: Path) -> None:
    try:
        archive.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=archive):
            pass
    except OSError as error:
        cause = "it is a file" if archive.is_file() else error.strerror
        raise EpiarenaError(
            f"Cannot write to the archive {archive}: {cause}. "
            "Give --archive a folder that you may write to."
        ) from None


def read_issues(archive: Path) -> tuple[list[Issue], list[str]]:
    """The issues, oldest first, and a warning for each that is damaged. Other files are ignored."""
    issues, warnings = [], []
    for folder in sorted(archive.glob(f"{ORIGINS}/[0-9]*T*Z-*")):
        try:
            content = json.loads((folder / ISSUE).read_text(encoding="utf-8"))
            if content["archive_version"] > ARCHIVE_VERSION:
                raise EpiarenaError(
                    f"The archive {archive} was written by a newer epiarena. Upgrade to use it."
                )
            issues.append(Issue(folder, IssueRecord.model_validate(content)))
        except EpiarenaError:
            raise
        except DAMAGE as error:
            warnings.append(on_damage(folder, error))
    return sorted(issues, key=lambda issue: issue.record.issued), warnings


def on_damage(folder: Path, error: Exception) -> str:
    return (
        f"Warning: {folder} is damaged ({describe(error)[:120]}). What cannot be read is left out "
        "of the track record. Restore it from a backup."
    )


def add_issue(
    archive: Path,
    record: IssueRecord,
    forecasts: Mapping[str, pd.DataFrame],
    seen: pd.DataFrame,
    answers: pd.DataFrame | None = None,
) -> Issue:
    """`forecasts` are by model, each with the columns of forecasts.parquet."""
    folder = archive / str(record.origin) / _unique_name(record.issued)
    files: dict[str, str] = {}
    with _adding(archive, folder) as aside:
        for number, (model, table) in enumerate(forecasts.items()):
            # Lower case, as some file systems ignore case.
            name = folder_name(model).lower()
            while f"{name}.parquet" in files.values():
                name += f"-{number}"
            files[model] = f"{name}.parquet"
            stamped = table.assign(issued=record.issued, hindsight=record.hindsight)
            write_parquet(aside / files[model], stamped)
        write_csv(aside / SEEN, seen)
        if answers is not None and len(answers):
            write_csv(aside / ANSWERS, answers)
        hashes = {path.name: _sha256(path) for path in sorted(aside.iterdir())}
        record = record.model_copy(update={"models": files, "sha256": hashes})
        write_text(aside / ISSUE, record.model_dump_json(indent=2) + "\n")
    return Issue(folder, record)


def add_submission(archive: Path, issued: dt.datetime, folders: list[Path]) -> None:
    """Copy a hub's files, byte for byte."""
    if folders := [folder for folder in folders if folder.is_dir()]:
        with _adding(archive, archive / SUBMISSIONS / _unique_name(issued)) as aside:
            for folder in folders:
                shutil.copytree(folder, aside / folder.name)


def _unique_name(issued: dt.datetime) -> str:
    return f"{issued.astimezone(dt.UTC):%Y%m%dT%H%M%SZ}-{secrets.token_hex(4)}"


@contextmanager
def _adding(archive: Path, folder: Path) -> Iterator[Path]:
    """A hidden folder to write in, which becomes `folder` once all of it is on the disk."""
    aside = archive / f".{folder.name}.part"
    try:
        aside.mkdir(parents=True)
        yield aside
        for path in filter(Path.is_file, aside.rglob("*")):
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        folder.parent.mkdir(exist_ok=True)
        aside.rename(folder)
    except OSError as error:
        raise EpiarenaError(
            f"Could not add to the archive {archive}: {error.strerror or error}. Check its "
            "permissions and the free space, then give the same command again. The fits are saved."
        ) from None
    finally:
        shutil.rmtree(aside, ignore_errors=True)

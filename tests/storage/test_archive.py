"""The archive's files survive a kill, and two writers."""

import datetime as dt
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

from epiarena.errors import EpiarenaError
from epiarena.storage.archive import IssueRecord, add_issue, check_writable, read_issues
from tests.support import ROOT

ARCHIVE = Path("archive")
RECORD = IssueRecord(
    **{"epiarena": "1", "origin": "2025-01-04", "data_end": "2025-01-04", "hindsight": False},
    **{"data_name": "cases", "source": None, "period": 7, "targets": ["cases"]},
    **{"reference": "b", "setup": "", "issued": dt.datetime(2025, 1, 8, tzinfo=dt.UTC)},
)
SEEN = pd.DataFrame({"location": ["NA"], "target": "cases", "date": "2025-01-04", "value": 3.0})
KILLED = f"""
import os, sys
sys.path.insert(0, {str(ROOT)!r})
from tests.storage.test_archive import add, pd

def die(self, path, **options):
    path.write_bytes(b"PAR1")
    os._exit(9)

pd.DataFrame.to_parquet = die
add(2)
"""


def add(value, models=("a", "b")):
    return add_issue(ARCHIVE, RECORD, dict.fromkeys(models, pd.DataFrame({"value": [value]})), SEEN)


def values():
    issues, warnings = read_issues(ARCHIVE)
    assert not warnings
    return sorted(own.forecast("a")["value"].item() for own in issues)


def test_a_kill_in_mid_write_leaves_nothing_that_a_reader_sees():
    add(1)
    assert subprocess.run([sys.executable, "-c", KILLED], check=False).returncode == 9
    assert list(ARCHIVE.glob(".*.part/*"))
    add(3)
    assert values() == [1, 3]


def test_writers_at_the_same_instant_all_keep_their_forecasts():
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(add, range(8)))
    assert values() == list(range(8))


def test_a_folder_that_cannot_be_written_is_named(monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(13, "Permission denied")

    add(1)
    monkeypatch.setattr(pd.DataFrame, "to_parquet", refuse)
    monkeypatch.setattr("tempfile.TemporaryFile", refuse)
    for attempt in (lambda: check_writable(ARCHIVE), lambda: add(2)):
        with pytest.raises(EpiarenaError, match="archive archive: Permission denied"):
            attempt()
    assert values() == [1]
    assert not list(ARCHIVE.glob(".*"))


def test_names_that_are_alike_or_are_paths_get_files_of_their_own():
    kept = add(1, ["a", "A", "../a"])
    assert len(list(kept.folder.glob("*.parquet"))) == 3
    assert kept.seen()["location"].item() == "NA"


def test_a_newer_format_is_refused_and_a_damaged_issue_is_named():
    file = add(1).folder / "issue.json"
    file.write_text("{")
    issues, (warning,) = read_issues(ARCHIVE)
    assert not issues
    assert file.parent.name in warning
    file.write_text(json.dumps({"archive_version": 2}))
    with pytest.raises(EpiarenaError, match="newer epiarena"):
        read_issues(ARCHIVE)

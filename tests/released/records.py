"""What make.py recorded of each release."""

import json
import tarfile
from functools import cache
from pathlib import Path

import pytest

from tests.released.make import RECORDS

RELEASES = sorted(path.parent.name for path in RECORDS.glob("*/interface.json"))


@cache
def archived(release):
    files = {}
    for archive in (RECORDS / release).glob("*.tar.xz"):
        with tarfile.open(archive) as tar:
            files |= {Path(entry.name): tar.extractfile(entry).read() for entry in tar}
    return files


def run_ids(release):
    return json.loads(archived(release)[Path("run_ids.json")])


def of_format(*numbers):
    """Runs a test on the releases that wrote these formats, and not on all."""
    chosen = [name for name in RELEASES if int(name.split("-")[1]) in numbers]
    assert chosen
    return pytest.mark.parametrize("release", chosen)


def each_run(*names):
    """Runs a test on each of these runs, in every release that has it."""
    pairs = [(release, name) for release in RELEASES for name in names if name in run_ids(release)]
    assert {name for _, name in pairs} == set(names)
    return pytest.mark.parametrize(("release", "name"), pairs)

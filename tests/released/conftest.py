import json
import runpy
import shlex
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest

from tests.released.make import PLACEHOLDER, RECORDS, TEXT
from tests.released.records import RELEASES, archived, run_ids


@pytest.fixture(params=RELEASES)
def release(request):
    return request.param


@pytest.fixture
def interface(release):
    return json.loads((RECORDS / release / "interface.json").read_text())


@pytest.fixture
def stored(release, _own_folder):
    """The working folder, as a user of the release left it. Gives each run's MLflow id."""
    here = Path.cwd().as_posix().encode()
    for path, content in archived(release).items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(
            content.replace(PLACEHOLDER.encode(), here) if path.suffix in TEXT else content
        )
    with closing(sqlite3.connect("mlflow.db")) as database:
        database.executescript(Path("mlflow.sql").read_text())
    return run_ids(release)


@pytest.fixture
def cli(monkeypatch, capsys):
    """Give a command line and get what it prints. In this process, as imports take seconds."""

    def call(line, fails=False):
        monkeypatch.setattr(sys, "argv", ["epiarena", *shlex.split(line)])
        with pytest.raises(SystemExit) as stop:
            runpy.run_module("epiarena", run_name="__main__")
        printed = capsys.readouterr()
        assert bool(stop.value.code) == fails, printed.err
        return printed.err if fails else printed.out

    return call


@pytest.fixture
def no_pictures(monkeypatch):
    """Figures are still built, but rendering them would take most of these tests' time."""
    from matplotlib.figure import Figure

    render, blank = Figure.savefig, Figure(figsize=(0.1, 0.1))
    monkeypatch.setattr(Figure, "savefig", lambda _, *args, **kw: render(blank, *args, **kw))

import shlex
from itertools import pairwise

import pytest
import typer

from epiarena.cli.main import inspect
from epiarena.data.reader import Hints, read
from epiarena.errors import EpiarenaError


@pytest.fixture
def reads(tmp_path):
    """Save text or bytes as a file, and read it."""

    def reads(content, *targets, name="counts.csv", **hints):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, targets, Hints(**hints))

    return reads


@pytest.fixture
def refusal(reads):
    def refusal(*arguments, **options):
        with pytest.raises(EpiarenaError) as caught:
            reads(*arguments, **options)
        return str(caught.value)

    return refusal


@pytest.fixture
def advice(refusal, monkeypatch):
    """Run each command that a refusal prints. Gives the message, and the panels by purpose."""
    app, readings = typer.Typer(), []
    app.command()(inspect)
    command = typer.main.get_command(app)

    def noting(*arguments):
        readings.append(read(*arguments))
        return readings[-1]

    def advice(*arguments, **options):
        monkeypatch.setattr("epiarena.experiments.compare.read", noting)
        message = refusal(*arguments, **options)
        lines, panels = message.splitlines(), {}
        for purpose, line in pairwise(lines):
            if line.startswith("  epiarena inspect "):
                command.main(shlex.split(line)[2:], standalone_mode=False)
                panels[purpose.rstrip(":")] = readings[-1].panel
        return message, panels

    return advice

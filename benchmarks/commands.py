"""Whole commands as a user runs them, and how a backtest scales."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import psutil

import epiarena as ea
from benchmarks.timing import Rows, race, shown

FAST_MODELS = ("recent-mean", "seird", "arx", "pooled-arx")


def measured(folder: str, *arguments: str) -> tuple[float, float]:
    """A command's seconds, and the most gigabytes that its processes held together."""
    started, most = time.perf_counter(), 0
    environment = dict(os.environ)
    if "EPIARENA_DATA" in environment:
        environment["EPIARENA_DATA"] = str(Path(environment["EPIARENA_DATA"]).resolve())
    process = psutil.Popen(
        [sys.executable, *arguments], cwd=folder, env=environment, stdout=subprocess.DEVNULL
    )
    while True:
        try:
            if code := process.wait(0.1):
                raise RuntimeError(f"{arguments} ended with {code}")
            return time.perf_counter() - started, most / 1e9
        except psutil.TimeoutExpired:
            with suppress(psutil.NoSuchProcess):
                sizes = [own.memory_info().rss for own in (process, *process.children(True))]
                most = max(most, sum(sizes))


def _fresh_run(*arguments: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        measured(folder, "-m", "epiarena", "run", *arguments)


def startup(repeats: int) -> Rows:
    for word in ("--help", "list"):
        command = [sys.executable, "-m", "epiarena", word]
        (seconds,), _ = race([partial(subprocess.check_output, command)], 3 * repeats)
        yield f"`epiarena {word}`", shown(seconds)


def _backtest(panel: ea.Panel, origins: int, models: tuple[str, ...]) -> None:
    dates = ea.rolling_origins(panel, 28, count=origins, step=280 // origins)
    task = ea.Task(["cases", "deaths"], 28)
    lineup = {name: ea.model(name) for name in models}
    ea.score(ea.backtest(panel, lineup, task, dates))


def _six_countries() -> ea.Panel:
    return ea.load_dataset("jhu").select(
        ["Brazil", "India", "Mexico", "Russia", "South Africa", "US"]
    )


def workers(repeats: int) -> Rows:
    """The whole command, with its start, its report and MLflow."""
    models = ",".join((*FAST_MODELS, "seir", "arima", "sarimax", "boosting", "forest", "lstm"))
    work = partial(_fresh_run, "countries", "--models", models, "--jobs")
    (one, two), _ = race([partial(work, count) for count in "12"], repeats)
    yield "two workers against one", f"{one / two:.2f}× ({shown(two)} against {shown(one)})"


def ensemble(repeats: int) -> Rows:
    """Run once."""
    with tempfile.TemporaryDirectory() as folder:
        suite = ("suite", "diseases", "--models", "ensemble", "--jobs", "2")
        seconds, memory = measured(folder, "-m", "epiarena", *suite)
    yield "the ensemble on all of `diseases`", f"{shown(seconds)}, {memory:.2f} GB"


def hub_round(repeats: int) -> Rows:
    """Run once, in one process. The round is the season's first, whose peak is furthest off."""
    hub = Path(os.environ["EPIARENA_DATA"], "flusight-2024").resolve()
    dates = ("--from", "2024-11-23", "--to", "2024-11-23")
    models = ("--models", "ensemble", "--related", "flu-us-history", "--jobs", "1")
    with tempfile.TemporaryDirectory() as folder:
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        seconds, memory = measured(folder, "-m", "epiarena", "hub", str(hub), *dates, *models)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    busy = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    yield "one FluSight round", f"{shown(seconds)} ({shown(busy)} of CPU), {memory:.2f} GB"


def scaling(repeats: int) -> Rows:
    """The ten times larger panel repeats the same locations, so that the work is alike."""
    panel = _six_countries()
    larger = replace(
        panel,
        locations=tuple(f"{name} {copy}" for copy in range(10) for name in panel.locations),
        population=np.tile(panel.population, 10),
        series={name: np.tile(values, (10, 1)) for name, values in panel.series.items()},
        totals={name: np.tile(values, (10, 1)) for name, values in panel.totals.items()},
    )
    _backtest(panel, 1, FAST_MODELS)
    sizes = ((panel, 4), (larger, 4), (panel, 40))
    (base, *others), _ = race([partial(_backtest, *size, FAST_MODELS) for size in sizes], repeats)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # in kilobytes on Linux
    for name, seconds in zip(("locations", "origins"), others, strict=True):
        yield f"ten times the {name}", f"{seconds / base:.1f}× the time, {memory:.2f} GB"

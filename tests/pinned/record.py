"""Every model's forecasts on simulated data, so that none changes by accident.

    python -m tests.pinned.record [MODEL ...]            # how far each has moved
    python -m tests.pinned.record --write [MODEL ...]    # after a change that is meant

A commit that writes them again says why they changed.
"""

import sys
from functools import cache
from pathlib import Path

import numpy as np

import epiarena as ea
from tests.support import panel_of, released_late

FOLDER = Path(__file__).with_name("forecasts")
LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)


@cache
def examples():
    """A daily wave, years of weeks that are reported late, and a monthly rate."""
    rng, steps = np.random.default_rng(0), np.arange(130)
    daily = ea.load_dataset("simulated").select(["Coast", "Plains"]).until("2030-06-01")
    seasons = np.outer([300, 12], np.exp(np.sin(2 * np.pi * steps / 52)))
    weekly = released_late(rng.poisson(seasons), [0.6, 0.9], period=7)
    rates = np.exp(np.sin(2 * np.pi * steps[:40] / 12) + rng.normal(0, 0.1, 40))
    return {
        "daily": (daily, ea.Task(["cases", "deaths"], 9)),
        "weekly": (weekly.until(weekly.dates[125]), ea.Task(["y"], 4)),
        "monthly": (panel_of(30, y=rates, measures={"y": "rate"}), ea.Task(["y"], 3)),
    }


def forecasts(name):
    """By example, through the evaluator. NaN where the model refuses."""
    made = {}
    for example, (panel, task) in examples().items():
        task = ea.Task(task.targets, task.horizon, levels=LEVELS)
        result = ea.backtest(panel, {name: ea.model(name)}, task, panel.dates[-1:])
        made[example] = result.entries[name].values[0]
    return made


def moved(name):
    """The largest change on any example, as a share of the recorded quantiles' sum."""
    with np.load(FOLDER / f"{name}.npz") as recorded:
        pairs = [(now, recorded[example]) for example, now in forecasts(name).items()]
    if any((np.isnan(now) != np.isnan(then)).any() for now, then in pairs):
        return np.inf
    return max(np.nansum(np.abs(now - then)) / max(np.nansum(then), 1e-9) for now, then in pairs)


if __name__ == "__main__":
    from tests.support import MODELS

    for name in [word for word in sys.argv[1:] if word != "--write"] or MODELS:
        if "--write" in sys.argv:
            np.savez_compressed(FOLDER / f"{name}.npz", **forecasts(name))
        else:
            print(f"{name:20} {moved(name):.1e}", flush=True)

"""What other series add to a forecast, and what useless ones cost.

Each figure is a model's WIS with the series over its WIS without them, so below 1 is a gain.
A simulated trial has weekly counts in one place, or in four that share most of their weather.
Weather that the gate turns away reaches no model, so there the model is not fitted again.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy.signal import lfilter

import epiarena as ea
from benchmarks.timing import Rows
from epiarena.data.calendar import WEEKLY
from epiarena.data.types import Array
from epiarena.evaluation.origins import rolling_origins
from epiarena.evaluation.scoring.metrics import wis
from epiarena.forecasters.covariates import second_signals
from epiarena.forecasters.forecast import LEVELS
from epiarena.forecasters.gate import Record, gate
from epiarena.forecasters.transforms import lagged

MODELS = {
    "seird": {},
    "arx": {},
    "endemic-epidemic": {},
    "pooled-arx": {},
    "pretrained": {"tune": False},
}
HORIZON, TRIALS = 4, 24
SHAPES = ((1, 130), (4, 110), (1, 260), (4, 260))
"""Places and weeks."""
SHORT = ((1, 60), (4, 30))
REAL = ("weather", "closure", "measure")
USELESS = ("white noise", "seasonal", "trending", "slow", "other disease")
# As in the suite `surveillance`: the horizon, the number of origins and the step between them.
TASKS = {
    "dengue-san-juan": (8, 48, 9),
    "dengue-thailand": (3, 24, 5),
    "dengue-mato-grosso": (3, 16, 7),
    "dengue-sao-paulo": (4, 32, 11),
    "malaria-india": (3, 32, 1),
    "campylobacter-germany": (4, 32, 9),
}


def simulated(kind: str, seed: int, places: int = 4, weeks: int = 260) -> ea.Panel:
    """The series `x` is of this kind. For one seed, the useless kinds share their cases."""
    rng, length = np.random.default_rng(seed), weeks + HORIZON + 2

    def wandering(memory: float) -> Array:
        shocks = 0.8 * rng.normal(size=length) + 0.6 * rng.normal(size=(places, length))
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks)

    def wave(shift: float) -> Array:
        return np.sin(2 * np.pi * (np.arange(length) / 52.18 + shift))

    phase = rng.uniform()
    # Growth persists, and the level returns to its season.
    logs = lfilter([0.08], [1, -0.9], wandering(0.5)) + 0.8 * wave(phase)
    logs += rng.uniform(3.5, 6, (places, 1))
    noise, rng = np.random.default_rng([seed, 1]), np.random.default_rng([seed, 2])
    x = wandering(0.0)
    if kind == "weather":  # It raises transmission three weeks later.
        unusual = wandering(0.5)
        x, logs = unusual + 2 * wave(0), logs + lfilter([0.12], [1, -0.8], lagged(unusual, 3))
    elif kind == "closure":  # Spells of three weeks, at no fixed time of year, cut cases by 40%.
        x = np.tile(np.repeat(rng.random(length) < 0.25, 3)[seed % 3 :][:length], (places, 1))
        logs = logs + np.log(0.6) * x
    elif kind == "measure":  # It leads by two weeks, with noise and a drifting yield.
        x = np.exp(np.roll(logs, -2, axis=1) + 0.1 * x + 0.2 * wandering(0.99))
    elif kind == "seasonal":
        x = 0.05 * x + wave(phase + 0.08)
    elif kind == "trending":
        x = 0.05 * x + np.arange(length) / 52
    elif kind == "slow":
        x = wandering(0.97)
    elif kind == "other disease":  # It shares the season and nothing else.
        x = np.exp(5 + lfilter([0.08], [1, -0.9], wandering(0.5)) + 0.8 * wave(phase) + 0.1 * x)
    cases = noise.poisson(noise.gamma(100, np.exp(logs) / 100)).astype(float)
    dates, names = WEEKLY.dates("2030-01-05", length), tuple(map(str, range(places)))
    panel = ea.Panel(dates, names, {"cases": cases}, np.full(places, 1e7), WEEKLY.period)
    if kind == "closure":
        panel = replace(panel, known_ahead={"x": x})
    else:
        kinds = {} if kind in ("measure", "other disease") else {"x": "covariate"}
        panel = replace(panel, series={**panel.series, "x": x}, kinds=kinds)
    return panel.between(end=dates[-3])


def _alone(panel: ea.Panel) -> ea.Panel:
    return replace(panel, series={"cases": panel["cases"]}, known_ahead={})


Cut: TypeAlias = tuple[ea.Panel, int]
"""A panel and the position of an origin."""


def _passes(panel: ea.Panel, at: int) -> bool:
    return bool(gate(Record(panel.until(panel.dates[at]), "cases")))


def _scored(name: str, panel: ea.Panel, at: int, horizon: int) -> Array:
    """WIS, log WIS and the 95% intervals' cover."""
    history, truth = panel.until(panel.dates[at]), panel["cases"][:, at + 1 :][:, :horizon]
    fitted = ea.model(name, **MODELS[name]).fit(history, ea.Task(["cases"], horizon))
    values = fitted.predict().values[:, 0]
    losses = wis(truth, values, LEVELS), wis(np.log1p(truth), np.log1p(values), LEVELS)
    held = (values[..., 1] <= truth) & (truth <= values[..., -2])
    return np.nanmean(np.where(np.isnan(losses[0]), np.nan, [*losses, held]), axis=(1, 2))


def _without(name: str, cuts: Sequence[Cut], horizon: int) -> Array:
    return np.array([_scored(name, _alone(panel), at, horizon) for panel, at in cuts])


def _with(name: str, cuts: Sequence[Cut], horizon: int, without: Array) -> Array:
    scores = without.copy()
    for row, (panel, at) in enumerate(cuts):
        # A second measure may also reach the nowcast.
        if second_signals(panel, "cases") or _passes(panel, at):
            scores[row] = _scored(name, panel, at, horizon)
    return scores


def drivers(
    repeats: int,
    names: Sequence[str] = tuple(MODELS),
    kinds: Sequence[str] = (*REAL, *USELESS),
    shapes: Sequence[tuple[int, int]] = SHAPES,
) -> Rows:
    """Log WIS, so that every trial counts alike, and the cover without and with the series."""
    yield ["series", "kept", *names]
    without: dict[tuple[str, str], Array] = {}
    for kind in kinds:
        panels = [simulated(kind, seed, *shapes[seed % len(shapes)]) for seed in range(TRIALS)]
        cuts, cells = [(panel, len(panel) - HORIZON - 1) for panel in panels], []
        for name in names:
            key = name, kind if kind in ("weather", "closure") else ""
            if key not in without:
                without[key] = _without(name, cuts, HORIZON)
            before = without[key].mean(axis=0)
            after = _with(name, cuts, HORIZON, without[key]).mean(axis=0)
            cells.append(f"{after[1] / before[1]:.3f} ({before[2]:.0%}, {after[2]:.0%})")
        yield [kind, f"{sum(_passes(*cut) for cut in cuts)} of {TRIALS}", *cells]


def short_drivers(repeats: int) -> Rows:
    return drivers(repeats, ("arx", "endemic-epidemic", "pooled-arx"), USELESS[:4], SHORT)


def false_alarms(repeats: int, trials: int = 40) -> Rows:
    """How often the gate keeps a useless series."""
    shapes = [*SHORT, *SHAPES]
    yield ["series", *(f"{places} × {weeks} weeks" for places, weeks in shapes)]
    for kind in USELESS:
        panels = ([simulated(kind, seed, *own) for seed in range(trials)] for own in shapes)
        shares = (np.mean([bool(gate(Record(one, "cases"))) for one in own]) for own in panels)
        yield [kind, *(f"{share:.0%}" for share in shares)]


def weather(
    repeats: int,
    names: Sequence[str] = ("endemic-epidemic", "pooled-arx", "pretrained"),
    tasks: Mapping[str, tuple[int, int, int]] = TASKS,
) -> Rows:
    """WIS and log WIS on real data, at every second origin of the suite."""
    yield ["task", "origins", "with a driver", *names]
    for task, (horizon, count, step) in tasks.items():
        panel, cells = ea.load_dataset(task), []
        ends = panel.positions(rolling_origins(panel, horizon, count=count, step=step))[::-2]
        cuts = [(panel, int(at)) for at in ends]
        for name in names:
            without = _without(name, cuts, horizon)
            ratios = _with(name, cuts, horizon, without).mean(axis=0) / without.mean(axis=0)
            cells.append(f"{ratios[0]:.3f}, {ratios[1]:.3f}")
        yield [task, str(len(cuts)), str(sum(_passes(*cut) for cut in cuts)), *cells]


def gate_time(repeats: int) -> Rows:
    for places in (1, 50, 3000):
        panel, start = simulated("weather", 0, places), time.process_time()
        for _ in range(repeats):
            gate(Record(panel, "cases"))
        yield [f"{places} places", f"{1000 * (time.process_time() - start) / repeats:.0f} ms"]

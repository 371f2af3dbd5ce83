"""A made-up epidemic from a renewal process, so that no competing model is the true one."""

import numpy as np
import pandas as pd
from scipy import stats

from epiarena.data.datasets.definition import Dataset
from epiarena.data.types import Array

REGIONS = {"Coast": 5_200_000, "Highlands": 1_400_000, "Lakes": 2_600_000, "Plains": 8_100_000}
SEED, DAYS = 1849, 420
WEEKDAY_REPORTING = np.array([0.85, 1.15, 1.15, 1.1, 1.1, 0.9, 0.75])
DETECTED, FATAL, ADMITTED = 0.35, 0.016, 0.07


def table(_: Dataset) -> pd.DataFrame:
    dates = pd.date_range("2030-01-07", periods=DAYS)
    weekday = WEEKDAY_REPORTING[dates.day_of_week]
    generators = np.random.default_rng(SEED).spawn(len(REGIONS))
    regions = []
    for (name, population), rng in zip(REGIONS.items(), generators, strict=True):
        series = _reports(_infections(population, rng), weekday, rng)
        regions.append(
            pd.DataFrame(series).assign(location=name, date=dates, population=population)
        )
    return pd.concat(regions, ignore_index=True)


def _delay(mean: float, sd: float) -> Array:
    """The chance that a gamma-distributed wait ends on each day."""
    edges = stats.gamma.cdf(np.arange(61) + 0.5, (mean / sd) ** 2, scale=sd**2 / mean)
    return np.diff(edges, prepend=0.0)


def _infections(population: int, rng: np.random.Generator) -> Array:
    generation = _delay(5.5, 2.5)[1:]
    wave_length, phase = rng.uniform(115, 150), rng.uniform(-0.4, 0.4)
    infections = np.zeros(DAYS)
    susceptible, drift = float(population), 0.0
    for day in range(DAYS):
        recent = infections[max(0, day - len(generation)) : day][::-1]
        pressure = recent @ generation[: len(recent)]
        drift = 0.95 * drift + rng.normal(0, 0.015)
        # People grow careful as infections rise, which keeps every region's waves in range.
        caution = 0.06 * np.log((pressure + 5) / (population * 1.5e-4))
        log_r = 0.03 + 0.27 * np.sin(2 * np.pi * day / wave_length + phase) + drift - caution
        imported = population * (1e-5 if day < 7 else 3e-7)
        infections[day] = rng.poisson(
            np.exp(log_r) * pressure * susceptible / population + imported
        )
        susceptible -= infections[day]
    return infections


def _reports(infections: Array, weekday: Array, rng: np.random.Generator) -> dict[str, Array]:
    def later(events: Array, weights: Array) -> Array:
        return np.convolve(events, weights)[:DAYS]

    def noisy(mean: Array, size: float) -> Array:
        return rng.negative_binomial(size, size / (size + mean))

    cases = DETECTED * later(infections, _delay(7, 3))
    admissions = ADMITTED * later(cases, _delay(4, 2))
    return {
        "cases": noisy(cases * weekday, 60),
        "recoveries": noisy((1 - FATAL) * later(cases, _delay(13, 4)) * weekday, 30),
        "deaths": noisy(FATAL * later(cases, _delay(15, 7)) * weekday, 40),
        "beds": noisy(later(admissions, 1 - np.cumsum(_delay(9, 5))), 2000),
    }

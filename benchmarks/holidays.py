"""What the holiday step gains on real data, with a country and from the dates alone.

Each figure is WIS over that of the same model without the step, and then the same on the log
scale. Origins at the year's end are far denser here than in the suites.
"""

import datetime as dt
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import Rows
from epiarena.data.datasets import load_dataset
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import CannotForecast
from epiarena.forecasters.base import Forecaster, Task
from epiarena.forecasters.forecast import LEVELS
from epiarena.forecasters.reporting.signals import Prepared
from epiarena.hubs.folder import read_hub
from epiarena.ml.pooled.forecasters import PooledARX
from epiarena.ml.pretrained.forecaster import Pretrained

DATASETS = (
    *("campylobacter-germany", "ari-germany", "syphilis-japan", "ehec-japan", "ili-italy"),
    *("pertussis-england", "chickenpox-hungary", "measles-england", "ili-europe"),
    *("covid-new-york", "covid-germany-delays", "covid-south-africa"),
)
HUBS = (
    ("flusight", "wk inc flu hosp", "2023-10-14", "2024-05-04"),
    ("flusight-2024", "wk inc flu hosp", "2024-11-23", "2025-05-31"),
    ("covid-hub-2025", "wk inc covid hosp", "2025-10-01", "2026-05-01"),
)
YEARS = 6
# With the most origins of each season. The regression is slower to fit.
MODELS = ((Pretrained(tune=False), 14), (PooledARX(), 5))


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    panel: Panel
    target: str
    origins: pd.DatetimeIndex

    @property
    def horizon(self) -> int:
        return 14 if self.panel.period == 1 else 4

    def seasons(self, count: int) -> Iterator[pd.DatetimeIndex]:
        """Origins from 8 December to 11 January, and then the others, each evenly spaced."""
        near = (self.origins + pd.Timedelta(days=24)).day_of_year <= 35
        for own in (self.origins[near], self.origins[~near]):
            yield own[np.unique(np.linspace(0, len(own) - 1, count).astype(int))]

    def losses(self, model: Forecaster, origins: pd.DatetimeIndex, step: str) -> Array:
        """WIS and log WIS, with the step "off", with "dates" alone or with the "country"."""
        panel = self.panel.in_country("none") if step == "dates" else self.panel
        steps = replace(model._reporting_steps(), holidays=step != "off")
        task, total = Task([self.target], self.horizon), np.zeros(2)
        scored = [place != "US" for place in panel.locations]
        for origin in origins:
            prepared = Prepared(panel.until(origin), task, steps)
            try:
                forecast = prepared.restored(model.fit(prepared.panel, task).predict())
            except CannotForecast:  # out of season, nothing is reported
                continue
            quantiles = np.maximum(forecast.values[scored, 0], 0)
            at = panel.positions(origin) + 1 + np.arange(self.horizon)
            truth = panel.counts(self.target)[scored][:, at, None]
            for row, errors in enumerate(
                (truth - quantiles, np.log1p(truth) - np.log1p(quantiles))
            ):
                total[row] += np.nansum(errors * (LEVELS - (errors < 0)))
        return total


def cases() -> Iterator[Case]:
    for name in DATASETS:
        panel = load_dataset(name)
        year, month = panel.calendar.year, panel.calendar.steps(28)
        first = max(len(panel) - YEARS * year, len(panel) // 3)
        yield Case(name, panel, next(iter(panel.series)), panel.dates[first:-month])
    for name, target, start, end in HUBS:
        span = dt.date.fromisoformat(start), dt.date.fromisoformat(end)
        hub = read_hub(Path(os.environ["EPIARENA_DATA"], name), span, [target], LEVELS.tolist(), [])
        panel = hub.panel.in_country("US")
        yield Case(name, panel, target, hub.origins)
        if "flu" in target:
            panel = replace(panel, related=(load_dataset("flu-us-history"),))
            yield Case(f"{name}, with related data", panel, target, hub.origins)


def holidays(repeats: int) -> Rows:
    """At the year's end and then at other times: from dates alone, and with the country."""
    loaded = list(cases())
    for model, count in MODELS:
        ratios: list[list[Array]] = []
        for case in loaded:
            ratios.append([])
            for origins in case.seasons(count):
                off = case.losses(model, origins, "off")
                ratios[-1] += [case.losses(model, origins, on) / off for on in ("dates", "country")]
            yield [case.name, *(f"{wis:.2f}, {log:.2f}" for wis, log in ratios[-1])]
        means = np.exp(np.log(ratios).mean(axis=0))
        yield [f"mean, {type(model).__name__}", *(f"{wis:.3f}, {log:.3f}" for wis, log in means)]

"""How often the repairs remove something real, and how often they catch a planted artefact.

Each trial draws four years of one place: a level of 20 to 500, a smooth season, and negative
binomial noise of 5% to 25% beyond chance. A scenario adds its event. The trial counts if any report
of that event is changed. Small counts are the exception: their figure is the share of all reports.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from epiarena.data.calendar import DAILY, MONTHLY, WEEKLY, Calendar
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.forecasters.reporting.signals import Signal

TRIALS, YEARS = 200, 4


@dataclass
class Trial:
    calendar: Calendar
    rng: np.random.Generator
    mean: Array = field(init=False)

    def __post_init__(self) -> None:
        year, draw = self.calendar.year, self.rng.uniform
        turns = np.arange(YEARS * year) / year + draw()
        self.mean = self.size(20, 500) * np.exp(draw(0, 1) * np.sin(2 * np.pi * turns))

    def size(self, low: float, high: float) -> float:
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def counts(self, at: Array | int = 0, times: Array | float = 1.0, share: float = 1.0) -> Array:
        """Reports, with the mean multiplied on some dates."""
        mean, shape = share * self.mean, self.rng.uniform(0.05, 0.25) ** -2
        mean[at] *= times
        return self.rng.poisson(self.rng.gamma(shape, mean / shape)).astype(float)

    def each_year(self) -> Array:
        """The last date, and about the same one in the years before."""
        back = self.calendar.year * np.arange(YEARS)
        drift = self.rng.integers(-1, 2, YEARS) * (back > 0) * (self.calendar != MONTHLY)
        return -1 - back + drift

    def changed(self, at: Array | int, *places: Array, deaths: Array | None = None) -> Array:
        """Which of the first place's reports on those dates a model would not get as they are."""
        series = {"y": np.array(places)} | ({} if deaths is None else {"deaths": deaths[None]})
        dates = self.calendar.dates("2030-01-01", len(self.mean))
        names = tuple(map(str, range(len(places))))
        panel = Panel(dates, names, series, np.full(len(places), 1e7), self.calendar.period)
        return (Signal(panel, "y").repaired.values[0] != places[0])[at]

    def removed(self, at: Array | int, times: Array | float) -> float:
        return float(self.changed(at, self.counts(at, times)).any())


def _surge(trial: Trial) -> float:
    steps = np.arange(1, trial.rng.integers(2, 6) + 1)
    return trial.removed(steps - len(steps) - 1, trial.size(2, 4) ** steps)


def _point_source(trial: Trial) -> float:
    """Onsets follow a lognormal incubation period with a median of one to three dates."""
    onsets = trial.rng.lognormal(np.log(trial.size(1, 3)), 0.4, 1000) + trial.rng.uniform()
    curve = np.histogram(onsets, np.arange(11))[0]
    return trial.removed(np.arange(-15, -5), 1 + trial.size(5, 30) * curve / curve.max())


def _in_other_places(trial: Trial) -> float:
    times = trial.size(5, 30)
    places = [trial.counts(-1, times if place < 4 else 1) for place in range(10)]
    return float(trial.changed(-1, *places))


def _in_deaths(trial: Trial) -> float:
    times = trial.size(5, 30)
    return float(trial.changed(-1, trial.counts(-1, times), deaths=trial.counts(-1, times, 0.05)))


def _small_counts(trial: Trial) -> float:
    trial.mean *= trial.size(0.3, 5) / trial.mean.mean()
    return float(trial.changed(np.arange(len(trial.mean)), trial.counts()).mean())


def _dump_among_places(trial: Trial) -> float:
    others = [trial.counts() for _ in range(9)]
    return float(trial.changed(-6, trial.counts(-6, trial.size(5, 30)), *others))


def _dump_beside_deaths(trial: Trial) -> float:
    cases = trial.counts(-6, trial.size(5, 30))
    return float(trial.changed(-6, cases, deaths=trial.counts(share=0.05)))


SCENARIOS: dict[str, Callable[[Trial], float]] = {
    "real: a surge of 2 to 4 times a date, for the last 2 to 5": _surge,
    "real: a yearly peak of one date": lambda t: t.removed(t.each_year(), t.size(5, 30)),
    "real: a point-source outbreak": _point_source,
    "real: a last-date leap in 4 of 10 places": _in_other_places,
    "real: a last-date leap in cases and deaths": _in_deaths,
    "real: a yearly dip on the last date": lambda t: t.removed(t.each_year(), t.size(0.05, 0.3)),
    "real: a collapse, on its first date": lambda t: t.removed(-1, t.size(0.05, 0.3)),
    "real: a collapse, on its second date": lambda t: t.removed(
        np.array([-2, -1]), t.size(0.05, 0.3) ** np.array([1, 2])
    ),
    "real: counts of 0.3 to 5": _small_counts,
    "artefact: a dump": lambda t: t.removed(-6, t.size(5, 30)),
    "artefact: a dump in 1 of 10 places": _dump_among_places,
    "artefact: a dump in cases, beside deaths": _dump_beside_deaths,
    "artefact: a dump on the last date": lambda t: t.removed(-1, t.size(5, 30)),
    "artefact: a last date 5% to 30% complete": lambda t: t.removed(-1, t.size(0.05, 0.3)),
    "artefact: a missed last report": lambda t: t.removed(-1, 0),
}


def repairs(repeats: int) -> Iterator[list[str]]:
    """The share of trials in which the event is changed, by day, week and month. Not timed."""
    for name, scenario in SCENARIOS.items():
        shares = [
            np.mean([scenario(Trial(calendar, np.random.default_rng(n))) for n in range(TRIALS)])
            for calendar in (DAILY, WEEKLY, MONTHLY)
        ]
        yield [name, *(f"{share:.1%}" for share in shares)]

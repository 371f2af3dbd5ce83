"""Training examples: some weeks of growth rates, and the growth that followed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import CannotForecast
from epiarena.ml.growth import GROWTH, Usual, Weekly
from epiarena.ml.neural import NEURAL

# Features besides the growth rates: how noisy counts of this size are, and whether any were seen.
CONTEXT = 2


@dataclass(frozen=True, eq=False)
class Windows:
    """A window ends at each location and date. Growth rates make all locations comparable."""

    target: Weekly
    features: Array
    """By location, date and feature: growth rates, the target's first, then the context."""
    logs: Array
    """Less `usual`."""
    lookback: int
    usual: Usual

    @classmethod
    def of(cls, history: Panel, names: tuple[str, ...], lookback: int, ahead: int = 0) -> "Windows":
        """Windows for forecasting the first of `names` from all of them."""
        series = [Weekly.of(history, name) for name in names]
        target, logs = series[0], series[0].logs()
        usual = Usual.of(history, names[0], logs, ahead)
        so_far = usual.logs[:, : len(history)]
        spans = (None, GROWTH.fresh_days) if target.width > 1 else (None,)
        rates = [one.growth(one.logs(span) - so_far) for span in spans for one in series]
        features = np.stack([*rates, np.exp(-logs / 2), ~np.isnan(rates[0])], axis=-1)
        return cls(
            target, np.nan_to_num(features).astype(np.float32), logs - so_far, lookback, usual
        )

    def like(self, other: "Windows") -> "Windows":
        """A related series, whose one growth rate stands for each of the target's."""
        columns = [0] * other.rates + list(range(-CONTEXT, 0))
        return replace(self, features=self.features[..., columns])

    @property
    def rates(self) -> int:
        return self.features.shape[-1] - CONTEXT

    def inputs(self, rows: Array, ends: Array) -> Array:
        """Features by window, week and feature; zero before the history starts."""
        at = ends[:, None] - self.target.week * np.arange(self.lookback)[::-1]
        return self.features[rows[:, None], np.maximum(at, 0)] * (at >= 0)[..., None]

    def outcomes(self, rows: Array, ends: Array, weeks: int, stop: int) -> Array:
        """Log growth since each window's end, by week; NaN if missing or from date `stop` on."""
        return self.target.growth_after(self.logs[:, :stop], rows, ends, weeks)

    def examples(self, first: int, stop: int) -> "Examples":
        """The windows whose outcomes use only the dates from `first` up to `stop`."""
        rows, ends = self.target.starts(self.logs[:, :stop])
        rows, ends = rows[ends >= first - 1], ends[ends >= first - 1]
        counts = np.nan_to_num(self.target.means()[:, :stop]) + 0.1
        size = counts[rows, ends]
        height = size / counts.mean(axis=1)[rows]
        weights = height**NEURAL.level_power * size / (size + NEURAL.small_count)
        return Examples(self, rows, ends, weights / weights.sum(), stop)

    def weeks_to_learn(self, horizon: int) -> int:
        """How far ahead to train: to the horizon, if the history has examples that long."""
        week = self.target.week
        observed = int((~np.isnan(self.target.counts)).any(axis=0).sum())
        return max(1, min(-(-horizon // week), GROWTH.most_weeks, observed // week // 3))

    def split(self) -> tuple["Examples", "Examples"]:
        """Earlier examples to train on and later ones to stop on. They share no outcome."""
        dates = self.logs.shape[1]
        usable = np.unique(self.examples(0, dates).ends)
        if len(usable) > 1:
            cut = int(usable[int((1 - NEURAL.validation_share) * len(usable))]) + 1
            earlier = self.examples(0, cut)
            if len(earlier.rows):
                return earlier, self.examples(cut, dates)
        raise CannotForecast(
            "It needs values in consecutive weeks to train and validate on, and has too few. "
            "Start from a later origin."
        )


@dataclass(frozen=True, eq=False)
class Examples:
    """Some of the windows, each with its chance of being drawn."""

    windows: Windows
    rows: Array
    ends: Array
    chances: Array
    stop: int
    related: Sequence["Examples"] = ()
    """Together they make up half of a draw."""

    def draw(self, count: int, weeks: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Inputs and outcomes of `count` windows, so the work does not grow with the panel."""
        if self.related:
            each = count // (2 * len(self.related))
            parts = [other.draw(each, weeks, rng) for other in self.related]
            parts.append(replace(self, related=()).draw(count - each * len(parts), weeks, rng))
            inputs, outcomes = map(np.concatenate, zip(*parts, strict=True))
            order = rng.permutation(count)
            return inputs[order], outcomes[order]
        chosen = rng.choice(len(self.rows), count, p=self.chances)
        rows, ends = self.rows[chosen], self.ends[chosen]
        return self.windows.inputs(rows, ends), self.windows.outcomes(rows, ends, weeks, self.stop)

"""The reproduction number, by the method of Cori et al. (2013), from counts and paths."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammainc, gammaincinv

from epiarena.data.calendar import DAILY, MONTHLY, Calendar
from epiarena.data.panel import Panel
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError
from epiarena.forecasters.reporting.signals import Signal
from epiarena.forecasters.transforms import fill_gaps


@dataclass(frozen=True)
class RtSettings:
    # A gamma prior with mean and standard deviation 1. With EpiEstim's mean of 5, a path that
    # dies out would count as growing fast.
    prior_shape: float = 1.0
    prior_rate: float = 1.0
    # With fewer cases in the last week, the posterior's spread is over 30% of its mean.
    fewest_cases: int = 12
    # The generation time's standard deviation as a share of its mean, unless it is given.
    spread: float = 0.5
    # The share of the generation time's distribution that is kept.
    kept: float = 0.999
    longest_days: float = 365.0
    # A month of shorter generations holds too many to tell one from the next.
    shortest_monthly_days: float = 14.0


SETTINGS = RtSettings()


@dataclass(frozen=True)
class Generation:
    """The days from one infection to those that it causes: a gamma distribution, after one day."""

    mean: float
    sd: float

    @classmethod
    def of(cls, mean: float, sd: float | None = None) -> "Generation":
        sd = SETTINGS.spread * mean if sd is None else sd
        if not (1 < mean <= SETTINGS.longest_days and 0 < sd <= 2 * mean):
            raise EpiarenaError(
                f"Rt cannot use a generation time of {mean:g} days with sd {sd:g}. Give a mean "
                "between 1 day and a year, and an sd above 0 and up to twice the mean."
            )
        return cls(mean, sd)

    @classmethod
    def parse(cls, text: str) -> "Generation":
        """From text such as "5.2" or "5.2:sd=1.7"."""
        mean, given, sd = text.partition(":sd=")
        try:
            return cls.of(float(mean), float(sd) if given else None)
        except ValueError:
            raise EpiarenaError(
                f"'{text}' is no generation time. Give its mean in days, as in rt=5.2, or its "
                "standard deviation too, as in rt=5.2:sd=1.7."
            ) from None

    @cached_property
    def weights(self) -> Array:
        """The chance of 0, 1, 2... days. Each time is shared between the two days beside it."""
        shape, scale = ((self.mean - 1) / self.sd) ** 2, self.sd**2 / (self.mean - 1)
        longest = int(scale * gammaincinv(shape, SETTINGS.kept)) + 2
        x = np.maximum(np.arange(-2, longest + 1), 0) / scale
        integrated = scale * (x * gammainc(shape, x) - shape * gammainc(shape + 1, x))
        weights = np.maximum(np.diff(integrated, n=2), 0)
        return weights / weights.sum()

    def dates_needed(self, calendar: Calendar) -> int:
        """The window, the cases that infect it, and one more date to show how those grew."""
        return calendar.stride + -(-len(self.weights) // calendar.period) + 1


def over_days(totals: Array, days: int) -> Array:
    """Each total after the first, shared among its days at the rate it grew from the one before.

    Even shares would hide most of the growth where a generation is shorter than the period.
    """
    growth = np.diff(np.log(totals + 0.5), axis=-1) / days
    shares = np.exp(growth[..., None] * np.arange(days))
    shares *= (totals[..., 1:] / shares.sum(axis=-1))[..., None]
    return shares.reshape(*totals.shape[:-1], -1)


def posterior(
    past: Array, ahead: Array, generation: Generation, calendar: Calendar
) -> tuple[Array, Array]:
    """The shape and rate of Rt's gamma posterior, at the origin and for each period ahead.

    A period is a week, or a month of monthly data. `past` is by path and date, and `ahead` has
    totals by path and period.
    """
    window = calendar.stride * calendar.period
    if calendar == DAILY:
        totals = np.column_stack([past[:, -window:].sum(axis=1), ahead])
        days = np.column_stack([past, over_days(totals, window)])
    else:
        days = over_days(np.column_stack([past, ahead]), window)
    # By day and period: the share of that day's infectiousness which falls in the period.
    ends = days.shape[1] - 1 - window * np.arange(ahead.shape[1], -1, -1)
    waited = ends - np.arange(days.shape[1])[:, None]
    spent = np.cumsum(generation.weights)
    by_end, by_start = (spent[np.clip(own, 0, len(spent) - 1)] for own in (waited, waited - window))
    cases = days @ ((waited >= 0) & (waited < window))
    return SETTINGS.prior_shape + cases, SETTINGS.prior_rate + days @ (by_end - by_start)

"""Linear models of one series."""

from dataclasses import dataclass
from typing import TypeAlias

from epiarena.data.calendar import DAILY, MONTHLY, WEEKLY, Calendar

Orders: TypeAlias = tuple[tuple[int, int, int], ...]


@dataclass(frozen=True)
class LinearSettings:
    fewest_dates: int = 10
    # Normal tails cover too little: they omit error in the parameters, and an epidemic's turns.
    degrees_of_freedom: int = 5

    # All are differenced once, so their AICc compare. (1, 1, 2) is a damped trend.
    orders: Orders = ((0, 1, 0), (0, 1, 1), (1, 1, 0), (1, 1, 1), (1, 1, 2), (2, 1, 2))
    seasonal_orders: Orders = ((1, 0, 0), (1, 0, 1))
    # A season of 52 weeks is left to the annual terms: its likelihood is slow, and its weeks drift.
    longest_season: int = 12
    # The earlier changes that ARX may regress on.
    most_lags: tuple[tuple[Calendar, int], ...] = ((DAILY, 21), (WEEKLY, 4), (MONTHLY, 12))

    # In weeks or months.
    case_lags: tuple[int, ...] = (1, 2, 3)
    # Lags look this many weeks or months behind the window.
    lead_in: int = 6
    # The best of many lags wins a little by chance, so an input must lower AICc by this much.
    margin: float = 2.0


LINEAR = LinearSettings()

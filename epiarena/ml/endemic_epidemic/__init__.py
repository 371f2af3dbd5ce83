"""The endemic-epidemic model of Held, Höhle and Hofmann (2005), known from R as hhh4.

A count is negative binomial. Its mean has three parts: an endemic one, one in proportion to the
place's own past counts, and one in proportion to other places'. Each rate is log-linear.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class EndemicEpidemicSettings:
    years: int = 10
    fewest_pairs: int = 4
    # One year cannot tell a season from an outbreak.
    season_years: int = 2
    # Enough to draw school terms. Months can hold five.
    most_harmonics: int = 6
    # Each lag weighs this much of the one before: mean lags from 1 to 10 dates.
    decays: tuple[float, ...] = (0.0, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9)

    # Fitting
    # A standard deviation of 3 on the log scale. It only matters where the data leave a rate open.
    precision: float = 1 / 9
    # A new coefficient starts at 0, but the others' part starts small.
    first_coupling: float = -3.0
    # Beyond this on the log scale, a rate is as good as 0 and a dispersion as good as Poisson.
    log_limit: float = 16.0
    # A part that is nearly absent has almost no curvature, so its Newton step would be huge.
    longest_step: float = 2.0
    halvings: int = 12

    # Simulating
    paths: int = 2000
    # Where the data leave a rate open, the normal approximation to the likelihood is far too wide.
    largest_log_error: float = 1.0


HHH4 = EndemicEpidemicSettings()

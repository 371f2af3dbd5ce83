"""The constants of the paper calibration, and of its intervals."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PaperSettings:
    # Day 0.
    first_cases: int = 50
    """Until there are this many, chance matters more than any equation."""
    first_share: float = 1e-3
    """In a small population, that many would leave fewer at risk than a fit starts with."""
    quiet_days: int = 28
    """Kept before the first report, for a likelihood."""
    run_in_days: tuple[int, int] = (120, 365)
    """The least and the most by which an epidemic is allowed to begin before day 0."""
    slowest_growth: float = 1e-3

    # The series.
    faded_share: float = 0.02
    faded_count: int = 3
    """A series whose last report was below that share of its peak, or this few, has faded out."""
    recent_days: int = 28
    """The reports that give a forecast its misfit, and an unfitted target its scale."""

    # The loss.
    stray: float = 0.003
    """The least expected on any date, so that one stray case cannot rule a fit out."""
    dispersions: tuple[float, float] = (1e-7, 100)
    bisquare_cutoff: float = 5.38
    """Errors beyond this many mean absolute errors all cost the same."""

    # The search.
    wide: int = 1000
    """A parameter whose bounds are this many times apart is searched on a log scale."""
    latitude: int = 32
    """A constant with no bounds is sought within this factor of its value."""
    most_curve_choices: int = 100
    rough: float = 3e-3
    """The precision of a search that has only to find the right valley."""
    most_rounds: int = 6
    settled: float = 0.02
    """Noise and course are estimated in turn until the log likelihood moves by less than this."""


@dataclass(frozen=True)
class UncertaintySettings:
    prior_precision: float = 12.0
    """A variable about which only its bounds are known has variance 1/12."""
    on_bound: float = 1e-3
    """A variable within this share of its range from a bound is on it."""

    # Without a likelihood.
    as_good: float = 1.1**2
    """A fit is about as good as the best if its root mean squared residual is within 10%."""
    profile_steps: tuple[float, ...] = (0.004, 0.015, 0.05, 0.15, 0.4, 1.0)

    # By profile likelihood.
    most_pushes: int = 12
    give: float = 0.05
    """The spring that holds a quantity yields by this share of the distance for a unit of loss."""
    missed: float = 0.5
    """A profile that lowers the deviance by this much shows that the search stopped short."""


PAPER, INTERVALS = PaperSettings(), UncertaintySettings()

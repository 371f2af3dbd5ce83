"""The constants of the adaptive calibration. Those of the compiled filter are in `kalman`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Prior:
    centre: float
    sd: float


@dataclass(frozen=True)
class AdaptiveSettings:
    # Reading the reports.
    fewest_steps: int = 8
    """A history of fewer weeks is read in shorter steps."""
    roughness_memory: float = 0.88
    telling_count: float = 30.0
    """Below about this count, a step's roughness is mostly chance and says little of reporting."""

    # The state before the first report: standard deviations, in logs.
    size_sd: float = 2.0
    shape_sd: float = 0.2
    log_r_sd: float = 0.4
    ratio_sd: float = 2.0
    least_imports: float = 0.003
    """In reports a step. It keeps the log of an ended epidemic from falling without limit."""

    # Log-normal priors on the `Dynamics`. They decide only on short histories.
    volatility: Prior = Prior(0.12, 0.5)
    pull: Prior = Prior(0.03, 0.7)
    chance: Prior = Prior(0.4, 0.7)
    imports: Prior = Prior(0.002, 1.5)
    roughness: Prior = Prior(0.7, 0.4)
    noise: Prior = Prior(0.03, 0.7)
    drift: Prior = Prior(0.05, 0.7)
    rate_sd: float = 0.5
    """Of the logit of a model's rate between its bounds."""

    # The search for the most probable parameters.
    budget: int = 1500
    """Steps of all locations together that it runs through, for a model of `usual_states`."""
    usual_states: int = 6
    """Those of SEIRD."""
    fewest_searched: int = 100
    """Steps of each location that it looks at."""
    iterations: int = 5

    # Priors on the `Continuation`. Rates are daily, and their widths are in logs.
    damping: Prior = Prior(0.07, 0.7)
    asymmetry_sd: float = 0.5
    coupling: Prior = Prior(0.15, 0.2)
    feedback_sd: float = 0.5
    waning: Prior = Prior(1 / 200, 1.0)
    stretch: Prior = Prior(0.8, 0.25)
    """It is below 1 because the damping ahead is stronger than the filter's own pull."""

    # Learning from earlier origins.
    most_origins: int = 800
    most_steps: int = 8
    settling_steps: int = 2
    """The first steps of a track only show the filter finding its level."""
    offset: float = 2.0
    """Added to counts before logs, so that chance in small ones does not pass for a large error."""
    level_power: float = 0.7
    """An origin's weight grows with its count against the place's usual one."""
    size_power: float = 0.3
    """It also grows with that usual one."""
    evidence: float = 0.5
    """Forecasts from near origins overlap, so each is worth this share of an independent one."""

    # The forecast.
    half_say: float = 20.0
    """A place with this many infections a step has half a say in the mean R of the places."""
    fewest_left: float = 0.02
    """The share of people who stay susceptible, however many are infected."""
    lead_in: int = 14
    """Days at R = 1 before the origin, in which the full equations settle from the linear state."""
    most_infected: float = 0.3
    """A larger share of the people is scaled down: its reports cannot all be different people."""
    root: float = 3.0
    """Upward, an error is added to this root of the mean, as in logs a heavy tail would explode."""
    widest: float = 2.5
    """The largest standard deviation, in logs."""
    visible_turn: float = 0.1
    """The fall in log R that immunity must have explained, for the pool to be worth stating."""


ADAPTIVE = AdaptiveSettings()

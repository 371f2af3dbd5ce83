"""A network that was trained on simulated epidemics alone.

The constants in `inputs` and `network` are no settings: the shipped weights depend on them.
"""

from dataclasses import dataclass

from epiarena.ml.growth import GrowthSettings


@dataclass(frozen=True)
class PretrainedSettings:
    # The network takes a sudden low week for a backlog, but daily reports are already repaired.
    # So a rise is at most a doubling in about three days, and slower after a week with no case.
    growth: GrowthSettings = GrowthSettings(fastest_rise=1.5)
    rise_from_none: float = 1.0
    # The weights of two plainer forecasts. The first halves with two years of history.
    without_years: float = 0.5
    without_second: float = 0.33
    # With so many years, growth above the record is half way from exponential to straight.
    record_years: float = 3.0

    # Tuning
    batch: int = 192
    held_out: int = 1024
    most_examples: int = 6000
    fewest_steps: int = 40
    check_every: int = 10
    most_checks: int = 8
    patience: int = 2
    related_steps: int = 50
    # With so many years of its own, a target gives half its weight to what related data taught.
    related_years: float = 3.0
    # Learning rates: of most weights, and of those of the time of year, which start from nothing.
    own_rates: tuple[float, float] = (3e-4, 1.5e-3)
    related_rates: tuple[float, float] = (2e-4, 2.5e-2)
    # Related series differ from the target in their details, so they are blurred more.
    own_blur: float = 0.25
    related_blur: float = 2.0


PRETRAINED = PretrainedSettings()

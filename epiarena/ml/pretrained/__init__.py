"""A network that was trained on simulated epidemics alone.

The constants in `inputs` and `network` are no settings: the shipped weights depend on them.
"""

from dataclasses import dataclass

from epiarena.ml.growth import GrowthSettings


@dataclass(frozen=True)
class PretrainedSettings:
    # The network takes a sudden low week for a backlog, but daily reports are already repaired.
    # So a rebound is at most a doubling in about three days.
    growth: GrowthSettings = GrowthSettings(fastest_rise=1.5)

    # Tuning
    batch: int = 192
    held_out: int = 1024
    most_examples: int = 12_000
    fewest_steps: int = 40
    check_every: int = 10
    most_checks: int = 8
    patience: int = 2
    related_steps: int = 100
    # Learning rates: of most weights, and of those of the time of year, which start from nothing.
    own_rates: tuple[float, float] = (3e-4, 1.5e-3)
    related_rates: tuple[float, float] = (4e-4, 2e-2)
    # Related series differ from the target in their details, so they are blurred more.
    own_blur: float = 0.25
    related_blur: float = 2.0


PRETRAINED = PretrainedSettings()

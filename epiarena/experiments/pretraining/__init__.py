"""Simulating epidemics, and training the `pretrained` network on them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PretrainingSettings:
    # Simulating
    locations: tuple[int, ...] = (1, 1, 2, 4, 6, 10, 16, 32)
    # Ticks of all locations in a batch: enough to spread the cost of a Python loop over time.
    batch_ticks: int = 300_000
    # The examples taken from a batch, and the weeks between their ends.
    examples: int = 10_000
    ends_apart: int = 5
    longest_generation: int = 10
    most_cases: float = 1e9
    solver_tolerance: float = 1e-2

    # Training
    batch: int = 512
    learning_rate: float = 2.5e-3
    weight_decay: float = 0.03
    # Rounds of simulations that stay in memory, to be drawn from.
    kept: int = 4
    # Real epidemics differ from simulated ones in their details.
    blur: float = 0.15


PRETRAINING = PretrainingSettings()

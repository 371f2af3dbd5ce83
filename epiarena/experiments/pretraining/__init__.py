"""Simulating epidemics, and training the `pretrained` network on them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class PretrainingSettings:
    # Simulating
    locations: tuple[int, ...] = (1, 1, 2, 3, 5, 8, 12, 28)
    # The examples taken from a batch, and the weeks between their ends.
    examples: int = 7_000
    ends_apart: int = 5
    # The share of weekly batches whose newest reports will be revised.
    revised: float = 0.15
    revised_apart: int = 11
    # The share of examples whose past years are hidden, so that it can also forecast without.
    without_years: float = 0.12
    longest_generation: int = 10
    most_cases: float = 1e9
    solver_tolerance: float = 1e-2

    # Training
    batch: int = 2048
    # Of Muon, which trains the inner matrices, and of AdamW, which trains the rest.
    learning_rates: tuple[float, float] = (2.5e-3, 1.5e-3)
    weight_decay: float = 0.1
    warm_up: int = 100
    # Rounds of simulations that stay in memory, to be drawn from.
    kept: int = 8
    # From so many steps, compiling the network saves more time than it takes.
    worth_compiling: int = 3000
    # Real epidemics differ from simulated ones in their details.
    blur: float = 0.22


PRETRAINING = PretrainingSettings()

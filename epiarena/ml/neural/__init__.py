"""Recurrent networks in PyTorch, trained across locations."""

from dataclasses import dataclass


@dataclass(frozen=True)
class NeuralSettings:
    # Weekly growth rates are about 0.25, and networks learn fastest from inputs near 1.
    gain: float = 4.0
    # Errors count most where a location's counts are high, and tiny counts are mostly noise.
    level_power: float = 0.5
    small_count: int = 10
    # A batch costs little more than one of half its size, so few and large ones are quickest.
    batch: int = 256
    batches_per_epoch: int = 5
    learning_rate: float = 0.02
    weight_decay: float = 0.1
    # The share of examples with growth and decline exchanged, and the noise added to growth.
    mirrored: float = 0.5
    jitter: float = 0.05
    validation_share: float = 0.2
    validation_windows: int = 512
    patience: int = 5
    final_epochs: int = 5


NEURAL = NeuralSettings()

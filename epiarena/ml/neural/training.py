"""The two networks and their training. Each maps a window to growth by week ahead and level."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from scipy.special import logit
from torch import Tensor, nn

from epiarena.data.types import Array
from epiarena.forecasters.forecast import LEVELS
from epiarena.ml.growth import GROWTH
from epiarena.ml.neural import NEURAL
from epiarena.ml.neural.adam import Adam
from epiarena.ml.neural.device import one_thread
from epiarena.ml.neural.windows import CONTEXT, Examples, Windows

# The widths below and above the median.
WIDTHS = 2


class Recurrent(nn.Module):
    """An LSTM reads the window; a subclass says how the weeks after it are made."""

    def __init__(self, rates: int, hidden: int, outputs: int) -> None:
        super().__init__()
        self.rates = rates
        self.encoder = nn.LSTM(rates + CONTEXT, hidden, batch_first=True)
        self.head = nn.Linear(hidden, outputs + WIDTHS)
        # Untrained, it forecasts no change: the safe answer when there is little to learn from.
        nn.init.zeros_(self.head.weight)
        nn.init.zeros_(self.head.bias)
        self.register_buffer("gain", torch.tensor([NEURAL.gain] * rates + [1.0] * CONTEXT))
        # Logistic tails: errors in growth have more outliers than a normal distribution.
        self.register_buffer("scores", torch.tensor(logit(LEVELS), dtype=torch.float32))

    def unroll(self, window: Tensor, weeks: int) -> Tensor:
        """The head's outputs by window and week: the target's growth first, the widths last."""
        raise NotImplementedError

    def forward(self, window: Tensor, weeks: int) -> Tensor:
        outputs = self.unroll(window * self.gain, weeks)
        growth, _, widths = outputs.split([1, outputs.shape[-1] - 1 - WIDTHS, WIDTHS], -1)
        # Widths add up, so quantiles neither cross nor narrow with the horizon.
        steps = torch.cat([_bounded(growth), nn.functional.softplus(widths - 1)], -1)
        below, above = self.scores.clamp(max=0), self.scores.clamp(min=0)
        return steps.cumsum(1) @ (torch.stack([torch.ones_like(below), below, above]) / NEURAL.gain)


class Recursive(Recurrent):
    """Predicts next week's growth rates, then reads them as if they had been observed."""

    def __init__(self, rates: int, hidden: int) -> None:
        super().__init__(rates, hidden, outputs=rates)

    def unroll(self, window: Tensor, weeks: int) -> Tensor:
        _, (read, memory) = self.encoder(window)
        state, context = (read[0], memory[0]), window[:, -1, self.rates :]
        outputs = [self.head(state[0])]
        for _ in range(weeks - 1):
            week = torch.cat([_bounded(outputs[-1][:, : self.rates]), context], dim=-1)
            # For a single step, the cell costs far less to call than the layer.
            state = torch.lstm_cell(week, state, *self.encoder.all_weights[0])
            outputs.append(self.head(state[0]))
        return torch.stack(outputs, dim=1)


class EncoderDecoder(Recurrent):
    """A second LSTM writes every week from the encoder's summary; no forecast is fed back."""

    def __init__(self, rates: int, hidden: int) -> None:
        super().__init__(rates, hidden, outputs=1)
        self.decoder = nn.LSTM(hidden, hidden, batch_first=True)

    def unroll(self, window: Tensor, weeks: int) -> Tensor:
        read, state = self.encoder(window)
        written, _ = self.decoder(read[:, -1:].repeat(1, weeks, 1), state)
        return self.head(written)


def _bounded(growth: Tensor) -> Tensor:
    limit = NEURAL.gain * GROWTH.steepest
    return limit * torch.tanh(growth / limit)


@dataclass(frozen=True, eq=False)
class Trained:
    """A network, the weeks ahead it learned, and how its training ended."""

    network: Recurrent
    weeks: int
    epochs: int
    validation_loss: float

    @property
    def parameters(self) -> dict[str, float]:
        ended = {"epochs": self.epochs, "validation_loss": self.validation_loss}
        return {**ended, "weeks": self.weeks}

    def growth(self, inputs: Array, paths: int) -> Array:
        """By window, week ahead and level. A model that samples adds up to so many paths."""
        with one_thread(), torch.no_grad():
            return self.network(_beside(self.network, inputs), self.weeks).cpu().numpy()


def build(recursive: bool, rates: int, hidden: int, seed: int) -> Recurrent:
    """A network on the CPU, so that a seed gives the same start on every device."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        return (Recursive if recursive else EncoderDecoder)(rates, hidden)


def train(
    network: Recurrent,
    windows: Windows,
    weeks: int,
    epochs: int,
    seed: int,
    related: Sequence[Examples] = (),
) -> Trained:
    """Train on the earlier dates until the later ones stop improving, then briefly on all."""
    rng = np.random.default_rng(seed)
    earlier, later = windows.split()
    earlier = replace(earlier, related=related)
    held_out = later.draw(NEURAL.validation_windows, weeks, rng)
    optimiser = Adam(network.parameters(), NEURAL.weight_decay)
    losses: list[float] = []
    with one_thread():
        while len(losses) < epochs:
            run_epoch(network, optimiser, NEURAL.learning_rate, earlier, weeks, rng)
            with torch.no_grad():
                losses.append(float(pinball_loss(network, *held_out)))
            since_best = len(losses) - 1 - np.argmin(losses)
            if since_best == 0:
                best = {name: own.clone() for name, own in network.state_dict().items()}
            elif since_best >= NEURAL.patience:
                break
        network.load_state_dict(best)
        # The held-out weeks are the most like those to come, so they must not go unlearned.
        everything = replace(windows.examples(0, later.stop), related=earlier.related)
        for share in np.linspace(1, 0, min(NEURAL.final_epochs, epochs), endpoint=False):
            rate = NEURAL.learning_rate * float(share)
            run_epoch(network, optimiser, rate, everything, weeks, rng)
    return Trained(network.eval(), weeks, len(losses), min(losses))


def run_epoch(
    network: Recurrent,
    optimiser: Adam,
    rate: float,
    examples: Examples,
    weeks: int,
    rng: np.random.Generator,
) -> None:
    inputs, outcomes = examples.draw(NEURAL.batches_per_epoch * NEURAL.batch, weeks, rng)
    # A history that has only risen would teach that epidemics never fall. Mirror images do not.
    signs = np.where(rng.random((len(inputs), 1)) < NEURAL.mirrored, -1, 1)
    rates = inputs[..., : network.rates]
    rates[:] = signs[..., None] * rates + rng.normal(0, NEURAL.jitter, rates.shape)
    parts = (np.split(own, NEURAL.batches_per_epoch) for own in (inputs, signs * outcomes))
    for batch in zip(*parts, strict=True):
        pinball_loss(network, *batch).backward()
        optimiser.step(rate)


def pinball_loss(network: Recurrent, inputs: Array, outcomes: Array) -> Tensor:
    """The mean over levels and observed outcomes: half the WIS of log counts."""
    observed = ~np.isnan(outcomes)
    quantiles = network(_beside(network, inputs), outcomes.shape[1])
    errors = quantiles - _beside(network, np.where(observed, outcomes, 0)[..., None])
    weights = _beside(network, observed[..., None] / (observed.sum() * len(LEVELS)))
    # The loss is linear on each side of an outcome, so its slopes need no gradient of their own.
    slopes = (errors.detach().sign() / 2 + _beside(network, 0.5 - LEVELS)) * weights
    return errors.flatten() @ slopes.flatten()


def _beside(network: Recurrent, values: Array) -> Tensor:
    return torch.tensor(values, dtype=torch.float32, device=network.scores.device)

"""Further training at an origin, kept only as far as it lowers errors on dates held out."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import torch
from torch import Tensor

from epiarena.data.types import Array
from epiarena.ml.growth import drawn_by_weight
from epiarena.ml.neural.adam import Adam
from epiarena.ml.pretrained import PRETRAINED
from epiarena.ml.pretrained.inputs import Histories
from epiarena.ml.pretrained.network import Network, blurred
from epiarena.ml.pretrained.years import STEPS


@dataclass(frozen=True, eq=False)
class TuningSet:
    inputs: Array
    outcomes: Array
    weights: Array
    blocks: Array
    """The block of steps that each outcome lies in."""

    @classmethod
    def of(cls, histories: Histories, rng: np.random.Generator) -> "TuningSet":
        locations, steps = histories.target.counts.shape[1:]
        count = min(steps, max(PRETRAINED.most_examples // locations, PRETRAINED.fewest_steps))
        ends = np.sort(rng.choice(steps, count, replace=False))
        weights = histories.importance(ends)[0]
        used = weights > 0
        inputs, outcomes = histories.inputs(ends, used[None]), histories.outcomes(ends)[0]
        # A third of a year, so that alternate blocks come to hold every season.
        year = histories.year
        length = round(year if steps >= 4 * year else year / 3)
        later = ends[np.nonzero(used)[1], None] + STEPS
        return cls(inputs, outcomes[used], weights[used], (steps - 1 - later) // length)

    def __len__(self) -> int:
        return len(self.weights)

    def part(self, rows: Array) -> "TuningSet":
        return TuningSet(*(getattr(self, field.name)[rows] for field in fields(self)))

    def folds(self) -> list["TuningSet"]:
        """Alternate blocks. No outcome lies in the other fold."""
        first = self.blocks[:, :1]
        apart = replace(self, outcomes=np.where(self.blocks == first, self.outcomes, np.nan))
        return [apart.part(first[:, 0] % 2 == fold) for fold in (0, 1)]

    def draw(self, count: int, rng: np.random.Generator) -> "TuningSet":
        return self.part(drawn_by_weight(self.weights, count, rng))


@dataclass(frozen=True, eq=False)
class Tuned:
    start: Network
    further: Sequence[Network] = ()
    """Trained further than `start`: one on related data, or a pair on the target's own history."""
    weight: float = 0.0
    """Theirs, beside the start's."""
    steps: int = 0
    related_steps: int = 0

    @property
    def parameters(self) -> dict[str, float]:
        own = {"tuning_steps": self.steps, "tuning_weight": self.weight}
        return own | {"related_steps": self.related_steps}

    def quantiles(self, inputs: Array) -> Array:
        tuned = sum(network.quantiles(inputs) / len(self.further) for network in self.further)
        return self.weight * tuned + (1 - self.weight) * self.start.quantiles(inputs)


def tune(
    network: Network, own: Histories, related: Sequence[Histories], seed: int, on_own: bool
) -> Tuned:
    rng, steps = np.random.default_rng(seed), own.target.counts.shape[-1]
    others = [found for panel in related if len(found := TuningSet.of(panel, rng))]
    examples, tuned = TuningSet.of(own, rng), Tuned(network)
    if others:
        taught = _taught(network, others, rng)
        if len(examples) and _is_worse(taught, network, examples.draw(PRETRAINED.held_out, rng)):
            others = []
        else:
            # The more years it has of the target's own, the less it needs another's.
            weight = 1 / (1 + (steps / own.year / PRETRAINED.related_years) ** 2)
            tuned = Tuned(network, [taught], weight, related_steps=PRETRAINED.related_steps)
    if not on_own or steps < PRETRAINED.fewest_steps or not all(map(len, examples.folds())):
        return tuned
    start = Tuned((*tuned.further, network)[0], related_steps=tuned.related_steps)
    crossed = _cross_tuned(start, examples.folds(), others, rng)
    return crossed if crossed.weight else tuned


def _taught(network: Network, others: Sequence[TuningSet], rng: np.random.Generator) -> Network:
    taught = copy.deepcopy(network)
    optimiser = _optimiser(taught)
    for pace in np.linspace(1, 0, PRETRAINED.related_steps, endpoint=False).tolist():
        batch = _batch(others, PRETRAINED.batch, PRETRAINED.related_blur, rng)
        _step(taught, optimiser, [pace * rate for rate in PRETRAINED.related_rates], batch)
    return taught


def _is_worse(network: Network, other: Network, check: TuningSet) -> bool:
    """Beyond doubt: a short history is weak evidence against years of related data."""
    return _credible(_losses(network, check) - _losses(other, check), check.blocks) == 1


def _cross_tuned(
    start: Tuned, folds: Sequence[TuningSet], others: Sequence[TuningSet], rng: np.random.Generator
) -> Tuned:
    """A copy trains on each fold, for as long as the two do better on each other's."""
    checks = [fold.draw(PRETRAINED.held_out, rng) for fold in reversed(folds)]
    pair = [copy.deepcopy(start.start) for _ in folds]
    optimisers = [_optimiser(one) for one in pair]
    count = PRETRAINED.batch // 2 if others else PRETRAINED.batch
    before, blocks = _pair_losses(pair, checks), np.concatenate([own.blocks for own in checks])
    best, losses = start, [before.sum()]
    while len(losses) <= min(PRETRAINED.most_checks, int(np.argmin(losses)) + PRETRAINED.patience):
        for one, optimiser, fold in zip(pair, optimisers, folds, strict=True):
            for _ in range(PRETRAINED.check_every):
                batch = _batch([fold], count, PRETRAINED.own_blur, rng)
                batch += _batch(others, count, PRETRAINED.related_blur, rng)
                _step(one, optimiser, PRETRAINED.own_rates, batch)
        now = _pair_losses(pair, checks)
        losses.append(now.sum())
        if losses[-1] == min(losses):
            steps = PRETRAINED.check_every * (len(losses) - 1)
            weight = _credible(before - now, blocks)
            best = replace(start, further=copy.deepcopy(pair), steps=steps, weight=weight)
    return best


def _credible(gains: Array, blocks: Array) -> float:
    """From 0 where one block, such as one peak, holds all the gain, to 1 where two share it."""
    by_block = np.bincount(blocks[:, 0], gains)
    return float(np.clip(max(by_block.sum(), 0) ** 2 / (np.sum(by_block**2) + 1e-12) - 1, 0, 1))


def _batch(
    panels: Sequence[TuningSet], count: int, blur: float, rng: np.random.Generator
) -> list[tuple[Tensor, Array]]:
    """An equal part from each panel."""
    drawn = [panel.draw(-(-count // len(panels)), rng) for panel in panels]
    return [(blurred(torch.from_numpy(part.inputs), blur, rng), part.outcomes) for part in drawn]


def _optimiser(network: Network) -> tuple[Adam, Adam]:
    rest = [weights for weights in network.parameters() if weights is not network.season.weight]
    return Adam(rest), Adam([network.season.weight])


def _step(
    network: Network,
    optimiser: Sequence[Adam],
    rates: Sequence[float],
    batch: Sequence[tuple[Tensor, Array]],
) -> None:
    inputs, outcomes = (network.beside(np.concatenate(own)) for own in zip(*batch, strict=True))
    network.losses(inputs, outcomes).mean().backward()
    for part, rate in zip(optimiser, rates, strict=True):
        part.step(rate)


def _losses(network: Network, examples: TuningSet) -> Array:
    with torch.no_grad():
        inputs, outcomes = network.beside(examples.inputs), network.beside(examples.outcomes)
        return network.losses(inputs, outcomes).cpu().numpy()


def _pair_losses(pair: Sequence[Network], checks: Sequence[TuningSet]) -> Array:
    return np.concatenate(list(map(_losses, pair, checks)))

"""`epiarena pretrain`: from a seed to a file of weights and an MLflow run.

The network is trained from nothing. Simulations are made as they are needed.
"""

import logging
import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import torch

from epiarena._version import __version__
from epiarena.data.suffixes import has_suffix
from epiarena.errors import EpiarenaError
from epiarena.experiments.pretraining import PRETRAINING
from epiarena.experiments.pretraining.examples import mixed_examples
from epiarena.ml.neural.device import one_thread, resolve_device
from epiarena.ml.pretrained.network import Network, blurred, save
from epiarena.storage.atomic import replacing
from epiarena.storage.mlflow.background import submit
from epiarena.storage.mlflow.writer import Record


@dataclass(frozen=True)
class Schedule:
    rounds: int = 10
    simulations: int = 60
    """Batches of panels in a round, each of which gives about 10,000 examples."""
    steps: int = 5000
    """In a round."""


def pretrain(
    schedule: Schedule, seed: int, device: str, told: Callable[[int, float, float], None]
) -> Network:
    """`told` hears each round's number, its mean loss, and the loss on panels never trained on."""
    rng = np.random.default_rng(seed)
    held_out = mixed_examples(max(schedule.simulations // 4, 5), rng)
    with torch.random.fork_rng(devices=[]), one_thread():
        torch.default_generator.manual_seed(seed)
        network = Network().to(device)
        optimiser = torch.optim.AdamW(
            network.parameters(),
            PRETRAINING.learning_rate,
            (0.9, 0.98),
            weight_decay=PRETRAINING.weight_decay,
            fused=True,
        )
        pace = torch.optim.lr_scheduler.OneCycleLR(
            optimiser,
            PRETRAINING.learning_rate,
            schedule.rounds * schedule.steps,
            pct_start=0.03,
            anneal_strategy="linear",
            cycle_momentum=False,
        )
        pool = deque([mixed_examples(schedule.simulations, rng)], PRETRAINING.kept)
        for number in range(1, schedule.rounds + 1):
            pool.append(mixed_examples(schedule.simulations, rng))
            total = 0.0
            for _ in range(schedule.steps):
                parts = []
                for inputs, outcomes in pool:
                    rows = rng.integers(len(inputs), size=PRETRAINING.batch // len(pool))
                    parts.append((inputs[rows], outcomes[rows]))
                inputs, outcomes = map(np.concatenate, zip(*parts, strict=True))
                inputs = blurred(inputs, PRETRAINING.blur, rng)
                loss = network.losses(network.beside(inputs), network.beside(outcomes)).mean()
                optimiser.zero_grad()
                loss.backward()
                torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
                optimiser.step()
                pace.step()
                total += loss.item()
            with torch.no_grad():
                unseen = network.losses(*(network.beside(part[::5]) for part in held_out))
            told(number, total / schedule.steps, unseen.mean().item())
    return network


def make_weights(
    out: Path,
    schedule: Schedule,
    seed: int,
    device: str,
    tracking_uri: str | None,
    progress: Callable[[int, int], None],
) -> float:
    """The last loss on simulations that were held out."""
    if out.exists() or not has_suffix(out, ".npz"):
        raise EpiarenaError(
            f"Cannot write the weights to {out}. Give a new file that ends in .npz."
        )
    out.parent.mkdir(parents=True, exist_ok=True)
    device, began = resolve_device(device), time.monotonic()
    metrics: list[tuple[str, float, int]] = []

    def told(number: int, trained: float, held_out: float) -> None:
        metrics.extend([("loss", trained, number), ("held_out_loss", held_out, number)])
        progress(number, schedule.rounds)

    network = pretrain(schedule, seed, device, told)
    with replacing(out) as scratch:
        save(network, scratch)
    settings = asdict(schedule) | {"seed": seed, "device": device, "version": __version__}
    seconds = ("seconds", time.monotonic() - began, 0)
    record = Record(out.stem, {}, settings, [*metrics, seconds], files=[(out, None)])
    if fault := submit(tracking_uri, "pretrain", record):
        logging.getLogger("epiarena").warning("The run was not logged to MLflow: %s", fault)
    return metrics[-1][1]

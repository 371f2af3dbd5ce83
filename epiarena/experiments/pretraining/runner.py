"""`epiarena pretrain`: from a seed to a file of weights and an MLflow run.

The network is trained from nothing. A second process makes the simulations as they are needed.
"""

import logging
import multiprocessing
import shutil
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch

from epiarena._version import __version__
from epiarena.data.suffixes import has_suffix
from epiarena.data.types import Array
from epiarena.errors import EpiarenaError
from epiarena.experiments.pretraining import PRETRAINING
from epiarena.experiments.pretraining.examples import mixed_examples
from epiarena.ml.neural.device import one_thread, resolve_device
from epiarena.ml.pretrained.network import YEAR_WIDTH, Network, blurred, save
from epiarena.storage.atomic import replacing
from epiarena.storage.mlflow.background import submit
from epiarena.storage.mlflow.writer import Record


@dataclass(frozen=True)
class Schedule:
    rounds: int = 48
    simulations: int = 60
    """Batches of panels in a round, each of which gives about 7,000 examples."""
    steps: int = 280
    """In a round."""
    ticks: int = 200_000
    """Of all locations in a batch: enough to spread the cost of a Python loop over time."""


def pretrain(
    schedule: Schedule, seed: int, device: str, told: Callable[[int, float, float], None]
) -> Network:
    """`told` hears each round's number, its mean loss, and the loss on panels never trained on."""
    rng, total = np.random.default_rng(seed), schedule.rounds * schedule.steps
    rounds = _simulated(schedule, rng.spawn(schedule.rounds + 2))
    with closing(rounds), torch.random.fork_rng(devices=[]), one_thread():
        torch.default_generator.manual_seed(seed)
        network = Network().to(device)
        held_out = [network.beside(part[::40]) for part in next(rounds)]
        paces = [
            torch.optim.lr_scheduler.LambdaLR(
                optimiser, lambda step: min((step + 1) / PRETRAINING.warm_up, 1 - step / total)
            )
            for optimiser in _optimisers(network)
        ]
        losses = network.losses
        if total >= PRETRAINING.worth_compiling and shutil.which("g++"):
            losses = torch.compile(losses)
        # Half precision is several times faster on a processor that has it, and far slower if not.
        halved = device == "cpu" and torch.cpu._is_avx512_bf16_supported()
        pool = deque([next(rounds)], PRETRAINING.kept)
        for number, examples in enumerate(rounds, 1):
            pool.append(examples)
            summed = 0.0
            for _ in range(schedule.steps):
                inputs, outcomes = map(network.beside, _batch(pool, rng))
                with torch.autocast("cpu", torch.bfloat16, enabled=halved):
                    loss = losses(blurred(inputs, PRETRAINING.blur, rng), outcomes).mean()
                network.zero_grad()
                loss.backward()
                torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
                for pace in paces:
                    pace.optimizer.step()
                    pace.step()
                summed += loss.item()
            with torch.no_grad():
                told(number, summed / schedule.steps, network.losses(*held_out).mean().item())
    return network


def _simulated(
    schedule: Schedule, streams: Sequence[np.random.Generator]
) -> Generator[tuple[Array, Array], None, None]:
    """A round of examples from each stream, with the next under way."""
    simulate = partial(mixed_examples, schedule.simulations, schedule.ticks)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as simulator:
        due = simulator.submit(simulate, streams[0])
        for stream in streams[1:]:
            made, due = due.result(), simulator.submit(simulate, stream)
            yield made
        yield due.result()


def _batch(pool: Sequence[tuple[Array, Array]], rng: np.random.Generator) -> Iterator[Array]:
    """Inputs and outcomes, from any of the rounds."""
    counts = rng.multinomial(PRETRAINING.batch, np.full(len(pool), 1 / len(pool)))
    parts = []
    for (inputs, outcomes), count in zip(pool, counts, strict=True):
        rows = rng.integers(len(inputs), size=count)
        parts.append((inputs[rows], outcomes[rows]))
    return map(np.concatenate, zip(*parts, strict=True))


def _optimisers(network: Network) -> list[torch.optim.Optimizer]:
    inner, rest = list[torch.Tensor](), list[torch.Tensor]()
    for name, weights in network.named_parameters():
        is_inner = weights.ndim == 2 and min(weights.shape) >= YEAR_WIDTH
        (inner if is_inner and not name.startswith(("last", "shares")) else rest).append(weights)
    rates, decay = PRETRAINING.learning_rates, PRETRAINING.weight_decay
    return [
        torch.optim.Muon(inner, rates[0], decay, ns_steps=4, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(rest, rates[1], (0.9, 0.98), weight_decay=decay, fused=True),
    ]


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

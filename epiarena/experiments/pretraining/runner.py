"""`epiarena pretrain`: from a seed to a file of weights and an MLflow run."""

import logging
import time
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path

from epiarena._version import __version__
from epiarena.errors import EpiarenaError
from epiarena.experiments.pretraining.training import Schedule, pretrain
from epiarena.ml.neural.device import resolve_device
from epiarena.ml.pretrained.network import save
from epiarena.storage.atomic import replacing
from epiarena.storage.mlflow.background import submit
from epiarena.storage.mlflow.writer import Record


def make_weights(
    out: Path,
    schedule: Schedule,
    seed: int,
    device: str,
    tracking_uri: str | None,
    progress: Callable[[int, int], None],
) -> float:
    """The last loss on simulations that were held out."""
    if out.exists() or out.suffix != ".npz":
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

"""Where the networks run."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import get_args

from epiarena.errors import EpiarenaError, check_among
from epiarena.forecasters.base import Device


def resolve_device(name: str) -> str:
    """The PyTorch device for "auto", "cpu" or "cuda". "auto" takes CUDA where there is one."""
    check_among(name, get_args(Device), "There is no device")
    if name == "cpu":
        return name
    import torch

    if torch.cuda.is_available():
        return "cuda"
    if name == "cuda":
        raise EpiarenaError(
            f"CUDA was asked for, but PyTorch {torch.__version__} finds no CUDA device. "
            "Use --device cpu, or install a CUDA build of PyTorch on a machine with a GPU."
        )
    return "cpu"


@contextmanager
def one_thread() -> Iterator[None]:
    """Sums split among threads round differently, which would tie results to the worker count."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)

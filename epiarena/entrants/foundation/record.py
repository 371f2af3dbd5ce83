"""What a run says and keeps about its foundation models. None of their libraries loads."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from epiarena.forecasters.base import Forecaster
from epiarena.forecasters.combination import Combination
from epiarena.forecasters.reporting.layer import unwrapped
from epiarena.forecasters.tuning import Tuned

NAME = re.compile(r"((?:tuned:)?(?:chronos|timesfm):)(.+)")


def found_beside(name: str, home: Path) -> str | None:
    """The name with its folder's whole path, if it is of a checkpoint that lies in `home`."""
    match = NAME.fullmatch(name)
    return f"{match[1]}{home / match[2]}" if match and (home / match[2]).is_dir() else None


def same_weights(name: Any, model: Forecaster) -> dict[str, str]:
    """The options that give a model of this name the same weights later, and elsewhere."""
    if not (match := isinstance(name, str) and NAME.fullmatch(name)):
        return {}
    own = next(_within(model))
    return {"use": match[1] + own.checkpoint, "revision": own.revision}


def pretraining_notes(models: Iterable[Forecaster]) -> list[str]:
    checkpoints = dict.fromkeys(own.checkpoint for model in models for own in _within(model))
    if not checkpoints:
        return []
    return [
        f"Foundation models ({', '.join(checkpoints)}) were trained on public data, and may have "
        "seen these series, even past an origin. Their backtest may then flatter them."
    ]


def _within(model: Forecaster) -> Iterator[Any]:
    bare = unwrapped(model)
    if isinstance(bare, Tuned):
        yield from _within(bare.default)
    elif isinstance(bare, Combination):
        for member in bare.members.values():
            yield from _within(member)
    elif bare.family == "foundation" and hasattr(bare, "checkpoint"):
        yield bare

"""From a name such as "chronos:amazon/chronos-2" to a Forecaster whose weights are at hand."""

import io
import json
import logging
import re
import sys
from collections.abc import Mapping
from dataclasses import fields
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

from epiarena.data.toml import validate
from epiarena.entrants.foundation.weights import CONFIG, WEIGHTS, revision_of
from epiarena.entrants.prefixes import how_to_install, is_installed, prefix_of
from epiarena.errors import EpiarenaError, check_among, describe
from epiarena.forecasters.base import Forecaster

EXAMPLES = {"chronos": "amazon/chronos-2", "timesfm": "google/timesfm-2.5-200m-pytorch"}
HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*")


def foundation_model(name: str, options: Mapping[str, Any]) -> Forecaster:
    """Everything is checked before the weights are downloaded, and they before any fit."""
    adapter, checkpoint = _adapter(name), name.partition(":")[2]
    wanted = options.get("revision")
    if not isinstance(wanted, str | None):
        raise EpiarenaError(f"Options of {name}: 'revision' is {wanted!r}. Put it in quotes.")
    is_local = bool(checkpoint) and Path(checkpoint).expanduser().is_dir()
    if is_local:
        folder = Path(checkpoint).expanduser().resolve()
        checkpoint, revision = str(folder), _local_revision(name, folder, wanted)
    elif HUB_NAME.fullmatch(checkpoint):
        folder = _fetched(name, CONFIG, wanted).parent
        revision = folder.name
    else:
        raise EpiarenaError(f"{name} names no folder and no checkpoint. {_example(name)}")

    kind = _kind(name, adapter, folder / CONFIG)
    settled = {"checkpoint": checkpoint, "version": version(kind.distribution)}
    offered = [field.name for field in fields(kind) if field.name not in settled]
    for key in options:
        check_among(key, offered, f"Options of {name}: unknown key")
    model = validate(kind, {**options, **settled, "revision": revision}, f"Options of {name}")
    _check_weights(name, folder / WEIGHTS if is_local else _fetched(name, WEIGHTS, revision))
    return model


def _example(name: str) -> str:
    return f"Give a folder, or a name as in {prefix_of(name)}:{EXAMPLES[prefix_of(name)]}."


def _adapter(name: str) -> Any:
    library = prefix_of(name)
    if not is_installed(name):
        raise EpiarenaError(f"{name} needs {library}, which is missing. {how_to_install(name)}")
    try:
        return import_module(f".{library}", __package__)
    except ImportError as error:
        raise EpiarenaError(
            f"Cannot import {library} ({describe(error)}). {how_to_install(name)}"
        ) from None


def _local_revision(name: str, folder: Path, wanted: str | None) -> str:
    try:
        revision = revision_of(folder)
    except OSError as error:
        raise EpiarenaError(
            f"Cannot read {error.filename}: {error.strerror}. "
            f"A checkpoint's folder holds {CONFIG} and {WEIGHTS}."
        ) from None
    if wanted not in (None, revision):
        raise EpiarenaError(
            f"The files of {name} are not those of revision {wanted}. "
            "Put those back, or remove the option 'revision'."
        )
    return revision


def _kind(name: str, adapter: Any, file: Path) -> Any:
    try:
        config = dict(json.loads(file.read_bytes()))
    except (TypeError, ValueError):
        raise EpiarenaError(f"{file} is damaged. Get the checkpoint again.") from None
    for kind in adapter.MODELS:
        if kind.accepts(config):
            return kind
    raise EpiarenaError(f"{name} is not a checkpoint of {adapter.SUPPORTED}. {_example(name)}")


def _check_weights(name: str, file: Path) -> None:
    """Only the header is read. It tells of a file that was cut short, or a pointer to one."""
    from safetensors import SafetensorError, safe_open

    try:
        safe_open(file, "pt")
    except SafetensorError:
        raise EpiarenaError(
            f"The weights of {name} are damaged. Delete {file.resolve()} and get them again."
        ) from None


def _fetched(name: str, file: str, revision: str | None) -> Path:
    """From the cache if it is there: a rerun needs no network, and keeps to the same weights."""
    from huggingface_hub import errors, hf_hub_download, try_to_load_from_cache

    checkpoint, chatter = name.partition(":")[2], logging.getLogger("huggingface_hub")
    level = chatter.level
    chatter.setLevel(logging.ERROR)  # It would log each of its retries.
    try:
        if isinstance(cached := try_to_load_from_cache(checkpoint, file, revision=revision), str):
            return Path(cached)
        shown = _progress(checkpoint, shown=file == WEIGHTS)
        return Path(hf_hub_download(checkpoint, file, revision=revision, tqdm_class=shown))
    except errors.RevisionNotFoundError:
        problem = f"{checkpoint} has no revision '{revision}'. Correct or remove that option."
    except errors.GatedRepoError:
        problem = f"{checkpoint} is gated. Ask for access on its page, then run: hf auth login"
    except (errors.RepositoryNotFoundError, errors.HFValidationError):
        problem = f"'{checkpoint}' is no folder, and is not on Hugging Face. {_example(name)}"
    except errors.RemoteEntryNotFoundError:
        problem = f"{checkpoint} has no {file}. {_example(name)}"
    except Exception as error:  # The client lets its transport's errors through.
        cause = describe(error.__cause__ or error).partition(". ")[0].rstrip(".")
        problem = (
            f"Cannot download {checkpoint} from Hugging Face ({cause:.150}). "
            "Check the name and the network, or give a folder that holds the checkpoint."
        )
    finally:
        chatter.setLevel(level)
    raise EpiarenaError(problem)


def _progress(checkpoint: str, shown: bool) -> Any:
    """A line for each tenth of a download. The client's own bar would be lost under the run's."""
    from tqdm import tqdm

    told = set[int]()  # The client may make several bars for one file.

    class Lines(tqdm):
        def __init__(self, **settings: Any) -> None:
            kept = {key: settings[key] for key in settings.keys() & {"total", "initial"}}
            super().__init__(**kept, file=io.StringIO())

        def display(self, *args: Any, **kwargs: Any) -> None:
            if shown and self.total and (tenth := int(10 * self.n / self.total)) not in told:
                told.add(tenth)
                amount = f"{tenth / 10:.0%} of {self.total / 1e6:,.0f} MB"
                print(f"Downloading {checkpoint}: {amount}", file=sys.stderr)

    return Lines

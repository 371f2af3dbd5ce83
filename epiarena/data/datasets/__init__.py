"""Datasets by name. Each is one TOML file in `builtin/`, whose keys are in `definition.py`."""

from pathlib import Path
from typing import TYPE_CHECKING

from epiarena.data.datasets.definition import Dataset, read_definition
from epiarena.errors import EpiarenaError, suggest

if TYPE_CHECKING:
    import pandas as pd

    from epiarena.data.panel import Panel
    from epiarena.data.types import DateLike

DATASETS = {path.stem: path for path in sorted(Path(__file__).parent.glob("builtin/*.toml"))}


def definition_of(name: str) -> Dataset:
    if name not in DATASETS:
        raise EpiarenaError(f"Unknown dataset '{name}'. {suggest(name, DATASETS)}")
    return read_definition(DATASETS[name])


def load_dataset(name: str) -> "Panel":
    """A named dataset; `epiarena list` shows the names."""
    # Imported on use, so that listing the datasets does not wait for the reader.
    from epiarena.data.datasets.loading import load

    return load(definition_of(name))


def load_ages(name: str, date: "DateLike") -> "pd.DataFrame | None":
    """The table `age, cases, deaths` of totals up to a date, for a dataset that has one."""
    from epiarena.data.datasets.loading import function_named

    dataset = definition_of(name)
    return function_named(dataset.ages)(dataset, date) if dataset.ages else None

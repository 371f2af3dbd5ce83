"""Datasets by name. Loaders are imported on use, so that listing them is instant."""

from importlib import import_module
from typing import TYPE_CHECKING

from epiarena.errors import EpiarenaError, suggest

if TYPE_CHECKING:
    from epiarena.data.panel import Panel

DATASETS = {
    "simulated": ("simulated", "Simulated: four regions, three waves; built in"),
    "cholera-1849": ("cholera", "Daily cholera deaths in England (William Farr); built in"),
    "jhu": ("jhu", "COVID-19 in 195 countries (Johns Hopkins CSSE); downloaded once"),
    "mumbai": ("mumbai", "COVID-19 in Mumbai, with hospital beds (BMC); downloaded once"),
}


def load_dataset(name: str) -> "Panel":
    """A named dataset; `epiarena list` shows the names."""
    if name not in DATASETS:
        raise EpiarenaError(f"Unknown dataset '{name}'. {suggest(name, DATASETS)}")
    return import_module(f"epiarena.data.{DATASETS[name][0]}").load()

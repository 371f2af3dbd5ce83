"""What is logged to MLflow, as plain values that another process can take and write."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

CREATED = "epiarena.created"
"""The tag that tells whether a store already has a run."""


@dataclass(frozen=True)
class Record:
    """One MLflow run."""

    name: str
    tags: Mapping[str, object] = field(default_factory=dict)
    parameters: Mapping[str, object] = field(default_factory=dict)
    metrics: Sequence[tuple[str, float, int]] = ()
    """Key, value and step."""
    datasets: Sequence[Mapping[str, str]] = ()
    files: Sequence[tuple[Path, str | None]] = ()
    """Each file or folder, and the artifact folder that it goes in."""
    texts: Mapping[str, str] = field(default_factory=dict)
    """Further artifacts, by name."""
    model: Path | None = None
    """A saved forecaster, which needs `requirements` to open."""
    requirements: Sequence[str] = ()
    failed: bool = False
    children: Sequence["Record"] = ()

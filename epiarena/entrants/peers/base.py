"""What every peer's adapter holds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar


@dataclass(frozen=True, kw_only=True)
class Peer:
    family: ClassVar[str] = "peer"

    name: str
    version: str
    """The library's. A run records it, and reuses no fit made with another."""
    arguments: Mapping[str, Any] = field(default_factory=dict)
    """For the model's constructor. They override ours."""

"""The steps from a file to a Panel, in order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from epiarena.data.panel import Panel
from epiarena.data.reader.hints import Hints
from epiarena.data.roles import guess_roles


@dataclass(frozen=True)
class Reading:
    panel: Panel
    targets: tuple[str, ...]
    inferred: tuple[str, ...]


def read(source: Path | pd.DataFrame, targets: Sequence[str], hints: Hints) -> Reading:
    table = pd.read_csv(source, dtype={"location": str}) if isinstance(source, Path) else source
    kinds = dict.fromkeys(targets if hints.kind else (), str(hints.kind)) | hints.kinds
    panel = Panel.from_frame(
        table,
        population=None if hints.population is None else float(hints.population),
        kinds=kinds,
        name=source.stem if isinstance(source, Path) else "data",
    )
    for target in targets:
        panel[target]
    panel = replace(panel, roles=guess_roles([*targets, *panel.series]) | hints.roles)
    return Reading(panel, tuple(targets), (f"Frequency: {panel.frequency}",))

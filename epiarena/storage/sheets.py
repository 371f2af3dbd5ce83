"""The answers of every origin on disk, with what happened.

They are stored, and not worked out again, since a folder keeps neither the versions of the data
that questions were posed from nor every origin's paths.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from epiarena.questions.sheets import Sheet
from epiarena.storage.atomic import write_parquet

SHEETS = "questions.parquet"
KEYS = ["question", "part", "target", "origin", "form", "note"]
GROUPS = ("answers", "references", "lines")


def write_sheets(folder: Path, sheets: Sequence[Sheet]) -> None:
    """A row for each array, which is flattened by location."""
    rows = []
    for sheet in sheets:
        about = {key: getattr(sheet, key) for key in KEYS} | {"outcomes": list(sheet.outcomes)}
        arrays = {("happened", ""): sheet.happened}
        arrays |= {(g, name): own for g in GROUPS for name, own in getattr(sheet, g).items()}
        for (group, name), own in arrays.items():
            rows.append(
                {**about, "group": group, "name": name, "values": own.ravel().astype(float)}
            )
    write_parquet(folder / SHEETS, pd.DataFrame(rows))


def read_sheets(folder: Path) -> tuple[Sheet, ...]:
    sheets = []
    for _, rows in pd.read_parquet(folder / SHEETS).groupby(KEYS, sort=False):
        first = rows.iloc[0]
        happened = np.asarray(first["values"], dtype=float)
        groups: dict[str, Any] = {group: {} for group in GROUPS}
        for group, name, values in rows[["group", "name", "values"]].to_numpy()[1:]:
            groups[group][name] = np.asarray(values, dtype=float).reshape(len(happened), -1)
        about = {key: first[key] for key in KEYS}
        sheets.append(
            Sheet(**about, outcomes=tuple(first["outcomes"]), happened=happened, **groups)
        )
    return tuple(sheets)

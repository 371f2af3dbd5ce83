"""Writing files so that a crash leaves the old one or the new one, and text stays text."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

# A spreadsheet runs a cell that starts with one of these. An apostrophe in front stops it.
# A negative number is no formula.
_FORMULA = r"^('*(?!-[\d.]+(?:e[-+]?\d+)?$)[=+\-@\t\r])"


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path to write to, which takes the place of `path` once it is whole."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def csv_text(table: "pd.DataFrame") -> str:
    text = table.select_dtypes(include=["object", "string"])
    guarded = {
        name: text[name].astype(object).replace(_FORMULA, r"'\1", regex=True) for name in text
    }
    return table.assign(**guarded).to_csv(index=False, na_rep="NaN", lineterminator="\n")


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    write_text(path, csv_text(table))


def write_parquet(path: Path, table: "pd.DataFrame") -> None:
    with replacing(path) as scratch:
        table.to_parquet(scratch, index=False)


def read_csv(path: Path) -> "pd.DataFrame":
    """A table from `write_csv`, with every cell as the text it was."""
    import pandas as pd

    table = pd.read_csv(path, dtype=str, keep_default_na=False)
    return table.astype(object).replace("^'" + _FORMULA[1:], r"\1", regex=True).astype(str)

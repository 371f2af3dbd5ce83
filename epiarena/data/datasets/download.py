"""Published files: read from EPIARENA_DATA, or downloaded once and checked against a hash."""

import os
import warnings
from contextlib import suppress
from pathlib import Path

import pandas as pd
import pooch

from epiarena.data.cache import cache_folder
from epiarena.data.datasets.definition import Dataset, File
from epiarena.errors import EpiarenaError


def fetch(dataset: Dataset, file: File) -> Path:
    if not file.is_remote:
        return dataset.path.with_name(file.name)
    folder, copies = _folder(dataset), os.environ.get("EPIARENA_DATA")
    if copies and (copy := Path(copies) / folder / file.name).is_file():
        if pooch.file_hash(str(copy)) != file.sha256:
            raise EpiarenaError(
                f"{copy} is not the published file (its SHA-256 differs). "
                f"Replace it with {file.address}"
            )
        return copy
    pooch.get_logger().setLevel("WARNING")
    cache = cache_folder() / "data" / folder
    try:
        return Path(pooch.retrieve(file.address, file.sha256, fname=file.name, path=cache))
    except (OSError, ValueError) as error:
        wanted = ", ".join(f"{one.name} from {one.address}" for one in dataset.every_file)
        raise EpiarenaError(
            f"Could not download the '{dataset.name}' data ({type(error).__name__}). Save "
            f"{wanted} in a folder DIR/{folder}/ and set EPIARENA_DATA=DIR."
        ) from error


def published_table(dataset: Dataset, key: str) -> pd.DataFrame:
    """One of a dataset's `files`, for code to reshape."""
    file = dataset.files[key]
    if file.is_from_r:
        return r_table(dataset, file)
    return pd.read_csv(fetch(dataset, file), na_values=list(file.missing))


def r_table(dataset: Dataset, file: File) -> pd.DataFrame:
    """The one table in an R file. The library is looked for first, to spare a useless download."""
    try:
        import rdata
    except ImportError:
        raise EpiarenaError(
            f"The '{dataset.name}' data are published as an R file, and rdata is not installed. "
            "Install it with: pip install 'epiarena[rdata]'"
        ) from None
    path = fetch(dataset, file)
    # Parsing takes up to ten seconds, which every command would otherwise pay.
    parsed = cache_folder() / "data" / _folder(dataset) / f"{file.sha256}.dated.parquet"
    with suppress(OSError, ValueError):  # Absent, or still being written.
        return pd.read_parquet(parsed)
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: pd.to_datetime(days, unit="D").to_numpy(),  # R counts from 1970.
    }
    with warnings.catch_warnings():
        # Tibbles come back as plain tables, which is all that is needed.
        warnings.filterwarnings("ignore", "Missing constructor")
        (table,) = rdata.read_rda(path, constructor_dict=classes).values()
    table = table.rename(columns=str).reset_index(drop=True)
    with suppress(OSError):
        parsed.parent.mkdir(parents=True, exist_ok=True)
        table.to_parquet(parsed)
    return table


def _folder(dataset: Dataset) -> str:
    return dataset.folder or dataset.name

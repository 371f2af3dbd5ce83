"""Published files: read from EPIARENA_DATA, or downloaded once and checked against a hash."""

import os
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from epiarena.data.cache import cache_folder
from epiarena.data.datasets.definition import Dataset, File
from epiarena.errors import EpiarenaError

RETRIES = 2


class DownloadFailed(EpiarenaError):
    """No mistake of the user's, and a later try may succeed."""


def fetch(dataset: Dataset, file: File) -> Path:
    if not file.is_remote:
        return dataset.path.with_name(file.name)
    with warnings.catch_warnings():  # In a notebook, its progress bar asks for widgets.
        warnings.simplefilter("ignore")
        import pooch
    folder, copies = _folder(dataset), os.environ.get("EPIARENA_DATA")
    if copies and (copy := Path(copies) / folder / file.name).is_file():
        if pooch.file_hash(str(copy)) != file.sha256:
            raise EpiarenaError(
                f"{copy} is not the published file (its SHA-256 differs). "
                f"Replace it with {file.address}"
            )
        return copy
    pooch.get_logger().setLevel("WARNING")
    # Unlike `pooch.retrieve`, this tries again after a failed request or a wrong hash.
    source = pooch.Pooch(
        cache_folder() / "data" / folder,
        base_url="",
        registry={file.name: file.sha256},
        urls={file.name: file.address},
        retry_if_failed=RETRIES,
    )
    try:
        return Path(source.fetch(file.name))
    except (OSError, ValueError) as error:
        wanted = ", ".join(f"{one.name} from {one.address}" for one in dataset.every_file)
        raise DownloadFailed(
            f"Could not download the '{dataset.name}' data. {_why(error, file)} Or save "
            f"{wanted} in a folder DIR/{folder}/ and set EPIARENA_DATA=DIR."
        ) from error


def _why(error: OSError | ValueError, file: File) -> str:
    """The cause of a failed download, and the first thing to try."""
    from requests import HTTPError, RequestException

    tries = f"In {RETRIES + 1} tries,"
    if isinstance(error, HTTPError) and error.response is not None:
        answer = f"{error.response.status_code} {error.response.reason}"
        return f"{tries} the server answered {answer} for {file.name}. Try again later."
    if isinstance(error, RequestException):
        return (
            f"{tries} the connection for {file.name} failed ({type(error).__name__}). Check the "
            "network and any proxy."
        )
    if isinstance(error, OSError):
        return (
            f"They cannot be saved in {cache_folder()} ({error.strerror or error}). Set "
            "EPIARENA_CACHE to another folder."
        )
    return (
        f"{tries} what arrived as {file.name} was not the published file: its SHA-256 should be "
        f"{file.sha256}. It was not kept. A proxy or a sign-in page may have answered, or the "
        "publisher may have changed the file. Try another network."
    )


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
            "Install it with: pip install rdata"
        ) from None
    path = fetch(dataset, file)
    # Parsing takes up to ten seconds, which every command would otherwise pay.
    parsed = cache_folder() / "data" / _folder(dataset) / f"{file.sha256}.dated.parquet"
    with suppress(OSError, ValueError):  # Absent, or still being written.
        return pd.read_parquet(parsed)
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: pd.to_datetime(days, unit="D").to_numpy(),  # R counts from 1970.
        "sts": _from_sts,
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


def _from_sts(counts: Any, _: object) -> pd.DataFrame:
    """The class of R's surveillance package: dates, and a column for each place."""
    table = counts.observed.to_pandas().reset_index(drop=True)
    return table.assign(date=pd.to_datetime(counts.epoch, unit="D"))


def _folder(dataset: Dataset) -> str:
    return dataset.folder or dataset.name

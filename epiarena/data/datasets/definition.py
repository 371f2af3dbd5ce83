"""The keys of a dataset's TOML file. docs/datasets.md has examples."""

import datetime as dt
from pathlib import Path
from typing import Literal, Self
from urllib.parse import unquote

from pydantic import model_validator

from epiarena.data.reader.hints import Hints
from epiarena.data.toml import Table, read_toml, validate


class File(Hints):
    """A published file, with the reader's options for it."""

    address: str
    """A pinned URL, or the name of a file beside the TOML."""
    sha256: str = ""
    columns: tuple[str, ...] | dict[str, str] = ()
    """The only columns that the reader sees; as a table, by the name that it sees them under."""
    leave_out: tuple[str, ...] = ()
    """Columns that it does not see."""
    series: dict[str, str] = {}
    """By our name for each series, the file's."""
    place: str = ""
    """The location of a file that has only one."""
    shift_days: int = 0
    """Added to each date: 6 for weeks that the file dates by their first day."""
    absent: Literal["missing", "zero"] = "missing"
    """A dataset's reports are not spread over the dates before them."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.is_remote and not self.sha256:
            raise ValueError("A file that is downloaded needs its 'sha256'")
        if self.kind or self.kinds or self.roles:
            raise ValueError("Give 'kinds' for the whole dataset, and name each series by its role")
        return self

    @property
    def is_remote(self) -> bool:
        return "://" in self.address

    @property
    def name(self) -> str:
        return unquote(self.address.rpartition("/")[2])

    @property
    def is_from_r(self) -> bool:
        return self.name.lower().endswith((".rda", ".rdata"))


class Dataset(Table):
    path: Path
    """Of the TOML file, which is named for the dataset."""
    about: str
    credit: str = ""
    notes: tuple[str, ...] = ()
    simulated: bool = False
    country: str = "none"
    """Whose public holidays apply, or "each" if the locations are countries."""
    folder: str = ""
    """Where copies of its files are kept, if not under its own name."""
    files: dict[str, File] = {}
    code: str = ""
    """A "module.function" of this package that makes the tidy table, where the reader cannot."""
    ages: str = ""
    """The same for the table of `load_ages`."""
    kinds: dict[str, str] = {}
    """As for `Panel.from_frame`."""
    rename: dict[str, str] = {}
    """By the files' name for a location, ours."""
    locations: tuple[str, ...] = ()
    """The ones to keep, by our names."""
    start: dt.date | None = None
    end: dt.date | None = None
    sum_by: Literal["week", "epi-week", "month"] | None = None
    population: float | dict[str, float] | None = None
    populations: File | None = None
    """A file with a row for each location: `where`, `location` and `population` say which."""

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not (self.credit or self.simulated):
            raise ValueError("Real data need a 'credit'")
        if not (self.code or (self.files and all(file.series for file in self.files.values()))):
            raise ValueError("Give 'files', each with its 'series', or else 'code'")
        if self.populations and not (self.populations.location and self.populations.population):
            raise ValueError("Name the 'location' and 'population' columns of [populations]")
        return self

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def every_file(self) -> list[File]:
        return [file for file in (*self.files.values(), self.populations) if file]

    @property
    def summary(self) -> str:
        if not any(file.is_remote for file in self.every_file):
            return f"{self.about}; built in"
        needs_rdata = any(file.is_from_r for file in self.every_file)
        return f"{self.about}; downloaded once{', needs the rdata extra' * needs_rdata}"


def read_definition(path: Path) -> Dataset:
    return validate(Dataset, read_toml(path) | {"path": path}, path.name)

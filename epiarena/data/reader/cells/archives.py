"""The table inside a zip file. Nothing is written to disk, and no size it claims is trusted."""

import io
import zipfile
from pathlib import PurePosixPath

from epiarena.data.reader.hints import Hints, NeedsChoice
from epiarena.data.reader.sheet import LIMITS, Log, check_size, listed
from epiarena.errors import EpiarenaError

ZIP = (b"PK\x03\x04", b"PK\x05\x06")
WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype", "content.xml"}
TABLES = (".csv", ".tsv", ".xlsx", ".xls", ".ods", ".parquet")


def unzipped(content: bytes, name: str, hints: Hints, log: Log) -> tuple[bytes, Hints]:
    """The one table, or the one that --sheet names. A workbook is a zip too, and stays whole."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if WORKBOOK_PARTS & set(archive.namelist()):
            return content, hints
        files = [one for one in archive.infolist() if not one.is_dir() and not _is_hidden(one)]
        if chosen := [one for one in files if one.filename == hints.sheet]:
            hints = hints.model_copy(update={"sheet": None})
        tables = chosen or [one for one in files if one.filename.lower().endswith(TABLES)] or files
        if not tables:
            raise EpiarenaError(f"{name} is an empty zip file. Fetch it again.")
        if len(tables) > 1:
            names = [one.filename for one in tables]
            raise NeedsChoice(
                f"{name} holds several files ({listed(map(repr, names), 8)}).",
                {f"To read {one!r}": {"sheet": one} for one in names[:8]},
            )
        log.say(f"File: {tables[0].filename!r}, inside the zip")
        return member_bytes(archive, tables[0], name), hints


def _is_hidden(member: zipfile.ZipInfo) -> bool:
    """As macOS adds beside each file."""
    path = PurePosixPath(member.filename)
    return path.name.startswith(".") or "__MACOSX" in path.parts


def member_bytes(archive: zipfile.ZipFile, member: zipfile.ZipInfo, name: str) -> bytes:
    # Python unpacks the other methods a whole block at a time, whatever that comes to.
    is_plain = member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if member.flag_bits & 1 or not is_plain:
        raise EpiarenaError(f"{name} has a password or an unusual compression. Unpack it first.")
    check_size(name, member.file_size, LIMITS.size, "bytes unpacked")
    with archive.open(member) as file:
        return file.read(member.file_size + 1)

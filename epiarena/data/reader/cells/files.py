"""Opening a file of any supported format, or a DataFrame, as rows of text."""

import codecs
import csv
import gzip
import io
import math
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import charset_normalizer
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet
from python_calamine import CalamineWorkbook

from epiarena.data.reader.cells.archives import ZIP, member_bytes, unzipped
from epiarena.data.reader.cells.header import header_row, named_columns, sheet_from_rows
from epiarena.data.reader.cells.numbers import is_number
from epiarena.data.reader.cells.spellings import is_date
from epiarena.data.reader.hints import Hints
from epiarena.data.reader.sheet import LIMITS, Log, Rows, Sheet, check_cells, check_size
from epiarena.errors import EpiarenaError, describe, suggest

WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?r="([A-Z]{1,3})(\d{1,9})"[^>]*(?<!/)>')
OPEN_DOCUMENT = re.compile(rb"<table:(table|table-row|(?:covered-)?table-cell)(?=[ />])([^>]*)>")

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
CODE_PAGES = [f"cp{page}" for page in (*range(1250, 1258), 850, 874, 932, 949, 950)] + ["gb18030"]
DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
# Byte-order marks left by joining files, zero-width and direction marks, DOS's end of file.
INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a"
COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
STRAY = re.compile("[\udc80-\udcff]")
PADDING = re.compile(r'(?<!\x00)\x00+(?=[\t;|,"\r\n]|$)')


def open_sheet(source: Path | pd.DataFrame, hints: Hints, log: Log) -> Sheet:
    """The format is told from the content, since a file's extension is often wrong."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, "The DataFrame")
    content, name = _content(source), source.name
    if content.startswith(ZIP):
        with _opening(name, "an Excel workbook or a zip file"):
            content, hints = unzipped(content, name, hints, log)
    if content.startswith(b"PAR1"):
        return _from_frame(_parquet(content, name), name)
    if content.startswith(WORKBOOKS):
        return sheet_from_rows(_workbook(content, name, hints.sheet, log), log)
    return sheet_from_rows(text_rows(content, name, hints.encoding, log), log)


def _content(path: Path) -> bytes:
    try:
        check_size(path.name, path.stat().st_size, LIMITS.size, "bytes")
        with path.open("rb") as file:
            content = file.read(LIMITS.size + 1)
        if content.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(LIMITS.size + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise EpiarenaError(f"{path.name} is a damaged gzip file. Fetch it again.") from None
    except OSError as error:
        raise EpiarenaError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    check_size(path.name, len(content), LIMITS.size, "bytes unpacked")
    return content


@contextmanager
def _opening(name: str, form: str) -> Iterator[None]:
    try:
        yield
    except (EpiarenaError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in calamine's Rust is not an Exception.
        raise EpiarenaError(
            f"{name} cannot be opened as {form} ({describe(error):.100}). Save it again as CSV."
        ) from None


def _parquet(content: bytes, name: str) -> pd.DataFrame:
    with _opening(name, "Parquet"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        check_cells(name, about.num_rows * about.num_columns)
        size = sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups))
        check_size(name, size, LIMITS.size, "bytes unpacked")
        return file.read().to_pandas()


def _workbook(content: bytes, name: str, wanted: str | None, log: Log) -> Rows:
    with _opening(name, "an Excel workbook"):
        if content.startswith(b"PK"):
            _check_archive(content, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        titles = book.sheet_names
        chosen = [t for t in titles if not wanted or t.strip().lower() == wanted.strip().lower()]
        if wanted and not chosen:
            raise EpiarenaError(f"{name} has no sheet '{wanted}'. {suggest(wanted, titles)}")
        for title in chosen:
            grid = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            texts = ([_text(value) for value in row] for row in grid)
            filled = {line: row for line, row in enumerate(texts, 1) if any(row)}
            if len(filled) > 1 and header_row(list(filled.values()), dated=not wanted) is not None:
                other = f" of {len(titles)} (--sheet chooses another)" if len(chosen) > 1 else ""
                log.say(f"Sheet: '{title}'{other}")
                return Rows(name, list(filled.values()), list(filled))
    raise EpiarenaError(f"{name} has no sheet with a header and dates. Name one with --sheet.")


def _check_archive(content: bytes, name: str) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
        check_size(name, sum(member.file_size for member in members), LIMITS.size, "bytes unpacked")
        # A sheet is loaded as a full rectangle, so one stray far cell would fill the memory.
        for member in members:
            part, height, width = member_bytes(archive, member, name), 0, 0
            if member.filename == "content.xml":
                check_cells(name, _open_document_cells(part))
            for cell in FILLED_CELL.finditer(part):
                column = sum((letter - 64) * 26**n for n, letter in enumerate(cell[1][::-1]))
                height, width = max(height, int(cell[2])), max(width, column)
            check_cells(name, height * width)


def _open_document_cells(content: bytes) -> int:
    """The largest rectangle of filled cells. OpenDocument writes a run of like cells once."""
    largest = row = column = height = width = 0
    for tag in OPEN_DOCUMENT.finditer(content):
        repeats = re.search(rb'-repeated="(\d{1,12})"', tag[2])
        count = int(repeats[1]) if repeats else 1
        if tag[1] == b"table":
            row = height = width = 0
        elif tag[1] == b"table-row":
            row, column = row + count, 0
        else:
            column += count
            if b"value-type" in tag[2]:
                height, width = row, max(width, column)
        largest = max(largest, height * width)
    return largest


def _from_frame(frame: pd.DataFrame, name: str) -> Sheet:
    check_cells(name, frame.size)
    if any(frame.index.names) or not pd.api.types.is_numeric_dtype(frame.index):
        repeats = all(level in list(frame.columns) for level in frame.index.names)
        frame = frame.reset_index(drop=repeats, allow_duplicates=True)
    rows = [[_text(value) for value in row] for row in frame.to_numpy(dtype=object)]
    filled = {line: row for line, row in enumerate(rows, 1) if any(row)}
    header = [_text(label) for label in frame.columns]
    return named_columns(header, Rows(name, list(filled.values()), list(filled)))


def _text(value: object) -> str:
    if value is None or value is pd.NaT or value is pd.NA:
        return ""
    if isinstance(value, pd.Period):
        return str(value.end_time.date())
    if not isinstance(value, float | np.floating):
        return str(value).strip().removesuffix(" 00:00:00")
    if math.isnan(value):
        return ""
    if float(value).is_integer():
        return str(int(value))
    # The exponent keeps a stored 1.234 from ever being taken for 1,234.
    return f"{value}e0" if re.fullmatch(r"-?\d+\.\d+", str(value)) else str(value)


def text_rows(content: bytes, source: str, encoding: str | None, log: Log) -> Rows:
    text = _decoded(content, source, encoding, log)
    if any(mark in text for mark in INVISIBLE):
        text = re.sub(f"[{INVISIBLE}]", "", text)
    if "\x1b" in text:
        text = COLOUR_CODE.sub("", text)
    if "\0" in text and "\0" in (text := PADDING.sub("", text)):
        raise EpiarenaError(
            f"{source} is not text, Excel or Parquet. Save it as CSV, or give --encoding."
        )
    declared = re.match(r'"?sep=([\t;|,])', text)
    delimiter = declared[1] if declared else _delimiter(text)
    log.say(f"Delimiter: {DELIMITERS[delimiter]}")
    check_cells(source, text.count(delimiter) + text.count("\n"))
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    return _with_bulk(text, source, delimiter) or _one_by_one(text, source, delimiter)


def _with_bulk(text: str, source: str, delimiter: str) -> Rows | None:
    """None where the middle is short, or has anything that needs a closer look."""
    if delimiter == " " or not (span := _middle(text)):
        return None
    top, foot = text[: span[0]], text[span[1] :]
    head = _one_by_one(top, source, delimiter)
    # An odd number of quotation marks would leave a cell open at the edge.
    is_open = any(line.count('"') % 2 for line in top.split("\n"))
    if is_open or len(head.rows) <= LIMITS.header_rows:
        return None
    content = text[span[0] : span[1]].encode()
    bulk = _plain_table(content, delimiter, len(head.rows[-1]), LIMITS.edge_lines + 1)
    if bulk is None:
        return None
    tail = _one_by_one(foot, source, delimiter, LIMITS.edge_lines + content.count(b"\n"))
    return Rows(source, head.rows + tail.rows, head.lines + tail.lines, delimiter, bulk)


def _middle(text: str) -> tuple[int, int] | None:
    """Where the lines between the two edges start and stop. Line ends are all \\n."""
    start, stop = 0, len(text)
    for _ in range(LIMITS.edge_lines):
        start, stop = text.find("\n", start) + 1, text.rfind("\n", 0, stop)
        if not 0 < start < stop - LIMITS.least_bulk:
            return None
    return start, stop + 1


def _plain_table(
    content: bytes, delimiter: str, width: int, first_line: int
) -> pd.DataFrame | None:
    """Trimmed cells by line number, or None unless each line is one plain row of this width.

    Arrow cuts them at many times the speed of `csv`.
    """
    names = list(map(str, range(width)))
    # As codes, a column's like cells are trimmed once and share one string.
    types = dict.fromkeys(names, pa.dictionary(pa.int32(), pa.string()))
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(content),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 23),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=True
            ),
            pyarrow.csv.ConvertOptions(column_types=types),
            memory_pool=pa.system_memory_pool(),
        )
    except pa.ArrowInvalid:
        return None
    columns, filled = {}, np.zeros(len(table), dtype=bool)
    for at, column in enumerate(table.columns):
        coded = column.combine_chunks(pa.system_memory_pool())
        cells = coded.dictionary.to_pylist()
        # Arrow takes a quotation mark after a space as text, and `csv` does not.
        if any("\n" in cell or cell.lstrip().startswith('"') for cell in cells):
            return None
        trimmed, codes = np.array([c.strip() for c in cells], object), coded.indices.to_numpy()
        columns[at] = trimmed[codes]
        filled |= (trimmed != "")[codes]
    lines = np.arange(len(table)) + first_line
    frame = pd.DataFrame(columns, index=lines, dtype=object, copy=False)
    return frame if filled.all() else frame[filled]


def _one_by_one(text: str, source: str, delimiter: str, above: int = 0) -> Rows:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, lines, line = [], [], 1
    try:
        for record in reader:
            if reader.line_num > line and _swallows_rows(record, delimiter):
                raise csv.Error
            if any(cells := [cell.strip() for cell in record]):
                rows.append(cells)
                lines.append(above + line)
            line = reader.line_num + 1
    except csv.Error:
        raise EpiarenaError(
            f"{source}, line {above + line}: a quotation mark is not closed, or a cell is too "
            "long. Correct that line."
        ) from None
    return Rows(source, rows, lines, delimiter)


def _swallows_rows(record: list[str], delimiter: str) -> bool:
    inner = (line.split(delimiter) for cell in record for line in cell.split("\n")[1:])
    return any(
        len(cells) > 1 and any(map(is_date, cells)) and any(map(is_number, cells))
        for cells in inner
    )


def _decoded(content: bytes, source: str, given: str | None, log: Log) -> str:
    encoding = given or _marked(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if not encoding:
            return _from_code_page(content, log)
        line = content.count(b"\n", 0, error.start) + 1
        raise EpiarenaError(
            f"{source}, line {line}: this is not {encoding} text. "
            "Give the right --encoding, or save the file as UTF-8."
        ) from None
    except (LookupError, ValueError):
        raise EpiarenaError(
            f"Unknown encoding '{encoding}'. Give --encoding a name such as utf-8 or cp1252."
        ) from None
    log.say(f"Encoding: {encoding or 'utf-8'}")
    return text


def _marked(content: bytes) -> str | None:
    for mark, encoding in MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each digit.
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if abs(even - odd) > len(content[:2000]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _from_code_page(content: bytes, log: Log) -> str:
    mixed = content.decode("utf-8", errors="surrogateescape")
    strays = len(STRAY.findall(mixed))
    if len(re.findall(r"[^\x00-\x7f]", mixed)) >= 2 * strays:
        log.say(f"Encoding: utf-8 but for {strays:,} bytes, read as cp1252 (or give --encoding)")
        return STRAY.sub(lambda s: bytes([ord(s[0]) & 0xFF]).decode("cp1252", "replace"), mixed)
    cells = dict.fromkeys(re.findall(rb"[^\t\r\n,;]+", content[:2_000_000]))
    sample = b" ".join([cell for cell in cells if not cell.isascii()][:500])
    encoding = "cp1252"
    # A few accents give a detector too little to go on, and Western Europe's page is commonest.
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        best = charset_normalizer.from_bytes(sample, cp_isolation=CODE_PAGES).best()
        encoding = best.encoding if best else encoding
    text = content.decode(encoding, errors="replace")
    example = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", text)
    log.say(
        f"Encoding: not UTF-8; guessed {encoding}, which reads '{example[0] if example else ''}'. "
        "If that is misspelt, give --encoding."
    )
    return text


def _delimiter(text: str) -> str:
    """The one that cuts out the most whole dates and numbers."""
    lines = text[:100_000].splitlines()[:200]

    def values(delimiter: str) -> int:
        rows = (line.split(delimiter) for line in lines if delimiter in line)
        cells = (cell.strip('" ') for row in rows for cell in row)
        # A date counts for more, since the wrong delimiter also cuts "1,234,567" into numbers.
        return sum(1 if is_number(cell) else 20 * is_date(cell) for cell in cells)

    def score(delimiter: str) -> tuple[bool, int]:
        return sum(delimiter in line for line in lines) > len(lines) / 3, values(delimiter)

    best = max("\t;|,", key=score)
    return best if any(score(best)) else " " if values(" ") else ","

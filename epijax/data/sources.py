"""Any source as a table: told by its contents, not by its name. Delimited text is read here."""

import csv
import io
import itertools
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from epijax.data import archives, frames
from epijax.data.dittos import fill_dittos
from epijax.data.header import ROWS_SURVEYED, build_table, kind_of
from epijax.data.json_records import from_json, is_json
from epijax.data.messages import option
from epijax.data.options import Options
from epijax.data.table import Table
from epijax.data.text import decode, read_bytes
from epijax.data.workbook import from_workbook
from epijax.support.errors import DataError
from epijax.support.progress import progress_bar

if TYPE_CHECKING:
    from _csv import Reader

_ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
_XLS_MARK = b"\xd0\xcf\x11\xe0"
_R_MARK = re.compile(rb"RD[XAB][23]\n|[XB]\n\x00|A\r?\n[23]\r?\n\d{6}\r?\n")
_UNREAD_FORMATS = {
    b"%PDF": "a PDF",
    b"ARROW1": "a Feather file",
    b"<stata_dta>": "a Stata file",
    b"$FL2": "an SPSS file",
    b"\x00" * 12 + b"\xc2\xea\x81\x60": "a SAS file",
    b"SQLite format": "an SQLite database",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!\x1a": "a RAR archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
}
_CHARACTERS_WITHOUT_PROGRESS = 50_000_000
_SEPARATORS = ",;\t| "


def load_table(source: object, options: Options, notes: list[str]) -> Table:
    table = _as_written(source, options, notes)
    fill_dittos(table, options, notes)
    return table


def _as_written(source: object, options: Options, notes: list[str]) -> Table:
    if not isinstance(source, str | os.PathLike):
        return frames.from_pandas(source)
    name = os.fspath(source)
    raw = read_bytes(name)
    if raw.startswith(_ZIP_MARKS):
        with archives.open_zip(raw, name) as archive:
            if not archives.is_workbook(archive):
                name, raw, is_chosen = archives.unpack_table(archive, name, options.sheet)
                options = replace(options, sheet=None) if is_chosen else options
    if raw.startswith(_ZIP_MARKS):
        with archives.open_zip(raw, name) as archive:
            if not archives.is_workbook(archive):
                raise DataError(f"{name} is an archive within an archive. Unpack it.")
            archives.check_unpacked_size(archive, name)
            return from_workbook(raw, name, archive, options, notes)
    if raw.startswith(_XLS_MARK):
        return from_workbook(raw, name, None, options, notes)
    if raw.startswith(b"PAR1\x15"):
        return frames.from_parquet(raw, name)
    if _R_MARK.match(raw):
        return frames.from_r(raw, name, options.sheet)
    kinds = [kind for mark, kind in _UNREAD_FORMATS.items() if raw.startswith(mark)]
    for kind in ["a tar archive"] if raw[257:262] == b"ustar" else kinds:
        raise DataError(
            f"{name} is {kind}, not a text file or a workbook. Save its table as CSV, or read it "
            "with pandas and give the data frame."
        )
    text, guess = decode(raw, name, options.encoding)
    del raw
    if guess:
        notes.append(
            f"The text was read as {guess}. If names look wrong, set {option('encoding')}."
        )
    if is_json(text):
        return from_json(text, name, options.sheet, notes)
    if text[:200].lstrip().lower().startswith(("<!doctype", "<html", "<?xml", "<table")):
        raise DataError(f"{name} is a web page or XML. Download the table as CSV or xlsx.")
    if options.sheet is not None:
        notes.append(f"The file is not a workbook, so {option('sheet')} is not used.")
    separator = options.separator or _find_separator(text[:100_000])
    rows = _records(text, separator, name)
    if len(text) > _CHARACTERS_WITHOUT_PROGRESS:
        rows = _with_progress(rows, text.count("\n"), name)
    table = build_table(rows, name, options.header, notes)
    table.separator, table.ends_in_digit = separator, text[-1].isdecimal()
    return table


def _reader(text: str, separator: str) -> "Reader":
    # StringIO would take four bytes for every character.
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline=None)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _find_separator(start: str) -> str:
    """The separator that leaves the most digits in cells that read as dates or numbers."""

    def digits_understood(separator: str) -> int:
        rows = itertools.islice(_reader(start, separator), ROWS_SURVEYED)
        cells = (cell.strip() for row in rows for cell in row[:30])
        return sum(sum(map(str.isdigit, cell)) for cell in cells if kind_of(cell) != "text")

    # Spaces split any sentence into pieces, so they count only where nothing else does.
    scores = {mark: digits_understood(mark) for mark in _SEPARATORS if mark in start or mark == ","}
    scores[" "] = scores.get(" ", 0) // 3
    return max(scores, key=scores.__getitem__)


def _records(text: str, separator: str, source: str) -> Iterator[list[str]]:
    reader, line, width, length = _reader(text, separator), 0, 1, 1
    remedy = "Look for a quotation mark that is never closed."
    try:
        for row in reader:
            if reader.line_num == line + 1:
                width = len(row)
            elif _swallows_rows(row, separator, width):
                raise DataError(f"{source}, line {line + 1}: a cell runs over other rows. {remedy}")
            line, length = reader.line_num, reader.line_num - line
            yield row
    except csv.Error as error:
        raise DataError(f"{source}, line {line + 1}: {error}. {remedy}") from None
    # csv lets an open quotation run to the end of the file.
    tail = text[-2 * csv.field_size_limit() :].removesuffix("\n").removesuffix("\r")
    last = re.split(r"\r\n?|\n", tail)[-length:]
    if length > 1 and "".join(last).count('"') % 2:
        raise DataError(f"{source}, line {line - length + 1}: a cell never ends. {remedy}")


def _with_progress(rows: Iterator[list[str]], total: int, source: str) -> Iterator[list[str]]:
    with progress_bar(f"Reading {source}", total) as advance:
        while batch := list(itertools.islice(rows, 500)):
            yield from batch
            advance(len(batch))


def _swallows_rows(row: list[str], separator: str, width: int) -> bool:
    """Whether a cell with line breaks holds what looks like a row of the table."""
    inner = [line.split(separator) for cell in row for line in cell.split("\n")[1:]]
    # Two stray marks in one column leave every line, quotes apart, with a row's worth of cells.
    lines = separator.join(row).split("\n")
    are_rows = width > 1 and all(line.count(separator) + 1 >= width for line in lines)
    return any(
        (are_rows or len(cells) >= width)
        and any(kind_of(cell.strip()) in ("date", "number") for cell in cells)
        for cells in inner
    )

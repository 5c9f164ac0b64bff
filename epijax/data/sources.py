"""Delimited text, workbooks and pandas objects, each as a table."""

import csv
import datetime as dt
import io
import itertools
import numbers
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from epijax.data.header import ROWS_SURVEYED, build_table, column_kind, kind_of
from epijax.data.messages import option
from epijax.data.numbers import Cell, as_text
from epijax.data.options import Options
from epijax.data.table import Column, Table, matching, tidy
from epijax.data.text import decode, read_bytes
from epijax.support.errors import DataError, some, unknown_name
from epijax.support.progress import progress_bar

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CHARACTERS_WITHOUT_PROGRESS = 50_000_000
_SEPARATORS = ",;\t| "


def load_table(source: Any, options: Options, notes: list[str]) -> Table:
    if not isinstance(source, str | os.PathLike):
        return _from_pandas(source)
    name = os.fspath(source)
    raw = read_bytes(name)
    if raw.startswith(_WORKBOOK_MARKS):
        return _from_workbook(raw, name, options, notes)
    if options.sheet is not None:
        notes.append(f"The file is not a workbook, so {option('sheet')} is not used.")
    text, guess = decode(raw, name, options.encoding)
    del raw
    if guess:
        notes.append(
            f"The text was read as {guess}. If names look wrong, set {option('encoding')}."
        )
    if text[:200].lstrip().lower().startswith(("<!doctype", "<html", "<?xml", "{", "[{")):
        raise DataError(f"{name} is a web page, XML or JSON. Download the table as CSV or xlsx.")
    separator = options.separator or _find_separator(text[:100_000])
    rows = _records(text, separator, name)
    if len(text) > _CHARACTERS_WITHOUT_PROGRESS:
        rows = _with_progress(rows, text.count("\n"), name)
    table = build_table(rows, name, options.header, notes)
    table.separator = separator
    return table


def _reader(text: str, separator: str) -> Any:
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
    reader, line, width = _reader(text, separator), 0, 1
    remedy = "Look for a quotation mark that is never closed."
    try:
        for row in reader:
            if reader.line_num == line + 1:
                width = len(row)
            elif _swallows_rows(row, separator, width):
                raise DataError(f"{source}, line {line + 1}: a cell runs over other rows. {remedy}")
            line = reader.line_num
            yield row
    except csv.Error as error:
        raise DataError(f"{source}, line {line + 1}: {error}. {remedy}") from None


def _with_progress(rows: Iterator[list[str]], total: int, source: str) -> Iterator[list[str]]:
    with progress_bar(f"Reading {source}", total) as advance:
        while batch := list(itertools.islice(rows, 500)):
            yield from batch
            advance(len(batch))


def _swallows_rows(row: list[str], separator: str, width: int) -> bool:
    """Whether a cell with line breaks holds what looks like a row of the table."""
    inner = (line.split(separator) for cell in row for line in cell.split("\n")[1:])
    return any(
        len(cells) >= width and any(kind_of(cell.strip()) in ("date", "number") for cell in cells)
        for cells in inner
    )


def _cell(value: Any) -> Cell:
    if isinstance(value, str):
        return value
    if value is None or value != value:
        return ""
    if isinstance(value, dt.date):
        return value.isoformat()[:10]
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value)
    if hasattr(value, "start_time"):
        return _cell(value.start_time)
    return str(value)


def _from_workbook(raw: bytes, name: str, options: Options, notes: list[str]) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    def read(sheet: str, notes: list[str]) -> Table:
        rows = _sheet_rows(book.get_sheet_by_name(sheet))
        return build_table(rows, f"{name}, sheet {sheet!r}", options.header, notes)

    def fits(sheet: str, *, needs_dates: bool) -> bool:
        try:
            table = read(sheet, [])
            for wanted in (*options.date, *options.value, *options.where):
                table.column(wanted)
        except DataError:
            return False
        return not needs_dates or any(
            "date" in (column_kind(column), kind_of(column.name)) for column in table.columns
        )

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = book.sheet_names
        if options.sheet is not None:
            return read(_named_sheet(options.sheet, sheets, name), notes)
        for needs_dates in (False, True):
            if len(sheets) > 1:
                sheets = [s for s in sheets if fits(s, needs_dates=needs_dates)] or sheets
        if len(sheets) > 1:
            raise DataError(
                f"{name} has several sheets. Set {option('sheet')} to one of: "
                f"{some([repr(sheet) for sheet in sheets], 30)}."
            )
        return read(sheets[0], notes)
    except CalamineError as error:
        raise DataError(
            f"Cannot open {name} as a workbook ({error}). If it is a zip archive, unpack it; "
            "otherwise save it again as xlsx or CSV, with no password."
        ) from None


def _named_sheet(wanted: str, sheets: list[str], name: str) -> str:
    if found := matching(wanted, sheets):
        return sheets[found[0]]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    raise DataError(f"{name}: {unknown_name('sheet', wanted, sheets)}")


def _sheet_rows(sheet: Any) -> Iterator[list[Cell]]:
    rows = sheet.to_python(skip_empty_area=False)
    # A label merged down several rows belongs to each of them. A merged count is still one count.
    for (top, left), (bottom, _) in getattr(sheet, "merged_cell_ranges", None) or ():
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row) and not isinstance(rows[top][left], int | float):
                row[left] = rows[top][left]
    return ([_cell(value) for value in row] for row in rows)


def _from_pandas(source: Any) -> Table:
    import pandas as pd

    if isinstance(source, pd.Series):
        source = source.to_frame("value" if source.name is None else source.name)
    if not isinstance(source, pd.DataFrame):
        raise DataError(
            f"Cannot read a {type(source).__name__}. Give a path, or a pandas DataFrame or Series. "
            "Bare values need their times: pd.Series(values, index=times)."
        )
    if source.empty:
        raise DataError("The data frame is empty. Check the steps that made it.")
    parts = list(source.items())
    index = source.index
    # Unnamed whole numbers only count the rows, unless there is nothing else to serve as time.
    if any(index.names) or index.dtype.kind not in "iu" or len(parts) == 1:
        levels = [(name or "time", index.get_level_values(i)) for i, name in enumerate(index.names)]
        parts = [level for level in levels if level[0] not in list(source.columns)] + parts
    columns = []
    for name, values in parts:
        if values.dtype.kind == "M":
            values = pd.DatetimeIndex(values).tz_localize(None).normalize()
        codes, distinct = pd.factorize(values)
        cells = ["", *(tidy(_cell(value)) for value in distinct)]
        columns.append(Column(as_text(tidy(_cell(name))), cells, np.asarray(codes) + 1))
    return Table("The data frame", columns)

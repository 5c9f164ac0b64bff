"""A workbook's sheet as a table, with its merged cells and its cells that hold errors."""

import io
import zipfile
from dataclasses import replace
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from epijax.data.header import build_table, column_kind, kind_of
from epijax.data.messages import option
from epijax.data.numbers import Cell, as_cell, is_number
from epijax.data.options import Options
from epijax.data.sheet_marks import Marks, day_zero, has_raised_font, ods_marks, xlsx_marks
from epijax.data.table import Table, choose_part
from epijax.support.errors import DataError, WarningText, brief, some

if TYPE_CHECKING:
    from python_calamine import CalamineSheet


def from_workbook(
    raw: bytes, name: str, archive: zipfile.ZipFile | None, options: Options, notes: list[str]
) -> Table:
    """The sheet that is asked for, or the only one that fits the other options."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    def read(sheet: str, notes: list[str]) -> Table:
        source = f"{name}, sheet {sheet!r}"
        marks = ods.get(sheet) or xlsx_marks(archive, sheet, source)
        cells = book.get_sheet_by_name(sheet, load_merged_cells=not ods)
        merges = marks.merges if ods else [(*a, *b) for a, b in cells.merged_cell_ranges]
        return _table(cells, replace(marks, merges=merges), source, options, notes)

    def merit(sheet: str) -> int:
        try:
            table = read(sheet, [])
            if _is_dated(table):
                dated.append(sheet)
            for wanted in (*options.date, *options.value, *options.where):
                table.column(wanted)
        except DataError:
            return 0
        return 1 + (sheet in dated)

    dated: list[str] = []
    try:
        ods = ods_marks(archive, name)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        sheets = book.sheet_names
        if options.sheet is None and len(sheets) > 1:
            merits = list(map(merit, sheets))
            sheets = [s for s, own in zip(sheets, merits, strict=True) if own == max(merits)]
        sheet = choose_part(sheets, options.sheet, name, "sheet")
        if others := [repr(other) for other in dated if other != sheet]:
            notes.append(
                f"Only sheet {sheet!r} was read. There are dated data in {some(others)} too, "
                f"which {option('sheet')} can choose."
            )
        about = book.sheets_metadata[book.sheet_names.index(sheet)]
        if options.sheet is None and about.visible != SheetVisibleEnum.Visible:
            text = f"Sheet {sheet!r} was read, though it is hidden. Name one in {option('sheet')}."
            notes.append(WarningText(text))
        table = read(sheet, notes)
        if archive is None and has_raised_font(raw):
            notes += _possible_footnotes(table)
        return replace(table, day_zero=day_zero(raw, archive))
    except (CalamineError, ElementTree.ParseError) as error:
        raise DataError(
            f"Cannot open {name} as a workbook ({error}). Save it again as xlsx or CSV, with no "
            "password."
        ) from None


def _possible_footnotes(table: Table) -> list[str]:
    """An xls file does not show calamine which digits are raised, but such a cell is text."""
    return [
        WarningText(
            f"In column {brief(column.name)}, {some(texts)} is stored as text among numbers, and "
            "may end in a footnote's raised digit. Save the workbook as xlsx, which shows that."
        )
        for column in table.columns
        if any(isinstance(cell, float) for cell in column.cells)
        if (texts := [cell for cell in column.cells if isinstance(cell, str) and is_number(cell)])
    ]


def _is_dated(table: Table) -> bool:
    return any("date" in (column_kind(column), kind_of(column.name)) for column in table.columns)


def _table(
    sheet: "CalamineSheet", marks: Marks, source: str, options: Options, notes: list[str]
) -> Table:
    from python_calamine import CellError

    rows: list[list[Cell]] = [
        [cell.value if isinstance(cell, CellError) else as_cell(cell) for cell in row]
        for row in sheet.to_python(False, preserve_errors=True)
    ]
    for (i, j), text in marks.texts.items():
        rows += [[] for _ in range(i + 1 - len(rows))]
        rows[i] += [""] * (j + 1 - len(rows[i]))
        rows[i][j] = text
    # A label merged down several rows belongs to each of them. A merged count is still one count.
    for top, left, bottom, _ in marks.merges:
        for row in rows[top + 1 : bottom + 1]:
            if left < min(len(row), len(rows[top])) and kind_of(rows[top][left]) != "number":
                row[left] = rows[top][left]
    table = build_table(iter(rows), source, options.header, notes)
    skipped = table.first_row - 1
    table.merges = [(a - skipped, b, c - skipped, d) for a, b, c, d in marks.merges if a >= skipped]
    table.wide_headings = [(b, d) for _, b, c, d in marks.merges if c == skipped - 1 and d > b]
    table.lengths = None
    spans = (range(max(span.start, skipped), min(span.stop, len(rows))) for span in marks.hidden)
    if hidden := [i + 1 for span in spans for i in span]:
        notes.append(f"Rows that the sheet hides ({some(hidden)}) were read like the others.")
    return table

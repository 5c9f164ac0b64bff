"""A workbook's sheet as a table, with its merged cells and its cells that hold errors."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import TYPE_CHECKING
from xml.etree import ElementTree

from epijax.data.header import build_table, column_kind, kind_of
from epijax.data.messages import option
from epijax.data.numbers import UNCALCULATED, Cell, as_cell
from epijax.data.options import Options
from epijax.data.table import Table, check_shape, choose_part
from epijax.support.errors import DataError, WarningText, some

if TYPE_CHECKING:
    from python_calamine import CalamineSheet

# calamine gives these cells as empty ones, so they are looked up in the sheet's own XML.
_TAG = rb"<(?:\w+:)?"
_ERROR = re.compile(
    _TAG + rb"""c\s([^>]*\bt=["']e["'][^>]*)(?<!/)>.{0,9000}?(#[^<]*)</(?:\w+:)?v>""", re.S
)
_UNCALCULATED = re.compile(
    _TAG + rb"""c\s((?![^>]*\bt=["']str["'])[^>]*)><(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</[\w:]+>)"""
    rb"(?:<(?:\w+:)?v\s*(?:/>|></[\w:]+>))?</(?:\w+:)?c>"
)
_REFERENCE = re.compile(rb"""\br=["']([A-Z]+)(\d+)""")
_FILLED = re.compile(_TAG + rb"""c\s[^>]*?\br=["']([A-Z]+)(\d+)[^>]*(?<!/)>""")
_HIDDEN_ROW = re.compile(_TAG + rb"""row\s(?=[^>]*\bhidden=["'](?:1|true))[^>]*?\br=["'](\d+)""")


def from_workbook(
    raw: bytes, name: str, archive: zipfile.ZipFile | None, options: Options, notes: list[str]
) -> Table:
    """The sheet that is asked for, or the only one that fits the other options."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    def read(sheet: str, notes: list[str]) -> Table:
        source, xml = f"{name}, sheet {sheet!r}", _sheet_xml(archive, sheet)
        _check_extent(xml, source)
        return _table(book.get_sheet_by_name(sheet), xml, source, options, notes)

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
        return read(sheet, notes)
    except (CalamineError, ElementTree.ParseError) as error:
        raise DataError(
            f"Cannot open {name} as a workbook ({error}). Save it again as xlsx or CSV, with no "
            "password."
        ) from None


def _is_dated(table: Table) -> bool:
    return any("date" in (column_kind(column), kind_of(column.name)) for column in table.columns)


def _sheet_xml(archive: zipfile.ZipFile | None, sheet: str) -> bytes:
    """Empty unless the workbook is an xlsx file."""
    parts = ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    if archive is None or not set(parts) <= set(archive.namelist()):
        return b""
    book, links = (ElementTree.fromstring(archive.read(part)) for part in parts)
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    for entry in book.iterfind(".//{*}sheet"):
        link = next((value for key, value in entry.items() if key.endswith("}id")), None)
        path = "xl/" + targets.get(link, "").removeprefix("/").removeprefix("xl/")
        if entry.get("name") == sheet and path in archive.namelist():
            return archive.read(path)
    return b""


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**i for i, letter in enumerate(reversed(letters)))


def _check_extent(xml: bytes, source: str) -> None:
    """One stray cell in a far corner would make the reader fill all the space up to it."""
    letters, height = {b"A"}, b"0"
    for cell in _FILLED.finditer(xml):
        letters.add(cell[1])
        height = cell[2]
    check_shape(int(height), max(map(_column_number, letters)), source)


def _faulty_cells(xml: bytes) -> Iterator[tuple[int, int, str]]:
    found = [(cell[1], cell[2].decode(errors="replace")) for cell in _ERROR.finditer(xml)]
    found += [(cell[1], UNCALCULATED) for cell in _UNCALCULATED.finditer(xml)]
    for attributes, text in found:
        if place := _REFERENCE.search(attributes):
            yield int(place[2]) - 1, _column_number(place[1]) - 1, text


def _table(
    sheet: "CalamineSheet", xml: bytes, source: str, options: Options, notes: list[str]
) -> Table:
    rows: list[list[Cell]] = [list(map(as_cell, row)) for row in sheet.to_python(False)]
    for i, j, text in _faulty_cells(xml):
        rows += [[] for _ in range(i + 1 - len(rows))]
        rows[i] += [""] * (j + 1 - len(rows[i]))
        rows[i][j] = text
    merges = [(*first, *last) for first, last in sheet.merged_cell_ranges or ()]
    # A label merged down several rows belongs to each of them. A merged count is still one count.
    for top, left, bottom, _ in merges:
        for row in rows[top + 1 : bottom + 1]:
            if left < min(len(row), len(rows[top])) and kind_of(rows[top][left]) != "number":
                row[left] = rows[top][left]
    table = build_table(iter(rows), source, options.header, notes)
    skipped = table.first_row - 1
    table.merges = [(a - skipped, b, c - skipped, d) for a, b, c, d in merges if a >= skipped]
    table.lengths = None
    if hidden := [int(row) for row in _HIDDEN_ROW.findall(xml) if skipped < int(row) <= len(rows)]:
        notes.append(f"Rows that the sheet hides ({some(hidden)}) were read like the others.")
    return table

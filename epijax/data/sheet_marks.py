"""What calamine does not tell of a sheet, from the XML of an xlsx or ods file."""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

from epijax.data.table import check_shape

_TAG = rb"<(?:\w+:)?"
_UNCALCULATED = re.compile(
    _TAG + rb"""c\s((?![^>]*\bt=["']str["'])[^>]*)><(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</[\w:]+>)"""
    rb"(?:<(?:\w+:)?v\s*(?:/>|></[\w:]+>))?</(?:\w+:)?c>"
)
_REFERENCE = re.compile(rb"""\br=["']([A-Z]+)(\d+)""")
_FILLED = re.compile(_TAG + rb"""c\s[^>]*?\br=["']([A-Z]+)(\d+)[^>]*(?<!/)>""")
_HIDDEN_ROW = re.compile(_TAG + rb"""row\s(?=[^>]*\bhidden=["'](?:1|true))[^>]*?\br=["'](\d+)""")

_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


@dataclass
class Marks:
    """Rows and columns count from 0."""

    uncalculated: list[tuple[int, int]] = field(default_factory=list)
    """Formulas that were saved without a value, which calamine gives as empty cells."""
    hidden: list[range] = field(default_factory=list)
    merges: list[tuple[int, int, int, int]] = field(default_factory=list)
    """Top, left, bottom and right. Only for ods, where calamine has none."""


def xlsx_marks(archive: zipfile.ZipFile | None, sheet: str, source: str) -> Marks:
    """Empty for a workbook of another kind."""
    xml = _sheet_xml(archive, sheet)
    _check_extent(xml, source)
    places = (_REFERENCE.search(cell[1]) for cell in _UNCALCULATED.finditer(xml))
    return Marks(
        [(int(place[2]) - 1, _column_number(place[1]) - 1) for place in places if place],
        [range(int(row) - 1, int(row)) for row in _HIDDEN_ROW.findall(xml)],
    )


def ods_marks(archive: zipfile.ZipFile | None, name: str) -> dict[str, Marks]:
    """By sheet, since calamine opens all at once. Empty for a workbook of another kind."""
    if archive is None or "content.xml" not in archive.namelist():
        return {}
    sheets, marks, top = {}, Marks(), 0
    with archive.open("content.xml") as stream:
        for _, element in ElementTree.iterparse(stream):
            if element.tag == f"{_ODS}table":
                sheets[element.get(f"{_ODS}name", "")], marks, top = marks, Marks(), 0
            elif element.tag == f"{_ODS}table-row":
                rows = range(top, top + _number(element, "rows-repeated"))
                _mark_row(marks, element, rows, name)
                top = rows.stop
                element.clear()
    return sheets


def _mark_row(marks: Marks, row: ElementTree.Element, rows: range, name: str) -> None:
    if row.get(f"{_ODS}visibility", "visible") != "visible":
        marks.hidden.append(rows)
    for cell, columns in _cells(row):
        has_value = len(cell) or any(key.endswith("}value-type") for key in cell.attrib)
        is_formula = f"{_ODS}formula" in cell.attrib
        if not (has_value or is_formula):
            continue
        check_shape(rows.stop, columns.stop, name)
        height, width = _number(cell, "rows-spanned"), _number(cell, "columns-spanned")
        if not has_value:
            marks.uncalculated += [(i, j) for i in rows for j in columns]
        if height * width > 1:
            marks.merges += [(i, j, i + height - 1, j + width - 1) for i in rows for j in columns]


def _cells(row: ElementTree.Element) -> Iterator[tuple[ElementTree.Element, range]]:
    left = 0
    for cell in row:
        columns = range(left, left + _number(cell, "columns-repeated"))
        yield cell, columns
        left = columns.stop


def _number(element: ElementTree.Element, key: str) -> int:
    text = element.get(f"{_ODS}number-{key}", "1")
    if not (text.isascii() and text.isdigit() and len(text) < 12):
        raise ElementTree.ParseError(f"{key} is {text[:20]!r}")
    return int(text)


def _sheet_xml(archive: zipfile.ZipFile | None, sheet: str) -> bytes:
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

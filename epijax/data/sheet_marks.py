"""What calamine does not tell of a sheet, from the XML of an xlsx or ods file."""

import html
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from xml.etree import ElementTree

import numpy as np

from epijax.data.coded import EXCEL_EPOCH
from epijax.data.numbers import UNCALCULATED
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
_STYLE = "{urn:oasis:names:tc:opendocument:xmlns:style:1.0}"
_RAISED = re.compile("super|[1-9]")
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")
_JOINED = re.compile("[0-9] ?[⁰¹²³⁴-⁹]|[⁰¹²³⁴-⁹] ?[0-9]")
_SHARED = re.compile(_TAG + rb"si[\s/>]")
_RUN = re.compile(_TAG + rb"r>(.*?)" + _TAG + rb"t\b[^>]*>([^<]*)", re.S)
_TEXT = re.compile(
    _TAG + rb"""c\s([^>]*\bt=["'](?:s|inlineStr)["'][^>]*)(?<!/)>(?:<(?:\w+:)?v>(\d+))?(.*?)"""
    rb"</(?:\w+:)?c>",
    re.S,
)
_FROM_1904 = re.compile(rb"""date1904=["'](?:1|true)|null-date [^>]*date-value=["']1904""")
_XLS_DATE_MODE = re.compile(b"\x22\x00\x02\x00([\x00\x01])\x00")
# A font's record, as far as its weight and the flag for raised text.
_XLS_RAISED_FONT = re.compile(b"\x31\x00[\x10-\x7f]\x00.{6}(?:\x90\x01|\xbc\x02)\x01\x00", re.S)


@dataclass
class Marks:
    """Rows and columns count from 0."""

    texts: dict[tuple[int, int], str] = field(default_factory=dict)
    """What calamine loses: a formula saved without a value, and a footnote's raised digits."""
    hidden: list[range] = field(default_factory=list)
    merges: list[tuple[int, int, int, int]] = field(default_factory=list)
    """Top, left, bottom and right. Only for ods, where calamine has none."""


def xlsx_marks(archive: zipfile.ZipFile | None, sheet: str, source: str) -> Marks:
    """Empty for a workbook of another kind."""
    xml = _sheet_xml(archive, sheet)
    _check_extent(xml, source)
    found = [(cell[1], UNCALCULATED) for cell in _UNCALCULATED.finditer(xml)]
    found += _xlsx_footnotes(archive, xml) if archive and xml else []
    places = ((_REFERENCE.search(attributes), text) for attributes, text in found)
    return Marks(
        {(int(at[2]) - 1, _column_number(at[1]) - 1): text for at, text in places if at},
        [range(int(row) - 1, int(row)) for row in _HIDDEN_ROW.findall(xml)],
    )


def ods_marks(archive: zipfile.ZipFile | None, name: str) -> dict[str, Marks]:
    """By sheet, since calamine opens all at once. Empty for a workbook of another kind."""
    if archive is None or "content.xml" not in archive.namelist():
        return {}
    sheets, marks, top, raised = {}, Marks(), 0, set()
    with archive.open("content.xml") as stream:
        for _, element in ElementTree.iterparse(stream):
            if element.tag == f"{_ODS}table":
                sheets[element.get(f"{_ODS}name", "")], marks, top = marks, Marks(), 0
            elif element.tag == f"{_STYLE}style":
                if any(_RAISED.match(part.get(f"{_STYLE}text-position", "")) for part in element):
                    raised.add(element.get(f"{_STYLE}name", ""))
            elif element.tag == f"{_ODS}table-row":
                rows = range(top, top + _number(element, "rows-repeated"))
                _mark_row(marks, element, rows, raised, name)
                top = rows.stop
                element.clear()
    return sheets


def _mark_row(
    marks: Marks, row: ElementTree.Element, rows: range, raised: set[str], name: str
) -> None:
    if row.get(f"{_ODS}visibility", "visible") != "visible":
        marks.hidden.append(rows)
    for cell, columns in _cells(row):
        has_value = len(cell) or any(key.endswith("}value-type") for key in cell.attrib)
        is_formula = f"{_ODS}formula" in cell.attrib
        if not (has_value or is_formula):
            continue
        check_shape(rows.stop, columns.stop, name)
        height, width = _number(cell, "rows-spanned"), _number(cell, "columns-spanned")
        if text := _ods_text(cell, raised) if has_value else UNCALCULATED:
            marks.texts |= {(i, j): text for i in rows for j in columns}
        if height * width > 1:
            marks.merges += [(i, j, i + height - 1, j + width - 1) for i in rows for j in columns]


def _footnoted(runs: Iterable[tuple[str, bool]]) -> str | None:
    """Runs of text, some raised, as one text; but only if a raised digit would join a number."""
    text = "".join(run.translate(_SUPERSCRIPTS) if is_raised else run for run, is_raised in runs)
    return text if _JOINED.search(text) else None


def _ods_text(cell: ElementTree.Element, raised: set[str]) -> str | None:
    """LibreOffice may store a truth value as 1 or 0, and show what it is only in the text."""
    if (shown := cell.findtext("{*}p")) in ("TRUE", "FALSE") and any(
        key.endswith("}value") for key in cell.attrib
    ):
        return str(shown).title()
    return _footnoted(_ods_runs(cell, raised)) if raised else None


def has_raised_font(xls: bytes) -> bool:
    return bool(_XLS_RAISED_FONT.search(xls))


def _ods_runs(cell: ElementTree.Element, raised: set[str]) -> Iterator[tuple[str, bool]]:
    for paragraph in cell.iterfind("{*}p"):
        yield paragraph.text or "", False
        for span in paragraph:
            yield "".join(span.itertext()), not raised.isdisjoint(span.attrib.values())
            yield span.tail or "", False


def _xlsx_footnotes(archive: zipfile.ZipFile, xml: bytes) -> list[tuple[bytes, str]]:
    """The attributes and text of each such cell, whether it holds its text or points to it."""

    def text_of(content: bytes) -> str | None:
        runs = _RUN.findall(content) if b"superscript" in content else []
        return _footnoted(
            (html.unescape(text.decode(errors="replace")), b"superscript" in style)
            for style, text in runs
        )

    part = "xl/sharedStrings.xml"
    strings = archive.read(part) if part in archive.namelist() else b""
    if b"superscript" not in strings and b"superscript" not in xml:
        return []
    shared = {b"%d" % i: text_of(entry) for i, entry in enumerate(_SHARED.split(strings)[1:])}
    cells = ((cell[1], shared.get(cell[2]) or text_of(cell[3])) for cell in _TEXT.finditer(xml))
    return [(attributes, text) for attributes, text in cells if text]


def day_zero(raw: bytes, archive: zipfile.ZipFile | None) -> np.datetime64:
    """The day from which the workbook counts dates. Excel for the Mac once began in 1904."""
    if archive is None:
        mode = _XLS_DATE_MODE.search(raw)
        is_later = bool(mode and mode[1] == b"\x01")
    else:
        parts = {"xl/workbook.xml", "content.xml"} & set(archive.namelist())
        is_later = any(_FROM_1904.search(archive.read(part)) for part in parts)
    return np.datetime64("1904-01-01") if is_later else EXCEL_EPOCH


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

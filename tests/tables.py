"""Small files for the reader's tests, and a series' contents as plain lists."""

import datetime as dt
import io
import re
import zipfile

import openpyxl


def dated(values, first="2021-03-01", step=1, header="date,cases"):
    """A row for each value, `step` days apart. None stands for an absent row."""
    start = dt.date.fromisoformat(first)
    rows = [f"{start + dt.timedelta(i * step)},{v}" for i, v in enumerate(values) if v is not None]
    return "\n".join([header, *rows]) + "\n"


def values_of(series):
    return series.to_dict()["values"]


def spans_of(series):
    return [(str(start), str(end)) for start, end in zip(series.starts, series.ends, strict=True)]


def workbook(*rows, merged=(), change=lambda book: None):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    change(book)
    book.save(stream)
    return stream.getvalue()


def open_document(rows, styles=""):
    """An ods file of one sheet. `rows` is its XML, with the prefixes below cut short."""
    root = "urn:oasis:names:tc:opendocument:xmlns"
    prefixes = {"t:": "table:", "o:": "office:", "x:": "text:", "s:": "style:"}
    for short, long in prefixes.items():
        rows, styles = (re.sub(rf"(?<=[</ ]){short}", long, xml) for xml in (rows, styles))
    names = " ".join(f'xmlns:{long[:-1]}="{root}:{long}1.0"' for long in prefixes.values())
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": f'<manifest:manifest xmlns:manifest="{root}:manifest:1.0"/>',
            "content.xml": f"<office:document-content {names}>"
            f"<office:automatic-styles>{styles}</office:automatic-styles>"
            "<office:body><office:spreadsheet>"
            f'<table:table table:name="Cases">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        }
    )


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()

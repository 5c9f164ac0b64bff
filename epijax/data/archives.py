"""Zip archives: the one table in them, and the limit on what they unpack to."""

import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath

from epijax.data import text
from epijax.data.table import choose_part
from epijax.support.errors import DataError

_TABLES = re.compile(r"\.(csv|tsv|tab|xls[xmb]?|ods|parquet|rds|rda|rdata)(\.gz)?$", re.IGNORECASE)
_PERHAPS_TABLES = re.compile(r"\.(txt|dat|json|jsonl|ndjson)(\.gz)?$|^[^.]+$", re.IGNORECASE)
_ABOUT_THE_DATA = re.compile(r"read_?me|licen[cs]e|metadata|datapackage|\.|~\$", re.IGNORECASE)
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "mimetype"}


@contextmanager
def open_zip(raw: bytes, name: str) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(io.BytesIO(raw)) as archive:
            yield archive
    except (
        zipfile.BadZipFile,
        zlib.error,
        lzma.LZMAError,
        OSError,
        EOFError,
        RuntimeError,
    ) as error:
        raise DataError(
            f"Cannot open {name} as a workbook or a zip archive ({error}). Download or save it "
            "again, with no password."
        ) from None


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return not _WORKBOOK_PARTS.isdisjoint(archive.namelist())


def check_unpacked_size(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse an archive that is too large, or whose parts are not the size that it states."""
    text.check_size(sum(member.file_size for member in archive.infolist()), f"{name}, unpacked,")
    if damaged := archive.testzip():
        raise zipfile.BadZipFile(f"{damaged} is damaged")


def unpack_table(
    archive: zipfile.ZipFile, name: str, wanted: str | None
) -> tuple[str, bytes, bool]:
    """The table's name and contents, and whether `wanted` chose it among several."""
    files = [
        member.filename
        for member in archive.infolist()
        if not member.is_dir() and not _ABOUT_THE_DATA.match(PurePosixPath(member.filename).name)
    ]
    tables = [file for file in files if _TABLES.search(file) or _PERHAPS_TABLES.search(file)]
    if not tables:
        raise DataError(f"{name} is a zip archive with no table in it. Check the download.")
    is_chosen = (len(tables) > 1 and wanted is not None) or wanted in tables
    if not is_chosen:
        tables = [file for file in tables if _TABLES.search(file)] or tables
    chosen = choose_part(tables, wanted if is_chosen else None, name, "file")
    place = f"{name}, file {chosen!r}"
    text.check_size(archive.getinfo(chosen).file_size, f"{place}, unpacked,")
    with archive.open(chosen) as stream:
        return place, text.unpack(stream, place), is_chosen

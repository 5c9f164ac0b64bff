"""The one place where bytes become text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO

from epijax.data.messages import option
from epijax.support.errors import DataError
from epijax.support.files import as_path, protect_input

MOST_BYTES = 500_000_000
_COMPRESSIONS: tuple[tuple[bytes, Callable[[IO[bytes]], io.BufferedIOBase]], ...] = (
    (rb"\x1f\x8b", gzip.open),
    (rb"BZh\d1AY&SY", bz2.open),
    (rb"\xfd7zXZ", lzma.open),
)

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Each code page, with the core of it that ordinary text keeps to.
_CODE_PAGES = {
    "gb18030": "gb2312",
    "cp932": "cp932",
    "cp949": "euc_kr",
    "big5": "big5",
    "euc_jp": "euc_jp",
    "cp1251": "cp1251",
}
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]")
_HALF_WIDTH_KANA = re.compile("[\uff61-\uff9f]")


def read_bytes(path: str | Path) -> bytes:
    """The file's contents, unpacked if it is compressed."""
    if re.match(r"https?:/", str(path)):
        raise DataError(f"{path} is a web address. Download the file and give its path.")
    protect_input(path)
    try:
        with as_path(path).open("rb") as stream:
            return unpack(stream, str(path))
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or error
        raise DataError(f"Cannot read {path}: {cause}. Check the path and the file.") from None


def unpack(stream: IO[bytes], name: str) -> bytes:
    """A stream's contents, less any gzip, bzip2 or xz. No more than the limit is ever held."""
    raw = stream.read(MOST_BYTES + 1)
    check_size(len(raw), name)
    for mark, unpacking in _COMPRESSIONS:
        if re.match(mark, raw):
            raw = unpacking(io.BytesIO(raw)).read(MOST_BYTES + 1)
            check_size(len(raw), f"{name}, unpacked,")
            break
    return raw


def check_size(size: int, name: str) -> None:
    if size > MOST_BYTES:
        raise DataError(
            f"{name} is over the limit of {MOST_BYTES // 10**6} MB. Cut it to the rows you need."
        )


def decode(raw: bytes, source: str, encoding: str | None = None) -> tuple[str, str | None]:
    """The text, and the name of the code page if one had to be guessed."""
    marked = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    known = marked or encoding or _unmarked_utf16(raw)
    guess = None
    try:
        try:
            text = raw.decode(known or "utf-8")
        except UnicodeDecodeError:
            if known:
                raise
            guess = _code_page(raw)
            text = raw.decode(guess)
    except LookupError:
        raise DataError(
            f"Unknown encoding {encoding!r}. Set {option('encoding')} to a name such as utf-8, "
            "cp1252, gbk or shift_jis."
        ) from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise DataError(
            f"{source}, line {line}: this is not {guess or known} text. Save the file as UTF-8, "
            f"or set {option('encoding')}."
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise DataError(f"{source} is not a text file. Save it as UTF-8 text.")
    return text, guess


def _unmarked_utf16(raw: bytes) -> str | None:
    even, odd = raw[:4000:2].count(0), raw[1:4000:2].count(0)
    if abs(even - odd) * 8 <= len(raw[:4000]):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _code_page(raw: bytes) -> str:
    """A table has too few words for statistics alone, so first rule out what cannot be."""
    from charset_normalizer import from_bytes

    words = re.findall(rb"[\x40-\xff]+", _from_first_accent(raw))
    sample = b" ".join(dict.fromkeys(word for word in words if not word.isascii()))
    high = re.findall(rb"[\x80-\xff]", sample)
    # Shift-JIS leads with bytes that Windows-1252 keeps for punctuation.
    punctuation = sum(byte < b"\xa0" for byte in high)
    is_western = not _NOT_WESTERN.search(sample) and not (
        punctuation * 3 > len(high) and re.search(rb"([\x81-\x9f][\x40-\xfc]){2}", sample)
    )
    possible = [page for page, core in _CODE_PAGES.items() if _is_ordinary(sample, core)]
    if is_western or not possible:
        fallbacks = ("cp1252",) if is_western else ("gb18030", "cp932", "cp1252")
        return next((page for page in fallbacks if _decodes(raw, page)), "latin-1")
    best = from_bytes(sample, cp_isolation=possible).best()
    return best.encoding if best and best.coherence > 0.2 else possible[0]


def _from_first_accent(raw: bytes) -> bytes:
    """Whole lines, from the first that is not ASCII."""
    first = re.search(rb"[\x80-\xff]", raw)
    start = raw.rfind(b"\n", 0, first.start() if first else 0) + 1
    end = raw.find(b"\n", start + 200_000)
    return raw[start : end if end > 0 else None]


def _decodes(raw: bytes, encoding: str) -> bool:
    try:
        raw.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _is_ordinary(sample: bytes, encoding: str) -> bool:
    if not _decodes(sample, encoding):
        return False
    if encoding == "cp1251":
        return not re.search(rb"[\x80-\x90\x98-\x9f]", sample)
    return len(_HALF_WIDTH_KANA.findall(sample.decode(encoding))) * 8 < len(sample)

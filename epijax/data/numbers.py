"""Cells to numbers: decimal marks, thousands separators and marks for a missing value."""

import datetime as dt
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from itertools import islice

from epijax.data.spellings import has_raised_digit

# Text as written, or a number that a workbook or a data frame stored as one.
Cell = str | float

NIL = frozenset(["", "-", "--", "–", "—", "−"])
MISSING = NIL | {
    "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "nat", "null", "none", "nd", "n.d.", "n/d",
    "nr", "missing", "unknown", "x", ".", "..", "...", "…", ":", "*", "**", "?", "\\n",
}  # fmt: skip
UNCALCULATED = "#UNCALCULATED"
ERRORS = frozenset([
    "#n/a", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!",
    UNCALCULATED.casefold(),
])  # fmt: skip
_CELLS_SURVEYED = 20_000


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}" if group == "," else thousands
    whole = rf"\d*|{thousands}|{lakhs}"
    return re.compile(rf"[+-]?(?=[{decimal}]?\d)(?:{whole})(?:[{decimal}]\d*)?(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}


def as_cell(value: object) -> Cell:
    """A value of a workbook, a data frame or JSON. A date becomes its ISO text."""
    if isinstance(value, str):
        return value
    if value is None or value != value:
        return ""
    if isinstance(value, dt.date):
        return value.isoformat()[:10]
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return float(value)
    if hasattr(value, "start_time"):
        return as_cell(value.start_time)
    return str(value)


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def to_number(cell: Cell, decimal: str) -> float | None:
    """The number in a cell, or None. A percent sign or a footnote's star is dropped."""
    if isinstance(cell, str):
        text = unicodedata.normalize("NFKC", cell).replace("−", "-").rstrip("%*†‡ ")
        if not _PATTERNS[decimal].fullmatch(text) or has_raised_digit(cell):
            return None
        cell = float(text.translate(_TO_PLAIN[decimal]))
    return cell if math.isfinite(cell) else None


def is_number(cell: Cell) -> bool:
    return to_number(cell, ".") is not None or to_number(cell, ",") is not None


def settle_decimal(cells: list[Cell], separator: str | None) -> tuple[str | None, str | None]:
    """The column's decimal mark, and a cell that could be read either way if none settles it.

    The mark is None where custom does not settle it either.
    """
    votes, ambiguous = {".": 0, ",": 0}, None
    for cell in islice(_marked(cells), _CELLS_SURVEYED):
        fits = [mark for mark in votes if to_number(cell, mark) is not None]
        if len(fits) == 1:
            votes[fits[0]] += 1
        elif fits:
            ambiguous = ambiguous or cell
    if any(votes.values()) or ambiguous is None:
        return max(votes, key=votes.__getitem__), None
    if "," in ambiguous:
        return ("." if separator == "," else None), ambiguous
    # 987 beside 1.024 is how counts look with a point for thousands.
    has_counts = any(text.isdigit() and text != "0" for text in map(as_text, cells))
    return (None if has_counts or separator == ";" else "."), ambiguous


def _marked(cells: list[Cell]) -> Iterable[str]:
    return (cell for cell in cells if isinstance(cell, str) and ("." in cell or "," in cell))

"""A table in memory. Each column keeps its distinct cells once, so each is parsed once."""

import functools
import itertools
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from epijax.data.messages import option
from epijax.data.numbers import Cell, as_text
from epijax.data.spellings import plain
from epijax.support.errors import DataError, brief, some, unknown_name

MOST_CELLS = 100_000_000
MOST_COLUMNS = 20_000
_ROWS_AT_ONCE = 500
_ROWS_CITED = 5
_INVISIBLE = re.compile("[\u200b-\u200f\u2060\ufeff]")


def tidy(cell: Cell) -> Cell:
    if not isinstance(cell, str):
        return cell
    text = (cell if cell.isascii() else _INVISIBLE.sub("", cell)).strip()
    # ="01" is how exports stop a spreadsheet from reading a code as a number.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def matching(wanted: str, texts: Sequence[str]) -> list[int]:
    """Where `wanted` is: exactly if anywhere, else whatever the case, spacing and accents."""
    exact = [i for i, text in enumerate(texts) if text == wanted]
    key = plain(wanted)
    return exact or [i for i, text in enumerate(texts) if plain(text) == key]


@dataclass(eq=False)
class Column:
    """Row i holds `cells[codes[i]]`."""

    name: str
    cells: list[Cell]
    codes: np.ndarray
    is_named: bool = True

    @functools.cached_property
    def texts(self) -> list[str]:
        return [as_text(cell) for cell in self.cells]

    def text(self, row: int) -> str:
        return as_text(self.cells[self.codes[row]])

    def filled(self) -> np.ndarray:
        return np.array([cell != "" for cell in self.cells], bool)[self.codes]

    def test(self, holds: Callable[[str], bool], rows: np.ndarray) -> np.ndarray:
        """Whether each of these rows' text passes. Each distinct cell is tried once."""
        codes, back = np.unique(self.codes[rows], return_inverse=True)
        return np.array([holds(as_text(self.cells[code])) for code in codes], bool)[back]

    def distinct(self, rows: np.ndarray) -> list[str]:
        return list(dict.fromkeys(self.texts[code] for code in np.unique(self.codes[rows])))


@dataclass(eq=False)
class Table:
    """Rows are numbered as a spreadsheet shows them: row 0 here is row `first_row` there."""

    source: str
    columns: list[Column]
    first_row: int = 1
    title: str = ""
    separator: str | None = None
    above: list[Sequence[Cell]] = field(default_factory=list)
    """The rows before the header."""
    lengths: np.ndarray | None = None
    """In delimited text, how many cells each row has."""
    overflow: list[Column] = field(default_factory=list)
    """The cells beyond the header's last."""
    merges: list[tuple[int, int, int, int]] = field(default_factory=list)
    """In a workbook, the top, left, bottom and right of each merged cell."""
    wide_headings: list[tuple[int, int]] = field(default_factory=list)
    """The left and right of each heading that is merged over several columns."""
    day_zero: np.datetime64 | None = None
    """In a workbook, the day from which it counts dates."""
    ends_in_digit: bool = False
    """Whether delimited text stops at a digit, with no line end to show that the cell is whole."""

    def __len__(self) -> int:
        return len(self.columns[0].codes)

    def place(self, row: int, column: Column | None = None) -> str:
        where = f"{self.source}, row {row + self.first_row}"
        return f"{where}, column {brief(column.name)}" if column else where

    def row(self, row: int) -> list[str]:
        return [column.text(row) for column in (*self.columns, *self.overflow)]

    def is_overlong(self) -> np.ndarray:
        return np.any([np.zeros(len(self), bool), *(c.filled() for c in self.overflow)], axis=0)

    def cite(self, rows: np.ndarray, column: Column | None = None) -> str:
        """The first few rows by number, each with its cell in `column` if one is given."""
        shown = [
            f"row {row + self.first_row}" + (f" ({brief(column.text(row))})" if column else "")
            for row in rows[:_ROWS_CITED]
        ]
        more = f" and {len(rows) - len(shown):,} more" if len(rows) > len(shown) else ""
        return ", ".join(shown) + more

    def usual_length(self) -> int:
        """How many cells most rows have, blank lines apart."""
        if self.lengths is None:
            return len(self.columns)
        return int(np.bincount(self.lengths[self.lengths > 0], minlength=1).argmax())

    def fill_merged(self, column: Column) -> None:
        """Give a merged number to each of its rows, now that the column is known to hold labels."""
        for top, left, bottom, _ in self.merges:
            if top < len(self) and left < len(self.columns) and self.columns[left] is column:
                column.codes[top : bottom + 1] = column.codes[top]

    def has(self, name: str) -> bool:
        return bool(matching(name.strip(), [column.name for column in self.columns]))

    def has_among(self, column: Column, names: Iterable[str]) -> bool:
        return any(self.column(name) is column for name in names)

    def column(self, name: str) -> Column:
        names = [column.name for column in self.columns]
        found = matching(name.strip(), names)
        if not found and (position := re.fullmatch(r"column ([1-9]\d*)", name)):
            found = [i for i in range(len(names)) if i + 1 == int(position[1])]
        if not found:
            raise DataError(f"{self.source}: {unknown_name('column', name, names)}")
        if len(found) > 1:
            raise DataError(
                f"{self.source}: columns {found[0] + 1} and {found[1] + 1} are both named "
                f"{name!r}. Ask for 'column {found[0] + 1}' or 'column {found[1] + 1}'."
            )
        return self.columns[found[0]]


def group_numbers(
    rows: np.ndarray, columns: Iterable[Column], times: np.ndarray | None = None
) -> np.ndarray:
    """Numbers from 0 for these rows, the same where the time and every column's text are."""
    keys = np.zeros(len(rows), np.int64)
    if times is not None:
        keys = np.unique(times[rows], return_inverse=True)[1]
    for column in columns:
        # Cells that differed only in padding have codes of their own.
        firsts: dict[str, int] = {}
        same = np.array([firsts.setdefault(text, i) for i, text in enumerate(column.texts)])
        keys = np.unique(keys * len(same) + same[column.codes[rows]], return_inverse=True)[1]
    return keys


def choose_part(parts: list[str], wanted: str | None, source: str, noun: str) -> str:
    """The sheet, file or list that `sheet` gives by name or position, or else the only one."""
    if wanted is None:
        if len(parts) == 1:
            return parts[0]
        raise DataError(
            f"{source} has several {noun}s. Set {option('sheet')} to one of: "
            f"{some([repr(part) for part in parts], 30)}."
        )
    if found := matching(wanted, parts):
        return parts[found[0]]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(parts):
        return parts[int(wanted) - 1]
    raise DataError(f"{source}: {unknown_name(noun, wanted, parts)}")


def check_shape(height: int, width: int, source: str) -> None:
    if width > MOST_COLUMNS or width * height > MOST_CELLS:
        raise DataError(
            f"{source} is over the limit of {MOST_CELLS:,} cells or {MOST_COLUMNS:,} columns. "
            "Cut it to the part you need."
        )


def gather(rows: Iterable[Sequence[Cell]], source: str) -> tuple[list[Column], np.ndarray]:
    """Unnamed columns, and each row's length. Rows are taken a few at a time to spare memory."""
    lookups: list[dict[Cell, int]] = []
    pieces: list[list[np.ndarray]] = []
    lengths: list[int] = []
    stream = iter(rows)
    while batch := list(itertools.islice(stream, _ROWS_AT_ONCE)):
        height = len(lengths)
        lengths += map(len, batch)
        width = max(len(lookups), *map(len, batch))
        check_shape(len(lengths), width, source)
        while len(lookups) < width:
            lookups.append(defaultdict(itertools.count(1).__next__, {"": 0}))
            pieces.append([np.zeros(height, np.int32)])
        # A last row of full width makes every column appear, however short this batch's rows.
        down = itertools.zip_longest(*batch, [""] * width, fillvalue="")
        for lookup, piece, cells in zip(lookups, pieces, down, strict=True):
            piece.append(np.fromiter(map(lookup.__getitem__, cells), np.int32, len(batch)))
    columns = [
        Column("", [tidy(cell) for cell in lookup], np.concatenate(piece))
        for lookup, piece in zip(lookups, pieces, strict=True)
    ]
    return columns, np.array(lengths)

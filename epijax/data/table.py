"""A table in memory. Each column keeps its distinct cells once, so each is parsed once."""

import functools
import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from epijax.data.numbers import Cell, as_text
from epijax.data.spellings import plain
from epijax.support.errors import DataError, brief, unknown_name

MOST_CELLS = 100_000_000
MOST_COLUMNS = 20_000
_ROWS_AT_ONCE = 500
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

    @functools.cached_property
    def texts(self) -> list[str]:
        return [as_text(cell) for cell in self.cells]

    def text(self, row: int) -> str:
        return as_text(self.cells[self.codes[row]])

    def filled(self) -> np.ndarray:
        return np.array([cell != "" for cell in self.cells], bool)[self.codes]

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
    # Rows with more cells than the header has names, and rows with fewer.
    overlong: np.ndarray | None = None
    short: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.columns[0].codes)

    def place(self, row: int, column: Column | None = None) -> str:
        where = f"{self.source}, row {row + self.first_row}"
        return f"{where}, column {brief(column.name)}" if column else where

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
        if width > MOST_COLUMNS or width * len(lengths) > MOST_CELLS:
            raise DataError(
                f"{source} is over the limit of {MOST_CELLS:,} cells or {MOST_COLUMNS:,} columns. "
                "Cut it to the part you need."
            )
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

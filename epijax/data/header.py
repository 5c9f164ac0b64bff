"""Finding the header among titles, and telling what kind of cells a column holds."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from epijax.data.messages import option
from epijax.data.numbers import ERRORS, MISSING, Cell, as_text, is_number
from epijax.data.spellings import spell
from epijax.data.table import Column, Table, gather, tidy
from epijax.support.errors import DataError

ROWS_SURVEYED = 200
_CELLS_SURVEYED = 20_000


def kind_of(cell: Cell) -> str:
    """`blank`, `number`, `date` or `text`."""
    if isinstance(cell, str) and (cell.casefold() in MISSING or cell.casefold() in ERRORS):
        return "blank"
    if is_number(cell):
        return "number"
    return "date" if spell(as_text(cell)) else "text"


def is_mistyped_date(text: str) -> bool:
    """Numbers with at most one word, unlike a footnote."""
    has_numbers = re.match(r"\W*\d.*\d|\w+\W+\d+\W+\d+$", text)
    return bool(has_numbers) and len(text) < 30 and len(re.findall(r"[^\W\d]{2,}", text)) <= 1


def prevailing(kinds: Iterable[str]) -> str:
    """A column's kind. Titles and footnotes may outnumber the data of a short table."""
    tally = Counter(kinds)
    filled = tally.total() - tally["blank"]
    best = max(("number", "date"), key=tally.__getitem__)
    return "blank" if not filled else best if tally[best] * 3 >= filled else "text"


def column_kind(column: Column) -> str:
    rows = np.flatnonzero(column.filled())
    spread = column.codes[rows[:: len(rows) // ROWS_SURVEYED + 1]]
    return prevailing(kind_of(column.cells[code]) for code in spread)


def build_table(
    rows: Iterator[Sequence[Cell]], source: str, header: int | None, notes: list[str]
) -> Table:
    """Name the columns from row `header`, counted from 1. It is found if None; 0 means none."""
    top = list(itertools.islice(rows, ROWS_SURVEYED + (header or 0)))
    if not any(tidy(cell) != "" for row in top for cell in row):
        raise DataError(f"{source} is empty. Check that the download finished.")
    if header is None:
        header, is_named = _find_header(top)
    elif header > len(top):
        raise DataError(f"{source} has no row {header}. Correct {option('header')}.")
    else:
        is_named = header > 0
    names = [" ".join(as_text(tidy(cell)).split()) for cell in top[header - 1]] if is_named else []
    if not is_named:
        notes.append("There is no header, so the columns are named 'column 1', 'column 2', ...")
    columns, lengths = gather(itertools.chain(top[header:], rows), source)
    if not any(column.filled().any() for column in columns):
        raise DataError(f"{source} has a header and no rows. Check that the download finished.")
    columns += [Column("", [""], np.zeros(len(lengths), np.int32)) for _ in names[len(columns) :]]
    width = len(names) if is_named else len(columns)
    columns, overflow = columns[:width], columns[width:]
    for i, column in enumerate(columns):
        column.name = (names and names[i]) or f"column {i + 1}"
        column.is_named = bool(names and names[i])
    title = " ".join(as_text(cell) for row in top[:header] for cell in row)
    above = top[: header - is_named]
    return Table(source, columns, header + 1, title, None, above, lengths, overflow)


def _find_header(top: list[Sequence[Cell]]) -> tuple[int, bool]:
    """How many rows come before the data, and whether the last of them holds names.

    The header is the row above the data that differs most from the dates and numbers below it.
    """
    width = max(map(len, top))
    top = top[: max(30, _CELLS_SURVEYED // width)]
    grid = np.full((len(top), width), "blank", dtype="U6")
    for i, row in enumerate(top):
        grid[i, : len(row)] = [kind_of(tidy(cell)) for cell in row]
    filled = grid != "blank"
    broad = filled.sum(axis=1) >= 2
    body = grid[broad] if broad.sum() >= 2 else grid
    kinds = np.array([prevailing(column) for column in body.T])
    used = (body != "blank").mean(axis=0) > 0.5
    is_data = used & np.isin(kinds, ["number", "date"])
    if not is_data.any():
        return int(filled.sum(axis=1).argmax()) + 1, True
    agree = (grid == kinds)[:, is_data].sum(axis=1)
    differ = filled[:, is_data].sum(axis=1) - agree
    is_solid = (differ == 0) & (agree >= min(2, is_data.sum()))
    first = int(is_solid.argmax()) if is_solid.any() else len(top) - 1
    cover = filled[:, used].sum(axis=1)

    def merit(i: int) -> tuple[int, int, bool, bool, int]:
        is_comment = as_text(top[i][0]).startswith("#") if top[i] else True
        # A first row of data with every cell damaged is no header.
        under_dates = (as_text(c) for c, kind in zip(top[i], kinds, strict=False) if kind == "date")
        return differ[i], cover[i], not is_comment, not any(map(is_mistyped_date, under_dates)), i

    best = max((i for i in range(first + 1) if differ[i]), key=merit, default=None)
    if best is not None and cover[best] * 2 >= used.sum():
        return best + 1, True
    # Years or week numbers across the top look like data, but have no date beside them.
    if "text" in grid[first] and "date" not in grid[first]:
        return first + 1, True
    return int(np.argmax(agree > 0)), False

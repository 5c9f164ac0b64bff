"""Cells that stand for the one above them."""

import numpy as np

from epijax.data.header import column_kind
from epijax.data.options import Options
from epijax.data.rows import repeated_headers
from epijax.data.table import Table, matching
from epijax.support.errors import WarningText, brief

# Not "do" or "id" without a point, which are the codes of countries.
_WORDS = ("idem", "idem.", "ídem", "id.", "ditto", "dito", "dto.", "do.", "ibid.", "same as above")
_MARKS = {case(word) for word in _WORDS for case in (str.lower, str.upper, str.capitalize)}
_MARKS |= {'"', "''", "”", "„", "〃", "″", '-"-', "同上"}


def fill_dittos(table: Table, options: Options, notes: list[str]) -> None:
    """Write out dittos among labels and dates. Among values one may mean no change, so it stays."""
    named = (*options.missing, *options.zero, *(t for ts in options.where.values() for t in ts))
    for column in table.columns:
        marks = {mark for mark in _MARKS.intersection(column.cells) if not matching(mark, named)}
        if not marks:
            continue
        is_filter, kind = bool(matching(column.name, list(options.where))), column_kind(column)
        if kind == "number" and not is_filter:
            continue
        is_ditto = np.array([cell in marks for cell in column.cells])[column.codes]
        is_written = column.filled() & ~is_ditto & ~repeated_headers(table)
        above = np.maximum.accumulate(np.where(is_written, np.arange(len(table)), -1))
        if (rows := np.flatnonzero(is_ditto & (above >= 0))).size:
            note = (
                f"In column {brief(column.name)}, a ditto was read as the cell above it: "
                f"{table.cite(rows, column)}. If the rows have been sorted since, write them out."
            )
            column.codes[rows] = column.codes[above[rows]]
            # Dittos among remarks change no number.
            is_used = is_filter or column_kind(column) != "text"
            notes.append(WarningText(note) if is_used else note)

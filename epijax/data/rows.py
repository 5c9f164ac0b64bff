"""Telling a table's data from its titles, totals and footnotes, and from rows that are damaged."""

import re

import numpy as np

from epijax.data.header import is_mistyped_date, kind_of
from epijax.data.ledger import FILTERED, NO_DATA, TOTALS, Ledger
from epijax.data.messages import counted, option
from epijax.data.numbers import ERRORS, MISSING, is_number
from epijax.data.options import Options
from epijax.data.spellings import TOTAL, plain
from epijax.data.table import Column, Table
from epijax.data.times import Times, not_a_date
from epijax.support.errors import DataError, brief

_NOTE = re.compile(r"(sources?|notes?|quelle|fuente|fonte) ?:", re.IGNORECASE)


def repeated_headers(table: Table) -> np.ndarray:
    is_header = np.ones(len(table), bool)
    for column in table.columns:
        if column.is_named and is_header.any():
            spellings = {column.name, column.name.lower(), column.name.upper(), column.name.title()}
            same = [cell in spellings for cell in column.cells]
            is_header &= np.array(same)[column.codes]
    return is_header & any(column.is_named for column in table.columns)


def filled_rows(table: Table) -> np.ndarray:
    """Whether each row holds anything but a repeat of the header."""
    is_filled = table.is_overlong()
    for column in table.columns:
        is_filled |= column.filled()
    return is_filled & ~repeated_headers(table)


def holds_data(cells: list[str]) -> bool:
    """Whether cells hold a time and a number, however they are shifted or run together."""
    pieces = [piece.strip(" \"'") for cell in cells for piece in re.split(r"[,;|\t\n]", cell)]
    pieces = list(filter(None, pieces))
    if pieces and TOTAL.search(plain(pieces[0])) and "date" not in map(kind_of, pieces):
        return False
    if len(pieces) == 1 and kind_of(pieces[0]) == "text":
        pieces = pieces[0].split()[:2]
    kinds = ["date" if _is_date_like(piece) else kind_of(piece) for piece in pieces]
    return "number" in kinds and kinds.count("date") + kinds.count("number") > 1


def _is_date_like(text: str) -> bool:
    return not is_number(text) and is_mistyped_date(text)


def has_digits(column: Column, rows: np.ndarray) -> np.ndarray:
    return column.test(lambda text: bool(re.search(r"\d", text)), rows)


def dated_rows(
    ledger: Ledger, dates: Column, times: Times, measures: list[Column], options: Options
) -> np.ndarray:
    """Set aside the rows with no date, and return those of totals. A mistyped date is an error."""
    table, rows = ledger.table, ledger.rows
    is_dated = ~np.isnan(times.values[rows])
    dated, undated = rows[is_dated], rows[~is_dated]
    if not dated.size:
        raise DataError(
            f"{table.place(rows[0], dates)}: {brief(dates.text(rows[0]))} is not a date that can "
            f"be read. Check {option('date')}, or give the pattern with {option('date_format')}."
        )
    is_inside = (undated > dated[0]) & (undated < dated[-1])
    has_data = _has_data(table, dates, measures, undated, is_inside)
    declared = {plain(text) for text in options.missing}
    is_declared = dates.test(lambda text: plain(text) in declared, undated)
    is_total = dates.test(lambda text: bool(TOTAL.search(plain(text))), undated)
    if measures and undated.size:
        # A total may be labelled in the first column, by a word that names no group above it.
        first = table.columns[0]
        is_own = ~np.isin(first.codes[undated], first.codes[dated]) & ~dates.filled()[undated]
        is_total |= is_own & first.test(lambda text: bool(TOTAL.search(plain(text))), undated)
        has_data &= is_inside | ~first.test(lambda text: bool(_NOTE.match(text)), undated)
    is_unknown = dates.test(lambda text: plain(text) in MISSING | ERRORS, undated) & (not measures)
    is_bad = dates.test(is_mistyped_date, undated) | (has_data & is_inside)
    for row in undated[is_bad & ~(is_declared | is_total | is_unknown)][:1]:
        raise DataError(f"{table.place(row, dates)}: {not_a_date(dates.text(row), times, table)}")
    for which, fate in ((is_declared, FILTERED), (is_total, TOTALS)):
        ledger.enter(lost := undated[which & has_data], fate)
        if lost.size:
            named = table.cite(lost, dates)
            ledger.notes.append(f"Left out {counted(len(lost), 'row')} with no date: {named}.")
    lost = undated[has_data & ~is_declared & ~is_total]
    remedy = f"Date them or, to confirm this, list the text in {option('missing')}."
    ledger.leave_out(lost, "with no date", remedy, dates)
    ledger.enter(undated, NO_DATA)
    return undated[is_total & has_data]


def _has_data(
    table: Table, dates: Column, measures: list[Column], rows: np.ndarray, is_inside: np.ndarray
) -> np.ndarray:
    if measures:
        found = np.any([has_digits(column, rows) for column in measures], axis=0)
        for column in (dates, *measures):
            found |= column.test(lambda text: text.casefold() in ERRORS, rows)
        is_alone = np.sum([column.filled()[rows] for column in table.columns], axis=0) == 1
        found |= is_alone & dates.test(is_number, rows)
        found |= is_inside & dates.test(lambda text: kind_of(text.split(" ")[0]) == "date", rows)
    else:
        # A case may be one cell. Only a sentence at the top or the foot is a note.
        found = is_inside | (np.sum([c.filled()[rows] for c in table.columns], axis=0) > 1)
        for column in table.columns:
            found |= column.test(lambda text: len(text.split()) == 1, rows)
    rest = np.flatnonzero(~found)
    found[rest] = [holds_data(table.row(row)) for row in rows[rest]]
    return found

"""Telling a table's data from its titles, totals and footnotes, and from rows that are damaged."""

import re

import numpy as np

from epijax.data.header import column_kind, is_mistyped_date, kind_of
from epijax.data.ledger import FILTERED, NO_DATA, TOTALS, Ledger
from epijax.data.messages import counted, option
from epijax.data.numbers import ERRORS, MISSING, as_text, is_number, to_number
from epijax.data.options import Options
from epijax.data.spellings import TOTAL, plain
from epijax.data.table import Column, Table
from epijax.data.times import Times, not_a_date
from epijax.support.errors import DataError, brief, some

_ONE_TABLE = "Save each table as a file of its own."


def repeated_headers(table: Table) -> np.ndarray:
    is_header = np.ones(len(table), bool)
    for column in table.columns:
        if column.is_named and is_header.any():
            name = plain(column.name)
            same = [isinstance(c, str) and plain(c) == name for c in column.cells]
            is_header &= np.array(same)[column.codes]
    return is_header & any(column.is_named for column in table.columns)


def filled_rows(table: Table) -> np.ndarray:
    """Whether each row holds anything but a repeat of the header."""
    is_filled = np.zeros(len(table), bool)
    for column in table.columns:
        is_filled |= column.filled()
    return is_filled & ~repeated_headers(table)


def holds_data(cells: list[str]) -> bool:
    """Whether cells hold a time and a number, however they are shifted or run together."""
    pieces = [piece.strip(" \"'") for cell in cells for piece in re.split(r"[,;|\t\n]", cell)]
    pieces = list(filter(None, pieces))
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
    else:
        # A case may be one cell. Only a sentence at the top or the foot is a note.
        found = is_inside | (np.sum([c.filled()[rows] for c in table.columns], axis=0) > 1)
        for column in table.columns:
            found |= column.test(lambda text: len(text.split()) == 1, rows)
    rest = np.flatnonzero(~found)
    found[rest] = [holds_data(table.row(row)) for row in rows[rest]]
    return found


def check_one_table(ledger: Ledger, dates: Column, times: Times, measures: list[Column]) -> None:
    """Warn of a second table above, below or beside the one that is read."""
    table, is_dated = ledger.table, ~np.isnan(times.values)
    if not is_dated.any():
        return
    first, last = np.flatnonzero(is_dated)[[0, -1]]
    inside = ledger.rows[~is_dated[ledger.rows]]
    inside = inside[(inside > first) & (inside < last)]

    def is_name(text: str) -> bool:
        return kind_of(text) == "text" and not re.search(r"^\W*\d|^#", text)

    is_header = dates.test(is_name, inside) & bool(measures)
    for column in measures:
        is_header &= column.test(is_name, inside)
    # The same header again is only a new page, unless a new title stands over it.
    headers = np.flatnonzero(repeated_headers(table))
    is_title = np.isin(inside + 1, headers) | np.isin(inside + 2, headers)
    is_title[is_title] = [_is_new_title(table.row(row), table.title) for row in inside[is_title]]
    for row in inside[is_header | is_title][:1]:
        ledger.warn(
            f"A second table seems to start at {table.cite(np.array([row]))}. Its rows were read "
            f"as more rows of the first. {_ONE_TABLE}"
        )
    for column in table.columns:
        is_stray = not column.is_named and column is not dates and dates.is_named
        if is_stray and column.filled()[: last + 1].any() and column_kind(column) == "date":
            ledger.warn(
                f"The dates in {column.name}, which has no name, may be a second table. It was "
                f"not read. {_ONE_TABLE}"
            )


def _is_new_title(cells: list[str], title: str) -> bool:
    text = " ".join(filter(None, cells))
    return (
        text not in title
        and not TOTAL.search(plain(text))
        and not re.search(r"\bpage\b", plain(text))
    )


def check_above_header(ledger: Ledger) -> None:
    table = ledger.table
    width = sum(column.is_named for column in table.columns)

    def is_data(cells: list[str]) -> bool:
        # "Updated, 2020-04-01, version, 3" has a date and a number, but not where the table does.
        pairs = zip(cells, table.columns, strict=False)
        kinds = [(kind_of(cell), column_kind(column)) for cell, column in pairs if cell]
        return len(kinds) * 2 > width and all(here == below for here, below in kinds)

    above = [[as_text(cell) for cell in row] for row in table.above]
    lost = [i + 1 for i, cells in enumerate(above) if holds_data(cells) and is_data(cells)]
    if lost:
        ledger.warn(
            f"Left out {counted(len(lost), 'row')} of data above the header (row {some(lost)}). "
            f"Move the header to the top, or set {option('header')}."
        )


def check_lengths(ledger: Ledger, rows: np.ndarray, measures: list[Column]) -> None:
    """Refuse, or warn of, wanted rows whose cells may have moved to other columns."""
    table = ledger.table
    if table.lengths is None:
        return
    quote = f"Put quotation marks round any cell that holds {table.separator!r}"
    if table.overlong is not None and table.overlong[rows].any():
        raise DataError(
            f"{table.place(rows[table.overlong[rows]][0])} has more cells than the header has "
            f"names. {quote}, or set {option('header')} or {option('separator')}."
        )
    named = [column for column in table.columns if column.is_named]
    if (short := rows[table.lengths[rows] < len(named)]).size:
        ledger.warn(
            "Some rows have fewer cells than the header has names "
            f"({some(short + table.first_row)}). Their last cells were read as empty: check "
            "that nothing is shifted or cut off."
        )
    if not (named and table.separator):
        return
    # An unquoted 1,204 pushes an empty last cell off the row, or spills into a nameless column.
    is_split = table.lengths[rows] > max(len(table.columns), table.usual_length())
    is_split &= table.columns[-1].filled()[rows]
    for left, right in zip(table.columns, table.columns[1:], strict=False):
        if left in measures and not right.is_named and not right.filled()[rows].all():
            is_split |= right.test(str.isdecimal, rows)
    if is_split.any():
        ledger.warn(
            f"Some rows have more cells than the others: {table.cite(rows[is_split])}. A cell may "
            f"have been split in two. {quote}."
        )


def check_total(ledger: Ledger, totals: np.ndarray, column: Column, values: np.ndarray) -> None:
    """Set a table's one row of totals against the counts above it."""
    stated = to_number(column.cells[column.codes[totals[0]]], ".")
    known = values[~np.isnan(values)]
    if len(totals) > 1 or stated is None or stated % 1 or np.any(known % 1) or not known.size:
        return
    # Under a running total or a mean, the foot holds no sum.
    if stated != known.sum() and stated > known.max():
        ledger.warn(
            f"The rows add up to {known.sum():.12g}, but the total in "
            f"{ledger.table.cite(totals, column)} differs. Check for a lost or mistyped row."
        )

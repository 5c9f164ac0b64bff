"""Signs that a file is not one sound table: second tables, moved cells, a total that differs."""

import re

import numpy as np

from epijax.data.columns import is_identifier
from epijax.data.header import column_kind, kind_of
from epijax.data.ledger import NO_DATA, Ledger
from epijax.data.messages import counted, option
from epijax.data.numbers import as_text, is_number, to_number
from epijax.data.rows import has_digits, holds_data, repeated_headers
from epijax.data.spellings import TOTAL, heads, month_number, plain
from epijax.data.table import Column, group_numbers
from epijax.data.times import Times
from epijax.support.errors import DataError, brief, some

_ONE_TABLE = "Save each table as a file of its own."
_NO_GROUP = (
    r"^[^\w\s(\[]|^(sources?|notes?|nb|quelle|fuente|fonte)\b|\b(page|cont(inued|d)?)\b|"
    r"\b(quarter|[qh][1-4]|season|spring|summer|autumn|fall|winter|wave|phase)\b"
)
_MOST_WORDS_IN_LABEL = 5
# A number that lost a digit is about a tenth of those before it. Small counts fall so by chance.
_CUT_RATIO, _LEAST_UNCUT, _NUMBERS_COMPARED = 4, 20, 3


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
    _warn_of_second_table(ledger, inside[is_header | is_title])
    for column in table.columns:
        is_stray = not column.is_named and column is not dates and dates.is_named
        if is_stray and column.filled()[: last + 1].any() and column_kind(column) == "date":
            ledger.warn(
                f"The dates in {column.name}, which has no name, may be a second table. It was "
                f"not read. {_ONE_TABLE}"
            )


def check_one_header(ledger: Ledger, across: list[Column], labels: list[Column]) -> None:
    """Warn of a second row of dates in a wide table: the rows below it are not under the first."""
    rows = ledger.rows
    is_header = across[0].test(lambda text: kind_of(text) == "date", rows)
    for column in labels[:1]:
        is_header |= column.test(column.name.__eq__, rows) & has_digits(across[0], rows)
    _warn_of_second_table(ledger, rows[is_header])


def _warn_of_second_table(ledger: Ledger, starts: np.ndarray) -> None:
    if starts.size:
        ledger.warn(
            f"A second table seems to start at {ledger.table.cite(starts[:1])}. Its rows were read "
            f"as more rows of the first. {_ONE_TABLE}"
        )


def _is_new_title(cells: list[str], title: str) -> bool:
    text = " ".join(filter(None, cells))
    return (
        text not in title
        and not TOTAL.search(plain(text))
        and not re.search(r"\bpage\b", plain(text))
    )


def check_sections(ledger: Ledger, rows: np.ndarray) -> None:
    """Warn of a label on a row of its own among `rows`, unless it names a stretch of time."""
    table, between = ledger.table, ledger.entered(NO_DATA)
    between = between[(between > rows.min(initial=len(table))) & (between < rows.max(initial=0))]
    between = between[np.any([column.filled()[between] for column in table.columns], axis=0)]
    for row in between:
        texts = set(filter(None, table.row(row)))
        if len(texts) == 1 and _names_group(label := texts.pop(), table.title):
            ledger.warn(
                f"{brief(label)} in {table.cite(np.array([row]))} may head another group, but the "
                f"rows above and below it were read as one series. Read each part with "
                f"{option('since')} and {option('until')} or, if they are one, delete that row."
            )
            return


def _names_group(text: str, title: str) -> bool:
    pieces = re.findall(r"[^\W\d]+", plain(text))
    is_time = any(heads(text, unit) for unit in ("week", "month", "year"))
    is_time = is_time or all(month_number(piece) for piece in pieces)
    is_remark = len(pieces) > _MOST_WORDS_IN_LABEL or bool(re.search(_NO_GROUP, plain(text)))
    is_label = kind_of(text) == "text" and _is_new_title([text], title)
    return is_label and not (is_time or is_remark)


def check_last_value(
    ledger: Ledger, rows: np.ndarray, values: np.ndarray, column: Column, labels: list[Column]
) -> None:
    """Warn if the file may stop inside the last of `values`, which is in `column`.

    Many whole files have no last line end, so the number must also be short for its group.
    """
    table = ledger.table
    if table.ends_in_digit and column is table.columns[-1] and len(table) - 1 in rows[-1:]:
        keys = [c for c in labels if column_kind(c) == "text" or is_identifier(c)]
        groups = group_numbers(rows, keys)
        own = values[(groups == groups[-1]) & ~np.isnan(values)]
        before = own[-_NUMBERS_COMPARED - 1 : -1]
        least = np.maximum(_LEAST_UNCUT, _CUT_RATIO * values[-1])
        if np.sum(before >= least) == _NUMBERS_COMPARED:
            ledger.warn(
                f"The file may be cut short: it stops with no line end in "
                f"{table.cite(rows[-1:], column)}, and the value before is {before[-1]:.12g}. "
                "Download it again or, if the number is whole, end the line."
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
    quote = f"Put quotation marks round any cell that holds {table.separator!r}"
    for row in rows[table.is_overlong()[rows]][:1]:
        raise DataError(
            f"{table.place(row)} has more cells than the header has "
            f"names. {quote}, or set {option('header')} or {option('separator')}."
        )
    if table.lengths is None:
        return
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


def check_renamed(
    ledger: Ledger, rows: np.ndarray, measures: list[Column], labels: list[Column]
) -> None:
    """Warn if another column has numbers just where the values have none, as after a renaming."""
    for column in measures:
        is_empty = ~column.filled()[rows]
        for other in labels if is_empty.any() and not is_empty.all() else ():
            # A flag for a missing value is in the same places, but is always the same.
            is_successor = np.array_equal(other.filled()[rows], is_empty)
            is_successor = is_successor and len(other.distinct(rows[is_empty])) > 1
            if is_successor and other.test(is_number, rows[is_empty]).all():
                ledger.warn(
                    f"{brief(column.name)} is empty just where {brief(other.name)} has numbers: "
                    f"{ledger.table.cite(rows[is_empty])}. If they are one quantity, name both in "
                    f"{option('value')} and set {option('gaps', 'zero')}."
                )

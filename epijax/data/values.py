"""The cells of the value columns as numbers, with a warning where a number may not be one."""

import re

import numpy as np

from epijax.data.ledger import Ledger
from epijax.data.messages import counted, option
from epijax.data.nesting import nested_parts
from epijax.data.numbers import ERRORS, MISSING, NIL, as_text, settle_decimal, to_number
from epijax.data.options import Options
from epijax.data.spellings import words
from epijax.data.table import Column, Table
from epijax.support.errors import DataError, WarningText, brief, some

_COUNTS = r"\b(cases?|deaths?|counts?|admissions|casos|casi|cas|falle|fallzahl|anzahl)\b"
_RATES = r"\b(rates?|per|mean|average|avg|smoothed|share|percent)\b|%"
_WITHHELD = {"x", "*", "**"}
_NINES = [10.0**digits - 1 for digits in range(2, 10)]


def read_values(
    ledger: Ledger, columns: list[Column], rows: np.ndarray, options: Options
) -> np.ndarray:
    """A row of numbers for each column. The columns share one decimal mark."""
    table, notes = ledger.table, ledger.notes
    mark = options.decimal or _decimal_mark(table, columns, notes)
    declared = {text.casefold() for text in options.missing}
    zeros = {text.casefold() for text in options.zero}
    # A running total that is left blank has not gone back to zero.
    if options.gaps == "zero" and not options.cumulative:
        zeros |= NIL - declared
    # Text files use #N/A as a mark for missing. In a workbook it is a formula that failed.
    errors = (ERRORS - {"#n/a"} if table.separator else ERRORS) - declared - zeros
    values, marks = np.empty((len(columns), len(rows))), set()
    for column, out in zip(columns, values, strict=True):
        codes, first, back = np.unique(column.codes[rows], return_index=True, return_inverse=True)
        parsed, is_error = np.empty(len(codes)), np.zeros(len(codes), bool)
        for i, code in enumerate(codes.tolist()):
            text = column.texts[code].casefold()
            if text in zeros:
                parsed[i] = 0.0
            elif text in errors:
                parsed[i], is_error[i] = np.nan, True
            elif text in MISSING or text in declared:
                parsed[i] = np.nan
                marks.add(column.texts[code])
            else:
                parsed[i] = _number(table, column, rows[first[i]], mark)
        out[:] = parsed[back]
        reason = f"with a spreadsheet's error in {brief(column.name)}"
        remedy = f"Recalculate and save it, or list the text in {option('missing')}."
        ledger.leave_out(rows[is_error[back]], reason, remedy, column)
    if marks - {""}:
        notes.append(
            f"Read as missing: {some(sorted(map(repr, marks - {''})))}. If a mark means none, "
            f"list it in {option('zero')}."
        )
    withheld = sorted(
        repr(text) for text in marks if text.casefold() in _WITHHELD | declared - MISSING
    )
    if withheld and options.gaps == "accumulate" and not options.cumulative:
        ledger.warn(
            f"{some(withheld)} was read as no report, so the next value was taken to cover its "
            "date too. If it hides a count, that span is too long; if not, empty the cell."
        )
    if any(column.text(rows[0]).endswith("%") for column in columns):
        notes.append("Values are percentages, as written: 12% is 12.")
    _check_merged(ledger, columns, rows)
    _check_codes(ledger, rows, values, options)
    if not options.decimal:
        _check_thousands(ledger, columns[0], values)
    return values


def _number(table: Table, column: Column, row: int, mark: str | None) -> float:
    cell = column.cells[column.codes[row]]
    number = to_number(cell, mark or ".")
    if number is None:
        raise DataError(
            f"{table.place(row, column)}: {brief(as_text(cell))} is not a number (with "
            f"{mark or '.'!r} as the decimal mark). Correct it or, if it stands for a missing "
            f"value, list it in {option('missing')}."
        )
    if not mark and number != to_number(cell, ","):
        raise DataError(
            f"{table.place(row, column)}: the mark in {cell!r} could set off decimals or "
            f'thousands. Set {option("decimal")} to "." or ",".'
        )
    return number


def _names_counts(column: Column) -> bool:
    name = words(column.name)
    return bool(re.search(_COUNTS, name)) and not re.search(_RATES, name)


def _decimal_mark(table: Table, columns: list[Column], notes: list[str]) -> str | None:
    cells = [cell for column in columns for cell in column.cells]
    mark, ambiguous = settle_decimal(cells, table.separator)
    if not ambiguous:
        return mark
    are_counts = _names_counts(columns[0])
    is_guess = are_counts and "." in ambiguous
    # Semicolons go with decimal commas. Elsewhere, 2,300 among whole numbers is one of them.
    has_whole = any(as_text(cell).isdecimal() for cell in cells)
    if not mark and "," in ambiguous and table.separator != ";" and has_whole:
        mark, is_guess = ".", not are_counts
    if mark:
        note = (
            f"{ambiguous!r} was read as {to_number(ambiguous, mark):g}. If the decimal mark is a "
            f"comma, set {option('decimal', ',')}."
        )
        notes.append(WarningText(note) if is_guess else note)
    return mark


def _check_merged(ledger: Ledger, columns: list[Column], rows: np.ndarray) -> None:
    table = ledger.table
    has_merges = table.merges or table.wide_headings
    places = {table.columns.index(column) for column in columns} if has_merges else set()
    for left, right in table.wide_headings:
        beside = [column for column in table.columns[left + 1 : right + 1] if not column.is_named]
        if left in places and any(column.filled()[rows].any() for column in beside):
            ledger.warn(
                f"The heading {brief(table.columns[left].name)} is merged over several columns "
                "with values, and only the first was read. Give each a heading of its own."
            )
    is_merged = np.zeros(len(table), bool)
    for top, left, bottom, right in table.merges:
        # Several columns merged into one, to widen it, still hold one value.
        has_owner = any(c.is_named for c in table.columns[left + 1 : right + 1])
        if (bottom > top or has_owner) and places.intersection(range(left, right + 1)):
            is_merged[top : bottom + 1] = True
    if (merged := rows[is_merged[rows]]).size:
        ledger.warn(
            f"A value is merged over several cells in {table.cite(merged)}. It was read as the "
            "first cell's alone, and the others as empty. Unmerge them or, if it covers several "
            "dates, move it to the last and set " + option("gaps", "accumulate") + "."
        )


def _check_codes(ledger: Ledger, rows: np.ndarray, values: np.ndarray, options: Options) -> None:
    """Warn of -99 and 9999, which stand for a missing value if nothing else comes near them."""
    is_nines = np.isin(np.abs(values), _NINES)
    # Revisions are rare and of many sizes, so one negative number that keeps coming is a code.
    negative = values[values < 0]
    if len(negative) >= max(3, values.size / 10) and np.ptp(negative) == 0:
        is_nines |= values < 0
    others = values[~is_nines & ~np.isnan(values)]
    if not is_nines.any() or not others.size:
        return
    is_low = (values < 0) & (others.min() >= 0) & (options.revisions != "missing" or options.sum)
    is_code = is_nines & (is_low | ((values >= 999) & (values > 10 * others.max())))
    if is_code.any():
        found = rows[is_code.any(axis=0)]
        ledger.warn(
            f"{values[is_code][0]:.0f} was read as a number in {counted(len(found), 'row')}: "
            f"{ledger.table.cite(found)}. If it stands for a missing value, list it in "
            f"{option('missing')}."
        )


def _check_thousands(ledger: Ledger, column: Column, values: np.ndarray) -> None:
    """Warn of 987, 1.024, 1.98: thousands that a spreadsheet has taken for decimals."""
    known = values.T[~np.isnan(values.T)]
    is_whole = known % 1 == 0
    parts = known[~is_whole]
    if not parts.size or known.max() >= 1000 or parts.min() < 1:
        return
    if np.any(np.round(parts, 3) != parts) or np.all(np.round(parts, 2) == parts):
        return
    is_drop = (is_whole[1:] != is_whole[:-1]) & (
        np.maximum(known[1:], known[:-1]) > 50 * np.minimum(known[1:], known[:-1])
    )
    is_drop &= np.where(is_whole[1:], known[1:], known[:-1]) >= 100
    if is_drop.any() or (ledger.table.separator == ";" and _names_counts(column)):
        ledger.warn(
            f"Values such as {parts[0]:g} were read as decimals, but may be thousands "
            f"({parts[0] * 1000:.0f}) whose last zeros a spreadsheet has dropped. Correct them or, "
            f"to confirm this, set {option('decimal')}."
        )


def check_added_columns(ledger: Ledger, columns: list[Column], each: list[np.ndarray]) -> None:
    """Warn if one of the columns to add up is the total of the others."""
    sums = np.sum(each, axis=0)
    telling = sums > 0
    if len(columns) < 3 or len(np.unique(sums[telling])) < 3:
        return
    for column, values in zip(columns, each, strict=True):
        if np.mean((2 * values == sums)[telling]) > 0.8:
            ledger.warn(
                f"Column {brief(column.name)} is the total of the others. The sum may count cases "
                f"twice: drop it from {option('value')}."
            )
            return
    if sign := nested_parts(np.array(each), [column.name for column in columns]):
        ledger.warn(
            f"Among the columns, {sign}. The sum may count cases twice: narrow {option('value')}."
        )


def check_negative_parts(
    ledger: Ledger, rows: np.ndarray, parts: np.ndarray, options: Options
) -> None:
    """Name the negative values that a sum would hide from the rule for revisions."""
    if not (distinct := np.unique(parts[parts < 0])).size:
        return
    note = (
        f"Negative values, down to {distinct[0]:.12g}, were added into sums: "
        f"{ledger.table.cite(np.unique(rows[parts < 0]))}. If one stands for a missing value, "
        f"list it in {option('missing')}."
    )
    # Revisions come in many sizes, and codes for a missing value in few.
    are_revisions = len(distinct) > 3 and options.revisions in ("keep", "backdate")
    ledger.notes.append(note if are_revisions else WarningText(note))

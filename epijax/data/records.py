"""The wanted rows of a long, wide or line-list table, as one flat list of dated values."""

import re
from dataclasses import dataclass

import numpy as np

from epijax.data import columns as choose
from epijax.data.dates import Times, read_times
from epijax.data.messages import counted, option
from epijax.data.numbers import MISSING, NIL, as_text, settle_decimal, to_number
from epijax.data.options import Options
from epijax.data.periods import in_window, require_window
from epijax.data.spellings import plain
from epijax.data.table import Column, Table
from epijax.support.errors import DataError, WarningText, brief, some

TOTAL = re.compile(
    r"^(grand |sub)?(totals?|totale|totalt|totaal|sum|summe|summa|gesamt|insgesamt|all|overall)\b"
    r"|^(合計|合计|総数|总计|全国)$"
)


@dataclass(frozen=True)
class Records:
    """Record i comes from `rows[i]`. `labels` are the columns that could tell two rows apart."""

    times: np.ndarray
    values: np.ndarray
    rows: np.ndarray
    labels: list[Column]
    name: str
    origin: dict[str, str]
    unit: str | None
    date_heading: str = ""
    is_line_list: bool = False


def read_records(table: Table, options: Options, notes: list[str]) -> Records:
    rows = choose.select_rows(table, options)
    if across := choose.dates_across(table, options):
        return _wide(table, across, rows, options, notes)
    parts = choose.date_columns(table, options)
    dates = choose.joined(parts, options)
    times = read_times(dates, table, options, notes)
    measures = choose.value_columns(table, parts, options, notes)
    rows = _dated_rows(table, dates, times, measures, rows, options, notes)
    if measures:
        # A line list is counted whole, or the window would cut periods short and lose zeros.
        rows = rows[_wanted(times.values[rows], table, options)]
    _check_lengths(table, rows, notes)
    name = " + ".join(column.name for column in measures) or "count"
    each = [_numbers(table, [column], rows, options, notes)[0] for column in measures]
    values = np.sum(each, axis=0) if measures else np.ones(len(rows))
    origin = {
        "shape": "long" if measures else "line list: rows are counted",
        "date column": f"{dates.name} ({times.reading})",
        **({"value column": name} if measures else {}),
    }
    labels = [column for column in table.columns if column not in (*parts, *measures)]
    return Records(
        times.values[rows], values, rows, labels, name, origin, times.unit, dates.name, not measures
    )


def _wide(
    table: Table, across: list[Column], rows: np.ndarray, options: Options, notes: list[str]
) -> Records:
    labels = [column for column in table.columns if column not in across]
    if options.value:
        raise DataError(
            f"{table.source} has its dates across the top, so there is no column for "
            f"{option('value')}. Choose rows with {option('where')} on: {choose.names(labels)}."
        )
    heading = Column("the header", [column.name for column in across], np.arange(len(across)))
    times = read_times(heading, table, options, notes)
    for i in np.flatnonzero(np.isnan(times.values))[:1]:
        raise DataError(f"{table.place(-1, across[i])}: {_not_a_date(across[i].name, times)}")
    wanted = _wanted(times.values, table, options)
    across = [column for column, is_wanted in zip(across, wanted, strict=True) if is_wanted]
    # A footnote fills the first cell or two, and a row of blanks is missing data only if labelled.
    has_values = np.any([_has_numbers(column, rows) for column in across], axis=0)
    if has_values.any():
        last = np.flatnonzero(has_values)[-1]
        rows = rows[(np.arange(len(rows)) <= last) | bool(options.where)]
    _check_lengths(table, rows, notes)
    values = _numbers(table, across, rows, options, notes)
    name = ", ".join(text for texts in options.where.values() for text in texts if text) or "value"
    origin = {"shape": f"wide: across the top are {times.reading}"}
    days = np.repeat(times.values[wanted], len(rows))
    return Records(
        days, values.ravel(), np.tile(rows, len(across)), labels, name, origin, times.unit
    )


def _wanted(times: np.ndarray, table: Table, options: Options) -> np.ndarray:
    inside = require_window(times, table.source, options)
    earlier = times[times < times[inside].min()]
    if options.cumulative and earlier.size:
        # The first difference in the window needs a total from before it.
        return in_window(times, None, options.until)
    return inside


def _has_numbers(column: Column, rows: np.ndarray) -> np.ndarray:
    codes, back = np.unique(column.codes[rows], return_inverse=True)
    return np.array([bool(re.search(r"\d", column.texts[code])) for code in codes], bool)[back]


def _not_a_date(text: str, times: Times) -> str:
    return (
        f"{brief(text) if text else 'an empty cell'} is not a date (the others were read as "
        f"{times.reading}). Correct it, or set {option('date_format')}."
    )


def _is_mistyped_date(text: str) -> bool:
    """Numbers with at most one word, unlike a footnote."""
    has_numbers = re.match(r"\W*\d.*\d|\w+\W+\d+\W+\d+$", text)
    return bool(has_numbers) and len(text) < 30 and len(re.findall(r"[^\W\d]{2,}", text)) <= 1


def _dated_rows(
    table: Table,
    dates: Column,
    times: Times,
    measures: list[Column],
    rows: np.ndarray,
    options: Options,
    notes: list[str],
) -> np.ndarray:
    """Leave out footnotes, totals and cases with no date. Any other unread date is an error."""
    is_dated = ~np.isnan(times.values[rows])
    dated, undated = rows[is_dated], rows[~is_dated]
    if not dated.size:
        raise DataError(
            f"{table.place(rows[0], dates)}: {brief(dates.text(rows[0]))} is not a date that can "
            f"be read. Check {option('date')}, or give the pattern with {option('date_format')}."
        )
    if measures:
        has_data = np.any([_has_numbers(column, undated) for column in measures], axis=0)
    else:
        has_data = np.sum([column.filled()[undated] for column in table.columns], axis=0) > 1
    declared = {plain(text) for text in options.missing}
    is_inside = (undated > dated[0]) & (undated < dated[-1])
    codes = dates.codes[undated]
    for code in np.unique(codes):
        text = plain(dates.texts[code])
        if text in declared or TOTAL.search(text) or (text in MISSING and not measures):
            continue
        is_bad = (codes == code) & (_is_mistyped_date(text) | (has_data & is_inside))
        for row in undated[is_bad][:1]:
            raise DataError(
                f"{table.place(row, dates)}: {_not_a_date(dates.text(row), times)} To leave such "
                f"rows out, list the text in {option('missing')}."
            )
    if has_data.any():
        lost = undated[has_data]
        shown = [f"row {row + table.first_row} ({brief(dates.text(row))})" for row in lost[:3]]
        more = ", ..." if len(lost) > 3 else "."
        note = f"Left out {counted(len(lost), 'row')} with no date: {', '.join(shown)}{more}"
        are_totals = all(TOTAL.search(plain(text)) for text in dates.distinct(lost))
        notes.append(note if are_totals else WarningText(note))
    return dated


def _check_lengths(table: Table, rows: np.ndarray, notes: list[str]) -> None:
    if table.short is not None and (short := rows[table.short[rows]]).size:
        notes.append(
            WarningText(
                "Some rows have fewer cells than the header has names "
                f"({some(short + table.first_row)}). Their last cells were read as empty: check "
                "that nothing is shifted or cut off."
            )
        )
    if table.overlong is not None and table.overlong[rows].any():
        raise DataError(
            f"{table.place(rows[table.overlong[rows]][0])} has more cells than the header has "
            f"names. Put quotation marks round any cell that holds {table.separator!r}, or set "
            f"{option('header')} or {option('separator')}."
        )


def _numbers(
    table: Table, columns: list[Column], rows: np.ndarray, options: Options, notes: list[str]
) -> np.ndarray:
    """A row of numbers for each column. The columns share one decimal mark."""
    mark, ambiguous = options.decimal, None
    if not mark:
        cells = [cell for column in columns for cell in column.cells]
        mark, ambiguous = settle_decimal(cells, table.separator)
    declared = {text.casefold() for text in options.missing}
    # A running total that is left blank has not gone back to zero.
    zeros = NIL - declared if options.gaps == "zero" and not options.cumulative else frozenset()
    values, marks = np.empty((len(columns), len(rows))), set()
    for column, out in zip(columns, values, strict=True):
        codes, first, back = np.unique(column.codes[rows], return_index=True, return_inverse=True)
        parsed = np.empty(len(codes))
        for i, code in enumerate(codes.tolist()):
            cell = column.cells[code]
            text = as_text(cell).casefold()
            number = to_number(cell, mark or ".")
            if text in zeros:
                number = 0.0
            elif text in MISSING or text in declared:
                number = np.nan
                marks.add(as_text(cell))
            elif number is None:
                raise DataError(
                    f"{table.place(rows[first[i]], column)}: {brief(as_text(cell))} is not a "
                    f"number (with {mark or '.'!r} as the decimal mark). Correct it or, if it "
                    f"stands for a missing value, list it in {option('missing')}."
                )
            elif not mark and number != to_number(cell, ","):
                raise DataError(
                    f"{table.place(rows[first[i]], column)}: the mark in {cell!r} could set off "
                    f'decimals or thousands. Set {option("decimal")} to "." or ",".'
                )
            parsed[i] = number
        out[:] = parsed[back]
    if mark and ambiguous:
        notes.append(
            f"{ambiguous!r} was read as {to_number(ambiguous, mark):g}. If the decimal mark is a "
            f"comma, set {option('decimal', ',')}."
        )
    if marks - {""}:
        notes.append(f"Read as missing: {some(sorted(map(repr, marks - {''})))}.")
    if any(column.text(rows[0]).endswith("%") for column in columns):
        notes.append("Values are percentages, as written: 12% is 12.")
    return values

"""Which columns hold the dates and the values, and which rows are wanted."""

import re

import numpy as np

from epijax.data.dates import is_coded_date
from epijax.data.header import column_kind, kind_of
from epijax.data.messages import option
from epijax.data.numbers import MISSING, as_text, to_number
from epijax.data.options import Options
from epijax.data.spellings import heads, month_number, plain, spell, words
from epijax.data.table import Column, Table, matching
from epijax.support.errors import DataError, WarningText, brief, some, unknown_name

_UNITS = ("year", "week", "month", "day")
_IDENTIFIER = r"\b(id|no|age|code|codice|codigo|fips|index|unnamed)\b|コード|番号|编号"
_MEASURE = r"\b(cases?|deaths?|counts?|total|per|rate|new|of)\b"


def names(columns: list[Column]) -> str:
    return some([brief(column.name) for column in columns], 30)


def select_rows(table: Table, options: Options) -> np.ndarray:
    """The rows that pass every filter, less blank ones and repeats of the header."""
    keep, is_header = np.zeros(len(table), bool), np.ones(len(table), bool)
    for column in table.columns:
        keep |= column.filled()
        if is_header.any():
            is_header &= np.array([cell == column.name for cell in column.cells])[column.codes]
    keep &= ~is_header
    for name, wanted in options.where.items():
        column = table.column(name)
        passes = np.zeros(len(table), bool)
        for text in wanted:
            has_it = np.isin(column.codes, matching(text, column.texts))
            if not (keep & has_it).any():
                known = column.distinct(np.flatnonzero(keep))[:5000]
                among = " among the rows that the other filters leave" if has_it.any() else ""
                raise DataError(
                    f"{table.source}, column {brief(column.name)}: no row matches "
                    f"{option('where')}{among}. {unknown_name('value', text, known)}"
                )
            passes |= has_it
        keep &= passes
    return np.flatnonzero(keep)


def dates_across(table: Table, options: Options) -> list[Column]:
    """The columns that are headed by dates, if the table is wide."""
    dated = [column for column in table.columns if kind_of(column.name) == "date"]
    numbered = [column for column in table.columns if kind_of(column.name) == "number"]
    if options.date or options.count:
        return []
    if options.date_format and "%" in options.date_format:
        dated = [column for column in table.columns if re.search(r"\d", column.name)]
    if len(dated) < 2 and len(numbered) < 3:
        return []
    across = dated if len(dated) >= 2 else numbered
    others = [column for column in table.columns if column not in across]
    if across is numbered and _find_dates(others):
        return []
    # A mistyped date must be reported, not taken for a label.
    return [c for c in table.columns if c in across or re.fullmatch(r"\d+(\W\w+){2}", c.name)]


def date_columns(table: Table, options: Options) -> list[Column]:
    """One column of dates, or those of a year and a week, a month, or a month and a day."""
    if not options.date:
        taken = [table.column(name) for name in options.value]
        free = [column for column in table.columns if column not in taken]
        if options.date_format:
            timed = [c for c in free if _unit(c) or heads(c.name, "time")]
            found = [[column] for column in timed or free[:1]]
        else:
            found = _find_dates(free)
        if not found and free and len(table.columns) == 2 and column_kind(free[0]) == "number":
            found = [free[:1]]
        found = found or [[c] for c in free if _is_coded(c) and not _is_measure(c)]
        if len(found) == 1:
            return found[0]
        choices = [column for group in found for column in group] or table.columns
        raise DataError(
            f"{table.source}: {'several columns hold' if found else 'no column seems to hold'} "
            f"dates. Set {option('date')} to one of: {names(choices)}."
            + ("" if found else f" Unusual dates also need {option('date_format')}.")
        )
    wanted = options.date
    if len(wanted) == 1 and not matching(wanted[0], [column.name for column in table.columns]):
        wanted = re.split("[,+]", wanted[0])
    chosen = [table.column(name) for name in wanted]
    if len(chosen) > 3:
        raise DataError(f"{option('date')} takes at most three columns: year, month and day.")
    if len(chosen) == 1 and not options.date_format:
        # A week's number means little without the year beside it.
        return next(
            (group for group in _split_dates(table.columns) if chosen[0] is group[-1]), chosen
        )
    return chosen


def _unit(column: Column) -> str | None:
    units = [unit for unit in _UNITS if heads(column.name, unit)]
    return units[0] if len(units) == 1 and not re.search(_MEASURE, words(column.name)) else None


def _split_dates(columns: list[Column]) -> list[list[Column]]:
    parts = {
        unit: [c for c in columns if _unit(c) == unit and column_kind(c) in ("number", "text")]
        for unit in _UNITS
    }
    for units in (("month", "day"), ("week",), ("month",)):
        if parts["year"] and all(parts[unit] for unit in units):
            groups = zip(parts["year"], *(parts[unit] for unit in units), strict=False)
            return [list(group) for group in groups if not _is_coded(group[-1])]
    return []


def _is_coded(column: Column) -> bool:
    numbers = [cell for cell in column.cells[:200] if kind_of(cell) == "number"]
    return bool(numbers) and all(map(is_coded_date, numbers))


def _find_dates(columns: list[Column]) -> list[list[Column]]:
    """The candidates of the most telling kind: days, then weeks or months, then numbers."""
    kinds = {column: column_kind(column) for column in columns}
    dated = [column for column in columns if kinds[column] == "date"]
    days = [c for c in dated if any(s and len(s.fields) == 3 for s in map(spell, c.texts[:20]))]
    timed = [c for c in columns if kinds[c] == "number" and (_unit(c) or heads(c.name, "time"))]
    coded = [column for column in timed if _is_coded(column)]
    tiers = [[[c] for c in tier] for tier in (days, dated, coded, timed)]
    tiers.insert(3, _split_dates(columns))
    # A date that is the same in every row is the day of publication, if another varies.
    varying = [[group for group in tier if _varies(group)] for tier in tiers[:4]]
    return next((tier for tier in (*varying, *tiers) if tier), [])


def _varies(columns: list[Column]) -> bool:
    return any(len(set(column.cells[:50]) - {""}) > 1 for column in columns)


def joined(parts: list[Column], options: Options) -> Column:
    """Columns of a date's parts as one column, spelled as a single cell would be."""
    if len(parts) == 1:
        return parts[0]
    if all(map(_unit, parts)) and not options.date_format:
        parts = sorted(parts, key=lambda column: _UNITS.index(_unit(column) or ""))
    keys = np.zeros(len(parts[0].codes), np.int64)
    for part in parts:
        keys = np.unique(keys * len(part.cells) + part.codes, return_inverse=True)[1]
    cells = []
    for row in np.unique(keys, return_index=True)[1]:
        fields = [_date_part(part.text(row)) for part in parts]
        cells.append("-".join(fields) if any(fields[1:]) else fields[0])
    return Column(" + ".join(part.name for part in parts), list(cells), keys)


def _date_part(text: str) -> str:
    number = month_number(plain(text).rstrip(".")) or to_number(text, ".")
    return text if number is None else as_text(float(number))


def value_columns(
    table: Table, dates: list[Column], options: Options, notes: list[str]
) -> list[Column]:
    """The columns to add up. There are none in a line list, whose rows are counted."""
    if options.count:
        return []
    if options.value:
        chosen = list(dict.fromkeys(table.column(name) for name in options.value))
        if any(column in dates for column in chosen):
            raise DataError(f"{option('date')} and {option('value')} must name different columns.")
        return chosen
    taken = [*dates, *map(table.column, options.where)]
    free = [column for column in table.columns if column not in taken]
    numeric = [column for column in free if column_kind(column) == "number"]
    repeats = np.bincount(dates[-1].codes[dates[-1].filled()], minlength=1).max() > 1
    if repeats and not (options.cumulative or options.sum) and _is_line_list(free, numeric):
        notes.append(
            WarningText(
                "No column holds counts, so each row was counted as one case. Set "
                f"{option('count')} to confirm this, or name a column with {option('value')}."
            )
        )
        return []
    candidates = [column for column in numeric if not _is_label(column, table)]
    if len(free) == 1 and not re.search(r"\b(id|age)\b", words(free[0].name)):
        return free
    if len(candidates) == 1:
        return candidates
    offer = f"Set {option('value')} to one of: {names(candidates or free)}. " if free else ""
    raise DataError(
        f"{table.source}: cannot tell which column holds the values. {offer}"
        f"If each row is one case, set {option('count')}."
    )


def _is_measure(column: Column) -> bool:
    name = words(column.name)
    return bool(re.search(_MEASURE, name)) and not re.search(r"\bid\b", name)


def _is_label(column: Column, table: Table) -> bool:
    """Whether a column of numbers names its rows: by a code, a serial number or part of a date."""
    has_code = any(re.fullmatch(r"0\d+", as_text(cell)) for cell in column.cells[:200])
    is_unnamed = column.name == "column 1" and column is table.columns[0]
    is_named = bool(_unit(column) or re.search(_IDENTIFIER, words(column.name)))
    return (has_code or is_unnamed or is_named) and not _is_measure(column)


def _is_line_list(free: list[Column], numeric: list[Column]) -> bool:
    """Whether every number that describes a row is an identifier, an age or a flag of 1."""

    def could_be_counts(column: Column) -> bool:
        if re.search(_IDENTIFIER, words(column.name)):
            return False
        cells = [cell for cell in column.cells[:50] if as_text(cell).casefold() not in MISSING]
        if column in numeric:
            return any(to_number(cell, ".") != 1 for cell in cells)
        # Counts that are mostly written as "<5" or "12 cases".
        is_named = re.fullmatch(r"(new )?(cases|deaths|count|value)", words(column.name))
        return bool(is_named) or any(re.match(r"[<≤] ?\d$", as_text(cell)) for cell in cells[:1])

    return not any(map(could_be_counts, free)) and not any(map(_is_measure, numeric))

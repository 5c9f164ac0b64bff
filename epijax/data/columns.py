"""Which columns hold the dates, and what a column's name says of it."""

import re

import numpy as np

from epijax.data.coded import are_dates
from epijax.data.header import column_kind, kind_of
from epijax.data.messages import option
from epijax.data.numbers import as_text, to_number
from epijax.data.options import Options
from epijax.data.spellings import edge_named, heads, month_number, plain, words
from epijax.data.table import Column, Table, group_numbers
from epijax.data.times import holds_days
from epijax.support.errors import DataError, WarningText, brief, some

_UNITS = ("year", "week", "month", "day")
# "Case no." and "age" label a row, but "No. admitted" and "age 0-4" count something.
_IDENTIFIER = (
    r"\b(id|code|codice|codigo|fips|unnamed)\b|\b(no|age|age (group|(in )?years))$|^index$"
    r"|コード|番号|编号"
)
_MEASURE = r"\b(cases?|deaths?|counts?|total|per|rate|new|of)\b"


def names(columns: list[Column]) -> str:
    return some([brief(column.name) for column in columns], 30)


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


def date_columns(table: Table, options: Options, vintage: Column | None) -> list[Column]:
    """One column of dates, or those of a year and a week, a month, or a month and a day."""
    if not options.date:
        return _guess_dates(table, options, vintage)
    wanted = options.date
    if len(wanted) == 1 and not table.has(wanted[0]):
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


def _guess_dates(table: Table, options: Options, vintage: Column | None) -> list[Column]:
    taken = [table.column(name) for name in options.value]
    free = [column for column in table.columns if column not in taken]
    # A column that is filtered to one value, or dates the vintages, is the last resort.
    fixed = [table.column(name) for name, wanted in options.where.items() if len(wanted) == 1]
    fixed = [column for column in fixed if column_kind(column) == "date"]
    likely = [column for column in free if column is not vintage and column not in fixed]
    if options.date_format:
        timed = [c for c in likely if unit_named(c) or heads(c.name, "time")]
        found = [[column] for column in timed or free[:1]]
    else:
        found = _find_dates(likely) or _find_dates(free)
    is_pair = len(table.columns) == 2 and free and not is_identifier(free[0])
    coded = [c for c in free if _is_coded(c) and not is_measure(c) and not is_identifier(c)]
    # The first of two columns is the time, unless it only numbers the cases of a line list.
    if not found and is_pair and column_kind(free[0]) == "number" and not (options.count and coded):
        found = [free[:1]]
    found = found or [[column] for column in coded]
    edges = [edge_named(group[0].name) for group in found]
    if len(found) == 1 or (edges in (["start", "end"], ["end", "start"]) and not options.count):
        return found[edges.index("start") if len(found) > 1 else 0]
    headings = [column.name for column in table.columns]
    if not found and len(set(headings)) < len(headings):
        raise DataError(
            f"{table.source} has no column of dates, and its header (row {table.first_row - 1}) "
            "repeats names, so it seems to have a two-row header or stacked tables. Save one "
            "table, with one row of names and with dates that give their year."
        )
    choices = [column for group in found for column in group] or table.columns
    raise DataError(
        f"{table.source}: {'several columns hold' if found else 'no column seems to hold'} "
        f"dates. Set {option('date')} to one of: {names(choices)}."
        + ("" if found else f" Unusual dates also need {option('date_format')}.")
    )


def unit_named(column: Column) -> str | None:
    """The one part of a date that a column's name speaks of."""
    name = re.sub(r" of (the )?(year|month)$", "", words(column.name))
    units = [unit for unit in _UNITS if heads(name, unit)]
    return units[0] if len(units) == 1 and not re.search(_MEASURE, name) else None


def _split_dates(columns: list[Column]) -> list[list[Column]]:
    parts = {
        unit: [c for c in columns if unit_named(c) == unit and column_kind(c) in ("number", "text")]
        for unit in _UNITS
    }
    for units in (("month", "day"), ("week",), ("month",)):
        if parts["year"] and all(parts[unit] for unit in units):
            groups = zip(parts["year"], *(parts[unit] for unit in units), strict=False)
            return [list(group) for group in groups if not _is_coded(group[-1])]
    return []


def _is_coded(column: Column) -> bool:
    numbers = [cell for cell in column.cells[:200] if kind_of(cell) == "number"]
    return bool(numbers) and are_dates(numbers)


def _find_dates(columns: list[Column]) -> list[list[Column]]:
    """The candidates of the most telling kind: days, then weeks or months, then numbers."""
    kinds = {column: column_kind(column) for column in columns}
    dated = [column for column in columns if kinds[column] == "date"]
    days = [c for c in dated if holds_days(c.texts)]
    timed = [
        c for c in columns if kinds[c] == "number" and (unit_named(c) or heads(c.name, "time"))
    ]
    coded = [column for column in timed if _is_coded(column)]
    tiers = [[[c] for c in tier] for tier in (days, dated, coded, timed)]
    tiers.insert(3, _split_dates(columns))
    # A date that is the same in every row is the day of publication, if another varies.
    varying = [[group for group in tier if _varies(group)] for tier in tiers[:4]]
    return next((tier for tier in (*varying, *tiers) if tier), [])


def _varies(columns: list[Column]) -> bool:
    return any(len(set(column.cells[:50]) - {""}) > 1 for column in columns)


def joined(parts: list[Column], table: Table, options: Options, notes: list[str]) -> Column:
    """Columns of a date's parts as one column, spelled as a single cell would be."""
    for part in parts:
        table.fill_merged(part)
    if len(parts) == 1:
        return parts[0]
    if all(map(unit_named, parts)) and not options.date_format:
        parts = sorted(parts, key=lambda column: _UNITS.index(unit_named(column) or ""))
        parts = [*(_filled_down(part, parts[-1], table, notes) for part in parts[:-1]), parts[-1]]
    keys = group_numbers(np.arange(len(table)), parts)
    cells = []
    for row in np.unique(keys, return_index=True)[1]:
        fields = [_date_part(part.text(row)) for part in parts]
        cells.append("-".join(fields) if any(fields[1:]) else fields[0])
    return Column(" + ".join(part.name for part in parts), list(cells), keys)


def _filled_down(part: Column, last: Column, table: Table, notes: list[str]) -> Column:
    """A year or a month that is written only where it changes, given to the rows below."""
    every = np.arange(len(table))
    above = np.maximum.accumulate(np.where(part.filled(), every, 0))
    is_blank = ~part.filled() & part.filled()[above]
    is_blank &= last.test(lambda text: _date_part(text).isdecimal(), every)
    if not is_blank.any():
        return part
    notes.append(
        WarningText(
            f"Column {brief(part.name)} is blank in {table.cite(every[is_blank])}, and was filled "
            "down from the row above. To be sure, write it in every row."
        )
    )
    return Column(part.name, part.cells, np.where(is_blank, part.codes[above], part.codes))


def _date_part(text: str) -> str:
    number = month_number(plain(text).rstrip(".")) or to_number(text, ".")
    return text if number is None else as_text(float(number))


def is_measure(column: Column) -> bool:
    name = words(column.name)
    return bool(re.search(_MEASURE, name)) and not re.search(r"\bid\b", name)


def is_identifier(column: Column) -> bool:
    return bool(re.search(_IDENTIFIER, words(column.name)))

"""Which columns hold the values, and which only label the rows."""

import re

import numpy as np

from epijax.data.columns import is_identifier, is_measure, names, unit_named
from epijax.data.header import column_kind
from epijax.data.messages import option
from epijax.data.numbers import MISSING, as_text, to_number
from epijax.data.options import Options
from epijax.data.spellings import words
from epijax.data.table import Column, Table
from epijax.support.errors import DataError, WarningText

_BACKGROUND = r"\b(pop|population|pop ?data\d*|einwohner|poblacion|lat|latitude|long?|longitude)\b"


def value_columns(
    table: Table, dates: list[Column], vintage: Column | None, options: Options, notes: list[str]
) -> list[Column]:
    """The columns to add up. There are none in a line list, whose rows are counted."""
    if options.count:
        return []
    if options.value:
        chosen = list(dict.fromkeys(table.column(name) for name in options.value))
        if any(column in dates for column in chosen):
            raise DataError(f"{option('date')} and {option('value')} must name different columns.")
        return chosen
    taken = [*dates, vintage, *map(table.column, options.where)]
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
    candidates = [column for column in numeric if not is_label(column, table)]
    if len(free) == 1 and not re.search(r"\b(id|age)\b", words(free[0].name)):
        return free
    if len(candidates) == 1 and not _is_background(candidates[0], free):
        return candidates
    offer = (
        f"Set {option('value')} to one of: {names(candidates if len(candidates) > 1 else free)}. "
        if free
        else ""
    )
    raise DataError(
        f"{table.source}: cannot tell which column holds the values. {offer}"
        f"If each row is one case, set {option('count')}."
    )


def _is_background(column: Column, free: list[Column]) -> bool:
    """Whether the one likely column is a population or a constant, beside one that varies."""

    def varies(column: Column) -> bool:
        return len(set(column.texts[:50]) - {""}) > 1

    is_fixed = re.search(_BACKGROUND, words(column.name)) or not (
        varies(column) or is_measure(column)
    )
    counts = (c for c in free if c is not column and any(re.search(r"\d", t) for t in c.texts[:50]))
    return (
        bool(is_fixed)
        and any(varies(c) and column_kind(c) != "date" and c.is_named for c in counts)
        and len(column.codes) > 2
    )


def is_label(column: Column, table: Table) -> bool:
    """Whether a column of numbers names its rows: by a code, a serial number or part of a date."""
    has_code = any(re.fullmatch(r"0\d+", as_text(cell)) for cell in column.cells[:200])
    is_unnamed = column.name == "column 1" and column is table.columns[0]
    is_named = bool(unit_named(column)) or is_identifier(column)
    if re.search(r"\w no$", words(column.name)) and not unit_named(column):
        # "Case no." runs 1, 2, 3, and "Admissions no." does not.
        numbers = np.array([to_number(cell, ".") for cell in column.cells[:50]], float)
        is_named = bool(np.all(np.abs(np.diff(numbers[~np.isnan(numbers)])) == 1))
    return (has_code or is_unnamed or is_named) and not is_measure(column)


def _is_line_list(free: list[Column], numeric: list[Column]) -> bool:
    """Whether every number that describes a row is an identifier, an age or a flag of 1."""

    def could_be_counts(column: Column) -> bool:
        if is_identifier(column) or re.search(r"\bage\b\D*$", words(column.name)):
            return False
        cells = [cell for cell in column.cells[:50] if as_text(cell).casefold() not in MISSING]
        if column in numeric:
            return any(to_number(cell, ".") != 1 for cell in cells)
        # Counts that are mostly written as "<5" or "12 cases".
        is_named = re.fullmatch(r"(new )?(cases|deaths|count|value)", words(column.name))
        return bool(is_named) or any(re.match(r"[<≤] ?\d$", as_text(cell)) for cell in cells[:1])

    return not any(map(could_be_counts, free)) and not any(map(is_measure, numeric))

"""Files that hold every published version of each value: the latest, or as they stood on a date."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epijax.data.columns import names
from epijax.data.dates import read_times
from epijax.data.header import column_kind
from epijax.data.ledger import OTHER_VINTAGE, Ledger
from epijax.data.messages import counted, option
from epijax.data.options import Options
from epijax.data.periods import DAY
from epijax.data.spellings import edge_named, words
from epijax.data.table import Column, Table, group_numbers
from epijax.data.value_columns import is_label
from epijax.data.vintage_checks import (
    check_numbering,
    check_replaced,
    check_seams,
    check_superseded,
)
from epijax.data.window import parse_time
from epijax.support.errors import DataError, brief

_VINTAGE = (
    r"(data |date )?(as ?of|as at|vintage|issued?|version|snapshot|release|datenstand)( date)?"
)
_STATUS = r"status|flag|provisional|prelim|final|note|comment|source|version|lag|\bid\b"
_CLOCK = re.compile(r"(?i)[T ](\d\d?):(\d\d)(?::(\d\d))?[.,\d]* ?([ap](?=\.?m))?")
_SECONDS = 100_000


def named_vintage(table: Table, options: Options) -> Column | None:
    """The column that `vintage` names, or the one whose heading says that it holds vintages."""
    if options.vintage:
        return table.column(options.vintage)
    taken = [table.column(name) for name in (*options.date, *options.value) if table.has(name)]
    found = [
        column
        for column in table.columns
        if re.fullmatch(_VINTAGE, words(column.name))
        and column not in taken
        and column_kind(column) in ("date", "number")
    ]
    return found[0] if len(found) == 1 else None


def choose_vintage(
    ledger: Ledger,
    column: Column | None,
    times: np.ndarray,
    labels: list[Column],
    options: Options,
    measures: Sequence[Column] = (),
) -> dict[str, str]:
    """Keep each value's last version up to `as_of`, and say for the origin what was kept.

    `times` has an entry for each row of the table, and `labels` could tell two groups apart.
    `measures` hold the values, if the table is long.
    """
    table, rows = ledger.table, ledger.rows
    is_asked = bool(options.as_of or options.vintage)
    if column not in labels:
        column = _other_date(ledger, labels) if is_asked else None
    if column is None:
        return {}
    if not is_asked:
        versions = group_numbers(rows, [column], times).max() + 1
        if versions == len(np.unique(times[rows])) or table.has_among(column, options.where):
            return {}
    issues = _issue_dates(ledger, column, options)
    check_numbering(ledger, column)
    is_known = ~np.isnan(issues)
    if options.as_of not in (None, "latest"):
        is_known = issues <= parse_time("as_of", options.as_of, issues)
        if not is_known[rows].any():
            first = issues[rows].min()
            raise DataError(
                f"{table.source}: the first vintage in {brief(column.name)} is {first}, so "
                f"nothing was known on {options.as_of}. Set a later {option('as_of')}."
            )
    rows = rows[is_known[rows]]
    issued = issues[rows]
    ledger.issues = np.unique(issued)
    if not options.count:
        others = [label for label in labels if label is not column]
        keys = _keys(ledger, rows, column, times, others, options)
        check_replaced(ledger, rows, keys, times, issued)
        groups = group_numbers(rows, keys, times)
        order = np.unique(issued, return_inverse=True)[1] * _SECONDS + _clock(column)[rows]
        newest = np.zeros(groups.max() + 1)
        np.maximum.at(newest, groups, order)
        is_kept = order == newest[groups]
        if options.cumulative and measures:
            check_seams(ledger, rows, keys, times, order, measures, options)
    elif re.fullmatch(_VINTAGE, words(column.name)):
        is_kept = issued == issued.max()
    else:
        # Each case is listed once, with the day on which it became known.
        is_kept = np.ones(len(rows), bool)
    ledger.enter(np.setdiff1d(ledger.rows, rows[is_kept]), OTHER_VINTAGE)
    is_versioned = not options.count or re.fullmatch(_VINTAGE, words(column.name))
    if is_versioned and not table.has_among(column, options.where):
        check_superseded(ledger, rows[is_kept], np.flatnonzero(is_known), times, issues)
    if not is_asked:
        ledger.warn(
            f"Column {brief(column.name)} holds several vintages, and the latest was read. Set "
            f"{option('as_of')} to latest to confirm this, or to a date."
        )
    if not options.count and (older := int(np.sum(issued[is_kept] < issued.max()))):
        ledger.notes.append(
            f"{counted(older, 'row')} that the vintage of {issued.max()} does not repeat came "
            "from earlier vintages."
        )
    return {"vintage": f"{column.name} up to {issued.max()}"}


def _other_date(ledger: Ledger, labels: list[Column]) -> Column:
    dated = [c for c in labels if column_kind(c) == "date" and not edge_named(c.name)]
    if len(dated) != 1:
        raise DataError(
            f"{ledger.table.source}: {option('as_of')} needs a column, apart from the dates, that "
            f"says when each row was published. Set {option('vintage')} to one of: "
            f"{names(dated or labels) or 'none is left'}."
        )
    ledger.warn(
        f"Column {brief(dated[0].name)} was taken to say when each row was published. To confirm "
        f"this, name it in {option('vintage')}."
    )
    return dated[0]


def _issue_dates(ledger: Ledger, column: Column, options: Options) -> np.ndarray:
    table, rows = ledger.table, ledger.rows
    table.fill_merged(column)
    # What is issued in a week or a month is certain to be known only at its end.
    found = read_times(column, table, replace(options, dated="end", date_format=None), ledger.notes)
    issued = found.values
    for row in rows[np.isnan(issued[rows])][:1]:
        raise DataError(
            f"{table.place(row, column)}: {brief(column.text(row))} is not a date, so the row's "
            "vintage is unknown. Correct it."
        )
    if months := {"month": 1, "quarter": 3}.get(found.unit or ""):
        return (issued.astype("datetime64[M]") + months).astype(issued.dtype) - DAY
    return issued


def _clock(column: Column) -> np.ndarray:
    """Each row's seconds since midnight, as written, to order the vintages of one day."""

    def seconds(text: str) -> int:
        if not (found := _CLOCK.search(text)):
            return 0
        hour, minute, second = (int(part or 0) for part in found.groups()[:3])
        if half := found[4]:
            hour = hour % 12 + 12 * (half.lower() == "p")
        return 3600 * hour + 60 * minute + second

    return np.array([seconds(text) for text in column.texts])[column.codes]


def _keys(
    ledger: Ledger,
    rows: np.ndarray,
    vintage: Column,
    times: np.ndarray,
    labels: list[Column],
    options: Options,
) -> list[Column]:
    """The fewest columns that tell the rows of one vintage and date apart.

    A status or a lag changes from one vintage to the next, and must not make a new group.
    """

    table = ledger.table

    def count(*columns: Column) -> int:
        return int(group_numbers(rows, columns, times).max()) + 1

    keys = [table.column(name) for name, wanted in options.where.items() if len(wanted) > 1]
    keys = [column for column in keys if column is not vintage]
    labels = [c for c in labels if len(c.distinct(rows)) > 1 and c not in keys]
    texts = [c for c in labels if column_kind(c) == "text" or is_label(c, table)]
    others = sorted((c for c in labels if c not in texts), key=lambda c: len(c.cells))
    texts.sort(key=lambda c: (_is_status(c), -count(vintage, c)))
    for column in (*texts, *others):
        if count(vintage, *keys, column) > count(vintage, *keys):
            keys.append(column)
    # An archive of changes may never hold two groups in one vintage.
    for column in (c for c in texts if c not in keys and not _is_status(c)):
        if count(*keys, column) > count(*keys):
            keys += [column] if options.sum else []
            ledger.warn(
                f"Column {brief(column.name)} differs between vintages of one date. Its rows were "
                f"read as {'separate groups' if options.sum else 'versions of one value'}. Choose "
                f"one group with {option('where')} or, if it names none, remove the column."
            )
    return keys


def _is_status(column: Column) -> bool:
    return bool(re.search(_STATUS, words(column.name)))

"""The wanted rows of a long, wide or line-list table, as one flat list of dated values."""

import functools
from dataclasses import dataclass, field, replace

import numpy as np

from epijax.data import columns as choose
from epijax.data import date_checks, layout
from epijax.data.dates import read_times
from epijax.data.filters import apply_filters, matches
from epijax.data.header import column_kind
from epijax.data.ledger import NO_DATA, NO_VALUE, OUTSIDE, Ledger
from epijax.data.messages import option
from epijax.data.options import Options
from epijax.data.rows import dated_rows, filled_rows, has_digits, holds_data
from epijax.data.table import Column, Table, group_numbers
from epijax.data.times import not_a_date
from epijax.data.value_columns import value_columns
from epijax.data.values import check_added_columns, check_negative_parts, read_values
from epijax.data.vintages import choose_vintage, named_vintage
from epijax.data.window import in_window, require_window
from epijax.support.errors import DataError


@dataclass(frozen=True)
class Records:
    """Record i comes from `rows[i]`. `labels` are the columns that could tell two rows apart."""

    ledger: Ledger
    times: np.ndarray
    values: np.ndarray
    rows: np.ndarray
    labels: list[Column]
    name: str
    origin: dict[str, str]
    unit: str | None
    date_heading: str = ""
    """Empty if the dates run across the top."""
    listed: np.ndarray = field(default_factory=lambda: np.empty(0))
    """In a line list, the time of every row of the table, wanted or not. Otherwise empty."""
    is_cut: tuple[bool, bool] = (False, False)
    """Whether the chosen rows go on before `since`, and after `until`."""

    @property
    def table(self) -> Table:
        return self.ledger.table

    @property
    def is_line_list(self) -> bool:
        return bool(self.listed.size)


def read_records(table: Table, options: Options, notes: list[str]) -> Records:
    ledger = Ledger(table, notes)
    ledger.enter(np.flatnonzero(~filled_rows(table)), NO_DATA)
    passes = matches(table, options)
    if options.header is None:
        layout.check_above_header(ledger)
    if across := choose.dates_across(table, options):
        return _wide(ledger, across, passes, options)
    return _long(ledger, passes, options)


def _long(ledger: Ledger, passes: list[np.ndarray], options: Options) -> Records:
    table, notes = ledger.table, ledger.notes
    vintage = named_vintage(table, options)
    parts = choose.date_columns(table, options, vintage)
    dates = choose.joined(parts, table, options, notes)
    times = read_times(dates, table, options, notes)
    measures = value_columns(table, parts, vintage, options, notes)
    labels = [column for column in table.columns if column not in (*parts, *measures)]
    layout.check_one_table(ledger, dates, times, measures)
    places = functools.cache(lambda: _places(table, times.values, labels, vintage, options))
    apply_filters(ledger, options, passes, times.values, places if measures else None)
    totals = dated_rows(ledger, dates, times, measures, options)
    origin = {
        "shape": "long" if measures else "line list: rows are counted",
        "date column": f"{dates.name} ({times.reading})",
    }
    # Where the dates are weeks, a vintage of 202005 is a week too.
    issuing = replace(options, period=times.unit)
    origin |= choose_vintage(ledger, vintage, times.values, labels, issuing, measures)
    date_checks.check_dates(ledger, dates, times.values, labels, options, is_series=bool(measures))
    rows = ledger.rows
    chosen = times.values[rows]
    if measures:
        # A line list is counted whole, or the window would cut periods short and lose zeros.
        ledger.enter(rows[~_wanted(times.values[rows], table, options)], OUTSIDE)
    is_whole, rows = len(ledger.rows) == len(rows), ledger.rows
    layout.check_lengths(ledger, rows, measures)
    layout.check_renamed(ledger, rows, measures, labels)
    name = " + ".join(column.name for column in measures) or "count"
    each = [read_values(ledger, [column], rows, options)[0] for column in measures]
    values = np.sum(each, axis=0) if measures else np.ones(len(rows))
    for column, read in zip(measures, each, strict=True):
        layout.check_last_value(ledger, rows, read, column, labels)
    if len(each) > 1:
        check_added_columns(ledger, measures, each)
        check_negative_parts(ledger, rows, np.fmin.reduce(each), options)
    elif each and totals.size and is_whole and not options.cumulative:
        layout.check_total(ledger, totals, measures[0], values)
    origin |= {"value column": name} if measures else {}
    listed = np.empty(0) if measures else times.values
    return Records(
        ledger,
        times.values[rows],
        values,
        rows,
        labels,
        name,
        origin,
        times.unit,
        dates.name,
        listed,
        _is_cut(chosen, options),
    )


def _places(
    table: Table, times: np.ndarray, labels: list[Column], vintage: Column | None, options: Options
) -> np.ndarray:
    """A number for each row, shared by rows that cannot both belong to one group."""
    keys = [
        column
        for column in labels
        if not table.has_among(column, options.where)
        and (column is vintage or (options.sum and column_kind(column) == "text"))
    ]
    return group_numbers(np.arange(len(table)), keys, times)


def _wide(
    ledger: Ledger, across: list[Column], passes: list[np.ndarray], options: Options
) -> Records:
    table = ledger.table
    labels = [column for column in table.columns if column not in across]
    if options.value:
        raise DataError(
            f"{table.source} has its dates across the top, so there is no column for "
            f"{option('value')}. Choose rows with {option('where')} on: {choose.names(labels)}."
        )
    heading = Column("the header", [column.name for column in across], np.arange(len(across)))
    times = read_times(heading, table, options, ledger.notes)
    for i in np.flatnonzero(np.isnan(times.values))[:1]:
        raise DataError(f"{table.place(-1, across[i])}: {not_a_date(across[i].name, times, table)}")
    layout.check_one_header(ledger, across, labels)
    date_checks.check_headings(ledger, across, labels, times.values)
    every, undated = np.arange(len(table)), np.zeros(len(table))
    has_values = np.any([has_digits(column, every) for column in across], axis=0)
    vintage = named_vintage(table, options)
    places = functools.cache(lambda: _places(table, undated, labels, vintage, options))
    apply_filters(ledger, options, passes, np.where(has_values, 0, np.nan), places)
    # A footnote fills the first cell or two, and a row of blanks is missing data only if labelled.
    if has_values[rows := ledger.rows].any() and not options.where:
        below = rows[rows > rows[has_values[rows]][-1]]
        lost = np.array([row for row in below if holds_data(table.row(row))], int)
        ledger.leave_out(lost, "whose values are not under the dates", "Mend or remove them.")
        ledger.enter(below, NO_DATA)
    origin = {"shape": f"wide: across the top are {times.reading}"}
    origin |= choose_vintage(ledger, vintage, undated, labels, options)
    wanted, rows = _wanted(times.values, table, options), ledger.rows
    across = [column for column, is_wanted in zip(across, wanted, strict=True) if is_wanted]
    layout.check_lengths(ledger, rows, across)
    values = read_values(ledger, across, rows, options)
    layout.check_last_value(ledger, rows[-1:].repeat(len(across)), values[:, -1], across[-1], [])
    ledger.enter(rows[np.isnan(values).all(axis=0)], NO_VALUE)
    name = ", ".join(text for texts in options.where.values() for text in texts if text) or "value"
    days, rows = np.repeat(times.values[wanted], len(rows)), np.tile(rows, len(across))
    cut = _is_cut(times.values, options)
    return Records(ledger, days, values.ravel(), rows, labels, name, origin, times.unit, is_cut=cut)


def _is_cut(times: np.ndarray, options: Options) -> tuple[bool, bool]:
    before, after = in_window(times, options.since, None), in_window(times, None, options.until)
    return not before.all(), not after.all()


def _wanted(times: np.ndarray, table: Table, options: Options) -> np.ndarray:
    inside = require_window(times, table.source, options)
    if options.cumulative or options.gaps == "accumulate":
        # The first value in the window reaches back to a report from before it.
        return in_window(times, None, options.until)
    return inside

"""Read one series from a surveillance file, as the agency published it."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from epijax.core.errors import DataError
from epijax.data import periods
from epijax.data.messages import counted, option, some
from epijax.data.options import Options, check_options
from epijax.data.periods import Period
from epijax.data.records import Records, read_records
from epijax.data.series import Series
from epijax.data.sources import load_table
from epijax.data.spellings import words
from epijax.data.table import Table
from epijax.data.totals import one_per_date, revise


def read_series(
    source: Any,
    *,
    date: str | Sequence[str] | None = None,
    value: str | Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    cumulative: bool = False,
    dated: str | None = None,
    period: str | float | None = None,
    since: str | float | dt.date | None = None,
    until: str | float | dt.date | None = None,
    sum: bool = False,
    count: bool = False,
    revisions: str = "keep",
    gaps: str = "missing",
    missing: str | float | Sequence[str | float] | None = None,
    date_order: str | None = None,
    date_format: str | None = None,
    weeks: str | None = None,
    decimal: str | None = None,
    sheet: str | int | None = None,
    header: int | None = None,
    separator: str | None = None,
    encoding: str | None = None,
) -> Series:
    """Read one series from a CSV, TSV or workbook path, or from a pandas object.

    What is not given is told from the file. What cannot be told raises DataError.

    Args:
        date: The column of dates, or those of a year and week, or of a year, month and day.
        value: The column of values. Several are added up.
        where: Keep the rows in which each column has this value, or one of these.
        cumulative: Difference running totals. Each difference is dated by its later row.
        dated: Whether a date is the "start" or the "end" of its period. The default is "start",
            unless the column's name says otherwise, as "week ending" does.
        period: "day", "week", "month", "quarter", "year", "4 weeks", or a number.
        since: The first date to keep.
        until: The last date to keep.
        sum: Add up the rows that share a date. Without this, they are an error.
        count: Count rows, as in a line list. A period with no row has no cases.
        revisions: For negative counts: "keep", "missing", "zero", "backdate" or "error".
        gaps: Whether absent rows, empty cells and dashes are "missing" or "zero".
        missing: Further texts that stand for a missing value, such as "<5" or -99.
        date_order: "dmy", "mdy" or "ymd", for dates such as 01/02/2020.
        date_format: A strptime pattern, or "number".
        weeks: "iso" or "mmwr", for numbered weeks.
        decimal: The decimal mark, "." or ",".
        sheet: A workbook's sheet, by name or by position from 1.
        header: The row of column names, counted from 1, or 0 if there is none.
        separator: The character between cells, "tab" or "space".
        encoding: The text's encoding, such as "cp1252".
    """
    options = check_options({name: given for name, given in locals().items() if name != "source"})
    notes: list[str] = []
    table = load_table(source, options, notes)
    records = read_records(table, options, notes)
    series = (_differences if options.cumulative else _values)(records, table, options, notes)
    filters = "; ".join(f"{name} = {', '.join(texts)}" for name, texts in options.where.items())
    origin = {"source": table.source, **records.origin, **({"rows": filters} if filters else {})}
    return replace(
        series,
        values=revise(series.dates, series.values, table.source, options, notes),
        name=records.name,
        notes=tuple(dict.fromkeys(notes)),
        origin=origin | series.origin,
    )


def _stated_period(records: Records, options: Options) -> Period | None:
    text = options.period or records.unit
    return periods.parse_period(text, records.times) if text else None


def _dated(records: Records, options: Options) -> str:
    is_ending = re.search(r"\b(week ?)?end(ing|ed)?(date)?\b", words(records.date_heading))
    return options.dated or ("end" if is_ending and not records.unit else "start")


def _values(records: Records, table: Table, options: Options, notes: list[str]) -> Series:
    """Each row's value over one period, with a place kept for every period that has no row."""
    period, dated = _stated_period(records, options), _dated(records, options)
    if records.is_line_list:
        period = period or periods.parse_period("1", records.times)
        times = records.times
        if options.period or not records.unit:
            system = options.weeks or ("mmwr" if "MMWR" in records.origin["date column"] else None)
            times = periods.bin_dates(times, period, system, dated)
        dates, values = np.unique(times, return_counts=True)
        if options.period and period.length != 1 or period.unit == "month":
            notes.append("The first and last periods may be only partly covered by the list.")
    else:
        dates, values = one_per_date(records, table, options, notes)
        period = period or periods.infer_period(dates)
    known = np.flatnonzero(~np.isnan(values))
    if not known.size:
        raise DataError(
            f"{table.source}: every value of {records.name!r} is missing in the rows chosen. "
            f"Check {option('value')} and {option('where')}."
        )
    if known[0]:
        notes.append(f"The series starts at its first value; {dates[0]} is the first row's date.")
        dates, values = dates[known[0] :], values[known[0] :]
    if period is None:
        notes.append(
            "The dates do not show what period a value covers. To use the values as incidence, "
            f"set {option('period')}."
        )
        return Series(dates, values, origin={"period": "unknown"})
    _note_missing(dates[np.isnan(values)], "no value", "missing", notes)
    if period.divides(dates):
        is_zero = records.is_line_list or options.gaps == "zero"
        dates, values, absent = periods.fill_gaps(dates, values, period, 0.0 if is_zero else np.nan)
        _note_missing(dates[absent], "no row", "zero" if is_zero else "missing", notes)
    starts, ends = period.bounds(dates, dated)
    for i in np.flatnonzero(starts[1:] < ends[:-1])[:1]:
        raise DataError(
            f"{table.source}: {dates[i]} and {dates[i + 1]} are less than one period ({period}) "
            f"apart, so their values would overlap. Correct or drop {option('period')}."
        )
    is_open = period.unit == "day" and period.length > 1 and not records.unit
    if is_open and dated == "start" and not (options.dated or records.is_line_list):
        notes.append(
            f"Each date (the first is a {dates[0].item():%A}) was read as the first day of its "
            f"period. If it is the last, set {option('dated', 'end')}."
        )
    described = str(period) if str(period) == "day" else f"{period}, dated by its {dated}"
    return Series(dates, values, starts, ends, origin={"period": described})


def _note_missing(dates: np.ndarray, lack: str, reading: str, notes: list[str]) -> None:
    if dates.size:
        notes.append(
            f"Gaps: {lack} for {counted(len(dates), 'date')} ({some(dates)}); read as {reading}."
        )


def _differences(records: Records, table: Table, options: Options, notes: list[str]) -> Series:
    """The growth of a running total from each report to the next, however far apart."""
    dates, totals = one_per_date(records, table, options, notes)
    dates, totals = dates[~np.isnan(totals)], totals[~np.isnan(totals)]
    inside = periods.in_window(dates[1:], options.since, options.until)
    if not inside.any():
        raise DataError(
            f"{table.source}: {option('cumulative')} needs two dates with a value of "
            f"{records.name!r}, and there are fewer. Check the filters."
        )
    # A total runs to the end of the day, week or month that dates it.
    period = _stated_period(records, options)
    if period is None and options.dated == "start":
        period = periods.infer_period(dates)
    if period:
        edges = period.bounds(dates, _dated(records, options))[1]
    else:
        edges = dates + 1 if dates.dtype.kind == "M" else dates
    first = int(inside.argmax())
    notes.append(
        f"Differences start from the total of {totals[first]:.12g} at {dates[first]}, which is "
        "not among the values."
    )
    usual = period or periods.infer_period(dates)
    if usual and (is_long := inside & (usual.steps(dates) > 1.5)).any():
        notes.append(
            f"Gaps: the differences at {some(dates[1:][is_long])} cover more than one period, "
            "back to the total before."
        )
    origin = {"differenced": "yes", "period": f"{usual or 'irregular'}, from one total to the next"}
    kept = (array[inside] for array in (dates[1:], np.diff(totals), edges[:-1], edges[1:]))
    return Series(*kept, origin=origin)  # type: ignore[misc, arg-type]

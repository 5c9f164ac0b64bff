"""Dated records to a series: values as reported, counts of rows, or differences of totals."""

import re

import numpy as np

from epijax.data import periods
from epijax.data.messages import counted, option
from epijax.data.options import Options
from epijax.data.periods import Period
from epijax.data.records import Records
from epijax.data.series import Series
from epijax.data.spellings import words
from epijax.data.table import Table
from epijax.data.totals import one_per_date
from epijax.support.errors import DataError, WarningText, some


def _stated_period(records: Records, options: Options) -> Period | None:
    text = options.period or records.unit
    return periods.parse_period(text, records.times) if text else None


def _dated(records: Records, options: Options) -> str:
    is_ending = re.search(r"\b(week ?)?end(ing|ed)?(date)?\b", words(records.date_heading))
    return options.dated or ("end" if is_ending and not records.unit else "start")


def reported(records: Records, table: Table, options: Options, notes: list[str]) -> Series:
    """Each row's value over one period, with a place kept for every period that has no row."""
    period, dated = _stated_period(records, options), _dated(records, options)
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
        is_zero = options.gaps == "zero"
        dates, values, absent = periods.fill_gaps(dates, values, period, 0.0 if is_zero else np.nan)
        _note_missing(dates[absent], "no row", "zero" if is_zero else "missing", notes)
    starts, ends = period.bounds(dates, dated)
    _refuse_overlap(period, dates, dated, table)
    return Series(
        dates, values, starts, ends, origin=_describe(period, dates, records, options, notes)
    )


def _refuse_overlap(period: Period, dates: np.ndarray, dated: str, table: Table) -> None:
    starts, ends = period.bounds(dates, dated)
    for i in np.flatnonzero(starts[1:] < ends[:-1])[:1]:
        raise DataError(
            f"{table.source}: {dates[i]} and {dates[i + 1]} are less than one period ({period}) "
            f"apart, so their values would overlap. Correct or drop {option('period')}."
        )


def _describe(
    period: Period, dates: np.ndarray, records: Records, options: Options, notes: list[str]
) -> dict[str, str]:
    dated = _dated(records, options)
    if period.unit == "month":
        return {"period": f"{period}, by the calendar"}
    if str(period) == "day":
        return {"period": "day"}
    if period.unit and dated == "start" and not (records.unit or options.dated):
        weekday = f"{dates[0].item():%A}"
        note = (
            f"Each date (the first is a {weekday}) was read as the first day of its period. If it "
            f"is the last, set {option('dated', 'end')}."
        )
        # Hardly any agency's week starts on a Saturday.
        notes.append(WarningText(note) if weekday == "Saturday" else note)
    return {"period": f"{period}, dated by its {dated}"}


def counts_of_rows(records: Records, table: Table, options: Options, notes: list[str]) -> Series:
    """The rows of a line list in each period. A period with none had no cases."""
    times, dated = records.times, _dated(records, options)
    period = _stated_period(records, options)
    if period and options.period not in (None, records.unit):
        times = periods.bin_dates(times, period, options.weeks, dated)
        notes.append("The list may cover only part of its first and last periods.")
    elif period is None:
        # Cases that are all dated on Mondays were reported by the week.
        spaced = periods.infer_period(distinct) if len(distinct := np.unique(times)) > 3 else None
        if spaced and str(spaced) in ("week", "month"):
            period = spaced
        else:
            period = periods.parse_period("1", times)
            times = periods.bin_dates(times, period, None, dated)
    dates, counts = np.unique(times, return_counts=True)
    dates, counts, absent = periods.fill_gaps(dates, counts, period, 0.0)
    inside = periods.require_window(dates, table.source, options)
    _note_missing(dates[absent & inside], "no row", "zero", notes)
    dates, counts = dates[inside], counts[inside]
    origin = _describe(period, dates, records, options, notes)
    starts, ends = period.bounds(dates, dated)
    return Series(dates, counts, starts, ends, origin=origin)


def _note_missing(dates: np.ndarray, lack: str, reading: str, notes: list[str]) -> None:
    if dates.size:
        notes.append(
            f"Gaps: {lack} for {counted(len(dates), 'date')} ({some(dates)}); read as {reading}."
        )


def differences(records: Records, table: Table, options: Options, notes: list[str]) -> Series:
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
    usual = _stated_period(records, options) or periods.infer_period(dates)
    if usual and (records.unit or options.dated == "start"):
        edges = usual.bounds(dates, _dated(records, options))[1]
    else:
        edges = dates + periods.DAY if dates.dtype.kind == "M" else dates
    if usual and options.period:
        _refuse_overlap(usual, dates, _dated(records, options), table)
    first = int(inside.argmax())
    notes.append(
        f"Differences start from the total of {totals[first]:.12g} at {dates[first]}, which is "
        "not among the values."
    )
    if usual and (is_long := inside & (usual.steps(dates) > 1.5)).any():
        notes.append(
            f"Gaps: the differences at {some(dates[1:][is_long])} cover more than one period, "
            "back to the total before."
        )
    origin = {"differenced": "yes", "period": f"{usual or 'irregular'}, from one total to the next"}
    kept = (array[inside] for array in (dates[1:], np.diff(totals), edges[:-1], edges[1:]))
    return Series(*kept, origin=origin)  # type: ignore[misc, arg-type]

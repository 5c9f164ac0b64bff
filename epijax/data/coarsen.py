"""Sums over time: days to weeks, or any period to a longer one that it fits into."""

from dataclasses import replace

import numpy as np

from epijax.data import periods
from epijax.data.meaning import describe
from epijax.data.messages import counted, option
from epijax.data.options import Options
from epijax.data.periods import DAY, Period
from epijax.data.records import Records
from epijax.data.series import Series
from epijax.data.sum_checks import check_sum_over_time
from epijax.data.values import check_negative_parts
from epijax.support.errors import DataError, some


def longer_period(records: Records, options: Options) -> tuple[Period | None, Options]:
    """The period to add up to, if `sum` and `period` ask for one, and how to read the rows."""
    if not (options.sum and options.period) or records.is_line_list:
        return None, options
    dates = np.unique(records.times)
    period = periods.parse_period(options.period, dates)
    if not np.any(period.steps(dates) < 0.85):
        return None, options
    is_plain = not (records.unit or options.cumulative or options.gaps == "accumulate")
    # Scattered days are days, though their spacing does not show it.
    is_daily = (
        is_plain and not periods.infer_period(dates) and np.diff(dates).astype(float).min() == 1
    )
    return period, replace(options, period="1" if is_daily else None)


def coarsen(series: Series, period: Period, records: Records, options: Options) -> Series:
    """The sum over each period that the values cover exactly. Any other period is missing."""
    ledger, source = records.ledger, records.table.source
    if series.starts is None or series.ends is None:
        raise DataError(
            f"{source}: the dates do not show what period each value covers, so they cannot be "
            f"added up by {period}. If each covers the span since the last report, set "
            f"{option('gaps', 'accumulate')}; otherwise cut the file with {option('since')} and "
            f"{option('until')}."
        )
    starts, ends, known = series.starts, series.ends, ~np.isnan(series.values)
    lengths = (ends - starts).astype(float)
    edges = _edges(starts, ends, period, options.weeks)
    slack = 1e-6 * lengths.min()
    bins = np.searchsorted(edges.astype(float), starts.astype(float) + slack, "right") - 1
    fits = ends.astype(float) <= edges[bins + 1].astype(float) + slack
    size = len(edges) - 1
    sums = np.bincount(bins[known], series.values[known], size)
    cover = np.bincount(bins[known & fits], lengths[known & fits], size)
    is_whole = np.abs(cover - np.diff(edges).astype(float)) <= slack
    if not is_whole.any() or np.sum(~fits) * 2 > size:
        cause = (
            f"the value of {series.dates[~fits][0]} spans two of them"
            if not fits.all()
            else f"each has a gap. If absent means none, set {option('gaps', 'zero')}"
        )
        raise DataError(
            f"{source} cannot be added up into periods of {period}: {cause}. Check "
            f"{option('period')} and {option('weeks')}."
        )
    is_end = options.dated == "end"
    dates = (edges[1:] - DAY if period.unit else edges[1:]) if is_end else edges[:-1]
    lost = series.dates[known & ~is_whole[bins]]
    if lost.size:
        partial = np.unique(dates[bins[known & ~is_whole[bins]]])
        reason = f"in {counted(len(partial), 'period')} covered only in part ({some(partial, 3)})"
        remedy = f"Set {option('since')} and {option('until')} to whole periods, and fill any gaps."
        if records.date_heading:
            ledger.leave_out(records.rows[np.isin(records.times, lost)], reason, remedy)
        else:
            ledger.warn(f"Left out {counted(len(lost), 'column')} {reason}. {remedy}")
    if not options.cumulative:
        check_sum_over_time(ledger, series, records.name)
        check_negative_parts(ledger, records.rows, records.values, options)
    ledger.notes.append(f"Values were added up by {period}, from {edges[0]}.")
    first, last = np.flatnonzero(is_whole)[[0, -1]]
    kept, values = slice(first, last + 1), np.where(is_whole, sums, np.nan)
    origin = series.origin | describe(period, "end" if is_end else "start")
    return Series(dates[kept], values[kept], edges[:-1][kept], edges[1:][kept], origin=origin)


def _edges(starts: np.ndarray, ends: np.ndarray, period: Period, weeks: str | None) -> np.ndarray:
    """Where the longer periods begin, from the first value's to one past the last's."""
    if period.unit == "month":
        first = periods.bin_dates(starts[:1], period, None, "start")[0].astype("datetime64[M]")
        step, month = np.timedelta64(int(period.length), "M"), np.timedelta64(1, "M")
        last = ends[-1].astype(first.dtype) + step
        return np.arange(first, last + month, step).astype(starts.dtype)
    # Days fall into the calendar's weeks. Anything longer keeps its own first day.
    is_daily = period.unit == "day" and np.min(ends - starts) == DAY
    first = periods.bin_dates(starts[:1], period, weeks, "start")[0] if is_daily else starts[0]
    count = int((ends[-1] - first).astype(float) / period.length) + 2
    return first + np.arange(count) * (int(period.length) * DAY if period.unit else period.length)

"""The rows of a line list, counted in each period. A period with none had no cases."""

import re

import numpy as np

from epijax.data import periods
from epijax.data.date_checks import outlying
from epijax.data.edges import settle_edge, stated_edge
from epijax.data.header import column_kind
from epijax.data.ledger import OUTSIDE, USED
from epijax.data.meaning import describe, note_gaps, stated_period
from epijax.data.messages import option
from epijax.data.options import Options
from epijax.data.records import Records
from epijax.data.series import Series
from epijax.data.spellings import heads, words
from epijax.data.sum_checks import check_cases
from epijax.data.window import in_window, require_window

_STRETCH = r"season|saison|wave|welle|quarter|phase|outbreak|period"


def counts_of_rows(records: Records, options: Options) -> Series:
    """Counts over the dates asked for, or else over all that the list covers, in any group."""
    ledger = records.ledger
    check_cases(records)
    covered = _covered(records, options)
    times, edge = np.r_[records.times, covered], stated_edge(records, options) or "start"
    period = stated_period(records, options)
    if period and options.period not in (None, records.unit):
        times = periods.bin_dates(times, period, options.weeks, edge)
        ledger.notes.append("The list may cover only part of its first and last periods.")
    elif period is None:
        # Cases that are all dated on Mondays were reported by the week.
        spaced = periods.infer_period(distinct) if len(distinct := np.unique(times)) > 3 else None
        if spaced and str(spaced) in ("week", "month"):
            period, edge = spaced, settle_edge(records, spaced, options, has_total=False)
        else:
            period = periods.parse_period("1", times)
            times = periods.bin_dates(times, period, None, edge)
    cases = times[: len(records.times)]
    listed = np.unique(times)
    dates = np.unique(np.r_[listed, period.reach(listed, options.since, options.until)])
    counts = np.bincount(np.searchsorted(dates, cases), minlength=len(dates))
    dates, counts, _ = periods.fill_gaps(dates, counts, period, 0.0)
    is_listed = (dates >= listed[0]) & (dates <= listed[-1])
    require_window(dates[is_listed], records.table.source, options)
    inside = in_window(dates, options.since, options.until)
    ledger.enter(records.rows[~in_window(cases, options.since, options.until)], OUTSIDE)
    if (inside & ~is_listed).any():
        ledger.warn(
            f"The list runs only from {listed[0]} to {listed[-1]}. The other dates asked for were "
            f"read as having no case. If it does not cover them, narrow {option('since')} and "
            f"{option('until')}."
        )
    dates, counts = dates[inside], counts[inside]
    ledger.enter(records.rows[np.isin(cases, dates)], USED)
    note_gaps(dates[counts == 0], "no row", "zero", ledger.notes)
    return Series(dates, counts, *period.bounds(dates, edge), origin=describe(period, edge))


def _covered(records: Records, options: Options) -> np.ndarray:
    """The dates of other groups' cases, which show that the list was being kept then."""
    rows = np.flatnonzero(~np.isnan(records.listed))
    rows = rows[np.argsort(records.listed[rows], kind="stable")]
    rows = rows[~outlying(records.listed[rows])]
    if "vintage" in records.origin or not options.where:
        return records.times[:0]
    for name in options.where:
        column = records.table.column(name)
        is_timed = column_kind(column) != "text" or bool(re.search(_STRETCH, words(name)))
        is_timed = is_timed or any(heads(name, unit) for unit in ("year", "month", "week"))
        codes = column.codes[rows]
        # A year, a season or a wave is a stretch of time, and says nothing of the others.
        if is_timed and np.sum(codes[1:] != codes[:-1]) < len(np.unique(codes)):
            return records.times[:0]
    return np.unique(records.listed[rows])

"""The rows of a line list, counted in each period. A period with none had no cases."""

import re

import numpy as np

from epijax.data import periods
from epijax.data.date_checks import outlying
from epijax.data.edges import settle_edge, stated_edge
from epijax.data.header import column_kind
from epijax.data.ledger import OUTSIDE, USED
from epijax.data.meaning import describe, note_gaps, stated_period
from epijax.data.messages import counted, option
from epijax.data.options import Options
from epijax.data.records import Records
from epijax.data.series import Series
from epijax.data.spellings import heads, words
from epijax.data.sum_checks import check_cases
from epijax.data.window import in_window, require_window

_STRETCH = r"season|saison|wave|welle|quarter|phase|outbreak|period"
_MANY_CASES = 10
_CASES_ON_A_BUSY_DAY = 4


def counts_of_rows(records: Records, options: Options) -> Series:
    """Counts over the dates asked for, or else over all that the list covers, in any group."""
    ledger = records.ledger
    check_cases(records)
    covered = _covered(records, options)
    times, edge = np.r_[records.times, covered], stated_edge(records, options) or "start"
    period = stated_period(records, options)
    if period and options.period not in (None, records.unit):
        exact, times = times, periods.bin_dates(times, period, options.weeks, edge)
        _check_ends(records, exact, times, period, edge, options)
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
    dates, counts = periods.fill_gaps(dates, counts, period, 0.0)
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
    is_counted = np.isin(cases, dates)
    ledger.enter(records.rows[is_counted], USED)
    note_gaps(dates[counts == 0], "no row", "zero", ledger.notes)
    starts, ends = period.bounds(dates, edge)
    is_asked = in_window(records.times, options.since, options.until)
    if np.any(is_asked != is_counted):
        ledger.notes.append(
            f"{option('since')} and {option('until')} choose whole periods by their dates, here "
            f"from {starts[0]} to before {ends[-1]}. That takes in "
            f"{counted(np.sum(is_counted & ~is_asked), 'case')} from outside the dates asked for, "
            f"and leaves out {np.sum(is_asked & ~is_counted):,} from within them."
        )
    return Series(dates, counts, starts, ends, origin=describe(period, edge))


def _check_ends(
    records: Records,
    exact: np.ndarray,
    binned: np.ndarray,
    period: periods.Period,
    edge: str,
    options: Options,
) -> None:
    """Warn if the list starts or stops within a period while cases are still frequent.

    The cases that it misses are estimated from how those of the period beside it are spread.
    """
    dates, bins = np.unique(binned, return_inverse=True)
    if len(dates) < 2:
        return
    into = (exact - period.bounds(dates, edge)[0][bins]).astype(float)
    is_case = np.arange(len(exact)) < len(records.times)
    is_wanted = in_window(dates, options.since, options.until)
    last = len(dates) - 1
    for end, beside, sign, name in ((0, 1, -1, "since"), (last, last - 1, 1, "until")):
        outward = sign * into
        limit = outward[bins == end].max()
        is_beyond = outward[is_case & (bins == beside)] > limit
        # A whole outbreak begins and ends with stray cases.
        is_abrupt = np.sum((bins == end) & (outward == limit)) >= _CASES_ON_A_BUSY_DAY
        missed = np.sum(is_case & (bins == end)) * is_beyond.sum() / max(np.sum(~is_beyond), 1)
        if is_wanted[end] and is_abrupt and min(missed, is_beyond.sum()) >= _MANY_CASES:
            records.ledger.warn(
                f"The list runs from {exact.min()} to {exact.max()}, so it seems to cover only "
                f"part of the period dated {dates[end]}, whose count is then too low. To leave it "
                f"out, set {option(name)} to {dates[beside]}."
            )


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

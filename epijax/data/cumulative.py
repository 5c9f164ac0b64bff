"""Values that reach back to the report before: differences of totals, and accumulated counts."""

import re

import numpy as np

from epijax.data import periods
from epijax.data.edges import stated_edge
from epijax.data.ledger import BASELINE, OUTSIDE
from epijax.data.meaning import refuse_overlap, stated_period
from epijax.data.messages import option
from epijax.data.options import Options
from epijax.data.periods import DAY, Period
from epijax.data.records import Records
from epijax.data.series import Series
from epijax.data.spans import stated_spans
from epijax.data.spellings import RUNNING, words
from epijax.data.sum_checks import check_differenced
from epijax.data.totals import one_per_date
from epijax.data.value_checks import check_running_total
from epijax.data.window import in_window, require_window
from epijax.support.errors import DataError, WarningText, brief, some


def _reports(
    records: Records, options: Options
) -> tuple[np.ndarray, np.ndarray, np.ndarray, Period | None]:
    """The dates with a value, the values, the time to which each runs, and their usual period."""
    dates, values = one_per_date(records, options)
    if not check_running_total(records, options) and options.cumulative:
        check_differenced(records)
    known, spans = ~np.isnan(values), stated_spans(records, options)
    dates, values = dates[known], values[known]
    usual = stated_period(records, options) or periods.infer_period(dates)
    edge = stated_edge(records, options)
    if usual and options.period:
        refuse_overlap(usual, dates, edge or "start", records)
    # A report runs to the end of the day, week or month that dates it.
    if spans and not options.dated and np.all(spans.ends[1:] > spans.ends[:-1]):
        ends = spans.ends[known]
    elif usual and (records.unit or edge == "start"):
        ends = usual.bounds(dates, edge or "start")[1]
    else:
        ends = dates + DAY if dates.dtype.kind == "M" else dates
    return dates, values, ends, usual


def differences(records: Records, options: Options) -> Series:
    """The growth of a running total from each report to the next, however far apart."""
    ledger = records.ledger
    dates, totals, ends, usual = _reports(records, options)
    inside = in_window(dates[1:], options.since, options.until)
    if not inside.any():
        raise DataError(
            f"{records.table.source}: {option('cumulative')} needs two dates with a value of "
            f"{records.name!r}, and there are fewer. Check the filters."
        )
    first = int(inside.argmax())
    ledger.notes.append(
        f"Differences start from the total of {totals[first]:.12g} at {dates[first]}, which is "
        "not among the values."
    )
    if records.date_heading:
        ledger.enter(records.rows[records.times == dates[first]], BASELINE)
        if options.since:
            ledger.enter(records.rows[records.times < dates[first]], OUTSIDE)
    is_long = usual.steps(dates) > 1.5 if usual else np.zeros(len(inside), bool)
    if (inside & is_long).any():
        ledger.notes.append(
            f"Gaps: the differences at {some(dates[1:][inside & is_long])} cover more than one "
            "period, back to the total before."
        )
    growth = np.diff(totals)
    restarts = _restarts(records, dates, totals, ends, inside)
    # What came between the year's last report and its end is in neither total.
    growth[restarts] = np.where(is_long, np.nan, totals[1:])[restarts]
    origin = {"differenced": "yes", "period": f"{usual or 'irregular'}, from one total to the next"}
    dates, growth, starts, ends = (a[inside] for a in (dates[1:], growth, ends[:-1], ends[1:]))
    return Series(dates, growth, starts, ends, origin=origin)


def _restarts(
    records: Records, dates: np.ndarray, totals: np.ndarray, ends: np.ndarray, inside: np.ndarray
) -> np.ndarray:
    """Where a total begins again with a new year. Any other collapse is only warned of."""
    growth = np.diff(totals)
    collapses = inside & (totals[1:] < totals[:-1] / 2) & (totals[1:] >= 0)
    is_yearly = bool(re.search(r"\bytd\b|year to date", words(records.name)))
    restarts = np.zeros(len(growth), bool)
    if dates.dtype.kind == "M":
        # A numbered week belongs to the year of its middle day.
        years = (ends - DAY * (4 if records.unit == "week" else 1)).astype("datetime64[Y]")
        stays_low = np.r_[totals[2:] < totals[:-2], True]
        restarts = (
            inside
            & (years[1:] > years[:-1])
            & ((collapses & stays_low) | (is_yearly & ((growth < 0) | bool(records.unit))))
        )
        collapses |= inside & (years[1:] > years[:-1]) & (totals[1:] < 0.8 * totals[:-1])
    if restarts.any():
        note = (
            f"The total restarts with the year at {some(dates[1:][restarts])}, so the value there "
            "is the new total itself, or missing if reports were skipped."
        )
        remedy = f" If that fall is a revision, stop before it with {option('until')}."
        records.ledger.notes.append(note if is_yearly else WarningText(note + remedy))
    others = collapses & ~restarts
    is_steady = np.sum(growth > 0) >= 2 * np.sum(growth < 0)
    # A few corrections can halve a small total, so that needs another sign of being one.
    if not (records.unit or re.search(RUNNING, words(records.name))):
        others &= totals[:-1] >= 100
    if not is_steady and np.sum(growth < 0) >= 4:
        records.ledger.warn(
            f"{brief(records.name)} falls {np.sum(growth < 0)} times in {len(growth)}, so it does "
            f"not look like a running total. If it holds new counts, drop {option('cumulative')}."
        )
    if others.any() and is_steady:
        records.ledger.warn(
            f"The total falls steeply at {some(dates[1:][others])}, which was read as a "
            "revision. If it is mistyped, correct it. If the total restarts there, read each part "
            f"with {option('since')} and {option('until')}."
        )
    return restarts


def accumulated(records: Records, options: Options) -> Series:
    """Each value over the span since the report before it."""
    ledger = records.ledger
    dates, values, ends, usual = _reports(records, options)
    inside = require_window(dates, records.table.source, options)
    if len(dates) < 2:
        raise DataError(
            f"{records.table.source}: {option('gaps', 'accumulate')} needs two dates with a value "
            f"of {records.name!r}, and there are fewer. Check the filters."
        )
    lengths = np.diff(ends)
    # The first report has none before it. It is taken to be like the one a week later, or the next.
    is_week_later = np.diff(dates).astype(float).cumsum() == 7
    start = ends[0] - lengths[is_week_later.argmax()]
    if usual and (records.unit or options.period or usual.unit == "month"):
        start = usual.bounds(ends[:1] - (DAY if usual.unit else 0), "end")[0][0]
    elif inside[0] and np.any(lengths[:5] != ends[0] - start):
        ledger.warn(
            f"No report comes before that of {dates[0]}, which was taken to cover the span from "
            f"{start}. To start from the next report, set {option('since')} to {dates[1]}."
        )
    if options.since and records.date_heading:
        ledger.enter(records.rows[records.times < dates[inside][0]], OUTSIDE)
    starts = np.r_[start, ends[:-1]]
    origin = {"period": "from each report back to the one before"}
    return Series(dates[inside], values[inside], starts[inside], ends[inside], origin=origin)

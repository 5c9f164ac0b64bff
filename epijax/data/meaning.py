"""Dated records to a series of values as reported, each with the period that it covers."""

import numpy as np

from epijax.data import periods
from epijax.data.edges import settle_edge, stated_edge
from epijax.data.messages import counted, option
from epijax.data.options import Options
from epijax.data.periods import Period
from epijax.data.records import Records
from epijax.data.series import Series
from epijax.data.spans import Spans, stated_spans
from epijax.data.totals import one_per_date
from epijax.data.value_checks import (
    check_catching_up,
    check_named_periods,
    check_rolling_sum,
    check_running_total,
)
from epijax.data.window import in_window
from epijax.support.errors import DataError, some

_ACCUMULATE = f"if each covers the span since the last report, set {option('gaps', 'accumulate')}"


def stated_period(records: Records, options: Options) -> Period | None:
    text = options.period or records.unit
    return periods.parse_period(text, records.times) if text else None


def reported(records: Records, options: Options) -> Series:
    """Each row's value over one period, with a place kept for every period that has no row."""
    notes = records.ledger.notes
    dates, values = one_per_date(records, options)
    known = ~np.isnan(values)
    has_total = check_running_total(records, options)
    stated, edge = stated_period(records, options), None
    period = stated or periods.infer_period(dates)
    first = int(known.argmax())
    if first:
        notes.append(f"The series starts at its first value; {dates[0]} is the first row's date.")
    if spans := stated_spans(records, options):
        period = period or _one_length(spans)
        edge = period and _edge_that_fits(period, dates, spans, options)
        if not edge and not _is_overruled(records, spans, options):
            return _over_spans(records, dates, values, spans, first)
    dates, values = dates[first:], values[first:]
    is_open = options.gaps == "missing" and not spans
    if period and is_open and period.changes(dates[known[first:]]):
        if not stated:
            period = None
        else:
            records.ledger.warn(
                f"Some reports come at a longer, regular spacing, but each was read as the count "
                f"of one period ({period}); {_ACCUMULATE}."
            )
    elif period and is_open:
        check_catching_up(records, dates, values, period)
    if period is None:
        notes.append(
            "The dates do not show what period a value covers, or that period changes. To use the "
            f"values as incidence, set {option('period')} or, {_ACCUMULATE}."
        )
        return Series(dates, values, origin={"period": "unknown"})
    check_named_periods(records, period)
    check_rolling_sum(records, period)
    note_gaps(dates[np.isnan(values)], "no value", "missing", notes)
    if period.divides(dates):
        is_zero = options.gaps == "zero"
        listed = dates
        if is_zero:
            # A window that opens or closes in a gap has the zeros that the whole series has there.
            since = options.since if records.is_cut[0] and not first else None
            until = options.until if records.is_cut[1] else None
            dates = np.union1d(listed, period.reach(listed, since, until))
            values = np.bincount(np.searchsorted(dates, listed), values, len(dates))
        dates, values = periods.fill_gaps(dates, values, period, 0.0 if is_zero else np.nan)
        inside = in_window(dates, options.since, options.until)
        dates, values = dates[inside], values[inside]
        note_gaps(np.setdiff1d(dates, listed), "no row", "zero" if is_zero else "missing", notes)
    refuse_overlap(period, dates, stated_edge(records, options) or "start", records)
    edge = edge or settle_edge(records, period, options, has_total=has_total)
    return Series(dates, values, *period.bounds(dates, edge), origin=describe(period, edge))


def _one_length(spans: Spans) -> Period | None:
    lengths = np.unique((spans.ends - spans.starts).astype(float))
    return Period(lengths[0], "day") if len(lengths) == 1 else None


def _edge_that_fits(
    period: Period, dates: np.ndarray, spans: Spans, options: Options
) -> str | None:
    """The edge by which a regular period gives the very spans that the file states."""
    if np.any(spans.starts[1:] < spans.ends[:-1]) and not options.period:
        return None
    for edge in [options.dated] if options.dated else ["start", "end"]:
        if np.array_equal(period.bounds(dates, edge), (spans.starts, spans.ends)):
            return edge
    return None


def _is_overruled(records: Records, spans: Spans, options: Options) -> bool:
    """Whether the user's options contradict the file's spans. The options hold, with a warning."""
    dates = np.unique(records.times)
    edges = {"start": spans.starts, "end": spans.ends - periods.DAY}
    opposite = edges["start" if options.dated == "end" else "end"]
    if not (options.period or (options.dated and np.array_equal(dates, opposite))):
        return False
    given = option("period" if options.period else "dated")
    records.ledger.warn(
        f"The {spans.source} give other periods than {given} does, which was followed. To follow "
        "the file, drop it."
    )
    return True


def _over_spans(
    records: Records, dates: np.ndarray, values: np.ndarray, spans: Spans, first: int
) -> Series:
    dates, values, starts, ends = (a[first:] for a in (dates, values, spans.starts, spans.ends))
    if (overlaps := starts[1:] < ends[:-1]).any():
        records.ledger.warn(
            f"By the {spans.source}, the periods of {some(dates[1:][overlaps], 3)} overlap those "
            "before them, so the values cannot serve as incidence. Correct the dates, or choose "
            f"rows with {option('where')}."
        )
        return Series(dates, values, origin={"period": "unknown"})
    notes = records.ledger.notes
    note_gaps(dates[np.isnan(values)], "no value", "missing", notes)
    if (holes := ends[:-1][starts[1:] > ends[:-1]]).size:
        notes.append(f"Gaps: no row covers the days from {some(holes)}.")
    return Series(dates, values, starts, ends, origin={"period": f"as given by {spans.source}"})


def refuse_overlap(period: Period, dates: np.ndarray, edge: str, records: Records) -> None:
    starts, ends = period.bounds(dates, edge)
    for i in np.flatnonzero(starts[1:] < ends[:-1])[:1]:
        raise DataError(
            f"{records.table.source}: {dates[i]} and {dates[i + 1]} are less than one period "
            f"({period}) apart, so their values would overlap. To add them up by period, set "
            f"{option('sum')}; otherwise correct or drop {option('period')}."
        )


def describe(period: Period, edge: str) -> dict[str, str]:
    if period.unit == "month":
        return {"period": f"{period}, by the calendar"}
    return {"period": "day" if str(period) == "day" else f"{period}, dated by its {edge}"}


def note_gaps(dates: np.ndarray, lack: str, reading: str, notes: list[str]) -> None:
    if dates.size:
        notes.append(
            f"Gaps: {lack} for {counted(len(dates), 'date')} ({some(dates)}); read as {reading}."
        )

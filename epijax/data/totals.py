"""One value for each date: rows are added only on request, and negative counts follow a rule."""

import numpy as np

from epijax.data.header import column_kind
from epijax.data.ledger import IN_MISSING_SUM, NO_VALUE
from epijax.data.messages import counted, option
from epijax.data.options import Options
from epijax.data.records import Records
from epijax.data.sum_checks import check_one_group, check_sum_of_groups
from epijax.data.table import Column, Table, group_numbers
from epijax.data.value_checks import check_flagged_zeros
from epijax.data.values import check_negative_parts
from epijax.data.window import in_window
from epijax.support.errors import DataError, WarningText, brief, some

_RULES = {
    "keep": "kept as negative values",
    "missing": "read as missing",
    "zero": "read as zero, which overstates the total",
    "backdate": "taken off the latest earlier values, which keeps the total",
}
# A part's first total is a backlog if it is this many people, and this many times its growth.
_LEAST_BACKLOG, _BACKLOG_RATIO = 10, 3
_REPORTS_COMPARED = 7


def one_per_date(records: Records, options: Options) -> tuple[np.ndarray, np.ndarray]:
    """Ascending dates, and the sum of each one's rows. A sum with a part missing is missing."""
    ledger, notes = records.ledger, records.ledger.notes
    dates, groups, sizes = np.unique(records.times, return_inverse=True, return_counts=True)
    values = np.bincount(groups, records.values)
    if sizes.max() > 1:
        fullest = records.rows[groups == sizes.argmax()]
        if not options.sum:
            raise DataError(_two_rows(records.table, records, dates[sizes.argmax()], fullest))
        notes.append(f"Each value is the sum of up to {counted(sizes.max(), 'row')}.")
        check_sum_of_groups(records, groups, options)
        check_negative_parts(ledger, records.rows, records.values, options)
        if sizes.min() < sizes.max() and options.gaps != "zero":
            values[_incomplete(dates, sizes, options, notes)] = np.nan
        elif options.cumulative and (lost := (np.diff(sizes) < 0) & (np.diff(values) < 0)).any():
            ledger.warn(
                f"The total falls at {some(dates[1:][lost], 3)}, where a part has no row and its "
                f"running total was read as zero. If it went unreported, drop {option('gaps')}."
            )
        if options.cumulative and options.gaps == "zero":
            _check_late_parts(records, dates, values, groups, options)
    else:
        check_one_group(records, options)
    check_flagged_zeros(records)
    is_blank = np.isnan(records.values)
    if np.isnan(values).all():
        raise DataError(_nothing_known(records, is_blank))
    if records.date_heading:
        ledger.enter(records.rows[is_blank], NO_VALUE)
        ledger.enter(records.rows[np.isnan(values[groups])], IN_MISSING_SUM)
    if (spoilt := np.unique(groups[np.isnan(values[groups]) & ~is_blank])).size:
        note = f"The sums of {some(dates[spoilt])} lack a part, so they are missing."
        if options.gaps == "accumulate" and not options.cumulative:
            note = WarningText(
                f"{note} The next sum was taken to cover those dates, but does not include their "
                f"other parts. Read each group by itself, with {option('where')}."
            )
        notes.append(note)
    return dates, values


def _check_late_parts(
    records: Records, dates: np.ndarray, totals: np.ndarray, steps: np.ndarray, options: Options
) -> None:
    """Warn if a part joins a running total with far more than one period's cases.

    One that is first listed with its first few cases is ordinary. `steps` indexes `dates`.
    """
    stated = np.flatnonzero(~np.isnan(records.values))
    rows, steps, values = records.rows[stated], steps[stated], records.values[stated]
    sizes = np.bincount(steps, minlength=len(dates))
    is_joined = np.r_[False, np.diff(sizes) > 0] & in_window(dates, options.since, options.until)
    # No count is taken from or to a sum that is missing.
    is_known = ~np.isnan(totals)
    is_joined &= is_known & np.r_[False, is_known[:-1]]
    if not is_joined.any():
        return
    keys = [
        column
        for column in records.labels
        if column_kind(column) != "date" and len(column.distinct(rows)) <= sizes.max()
    ]
    parts = group_numbers(rows, keys)
    order = np.lexsort((steps, parts))
    growth = np.diff(totals, prepend=0)
    backlog = np.zeros(len(dates))
    for own in np.split(order, np.flatnonzero(np.diff(parts[order])) + 1):
        step, first = steps[own[0]], values[own[0]]
        if is_joined[step] and first >= _LEAST_BACKLOG:
            later = np.diff(values[own[: _REPORTS_COMPARED + 1]])
            usual = np.abs(later).mean() if later.size else growth[step] - first
            backlog[step] += first * (first > _BACKLOG_RATIO * usual)
    # Among many parts, one's backlog may be lost in the sum.
    if (is_false := backlog > 0.2 * np.abs(growth)).any():
        listed = [
            f"{d} ({b:.12g})" for d, b in zip(dates[is_false], backlog[is_false], strict=True)
        ]
        records.ledger.warn(
            f"A part joins the running total late, at {some(listed, 3)}, and all its cases so far "
            f"were counted as new on that date. If they are older, leave the part out with "
            f"{option('where')}, or set {option('since')} after that date."
        )


def _nothing_known(records: Records, is_blank: np.ndarray) -> str:
    source, name = records.table.source, repr(records.name)
    if is_blank.all() and " + " not in records.name:
        return (
            f"{source}: every value of {name} is missing in the rows chosen. Check "
            f"{option('value')} and {option('where')}."
        )
    return (
        f"{source}: each sum of {name} has a blank or missing part, as in "
        f"{records.table.cite(records.rows[is_blank][:1])}. If a blank means none, set "
        f"{option('gaps', 'zero')}, and list marks such as NA in {option('zero')}."
    )


def _incomplete(
    dates: np.ndarray, sizes: np.ndarray, options: Options, notes: list[str]
) -> np.ndarray:
    """The dates whose sums lack a part, as far as the numbers of rows can tell."""
    is_short = sizes < sizes.max()
    if options.cumulative:
        # A running total often has no row until its first case.
        is_lacking = sizes < np.maximum.accumulate(sizes)
    else:
        # If most dates are short, the file lists only what is not zero.
        is_lacking = is_short & (is_short.mean() <= 0.5)
    outcomes = (
        (is_lacking, "so those sums are missing"),
        (is_short & ~is_lacking, "and the absent rows added nothing"),
    )
    for which, outcome in outcomes:
        if which.any():
            notes.append(
                WarningText(
                    f"There are fewer than {sizes.max()} rows on {counted(which.sum(), 'date')} "
                    f"({some(dates[which], 3)}), {outcome}. If absent means none, set "
                    f"{option('gaps', 'zero')}."
                )
            )
    return is_lacking


def _two_rows(table: Table, records: Records, date: object, rows: np.ndarray) -> str:
    differing = [column for column in records.labels if len(column.distinct(rows)) > 1]

    def is_key(column: Column) -> bool:
        """Other measures differ between rows too, but change from one date to the next."""
        is_steady = len(np.unique(column.codes[records.rows])) <= len(column.distinct(rows))
        return is_steady or column_kind(column) != "number"

    keys = list(filter(is_key, differing))
    texts = [column for column in keys if column_kind(column) != "number"]
    numbers = some(rows + table.first_row, 2)
    clash = f"{table.source}: {len(rows):,} rows have the date {date} (rows {numbers})."
    adding = f"To add the rows up, set {option('sum')}; if each is one case, {option('count')}."
    if not differing:
        return f"{clash} No other column tells them apart, so remove the one in error. {adding}"
    if any(column_kind(column) == "date" for column in differing):
        adding = (
            f"If they are versions of one value, set {option('vintage')} to the column. {adding}"
        )
    choices = [
        f"{brief(column.name)} ({some([brief(text) for text in column.distinct(rows)], 4)})"
        for column in (texts or keys or differing)[:4]
    ]
    return f"{clash} Choose one with {option('where')} on column {' or '.join(choices)}. {adding}"


def revise(
    dates: np.ndarray, values: np.ndarray, source: str, options: Options, notes: list[str]
) -> np.ndarray:
    """Report negative counts, and apply the chosen rule to them."""
    falls = values < 0
    if not falls.any():
        return values
    listed = [
        f"{date} ({value:.12g})" for date, value in zip(dates[falls], values[falls], strict=True)
    ]
    found = f"{counted(len(listed), 'downward revision')}: {some(listed)}"
    rule = options.revisions
    if rule == "error":
        raise DataError(f"{source} has {found}. Set {option('revisions')} to {some(list(_RULES))}.")
    others = ", ".join(other for other in _RULES if other != rule)
    notes.append(f"Found {found}; {_RULES[rule]}. Other rules for {option('revisions')}: {others}.")
    if rule == "keep":
        return values
    if rule != "backdate":
        return np.where(falls, np.nan if rule == "missing" else 0.0, values)
    lowered = np.minimum.accumulate(np.nancumsum(values)[::-1])[::-1]
    if lowered[0] < 0:
        notes.append(f"Of the revisions, {-lowered[0]:.12g} belongs before the first date.")
    return np.where(np.isnan(values), np.nan, np.diff(np.maximum(lowered, 0), prepend=0))
